//! A strip's values in single precision. As with `Lanes`, everything inlines into kernels that pick the instruction set.

use std::ops::{Add, Div, Mul, Sub};

use glam::Vec4;

use super::strips::STRIP;

#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Narrow(pub [f32; STRIP]);

impl Narrow {
    pub const ZERO: Self = Self([0.0; STRIP]);

    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> f32) -> Self {
        let mut values = [0.0; STRIP];
        for lane in 0..STRIP {
            values[lane] = value(lane);
        }
        Self(values)
    }

    /// `factor` times up to a strip of `values`.
    pub fn scaled(values: &[f64], factor: f64) -> Self {
        Self::from_fn(|lane| values.get(lane).map_or(0.0, |value| (factor * value) as f32))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self::from_fn(|lane| self.0[lane].abs())
    }

    /// `value` where self > 0, and 0 elsewhere.
    #[inline(always)]
    pub fn if_positive(self, value: Self) -> Self {
        Self::from_fn(|lane| if self.0[lane] > 0.0 { value.0[lane] } else { 0.0 })
    }

    /// self · factor + term.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        let mut values = [0.0; STRIP];
        for lane in 0..STRIP {
            values[lane] = self.0[lane].mul_add(factor.0[lane], term.0[lane]);
        }
        Self(values)
    }

    /// The compiler would split the vectors of a loop to suit a plain reduction of their lanes.
    #[inline(always)]
    fn quarters(self) -> [Vec4; 4] {
        bytemuck::cast::<_, [[f32; 4]; 4]>(std::hint::black_box(self)).map(Vec4::from)
    }

    /// The sum of all lanes.
    #[inline(always)]
    pub fn total(self) -> f32 {
        let [a, b, c, d] = self.quarters();
        ((a + c) + (b + d)).element_sum()
    }

    #[inline(always)]
    pub fn greatest(self) -> f32 {
        let [a, b, c, d] = self.quarters();
        a.max(c).max(b.max(d)).max_element()
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $op:tt) => {
        impl $trait for Narrow {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| self.0[lane] $op other.0[lane])
            }
        }
    };
}

operator!(Add, add, +);
operator!(Sub, sub, -);
operator!(Mul, mul, *);
operator!(Div, div, /);

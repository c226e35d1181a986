//! A strip's values in single precision. As with [`Lanes`], everything inlines into kernels that pick the instruction set.

use std::ops::{Add, Sub};

use glam::Vec4;

use super::strips::STRIP;
use crate::element::{LANES, Lanes};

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
    pub fn set_half(&mut self, half: usize, values: Lanes) {
        for lane in 0..LANES {
            self.0[half * LANES + lane] = values.0[lane] as f32;
        }
    }

    #[inline(always)]
    pub fn half(&self, half: usize) -> Lanes {
        Lanes::from_fn(|lane| self.0[half * LANES + lane].into())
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

    /// The sum of all lanes. The compiler would split the vectors of a loop to suit a plain sum, and add them in pairs.
    #[inline(always)]
    pub fn total(self) -> f32 {
        let values = std::hint::black_box(self).0;
        let quarter = |i: usize| Vec4::from_slice(&values[4 * i..]);
        ((quarter(0) + quarter(2)) + (quarter(1) + quarter(3))).element_sum()
    }
}

impl Add for Narrow {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::from_fn(|lane| self.0[lane] + other.0[lane])
    }
}

impl Sub for Narrow {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::from_fn(|lane| self.0[lane] - other.0[lane])
    }
}

//! One number for each of several cells, and the two matrix products that assembly is made of.
//!
//! Everything inlines into callers marked `#[multiversion]`, which pick the instruction set at run
//! time. Fused multiply-adds are explicit, so the results are the same on every processor.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use bytemuck::{Pod, Zeroable};

use crate::wide::wide;

/// How many cells or faces are worked on at once.
pub const LANES: usize = 8;

#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

/// Spelled out rather than looped, which spares the compiler thousands of loops to unroll.
macro_rules! each_lane {
    ($i:ident => $value:expr) => {
        each_lane!($i => $value; 0 1 2 3 4 5 6 7)
    };
    ($i:ident => $value:expr; $($lane:literal)*) => {
        Lanes([$({
            const $i: usize = $lane;
            $value
        }),*])
    };
}

macro_rules! operator {
    ($trait:ident, $method:ident, $op:tt) => {
        impl $trait for Lanes {
            type Output = Lanes;
            #[inline(always)]
            fn $method(self, other: Lanes) -> Lanes {
                each_lane!(I => self.0[I] $op other.0[I])
            }
        }
        impl $trait<f64> for Lanes {
            type Output = Lanes;
            #[inline(always)]
            fn $method(self, other: f64) -> Lanes {
                each_lane!(I => self.0[I] $op other)
            }
        }
    };
}

operator!(Add, add, +);
operator!(Sub, sub, -);
operator!(Mul, mul, *);
operator!(Div, div, /);

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Lanes) {
        *self = *self + other;
    }
}

impl Neg for Lanes {
    type Output = Lanes;
    #[inline(always)]
    fn neg(self) -> Lanes {
        each_lane!(I => -self.0[I])
    }
}

impl From<f64> for Lanes {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; LANES])
    }
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);
    pub const ONE: Self = Self([1.0; LANES]);

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f64) -> Lanes {
        each_lane!(I => value(I))
    }

    /// The `values` from `first` on, with 0 beyond their end.
    #[inline(always)]
    pub fn at(values: &[f64], first: usize) -> Lanes {
        match values.get(first..).and_then(<[f64]>::first_chunk) {
            Some(&values) => Lanes(values),
            None => each_lane!(I => values.get(first + I).copied().unwrap_or(0.0)),
        }
    }

    /// self · factor + term.
    #[inline(always)]
    pub fn mul_add(self, factor: impl Into<Lanes>, term: Lanes) -> Lanes {
        let factor = factor.into();
        each_lane!(I => self.0[I].mul_add(factor.0[I], term.0[I]))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Lanes {
        each_lane!(I => self.0[I].sqrt())
    }

    #[inline(always)]
    pub fn abs(self) -> Lanes {
        each_lane!(I => self.0[I].abs())
    }

    #[inline(always)]
    pub fn max(self, other: Lanes) -> Lanes {
        each_lane!(I => if self.0[I] > other.0[I] { self.0[I] } else { other.0[I] })
    }

    #[inline(always)]
    pub fn min(self, other: Lanes) -> Lanes {
        each_lane!(I => if self.0[I] < other.0[I] { self.0[I] } else { other.0[I] })
    }

    /// The sum of all lanes, in pairs.
    #[inline(always)]
    pub fn total(self) -> f64 {
        let x = self.0;
        ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))
    }

    /// The greatest lane.
    #[inline(always)]
    pub fn greatest(self) -> f64 {
        let (x, larger) = (self.0, |a: f64, b: f64| if a > b { a } else { b });
        let x = [larger(x[0], x[4]), larger(x[1], x[5]), larger(x[2], x[6]), larger(x[3], x[7])];
        larger(larger(x[0], x[2]), larger(x[1], x[3]))
    }

    /// `value` where self < 0, and 0 elsewhere.
    #[inline(always)]
    pub fn if_negative(self, value: Lanes) -> Lanes {
        each_lane!(I => if self.0[I] < 0.0 { value.0[I] } else { 0.0 })
    }

    /// The sum of the first `count` lanes.
    #[inline(always)]
    pub fn sum(self, count: usize) -> f64 {
        self.0[..count].iter().sum()
    }
}

/// Gathers a record of four values at each of N nodes in each lane: `out[v][j]` gets value v at node j.
pub fn gather_records<const N: usize, const M: usize>(
    records: &[[f64; 4]],
    nodes: &[&[u32; N]; LANES],
    out: &mut [[Lanes; M]; 4],
) {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx") {
        // SAFETY: the processor has AVX, which is all that the function asks.
        return unsafe { gather_records_avx(records, nodes, out) };
    }
    for (lane, nodes) in nodes.iter().enumerate() {
        for (j, &node) in nodes.iter().enumerate() {
            (0..4).for_each(|v| out[v][j].0[lane] = records[node as usize][v]);
        }
    }
}

/// Four records at a time, by a transposition that the compiler does not find.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx")]
fn gather_records_avx<const N: usize, const M: usize>(
    records: &[[f64; 4]],
    nodes: &[&[u32; N]; LANES],
    out: &mut [[Lanes; M]; 4],
) {
    use std::arch::x86_64::{
        __m256d, _mm256_permute2f128_pd as halves, _mm256_unpackhi_pd, _mm256_unpacklo_pd,
    };
    for (four, first) in nodes.as_chunks::<4>().0.iter().zip([0, 4]) {
        for j in 0..N {
            let record = |lane: usize| -> __m256d { bytemuck::cast(records[four[lane][j] as usize]) };
            let (a, b, c, d) = (record(0), record(1), record(2), record(3));
            let (even, odd) = (
                [_mm256_unpacklo_pd(a, b), _mm256_unpacklo_pd(c, d)],
                [_mm256_unpackhi_pd(a, b), _mm256_unpackhi_pd(c, d)],
            );
            let values = [
                halves::<0x20>(even[0], even[1]),
                halves::<0x20>(odd[0], odd[1]),
                halves::<0x31>(even[0], even[1]),
                halves::<0x31>(odd[0], odd[1]),
            ];
            for v in 0..4 {
                out[v][j].0[first..first + 4].copy_from_slice(&bytemuck::cast::<_, [f64; 4]>(values[v]));
            }
        }
    }
}

#[inline(always)]
pub fn dot<const D: usize>(a: &[Lanes; D], b: &[Lanes; D]) -> Lanes {
    let mut sum = a[0] * b[0];
    for c in 1..D {
        sum = a[c].mul_add(b[c], sum);
    }
    sum
}

/// Calls `$block::<W>(start, ..)` over `0..$count` in blocks of W ≤ 6, whose sums fit in registers.
macro_rules! in_blocks {
    ($count:expr, $block:ident($($argument:expr),*)) => {{
        let mut start = 0;
        while start < $count {
            start += match $count - start {
                1 => $block::<1>(start, $($argument),*),
                2 => $block::<2>(start, $($argument),*),
                3 => $block::<3>(start, $($argument),*),
                4 | 7 | 8 => $block::<4>(start, $($argument),*),
                5 | 9 | 10 => $block::<5>(start, $($argument),*),
                _ => $block::<6>(start, $($argument),*),
            };
        }
    }};
}

wide! {
    /// outputs[j] = Σᵢ table[i][j] · inputs[i], where the table has a row for each input.
    pub fn contract(table: &[f64], stride: usize, inputs: &[Lanes], outputs: &mut [Lanes]) {
        in_blocks!(outputs.len(), contract_block(table, stride, inputs, outputs));
    }
}

#[inline(always)]
fn contract_block<const W: usize>(
    start: usize,
    table: &[f64],
    stride: usize,
    inputs: &[Lanes],
    outputs: &mut [Lanes],
) -> usize {
    let mut sums = [Lanes::ZERO; W];
    let mut at = start;
    for input in inputs {
        let row = &table[at..at + W];
        for j in 0..W {
            sums[j] = input.mul_add(row[j], sums[j]);
        }
        at += stride;
    }
    outputs[start..start + W].copy_from_slice(&sums);
    W
}

wide! {
    /// sums[a][b] += Σᵣ left[r][a] · right[r][b], for rows of `height` and of `width` entries.
    pub fn outer(left: &[Lanes], height: usize, right: &[Lanes], width: usize, sums: &mut [Lanes]) {
        for a in 0..height {
            in_blocks!(width, outer_block(left, a, height, right, width, &mut sums[a * width..]));
        }
    }
}

#[inline(always)]
fn outer_block<const W: usize>(
    start: usize,
    left: &[Lanes],
    mut a: usize,
    height: usize,
    right: &[Lanes],
    width: usize,
    sums: &mut [Lanes],
) -> usize {
    let mut block = [Lanes::ZERO; W];
    block.copy_from_slice(&sums[start..start + W]);
    let mut at = start;
    while a < left.len() {
        let row = &right[at..at + W];
        for b in 0..W {
            block[b] = left[a].mul_add(row[b], block[b]);
        }
        a += height;
        at += width;
    }
    sums[start..start + W].copy_from_slice(&block);
    W
}

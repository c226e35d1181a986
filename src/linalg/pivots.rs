//! What [relaxation](super::relaxation) divides by: P = (M + d)⁻¹ at each inner node, with M = B S⁻¹ and the radius d.

use std::ops::Range;

use super::block::Block;
use super::planes::Planes;
use super::strips::STRIP;
use crate::element::{LANES, Lanes, MAX_BLOCK};
use crate::wide::wide;

/// A strip's values in single precision.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Narrow(pub [f32; STRIP]);

pub struct Pivots {
    block: usize,
    /// For each strip, P and then d, in units of the stencil's scale. They are 0 on the band and the ghosts.
    pub entries: Vec<Narrow>,
    /// For each strip, the greatest trace of P d; infinite if one is negative or NaN.
    pub traces: Vec<f32>,
}

impl Pivots {
    pub fn new(block: usize, nodes: usize) -> Self {
        let strips = nodes.div_ceil(STRIP);
        Self { block, entries: bytemuck::zeroed_vec(strips * (block * block + 1)), traces: vec![0.0; strips] }
    }

    /// Works them out anew at the `nodes`, which are whole strips. The `radii` come with the stencil's scale.
    pub fn update(&mut self, radii: (&Planes, f64), [blocks, slopes]: [&Planes; 2], nodes: Range<usize>) {
        [invert::<1>, invert::<2>, invert::<3>][self.block - 1](self, radii, blocks, slopes, nodes);
    }

    /// The greatest trace of P d, and P d at that node, which is the lightest.
    pub fn lightest(&self) -> (f64, Block<MAX_BLOCK>) {
        let (block, mut lightest) = (self.block, (0.0, Block::default()));
        let most = self.traces.iter().fold(0.0, |most, &trace| if trace > most { trace } else { most });
        let Some(strip) = self.traces.iter().position(|&trace| trace == most) else { return lightest };
        let entries = &self.entries[strip * (block * block + 1)..];
        for lane in 0..STRIP {
            let mut product = Block::<MAX_BLOCK>::default();
            for k in 0..block * block {
                product[k / block][k % block] = (entries[k].0[lane] * entries[block * block].0[lane]).into();
            }
            let trace = (0..block).map(|g| product[g][g]).sum();
            lightest = if trace > lightest.0 { (trace, product) } else { lightest };
        }
        (most.into(), lightest.1)
    }
}

wide! {
    fn invert<const B: usize>(
        pivots: &mut Pivots,
        radii: (&Planes, f64),
        blocks: &Planes,
        slopes: &Planes,
        nodes: Range<usize>,
    ) {
        let (stride, (radii, scale)) = (slopes.stride, radii);
        for strip in nodes.start / STRIP..nodes.end / STRIP {
            let (entries, mut most) = (&mut pivots.entries[strip * (B * B + 1)..][..=B * B], Lanes::ZERO);
            for half in 0..STRIP / LANES {
                let i = strip * (STRIP / LANES) + half;
                let (radii, mut p) = (radii.lanes[i] * scale.recip(), [[Lanes::ZERO; B]; B]);
                let (inner, mut slope) = ((-radii).if_negative(Lanes::ONE), [Lanes::ZERO; B]);
                for h in 0..B {
                    slope[h] = slopes.lanes[h * stride + i] * scale;
                    for g in 0..B {
                        p[g][h] = (-radii).if_negative(blocks.lanes[(g * B + h) * stride + i]);
                    }
                    p[h][h] += radii.mul_add(slope[h], Lanes::ONE - inner);
                }
                // P = S (B + d S)⁻¹
                invert_in_place(&mut p);
                for g in 0..B {
                    for h in 0..B {
                        p[g][h] = p[g][h] * (slope[g] * inner);
                    }
                }
                let mut trace = Lanes::ZERO;
                for g in 0..B {
                    trace = p[g][g].mul_add(radii, trace);
                    for h in 0..B {
                        put(p[g][h], half, &mut entries[g * B + h]);
                    }
                }
                put(radii, half, &mut entries[B * B]);
                most = most.max(Lanes::from_fn(|i| if trace.0[i] >= 0.0 { trace.0[i] } else { f64::INFINITY }));
            }
            pivots.traces[strip] = most.greatest() as f32;
        }
    }
}

/// By Gauss and Jordan. The symmetric part is positive, so rows need no exchange.
#[inline(always)]
fn invert_in_place<const B: usize>(p: &mut [[Lanes; B]; B]) {
    for k in 0..B {
        let pivot = Lanes::ONE / std::mem::replace(&mut p[k][k], Lanes::ONE);
        for h in 0..B {
            p[k][h] = p[k][h] * pivot;
        }
        for g in 0..B {
            if g != k {
                let multiple = -std::mem::take(&mut p[g][k]);
                for h in 0..B {
                    p[g][h] = p[k][h].mul_add(multiple, p[g][h]);
                }
            }
        }
    }
}

#[inline(always)]
fn put(values: Lanes, half: usize, strip: &mut Narrow) {
    for lane in 0..LANES {
        strip.0[half * LANES + lane] = values.0[lane] as f32;
    }
}

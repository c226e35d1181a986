//! What [relaxation](super::relaxation) divides by: P = (M + d)⁻¹ at each inner node, with M = B S⁻¹ and the radius d.

use std::ops::Range;

use super::block::Block;
use super::narrow::Narrow;
use super::planes::Planes;
use super::strips::STRIP;
use crate::element::{LANES, Lanes, MAX_BLOCK};
use crate::wide::{prefetch_ahead, wide};

/// The radii of the owned inner nodes, and 0 elsewhere; in units of the largest on any rank, which is the `scale`.
pub struct Radii {
    pub strips: Vec<Narrow>,
    pub scale: f64,
}

pub struct Pivots {
    block: usize,
    /// For each strip, P in the inverse of the radii's units. It is 0 on the band and the ghosts.
    pub entries: Vec<Narrow>,
    /// For each strip: the greatest trace of P d, which is infinite if one is negative or NaN; and the greatest P₀₀.
    pub traces: Vec<f32>,
    pub greatest: Vec<f32>,
}

impl Pivots {
    pub fn new(block: usize, nodes: usize) -> Self {
        let strips = nodes.div_ceil(STRIP);
        let [traces, greatest] = [(); 2].map(|()| vec![0.0; strips]);
        Self { block, entries: bytemuck::zeroed_vec(strips * block * block), traces, greatest }
    }

    /// Works them out anew at the `nodes`, which are whole strips.
    pub fn update(&mut self, radii: &Radii, [blocks, slopes]: [&Planes; 2], nodes: &Range<usize>) {
        [invert::<1>, invert::<2>, invert::<3>][self.block - 1](self, radii, blocks, slopes, nodes);
    }

    /// The greatest trace of P d, and P d at that node, which is the lightest.
    pub fn lightest(&self, radii: &Radii) -> (f64, Block<MAX_BLOCK>) {
        let (block, mut lightest) = (self.block, (0.0, Block::default()));
        // The bits of numbers that are not negative are in the order of the numbers.
        let most = f32::from_bits(self.traces.iter().fold(0, |most, trace| most.max(trace.abs().to_bits())));
        let Some(strip) = self.traces.iter().position(|&trace| trace == most) else { return lightest };
        let entries = &self.entries[strip * block * block..];
        for lane in 0..STRIP {
            let mut product = Block::<MAX_BLOCK>::default();
            for k in 0..block * block {
                product[k / block][k % block] = (entries[k].0[lane] * radii.strips[strip].0[lane]).into();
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
        radii: &Radii,
        blocks: &Planes,
        slopes: &Planes,
        nodes: &Range<usize>,
    ) {
        let (mut own_blocks, mut own_slopes) = ([[&[][..]; B]; B], [&[][..]; B]);
        for g in 0..B {
            own_slopes[g] = slopes.at(g, nodes);
            for h in 0..B {
                own_blocks[g][h] = blocks.at(g * B + h, nodes);
            }
        }
        for strip in nodes.start / STRIP..nodes.end / STRIP {
            (0..B * B).for_each(|k| prefetch_ahead(&pivots.entries, (strip + 8) * B * B + k));
            prefetch_ahead(&radii.strips, strip);
            let (entries, mut most) = (&mut pivots.entries[strip * B * B..][..B * B], [Lanes::ZERO; 2]);
            for half in 0..STRIP / LANES {
                let i = (strip * STRIP - nodes.start) / LANES + half;
                let (radius, mut p) = (radii.strips[strip].half(half), [[Lanes::ZERO; B]; B]);
                let (inner, mut slope) = ((-radius).if_negative(Lanes::ONE), [Lanes::ZERO; B]);
                for h in 0..B {
                    slope[h] = own_slopes[h][i] * radii.scale;
                    for g in 0..B {
                        p[g][h] = (-radius).if_negative(own_blocks[g][h][i]);
                    }
                    p[h][h] += radius.mul_add(slope[h], Lanes::ONE - inner);
                }
                // P = S (B + d S)⁻¹
                invert_in_place(&mut p);
                let mut trace = Lanes::ZERO;
                for g in 0..B {
                    for h in 0..B {
                        p[g][h] = p[g][h] * (slope[g] * inner);
                        entries[g * B + h].set_half(half, p[g][h]);
                    }
                    trace = p[g][g].mul_add(radius, trace);
                }
                let trace = Lanes::from_fn(|i| if trace.0[i] >= 0.0 { trace.0[i] } else { f64::INFINITY });
                most = [most[0].max(trace), most[1].max(p[0][0])];
            }
            (pivots.traces[strip], pivots.greatest[strip]) = (most[0].greatest() as f32, most[1].greatest() as f32);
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

//! What [relaxation](super::relaxation) divides by: P = (M + d)⁻¹ at each inner node, with M = B S⁻¹ and the radius d.

use std::array::from_fn;
use std::ops::Range;

use bytemuck::cast_slice;

use super::block::Block;
use super::narrow::Narrow;
use super::planes::Planes;
use super::strips::STRIP;
use crate::element::MAX_BLOCK;
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

/// A smaller trace of P d is too near the end of single precision.
const LEAST_TRACE: f32 = 1e-25;

/// The radii of the owned inner nodes, and 0 elsewhere; in units of the largest on any rank, which is the `scale`.
pub struct Radii {
    pub strips: Vec<Narrow>,
    pub scale: f64,
}

pub struct Pivots {
    block: usize,
    /// For each strip, P in the inverse of the radii's units. It is 0 on the band and the ghosts.
    pub entries: Vec<Narrow>,
    /// For each strip: the greatest trace of P d, which is infinite if one is of no use; and the greatest size of an entry
    /// on the diagonal of P. A front that passes within the slab can make one of those negative.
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
        let (strips, scale) = (nodes.start / STRIP..nodes.end / STRIP, radii.scale);
        let by_strip = |planes, k: usize| &cast_slice::<_, [f64; STRIP]>(Planes::at(planes, k, nodes))[..strips.len()];
        let (blocks, slopes): ([[_; B]; B], [_; B]) =
            (from_fn(|g| from_fn(|h| by_strip(blocks, g * B + h))), from_fn(|g| by_strip(slopes, g)));
        let entries = pivots.entries.as_chunks_mut::<B>().0.as_chunks_mut::<B>().0;
        for (i, p) in entries[strips.clone()].iter_mut().enumerate() {
            for h in 0..B {
                one_turn_at_a_time();
                let mut per_slope = slopes[h][i];
                for value in &mut per_slope {
                    *value = (*value * scale).recip();
                }
                for g in 0..B {
                    prefetch_ahead(&p[g], 8 * B * B + h);
                    p[g][h] = Narrow::from_fn(|lane| (blocks[g][h][i][lane] * per_slope[lane]) as f32);
                }
            }
        }
        for (strip, entries) in strips.clone().zip(&mut entries[strips.clone()]) {
            one_turn_at_a_time();
            let (radii, [mut traces, mut greatest]) = (&radii.strips[strip], [Narrow::ZERO; 2]);
            for lane in 0..STRIP {
                let (radius, mut p) = (radii.0[lane], [[0.0; B]; B]);
                for g in 0..B {
                    for h in 0..B {
                        p[g][h] = entries[g][h].0[lane];
                    }
                    p[g][g] += radius;
                }
                invert_in_place(&mut p);
                // A mask, since the compiler would make a branch of each lane's choice.
                let mask = u32::from(radius > 0.0).wrapping_neg();
                let (inner, mut trace, mut most) = (|value: f32| f32::from_bits(value.to_bits() & mask), 0.0, 0.0);
                for g in 0..B {
                    for h in 0..B {
                        entries[g][h].0[lane] = inner(p[g][h]);
                    }
                    trace = p[g][g].mul_add(radius, trace);
                    most = if p[g][g].abs() > most { p[g][g].abs() } else { most };
                }
                traces.0[lane] = inner(if trace >= LEAST_TRACE { trace } else { f32::INFINITY });
                greatest.0[lane] = inner(most);
            }
            (pivots.traces[strip], pivots.greatest[strip]) = (traces.greatest(), greatest.greatest());
        }
    }
}

/// By Gauss and Jordan. The symmetric part is positive, so rows need no exchange.
#[inline(always)]
fn invert_in_place<const B: usize>(p: &mut [[f32; B]; B]) {
    for k in 0..B {
        let pivot = 1.0 / std::mem::replace(&mut p[k][k], 1.0);
        for h in 0..B {
            p[k][h] *= pivot;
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

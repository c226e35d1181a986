//! Newton's system with a [`StencilMatrix`], which follows the iterate by working anew only where that has moved:
//!
//! ```text
//! b = known terms − N(u) − τ Σₘ Kᵐ Θᵐ(u) − the band's terms
//! ```
//!
//! N and Θ are nodal, and the scheme supplies them with their derivatives.

use std::ops::Range;
use std::rc::Rc;

use super::diagonals::Diagonals;
use super::planes::Planes;
use super::stencil::Stencil;
use super::stencil_matrix::{StencilMatrix, find_pivots};
use super::strips::{CHUNK, STRIP, Strips};
use super::system::System;
use crate::element::{LANES, Lanes};
use crate::error::Result;
use crate::parallel::World;
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

/// This rank's share. An update is [`Self::begin`], the band's terms, and [`Self::complete`]. It gives the same bits
/// as starting afresh.
pub struct StencilEquations {
    pub(super) matrix: StencilMatrix,
    pub(super) rhs: Planes,
    /// The sum of the sizes of the right-hand side on each strip, once it is summed.
    pub(super) sizes: Vec<f64>,
    /// Θ of each term.
    potentials: Vec<Planes>,
    /// Where the next update must work out the nodal terms even if the iterate stays.
    altered: Strips,
    /// For each level of detail, where that is still as it was for an earlier iterate.
    stale: [Strips; 3],
    pub(super) detail: Detail,
    /// The blocks of one chunk, on their way to the pivots.
    passing: Planes,
    /// Whether the owners have the whole right-hand side, and the ghosts none.
    is_summed: bool,
}

/// How much of Newton's system is worked out. Writing to memory is what costs.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Detail {
    Residual,
    /// All that relaxation needs.
    Pivots,
    Matrix,
}

/// What the nodal terms are written to: N and each Θ; and if they are wanted, their derivatives B and S. S includes τ.
pub struct NodalTerms<'a> {
    pub residuals: &'a mut Planes,
    pub potentials: &'a mut [Planes],
    pub blocks: Option<&'a mut Planes>,
    pub slopes: Option<&'a mut [Planes]>,
}

/// What the band's terms are added to.
pub struct Entries<'a> {
    pub stencil: &'a Stencil,
    pub rhs: &'a mut Planes,
    /// B and C, if the matrix is wanted. Each slot of C has a number for each Gauss point.
    pub matrix: Option<(&'a mut Planes, &'a mut [f64])>,
    /// A term at a node outside the band must be noted here.
    pub altered: &'a mut Strips,
    /// A buffer for [`Stencil::slots`].
    pub slots: Vec<usize>,
}

impl StencilEquations {
    /// The `earlier` ones if they have this stencil, and otherwise ones with no terms yet.
    pub fn reusing(stencil: &Rc<Stencil>, earlier: Option<Self>) -> Self {
        let (block, count) = (stencil.block, stencil.count());
        earlier.filter(|it| Rc::ptr_eq(&it.matrix.stencil, stencil)).unwrap_or_else(|| Self {
            matrix: StencilMatrix::new(stencil.clone()),
            rhs: Planes::zeros(block, count),
            sizes: vec![0.0; count.div_ceil(STRIP)],
            potentials: stencil.terms.iter().map(|_| Planes::zeros(block, count)).collect(),
            altered: Strips::all(count),
            stale: [(); 3].map(|()| Strips::none(count)),
            detail: Detail::Residual,
            passing: Planes::zeros(block * block, CHUNK),
            is_summed: false,
        })
    }

    /// Makes the next update work out all terms anew, so that it may be of another slab.
    pub fn expire(&mut self) {
        self.altered = Strips::all(self.matrix.stencil.count());
    }

    /// Makes them all but the band's terms, for an iterate that differs from the last one on the strips `moved`. `fill`
    /// writes the nodal terms of a span. `durations` are τ times the weights of the Gauss points.
    pub fn begin(
        &mut self,
        (moved, detail): (&Strips, Detail),
        (known, durations): (&Planes, &[f64]),
        fill: &mut dyn FnMut(&Range<usize>, NodalTerms) -> Result<()>,
    ) -> Result<()> {
        let StencilMatrix { stencil, blocks, slopes, couplings, pivots } = &mut self.matrix;
        self.detail = if detail == Detail::Pivots && (stencil.has_band || stencil.is_swept) {
            Detail::Matrix
        } else {
            detail
        };
        self.is_summed = false;
        let mut changed = std::mem::replace(&mut self.altered, Strips::none(stencil.count()));
        changed.include(moved);
        changed.include(&stencil.restless);
        self.stale.iter_mut().for_each(|stale| stale.include(&changed));
        if self.detail == Detail::Matrix {
            blocks.reshape(stencil.block.pow(2), stencil.count());
            couplings.fill(0.0);
        }
        let (stale, mut rows, mut filled) =
            (&self.stale[self.detail as usize], stencil.readers.around(&changed), 0);
        rows.include(stale);
        // N is written where the right-hand side will be. Conduction follows as closely as it can, while both are in the cache.
        for &[needed, word] in &stencil.order {
            for span in rows.spans_in(std::mem::replace(&mut filled, needed)..needed) {
                let (residuals, potentials) = (&mut self.rhs, &mut self.potentials);
                if self.detail == Detail::Residual || !stale.meets(&span) {
                    fill(&span, NodalTerms { residuals, potentials, blocks: None, slopes: None })?;
                    continue;
                }
                self.passing.first = span.start;
                let blocks = if self.detail == Detail::Matrix { &mut *blocks } else { &mut self.passing };
                fill(
                    &span,
                    NodalTerms { residuals, potentials, blocks: Some(blocks), slopes: Some(slopes) },
                )?;
                find_pivots(stencil, blocks, slopes, &span, pivots);
            }
            for span in rows.spans_in(word..word + 1) {
                for (term, potentials) in stencil.terms.iter().zip(&self.potentials).skip(1) {
                    add_flows(&term.inner, &span, potentials, durations, &mut self.rhs);
                }
                conduct(
                    &stencil.terms[0].inner,
                    &span,
                    [known, &self.potentials[0]],
                    durations,
                    &mut self.rhs,
                    &mut self.sizes,
                );
            }
        }
        self.stale[..=self.detail as usize].fill(Strips::none(stencil.count()));
        self.matrix.stencil.conduct_on_band(&self.potentials, durations, &mut self.rhs);
        Ok(())
    }

    pub fn entries(&mut self) -> Entries<'_> {
        let StencilMatrix { stencil, blocks, couplings, .. } = &mut self.matrix;
        let matrix = (self.detail == Detail::Matrix).then_some((blocks, &mut couplings[..]));
        Entries { stencil, rhs: &mut self.rhs, matrix, altered: &mut self.altered, slots: Vec::new() }
    }

    pub fn complete(&mut self) {
        if self.detail == Detail::Matrix {
            self.matrix.complete_band();
            let StencilMatrix { stencil, blocks, slopes, pivots, .. } = &mut self.matrix;
            self.altered.spans().for_each(|span| find_pivots(stencil, blocks, slopes, &span, pivots));
        }
    }

    /// Brings the ranks' shares of the right-hand side to the owners. *Collective.*
    pub(super) fn sum_shares(&mut self, world: &World) {
        let stencil = &*self.matrix.stencil;
        if !std::mem::replace(&mut self.is_summed, true) {
            stencil.halo.collect(world, self.rhs.flat_mut(), 1, |sum, share| sum + share);
            (0..stencil.block).for_each(|g| self.rhs.plane_mut(g)[stencil.graph.owned..].fill(0.0));
            for strips in [&stencil.restless, &self.altered] {
                measure(self.rhs.flat(), stencil.block, strips, &mut self.sizes);
            }
        }
    }

    /// The same share with all its entries.
    pub fn assembled(&self) -> System {
        self.matrix.assembled(self.rhs.joined())
    }
}

wide! {
    /// Adds τ K Θ to `sums` on a span.
    fn add_flows(k: &Diagonals, span: &Range<usize>, potentials: &Planes, durations: &[f64], sums: &mut Planes) {
        for (g, &duration) in durations.iter().enumerate() {
            let product = k.double(potentials.plane(g));
            for (strip, sums) in (span.start / STRIP..).zip(sums.at_mut(g, span).as_chunks_mut::<2>().0) {
                let flows = product.at(strip);
                *sums = [flows[0].mul_add(duration, sums[0]), flows[1].mul_add(duration, sums[1])];
            }
        }
    }
}

wide! {
    /// Makes `rhs` on a span all but the band's terms, and measures it. It holds N and the flows of the other terms. `terms` are the
    /// known ones, and Θ.
    fn conduct(k: &Diagonals, span: &Range<usize>, terms: [&Planes; 2], durations: &[f64], rhs: &mut Planes, sizes: &mut [f64]) {
        let ([known, potentials], strips, mut sums) = (terms, span.start / STRIP..span.end / STRIP, [Lanes::ZERO; CHUNK / STRIP]);
        for (g, &duration) in durations.iter().enumerate() {
            let (product, rhs) = (k.double(potentials.plane(g)), rhs.at_mut(g, span).as_chunks_mut::<2>().0);
            for (strip, ((rhs, sum), known)) in strips.clone().zip(rhs.iter_mut().zip(&mut sums).zip(known.at(g, span).as_chunks::<2>().0)) {
                let flows = product.at(strip);
                for half in 0..STRIP / LANES {
                    [known, rhs].into_iter().for_each(|values| prefetch_ahead(values, half));
                    rhs[half] = flows[half].mul_add(-duration, known[half] - rhs[half]);
                    *sum += rhs[half].abs();
                }
            }
        }
        for (size, sums) in sizes[strips].iter_mut().zip(std::hint::black_box(&sums)) {
            one_turn_at_a_time();
            *size = sums.total();
        }
    }
}

wide! {
    /// Makes `sizes` on some `strips` the sums of the sizes of `values`, which are `count` planes.
    pub(super) fn measure(values: &[f64], count: usize, strips: &Strips, sizes: &mut [f64]) {
        let batches = values.as_chunks::<LANES>().0;
        for strip in strips.iter() {
            let mut size = Lanes::ZERO;
            for g in 0..count {
                for half in 0..STRIP / LANES {
                    size += Lanes(batches[g * (batches.len() / count) + strip * (STRIP / LANES) + half]).abs();
                }
            }
            sizes[strip] = std::hint::black_box(size).total();
        }
    }
}

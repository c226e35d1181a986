//! Newton's system with a [`StencilMatrix`], which follows the iterate by working anew only where that has moved:
//!
//! ```text
//! b = known terms − N(u) − τ K Θ(u) − the band's terms
//! ```
//!
//! N and Θ are nodal, and the scheme supplies them with their derivatives.

use std::rc::Rc;

use super::planes::Planes;
use super::stencil::{Stencil, StencilMatrix};
use super::strips::{SPAN, STRIP, Strips};
use super::system::System;
use crate::element::LANES;
use crate::parallel::World;
use crate::wide::wide;

/// This rank's share. An update is [`Self::about`], the nodal terms, [`Self::conduct`], the band's terms,
/// and [`Self::complete`]. It gives the same bits as starting afresh.
pub struct StencilEquations {
    pub(super) matrix: StencilMatrix,
    pub(super) rhs: Planes,
    /// u, N and Θ.
    iterate: Planes,
    residuals: Planes,
    potentials: Planes,
    /// Where the nodal terms are to be worked out anew.
    moved: Strips,
    /// Where the pivots are not those of the matrix.
    stale: Strips,
    /// The band's couplings are left out if only the residual is wanted.
    pub(super) has_matrix: bool,
    /// Whether the owners have the whole right-hand side, and the ghosts none.
    is_summed: bool,
}

/// What the terms are written to.
pub struct Entries<'a> {
    pub stencil: &'a Stencil,
    pub iterate: &'a Planes,
    pub moved: &'a Strips,
    pub rhs: &'a mut Planes,
    /// N, and its derivative B.
    pub residuals: &'a mut Planes,
    pub blocks: &'a mut Planes,
    /// Θ, and its derivative S, which includes τ.
    pub potentials: &'a mut Planes,
    pub slopes: &'a mut Planes,
    /// C, if the matrix is wanted.
    pub couplings: Option<&'a mut Planes>,
}

impl StencilEquations {
    /// The equations about `unknowns`, with no terms yet where those differ from the iterate of the `earlier` ones,
    /// nor on the band.
    pub fn about(stencil: &Rc<Stencil>, earlier: Option<Self>, unknowns: &[f64], wants_matrix: bool) -> Self {
        let (block, count) = (stencil.block, stencil.count());
        let mut this = earlier.filter(|it| Rc::ptr_eq(&it.matrix.stencil, stencil)).unwrap_or_else(|| {
            let [rhs, iterate, residuals, potentials] = [(); 4].map(|()| Planes::zeros(block, count));
            Self {
                matrix: StencilMatrix::new(stencil.clone()),
                rhs,
                iterate,
                residuals,
                potentials,
                moved: Strips::all(count),
                stale: Strips::all(count),
                has_matrix: false,
                is_summed: false,
            }
        });
        (this.has_matrix, this.is_summed) = (wants_matrix, false);
        [follow::<1>, follow::<2>, follow::<3>][block - 1](unknowns, &mut this.iterate, &mut this.moved);
        if wants_matrix {
            this.matrix.couplings.flat_mut().fill(0.0);
        }
        this
    }

    /// Makes the next update work out all terms anew, so that it may be of another slab.
    pub fn expire(&mut self) {
        self.moved = Strips::all(self.matrix.stencil.count());
    }

    pub fn entries(&mut self) -> Entries<'_> {
        let Self { matrix, rhs, iterate, residuals, potentials, moved, has_matrix, .. } = self;
        let StencilMatrix { stencil, blocks, slopes, couplings, .. } = matrix;
        let couplings = has_matrix.then_some(couplings);
        Entries { stencil, iterate, moved, rhs, residuals, blocks, potentials, slopes, couplings }
    }

    /// Makes the right-hand side all but the band's terms. `durations` are τ times the weights of the Gauss points.
    pub fn conduct(&mut self, known: &Planes, durations: &[f64]) {
        let (stencil, mut flows) = (&*self.matrix.stencil, [0.0; SPAN + STRIP]);
        for span in self.moved.widened(&stencil.neighbours).spans() {
            for (g, duration) in durations.iter().enumerate() {
                stencil.inner.multiply(span.clone(), self.potentials.plane(g), &mut flows);
                let [known, residuals] =
                    [known, &self.residuals].map(|planes| &planes.plane(g)[span.clone()]);
                subtract(&mut self.rhs.plane_mut(g)[span.clone()], known, residuals, *duration, &flows);
            }
        }
        stencil.conduct_on_band(&self.potentials, durations, &mut self.rhs);
    }

    pub fn complete(&mut self) {
        self.stale.include(&self.moved);
        self.moved.clone_from(&self.matrix.stencil.restless);
        if self.has_matrix {
            self.matrix.complete_band();
            let StencilMatrix { stencil, blocks, slopes, pivots, .. } = &mut self.matrix;
            self.stale
                .spans()
                .for_each(|span| pivots.update((&stencil.radii, stencil.scale), [blocks, slopes], span));
            self.stale.0.fill(false);
        }
    }

    /// Brings the ranks' shares of the right-hand side to the owners. *Collective.*
    pub(super) fn sum_shares(&mut self, world: &World) {
        let stencil = &*self.matrix.stencil;
        if !std::mem::replace(&mut self.is_summed, true) {
            stencil.halo.collect(world, self.rhs.flat_mut(), 1, |sum, share| sum + share);
            (0..stencil.block).for_each(|g| self.rhs.plane_mut(g)[stencil.graph.owned..].fill(0.0));
        }
    }

    /// The right-hand side, by node.
    pub(super) fn joined_rhs(&self) -> Vec<f64> {
        let mut rhs = vec![0.0; self.matrix.stencil.block * self.matrix.stencil.count()];
        self.rhs.join(&mut rhs);
        rhs
    }

    /// The same share with all its entries.
    pub fn assembled(&self) -> System {
        self.matrix.assembled(self.joined_rhs())
    }
}

wide! {
    /// Copies the strips of `unknowns` that differ to `iterate`, and adds them to `moved`.
    fn follow<const B: usize>(unknowns: &[f64], iterate: &mut Planes, moved: &mut Strips) {
        let (length, iterate) = (iterate.stride * LANES, iterate.flat_mut());
        let (strips, rest) = unknowns.as_chunks::<B>().0.as_chunks::<STRIP>();
        let mut last = [[0.0; B]; STRIP];
        last[..rest.len()].copy_from_slice(rest);
        for (strip, is_moved) in moved.0.iter_mut().enumerate() {
            let nodes = strips.get(strip).unwrap_or(&last);
            for g in 0..B {
                let (known, mut values) = (&mut iterate[g * length + strip * STRIP..][..STRIP], [0.0; STRIP]);
                let mut differences = 0;
                for i in 0..STRIP {
                    values[i] = nodes[i][g];
                    differences |= values[i].to_bits() ^ known[i].to_bits();
                }
                if differences != 0 {
                    known.copy_from_slice(&values);
                    *is_moved = true;
                }
            }
        }
    }
}

wide! {
    fn subtract(rhs: &mut [f64], known: &[f64], residuals: &[f64], duration: f64, flows: &[f64]) {
        for (((rhs, known), residual), flow) in rhs.iter_mut().zip(known).zip(residuals).zip(flows) {
            *rhs = (known - residual) - duration * flow;
        }
    }
}

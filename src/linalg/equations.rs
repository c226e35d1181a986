//! A slab's equations about one iterate, in either of the forms that the solver takes.

use std::borrow::Cow;

use super::stencil_equations::StencilEquations;
use super::system::System;
use crate::element::{LANES, Lanes};
use crate::parallel::World;
use crate::wide::wide;

/// This rank's share.
pub enum Equations {
    Assembled(System),
    Stencil(StencilEquations),
}

impl Equations {
    /// The unknowns at each node.
    pub fn block(&self) -> usize {
        match self {
            Self::Assembled(system) => system.matrix.block,
            Self::Stencil(equations) => equations.matrix.stencil.block,
        }
    }

    /// What another slab's equations can be made in, since fresh memory is slow.
    pub fn recycled(self) -> Option<Self> {
        let Self::Stencil(mut equations) = self else { return None };
        equations.expire();
        Some(Self::Stencil(equations))
    }

    pub fn has_matrix(&self) -> bool {
        !matches!(self, Self::Stencil(StencilEquations { has_matrix: false, .. }))
    }

    /// The whole right-hand side at the owned unknowns. *Collective.*
    pub fn residuals(&self, world: &World) -> Cow<'_, [f64]> {
        let (mut residuals, halo, owned) = match self {
            Self::Assembled(system) if world.size() == 1 => return system.rhs[..].into(),
            Self::Assembled(system) => (system.rhs.clone(), &system.halo, system.owned),
            Self::Stencil(equations) => {
                let graph = &equations.matrix.stencil.graph;
                (equations.joined_rhs(), &graph.halo, graph.owned)
            }
        };
        halo.collect(world, &mut residuals, self.block(), |sum, share| sum + share);
        residuals.truncate(owned * self.block());
        residuals.into()
    }

    /// The sum of the sizes of all residuals. *Collective.*
    pub fn residual_norm(&mut self, world: &World) -> f64 {
        world.sum(match self {
            Self::Assembled(_) => sum_of_sizes(&self.residuals(world)),
            Self::Stencil(equations) => {
                equations.sum_shares(world);
                sum_of_sizes(equations.rhs.flat())
            }
        })
    }

    /// The product of the right-hand side with x, whose ghosts are up to date. *Collective.*
    pub fn along(&self, world: &World, x: &[f64]) -> f64 {
        world.sum(match self {
            Self::Assembled(system) => product::<1>(&[&system.rhs], x),
            Self::Stencil(equations) => {
                [product::<1>, product::<2>, product::<3>][self.block() - 1](&equations.rhs.all(), x)
            }
        })
    }

    /// About the sum of the sizes of all terms of A x. They must have their matrix. *Collective.*
    pub fn magnitude(&self, world: &World, x: &[f64]) -> f64 {
        let block = self.block();
        world.sum(match self {
            Self::Assembled(System { matrix, .. }) => {
                let size = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>();
                let blocks = matrix.values.chunks_exact(block * block).zip(&matrix.columns);
                blocks.map(|(values, &column)| size(values) * x[column as usize * block].abs()).sum::<f64>()
            }
            Self::Stencil(equations) => {
                let diagonal = equations.matrix.diagonal(world);
                x.iter()
                    .enumerate()
                    .map(|(i, x)| 2.0 * (x * diagonal.plane(i % block)[i / block]).abs())
                    .sum()
            }
        })
    }
}

wide! {
    fn sum_of_sizes(values: &[f64]) -> f64 {
        let ((values, rest), mut sums) = (values.as_chunks::<LANES>(), Lanes::ZERO);
        for &values in values {
            sums += Lanes(values).abs();
        }
        rest.iter().fold(sums.total(), |sum, value| sum + value.abs())
    }
}

wide! {
    /// Of B `planes` with a vector that has B numbers for each node in turn.
    fn product<const B: usize>(planes: &[&[f64]], x: &[f64]) -> f64 {
        let ((batches, rest), mut sums) = (x.as_chunks::<B>().0.as_chunks::<LANES>(), [Lanes::ZERO; B]);
        for (i, nodes) in batches.iter().enumerate() {
            for g in 0..B {
                let values = Lanes(planes[g].as_chunks::<LANES>().0[i]);
                sums[g] = Lanes::from_fn(|lane| nodes[lane][g]).mul_add(values, sums[g]);
            }
        }
        let left = |g: usize| rest.iter().zip(&planes[g][batches.len() * LANES..]).map(move |(x, y)| x[g] * y);
        (0..B).map(|g| sums[g].total() + left(g).sum::<f64>()).sum()
    }
}

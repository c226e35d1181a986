//! A slab's equations about one iterate, in the forms that Newton's method and the solver take.

use std::borrow::Cow;

use super::planes::Planes;
use super::stencil_equations::{Detail, StencilEquations};
use super::system::System;
use super::vector::sum_of_sizes;
use crate::parallel::{Halo, World};

/// This rank's share.
pub enum Equations {
    Assembled(System),
    /// The same without a matrix.
    Residual {
        rhs: Planes,
        owned: usize,
        halo: Halo,
    },
    Stencil(StencilEquations),
}

impl Equations {
    /// The unknowns at each node.
    pub fn block(&self) -> usize {
        match self {
            Self::Assembled(system) => system.matrix.block,
            Self::Residual { rhs, .. } => rhs.count(),
            Self::Stencil(equations) => equations.matrix.stencil.block,
        }
    }

    /// What another slab's equations can be made in, since fresh memory is slow.
    pub fn recycled(self) -> Option<Self> {
        let Self::Stencil(mut equations) = self else { return None };
        equations.expire();
        Some(Self::Stencil(equations))
    }

    pub fn detail(&self) -> Detail {
        match self {
            Self::Assembled(_) => Detail::Matrix,
            Self::Residual { .. } => Detail::Residual,
            Self::Stencil(equations) => equations.detail,
        }
    }

    /// Shows `inspect` this rank's share with all its entries. They must have their matrix.
    pub fn inspect_assembled<T>(&self, inspect: impl FnOnce(&System) -> T) -> T {
        match self {
            Self::Assembled(system) => inspect(system),
            Self::Residual { .. } => unreachable!("they have their matrix"),
            Self::Stencil(equations) => inspect(&equations.assembled()),
        }
    }

    /// This rank's share of the right-hand side.
    pub fn rhs(&self) -> Cow<'_, Planes> {
        match self {
            Self::Assembled(system) => Cow::Owned(Planes::split(self.block(), &system.rhs)),
            Self::Residual { rhs, .. } | Self::Stencil(StencilEquations { rhs, .. }) => Cow::Borrowed(rhs),
        }
    }

    /// The whole right-hand side at the owned unknowns. *Collective.*
    pub fn residuals(&self, world: &World) -> Cow<'_, [f64]> {
        let (mut residuals, halo, owned) = match self {
            Self::Assembled(system) if world.size() == 1 => return system.rhs[..].into(),
            Self::Assembled(system) => (system.rhs.clone(), &system.halo, system.owned),
            Self::Residual { rhs, owned, halo } => (rhs.joined(), halo, *owned),
            Self::Stencil(equations) => {
                let graph = &equations.matrix.stencil.graph;
                (equations.rhs.joined(), &graph.halo, graph.owned)
            }
        };
        halo.collect(world, &mut residuals, self.block(), |sum, share| sum + share);
        residuals.truncate(owned * self.block());
        residuals.into()
    }

    /// The sum of the sizes of all residuals. *Collective.*
    pub fn residual_norm(&mut self, world: &World) -> f64 {
        world.sum(match self {
            Self::Assembled(_) | Self::Residual { .. } => sum_of_sizes(&self.residuals(world)),
            Self::Stencil(equations) => {
                equations.sum_shares(world);
                sum_of_sizes(&equations.sizes)
            }
        })
    }

    /// About the sum of the sizes of all terms of A x. They must have their matrix. *Collective.*
    pub fn magnitude(&self, world: &World, x: &Planes) -> f64 {
        let block = self.block();
        world.sum(match self {
            Self::Assembled(System { matrix, .. }) => {
                let size = |values: &[f64]| values.iter().map(|value| value.abs()).sum::<f64>();
                let blocks = matrix.values.chunks_exact(block * block).zip(&matrix.columns);
                blocks.map(|(values, &column)| size(values) * x.plane(0)[column as usize].abs()).sum::<f64>()
            }
            Self::Residual { .. } => unreachable!("they have their matrix"),
            Self::Stencil(equations) => {
                let diagonal = equations.matrix.diagonal(world);
                x.flat().iter().zip(diagonal.flat()).map(|(x, a)| 2.0 * (x * a).abs()).sum()
            }
        })
    }
}

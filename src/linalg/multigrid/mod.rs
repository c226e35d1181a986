//! The multigrid preconditioner: one V-cycle through a P1 level, then coarser boxes or aggregates, then BoomerAMG.

mod aggregation;
mod chebyshev;
mod coarse_stencil;
mod direct;
mod galerkin;
mod gathering;
#[cfg(feature = "hypre")]
mod hypre;
mod incomplete;
mod lattice;
mod sliced;
mod smoother;
mod stencil;
mod stencil_cycle;
#[cfg(test)]
mod tests;
mod transfer;

use chebyshev::Chebyshev;
use direct::Direct;
use gathering::{FEWEST_NODES, GROUP, Handover, gather};
#[cfg(feature = "hypre")]
use hypre::BoomerAmg;
use incomplete::Incomplete;
use smoother::Smoother;
pub use stencil_cycle::StencilMultigrid;
use transfer::Transfer;

use super::gmres::{DOUBLE_PRECISION, Preconditioner};
use super::matrix::Matrix;
use super::system::Nodes;
use super::transport::GhostNumbering;
use crate::parallel::World;

/// The most nodes that are solved for directly, and the most that are not coarsened further.
const DIRECT_NODES: u64 = 400;
const COARSEST_NODES: u64 = 200;

/// Whether so many nodes are worth a level of aggregates, or of a stencil: over a thousand for each rank.
pub fn is_large(world: &World, nodes: u64) -> bool {
    nodes > 1000 * world.size() as u64
}

/// The step from one level to the next coarser.
struct Level<const B: usize> {
    smoother: Box<dyn Smoother<B>>,
    transfer: Transfer,
    /// The coarser level's matrix, right-hand side and solution.
    a: Matrix<B>,
    b: Vec<f64>,
    x: Vec<f64>,
}

impl<const B: usize> Level<B> {
    /// See [`galerkin::coarse_matrix`] for `regular`. *Collective.*
    fn new(
        world: &World,
        fine: &Matrix<B>,
        smoother: Box<dyn Smoother<B>>,
        transfer: Transfer,
        regular: &[bool],
    ) -> Self {
        let a = galerkin::coarse_matrix(world, &transfer, fine, regular);
        let b = vec![0.0; transfer.width().max(a.width()) * B];
        Self { smoother, transfer, a, x: b.clone(), b }
    }
}

enum Coarsest<const B: usize> {
    Direct(Direct<B>),
    #[cfg(feature = "hypre")]
    Algebraic(BoomerAmg<B>),
}

pub struct Multigrid<const B: usize> {
    levels: Vec<Level<B>>,
    coarsest: Coarsest<B>,
}

/// The order of magnitude of the entries of `a`, from a sample. *Collective.*
fn entry_size<const B: usize>(world: &World, a: &Matrix<B>) -> f64 {
    let sample = (0..a.rows()).step_by(a.rows() / 64 + 1).map(|i| a.diagonal(i)[0][0].abs());
    world.max(sample.fold(f64::MIN_POSITIVE, f64::max))
}

impl<const B: usize> Multigrid<B> {
    /// With a `fill`, ILU smooths the finest level. Without, each level gets the cheapest smoother that suits
    /// diffusion. `None` if some part cannot be built. *Collective.*
    pub fn new(world: &World, a: &Matrix<B>, nodes: &Nodes, fill: Option<u8>) -> Option<Self> {
        let size = entry_size(world, a);
        let mut count = nodes.count;
        let mut positions = std::borrow::Cow::from(&nodes.lattice[..a.rows().min(nodes.lattice.len())]);

        // Only the ranks that are multiples of this have nodes.
        let mut stride = 1;
        let mut levels = Vec::<Level<B>>::new();
        let mut shrinking = true;
        loop {
            let (fine, finest) = levels.last().map_or((a, true), |level| (&level.a, false));
            let high_order = finest && nodes.degree > 1;
            let mut regular = Vec::new();
            let (goes_on, ranks) =
                (nodes.on_lattice && shrinking && count > COARSEST_NODES, world.size().div_ceil(stride));
            if goes_on && !finest && ranks > 1 && count < FEWEST_NODES * ranks as u64 {
                stride *= GROUP;
                let (transfer, gathered) = gather(world, fine, &positions, stride);
                positions = gathered.into();
                levels.push(Level::new(world, fine, Box::new(Handover), transfer, &[]));
                continue;
            }
            let transfer = if high_order {
                let (transfer, kept) =
                    Transfer::from_vertices(world, a, &nodes.halo, nodes.degree, &nodes.vertices);
                positions = kept.iter().filter_map(|&i| positions.get(i).copied()).collect();
                transfer
            } else if goes_on {
                let coarser = lattice::coarsen(
                    world,
                    fine,
                    (&fine.halo, fine.width()),
                    &positions,
                    nodes.dim,
                    nodes.is_cut,
                );
                (positions, regular) = (coarser.positions.into(), coarser.regular);
                coarser.transfer
            } else if !nodes.on_lattice && fill.is_none() && shrinking && is_large(world, count) {
                aggregation::coarsen(world, fine, (&fine.halo, fine.width())).0
            } else if finest && fill.is_some() {
                Transfer::new(
                    world,
                    (&a.halo, a.width()),
                    1,
                    (0..a.rows() as u32).collect(),
                    GhostNumbering::new(world, a.rows()),
                )
            } else {
                break;
            };
            // On cut cells, Nitsche's penalty gets stiffer from level to level, and needs more of a smoother.
            let smoother: Box<dyn Smoother<B>> = match fill {
                None if B == 1 && !high_order && !nodes.is_cut => Box::new(Chebyshev::new(
                    world,
                    fine,
                    size,
                    (finest && nodes.on_lattice).then_some((2 << nodes.dim) - 1),
                )),
                _ if finest => Box::new(Incomplete::new(world, fine, fill.unwrap_or(0))?),
                _ => {
                    Box::new(Incomplete::new(world, fine, u8::from(nodes.is_cut && count < nodes.count / 3))?)
                }
            };
            let level = Level::new(world, fine, smoother, transfer, &regular);
            let finer = std::mem::replace(&mut count, world.sum(level.a.rows() as u64));
            shrinking = high_order || 4 * count <= 3 * finer;
            levels.push(level);
        }
        let last = levels.last().map_or(a, |level| &level.a);
        let coarsest = match count {
            ..=DIRECT_NODES => Coarsest::Direct(Direct::new(world, last)?),
            #[cfg(feature = "hypre")]
            _ => Coarsest::Algebraic(BoomerAmg::new(world, last, nodes.dim)?),
            #[cfg(not(feature = "hypre"))]
            _ => return None,
        };
        Some(Self { levels, coarsest })
    }

    /// x ≈ A⁻¹ b, for the matrix that it was built for. *Collective.*
    fn solve(&mut self, world: &World, a: &Matrix<B>, b: &[f64], x: &mut [f64]) {
        cycle(world, &mut self.levels, &mut self.coarsest, a, b, x);
    }
}

/// x ≈ A⁻¹ b. *Collective.*
fn cycle<const B: usize>(
    world: &World,
    levels: &mut [Level<B>],
    coarsest: &mut Coarsest<B>,
    a: &Matrix<B>,
    b: &[f64],
    x: &mut [f64],
) {
    let b = &b[..a.rows() * B];
    match (levels, coarsest) {
        ([], Coarsest::Direct(direct)) => direct.solve(world, b, x),
        #[cfg(feature = "hypre")]
        ([], Coarsest::Algebraic(amg)) => amg.solve(b, x),
        ([level, below @ ..], coarsest) => {
            level.smoother.descend(world, a, b, &level.transfer, &mut level.b);
            cycle(world, below, coarsest, &level.a, &level.b, &mut level.x);
            level.smoother.ascend(world, a, b, &level.transfer, &mut level.x, x);
        }
    }
}

impl<const B: usize> Preconditioner<B> for Multigrid<B> {
    fn apply(&mut self, world: &World, a: &Matrix<B>, r: &[f64], z: &mut [f64], w: &mut [f64]) {
        self.solve(world, a, r, z);
        match self.levels.first_mut() {
            Some(level) => level.smoother.multiply(world, a, z, w),
            None => a.multiply(world, z, w),
        }
    }

    fn precision(&self) -> f64 {
        self.levels.first().map_or(DOUBLE_PRECISION, |level| level.smoother.precision())
    }
}

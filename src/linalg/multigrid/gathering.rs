//! Moving a coarse level onto fewer ranks, once its messages would cost more than its arithmetic.

use super::lattice::Position;
use super::smoother::Smoother;
use super::transfer::Transfer;
use crate::linalg::matrix::Matrix;
use crate::linalg::transport::{GhostNumbering, name};
use crate::parallel::World;

/// A level is gathered if its ranks have fewer nodes than this on average. One rank then takes those of so many.
pub const FEWEST_NODES: u64 = 256;
pub const GROUP: usize = 8;

/// Gives the nodes of `a` to the ranks that are multiples of `stride`. Returns the positions there too. *Collective.*
pub fn gather<const B: usize>(
    world: &World,
    a: &Matrix<B>,
    positions: &[Position],
    stride: usize,
) -> (Transfer, Vec<Position>) {
    let (leader, rows) = (world.rank() / stride * stride, world.gather_all(&[a.rows() as u32]));
    let positions = world.route(vec![(leader, positions.to_vec())]);
    let positions: Vec<Position> = positions.into_iter().flat_map(|(_, positions)| positions).collect();
    let (first, mut numbering) =
        (rows[leader..world.rank()].iter().sum::<u32>(), GhostNumbering::new(world, positions.len()));
    let parents = (first..).take(a.rows()).map(|index| numbering.index(name(leader, index))).collect();
    (Transfer::new(world, (&a.halo, a.width()), 1, parents, numbering), positions)
}

/// In the place of a smoother, between a level and its gathered copy.
pub struct Handover;

impl<const B: usize> Smoother<B> for Handover {
    fn descend(&mut self, world: &World, _: &Matrix<B>, b: &[f64], transfer: &Transfer, coarse: &mut [f64]) {
        transfer.restrict::<f64, B>(world, b, 1.0, coarse);
    }

    fn ascend(
        &mut self,
        world: &World,
        _: &Matrix<B>,
        _: &[f64],
        transfer: &Transfer,
        coarse: &mut [f64],
        x: &mut [f64],
    ) {
        x.fill(0.0);
        transfer.prolong::<f64, B>(world, coarse, 1.0, x);
    }
}

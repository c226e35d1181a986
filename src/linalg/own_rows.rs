//! A system's matrix once each row is with its owner, as the preconditioners take it.

use std::hash::{Hash, Hasher};

use bytemuck::cast_slice;

use super::csr::Rows;
use super::matrix::Matrix;
use super::system::{Nodes, System};
use super::transport::ghost_names;
use crate::parallel::World;

pub struct OwnRows<const B: usize> {
    pub a: Matrix<B>,
    pub nodes: Nodes,
}

impl<const B: usize> OwnRows<B> {
    /// *Collective.*
    pub fn new(world: &World, system: System) -> Self {
        let System { owned, halo, matrix, degree, dim, vertices, lattice, is_cut, .. } = system;
        let share = Rows { start: matrix.row_start, columns: matrix.columns, values: matrix.values };
        let names = ghost_names(world, &halo, owned, share.count() - owned);
        let a = Matrix::assemble(world, share, &halo, &names);
        let mut counts = [owned as u64, lattice.len() as u64];
        world.sum_each(&mut counts);
        let (count, on_lattice) = (counts[0], counts[1] > 0);
        Self { a, nodes: Nodes { count, on_lattice, halo, degree, dim, vertices, lattice, is_cut } }
    }

    pub fn fingerprint(&self) -> u64 {
        let (Self { a, nodes }, mut hasher) = (self, rustc_hash::FxHasher::default());
        for rows in [&a.local, &a.remote] {
            (&rows.start, &rows.columns, cast_slice::<_, u8>(&rows.values)).hash(&mut hasher);
        }
        (&a.border, &a.ghosts, &nodes.vertices, nodes.lattice.as_flattened()).hash(&mut hasher);
        hasher.finish()
    }
}

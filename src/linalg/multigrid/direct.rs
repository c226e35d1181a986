//! A direct solver for a system so small that every rank can solve all of it.

use bytemuck::cast_slice;

use crate::linalg::csr::{Patched, Rows};
use crate::linalg::ilu::{COMPLETE, Ilu};
use crate::linalg::matrix::Matrix;
use crate::linalg::transport::encode;
use crate::parallel::World;

pub struct Direct<const B: usize> {
    factors: Ilu<B>,
    /// Where this rank's unknowns start.
    first: usize,
    solution: Vec<f64>,
}

impl<const B: usize> Direct<B> {
    /// *Collective.*
    pub fn new(world: &World, a: &Matrix<B>) -> Option<Self> {
        let first = world.offset(a.rows() as u64);
        let mut global: Vec<u64> = (first..).take(a.width()).collect();
        a.halo.update(world, &mut global, 1);
        let mut words = Vec::new();
        a.entries().for_each(|(i, j, value)| encode(global[i], global[j], value, &mut words));
        let words = world.gather_all(&words);
        let mut entries: Vec<&[u64]> = words.chunks_exact(2 + B * B).collect();
        entries.sort_by_key(|entry| entry[0]);
        let mut rows = Rows::<B>::default();
        for row in entries.chunk_by(|a, b| a[0] == b[0]) {
            row.iter().for_each(|entry| rows.push(entry[1] as u32, &cast_slice(&entry[2..])[0]));
            rows.end_row();
        }
        let solution = vec![0.0; rows.count() * B];
        Some(Self {
            factors: Ilu::new(&Patched::from(&rows), COMPLETE)?,
            first: first as usize * B,
            solution,
        })
    }

    /// x = A⁻¹ b. `b` covers the owned nodes exactly. *Collective.*
    pub fn solve(&mut self, world: &World, b: &[f64], x: &mut [f64]) {
        self.solution.fill(0.0);
        self.solution[self.first..][..b.len()].copy_from_slice(b);
        world.sum_each(&mut self.solution);
        self.factors.solve(&mut self.solution);
        x[..b.len()].copy_from_slice(&self.solution[self.first..][..b.len()]);
    }
}

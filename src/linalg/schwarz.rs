//! Block-Jacobi: each rank solves with the incomplete factors of its own block of the matrix.
//!
//! The blocks may overlap. A rank then solves on some layers of its neighbours' nodes too, and keeps only its
//! own values: the restricted additive Schwarz method of Cai and Sarkis. Higher degrees and advection couple
//! the ranks too strongly to do without.

use super::csr::Patched;
use super::gmres::Preconditioner;
use super::ilu::Ilu;
use super::matrix::Matrix;
use super::transport::{GhostNumbering, decode, encode, exchange};
use crate::parallel::{Halo, World};

pub struct Schwarz<const B: usize> {
    factors: Ilu<B>,
    /// For the overlap, which follows the owned nodes.
    halo: Halo,
    /// Over the owned nodes and the overlap, or empty if there is none.
    extended: Vec<f64>,
}

/// The overlap that suits a level of fill.
pub fn layers(fill: u8) -> usize {
    usize::from(fill).min(6)
}

/// The square block of the owned nodes and `layers` of their neighbours, and its halo. *Collective.*
fn overlapping_block<'a, const B: usize>(
    world: &World,
    a: &'a Matrix<B>,
    layers: usize,
) -> (Patched<'a, B>, Halo) {
    let mut numbering = GhostNumbering::new(world, a.rows());
    a.ghosts.iter().for_each(|&name| _ = numbering.index(name));
    let mut block = Patched::from(&*a.local);
    for i in a.border.iter().map(|&i| i as usize) {
        block.patch(i, a.row(i).map(|(j, value)| (j as u32, value)));
    }
    let mut halo = a.halo.clone();
    for layer in 1..=layers {
        let (known, wanted) = (block.count(), numbering.len());
        let pack = |i: u32, words: &mut Vec<u64>| {
            for (j, value) in a.row(i as usize) {
                encode(numbering.name(i), numbering.name(j as u32), value, words);
            }
        };
        let newest = if layer == 1 { a.halo.clone() } else { numbering.halo_from(world, known) };
        let words = exchange(world, newest.shared(), newest.ghosts(), pack);
        let mut entries = decode::<B>(&words, &mut numbering);
        entries.sort_by_key(|entry| (entry.0, entry.1));
        for row in entries.chunk_by(|a, b| a.0 == b.0) {
            let inside = row.iter().filter(|entry| layer < layers || (entry.1 as usize) < wanted);
            block.patch(block.count(), inside.map(|(_, j, value)| (*j, value)));
        }
        if layer + 1 == layers {
            halo = numbering.halo(world);
        }
    }
    (block, halo)
}

impl<const B: usize> Schwarz<B> {
    /// ILU(`fill`) with `layers` of overlap. `None` if the factors are too large on some rank. *Collective.*
    pub fn new(world: &World, a: &Matrix<B>, fill: u8, layers: usize) -> Option<Self> {
        let (factors, halo, nodes) = if layers == 0 || world.size() == 1 {
            (Ilu::new(&Patched::from(&*a.local), fill), Halo::default(), 0)
        } else {
            let (block, halo) = overlapping_block(world, a, layers);
            (Ilu::new(&block, fill), halo, block.count())
        };
        if world.any(factors.is_none()) {
            return None;
        }
        Some(Self { factors: factors?, halo, extended: vec![0.0; nodes * B] })
    }

    /// Replaces b, on the owned nodes exactly, by an approximation of A⁻¹ b. *Collective.*
    pub fn solve(&mut self, world: &World, b: &mut [f64]) {
        if self.extended.is_empty() {
            return self.factors.solve(b);
        }
        self.extended[..b.len()].copy_from_slice(b);
        self.halo.update(world, &mut self.extended, B);
        self.factors.solve(&mut self.extended);
        b.copy_from_slice(&self.extended[..b.len()]);
    }
}

impl<const B: usize> Preconditioner<B> for Schwarz<B> {
    fn apply(&mut self, world: &World, a: &Matrix<B>, r: &[f64], z: &mut [f64], w: &mut [f64]) {
        z[..r.len()].copy_from_slice(r);
        self.solve(world, &mut z[..r.len()]);
        a.multiply(world, z, w);
    }
}

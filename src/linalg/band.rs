//! Incomplete factors of the band of a [`StencilMatrix`] and of one layer of nodes beside it; or of all of it, if it is swept.

use std::borrow::Cow;
use std::rc::{Rc, Weak};

use super::csr::Rows;
use super::matrix::Matrix;
use super::schwarz::Schwarz;
use super::stencil::Stencil;
use super::stencil_matrix::StencilMatrix;
use super::system::Sparse;
use super::transport::ghost_names;
use crate::mesh::{NONE, listed};
use crate::parallel::{Halo, World};

type Solve = Box<dyn FnMut(&World, &mut [f64])>;

pub struct BandFactors {
    solve: Solve,
    /// Those of its nodes that are owned, and a vector on them.
    nodes: Vec<u32>,
    values: Vec<f64>,
    /// What they were made from.
    stencil: Weak<Stencil>,
    fingerprint: u64,
}

fn factorise<const B: usize>(
    world: &World,
    share: Sparse,
    (halo, owned): (&Halo, usize),
    fill: u8,
) -> Option<Solve> {
    let share = Rows::<B> { start: share.row_start, columns: share.columns, values: share.values };
    let names = ghost_names(world, halo, owned, share.count() - owned);
    let mut factors = Schwarz::new(world, &Matrix::assemble(world, share, halo, &names), fill, 1)?;
    Some(Box::new(move |world, b| factors.solve(world, b)))
}

impl BandFactors {
    /// With a level of `fill`. *Collective.*
    pub fn new(world: &World, a: &StencilMatrix, fill: u8) -> Option<Self> {
        let Stencil { graph, near_band, block, is_swept, .. } = &*a.stencil;
        let numbers = &if *is_swept { (0..near_band.len() as u32).collect() } else { Cow::from(near_band) };
        let nodes = listed(numbers[..graph.owned].iter().map(|&number| number != NONE));
        let halo = graph.halo.select(|node| Some(numbers[node as usize]).filter(|&number| number != NONE));
        let factorise = [factorise::<1>, factorise::<2>, factorise::<3>][block - 1];
        Some(Self {
            solve: factorise(world, a.entries(numbers), (&halo, nodes.len()), fill)?,
            values: vec![0.0; nodes.len() * block],
            stencil: Rc::downgrade(&a.stencil),
            fingerprint: a.fingerprint(Some(&nodes)),
            nodes,
        })
    }

    /// Whether factorising `a` would give the same bits. *Collective.*
    pub fn are_of(&self, world: &World, a: &StencilMatrix) -> bool {
        !world.any(
            self.stencil.as_ptr() != Rc::as_ptr(&a.stencil)
                || self.fingerprint != a.fingerprint(Some(&self.nodes)),
        )
    }

    /// Solves for the right-hand side `r`, which is in planes. *Collective.*
    pub fn solve(&mut self, world: &World, stencil: &Stencil, r: &[f64]) {
        for (g, r) in r.chunks(r.len() / stencil.block).enumerate() {
            let values = self.values.chunks_exact_mut(stencil.block);
            values.zip(&self.nodes).for_each(|(values, &node)| values[g] = r[node as usize]);
        }
        (self.solve)(world, &mut self.values);
    }

    /// Writes that solution to the band of `z`, or to all of it if that is swept.
    pub fn write(&self, stencil: &Stencil, z: &mut [f64]) {
        for (g, z) in z.chunks_mut(z.len() / stencil.block).enumerate() {
            if stencil.is_swept {
                z.iter_mut()
                    .zip(self.values.chunks_exact(stencil.block))
                    .for_each(|(z, values)| *z = values[g]);
                continue;
            }
            for &row in stencil.owned_band_rows() {
                z[row as usize] = self.values[stencil.near_band[row as usize] as usize * stencil.block + g];
            }
        }
    }
}

//! The default scheme, tuned: k = 1, ℓ = 2 and q = 0 on a box, with constant C and g, no reaction, and no velocity
//! that outweighs conduction across a cell.
//!
//! It gives the same system as the general terms, several times faster, for three reasons:
//! - A box has only d! shapes of cell, so their geometry is tabulated once, and integrals are in closed form.
//! - A cell's pairs of vertices are its P2 nodes. So all entries but those of the outer faces are summed by P2
//!   node, or by direction across a ghost face, with no search. The matrix is listed from those sums at the end.
//! - φ₀, φₘ, φ₁ and f lie side by side at each node, and come in one load.

pub mod box_nodes;
mod boxes;
mod cells;
mod coefficients;
mod faces;
mod moments;
mod nodes;
mod slopes;
mod sums;
mod varying;

use std::cell::OnceCell;

use coefficients::{Coefficients, Samples};
use sums::{Sums, find_links};

use super::slab::Slab;
use crate::case::Case;
use crate::element::{Point, diameter};
use crate::error::Result;
use crate::mesh::Size;
use crate::scheme::assembler::Assembler;

pub struct Tuned {
    coefficients: Coefficients,
    cells: cells::Tensors,
    faces: faces::Tensors,
}

impl Tuned {
    /// The tables for a box with cells of these `shapes`, if they serve this case.
    pub fn new(case: &Case, size: Size, shapes: &[Vec<Point>]) -> Option<Self> {
        let (method, problem) = (&case.method, &case.problem);
        let is_plain = !case.time.steady && !method.is_swept && problem.reaction.is_zero();
        case.boundary.expr.as_constant().filter(|_| is_plain)?;
        let coefficients = Coefficients::new(problem, size, diameter(&shapes[0]))?;
        match (case.dim, method.degree, method.level_set_degree, case.time.degree) {
            (2, 1, 2, 0) => Some(Self::tabulate::<2>(case, shapes, coefficients)),
            (3, 1, 2, 0) => Some(Self::tabulate::<3>(case, shapes, coefficients)),
            _ => None,
        }
    }

    fn tabulate<const D: usize>(case: &Case, shapes: &[Vec<Point>], coefficients: Coefficients) -> Self {
        Self {
            cells: cells::Tensors::new::<D>(case, shapes, &coefficients),
            faces: faces::Tensors::new::<D>(case, shapes, &coefficients),
            coefficients,
        }
    }

    /// Every term but those on walls. In a quench, that of u⁰ over the band is left out too. `links`
    /// keeps a table for as long as the spaces last. An error is this rank's alone.
    pub fn assemble(&self, slab: &Slab, links: &OnceCell<Vec<u32>>) -> Result<Assembler> {
        let mut sums = Sums::new(slab, self.coefficients.is_carried());
        let samples = &mut Samples::new(&self.coefficients, slab);
        let (mut ghost_faces, mut outer_faces) = (&slab.sets.ghost_faces[..], &slab.sets.outer_faces[..]);
        for cells in slab.sets.runs() {
            // Faces are listed by their cells, which ascend.
            let (last, mut faces) = (cells[cells.len() - 1], (ghost_faces, outer_faces));
            (faces.0, ghost_faces) = faces.0.split_at(faces.0.partition_point(|[near, _]| near.cell <= last));
            (faces.1, outer_faces) = faces.1.split_at(faces.1.partition_point(|face| face.cell <= last));
            if slab.spaces.mesh.dim == 2 {
                boxes::add::<3, 6, 4, 9>(&self.cells, slab, cells, samples, &mut sums);
                self.faces.add::<3, 6>(slab, faces, samples, &mut sums);
            } else {
                boxes::add::<4, 10, 8, 27>(&self.cells, slab, cells, samples, &mut sums);
                self.faces.add::<4, 10>(slab, faces, samples, &mut sums);
            }
        }
        samples.outcome.clone()?;
        Ok(sums.into_assembler(slab, links.get_or_init(|| find_links(slab.spaces))))
    }
}

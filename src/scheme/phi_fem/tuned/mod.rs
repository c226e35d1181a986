//! The default scheme, tuned: k = 1 and ℓ = 2 on a box, with constant C and g, no reaction, and no velocity
//! that outweighs conduction across a cell.
//!
//! It gives the same system as the general terms, several times faster, for three reasons:
//! - A box has only d! shapes of cell, so their geometry is tabulated once, and integrals are in closed form.
//! - A cell's pairs of vertices are its P2 nodes. So all entries but those of the outer faces are summed by P2
//!   node, or by direction across a ghost face, with no search. The matrix is listed from those sums at the end.
//! - φ₀, φₘ, φ₁ and f lie side by side at each node, and come in one load.
//!
//! At q > 0 [the cells](gauss_points) take the same closed forms at each Gauss point, and are added block by block.

pub mod box_nodes;
mod boxes;
mod cells;
mod coefficients;
mod faces;
mod gauss_points;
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
use crate::element::{GaussPoint, Point, TimeBasis, diameter};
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
        match (case.dim, method.degree, method.level_set_degree) {
            (2, 1, 2) => Some(Self::tabulate::<2>(case, shapes, coefficients)),
            (3, 1, 2) => Some(Self::tabulate::<3>(case, shapes, coefficients)),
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

    /// Whether it has the terms on the cells of the band.
    pub fn takes_band(&self, time: &TimeBasis) -> bool {
        time.block() == 1 || self.coefficients.strength().is_some()
    }

    /// Every term that it has, but those on walls. In a quench, that of u⁰ over the band is left out too. `links`
    /// keeps a table for as long as the spaces last. An error is this rank's alone.
    pub fn assemble(&self, slab: &Slab, time: &TimeBasis, links: &OnceCell<Vec<u32>>) -> Result<Assembler> {
        let (samples, links) =
            (&mut Samples::new(&self.coefficients, slab), links.get_or_init(|| find_links(slab.spaces)));
        let mut at = |gauss: &GaussPoint| {
            samples.move_to(gauss);
            self.sum(slab, time.block() == 1, samples).into_assembler(slab, links)
        };
        let assembler = match &time.gauss[..] {
            [only] => at(only),
            several => {
                let mut assembler = Assembler::of_diagonals(several.len(), several.iter().map(at));
                let add = [gauss_points::add::<3, 6>, gauss_points::add::<4, 10>][slab.spaces.mesh.dim - 2];
                add((&self.cells, time), slab, self.takes_band(time), samples, &mut assembler);
                assembler
            }
        };
        samples.outcome.clone().map(|()| assembler)
    }

    /// The terms on faces at the Gauss point of the `samples`, and those of q = 0 on cells if it `has_cells`.
    fn sum(&self, slab: &Slab, has_cells: bool, samples: &mut Samples) -> Sums {
        let mut sums = Sums::new(slab, has_cells && self.coefficients.is_carried());
        let (mut ghost_faces, mut outer_faces) = (&slab.sets.ghost_faces[..], &slab.sets.outer_faces[..]);
        for cells in slab.sets.runs() {
            // Faces are listed by their cells, which ascend.
            let (last, mut faces) = (cells[cells.len() - 1], (ghost_faces, outer_faces));
            (faces.0, ghost_faces) = faces.0.split_at(faces.0.partition_point(|[near, _]| near.cell <= last));
            (faces.1, outer_faces) = faces.1.split_at(faces.1.partition_point(|face| face.cell <= last));
            let is_flat = slab.spaces.mesh.dim == 2;
            if has_cells {
                let add = if is_flat { boxes::add::<3, 6, 4, 9> } else { boxes::add::<4, 10, 8, 27> };
                add(&self.cells, slab, cells, samples, &mut sums);
            }
            let add = if is_flat { faces::Tensors::add::<3, 6> } else { faces::Tensors::add::<4, 10> };
            add(&self.faces, slab, faces, samples, &mut sums);
        }
        sums
    }
}

//! The default scheme, tuned: k = 1, ℓ = 2 and q = 0 on a box, with constant C and g, no reaction, and no velocity
//! that outweighs conduction across a cell.
//!
//! It gives the same system as the general terms, several times faster, for three reasons:
//! - A box has only d! shapes of cell, so their geometry is tabulated once, and integrals are in closed form.
//! - A cell's pairs of vertices are its P2 nodes. So all entries but those of the outer faces are summed by P2
//!   node, with no search, and copied into the matrix at the end.
//! - φ₀, φₘ, φ₁ and f lie side by side at each node, and come in one load.

mod cells;
mod coefficients;
mod faces;
mod moments;
mod nodes;
mod slopes;
mod varying;

use std::cell::OnceCell;

use coefficients::{Coefficients, Samples};
use nodes::Sums;

use super::slab::Slab;
use crate::case::Case;
use crate::element::{Point, diameter};
use crate::error::Result;
use crate::mesh::{NONE, Size};
use crate::scheme::assembler::Assembler;
use crate::scheme::spaces::FunctionSpaces;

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

    /// Adds every term but those on walls. In a quench, that of u⁰ over the band is left out too. `links`
    /// keeps a table for as long as the spaces last. An error is this rank's alone.
    pub fn add(&self, slab: &Slab, links: &OnceCell<Vec<u32>>, assembler: &mut Assembler) -> Result<()> {
        let (spaces, of_node) = (slab.spaces, &slab.dofs.of_node);
        let (pairs, is_carried) = (spaces.geometry.len(), self.coefficients.is_carried());
        let skew = vec![0.0; if is_carried { pairs } else { 0 }];
        let mut sums = Sums { entries: vec![0.0; pairs], skew, rhs: vec![0.0; of_node.len()] };
        let samples = &mut Samples::new(&self.coefficients, slab);
        let (mut ghost_faces, mut outer_faces) = (&slab.sets.ghost_faces[..], &slab.sets.outer_faces[..]);
        for cells in slab.sets.runs() {
            // Faces are listed by their cells, which ascend.
            let (last, mut faces) = (cells[cells.len() - 1], (ghost_faces, outer_faces));
            (faces.0, ghost_faces) = faces.0.split_at(faces.0.partition_point(|[near, _]| near.cell <= last));
            (faces.1, outer_faces) = faces.1.split_at(faces.1.partition_point(|face| face.cell <= last));
            if spaces.mesh.dim == 2 {
                self.cells.add::<3, 6>(slab, cells, samples, &mut sums);
                self.faces.add::<3, 6>(slab, faces, samples, &mut sums, assembler);
            } else {
                self.cells.add::<4, 10>(slab, cells, samples, &mut sums);
                self.faces.add::<4, 10>(slab, faces, samples, &mut sums, assembler);
            }
        }
        let (graph, links) = (spaces.graph(), links.get_or_init(|| find_links(spaces)));
        for (&node, row) in slab.dofs.nodes.iter().zip(0..) {
            let range = graph.starts[node as usize] as usize..graph.starts[node as usize + 1] as usize;
            let (columns, values, rhs) = assembler.row(row);
            *rhs += sums.rhs[node as usize];
            // Both lists ascend. The row lacks the inactive nodes, and has others from the ghost faces.
            let mut at = 0;
            for (&other, &link) in graph.entries[range.clone()].iter().zip(&links[range]) {
                let column = of_node[other as usize];
                if column != NONE {
                    while columns[at] != column {
                        at += 1;
                    }
                    values[at] += sums.entries[link as usize];
                    if is_carried {
                        let [own, other] = [node, other].map(|node| spaces.unknowns.keys[node as usize][0]);
                        values[at] += sums.skew[link as usize] * if own > other { 1.0 } else { -1.0 };
                    }
                    at += 1;
                }
            }
        }
        samples.outcome.clone()
    }
}

/// For each entry of the vertices' graph, the P2 node between its two vertices.
fn find_links(spaces: &FunctionSpaces) -> Vec<u32> {
    let (vertices, quadratic, graph) = (&spaces.unknowns, &spaces.geometry, spaces.graph());
    let mut links = vec![NONE; graph.entries.len()];
    let ends: Vec<_> = (0..quadratic.basis.len()).map(|j| quadratic.basis.vertices(j)).collect();
    for (&[cell, j], node) in quadratic.holders.iter().zip(0..) {
        let [a, b] = [0, 1].map(|end| vertices.space.nodes(cell)[ends[j as usize][end]]);
        for (row, column) in [(a as usize, b), (b as usize, a)] {
            links[graph.starts[row] as usize
                + graph.row(row).iter().filter(|&&other| other < column).count()] = node;
        }
    }
    links
}

//! φ-FEM's solution as one connected mesh.
//!
//! Each active cell is split into equal pieces. For the domain itself, a piece that the boundary crosses
//! is clipped at the roots of φ along its edges.

use rustc_hash::FxHashMap;

use super::simplices::{Sample, Simplices};
use super::snapshot::Snapshot;
use crate::analysis::{CellSolution, PhiSolution};
use crate::element::{Bary, Point, combine};
use crate::geometry::{Piece, REFERENCE, clip, subdivide};

/// A root within this share of an edge from one of its ends is taken to be that end.
const SNAP: f64 = 1e-9;

/// The domain, or the `whole` active cells, with each edge of a cell split into `parts`.
pub fn mesh(snapshot: &Snapshot, solution: &PhiSolution, parts: u8, whole: bool) -> (Vec<Sample>, Simplices) {
    let (mesh, dim) = (&solution.spaces.mesh, snapshot.case.dim);
    let (mut mesher, pieces) = (Mesher { dim, parts, ..Mesher::default() }, subdivide(dim, parts.into()));
    for &index in &solution.sets.active {
        let (vertices, corners) = (mesh.cells[index as usize], mesh.corners(index as usize));
        let cell = Cell { index, vertices, corners, solution: solution.on_cell(index) };
        pieces.iter().for_each(|piece| mesher.add_piece(&cell, piece, whole));
    }
    snapshot.complete(&mut mesher.samples);
    mesher.simplices.finish(dim, &mesher.samples)
}

struct Cell<'a> {
    index: u32,
    vertices: [u32; 4],
    corners: [Point; 4],
    solution: CellSolution<'a>,
}

/// A sample's number, and where it lies in the cell at hand.
type Corner = (usize, Bary);

#[derive(Default)]
struct Mesher {
    dim: usize,
    parts: u8,
    samples: Vec<Sample>,
    /// The corners of pieces, by the mesh's vertices that they lie between and the weight of each.
    corners: FxHashMap<([u32; 4], [u8; 4]), usize>,
    /// The roots of φ, by the inner and the outer end of their edge.
    roots: FxHashMap<[usize; 2], usize>,
    simplices: Simplices,
}

impl Cell<'_> {
    /// Appends the sample at `at`, and returns its number.
    fn sample(&self, at: &Bary, samples: &mut Vec<Sample>) -> usize {
        let (phi, u) = (self.solution.phi_at(at), self.solution.u_at(at));
        samples.push(Sample {
            point: combine(at, &self.corners),
            cell: self.index,
            phi,
            u,
            ..Sample::default()
        });
        samples.len() - 1
    }
}

impl Mesher {
    fn add_piece(&mut self, cell: &Cell, piece: &Piece, whole: bool) {
        let dim = self.dim;
        let mut corners = [0, 1, 2, dim].map(|i| (self.corner(cell, &piece[i]), piece[i]));
        let is_inside = |corner: &Corner| self.samples[corner.0].phi < 0.0;
        if whole || corners.iter().all(is_inside) {
            return self.simplices.push(dim, corners.map(|(sample, _)| sample), (cell.index, 0));
        }
        // Pieces that list their corners in one order triangulate a shared face alike.
        corners[..=dim].sort_unstable_by_key(|(sample, _)| *sample);
        let signs = corners.map(|corner| if is_inside(&corner) { -1.0 } else { 1.0 });
        // Each corner of a part of the reference cell is then a vertex, or the middle of an edge.
        let add_part = |part: &Piece| {
            let samples = part.map(|at| {
                let end =
                    |sign: f64| (0..=dim).find(|&i| at[i] > 0.0 && signs[i] == sign).map(|i| corners[i]);
                let inner = end(-1.0).expect("every corner of a part has an inner end");
                end(1.0).map_or(inner.0, |outer| self.root(cell, inner, outer))
            });
            self.simplices.push(dim, samples, (cell.index, 0));
        };
        clip(dim, &REFERENCE, &signs, add_part, |_| ());
    }

    fn corner(&mut self, cell: &Cell, at: &Bary) -> usize {
        let (mut vertices, mut weights) = ([0; 4], [0; 4]);
        for (place, i) in (0..=self.dim).filter(|&i| at[i] > 0.0).enumerate() {
            (vertices[place], weights[place]) =
                (cell.vertices[i], (at[i] * f64::from(self.parts) + 0.5) as u8);
        }
        *self.corners.entry((vertices, weights)).or_insert_with(|| cell.sample(at, &mut self.samples))
    }

    fn root(&mut self, cell: &Cell, inner: Corner, outer: Corner) -> usize {
        *self.roots.entry([inner.0, outer.0]).or_insert_with(|| {
            let along = |s: f64| combine(&[1.0 - s, s, 0.0, 0.0], &[inner.1, outer.1]);
            let ends = [inner.0, outer.0].map(|end| self.samples[end].phi);
            match find_root(|s| cell.solution.phi_at(&along(s)), ends) {
                s if s < SNAP => inner.0,
                s if s > 1.0 - SNAP => outer.0,
                s => cell.sample(&along(s), &mut self.samples),
            }
        })
    }
}

/// A root in [0, 1] of `f`, which is negative at 0 and not at 1, by the Illinois form of regula falsi.
fn find_root(f: impl Fn(f64) -> f64, mut values: [f64; 2]) -> f64 {
    let (tolerance, mut ends, mut last_moved, mut s) = (1e-14 * (values[1] - values[0]), [0.0, 1.0], 2, 0.0);
    for _ in 0..60 {
        s = (ends[0] * values[1] - ends[1] * values[0]) / (values[1] - values[0]);
        let value = f(s);
        if value.abs() <= tolerance {
            break;
        }
        let side = usize::from(value >= 0.0);
        if std::mem::replace(&mut last_moved, side) == side {
            values[1 - side] /= 2.0;
        }
        (ends[side], values[side]) = (s, value);
    }
    s
}

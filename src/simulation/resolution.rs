//! What a marked slab shows about the mesh and the step, in the words that a run and a check both use.

use crate::analysis::{PhiSolution, Solution};
use crate::case::{Case, MeshSource};
use crate::element::Point;
use crate::error::{describe, rounded};
use crate::wide::{coming, prefetch};

/// The boundary should cross no more cells than this in a slab.
pub const MOST_CELLS_CROSSED: f64 = 2.0;

/// Counts of cells at a slab's end.
#[derive(Clone, Copy, Default)]
pub struct CutCellCounts {
    /// Those that the boundary cuts, and those of them where it has moved too far.
    pub cut: usize,
    pub fast: usize,
    pub inside: usize,
}

impl CutCellCounts {
    /// Of the own cells. Only φ-FEM needs whole cells inside, and a boundary that is slow at every place.
    pub fn of(solution: &Solution) -> Self {
        let Solution::PhiFem(PhiSolution { sets, fields, spaces, .. }) = solution else {
            return Self::default();
        };
        let (dim, phi_start, phi_end) = (spaces.mesh.dim, fields.phi(0), fields.phi(fields.levels - 1));
        let mut counts = Self { cut: 0, fast: 0, inside: sets.active.len() - sets.band.len() };
        for (i, &cell) in sets.band.iter().enumerate() {
            if let Some([soon, later]) = coming(&sets.band, i) {
                prefetch(spaces.geometry.nodes(later), 0);
                spaces.geometry.nodes(soon)[..=dim].iter().for_each(|&node| phi_end.prefetch(node));
            }
            counts.inside += usize::from(sets.cells[cell as usize].ends_inside());
            if sets.cells[cell as usize].ends_cut() {
                // φ changes by `high - low` across the cell, and in the slab by `change` at all its vertices together.
                let (mut low, mut high, mut change) = (f64::INFINITY, f64::NEG_INFINITY, 0.0f64);
                for &node in &spaces.geometry.nodes(cell)[..=dim] {
                    let end = phi_end.at(node);
                    (low, high, change) = (low.min(end), high.max(end), change + end - phi_start.at(node));
                }
                counts.cut += 1;
                counts.fast +=
                    usize::from(change.abs() > MOST_CELLS_CROSSED * (dim + 1) as f64 * (high - low));
            }
        }
        counts
    }

    /// A few fast cells are to be expected wherever pieces merge or vanish.
    pub fn is_too_fast(self) -> bool {
        10 * self.fast > self.cut
    }

    /// The warning for a domain that is nearly all boundary at time `t`, or of which a survey has found an
    /// `unseen` feature.
    pub fn unresolved(self, case: &Case, t: f64, unseen: Option<(Point, f64)>) -> Option<String> {
        let Self { cut, inside, .. } = self;
        let (t, evidence) = match unseen {
            Some((point, t)) => (
                t,
                format!(
                    "near x = {} it has a part or a gap that lies between the vertices",
                    describe(case.dim, point)
                ),
            ),
            None if 10 * inside < cut => {
                (t, format!("the boundary cuts {cut} cells, and only {inside} lie wholly inside"))
            }
            None => return None,
        };
        let remedy = match case.mesh {
            MeshSource::Box { cells, .. } => {
                format!(", such as mesh.cells = {:?}", &cells.map(|n| 2 * n)[..case.dim])
            }
            MeshSource::File => String::new(),
        };
        let t = rounded(t);
        Some(format!("the mesh does not resolve the domain at t = {t}: {evidence}. Use a finer mesh{remedy}"))
    }
}

/// The message for a domain that reaches the mesh's boundary where no condition is given.
pub fn open_wall(case: &Case, point: Point, t: f64, wall: Option<&str>) -> String {
    let t = rounded(t);
    let enlarge = if case.level_set.is_some() { "Enlarge the mesh, or give" } else { "Give" };
    format!(
        "the domain reaches the edge of the mesh near x = {} by t = {t}. {enlarge} a condition there in [walls.{}] or [walls.all]",
        describe(case.dim, point),
        wall.unwrap_or("NAME")
    )
}

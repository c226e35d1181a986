//! What an integral over the domain asks for, and φ-FEM's nodal values of that on a batch of cells.

use super::phi_solution::PhiSolution;
use crate::element::{Jet, Lanes, gather_records};
use crate::scheme::{Batch, Points};

/// What an integrand needs beside u.
#[derive(Clone, Copy, Default)]
pub struct Wanted<'a> {
    pub places: bool,
    pub gradient: bool,
    /// Of φ-FEM alone: f at this level; what flows through the boundary; and the weight of each level in
    /// ∂ₜφ, for the boundary's speed.
    pub source: Option<usize>,
    pub flows: bool,
    pub rates: Option<&'a [f64]>,
    /// Whether φ-FEM may leave out u, except on the boundary.
    pub spares_u: bool,
}

impl Wanted<'_> {
    /// Whether anything is integrated off the boundary.
    pub fn needs_inside(self) -> bool {
        !self.spares_u || self.source.is_some()
    }
}

#[derive(Default)]
pub struct Work {
    /// The nodal values of φ, w, g, f and ∂ₜφ; and the jets of the first three at the points of a rule.
    pub nodal: [Vec<Lanes>; 5],
    pub jets: [Jet; 3],
    records: [[Lanes; 10]; 4],
    /// Points by their barycentric coordinates.
    pub places: Vec<[Lanes; 4]>,
    pub points: Points,
}

impl Work {
    pub fn gather(&mut self, solution: &PhiSolution, cells: &Batch, wanted: Wanted) {
        let (spaces, [phi, w, lift, source, _]) = (solution.spaces, &mut self.nodal);
        cells.gather(&spaces.unknowns.space, solution.w.into(), w);
        solution.lift().inspect(|&field| cells.gather(&spaces.geometry, field, lift));
        // φ and f come in one load where they lie side by side.
        match spaces.geometry.basis.len() {
            n @ (6 | 10) if wanted.source.is_some() && solution.fields.has_quadruples() => {
                let records = solution.fields.quadruples();
                match n {
                    6 => gather_records(records, &cells.nodes::<6>(&spaces.geometry), &mut self.records),
                    _ => gather_records(records, &cells.nodes::<10>(&spaces.geometry), &mut self.records),
                }
                phi[..n].copy_from_slice(&self.records[solution.level][..n]);
                source[..n].copy_from_slice(&self.records[3][..n]);
            }
            _ => {
                cells.gather(&spaces.geometry, solution.phi(), phi);
                wanted
                    .source
                    .inspect(|&level| cells.gather(&spaces.data, solution.fields.source(level), source));
            }
        }
    }
}

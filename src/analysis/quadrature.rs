//! Integrating a solution over the domain.
//!
//! The cut formulation has its own pieces. For φ-FEM, a cell that the boundary crosses is [clipped](super::clipping).

use multiversion::multiversion;

use super::clipping::Clipping;
use super::inner_boxes::InnerBoxes;
use super::integrand::{Wanted, Work};
use super::phi_solution::PhiSolution;
use super::solution::{CutSolution, Solution};
use crate::case::Case;
use crate::element::{Derivatives, Lanes, MAX_NODES, Rule};
use crate::error::Result;
use crate::geometry::CutRule;
use crate::scheme::phi_fem::{Tabulations, ansatz};
use crate::scheme::{Value, Visit, batches};

pub struct DomainRule {
    dim: usize,
    cut: CutRule,
    whole: Tabulations,
    band: BandRule,
}

enum BandRule {
    Clipped(Clipping),
    /// A fine rule on the whole cell, whose points count where φ < 0.
    Masked(Tabulations),
}

impl DomainRule {
    /// For integrands like u itself.
    pub fn new(case: &Case) -> Self {
        let (dim, k) = (case.dim, case.method.degree);
        Self {
            dim,
            cut: CutRule::new(dim, 2 * k + usize::from(case.axisymmetric), k.max(2)),
            whole: Tabulations::new(case, Rule::new(dim, 2 * k)),
            band: BandRule::Clipped(Clipping::new(case)),
        }
    }

    /// For the square of an error. That needs a high degree and positive weights more than a sharp
    /// boundary, and the exact solution need not exist at any point outside.
    pub fn for_errors(case: &Case) -> Self {
        let (dim, k) = (case.dim, case.method.degree);
        let [whole, band] = [2 * k + 3, if dim == 2 { 2 * k + 12 } else { (2 * k + 6).min(10) }]
            .map(|degree| Tabulations::new(case, Rule::new(dim, degree)));
        Self { dim, cut: CutRule::new(dim, 2 * k + 3, k.max(2)), whole, band: BandRule::Masked(band) }
    }

    /// Visits this rank's share of the domain.
    pub fn integrate(&self, solution: &Solution, wanted: Wanted, visit: Visit) -> Result<()> {
        match solution {
            Solution::PhiFem(solution) if self.dim == 2 => self.integrate_in::<2>(solution, wanted, visit),
            Solution::PhiFem(solution) => self.integrate_in::<3>(solution, wanted, visit),
            Solution::Cut(CutSolution { spaces, space, u, level, .. }) => {
                space.integrate(spaces, *level, &self.cut, u, wanted.gradient, visit)
            }
        }
    }

    fn integrate_in<const D: usize>(
        &self,
        solution: &PhiSolution,
        wanted: Wanted,
        visit: Visit,
    ) -> Result<()> {
        let (sets, mut work) = (solution.sets, Work::default());
        work.nodal.iter_mut().for_each(|nodal| nodal.resize(MAX_NODES, Lanes::ZERO));
        let needs_inside = wanted.needs_inside();
        let (mut whole, mut band) = (Vec::new(), Vec::new());
        let boxes = InnerBoxes::new(&self.whole, solution, wanted);
        for cells in sets.runs() {
            let sort = |cell: u32| {
                if sets.cells[cell as usize].is_band() { &mut band } else { &mut whole }.push(cell)
            };
            match (&boxes, D) {
                (None, _) => solution.fields.sweep(solution.spaces, cells).for_each(sort),
                (Some(boxes), 2) => {
                    boxes.visit::<3, 6, 4, 9>(solution, cells, sort, &mut work.points, visit)?
                }
                (Some(boxes), _) => {
                    boxes.visit::<4, 10, 8, 27>(solution, cells, sort, &mut work.points, visit)?
                }
            }
            match &self.band {
                BandRule::Masked(tables) => {
                    visit_cells::<D>(tables, true, solution, &band, wanted, &mut work, visit)?
                }
                BandRule::Clipped(clipping) => {
                    clipping.visit::<D>(solution, &band, wanted, &mut whole, &mut work, visit)?
                }
            }
            if needs_inside {
                visit_cells::<D>(&self.whole, false, solution, &whole, wanted, &mut work, visit)?;
            }
            [&mut whole, &mut band].into_iter().for_each(Vec::clear);
        }
        Ok(())
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn visit_cells<const D: usize>(
    tables: &Tabulations,
    masked: bool,
    solution: &PhiSolution,
    cells: &[u32],
    wanted: Wanted,
    work: &mut Work,
    visit: Visit,
) -> Result<()> {
    let (mesh, count, constant) = (&solution.spaces.mesh, tables.rule.len(), solution.fields.constant_lift);
    let derivatives = if wanted.gradient { Derivatives::First } else { Derivatives::None };
    work.points.boundary.clear();
    work.points.weights.resize(count, Lanes::ZERO);
    work.points.u.resize(count, Lanes::ZERO);
    work.points.gradient.resize(D * count, Lanes::ZERO);
    for batch in batches(cells) {
        work.gather(solution, &batch, wanted);
        let Work { nodal, jets: [phi, w, lift], points, .. } = work;
        tables.geometry.evaluate(&nodal[0], derivatives, phi);
        tables.basis.evaluate(&nodal[1], derivatives, w);
        if constant.is_none() {
            tables.geometry.evaluate(&nodal[2], derivatives, lift);
        }
        if wanted.source.is_some() {
            tables.data.evaluate(&nodal[3], Derivatives::None, &mut points.source);
        }
        let volumes = batch.volumes(mesh);
        for p in 0..count {
            let weight = volumes * tables.rule.weights[p];
            points.weights[p] = if masked { phi[p].if_negative(weight) } else { weight };
            points.u[p] = ansatz::temperature(phi[p], w[p], constant.map_or_else(|| lift[p], Lanes::from));
        }
        if wanted.places || wanted.gradient {
            let geometry = batch.geometry::<D>(mesh);
            geometry.place(&tables.rule.points, &mut points.places);
            for p in 0..if wanted.gradient { count } else { 0 } {
                let phi = Value { value: phi[p], gradient: tables.geometry.gradient(phi, p, &geometry) };
                let w = Value { value: w[p], gradient: tables.basis.gradient(w, p, &geometry) };
                let lift = match constant {
                    Some(constant) => Value::constant(constant),
                    None => Value { value: lift[p], gradient: tables.geometry.gradient(lift, p, &geometry) },
                };
                let u = ansatz::solution(&phi, &w, &lift);
                (0..D).for_each(|c| points.gradient[c * count + p] = u.gradient[c]);
            }
        }
        visit(points)?;
    }
    Ok(())
}

//! The heat that φ-FEM's solution takes in, but for the walls'. The scheme does not conserve heat exactly,
//! so this is measured of the solution, and what is left over shows its error.

use multiversion::multiversion;

use super::content::{Content, ContentGauge};
use super::integrand::Wanted;
use super::phi_solution::PhiSolution;
use super::quadrature::DomainRule;
use super::solution::Solution;
use crate::case::{Case, Material};
use crate::element::{LANES, Lanes, TimeBasis};
use crate::error::Result;
use crate::formula::Var;
use crate::linalg::Planes;
use crate::mesh::{Clock, Size};
use crate::scheme::{Account, Budget, DofMap, Points, Sampler};

pub struct FlowGauge {
    rule: DomainRule,
    time: TimeBasis,
    /// κ, C, then the components of b.
    on_boundary: Sampler,
    /// The heat that the reaction takes, and the material's gain; unless both are 0.
    inside: Option<Sampler>,
    has_source: bool,
    /// Whether the boundary moves, and its temperature is not 0.
    sweeps_heat: bool,
    /// The number of `problem.boundary` among the conditions.
    boundary: usize,
}

impl FlowGauge {
    pub fn new(case: &Case, size: Size) -> Self {
        let problem @ Material { conductivity, capacity, velocity, source, .. } = &case.problem;
        let inside = [problem.reacted(), capacity.with(problem.gain(false))];
        Self {
            rule: DomainRule::new(case),
            time: TimeBasis::new(case.time.degree),
            on_boundary: Sampler::of(size, [&conductivity[0], capacity].into_iter().chain(velocity)),
            inside: inside.iter().any(|formula| !formula.is_zero()).then(|| Sampler::of(size, &inside)),
            has_source: !source.is_zero(),
            sweeps_heat: case.phi().expr.depends_on(Var::T) && !case.boundary.is_zero(),
            boundary: case.walls.len(),
        }
    }

    /// Books this rank's share of a slab, whose `unknowns` give the solution `end`; and measures the content
    /// of that. For q = 0 both are done in one pass, at the slab's end. An error is this rank's alone.
    pub fn measure(
        &self,
        content: &ContentGauge,
        (end, clock): (PhiSolution, Clock),
        (dofs, unknowns): (&DofMap, &Planes),
        budget: &mut Budget,
    ) -> Result<Content> {
        let (times, mut data, mut measured) = (clock.levels(&self.time), Vec::new(), None);
        for gauss in &self.time.gauss {
            let rates: Vec<f64> = gauss.rate.iter().map(|rate| rate / clock.step).collect();
            let wanted = Wanted {
                places: self.inside.is_some() || self.on_boundary.constants().is_none(),
                source: self.has_source.then_some(gauss.level),
                flows: true,
                rates: self.sweeps_heat.then_some(&rates),
                gradient: false,
                spares_u: self.time.block() > 1 && self.inside.is_none(),
            };
            let mut sums = [[Lanes::ZERO; 2]; 3];
            let mut visit =
                |points: &Points| self.add(points, times[gauss.level], &mut data, &mut sums, budget);
            if self.time.block() == 1 {
                measured = Some(content.measure_with(&Solution::PhiFem(end), wanted, &mut visit)?);
            } else {
                let w = &dofs.at_nodes(unknowns.combination(&gauss.value).into());
                let solution = PhiSolution { w, level: gauss.level, time: times[gauss.level], ..end };
                self.rule.integrate(&Solution::PhiFem(solution), wanted, &mut visit)?;
            }
            for (account, [net, gross]) in
                [Account::Source, Account::Material, Account::Condition(self.boundary)].into_iter().zip(sums)
            {
                let [net, gross] = [net, gross].map(|sum| gauss.weight * clock.step * sum.sum(LANES));
                // The weights of the clipping's slivers have either sign.
                if gross != 0.0 {
                    budget.book(account, &[net]);
                    budget.turnover += (gross - net.abs()).max(0.0);
                }
            }
        }
        measured.map_or_else(|| content.measure(&Solution::PhiFem(end)), Ok)
    }

    /// Adds to the sums, and the sums of the sizes, of the source, the material and the boundary's flow.
    fn add(
        &self,
        points: &Points,
        t: f64,
        data: &mut Vec<Lanes>,
        sums: &mut [[Lanes; 2]; 3],
        budget: &mut Budget,
    ) -> Result<()> {
        let [source, material, _] = sums;
        add_products(&points.weights, &points.source, 1.0, source);
        if let Some(inside) = &self.inside {
            inside.sample_where(t, points.sites(), data)?;
            add_products(&points.weights, data, -1.0, source);
            add_products(&points.weights, &data[points.weights.len()..], 1.0, material);
        }
        if !points.boundary.is_empty() {
            budget.contacts[self.boundary] = 1.0;
            self.on_boundary.sample_where(t, points.sites(), data)?;
            add_boundary(points, data, sums);
        }
        Ok(())
    }
}

#[inline(always)]
fn book([net, gross]: &mut [Lanes; 2], heat: Lanes) {
    (*net, *gross) = (*net + heat, *gross + heat.abs());
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add_products(weights: &[Lanes], values: &[Lanes], sign: f64, sums: &mut [Lanes; 2]) {
    let [mut net, mut gross] = [Lanes::ZERO; 2];
    for (&weight, &value) in weights.iter().zip(values) {
        (net, gross) = (weight.mul_add(value, net), weight.mul_add(value.abs(), gross));
    }
    *sums = [net.mul_add(sign, sums[0]), sums[1] + gross];
}

/// `data` are those of [`FlowGauge::on_boundary`].
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_boundary(points: &Points, data: &[Lanes], [_, material, flow]: &mut [[Lanes; 2]; 3]) {
    let count = points.u.len();
    for (point, p) in points.boundary.iter().zip(count - points.boundary.len()..) {
        let (heat, mut gained) = (data[count + p] * points.u[p], point.speed);
        for (b, &normal) in data.chunks(count).skip(2).zip(&point.normal) {
            gained = gained - b[p] * normal;
        }
        book(flow, data[p] * point.slope);
        book(material, heat * gained);
        material[1] += (heat * point.speed).abs();
    }
}

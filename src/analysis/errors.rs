//! The error against an exact solution, integrated over the domain and not over the active cells.

use multiversion::multiversion;

use super::integrand::Wanted;
use super::quadrature::DomainRule;
use super::solution::Solution;
use crate::case::{Case, Formula};
use crate::element::{LANES, Lanes};
use crate::error::Result;
use crate::mesh::Size;
use crate::scheme::{Points, Sampler};

pub struct ErrorGauge {
    rule: DomainRule,
    /// For each material: u, then ∇u.
    exact: Vec<Sampler>,
}

impl ErrorGauge {
    /// If the case has an exact solution.
    pub fn new(case: &Case, size: Size) -> Option<Self> {
        let sampler = |exact: &Formula| {
            Sampler::of(size, [exact].into_iter().chain(&Sampler::gradient(case.dim, exact)))
        };
        let exact =
            case.materials().map(|material| material.exact.as_ref().map(sampler)).collect::<Option<_>>()?;
        Some(Self { rule: DomainRule::for_errors(case), exact })
    }

    /// This rank's share of ‖e‖², ‖u‖², ‖∇e‖² and ‖∇u‖². An error is this rank's alone.
    pub fn measure(&self, solution: &Solution) -> Result<[f64; 4]> {
        let (mut norms, mut exact) = ([Lanes::ZERO; 4], Vec::new());
        self.rule.integrate(
            solution,
            Wanted { places: true, gradient: true, ..Wanted::default() },
            &mut |points| {
                self.exact[points.material].sample_where(solution.time(), points.sites(), &mut exact)?;
                add(points, &exact, &mut norms);
                Ok(())
            },
        )?;
        Ok(norms.map(|norm| norm.sum(LANES)))
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add(points: &Points, exact: &[Lanes], norms: &mut [Lanes; 4]) {
    let (values, gradients) = exact.split_at(points.u.len());
    for (norms, (computed, exact)) in
        norms.chunks_mut(2).zip([(&points.u, values), (&points.gradient, gradients)])
    {
        for ((&computed, &exact), &weight) in computed.iter().zip(exact).zip(points.weights.iter().cycle()) {
            norms[0] += weight * (computed - exact) * (computed - exact);
            norms[1] += weight * exact * exact;
        }
    }
}

//! The domain's volume, its heat ∫ H(u), and the range of u over it.

use bytemuck::cast_slice;
use multiversion::multiversion;

use super::integrand::Wanted;
use super::phi_solution::PhiSolution;
use super::quadrature::DomainRule;
use super::solution::{CutSolution, Solution};
use crate::case::{Case, Material};
use crate::element::{LANES, Lanes, Point};
use crate::error::Result;
use crate::formula::Var;
use crate::mesh::Size;
use crate::scheme::{Sampler, Sites, Visit};

/// This rank's share.
#[derive(Clone, Copy, Debug)]
pub struct Content {
    pub volume: f64,
    /// ∫ H and ∫ H².
    pub heat: f64,
    pub square: f64,
    /// Over the nodes inside and the boundary, each with its place if that is known. Infinite if there are none.
    pub min: (f64, Option<Point>),
    pub max: (f64, Option<Point>),
}

pub struct ContentGauge {
    rule: DomainRule,
    /// H for each material; and C, if there is one material and that is constant.
    enthalpies: Vec<Sampler>,
    capacity: Option<f64>,
    /// H(u⁰) and u⁰.
    initial: Sampler,
}

impl Content {
    #[inline(always)]
    fn include(&mut self, u: f64, place: Option<Point>) {
        if u < self.min.0 {
            self.min = (u, place);
        }
        if u > self.max.0 {
            self.max = (u, place);
        }
    }
}

impl ContentGauge {
    pub fn new(case: &Case, size: Size) -> Self {
        let Material { enthalpy, initial, .. } = &case.problem;
        Self {
            rule: DomainRule::new(case),
            enthalpies: case.materials().map(|material| Sampler::of(size, [&material.enthalpy])).collect(),
            capacity: enthalpy
                .expr
                .derivative(Var::U)
                .as_constant()
                .filter(|_| case.named_materials.is_empty()),
            initial: Sampler::of(
                size,
                [&initial.with(enthalpy.expr.substitute(Var::U, &initial.expr)), initial],
            ),
        }
    }

    /// An error is this rank's alone.
    pub fn measure(&self, solution: &Solution) -> Result<Content> {
        self.measure_with(solution, Wanted::default(), &mut |_| Ok(()))
    }

    /// The same, in a pass that serves `visit` too.
    pub(super) fn measure_with(&self, solution: &Solution, wanted: Wanted, visit: Visit) -> Result<Content> {
        let wanted = Wanted { places: wanted.places || self.capacity.is_none(), ..wanted };
        let mut content =
            self.add_up(solution, (wanted, visit), &mut |material, sites, enthalpies| match self.capacity {
                Some(capacity) => Ok(Some(capacity)),
                None => {
                    self.enthalpies[material].sample_where(solution.time(), sites, enthalpies).map(|()| None)
                }
            })?;
        solution.for_each_extreme(|u, place| content.include(u, Some(place)));
        Ok(content)
    }

    /// What φ-FEM begins with, on the domain that `solution` has.
    pub fn measure_initial(&self, solution: PhiSolution) -> Result<Content> {
        let (solution, mut values) = (Solution::PhiFem(solution), Vec::new());
        let (mut range, wanted) =
            ([f64::INFINITY, f64::NEG_INFINITY], Wanted { places: true, ..Wanted::default() });
        let content = self.add_up(&solution, (wanted, &mut |_| Ok(())), &mut |_, sites, enthalpies| {
            self.initial.sample_where(0.0, sites, &mut values)?;
            let (heats, u) = values.split_at(sites.weights.len());
            let counted = cast_slice::<_, f64>(u).iter().zip(cast_slice::<_, f64>(sites.weights));
            for (&u, _) in counted.filter(|(_, weight)| **weight > 0.0) {
                range = [range[0].min(u), range[1].max(u)];
            }
            heats.clone_into(enthalpies);
            Ok(None)
        })?;
        Ok(Content { min: (range[0], None), max: (range[1], None), ..content })
    }

    /// `enthalpy` writes H at some points of a material, or returns the factor that makes it from u. `visit` sees the
    /// points too, unless they are nodes that hold the heat.
    fn add_up(
        &self,
        solution: &Solution,
        (wanted, visit): (Wanted, Visit),
        enthalpy: Enthalpy,
    ) -> Result<Content> {
        let (min, max) = ((f64::INFINITY, None), (f64::NEG_INFINITY, None));
        let mut content = Content { volume: 0.0, heat: 0.0, square: 0.0, min, max };
        let (mut sums, mut enthalpies) = ([Lanes::ZERO; 3], Vec::new());
        let mut add_heat = |material: usize, sites: Sites| {
            match enthalpy(material, sites, &mut enthalpies)? {
                Some(capacity) => add(sites.weights, sites.u, capacity, &mut sums),
                None => add(sites.weights, &enthalpies, 1.0, &mut sums),
            }
            Ok(())
        };
        match solution {
            // The heat is what the scheme holds.
            Solution::Cut(CutSolution { spaces, space, u, level, .. })
                if spaces.unknowns.space.basis.degree == 1 =>
            {
                space.integrate_lumped(*level, u, add_heat)?;
            }
            _ => self.rule.integrate(solution, wanted, &mut |points| {
                let on_boundary = points.u.iter().rev().take(points.boundary.len());
                on_boundary.flat_map(|u| u.0).for_each(|u| content.include(u, None));
                visit(points)?;
                add_heat(points.material, points.sites())
            })?,
        }
        [content.volume, content.heat, content.square] = sums.map(|sum| sum.sum(LANES));
        if let Solution::Cut(solution) = solution {
            content.volume = solution.space.volume(solution.level);
        }
        Ok(content)
    }
}

type Enthalpy<'a> = &'a mut dyn FnMut(usize, Sites, &mut Vec<Lanes>) -> Result<Option<f64>>;

/// Adds the integrals of 1, H and H², for H = `factor` · `values`.
#[multiversion(targets("x86_64+avx2+fma"))]
fn add(weights: &[Lanes], values: &[Lanes], factor: f64, sums: &mut [Lanes; 3]) {
    let [mut volume, mut heat, mut square] = [Lanes::ZERO; 3];
    for (&weight, &value) in weights.iter().zip(values) {
        (volume, heat, square) =
            (volume + weight, heat + weight * value, (weight * value).mul_add(value, square));
    }
    *sums = [sums[0] + volume, heat.mul_add(factor, sums[1]), square.mul_add(factor * factor, sums[2])];
}

//! The heat that a slab of the cut formulation lets in: its own terms, tested with v = 1.

use super::assembly::CutFem;
use super::boundaries::Boundary;
use super::intake;
use super::materials::Properties;
use super::slab::Slab;
use super::values::PartValues;
use crate::element::{LANES, Lanes};
use crate::error::Result;
use crate::linalg::Planes;
use crate::mesh::Clock;
use crate::scheme::assembler::Account;
use crate::scheme::budget::Budget;
use crate::scheme::sampler::Sites;
use crate::scheme::spaces::FunctionSpaces;

impl CutFem {
    /// This rank's share of the heat that came in during the slab. An error is this rank's alone.
    pub fn budget(&self, spaces: &FunctionSpaces, clock: Clock, solution: &Planes) -> Result<Budget> {
        let known =
            self.stencil_path().and_then(|path| path.heat.borrow().clone()).filter(|known| known.0 == clock);
        let (times, path) = (clock.levels(&self.time), known.as_ref().and(self.stencil_path()));
        let mut budget = known.map_or_else(|| Budget::new(self.laws.len()), |(_, budget)| budget);
        let slab = self.slab(spaces, &times, clock.step, &[], solution);
        self.boundaries.iter().for_each(|boundary| budget.contacts[boundary.condition] = 1.0);
        if let Some(block) = &self.rules.block {
            let insulated = spaces.mesh.walls.iter().filter(|wall| block.insulates(wall.wall));
            insulated.for_each(|wall| budget.contacts[wall.wall as usize] = 1.0);
        }
        let may_be_crossed =
            |patches: usize| slab.has_motion() && path.is_none_or(|path| path.may_be_crossed(patches));
        self.add_terms(&slab, true, path, &mut budget)?;
        [add_carried::<2>, add_carried::<3>][self.size.dim - 2](&slab, &may_be_crossed, &mut budget)?;
        path.zip(self.plan.as_ref())
            .map_or(Ok(()), |(path, plan)| path.book((plan, &self.laws), &slab, &mut budget))?;
        let mut rates = Vec::new();
        for boundary @ Boundary { gauss, weights, condition, .. } in
            self.boundaries.iter().take_while(|_| slab.has_motion()).filter(|it| may_be_crossed(it.patches))
        {
            let (gauss, is_known) =
                (&self.time.gauss[*gauss], self.laws[*condition].is_temperature || self.deposit.is_some());
            let patches = boundary.on(&self.space);
            if !is_known {
                intake::rates(
                    &self.materials[patches.material as usize],
                    patches,
                    times[gauss.level],
                    &mut rates,
                )?;
                let gained = rates
                    .iter()
                    .zip(weights)
                    .map(|(rate, &weight)| (rate.max(Lanes::ZERO) * weight).sum(LANES));
                budget.intakes[*condition] += gauss.weight * clock.step * gained.sum::<f64>();
            }
        }
        Ok(budget)
    }
}

/// Makes `out` H at some `sites`. At degree 1 the scheme moves the heat of the nodes, so it is interpolated between those.
fn enthalpies<const D: usize>(
    material: &Properties,
    values: &mut PartValues<D>,
    (t, sites): (f64, Sites),
    out: &mut Vec<Lanes>,
) -> Result<()> {
    if material.is_linear || values.shapes.len() > D + 1 {
        return material.enthalpy.sample_where(t, Sites { u: &values.u, ..sites }, out);
    }
    let nodal = intake::nodal_enthalpies(material, (t, sites), &values.nodal)?;
    let interpolated = |(p, shapes): (usize, &[Lanes; 4])| {
        nodal.iter().zip(shapes).fold(Lanes::ZERO, |sum, (heats, &shape)| heats[p].mul_add(shape, sum))
    };
    out.clear();
    out.extend(values.coordinates.iter().enumerate().map(interpolated));
    Ok(())
}

/// Adds the heat that comes and goes with material: ∫dt ∫_Γ (V − b·ν) H, and the materials' gains.
fn add_carried<const D: usize>(
    slab: &Slab,
    may_be_crossed: &dyn Fn(usize) -> bool,
    budget: &mut Budget,
) -> Result<()> {
    let (mut values, mut gained, mut data) = (slab.values::<D>(), Vec::new(), Vec::new());
    for gauss in &slab.time.gauss {
        let (t, duration) = (slab.times[gauss.level], gauss.weight * slab.step);
        let all = slab.space.level(gauss.level).patches.iter().enumerate();
        for (_, patches) in all.filter(|(index, _)| may_be_crossed(*index)) {
            for (side, material) in patches.materials().map(|it| &slab.materials[it]).enumerate() {
                if material.velocity.is_none()
                    && patches.speeds.iter().all(|speeds| speeds.0 == Lanes::ZERO.0)
                {
                    continue;
                }
                intake::rates(material, patches, t, &mut gained)?;
                values.reinit_on(
                    slab.iterate,
                    (patches.parts.map(|parts| parts[side]), &patches.places),
                    gauss,
                );
                enthalpies(material, &mut values, (t, patches.sites(&patches.weights)), &mut data)?;
                for p in 0..gained.len() {
                    let heat = patches.weights[p] * data[p] * duration;
                    budget.book(Account::Material, &(heat * gained[p] * [1.0, -1.0][side]).0);
                    budget.turnover += (heat * patches.speeds[p]).abs().sum(LANES);
                }
            }
        }
        if slab.materials.iter().any(|material| material.reacted.is_some()) {
            let u = slab.iterate.combination(&gauss.value);
            let mut add = |material: usize, sites: Sites| {
                let Some(reacted) = &slab.materials[material].reacted else { return Ok(()) };
                reacted.sample_where(t, sites, &mut data)?;
                budget.turnover += duration * sites.sum(&data);
                Ok(())
            };
            match slab.is_lumped() {
                true => slab.space.integrate_lumped(gauss.level, &u, add)?,
                false => slab.space.integrate(
                    slab.spaces,
                    gauss.level,
                    &slab.rules.mass,
                    &u,
                    false,
                    &mut |points| add(points.material, points.sites()),
                )?,
            }
        }
        if slab.materials.iter().any(|material| material.gain.is_some()) {
            let u = slab.iterate.combination(&gauss.value);
            slab.space.integrate(slab.spaces, gauss.level, &slab.rules.mass, &u, false, &mut |points| {
                let Some(gain) = &slab.materials[points.material].gain else { return Ok(()) };
                gain.sample_where(t, points.sites(), &mut data)?;
                budget.book(Account::Material, &[duration * points.sites().sum(&data)]);
                Ok(())
            })?;
        }
    }
    Ok(())
}

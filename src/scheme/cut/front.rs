//! The speed that a slab's solution asks of each point of a free boundary.

use super::assembly::CutFem;
use super::boundaries::{Boundary, Conduction, penalty};
use super::intake;
use super::patches::Patches;
use super::slab::Slab;
use crate::case::Case;
use crate::element::{LANES, Lanes, diameter};
use crate::error::{Error, Result, describe};
use crate::geometry::FrontPoint;
use crate::linalg::Planes;
use crate::mesh::{Clock, Size};
use crate::scheme::sampler::{Sampler, Sites};
use crate::scheme::spaces::FunctionSpaces;

/// What moves the surfaces.
pub struct Motions {
    /// Of each condition.
    speeds: Vec<Option<Sampler>>,
    /// Of each material: its name, and its latent heat in unit volume.
    ablation_heats: Vec<(String, Option<Sampler>)>,
}

/// A rank's share of the surfaces in one slab.
#[derive(Default)]
pub struct SurfaceMotion {
    /// As they are at the slab's end, each with its primitive and its condition.
    pub points: Vec<(FrontPoint, usize, usize)>,
    /// The heat that has gone into melting, less the latent heat of the material that is gone.
    pub unspent_heat: f64,
}

impl Motions {
    pub fn new(case: &Case, size: Size) -> Self {
        let sampler = |formula: &Option<_>| Some(Sampler::of(size, [formula.as_ref()?]));
        let speeds = case.surfaces.iter().map(|surface| sampler(&surface.speed));
        Self {
            speeds: case.walls.iter().map(|_| None).chain(speeds).collect(),
            ablation_heats: case
                .materials()
                .map(|material| (material.name.clone(), sampler(&material.ablation_heat)))
                .collect(),
        }
    }
}

impl CutFem {
    /// Without a `solution`, all speeds are 0. An error is this rank's alone.
    pub fn motion(
        &self,
        spaces: &FunctionSpaces,
        clock: Clock,
        solution: Option<(&Motions, &Planes)>,
    ) -> Result<SurfaceMotion> {
        let (times, mut found) = (clock.levels(&self.time), SurfaceMotion::default());
        let unsolved = &Planes::default();
        let slab =
            self.slab(spaces, &times, clock.step, &[], solution.map_or(unsolved, |(_, unknowns)| unknowns));
        for boundary @ Boundary { weights, condition, .. } in &self.boundaries {
            let (gauss, count) = (&self.time.gauss[boundary.gauss], weights.len());
            let patches = boundary.on(&self.space);
            let (speeds, unspent) = match (solution, self.size.dim) {
                (None, _) => (vec![Lanes::ZERO; count], 0.0),
                (Some((motions, _)), 2) => self.speeds::<2>(&slab, motions, boundary, patches)?,
                (Some((motions, _)), _) => self.speeds::<3>(&slab, motions, boundary, patches)?,
            };
            found.unspent_heat += gauss.weight * clock.step * unspent;
            for (lane, primitive) in
                patches.primitives.iter().enumerate().filter_map(|(lane, of)| Some((lane, (*of)?)))
            {
                let cell = self.space.parts.list[patches.parts.items[lane][0] as usize].cell;
                let diameter = diameter(&spaces.mesh.corners(cell as usize)[..=self.size.dim]);
                for p in (0..count).filter(|&p| weights[p].0[lane] != 0.0) {
                    let (place, ahead) = (
                        patches.place(p, lane),
                        patches.speeds[p].0[lane] * (clock.time - times[gauss.level]),
                    );
                    let normal = [0, 1, 2].map(|c| patches.true_normals[c * count + p].0[lane]);
                    let point = FrontPoint {
                        place: [0, 1, 2].map(|c| place[c] + ahead * normal[c]),
                        normal,
                        speed: speeds[p].0[lane],
                        weight: gauss.weight * weights[p].0[lane],
                        diameter,
                    };
                    found.points.push((point, primitive, *condition));
                }
            }
        }
        Ok(found)
    }

    /// The outward speed at each point, and the rate of [`SurfaceMotion::unspent_heat`].
    fn speeds<const D: usize>(
        &self,
        slab: &Slab,
        motions: &Motions,
        boundary: &Boundary,
        patches: &Patches,
    ) -> Result<(Vec<Lanes>, f64)> {
        let (law, speed, weights) =
            (&self.laws[boundary.condition], &motions.speeds[boundary.condition], &boundary.weights);
        let (gauss, count) = (&self.time.gauss[boundary.gauss], weights.len());
        let (t, material, mut speeds) =
            (slab.times[gauss.level], &self.materials[patches.material as usize], vec![Lanes::ZERO; count]);
        if speed.is_none() && law.melts_at.is_none() {
            return Ok((speeds, 0.0));
        }
        let (mut side, mut data) = (Conduction::<D>::new(slab), Vec::new());
        side.reinit(slab, patches, 0, gauss);
        side.sample(material, t, weights)?;
        let u = side.values.u.clone();
        let sites = Sites { u: &u, ..patches.sites(weights) };
        law.whole.as_ref().unwrap_or(&law.sampler).sample_where(t, sites, &mut data)?;
        // The heat that flows in where Nitsche's method holds the temperature at g.
        let mut flux = |p: usize, g: Lanes| {
            side.at(patches, p)[0] * (side.traces.slope - (side.traces.u - g) * penalty(slab))
        };

        let Some(melts_at) = law.melts_at else {
            let fluxes: Vec<Lanes> =
                (0..count).filter(|_| law.is_temperature).map(|p| flux(p, data[p])).collect();
            let sites = Sites { u: if law.is_temperature { &fluxes } else { &u }, ..sites };
            speed.iter().try_for_each(|speed| speed.sample_where(t, sites, &mut speeds))?;
            return Ok((speeds, 0.0));
        };
        let melting: Vec<Lanes> =
            (0..count).map(|p| (data[p] - flux(p, melts_at.into())).max(Lanes::ZERO)).collect();
        let (name, heat) = &motions.ablation_heats[patches.material as usize];
        let Some(heat) = heat else {
            let mut points = (0..count).flat_map(|p| (0..LANES).map(move |lane| (p, lane)));
            return match points.find(|&(p, lane)| (weights[p] * melting[p]).0[lane] > 0.0) {
                None => Ok((speeds, 0.0)),
                Some((p, lane)) => Err(Error::run(format!(
                    "the material {name} reaches melts_at at x = {}, but has no latent heat to take there. Give it a \
                     latent_heat, and no liquidus below {melts_at}",
                    describe(D, patches.place(p, lane))
                ))),
            };
        };
        let (mut gained, mut unspent) = (Vec::new(), Lanes::ZERO);
        heat.sample_where(t, sites, &mut data)?;
        intake::rates(material, patches, t, &mut gained)?;
        for p in 0..count {
            speeds[p] = patches.speeds[p] - gained[p] - melting[p] / data[p];
            unspent += weights[p] * (melting[p] + data[p] * gained[p]);
        }
        Ok((speeds, unspent.sum(LANES)))
    }
}

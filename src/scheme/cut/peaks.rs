//! Newton's method in u does not see a latent heat, or any narrow peak of C, until a node is in it. So it takes nodes right across,
//! and one step length cannot suit them all. Here such a node gets only the heat that the Jacobian meant for it.

use super::assembly::CutFem;
use super::nodes::Nodes;
use crate::element::{LANES, Lanes};
use crate::formula::Curve;
use crate::linalg::{Planes, Update};
use crate::parallel::World;

/// An update is shortened if it takes this many times the heat that it should.
const EXCESS: f64 = 2.0;

/// Where a node with this `enthalpy` comes to, on its way `from` one temperature `to` another.
fn temper(enthalpy: &Curve, from: f64, to: f64) -> f64 {
    let (start, heat) = (enthalpy.at(0, from), enthalpy.at(1, from) * (to - from));
    let share = |u: f64| (enthalpy.at(0, u) - start) / heat;
    let mut bracket = [from, to];
    // Rounding could make anything of the share of a tiny update.
    if share(to) > EXCESS && heat.abs() > 1e-12 * start.abs() {
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = bracket[0].midpoint(bracket[1]);
            bracket[usize::from(share(middle) > 1.0)] = middle;
        }
    }
    bracket[1]
}

/// What [`temper`] adds to the ends of some nodes' ways, unless none that has one of these `masses` meets the peaks.
fn corrections(
    (enthalpy, [low, high]): (&Curve, [f64; 2]),
    masses: &Lanes,
    [from, to]: [Lanes; 2],
) -> Option<Lanes> {
    let (least, most) = (from.min(to).0, from.max(to).0);
    let meets = |lane: usize| (least[lane] <= high) & (most[lane] >= low) & (masses.0[lane] != 0.0);
    let correction =
        |lane: usize| if meets(lane) { temper(enthalpy, from.0[lane], to.0[lane]) - to.0[lane] } else { 0.0 };
    (0..LANES).fold(false, |any, lane| any | meets(lane)).then(|| Lanes::from_fn(correction))
}

impl CutFem {
    /// Shortens the `update` of an `iterate` at degree 1, wherever it runs into a peak at one of the times at which H is taken.
    /// *Collective.*
    pub fn temper(&self, world: &World, iterate: &Planes, update: &mut Update) {
        let peak = |material: usize| {
            let material = &self.materials[material];
            material
                .curve
                .as_ref()
                .zip(material.peaks)
                .filter(|_| !self.steady || material.velocity.is_some())
        };
        if (0..self.materials.len()).all(|material| peak(material).is_none()) {
            return;
        }
        let [mut starts, mut changes] = [const { Vec::new() }; 2];
        for span in update.strips.spans() {
            for nodes in Nodes::around(&self.space.level(self.last_level()).nodes, &span) {
                let (Some(span), Some(peak)) = (&nodes.within(&span), peak(nodes.material)) else {
                    continue;
                };
                for (stage, at_gauss) in self.time.stages(0, false).1.iter().zip(&self.time.of_stages) {
                    iterate.combine(&stage.theta, span, &mut starts);
                    update.values.combine(&stage.theta, span, &mut changes);
                    for (i, masses) in nodes.weights(span).iter().enumerate() {
                        let Some(cut) = corrections(peak, masses, [starts[i], starts[i] + changes[i]]) else {
                            continue;
                        };
                        (0..iterate.count())
                            .for_each(|g| update.values.at_mut(g, span)[i] += cut * at_gauss[g]);
                    }
                }
            }
        }
        (0..iterate.count()).for_each(|g| self.space.dofs.halo.update(world, update.values.plane_mut(g), 1));
    }
}

//! Solving a slab whose boundary the solution moves: try a speed, solve, and repeat until the speed settles.

use std::rc::Rc;

use super::discretisation::Discretisation;
use super::free_boundary::{FreeBoundary, corners, cut_scheme};
use crate::case::{Case, Condition};
use crate::element::Point;
use crate::error::{Error, Result, describe};
use crate::geometry::Front;
use crate::linalg::Planes;
use crate::mesh::Clock;
use crate::parallel::World;
use crate::scheme::Scheme;

/// The speed has settled when the front is off by less than this share of its move, and than so many cells;
/// or by next to nothing. The next slab makes up for what is left.
const SETTLED: [f64; 3] = [1e-2, 2e-3, 1e-6];
const MOST_ITERATIONS: usize = 15;

/// The speed is judged at the nodes within this many cells of the front.
const NEAR: f64 = 1.0;

/// How far a front has gone in a slab, in cells.
#[derive(Clone, Copy, Debug, Default)]
pub struct Travel {
    /// At most.
    pub crossed: f64,
    /// The root mean square of what that differs by from going on at the last slab's speed.
    pub swerve: f64,
    /// Whether nothing moved in the last slab.
    pub was_at_rest: bool,
}

/// A slab whose speed has settled.
pub struct Settled {
    pub front: Rc<Front>,
    pub travel: Travel,
    /// See [`crate::scheme::cut::SurfaceMotion`]; over all ranks.
    pub unspent_heat: f64,
    pub warning: Option<String>,
}

/// The search for one slab's speed, with Aitken's relaxation.
pub struct Iteration<'a> {
    boundary: &'a FreeBoundary,
    front: &'a Front,
    clock: Clock,
    /// At this rank's nodes.
    speeds: Vec<f64>,
    residuals: Vec<f64>,
    relaxation: f64,
    count: usize,
}

impl<'a> Iteration<'a> {
    /// *Collective.*
    pub fn new(world: &World, boundary: &'a FreeBoundary, front: &'a Front, clock: Clock) -> Self {
        let mut iteration = Self {
            boundary,
            front,
            clock,
            speeds: front.speeds(),
            residuals: Vec::new(),
            relaxation: 1.0,
            count: 0,
        };
        iteration.restrain(world);
        iteration
    }

    /// The most cells that the front crosses at `speeds`. *Collective.*
    fn crossed(&self, world: &World, speeds: &[f64]) -> f64 {
        let near = speeds.iter().zip(self.front.distances()).filter(|(_, distance)| distance.abs() < NEAR);
        self.clock.step * world.max(near.fold(0.0, |most, (speed, _)| speed.abs().max(most)))
    }

    /// Keeps the front within its band. Returns the factor by which it was too fast. *Collective.*
    fn restrain(&mut self, world: &World) -> f64 {
        let (excess, fastest) =
            (self.crossed(world, &self.speeds) / Front::FURTHEST, Front::FURTHEST / self.clock.step);
        self.speeds.iter_mut().for_each(|speed| *speed = speed.clamp(-fastest, fastest));
        excess
    }

    /// Gives the scheme the geometry of the present speeds. *Collective.*
    pub fn show(&self, world: &World, here: &mut Discretisation) {
        let field = self.front.during(world, corners(here), self.clock, &self.speeds);
        cut_scheme(&mut here.scheme).follow(Rc::new(field));
    }

    /// Takes the `unknowns` that were solved for on that geometry. *Collective.*
    pub fn update(
        &mut self,
        world: &World,
        case: &Case,
        here: &mut Discretisation,
        unknowns: &Planes,
    ) -> Result<Option<Settled>> {
        let (scheme, step) = (cut_scheme(&mut here.scheme), self.clock.step);
        let motion = world.agree(scheme.motion(
            &here.subdomain.spaces,
            self.clock,
            Some((&self.boundary.motions, unknowns)),
        ))?;
        let (free, fixed): (Vec<_>, Vec<_>) =
            motion.points.into_iter().partition(|(_, primitive, _)| scheme.solids.is_front(*primitive));
        let extension =
            self.front.extend(world, &free.into_iter().map(|(point, ..)| point).collect::<Vec<_>>());
        let asked = self.front.speeds_in(&extension);
        let residuals: Vec<f64> = asked.iter().zip(&self.speeds).map(|(asked, used)| asked - used).collect();

        let (mut sums, last) = ([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, motion.unspent_heat], self.front.speeds());
        for (i, _) in self.front.distances().enumerate().filter(|(_, distance)| distance.abs() < NEAR) {
            let (earlier, moves) =
                (self.residuals.get(i).copied().unwrap_or(0.0), asked[i] != 0.0 || self.speeds[i] != 0.0);
            let change = residuals[i] - earlier;
            let terms = [
                f64::from(moves),
                residuals[i].powi(2),
                asked[i].powi(2),
                (self.speeds[i] - last[i]).powi(2),
                earlier * change,
                change * change,
            ];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        world.sum_each(&mut sums);
        let [nodes, residual, speed, difference, product, change, unspent_heat] = sums;
        let [off, moved, swerve] =
            [residual, speed, difference].map(|square| step * (square / nodes.max(1.0)).sqrt());
        if self.count > 0 && change > 0.0 {
            self.relaxation = (-self.relaxation * product / change).clamp(0.02, 2.0);
        }
        let next: Vec<f64> = self
            .speeds
            .iter()
            .zip(&residuals)
            .map(|(used, residual)| used + self.relaxation * residual)
            .collect();
        self.count += 1;

        // Where the speed switches, the iteration can only come near.
        let slack = if self.count > MOST_ITERATIONS / 2 { 10.0 } else { 1.0 };
        if off <= slack * (SETTLED[0] * moved).clamp(SETTLED[2], SETTLED[1]) {
            let stuck = fixed
                .iter()
                .find(|(point, ..)| point.speed != 0.0)
                .map(|(point, _, condition)| (point.place, *condition));
            return Ok(Some(Settled {
                front: Rc::new(self.front.advance(world, step, [&self.speeds, &next], extension)),
                travel: Travel {
                    crossed: self.crossed(world, &self.speeds),
                    swerve,
                    was_at_rest: self.crossed(world, &last) == 0.0,
                },
                unspent_heat,
                warning: immovable(world, case, stuck),
            }));
        }
        (self.speeds, self.residuals) = (next, residuals);
        match self.restrain(world) {
            excess if excess > 10.0 || excess > 1.0 && self.count > 2 => Err(Error::run(
                "the free boundary moves too fast to follow. Look for a speed that grows without bound",
            )),
            _ if self.count == MOST_ITERATIONS => Err(Error::run(
                "the speed of the free boundary does not settle. Look for a speed that jumps with the temperature or the flux",
            )),
            _ => Ok(None),
        }
    }
}

/// The warning for a free surface that has come to hold at a place on a fixed face. *Collective.*
fn immovable(world: &World, case: &Case, stuck: Option<(Point, usize)>) -> Option<String> {
    let found = stuck.map(|([x, y, z], condition)| [x, y, z, (condition - case.walls.len()) as f64]);
    let [x, y, z, surface] = world.first(found)?;
    Some(format!(
        "surfaces.{} now holds at x = {}, on a face that stays where it is, because no free surface lay on it at t = 0. \
         Choose the surface by its normal, or let its `where` take in some of that face from the start",
        case.surfaces[surface as usize].name.as_deref().unwrap_or_default(),
        describe(case.dim, [x, y, z])
    ))
}

/// How far a slab takes a surface beyond `melts_at`, from `start` to `end`. Where melting begins within the
/// slab, the Gauss points see too little of it. *Collective.*
pub fn overshoot(world: &World, case: &Case, here: &Discretisation, [start, end]: [&[f64]; 2]) -> f64 {
    let Scheme::Cut(scheme) = &here.scheme else { return 0.0 };
    let [before, after] =
        [start, end].map(|u| scheme.extremes(&here.subdomain.spaces, u).split_off(case.materials().count()));
    let mut hottest: Vec<f64> =
        before.iter().zip(&after).flat_map(|(before, after)| [before[1], after[1]]).collect();
    world.max_each(&mut hottest);
    let beyond =
        |(condition, hottest): (&Condition, &[f64])| Some(hottest[1] - hottest[0].max(condition.melts_at()?));
    case.conditions().zip(hottest.chunks(2)).filter_map(beyond).fold(0.0, f64::max)
}

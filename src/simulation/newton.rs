//! Solving a slab's equations by Newton's method. A linear problem is one step of it.

use crate::element::Point;
use crate::error::{Error, Result, describe, rounded};
use crate::linalg::{Equations, Request, Solver};
use crate::parallel::World;

const MOST_ITERATIONS: usize = 40;
/// How often one update may be shortened.
const MOST_TRIES: usize = 30;
/// A shortened update is taken once the residual's component along it is this share of what it was.
const ENOUGH: f64 = 0.3;
/// Or once the residual itself is this share of what it was.
const PLAIN_GAIN: f64 = 0.01;
/// The most that a linear solve may leave of the residual: on the way, and if that will be enough.
const LOOSEST_SOLVES: [f64; 2] = [1e-3, 0.1];
/// It aims at this share of the tolerance.
const AIM: f64 = 0.2;
/// An update below this share of the temperature is rounding.
const ROUNDING: f64 = 1e-13;

/// What a solve took.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub linear: usize,
    pub newton: usize,
}

/// This rank's share of the system for the update of an iterate, which may lack its matrix unless that is
/// asked for. It may be made from an earlier iterate's. All ranks get the same error.
type Assemble<'a> = &'a mut dyn FnMut(&[f64], bool, Option<Equations>) -> Result<Equations>;

pub struct Newton<'a> {
    pub world: &'a World,
    pub solver: &'a mut Solver,
    pub tolerance: f64,
    /// What is left of the last slab's equations.
    pub spare: &'a mut Option<Equations>,
    pub assemble: Assemble<'a>,
    /// Where an unknown is, for messages.
    pub place: &'a dyn Fn(usize) -> Point,
    pub dim: usize,
}

/// An iterate, its system, and the sum of the sizes of its residuals, which bounds the heat that it loses.
struct Iterate {
    unknowns: Vec<f64>,
    system: Equations,
    norm: f64,
}

impl Newton<'_> {
    /// Makes `guess` the solution of a linear problem that is assembled about `origin`, or else about 0.
    /// *Collective.*
    pub fn solve_linear(self, origin: Option<&[f64]>, guess: &mut [f64]) -> Result<Effort> {
        let request =
            Request { tolerance: self.tolerance, conserves: origin.is_some(), ..Request::default() };
        let origin = origin.unwrap_or_default();
        let mut system = (self.assemble)(origin, true, self.spare.take())?;
        guess.iter_mut().zip(origin).for_each(|(guess, origin)| *guess -= origin);
        let linear = self.solver.solve(self.world, &mut system, guess, request)?;
        guess.iter_mut().zip(origin).for_each(|(update, origin)| *update += origin);
        *self.spare = system.recycled();
        Ok(Effort { linear, newton: 1 })
    }

    /// Makes `guess` the solution. The tolerance is relative to the residual at `origin`, which is the
    /// start if it is the better one. *Collective.*
    pub fn solve(mut self, origin: &[f64], guess: &mut Vec<f64>) -> Result<Effort> {
        let (is_ahead, spare) = (self.world.any(origin != *guess), self.spare.take());
        let (mut now, mut effort) = (self.evaluate(origin.to_vec(), !is_ahead, spare)?, Effort::default());
        let first = now.norm;
        if is_ahead {
            now = match self.evaluate(std::mem::take(guess), true, Some(now.system)) {
                Ok(ahead) if ahead.norm < first => ahead,
                ahead => self.evaluate(origin.to_vec(), true, ahead.ok().map(|ahead| ahead.system))?,
            };
        }
        let (mut obstacle, mut earlier) = (None, first);
        while now.norm > self.tolerance * first {
            if effort.newton == MOST_ITERATIONS {
                return Err(obstacle.unwrap_or_else(|| self.failure(&now, now.norm / first)));
            }
            let Iterate { unknowns, mut system, norm } = self.with_matrix(now)?;
            let mut update = vec![0.0; unknowns.len()];
            let enough = (AIM * self.tolerance * first / norm).min(LOOSEST_SOLVES[1]);
            let forcing = (0.1 * norm / first).min(LOOSEST_SOLVES[0]).max(enough);
            let request = Request {
                tolerance: forcing,
                is_inexact: true,
                is_sequel: effort.newton > 0,
                conserves: false,
            };
            let solved = self.solver.solve(self.world, &mut system, &mut update, request);
            effort.linear += solved.map_err(|error| {
                error.within(format_args!(
                    "Newton's method, whose residual is largest {}",
                    self.worst(&system, &unknowns)
                ))
            })?;
            effort.newton += 1;
            // If the residual goes on falling quadratically, the next iterate may be the last.
            let goes_on = norm * (norm / earlier).powi(2).max(forcing) > self.tolerance * first;
            (now, earlier) = (self.search((&unknowns, system, norm), &update, goes_on, &mut obstacle)?, norm);
            if now.norm > 0.5 * norm {
                let mut sizes = [&update, &unknowns]
                    .map(|values| values.iter().fold(0.0, |most, value| value.abs().max(most)));
                self.world.max_each(&mut sizes);
                if sizes[0] <= ROUNDING * sizes[1] {
                    break;
                }
                now = self.with_matrix(now)?;
                if now.norm <= ROUNDING * now.system.magnitude(self.world, &now.unknowns) {
                    break;
                }
            }
        }
        (*guess, *self.spare) = (now.unknowns, now.system.recycled());
        Ok(effort)
    }

    fn evaluate(
        &mut self,
        unknowns: Vec<f64>,
        wants_matrix: bool,
        earlier: Option<Equations>,
    ) -> Result<Iterate> {
        let mut system = (self.assemble)(&unknowns, wants_matrix, earlier)?;
        let norm = system.residual_norm(self.world);
        Ok(Iterate { unknowns, system, norm: if norm.is_nan() { f64::INFINITY } else { norm } })
    }

    fn with_matrix(&mut self, iterate: Iterate) -> Result<Iterate> {
        match iterate.system.has_matrix() {
            true => Ok(iterate),
            false => self.evaluate(iterate.unknowns, true, Some(iterate.system)),
        }
    }

    /// Goes `from` an iterate, which has this `system` and `norm`, along `update` until the residual has fallen
    /// enough, and no further than the whole of it. What keeps it from going on is put in `obstacle`.
    fn search(
        &mut self,
        (from, system, norm): (&[f64], Equations, f64),
        update: &[f64],
        wants_matrix: bool,
        obstacle: &mut Option<Error>,
    ) -> Result<Iterate> {
        let at = |share: f64| from.iter().zip(update).map(|(from, update)| from + share * update).collect();
        let (first, mut share, mut best) = (system.along(self.world, update), 1.0, None);
        let ([mut short, mut long], mut earlier) = ([(0.0, first), (1.0, f64::NAN)], Some(system));
        *obstacle = None;
        for _ in 0..MOST_TRIES {
            match self.evaluate(at(share), wants_matrix, earlier.take()) {
                Ok(iterate) if iterate.norm <= PLAIN_GAIN * norm => return Ok(iterate),
                Ok(iterate) => {
                    let left = iterate.system.along(self.world, update);
                    let is_furthest = long.1.is_nan();
                    if first <= 0.0 || left.abs() <= ENOUGH * first || left > 0.0 && is_furthest {
                        return Ok(iterate);
                    }
                    *if left > 0.0 { &mut short } else { &mut long } = (share, left.max(f64::MIN));
                    (best, earlier) = (Some(share), Some(iterate.system));
                }
                Err(error) if error.is_bad_input() => return Err(error),
                Err(error) => (long, *obstacle) = ((share, f64::NAN), Some(error)),
            }
            // False position, but never so near an end that a kink could stall it.
            let secant = short.1 / (short.1 - long.1);
            share = short.0 + (long.0 - short.0) * if secant.is_nan() { 0.5 } else { secant.clamp(0.1, 0.9) };
        }
        let best = best.ok_or_else(|| obstacle.take().expect("every try has failed"))?;
        self.evaluate(at(best), wants_matrix, earlier)
    }

    fn failure(&self, last: &Iterate, relative: f64) -> Error {
        Error::run(format!(
            "Newton's method did not converge: after {MOST_ITERATIONS} iterations the relative residual is \
             {relative:.1e}, and largest {}. Look for a property or a boundary law that jumps or runs away near \
             that temperature, and spread a jump over a few degrees",
            self.worst(&last.system, &last.unknowns)
        ))
    }

    /// Where the residual is largest, and the temperature there, in words. *Collective.*
    fn worst(&self, system: &Equations, unknowns: &[f64]) -> String {
        let residuals = system.residuals(self.world);
        let size = |i: usize| if residuals[i].is_nan() { f64::INFINITY } else { residuals[i].abs() };
        let own = (0..residuals.len()).max_by(|&a, &b| size(a).total_cmp(&size(b)));
        let greatest = self.world.max(own.map_or(0.0, size));
        let found = own.filter(|&i| size(i) == greatest).map(|i| {
            let [x, y, z] = (self.place)(i / system.block());
            [x, y, z, unknowns[i]]
        });
        self.world.first(found).map_or_else(
            || "nowhere".into(),
            |[x, y, z, u]| {
                format!("near x = {}, where the temperature is {}", describe(self.dim, [x, y, z]), rounded(u))
            },
        )
    }
}

//! Solving a slab's equations by Newton's method. A linear problem is one step of it.

use std::ops::Range;

use crate::element::{Lanes, Point};
use crate::error::{Error, Result, describe, rounded};
use crate::linalg::{Detail, Equations, Planes, Request, Solver, Strips, Update};
use crate::parallel::World;
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

const MOST_ITERATIONS: usize = 40;
/// How often one update may be shortened.
const MOST_TRIES: usize = 30;
/// A shortened update is taken once the residual's component along it is this share of what it was.
const ENOUGH: f64 = 0.3;
/// Or once the residual itself is this share of what it was.
const PLAIN_GAIN: f64 = 0.05;
/// The most that a linear solve may leave of the residual: on the way, with a matrix and without; and if that will be enough.
const LOOSEST_SOLVES: [f64; 3] = [1e-3, 0.03, 0.1];
/// It aims at this share of the tolerance.
const AIM: f64 = 0.3;
/// An iteration is idle if it leaves more than this share of the least residual.
const IDLE: f64 = 0.9;
/// After so many of those it may be going round in a circle. If they go on, it is rather following a front.
const CIRCLING: Range<usize> = 2..5;
/// An update below this share of the temperature is rounding.
const ROUNDING: f64 = 1e-13;
/// At a kink the residual can be this many times what the Jacobian makes of that. Beyond, such an update is a failed solve.
const KINK: f64 = 1e4;

/// What a solve took.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub linear: usize,
    pub newton: usize,
}

/// This rank's share of the system for the update of an iterate, in at least the detail that is asked for. It
/// may be made from that of an earlier iterate, from which this one differs on some strips. All ranks get the same error.
type Assemble<'a> = &'a mut dyn FnMut((&Planes, &Strips), Detail, Option<Equations>) -> Result<Equations>;

/// What is kept from one slab to the next, because fresh memory is slow.
#[derive(Default)]
pub struct Spare {
    pub equations: Option<Equations>,
    pub guess: Planes,
    /// A step's update, and once that is taken, the iterate from which it started.
    step: Update,
}

pub struct Newton<'a> {
    pub world: &'a World,
    pub solver: &'a mut Solver,
    pub tolerance: f64,
    pub spare: &'a mut Spare,
    pub assemble: Assemble<'a>,
    /// Improves the update of an iterate by what the scheme knows of its kinks. *Collective.*
    pub temper: &'a dyn Fn(&Planes, &mut Update),
    /// The iterate, which is a guess at first and the solution at last.
    pub unknowns: &'a mut Planes,
    /// Where an unknown is, for messages.
    pub place: &'a dyn Fn(usize) -> Point,
    pub dim: usize,
}

/// The iterate's system, and the sum of the sizes of its residuals, which bounds the heat that it loses.
struct Linearised {
    system: Equations,
    norm: f64,
}

impl Newton<'_> {
    /// Solves a linear problem that is assembled about the temperatures at the `start`, or else about 0. With only
    /// the residual as its `detail`, the matrix is the one that the solver has kept. *Collective.*
    pub fn solve_linear(self, start: Option<&[f64]>, detail: Detail, keeps_matrix: bool) -> Result<Effort> {
        let request = Request {
            tolerance: self.tolerance,
            conserves: start.is_some(),
            keeps_matrix,
            ..Request::default()
        };
        let (Spare { equations, step: Update { values: origin, .. }, .. }, block) =
            (self.spare, self.unknowns.count());
        let mut update = Update::from(std::mem::take(self.unknowns));
        start.iter().for_each(|start| origin.repeat(block, start));
        let mut system = (self.assemble)((origin, &update.strips), detail, equations.take())?;
        update.values.flat_mut().iter_mut().zip(origin.flat()).for_each(|(guess, origin)| *guess -= origin);
        let linear = self.solver.solve(self.world, &mut system, &mut update, request)?;
        update.values.flat_mut().iter_mut().zip(origin.flat()).for_each(|(update, origin)| *update += origin);
        (*self.unknowns, *equations) = (update.values, system.recycled());
        Ok(Effort { linear, newton: 1 })
    }

    /// The tolerance is relative to the residual if the temperatures stayed as at the `start`, which they do at first if
    /// that is better than the guess. That says nothing of the flows in a steady state, whose solution is polished by one
    /// more step that conserves heat. *Collective.*
    pub fn solve(mut self, start: &[f64], is_steady: bool) -> Result<Effort> {
        let (mut now, first) = self.begin(start)?;
        let (mut effort, mut obstacle, mut earlier) = (Effort::default(), None, first);
        let (mut least, mut idle, mut polishes) = (f64::INFINITY, 0, is_steady);
        while now.norm > self.tolerance * first || now.norm > 0.0 && std::mem::take(&mut polishes) {
            let is_solved = now.norm <= self.tolerance * first;
            if effort.newton >= MOST_ITERATIONS && !is_solved {
                return Err(obstacle.unwrap_or_else(|| self.failure(&now.system, now.norm / first)));
            }
            let norm = now.norm;
            (least, idle) = if norm < IDLE * least { (norm, 0) } else { (least, idle + 1) };
            let enough = (AIM * self.tolerance * first / norm).min(LOOSEST_SOLVES[2]);
            let loosest = LOOSEST_SOLVES[usize::from(now.system.detail() < Detail::Matrix)];
            let forcing = (0.1 * norm / first).min(loosest).max(enough);
            // If the residual goes on falling quadratically, the next iterate may be the last.
            let goes_on = norm * (norm / earlier).powi(2).max(forcing) > self.tolerance * first;
            let request = Request {
                tolerance: forcing,
                conserves: is_solved,
                has_sequel: forcing > enough,
                is_inexact: true,
                is_sequel: effort.newton > 0,
                ..Request::default()
            };
            now = self.find_update(now, request, &mut effort)?;
            effort.newton += 1;
            if CIRCLING.contains(&idle) && !is_steady {
                // Tempering turns the update, and may be what leads it round. Half of the plain one breaks out.
                self.spare.step.values.flat_mut().iter_mut().for_each(|update| *update *= 0.5);
            } else {
                (self.temper)(self.unknowns, &mut self.spare.step);
            }
            let detail = if goes_on { Detail::Pivots } else { Detail::Residual };
            let [along, largest] = take_update(self.unknowns, &mut self.spare.step, &now.system.rhs());
            (now, earlier) = (self.search((now, self.world.sum(along)), detail, &mut obstacle)?, norm);
            if now.norm > 0.5 * norm {
                now = self.in_detail(now, Detail::Matrix)?;
                let floor = ROUNDING * now.system.magnitude(self.world, self.unknowns);
                if now.norm <= floor || now.norm <= KINK * floor && self.is_rounding(largest) {
                    break;
                }
            }
        }
        self.spare.equations = now.system.recycled();
        Ok(effort)
    }

    /// Chooses the first iterate. Returns its system, and the norm at the `start`.
    fn begin(&mut self, start: &[f64]) -> Result<(Linearised, f64)> {
        let (all, spare) = (Strips::all(start.len()), self.spare.equations.take());
        let is_ahead = self.world.any(self.unknowns.iter().any(|guess| guess[..start.len()] != *start));
        self.spare.step.values.repeat(self.unknowns.count(), start);
        std::mem::swap(self.unknowns, &mut self.spare.step.values);
        let origin @ Linearised { norm: first, .. } =
            self.evaluate(&all, if is_ahead { Detail::Residual } else { Detail::Pivots }, spare)?;
        if !is_ahead {
            return Ok((origin, first));
        }
        std::mem::swap(self.unknowns, &mut self.spare.step.values);
        match self.evaluate(&all, Detail::Pivots, Some(origin.system)) {
            Ok(ahead) if ahead.norm < first => Ok((ahead, first)),
            ahead => {
                std::mem::swap(self.unknowns, &mut self.spare.step.values);
                Ok((self.evaluate(&all, Detail::Pivots, ahead.ok().map(|ahead| ahead.system))?, first))
            }
        }
    }

    /// The iterate differs from that of the `earlier` system on the strips `moved`.
    fn evaluate(&mut self, moved: &Strips, detail: Detail, earlier: Option<Equations>) -> Result<Linearised> {
        let mut system = (self.assemble)((self.unknowns, moved), detail, earlier)?;
        let norm = system.residual_norm(self.world);
        Ok(Linearised { system, norm: if norm.is_nan() { f64::INFINITY } else { norm } })
    }

    fn in_detail(&mut self, now: Linearised, detail: Detail) -> Result<Linearised> {
        match now.system.detail() >= detail {
            true => Ok(now),
            false => self.evaluate(&Strips::default(), detail, Some(now.system)),
        }
    }

    fn find_update(&mut self, now: Linearised, request: Request, effort: &mut Effort) -> Result<Linearised> {
        let mut now = self.in_detail(now, Detail::Pivots)?;
        if self.solver.relax(self.world, &mut now.system, &mut self.spare.step, request) {
            effort.linear += 1;
            return Ok(now);
        }
        now = self.in_detail(now, Detail::Matrix)?;
        let solved = self.solver.solve(self.world, &mut now.system, &mut self.spare.step, request);
        effort.linear += solved.map_err(|error| {
            error.within(format_args!(
                "Newton's method, whose residual is largest {}",
                self.worst(&now.system)
            ))
        })?;
        Ok(now)
    }

    /// Whether an update whose `largest` entry on this rank is that means nothing. *Collective.*
    fn is_rounding(&self, largest: f64) -> bool {
        let mut sizes = [largest, self.unknowns.flat().iter().fold(0.0, |most, u| u.abs().max(most))];
        self.world.max_each(&mut sizes);
        sizes[0] <= ROUNDING * sizes[1]
    }

    /// Shortens the update just taken until the residual has fallen enough from what it was `before`, when its component
    /// along that was `first`. What keeps it from going further is put in `obstacle`.
    fn search(
        &mut self,
        (before, first): (Linearised, f64),
        detail: Detail,
        obstacle: &mut Option<Error>,
    ) -> Result<Linearised> {
        let ([mut short, mut long], mut earlier) = ([(0.0, first), (1.0, f64::NAN)], Some(before.system));
        let (moved, mut share, mut best) = (self.spare.step.strips.clone(), 1.0, None);
        *obstacle = None;
        for _ in 0..MOST_TRIES {
            match self.evaluate(&moved, detail, earlier.take()) {
                Ok(next) if next.norm <= PLAIN_GAIN * before.norm => return Ok(next),
                Ok(next) => {
                    let left =
                        self.world.sum(along(self.unknowns, &self.spare.step, &next.system.rhs())) / share;
                    let is_furthest = long.1.is_nan();
                    if first <= 0.0 || left.abs() <= ENOUGH * first || left > 0.0 && is_furthest {
                        return Ok(next);
                    }
                    *if left > 0.0 { &mut short } else { &mut long } = (share, left.max(f64::MIN));
                    (best, earlier) = (Some(share), Some(next.system));
                }
                Err(error) if error.is_bad_input() => return Err(error),
                Err(error) => (long, *obstacle) = ((share, f64::NAN), Some(error)),
            }
            // False position, but never so near an end that a kink could stall it.
            let secant = short.1 / (short.1 - long.1);
            let next =
                short.0 + (long.0 - short.0) * if secant.is_nan() { 0.5 } else { secant.clamp(0.1, 0.9) };
            self.stretch(next / std::mem::replace(&mut share, next));
        }
        let best = best.ok_or_else(|| obstacle.take().expect("every try has failed"))?;
        self.stretch(best / share);
        self.evaluate(&moved, detail, earlier)
    }

    /// Makes the last step `factor` times as long.
    fn stretch(&mut self, factor: f64) {
        let Update { values: from, strips } = &self.spare.step;
        for (span, g) in strips.spans().flat_map(|span| (0..from.count()).map(move |g| (span.clone(), g))) {
            for (u, &from) in self.unknowns.at_mut(g, &span).iter_mut().zip(from.at(g, &span)) {
                *u = from + (*u - from) * factor;
            }
        }
    }

    fn failure(&self, last: &Equations, relative: f64) -> Error {
        Error::run(format!(
            "Newton's method did not converge: after {MOST_ITERATIONS} iterations the relative residual is \
             {relative:.1e}, and largest {}. Look for a property or a boundary law that jumps or runs away near \
             that temperature, and spread a jump over a few degrees",
            self.worst(last)
        ))
    }

    /// Where the residual is largest, and the temperature there, in words. *Collective.*
    fn worst(&self, system: &Equations) -> String {
        let residuals = system.residuals(self.world);
        let size = |i: usize| if residuals[i].is_nan() { f64::INFINITY } else { residuals[i].abs() };
        let own = (0..residuals.len()).max_by(|&a, &b| size(a).total_cmp(&size(b)));
        let greatest = self.world.max(own.map_or(0.0, size));
        let found = own.filter(|&i| size(i) == greatest).map(|i| {
            let [x, y, z] = (self.place)(i / system.block());
            [x, y, z, self.unknowns.plane(i % system.block())[i / system.block()]]
        });
        self.world.first(found).map_or_else(
            || "nowhere".into(),
            |[x, y, z, u]| {
                format!("near x = {}, where the temperature is {}", describe(self.dim, [x, y, z]), rounded(u))
            },
        )
    }
}

wide! {
    /// Adds the update to `unknowns`, and leaves what they were in its place. Returns its product with `rhs`, and its
    /// largest entry.
    fn take_update(unknowns: &mut Planes, step: &mut Update, rhs: &Planes) -> [f64; 2] {
        let [mut sums, mut largest] = [Lanes::ZERO; 2];
        for span in step.strips.spans() {
            for g in 0..unknowns.count() {
                let (u, update, rhs) = (unknowns.at_mut(g, &span), step.values.at_mut(g, &span), rhs.at(g, &span));
                for i in 0..rhs.len() {
                    one_turn_at_a_time();
                    [&*u, update, rhs].into_iter().for_each(|values| prefetch_ahead(values, i));
                    (sums, largest) = (update[i].mul_add(rhs[i], sums), update[i].abs().max(largest));
                    (u[i], update[i]) = (u[i] + update[i], u[i]);
                }
            }
        }
        let [sums, largest] = std::hint::black_box([sums, largest]);
        [sums.total(), largest.greatest()]
    }
}

wide! {
    /// The product of `rhs` with the step that has led to `unknowns`.
    fn along(unknowns: &Planes, from: &Update, rhs: &Planes) -> f64 {
        let mut sums = Lanes::ZERO;
        for span in from.strips.spans() {
            for g in 0..unknowns.count() {
                for ((&u, &from), &rhs) in unknowns.at(g, &span).iter().zip(from.values.at(g, &span)).zip(rhs.at(g, &span)) {
                    one_turn_at_a_time();
                    sums = (u - from).mul_add(rhs, sums);
                }
            }
        }
        std::hint::black_box(sums).total()
    }
}

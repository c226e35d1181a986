//! How time is cut into slabs.

use super::events::Role;
use super::hints;
use super::preflight::Preflight;
use super::resolution::MOST_CELLS_CROSSED;
use crate::case::{Formula, Formulation};
use crate::error::{Error, Result, rounded};
use crate::formula::Var;
use crate::mesh::Clock;
use crate::scheme::cut::Reaction;
use crate::storage::Pace;

/// Times that differ by less than this share of a step are the same.
const SLACK: f64 = 1e-6;

/// The most slabs that are chosen without being asked for.
const MOST_AUTOMATIC_STEPS: f64 = 1e6;

#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    pub end: f64,
    /// If the steps are automatic, a guess at their number.
    pub steps: u64,
    /// Given if they are.
    pub tolerance: Option<f64>,
}

impl Schedule {
    /// A run that is `resumed` keeps its equal steps, or its automatic ones.
    pub fn new(preflight: &Preflight, resumed: Option<(Clock, Pace)>) -> Result<Self> {
        let (time, end) = (&preflight.case.time, preflight.case.time.end);
        if let Some((Clock { time, .. }, _)) = resumed.filter(|(clock, _)| clock.time > end * (1.0 + 1e-9)) {
            return Err(Error::input(format!(
                "time.end: {end} is before t = {time}, which the run has already reached"
            )));
        }
        let asked = time.count(preflight.size.h)?;
        let step = match (asked, resumed) {
            (Some(steps), None) => return Ok(Self { end, steps, tolerance: None }),
            (_, Some((_, Pace { step, is_automatic: false, .. }))) => step,
            (None, _) => return Ok(Self { end, steps: guess(preflight)?, tolerance: Some(time.tolerance) }),
            (Some(_), Some(_)) => {
                return Err(Error::input(
                    "time.steps and time.step: the run so far has automatic steps, and a restart keeps those. Give neither",
                ));
            }
        };
        let fitting = (end / step).round().max(1.0);
        let schedule = Self { end, steps: asked.unwrap_or(fitting as u64), tolerance: None };
        if (schedule.step() / step - 1.0).abs() > 1e-9 {
            return Err(Error::input(format!(
                "time.end and time.steps: the step would be {}, but the run so far has {}, and a restart keeps the step. \
                 For example, set time.end = {} and time.steps = {fitting}",
                schedule.step(),
                step,
                fitting * step
            )));
        }
        Ok(schedule)
    }

    /// What the case should be warned of, given these steps.
    pub fn warnings(&self, preflight: &Preflight) -> Vec<String> {
        let (case, mut warnings) = (preflight.case, preflight.warnings());
        warnings.extend(hints::of_case(preflight));
        let longest = 0.5 / preflight.growth_rate();
        if self.tolerance.is_none() && self.step() > longest {
            warnings.push(format!(
                "problem.reaction makes the solution grow too quickly for the step to follow. Set time.step to {longest:.2e} or less"
            ));
        }
        warnings.extend(self.too_fast(preflight).filter(|_| case.method.formulation == Formulation::Cut));
        if case.problem.exact.is_none() {
            // The cut formulation gives a load its heat on any step.
            let is_cut = case.method.formulation == Formulation::Cut;
            let is_met = |formula: &Formula, role: Role| {
                is_cut
                    && (role == Role::Load && !formula.expr.depends_on(Var::U)
                        || Reaction::takes(formula, case, preflight.size))
            };
            let mut missed = self.missed(preflight);
            warnings.extend(missed.find(|(formula, role, _)| *role != Role::Load || !is_met(formula, *role)).map(|(formula, _, t)| {
                format!(
                    "{} changes too quickly for the step near t = {}. Remove time.steps and time.step, so that the steps follow it",
                    formula.key,
                    rounded(t)
                )
            }));
            let rough = preflight.rough_loads().find(|&(formula, role)| !is_met(formula, role));
            warnings.extend(rough.map(|(formula, _)| {
                let remedy = if is_cut { "a finer mesh" } else { "method.formulation = \"cut\"" };
                format!(
                    "{} switches or peaks within a cell, so its power may be wrong. Use {remedy}",
                    formula.key
                )
            }));
        }
        warnings
    }

    /// The formulas of which the steps miss something, each with a time at which they do.
    pub(super) fn missed<'a>(
        &self,
        preflight: &'a Preflight,
    ) -> impl Iterator<Item = (&'a Formula, Role, f64)> + use<'a> {
        preflight.events().missed(if self.tolerance.is_none() { self.steps } else { 0 }, self.end)
    }

    /// How many cells the boundary crosses in a slab.
    pub fn cells_crossed(&self, preflight: &Preflight) -> f64 {
        preflight.speeds()[0] * self.step() / preflight.size.width
    }

    /// The warning for equal steps in which those are too many.
    pub fn too_fast(&self, preflight: &Preflight) -> Option<String> {
        let crossed = self.cells_crossed(preflight);
        (self.tolerance.is_none() && crossed > MOST_CELLS_CROSSED).then(|| self.more_steps(crossed))
    }

    pub fn more_steps(&self, crossed: f64) -> String {
        let enough = (self.steps as f64 * crossed.max(MOST_CELLS_CROSSED)).ceil();
        format!(
            "the boundary crosses more than two cells in a slab, which costs accuracy. Use time.steps = {enough}"
        )
    }

    pub fn step(&self) -> f64 {
        self.end / self.steps as f64
    }

    /// When slab `slab` ends.
    pub fn time(&self, slab: u64) -> f64 {
        if slab == self.steps { self.end } else { self.end * slab as f64 / self.steps as f64 }
    }

    /// Where the run stands after `slab` slabs.
    pub fn clock(&self, slab: u64) -> Clock {
        let [time, previous_time, earlier_time] = [0, 1, 2].map(|back| self.time(slab.saturating_sub(back)));
        Clock { slab, time, previous_time, step: self.step(), earlier_time }
    }

    pub fn after(&self, clock: Clock) -> Clock {
        let passed = self.passed(clock.time);
        let (time, is_on_time) =
            (self.time(passed + 1), clock.time - self.time(passed) <= SLACK * self.step());
        clock.then(time, if is_on_time { self.step() } else { time - clock.time })
    }

    /// How many of the scheduled slabs have ended by `time`. A run that had to halve some has taken more.
    fn passed(&self, time: f64) -> u64 {
        (time / self.step() + SLACK) as u64
    }

    /// How many slabs the whole run takes if no more are halved.
    pub fn total(&self, clock: Clock) -> u64 {
        clock.slab + self.steps.saturating_sub(self.passed(clock.time))
    }

    /// When the slabs after `clock` will probably end: as scheduled, or else at its own pace.
    pub fn expected_after(self, clock: Clock) -> impl Iterator<Item = f64> {
        let passed = self.passed(clock.time);
        let is_on_time = self.tolerance.is_none() && clock.time == self.time(passed);
        let next = move |&(n, time): &(u64, f64)| {
            Some((n + 1, if is_on_time { self.time(passed + n + 1) } else { time + clock.step }))
        };
        let times = std::iter::successors(Some((0, clock.time)), next).map(|(_, time)| time);
        times.skip(1).take_while(move |&time| time <= self.end)
    }
}

/// At most `count` of the numbers from 1 to `last`, evenly spread.
pub fn spread(last: u64, count: u64) -> impl Iterator<Item = u64> {
    let count = count.min(last);
    (0..count).map(move |i| 1 + i * (last - 1) / (count - 1).max(1))
}

/// The slabs that automatic steps will take at least: the boundary crosses at most a cell in each.
fn guess(preflight: &Preflight) -> Result<u64> {
    let steps = (preflight.speeds()[0] * preflight.case.time.end / preflight.size.width).ceil().max(10.0);
    if steps > MOST_AUTOMATIC_STEPS {
        return Err(Error::input(format!(
            "time.steps: following the motion would take {steps:.1e} slabs. Give time.steps or time.step"
        )));
    }
    Ok(steps as u64)
}

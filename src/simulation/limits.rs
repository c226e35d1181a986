//! The temperatures that a case's data allow, by the maximum principle, and what a run that leaves them is told.

use super::diagnostics::Slab;
use crate::case::{Case, Formula, Formulation};
use crate::element::Point;
use crate::error::{Error, Result, describe, rounded};
use crate::formula::Var;
use crate::mesh::Size;
use crate::parallel::World;
use crate::storage::{Breach, Pace};

/// A run is warned if it leaves its range by this share of its span, and stopped if by this many spans.
const WARNED: f64 = 0.01;
const STOPPED: f64 = 10.0;

/// No limit, in a form that JSON can hold.
const UNLIMITED: [f64; 2] = [f64::MIN, f64::MAX];
const EMPTY: [f64; 2] = [f64::MAX, f64::MIN];

pub struct Limits<'a> {
    case: &'a Case,
    size: Size,
}

fn hull(a: [f64; 2], b: [f64; 2]) -> [f64; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

fn measured(slab: &Slab) -> [f64; 2] {
    slab.min.zip(slab.max).map_or(EMPTY, Into::into)
}

impl<'a> Limits<'a> {
    pub fn new(case: &'a Case, size: Size) -> Self {
        Self { case, size }
    }

    /// The range at the end of `slab`, from that `before` it.
    pub fn after(&self, before: Option<[f64; 2]>, slab: &Slab) -> [f64; 2] {
        let (case, times) = (self.case, [slab.clock.previous_time, slab.clock.time]);
        // A run of the first format has not kept its range, and starts one from where it is.
        let start =
            before.or(slab.initial_range).unwrap_or(if case.time.steady { EMPTY } else { measured(slab) });
        let bounds = |formula: &Formula| {
            formula.expr.bounds(|var| match var {
                Var::X | Var::Y | Var::Z => self.size.range(var),
                Var::T => times,
                Var::U if slab.min.is_some() => hull(start, measured(slab)),
                Var::U => UNLIMITED,
                _ => [-1.0, 1.0],
            })
        };
        let mut range = case.temperatures().map(bounds).fold(start, hull);
        let mut rates = [0.0, if case.beams.iter().any(|beam| beam.is_on(times)) { f64::MAX } else { 0.0 }];
        for flux in case.conditions().filter_map(|condition| condition.inflow()?.flux.as_ref()) {
            rates = hull(
                rates,
                bounds(flux).map(|flux| flux.signum() * if flux == 0.0 { 0.0 } else { f64::MAX }),
            );
        }
        for material in case.materials() {
            let (reaction, capacity) = (bounds(&material.reaction), bounds(&material.capacity)[0]);
            range = match reaction {
                [least, _] if least < 0.0 => UNLIMITED,
                [_, most] if most > 0.0 => hull(range, [0.0; 2]),
                _ => range,
            };
            let capacity = if case.time.steady { 0.0 } else { capacity }.max(f64::MIN_POSITIVE);
            rates = hull(rates, bounds(&material.source).map(|source| source / capacity));
            // A body that appears from nothing.
            if slab.new_cells > 0 && case.deposit.is_none() && material.initial.expr.as_constant().is_some() {
                range = hull(range, bounds(&material.initial));
            }
        }
        let moved = |end: usize| match rates[end].abs() < 1e300 {
            true => (range[end] + rates[end] * slab.clock.step).clamp(f64::MIN, f64::MAX),
            false => UNLIMITED[end],
        };
        [moved(0), moved(1)]
    }

    /// Whether a slab has left the `allowed` range by more than the error of a smooth solution.
    pub fn calls_for_limiter(&self, allowed: [f64; 2], slab: &Slab) -> bool {
        let [min, max] = measured(slab);
        self.case.problem.exact.is_none()
            && (allowed[0] - min).max(max - allowed[1]) > 0.1 * WARNED * (max - min).max(1e-6 * max.abs())
    }

    /// If material is swept along at degree 1, the part of the `allowed` range that a slab has reached.
    pub fn calls_for_redistribution(&self, allowed: [f64; 2], slab: &Slab) -> Option<[f64; 2]> {
        let range @ [low, high] = measured(slab).map(|u| u.max(allowed[0]).min(allowed[1]));
        (self.case.method.is_swept && self.case.method.degree == 1 && low < high).then_some(range)
    }

    /// The warning for a redistribution whose `worst` node on some rank was far out of its `range`. *Collective.*
    pub fn smeared(
        &self,
        world: &World,
        [low, high]: [f64; 2],
        (excess, place): (f64, Point),
        time: f64,
    ) -> Option<String> {
        let is_worst = excess == world.max(excess) && excess > WARNED * (high - low);
        let place = world.first(is_worst.then_some(place))?;
        let when = if self.case.time.steady { String::new() } else { format!(" at t = {}", rounded(time)) };
        Some(format!(
            "the moving material carries a change of temperature that is sharper than a cell, as near x = {}{when}. It is \
             kept within the range that the data allow, but spread over several cells. Where that matters, use a finer mesh",
            describe(self.case.dim, place)
        ))
    }
}

/// Adds the temperatures of `slab`, as far as they are allowed, to those that the run has seen.
pub fn widen(pace: &mut Pace, slab: &Slab) {
    let [low, high] = pace.allowed.unwrap_or(UNLIMITED);
    let now = slab.min.map(|_| measured(slab).map(|u| u.max(low).min(high)));
    pace.seen = [pace.seen, slab.initial_range, now].into_iter().flatten().reduce(hull);
}

/// Keeps the worst breach of the allowed range. Fails if that is far out, and warns of it after the last
/// slab, when the span of temperatures is known. *Collective.*
pub fn check(world: &World, case: &Case, pace: &mut Pace, slab: &Slab) -> Result<Option<String>> {
    let (Some(allowed), Some(seen), Some(_)) = (pace.allowed, pace.seen, slab.min) else { return Ok(None) };
    // Before anything has happened, the data alone give a scale.
    let expected =
        allowed.iter().map(|limit| limit.abs()).filter(|&limit| limit < f64::MAX).fold(0.0, f64::max);
    let (size, extremes) = (seen[1].max(-seen[0]).max(1e-4 * expected), measured(slab));
    let span = (seen[1] - seen[0]).max(1e-4 * size).max(f64::MIN_POSITIVE);
    let excesses = [allowed[0] - extremes[0], extremes[1] - allowed[1]];
    let side = usize::from(excesses[1] > excesses[0]);
    if excesses[side] > pace.breach.map_or(0.0, Breach::excess).max(WARNED * span) {
        let ((own, place), temperature) = (slab.own_extremes[side], extremes[side]);
        let place = world.first(place.filter(|_| own == temperature));
        pace.breach = Some(Breach { temperature, limit: allowed[side], time: slab.clock.time, place });
    }
    let Some(breach @ Breach { temperature, limit, time, place }) = pace.breach else { return Ok(None) };
    let what = format!(
        "the temperature is {} {} at t = {}, although the data allow nothing {} {}",
        rounded(temperature),
        place.map_or("at the boundary".into(), |place| format!("near x = {}", describe(case.dim, place))),
        rounded(time),
        if temperature < limit { "below" } else { "above" },
        rounded(limit)
    );
    let remedies = [
        (true, "a finer mesh"),
        (case.method.formulation != Formulation::Cut, "method.formulation = \"cut\""),
        (case.method.degree > 1, "method.degree = 1"),
        (case.time.degree > 0 && !pace.is_automatic, "automatic steps"),
    ];
    let remedies: Vec<&str> =
        remedies.into_iter().filter_map(|(helps, remedy)| helps.then_some(remedy)).collect();
    let remedies = remedies.join(", or ");
    if breach.excess() > STOPPED * span.max(size) && size > 0.0 {
        return Err(Error::run(format!("the solution grows without cause: {what}. Use {remedies}")));
    }

    let matters = slab.clock.time >= case.time.end && breach.excess() > WARNED * span;
    Ok((matters && case.problem.exact.is_none())
        .then(|| format!("{what}. It changes too sharply there. Use {remedies}")))
}

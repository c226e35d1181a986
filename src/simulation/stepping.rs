//! Taking one slab after another: choosing its length, and trying again with a shorter one.

use super::diagnostics::Slab;
use super::events::{Events, SAME_TIME};
use super::integrator::Simulation;
use super::limits;
use super::preflight::Preflight;
use super::schedule::Schedule;
use super::state::State;
use crate::case::Formulation;
use crate::error::{Error, Result};
use crate::formula::Course;
use crate::mesh::Clock;
use crate::parallel::World;
use crate::storage::Pace;

/// A slab whose nonlinear equations cannot be solved, or whose front is too fast, is shortened down to this share of the scheduled step,
/// or of the time reached.
const SHORTEST_RETRY: [f64; 2] = [1.5 / 1024.0, 1e-7];
/// An automatic step lies between this share of the time reached, and this share of the run.
const SHORTEST: f64 = 1e-9;
const LONGEST: f64 = 0.1;
/// The least and the most by which it changes, and the share of the tolerance at which it aims.
const FACTORS: [f64; 2] = [0.1, 4.0];
const AIM: f64 = 0.5;
/// How many cells the boundary may cross in it.
const MOST_CELLS_CROSSED: f64 = 1.0;
/// And how many a free boundary is expected to, at its last speed.
const FRONT_CELLS_CROSSED: f64 = 0.75;
/// Its speed is constant in a slab, so that may differ from the last one by only this many cells a slab, times
/// the root of the tolerance.
const SWERVE: f64 = 3.0;

/// A committed slab.
pub struct Progress {
    pub slab: Slab,
    /// How many attempts at it were rejected, and how many slabs the whole run is now expected to take.
    pub rejected: u64,
    pub total: u64,
}

pub struct Stepper<'a> {
    preflight: &'a Preflight<'a>,
    schedule: Schedule,
    events: &'a Events,

    pub pace: Pace,
}

impl<'a> Stepper<'a> {
    /// A run that is `resumed` goes on at its pace.
    pub fn new(preflight: &'a Preflight, schedule: Schedule, resumed: Option<Pace>) -> Self {
        let Preflight { case, size, .. } = *preflight;
        let first = |tolerance: f64| match case.method.formulation {
            // A first attempt that is too long shows what span of temperatures to expect.
            Formulation::Cut => schedule.end,
            // φ-FEM cannot estimate the error of its first slab.
            Formulation::PhiFem => {
                (tolerance * schedule.end).min(0.25 * size.width.powi(2) / preflight.diffusivity())
            }
        };
        let fresh = || Pace {
            step: schedule.tolerance.map_or(schedule.step(), first),
            is_automatic: schedule.tolerance.is_some(),
            ..Pace::default()
        };
        Self { preflight, schedule, events: preflight.events(), pace: resumed.unwrap_or_else(fresh) }
    }

    /// How many slabs the whole run is expected to take.
    pub fn total(&self, clock: Clock) -> u64 {
        let left = self.schedule.end - clock.time;
        match self.schedule.tolerance {
            None => self.schedule.total(clock),
            Some(_) if left <= SAME_TIME * self.schedule.end => clock.slab,
            Some(_) if clock.slab == 0 => self.schedule.steps,
            Some(_) => {
                // Either the steps stay as they are, or they grow with the time.
                let step = self.pace.step.min(LONGEST * self.schedule.end);
                let growing = clock.time / step * (self.schedule.end / clock.time).ln()
                    + left / (LONGEST * self.schedule.end);
                let following =
                    left * self.preflight.speeds()[0] / (MOST_CELLS_CROSSED * self.preflight.size.width);
                clock.slab + (left / step).min(growing).max(following).ceil().max(1.0) as u64
            }
        }
    }

    /// Takes `state` on by one slab. *Collective.*
    pub fn advance(
        &mut self,
        world: &World,
        simulation: &mut Simulation,
        state: &mut State,
    ) -> Result<Progress> {
        let (case, schedule, before) = (self.preflight.case, self.schedule, state.clock);
        let may_retry = (case.nonlinearity().is_some() || case.has_front()) && !case.time.steady;
        let (mut pace, follows_jump) =
            (self.pace, self.pace.is_automatic && self.events.jumps_at(before.time));
        // Pulses and layers are much alike, and the step that the calm before them allows would be rejected several times.
        pace.step = pace.after_jump.filter(|_| follows_jump).map_or(pace.step, |step| step.min(pace.step));
        let (mut clock, mut rejected, mut seconds) = (self.propose(before, pace), 0, [0.0; 3]);
        // Data that begin sharply cut the first slab too short to show what span of temperatures to expect.
        if before.slab == 0 && pace.is_automatic && case.method.formulation == Formulation::Cut {
            let scout = self.propose_if(before, pace, |times| self.events.admit_roughly(times));
            if scout.step * FACTORS[0] > clock.step
                && let Ok(trial) = simulation.attempt(state, scout)
            {
                (seconds, pace.allowed, rejected) = (trial.slab.seconds, trial.state.allowed, 1);
                limits::widen(&mut pace, &trial.slab);
                clock = self.propose(before, pace);
            }
        }
        loop {
            let factor = match simulation.attempt(state, clock) {
                Ok(mut trial) => {
                    seconds = [0, 1, 2].map(|i| seconds[i] + trial.slab.seconds[i]);
                    (trial.slab.seconds, pace.allowed) = (seconds, trial.state.allowed);
                    limits::widen(&mut pace, &trial.slab);
                    let excess = self.excess(&trial.slab, pace);
                    let factor = (AIM / excess)
                        .powf(1.0 / (2 * case.time.degree + 1) as f64)
                        .min(FRONT_CELLS_CROSSED / trial.slab.travel.crossed)
                        .clamp(FACTORS[0], FACTORS[1]);
                    if excess <= 1.0 || clock.step <= 2.0 * self.shortest(before) {
                        trial.slab.fault.take().map_or(Ok(()), Err)?;
                        let warning = limits::check(world, case, &mut pace, &trial.slab)?;
                        trial.slab.warnings.extend(warning.map(|warning| ("range", warning)));
                        if pace.is_automatic {
                            pace.after_jump =
                                follows_jump.then(|| self.rounded(clock.step * factor)).or(pace.after_jump);
                            // A slab that was cut short to land on a time says little about the next.
                            let is_listed = case.output.times.contains(&clock.time) && factor >= 1.0;
                            let factor = if rejected > 0 { factor.min(1.0) } else { factor };
                            pace.step = self.rounded(clock.step * factor).max(if is_listed {
                                pace.step
                            } else {
                                0.0
                            });
                        }
                        let slab;
                        (self.pace, (*state, slab)) = (pace, trial.commit());
                        return Ok(Progress { slab, rejected, total: self.total(clock) });
                    }
                    factor.min(0.8)
                }
                Err(error) if error.is_bad_input() || !may_retry => return Err(error),
                Err(error) if clock.step < self.shortest_retry(before) => return Err(despite(error, clock)),
                Err(_) if pace.is_automatic => 0.25,
                Err(_) => 0.5,
            };
            rejected += 1;
            clock = match schedule.tolerance {
                Some(_) => {
                    pace.step = self.rounded(factor * clock.step);
                    self.propose(before, pace)
                }
                None => before.then(before.time + factor * clock.step, factor * clock.step),
            };
        }
    }

    /// A slab's estimated error over what is allowed.  No step can do better than rounding.
    fn excess(&self, slab: &Slab, pace: Pace) -> f64 {
        let [least, most] = pace.seen.unwrap_or_default();
        let noise = 1e-12 * most.max(-least);
        self.schedule.tolerance.map_or(0.0, |tolerance| {
            let allowed = (tolerance * (most - least)).max(noise).max(f64::MIN_POSITIVE);
            (slab.time_error / allowed).max(slab.travel.swerve / (SWERVE * tolerance.sqrt()))
        })
    }

    fn shortest(&self, clock: Clock) -> f64 {
        SHORTEST * clock.time.max(1e-6 * self.schedule.end)
    }

    fn shortest_retry(&self, clock: Clock) -> f64 {
        match self.schedule.tolerance {
            None => SHORTEST_RETRY[0] * self.schedule.step(),
            Some(_) => SHORTEST_RETRY[1] * clock.time.max(1e-6 * self.schedule.end),
        }
    }

    /// The next shorter of a ladder of steps. With those, rounding makes no difference to the slabs on any
    /// number of ranks.
    fn rounded(&self, step: f64) -> f64 {
        let longest = LONGEST * self.schedule.end;
        longest * ((4.0 * (step / longest).log2() + 1e-9).floor() / 4.0).exp2().min(1.0)
    }

    /// The slab after `clock`: as scheduled, or else as long as the pace, the data and the boundary allow.
    fn propose(&self, clock: Clock, pace: Pace) -> Clock {
        let Some(tolerance) = self.schedule.tolerance else { return self.schedule.after(clock) };
        let [least, most] = pace.seen.unwrap_or_default();
        self.propose_if(clock, pace, |times| self.events.admit(times, tolerance, most - least))
    }

    /// The same for automatic steps, if the data `admit` a slab between two times.
    fn propose_if(&self, clock: Clock, pace: Pace, admit: impl Fn([f64; 2]) -> bool) -> Clock {
        let (start, mut step) = (clock.time, self.rounded(pace.step).max(self.shortest(clock)));
        let listed = self.preflight.case.output.times.iter().filter(|&&t| t > start * (1.0 + SAME_TIME));
        let listed = listed.fold(self.schedule.end, |first, &t| first.min(t));
        let jump = self.events.find(Course::Jumping, [start, listed.min(start + 2.0 * step)]);
        let landmark = jump.filter(|&jump| jump < listed * (1.0 - SAME_TIME)).unwrap_or(listed);
        loop {
            let left = landmark - start;
            let length = if left <= 1.05 * step { left } else { step.min(0.5 * left) };
            let ahead = clock.then(if length == left { landmark } else { start + length }, length);
            let crossed =
                self.preflight.speed_during([start, ahead.time]) * length / self.preflight.size.width;
            if length <= 2.0 * self.shortest(clock) {
                return ahead;
            }
            if crossed > 1.05 * MOST_CELLS_CROSSED {
                step = self.rounded(length * (MOST_CELLS_CROSSED / crossed).max(FACTORS[0]));
                continue;
            }
            let kink = || self.events.find(Course::Kinked, [ahead.time, start + 0.25 * length]);
            let mut ends = [ahead]
                .into_iter()
                .chain(std::iter::once_with(kink).flatten().map(|t| clock.then(t, t - start)));
            match ends.find(|ahead| admit([start, ahead.time])) {
                Some(ahead) => return ahead,
                None => step = self.rounded(0.75 * length),
            }
        }
    }
}

fn despite(error: Error, clock: Clock) -> Error {
    error.within(format_args!("even with a time step of {:.1e}", clock.step))
}

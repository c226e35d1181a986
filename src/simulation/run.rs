//! The slab loop.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::balance::Accounts;
use super::integrator::Simulation;
use super::job::Job;
use super::load::load_case;
use super::preflight::Preflight;
use super::schedule::Schedule;
use super::state::State;
use super::statistics::{Event, Phase, RunStatistics};
use super::stepping::Stepper;
use super::{formulation, restart};
use crate::case::Case;
use crate::error::Result;
use crate::mesh::Clock;
use crate::parallel::{Ranks, World};
use crate::storage::{
    CheckpointWriter, Columns, History, RunDirectory, RunRecord, Start, Status, Summary, lines,
};

/// After a slab this long, its checkpoint is committed at once rather than during the next slab.
const LONG_SLAB: Duration = Duration::from_secs(2);

/// Why a run that did not fail came to an end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Finished,
    /// It reached [`Job::stop_after`].
    Paused,
    /// By [`Job::stop_on`] or [`Job::max_time`].
    Interrupted,
}

impl Job {
    /// Loads the case and runs it. Every rank calls this, and gets the same outcome. It prints nothing.
    pub fn run(&self, ranks: &Ranks) -> Result<Summary> {
        run(&ranks.world, self, &mut |_| ()).map(|(summary, _)| summary)
    }
}

/// Runs a job, and leaves its summary in its directory, also when a slab fails. *Collective.*
pub fn run(world: &World, job: &Job, observer: &mut dyn FnMut(Event)) -> Result<(Summary, Ending)> {
    let mut statistics = RunStatistics::new(world, observer);
    let (mut case, background) = load_case(world, &job.case, &job.overrides)?;
    let unchanged_case = job.overrides.is_empty().then_some(job.case.as_path());
    let mut directory = by_root(world, || RunDirectory::claim(&job.output, job.start, unchanged_case))?;
    let (earlier, resume) = match job.start {
        Start::Restart => restart::find(world, &job.output, &mut case, &mut statistics)?.unzip(),
        _ => (None, None),
    };
    let (reason, findings) = formulation::settle(
        world,
        &mut case,
        background.size,
        earlier.as_ref().map(|record| record.summary.formulation),
    )?;
    let preflight = Preflight::with(&case, background.size, findings);
    preflight.check_memory(world)?;
    let schedule = Schedule::new(&preflight, earlier.as_ref().map(|record| (record.clock, record.pace)))?;
    let (mut simulation, state) =
        Simulation::new(world, &preflight, &background, schedule, earlier.as_ref().zip(resume))?;
    let stepper = Stepper::new(&preflight, schedule, earlier.as_ref().map(|record| record.pace));

    // Up to here no output has changed.
    let mut output = Output::open(world, job, &case, directory.as_mut(), earlier.as_ref(), &mut statistics)?;
    statistics.begin(&case, &reason, background.h(), stepper.total(state.clock), earlier);
    let ending = slabs(world, job, &case, (&mut simulation, stepper), state, &mut output, &mut statistics);
    let flushed = output.checkpoints.flush();
    statistics.lap(Phase::Checkpoint);

    let ending = ending.and_then(|ending| flushed.map(|()| ending));
    let mut summary = statistics.summary();
    if let Err(error) = &ending {
        (summary.status, summary.error) = (Status::Failed, Some(error.to_string()));
    }
    let written = by_root(world, || summary.write(&job.output));
    ending.and_then(|ending| written.map(|_| (summary, ending)))
}

/// Computes slabs until the run ends or is to stop. *Collective.*
fn slabs(
    world: &World,
    job: &Job,
    case: &Case,
    (simulation, mut stepper): (&mut Simulation, Stepper),
    mut state: State,
    output: &mut Output,
    statistics: &mut RunStatistics,
) -> Result<Ending> {
    let is_last = |stepper: &Stepper, clock: Clock| {
        clock.slab >= job.stop_after.unwrap_or(u64::MAX).min(stepper.total(clock))
    };
    let (every, mut is_done) = (case.checkpoint.every, is_last(&stepper, state.clock));
    while !is_done {
        let begun = Instant::now();
        let mut temperatures = Vec::new();
        let [row, balance] = statistics.record(case, || {
            stepper
                .advance(world, simulation, &mut state)
                .inspect(|progress| temperatures.clone_from(&progress.slab.lines))
        })?;
        is_done = is_last(&stepper, state.clock);
        by_root(world, || {
            if !temperatures.is_empty() {
                lines::append(&job.output, &case.output.lines, state.clock.time, &temperatures)?;
            }
            output.history.as_ref().map_or(Ok(()), |history| history.append([&row, &balance]))
        })?;

        let mut flags = [job.is_interrupted(statistics.launched), begun.elapsed() >= LONG_SLAB].map(u8::from);
        world.max_each(&mut flags);
        let (slab, interrupted, long) = (state.clock.slab, flags[0] > 0 && !is_done, flags[1] > 0);
        statistics.lap(Phase::Diagnostics);

        if interrupted || every > 0 && (slab.is_multiple_of(every) || is_done) {
            output.checkpoints.start(
                &statistics.to_record(case, state.clock, stepper.pace, row),
                simulation.nodal_solution(&state),
            )?;
        } else {
            output.checkpoints.commit()?;
        }
        if long {
            output.checkpoints.flush()?;
        }
        statistics.lap(Phase::Checkpoint);
        if interrupted {
            return Ok(Ending::Interrupted);
        }
    }
    Ok(if state.clock.slab == stepper.total(state.clock) { Ending::Finished } else { Ending::Paused })
}

/// Runs `work` on rank 0, which keeps the value. A failure reaches every rank. *Collective.*
fn by_root<T>(world: &World, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
    world.agree(world.is_root().then(work).transpose())
}

/// The files that grow with each slab.
struct Output<'a> {
    /// On rank 0.
    history: Option<Arc<History>>,
    checkpoints: CheckpointWriter<'a>,
}

impl<'a> Output<'a> {
    /// Prepares the directory, which rank 0 holds, to go on from `earlier` or afresh. *Collective.*
    fn open(
        world: &'a World,
        job: &Job,
        case: &Case,
        directory: Option<&mut RunDirectory>,
        earlier: Option<&RunRecord>,
        statistics: &mut RunStatistics,
    ) -> Result<Self> {
        let (mut history, mut case_text) = (None, String::new());
        let notes = world.on_root(|| {
            let Some(directory) = directory else { return Ok(Vec::new()) };
            case_text = directory.prepare(case, earlier.map(|record| record.clock.slab))?;
            lines::prepare(&job.output, case, earlier.map(|record| record.clock.time))?;
            let (columns, flows) = (&Columns::of(case), &Accounts::new(case).columns());
            let (opened, mut notes) = match earlier {
                Some(record) => History::resume(&job.output, record, columns, flows)?,
                None => (History::create(&job.output, columns, flows)?, Vec::new()),
            };
            history = Some(Arc::new(opened));
            if !directory.is_exclusive() {
                let place = job.output.display();
                notes.push(format!("{place} is on a file system without locks: start no second run in it"));
            }
            Ok(notes)
        })?;
        notes.iter().for_each(|note| statistics.warn(note));
        let checkpoints = CheckpointWriter::new(world, &job.output, case, case_text, history.clone());
        Ok(Self { history, checkpoints })
    }
}

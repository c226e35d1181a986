//! Rebuilding the solution of a slab from its checkpoint, on one process.

use super::preflight::Preflight;
use super::residence::{Planner, Residence};
use super::schedule::{self, Schedule};
use super::{Resume, load};
use crate::case::Case;
use crate::element::TimeBasis;
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::mesh::Background;
use crate::parallel::World;
use crate::storage::view::{Recording, Snapshot};
use crate::storage::{CheckpointFile, Clock, State};

pub struct Replay<'a> {
    recording: &'a Recording,
    pub case: Case,
    background: Background,
    active_cells: f64,
}

/// The mesh under the slab that ends at `clock`, with its marks, φ, g and f, but without a solution.
/// `earlier` is when the slab before it began. Only an error in the data is left for the caller.
pub(super) fn stage(
    planner: &mut Planner,
    case: &Case,
    clock: Clock,
    earlier: f64,
) -> (Residence, Result<()>) {
    let world = World::alone();
    let before = Clock { slab: 0, time: clock.previous_time, previous_time: earlier, step: clock.step };
    let mut here = planner.settle(before);
    here.marks.advance(&world, &here.region.mesh, &planner.level_set, clock.time);
    let times = schedule::levels(clock, &TimeBasis::new(case.time.degree));
    let sampled = here.fields.advance(&world, &here.region, &here.marks, &planner.samplers, &times);
    (here, sampled)
}

/// The schedule with which a planner looks no further than the slab that ends at `clock`, for [`stage`].
pub(super) fn only(clock: Clock) -> Schedule {
    Schedule { end: clock.time, steps: 1 }
}

impl<'a> Replay<'a> {
    pub fn new(recording: &'a Recording) -> Result<Self> {
        let (mut case, background) =
            load(&World::alone(), &recording.case.clone()?, &recording.case_path(), &[])?;
        // The source has done its work, and can be the dearest of the formulas.
        case.problem.source.expr = Expr::constant(0.0);
        let active_cells = Preflight::new(&case, background.size).active_cells();
        let replay = Self { recording, case, background, active_cells };
        recording.newest.iter().try_for_each(|state| replay.check_identity(state))?;
        Ok(replay)
    }

    /// Refuses a checkpoint of another case, or of a mesh or shape file that has changed since.
    fn check_identity(&self, state: &State) -> Result<()> {
        let (now, then) = (self.case.identity(), &state.identity);
        match now.keys().chain(then.keys()).find(|key| now.get(*key) != then.get(*key)) {
            Some(key) => Err(Error::input(format!(
                "slab {} was solved with another {key} than {} holds now; restore it, or run the case again",
                state.clock.slab,
                self.recording.directory.display()
            ))),
            None => Ok(()),
        }
    }

    /// Shows each of `slabs` to `visit`, one at a time; slab 0 is the initial data. A checkpoint that is
    /// damaged goes to `warn` instead, and one that a live run has removed is passed over in silence.
    pub fn each(
        &self,
        slabs: &[u64],
        mut warn: impl FnMut(String),
        mut visit: impl FnMut(&Snapshot) -> Result<()>,
    ) -> Result<()> {
        let checkpoints = &self.recording.checkpoints;
        for &slab in slabs {
            let path =
                checkpoints.binary_search_by_key(&slab, |(slab, _)| *slab).ok().map(|i| &checkpoints[i].1);
            let rebuilt = match path {
                Some(path) => CheckpointFile::open_slab(path, slab).and_then(|file| self.restore(&file)),
                None => self.stage(Clock::default()).map(|here| (here, 0.0, Vec::new())),
            };
            match rebuilt {
                Ok((mut here, time, ranks)) => {
                    if path.is_none() {
                        here.state.w.fill(0.0);
                    }
                    let (case, size) = (&self.case, self.background.size);
                    visit(&Snapshot { case, size, slab, solution: here.solution(time), ranks: &ranks })?;
                }
                Err(_) if path.is_some_and(|path| !path.exists()) => {}
                Err(error) if error.is_bad_input() => return Err(error),
                Err(damage) => warn(format!("{damage}; slab {slab} is left out")),
            }
        }
        Ok(())
    }

    fn stage(&self, clock: Clock) -> Result<Residence> {
        let (world, case) = (World::alone(), &self.case);
        let whole = Schedule { end: case.time.end, steps: (case.time.end / clock.step).round() as u64 };
        let earlier = if clock.slab > 2 { whole.time(clock.slab - 2) } else { 0.0 };
        let mut planner = Planner::new(&world, case, &self.background, only(clock), self.active_cells);
        let (here, sampled) = stage(&mut planner, case, clock, earlier);
        sampled.map(|()| here)
    }

    /// The slab in `file`, its time, and the rank that wrote each node.
    fn restore(&self, file: &CheckpointFile) -> Result<(Residence, f64, Vec<f64>)> {
        let (world, clock, place) = (World::alone(), file.state.clock, self.recording.directory.display());
        self.check_identity(&file.state)?;
        let stored = file.solution(&world)?;
        let mut here = self.stage(clock)?;
        let shares = file.rank_offsets.windows(2).zip(0..);
        let writers = shares.flat_map(|(rows, rank)| (rows[0]..rows[1]).map(move |_| f64::from(rank)));
        let tolerance = 1e-9 * stored.u.iter().fold(0.0, |most, u| u.abs().max(most));
        let mut resume = Resume { clock, nodes: stored.nodes, w: Vec::new() };
        let [ranks, stored_u, w] = [writers.collect(), stored.u, stored.w].map(|column| {
            resume.w = column;
            here.state.restore(&world, &here.region, &resume);
            std::mem::take(&mut here.state.w)
        });
        here.state.w = w;
        // u is rebuilt from w and the case, so a program that reads the case otherwise would show another u.
        let mut agrees = true;
        let solution = here.solution(clock.time);
        solution.for_each_node(|node, _, u| agrees &= (u - stored_u[node as usize]).abs() <= tolerance);
        if !agrees {
            return Err(Error::run(format!(
                "a checkpoint in {place} does not fit its case as this program reads it (phiheat {} wrote it)",
                file.state.summary.version
            )));
        }
        Ok((here, clock.time, ranks))
    }
}

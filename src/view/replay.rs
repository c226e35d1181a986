//! Rebuilding the solution of a slab from its checkpoint, on one process.

use super::snapshot::Snapshot;
use crate::analysis::Solution;
use crate::case::Case;
use crate::error::{Error, Result};
use crate::formula::Expr;
use crate::geometry::Front;
use crate::mesh::{Background, Clock};
use crate::parallel::{World, look_up};
use crate::scheme::Scheme;
use crate::simulation::{
    Discretisation, Findings, FreeBoundary, Nodal, Preflight, State, formulation, load, node_keys,
};
use crate::storage::{CheckpointFile, Recording, RunRecord};

pub struct Replay<'a> {
    recording: &'a Recording,
    pub case: Case,
    background: Background,
    findings: Findings,
}

impl<'a> Replay<'a> {
    pub fn new(recording: &'a Recording) -> Result<Self> {
        let (mut case, background) =
            load(&World::alone(), &recording.case.clone()?, &recording.case_path(), &[])?;
        // The source has done its work, and can be the dearest of the formulas.
        case.problem.source.expr = Expr::constant(0.0);
        recording.newest.iter().for_each(|record| case.keep_default_degree(&record.identity));
        let (_, findings) = formulation::settle(
            &World::alone(),
            &mut case,
            background.size,
            recording.summary.as_ref().map(|summary| summary.formulation),
        )?;
        case.method.is_swept = false;
        let replay = Self { recording, case, background, findings };
        recording.newest.iter().try_for_each(|record| replay.check_identity(record))?;
        Ok(replay)
    }

    /// Refuses a checkpoint of another case, or of a mesh or shape file that has changed since.
    fn check_identity(&self, record: &RunRecord) -> Result<()> {
        let (now, then) = (self.case.identity(), &record.identity);
        match now.keys().chain(then.keys()).find(|key| now.get(*key) != then.get(*key)) {
            Some(key) => Err(Error::input(format!(
                "slab {} was solved with another {key} than {} holds now; restore it, or run the case again",
                record.clock.slab,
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
        let (case, size, checkpoints) = (&self.case, self.background.size, &self.recording.checkpoints);
        let preflight = Preflight::with(case, size, self.findings.clone());
        let mut here = Discretisation::new(&World::alone(), &preflight, &self.background);
        let first = FreeBoundary::of(&World::alone(), case, &self.background, &mut here)?
            .map(|boundary| boundary.initial);
        for &slab in slabs {
            let path =
                checkpoints.binary_search_by_key(&slab, |(slab, _)| *slab).ok().map(|i| &checkpoints[i].1);
            let rebuilt = match path {
                Some(path) => CheckpointFile::open_slab(path, slab)
                    .and_then(|file| self.restore(&mut here, first.as_deref(), &file)),
                None => bring(&mut here, first.as_deref(), Clock::default())
                    .and_then(|()| Ok([initial(&here)?, vec![], vec![], vec![]])),
            };
            match rebuilt {
                Ok([w, ranks, peaks, rates]) => visit(&Snapshot {
                    case,
                    size,
                    slab,
                    solution: here.solution(&w),
                    ranks: &ranks,
                    cycles: case.output.isotherm.map(|_| [&peaks[..], &rates]),
                    phi: &|points| here.phi(points),
                })?,
                Err(_) if path.is_some_and(|path| !path.exists()) => {}
                Err(error) if error.is_bad_input() => return Err(error),
                Err(damage) => warn(format!("{damage}; slab {slab} is left out")),
            }
        }
        Ok(())
    }

    /// Brings `here` under the slab in `file`. A free boundary started as `first`. Returns the unknowns, and
    /// for each node the rank that wrote it, its peak temperature and its cooling rate.
    fn restore(
        &self,
        here: &mut Discretisation,
        first: Option<&Front>,
        file: &CheckpointFile,
    ) -> Result<[Vec<f64>; 4]> {
        let (world, clock, place) = (World::alone(), file.record.clock, self.recording.directory.display());
        self.check_identity(&file.record)?;
        let stored = file.solution(&world)?;
        bring(
            here,
            first.map(|front| front.with_rows(&world, &stored.front.0, &stored.front.1)).as_ref(),
            clock,
        )?;

        let shares = file.rank_offsets.windows(2).zip(0..);
        let writers = shares.flat_map(|(rows, rank)| (rows[0]..rows[1]).map(move |_| f64::from(rank)));
        let tolerance = 1e-9 * stored.temperatures().iter().fold(0.0, |most, u| u.abs().max(most));
        let (layout, columns) =
            (&here.subdomain.layout, [&writers.collect::<Vec<_>>()[..], stored.temperatures()]);
        let [ranks, stored_u] = look_up(&world, &node_keys(file.degree, &stored), columns, &layout.keys);
        let state =
            State::scattered(clock, file.degree, &stored, stored.w.clone()).on(&world, layout).into_owned();
        let w = here.values(&world, state.temperature());

        // u is rebuilt from w and the case, so a program that reads the case otherwise would show another u.
        let mut agrees = true;
        if let Solution::PhiFem(solution) = here.solution(&w) {
            solution.for_each_node(|node, _, u| agrees &= (u - stored_u[node as usize]).abs() <= tolerance);
        }
        if !agrees {
            return Err(Error::run(format!(
                "a checkpoint in {place} does not fit its case as this program reads it (phiheat {} wrote it)",
                file.record.summary.version
            )));
        }
        Ok([w, ranks, state[Nodal::Peak].to_vec(), state[Nodal::CoolingRate].to_vec()])
    }
}

/// Brings `here` under the slab that ends at `clock`, with `front` if the case has one.
fn bring(here: &mut Discretisation, front: Option<&Front>, clock: Clock) -> Result<()> {
    match front {
        Some(front) => FreeBoundary::visit(here, front, clock),
        None => here.visit(&World::alone(), clock).1,
    }
}

/// The unknowns at t = 0. φ-FEM has none, since it begins from the formula itself.
fn initial(here: &Discretisation) -> Result<Vec<f64>> {
    match &here.scheme {
        Scheme::PhiFem(_) => Ok(vec![0.0; here.subdomain.layout.keys.len()]),
        Scheme::Cut(scheme) => scheme.start(&World::alone(), &here.subdomain.spaces, None, 0.0),
    }
}

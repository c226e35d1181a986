//! The solver, one slab at a time. A slab is attempted, and changes nothing until it is committed.
//!
//! Every function here is collective, and returns the same error on every rank.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use super::balancer::Partition;
use super::diagnostics::{Slab, SlabDiagnostics, Solved};
use super::discretisation::Discretisation;
use super::free_boundary::FreeBoundary;
use super::front::{Iteration, Settled, overshoot};
use super::limits::Limits;
use super::newton::Effort;
use super::preflight::Preflight;
use super::schedule::Schedule;
use super::solving::SlabSolver;
use super::state::{Nodal, State};
use super::{cycles, hints, resolution, time_error, trend};
use crate::case::Case;
use crate::error::{Error, Result};
use crate::geometry::{FormulaLevelSet, Front, LevelSet};
use crate::linalg::Planes;
use crate::mesh::{Background, Clock};
use crate::parallel::World;
use crate::scheme::Scheme;
use crate::storage::{NodalSolution, RunRecord};

pub struct Simulation<'a> {
    world: &'a World,
    case: &'a Case,
    background: &'a Background,
    schedule: Schedule,
    discretisation: Discretisation<'a>,
    solver: SlabSolver<'a>,
    free_boundary: Option<FreeBoundary>,
    diagnostics: SlabDiagnostics<'a>,
    limits: Limits<'a>,
    /// What the committed slabs have learnt. It steers later ones, within the solver's tolerance.
    partition: Rc<Partition>,
}

/// A slab that has been solved. Dropping it leaves no trace in later slabs.
pub struct Trial<'s, 'a> {
    simulation: &'s mut Simulation<'a>,
    pub state: State,
    pub slab: Slab,
    partition: Rc<Partition>,
}

/// A slab's unknowns, at its start and as they were solved for.
struct Solving {
    start: Vec<f64>,
    unknowns: Planes,
    effort: Effort,
    settled: Option<Settled>,
}

impl Trial<'_, '_> {
    pub fn commit(self) -> (State, Slab) {
        let Self { simulation, state, mut slab, partition } = self;
        simulation.partition = partition;
        simulation.solver.commit();
        simulation.diagnostics.drop_repeated_warnings(&mut slab);
        (state, slab)
    }
}

impl<'a> Simulation<'a> {
    /// Finds what is wrong with the case that only the mesh can show. Returns the state to go on from,
    /// which is the one `resumed` if there is one.
    pub fn new(
        world: &'a World,
        preflight: &Preflight<'a>,
        background: &'a Background,
        schedule: Schedule,
        resumed: Option<(&RunRecord, NodalSolution)>,
    ) -> Result<(Self, State)> {
        let case = preflight.case;
        let mut discretisation = Discretisation::new(world, preflight, background);
        let free_boundary = FreeBoundary::of(world, case, background, &mut discretisation)?;
        let initial = free_boundary.as_ref().map(|boundary| boundary.initial.clone());
        let resumed = resumed.map(|(record, mut rows)| {
            if record.columns.isotherm.map(|(temperature, _)| temperature) != case.output.isotherm {
                rows.cycles[1] = Arc::default();
            }
            let (blocks, values) = &rows.front;
            let mut state = State::scattered(record.clock, case.method.degree, &rows, rows.w.clone());
            state.front = initial.as_ref().map(|front| Rc::new(front.with_rows(world, blocks, values)));
            state.allowed = record.pace.allowed;
            state
        });
        let mut simulation = Self {
            world,
            case,
            background,
            schedule,
            discretisation,
            free_boundary,
            solver: SlabSolver::new(world, case, background),
            diagnostics: SlabDiagnostics::new(preflight, schedule.warnings(preflight)),
            limits: Limits::new(case, background.size),
            partition: Rc::default(),
        };
        let clock = resumed.as_ref().map_or(schedule.clock(0), |state| state.clock);
        simulation.partition =
            simulation.follow(schedule.after(clock), resumed.as_ref().map_or(&initial, |state| &state.front));
        let Discretisation { balancer, level_set, subdomain, .. } = &simulation.discretisation;
        if resumed.is_none() && simulation.partition.owners.is_empty() {
            balancer.check_not_empty(world, &**level_set, schedule)?;
        }
        world.agree(preflight.check_materials(&subdomain.spaces.mesh))?;
        let state = resumed.unwrap_or_else(|| State::initial(clock, &subdomain.layout, initial));
        simulation.diagnostics.pending.extend(hints::jumping_conductivity(
            world,
            preflight,
            &subdomain.spaces.mesh,
        ));
        Ok((simulation, state))
    }

    /// Brings the mesh under the slab that ends at `clock`, and returns its partition.
    fn follow(&mut self, clock: Clock, front: &Option<Rc<Front>>) -> Rc<Partition> {
        front.iter().for_each(|front| self.discretisation.level_set = front.reach(clock.time));
        let (Discretisation { balancer, level_set, .. }, mut partition) =
            (&self.discretisation, self.partition.clone());
        if !partition.serves(clock) {
            let later = self.schedule.expected_after(clock);
            partition = Rc::new(balancer.rebalance(self.world, &**level_set, &partition, clock, later));
        }
        self.discretisation.adopt(self.world, &partition);
        partition
    }

    /// Solves the slab from `state` to `clock`, which may have any length.
    pub fn attempt<'s>(&'s mut self, state: &State, clock: Clock) -> Result<Trial<'s, 'a>> {
        let (world, started) = (self.world, Instant::now());
        let partition = self.follow(clock, &state.front);
        let before = state.on(world, &self.discretisation.subdomain.layout);
        let mut seconds = [started.elapsed().as_secs_f64(), 0.0, 0.0];
        let Solving { start, unknowns, effort, settled } = self.solve(&before, clock, &mut seconds)?;
        seconds[2] = started.elapsed().as_secs_f64() - seconds[0] - seconds[1];

        let mut end = unknowns.combination(&self.solver.time.end);
        let solved = Solved { start: &start, unknowns: &unknowns, values: &end, budget: None };
        let (mut state, mut slab) = self.finish(solved, &partition)?;
        let allowed = self.limits.after(before.allowed, &slab);
        let Discretisation { subdomain, scheme, .. } = &mut self.discretisation;
        let is_limited = matches!(scheme, Scheme::Cut(_)) && self.limits.calls_for_limiter(allowed, &slab);
        if let (Scheme::Cut(scheme), true) = (scheme, is_limited) {
            let swept = self.limits.calls_for_redistribution(allowed, &slab);
            let inlets = if swept.is_some() { scheme.inlets(world, clock.time)? } else { Vec::new() };
            let (shares, heat) =
                (scheme.limit(world, &subdomain.spaces, allowed, &inlets, &mut end), slab.held.heat);
            let mut smeared = None;
            if let Some(range) = swept {
                let worst = scheme.redistribute(world, &subdomain.spaces, (clock.time, range), &mut end)?;
                smeared = self.limits.smeared(world, range, worst, clock.time);
            }
            let budget = Some(&slab.own_budget);
            let limited = Solved { start: &start, unknowns: &unknowns, values: &end, budget };
            (state, slab) = self.finish(limited, &partition)?;
            // The heat that this takes or gives passes through those surfaces.
            let stored = if self.case.time.steady { 0.0 } else { slab.held.heat - heat };
            let total = shares.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            slab.budget
                .flows
                .iter_mut()
                .zip(shares)
                .for_each(|(flow, share)| *flow += stored * (share / total));
            slab.warnings.extend(smeared.map(|warning| ("smeared", warning)));
        }
        state.allowed = Some(allowed);
        if clock.slab > 1 {
            let trend = trend::of_slab(&self.solver.time, [&start, &end], &unknowns);
            state.set_trend(&self.discretisation.scheme, &before, trend);
        }
        self.record_cycles(&before, &start, &slab, &mut state);
        if let Some(Settled { front, travel, unspent_heat, warning }) = settled {
            (state.front, slab.travel, slab.fault) =
                (Some(front), travel, world.agree(self.check_domain(clock)).err());
            slab.budget.material += unspent_heat;
            if travel.was_at_rest {
                slab.time_error = overshoot(world, self.case, &self.discretisation, [&start, &end]);
            }
            slab.warnings.extend(warning.map(|warning| ("front", warning)));
        }
        let estimate = |_| {
            time_error::estimate(
                world,
                &self.discretisation,
                &self.solver.time,
                (&start, is_limited.then_some(&end)),
                &unknowns,
                self.case.solver.tolerance,
            )
        };
        let slab = Slab {
            iterations: effort.linear,
            newton_iterations: effort.newton,
            repartitioned: !Rc::ptr_eq(&partition, &self.partition)
                && partition.owners != self.partition.owners,
            seconds,
            time_error: self.schedule.tolerance.map_or(0.0, estimate).max(slab.time_error),
            ..slab
        };
        self.solver.recycle(unknowns);
        if slab.active_cells == 0 && !self.case.moves() {
            return Err(self.discretisation.balancer.empty_domain());
        }
        Ok(Trial { simulation: self, state, slab, partition })
    }

    /// Marks, assembles and solves a slab: once, or until the speed of its free boundary settles. Adds the
    /// `seconds` of marking and of assembly.
    fn solve(&mut self, before: &State, clock: Clock, seconds: &mut [f64; 3]) -> Result<Solving> {
        let (world, mut total) = (self.world, Effort::default());
        let free = self.free_boundary.as_ref().zip(before.front.as_deref());
        let mut iteration = free.map(|(boundary, front)| Iteration::new(world, boundary, front, clock));
        loop {
            let started = Instant::now();
            iteration.iter().for_each(|iteration| iteration.show(world, &mut self.discretisation));
            self.discretisation.mark(world, clock);
            let marking = started.elapsed().as_secs_f64();

            let prepared = self.discretisation.prepare(world);
            let here @ Discretisation { subdomain, scheme, .. } = &self.discretisation;
            let start = scheme.start(world, &subdomain.spaces, clock, before.temperature());
            // A front that is only being tried may stray onto a wall.
            let is_enclosed = if iteration.is_some() { Ok(()) } else { self.check_domain(clock) };
            let start = world.agree(prepared.and(is_enclosed).and(start))?;
            let mut unknowns = self.solver.extrapolate(here, before, &start);
            (seconds[0], seconds[1]) =
                (seconds[0] + marking, seconds[1] + started.elapsed().as_secs_f64() - marking);
            let effort = self.solver.solve(here, before, &start, &mut unknowns, &mut seconds[1])?;
            (total.linear, total.newton) = (total.linear + effort.linear, total.newton.max(effort.newton));

            let settled = match &mut iteration {
                Some(iteration) => iteration.update(world, self.case, &mut self.discretisation, &unknowns)?,
                None => None,
            };
            if settled.is_some() || iteration.is_none() {
                return Ok(Solving { start, unknowns, effort: total, settled });
            }
        }
    }

    /// Gives `state` its peak temperatures and cooling rates, if the case follows an isotherm.
    fn record_cycles(&self, before: &State, start: &[f64], slab: &Slab, state: &mut State) {
        let (world, here, Some(isotherm)) = (self.world, &self.discretisation, self.case.output.isotherm)
        else {
            return;
        };
        let (spaces, clock) = (&here.subdomain.spaces, here.clock);
        let end = here.temperatures(world, &state[Nodal::Unknown], self.case.time.degree + 2, clock.time);
        let start = match &here.scheme {
            _ if self.case.time.steady => end.clone(),
            _ if clock.slab > 1 => here.temperatures(world, &before[Nodal::Unknown], 0, clock.previous_time),
            Scheme::Cut(_) => here.scheme.finish(world, spaces, start).0.into(),
            Scheme::PhiFem(_) => FormulaLevelSet::of(&self.case.problem.initial)
                .values(0.0, &spaces.unknowns.space.points)
                .into(),
        };
        state.set_cycles(cycles::after(before, slab, isotherm, [&start, &end]));
    }

    /// The state and the figures of a slab, whose `values` are the unknowns at its end.
    fn finish(&self, solved: Solved, partition: &Partition) -> Result<(State, Slab)> {
        let Discretisation { subdomain, scheme, clock, .. } = &self.discretisation;
        let (nodal, pieces) = scheme.finish(self.world, &subdomain.spaces, solved.values);
        let state = State::new(*clock, &subdomain.layout, nodal, pieces);
        let values = if scheme.follows_iterate() { solved.values } else { &state[Nodal::Unknown] };
        let slab = self.diagnostics.measure(
            self.world,
            &self.discretisation,
            Solved { values, ..solved },
            partition.unseen,
        )?;
        Ok((state, slab))
    }

    /// Fails if the domain reaches the mesh's boundary where no condition is given.
    fn check_domain(&self, clock: Clock) -> Result<()> {
        let Discretisation { subdomain, scheme, .. } = &self.discretisation;
        scheme.open_wall(&subdomain.spaces).map_or(Ok(()), |point| {
            let wall = self.background.grid().map(|grid| grid.side(point));
            Err(Error::run(resolution::open_wall(self.case, point, clock.time, wall)))
        })
    }

    /// The rows that this rank writes for `state`, which must be the one just committed.
    pub fn nodal_solution(&self, state: &State) -> NodalSolution {
        assert_eq!(state.clock, self.discretisation.clock, "only the last slab's geometry is at hand");
        self.discretisation.rows(self.world, state)
    }
}

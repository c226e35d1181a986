//! Solving the equations of a slab whose geometry is known.

use std::rc::{Rc, Weak};
use std::time::Instant;

use super::discretisation::Discretisation;
use super::newton::{Effort, Newton, Spare};
use super::state::State;
use super::steady::find_floating;
use super::subdomain::Layout;
use super::trend;
use crate::case::{Case, no_steady_state};
use crate::element::TimeBasis;
use crate::error::{Result, describe};
use crate::linalg::{Detail, Equations, Fallbacks, Planes, Solver, Strips};
use crate::mesh::{Background, Grid};
use crate::parallel::World;
use crate::scheme::Scheme;

pub struct SlabSolver<'a> {
    world: &'a World,
    case: &'a Case,
    grid: Option<&'a Grid>,
    pub time: TimeBasis,
    solver: Solver,
    spare: Spare,
    /// The subdomain and the step for which the solver may have kept a matrix.
    last: (Weak<Layout>, f64),
    /// What the committed slabs have learnt. It steers later ones, within the solver's tolerance.
    fallbacks: Fallbacks,
}

impl<'a> SlabSolver<'a> {
    pub fn new(world: &'a World, case: &'a Case, background: &'a Background) -> Self {
        let (time, solver) = (TimeBasis::new(case.time.degree), Solver::new(case.solver));
        Self {
            world,
            case,
            grid: background.grid(),
            time,
            solver,
            spare: Spare::default(),
            last: Default::default(),
            fallbacks: Fallbacks::default(),
        }
    }

    /// Keeps what the last solve has learnt.
    pub fn commit(&mut self) {
        self.fallbacks = self.solver.fallbacks.clone();
    }

    /// The unknowns of the slab `here` if they went on from `start` as in the last slab.
    pub fn extrapolate(&mut self, here: &Discretisation, before: &State, start: &[f64]) -> Planes {
        let ([changes, bends], mut guess) =
            (before.trend(here.scheme.dofs()), std::mem::take(&mut self.spare.guess));
        trend::extrapolate(
            &self.time,
            start,
            [&changes, &bends],
            here.clock.step / before.clock.step,
            &mut guess,
        );
        guess
    }

    /// Takes back the memory of those.
    pub fn recycle(&mut self, unknowns: Planes) {
        self.spare.guess = unknowns;
    }

    /// Makes `unknowns`, which hold a guess, the slab's solution. Adds the seconds of `assembly`.
    pub fn solve(
        &mut self,
        here: &Discretisation,
        before: &State,
        start: &[f64],
        unknowns: &mut Planes,
        assembly: &mut f64,
    ) -> Result<Effort> {
        let (world, case, grid) = (self.world, self.case, self.grid);
        let Discretisation { subdomain, scheme, clock, .. } = here;
        let place = |dof: usize| subdomain.spaces.unknowns.space.points[scheme.dofs().nodes[dof] as usize];
        let mut is_unchecked =
            case.time.steady && (matches!(scheme, Scheme::Cut(_)) || !case.phi().varies_in_space());
        let (mesh, started) = ((&subdomain.spaces, grid), Instant::now());
        let known = world.agree(scheme.known_terms(world, mesh, *clock, start))?;
        *assembly += started.elapsed().as_secs_f64();
        let mut assemble = |iterate: (&Planes, &Strips), detail: Detail, earlier: Option<Equations>| {
            let (started, given) = (Instant::now(), (before.temperature(), start, known.as_ref()));
            let system = world.agree(scheme.assemble(mesh, *clock, given, (iterate, earlier), detail))?;
            *assembly += started.elapsed().as_secs_f64();
            if system.detail() == Detail::Matrix && std::mem::take(&mut is_unchecked) {
                let floating = system
                    .inspect_assembled(|system| find_floating(world, system))
                    .map(|dof| format!(" at x = {}", describe(case.dim, place(dof))));
                world.agree(floating.map_or(Ok(()), |place| Err(no_steady_state(&place))))?;
            }
            Ok(system)
        };
        self.solver.fallbacks = self.fallbacks.clone();
        let (layout, step) =
            std::mem::replace(&mut self.last, (Rc::downgrade(&subdomain.layout), clock.step));
        let has_matrix = self.solver.retain_matrix(layout.ptr_eq(&self.last.0) && step == clock.step);
        let newton = Newton {
            world,
            solver: &mut self.solver,
            tolerance: case.solver.tolerance,
            assemble: &mut assemble,
            temper: &|iterate, update| {
                if let Scheme::Cut(scheme) = scheme {
                    scheme.temper(world, iterate, update);
                }
            },
            unknowns,
            place: &place,
            dim: case.dim,
            spare: &mut self.spare,
        };
        let effort = match scheme.follows_iterate().then_some(start) {
            Some(start) if case.nonlinearity().is_some() => newton.solve(start, case.time.steady),
            start => newton.solve_linear(
                start,
                if has_matrix { Detail::Residual } else { Detail::Matrix },
                scheme.has_lasting_matrix(),
            ),
        };
        // A domain that moves has another stencil in the next slab.
        self.spare.equations.take_if(|_| matches!(scheme, Scheme::Cut(scheme) if scheme.moves()));
        effort
    }
}

//! Solves one slab's system: chooses a preconditioner, and moves to a stronger one if it stalls.

use std::any::Any;

use super::equations::Equations;
use super::fallbacks::{Built, Fallbacks};
use super::gmres::{Gmres, Patience, Preconditioner, STALE, Stop, Workspace};
use super::matrix_free::{LEAST_REDUCTION, MatrixFree, Route};
use super::own_rows::OwnRows;
use super::planes::{Planes, Update};
use super::relaxation::Purpose;
use super::stencil_equations::{Detail, StencilEquations};
use super::stencil_matrix::StencilMatrix;
use super::strips::Strips;
use super::system::System;
use crate::case;
use crate::error::{Error, Result};
use crate::parallel::World;

/// The linear solver of a run.
pub struct Solver {
    settings: case::SolverSettings,
    work: Workspace,
    matrix_free: MatrixFree,
    /// The last solve's preconditioner, for cut cells or a matrix that is kept: a [`Kept`].
    kept: Option<Box<dyn Any>>,
    /// Its [`OwnRows`], if that was asked.
    matrix: Option<Box<dyn Any>>,
    pub fallbacks: Fallbacks,
}

/// A preconditioner, and the fingerprint of the matrix that it was built for.
struct Kept<const B: usize> {
    built: Built<B>,
    matrix: u64,
}

/// What is asked of a solve.
#[derive(Clone, Copy, Default)]
pub struct Request {
    pub tolerance: f64,
    /// Whether the sum of all equations, which is the heat balance, must hold beyond the tolerance.
    pub conserves: bool,
    /// Whether it is a step of Newton's method, which starts from 0 and checks the residual itself.
    pub is_inexact: bool,
    /// Whether the last solve was of the same slab, so that its factors will do.
    pub is_sequel: bool,
    /// Whether another is expected to follow.
    pub has_sequel: bool,
    /// Whether an assembled matrix may be wanted again.
    pub keeps_matrix: bool,
}

impl Solver {
    pub fn new(settings: case::SolverSettings) -> Self {
        let (work, matrix_free, kept, matrix, fallbacks) = Default::default();
        Self { settings, work, matrix_free, kept, matrix, fallbacks }
    }

    /// Drops the last solve's matrix unless it `holds` still. Returns whether it has that.
    pub fn retain_matrix(&mut self, holds: bool) -> bool {
        self.matrix.take_if(|_| !holds);
        self.matrix.is_some()
    }

    #[cfg(test)]
    pub fn has_band_factors(&self) -> bool {
        self.matrix_free.has_band_factors()
    }

    /// Makes `x` a step of Newton's method by relaxation alone, for which `equations` need only their pivots. Returns
    /// whether that did: the step must be short, and have no band. *Collective.*
    pub fn relax(
        &mut self,
        world: &World,
        equations: &mut Equations,
        x: &mut Update,
        request: Request,
    ) -> bool {
        let Equations::Stencil(equations) = equations else { return false };
        equations.sum_shares(world);
        let purpose = if request.has_sequel { Purpose::EarlyStep } else { Purpose::LastStep };
        let is_done = !equations.matrix.stencil.has_band
            && request.tolerance >= LEAST_REDUCTION
            && self.route(world, &equations.matrix) == Some(Route::Short)
            && self.matrix_free.relax(world, equations, (request.tolerance, purpose), x);
        if is_done {
            self.fallbacks.count_solve();
        }
        is_done
    }

    /// `None` if `a` must be assembled. *Collective.*
    fn route(&mut self, world: &World, a: &StencilMatrix) -> Option<Route> {
        (self.settings.preconditioner == case::Preconditioner::Auto).then_some(())?;
        self.matrix_free.route(world, a, &self.fallbacks.stalled_routes).inspect(|_| self.kept = None)
    }

    /// Solves `equations`, which must have their matrix unless it is the one kept, and may lose it. `x` covers the
    /// owned nodes, which hold a guess unless the request is inexact, and the ghosts. On return both hold the solution.
    /// Returns the iterations. All ranks get the same error. *Collective.*
    pub fn solve(
        &mut self,
        world: &World,
        equations: &mut Equations,
        x: &mut Update,
        request: Request,
    ) -> Result<usize> {
        self.fallbacks.count_solve();
        x.strips = Strips::all(x.values.nodes);
        let (system, spent) = match equations {
            Equations::Assembled(system) => (Some(system.take()), 0),
            Equations::Residual { .. } => (None, 0),
            Equations::Stencil(equations) if equations.detail == Detail::Matrix => {
                equations.sum_shares(world);
                match self.solve_on_stencil(world, equations, x, request) {
                    Ok(iterations) => return Ok(iterations),
                    Err(spent) => {
                        self.matrix_free.expire();
                        (Some(equations.assembled()), spent)
                    }
                }
            }
            Equations::Stencil(_) => unreachable!("equations that are solved have their matrix"),
        };
        let solve = [Self::solve_blocks::<1>, Self::solve_blocks::<2>, Self::solve_blocks::<3>];
        let (block, is_fresh) = (equations.block(), request.is_inexact && spent == 0);
        let system = (system, equations.residuals(world).into_owned());
        let mut values = if is_fresh { vec![0.0; block * x.values.nodes] } else { x.values.joined() };
        let iterations = solve[block - 1](self, world, system, &mut values, request, spent)?;
        x.values = Planes::split(block, &values);
        Ok(iterations)
    }

    /// Solves a step without assembling its matrix. Returns the iterations, as an error if that does not
    /// do. *Collective.*
    fn solve_on_stencil(
        &mut self,
        world: &World,
        StencilEquations { matrix: a, rhs, .. }: &StencilEquations,
        x: &mut Update,
        request: Request,
    ) -> std::result::Result<usize, usize> {
        let (stencil, route) = (&*a.stencil, self.route(world, a).ok_or(0usize)?);
        let Self { settings, work, matrix_free, fallbacks, .. } = self;
        if matrix_free.builds_levels(route) {
            // Its levels need the memory, and short steps take more vectors than it will.
            *work = Workspace::default();
        }
        let guess = (!request.is_inexact).then(|| x.values.flat());
        let mut gmres = Gmres::new(world, a, rhs.flat().to_vec(), guess, work).ok_or(0usize)?;
        gmres.trusts_estimate = request.is_inexact && !request.conserves;
        let goal = (request.tolerance, settings.max_iterations);
        let outcome = matrix_free.run(world, (a, route), &mut gmres, goal, request.is_sequel);
        if outcome.is_ok() && request.conserves {
            gmres.conserve();
        }
        gmres.solution(x.values.flat_mut());
        (0..stencil.block).for_each(|g| x.values.plane_mut(g)[stencil.graph.owned..].fill(0.0));
        stencil.halo.update(world, x.values.flat_mut(), 1);
        fallbacks.stalled_routes.extend((outcome == Err(Stop::Stalled)).then_some(route));
        outcome.map(|()| gmres.iterations).map_err(|_| gmres.iterations)
    }

    /// Without a `system` the matrix is the last one. Some iterations may have been `spent` already.
    fn solve_blocks<const B: usize>(
        &mut self,
        world: &World,
        (system, rhs): (Option<System>, Vec<f64>),
        x: &mut [f64],
        Request { tolerance, conserves, is_sequel, keeps_matrix, .. }: Request,
        spent: usize,
    ) -> Result<usize> {
        let is_new = system.is_some();
        let own = match system {
            Some(system) => Box::new(OwnRows::<B>::new(world, system)),
            None => self.matrix.take().and_then(|kept| kept.downcast().ok()).expect("it has kept the matrix"),
        };
        let (OwnRows { a, nodes }, owned) = (&*own, rhs.len() / B);
        let case::SolverSettings { preconditioner, max_iterations, .. } = self.settings;
        let mut gmres =
            Gmres::new(world, a, rhs, Some(&x[..owned * B]), &mut self.work).ok_or_else(|| {
                Error::run(
                    "the linear system holds an infinity or a NaN. Check that the level set and the data are \
                 finite, and not extremely large, on the cells around the domain",
                )
            })?;
        gmres.iterations = spent;
        let run = |gmres: &mut Gmres, m: &mut dyn Preconditioner<B>, patience: Patience| {
            let precision = m.precision();
            let mut apply = |r: &[f64], z: &mut [f64], w: &mut [f64]| m.apply(world, a, r, z, w);
            gmres.run((&mut apply, precision), patience, tolerance, max_iterations)
        };
        let mut kept = self.kept.take().and_then(|kept| kept.downcast::<Kept<B>>().ok());
        // Within a slab an earlier matrix's preconditioner is worth a try. Whatever stops it is left to a fresh one.
        let is_solved =
            is_sequel && kept.as_mut().is_some_and(|kept| run(&mut gmres, &mut *kept.built.1, STALE).is_ok());
        if !is_solved {
            let (is_kept, known) = (nodes.is_cut || keeps_matrix, kept.as_ref().filter(|_| !is_new));
            let matrix =
                known.map_or_else(|| if is_kept { own.fingerprint() } else { 0 }, |kept| kept.matrix);
            let mut built =
                kept.take().filter(|kept| !world.any(kept.matrix != matrix)).map(|kept| kept.built);
            let mut escalation = self.fallbacks.begin(world, preconditioner, nodes);
            while gmres.relative_residual() > tolerance {
                let Some((next, patience)) = escalation.next(world, a, nodes, built.take()) else {
                    return Err(failure(&self.settings, Stop::Stalled, &gmres, escalation.name()));
                };
                match run(&mut gmres, &mut *built.insert(next).1, patience) {
                    Ok(()) => break,
                    Err(Stop::Stalled) => {}
                    Err(stop) => return Err(failure(&self.settings, stop, &gmres, escalation.name())),
                }
            }
            kept = built.filter(|_| is_kept).map(|built| Box::new(Kept { built, matrix }));
        }
        self.kept = kept.map(|kept| kept as Box<dyn Any>);
        if conserves {
            gmres.conserve();
        }
        gmres.solution(&mut x[..owned * B]);
        nodes.halo.update(world, x, B);
        let iterations = gmres.iterations;
        self.matrix = keeps_matrix.then_some(own);
        Ok(iterations)
    }
}

fn failure(settings: &case::SolverSettings, stop: Stop, gmres: &Gmres, method: &str) -> Error {
    let (residual, iterations) = (gmres.relative_residual(), gmres.iterations);
    let other = match settings.preconditioner {
        case::Preconditioner::Auto => "",
        _ => "set solver.preconditioner = \"auto\", ",
    };
    let remedy = match stop {
        Stop::OutOfIterations => format!("Raise solver.max_iterations, {other}or take more time.steps"),
        Stop::RoundOff => "Rounding errors allow no less: raise solver.tolerance above that".into(),
        Stop::Stalled => format!(
            "It has stopped falling, so the system may be singular. Check that the mesh resolves the domain \
             and that the level set is not flat at zero, {other}or take more time.steps"
        ),
    };
    Error::run(format!(
        "the linear solver did not converge: after {iterations} iteration{} with {method} the relative \
         residual is {residual:.1e}, and solver.tolerance is {:e}. {remedy}",
        if iterations == 1 { "" } else { "s" },
        settings.tolerance,
    ))
}

//! Solving with a [`StencilMatrix`] as it is, by one of three routes.

use super::gmres::{DOUBLE_PRECISION, Gmres, Operator, Patience, STALE, Stop};
use super::multigrid::{StencilMultigrid, is_large};
use super::planes::Update;
use super::relaxation::{Given, Purpose};
use super::stencil_equations::StencilEquations;
use super::stencil_matrix::StencilMatrix;
use super::stencil_smoother::StencilSmoother;
use crate::parallel::World;

/// A step is short if relaxation gains a digit in this many sweeps: without a band, and with one.
const MOST_SWEEPS: [f64; 2] = [20.0, 12.0];
/// Or, if its matrix would otherwise be assembled, for the cost of this many on a box.
const MOST_EFFORT: [f64; 2] = [60.0, 40.0];
/// The most that relaxation reduces the residual by at a time: by itself, and between solves on a band.
pub const LEAST_REDUCTION: f64 = 4e-6;
const BAND_REDUCTION: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    /// Incomplete factors on the band, and relaxation inside.
    Short,
    /// The same as the smoother of multigrid.
    Long,
    /// Incomplete factors of the whole.
    Swept,
}

impl Route {
    /// Longer cycles would save few iterations, and their vectors are a large share of the memory. A swept step is given longer, since
    /// what comes after it needs the whole matrix in each step of Newton's method.
    fn patience(self) -> Patience {
        if self == Self::Swept {
            Patience { restart: 20, per_digit: 16 }
        } else {
            Patience { restart: 8, per_digit: 8 }
        }
    }
}

#[derive(Default)]
pub struct MatrixFree {
    smoother: StencilSmoother,
    multigrid: StencilMultigrid,
}

impl MatrixFree {
    /// The one that suits `a`, unless that has `stalled`. If it is short, relaxation is ready. *Collective.*
    pub fn route(&mut self, world: &World, a: &StencilMatrix, stalled: &[Route]) -> Option<Route> {
        let (stencil, open) =
            (&*a.stencil, |route: Route| Some(route).filter(|route| !stalled.contains(route)));
        if stencil.is_swept {
            return open(Route::Swept);
        }
        let long = open(Route::Long).filter(|_| is_large(world, stencil.nodes));
        let (sweeps, kind) = (self.smoother.relaxation.prepare(world, a), usize::from(stencil.has_band));
        let is_short = if long.is_some() {
            sweeps <= MOST_SWEEPS[kind]
        } else {
            sweeps * stencil.effort <= MOST_EFFORT[kind]
        };
        open(Route::Short).filter(|_| is_short).inspect(|_| self.multigrid.expire()).or(long)
    }

    /// Solves a short step that has no band by relaxation alone. Returns whether its residual fell by `reduction`. *Collective.*
    pub fn relax(
        &mut self,
        world: &World,
        equations: &StencilEquations,
        (reduction, purpose): (f64, Purpose),
        x: &mut Update,
    ) -> bool {
        let (StencilEquations { matrix: a, rhs, sizes, .. }, relaxation) =
            (equations, &mut self.smoother.relaxation);
        let is_done =
            relaxation.solve(world, a, Given { r: rhs.flat(), sizes, band: &[] }, reduction, purpose);
        if is_done {
            x.strips = relaxation.write(a, x.values.flat_mut()).clone();
        }
        is_done
    }

    /// Whether taking a `route` will build the levels of multigrid.
    pub fn builds_levels(&self, route: Route) -> bool {
        route == Route::Long && !self.multigrid.is_prepared()
    }

    #[cfg(test)]
    pub fn has_band_factors(&self) -> bool {
        self.smoother.factors.is_some()
    }

    /// Drops what a later step of Newton's method might take for its slab's.
    pub fn expire(&mut self) {
        self.smoother.factors = None;
        self.multigrid.expire();
    }

    /// Runs `gmres` to a tolerance, within a limit of iterations. If it `is_sequel`, the slab's earlier preconditioner is tried first.
    /// *Collective.*
    pub fn run(
        &mut self,
        world: &World,
        (a, route): (&StencilMatrix, Route),
        gmres: &mut Gmres,
        goal: (f64, usize),
        is_sequel: bool,
    ) -> Result<(), Stop> {
        // The band's factors of a short step serve the whole slab.
        let keeps = is_sequel && route == Route::Short;
        if is_sequel && !keeps && self.attempt(world, (a, route, true), gmres, STALE, goal).is_ok() {
            return Ok(());
        }
        self.attempt(world, (a, route, keeps), gmres, route.patience(), goal)
    }

    /// With the preconditioner at hand if that `will_do`.
    fn attempt(
        &mut self,
        world: &World,
        (a, route, will_do): (&StencilMatrix, Route, bool),
        gmres: &mut Gmres,
        patience: Patience,
        (tolerance, limit): (f64, usize),
    ) -> Result<(), Stop> {
        self.smoother.prepare(world, a, will_do).ok_or(Stop::Stalled)?;
        if route == Route::Long {
            self.multigrid.prepare(world, a, will_do).ok_or(Stop::Stalled)?;
        }
        let needed = 0.5 * tolerance / gmres.relative_residual();
        let passes = (needed.ln() / LEAST_REDUCTION.ln()).ceil().max(1.0);
        let reduction = if a.stencil.has_band {
            BAND_REDUCTION
        } else {
            needed.powf(passes.recip()).clamp(LEAST_REDUCTION, 0.1)
        };
        let mut apply = |r: &[f64], z: &mut [f64], w: &mut [f64]| {
            match route {
                Route::Long => self.multigrid.apply(world, (a, &mut self.smoother), r, z),
                _ => self.smoother.apply(world, a, Some(reduction), r, z),
            }
            a.multiply(world, z, w);
        };
        gmres.run((&mut apply, DOUBLE_PRECISION), patience, tolerance, limit)
    }
}

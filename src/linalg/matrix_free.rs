//! GMRES on a [`StencilMatrix`], with the preconditioners that need no assembled matrix to last.

use super::band::BandFactors;
use super::gmres::{DOUBLE_PRECISION, Gmres, Operator, Patience, STALE, Stop};
use super::relaxation::{Given, Purpose, Relaxation};
use super::stencil_equations::measure;
use super::stencil_matrix::StencilMatrix;
use super::strips::Strips;
use crate::parallel::World;

/// The most that relaxation reduces the residual by at a time: by itself, and between solves on a band.
pub const LEAST_REDUCTION: f64 = 4e-6;
const BAND_REDUCTION: f64 = 0.1;

/// For a short step. Longer cycles save few iterations, and their vectors are a large share of its memory.
const SHORT: Patience = Patience { restart: 8, per_digit: 8 };
/// For a swept one. Multigrid would need the whole matrix in each step of Newton's method.
const SWEPT: Patience = Patience { restart: 20, per_digit: 16 };

/// The tolerance, and the most iterations.
type Goal = (f64, usize);

/// For a short step: incomplete factors on the `band`, if there is one, and `relaxation` inside. `sizes` has a number for each
/// strip. *Collective.*
pub fn run_short(
    world: &World,
    (a, sizes): (&StencilMatrix, &[f64]),
    gmres: &mut Gmres,
    (relaxation, band): (&mut Relaxation, &mut Option<BandFactors>),
    (tolerance, limit): Goal,
) -> Result<(), Stop> {
    let (stencil, needed) = (&*a.stencil, 0.5 * tolerance / gmres.relative_residual());
    let passes = (needed.ln() / LEAST_REDUCTION.ln()).ceil().max(1.0);
    let reduction =
        if band.is_some() { BAND_REDUCTION } else { needed.powf(passes.recip()).clamp(LEAST_REDUCTION, 0.1) };
    let (mut sizes, all) = (sizes.to_vec(), Strips::all(stencil.count()));
    let mut apply = |r: &[f64], z: &mut [f64], w: &mut [f64]| {
        z.fill(0.0);
        if let Some(band) = band {
            band.solve(world, stencil, r);
            band.write(stencil, z);
        }
        measure(r, stencil.block, &all, &mut sizes);
        let given = Given { r, sizes: &sizes, band: if band.is_some() { z } else { &[] } };
        relaxation.solve(world, a, given, reduction, Purpose::Preconditioner);
        relaxation.write(a, z);
        // In double precision this time.
        band.iter().for_each(|band| band.write(stencil, z));
        a.multiply(world, z, w);
    };
    gmres.run((&mut apply, DOUBLE_PRECISION), SHORT, tolerance, limit)
}

/// For a swept step: incomplete `factors` of the whole matrix, which are made if they are absent, or if they `are_stale` and
/// too slow. *Collective.*
pub fn run_swept(
    world: &World,
    a: &StencilMatrix,
    gmres: &mut Gmres,
    (factors, are_stale): (&mut Option<BandFactors>, bool),
    (tolerance, limit): Goal,
) -> Result<(), Stop> {
    let mut run = |factors: &mut BandFactors, patience: Patience| {
        let mut apply = |r: &[f64], z: &mut [f64], w: &mut [f64]| {
            z.fill(0.0);
            factors.solve(world, &a.stencil, r);
            factors.write_all(&a.stencil, z);
            a.multiply(world, z, w);
        };
        gmres.run((&mut apply, DOUBLE_PRECISION), patience, tolerance, limit)
    };
    if let Some(factors) = factors {
        let outcome = run(factors, if are_stale { STALE } else { SWEPT });
        if outcome.is_ok() || !are_stale {
            return outcome;
        }
    }
    // The old ones go before the new ones come.
    *factors = None;
    run(factors.insert(BandFactors::new(world, a).ok_or(Stop::Stalled)?), SWEPT)
}

//! An approximate inverse of a [`StencilMatrix`]: incomplete factors on the band, and then relaxation inside.

use super::band::BandFactors;
use super::relaxation::{Given, Purpose, Relaxation};
use super::stencil_equations::measure;
use super::stencil_matrix::StencilMatrix;
use super::strips::{STRIP, Strips};
use crate::parallel::World;

#[derive(Default)]
pub struct StencilSmoother {
    pub relaxation: Relaxation,
    pub factors: Option<BandFactors>,
    fill: u8,
    sizes: Vec<f64>,
}

impl StencilSmoother {
    /// Its factors have a level of fill, since Nitsche's penalty gets stiffer from level to level.
    pub fn for_coarse_level() -> Self {
        Self { fill: 1, ..Self::default() }
    }

    /// Factorises the band of `a`, unless the factors at hand are those, or `will_do`. `None` if they are too large. *Collective.*
    pub fn prepare(&mut self, world: &World, a: &StencilMatrix, will_do: bool) -> Option<()> {
        self.factors.take_if(|factors| !(will_do || factors.are_of(world, a)));
        if (a.stencil.has_band || a.stencil.is_swept) && self.factors.is_none() {
            self.factors = Some(BandFactors::new(world, a, self.fill)?);
        }
        Some(())
    }

    /// z ≈ A⁻¹ r. Relaxation gains a `reduction`, for which it must be ready; or else it only smooths. *Collective.*
    pub fn apply(
        &mut self,
        world: &World,
        a: &StencilMatrix,
        reduction: Option<f64>,
        r: &[f64],
        z: &mut [f64],
    ) {
        let (Self { relaxation, factors, sizes, .. }, stencil) = (self, &*a.stencil);
        z.fill(0.0);
        if let Some(factors) = factors {
            factors.solve(world, stencil, r);
            factors.write(stencil, z);
        }
        if stencil.is_swept {
            return;
        }
        sizes.resize(stencil.count().div_ceil(STRIP), 0.0);
        measure(r, stencil.block, &Strips::all(stencil.count()), sizes);
        let given = Given { r, sizes, band: if factors.is_some() { z } else { &[] } };
        match reduction {
            Some(reduction) => _ = relaxation.solve(world, a, given, reduction, Purpose::Preconditioner),
            None => relaxation.smooth(world, a, given),
        }
        relaxation.write(a, z);
        // In double precision this time.
        factors.iter().for_each(|factors| factors.write(stencil, z));
    }
}

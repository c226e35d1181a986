//! Advection as [the stencil path](super::stencil) takes it: one more scalar matrix, whose potential is H. A velocity
//! f(t) g(x) has the matrix of g, and the potential f H.
//!
//! That matrix has ∫ ψᵢ b·∇ψⱼ, and the part of [the ghost penalty](super::ghost_faces) that grows with b. So the penalty acts on the
//! jump of H, rather than on C times that of u. Outside the band it is what conduction leaves unresolved at the initial temperature
//! and the greatest f.

use super::conduction::{Potential, Product, unit_material};
use super::ghost_faces;
use super::materials::Properties;
use super::slab::Slab;
use super::volumes::{self, Terms};
use crate::case::{Case, Formula, Material};
use crate::error::Result;
use crate::formula::{Expr, Var};
use crate::mesh::Size;
use crate::scheme::assembler::Assembler;

pub struct Advection {
    /// Its conductors have g for their velocities, with C = 1, and κ/C for their κ.
    pub product: Product,
    /// The same without conduction, since K has the rest of the band's penalty.
    on_band: Vec<Properties>,
}

/// A velocity as f(t) g(x), with f from 0 to 1 throughout the run: f, and the components of g. `None` if it has no such form, or if H
/// depends on the place or on t.
fn separate(Material { velocity, enthalpy, .. }: &Material, end: f64) -> Option<(Expr, Vec<Formula>)> {
    (!enthalpy.varies_in_space() && !enthalpy.expr.depends_on(Var::T)).then_some(())?;
    let (factor, shapes) = Expr::common_factor_in_time(velocity.iter().map(|b| &b.expr))?;
    let [least, most] = factor.bounds(|_| [0.0, end]);
    let (peak, other) = if most > -least { (most, least) } else { (least, most) };
    // The bounds are rounded outwards.
    (peak.is_finite() && other / peak > -1e-12).then_some(())?;
    let scaled = |(b, shape): (&Formula, Expr)| b.with(shape * Expr::constant(peak));
    Some((factor / Expr::constant(peak), velocity.iter().zip(shapes).map(scaled).collect()))
}

impl Advection {
    /// For a body at rest. `None` unless each material that is carried has that form.
    pub fn of(case: &Case, size: Size) -> Option<Self> {
        let mut this = Self { product: Product::default(), on_band: Vec::new() };
        for material in case.materials() {
            let unit = unit_material(material);
            let (factor, velocity) =
                separate(if material.is_carried() { material } else { &unit }, case.time.end)?;
            let carrier = |diffusivity: Expr| {
                let (conductivity, velocity) =
                    (vec![material.conductivity[0].with(diffusivity)], velocity.clone());
                Properties::new(&Material { conductivity, velocity, ..unit.clone() }, size, case.axisymmetric)
            };
            let diffusivity = material.greatest_conductivity() / material.capacity.expr.clone();
            this.product.conductors.push(carrier(material.at_first(&diffusivity)));
            this.product
                .potentials
                .push(material.is_carried().then(|| Potential::of_enthalpy(material, factor, size)));
            this.on_band.push(carrier(Expr::constant(f64::MIN_POSITIVE)));
        }
        Some(this)
    }

    /// Adds its terms to a `matrix`, on the band too if that `takes_band`. The `slab` has one function of time.
    pub fn assemble<const D: usize>(
        &self,
        slab: &Slab,
        gamma: f64,
        takes_band: bool,
        matrix: &mut Assembler,
    ) -> Result<()> {
        let carriers = self.product.conductors.iter().zip(&self.on_band).enumerate();
        for (i, (inside, on_band)) in carriers.filter(|(_, (inside, _))| inside.velocity.is_some()) {
            let ((inner, band), [inner_faces, band_faces]) =
                (slab.space.inner_and_band(i), slab.space.inner_and_band_faces(i));
            let places = [(inside, inner, inner_faces), (on_band, band, band_faces)];
            for &(carrier, parts, faces) in &places[..1 + usize::from(takes_band)] {
                volumes::add_on::<D>(slab, carrier, parts, Terms::Advection, matrix)?;
                ghost_faces::add_on::<D>(slab, carrier, faces, gamma, matrix)?;
            }
        }
        Ok(())
    }
}

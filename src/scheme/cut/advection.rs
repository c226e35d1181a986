//! Advection as [the stencil path](super::stencil) takes it: one more scalar matrix, whose potential is H.
//!
//! That matrix has ∫ ψᵢ b·∇ψⱼ, and the part of [the ghost penalty](super::ghost_faces) that grows with b. So the penalty acts on the
//! jump of H, rather than on C times that of u. Outside the band it is what conduction leaves unresolved at the initial temperature.

use super::conduction::{Potential, Product, unit_material};
use super::ghost_faces;
use super::materials::Properties;
use super::slab::Slab;
use super::volumes::{self, Terms};
use crate::case::{Case, Material};
use crate::error::Result;
use crate::formula::{Expr, Var};
use crate::mesh::Size;
use crate::scheme::assembler::Assembler;

pub struct Advection {
    /// Its conductors have the velocities, with C = 1, and κ/C for their κ.
    pub product: Product,
    /// The same without conduction, since K has the rest of the band's penalty.
    on_band: Vec<Properties>,
}

impl Advection {
    /// Whether a `material`'s advection has that form, in a body at rest.
    pub fn suits(Material { velocity, enthalpy, .. }: &Material) -> bool {
        !enthalpy.varies_in_space() && !velocity.iter().chain([enthalpy]).any(|it| it.expr.depends_on(Var::T))
    }

    /// `None` if nothing is carried.
    pub fn of(case: &Case, size: Size) -> Option<Self> {
        case.materials().any(Material::is_carried).then_some(())?;
        let carrier = |material: &Material, diffusivity: Expr| {
            let (conductivity, velocity) =
                (vec![material.conductivity[0].with(diffusivity)], material.velocity.clone());
            Properties::new(
                &Material { conductivity, velocity, ..unit_material(material) },
                size,
                case.axisymmetric,
            )
        };
        let diffusivity = |material: &Material| {
            let initial = material.initial.expr.substitute(Var::T, &Expr::constant(0.0));
            (material.greatest_conductivity() / material.capacity.expr.clone()).substitute(Var::U, &initial)
        };
        let enthalpy = |it: &Material| it.is_carried().then(|| Potential::of_enthalpy(it, size));
        Some(Self {
            product: Product {
                conductors: case.materials().map(|it| carrier(it, diffusivity(it))).collect(),
                potentials: case.materials().map(enthalpy).collect(),
            },
            on_band: case.materials().map(|it| carrier(it, Expr::constant(f64::MIN_POSITIVE))).collect(),
        })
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

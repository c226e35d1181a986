//! One slab on this rank at one iterate, as assembly reads it.

use std::rc::Rc;

use super::materials::Properties;
use super::space::{CutSpace, Rules};
use super::values::PartValues;
use crate::element::TimeBasis;
use crate::linalg::Planes;
use crate::scheme::sampler::Sampler;
use crate::scheme::spaces::FunctionSpaces;

/// A material's term c(uᵢ) wᵢ in one slab.
pub struct LumpedSink {
    pub material: usize,
    /// c and c′.
    pub law: Rc<Sampler>,
    /// With each function of time; 0 but at the owned unknowns.
    pub weights: Planes,
}

#[derive(Clone, Copy)]
pub struct Slab<'a> {
    pub spaces: &'a FunctionSpaces,
    pub space: &'a CutSpace,
    pub rules: &'a Rules,
    pub materials: &'a [Properties],
    pub sinks: &'a [LumpedSink],
    pub time: &'a TimeBasis,
    /// The times of the slab's levels, and τ.
    pub times: &'a [f64],
    pub step: f64,
    /// u(t₀⁻) at the unknowns; `None` in a steady problem.
    pub before: Option<&'a [f64]>,
    /// u at the Gauss points. Terms that do not depend on it need no planes.
    pub iterate: &'a Planes,
}

impl<'a> Slab<'a> {
    pub fn values<const D: usize>(&self) -> PartValues<'a, D> {
        PartValues::new(self.space.elements(self.spaces))
    }

    /// Whether the domain or some material moves.
    pub fn has_motion(&self) -> bool {
        self.space.parts.levels() > 1 || self.materials.iter().any(|material| material.velocity.is_some())
    }

    /// Whether the heat is held at the nodes.
    pub fn is_lumped(&self) -> bool {
        self.spaces.unknowns.space.basis.degree == 1
    }
}

//! The shape functions φψ and g on one side of a batch of faces.
//!
//! Each cell is turned so that the face is λ_d = 0. One table then serves all faces, and the two cells of
//! a face see its quadrature points in the same order.

use super::ansatz;
use super::element::{Element, Tabulations};
use super::slab::Slab;
use crate::element::{Derivatives, Geometry, Jet, LANES, Lanes, MAX_NODES, dot};
use crate::error::Result;
use crate::geometry::Face;
use crate::scheme::batch::Batch;
use crate::scheme::law::Law;
use crate::scheme::sampler::Sites;
use crate::scheme::terms::Traces;
use crate::scheme::values::Value;

pub struct FaceValues<'a, const D: usize> {
    element: &'a Element,
    slab: &'a Slab<'a>,
    tables: &'a Tabulations,
    faces: Batch<Face>,
    pub geometry: Geometry<D>,
    pub area: Lanes,
    pub normal: [Lanes; D],
    /// ∇λ₁·ν … ∇λ_d·ν.
    outward: [Lanes; D],
    /// At the last point asked for, where u = g.
    pub traces: Traces,
    nodal: Vec<Lanes>,
    phi: Jet,
    lift: Jet,
}

impl<'a, const D: usize> FaceValues<'a, D> {
    pub fn new(element: &'a Element, slab: &'a Slab, tables: &'a Tabulations) -> Self {
        Self {
            element,
            slab,
            tables,
            faces: Batch::new(&[Face { cell: 0, face: 0 }]),
            geometry: Geometry::EMPTY,
            area: Lanes::ZERO,
            normal: [Lanes::ZERO; D],
            outward: [Lanes::ZERO; D],
            traces: Traces::new(tables.basis.nodes),
            nodal: vec![Lanes::ZERO; MAX_NODES],
            phi: Jet::new(),
            lift: Jet::new(),
        }
    }

    /// Moves to other faces.
    #[inline(always)]
    pub fn reinit(&mut self, faces: Batch<Face>) {
        let mesh = &self.slab.spaces.mesh;
        self.geometry = faces.geometry_by::<D>(mesh, |Face { cell, face }| mesh.turned(cell, face));
        (self.faces, (self.normal, self.area)) = (faces, self.geometry.last_face());
        for i in 0..D {
            self.outward[i] = dot(&self.geometry.gradients[i], &self.normal);
        }
    }

    /// Moves to a level in time.
    pub fn at_level(&mut self, level: usize) {
        let Slab { spaces, fields, .. } = self.slab;
        for (field, jet) in [(Some(fields.phi(level)), &mut self.phi), (fields.lift(level), &mut self.lift)] {
            let Some(field) = field else { continue };
            for lane in 0..LANES {
                let Face { cell, face } = self.faces.items[lane];
                let nodes = spaces.geometry.nodes(cell);
                for (value, &j) in self.nodal.iter_mut().zip(self.element.geometry_order.turned(face)) {
                    value.0[lane] = field.at(nodes[j]);
                }
            }
            self.tables.geometry.evaluate(&self.nodal, Derivatives::First, jet);
        }
    }

    /// φ and ∂νφ at quadrature point `p`.
    #[inline(always)]
    pub fn phi(&self, p: usize) -> Value<1> {
        Value { value: self.phi[p], gradient: [self.tables.geometry.along(&self.phi, p, &self.outward)] }
    }

    /// Moves `traces` to quadrature point `p`, and returns φ there.
    #[inline(always)]
    pub fn at(&mut self, p: usize) -> Lanes {
        let Tabulations { basis, geometry, .. } = self.tables;
        let phi = self.phi(p);
        for j in 0..basis.nodes {
            let row = basis.row(j);
            let psi = Value { value: row[p].into(), gradient: [basis.along(row, p, &self.outward)] };
            Value { value: self.traces.values[j], gradient: [self.traces.slopes[j]] } =
                ansatz::shape(&phi, &psi);
            self.traces.slope_changes[j] = self.traces.slopes[j];
        }
        (self.traces.u, self.traces.slope) = match self.slab.fields.constant_lift {
            Some(constant) => (constant.into(), Lanes::ZERO),
            None => (self.lift[p], geometry.along(&self.lift, p, &self.outward)),
        };
        phi.value
    }

    /// A wall's law at the quadrature points. It is linear in u, and is taken at u = 0.
    #[inline(always)]
    pub fn sample(&self, law: &Law, t: f64, out: &mut Vec<Lanes>) -> Result<()> {
        let (count, mut places) = (self.tables.rule.len(), Vec::new());
        if law.sampler.constants().is_none() {
            self.geometry.place(&self.tables.rule.points, &mut places);
        }
        let normals: Vec<Lanes> =
            (0..3 * count).map(|i| self.normal.get(i / count).copied().unwrap_or_default()).collect();
        let (weights, u) = (&vec![Lanes::ONE; count], &vec![Lanes::ZERO; count]);
        law.sampler.sample_where(t, Sites { places: &places, weights, u, normals: &normals }, out)
    }

    /// Gives `put` the number of each node of one lane's turned cell.
    #[inline(always)]
    pub fn numbers(&self, lane: usize, mut put: impl FnMut(usize, u32)) {
        let Face { cell, face } = self.faces.items[lane];
        let nodes = self.slab.spaces.unknowns.space.nodes(cell);
        for (place, &j) in self.element.basis_order.turned(face).iter().enumerate() {
            put(place, self.slab.dofs.of_node[nodes[j] as usize]);
        }
    }
}

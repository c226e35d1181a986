//! u = φw + g at the end of a slab, on this rank's active cells.

use crate::element::{Bary, Derivatives, Jet, Lagrange, Lanes, MAX_NODES};
use crate::mesh::{NONE, Space};
use crate::scheme::{Batch, Field, Fields, Marks, Region, Tables};

#[derive(Clone, Copy)]
pub struct Solution<'a> {
    pub region: &'a Region,
    pub marks: &'a Marks,
    pub fields: &'a Fields,
    /// At the nodes of the unknowns' space.
    pub w: &'a [f64],
    pub time: f64,
}

/// The solution on one cell, to evaluate anywhere in it.
pub struct CellSolution<'a> {
    geometry: &'a Lagrange,
    basis: &'a Lagrange,
    /// Nodal values, those at the vertices first.
    pub phi: [f64; MAX_NODES],
    w: [f64; MAX_NODES],
    lift: Option<[f64; MAX_NODES]>,
    lift_constant: f64,
}

/// φ, w and g on a batch of cells at the points of a rule. `lift` is empty if g is constant.
#[derive(Default)]
pub struct Jets {
    nodal: Vec<Lanes>,
    pub phi: Jet,
    pub w: Jet,
    pub lift: Jet,
    lift_constant: f64,
}

impl<'a> Solution<'a> {
    #[inline]
    pub fn on_cell(&self, cell: u32) -> CellSolution<'a> {
        let gather = |space: &Space, field: Field| {
            let mut values = [0.0; MAX_NODES];
            values.iter_mut().zip(space.nodes(cell)).for_each(|(value, &node)| *value = field.at(node));
            values
        };
        let (geometry, unknowns) = (&self.region.geometry, &self.region.unknowns.space);
        CellSolution {
            geometry: &geometry.basis,
            basis: &unknowns.basis,
            phi: gather(geometry, self.fields.phi_end()),
            w: gather(unknowns, self.w.into()),
            lift: self.fields.lift_end().map(|lift| gather(geometry, lift)),
            lift_constant: self.fields.constant_lift.unwrap_or(0.0),
        }
    }

    /// Calls `visit` with each node of the own active cells, once, and φ and u there.
    pub fn for_each_node(&self, mut visit: impl FnMut(u32, f64, f64)) {
        let space = &self.region.unknowns.space;
        let (phi, lift) = (self.fields.phi_end(), self.fields.lift_end());
        let constant = self.fields.constant_lift.unwrap_or(0.0);
        for node in self.fields.unknowns_in_use.nodes() {
            let same = self.region.vertex_nodes[node as usize];
            let (phi, lift) = if same != NONE {
                (phi.at(same), lift.map_or(constant, |lift| lift.at(same)))
            } else {
                // The cell need not be active, since only its nodes on the same edge or face count here.
                let [cell, j] = space.holders[node as usize];
                let (values, at) = (self.on_cell(cell), space.basis.position(j as usize));
                (values.phi_at(&at), values.lift_at(&at))
            };
            visit(node, phi, phi * self.w[node as usize] + lift);
        }
    }

    #[inline(always)]
    pub(super) fn on_batch(&self, batch: &Batch, tables: &Tables, wanted: Derivatives, jets: &mut Jets) {
        jets.nodal.resize(MAX_NODES, Lanes::ZERO);
        jets.lift_constant = self.fields.constant_lift.unwrap_or(0.0);
        batch.gather(&self.region.unknowns.space, self.w.into(), &mut jets.nodal);
        tables.basis.evaluate(&jets.nodal, wanted, &mut jets.w);
        for (field, jet) in
            [(Some(self.fields.phi_end()), &mut jets.phi), (self.fields.lift_end(), &mut jets.lift)]
        {
            if let Some(field) = field {
                batch.gather(&self.region.geometry, field, &mut jets.nodal);
                tables.geometry.evaluate(&jets.nodal, wanted, jet);
            }
        }
    }
}

impl CellSolution<'_> {
    #[inline]
    pub fn phi_at(&self, at: &Bary) -> f64 {
        self.geometry.interpolate(&self.phi, at)
    }

    #[inline]
    pub fn lift_at(&self, at: &Bary) -> f64 {
        self.lift.as_ref().map_or(self.lift_constant, |lift| self.geometry.interpolate(lift, at))
    }

    #[inline]
    pub fn u_at(&self, at: &Bary) -> f64 {
        self.phi_at(at) * self.basis.interpolate(&self.w, at) + self.lift_at(at)
    }
}

impl Jets {
    #[inline(always)]
    pub fn u(&self, p: usize) -> Lanes {
        self.phi[p].mul_add(self.w[p], self.lift.get(p).copied().unwrap_or(self.lift_constant.into()))
    }
}

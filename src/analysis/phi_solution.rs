//! φ-FEM's solution at one level of a slab, on this rank's active cells.

use crate::element::{Bary, Lagrange, MAX_NODES};
use crate::geometry::CellSets;
use crate::mesh::{NONE, Space};
use crate::scheme::phi_fem::{Fields, ansatz};
use crate::scheme::{Field, FunctionSpaces};

#[derive(Clone, Copy)]
pub struct PhiSolution<'a> {
    pub spaces: &'a FunctionSpaces,
    pub sets: &'a CellSets,
    pub fields: &'a Fields,
    /// At the nodes of the unknowns' space.
    pub w: &'a [f64],
    pub level: usize,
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

impl<'a> PhiSolution<'a> {
    pub fn phi(&self) -> Field<'a> {
        self.fields.phi(self.level)
    }

    /// g, unless it is constant.
    pub fn lift(&self) -> Option<Field<'a>> {
        self.fields.lift(self.level)
    }

    #[inline]
    pub fn on_cell(&self, cell: u32) -> CellSolution<'a> {
        let gather = |space: &Space, field: Field| {
            let mut values = [0.0; MAX_NODES];
            values.iter_mut().zip(space.nodes(cell)).for_each(|(value, &node)| *value = field.at(node));
            values
        };
        let (geometry, unknowns) = (&self.spaces.geometry, &self.spaces.unknowns.space);
        CellSolution {
            geometry: &geometry.basis,
            basis: &unknowns.basis,
            phi: gather(geometry, self.phi()),
            w: gather(unknowns, self.w.into()),
            lift: self.lift().map(|lift| gather(geometry, lift)),
            lift_constant: self.fields.constant_lift.unwrap_or(0.0),
        }
    }

    /// Calls `visit` with each node of the own active cells, once, and φ and u there.
    pub fn for_each_node(&self, mut visit: impl FnMut(u32, f64, f64)) {
        let space = &self.spaces.unknowns.space;
        let (phi, lift) = (self.phi(), self.lift());
        let constant = self.fields.constant_lift.unwrap_or(0.0);
        for node in self.fields.unknowns_in_use.nodes() {
            let same = self.spaces.vertex_nodes[node as usize];
            self.spaces.vertex_nodes.get(node as usize + 32).inspect(|&&later| phi.prefetch(later));
            let (phi, lift) = if same != NONE {
                (phi.at(same), lift.map_or(constant, |lift| lift.at(same)))
            } else {
                // The cell need not be active, since only its nodes on the same edge or face count here.
                let [cell, j] = space.holders[node as usize];
                let (values, at) = (self.on_cell(cell), space.basis.position(j as usize));
                (values.phi_at(&at), values.lift_at(&at))
            };
            visit(node, phi, ansatz::temperature(phi, self.w[node as usize], lift));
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
        ansatz::temperature(self.phi_at(at), self.basis.interpolate(&self.w, at), self.lift_at(at))
    }
}

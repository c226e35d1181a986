//! The slab's linear system: which terms are taken over which cells and faces.

use super::cells::{self, Terms};
use super::faces::{self, FaceTables, WallData};
use super::fields::{Fields, listed, nodes_in_use};
use super::marks::Marks;
use super::materials::Materials;
use super::numbering::Numbering;
use super::region::{Region, data_degree};
use super::sampler::{Sampler, chunks};
use super::scatter::Sums;
use super::tensors::Tensors;
use crate::case::{Case, Formula};
use crate::element::{Lagrange, Rule, Table, TimeBasis};
use crate::error::Result;
use crate::linalg::System;
use crate::mesh::Background;

/// The three bases at the points of one rule.
pub struct Tables {
    pub rule: Rule,
    /// ψ, the basis of w and v.
    pub basis: Table,
    /// The bases of φ and g, and of f and u⁰.
    pub geometry: Table,
    pub data: Table,
}

impl Tables {
    /// For a rule on a cell or, if it has a dimension less, on the face λ_d = 0.
    pub fn new(case: &Case, rule: Rule) -> Self {
        let table = |degree: usize| Table::new(&Lagrange::new(case.dim, degree), &rule.points);
        let method = &case.method;
        Self {
            basis: table(method.degree),
            geometry: table(method.level_set_degree),
            data: table(data_degree(method)),
            rule,
        }
    }
}

/// All of the scheme that is the same in every slab.
pub struct Scheme<'a> {
    pub(super) case: &'a Case,
    background: &'a Background,
    pub time: TimeBasis,
    pub(super) materials: Materials,
    pub(super) cell_tables: Tables,
    pub(super) face_tables: FaceTables,
    pub(super) walls: Vec<WallData>,
    /// u⁰ − g.
    excess: Sampler,
    tensors: Option<Tensors>,
}

/// The solution that a slab starts from.
#[derive(Clone, Copy)]
pub enum Before<'a> {
    /// u⁰. In a quench it differs from g on the boundary, and is taken to be g outside the domain.
    Initial { quench: bool },
    /// w at the end of the slab before, at the nodes of the space.
    Slab(&'a [f64]),
}

/// One slab on this rank.
#[derive(Clone, Copy)]
pub struct SlabData<'a> {
    pub region: &'a Region,
    pub marks: &'a Marks,
    pub fields: &'a Fields,
    pub numbering: &'a Numbering,
    /// The times of the slab's levels.
    pub times: &'a [f64],
    /// τ.
    pub step: f64,
    pub before: Before<'a>,
}

impl<'a> Scheme<'a> {
    pub fn new(case: &'a Case, background: &'a Background) -> Self {
        let (method, size) = (&case.method, background.size);
        // Exact for products of φψ up to ℓ = 2. Beyond that, the terms of φ that are missed are smaller
        // than the scheme's own error.
        let degree = 2 * (method.degree + method.level_set_degree.min(2));
        let (initial, boundary) = (&case.problem.initial, &case.problem.boundary);
        let excess = Formula { expr: initial.expr.clone() - boundary.expr.clone(), ..initial.clone() };
        let (materials, cell_tables) =
            (Materials::new(case, size), Tables::new(case, Rule::new(case.dim, degree)));
        Self {
            case,
            background,
            time: TimeBasis::new(case.time.degree),
            tensors: background
                .grid()
                .and_then(|grid| Tensors::new(case, &grid.shapes(), &materials, &cell_tables)),
            materials,
            cell_tables,
            face_tables: FaceTables::new(case, degree),
            walls: case.walls.iter().map(|wall| WallData::new(size, &wall.condition)).collect(),
            excess: Sampler::of(size, [&excess]),
        }
    }

    /// This rank's contributions to the slab's system. An error is this rank's alone.
    pub fn assemble(&self, slab: SlabData) -> Result<System> {
        let SlabData { region, marks, numbering, .. } = slab;
        let mut sums = Sums::new(numbering.couplings(region, marks), self.time.block());
        match self.case.dim {
            2 => self.add_terms::<2>(&slab, &mut sums)?,
            _ => self.add_terms::<3>(&slab, &mut sums)?,
        }
        let ((matrix, rhs), degree) = (sums.finish(), self.case.method.degree);
        let lattice = self.background.grid().map(|grid| {
            numbering
                .nodes
                .iter()
                .map(|&node| grid.lattice_position(region.unknowns.keys[node as usize][0]))
                .collect()
        });
        Ok(System {
            owned: numbering.owned,
            halo: numbering.halo.clone(),
            matrix,
            rhs,
            degree,
            dim: self.case.dim,
            vertices: if degree > 1 { numbering.vertices(region) } else { Vec::new() },
            lattice: lattice.unwrap_or_default(),
        })
    }

    fn add_terms<const D: usize>(&self, slab: &SlabData, sums: &mut Sums) -> Result<()> {
        let (marks, data) = (slab.marks, &slab.region.data);
        let among_active = |wanted: fn(super::Mark) -> bool| -> Vec<u32> {
            marks.active.iter().copied().filter(|&cell| wanted(marks.cells[cell as usize])).collect()
        };
        let mut excess = Vec::new();
        if let Before::Initial { .. } = slab.before {
            excess.resize(data.len(), 0.0);
            let nodes = listed(nodes_in_use(data, &among_active(super::Mark::is_old)).into_iter());
            chunks(&data.points, &nodes, |chunk| self.excess.fill(slab.times[0], chunk, &mut [&mut excess]))?;
        }
        let mut add_cells =
            |cells: &[u32], terms: Terms| cells::add::<D>(self, slab, &excess, cells, terms, sums);
        match &self.tensors {
            Some(tensors) => {
                add_cells(&marks.band, Terms { galerkin: false, band: true })?;
                tensors.add(slab, &excess, sums);
                if let Before::Initial { quench: true } = slab.before {
                    cells::add_initial::<D>(self, slab, &excess, &marks.band, sums)?;
                }
            }
            None => {
                add_cells(&marks.band, Terms { galerkin: true, band: true })?;
                add_cells(&among_active(|mark| !mark.is_band()), Terms { galerkin: true, band: false })?;
            }
        }
        faces::add_ghost_penalty::<D>(self, slab, sums)?;
        faces::add_boundary::<D>(self, slab, sums)
    }
}

#[cfg(test)]
impl Scheme<'_> {
    /// Makes the scheme take every term by quadrature.
    pub fn without_tensors(self) -> Self {
        assert!(self.tensors.is_some());
        Self { tensors: None, ..self }
    }
}

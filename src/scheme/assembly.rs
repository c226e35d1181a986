//! The slab's linear system: which terms are taken over which cells and faces.

use super::cells;
use super::faces::{self, FaceTables, WallData};
use super::fields::Fields;
use super::marks::Marks;
use super::materials::Materials;
use super::numbering::Numbering;
use super::region::{Region, data_degree};
use super::sampler::{Sampler, chunks};
use super::scatter::Sums;
use super::tuned::Tuned;
use super::usage::listed;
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
    tuned: Option<Tuned>,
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
            tuned: background.grid().and_then(|grid| Tuned::new(case, &grid.shapes(), &materials)),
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
        let mut excess = Vec::new();
        if let Before::Initial { .. } = slab.before {
            let mut needed = vec![false; data.len()];
            for &cell in marks.active.iter().filter(|&&cell| marks.cells[cell as usize].is_old()) {
                data.nodes(cell).iter().for_each(|&node| needed[node as usize] = true);
            }
            excess.resize(data.len(), 0.0);
            chunks(&data.points, &listed(needed.into_iter()), |chunk| {
                self.excess.fill(slab.times[0], chunk, &mut excess, 1, &[0])
            })?;
        }
        if let Some(tuned) = &self.tuned {
            tuned.add(slab, &excess, sums);
            if let Before::Initial { quench: true } = slab.before {
                cells::add_initial::<D>(self, slab, &excess, &marks.band, sums)?;
            }
        } else {
            let inner: Vec<u32> =
                marks.active.iter().copied().filter(|&cell| !marks.cells[cell as usize].is_band()).collect();
            cells::add::<D>(self, slab, &excess, &inner, false, sums)?;
            cells::add::<D>(self, slab, &excess, &marks.band, true, sums)?;
            faces::add_ghost_penalty::<D>(self, slab, sums)?;
            faces::add_boundary::<D>(self, slab, &marks.outer_faces, None, sums)?;
        }
        faces::add_walls::<D>(self, slab, sums)
    }
}

//! A slab of φ-FEM: mark the cells, sample the data, and take each term over its cells or faces.

use std::cell::OnceCell;

use super::cells::{self, Terms};
use super::element::Element;
use super::faces;
use super::fields::{FieldSamplers, Fields};
use super::lift::lift;
use super::resting::Resting;
use super::slab::{Before, Slab};
use super::tuned::Tuned;
use crate::case::{Case, Formula};
use crate::error::Result;
use crate::geometry::{CellSets, Face, LevelSet};
use crate::linalg::{Detail, Equations, Planes};
use crate::mesh::{Background, Clock, Grid, listed};
use crate::parallel::World;
use crate::scheme::assembler::{Assembler, Sink};
use crate::scheme::budget::Budget;
use crate::scheme::dof_map::DofMap;
use crate::scheme::law::Law;
use crate::scheme::sampler::{Sampler, chunks};
use crate::scheme::spaces::FunctionSpaces;

pub struct PhiFem {
    element: Element,
    samplers: FieldSamplers,
    walls: Vec<Law>,
    /// u⁰ − g.
    excess: Sampler,
    /// Whether u⁰ differs from g on the boundary.
    quench: bool,
    /// At most one of these stands in for the general terms.
    pub(super) tuned: Option<Tuned>,
    pub(super) resting: Option<Resting>,
    /// Whether the matrix is the same for all slabs of one length.
    pub has_lasting_matrix: bool,
    /// The slab that the rest describes, if any. The slab after it is made from it, which gives the same
    /// bits as making it from nothing.
    prepared: Option<Clock>,
    pub sets: CellSets,
    pub fields: Fields,
    pub dofs: DofMap,
    links: OnceCell<Vec<u32>>,
}

impl PhiFem {
    pub fn new(case: &Case, background: &Background, quench: bool) -> Self {
        let (size, initial) = (background.size, &case.problem.initial);
        let (element, lift) = (Element::new(case, size), lift(case, size));
        let excess = Formula { expr: initial.expr.clone() - lift.expr.clone(), ..initial.clone() };
        let tuned = background.grid().and_then(|grid| Tuned::new(case, size, &grid.shapes()));
        // At q = 0 the tuned terms make a whole system sooner than the general ones make its loads.
        let resting = Resting::new(case, size, &lift)
            .filter(|it| !(it.loads_change && tuned.is_some() && case.time.degree == 0));
        Self {
            tuned: tuned.filter(|_| resting.is_none()),
            has_lasting_matrix: resting.is_some() && case.only_loads_change(),
            resting,
            element,
            samplers: FieldSamplers::new(case, size, &lift),
            walls: case.walls.iter().map(|wall| Law::new(size, &wall.condition)).collect(),
            excess: Sampler::of(size, [&excess]),
            quench,
            prepared: None,
            sets: CellSets::default(),
            fields: Fields::default(),
            dofs: DofMap::default(),
            links: OnceCell::new(),
        }
    }

    /// Drops all that belongs to the present spaces.
    pub fn forget(&mut self) {
        (self.prepared, self.sets, self.fields, self.dofs, self.links) = Default::default();
        self.resting.iter_mut().for_each(Resting::forget);
    }

    /// Marks the slab that ends at `clock`. *Collective.*
    pub fn mark(&mut self, world: &World, spaces: &FunctionSpaces, level_set: &dyn LevelSet, clock: Clock) {
        if !self.prepared.take().is_some_and(|prepared| clock.follows(prepared)) {
            self.sets = CellSets::new(&spaces.mesh, level_set, [clock.earlier_time, clock.previous_time]);
            self.fields = Fields::new(spaces, &self.samplers, self.element.time.levels.len());
        }
        self.sets.advance(world, &spaces.mesh, level_set, clock.time);
        if self.element.is_swept {
            self.sets.list_inner_faces(&spaces.mesh);
        }
    }

    /// Samples the data of the slab just marked, and numbers its unknowns. *Collective*; an error is this
    /// rank's alone.
    pub fn number(&mut self, world: &World, spaces: &FunctionSpaces, clock: Clock) -> Result<()> {
        let times = clock.levels(&self.element.time);
        let sampled = self.fields.advance(world, spaces, &self.sets, &self.samplers, &times);
        let mut used: Vec<u8> = self.fields.unknowns_in_use.flags().map(u8::from).collect();
        spaces.unknowns.halo.combine(world, &mut used, 1, |a, b| a | b);
        self.dofs = DofMap::new(spaces, &used);
        self.prepared = sampled.is_ok().then_some(clock);
        sampled
    }

    /// This rank's contributions to the system for w, or only to its right-hand side if that is `detail` enough and saves work.
    /// `before` is w at the slab's start, unless it is the first. An error is this rank's alone.
    pub fn equations(
        &self,
        (spaces, grid): (&FunctionSpaces, Option<&Grid>),
        clock: Clock,
        before: &[f64],
        detail: Detail,
    ) -> Result<Equations> {
        let Self { sets, fields, dofs, element, .. } = self;
        let excess = if clock.slab == 1 { self.initial_excess(spaces)? } else { Vec::new() };
        let before = match clock.slab {
            1 => Before::Initial { excess: &excess, quench: self.quench },
            _ => Before::Slab(before),
        };
        let slab = Slab {
            spaces,
            sets,
            fields,
            dofs,
            times: &clock.levels(&element.time),
            step: clock.step,
            before,
        };
        [Self::equations_in::<2>, Self::equations_in::<3>][spaces.mesh.dim - 2](self, &slab, grid, detail)
    }

    /// Books this rank's share of the heat that came in through the walls. An error is this rank's alone.
    pub fn book_walls(
        &self,
        spaces: &FunctionSpaces,
        clock: Clock,
        unknowns: &Planes,
        budget: &mut Budget,
    ) -> Result<()> {
        let Self { sets, fields, dofs, element, .. } = self;
        let (times, before) = (&clock.levels(&element.time), Before::Slab(&[]));
        let slab = Slab { spaces, sets, fields, dofs, times, step: clock.step, before };
        self.wall_faces().try_for_each(|(wall, faces)| match spaces.mesh.dim {
            2 => faces::book_wall::<2>(element, &slab, &faces, (wall, &self.walls[wall]), unknowns, budget),
            _ => faces::book_wall::<3>(element, &slab, &faces, (wall, &self.walls[wall]), unknowns, budget),
        })
    }

    /// Each wall that the domain reaches, and its faces there.
    fn wall_faces(&self) -> impl Iterator<Item = (usize, Vec<Face>)> {
        let walls = self.sets.wall_faces.chunk_by(|a, b| a.wall == b.wall);
        walls.map(|faces| {
            (
                faces[0].wall as usize,
                faces.iter().map(|wall| Face { cell: wall.cell, face: wall.face }).collect(),
            )
        })
    }

    /// u⁰ − g at the data nodes of the old cells.
    fn initial_excess(&self, spaces: &FunctionSpaces) -> Result<Vec<f64>> {
        let (sets, data) = (&self.sets, &spaces.data);
        let (mut needed, mut excess) = (vec![false; data.len()], vec![0.0; data.len()]);
        for &cell in sets.active.iter().filter(|&&cell| sets.cells[cell as usize].is_old()) {
            data.nodes(cell).iter().for_each(|&node| needed[node as usize] = true);
        }
        let nodes = listed(needed.into_iter());
        chunks(&data.points, &nodes, |chunk| self.excess.fill(0.0, chunk, &mut excess, 1, &[0]))
            .map(|()| excess)
    }

    fn equations_in<const D: usize>(
        &self,
        slab: &Slab,
        grid: Option<&Grid>,
        detail: Detail,
    ) -> Result<Equations> {
        let Slab { spaces, dofs, .. } = *slab;
        if let (Some(resting), Detail::Residual) = (&self.resting, detail) {
            let mut rhs = resting.rhs::<D>(&self.element, slab)?;
            self.add_walls::<D>(slab, &mut rhs)?;
            return Ok(Equations::Residual { rhs, owned: dofs.owned, halo: dofs.halo.clone() });
        }
        let mut assembler = self.sum_terms::<D>(slab)?;
        self.add_walls::<D>(slab, &mut assembler)?;
        Ok(Equations::Assembled(assembler.into_system(spaces, dofs, &[], dofs.lattice(spaces, grid))))
    }

    fn add_walls<const D: usize>(&self, slab: &Slab, sink: &mut dyn Sink) -> Result<()> {
        self.wall_faces().try_for_each(|(wall, faces)| {
            faces::add_boundary::<D>(&self.element, slab, &faces, self.walls.get(wall), sink)
        })
    }

    /// All but those on walls.
    fn sum_terms<const D: usize>(&self, slab: &Slab) -> Result<Assembler> {
        let (element, sets) = (&self.element, slab.sets);
        let mut assembler;
        if let Some(resting) = &self.resting {
            assembler = resting.assemble::<D>(element, slab)?;
        } else if let Some(tuned) = &self.tuned {
            assembler = tuned.assemble(slab, &element.time, &self.links)?;
            if !tuned.takes_band(&element.time) {
                cells::add::<D>(element, slab, &sets.band, Terms::Band, &mut assembler)?;
            } else if let Before::Initial { quench: true, .. } = slab.before {
                cells::add::<D>(element, slab, &sets.band, Terms::Before, &mut assembler)?;
            }
        } else {
            assembler = Assembler::new(slab.dofs.couplings(slab.spaces, sets).into(), element.time.block());
            cells::add::<D>(element, slab, &sets.inner(), Terms::Inner, &mut assembler)?;
            cells::add::<D>(element, slab, &sets.band, Terms::Band, &mut assembler)?;
            faces::add_ghost_penalty::<D>(element, slab, &mut assembler)?;
            faces::add_boundary::<D>(element, slab, &sets.outer_faces, None, &mut assembler)?;
        }
        Ok(assembler)
    }
}

//! The two formulations behind one interface. A slab goes through these methods in the order in which
//! they stand.

use super::cut::CutFem;
use super::dof_map::DofMap;
use super::phi_fem::PhiFem;
use super::spaces::FunctionSpaces;
use super::temperature::{Pieces, Temperature};
use crate::case::{Case, Formulation};
use crate::element::{Point, combine};
use crate::error::Result;
use crate::geometry::{CellSets, LevelSet};
use crate::linalg::{Detail, Equations, Planes, Strips};
use crate::mesh::{Background, Clock, Grid};
use crate::parallel::World;

pub enum Scheme {
    PhiFem(Box<PhiFem>),
    Cut(Box<CutFem>),
}

impl Scheme {
    /// `quench` says whether u⁰ differs from g on the boundary.
    pub fn new(case: &Case, background: &Background, quench: bool) -> Self {
        match case.method.formulation {
            Formulation::PhiFem => Self::PhiFem(PhiFem::new(case, background, quench).into()),
            Formulation::Cut => Self::Cut(CutFem::new(case, background.size).into()),
        }
    }

    /// Drops all that belongs to the present spaces.
    pub fn forget(&mut self) {
        match self {
            Self::PhiFem(scheme) => scheme.forget(),
            Self::Cut(scheme) => scheme.forget(),
        }
    }

    /// Finds the cells of the slab that ends at `clock`. *Collective.*
    pub fn mark(&mut self, world: &World, spaces: &FunctionSpaces, level_set: &dyn LevelSet, clock: Clock) {
        match self {
            Self::PhiFem(scheme) => scheme.mark(world, spaces, level_set, clock),
            Self::Cut(scheme) => scheme.mark(world, spaces, clock),
        }
    }

    /// Samples what does not depend on the solution. *Collective*; an error is this rank's alone.
    pub fn prepare(&mut self, world: &World, spaces: &FunctionSpaces, clock: Clock) -> Result<()> {
        match self {
            Self::PhiFem(scheme) => scheme.number(world, spaces, clock),
            Self::Cut(scheme) => scheme.prepare(world, spaces, clock),
        }
    }

    pub fn sets(&self) -> &CellSets {
        match self {
            Self::PhiFem(scheme) => &scheme.sets,
            Self::Cut(scheme) => &scheme.space.sets,
        }
    }

    pub fn dofs(&self) -> &DofMap {
        match self {
            Self::PhiFem(scheme) => &scheme.dofs,
            Self::Cut(scheme) => &scheme.space.dofs,
        }
    }

    pub fn count_ghost_faces(&self) -> usize {
        match self {
            Self::PhiFem(scheme) => scheme.sets.ghost_faces.len(),
            Self::Cut(scheme) => scheme.space.ghost_face_count,
        }
    }

    /// A place where the domain reaches the mesh's boundary although no condition is given there.
    pub fn open_wall(&self, spaces: &FunctionSpaces) -> Option<Point> {
        match self {
            Self::PhiFem(scheme) => scheme.sets.open_wall().map(|face| {
                let dim = spaces.mesh.dim;
                let middle = [0, 1, 2, 3]
                    .map(|i| if i == face.face as usize || i > dim { 0.0 } else { 1.0 / dim as f64 });
                combine(&middle, &spaces.mesh.corners(face.cell as usize))
            }),
            Self::Cut(scheme) => scheme.open_wall,
        }
    }

    /// The unknowns at the slab's start, continued to where the domain has yet to come. *Collective*; an
    /// error is this rank's alone.
    pub fn start(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        clock: Clock,
        before: Temperature,
    ) -> Result<Vec<f64>> {
        match self {
            Self::PhiFem(scheme) => {
                let (mut w, nodes) = (before.nodal.to_vec(), &scheme.dofs.nodes);
                spaces.graph().fill_gaps(nodes, &mut w).into_iter().for_each(|node| w[node as usize] = 0.0);
                Ok(nodes.iter().map(|&node| w[node as usize]).collect())
            }
            Self::Cut(scheme) => scheme.start(world, spaces, (clock.slab > 1).then_some(before), clock.time),
        }
    }

    /// Whether [`Self::assemble`] is about the iterate that it is given. φ-FEM is linear, and always
    /// assembles about w = 0.
    pub fn follows_iterate(&self) -> bool {
        matches!(self, Self::Cut(_))
    }

    /// Whether it assembles a matrix that is the same for all slabs of one length.
    pub fn has_lasting_matrix(&self) -> bool {
        match self {
            Self::PhiFem(scheme) => scheme.has_lasting_matrix,
            Self::Cut(scheme) => scheme.has_lasting_matrix(),
        }
    }

    /// What [`Self::assemble`] needs, and no iterate changes. *Collective*; an error is this rank's alone.
    pub fn known_terms(
        &self,
        world: &World,
        mesh: (&FunctionSpaces, Option<&Grid>),
        clock: Clock,
        start: &[f64],
    ) -> Result<Option<Planes>> {
        match self {
            Self::PhiFem(_) => Ok(None),
            Self::Cut(scheme) => scheme.known_terms(world, mesh, clock, start),
        }
    }

    /// This rank's share of Newton's system for the update of `iterate`, given the state `before`, what
    /// [`Self::start`] made of it, and the `known` terms. That of an `earlier` iterate, which differs on
    /// the strips given with this one, may save work. An error is this rank's alone.
    pub fn assemble(
        &self,
        (spaces, grid): (&FunctionSpaces, Option<&Grid>),
        clock: Clock,
        (before, start, known): (Temperature, &[f64], Option<&Planes>),
        (iterate, earlier): ((&Planes, &Strips), Option<Equations>),
        detail: Detail,
    ) -> Result<Equations> {
        match self {
            Self::PhiFem(scheme) => scheme.equations((spaces, grid), clock, before.nodal, detail),
            Self::Cut(scheme) => {
                scheme.equations((spaces, grid), clock, (start, known), (iterate, earlier), detail)
            }
        }
    }

    /// The two halves of a [`Temperature`], from the unknowns at the slab's `end`. *Collective.*
    pub fn finish(&self, world: &World, spaces: &FunctionSpaces, end: &[f64]) -> (Vec<f64>, Pieces) {
        match self {
            Self::Cut(scheme) if scheme.space.has_split_nodes => {
                scheme.space.release(world, spaces, scheme.last_level(), end)
            }
            _ => (self.dofs().at_nodes(end.into()), Pieces::default()),
        }
    }
}

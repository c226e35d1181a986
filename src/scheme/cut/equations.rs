//! A slab's equations about one iterate after another: by the stencil path if the case suits it.

use super::assembly::CutFem;
use super::share::Share;
use super::sources;
use super::stencil::{StencilPath, Surroundings};
use crate::error::Result;
use crate::linalg::{Equations, Planes};
use crate::mesh::{Clock, Grid};
use crate::parallel::World;
use crate::scheme::assembler::Both;
use crate::scheme::budget::Budget;
use crate::scheme::spaces::FunctionSpaces;

impl CutFem {
    /// The stencil path's right-hand side as far as no iterate changes it, or `None` if there is no such path.
    /// *Collective*; an error is this rank's alone.
    pub fn known_terms(
        &self,
        world: &World,
        (spaces, grid): (&FunctionSpaces, Option<&Grid>),
        clock: Clock,
        before: &[f64],
    ) -> Result<Option<Planes>> {
        let Some(plan) = &self.plan else { return Ok(None) };
        let (times, block) = (clock.levels(&self.time), self.time.block());
        let iterate = vec![0.0; before.len() * block];
        let (slab, is_flat) = (self.slab(spaces, &times, clock.step, [before, &iterate]), self.size.dim == 2);
        let path = self.path.get_or_init(|| {
            let Self { boundaries, laws, contacts, gamma, .. } = self;
            let around = Surroundings {
                boundaries,
                laws,
                contacts,
                gamma: *gamma,
                grid,
                is_at_rest: self.is_at_rest(),
            };
            let new = if is_flat { StencilPath::new::<2> } else { StencilPath::new::<3> };
            new(world, plan, &slab, around)
        });
        let path = path.as_ref().map_err(Clone::clone)?;
        let (mut known, mut budget) = (Planes::zeros(block, before.len()), Budget::new(self.laws.len()));
        let (add, sinks) = (
            if is_flat { sources::add::<2> } else { sources::add::<3> },
            &mut Both(&mut Share { rhs: &mut known, matrix: None }, &mut budget),
        );
        add(&slab, sinks)?;
        self.add_loads(sinks);
        path.heat.replace(Some((clock, budget)));
        path.add_known(&slab, &self.laws, &mut known)?;
        Ok(Some(known))
    }

    /// This rank's share of Newton's system at `iterate`, given the [`Self::known_terms`] and perhaps that of an
    /// `earlier` iterate. An error is this rank's alone.
    pub fn equations(
        &self,
        (spaces, grid): (&FunctionSpaces, Option<&Grid>),
        clock: Clock,
        (before, known): (&[f64], Option<&Planes>),
        (iterate, earlier): (&[f64], Option<Equations>),
        wants_matrix: bool,
    ) -> Result<Equations> {
        let earlier =
            earlier.and_then(|earlier| if let Equations::Stencil(it) = earlier { Some(it) } else { None });
        let (Some(plan), Some(path), Some(known)) = (&self.plan, self.stencil_path(), known) else {
            return self.assemble((spaces, grid), clock, before, iterate).map(Equations::Assembled);
        };
        let times = clock.levels(&self.time);
        let slab = self.slab(spaces, &times, clock.step, [before, iterate]);
        // Beads are laid at nodes outside the band too, whose terms could not be told from the earlier ones.
        let earlier = earlier.filter(|_| !self.solids.prints());
        let mut equations = path.begin(plan, &slab, known, earlier, wants_matrix)?;
        path.add_tables(&slab, &self.laws, equations.entries())?;
        let share = &mut Share::of(equations.entries());
        match self.size.dim {
            2 => self.add_terms::<2>(&slab, false, Some(path), share)?,
            _ => self.add_terms::<3>(&slab, false, Some(path), share)?,
        }
        equations.complete();
        Ok(Equations::Stencil(equations))
    }
}

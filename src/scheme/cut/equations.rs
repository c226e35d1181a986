//! A slab's equations about one iterate after another: by the stencil path if the case suits it.

use super::assembly::CutFem;
use super::stencil::StencilPath;
use super::{lumped, sources};
use crate::error::Result;
use crate::linalg::{Detail, Equations, Planes, Strips};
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
        let (times, iterate) = (clock.levels(&self.time), Planes::default());
        let (slab, is_flat) = (self.slab(spaces, &times, clock.step, before, &iterate), self.size.dim == 2);
        let path = self.path.get_or_init(|| {
            let new = if is_flat { StencilPath::new::<2> } else { StencilPath::new::<3> };
            new(world, plan, &slab, self.surroundings(grid))
        });
        let path = path.as_ref().map_err(Clone::clone)?;
        let (mut known, mut budget) = (lumped::stored(&slab)?, Budget::new(self.laws.len()));
        let (add, sinks) =
            (if is_flat { sources::add::<2> } else { sources::add::<3> }, &mut Both(&mut known, &mut budget));
        add(&slab, (&plan.sources, &path.powers), sinks)?;
        self.add_loads(sinks);
        path.heat.replace(Some((clock, budget)));
        path.add_known(&slab, &self.laws, &mut known)?;
        Ok(Some(known))
    }

    /// This rank's share of Newton's system at `iterate`, given the [`Self::known_terms`] and perhaps that of an
    /// `earlier` iterate, which differs on the strips `moved`. An error is this rank's alone.
    pub fn equations(
        &self,
        (spaces, grid): (&FunctionSpaces, Option<&Grid>),
        clock: Clock,
        (before, known): (&[f64], Option<&Planes>),
        ((iterate, moved), earlier): ((&Planes, &Strips), Option<Equations>),
        detail: Detail,
    ) -> Result<Equations> {
        let earlier =
            earlier.and_then(|earlier| if let Equations::Stencil(it) = earlier { Some(it) } else { None });
        let times = clock.levels(&self.time);
        let slab = self.slab(spaces, &times, clock.step, before, iterate);
        let (Some(plan), Some(path), Some(known)) = (&self.plan, self.stencil_path(), known) else {
            if detail > Detail::Residual {
                return self.assemble((spaces, grid), clock, before, iterate).map(Equations::Assembled);
            }
            let (dofs, mut rhs) = (&self.space.dofs, Planes::zeros(iterate.count(), iterate.nodes));
            self.add_terms(&slab, false, None, &mut rhs)?;
            return Ok(Equations::Residual { rhs, owned: dofs.owned, halo: dofs.halo.clone() });
        };
        let mut equations = path.begin((plan, &self.laws), &slab, known, (moved, earlier), detail)?;
        path.add_tables(&slab, self.surroundings(grid), equations.entries())?;
        self.add_terms(&slab, false, Some(path), &mut equations.entries())?;
        equations.complete();
        Ok(Equations::Stencil(equations))
    }
}

//! Where a held temperature keeps meeting the body in a layer that is thinner than a cell: at the moving border of its surface, and
//! where material is swept against it. The nodes there jitter, and would ask for very short steps, although the mesh makes nearly all
//! of their error.

use std::borrow::Cow;

use super::assembly::CutFem;
use super::limiter::spread;
use crate::parallel::World;
use crate::scheme::spaces::FunctionSpaces;

/// How much they count towards the error in time.
const SHARE: f64 = 0.03;

impl CutFem {
    /// [Those of the space](super::space::CutSpace::shares), but less at such nodes and their neighbours. *Collective.*
    pub fn shares(&self, world: &World, spaces: &FunctionSpaces) -> Cow<'_, [f64]> {
        let (space, shares) = (&self.space, self.space.shares(world, spaces, self.last_level()));
        let has_borders = self.conditions_move && self.holds_a_surface();
        let mut shocks = match space.limiter.conditions().filter(|_| self.rules.is_swept) {
            Some(limited) => limited.to_vec(),
            None if has_borders => vec![0; shares.len()],
            None => return shares.into(),
        };
        if has_borders {
            self.mark_borders(world, spaces, &mut shocks);
        }
        let near = spread(world, (&space.dofs, &space.pattern), &shocks);
        shares.iter().zip(near).map(|(&share, near)| if near == 0 { share } else { SHARE * share }).collect()
    }

    /// Adds the unknowns that have both a held surface and another at one Gauss point. *Collective.*
    fn mark_borders(&self, world: &World, spaces: &FunctionSpaces, shocks: &mut [u32]) {
        // For the other surfaces and for the held ones, a bit for each Gauss point.
        let (space, n, mut sides) =
            (&self.space, spaces.unknowns.space.basis.len(), vec![[0u8; 2]; shocks.len()]);
        for boundary in self.boundaries.iter().filter(|it| it.condition >= self.count_walls()) {
            let side = usize::from(self.laws[boundary.condition].is_held());
            for &dof in boundary.parts(space).flat_map(|part| space.numbers(part, n)) {
                sides[dof as usize][side] |= 1 << boundary.gauss;
            }
        }
        space.dofs.halo.combine(world, sides.as_flattened_mut(), 2, |a, b| a | b);
        shocks.iter_mut().zip(sides).for_each(|(shock, [other, held])| *shock |= u32::from(other & held));
    }
}

//! Nitsche's method holds a surface at its temperature only on average. Where that temperature jumps, or the
//! layer behind it is thinner than a cell, u overshoots in the cells of that surface and at the nodes that are
//! coupled to theirs. There, and only there, it is brought back into the range that the data allow.

use crate::element::{LANES, Lanes};
use crate::mesh::Adjacency;
use crate::parallel::World;
use crate::scheme::dof_map::DofMap;

#[derive(Default)]
pub struct Limiter {
    /// For each of those unknowns, its condition's number plus 1, and otherwise 0.
    conditions: Vec<u32>,
    range: [f64; 2],
    /// Even on a rank without unknowns.
    has_acted: bool,
}

/// For each unknown, the greatest of the `marks` on those that it is coupled to. *Collective.*
pub fn spread(world: &World, (dofs, couplings): (&DofMap, &Adjacency), marks: &[u32]) -> Vec<u32> {
    let reached =
        |dof: usize| couplings.row(dof).iter().map(|&other| marks[other as usize]).max().unwrap_or(0);
    let mut marks: Vec<u32> = (0..marks.len()).map(reached).collect();
    dofs.halo.combine(world, &mut marks, 1, u32::max);
    marks
}

impl Limiter {
    /// `held` has the unknowns of the own cells on such a surface, each with its condition. *Collective.*
    pub fn new(
        world: &World,
        (dofs, couplings): (&DofMap, &Adjacency),
        held: &[(u32, usize)],
        range: [f64; 2],
    ) -> Self {
        let mut conditions = vec![0; dofs.nodes.len()];
        for &(dof, condition) in held {
            conditions[dof as usize] = conditions[dof as usize].max(condition as u32 + 1);
        }
        dofs.halo.combine(world, &mut conditions, 1, u32::max);
        Self { conditions: spread(world, (dofs, couplings), &conditions), range, has_acted: true }
    }

    /// Unless it has not acted in this slab.
    pub fn conditions(&self) -> Option<&[u32]> {
        self.has_acted.then_some(&self.conditions)
    }

    /// A value between the nodes `dofs`, as it is shown.
    pub fn shown(&self, dofs: &[u32], u: f64) -> f64 {
        let is_held = |&dof: &u32| self.conditions.get(dof as usize).is_some_and(|&condition| condition > 0);
        if dofs.iter().any(is_held) { u.max(self.range[0]).min(self.range[1]) } else { u }
    }

    /// The least and the greatest that is shown in each lane, between the nodes that `numbers` has for it.
    #[inline]
    pub fn ranges(&self, numbers: &[[u32; LANES]]) -> [Lanes; 2] {
        let mut ranges = [f64::NEG_INFINITY.into(), Lanes::from(f64::INFINITY)];
        for lane in 0..if self.conditions.is_empty() { 0 } else { LANES } {
            if numbers.iter().any(|dofs| self.conditions[dofs[lane] as usize] > 0) {
                [ranges[0].0[lane], ranges[1].0[lane]] = self.range;
            }
        }
        ranges
    }

    /// Limits `u` at the nodes that some rank finds `inside` the domain. Adds the sizes of the changes to
    /// `changes`, by condition. *Collective.*
    pub fn apply(
        &self,
        world: &World,
        dofs: &DofMap,
        mut inside: Vec<u8>,
        u: &mut [f64],
        changes: &mut [f64],
    ) {
        dofs.halo.combine(world, &mut inside, 1, u8::max);
        for dof in (0..u.len()).filter(|&dof| inside[dof] > 0 && self.conditions[dof] > 0) {
            let before = u[dof];
            u[dof] = self.shown(&[dof as u32], before);
            changes[self.conditions[dof] as usize - 1] +=
                if dof < dofs.owned { (u[dof] - before).abs() } else { 0.0 };
        }
        world.sum_each(changes);
    }
}

//! Where the ghost penalty has to be stronger: beside a boundary that moves, and beside a sliver with a held surface.

use rustc_hash::{FxHashMap, FxHashSet};

use super::patches::Kind;
use super::space::{CutSpace, Level, width};
use crate::element::area;
use crate::parallel::World;
use crate::scheme::spaces::FunctionSpaces;

/// Nitsche's penalty suffices for a part whose surface is at most this many times its volume over the width.
const HELD_SURFACE: f64 = 8.0;

impl CutSpace {
    /// `held` has the parts with a surface that is held at a temperature. *Collective.*
    pub(super) fn find_needs(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        held: &FxHashSet<u32>,
    ) -> Vec<[f64; 2]> {
        let (mesh, n) = (&spaces.mesh, spaces.unknowns.space.basis.len());
        let mut needs = vec![[0.0f64; 2]; self.dofs.nodes.len()];
        let mut raise = |part: u32, need: usize, value: f64| {
            self.numbers(part, n)
                .iter()
                .for_each(|&dof| needs[dof as usize][need] = value.max(needs[dof as usize][need]));
        };
        for (level, Level { patches, .. }) in self.levels.iter().enumerate() {
            let mut areas = FxHashMap::<u32, f64>::default();
            let wanted = patches.iter().filter(|it| !(matches!(it.kind, Kind::Wall(_)) && held.is_empty()));
            for (patches, lane) in
                wanted.flat_map(|patches| (0..patches.parts.count).map(move |lane| (patches, lane)))
            {
                let (speeds, sides) =
                    (patches.speeds.iter().map(|speeds| speeds.0[lane].abs()), patches.parts.items[lane]);
                let speed = speeds.sum::<f64>() / patches.speeds.len() as f64;
                for &part in &sides[..1 + usize::from(sides[0] != sides[1])] {
                    raise(part, 0, speed);
                    if sides[0] != sides[1] || held.contains(&part) {
                        *areas.entry(part).or_default() += area(&patches.corners[lane][..mesh.dim]);
                    }
                }
            }
            for (part, area) in areas {
                let cell = self.parts.list[part as usize].cell;
                let filled: f64 = self
                    .parts
                    .pieces(part, level)
                    .map(|piece| self.cut(level).volume(mesh, cell, piece))
                    .sum();
                let width = width(mesh, cell);
                raise(part, 1, (area - HELD_SURFACE * filled / width) / width.powi(mesh.dim as i32 - 1));
            }
        }
        self.dofs.halo.combine(world, needs.as_flattened_mut(), 2, f64::max);
        needs
    }
}

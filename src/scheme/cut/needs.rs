//! Where the ghost penalty has to be stronger: beside a boundary that moves, and beside a sliver with a held surface.

use super::patches::Kind;
use super::space::{CutSpace, Level, width};
use crate::element::{Lanes, area};
use crate::parallel::World;
use crate::scheme::spaces::FunctionSpaces;

/// Nitsche's penalty suffices for a part whose surface is at most this many times its volume over the width.
const HELD_SURFACE: f64 = 8.0;

/// A facet, as one part beside it has it.
struct Side {
    part: u32,
    speed: f64,
    area: f64,
    is_interface: bool,
}

impl CutSpace {
    /// `held` is as [`held_parts`](super::assembly::CutFem::held_parts) gives it. *Collective.*
    pub(super) fn find_needs(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        held: &[(u32, usize)],
    ) -> Vec<[f64; 2]> {
        let (mesh, n) = (&spaces.mesh, spaces.unknowns.space.basis.len());
        let mut needs = vec![[0.0f64; 2]; self.dofs.nodes.len()];
        let mut raise = |part: u32, need: usize, value: f64| {
            self.numbers(part, n)
                .iter()
                .for_each(|&dof| needs[dof as usize][need] = value.max(needs[dof as usize][need]));
        };
        for (level, Level { patches, .. }) in self.levels.iter().enumerate() {
            let mut sides = Vec::new();
            for patches in patches.iter().filter(|it| !(matches!(it.kind, Kind::Wall(_)) && held.is_empty()))
            {
                let speeds = patches.speeds.iter().fold(Lanes::ZERO, |sum, speeds| sum + speeds.abs());
                for ((parts, corners), speed) in
                    patches.parts.items.iter().zip(&patches.corners).zip(speeds.0)
                {
                    let (speed, area) = (speed / patches.speeds.len() as f64, area(&corners[..mesh.dim]));
                    let is_interface = parts[0] != parts[1];
                    let side = |&part: &u32| Side { part, speed, area, is_interface };
                    sides.extend(parts[..1 + usize::from(is_interface)].iter().map(side));
                }
            }
            sides.sort_by_key(|side| side.part);
            let mut held = held;
            for sides in sides.chunk_by(|a, b| a.part == b.part) {
                let part = sides[0].part;
                raise(part, 0, sides.iter().fold(0.0, |most, side| side.speed.max(most)));
                held = &held[held.iter().take_while(|held| held.0 < part).count()..];
                let is_held = held.first().is_some_and(|held| held.0 == part);
                let area: f64 =
                    sides.iter().filter(|side| is_held || side.is_interface).map(|side| side.area).sum();
                if area > 0.0 {
                    let (cell, cut) = (self.parts.list[part as usize].cell, self.cut(level));
                    let filled: f64 =
                        self.parts.pieces(part, level).map(|piece| cut.volume(mesh, cell, piece)).sum();
                    let width = width(mesh, cell);
                    raise(part, 1, (area - HELD_SURFACE * filled / width) / width.powi(mesh.dim as i32 - 1));
                }
            }
        }
        self.dofs.halo.combine(world, needs.as_flattened_mut(), 2, f64::max);
        needs
    }
}

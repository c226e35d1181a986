//! The lumped masses at a level, and the lengths in Nitsche's penalties.

use std::cell::OnceCell;

use super::nodes::Nodes;
use super::patches::Patches;
use super::space::{CutSpace, Level, Rules, width};
use super::values::PartValues;
use crate::element::Lanes;
use crate::parallel::World;
use crate::scheme::batch::batches;
use crate::scheme::spaces::FunctionSpaces;

const VOLUME: usize = 4;
const AREA: usize = 5;

/// What some parts have around each vertex's unknown: ∫ψ times 1, x, y and z; their [`VOLUME`]; and their [`AREA`].
#[derive(Clone)]
pub struct Moments {
    sums: Vec<[f64; 6]>,
    /// The volume of them all.
    total: f64,
}

impl CutSpace {
    /// Those of the own parts that are whole throughout the slab, which serve every level.
    pub(super) fn inner_moments(&self, spaces: &FunctionSpaces, rules: &Rules) -> Moments {
        let mut moments = Moments { sums: vec![[0.0; 6]; self.dofs.nodes.len()], total: 0.0 };
        for material in 0..self.volumes.len() {
            self.add_moments(spaces, rules, (self.inner_and_band(material).0, 0), &mut moments);
        }
        moments
    }

    fn add_moments(
        &self,
        spaces: &FunctionSpaces,
        rules: &Rules,
        parts: (&[u32], usize),
        moments: &mut Moments,
    ) {
        match spaces.mesh.dim {
            2 => add_moments(PartValues::<2>::new(self.elements(spaces)), rules, parts, moments),
            _ => add_moments(PartValues::<3>::new(self.elements(spaces)), rules, parts, moments),
        }
    }

    /// The level that has these `patches`, given the [`Self::inner_moments`]. *Collective.*
    ///
    /// The length in a penalty is a cell's width, or less in a layer or a fin that is thinner: twice the volume over
    /// the surface, around the vertex where that is greatest.
    pub(super) fn weigh(
        &self,
        world: &World,
        (spaces, rules): (&FunctionSpaces, &Rules),
        level: usize,
        mut patches: Vec<Patches>,
        mut moments: Moments,
    ) -> Level {
        for material in 0..self.volumes.len() {
            self.add_moments(spaces, rules, (self.inner_and_band(material).1, level), &mut moments);
        }
        let (Moments { mut sums, total }, mesh, n) =
            (moments, &spaces.mesh, spaces.unknowns.space.basis.len());
        let is_lumped = n == mesh.dim + 1;
        let vertices = |part: u32| self.numbers(part, n)[..=mesh.dim].iter().map(|&dof| dof as usize);
        for patch in &patches {
            for (lane, sides) in patch.parts.items.iter().enumerate() {
                let area: f64 = patch.weights.iter().map(|weights| weights.0[lane].abs()).sum();
                let parts = &sides[..1 + usize::from(sides[0] != sides[1])];
                parts.iter().flat_map(|&part| vertices(part)).for_each(|dof| sums[dof][AREA] += area);
            }
        }
        self.dofs.halo.combine(world, sums.as_flattened_mut(), 6, |a, b| a + b);
        let length = |part: u32| {
            let width = width(mesh, self.parts.list[part as usize].cell);
            let thickness =
                vertices(part).map(|dof| 2.0 * sums[dof][VOLUME] / sums[dof][AREA]).fold(0.0, f64::max);
            thickness.clamp(1e-6 * width, width)
        };
        for patch in &mut patches {
            patch.lengths = [0, 1].map(|side| Lanes(patch.parts.items.map(|parts| length(parts[side]))));
        }

        // Beyond a curved facet the sums can fall just below 0, and their ratio means nothing.
        let point = |dof: usize| match sums[dof] {
            [mass, x, y, z, volume, _] if mass > 1e-3 * volume.abs() => {
                ([x / mass, y / mass, z / mass], mass)
            }
            [mass, ..] => (spaces.unknowns.space.points[self.dofs.nodes[dof] as usize], mass.max(0.0)),
        };
        let (centroids, masses): (Vec<_>, Vec<_>) =
            (0..if is_lumped { self.dofs.owned } else { 0 }).map(point).unzip();
        Level {
            nodes: Nodes::chunks(if is_lumped { &self.unknowns } else { &[] }, &|dof| {
                (centroids[dof], masses[dof])
            }),
            masses,
            centroids,
            volume: total,
            inside: OnceCell::new(),
            shapes: vec![OnceCell::new(); patches.len()],
            patches,
        }
    }
}

fn add_moments<const D: usize>(
    mut values: PartValues<D>,
    rules: &Rules,
    (parts, level): (&[u32], usize),
    Moments { sums, total }: &mut Moments,
) {
    for batch in batches(parts) {
        values.reinit(batch);
        values.move_to_rule(&rules.mass, level);
        let moments = values.moments();
        for lane in 0..batch.count {
            let volume: f64 = moments[..=D].iter().map(|moments| moments[0].0[lane]).sum();
            *total += volume;
            for (&dof, moments) in values.numbers(lane).iter().zip(&moments[..=D]) {
                (0..=D).for_each(|i| sums[dof as usize][i] += moments[i].0[lane]);
                sums[dof as usize][VOLUME] += volume;
            }
        }
    }
}

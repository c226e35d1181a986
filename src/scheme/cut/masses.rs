//! The lumped masses at a level, and the lengths in Nitsche's penalties.

use std::cell::OnceCell;
use std::f64::consts::TAU;
use std::rc::Rc;

use multiversion::multiversion;

use super::nodes::Nodes;
use super::patch_finder::PatchFinder;
use super::patches::Patches;
use super::space::{CutSpace, Level, Rules, width};
use crate::element::{Lanes, combine, gradients, minus};
use crate::geometry::Solids;
use crate::linalg::CHUNK;
use crate::parallel::World;
use crate::scheme::batch::batches;
use crate::scheme::spaces::FunctionSpaces;

const VOLUME: usize = 4;
const AREA: usize = 5;

/// What some parts have around each vertex's unknown: ∫ψ times 1, x, y and z; their [`VOLUME`]; and their [`AREA`].
#[derive(Clone)]
struct Moments {
    sums: Vec<[f64; 6]>,
    /// The volume of them all.
    total: f64,
}

impl CutSpace {
    /// The levels, which are at `times`. What is away from the band serves them all. *Collective.*
    pub(super) fn weigh(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        (solids, rules): (&Solids, &Rules),
        times: &[f64],
    ) -> Vec<Level> {
        let (mut inner, count) =
            (Moments { sums: vec![[0.0; 6]; self.dofs.nodes.len()], total: 0.0 }, self.parts.levels());
        for parts in (0..self.volumes.len()).map(|material| self.inner_and_band(material).0) {
            match (spaces.mesh.dim, rules.axisymmetric) {
                (2, true) => add_moments(self, spaces, rules, (parts, 0), &mut inner),
                (2, _) => self.add_whole_moments::<3>(spaces, rules, parts, &mut inner),
                _ => self.add_whole_moments::<4>(spaces, rules, parts, &mut inner),
            }
        }
        let finder = PatchFinder { spaces, solids, space: self, rules };
        let mut still = finder.still();
        self.add_areas(spaces, &still, &mut inner);
        // The start of a slab in which something moves has no terms on surfaces.
        let (mut levels, first) = (Vec::new(), usize::from(count > 1));
        for ((level, &t), mut moments) in times.iter().enumerate().zip(std::iter::repeat_n(inner, count)) {
            let mut patches = if level < first { Vec::new() } else { finder.patches(level, t) };
            for material in 0..self.volumes.len() {
                add_moments(self, spaces, rules, (self.inner_and_band(material).1, level), &mut moments);
            }
            self.add_areas(spaces, &patches, &mut moments);
            self.dofs.halo.combine(world, moments.sums.as_flattened_mut(), 6, |a, b| a + b);
            for patches in patches.iter_mut().chain(still.iter_mut().take_while(|_| level == first)) {
                self.set_lengths(spaces, &moments, patches);
            }
            let lumped = self.lump(spaces, &moments, levels.last());
            levels.push(Level { patches: patches.into_iter().map(Rc::new).collect(), ..lumped });
        }
        let still: Vec<_> = still.into_iter().map(Rc::new).collect();
        levels[first..].iter_mut().for_each(|level| level.patches.extend_from_slice(&still));
        levels
    }

    /// [`add_moments`] in closed form, for whole cells of N vertices that are not revolved.
    fn add_whole_moments<const N: usize>(
        &self,
        spaces: &FunctionSpaces,
        rules: &Rules,
        parts: &[u32],
        moments: &mut Moments,
    ) {
        let (mesh, n) = (&spaces.mesh, spaces.unknowns.space.basis.len());
        let factors = rules.block.as_ref().map_or([1.0; 4], |block| block.factors().0);
        for &part in parts {
            let cell = self.parts.list[part as usize].cell as usize;
            let (volume, corners) = (mesh.volumes[cell], mesh.corners(cell));
            let (sum, weight) = (combine(&[1.0; 4], &corners[..N]), volume * (1.0 / (N * (N + 1)) as f64));
            moments.total += volume;
            for ((&dof, corner), factor) in self.numbers(part, n)[..N].iter().zip(&corners).zip(factors) {
                let moment = |c: usize| factor * weight * (corner[c] + sum[c]);
                let own = [factor * volume * (1.0 / N as f64), moment(0), moment(1), moment(2), volume, 0.0];
                moments.sums[dof as usize].iter_mut().zip(own).for_each(|(sum, own)| *sum += own);
            }
        }
    }

    /// The unknowns at a part's vertices.
    fn vertices(&self, spaces: &FunctionSpaces, part: u32) -> impl Iterator<Item = usize> {
        self.numbers(part, spaces.unknowns.space.basis.len())[..=spaces.mesh.dim]
            .iter()
            .map(|&dof| dof as usize)
    }

    fn add_areas(&self, spaces: &FunctionSpaces, patches: &[Patches], Moments { sums, .. }: &mut Moments) {
        for patch in patches {
            let areas = patch.weights.iter().fold(Lanes::ZERO, |areas, weights| areas + weights.abs());
            for (sides, area) in patch.parts.items.iter().zip(areas.0) {
                for &part in &sides[..1 + usize::from(sides[0] != sides[1])] {
                    self.vertices(spaces, part).for_each(|dof| sums[dof][AREA] += area);
                }
            }
        }
    }

    /// The length in a penalty is a cell's width, or less in a layer or a fin that is thinner: twice the volume over
    /// the surface, around the vertex where that is greatest.
    fn set_lengths(&self, spaces: &FunctionSpaces, Moments { sums, .. }: &Moments, patches: &mut Patches) {
        let length = |part: u32| {
            let width = width(&spaces.mesh, self.parts.list[part as usize].cell);
            let thicknesses =
                self.vertices(spaces, part).map(|dof| 2.0 * sums[dof][VOLUME] / sums[dof][AREA]);
            thicknesses.fold(0.0, f64::max).clamp(1e-6 * width, width)
        };
        for (lane, &[behind, ahead]) in patches.parts.items.iter().enumerate() {
            let own = length(behind);
            (patches.lengths[0].0[lane], patches.lengths[1].0[lane]) =
                (own, if ahead == behind { own } else { length(ahead) });
        }
    }

    /// The level, without patches, that has these `moments`. It shares the plain unknowns of an `earlier` one.
    fn lump(
        &self,
        spaces: &FunctionSpaces,
        Moments { sums, total }: &Moments,
        earlier: Option<&Level>,
    ) -> Level {
        let space = &spaces.unknowns.space;
        // Beyond a curved facet the sums can fall just below 0, and their ratio means nothing.
        let point = |dof: usize| match sums[dof] {
            [mass, x, y, z, volume, _] if mass > 1e-3 * volume.abs() => {
                ([x / mass, y / mass, z / mass], mass)
            }
            [mass, ..] => (space.points[self.dofs.nodes[dof] as usize], mass.max(0.0)),
        };
        let owned = if space.basis.degree == 1 { self.dofs.owned } else { 0 };
        let of_chunk = |first: usize| {
            let chunk = first..owned.min(first + CHUNK);
            match earlier.filter(|_| self.plain[chunk.clone()].iter().all(Option::is_some)) {
                Some(earlier) => earlier.nodes[first / CHUNK].clone(),
                None => Nodes::of_chunk(chunk, |dof| Some(self.materials[dof]), point).into(),
            }
        };
        let nodes = (0..owned).step_by(CHUNK).map(of_chunk).collect();
        let masses = sums[..owned].iter().map(|sums| sums[0].max(0.0)).collect();
        Level { patches: Vec::new(), nodes, masses, volume: *total, inside: OnceCell::new() }
    }
}

/// Adds those of some `parts` as they are at a `level`.
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_moments(
    space: &CutSpace,
    spaces: &FunctionSpaces,
    rules: &Rules,
    (parts, level): (&[u32], usize),
    Moments { sums, total }: &mut Moments,
) {
    let (mesh, cut) = (&spaces.mesh, space.cut(level));
    for batch in batches(parts) {
        let cells = batch.items.map(|part| space.parts.list[part as usize].cell);
        cut.prefetch(&cells);
        for (&part, cell) in batch.items[..batch.count].iter().zip(cells) {
            // ∫ p ⊗ p, where p is 1 and the offset from the first corner. Each ψ is a combination of those.
            let (corners, mut products) = (mesh.corners(cell as usize), [[0.0; 4]; 4]);
            for piece in space.parts.pieces(part, level) {
                cut.quadrature(
                    mesh,
                    (cell, piece),
                    &rules.mass,
                    #[inline(always)]
                    |place, weight| {
                        let [x, y, z] = minus(place, corners[0]);
                        let (p, turn) =
                            ([1.0, x, y, z], if rules.axisymmetric { TAU * place[0] } else { 1.0 });
                        for i in 0..4 {
                            (0..4).for_each(|j| products[i][j] += weight * turn * p[i] * p[j]);
                        }
                    },
                );
            }
            let (mut moments, volume) = ([products[0]; 4], products[0][0]);
            for (i, &[x, y, z]) in (1..).zip(&gradients(&corners[..=mesh.dim])[..mesh.dim]) {
                moments[i] = combine(&[0.0, x, y, z], &products);
                moments[0] = combine(&[1.0, -1.0, 0.0, 0.0], &[moments[0], moments[i]]);
            }
            *total += volume;
            for (dof, [mass, x, y, z]) in space.vertices(spaces, part).zip(moments) {
                let [x, y, z] = combine(&[1.0, mass, 0.0, 0.0], &[[x, y, z], corners[0]]);
                sums[dof].iter_mut().zip([mass, x, y, z, volume]).for_each(|(sum, own)| *sum += own);
            }
        }
    }
}

//! No linear scheme of second order carries a front that is sharper than a cell without overshooting. At degree 1, heat
//! that has taken a node beyond the range that the data allow is handed on to the nearest nodes that have room for it.

use bytemuck::cast_slice;

use super::assembly::CutFem;
use super::boundaries::Boundary;
use super::intake;
use crate::element::{Lanes, Point};
use crate::error::Result;
use crate::parallel::World;
use crate::scheme::points::Points;
use crate::scheme::spaces::FunctionSpaces;

/// Heat goes on by one cell in each round.
const ROUNDS: usize = 40;

/// A node with no room still takes a share as if it had this much of the range, and passes that on.
const PASSAGE: f64 = 1e-3;

/// A smaller share of the range is not worth another round.
const NEGLIGIBLE: f64 = 1e-4;

impl CutFem {
    /// The walls by which material enters at time `t`. What overshoots there was carried in, and is not the limiter's
    /// to take away. *Collective.*
    pub fn inlets(&self, world: &World, t: f64) -> Result<Vec<usize>> {
        let (mut greatest, mut rates) = (vec![0.0; self.count_walls()], Vec::new());
        let found = self.boundaries.iter().try_for_each(|Boundary { gauss, patches, condition, weights }| {
            let Some(greatest) = greatest.get_mut(*condition) else { return Ok(()) };
            let patches = &self.space.level(gauss + 1).patches[*patches];
            intake::rates(&self.materials[patches.material as usize], patches, t, &mut rates)?;
            *greatest = rates
                .iter()
                .zip(weights)
                .flat_map(|(&rate, &weight)| (rate * weight).0)
                .fold(*greatest, f64::max);
            Ok(())
        });
        world.agree(found)?;
        world.max_each(&mut greatest);
        Ok((0..greatest.len()).filter(|&wall| greatest[wall] > 0.0).collect())
    }

    /// Brings the slab's `end`, at time `t`, into a finite `range` without changing its heat. Returns how far the worst
    /// of this rank's nodes was out, and its place. *Collective.*
    pub fn redistribute(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        (t, range): (f64, [f64; 2]),
        end: &mut [f64],
    ) -> Result<(f64, Point)> {
        let (space, mut worst) = (&self.space, (0.0, [0.0; 3]));
        let dofs = &space.dofs;
        // Nodes beyond the boundary continue the solution, and may have any value.
        let mut masses = vec![0.0; end.len()];
        space.inside(spaces, self.last_level()).iter().for_each(|(dofs, _)| masses[dofs.clone()].fill(1.0));
        dofs.halo.collect(world, &mut masses, 1, f64::max);
        for (dof, (mass, lumped)) in masses.iter_mut().zip(&space.level(self.last_level()).masses).enumerate()
        {
            *mass *= lumped;
            let excess = (range[0] - end[dof]).max(end[dof] - range[1]);
            if *mass > 0.0 && excess > worst.0 {
                worst = (excess, spaces.unknowns.space.points[dofs.nodes[dof] as usize]);
            }
        }
        let counted = |dof: usize| masses[dof] > 0.0;
        let owned = || (0..dofs.owned).filter(|&dof| counted(dof));
        let mut extremes =
            owned().fold([f64::MIN; 2], |[least, most], dof| [least.max(-end[dof]), most.max(end[dof])]);
        world.max_each(&mut extremes);
        let enthalpies = |u: &dyn Fn(usize) -> f64, wanted: &dyn Fn(usize) -> bool| {
            world.agree(self.enthalpies(t, u, wanted))
        };
        let [before, low, high] = [
            enthalpies(&|dof| end[dof], &counted)?,
            enthalpies(&|_| range[0], &counted)?,
            enthalpies(&|_| range[1], &counted)?,
        ];
        let mut after = before.clone();
        self.hand_on(world, spaces, &masses, [&low, &high], &mut after);
        self.hand_on(world, spaces, &masses, [&high, &low], &mut after);

        // H rises with u, so bisection finds the new temperatures.
        let has_changed = |dof: usize| after[dof] != before[dof];
        let mut brackets = vec![[-extremes[0], extremes[1]]; dofs.owned];
        for _ in 0..f64::MANTISSA_DIGITS {
            let found = enthalpies(&|dof| brackets[dof][0].midpoint(brackets[dof][1]), &has_changed)?;
            for (dof, bracket) in brackets.iter_mut().enumerate() {
                bracket[usize::from(found[dof] > after[dof])] = bracket[0].midpoint(bracket[1]);
            }
        }
        (0..dofs.owned).filter(|&dof| has_changed(dof)).for_each(|dof| end[dof] = brackets[dof][0]);
        dofs.halo.update(world, end, 1);
        Ok(worst)
    }

    /// H(`u`) at the owned unknowns that are `wanted`, and 0 at the others. An error is this rank's alone.
    fn enthalpies(
        &self,
        t: f64,
        u: &dyn Fn(usize) -> f64,
        wanted: &dyn Fn(usize) -> bool,
    ) -> Result<Vec<f64>> {
        let (mut all, mut points, mut values) =
            (vec![0.0; self.space.dofs.owned], Points::default(), Vec::<Lanes>::new());
        for (number, material) in self.materials.iter().enumerate() {
            let dofs: Vec<u32> = self.space.unknowns(number).filter(|&dof| wanted(dof as usize)).collect();
            self.space.level(self.last_level()).gather((number, &dofs), u, &mut points);
            material.enthalpy.sample_where(t, points.sites(), &mut values)?;
            dofs.iter()
                .zip(cast_slice::<_, f64>(&values))
                .for_each(|(&dof, &value)| all[dof as usize] = value);
        }
        Ok(all)
    }

    /// Moves what the `enthalpies` have beyond `limit`, seen from `other`, to the nodes of the same parts, in proportion
    /// to their room. All are at the owned unknowns. *Collective.*
    fn hand_on(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        masses: &[f64],
        [limit, other]: [&[f64]; 2],
        enthalpies: &mut [f64],
    ) {
        let (dofs, n) = (&self.space.dofs, spaces.mesh.dim + 1);
        let parts = || self.space.of_parts.chunks(n).take(self.space.parts.own);
        for _ in 0..ROUNDS {
            // At each node: the heat that it has too much of, and its room.
            let (mut nodes, mut worst) = (vec![[0.0; 2]; dofs.nodes.len()], 0.0f64);
            for dof in (0..dofs.owned).filter(|&dof| limit[dof] != other[dof]) {
                let range = limit[dof] - other[dof];
                let beyond = (enthalpies[dof] - limit[dof]) / range;
                nodes[dof] = [range * beyond.max(0.0), range.abs() * ((-beyond).max(0.0) + PASSAGE)]
                    .map(|heat| masses[dof] * heat);
                worst = worst.max(beyond);
            }
            if world.max(worst) <= NEGLIGIBLE {
                break;
            }
            dofs.halo.update(world, nodes.as_flattened_mut(), 2);
            let giving: Vec<&[u32]> =
                parts().filter(|part| part.iter().any(|&dof| nodes[dof as usize][0] != 0.0)).collect();
            let pairs = |visit: &mut dyn FnMut(usize, usize)| {
                for (part, k) in giving
                    .iter()
                    .flat_map(|part| (0..n * n).map(move |k| (part, k)))
                    .filter(|(_, k)| k / n != k % n)
                {
                    visit(part[k / n] as usize, part[k % n] as usize);
                }
            };
            let [mut rooms, mut gains] = [(); 2].map(|()| vec![0.0; nodes.len()]);
            pairs(&mut |giver, taker| rooms[giver] += nodes[taker][1]);
            dofs.halo.combine(world, &mut rooms, 1, |a, b| a + b);
            pairs(&mut |giver, taker| {
                let heat = nodes[giver][0] * (nodes[taker][1] / rooms[giver].max(f64::MIN_POSITIVE));
                (gains[giver], gains[taker]) = (gains[giver] - heat, gains[taker] + heat);
            });
            dofs.halo.collect(world, &mut gains, 1, |a, b| a + b);
            (0..dofs.owned)
                .filter(|&dof| gains[dof] != 0.0)
                .for_each(|dof| enthalpies[dof] += gains[dof] / masses[dof]);
        }
    }
}

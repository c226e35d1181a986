//! No linear scheme of second order carries a front that is sharper than a cell without overshooting. At degree 1, heat
//! that has taken a node beyond the range that the data allow is handed on to the nearest nodes that have room for it.

use bytemuck::{cast_slice, cast_slice_mut};

use super::assembly::CutFem;
use super::boundaries::Boundary;
use super::intake;
use super::space::CutSpace;
use crate::element::{LANES, Lanes, Point};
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

impl CutSpace {
    /// For each entry of the pattern off its diagonal, how many own parts have both unknowns. Each part has `n`.
    fn shared_parts(&self, n: usize) -> &[f32] {
        self.shared_parts.get_or_init(|| {
            let (mut counts, mut slots) = (vec![0.0; self.pattern.entries.len()], Vec::new());
            for parts in self.of_parts[..n * self.parts.own].chunks(n * LANES) {
                self.pattern.positions(parts, n, &mut slots);
                slots.iter().for_each(|&slot| counts[slot] += 1.0);
            }
            (0..self.pattern.len() as u32).for_each(|dof| counts[self.pattern.position(dof, dof)] = 0.0);
            counts
        })
    }
}

impl CutFem {
    /// The walls by which material enters at time `t`. What overshoots there was carried in, and is not the limiter's
    /// to take away. *Collective.*
    pub fn inlets(&self, world: &World, t: f64) -> Result<Vec<usize>> {
        let (mut greatest, mut rates) = (vec![0.0; self.count_walls()], Vec::new());
        let found =
            self.boundaries.iter().try_for_each(|boundary @ Boundary { condition, weights, .. }| {
                let Some(greatest) = greatest.get_mut(*condition) else { return Ok(()) };
                let patches = boundary.on(&self.space);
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
        let enthalpies = |u: &dyn Fn(usize) -> f64| world.agree(self.enthalpies(t, u, &counted));
        let [before, low, high] =
            [enthalpies(&|dof| end[dof])?, enthalpies(&|_| range[0])?, enthalpies(&|_| range[1])?];
        let mut after = before.clone();
        self.hand_on(world, spaces, &masses, [&low, &high], &mut after);
        self.hand_on(world, spaces, &masses, [&high, &low], &mut after);

        let has_changed = |&dof: &u32| after[dof as usize] != before[dof as usize];
        world.agree((0..self.materials.len()).try_for_each(|material| {
            let changed: Vec<u32> = space.unknowns(material).filter(has_changed).collect();
            let mut invert =
                |dofs| self.invert(t, (material, dofs), &after, [-extremes[0], extremes[1]], end);
            changed.chunks(64 * LANES).try_for_each(&mut invert)
        }))?;
        dofs.halo.update(world, end, 1);
        Ok(worst)
    }

    /// Gives some `dofs` of a `material` the temperatures `u` at which they have their `enthalpies`. H rises with u, so bisection finds
    /// those within a `bracket`.
    fn invert(
        &self,
        t: f64,
        (material, dofs): (usize, &[u32]),
        enthalpies: &[f64],
        bracket: [f64; 2],
        u: &mut [f64],
    ) -> Result<()> {
        let (mut points, mut values, mut brackets) =
            (Points::default(), Vec::new(), vec![bracket; dofs.len()]);
        self.space.level(self.last_level()).gather((material, dofs), |_| bracket[0], &mut points);
        for _ in 0..f64::MANTISSA_DIGITS {
            cast_slice_mut(&mut points.u)
                .iter_mut()
                .zip(&brackets)
                .for_each(|(u, [low, high])| *u = low.midpoint(*high));
            self.materials[material].enthalpy.sample_where(t, points.sites(), &mut values)?;
            for ((bracket, &dof), &found) in brackets.iter_mut().zip(dofs).zip(cast_slice::<_, f64>(&values))
            {
                bracket[usize::from(found > enthalpies[dof as usize])] = bracket[0].midpoint(bracket[1]);
            }
        }
        dofs.iter().zip(brackets).for_each(|(&dof, [low, _])| u[dof as usize] = low);
        Ok(())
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
        let pattern = &self.space.pattern;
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
            let (shared, givers) =
                (self.space.shared_parts(n), (0..nodes.len()).filter(|&dof| nodes[dof][0] != 0.0));
            // Each neighbour counts once for each part that it shares.
            let takers = |giver: usize| {
                let row = pattern.row(giver).iter().zip(&shared[pattern.starts[giver] as usize..]);
                row.map(|(&taker, &parts)| (taker as usize, f64::from(parts) * nodes[taker as usize][1]))
            };
            let [mut rooms, mut gains] = [(); 2].map(|()| vec![0.0; nodes.len()]);
            givers.clone().for_each(|giver| rooms[giver] = takers(giver).map(|(_, room)| room).sum());
            dofs.halo.combine(world, &mut rooms, 1, |a, b| a + b);
            for giver in givers.filter(|&giver| rooms[giver] > 0.0) {
                let (share, mut given) = (nodes[giver][0] / rooms[giver], 0.0);
                for (taker, room) in takers(giver) {
                    (gains[taker], given) = (gains[taker] + share * room, given + share * room);
                }
                gains[giver] -= given;
            }
            dofs.halo.collect(world, &mut gains, 1, |a, b| a + b);
            (0..dofs.owned)
                .filter(|&dof| gains[dof] != 0.0)
                .for_each(|dof| enthalpies[dof] += gains[dof] / masses[dof]);
        }
    }
}

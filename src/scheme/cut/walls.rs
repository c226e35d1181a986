//! A wall's law, held at the nodes as the heat is: −∫dt Σᵢ aᵢ Q(uᵢ) vᵢ, with the areas aᵢ = ∫ψᵢ. That couples no two nodes, so
//! the wall needs no band. A [block](super::block) shares each rectangle evenly instead.
//!
//! On a block, a temperature g has that form too, with Q = Θ(g) − Θ(u) and conductances for the aᵢ. It is Nitsche's method on the
//! lattice: its terms cancel each edge from the wall to an inner node, and that node conducts to g instead. The wall's own
//! nodes are left with the penalty, and the others get what they would if those were exactly at g.

use std::iter::repeat_n;
use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::boundaries::penalty;
use super::conduction::Product;
use super::patches::Kind;
use super::plan::{Plan, Role};
use super::slab::Slab;
use crate::element::{LANES, Lanes, Point, minus, norm};
use crate::error::Result;
use crate::linalg::Planes;
use crate::mesh::{NONE, face_vertices};
use crate::parallel::World;
use crate::scheme::assembler::Account;
use crate::scheme::batch::batches;
use crate::scheme::budget::Budget;
use crate::scheme::law::Law;
use crate::scheme::sampler::Sites;

/// The owned nodes at which one condition holds, ascending. Its law is the same at all of them.
pub struct LumpedWall {
    condition: usize,
    /// For a temperature, which of the conductivity's products conducts to it.
    product: usize,
    dofs: Vec<u32>,
    /// As in [`Sites`].
    places: Vec<Lanes>,
    weights: Vec<Lanes>,
}

/// Buffers for one span after another: u; Q and Q′; and Θ′ and Θ, at g and at u.
#[derive(Default)]
pub struct Samples {
    u: Vec<Lanes>,
    data: Vec<Lanes>,
    potentials: [Vec<Lanes>; 2],
}

impl LumpedWall {
    /// All that the `plan` holds at the nodes. Takes the edges that they cancel out of this rank's share of each K, which
    /// are the `matrices`. *Collective.*
    pub fn all<const D: usize>(
        world: &World,
        (plan, laws): (&Plan, &[Law]),
        slab: &Slab,
        matrices: &mut [Vec<f64>],
    ) -> Vec<Self> {
        let lumped = || {
            (0..laws.len()).filter(|&condition| matches!(plan.laws[condition], Role::Nodes | Role::Lumped))
        };
        let held: Vec<usize> = lumped().filter(|&condition| laws[condition].is_temperature).collect();
        let holders = if held.is_empty() { Vec::new() } else { holders(world, slab, &held) };
        let count = matrices.len();
        let wall = |(condition, product): (usize, usize)| {
            let mut weights = match laws[condition].is_temperature {
                true => conductances(slab, (&holders, condition as u32), &mut matrices[product]),
                false if plan.laws[condition] == Role::Nodes => rectangles(slab, condition),
                false => areas::<D>(slab, condition),
            };
            let dofs = &slab.space.dofs;
            dofs.halo.collect(world, &mut weights, 1, |sum, share| sum + share);
            let dofs: Vec<u32> = (0..dofs.owned as u32).filter(|&dof| weights[dof as usize] > 0.0).collect();
            let axis = |c| batches(&dofs).map(move |batch| Lanes(batch.items.map(|dof| place(slab, dof)[c])));
            Self {
                condition,
                product,
                places: (0..3).flat_map(axis).collect(),
                weights: batches(&dofs)
                    .map(|batch| Lanes(batch.items.map(|dof| weights[dof as usize])))
                    .collect(),
                dofs,
            }
        };
        let products = |condition: usize| 0..if laws[condition].is_temperature { count } else { 1 };
        lumped().flat_map(|condition| products(condition).map(move |m| (condition, m))).map(wall).collect()
    }

    /// Adds the term on a span to `residuals`, and its derivative to the `blocks` if there are any.
    pub fn add(
        &self,
        case: (&Plan, &[Law]),
        slab: &Slab,
        span: &Range<usize>,
        (residuals, mut blocks): (&mut Planes, Option<&mut Planes>),
        samples: &mut Samples,
    ) -> Result<()> {
        let block = residuals.count();
        self.for_each_inflow(case, slab, span, samples, |g, dof, [heat, slope]| {
            cast_slice_mut::<_, f64>(residuals.at_mut(g, span))[dof - span.start] -= heat;
            if let Some(blocks) = &mut blocks {
                cast_slice_mut::<_, f64>(blocks.at_mut(g * (block + 1), span))[dof - span.start] -= slope;
            }
        })
    }

    pub fn book(&self, case: (&Plan, &[Law]), slab: &Slab, budget: &mut Budget) -> Result<()> {
        let (all, account) = (0..slab.space.dofs.owned, Account::Condition(self.condition));
        self.for_each_inflow(case, slab, &all, &mut Samples::default(), |_, _, [heat, _]| {
            budget.book(account, &[heat])
        })
    }

    /// Calls `visit` with each Gauss point, each of its nodes in a `span`, and the heat that comes in with its derivative.
    fn for_each_inflow(
        &self,
        (plan, laws): (&Plan, &[Law]),
        slab: &Slab,
        span: &Range<usize>,
        Samples { u, data, potentials }: &mut Samples,
        mut visit: impl FnMut(usize, usize, [f64; 2]),
    ) -> Result<()> {
        let [first, end] =
            [span.start, span.end].map(|end| self.dofs.partition_point(|&dof| (dof as usize) < end));
        let some = first / LANES..end.div_ceil(LANES);
        for (g, gauss) in slab.time.gauss.iter().enumerate().take_while(|_| first < end) {
            let (plane, dofs) = (slab.iterate.plane(g), &self.dofs[some.start * LANES..end]);
            u.clear();
            u.extend(batches(dofs).map(|batch| Lanes(batch.items.map(|dof| plane[dof as usize]))));
            let (law, t) = (&laws[self.condition], slab.times[gauss.level]);
            let sites = Sites { places: &self.places, weights: &self.weights, u, normals: &[] };
            law.sampler.sample_among(t, sites, some.clone(), data)?;
            if law.is_temperature {
                for (u, out) in [&data[..], u].into_iter().zip(&mut *potentials) {
                    sample_potential(
                        (&plan.products[self.product], slab),
                        t,
                        (Sites { u, ..sites }, &some),
                        out,
                    )?;
                }
                let [(_, outer), (slopes, inner)] = potentials.each_ref().map(|it| it.split_at(some.len()));
                data.clear();
                data.extend(outer.iter().zip(inner).map(|(&outer, &inner)| outer - inner));
                data.extend(slopes.iter().map(|&slope| -slope));
            }
            let [weights, inflows, slopes] =
                [&self.weights[some.start..], data, &data[some.len()..]].map(cast_slice::<_, f64>);
            for i in first % LANES..dofs.len() {
                let weight = gauss.weight * slab.step * weights[i];
                visit(g, dofs[i] as usize, [weight * inflows[i], weight * slopes[i]]);
            }
        }
        Ok(())
    }
}

/// Makes `out` the block's Θ′ and Θ at `some` of the `sites`.
fn sample_potential(
    (product, slab): (&Product, &Slab),
    t: f64,
    (sites, some): (Sites, &Range<usize>),
    out: &mut Vec<Lanes>,
) -> Result<()> {
    let Some(potential) = &product.potentials[0] else {
        out.clear();
        out.extend(repeat_n(Lanes::ONE, some.len()).chain(sites.u.iter().copied()));
        return Ok(());
    };
    potential.sample(&slab.materials[0], |sampler| sampler.sample_among(t, sites, some.clone(), out))
}

fn place(Slab { spaces, space, .. }: &Slab, dof: u32) -> Point {
    spaces.unknowns.space.points[space.dofs.nodes[dof as usize] as usize]
}

/// Calls `visit` with the unknowns of each of this rank's faces on which a `condition` holds.
fn for_each_face(Slab { spaces, space, .. }: &Slab, condition: usize, mut visit: impl FnMut(&[u32])) {
    let dim = spaces.mesh.dim;
    for wall in spaces.mesh.walls.iter().filter(|wall| wall.wall as usize == condition) {
        let numbers = space.numbers(space.parts.of_piece(wall.cell, 0, 0), dim + 1);
        visit(&face_vertices(&[0, 1, 2, dim].map(|j| numbers[j]), wall.face.into())[..dim]);
    }
}

/// This rank's share of each node's area on the still patches of a `condition`'s walls.
fn areas<const D: usize>(slab: &Slab, condition: usize) -> Vec<f64> {
    let (mut areas, mut values) = (vec![0.0; slab.space.dofs.nodes.len()], slab.values::<D>());
    let all = slab.space.level(1).patches.iter();
    for patches in all.filter(|patches| patches.is_still && patches.kind == Kind::Wall(condition as u32)) {
        let shapes = values.shapes_on(patches.parts.map(|parts| parts[0]), &patches.places);
        for (shapes, &weight) in shapes.chunks(D + 1).zip(&patches.weights) {
            for lane in 0..patches.parts.count {
                // That of the vertex off the wall is 0 but for rounding.
                let shares =
                    values.numbers(lane).iter().zip(shapes).filter(|(_, shape)| shape.0[lane] > 1e-6);
                shares.for_each(|(&dof, shape)| areas[dof as usize] += weight.0[lane] * shape.0[lane]);
            }
        }
    }
    areas
}

/// The same on a block.
fn rectangles(slab: &Slab, condition: usize) -> Vec<f64> {
    let mut areas = vec![0.0; slab.space.dofs.nodes.len()];
    // A triangle's vertices follow two sides of its rectangle, and the other triangle shares the first and the last.
    let shares = if slab.spaces.mesh.dim == 2 { [0.5, 0.5, 0.0] } else { [0.125, 0.25, 0.125] };
    for_each_face(slab, condition, |face| {
        let side = |ends: &[u32]| norm(minus(place(slab, ends[1]), place(slab, ends[0])));
        let area: f64 = face.windows(2).map(side).product();
        face.iter().zip(shares).for_each(|(&dof, share)| areas[dof as usize] += share * area);
    });
    areas
}

/// For each node, the first of some `conditions` on whose walls it lies, or `NONE`. *Collective.*
fn holders(world: &World, slab: &Slab, conditions: &[usize]) -> Vec<u32> {
    let mut holders = vec![NONE; slab.space.dofs.nodes.len()];
    for &condition in conditions.iter().rev() {
        for_each_face(slab, condition, |face| {
            face.iter().for_each(|&dof| holders[dof as usize] = condition as u32)
        });
    }
    slab.space.dofs.halo.combine(world, &mut holders, 1, u32::min);
    holders
}

/// This rank's share of each node's conductance to the temperature of a `condition`, whose edges leave the `conduction`.
fn conductances(slab: &Slab, (holders, condition): (&[u32], u32), conduction: &mut [f64]) -> Vec<f64> {
    let (pattern, mut conductances) = (&slab.space.pattern, vec![0.0; holders.len()]);
    // All of a node's edges count, so that it is held however long its boxes are. On cubes that is the usual penalty.
    let penalty = penalty(slab) / slab.spaces.mesh.dim as f64;
    for held in (0..holders.len() as u32).filter(|&dof| holders[dof as usize] == condition) {
        for &other in pattern.row(held as usize).iter().filter(|&&other| other != held) {
            let edge = [pattern.position(held, other), pattern.position(other, held)];
            conductances[held as usize] -= penalty * conduction[edge[0]];
            if holders[other as usize] == NONE {
                conductances[other as usize] -= conduction[edge[0]];
                edge.into_iter().for_each(|at| conduction[at] = 0.0);
            }
        }
    }
    conductances
}

//! The law of a [block's](super::block) wall, held at the nodes as the heat is: −∫dt Σᵢ aᵢ Q(uᵢ) vᵢ, with the areas aᵢ.
//! That couples no two nodes, so the wall needs no band.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::slab::Slab;
use crate::element::{LANES, Lanes, minus, norm};
use crate::error::Result;
use crate::linalg::Planes;
use crate::mesh::face_vertices;
use crate::parallel::World;
use crate::scheme::assembler::Account;
use crate::scheme::batch::batches;
use crate::scheme::budget::Budget;
use crate::scheme::law::Law;
use crate::scheme::sampler::Sites;

/// The owned nodes at which one condition holds, ascending. Its law is the same at all of them.
pub struct LumpedWall {
    condition: usize,
    dofs: Vec<u32>,
    /// As in [`Sites`].
    places: Vec<Lanes>,
    areas: Vec<Lanes>,
}

/// Buffers for one span after another: u; and Q and Q′.
#[derive(Default)]
pub struct Samples {
    u: Vec<Lanes>,
    data: Vec<Lanes>,
}

impl LumpedWall {
    /// *Collective.*
    pub fn new(world: &World, Slab { spaces, space, .. }: &Slab, condition: usize) -> Self {
        let (dim, mut areas) = (spaces.mesh.dim, vec![0.0; space.dofs.nodes.len()]);
        let place = |dof: u32| spaces.unknowns.space.points[space.dofs.nodes[dof as usize] as usize];
        // A triangle's vertices follow two sides of its rectangle, and the other triangle shares the first and the last.
        let shares = if dim == 2 { [0.5, 0.5, 0.0] } else { [0.125, 0.25, 0.125] };
        for wall in spaces.mesh.walls.iter().filter(|wall| wall.wall as usize == condition) {
            let numbers = space.numbers(space.parts.of_piece(wall.cell, 0, 0), dim + 1);
            let face = &face_vertices(&[0, 1, 2, dim].map(|j| numbers[j]), wall.face.into())[..dim];
            let area: f64 = face.windows(2).map(|ends| norm(minus(place(ends[1]), place(ends[0])))).product();
            face.iter().zip(shares).for_each(|(&dof, share)| areas[dof as usize] += share * area);
        }
        space.dofs.halo.collect(world, &mut areas, 1, |sum, share| sum + share);
        let dofs: Vec<u32> = (0..space.dofs.owned as u32).filter(|&dof| areas[dof as usize] > 0.0).collect();
        let axis = |c: usize| batches(&dofs).map(move |batch| Lanes(batch.items.map(|dof| place(dof)[c])));
        Self {
            condition,
            places: (0..3).flat_map(axis).collect(),
            areas: batches(&dofs).map(|batch| Lanes(batch.items.map(|dof| areas[dof as usize]))).collect(),
            dofs,
        }
    }

    /// Adds the term on a span to `residuals`, and its derivative to the `blocks` if there are any.
    pub fn add(
        &self,
        (slab, laws): (&Slab, &[Law]),
        span: &Range<usize>,
        (residuals, mut blocks): (&mut Planes, Option<&mut Planes>),
        samples: &mut Samples,
    ) -> Result<()> {
        let block = residuals.count();
        self.for_each_inflow((slab, laws), span, samples, |g, dof, [heat, slope]| {
            cast_slice_mut::<_, f64>(residuals.at_mut(g, span))[dof - span.start] -= heat;
            if let Some(blocks) = &mut blocks {
                cast_slice_mut::<_, f64>(blocks.at_mut(g * (block + 1), span))[dof - span.start] -= slope;
            }
        })
    }

    pub fn book(&self, (slab, laws): (&Slab, &[Law]), budget: &mut Budget) -> Result<()> {
        let (all, account) = (0..slab.space.dofs.owned, Account::Condition(self.condition));
        self.for_each_inflow((slab, laws), &all, &mut Samples::default(), |_, _, [heat, _]| {
            budget.book(account, &[heat])
        })
    }

    /// Calls `visit` with each Gauss point, each of its nodes in a `span`, and the heat that comes in with its derivative.
    fn for_each_inflow(
        &self,
        (slab, laws): (&Slab, &[Law]),
        span: &Range<usize>,
        Samples { u, data }: &mut Samples,
        mut visit: impl FnMut(usize, usize, [f64; 2]),
    ) -> Result<()> {
        let [first, end] =
            [span.start, span.end].map(|end| self.dofs.partition_point(|&dof| (dof as usize) < end));
        let some = first / LANES..end.div_ceil(LANES);
        for (g, gauss) in slab.time.gauss.iter().enumerate().take_while(|_| first < end) {
            let (plane, dofs) = (slab.iterate.plane(g), &self.dofs[some.start * LANES..end]);
            u.clear();
            u.extend(batches(dofs).map(|batch| Lanes(batch.items.map(|dof| plane[dof as usize]))));
            let sites = Sites { places: &self.places, weights: &self.areas, u, normals: &[] };
            laws[self.condition].sampler.sample_among(slab.times[gauss.level], sites, some.clone(), data)?;
            let [areas, inflows, slopes] =
                [&self.areas[some.start..], data, &data[some.len()..]].map(cast_slice::<_, f64>);
            for i in first % LANES..dofs.len() {
                let weight = gauss.weight * slab.step * areas[i];
                visit(g, dofs[i] as usize, [weight * inflows[i], weight * slopes[i]]);
            }
        }
        Ok(())
    }
}

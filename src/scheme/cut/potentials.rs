//! A potential Θ by which [the stencil path](super::stencil) conducts, at the nodes.

use std::ops::Range;
use std::rc::Rc;

use bytemuck::cast_slice;

use super::conduction::{Potential, Product};
use super::curves::write_potentials;
use super::nodes::Nodes;
use super::slab::Slab;
use crate::element::Lanes;
use crate::error::Result;
use crate::linalg::{CHUNK, Planes};
use crate::parallel::World;
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

/// For each chunk, the unknowns whose Θ is Kirchhoff's. At the others it is u.
pub struct Potentials(Vec<Rc<[Nodes]>>);

impl Potentials {
    /// They are those of whole cells; and those of the band too, if the ghost penalty `penalises_potential`. If the product is one of
    /// several, they are only those that its `matrix` couples, since k need not exist elsewhere. *Collective.*
    pub fn new(
        world: &World,
        (product, matrix): (&Product, Option<&[f64]>),
        Slab { spaces, space, .. }: &Slab,
        penalises_potential: bool,
    ) -> Self {
        let with_potential =
            |material: u16| product.potentials[material as usize].as_ref().map_or(0, |_| material + 1);
        let mut materials: Vec<u16> =
            space.plain.iter().map(|plain| plain.map_or(0, with_potential)).collect();
        for (part, index) in space.fringe().filter(|(part, _)| penalises_potential || !part.in_band) {
            for &dof in space.numbers(index, spaces.mesh.dim + 1) {
                materials[dof as usize] = with_potential(part.material);
            }
        }
        for (dof, matrix) in
            matrix.into_iter().flat_map(|matrix| (0..space.pattern.len()).map(move |dof| (dof, matrix)))
        {
            let row = &matrix[space.pattern.starts[dof] as usize..space.pattern.starts[dof + 1] as usize];
            materials[dof] *= u16::from(row.iter().any(|&value| value != 0.0));
        }
        space.dofs.halo.combine(world, &mut materials, 1, u16::max);
        let point = |dof: usize| (spaces.unknowns.space.points[space.dofs.nodes[dof] as usize], 1.0);
        let chunks =
            (0..materials.len()).step_by(CHUNK).map(|first| first..materials.len().min(first + CHUNK));
        Self(
            chunks
                .map(|chunk| Nodes::of_chunk(chunk, |dof| materials[dof].checked_sub(1), point).into())
                .collect(),
        )
    }

    /// Writes Θ at the slab's iterate on a span; and Θ′ times the `durations`, if there are `slopes`. `data` is a buffer.
    pub fn write(
        &self,
        (product, slab, durations): (&Product, &Slab, &[f64]),
        span: &Range<usize>,
        (potentials, mut slopes): (&mut Planes, Option<&mut Planes>),
        data: &mut Vec<Lanes>,
    ) -> Result<()> {
        let chunk = Nodes::around(&self.0, span);
        if let Some(nodes) = chunk.iter().find(|nodes| nodes.fill(span)) {
            let write =
                [write_potentials::<1>, write_potentials::<2>, write_potentials::<3>][durations.len() - 1];
            if let Some(Potential { curve: Some(curve), .. }) = &product.potentials[nodes.material]
                && write(curve, durations, (slab.iterate, span), potentials, slopes.as_deref_mut())
            {
                return Ok(());
            }
        } else {
            for (g, &duration) in durations.iter().enumerate() {
                potentials.at_mut(g, span).copy_from_slice(slab.iterate.at(g, span));
                slopes.iter_mut().for_each(|slopes| slopes.at_mut(g, span).fill(duration.into()));
            }
        }
        for nodes in chunk {
            let (Some(span), Some(potential)) = (&nodes.within(span), &product.potentials[nodes.material])
            else {
                continue;
            };
            let (weights, bits) = ((!nodes.fills_span).then(|| nodes.weights(span)), |g| {
                cast_slice::<_, u64>(slab.iterate.at(g, span))
            });
            for (g, gauss) in slab.time.gauss.iter().enumerate() {
                let (t, at) = (slab.times[gauss.level], (span, slab.iterate.at(g, span)));
                if g == 0 || potential.changes || bits(g) != bits(g - 1) {
                    potential
                        .sample(&slab.materials[nodes.material], |it| nodes.sample(it, t, at, None, data))?;
                }
                let (conductivities, values) = data.split_at(data.len() / 2);
                put(values, 1.0, weights, potentials.at_mut(g, span));
                slopes
                    .iter_mut()
                    .for_each(|slopes| put(conductivities, durations[g], weights, slopes.at_mut(g, span)));
            }
        }
        Ok(())
    }
}

wide! {
    /// Makes `out` the `values` times `factor`, but where there are `weights` of 0.
    fn put(values: &[Lanes], factor: f64, weights: Option<&[Lanes]>, out: &mut [Lanes]) {
        for (i, (out, &value)) in out.iter_mut().zip(values).enumerate() {
            one_turn_at_a_time();
            prefetch_ahead(std::slice::from_ref(out), 0);
            let value = value * factor;
            *out = match weights {
                None => value,
                Some(weights) => Lanes::from_fn(|lane| if weights[i].0[lane] == 0.0 { out.0[lane] } else { value.0[lane] }),
            };
        }
    }
}

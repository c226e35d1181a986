//! Unknowns of degree 1 as points at which to sample, a few hundred at a time.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::element::{LANES, Lanes, Point};
use crate::error::Result;
use crate::linalg::Strips;
use crate::scheme::batch::batches;
use crate::scheme::sampler::{Sampler, Sites};
use crate::wide::prefetch;

/// Few enough to stay in the first-level cache.
const CHUNK: usize = 32 * LANES;

/// Some unknowns of one material, ascending.
pub struct Nodes {
    pub material: usize,
    pub dofs: Vec<u32>,
    /// All x, then all y, then all z.
    pub places: Vec<Lanes>,
    /// 0 in the spare lanes.
    pub weights: Vec<Lanes>,
}

impl Nodes {
    /// `point` gives the place and the weight of an unknown.
    pub fn new(material: usize, dofs: &[u32], point: impl Fn(usize) -> (Point, f64)) -> Self {
        let count = dofs.len().div_ceil(LANES);
        let (mut places, mut weights) = (vec![Lanes::ZERO; 3 * count], vec![Lanes::ZERO; count]);
        for (i, batch) in batches(dofs).enumerate() {
            for (lane, &dof) in batch.items.iter().enumerate() {
                let (place, weight) = point(dof as usize);
                (0..3).for_each(|c| places[c * count + i].0[lane] = place[c]);
                weights[i].0[lane] = if lane < batch.count { weight } else { 0.0 };
            }
        }
        Self { material, dofs: dofs.to_vec(), places, weights }
    }

    /// `unknowns` has those of each material.
    pub fn chunks(unknowns: &[Vec<u32>], point: impl Fn(usize) -> (Point, f64) + Copy) -> Vec<Self> {
        let materials = unknowns.iter().enumerate();
        materials
            .flat_map(|(material, dofs)| dofs.chunks(CHUNK).map(move |dofs| Self::new(material, dofs, point)))
            .collect()
    }

    /// That of one of them.
    pub fn place(&self, dof: u32) -> Point {
        let i = self.dofs.partition_point(|&other| other < dof);
        [0, 1, 2].map(|c| self.places[c * self.weights.len() + i / LANES].0[i % LANES])
    }

    /// Some of their batches.
    pub fn span(&self, batches: Range<usize>) -> Span<'_> {
        Span { nodes: self, batches }
    }

    /// The runs of batches that reach into the `strips`.
    pub fn spans<'a>(&'a self, strips: &'a Strips) -> impl Iterator<Item = Span<'a>> {
        let (mut end, count, is_dense) = (0, self.weights.len(), consecutive(&self.dofs).is_some());
        let reaches =
            move |batch: &usize| match &self.dofs[batch * LANES..self.dofs.len().min((batch + 1) * LANES)] {
                [first, .., last] if is_dense => strips.holds(*first) || strips.holds(*last),
                dofs => dofs.iter().any(|&dof| strips.holds(dof)),
            };
        std::iter::from_fn(move || {
            let start = (end..count).find(reaches)?;
            end = (start + 1..count).find(|batch| !reaches(batch)).unwrap_or(count);
            Some(self.span(start..end))
        })
    }
}

/// Consecutive batches of some [`Nodes`].
pub struct Span<'a> {
    pub nodes: &'a Nodes,
    pub batches: Range<usize>,
}

impl Span<'_> {
    /// In batches.
    pub fn len(&self) -> usize {
        self.batches.len()
    }

    #[inline]
    pub fn dofs(&self) -> &[u32] {
        &self.nodes.dofs[self.batches.start * LANES..self.nodes.dofs.len().min(self.batches.end * LANES)]
    }

    /// Makes `out` their entries of `values`. The last one fills the spare lanes.
    #[inline]
    pub fn gather(&self, values: &[f64], out: &mut Vec<Lanes>) {
        out.resize(self.len(), Lanes::ZERO);
        let (own, spare) = cast_slice_mut(out).split_at_mut(self.dofs().len());
        match consecutive(self.dofs()) {
            Some(range) => own.copy_from_slice(&values[prefetching(values, range)]),
            None => own.iter_mut().zip(self.dofs()).for_each(|(out, &dof)| *out = values[dof as usize]),
        }
        spare.fill(own[own.len() - 1]);
    }

    /// Replaces their entries of `values` by `merge(entry, new)`.
    #[inline]
    pub fn scatter(&self, new: &[Lanes], values: &mut [f64], merge: impl Fn(f64, f64) -> f64) {
        let new: &[f64] = cast_slice(new);
        match consecutive(self.dofs()) {
            Some(range) => {
                let range = prefetching(values, range);
                values[range].iter_mut().zip(new).for_each(|(value, &new)| *value = merge(*value, new))
            }
            None => {
                for (&dof, &new) in self.dofs().iter().zip(new) {
                    values[dof as usize] = merge(values[dof as usize], new);
                }
            }
        }
    }
}

/// Some ascending unknowns, if they are consecutive.
#[inline]
fn consecutive(dofs: &[u32]) -> Option<Range<usize>> {
    let range = dofs[0] as usize..dofs[dofs.len() - 1] as usize + 1;
    (range.len() == dofs.len()).then_some(range)
}

/// Returns `range`, having asked for the same part of the next chunk.
#[inline(always)]
fn prefetching(values: &[f64], range: Range<usize>) -> Range<usize> {
    range.clone().step_by(LANES).for_each(|dof| prefetch(values, dof + CHUNK));
    range
}

/// A formula's values on a span, and the temperatures that they are for.
#[derive(Default)]
pub struct Samples {
    u: Vec<Lanes>,
    values: Vec<Lanes>,
}

impl Samples {
    /// The values at `u`, which is left with other contents. If this `repeats` the last call but for u, and u is
    /// the same too, as it is where nothing changes in the slab, they are at hand.
    #[inline]
    pub fn take(
        &mut self,
        sampler: &Sampler,
        t: f64,
        Span { nodes, batches }: &Span,
        u: &mut Vec<Lanes>,
        repeats: bool,
    ) -> Result<&[Lanes]> {
        if !(repeats && cast_slice::<_, u64>(u) == cast_slice::<_, u64>(&self.u)) {
            std::mem::swap(u, &mut self.u);
            let sites = Sites { places: &nodes.places, weights: &nodes.weights, u: &self.u, normals: &[] };
            sampler.sample_among(t, sites, batches.clone(), &mut self.values)?;
        }
        Ok(&self.values)
    }
}

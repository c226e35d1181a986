//! Values at the nodes, with a plane for each Gauss point in time, so that loops over the nodes vectorise.

use bytemuck::{cast_slice, cast_slice_mut, zeroed_vec};

use super::strips::{SPAN, STRIP};
use crate::element::{LANES, Lanes};

/// Each plane ends in at least a strip of padding, which is 0.
#[derive(Clone, Default)]
pub struct Planes {
    pub lanes: Vec<Lanes>,
    /// The length of a plane, in lanes.
    pub stride: usize,
}

impl Planes {
    /// The length of a plane for this many nodes, in numbers.
    pub fn length(nodes: usize) -> usize {
        nodes.next_multiple_of(STRIP) + STRIP
    }

    pub fn zeros(count: usize, nodes: usize) -> Self {
        let stride = Self::length(nodes) / LANES;
        Self { lanes: zeroed_vec(count * stride), stride }
    }

    /// From `values` that have `count` numbers for each node in turn.
    pub fn split(count: usize, values: &[f64]) -> Self {
        let mut planes = Self::zeros(count, values.len() / count);
        for (span, values) in values.chunks(SPAN * count).enumerate() {
            for g in 0..count {
                let nodes = values.chunks_exact(count);
                planes.plane_mut(g)[span * SPAN..]
                    .iter_mut()
                    .zip(nodes)
                    .for_each(|(value, node)| *value = node[g]);
            }
        }
        planes
    }

    /// The other way round.
    pub fn join(&self, values: &mut [f64]) {
        let count = self.count();
        for (span, values) in values.chunks_mut(SPAN * count).enumerate() {
            for g in 0..count {
                let nodes = values.chunks_exact_mut(count);
                nodes.zip(&self.plane(g)[span * SPAN..]).for_each(|(node, value)| node[g] = *value);
            }
        }
    }

    /// How many planes there are.
    pub fn count(&self) -> usize {
        self.lanes.len() / self.stride
    }

    #[inline(always)]
    pub fn plane(&self, g: usize) -> &[f64] {
        cast_slice(&self.lanes[g * self.stride..][..self.stride])
    }

    #[inline(always)]
    pub fn plane_mut(&mut self, g: usize) -> &mut [f64] {
        cast_slice_mut(&mut self.lanes[g * self.stride..][..self.stride])
    }

    pub fn all(&self) -> Vec<&[f64]> {
        self.flat().chunks(self.stride * LANES).collect()
    }

    /// All planes, end to end.
    pub fn flat(&self) -> &[f64] {
        cast_slice(&self.lanes)
    }

    pub fn flat_mut(&mut self) -> &mut [f64] {
        cast_slice_mut(&mut self.lanes)
    }
}

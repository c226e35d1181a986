//! Values at the nodes, with a plane for each Gauss point in time, so that loops over the nodes vectorise.

use std::array::from_fn;
use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut, zeroed_vec};

use super::strips::{CHUNK, STRIP, Strips};
use crate::element::{LANES, Lanes, MAX_BLOCK};
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

/// Each plane ends in at least a strip of padding, which is 0. The default has no planes.
#[derive(Clone, Default)]
pub struct Planes {
    pub lanes: Vec<Lanes>,
    /// The length of a plane, in lanes; and without its padding, in numbers.
    pub stride: usize,
    pub nodes: usize,
    /// The node at which [`Self::at`] takes them to begin, so that a chunk's worth can stand for each chunk in turn.
    pub(super) first: usize,
}

/// A change of the unknowns. It is 0 outside its strips, whatever the planes hold there.
#[derive(Default)]
pub struct Update {
    pub values: Planes,
    pub strips: Strips,
}

impl From<Planes> for Update {
    fn from(values: Planes) -> Self {
        Self { strips: Strips::all(values.nodes), values }
    }
}

impl Planes {
    /// The length of a plane for this many nodes, in numbers.
    pub fn length(nodes: usize) -> usize {
        nodes.next_multiple_of(STRIP) + STRIP
    }

    pub fn zeros(count: usize, nodes: usize) -> Self {
        let stride = Self::length(nodes) / LANES;
        Self { lanes: zeroed_vec(count * stride), stride, nodes, first: 0 }
    }

    /// Makes it `count` planes for so many `nodes`. If it is that already, its values stay.
    pub fn reshape(&mut self, count: usize, nodes: usize) {
        if (self.count(), self.nodes) != (count, nodes) {
            *self = Self::zeros(count, nodes);
        }
    }

    /// Makes it `count` copies of `values`.
    pub fn repeat(&mut self, count: usize, values: &[f64]) {
        self.reshape(count, values.len());
        (0..count).for_each(|g| self.plane_mut(g)[..values.len()].copy_from_slice(values));
    }

    /// Makes it one plane that stands for `values` on a `span` alone.
    pub fn stand_for(&mut self, values: &[f64], span: &Range<usize>) {
        self.reshape(1, CHUNK);
        self.first = span.start;
        let values = &values[span.start..span.end.min(values.len())];
        let (own, padding) = self.plane_mut(0)[..span.len()].split_at_mut(values.len());
        own.copy_from_slice(values);
        padding.fill(0.0);
    }

    /// From `values` that have `count` numbers for each node in turn.
    pub fn split(count: usize, values: &[f64]) -> Self {
        let mut planes = Self::zeros(count, values.len() / count);
        for (chunk, values) in values.chunks(CHUNK * count).enumerate() {
            for g in 0..count {
                let nodes = values.chunks_exact(count);
                planes.plane_mut(g)[chunk * CHUNK..]
                    .iter_mut()
                    .zip(nodes)
                    .for_each(|(value, node)| *value = node[g]);
            }
        }
        planes
    }

    /// The other way round.
    pub fn joined(&self) -> Vec<f64> {
        let (count, mut values) = (self.count(), vec![0.0; self.count() * self.nodes]);
        for (chunk, values) in values.chunks_mut(CHUNK * count).enumerate() {
            for g in 0..count {
                let nodes = values.chunks_exact_mut(count);
                nodes.zip(&self.plane(g)[chunk * CHUNK..]).for_each(|(node, value)| node[g] = *value);
            }
        }
        values
    }

    /// How many planes there are.
    pub fn count(&self) -> usize {
        self.lanes.len().checked_div(self.stride).unwrap_or(0)
    }

    #[inline(always)]
    pub fn plane(&self, g: usize) -> &[f64] {
        cast_slice(&self.lanes[g * self.stride..][..self.stride])
    }

    #[inline(always)]
    pub fn plane_mut(&mut self, g: usize) -> &mut [f64] {
        cast_slice_mut(&mut self.lanes[g * self.stride..][..self.stride])
    }

    /// A plane at some `nodes`, which are whole strips.
    #[inline(always)]
    pub fn at(&self, g: usize, nodes: &Range<usize>) -> &[Lanes] {
        &self.lanes[g * self.stride + (nodes.start - self.first) / LANES..][..nodes.len() / LANES]
    }

    #[inline(always)]
    pub fn at_mut(&mut self, g: usize, nodes: &Range<usize>) -> &mut [Lanes] {
        &mut self.lanes[g * self.stride + (nodes.start - self.first) / LANES..][..nodes.len() / LANES]
    }

    /// The same of the first N planes.
    #[inline(always)]
    pub fn rows_mut<const N: usize>(&mut self, nodes: &Range<usize>) -> [&mut [Lanes]; N] {
        let mut rows = self.each_at_mut(nodes);
        from_fn(|_| rows())
    }

    /// And of the first N², as a matrix.
    #[inline(always)]
    pub fn square_mut<const N: usize>(&mut self, nodes: &Range<usize>) -> [[&mut [Lanes]; N]; N] {
        let mut rows = self.each_at_mut(nodes);
        from_fn(|_| from_fn(|_| rows()))
    }

    #[inline(always)]
    fn each_at_mut<'a>(&'a mut self, nodes: &Range<usize>) -> impl FnMut() -> &'a mut [Lanes] + use<'a> {
        let (mut rest, stride) = (&mut self.lanes[..], self.stride);
        let (start, length) = ((nodes.start - self.first) / LANES, nodes.len() / LANES);
        #[inline(always)]
        move || &mut rest.split_off_mut(..stride).expect("there are so many planes")[start..][..length]
    }

    pub fn iter(&self) -> impl Iterator<Item = &[f64]> {
        (0..self.count()).map(|g| self.plane(g))
    }

    /// All planes, end to end.
    pub fn flat(&self) -> &[f64] {
        cast_slice(&self.lanes)
    }

    pub fn flat_mut(&mut self) -> &mut [f64] {
        cast_slice_mut(&mut self.lanes)
    }

    /// Σ θⱼ planeⱼ at each node, where the θ add up to 1.
    pub fn combination(&self, theta: &[f64; MAX_BLOCK]) -> Vec<f64> {
        let (mut values, mut buffer) = (Vec::with_capacity(self.nodes), Vec::new());
        for span in Strips::all(self.nodes).spans() {
            self.combine(theta, &span, &mut buffer);
            values.extend_from_slice(&cast_slice(&buffer)[..span.len().min(self.nodes - span.start)]);
        }
        values
    }

    /// Makes `out` the same at some `nodes`, which are whole strips. The θ may add up to 0 too.
    #[inline]
    pub fn combine(&self, theta: &[f64; MAX_BLOCK], nodes: &Range<usize>, out: &mut Vec<Lanes>) {
        out.resize(nodes.len() / LANES, Lanes::ZERO);
        [combine::<1>, combine::<2>, combine::<3>][self.count() - 1](self, theta, nodes, out);
    }
}

wide! {
    /// Differences keep a constant exactly.
    fn combine<const B: usize>(planes: &Planes, theta: &[f64; MAX_BLOCK], nodes: &Range<usize>, out: &mut [Lanes]) {
        let (sum, mut values) = (f64::from(theta[0] + theta[1] + theta[2] > 0.5), [&[][..]; B]);
        for g in 0..B {
            values[g] = &planes.at(g, nodes)[..out.len()];
        }
        for i in 0..out.len() {
            one_turn_at_a_time();
            values.iter().for_each(|values| prefetch_ahead(values, i));
            let mut value = values[0][i] * sum;
            for g in 1..B {
                value = (values[g][i] - values[0][i]).mul_add(theta[g], value);
            }
            out[i] = value;
        }
    }
}

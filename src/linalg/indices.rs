//! Places in an array, checked against its length all at once, since a check of each costs a third of a gather.

use std::ops::Range;

use super::block::Node;
use crate::element::{LANES, Lanes};
use crate::wide::one_turn_at_a_time;

#[derive(Default)]
pub struct Indices {
    list: Vec<u32>,
    /// All are below this.
    bound: usize,
}

impl From<Vec<u32>> for Indices {
    fn from(list: Vec<u32>) -> Self {
        Self { bound: list.iter().max().map_or(0, |&most| most as usize + 1), list }
    }
}

impl Indices {
    /// They, eight at a time.
    #[inline(always)]
    pub fn batches(&self) -> &[[u32; LANES]] {
        self.list.as_chunks().0
    }

    /// The `values` at each.
    #[inline(always)]
    pub fn read<T: Copy>(&self, values: &[T]) -> impl Iterator<Item = T> {
        assert!(values.len() >= self.bound);
        // SAFETY: each index is below the bound.
        self.list.iter().map(move |&index| unsafe { *values.get_unchecked(index as usize) })
    }

    /// Sums over those in a `range`, to which `add` adds the term of a weight and one of the `values`. There are several
    /// partial sums, because each step of one has to wait for the step before.
    #[inline(always)]
    pub fn sum<W, const B: usize>(
        &self,
        range: Range<usize>,
        (weights, values): (&[W], &[Node<B>]),
        add: impl Fn(&W, &Node<B>, Node<B>) -> Node<B>,
    ) -> Node<B> {
        assert!(values.len() >= self.bound);
        // SAFETY: as above.
        let add =
            |weight: &W, index: u32, sum| add(weight, unsafe { values.get_unchecked(index as usize) }, sum);
        let ((indices, weights), mut sums) =
            ((self.list[range.clone()].as_chunks::<3>(), weights[range].as_chunks::<3>()), [[0.0; B]; 3]);
        for (indices, weights) in indices.0.iter().zip(weights.0) {
            for k in 0..3 {
                one_turn_at_a_time();
                sums[k] = add(&weights[k], indices[k], sums[k]);
            }
        }
        for (&index, weight) in indices.1.iter().zip(weights.1) {
            one_turn_at_a_time();
            sums[0] = add(weight, index, sums[0]);
        }
        // The compiler would else split the vectors to suit what follows.
        std::hint::black_box(std::array::from_fn(|g| sums[0][g] + (sums[1][g] + sums[2][g])))
    }

    /// The `values` at those of a batch.
    #[inline(always)]
    pub fn gather(&self, batch: usize, values: &[f64]) -> Lanes {
        assert!(values.len() >= self.bound);
        let indices = &self.batches()[batch];
        // SAFETY: as above.
        Lanes::from_fn(|lane| unsafe { *values.get_unchecked(indices[lane] as usize) })
    }

    /// Adds each lane of some `terms` to as many consecutive `sums`, which begin at `stride` times its index in a batch.
    /// The indices may repeat.
    #[inline(always)]
    pub fn add<const B: usize>(&self, batch: usize, terms: [&Lanes; B], stride: usize, sums: &mut [f64]) {
        assert!(self.bound.saturating_sub(1) * stride + B <= sums.len());
        for (lane, &index) in self.batches()[batch].iter().enumerate() {
            // SAFETY: the index is below the bound, and the sums reach B beyond the place of the greatest such.
            let sums = unsafe { &mut *sums.as_mut_ptr().add(index as usize * stride).cast::<[f64; B]>() };
            *sums = std::array::from_fn(|g| sums[g] + terms[g].0[lane]);
        }
    }
}

//! Places in an array, checked against its length all at once, since a check of each costs a third of a gather.

use std::ops::Range;

use crate::element::{LANES, Lanes};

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

    /// What each of some `planes` has at those in a `range`.
    #[inline(always)]
    pub fn read<const B: usize>(
        &self,
        range: Range<usize>,
        planes: [&[f64]; B],
    ) -> impl Iterator<Item = [f64; B]> {
        assert!(planes.iter().all(|plane| plane.len() >= self.bound));
        // SAFETY: each index is below the bound, and no plane is shorter.
        self.list[range]
            .iter()
            .map(move |&index| std::array::from_fn(|g| unsafe { *planes[g].get_unchecked(index as usize) }))
    }

    /// The `values` at those of a batch.
    #[inline(always)]
    pub fn gather(&self, batch: usize, values: &[f64]) -> Lanes {
        assert!(values.len() >= self.bound);
        let indices = &self.batches()[batch];
        // SAFETY: as above.
        Lanes::from_fn(|lane| unsafe { *values.get_unchecked(indices[lane] as usize) })
    }

    /// Adds `terms` to the `sums` at those of a batch, which may repeat.
    #[inline(always)]
    pub fn add(&self, batch: usize, terms: &Lanes, sums: &mut [f64]) {
        assert!(sums.len() >= self.bound);
        for (&index, term) in self.batches()[batch].iter().zip(&terms.0) {
            // SAFETY: as above.
            unsafe { *sums.get_unchecked_mut(index as usize) += term };
        }
    }
}

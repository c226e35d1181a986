//! A view of nodal values.

use crate::wide::prefetch;

/// One value for each node of a space, which may lie between others.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    values: &'a [f64],
    stride: usize,
}

impl<'a> Field<'a> {
    /// The value at `place` in each record of `stride` values.
    pub fn within(records: &'a [f64], stride: usize, place: usize) -> Self {
        Self { values: records.get(place..).unwrap_or_default(), stride }
    }

    #[inline(always)]
    pub fn at(self, node: u32) -> f64 {
        self.values[node as usize * self.stride]
    }

    /// Asks for the value at a node, which need not exist, to be brought into the cache.
    #[inline(always)]
    pub fn prefetch(self, node: u32) {
        prefetch(self.values, node as usize * self.stride);
    }
}

impl<'a> From<&'a [f64]> for Field<'a> {
    fn from(values: &'a [f64]) -> Self {
        Self { values, stride: 1 }
    }
}

//! The P2 nodes of a cell, by which the tuned terms index data and sum entries.

use crate::element::{Geometry, Point};

/// The most vertices and P2 nodes of a cell.
pub const VERTICES: usize = 4;
pub const NODES: usize = 10;

/// The P2 node between vertices i and j.
#[inline(always)]
pub const fn node_between(vertices: usize, i: usize, j: usize) -> usize {
    let (low, high) = if i < j { (i, j) } else { (j, i) };
    if i == j { i } else { vertices + high * (high - 1) / 2 + low }
}

/// The other way round, with the later vertex first.
#[inline(always)]
pub const fn ends(vertices: usize, node: usize) -> [usize; 2] {
    if node < vertices {
        [node; 2]
    } else {
        [[1, 0], [2, 0], [2, 1], [3, 0], [3, 1], [3, 2]][node - vertices]
    }
}

/// The geometry of one cell, in every lane.
pub fn geometry_of<const D: usize>(corners: &[Point]) -> Geometry<D> {
    Geometry::new([0, 1, 2, D].map(|i| std::array::from_fn(|c| corners[i][c].into())))
}

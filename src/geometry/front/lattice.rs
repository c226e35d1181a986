//! The nodes of a front's field. Lengths on the lattice are in *cells*: its spacing along each axis.

use crate::element::Point;

/// The nodes along each side of a block.
pub const SIDE: usize = 8;

/// Distances are cut off at this many cells: more than the interpolation reaches and a slab may move.
pub const BAND: f64 = 5.0;

/// A block's number along each axis.
pub type Block = [u64; 3];

#[derive(Clone, Copy)]
pub struct Lattice {
    pub dim: usize,
    /// The mesh's lower corner, which is the first node of block 1.
    pub corner: Point,
    /// 1 along z in 2D.
    pub spacing: Point,
}

impl Lattice {
    /// The nodes in a block.
    pub fn nodes(dim: usize) -> usize {
        SIDE.pow(dim as u32)
    }

    pub(super) fn position(&self, point: Point) -> Point {
        self.by_axis(|c| (point[c] - self.corner[c]) / self.spacing[c] + SIDE as f64)
    }

    pub(super) fn point(&self, position: Point) -> Point {
        self.by_axis(|c| (position[c] - SIDE as f64) * self.spacing[c] + self.corner[c])
    }

    fn by_axis(&self, value: impl Fn(usize) -> f64) -> Point {
        [0, 1, 2].map(|c| if c < self.dim { value(c) } else { 0.0 })
    }

    /// The positions of a block's nodes, with x running fastest.
    pub(super) fn positions(&self, block: Block) -> impl DoubleEndedIterator<Item = Point> + use<> {
        (0..Self::nodes(self.dim)).map(move |i| {
            [0, 1, 2].map(|c| (block[c] as usize * SIDE + i / SIDE.pow(c as u32) % SIDE) as f64)
        })
    }

    /// The first and the last block with a node within `reach` cells of a box between two positions.
    pub(super) fn span(&self, [lower, upper]: [Point; 2], reach: f64) -> [Block; 2] {
        [self.by_axis(|c| (lower[c] - reach).ceil()), self.by_axis(|c| upper[c] + reach)]
            .map(|position| position.map(|x| x as u64 / SIDE as u64))
    }
}

pub fn blocks([first, last]: [Block; 2]) -> impl Iterator<Item = Block> {
    let along = move |c: usize| first[c]..=last[c];
    along(2).flat_map(move |k| along(1).flat_map(move |j| along(0).map(move |i| [i, j, k])))
}

pub fn is_within(block: &Block, [first, last]: [Block; 2]) -> bool {
    (0..3).all(|c| (first[c]..=last[c]).contains(&block[c]))
}

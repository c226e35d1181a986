//! How a linear function divides a simplex, for each choice of the corners at which it is negative.

use std::sync::LazyLock;

use crate::geometry::clip::{Clipped, kept_first};

/// Its vertices are the simplex's corners, and from 4 on the crossings.
#[derive(Default)]
pub struct Division {
    /// The edge of each crossing, from its negative end.
    pub edges: Vec<[u8; 2]>,
    /// The simplices on the negative side, and on the other.
    pub sides: [Vec<[u8; 4]>; 2],
    /// Those of the zero set.
    pub facets: Vec<[u8; 4]>,
}

impl Division {
    /// `negative` has a bit for each such corner of a simplex with `dim` dimensions: for some, but not for all.
    #[inline]
    pub fn of(dim: usize, negative: usize) -> &'static Self {
        static ALL: LazyLock<[[Division; 16]; 4]> =
            LazyLock::new(|| std::array::from_fn(|dim| std::array::from_fn(|bits| Division::new(dim, bits))));
        &ALL[dim][negative]
    }

    fn new(dim: usize, negative: usize) -> Self {
        let mut division = Self::default();
        for side in 0..2 {
            let (order, kept) = kept_first(dim, |i| negative >> i & 1 != side);
            if kept == 0 {
                continue;
            }
            let (corners, edges) = (order.map(|corner| corner as u8), &mut division.edges);
            let clipped = Clipped::by_crossings(dim, kept, &corners, |own, other| {
                let edge = [[corners[own], corners[other]], [corners[other], corners[own]]][side];
                edges.extend((side == 0).then_some(edge));
                4 + edges.iter().position(|&it| it == edge).expect("both sides cross it") as u8
            });
            let list = |on_zero_set| clipped.simplices(on_zero_set).map(|it| it.map(|&it| it)).collect();
            division.sides[side] = list(false);
            if side == 0 {
                division.facets = list(true);
            }
        }
        division
    }
}

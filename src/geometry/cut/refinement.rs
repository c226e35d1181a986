//! A primitive as a continuous function that is linear on each simplex of a nested mesh.
//!
//! A simplex is halved along all its edges. The middle of an edge takes the primitive's own value if the
//! edge *bends*, and otherwise the mean of its ends. Whether it bends is decided from that edge alone, and
//! only an edge within a face that has a bent one may. So neighbours agree on the function, however often
//! each is halved, and its zero set has no holes.

use super::solids::Function;
use crate::element::{Point, minus, norm};
use crate::geometry::clip::Piece;

/// An edge bends if its middle is this share of its length away from the linear function's level set: for
/// a circle, if the radius is under three edges.
const BEND: f64 = 0.04;

/// The edges of a tetrahedron. A triangle has the first three.
const EDGES: [[usize; 2]; 6] = [[0, 1], [0, 2], [1, 2], [0, 3], [1, 3], [2, 3]];

/// A primitive on one simplex.
#[derive(Clone, Copy, PartialEq)]
pub struct Linear {
    pub primitive: usize,
    /// At the corners: the primitive's own values, and those that the cell is cut by.
    exact: [f64; 4],
    pub values: [f64; 4],
    /// A bit for each edge that may bend.
    free: u8,
}

/// The same, with the middles of the edges.
pub struct Halved {
    pub whole: Linear,
    /// By the two corners that a point lies between.
    exact: [[f64; 4]; 4],
    values: [[f64; 4]; 4],
    bent: u8,
}

impl Linear {
    pub fn new(primitive: usize, function: &Function, values: [f64; 4]) -> Self {
        Self { primitive, exact: values, values, free: if function.is_plane { 0 } else { u8::MAX } }
    }

    pub fn plane(primitive: usize, values: [f64; 4]) -> Self {
        Self { primitive, exact: values, values, free: 0 }
    }

    /// Looks at the middles of the edges between `corners`, unless that `is_finest`. The part of a wall
    /// that the domain holds is not corrected for the curve, so an edge on a wall bends far sooner.
    pub fn halve(
        self,
        function: Option<&Function>,
        t: f64,
        corners: &[Point],
        is_finest: bool,
        is_on_wall: &dyn Fn([usize; 2]) -> bool,
    ) -> Halved {
        let means = |values: [f64; 4]| values.map(|a| values.map(|b| a.midpoint(b)));
        let mut halved =
            Halved { whole: self, exact: means(self.exact), values: means(self.values), bent: 0 };
        let Some(function) = function.filter(|_| self.free != 0 && !is_finest) else { return halved };
        let edges = &EDGES[..3 * (corners.len() - 2)];
        let middles: Vec<Point> =
            edges.iter().map(|&[a, b]| [0, 1, 2].map(|c| corners[a][c].midpoint(corners[b][c]))).collect();
        for (edge, (&[a, b], jet)) in edges.iter().zip(function.jets(t, &middles)).enumerate() {
            let [first, middle, last] = [self.exact[a], jet.value, self.exact[b]];
            // By how much the primitive can change along the edge. `max` passes over a NaN.
            let steepest = 2.0 * (middle - first).abs().max((last - middle).abs());
            let change = steepest.max(norm(jet.gradient) * norm(minus(corners[a], corners[b])));
            let is_near = first.abs().min(middle.abs()).min(last.abs()) < change;
            let bend = if (first < 0.0) != (last < 0.0) && is_on_wall([a, b]) { 1e-9 } else { BEND };
            if self.free >> edge & 1 == 1 && is_near && (middle - halved.exact[a][b]).abs() > bend * change {
                halved.bent |= 1 << edge;
                (halved.values[a][b], halved.values[b][a]) = (middle, middle);
            }
            (halved.exact[a][b], halved.exact[b][a]) = (middle, middle);
        }
        halved
    }
}

impl Halved {
    pub fn bends(&self) -> bool {
        self.bent != 0
    }

    /// Whether it is negative, if it is so far from zero that no further bend is likely to reach that.
    pub fn clear_sign(&self, dim: usize) -> Option<bool> {
        let (values, edges) = (&self.whole.values, &EDGES[..3 * (dim - 1)]);
        let bend = edges.iter().map(|&[a, b]| (self.values[a][b] - values[a].midpoint(values[b])).abs());
        let margin = 2.0 * bend.fold(0.0, f64::max);
        let all = || self.values[..=dim].iter().flat_map(|row| &row[..=dim]);
        [true, false]
            .into_iter()
            .find(|&negative| all().all(|&value| if negative { -value } else { value } > margin))
    }

    /// On one of the simplices that halving makes, whose corners are given in the whole.
    pub fn on(&self, dim: usize, child: &Piece) -> Linear {
        // The corners of the whole that each corner of the child lies between, as bits.
        let between = child.map(|at| (0..4).fold(0u32, |bits, i| bits | u32::from(at[i] > 0.0) << i));
        let pick = |table: &[[f64; 4]; 4]| {
            between.map(|bits| table[bits.trailing_zeros() as usize][bits.ilog2() as usize])
        };
        let has_bend = |face: u32| {
            EDGES
                .iter()
                .enumerate()
                .any(|(edge, [a, b])| self.bent >> edge & 1 == 1 && face >> a & face >> b & 1 == 1)
        };
        let edges = EDGES[..3 * (dim - 1)].iter().enumerate();
        let free =
            edges.fold(0, |free, (edge, &[a, b])| free | u8::from(has_bend(between[a] | between[b])) << edge);
        Linear { primitive: self.whole.primitive, exact: pick(&self.exact), values: pick(&self.values), free }
    }
}

//! A primitive as a continuous function that is linear on each simplex of a nested mesh.
//!
//! A simplex is halved along all its edges. The middle of an edge takes the primitive's own value if the
//! edge *bends*, and otherwise the mean of its ends. Whether it bends is decided from that edge alone, and
//! only an edge within a face that has a bent one may. So neighbours agree on the function, however often
//! each is halved, and its zero set has no holes.

use super::solids::{Function, Jet, Solids};
use crate::element::{Point, combine, inner, minus};
use crate::geometry::clip::{Piece, REFERENCE, subdivide};
use crate::mesh::bounding_box;

/// An edge bends if its middle is this share of its length away from the linear function's level set: for
/// a circle, if the radius is under three edges.
const BEND: f64 = 0.04;

/// How often a triangle and a tetrahedron may be halved.
const DEEPEST: [usize; 2] = [5, 3];
/// The same for a tetrahedron that is cut anew in every slab by a shape, whose edges bend at every depth.
const DEEPEST_FOR_MOVING_SHAPES: usize = 1;

/// The edges of a tetrahedron. A triangle has the first three.
const EDGES: [[usize; 2]; 6] = [[0, 1], [0, 2], [1, 2], [0, 3], [1, 3], [2, 3]];

/// A primitive on one simplex.
#[derive(Clone, Copy)]
pub struct Linear {
    pub primitive: usize,
    /// At the corners: the primitive's own values, and those that the cell is cut by.
    exact: [f64; 4],
    pub values: [f64; 4],
    /// A bit for each edge that may bend.
    free: u8,
}

/// The same, with the middles of the edges.
#[derive(Clone, Copy)]
pub struct Halved {
    pub whole: Linear,
    /// At the middles, once they have been looked at.
    exact: [f64; 6],
    /// A bit for each edge.
    bent: u8,
}

/// A simplex of a cell's nested mesh, with the primitives that may cut it.
pub struct Nested {
    /// Its corners: in the cell, and in space.
    pub at: Piece,
    pub places: [Point; 4],
    /// A bit for each face of the cell on the mesh's boundary.
    pub walls: u8,
    depth: usize,
    pub functions: Vec<Halved>,
}

/// One of the simplices that halving makes.
struct Child {
    /// Its corners, among the whole's four and then the middles of its edges.
    nodes: [usize; 4],
    /// For each of its edges, a bit for each edge of the least face of the whole that holds it.
    within: [u8; 6],
}

/// What does not change from cell to cell.
pub struct Refiner<'a> {
    pub solids: &'a Solids,
    pub dim: usize,
    pub t: f64,
    children: Vec<Child>,
}

impl Linear {
    pub fn new(primitive: usize, function: &Function, values: [f64; 4]) -> Self {
        Self { primitive, exact: values, values, free: if function.is_plane { 0 } else { u8::MAX } }
    }

    pub fn plane(primitive: usize, values: [f64; 4]) -> Self {
        Self { primitive, exact: values, values, free: 0 }
    }
}

impl Halved {
    fn new(whole: Linear) -> Self {
        Self { whole, exact: [0.0; 6], bent: 0 }
    }

    pub fn bends(&self) -> bool {
        self.bent != 0
    }

    /// At a corner, or from 4 on at the middle of an edge: the primitive's own value, and the one that the cell is cut by.
    #[inline(always)]
    fn at(&self, node: usize) -> [f64; 2] {
        let Some(edge) = node.checked_sub(4) else {
            return [self.whole.exact[node], self.whole.values[node]];
        };
        let (exact, mean) = (self.exact[edge], mean(&self.whole.values, edge));
        [exact, if self.bent >> edge & 1 == 1 { exact } else { mean }]
    }

    /// Whether it is negative, if it is so far from zero that no further bend is likely to reach that.
    pub fn clear_sign(&self, dim: usize) -> Option<bool> {
        let (values, edges) = (&self.whole.values, 0..3 * (dim - 1));
        let bend = edges.clone().map(|edge| (self.at(4 + edge)[1] - mean(values, edge)).abs());
        let margin = 2.0 * bend.fold(0.0, f64::max);
        let all = || values[..=dim].iter().copied().chain(edges.clone().map(|edge| self.at(4 + edge)[1]));
        [true, false]
            .into_iter()
            .find(|&negative| all().all(|value| if negative { -value } else { value } > margin))
    }

    fn on(&self, child: &Child) -> Self {
        let (at, mut free) = (|corner: usize| self.at(child.nodes[corner]), 0);
        let [a, b, c, d] = [at(0), at(1), at(2), at(3)];
        for (edge, within) in child.within.iter().enumerate() {
            free |= u8::from(within & self.bent != 0) << edge;
        }
        let (exact, values) = ([a[0], b[0], c[0], d[0]], [a[1], b[1], c[1], d[1]]);
        Self::new(Linear { primitive: self.whole.primitive, exact, values, free })
    }

    /// Takes in the `jet` at the middle of an edge that goes `along` this vector. The part of a wall that the domain
    /// holds is not corrected for the curve, so an edge on a wall bends far sooner.
    fn look_at(&mut self, edge: usize, jet: &Jet, along: Point, is_on_wall: bool) {
        let ([first, last], middle) = (EDGES[edge].map(|end| self.whole.exact[end]), jet.value);
        // By how much the primitive can change along the edge. `max` passes over a NaN.
        let steepest = 2.0 * (middle - first).abs().max((last - middle).abs());
        let change = steepest.max((inner(jet.gradient, jet.gradient) * inner(along, along)).sqrt());
        let is_near = first.abs().min(middle.abs()).min(last.abs()) < change;
        let bend = if (first < 0.0) != (last < 0.0) && is_on_wall { 1e-9 } else { BEND };
        let bends = is_near && (middle - mean(&self.whole.exact, edge)).abs() > bend * change;
        (self.exact[edge], self.bent) = (middle, self.bent | (u8::from(bends) << edge & self.whole.free));
    }
}

#[inline]
fn mean(values: &[f64; 4], edge: usize) -> f64 {
    0.5 * (values[EDGES[edge][0]] + values[EDGES[edge][1]])
}

impl Nested {
    pub fn of_cell(places: [Point; 4], walls: u8, functions: &[Linear]) -> Self {
        Self {
            at: REFERENCE,
            places,
            walls,
            depth: 0,
            functions: functions.iter().copied().map(Halved::new).collect(),
        }
    }

    /// The face of the cell that holds its face opposite the corner `opposite`.
    pub fn face_of_cell(&self, dim: usize, opposite: usize) -> Option<usize> {
        if self.depth == 0 {
            return Some(opposite);
        }
        (0..=dim).find(|&face| (0..=dim).all(|i| i == opposite || self.at[i][face] == 0.0))
    }

    /// Whether a linear function is negative, unless it cuts the simplex. A zero set along a face cuts the
    /// simplex on its negative side, but for one along a wall.
    pub fn sign(&self, dim: usize, linear: &Linear) -> Option<bool> {
        let values = &linear.values[..=dim];
        let Some(negative) = values.iter().position(|&value| value < 0.0) else { return Some(false) };
        let on_wall = || self.face_of_cell(dim, negative).is_some_and(|face| self.walls >> face & 1 == 1);
        let along_face = || values.iter().filter(|&&value| value == 0.0).count() == dim;
        (values.iter().all(|&value| value <= 0.0) && (!along_face() || on_wall())).then_some(true)
    }

    /// Of a triangle. In 3D, not every cell around an edge would know that it lies on a wall.
    fn is_on_wall(&self, edge: usize) -> bool {
        self.face_of_cell(2, 2 - edge).is_some_and(|face| self.walls >> face & 1 == 1)
    }
}

impl<'a> Refiner<'a> {
    pub fn new(solids: &'a Solids, dim: usize, t: f64) -> Self {
        let child = |at: Piece| {
            // The corners of the whole that each corner of the child lies between, as bits.
            let between = at.map(|at| (0..4).fold(0u32, |bits, i| bits | u32::from(at[i] > 0.0) << i));
            let edges_in =
                |face: u32| (0..6).filter(move |&edge| EDGES[edge].iter().all(|end| face >> end & 1 == 1));
            let node = |bits: u32| edges_in(bits).next().map_or(bits.ilog2() as usize, |edge| 4 + edge);
            let within = |[a, b]: [usize; 2]| edges_in(between[a] | between[b]).map(|edge| 1u8 << edge).sum();
            Child {
                nodes: between.map(node),
                within: EDGES.map(|edge| if edge[1] <= dim { within(edge) } else { 0 }),
            }
        };
        Self { solids, dim, t, children: subdivide(dim, 2).into_iter().map(child).collect() }
    }

    /// Looks at the middles of the edges of some `simplices`, all at once, and finds those that bend.
    pub fn look<'s>(&self, simplices: impl Iterator<Item = &'s mut Nested>) {
        let (&Self { solids, dim, t, .. }, mut wanted) = (self, Vec::new());
        let edges = &EDGES[..3 * (dim - 1)];
        for simplex in simplices {
            let on_wall = [0, 1, 2].map(|edge| dim == 2 && simplex.walls != 0 && simplex.is_on_wall(edge));
            let Nested { places, depth, functions, .. } = simplex;
            let may_bend = |it: &&mut Halved| it.whole.free != 0 && *depth < self.deepest(it.whole.primitive);
            wanted.extend(functions.iter_mut().filter(may_bend).map(|halved| (halved, &*places, on_wall)));
        }
        wanted.sort_by_key(|(halved, ..)| halved.whole.primitive);
        for alike in wanted.chunk_by_mut(|a, b| a.0.whole.primitive == b.0.whole.primitive) {
            let mut middles = Vec::with_capacity(alike.len() * edges.len());
            for (_, places, _) in &*alike {
                middles.extend(edges.iter().map(|&[a, b]| combine(&[0.5; 4], &[places[a], places[b]])));
            }
            let jets = solids.functions[alike[0].0.whole.primitive].jets(t, &middles);
            for ((halved, places, on_wall), jets) in alike.iter_mut().zip(jets.chunks(edges.len())) {
                for (edge, (&[a, b], jet)) in edges.iter().zip(jets).enumerate() {
                    halved.look_at(edge, jet, minus(places[a], places[b]), on_wall[edge % 3]);
                }
            }
        }
    }

    /// Takes the bends out of each primitive that its bounds keep out of a `cell`. Those of the cell's tile may have done so already,
    /// and the cut must not depend on the tiles, which differ with the number of ranks.
    pub fn straighten(&self, cell: &mut Nested) {
        for halved in cell.functions.iter_mut().filter(|halved| halved.bends()) {
            let (function, values) =
                (&self.solids.functions[halved.whole.primitive], &halved.whole.values[..=self.dim]);
            if values.iter().all(|value| (*value < 0.0) == (values[0] < 0.0))
                && function.is_negative_in(self.t, bounding_box(&cell.places[..=self.dim])).is_some()
            {
                halved.bent = 0;
            }
        }
    }

    fn deepest(&self, primitive: usize) -> usize {
        match self.dim == 3 && self.solids.moves && self.solids.functions[primitive].is_shape {
            true => DEEPEST_FOR_MOVING_SHAPES,
            false => DEEPEST[self.dim - 2],
        }
    }

    /// The simplices that halving makes of one in the cell with these `corners`. They have been looked at.
    pub fn children(&self, whole: &Nested, corners: &[Point; 4]) -> Vec<Nested> {
        let (mut at, mut places) = ([whole.at[0]; 10], [whole.places[0]; 10]);
        at[..4].copy_from_slice(&whole.at);
        places[..4].copy_from_slice(&whole.places);
        for (node, &[a, b]) in (4..).zip(&EDGES[..3 * (self.dim - 1)]) {
            at[node] = combine(&[0.5; 4], &[at[a], at[b]]);
            places[node] = combine(&at[node], corners);
        }
        let child = |child @ &Child { nodes: [a, b, c, d], .. }: &Child| Nested {
            at: [at[a], at[b], at[c], at[d]],
            places: [places[a], places[b], places[c], places[d]],
            walls: whole.walls,
            depth: whole.depth + 1,
            functions: whole.functions.iter().map(|halved| halved.on(child)).collect(),
        };
        let mut children: Vec<_> = self.children.iter().map(child).collect();
        self.look(children.iter_mut());
        children
    }
}

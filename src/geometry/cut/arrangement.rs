//! The parts into which several linear functions cut one simplex.
//!
//! A part is split only by a function on which its material still depends. So it is convex, and is named
//! by the signs on the way to it.

use super::beads::LocalSolids;
use super::division::Division;
use super::refinement::Linear;
use super::solids::Verdict;
use crate::element::{Bary, Point, combine};
use crate::geometry::clip::REFERENCE;
use crate::mesh::NONE;

/// The most functions that can cut one simplex.
pub const MOST_FUNCTIONS: usize = 64;

/// The numbers of a simplex's vertices. Those beyond its dimension are unused. The whole has the first four.
pub type Corners = [u32; 4];

/// A bit for each function whose sign is known, and for each that is negative.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Path {
    known: u64,
    negative: u64,
}

impl Path {
    fn with(self, function: usize, negative: bool) -> Self {
        Self { known: self.known | 1 << function, negative: self.negative | u64::from(negative) << function }
    }

    pub fn sign(self, function: usize) -> Option<bool> {
        (self.known >> function & 1 == 1).then_some(self.negative >> function & 1 == 1)
    }

    pub fn len(self) -> u32 {
        self.known.count_ones()
    }
}

/// What lies at the end of a path.
#[derive(Clone, Copy)]
pub struct Part {
    pub path: Path,
    pub material: Option<u16>,
    /// The function that splits it further, if any; and the parts on its negative and positive side, once they are met.
    split_by: Option<usize>,
    sides: [u32; 2],
    /// The number that the cell gives it.
    pub region: Option<u32>,
}

/// A simplex, of any dimension, that lies in one part.
#[derive(Clone, Copy)]
pub struct Fragment {
    pub corners: Corners,
    pub part: usize,
}

/// A simplex of the zero set of `function`, with the part on its negative side and that on its positive.
pub struct Between {
    pub function: usize,
    pub corners: Corners,
    pub sides: [usize; 2],
}

/// A corner of the whole, or where a function crosses the edge between two earlier vertices.
struct Vertex {
    at: Bary,
    /// The edge's end on the positive side, and the function.
    crossed: (u32, usize),
    /// The crossings of the edges from a vertex on the negative side form a list: its head, and the one after this.
    first: u32,
    next: u32,
}

/// Buffers for one arrangement after another.
#[derive(Default)]
pub struct Work {
    vertices: Vec<Vertex>,
    parts: Vec<Part>,
    /// Simplices of zero sets, each in the part that it splits.
    facets: Vec<Fragment>,
}

pub struct Arrangement<'a> {
    solids: &'a LocalSolids<'a>,
    dim: usize,
    functions: &'a [Linear],
    /// Of all primitives. Those of `functions` follow the last path asked about.
    signs: &'a mut [Option<bool>],
    work: &'a mut Work,
}

impl<'a> Arrangement<'a> {
    pub fn new(
        (solids, dim): (&'a LocalSolids<'a>, usize),
        functions: &'a [Linear],
        signs: &'a mut [Option<bool>],
        work: &'a mut Work,
    ) -> Self {
        work.vertices.clear();
        work.vertices.extend(REFERENCE.map(|at| Vertex { at, crossed: (NONE, 0), first: NONE, next: NONE }));
        work.parts.clear();
        let mut this = Self { solids, dim, functions, signs, work };
        this.add_part(Path::default());
        this
    }

    pub fn part(&mut self, part: usize) -> &mut Part {
        &mut self.work.parts[part]
    }

    /// Where a vertex is, if the whole has its corners at `places`.
    #[inline]
    pub fn place(&self, vertex: u32, places: &[Point; 4]) -> Point {
        combine(&self.work.vertices[vertex as usize].at, places)
    }

    /// How many vertices there are so far.
    pub fn vertices(&self) -> u32 {
        self.work.vertices.len() as u32
    }

    /// The signs of all primitives at the end of a path.
    pub fn follow(&mut self, path: Path) -> &[Option<bool>] {
        for (i, function) in self.functions.iter().enumerate() {
            self.signs[function.primitive] = path.sign(i);
        }
        self.solids.settle(self.signs);
        self.signs
    }

    fn add_part(&mut self, path: Path) -> u32 {
        let (material, split_by) = match self.solids.judge(self.follow(path)) {
            Verdict::Known(material) => (material, None),
            Verdict::DependsOn(primitive) => {
                let function = self.functions.iter().position(|function| function.primitive == primitive);
                (None, Some(function.expect("it cuts the simplex")))
            }
        };
        self.work.parts.push(Part { path, material, split_by, sides: [NONE; 2], region: None });
        self.work.parts.len() as u32 - 1
    }

    /// The part on one side of the `function` that splits `part`.
    #[inline]
    fn side(&mut self, part: usize, function: usize, negative: bool) -> usize {
        let side = usize::from(!negative);
        if self.work.parts[part].sides[side] == NONE {
            self.work.parts[part].sides[side] =
                self.add_part(self.work.parts[part].path.with(function, negative));
        }
        self.work.parts[part].sides[side] as usize
    }

    /// Makes `fragments` those of the whole simplex, and `between` the facets between its parts.
    pub fn cut(&mut self, fragments: &mut Vec<Fragment>, between: &mut Vec<Between>) {
        self.work.facets.clear();
        self.split(self.dim, [0, 1, 2, 3], fragments);
        between.clear();
        let count = fragments.len();
        for i in 0..self.work.facets.len() {
            let Fragment { corners, part } = self.work.facets[i];
            let function = self.work.parts[part].split_by.expect("a facet splits its part");
            let [behind, ahead] = [true, false].map(|negative| self.side(part, function, negative));
            self.descend(self.dim - 1, Fragment { corners, part: behind }, Path::default(), fragments);
            for k in count..fragments.len() {
                let (Fragment { corners, part: behind }, first) = (fragments[k], fragments.len());
                let given = self.work.parts[behind].path;
                self.descend(self.dim - 1, Fragment { corners, part: ahead }, given, fragments);
                let facet = |Fragment { corners, part }| Between { function, corners, sides: [behind, part] };
                between.extend(fragments.drain(first..).map(facet));
            }
            fragments.truncate(count);
        }
    }

    /// Makes `fragments` those of a face or a corner, which has `dim` dimensions.
    pub fn split(&mut self, dim: usize, corners: Corners, fragments: &mut Vec<Fragment>) {
        fragments.clear();
        self.descend(dim, Fragment { corners, part: 0 }, Path::default(), fragments);
    }

    /// Appends the `fragments` of a simplex that has the signs `given`.
    #[inline(always)]
    fn descend(&mut self, dim: usize, simplex: Fragment, given: Path, fragments: &mut Vec<Fragment>) {
        match self.work.parts[simplex.part].split_by {
            Some(function) => self.divide(dim, simplex, (function, given), fragments),
            None => fragments.push(simplex),
        }
    }

    /// The same for one whose part a `function` splits.
    fn divide(
        &mut self,
        dim: usize,
        Fragment { corners, part }: Fragment,
        (function, given): (usize, Path),
        fragments: &mut Vec<Fragment>,
    ) {
        let (mut values, all) = ([0.0; 4], (2 << dim) - 1);
        let negative = match given.sign(function) {
            Some(negative) => all * usize::from(negative),
            None => (0..4).fold(0, |bits, i| {
                values[i] = self.value_at(function, corners[i]);
                bits | usize::from(values[i] < 0.0) << i & all
            }),
        };
        if negative == 0 || negative == all {
            let part = self.side(part, function, negative == all);
            return self.descend(dim, Fragment { corners, part }, given, fragments);
        }

        let (division, mut vertices, mut is_flattened) = (Division::of(dim, negative), [0; 8], false);
        vertices[..4].copy_from_slice(&corners);
        for (vertex, ends) in vertices[4..].iter_mut().zip(&division.edges) {
            let end = |i: usize| (corners[usize::from(ends[i] % 4)], values[usize::from(ends[i] % 4)]);
            *vertex = self.crossing(function, end(0), end(1));
            is_flattened |= *vertex == end(1).0;
        }
        // A corner on the zero set repeats itself, and flattens some simplices.
        let proper = |simplex: &[u8; 4], count: usize| {
            let vertex = |i: usize| vertices[usize::from(simplex[i] % 8)];
            let corners = [vertex(0), vertex(1), vertex(2), vertex(3)];
            (!is_flattened || (1..count).all(|i| !corners[..i].contains(&corners[i]))).then_some(corners)
        };
        if dim == self.dim {
            let facets = division.facets.iter().filter_map(|facet| proper(facet, dim));
            self.work.facets.extend(facets.map(|corners| Fragment { corners, part }));
        }
        for (simplices, negative) in division.sides.iter().zip([true, false]) {
            let part = self.side(part, function, negative);
            let own = simplices.iter().filter_map(|simplex| proper(simplex, dim + 1));
            let own = own.map(|corners| Fragment { corners, part });
            match self.work.parts[part].split_by {
                Some(next) => own.for_each(|simplex| self.divide(dim, simplex, (next, given), fragments)),
                None => own.for_each(|simplex| fragments.push(simplex)),
            }
        }
    }

    /// The vertex where `function` is 0 between one where it is negative and one where it is not. Each comes with its value.
    #[inline(always)]
    fn crossing(&mut self, function: usize, (from, below): (u32, f64), (to, above): (u32, f64)) -> u32 {
        let vertices = &mut self.work.vertices;
        let mut known = vertices[from as usize].first;
        while let Some(vertex) = vertices.get(known as usize) {
            if vertex.crossed == (to, function) {
                return known;
            }
            known = vertex.next;
        }
        let share = below / (below - above);
        if share == 1.0 {
            return to;
        }
        let at =
            combine(&[1.0 - share, share, 0.0, 0.0], &[vertices[from as usize].at, vertices[to as usize].at]);
        let number = vertices.len() as u32;
        let next = std::mem::replace(&mut vertices[from as usize].first, number);
        vertices.push(Vertex { at, crossed: (to, function), first: NONE, next });
        number
    }

    /// A value that is only what is left of cancelling terms is 0, so that planes through one line leave no sliver.
    #[inline(always)]
    fn value_at(&self, function: usize, vertex: u32) -> f64 {
        let values = &self.functions[function].values;
        values.get(vertex as usize).copied().unwrap_or_else(|| {
            let at = &self.work.vertices[vertex as usize].at;
            let terms = || values.iter().zip(at).map(|(value, weight)| value * weight);
            let value: f64 = terms().sum();
            if value.abs() <= 1e-14 * terms().map(f64::abs).sum::<f64>() { 0.0 } else { value }
        })
    }
}

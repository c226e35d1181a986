//! The parts into which several linear functions cut one simplex.
//!
//! A part is split only by a function on which its material still depends. So it is convex, and is named
//! by the signs on the way to it.

use super::beads::LocalSolids;
use super::refinement::Linear;
use super::solids::Verdict;
use crate::geometry::clip::{Clipped, Piece, kept_first};

/// The most functions that can cut one simplex.
pub const MOST_FUNCTIONS: usize = 64;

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

/// A simplex, of any dimension, that lies in one part.
#[derive(Clone, Copy)]
pub struct Fragment {
    pub corners: Piece,
    pub path: Path,
    pub material: Option<u16>,
}

/// A simplex of the zero set of `function`, with the part on its negative side and that on its positive.
pub struct Between {
    pub function: usize,
    pub sides: [Fragment; 2],
}

pub struct Arrangement<'a> {
    pub solids: &'a LocalSolids<'a>,
    pub dim: usize,
    pub functions: &'a [Linear],
    /// Of all primitives. Those of `functions` follow the last path asked about.
    pub signs: &'a mut [Option<bool>],
    /// What the last few paths have led to.
    pub verdicts: [Option<(Path, Verdict)>; 8],
}

impl Arrangement<'_> {
    /// Sets `signs` to those of a part.
    pub fn follow(&mut self, path: Path) {
        for (i, function) in self.functions.iter().enumerate() {
            self.signs[function.primitive] = path.sign(i);
        }
        self.solids.settle(self.signs);
    }

    fn judge(&mut self, path: Path) -> Verdict {
        if let Some((_, verdict)) = self.verdicts.iter().flatten().find(|(known, _)| *known == path) {
            return *verdict;
        }
        self.follow(path);
        let verdict = self.solids.judge(self.signs);
        self.verdicts.rotate_right(1);
        self.verdicts[0] = Some((path, verdict));
        verdict
    }

    /// The fragments of the whole simplex, and the facets between its parts.
    pub fn cut(&mut self, whole: &Piece) -> (Vec<Fragment>, Vec<Between>) {
        let (mut facets, mut between, none) = (Vec::new(), Vec::new(), Path::default());
        let fragments = self.descend(self.dim, whole, none, none, &mut facets);
        for (corners, path, function) in facets {
            for behind in
                self.descend(self.dim - 1, &corners, path.with(function, true), none, &mut Vec::new())
            {
                let start = path.with(function, false);
                let ahead = self.descend(self.dim - 1, &behind.corners, start, behind.path, &mut Vec::new());
                between.extend(ahead.into_iter().map(|ahead| Between { function, sides: [behind, ahead] }));
            }
        }
        (fragments, between)
    }

    /// The fragments of a face or a corner, which has `dim` dimensions.
    pub fn split(&mut self, dim: usize, corners: &Piece) -> Vec<Fragment> {
        self.descend(dim, corners, Path::default(), Path::default(), &mut Vec::new())
    }

    /// Splits a simplex that lies at the end of the path `start`, and has the signs `given` too. Appends
    /// the facets that this makes, each with the path to it and its function.
    fn descend(
        &mut self,
        dim: usize,
        corners: &Piece,
        start: Path,
        given: Path,
        facets: &mut Vec<(Piece, Path, usize)>,
    ) -> Vec<Fragment> {
        let (mut next, mut pending, mut fragments) = (Some((*corners, start)), Vec::new(), Vec::new());
        while let Some((corners, path)) = next.take().or_else(|| pending.pop()) {
            let primitive = match self.judge(path) {
                Verdict::DependsOn(primitive) => primitive,
                Verdict::Known(material) => {
                    fragments.push(Fragment { corners, path, material });
                    continue;
                }
            };
            let function =
                self.functions.iter().position(|f| f.primitive == primitive).expect("it cuts the simplex");
            if let Some(negative) = given.sign(function) {
                next = Some((corners, path.with(function, negative)));
                continue;
            }
            let value = |i: usize| value_at(&self.functions[function].values[..=self.dim], &corners[i]);
            let values = [value(0), value(1), value(2), value(3)];
            for negative in [true, false] {
                let (order, kept) = kept_first(dim, |i| (values[i] < 0.0) == negative);
                if kept == 0 {
                    continue;
                }
                let (sorted, values) = (pick(&corners, order), pick(&values, order));
                let clipped = Clipped::new(dim, kept, &sorted, &values);
                // A corner on the zero set repeats itself, and flattens some simplices.
                let proper = |on_zero_set: bool| {
                    let simplices = clipped.simplices(on_zero_set).map(|[a, b, c, d]| [*a, *b, *c, *d]);
                    let count = dim + usize::from(!on_zero_set);
                    simplices.filter(move |corners| (1..count).all(|i| !corners[..i].contains(&corners[i])))
                };
                pending.extend(proper(false).map(|corners| (corners, path.with(function, negative))));
                if negative && dim == self.dim {
                    facets.extend(proper(true).map(|corners| (corners, path, function)));
                }
            }
        }
        fragments
    }
}

#[inline(always)]
fn pick<T: Copy>(all: &[T; 4], [a, b, c, d]: [usize; 4]) -> [T; 4] {
    [all[a], all[b], all[c], all[d]]
}

/// A value that is only what is left of cancelling terms is 0, so that planes through one line leave no sliver.
fn value_at(values: &[f64], at: &[f64; 4]) -> f64 {
    let terms = || values.iter().zip(at).map(|(value, weight)| value * weight);
    let value: f64 = terms().sum();
    if value.abs() <= 1e-14 * terms().map(f64::abs).sum::<f64>() { 0.0 } else { value }
}

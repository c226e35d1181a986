//! A function of one argument that is a polynomial on each of many intervals.

use std::fmt;

use multiversion::multiversion;

/// The most coefficients of a piece.
pub(super) const TERMS: usize = 14;

/// How many arguments in one piece are worked on at once: many, or else few.
const BATCHES: [usize; 2] = [32, 8];

/// Σ cₖsᵏ, with s = (u − `origin`)·`scale`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Polynomial {
    pub origin: f64,
    pub scale: f64,
    pub degree: usize,
    pub coefficients: [f64; TERMS],
}

impl Polynomial {
    /// The derivative of some order at u.
    #[inline(always)]
    pub fn at(&self, order: usize, u: f64) -> f64 {
        let s = (u - self.origin) * self.scale;
        let sum = self.terms(order).reduce(|sum, coefficient| sum * s + coefficient).unwrap_or(0.0);
        (0..order).fold(sum, |sum, _| sum * self.scale)
    }

    /// Replaces each argument by [`Self::at`] it, to the same bits.
    #[inline(always)]
    fn at_each<const BATCH: usize>(&self, order: usize, arguments: &mut [f64; BATCH]) {
        let (mut s, mut terms) = (*arguments, self.terms(order));
        (0..BATCH).for_each(|i| s[i] = (s[i] - self.origin) * self.scale);
        let mut sums = [terms.next().unwrap_or(0.0); BATCH];
        for coefficient in terms {
            (0..BATCH).for_each(|i| sums[i] = sums[i] * s[i] + coefficient);
        }
        for _ in 0..order {
            (0..BATCH).for_each(|i| sums[i] *= self.scale);
        }
        *arguments = sums;
    }

    /// [`Self::at`] in interval arithmetic.
    fn bounds(&self, order: usize, ends: [f64; 2]) -> [f64; 2] {
        let times = |[a, b]: [f64; 2], [c, d]: [f64; 2]| {
            let products =
                [a * c, a * d, b * c, b * d].map(|product| if product.is_nan() { 0.0 } else { product });
            products.into_iter().fold([products[0]; 2], |[low, high], p| [low.min(p), high.max(p)])
        };
        let s = times(ends.map(|u| u - self.origin), [self.scale; 2]);
        let sum =
            self.terms(order).fold([0.0; 2], |sum, coefficient| times(sum, s).map(|end| end + coefficient));
        (0..order).fold(sum, |sum, _| times(sum, [self.scale; 2]))
    }

    /// The coefficients of a derivative by s, the highest first.
    #[inline(always)]
    fn terms(&self, order: usize) -> impl Iterator<Item = f64> {
        let falling = move |k: usize| (0..order).map(|i| (k - i) as f64).product::<f64>();
        (order..self.degree + 1).rev().map(move |k| falling(k) * self.coefficients[k])
    }
}

pub(super) struct Piecewise {
    /// Piece i reaches from joint i, which is part of it, to joint i + 1. The outer joints are infinite.
    joints: Vec<f64>,
    pieces: Vec<Polynomial>,
}

impl Piecewise {
    /// From each piece's lower end and polynomial, in rising order. The first end is −∞.
    pub fn new(pieces: impl Iterator<Item = (f64, Polynomial)>) -> Self {
        let (mut joints, pieces): (Vec<_>, _) = pieces.unzip();
        joints.push(f64::INFINITY);
        Self { joints, pieces }
    }

    pub fn len(&self) -> usize {
        self.pieces.len()
    }

    fn piece(&self, u: f64) -> usize {
        self.joints[1..self.len()].partition_point(|&joint| joint <= u)
    }

    /// Replaces each argument by the derivative of some order there.
    pub fn evaluate(&self, order: usize, arguments: &mut [f64]) {
        evaluate(self, order, arguments);
    }

    /// [`Self::evaluate`] for exactly `BATCH` arguments that all lie in piece `i`. Returns whether they are such.
    #[inline(always)]
    fn within<const BATCH: usize>(&self, i: usize, order: usize, arguments: &mut [f64]) -> bool {
        let (low, high, Some(batch)) =
            (self.joints[i], self.joints[i + 1], arguments.first_chunk_mut::<BATCH>())
        else {
            return false;
        };
        let is_within = batch.iter().fold(true, |all, &u| all & (low <= u) & (u < high));
        if is_within {
            self.pieces[i].at_each(order, batch);
        }
        is_within
    }

    #[inline(always)]
    fn each(&self, order: usize, arguments: &mut [f64]) {
        // Neighbouring points mostly share a piece.
        let mut i = arguments.first().map_or(0, |&u| self.piece(u));
        for many in arguments.chunks_mut(BATCHES[0]) {
            if self.within::<{ BATCHES[0] }>(i, order, many) {
                continue;
            }
            for few in many.chunks_mut(BATCHES[1]) {
                if self.within::<{ BATCHES[1] }>(i, order, few) {
                    continue;
                }
                for u in few.iter_mut().filter(|u| !u.is_nan()) {
                    if !(self.joints[i]..self.joints[i + 1]).contains(u) {
                        i = self.piece(*u);
                    }
                    *u = self.pieces[i].at(order, *u);
                }
            }
        }
    }

    /// An interval that holds what [`Self::evaluate`] gives between two arguments, where that is not NaN.
    pub fn bounds(&self, order: usize, [from, to]: [f64; 2]) -> [f64; 2] {
        let part =
            |i: usize| self.pieces[i].bounds(order, [from.max(self.joints[i]), to.min(self.joints[i + 1])]);
        let parts = (self.piece(from)..=self.piece(to)).map(part);
        parts.fold([f64::NAN; 2], |[low, high], part| [low.min(part[0]), high.max(part[1])])
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn evaluate(function: &Piecewise, order: usize, arguments: &mut [f64]) {
    // The usual orders get loops of their own.
    match order {
        0 => function.each(0, arguments),
        1 => function.each(1, arguments),
        _ => function.each(order, arguments),
    }
}

impl fmt::Debug for Piecewise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Piecewise({} pieces)", self.len())
    }
}

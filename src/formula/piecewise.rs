//! A function of one argument that is a polynomial on each of many intervals.

use std::fmt;

use crate::wide::one_turn_at_a_time;

/// The most coefficients of a piece.
pub(super) const TERMS: usize = 14;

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

    /// [`Self::at`] each argument, to the same bits.
    #[inline(always)]
    pub fn at_each<const N: usize>(&self, order: usize, arguments: &[f64; N]) -> [f64; N] {
        let (mut s, mut terms) = (*arguments, self.terms(order));
        for s in &mut s {
            *s = (*s - self.origin) * self.scale;
        }
        let mut sums = [terms.next().unwrap_or(0.0); N];
        for coefficient in terms {
            one_turn_at_a_time();
            for i in 0..N {
                sums[i] = sums[i] * s[i] + coefficient;
            }
        }
        for _ in 0..order {
            for sum in &mut sums {
                *sum *= self.scale;
            }
        }
        sums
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

    #[inline(always)]
    pub fn inner_joints(&self) -> &[f64] {
        &self.joints[1..self.len()]
    }

    #[inline(always)]
    pub fn polynomial(&self, piece: usize) -> &Polynomial {
        &self.pieces[piece]
    }

    fn piece(&self, u: f64) -> usize {
        self.inner_joints().partition_point(|&joint| joint <= u)
    }

    /// The derivative of some order at u.
    pub fn at(&self, order: usize, u: f64) -> f64 {
        if u.is_nan() { u } else { self.pieces[self.piece(u)].at(order, u) }
    }

    /// An interval that holds what [`Self::at`] gives between two arguments, where that is not NaN.
    pub fn bounds(&self, order: usize, [from, to]: [f64; 2]) -> [f64; 2] {
        let part =
            |i: usize| self.pieces[i].bounds(order, [from.max(self.joints[i]), to.min(self.joints[i + 1])]);
        let parts = (self.piece(from)..=self.piece(to)).map(part);
        parts.fold([f64::NAN; 2], |[low, high], part| [low.min(part[0]), high.max(part[1])])
    }
}

impl fmt::Debug for Piecewise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Piecewise({} pieces)", self.len())
    }
}

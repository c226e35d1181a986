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

    /// [`Self::at`] each argument for the orders 0 and 1, to the same bits. `degree` is its own, and best a constant.
    #[inline(always)]
    pub fn at_each<const N: usize>(&self, degree: usize, arguments: &[f64; N]) -> [[f64; N]; 2] {
        let (coefficients, mut s) = (&self.coefficients[..=degree], *arguments);
        for s in &mut s {
            *s = (*s - self.origin) * self.scale;
        }
        let mut values = [coefficients[degree]; N];
        let mut slopes = [if degree == 0 { 0.0 } else { degree as f64 * coefficients[degree] }; N];
        for k in (0..degree).rev() {
            if degree > 2 {
                one_turn_at_a_time();
            }
            for i in 0..N {
                values[i] = values[i] * s[i] + coefficients[k];
                slopes[i] = if k == 0 {
                    slopes[i] * self.scale
                } else {
                    slopes[i] * s[i] + k as f64 * coefficients[k]
                };
            }
        }
        [values, slopes]
    }

    /// The same polynomial about another `origin`.
    fn about(mut self, origin: f64) -> Self {
        let shift = (origin - self.origin) * self.scale;
        for lowest in 0..self.degree {
            for k in (lowest..self.degree).rev() {
                self.coefficients[k] += shift * self.coefficients[k + 1];
            }
        }
        Self { origin, ..self }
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

    /// The polynomial with these `coefficients`, the lowest first, unless they are too many.
    pub fn of_polynomial(coefficients: &[f64]) -> Option<Self> {
        let mut only = Polynomial {
            origin: 0.0,
            scale: 1.0,
            degree: coefficients.len() - 1,
            coefficients: [0.0; TERMS],
        };
        only.coefficients.get_mut(..coefficients.len())?.copy_from_slice(coefficients);
        Some(Self::new([(f64::NEG_INFINITY, only)].into_iter()))
    }

    /// This plus a ramp that is 0 at 0, and that rises evenly by `height` between its two `ends`. At those it is level.
    pub fn with_ramp(&self, [from, to]: [f64; 2], height: f64) -> Self {
        let risen = |u: f64| height * ((u - from) / (to - from)).clamp(0.0, 1.0);
        let mut joints = [&self.joints[..self.len()], &[from.next_up(), to]].concat();
        joints.sort_by(f64::total_cmp);
        joints.dedup();
        Self::new(joints.into_iter().map(|joint| {
            let mut piece = self.pieces[self.piece(joint)];
            if from < joint && joint < to {
                // A steep ramp would cancel against its constant about any origin but its own.
                piece = Polynomial { degree: piece.degree.max(1), ..piece.about(joint) };
                piece.coefficients[1] += height / (to - from) / piece.scale;
            }
            piece.coefficients[0] += risen(joint) - risen(0.0);
            (joint, piece)
        }))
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

    /// Where a piece begins, and where the next does.
    #[inline]
    pub fn ends(&self, piece: usize) -> [f64; 2] {
        [self.joints[piece], self.joints[piece + 1]]
    }

    #[inline]
    pub fn piece(&self, u: f64) -> usize {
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

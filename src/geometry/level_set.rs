//! φ, whatever it is made from.

use crate::case::{Case, Formula};
use crate::element::Point;
use crate::formula::Tape;

/// A function that is negative inside the domain. Where it is undefined, a point is outside.
pub trait LevelSet {
    /// Writes φ at each of `points` to `out`.
    fn eval(&self, t: f64, points: &[Point], out: &mut [f64]);

    /// The same for numbers that only have the signs of φ.
    fn eval_signs(&self, t: f64, points: &[Point], out: &mut [f64]) {
        self.eval(t, points, out);
    }

    /// An interval that holds φ throughout a box, given by two corners, and a span of time.
    fn bounds(&self, corners: [Point; 2], times: [f64; 2]) -> [f64; 2];

    /// The same for each of some `boxes`.
    fn bounds_each(&self, boxes: &[[Point; 2]], times: [f64; 2]) -> Vec<[f64; 2]> {
        boxes.iter().map(|&corners| self.bounds(corners, times)).collect()
    }

    /// The latest time that may be asked about. Beyond it, a boundary that the solution moves is not known.
    fn horizon(&self) -> f64;

    fn values(&self, t: f64, points: &[Point]) -> Vec<f64> {
        let mut values = vec![0.0; points.len()];
        self.eval(t, points, &mut values);
        values
    }

    fn signs(&self, t: f64, points: &[Point]) -> Vec<f64> {
        let mut signs = vec![0.0; points.len()];
        self.eval_signs(t, points, &mut signs);
        signs
    }
}

/// `domain.level_set`, which is known at all times.
pub struct FormulaLevelSet {
    values: Tape,
    signs: Tape,
}

impl FormulaLevelSet {
    pub fn new(case: &Case) -> Self {
        Self::of(&case.phi())
    }

    pub fn of(formula: &Formula) -> Self {
        let [values, signs] =
            [formula.expr.clone(), formula.expr.for_signs()].map(|expr| Tape::compile(&[expr]));
        Self { values, signs }
    }
}

impl LevelSet for FormulaLevelSet {
    fn eval(&self, t: f64, points: &[Point], out: &mut [f64]) {
        self.values.eval_points(t, points, out);
    }

    fn eval_signs(&self, t: f64, points: &[Point], out: &mut [f64]) {
        self.signs.eval_points(t, points, out);
    }

    fn bounds(&self, [lower, upper]: [Point; 2], times: [f64; 2]) -> [f64; 2] {
        self.values.bounds(lower, upper, times)
    }

    fn bounds_each(&self, boxes: &[[Point; 2]], times: [f64; 2]) -> Vec<[f64; 2]> {
        self.values.bounds_each(boxes, times)
    }

    fn horizon(&self) -> f64 {
        f64::INFINITY
    }
}

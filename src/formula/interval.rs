//! Interval arithmetic that encloses the values as they are computed, rounding included.
//!
//! Rounding is monotone, so + − × ÷ and √ need no margin. Points where a value is NaN are ignored.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::op::{self, Function, Op};

/// The lower and the upper end, neither of them NaN.
pub(super) type Interval = [f64; 2];

pub(super) const EVERYTHING: Interval = [f64::NEG_INFINITY, f64::INFINITY];

/// An interval that holds `op` of any values in the given ones.
#[inline(always)]
pub(super) fn apply(op: &Op, [a, b, c, d]: [Interval; 4]) -> Interval {
    let [low, high] = match op {
        Op::Constant(value) => [*value; 2],
        Op::Variable(_) => EVERYTHING,
        Op::Neg => [-a[1], -a[0]],
        Op::Add => [a[0] + b[0], a[1] + b[1]],
        Op::Sub => [a[0] - b[1], a[1] - b[0]],
        // 0 · ∞ at a corner stands for 0 times large finite numbers.
        Op::Mul => corners(a, b, |a, b| if a == 0.0 || b == 0.0 { 0.0 } else { a * b }),
        Op::Div if holds(b, 0.0) => EVERYTHING,
        Op::Div => corners(a, b, |a, b| if b.is_infinite() { 0.0 } else { a / b }),
        Op::Powi(n) => op::powi(if n.is_multiple_of(2) { magnitude(a) } else { a }, *n),
        Op::Pow => power(a, b),
        Op::Call(function) => call(*function, a),
        Op::Atan2 if holds(a, 0.0) && b[0] <= 0.0 => [-PI, PI],
        Op::Atan2 => widen(corners(a, b, super::elementary::atan2)),
        Op::Mod if wraps(a, b) => [b[0].min(0.0), b[1].max(0.0)],
        Op::Mod => a.map(|end| op::modulo(end, b[0])),
        Op::Min => [a[0].min(b[0]), a[1].min(b[1])],
        Op::Max => [a[0].max(b[0]), a[1].max(b[1])],
        Op::Intersect => intersect(a, b),
        Op::Less => verdict(a[1] < b[0], a[0] < b[1]),
        Op::LessOrEqual => verdict(a[1] <= b[0], a[0] <= b[1]),
        Op::Equal => verdict(a[0] == b[1] && a[1] == b[0], a[0] <= b[1] && b[0] <= a[1]),
        Op::Select if a == [0.0; 2] => c,
        Op::Select if !holds(a, 0.0) => b,
        Op::Select => [b[0].min(c[0]), b[1].max(c[1])],
        Op::Shape(shape, profile, 0) => shape.bounds(*profile, [a, b, c]),
        Op::Shape(..) => EVERYTHING,
        Op::Beads(beads, 0) => beads.bounds([a, b, c, d]),
        Op::Beads(..) => [-1.0, 1.0],
        Op::Table(table, slope) => table.bounds(*slope, a),
        Op::Piecewise(pieces, order) => pieces.bounds(*order, a),
    };
    [if low.is_nan() { f64::NEG_INFINITY } else { low }, if high.is_nan() { f64::INFINITY } else { high }]
}

/// The same on N sets of intervals, for which the commonest operations are chosen only once.
#[inline(always)]
pub(super) fn apply_each<const N: usize>(op: &Op, [a, b, c, d]: [[Interval; N]; 4]) -> [Interval; N] {
    let mut results = [EVERYTHING; N];
    macro_rules! each {
        ($op:expr) => {
            for i in 0..N {
                results[i] = apply($op, [a[i], b[i], c[i], d[i]]);
            }
        };
    }
    match op {
        Op::Constant(value) => each!(&Op::Constant(*value)),
        Op::Add => each!(&Op::Add),
        Op::Sub => each!(&Op::Sub),
        Op::Mul => each!(&Op::Mul),
        Op::Powi(2) => each!(&Op::Powi(2)),
        _ => each!(op),
    }
    results
}

/// Whether `op` may go from one smooth piece to another for arguments in these intervals, with which it has this `result`.
#[inline(always)]
pub(super) fn switches(op: &Op, [a, b, ..]: [Interval; 4], result: Interval) -> bool {
    match op {
        Op::Call(Function::Abs) => a[0] < 0.0 && a[1] > 0.0,
        Op::Min | Op::Max => a[0] < b[1] && b[0] < a[1],
        Op::Less | Op::LessOrEqual | Op::Equal | Op::Call(Function::Sign | Function::Floor) => {
            result[0] < result[1]
        }
        Op::Mod => wraps(a, b),
        Op::Intersect => holds(a, 0.0) && holds(b, 0.0),
        Op::Table(table, _) => table.piece(a[0]) != table.piece(a[1]),
        Op::Shape(..) | Op::Beads(..) | Op::Piecewise(..) => true,
        _ => false,
    }
}

/// Whether mod(a, b) may jump.
pub(super) fn wraps(a: Interval, b: Interval) -> bool {
    let is_short = b[0] == b[1] && a[1] - a[0] < 0.999 * b[0].abs();
    !(is_short && op::modulo(a[0], b[0]) <= op::modulo(a[1], b[0]))
}

pub(super) fn holds(a: Interval, value: f64) -> bool {
    a[0] <= value && value <= a[1]
}

fn verdict(always: bool, sometimes: bool) -> Interval {
    [f64::from(always), f64::from(sometimes)]
}

pub(super) fn magnitude(a: Interval) -> Interval {
    [a[0].max(-a[1]).max(0.0), a[1].max(-a[0])]
}

/// The range of a function that is monotone in each argument, and NaN at no corner.
#[inline]
fn corners(a: Interval, b: Interval, f: impl Fn(f64, f64) -> f64) -> Interval {
    let [p, q, r, s] = [f(a[0], b[0]), f(a[0], b[1]), f(a[1], b[0]), f(a[1], b[1])];
    let (min, max) = (|a, b| if a < b { a } else { b }, |a, b| if a > b { a } else { b });
    [min(min(p, q), min(r, s)), max(max(p, q), max(r, s))]
}

/// Allows for a function that is computed to a few units in the last place, and so is not quite monotone.
fn widen([low, high]: Interval) -> Interval {
    const MARGIN: f64 = 16.0 * f64::EPSILON;
    let low = low.min(f64::MAX);
    let high = high.max(f64::MIN);
    [low - MARGIN * low.abs(), high + MARGIN * high.abs()]
}

fn clip(a: Interval, [low, high]: Interval) -> Interval {
    [a[0].clamp(low, high), a[1].clamp(low, high)]
}

/// The R-function rises with each argument, unless its squares overflow or underflow.
fn intersect(a: Interval, b: Interval) -> Interval {
    let sign = [a[0].max(b[0]), a[1].max(b[1])];
    let [low, high] = widen([op::intersect(a[0], b[0]), op::intersect(a[1], b[1])]);
    if magnitude(a)[1].max(magnitude(b)[1]) < 1e150 {
        [low - 1e-150, high + 1e-150]
    } else {
        [
            if sign[0] >= 0.0 { 0.0 } else { f64::NEG_INFINITY },
            if sign[1] <= 0.0 { 0.0 } else { f64::INFINITY },
        ]
    }
}

fn power(base: Interval, exponent: Interval) -> Interval {
    let has_integer = exponent[0].ceil() <= exponent[1];
    if base[0] <= 0.0 && has_integer {
        let largest = widen(corners(magnitude(base), exponent, libm::pow))[1];
        return [-largest, largest];
    }
    let base = if base[0] == f64::NEG_INFINITY { magnitude(base) } else { base };
    widen(corners(clip(base, [0.0, f64::INFINITY]), exponent, libm::pow))
}

/// Whether `phase` plus a multiple of `period` may lie in `a`.
fn meets(a: Interval, phase: f64, period: f64) -> bool {
    let margin = 1e-14 * (1.0 + magnitude(a)[1]);
    ((a[0] - phase) / period - margin).ceil() <= (a[1] - phase) / period + margin
}

#[inline(always)]
fn call(function: Function, a: Interval) -> Interval {
    let rising = |a: Interval| widen([function.apply(a[0]), function.apply(a[1])]);
    let falling = |a: Interval| rising([a[1], a[0]]);
    let bounded = magnitude(a)[1] < 1e12;
    match function {
        Function::Sin | Function::Cos if bounded => {
            let crest = if function == Function::Sin { FRAC_PI_2 } else { 0.0 };
            let ends = [function.apply(a[0]), function.apply(a[1])];
            let [low, high] = clip(widen([ends[0].min(ends[1]), ends[0].max(ends[1])]), [-1.0, 1.0]);
            [
                if meets(a, crest + PI, TAU) { -1.0 } else { low },
                if meets(a, crest, TAU) { 1.0 } else { high },
            ]
        }
        // No Bessel function is steeper than 0.6.
        Function::Bessel(_) if bounded => {
            let (middle, reach) = (function.apply(0.5 * (a[0] + a[1])), 0.3 * (a[1] - a[0]));
            let margin = 1e-15 * (1.0 + magnitude(a)[1]);
            clip([middle - reach - margin, middle + reach + margin], [-1.0, 1.0])
        }
        Function::Sin | Function::Cos | Function::Bessel(_) => [-1.0, 1.0],
        Function::Tan if !bounded || meets(a, FRAC_PI_2, PI) => EVERYTHING,
        Function::Tan | Function::Atan | Function::Sinh | Function::Exp => rising(a),
        Function::Tanh | Function::Erf => clip(rising(a), [-1.0, 1.0]),
        Function::Asin => rising(clip(a, [-1.0, 1.0])),
        Function::Acos => falling(clip(a, [-1.0, 1.0])),
        Function::Erfc => falling(a),
        Function::Cosh => rising(magnitude(a)),
        Function::Log => rising(clip(a, [0.0, f64::INFINITY])),
        Function::Sqrt => clip(a, [0.0, f64::INFINITY]).map(f64::sqrt),
        Function::Abs => magnitude(a),
        Function::E1 => widen(falling(clip(a, [0.0, f64::INFINITY]))),
        Function::Sign | Function::Floor => a.map(|end| function.apply(end)),
    }
}

//! The operations that formulas are made of, and the value of each at one point.

use std::sync::Arc;

use super::piecewise::Piecewise;
use super::{Var, elementary, exponential_integral};
use crate::data::{Beads, Profile, Shape, Table};
use crate::wide::one_turn_at_a_time;

/// One operation. Comparisons give 1 or 0, and every operation passes on a NaN that it reads.
#[derive(Clone, Debug)]
pub(super) enum Op {
    Constant(f64),
    Variable(Var),
    Neg,
    Add,
    Sub,
    Mul,
    Div,
    /// A power of at least 2, by multiplication.
    Powi(u32),
    Pow,
    Call(Function),
    Atan2,
    /// The remainder of a/b that has the sign of b.
    Mod,
    Min,
    Max,
    /// The R-function a + b + √(a² + b²).
    Intersect,
    Less,
    LessOrEqual,
    Equal,
    /// The second argument where the first is not 0, else the third.
    Select,
    /// A shape's level-set function (0), or its derivative along axis 1, 2 or 3.
    Shape(Arc<Shape>, Profile, usize),
    /// The level set of what is laid by the time of the fourth argument (0), or its derivative along an axis.
    Beads(Arc<Beads>, usize),
    /// A table's value, or its slope if true.
    Table(Arc<Table>, bool),
    /// A piecewise polynomial's derivative of this order.
    Piecewise(Arc<Piecewise>, usize),
}

/// A function of one argument.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Function {
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Log,
    Sqrt,
    Abs,
    Sign,
    Floor,
    Erf,
    Erfc,
    /// The exponential integral E₁.
    E1,
    /// Bessel's function of the first kind, of this order.
    Bessel(i32),
}

impl Op {
    pub fn arity(&self) -> usize {
        match self {
            Op::Constant(_) | Op::Variable(_) => 0,
            Op::Neg | Op::Powi(_) | Op::Call(_) | Op::Table(..) | Op::Piecewise(..) => 1,
            Op::Select | Op::Shape(..) => 3,
            Op::Beads(..) => 4,
            _ => 2,
        }
    }

    /// The value for these arguments; those beyond the operation's own are ignored.
    /// A variable has no value of its own, and gives NaN.
    pub fn apply(&self, [a, b, c, d]: [f64; 4]) -> f64 {
        match self {
            Op::Constant(value) => *value,
            Op::Variable(_) => f64::NAN,
            Op::Neg => -a,
            Op::Add => a + b,
            Op::Sub => a - b,
            Op::Mul => a * b,
            Op::Div => a / b,
            Op::Powi(n) => powi([a], *n)[0],
            Op::Pow => unless_nan(a, b, elementary::pow(a, b)),
            Op::Call(function) => function.apply(a),
            Op::Atan2 => elementary::atan2(a, b),
            Op::Mod => modulo(a, b),
            Op::Min => min(a, b),
            Op::Max => max(a, b),
            Op::Intersect => intersect(a, b),
            Op::Less => truth(a, b, a < b),
            Op::LessOrEqual => truth(a, b, a <= b),
            Op::Equal => truth(a, b, a == b),
            Op::Select => select(a, b, c),
            Op::Shape(shape, profile, 0) => shape.value(*profile, [a, b, c]),
            Op::Shape(shape, profile, part) => shape.evaluate(*profile, [a, b, c])[*part],
            Op::Beads(beads, part) => beads.evaluate([a, b, c], d)[*part],
            Op::Table(table, slope) => table.at(a)[usize::from(*slope)],
            Op::Piecewise(pieces, order) => pieces.at(*order, a),
        }
    }
}

impl Function {
    #[inline]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Function::Sin => elementary::sin_cos(x)[0],
            Function::Cos => elementary::sin_cos(x)[1],
            Function::Tan => libm::tan(x),
            Function::Asin => libm::asin(x),
            Function::Acos => libm::acos(x),
            Function::Atan => libm::atan(x),
            Function::Sinh => libm::sinh(x),
            Function::Cosh => libm::cosh(x),
            Function::Tanh => elementary::tanh(x),
            Function::Exp => elementary::exp(x),
            Function::Log => elementary::log(x),
            Function::Sqrt => x.sqrt(),
            Function::Abs => x.abs(),
            Function::Sign if x == 0.0 => 0.0,
            Function::Sign => x.signum(),
            Function::Floor => x.floor(),
            Function::E1 => exponential_integral::e1(x),
            Function::Erf => libm::erf(x),
            Function::Erfc => libm::erfc(x),
            Function::Bessel(order) => libm::jn(order, x),
        }
    }
}

/// xⁿ in each lane, n ≥ 1, by squaring.
#[inline(always)]
pub(super) fn powi<const N: usize>(x: [f64; N], n: u32) -> [f64; N] {
    let mut power = x;
    for bit in (0..n.ilog2()).rev() {
        one_turn_at_a_time();
        for p in &mut power {
            *p *= *p;
        }
        if (n >> bit) & 1 == 1 {
            for i in 0..N {
                power[i] *= x[i];
            }
        }
    }
    power
}

pub(super) fn modulo(a: f64, b: f64) -> f64 {
    let rest = a % b;
    if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest + 0.0 }
}

#[inline(always)]
fn unless_nan(a: f64, b: f64, value: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { value }
}

#[inline(always)]
pub(super) fn truth(a: f64, b: f64, holds: bool) -> f64 {
    unless_nan(a, b, if holds { 1.0 } else { 0.0 })
}

#[inline(always)]
pub(super) fn min(a: f64, b: f64) -> f64 {
    unless_nan(a, b, if a < b { a } else { b })
}

#[inline(always)]
pub(super) fn max(a: f64, b: f64) -> f64 {
    unless_nan(a, b, if a > b { a } else { b })
}

/// By a mask, since the compiler would choose in some lanes one by one.
#[inline(always)]
pub(super) fn select(condition: f64, a: f64, b: f64) -> f64 {
    let is_false = u64::from(condition == 0.0).wrapping_neg();
    unless_nan(condition, 0.0, f64::from_bits(a.to_bits() & !is_false | b.to_bits() & is_false))
}

/// a + b + √(a² + b²), in a form without cancellation, so that its sign is exactly that of max(a, b).
#[inline(always)]
pub(super) fn intersect(a: f64, b: f64) -> f64 {
    let (sum, root) = (a + b, (a * a + b * b).sqrt());
    let quotient = -2.0 * (a * b) / (root - sum);
    if sum < 0.0 { quotient } else { sum + root }
}

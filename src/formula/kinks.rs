//! Finding the places where a level-set function has no gradient. They cost the solver its order.

use super::Expr;
use super::expr::Memo;
use super::interval::{self, Interval};
use super::op::{Function, Op};
use super::ranges::range;

impl Expr {
    /// Whether it is free of choices, set operations, tables and shapes that may switch from point to point.
    pub fn is_smooth(&self) -> bool {
        let mut ranges = Memo::default();
        !self.subexpressions().iter().any(|expr| !expr.is_uniform() && switches(expr, &mut ranges))
    }
}

/// What is known about the subexpressions seen so far.
#[derive(Default)]
pub(super) struct Kinks {
    ranges: Memo<Interval>,
    found: Memo<Option<Expr>>,
}

impl Kinks {
    pub fn range(&mut self, expr: &Expr) -> Interval {
        range(expr, &mut self.ranges)
    }

    /// An operation in `expr` that may put a kink or a jump into it. The corner of a set operation does
    /// not count, as it lies on the boundary.
    pub fn first(&mut self, expr: &Expr) -> Option<Expr> {
        let Self { ranges, found } = self;
        expr.fold(found, |expr, below| {
            let inherited = || below.iter().flatten().next().cloned();
            if expr.is_uniform() {
                None
            } else if is_kink(expr, ranges) {
                inherited().or_else(|| Some(expr.clone()))
            } else if let Some(smoothed) = smooths(expr) {
                below.iter().flatten().find(|kink| *kink != smoothed).cloned()
            } else {
                inherited()
            }
        })
    }

    /// Advice on a kink that [`Self::first`] has found.
    pub fn advice(kink: &Expr) -> &'static str {
        match kink.op() {
            Op::Min | Op::Max => {
                "write union(a, b) for min(a, b) and intersection(a, b) for max(a, b), each as a whole level \
                 set, or use box(x, y, width, height)"
            }
            Op::Table(..) => {
                "a table has a kink at each of its points, so give it many, or fit a formula to it"
            }
            Op::Call(Function::Abs) => "square both sides, as in x^2 - r^2 for abs(x) - r",
            Op::Select | Op::Mod | Op::Call(Function::Sign | Function::Floor) => {
                "join smooth pieces with union(a, b), intersection(a, b) or difference(a, b)"
            }
            _ => "square both sides, as in x^2 + y^2 - r^2 for sqrt(x^2 + y^2) - r, or use ball(x, y, r)",
        }
    }
}

/// Whether the outermost operation of `expr` may go from one smooth piece to another.
fn switches(expr: &Expr, ranges: &mut Memo<Interval>) -> bool {
    let arguments = std::array::from_fn(|i| expr.args().get(i).map_or([0.0; 2], |arg| range(arg, ranges)));
    interval::switches(expr.op(), arguments, range(expr, ranges))
}

/// Whether the outermost operation of `expr` may make a kink.
fn is_kink(expr: &Expr, ranges: &mut Memo<Interval>) -> bool {
    let mut range = |expr: &Expr| range(expr, ranges);
    match expr.parts() {
        (Op::Call(Function::Abs | Function::Sign), [a]) => range(a)[0] < 0.0 && range(a)[1] > 0.0,
        (Op::Call(Function::Sqrt), [a]) => range(a)[0] <= 0.0,
        (Op::Pow, [a, n]) => !a.is_uniform() && range(a)[0] <= 0.0 && range(n)[0] < 1.0,
        (Op::Select, [condition, ..]) => !condition.is_uniform(),
        (Op::Min | Op::Max | Op::Mod | Op::Call(Function::Floor) | Op::Table(..), _) => {
            switches(expr, ranges)
        }
        _ => false,
    }
}

/// The kink, if any, that the outermost operation of `expr` removes: as in |a|³, max(a, 0)², a·|a|, and an
/// R-function that is written out.
fn smooths(expr: &Expr) -> Option<&Expr> {
    let is_zero_at_kink = |e: &Expr| match e.parts() {
        (Op::Call(Function::Abs | Function::Sqrt), _) => true,
        (Op::Min | Op::Max, [a, b]) => a.is(0.0) || b.is(0.0),
        _ => false,
    };
    let is_abs_of = |e: &Expr, a: &Expr| *e == a.clone().call(Function::Abs);
    match expr.parts() {
        (Op::Powi(_), [a]) => Some(a).filter(|a| is_zero_at_kink(a)),
        (Op::Pow, [a, n]) if n.as_constant().is_some_and(|n| n >= 2.0) => {
            Some(a).filter(|a| is_zero_at_kink(a))
        }
        (Op::Mul, [a, b] | [b, a]) if is_abs_of(b, a) => Some(b),
        (Op::Add | Op::Sub, [sum, root]) => match sum.parts() {
            (Op::Add | Op::Sub, [a, b]) if *root == (a.clone().squared() + b.clone().squared()).sqrt() => {
                Some(root)
            }
            _ => None,
        },
        _ => None,
    }
}

//! Expressions: shared graphs of operations, simplified as they are built.
//!
//! The simplifications keep the rounding of the formula as typed, so that `x^2/4 + y^2 - 1` is exactly 0
//! where its author expects it. The one exception is a division by a constant inside `exp`.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::{mem, ops};

use rustc_hash::FxHashMap;

use super::Var;
use super::op::{Function, Op};
use crate::data::{Profile, Table};

/// A formula in the variables [`Var`]. Cloning is cheap. Two expressions are equal when they are built alike.
#[derive(Clone)]
pub struct Expr(Arc<Node>);

struct Node {
    op: Op,
    args: Vec<Expr>,
    /// Bit v is set when the value depends on `Var` v.
    variables: u16,
    /// A hash of the whole structure, wide enough to stand for it.
    id: u128,
}

/// What [`Expr::fold`] has found for each subexpression, by [`Expr::id`].
pub(super) type Memo<T> = FxHashMap<u128, T>;

impl Expr {
    pub fn constant(value: f64) -> Self {
        Self::node(Op::Constant(value), Vec::new())
    }

    pub fn variable(var: Var) -> Self {
        Self::node(Op::Variable(var), Vec::new())
    }

    /// The value, if it depends on no variable.
    pub fn as_constant(&self) -> Option<f64> {
        if let Op::Constant(value) = self.0.op { Some(value) } else { None }
    }

    pub fn depends_on(&self, var: Var) -> bool {
        self.0.variables & (1 << var as u8) != 0
    }

    /// Each call of a table, with its argument. A call whose argument is a constant has become a constant.
    pub fn table_calls(&self) -> Vec<(Arc<Table>, Expr)> {
        let mut calls: Vec<(Arc<Table>, Expr)> = Vec::new();
        for expr in self.subexpressions() {
            if let (Op::Table(table, _), [argument]) = expr.parts()
                && !calls.iter().any(|call| Arc::ptr_eq(&call.0, table) && call.1 == *argument)
            {
                calls.push((Arc::clone(table), argument.clone()));
            }
        }
        calls
    }

    /// The box around the first STL shape that it calls, in that shape's own coordinates.
    pub fn shape_extent(&self) -> Option<[[f64; 3]; 2]> {
        self.subexpressions().iter().find_map(|expr| match expr.op() {
            Op::Shape(shape, ..) => Some(shape.extent),
            _ => None,
        })
    }

    /// This expression with `value` in place of `var`.
    pub fn substitute(&self, var: Var, value: &Expr) -> Expr {
        self.fold(&mut Memo::default(), |expr, args: &[Expr]| match expr.op() {
            _ if !expr.depends_on(var) => expr.clone(),
            Op::Variable(_) => value.clone(),
            op => Self::simplified(op, args),
        })
    }

    /// An expression with the same sign everywhere, which may be quicker to evaluate.
    pub fn for_signs(&self) -> Expr {
        self.fold(&mut Memo::default(), |expr, args: &[Expr]| match expr.parts() {
            (Op::Shape(shape, _, 0), place) => {
                Self::simplified(&Op::Shape(shape.clone(), Profile::Sign, 0), place)
            }
            (op @ (Op::Neg | Op::Mul | Op::Div | Op::Min | Op::Max), old) if old != args => {
                Self::simplified(op, args)
            }
            _ => expr.clone(),
        })
    }

    /// `op` of `args`, as it would be built from text.
    pub(super) fn simplified(op: &Op, args: &[Expr]) -> Self {
        let arg = |i: usize| args[i].clone();
        match op {
            Op::Neg => -arg(0),
            Op::Add => arg(0) + arg(1),
            Op::Sub => arg(0) - arg(1),
            Op::Mul => arg(0) * arg(1),
            Op::Div => arg(0) / arg(1),
            Op::Powi(n) => arg(0).powi(*n),
            Op::Pow => arg(0).pow(arg(1)),
            Op::Call(function) => arg(0).call(*function),
            Op::Select => arg(0).select(arg(1), arg(2)),
            _ if args.len() == 1 => Self::apply(op.clone(), [arg(0)]),
            _ if args.len() == 2 => Self::apply(op.clone(), [arg(0), arg(1)]),
            _ if args.len() == 3 => Self::apply(op.clone(), [arg(0), arg(1), arg(2)]),
            _ => Self::apply(op.clone(), [0, 1, 2, 3].map(arg)),
        }
    }

    /// Whether the value is the same at all points: it depends on time at most.
    pub(super) fn is_uniform(&self) -> bool {
        self.0.variables & !(1 << Var::T as u8) == 0
    }

    pub fn is(&self, value: f64) -> bool {
        self.as_constant() == Some(value)
    }

    pub(super) fn id(&self) -> u128 {
        self.0.id
    }

    pub(super) fn op(&self) -> &Op {
        &self.0.op
    }

    pub(super) fn args(&self) -> &[Expr] {
        &self.0.args
    }

    /// The operation and its arguments, to match on.
    pub(super) fn parts(&self) -> (&Op, &[Expr]) {
        (self.op(), self.args())
    }

    /// The first and the other operands of a chain such as min(min(a, b), c).
    pub(super) fn operands(&self) -> (&Expr, impl ExactSizeIterator<Item = &Expr>) {
        let (mut first, mut others) = (self, Vec::new());
        while mem::discriminant(first.op()) == mem::discriminant(self.op()) {
            others.push(&first.args()[1]);
            first = &first.args()[0];
        }
        (first, others.into_iter().rev())
    }

    /// Each distinct subexpression, after its arguments.
    pub(super) fn subexpressions(&self) -> Vec<Expr> {
        let mut all = Vec::new();
        self.fold(&mut Memo::default(), |expr, _: &[()]| all.push(expr.clone()));
        all
    }

    /// Visits each subexpression that is not in `memo` once, arguments first, and returns this one's
    /// entry. It does not recurse, since a long sum is a deep graph.
    pub(super) fn fold<T: Clone>(&self, memo: &mut Memo<T>, mut visit: impl FnMut(&Expr, &[T]) -> T) -> T {
        let (mut pending, mut found) = (vec![(self, false)], Vec::new());
        while let Some((expr, expanded)) = pending.pop() {
            if expanded {
                found.clear();
                found.extend(expr.args().iter().map(|arg| memo[&arg.id()].clone()));
                memo.insert(expr.id(), visit(expr, &found));
            } else if !memo.contains_key(&expr.id()) {
                pending.push((expr, true));
                pending.extend(expr.args().iter().rev().map(|arg| (arg, false)));
            }
        }
        memo[&self.id()].clone()
    }

    /// Applies `op`, folding constants.
    pub(super) fn apply<const N: usize>(op: Op, args: [Expr; N]) -> Self {
        if args.iter().all(|arg| arg.0.variables == 0) {
            let values = std::array::from_fn(|i| args.get(i).and_then(Expr::as_constant).unwrap_or(0.0));
            return Self::constant(op.apply(values));
        }
        Self::node(op, args.into())
    }

    fn node(op: Op, args: Vec<Expr>) -> Self {
        let mut hasher = DefaultHasher::new();
        let mut variables = args.iter().fold(0, |all, arg| all | arg.0.variables);
        mem::discriminant(&op).hash(&mut hasher);
        match &op {
            Op::Constant(value) => value.to_bits().hash(&mut hasher),
            Op::Variable(var) => {
                variables = 1 << *var as u8;
                var.hash(&mut hasher);
            }
            Op::Powi(n) => n.hash(&mut hasher),
            Op::Call(function) => function.hash(&mut hasher),
            Op::Shape(shape, profile, part) => (Arc::as_ptr(shape), profile, part).hash(&mut hasher),
            Op::Beads(beads, part) => (Arc::as_ptr(beads), part).hash(&mut hasher),
            Op::Table(table, slope) => (Arc::as_ptr(table), slope).hash(&mut hasher),
            Op::Piecewise(pieces, order) => (Arc::as_ptr(pieces), order).hash(&mut hasher),
            _ => {}
        }
        let mut ids: [u128; 4] = std::array::from_fn(|i| args.get(i).map_or(0, Expr::id));
        if matches!(op, Op::Add | Op::Mul) {
            ids[..2].sort_unstable();
        }
        ids[..args.len()].hash(&mut hasher);
        let low = hasher.finish();
        hasher.write_u8(1);
        let id = (u128::from(hasher.finish()) << 64) | u128::from(low);
        Self(Arc::new(Node { op, args, variables, id }))
    }

    pub(super) fn call(self, function: Function) -> Self {
        match (function, self.parts()) {
            (Function::Exp, (Op::Div, [a, b])) if b.as_constant().is_some_and(f64::is_normal) => {
                Self::apply(Op::Call(function), [Self::constant(1.0) / b.clone() * a.clone()])
            }
            _ => Self::apply(Op::Call(function), [self]),
        }
    }

    pub fn min(self, other: Expr) -> Self {
        Self::apply(Op::Min, [self, other])
    }

    pub fn max(self, other: Expr) -> Self {
        Self::apply(Op::Max, [self, other])
    }

    pub fn sqrt(self) -> Self {
        self.call(Function::Sqrt)
    }

    pub(super) fn squared(self) -> Self {
        self.powi(2)
    }

    pub fn powi(self, n: u32) -> Self {
        match (n, self.parts()) {
            (0, _) => Self::constant(1.0),
            (1, _) => self,
            (_, (Op::Neg | Op::Call(Function::Abs), [a])) if n.is_multiple_of(2) => {
                Self::apply(Op::Powi(n), [a.clone()])
            }
            _ => Self::apply(Op::Powi(n), [self]),
        }
    }

    pub(super) fn pow(self, exponent: Expr) -> Self {
        match exponent.as_constant() {
            Some(0.5) => self.sqrt(),
            Some(n) if n.fract() == 0.0 && (0.0..=64.0).contains(&n) => self.powi(n as u32),
            Some(n) if n.fract() == 0.0 && (-64.0..0.0).contains(&n) && self.0.variables != 0 => {
                Self::constant(1.0) / self.powi(-n as u32)
            }
            n => match self.as_constant().zip(n).filter(|(base, n)| !base.is_nan() && !n.is_nan()) {
                // This slower way makes 10^-3 exactly 1e-3.
                Some((base, n)) => Self::constant(libm::pow(base, n)),
                None => Self::apply(Op::Pow, [self, exponent]),
            },
        }
    }

    /// `yes` where this condition holds, else `no`.
    pub(super) fn select(self, yes: Expr, no: Expr) -> Self {
        match self.as_constant() {
            Some(0.0) => no,
            Some(1.0) => yes,
            _ if yes == no => yes,
            _ => Self::apply(Op::Select, [self, yes, no]),
        }
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Drop for Node {
    /// Frees a deep graph without recursion.
    fn drop(&mut self) {
        let mut orphans = mem::take(&mut self.args);
        while let Some(Expr(node)) = orphans.pop() {
            if let Some(mut node) = Arc::into_inner(node) {
                orphans.append(&mut node.args);
            }
        }
    }
}

impl ops::Neg for Expr {
    type Output = Expr;

    fn neg(self) -> Expr {
        match self.parts() {
            (Op::Neg, [a]) => a.clone(),
            (Op::Mul, [a, b]) if a.as_constant().is_some() => -a.clone() * b.clone(),
            _ => Expr::apply(Op::Neg, [self]),
        }
    }
}

impl ops::Add for Expr {
    type Output = Expr;

    fn add(self, other: Expr) -> Expr {
        match (self.is(0.0), other.is(0.0)) {
            (true, _) => other,
            (_, true) => self,
            _ => Expr::apply(Op::Add, [self, other]),
        }
    }
}

impl ops::Sub for Expr {
    type Output = Expr;

    fn sub(self, other: Expr) -> Expr {
        match (self.is(0.0), other.is(0.0)) {
            (_, true) => self,
            (true, _) => -other,
            _ => Expr::apply(Op::Sub, [self, other]),
        }
    }
}

impl ops::Mul for Expr {
    type Output = Expr;

    /// Of two factors, a constant comes first, and otherwise a uniform one.
    fn mul(self, other: Expr) -> Expr {
        let rank = |e: &Expr| (!e.is_uniform(), e.0.variables != 0);
        let (a, b) = if rank(&other) < rank(&self) { (other, self) } else { (self, other) };
        match (a.as_constant(), b.parts()) {
            (_, (Op::Constant(_), _)) => Expr::apply(Op::Mul, [a, b]),
            (Some(0.0), _) => Expr::constant(0.0),
            (Some(1.0), _) => b,
            (Some(-1.0), _) => -b,
            (Some(_), (Op::Neg, [inner])) => -a * inner.clone(),
            _ if a == b => a.squared(),
            _ => Expr::apply(Op::Mul, [a, b]),
        }
    }
}

impl ops::Div for Expr {
    type Output = Expr;

    fn div(self, other: Expr) -> Expr {
        match other.as_constant() {
            // A power of two, whose inverse is exact.
            Some(c) if c.is_normal() && c.to_bits() << 12 == 0 => Expr::constant(1.0 / c) * self,
            None if self.is(0.0) => self,
            _ => Expr::apply(Op::Div, [self, other]),
        }
    }
}

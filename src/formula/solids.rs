//! Set operations and primitives. Each is smooth inside, has the dimension of a length, and has a gradient
//! of length 1 on its boundary, so that they combine well in any units.

use super::Expr;
use super::expr::Memo;
use super::interval::{self, Interval};
use super::op::{Function, Op};

/// a + b + √(a² + b²)
pub(super) fn intersection(a: Expr, b: Expr) -> Expr {
    Expr::apply(Op::Intersect, [a, b])
}

/// a + b − √(a² + b²)
pub(super) fn union(a: Expr, b: Expr) -> Expr {
    -intersection(-a, -b)
}

/// `sizes` is the radius.
pub(super) fn ball(point: &[Expr], sizes: &[Expr]) -> Expr {
    Root::of(norm_squared(point), &sizes[0]).minus()
}

/// `sizes` are the lengths of the sides.
pub(super) fn cuboid(point: &[Expr], sizes: &[Expr]) -> Expr {
    let slab = |axis: usize| ball(&point[axis..=axis], &[Expr::constant(0.5) * sizes[axis].clone()]);
    (1..point.len()).map(slab).fold(slab(0), intersection)
}

/// Along the third coordinate; `sizes` are the radius and the length.
pub(super) fn cylinder(point: &[Expr], sizes: &[Expr]) -> Expr {
    intersection(ball(&point[..2], sizes), cuboid(&point[2..], &sizes[1..]))
}

/// Around the third coordinate, if there is one; `sizes` are the radii R of the ring and r of the tube.
/// With ρ the distance from the axis, (ρ − R)² + z² − r² = q − 2Rρ, where q = ρ² + z² + R² − r².
pub(super) fn torus(point: &[Expr], sizes: &[Expr]) -> Expr {
    let (major, rho_squared) = (sizes[0].clone(), norm_squared(&point[..2]));
    let across = (rho_squared.clone().sqrt() - major.clone()).squared() + norm_squared(&point[2..]);
    let tube = Root::of(across, &sizes[1]);
    let q = norm_squared(point) + major.clone().squared() - tube.level;
    -Root::of((Expr::constant(2.0) * major).squared() * rho_squared, &q).minus() / tube.divisor
}

fn norm_squared(point: &[Expr]) -> Expr {
    point.iter().fold(Expr::constant(0.0), |sum, x| sum + x.clone().squared())
}

/// (`radicand` − `level`)/`divisor`, which has the sign of √A − c and the same gradient where it is 0,
/// but no kink where A = 0.
pub(super) struct Root {
    pub radicand: Expr,
    pub level: Expr,
    pub divisor: Expr,
}

impl Root {
    /// (A − c²)/2c if c is always positive, and otherwise (A − c|c|)/√(2A + 2c²), which lets a ball
    /// shrink to nothing. A is the `radicand`.
    pub fn of(radicand: Expr, c: &Expr) -> Self {
        let (two, square) = (Expr::constant(2.0), c.clone().squared());
        if range(c, &mut Memo::default())[0] > 0.0 {
            return Self { radicand, level: square, divisor: two * c.clone() };
        }
        // The tiny term avoids 0/0 at the point and instant where the ball vanishes.
        let divisor = (two * (radicand.clone() + square) + Expr::constant(1e-100)).sqrt();
        Self { radicand, level: c.clone() * c.clone().call(Function::Abs), divisor }
    }

    pub fn minus(self) -> Expr {
        (self.radicand - self.level) / self.divisor
    }
}

/// An interval that holds `expr` wherever and whenever a case can take place.
pub(super) fn range(expr: &Expr, memo: &mut Memo<Interval>) -> Interval {
    const FAR: f64 = 1e30;
    expr.fold(memo, |expr, args| match expr.op() {
        Op::Variable(_) => [if expr.is_uniform() { 0.0 } else { -FAR }, FAR],
        op => interval::apply(op, std::array::from_fn(|i| args.get(i).copied().unwrap_or_default())),
    })
}

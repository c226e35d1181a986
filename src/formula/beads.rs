//! The calls of a path's beads in a formula.

use std::sync::Arc;

use super::expr::Memo;
use super::op::Op;
use super::{Expr, Tape, Var, ranges};
use crate::data::Beads;

/// A primitive that is the level set of beads.
#[derive(Clone, Debug)]
pub struct BeadCall {
    pub primitive: usize,
    pub beads: Arc<Beads>,
    /// The three that it is called with. A case in which they depend on time is refused.
    pub coordinates: Tape,
    /// Whether the primitive is its negative.
    pub is_flipped: bool,
}

impl BeadCall {
    pub(super) fn of(primitive: usize, expr: &Expr) -> Option<Self> {
        match expr.parts() {
            (Op::Neg, [inner]) => Some(Self { is_flipped: true, ..Self::of(primitive, inner)? }),
            (Op::Beads(beads, 0), [coordinates @ .., _]) => Some(Self {
                primitive,
                beads: beads.clone(),
                coordinates: Tape::compile(coordinates),
                is_flipped: false,
            }),
            _ => None,
        }
    }
}

impl Expr {
    /// Those that it calls.
    pub fn beads(&self) -> Vec<Arc<Beads>> {
        let called =
            |expr: Expr| if let Op::Beads(beads, 0) = expr.op() { Some(beads.clone()) } else { None };
        self.subexpressions().into_iter().filter_map(called).collect()
    }

    /// Those of its calls that have nothing in a box by time `t`.
    pub fn absent_beads(&self, corners: [[f64; 3]; 2], t: f64) -> Vec<Arc<Beads>> {
        let range_of = |var: Var| corners.map(|corner| corner.get(var as usize).copied().unwrap_or(t));
        let calls = self.subexpressions().into_iter().filter(|expr| matches!(expr.op(), Op::Beads(_, 0)));
        calls.filter(|call| call.bounds(range_of)[0] > 0.0).flat_map(|call| call.beads()).collect()
    }

    /// Whether it may be negative inside its beads, as it is unless they are taken away.
    pub fn holds_beads(&self) -> bool {
        let inside = self.fold(&mut Memo::default(), |expr, args: &[Expr]| match expr.op() {
            Op::Beads(..) => Expr::constant(-1.0),
            _ if args.is_empty() => expr.clone(),
            op => Expr::simplified(op, args),
        });
        inside.bounds(ranges::widest)[0] < -1e-100
    }
}

//! How a level set depends on time.

use super::expr::Memo;
use super::op::{Function, Op};
use super::{Expr, Var};

impl Expr {
    /// Whether it depends on time other than by the growth of beads.
    pub fn moves_apart_from_beads(&self) -> bool {
        self.fold(&mut Memo::default(), |expr, below| match expr.op() {
            Op::Variable(var) => *var == Var::T,
            Op::Beads(..) => below[..3].contains(&true),
            _ => below.contains(&true),
        })
    }

    /// Whether it changes in time, but only by jumps that happen everywhere at once.
    pub fn moves_only_by_jumps(&self) -> bool {
        let glides = self.fold(&mut Memo::default(), |expr, below| match expr.op() {
            Op::Variable(var) => *var == Var::T,
            _ if expr.is_staircase() => false,
            _ => below.contains(&true),
        });
        self.depends_on(Var::T) && !glides
    }

    /// Whether it may have such a jump.
    pub fn may_jump(&self) -> bool {
        let jumps = |part: &Expr| part.is_staircase() || matches!(part.op(), Op::Mod) && part.is_uniform();
        self.subexpressions().iter().any(|part| part.depends_on(Var::T) && jumps(part))
    }

    /// Whether it is the same at all places, and constant between its jumps.
    fn is_staircase(&self) -> bool {
        self.is_uniform()
            && matches!(
                self.op(),
                Op::Call(Function::Floor | Function::Sign) | Op::Less | Op::LessOrEqual | Op::Equal
            )
    }
}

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

    /// A number that is the same at two times only if it is then the same function of the place.
    pub fn pose(&self, t: f64) -> u128 {
        let frozen = self.fold(&mut Memo::default(), |expr, args: &[Expr]| match (expr.op(), args) {
            _ if !expr.depends_on(Var::T) => expr.clone(),
            (Op::Variable(_), _) => Expr::constant(t),
            // They depend only on how far their tool has worked. The variable keeps that from being taken for a time.
            (op @ Op::Beads(beads, _), [x, y, z, _]) => {
                let distance = Expr::variable(Var::T) + Expr::constant(beads.path.distance(t));
                Expr::apply(op.clone(), [x.clone(), y.clone(), z.clone(), distance])
            }
            (op, _) => Expr::simplified(op, args),
        });
        frozen.id()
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

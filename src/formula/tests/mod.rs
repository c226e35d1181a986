//! What the tests of formulas share: ways to parse one, and seeded random ones.

mod bounds;
mod derivatives;
mod language;
mod tape;

use std::sync::Arc;

use fastrand::Rng;

use super::{Context, Expr, Scope, Var};
use crate::data::Table;

fn scope_with(dim: usize, definitions: &[(&str, &str)]) -> Scope {
    let mut scope = Scope::new(dim);
    for (head, body) in definitions {
        scope.define(&format!("define.{head}"), head, body).unwrap();
    }
    scope
}

pub(super) fn parse(text: &str) -> Expr {
    Scope::new(3).parse("f", text).unwrap()
}

/// ∂ₜu − Δu
fn source(u: &Expr, dim: usize) -> Expr {
    u.derivative(Var::T) - u.laplacian(&[Var::X, Var::Y, Var::Z][..dim])
}

const UNARY: &str = "- sin cos tan asin acos atan sinh cosh tanh exp log sqrt abs sign erf erfc j0 j1";

fn random_formula(rng: &mut Rng, depth: usize) -> String {
    if depth == 0 || rng.u8(..12) == 0 {
        return rng.choice(["x", "y", "z", "t", "x", "y", "2", "0.3", "1", "0", "pi"]).unwrap().into();
    }
    let [a, b] = [(); 2].map(|()| random_formula(rng, depth - 1));
    match rng.u8(..16) {
        0..7 => format!("({a} {} {b})", rng.choice(["+", "-", "*", "+", "-", "*", "/"]).unwrap()),
        7 | 8 => {
            format!("({a})^{}", rng.choice(["2", "2", "3", "4", "-1", "-2", "0", "1.5", "70", &b]).unwrap())
        }
        9 => format!("{}({a}, {b})", rng.choice(["min", "max", "atan2", "union", "difference"]).unwrap()),
        10 => {
            let (comparison, c) =
                (rng.choice(["<", ">=", "==", "!="]).unwrap(), random_formula(rng, depth - 1));
            format!("if({a} {comparison} 0.3, {b}, {c})")
        }
        11 => format!("({a} - {b}) * ({a})"),
        _ => format!("{}({a})", rng.choice(UNARY.split(' ').collect::<Vec<_>>()).unwrap()),
    }
}

pub(super) fn random_expr(rng: &mut Rng, depth: usize) -> (String, Expr) {
    loop {
        let text = random_formula(rng, depth);
        if let Ok(expr) = Scope::new(3).parse("f", &text) {
            return (text, expr);
        }
    }
}

pub(super) fn material(text: &str) -> Expr {
    Scope::new(3).parse_in("f", text, Context::Material).unwrap()
}

/// A formula of a material, which may use the table `cp`.
pub(super) fn with_table(points: &[[f64; 2]], text: &str) -> Expr {
    let mut scope = Scope::new(3);
    scope.add_table("cp", Arc::new(Table::new("cp", points).unwrap())).unwrap();
    scope.parse_in("f", text, Context::Material).unwrap()
}

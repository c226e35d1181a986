//! Writes a formula as a sum of products a(x, t)·c(u).

use super::expr::Memo;
use super::op::{Function, Op};
use super::{Expr, Var};

/// The most products, and the most conditions on place and temperature that one `if` may join.
const MAX_PRODUCTS: usize = 64;
const MAX_CONDITIONS: usize = 16;

#[derive(Clone)]
pub(super) struct Product {
    /// Does not depend on u.
    pub weight: Expr,
    /// Depends on u alone.
    pub property: Expr,
}

type Sum = Vec<Product>;

/// The products, or else the part of `expr` that mixes u with the other variables.
pub(super) fn separate(expr: &Expr) -> Result<Sum, Expr> {
    expr.fold(&mut Memo::default(), |expr, args: &[Result<Sum, Expr>]| {
        if !expr.depends_on(Var::U) {
            return Ok(vec![Product { weight: expr.clone(), property: Expr::constant(1.0) }]);
        }
        if is_of_u_alone(expr) {
            return Ok(vec![Product { weight: Expr::constant(1.0), property: expr.clone() }]);
        }
        let arg = |i: usize| args[i].clone();
        let sum = match expr.op() {
            Op::Neg => Some(negated(arg(0)?)),
            Op::Add => collected([arg(0)?, arg(1)?].concat()),
            Op::Sub => collected([arg(0)?, negated(arg(1)?)].concat()),
            Op::Mul => multiplied(&arg(0)?, &arg(1)?),
            Op::Div => divided(arg(0)?, &arg(1)?),
            Op::Powi(n) => {
                let base = arg(0)?;
                (1..*n).try_fold(base.clone(), |power, _| multiplied(&power, &base))
            }
            Op::Call(Function::Exp) => exponential(&arg(0)?),
            Op::Select => chosen(&expr.args()[0], &arg(1)?, &arg(2)?, &mut { MAX_CONDITIONS }),
            _ => None,
        };
        sum.ok_or_else(|| expr.clone())
    })
}

impl Expr {
    /// The a and the c of each of its products. An a has the positive constants, so that multiples of a formula share their c.
    pub fn products(&self) -> Option<Vec<[Expr; 2]>> {
        let with_bare_property = |Product { weight, property }| {
            let [property, weight] = bared([property, weight], |factor| factor > 0.0);
            Product { weight, property }
        };
        let sum = collected(separate(self).ok()?.into_iter().map(with_bare_property).collect())?;
        Some(sum.into_iter().map(|Product { weight, property }| [weight, property]).collect())
    }
}

/// The product f g, with those constants that scale f moved to g which `may_move`.
pub(super) fn bared([f, g]: [Expr; 2], may_move: fn(f64) -> bool) -> [Expr; 2] {
    let moves = |factor: &Expr| factor.as_constant().is_some_and(may_move);
    match f.parts() {
        (Op::Neg, [rest]) if may_move(-1.0) => bared([rest.clone(), -g], may_move),
        (Op::Mul, [factor, rest]) if moves(factor) => bared([rest.clone(), factor.clone() * g], may_move),
        (Op::Div, [rest, divisor]) if moves(divisor) => bared([rest.clone(), g / divisor.clone()], may_move),
        _ => [f, g],
    }
}

fn is_of_u_alone(expr: &Expr) -> bool {
    Var::ALL.into_iter().all(|var| var == Var::U || !expr.depends_on(var))
}

fn negated(sum: Sum) -> Sum {
    sum.into_iter().map(|Product { weight, property }| Product { weight: -weight, property }).collect()
}

/// With the products that share a factor made one.
fn collected(products: Sum) -> Option<Sum> {
    let mut sum = Sum::new();
    for Product { weight, property } in products {
        if let Some(same) = sum.iter_mut().find(|earlier| earlier.property == property) {
            same.weight = same.weight.clone() + weight;
        } else if let Some(same) = sum.iter_mut().find(|earlier| earlier.weight == weight) {
            same.property = same.property.clone() + property;
        } else if sum.len() == MAX_PRODUCTS {
            return None;
        } else {
            sum.push(Product { weight, property });
        }
    }
    Some(sum)
}

fn multiplied(a: &Sum, b: &Sum) -> Option<Sum> {
    let times = |a: &Product, b: &Product| Product {
        weight: a.weight.clone() * b.weight.clone(),
        property: a.property.clone() * b.property.clone(),
    };
    collected(a.iter().flat_map(|a| b.iter().map(move |b| times(a, b))).collect())
}

fn divided(sum: Sum, divisor: &Sum) -> Option<Sum> {
    let [divisor] = &divisor[..] else { return None };
    let over = |Product { weight, property }| Product {
        weight: weight / divisor.weight.clone(),
        property: property / divisor.property.clone(),
    };
    Some(sum.into_iter().map(over).collect())
}

/// exp(a + c) = exp(a)·exp(c)
fn exponential(exponent: &Sum) -> Option<Sum> {
    let (mut a, mut c) = (Expr::constant(0.0), Expr::constant(0.0));
    for Product { weight, property } in exponent {
        let part = if property.depends_on(Var::U) { weight.as_constant().map(|_| &mut c)? } else { &mut a };
        *part = part.clone() + weight.clone() * property.clone();
    }
    Some(vec![Product { weight: a.call(Function::Exp), property: c.call(Function::Exp) }])
}

/// `yes` where `condition` holds, else `no`. The condition goes into the factor whose variables it has.
fn chosen(condition: &Expr, yes: &Sum, no: &Sum, allowance: &mut usize) -> Option<Sum> {
    let is_of_place = !condition.depends_on(Var::U);
    if !is_of_place && !is_of_u_alone(condition) {
        // `and` and `or` are choices between conditions.
        let (Op::Select, [first, then, otherwise]) = condition.parts() else { return None };
        *allowance = allowance.checked_sub(1)?;
        let (then, otherwise) = (chosen(then, yes, no, allowance)?, chosen(otherwise, yes, no, allowance)?);
        return chosen(first, &then, &otherwise, allowance);
    }
    let masked = |product: &Product, taken: bool| {
        let mut product = product.clone();
        let factor = if is_of_place { &mut product.weight } else { &mut product.property };
        let (value, zero) = (factor.clone(), Expr::constant(0.0));
        *factor =
            if taken { condition.clone().select(value, zero) } else { condition.clone().select(zero, value) };
        Some(product).filter(|product| !product.weight.is(0.0))
    };
    collected(
        yes.iter().map(|p| masked(p, true)).chain(no.iter().map(|p| masked(p, false))).flatten().collect(),
    )
}

#[cfg(test)]
mod tests {
    use super::super::tests::material;
    use super::*;

    #[test]
    fn one_product_has_its_factors() {
        for (text, expected) in [
            ("2.5*(10 + u)", Some(["2.5", "10 + u"])),
            ("(1 + x)*(3*(10 + u))/4", Some(["0.75*(1 + x)", "10 + u"])),
            ("if(x > 0, (10 + u)/10, 10 + u)", Some(["if(x > 0, 0.1, 1)", "10 + u"])),
            ("x*u + y*u", Some(["x + y", "u"])),
            ("-2*(u - 900)", Some(["1", "1800 - 2*u"])),
            ("1 + x", Some(["1 + x", "1"])),
            ("1 + x*u", None),
            ("if(x > 0, 1 + u, 2 + u)", None),
            ("sqrt(x + u)", None),
        ] {
            let values = |factor: Expr| {
                [(-0.3, 7.0), (0.6, 500.0)]
                    .map(|(x, u)| factor.substitute(Var::U, &Expr::constant(u)).at([x, 0.2, 0.0], 0.0) as f32)
            };
            let found = material(text)
                .products()
                .and_then(|sum| sum.try_into().ok())
                .map(|[factors]: [_; 1]| factors.map(values));
            assert_eq!(found, expected.map(|texts| texts.map(material).map(values)), "{text}");
        }
    }
}

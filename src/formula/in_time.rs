//! Writes a load as a sum of products f(t) g, so that each g that does not depend on t is integrated only once. Unlike
//! [`separation`](super::separation) it takes any formula, and expands no power or exponential, whose terms might cancel.

use super::expr::Memo;
use super::op::Op;
use super::separation::bared;
use super::{Expr, Var};

/// Each is integrated by itself.
const MOST_TERMS: usize = 16;

/// Each f with its g.
type Terms = Vec<[Expr; 2]>;

impl Expr {
    /// No two have the same f.
    pub fn terms_in_time(&self) -> Terms {
        let [zero, one] = [0.0, 1.0].map(Expr::constant);
        self.fold(&mut Memo::default(), |expr, args: &[Terms]| {
            let each = |terms: &Terms, rest: &dyn Fn(Expr) -> Expr| -> Terms {
                terms.iter().map(|[f, g]| [f.clone(), rest(g.clone())]).collect()
            };
            let scaled = |terms: &Terms, by: &[Expr; 2], op: fn(Expr, Expr) -> Expr| -> Terms {
                terms.iter().map(|own| [0, 1].map(|i| op(own[i].clone(), by[i].clone()))).collect()
            };
            let terms = match (expr.parts(), args) {
                _ if !expr.depends_on(Var::T) => None,
                _ if expr.is_uniform() => Some(vec![[expr.clone(), one.clone()]]),
                ((Op::Neg, _), [a]) => Some(each(a, &|g| -g)),
                ((Op::Add, _), [a, b]) => Some([&a[..], b].concat()),
                ((Op::Sub, _), [a, b]) => Some([a.clone(), each(b, &|g| -g)].concat()),
                ((Op::Mul, _), [a, b] | [b, a]) if b.len() == 1 => Some(scaled(a, &b[0], |a, b| a * b)),
                ((Op::Div, _), [a, b]) if b.len() == 1 => Some(scaled(a, &b[0], |a, b| a / b)),
                ((Op::Select, [condition, ..]), [_, yes, no]) if !condition.depends_on(Var::T) => {
                    let yes = each(yes, &|g| condition.clone().select(g, zero.clone()));
                    Some([yes, each(no, &|g| condition.clone().select(zero.clone(), g))].concat())
                }
                _ => None,
            };
            let terms = terms.map(collected).filter(|terms| (1..=MOST_TERMS).contains(&terms.len()));
            terms.unwrap_or_else(|| vec![[one.clone(), expr.clone()]])
        })
    }

    /// An f(t), and for each of some `components` a g without t, such that it is f g.
    pub fn common_factor_in_time<'a>(
        components: impl Iterator<Item = &'a Expr>,
    ) -> Option<(Expr, Vec<Expr>)> {
        let (mut common, mut shapes) = (None, Vec::new());
        for component in components {
            let [[f, g]] =
                <[_; 1]>::try_from(component.terms_in_time()).ok()?.map(|term| bared(term, |_| true));
            (!g.depends_on(Var::T) && (g.is(0.0) || *common.get_or_insert(f.clone()) == f)).then_some(())?;
            shapes.push(g);
        }
        Some((common.unwrap_or(Expr::constant(1.0)), shapes))
    }
}

fn collected(terms: Terms) -> Terms {
    let mut sum = Terms::new();
    for [f, g] in terms.into_iter().filter(|[_, g]| !g.is(0.0)) {
        match sum.iter_mut().find(|[known, _]| *known == f) {
            Some([_, rest]) => *rest = rest.clone() + g,
            None => sum.push([f, g]),
        }
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::super::tests::material;
    use super::*;

    #[test]
    fn components_share_a_factor_in_time_whatever_their_constants() {
        for (texts, is_shared) in [
            (["-0.6*(1 - t/20)*y", "x*(1 - t/20)/3"], true),
            (["0", "-exp(-t)"], true),
            (["y", "2"], true),
            (["t*y", "x"], false),
            (["x - t", "0"], false),
            (["sin(x*t)", "0"], false),
        ] {
            let components = texts.map(material);
            let found = Expr::common_factor_in_time(components.iter());
            assert_eq!(found.is_some(), is_shared, "{texts:?}");
            for (f, g, whole) in found
                .iter()
                .flat_map(|(f, all)| all.iter().zip(&components).map(move |(g, whole)| (f, g, whole)))
            {
                let place = [0.2, 0.3, 0.0];
                assert!(
                    (f.at([f64::NAN; 3], 0.7) * g.at(place, f64::NAN) - whole.at(place, 0.7)).abs() < 1e-15,
                    "{texts:?}"
                );
            }
        }
    }

    #[test]
    fn the_terms_add_up_and_leave_t_only_in_what_moves() {
        for (text, count, moving) in [
            ("x*y", 1, 0),
            ("sin(t)*x/(2 + t)/(1 + y)", 1, 0),
            ("if(x < 0.5 and y > 0, 3*sin(t), 0)", 1, 0),
            ("if(x < 0.5, t*y, if(y > 0.5, cos(t), 2)) - t*x", 3, 0),
            ("-(t + x)*y", 2, 0),
            ("t*exp(-(x - t)^2) + y", 2, 1),
            ("if(x < t, 1, 0)", 1, 1),
            ("(t + x)*(t + y)", 1, 1),
            ("x/(t + y)", 1, 1),
        ] {
            let (whole, terms) = (material(text), material(text).terms_in_time());
            assert_eq!(
                [terms.len(), terms.iter().filter(|[_, g]| g.depends_on(Var::T)).count()],
                [count, moving],
                "{text}"
            );
            for (place, t) in [([0.2, 0.3, 0.0], 0.7), ([0.7, 0.9, 0.0], 0.1), ([0.8, 0.1, 0.0], 2.0)] {
                let sum: f64 = terms.iter().map(|[f, g]| f.at([f64::NAN; 3], t) * g.at(place, t)).sum();
                assert!((sum - whole.at(place, t)).abs() < 1e-14, "{text}");
            }
        }
    }
}

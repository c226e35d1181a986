//! A formula that is a piecewise polynomial in the temperature, as most integrals of properties are. Neighbouring nodes
//! mostly lie in one piece, which a kernel can hold in its registers.

use std::sync::Arc;

use super::expr::Memo;
use super::op::Op;
use super::piecewise::{Piecewise, Polynomial};
use super::{Expr, Var, polynomial};

pub struct Curve(pub(super) Arc<Piecewise>);

/// A piece of degree 2 at most, such as the integral of a table has.
#[derive(Clone, Copy)]
pub struct Parabola {
    polynomial: Polynomial,
    ends: [f64; 2],
}

impl Curve {
    pub fn of(expr: &Expr) -> Option<Self> {
        Some(Self(match expr.parts() {
            (Op::Piecewise(pieces, 0), [u]) if matches!(u.op(), Op::Variable(Var::U)) => pieces.clone(),
            _ => Piecewise::of_polynomial(&polynomial::coefficients(expr, &mut Memo::default())?)?.into(),
        }))
    }

    /// The formula whose values and slopes have the bits that its parabolas give.
    pub fn expr(&self) -> Expr {
        Expr::apply(Op::Piecewise(self.0.clone(), 0), [Expr::variable(Var::U)])
    }

    /// The piece that holds `u`, unless its degree is higher.
    #[inline(always)]
    pub fn parabola(&self, u: f64) -> Option<Parabola> {
        let piece = self.0.piece(u);
        let polynomial = *self.0.polynomial(piece);
        (polynomial.degree <= 2).then(|| Parabola { polynomial, ends: self.0.ends(piece) })
    }
}

impl Parabola {
    /// The values and the slopes at some temperatures.
    #[inline(always)]
    pub fn at<const N: usize>(&self, u: &[f64; N]) -> [[f64; N]; 2] {
        self.polynomial.at_each(2, u)
    }

    /// Whether it is the curve between two temperatures, and is finite and rises there.
    #[inline(always)]
    pub fn rises_over(&self, range @ [least, most]: [f64; 2]) -> bool {
        let [values, slopes] = self.at(&range);
        (self.ends[0] <= least && most < self.ends[1])
            && (slopes[0] > 0.0 && slopes[1] > 0.0)
            && (values[0] + values[1] + slopes[0] + slopes[1]).is_finite()
    }
}

#[cfg(test)]
mod tests {
    use super::super::tests::with_table;
    use super::super::{Inputs, Tape};
    use super::*;

    #[test]
    fn a_parabola_has_the_bits_of_its_curve_where_it_says_so() {
        let mut random = fastrand::Rng::with_seed(1);
        let points: Vec<_> = (0..9).map(|i| [f64::from(i), 1.0 + random.f64()]).collect();
        for (property, is_parabolic) in [("cp(u)", true), ("4", true), ("5 - u", true), ("1 + u^2", false)] {
            let integral = with_table(&points, property).integral_in_u().unwrap();
            let (curve, mut found) = (Curve::of(&integral).unwrap(), 0);
            let tape = Tape::compile(&[curve.expr(), curve.expr().derivative(Var::U), integral]);
            for _ in 0..500 {
                let least = f64::from(random.i32(-2..22)) / 2.0;
                let (u, mut expected) = ([least, least + f64::from(random.i32(0..4)) / 3.0], [0.0; 6]);
                tape.eval_with(0.0, &Inputs { u: &u, ..Inputs::at([&u; 3]) }, &mut expected);
                assert!(
                    (expected[1] - expected[5]).abs() <= 1e-13 * expected[5].abs(),
                    "{property} at {u:?}"
                );
                if let Some(parabola) = curve.parabola(least).filter(|parabola| parabola.rises_over(u)) {
                    assert_eq!(parabola.at(&u).as_flattened(), &expected[..4], "{property} at {u:?}");
                    assert!(expected[3] > 0.0 && !parabola.rises_over([least, f64::NAN]));
                    found += 1;
                }
            }
            assert_eq!(found > 100, is_parabolic, "{property}");
        }
        assert!(
            ["x*u", "sin(u)", "t + u"].iter().all(|text| Curve::of(&with_table(&points, text)).is_none())
        );
    }
}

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

    /// Its derivative of some `order`.
    pub fn at(&self, order: usize, u: f64) -> f64 {
        self.0.at(order, u)
    }

    /// The range of the joints beside which it is over `factor` times as steep as beside some other, unless there are none. Joints
    /// beyond any real temperature are left out.
    pub fn steep_range(&self, factor: f64) -> Option<[f64; 2]> {
        let joints = self.0.inner_joints().iter().enumerate().filter(|(_, u)| u.abs() < 1e4);
        let slopes =
            joints.flat_map(|(i, &u)| [i, i + 1].map(|piece| (u, self.0.polynomial(piece).at(1, u))));
        let least =
            slopes.clone().map(|(_, slope)| slope).filter(|&slope| slope > 0.0).fold(f64::INFINITY, f64::min);
        let mut steep = slopes.filter(|(_, slope)| *slope > factor * least).map(|(u, _)| u);
        steep.next().map(|first| [first, steep.next_back().unwrap_or(first)])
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
    fn only_a_peak_is_steep() {
        let points = [[20.0, 440.0], [600.0, 760.0], [735.0, 5000.0], [740.0, 3000.0], [900.0, 650.0]];
        for (property, range) in [
            ("cp(u)", Some([735.0, 740.0])),
            ("min(cp(u), 2000)", None),
            ("if(u > 99 and u < 101, 2e5, 650)", Some([99.0, 101.0])),
            ("500 + u/5", None),
        ] {
            let curve = Curve::of(&with_table(&points, property).integral_in_u().unwrap()).unwrap();
            assert_eq!(curve.steep_range(5.0).map(|ends| ends.map(f64::round)), range, "{property}");
        }
    }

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

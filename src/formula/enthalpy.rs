//! The integral of a heat capacity over the temperature.

use std::sync::Arc;

use super::antiderivative::antiderivative;
use super::expr::Memo;
use super::op::{Function, Op};
use super::separation::{Product, separate};
use super::{Curve, Expr, Var, polynomial};

impl Expr {
    /// The H with H = 0 at u = 0 and ∂H/∂u = `self`, to about 1e-10 unless it has a closed form. The
    /// derivative of H is exact for H, so use that in place of `self` beside it. H is level where `self` is
    /// undefined, and has another constant beyond a pole. The error is a cause and a remedy, without a key.
    pub fn integral_in_u(&self) -> Result<Expr, String> {
        let products = separate(self).map_err(|part| {
            format!(
                "the heat capacity cannot be integrated over the temperature, because `{part:?}` mixes u with \
                 place or time; write it as a few products such as (1 + x)*cp(u), or give each region a \
                 material of its own"
            )
        })?;
        products.into_iter().try_fold(Expr::constant(0.0), |sum, Product { weight, property }| {
            if let Some(integral) = closed_form(&property) {
                return Ok(sum + weight * integral);
            }
            let integral = antiderivative(&property).ok_or_else(|| {
                format!(
                    "the heat capacity cannot be integrated over the temperature, because `{property:?}` \
                     switches too often; confine u with min and max, or use a table"
                )
            })?;
            Ok(sum + weight * Expr::apply(Op::Piecewise(Arc::new(integral), 0), [Expr::variable(Var::U)]))
        })
    }

    /// This enthalpy with a `latent` heat, which it takes up evenly over a `range` of u. It stays as it is at u = 0.
    pub fn with_latent_heat(&self, latent: Expr, range @ [from, to]: [f64; 2]) -> Expr {
        let u = Expr::variable(Var::U);
        // One look-up is several times quicker than the formula below.
        if let (Some(Curve(pieces)), Some(height)) = (Curve::of(self), latent.as_constant()) {
            return Expr::apply(Op::Piecewise(pieces.with_ramp(range, height).into(), 0), [u]);
        }
        let molten = |u: Expr| {
            ((u - Expr::constant(from)) * Expr::constant((to - from).recip()))
                .max(Expr::constant(0.0))
                .min(Expr::constant(1.0))
        };
        self.clone() + latent * (molten(u) - molten(Expr::constant(0.0)))
    }
}

/// The integral from 0 of a polynomial in u plus multiples of sin(αu + β) and cos(αu + β).
fn closed_form(property: &Expr) -> Option<Expr> {
    let mut polynomials = Memo::default();
    property.fold(&mut Memo::default(), |expr, integrals: &[Option<Expr>]| {
        let integral = |i: usize| integrals[i].clone();
        if let Some(coefficients) = polynomial::coefficients(expr, &mut polynomials) {
            return Some(polynomial::integral(&coefficients));
        }
        match expr.parts() {
            (Op::Neg, _) => Some(-integral(0)?),
            (Op::Add, _) => Some(integral(0)? + integral(1)?),
            (Op::Sub, _) => Some(integral(0)? - integral(1)?),
            (Op::Mul, [factor, _]) if factor.is_uniform() => Some(factor.clone() * integral(1)?),
            (Op::Div, [_, divisor]) if divisor.is_uniform() => Some(integral(0)? / divisor.clone()),
            (Op::Call(wave @ (Function::Sin | Function::Cos)), [phase]) => {
                let [_, rate] = polynomial::coefficients(phase, &mut polynomials)?[..] else { return None };
                let (other, rate) =
                    if *wave == Function::Sin { (Function::Cos, -rate) } else { (Function::Sin, rate) };
                let primitive = phase.clone().call(other);
                let start = primitive.substitute(Var::U, &Expr::constant(0.0));
                // A slow wave would be lost in the difference.
                (rate.abs() > 1e-4).then(|| (primitive - start) / Expr::constant(rate))
            }
            _ => None,
        }
    })
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use fastrand::Rng;

    use super::super::tests::{material, random_expr, with_table};
    use super::super::{Inputs, Tape};
    use super::*;

    fn values(expr: &Expr, x: f64, u: &[f64]) -> Vec<f64> {
        let (x, mut out) = (vec![x; u.len()], vec![0.0; u.len()]);
        let inputs = Inputs { u, ..Inputs::at([&x; 3]) };
        Tape::compile(std::slice::from_ref(expr)).eval_with(0.5, &inputs, &mut out);
        out
    }

    /// Temperatures throughout a range, and at every distance from its ends and its middle.
    fn temperatures([low, high]: [f64; 2]) -> Vec<f64> {
        let mut rng = Rng::with_seed(1);
        let mut near = |at: f64, reach: f64| at + reach * 1e-6f64.powf(rng.f64());
        let (middle, half) = (0.5 * (low + high), 0.5 * (high - low));
        (0..200)
            .flat_map(|_| [near(low, half), near(middle, -half), near(middle, half), near(high, -half)])
            .collect()
    }

    /// Checks H(0), H′ against C, and the differences of H against those of `exact`.
    fn check(capacity: &Expr, exact: &Expr, range: [f64; 2]) -> Expr {
        let (enthalpy, u) = (capacity.integral_in_u().unwrap(), temperatures(range));
        for x in [-0.3, 0.7] {
            assert_eq!(values(&enthalpy, x, &[0.0]), [0.0], "{capacity:?}");
            let [h, slope, c, exact] =
                [&enthalpy, &enthalpy.derivative(Var::U), capacity, exact].map(|f| values(f, x, &u));
            for i in 0..u.len() {
                assert!(
                    (slope[i] - c[i]).abs() <= 2e-10 * c[i].abs() + 1e-30,
                    "{capacity:?} at {}: {}, {}",
                    u[i],
                    slope[i],
                    c[i]
                );
                let error = (h[i] - h[1]) - (exact[i] - exact[1]);
                assert!(
                    error.abs() <= 1e-10 * (exact[i].abs() + exact[1].abs()),
                    "{capacity:?} at {}: {error}",
                    u[i]
                );
            }
        }
        let everywhere = values(&enthalpy, 0.7, &temperatures([-1e6, 1e6]));
        assert!(everywhere.iter().all(|h| h.is_finite()), "{capacity:?}");
        enthalpy
    }

    fn pieces(enthalpy: &Expr) -> usize {
        let count = |expr: &Expr| if let Op::Piecewise(pieces, _) = expr.op() { pieces.len() } else { 0 };
        enthalpy.subexpressions().iter().map(count).sum()
    }

    #[test]
    fn a_latent_heat_in_one_look_up_is_that_of_the_formula() {
        for capacity in ["4e6", "3e6 + 900*u", "2e6*(2 + tanh(u/700))", "if(u < 1450, 4e6, 5e6 + u)"] {
            for range @ [from, to] in
                [[1410.0, 1620.0], [660.0, 660.004], [-3.0, 2.0], [0.0, 1e-3], [-40.0, -9.0]]
            {
                let sensible = material(capacity).integral_in_u().unwrap();
                let [joined, written] =
                    ["1e9", "1e9 + x"].map(|latent| sensible.with_latent_heat(material(latent), range));
                assert!(
                    matches!(joined.op(), Op::Piecewise(..)) && !matches!(written.op(), Op::Piecewise(..))
                );
                let u = [temperatures([-500.0, 3000.0]), temperatures(range), vec![from]].concat();
                for (functions, size) in [
                    ([&joined, &written].map(Expr::clone), 1e9),
                    ([&joined, &written].map(|h| h.derivative(Var::U)), 0.0),
                ] {
                    let [found, expected] = functions.map(|function| values(&function, 0.0, &u));
                    for i in 0..u.len() {
                        let error = (found[i] - expected[i]).abs() / (expected[i].abs() + size);
                        assert!(error < 1e-12, "{capacity} from {from} to {to}, at {}: {error}", u[i]);
                    }
                }
                assert_eq!(values(&joined, 0.0, &[0.0]), [0.0]);
            }
        }
    }

    #[test]
    fn polynomials_and_waves_are_integrated_symbolically() {
        assert_eq!(
            material("4e6*(1 + x)").integral_in_u().unwrap().derivative(Var::U),
            material("4e6*(1 + x)")
        );
        for (capacity, exact) in [
            (
                "7850*(425 + 0.773*u - 1.69e-3*u^2 + 2.22e-6*u^3)",
                "7850*(425*u + 0.3865*u^2 - 1.69e-3*u^3/3 + 5.55e-7*u^4)",
            ),
            ("(2 + x^2*u/1e3)^2/(1 + t)", "(4*u + x^2*u^2/500 + x^4*u^3/3e6)/(1 + t)"),
            ("3 + sin(u) - cos(1 - u/7)/3", "3*u - cos(u) + 7*sin(1 - u/7)/3"),
            ("if(x < 0, 1 + u, 3)", "if(x < 0, u + u^2/2, 3*u)"),
        ] {
            assert_eq!(pieces(&check(&material(capacity), &material(exact), [0.0, 1200.0])), 0);
        }
    }

    #[test]
    fn other_capacities_are_integrated_to_ten_digits() {
        let wide = [-1e6, 1e6];
        for (capacity, exact, range) in [
            ("2 + tanh(u/50)", "2*u + 50*log(cosh(u/50))", [-3e4, 3e4]),
            ("1/(1 + u^2)", "atan(u)", wide),
            ("1 + abs(u - 20)", "u + (u - 20)*abs(u - 20)/2", wide),
            ("if(99.99 < u < 100, 1e6, 1)", "u + (1e6 - 1)*(min(max(u, 99.99), 100) - 99.99)", [0.0, 200.0]),
            (
                "max(2, min(u/100, 5))",
                "2*u + (min(max(u, 200), 500) - 200)^2/200 + 3*max(u - 500, 0)",
                [0.0, 1e3],
            ),
            ("if(u^2 - 600*u + 89999 < 0, 9, 1)", "u + 8*min(max(u, 299), 301)", [0.0, 600.0]),
            (
                "if(u < 735, 666 + 13002/(738 - u), 650)",
                "if(u < 735, 666*u - 13002*log(738 - u), 650*u + 16*735 - 13002*log(3))",
                [0.0, 1470.0],
            ),
            ("exp(u/100 - x)", "100*exp(u/100 - x)", [-1e3, 1e4]),
            (
                "(2 + x)*sqrt(1 + u^2)/(3 + t)",
                "(2 + x)*(u*sqrt(1 + u^2) + log(u + sqrt(1 + u^2)))/(6 + 2*t)",
                [0.0, 1e6],
            ),
            ("if(x < 0 and u > 5, 2, 1)", "u + if(x < 0, max(u - 5, 0), 0)", [0.0, 10.0]),
            ("if(u < 5, x + 1, exp(u/1e5))", "(x + 1)*min(u, 5) + 1e5*exp(max(u, 5)/1e5)", wide),
            ("1 + floor(min(max(u, 0), 2.5))", "u + max(u - 1, 0) + max(u - 2, 0)", [-5.0, 5.0]),
        ] {
            let enthalpy = check(&material(capacity), &material(exact), range);
            assert!(pieces(&enthalpy) < 2000, "{capacity}: {}", pieces(&enthalpy));
        }
    }

    #[test]
    fn no_narrow_peak_is_missed() {
        let gaussian = 0.01 * PI.sqrt();
        for (peak, area) in [
            ("exp(-((u - 1450)/0.01)^2)", gaussian),
            ("exp(-(u - 1450)*(u - 1450)/1e-4)", gaussian),
            ("2^(-((u - 1450)/0.01)^2)", gaussian / 2f64.ln().sqrt()),
            ("1 - tanh((u - 1450)/0.01)^2", 0.02),
            ("1/cosh((u - 1450)/0.01)^2", 0.02),
            ("1/(1 + ((u - 1450)/0.01)^4)", 0.01 * PI / 2f64.sqrt()),
            ("erf((u - 1450)/0.001) - erf((u - 1450.01)/0.001)", 0.02),
            ("1/(1 + exp((1450 - u)/0.001)) - 1/(1 + exp((1450.01 - u)/0.001))", 0.01),
            ("max(0, 1 - abs(u - 1450)/0.01)", 0.01),
        ] {
            for base in [0.0, 500.0] {
                let enthalpy = material(&format!("{base} + 1e7*({peak})")).integral_in_u().unwrap();
                let found = values(&enthalpy, 0.0, &[3000.0])[0];
                assert!(
                    (found / (3000.0 * base + 1e7 * area) - 1.0).abs() < 1e-10,
                    "{peak} on {base}: {found}"
                );
                assert!(pieces(&enthalpy) < 2000, "{peak}: {}", pieces(&enthalpy));
            }
        }
        let exact = material("500*u + 5e4*sqrt(pi)*erf((u - 1450)/0.01)");
        check(&material("500 + 1e7*exp(-((u - 1450)/0.01)^2)"), &exact, [1449.0, 1451.0]);
    }

    #[test]
    fn a_table_has_a_joint_at_each_knot() {
        let points = [[20.0, 440.0], [734.99, 600.0], [735.0, 5e6], [735.01, 700.0], [900.0, 650.0]];
        let area: f64 = points.windows(2).map(|p| (p[1][0] - p[0][0]) * (p[0][1] + p[1][1]) / 2.0).sum();
        for (text, ends) in [
            ("cp(u)", [20.0, 900.0]),
            ("cp(u + 273.15)", [-253.15, 626.85]),
            ("2*u*cp(u^2)", [20f64.sqrt(), 30.0]),
        ] {
            let enthalpy = with_table(&points, text).integral_in_u().unwrap();
            let h = values(&enthalpy, 0.0, &ends);
            assert!(((h[1] - h[0]) / area - 1.0).abs() < 1e-10 && pieces(&enthalpy) < 100, "{text}: {h:?}");
        }
    }

    #[test]
    fn poles_and_gaps_spoil_no_differences_elsewhere() {
        for (capacity, exact, range) in [
            ("1/u^2", "-1/u", [0.01, 1e6]),
            ("1/u^2", "-1/u", [-1e6, -0.01]),
            ("30 + 1e-3*u + 2e5/u^3", "30*u + 5e-4*u^2 - 1e5/u^2", [1.0, 3000.0]),
            ("1/u", "log(u)", [2.0, 1e6]),
            ("1 + 1/(u - 100)^2", "u - 1/(u - 100)", [101.0, 1e4]),
            ("1 + 1/(u - 100)^2", "u - 1/(u - 100)", [-1e4, 99.0]),
            ("log(u)", "u*log(u) - u", [1.5, 1e6]),
            ("1 + sqrt(u - 300)", "u + (u - 300)^1.5/1.5", [300.0, 1e6]),
            ("exp(300/u)/u^2", "-exp(300/u)/300", [50.0, 1e4]),
            ("exp(300/u)/(u*(exp(300/u) - 1))^2", "1/(300*(exp(300/u) - 1))", [20.0, 1e4]),
        ] {
            check(&material(capacity), &material(exact), range);
        }
        // A singularity that can be integrated keeps the constant.
        let at = |capacity: &str, u: f64| values(&material(capacity).integral_in_u().unwrap(), 0.0, &[u])[0];
        assert!((at("1/sqrt(u)", 4.0) - 4.0).abs() < 1e-10 && (at("log(u)", 1.0) + 1.0).abs() < 1e-10);
        assert_eq!(at("log(u)", -7.0), 0.0);
    }

    #[test]
    fn an_oscillation_is_right_as_far_as_it_is_defined() {
        let h = values(&material("2 + sin(u)^2").integral_in_u().unwrap(), 0.0, &[-2000.0, 1e9]);
        assert!((h[0] - (-5000.0 + 4000f64.sin() / 4.0)).abs() < 1e-7 && h[1].is_nan(), "{h:?}");
    }

    #[test]
    fn the_integral_is_continuous_and_within_its_bounds() {
        let enthalpy = material("500 + 1e7*exp(-((u - 1450)/0.01)^2) + abs(u)").integral_in_u().unwrap();
        for expr in [enthalpy.derivative(Var::U), enthalpy.clone()] {
            for u in temperatures([0.0, 2900.0]) {
                let [low, high] = expr.bounds(|_| [u - 0.01, u + 1.0]);
                assert!(values(&expr, 0.0, &[u - 0.01, u, u + 1.0]).iter().all(|h| (low..=high).contains(h)));
            }
        }
        for joint in [-1024.0, 1.0, 1024.0, 1450.0, 2048.0f64] {
            let h = values(&enthalpy, 0.0, &[joint.next_down(), joint]);
            let slope = values(&enthalpy.derivative(Var::U), 0.0, &[joint])[0];
            let jump = h[1] - h[0] - slope * (joint - joint.next_down());
            assert!(jump.abs() <= 4.0 * f64::EPSILON * h[1].abs(), "{joint}: {h:?}");
        }
    }

    #[test]
    fn the_slope_is_the_capacity_for_any_formula() {
        let (mut rng, mut compared) = (Rng::with_seed(2), 0);
        let confined = material("min(max(u, -20), 20)");
        for _ in 0..300 {
            let (text, expr) = random_expr(&mut rng, 3);
            let shifts = [(Var::X, 0.0), (Var::Y, 0.7), (Var::Z, -3.1), (Var::T, 11.3)];
            let shifted =
                |expr: Expr, (var, by)| expr.substitute(var, &(confined.clone() + Expr::constant(by)));
            let capacity = shifts.into_iter().fold(expr, shifted);
            let enthalpy = capacity.integral_in_u().unwrap_or_else(|cause| panic!("{text}: {cause}"));
            let u: Vec<f64> = (0..40).map(|_| 50.0 * rng.f64() - 25.0).collect();
            let [h, slope, c] =
                [&enthalpy, &enthalpy.derivative(Var::U), &capacity].map(|f| values(f, 0.0, &u));
            for i in (0..u.len()).filter(|&i| c[i].abs() < 1e20 && !h[i].is_nan()) {
                assert!((slope[i] - c[i]).abs() <= 1e-9 * (1.0 + c[i].abs()), "{text} at {}", u[i]);
                compared += 1;
            }
        }
        assert!(compared > 8000, "{compared}");
    }

    #[test]
    fn what_cannot_be_integrated_is_refused_with_a_remedy() {
        for (capacity, part) in [
            ("2 + sin(u*x)", "`sin(u*x)` mixes u with place or time; write it as"),
            ("if(u < t, 1, 2)", "mixes u"),
            ("1/(u + x)", "mixes u"),
            ("1 + mod(u, 3)", "switches too often; confine u"),
        ] {
            let message = material(capacity).integral_in_u().unwrap_err();
            assert!(message.contains(part), "{message}");
        }
    }
}

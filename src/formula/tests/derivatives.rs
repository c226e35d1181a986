//! Derivatives, against difference quotients and each other.

use super::*;
use crate::formula::op::Function;

#[test]
fn derivatives_match_difference_quotients() {
    let mut rng = Rng::with_seed(3);
    let mut compared = 0;
    for _ in 0..8000 {
        let (text, expr) = random_expr(&mut rng, 3);
        let vars = [(); 2].map(|()| rng.choice([Var::X, Var::Y, Var::Z, Var::T]).unwrap());
        let point = [(); 4].map(|()| rng.f64() * 3.0 - 1.0);
        for (f, var) in [(expr.clone(), vars[0]), (expr.derivative(vars[0]), vars[1])] {
            let at = |f: &Expr, shift: f64| {
                let mut point = point;
                point[var as usize] += shift;
                f.at([point[0], point[1], point[2]], point[3])
            };
            let [coarse, fine] = [1e-4, 1e-5].map(|step| (at(&f, step) - at(&f, -step)) / (2.0 * step));
            let (exact, scale) = (at(&f.derivative(var), 0.0), 1.0 + fine.abs() + at(&f, 0.0).abs());
            // Compare where the quotients have converged.
            if (coarse - fine).abs() < 1e-6 * scale && exact.is_finite() && scale < 1e6 {
                assert!(
                    (exact - fine).abs() < 1e-6 * scale,
                    "{text} by {vars:?} at {point:?}: {exact}, {fine}"
                );
                compared += usize::from(exact != 0.0);
            }
        }
    }
    assert!(compared > 1500, "{compared}");
}

#[test]
fn the_laplacian_is_the_sum_of_the_second_derivatives() {
    let (mut rng, axes, mut compared) = (Rng::with_seed(9), [Var::X, Var::Y, Var::Z], 0);
    for _ in 0..3000 {
        let (text, expr) = random_expr(&mut rng, 3);
        let expr = expr.clone() * expr.call(Function::Exp) * random_expr(&mut rng, 2).1;
        let point = [(); 3].map(|()| rng.f64() * 3.0 - 1.0);
        let parts = axes.map(|axis| expr.derivative(axis).derivative(axis).at(point, 0.3));
        let (whole, scale) =
            (expr.laplacian(&axes).at(point, 0.3), parts.iter().map(|part| part.abs()).sum::<f64>());
        if scale < 1e6 && expr.at(point, 0.3).is_finite() {
            assert!(
                (whole - parts.iter().sum::<f64>()).abs() <= 1e-9 * (1.0 + scale),
                "{text} at {point:?}: {whole}, {parts:?}"
            );
            compared += usize::from(scale > 0.0);
        }
    }
    assert!(compared > 500, "{compared}");
}

#[test]
fn an_untaken_branch_does_not_spoil_derivatives() {
    for text in ["if(x > 0, sqrt(x), 0)", "sqrt(max(x, 0))", "max(x, 0)^1.5 * y", "if(t > 1, log(x), 2)"] {
        assert_eq!(source(&parse(text), 3).at([-1.0; 3], 0.0), 0.0, "{text}");
    }
}

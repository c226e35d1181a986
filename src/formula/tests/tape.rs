//! Evaluating many points at once, and the limits that fill a removable singularity.

use std::f64::consts::PI;

use super::*;
use crate::formula::{Inputs, Tape};

#[test]
fn a_tape_gives_the_bits_of_the_plain_evaluator() {
    let mut rng = Rng::with_seed(4);
    // These have instructions of their own.
    let fused =
        ["exp(-t*(x*y + sin(z)))", "exp(3*(sin(x) + cos(y)))", "x*y + z*sin(x)", "(x - t)^2 + (y + 1)^2"];
    for round in 0..400 + fused.len() {
        let (text, expr) = match round.checked_sub(400) {
            None => random_expr(&mut rng, 4),
            Some(k) => (fused[k].into(), parse(fused[k])),
        };
        let outputs = [expr.clone(), source(&expr, 2), random_expr(&mut rng, 2).1, expr];
        let (tape, n) = (Tape::compile(&outputs), rng.usize(..80));
        let wild = rng.bool();
        let mut value = |_| match rng.u8(..60) {
            0 if wild => rng.choice([0.0, 1.0, 1e12, -1e300, 1e-310]).unwrap(),
            _ => rng.f64() * 4.0 - 1.0,
        };
        let [x, y, z] = [(); 3].map(|()| (0..n).map(&mut value).collect::<Vec<f64>>());
        for t in [0.25, 0.7, 0.25] {
            let mut out = vec![0.0; 4 * n];
            tape.eval(t, [&x, &y, &z], &mut out);
            for i in 0..n {
                for (j, plain) in tape.graph.at([x[i], y[i], z[i], t]).into_iter().enumerate() {
                    let fast = out[j * n + i];
                    let same = fast.to_bits() == plain.to_bits() || (fast.is_nan() && plain.is_nan());
                    assert!(same, "output {j} of {text} at {:?}: {fast:e}, {plain:e}", [x[i], y[i], z[i], t]);
                }
            }
        }
    }
}

fn mended(expr: Expr, point: [f64; 3], t: f64, h: f64) -> f64 {
    let (tape, mut out) = (Tape::compile(&[Expr::constant(1.0), expr]), [0.0; 4]);
    let points = point.map(|x| [0.7, x]);
    let points = [&points[0][..], &points[1], &points[2]];
    tape.eval(t, points, &mut out);
    assert!(!out[3].is_finite());
    tape.fill_limits(t, &Inputs::at(points), &mut out, h);
    out[3]
}

#[test]
fn removable_singularities_get_their_limits() {
    let scope = scope_with(3, &[("r", "sqrt(x^2 + y^2 + z^2)"), ("s", "sqrt((x - t)^2 + y^2 + z^2)")]);
    let parse = |text| scope.parse("f", text).unwrap();
    let star = parse("((x^2 + y^2)^2*(2.5 + 2.25*sin(5*(atan2(y, x) - t))) - 1)*sin(x)*cos(y)");
    let moving = parse("exp(-(x - t)/2 - (1/4 + pi^2)*t) * sin(pi*s)/(pi*s)");
    for h in [0.1, 0.01, 0.001] {
        for (expr, x, limit, tolerance) in [
            (source(&star, 2), 0.0, 0.0, 1e-9),
            (parse("sin(r)/r"), 0.0, 1.0, 1e-12),
            (parse("(1 - cos(r))/r^2"), 0.0, 0.5, 1e-7),
            (source(&parse("sin(pi*r)/(pi*r)"), 3), 0.0, PI * PI, 1e-6),
            (source(&moving, 3), 0.1, 0.0, 1e-6),
            (source(&parse("j0(sqrt(x^2 + y^2))"), 2), 0.0, 1.0, 1e-7),
            (parse("x*log(x)"), 0.0, 0.0, h / 4096.0),
            (parse("intersection(x, y)").derivative(Var::X), 0.0, 1.0, 1e-12),
        ] {
            let value = mended(expr.clone(), [x, 0.0, 0.0], 0.1, h);
            assert!((value - limit).abs() < tolerance, "{expr:?} with h = {h}: {value}");
        }
        for text in [
            "1/x",
            "1/r",
            "log(r)",
            "300 + 1e-3/r",
            "100*x + log(r)",
            "sqrt(x - 1e-7)",
            "log(-1 - r)",
            "x/(t - 0.1)",
        ] {
            assert!(!mended(parse(text), [0.0; 3], 0.1, h).is_finite(), "{text} with h = {h}");
        }
    }
}

#[test]
fn the_temperature_and_the_normal_act_as_the_coordinates_do() {
    let mut rng = Rng::with_seed(12);
    let [u, nx, nz] = [Var::U, Var::Nx, Var::Nz].map(Expr::variable);
    for _ in 0..400 {
        let (text, expr) = random_expr(&mut rng, 4);
        let renamed = expr.substitute(Var::X, &u).substitute(Var::Y, &nx).substitute(Var::Z, &nz);
        let points: Vec<[f64; 3]> = (0..rng.usize(..150)).map(|_| [(); 3].map(|()| rng.f64())).collect();
        let expected = Tape::compile(&[expr.derivative(Var::X), expr]).values(0.4, &points);
        let [a, b, c] = [0, 1, 2].map(|axis| points.iter().map(|point| point[axis]).collect::<Vec<_>>());
        let (inputs, mut out) =
            (Inputs { points: [&c, &c, &a], u: &a, normal: [&b, &[], &c] }, expected.clone());
        out.fill(7.0);
        Tape::compile(&[renamed.derivative(Var::U), renamed]).eval_with(0.4, &inputs, &mut out);
        assert!(out.iter().zip(&expected).all(|(a, b)| a == b || (a.is_nan() && b.is_nan())), "{text}");
    }
}

#[test]
fn limits_hold_the_temperature_fixed() {
    let (tape, mut out) = (Tape::compile(&[material("u*sin(x)/x")]), [0.0; 2]);
    let inputs = Inputs { u: &[2.0, 3.0], ..Inputs::at([&[0.0; 2]; 3]) };
    tape.eval_with(0.0, &inputs, &mut out);
    tape.fill_limits(0.0, &inputs, &mut out, 0.1);
    assert!((out[0] - 2.0).abs() < 1e-12 && (out[1] - 3.0).abs() < 1e-12, "{out:?}");
}

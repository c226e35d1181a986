//! Examples and seeded properties of the language, the derivatives, the tape and the bounds.

use std::f64::consts::PI;
use std::sync::Arc;

use fastrand::Rng;

use super::{Context, Expr, Inputs, Scope, Tape, Var};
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

fn refusal(scope: &Scope, text: &str) -> String {
    let error = scope.parse("problem.source", text).unwrap_err();
    assert!(error.is_bad_input());
    error.to_string()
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

#[test]
fn formulas_have_their_usual_values() {
    let scope =
        scope_with(3, &[("twice(x)", "2*x + a"), ("a", "ω*y"), ("ω", "3"), ("box", "7"), ("k()", "4")]);
    for (text, value) in [
        ("-x^2", -4.0),
        ("2^3^2", 512.0),
        ("2**-1 + x^3 + x^-2", -7.25),
        ("1 - 2 - 3 + 8/2/2", -2.0),
        ("2*-x*3", 12.0),
        ("0^0 + (x + 2)^0 + x^(y + 1)", 6.0),
        (".5 + 5. + 1e1 + 2.5E-1", 15.75),
        ("twice(z) + box + k()", 15.0),
        ("if(x > 0, sqrt(x), 1)", 1.0),
        ("if(-3 < x <= 0 < y, 1, 0) + if(-1 < x < 0, 2, 0)", 1.0),
        ("if((x < 0 and y < 0) || t != 3, 1, 5)", 5.0),
        ("min(3, y, x) + max(x, y, z)", -1.0),
        ("intersection(3*y, -4*y) + 10*union(3*y, -4*y) + 100*difference(3*y, -4*y)", 1144.0),
        ("sign(x + 2) + sign(x) + j0(x + 2)", 0.0),
        ("x^2/4 + (y - 1)^2 - 1", 0.0),
    ] {
        assert_eq!(scope.parse("f", text).unwrap().at([-2.0, 1.0, 0.5], 3.0), value, "{text}");
    }
    for text in ["min(sqrt(x), 1)", "max(1, sqrt(x))", "if(sqrt(x) < 1, 1, 2)", "sign(sqrt(x))", "1^sqrt(x)"]
    {
        assert!(parse(text).at([-1.0; 3], 0.0).is_nan(), "{text}");
    }
}

#[test]
fn faults_are_named_with_their_place() {
    let definitions = [("omega", "2"), ("a", "b + 1"), ("b", "2*a"), ("deep", "z"), ("bump(p, q)", "p*q")];
    let scope = scope_with(2, &definitions);
    let expected = "problem.source: column 9: unknown name `omgea`; did you mean `omega`?\n    1 + sin(omgea)\n            ^";
    assert_eq!(refusal(&scope, "1 + sin(omgea)"), expected);
    for (text, part) in [
        (" ", "is empty"),
        ("x +", "column 4: the formula ends"),
        ("2x", "a product needs its `*`"),
        ("x(y + 1)", "`x` is not a function"),
        ("sin(x", "column 4: this `(` is never closed"),
        ("0,5", "decimal mark"),
        ("x\n − 1", "line 2, column 2"),
        ("1e999", "too large"),
        ("1.2.3", "not a number"),
        ("1/0", "not a finite number"),
        ("ln(x)", "write log(a)"),
        ("0*z", "column 3: `z` is used"),
        ("deep", "problem.source uses deep: define.deep: column 1: `z`"),
        ("a", "cycle: a -> b -> a"),
        ("bump(1)", "write bump(p, q)"),
        ("atan2(x)", "write atan2(y, x)"),
        ("2*(x < 1)", "first argument of `if`"),
        ("if(x, 1, 2)", "begins with a comparison"),
        ("phi", "domain.level_set"),
        ("ball(0, 0, 1)", "not a centre"),
        ("ball(x, y, -1)", "must be positive"),
    ] {
        assert!(refusal(&scope, text).contains(part), "{text}: {}", refusal(&scope, text));
    }
    assert!(scope.check().unwrap_err().to_string().contains("cycle"));
    assert!(scope_with(2, &[("f(a)", "a + nope")]).check().unwrap_err().to_string().contains("`nope`"));
    scope_with(2, &[("deep", "z"), ("n", "2/h"), ("drop(a, r)", "ball(a, y, r)")]).check().unwrap();
    for head in ["x", "pi", "sin", "union", "omega", "2a", "f(a, a)", "f(a", "a b", ""] {
        assert!(scope.clone().define("define.k", head, "1").is_err(), "{head}");
    }
}

#[test]
fn steps_are_a_formula_in_the_mesh_size() {
    let scope = scope_with(2, &[("n", "2/h")]);
    assert_eq!(scope.parse_in_h("time.steps", "n + 1/h^2").unwrap().at([0.5, 0.0, 0.0], 0.0), 8.0);
    assert!(scope.parse_in_h("time.steps", "1/x").is_err());
    assert!(refusal(&scope, "n").contains("only in time.steps"));
    let scope = scope_with(2, &[("h", "100")]);
    assert_eq!(scope.parse_in_h("time.steps", "1/h").unwrap().at([0.5, 0.0, 0.0], 0.0), 2.0);
}

#[test]
fn limits_are_enforced() {
    let mut scope = scope_with(3, &[("f0(a)", "sin(a)"), ("s0", "x")]);
    for i in 1..300 {
        scope.define("k", &format!("f{i}(a)"), &format!("f{0}(f{0}(a))", i - 1)).unwrap();
        scope.define("k", &format!("s{i}"), &format!("s{0} + s{0}", i - 1)).unwrap();
    }
    assert!(refusal(&scope, "f40(x)").contains("expand too far"));
    assert!(refusal(&scope, "s299").contains("nested too deeply"));
    assert!(scope.check().is_err());
    assert_eq!(scope.parse("f", "s90").unwrap().derivative(Var::X).as_constant(), Some(2f64.powi(90)));
    for piece in ["(", "-", "2^", "sin("] {
        assert!(refusal(&scope, &piece.repeat(100_000)).contains("nested too deeply"));
    }
    assert!(refusal(&scope, &"x+".repeat(100_000)).contains("too long"));
}

#[test]
fn a_long_sum_needs_no_deep_stack() {
    let text = format!("{}0", "x*y + ".repeat(24_000));
    let level_set = Scope::new(2).parse_level_set("f", &format!("abs(x) + {text}")).unwrap();
    let mut out = [0.0; 2];
    Tape::compile(&[parse(&text).derivative(Var::X), level_set.typed]).eval(
        0.0,
        [&[1.0], &[2.0], &[0.0]],
        &mut out,
    );
    assert_eq!(out, [48_000.0, 48_001.0]);
}

#[test]
fn mutated_formulas_are_read_or_refused() {
    let mut rng = Rng::with_seed(2);
    let scope = scope_with(2, &[("f(a)", "a*x")]);
    let (mut read, mut refused) = (0, 0);
    for _ in 0..20_000 {
        let mut text: Vec<char> = random_formula(&mut rng, 3).chars().collect();
        for _ in 0..rng.u8(..3) {
            let at = rng.usize(..=text.len());
            match rng.u8(..4) {
                0 => text.truncate(at),
                1 if at < text.len() => drop(text.remove(at)),
                _ => text.insert(
                    at,
                    rng.choice("()^*,.<=&e1f-π²−\n\r\0\u{feff}\u{a0}𝑥".chars().collect::<Vec<_>>()).unwrap(),
                ),
            }
        }
        match scope.parse_level_set("key", &String::from_iter(text)) {
            Ok(_) => read += 1,
            Err(error) => {
                refused += usize::from(error.is_bad_input() && error.to_string().starts_with("key"))
            }
        }
    }
    assert!(read > 2000 && refused > 2000 && read + refused == 20_000);
}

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
        let expr = expr.clone() * expr.call(super::op::Function::Exp) * random_expr(&mut rng, 2).1;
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

#[test]
fn bounds_enclose_the_values() {
    let mut rng = Rng::with_seed(5);
    let mut finite = 0;
    for _ in 0..20_000 {
        let (text, expr) = random_expr(&mut rng, 3);
        let tape = Tape::compile(&[expr]);
        let width = rng.choice([0.0, 1e-15, 1e-3, 0.5, 1.0, 7.0]).unwrap();
        let lower =
            [(); 4].map(|()| if rng.u8(..4) == 0 { f64::from(rng.i8(-1..2)) } else { rng.f64() * 6.0 - 3.0 });
        let upper = lower.map(|low| low + width);
        let [low, high] =
            tape.bounds([lower[0], lower[1], lower[2]], [upper[0], upper[1], upper[2]], [lower[3], upper[3]]);
        finite += usize::from((high - low).is_finite());
        for _ in 0..16 {
            let point = lower.map(|low| low + width * (rng.f64() * 2.0 - 0.5).clamp(0.0, 1.0));
            let value = tape.graph.at(point)[0];
            assert!(
                value.is_nan() || (low..=high).contains(&value),
                "{text} at {point:?}: {value:e}, {low:e}, {high:e}"
            );
        }
    }
    assert!(finite > 15_000, "{finite}");
}

#[test]
fn many_boxes_at_once_have_the_bounds_of_each() {
    let mut rng = Rng::with_seed(6);
    for _ in 0..500 {
        let (text, expr) = random_expr(&mut rng, 3);
        let (tape, count) = (Tape::compile(&[expr]), rng.usize(..30));
        let corners = |_| {
            let lower = [(); 3].map(|()| rng.f64() * 6.0 - 3.0);
            [lower, lower.map(|low| low + rng.f64())]
        };
        let boxes: Vec<_> = (0..count).map(corners).collect();
        let each: Vec<_> =
            boxes.iter().map(|&[lower, upper]| tape.bounds(lower, upper, [0.1, 0.4])).collect();
        assert_eq!(tape.bounds_each(&boxes, [0.1, 0.4]), each, "{text}");
    }
}

#[test]
fn bounds_are_tight() {
    for (text, expected) in [
        ("x^2 + y^3", [-1.0, 12.0]),
        ("sin(x)", [-(1f64.sin()), 1.0]),
        ("cos(t)", [1f64.cos(), 1.0]),
        ("if(x < 3, y, 100)", [-1.0, 2.0]),
        ("intersection(x + 4, y + 5)", [12.0, 13.0 + 85f64.sqrt()]),
    ] {
        let bounds = Tape::compile(&[parse(text)]).bounds([-1.0; 3], [2.0; 3], [0.0, 1.0]);
        assert!((0..2).all(|end| (bounds[end] - expected[end]).abs() < 1e-12), "{text}: {bounds:?}");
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
fn primitives_are_distances_near_their_boundaries_in_any_unit() {
    for (text, on_boundary) in [
        ("ball(x - L, y, z, 2*L)", [3.0, 0.0, 0.0]),
        ("ball(x, y, L*(2 - t))", [0.0, 1.0, 9.0]),
        ("box(x, y, 2*L, 4*L)", [0.3, 2.0, 9.0]),
        ("box(x, y, z, 2*L, 4*L, 6*L)", [0.3, 0.1, -3.0]),
        ("cylinder(x, y, z, L, 6*L)", [1.0, 0.0, 2.0]),
        ("torus(x, y, z, 3*L, L)", [0.0, 3.0, 1.0]),
        ("torus(x, y, 3*L, L*(2 - t))", [2.0, 0.0, 9.0]),
        ("difference(box(x, y, 4*L, 4*L), ball(x, y, L), ball(x - 2*L, y, L/2))", [0.0, 1.0, 0.0]),
    ] {
        let [metres, millimetres] =
            ["1", "1000"].map(|unit| scope_with(3, &[("L", unit)]).parse("f", text).unwrap());
        let slope: f64 =
            [Var::X, Var::Y, Var::Z].map(|v| metres.derivative(v).at(on_boundary, 1.0).powi(2)).iter().sum();
        assert!(metres.at(on_boundary, 1.0).abs() < 1e-14 && (slope - 1.0).abs() < 1e-12, "{text}: {slope}");
        let ratio = millimetres.at([300.0, 200.0, 100.0], 1.0) / metres.at([0.3, 0.2, 0.1], 1.0);
        assert!((ratio - 1000.0).abs() < 1e-9, "{text}: {ratio}");
        assert!(metres.at([9.0; 3], 1.0) > 0.0, "{text}");
    }
    let shrinking = parse("ball(x, y, 1 - t)");
    assert!(
        shrinking.at([0.0; 3], 0.9) < 0.0
            && shrinking.at([0.0; 3], 1.0) == 0.0
            && shrinking.at([0.0; 3], 2.0) > 0.0
    );
}

pub(super) fn material(text: &str) -> Expr {
    Scope::new(3).parse_in("f", text, Context::Material).unwrap()
}

#[test]
fn the_temperature_and_the_normal_belong_to_their_contexts() {
    let scope = scope_with(2, &[("k", "54 - 0.03*T"), ("up", "ny")]);
    scope.check().unwrap();
    let parse = |text, context| scope.parse_in("key", text, context).map_err(|error| error.to_string());
    assert_eq!(parse("k", Context::Material).unwrap().derivative(Var::U).as_constant(), Some(-0.03));
    assert_eq!(parse("T*up", Context::Boundary), parse("u*ny", Context::Boundary));
    for (text, context, part) in [
        ("T", Context::Place, "`T` is the temperature, which only material properties"),
        ("k", Context::Place, "key uses k: define.k: column 11: `T` is the temperature"),
        ("up", Context::Material, "`ny` is a component of the outward normal"),
        ("nz", Context::Boundary, "the case is 2D"),
        ("T0", Context::Material, "`T0`; add it to [define]"),
        ("temp", Context::Material, "the temperature is `u` or `T`"),
    ] {
        let message = parse(text, context).unwrap_err();
        assert!(message.contains(part), "{message}");
    }
}

#[test]
fn a_users_names_win_over_the_newer_built_in_ones() {
    let own = [("u", "1"), ("T", "2"), ("nx", "3"), ("mod(ny)", "4*ny"), ("floor", "5"), ("e1(nz)", "nz")];
    let scope = scope_with(3, &own);
    for context in [Context::Place, Context::Boundary] {
        let sum = scope.parse_in("f", "u + T + nx + mod(1) + floor + e1(6)", context).unwrap();
        assert_eq!(sum.as_constant(), Some(21.0));
    }
}

#[test]
fn a_condition_is_one_or_zero() {
    let scope = Scope::new(2);
    let condition =
        scope.parse_condition("surfaces.top.where", "ny > 0.9 and (0 < x < 1 or t != 0)").unwrap();
    let (x, none, mut out) = ([0.5, 2.0, 0.5], [0.0; 3], [0.0; 3]);
    let inputs = Inputs { points: [&x, &none, &none], u: &[], normal: [&[], &[1.0, 1.0, 0.0], &[]] };
    Tape::compile(&[condition]).eval_with(0.0, &inputs, &mut out);
    assert_eq!(out, [1.0, 0.0, 0.0]);
    for (text, part) in
        [("ny", "must be a condition"), ("if(x < 0, 1, 0)", "must be a condition"), ("u > 3", "temperature")]
    {
        let message = scope.parse_condition("surfaces.top.where", text).unwrap_err().to_string();
        assert!(message.starts_with("surfaces.top.where") && message.contains(part), "{message}");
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

#[test]
fn expressions_are_substituted_and_bounded() {
    let k = material("max(54 - u/32, 27)*(1 + t)");
    assert_eq!(k.substitute(Var::U, &parse("x^2")), parse("max(54 - x^2/32, 27)*(1 + t)"));
    assert_eq!(k.substitute(Var::U, &parse("64")), parse("52*(1 + t)"));
    assert_eq!(k.bounds(|var| if var == Var::U { [0.0, 1e4] } else { [0.0, 1.0] }), [27.0, 108.0]);
}

#[test]
fn smoothness_is_lost_to_what_can_switch_in_space() {
    for text in [
        "x^2 + sin(y)",
        "if(t < 1, x, y) + mod(t, 2)",
        "abs(1 + x^2)",
        "max(exp(x), -1)",
        "ball(x, y, 1 - t)",
    ] {
        assert!(parse(text).is_smooth(), "{text}");
    }
    for text in
        ["if(x < 1, 1, 2)", "abs(x)", "sign(x)", "min(x, y)", "mod(x, 1)", "floor(y)", "box(x, y, 1, 1)"]
    {
        assert!(!parse(text).is_smooth(), "{text}");
    }
}

#[test]
fn mod_floor_and_e1_have_values_slopes_and_bounds() {
    assert_eq!(
        parse("mod(7, 3) + 10*mod(-7, 3) + 100*mod(7, -3) + 1000*floor(-0.5)").as_constant(),
        Some(-1179.0)
    );
    let mut rng = Rng::with_seed(13);
    for text in ["mod(3*x, 0.7)", "mod(x, -0.7)", "mod(5, x)", "x*floor(2*x)", "e1(x^2)", "e1(9*x + 27)"] {
        let (expr, mut compared) = (parse(text), 0);
        let tape = Tape::compile(&[expr.clone(), expr.derivative(Var::X)]);
        for _ in 0..500 {
            let (x, width) = (6.0 * rng.f64() - 3.0, rng.choice([1e-15, 1e-3, 0.2, 2.0]).unwrap());
            let at = [x, x - 1e-6, x + 1e-6, x + width * rng.f64()];
            let out = tape.values(0.0, &at.map(|x| [x, 0.0, 0.0]));
            let [low, high] = expr.bounds(|_| [x, x + width]);
            assert!([out[0], out[3]].iter().all(|value| (low..=high).contains(value)), "{text} at {x}");
            if (out[2] - 2.0 * out[0] + out[1]).abs() < 1e-9 {
                let quotient = (out[2] - out[1]) / 2e-6;
                assert!((quotient - out[4]).abs() < 1e-6 * (1.0 + quotient.abs()), "{text} at {x}");
                compared += 1;
            }
        }
        assert!(compared > 400, "{text}: {compared}");
    }
}

/// A formula of a material, which may use the table `cp`.
pub(super) fn with_table(points: &[[f64; 2]], text: &str) -> Expr {
    let mut scope = Scope::new(3);
    scope.add_table("cp", Arc::new(Table::new("cp", points).unwrap())).unwrap();
    scope.parse_in("f", text, Context::Material).unwrap()
}

#[test]
fn a_table_is_a_function_of_anything() {
    let points = [[0.0, 1.0], [2.0, 5.0], [3.0, -1.0]];
    let expr = with_table(&points, "cp(2*x + 1)*cp(t) + cp(2.5)");
    let tape = Tape::compile(&[expr.clone(), expr.derivative(Var::X), expr.derivative(Var::T)]);
    let at = [-3.0, 0.0, 0.75].map(|x| [x, 0.0, 0.0]);
    assert_eq!(tape.values(0.5, &at), [4.0, 8.0, 6.0, 0.0, 8.0, -24.0, 2.0, 6.0, 4.0]);
    assert_eq!(tape.bounds([0.0; 3], [0.75; 3], [0.5; 2]), [6.0, 12.0]);
    let calls: Vec<String> =
        expr.table_calls().iter().map(|(table, a)| format!("{}: {a:?}", table.name())).collect();
    assert_eq!(calls, ["cp: t", "cp: 2*x + 1"]);
    assert!(!expr.is_smooth() && with_table(&points, "x*cp(t) + cp(4 + x^2)").is_smooth());
}

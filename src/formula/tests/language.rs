//! What formulas mean, and how faulty ones are refused.

use super::*;
use crate::formula::{Inputs, Tape};

fn refusal(scope: &Scope, text: &str) -> String {
    let error = scope.parse("problem.source", text).unwrap_err();
    assert!(error.is_bad_input());
    error.to_string()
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

//! Level sets as Boolean combinations of smooth primitives.
//!
//! A cell that is clipped by each primitive in turn keeps its corners and thin layers, which the level set
//! as one function would round off or lose.

use super::Expr;
use super::beads::BeadCall;
use super::boolean::{Circuit, Literal, Verdict};
use super::expr::Memo;
use super::op::Op;
use super::splitting::Splitter;

/// Some solids, and the primitives that they share.
#[derive(Clone, Debug)]
pub struct Csg {
    /// In the order of their first occurrence, in which negative is inside. No two are multiples of each
    /// other, so solids that touch have their common face in common.
    pub primitives: Vec<Primitive>,
    pub beads: Vec<BeadCall>,
    pub logic: Logic,
    has_corners: Vec<bool>,
}

/// How the solids follow from the signs of the primitives.
#[derive(Clone, Debug)]
pub struct Logic {
    circuit: Circuit,
    solids: Vec<Literal>,
}

/// A function whose zero set may bound a solid. Its scale is arbitrary. A condition on time alone is a
/// primitive too, which is −1 or 1 everywhere.
#[derive(Clone, Debug)]
pub struct Primitive {
    pub expr: Expr,
    /// It is affine in space at every time.
    pub is_plane: bool,
    /// It contains an STL shape.
    pub is_shape: bool,
}

impl Csg {
    /// Splits level sets as they were typed, not repaired, within the box between the corners `bounds`.
    pub fn new(level_sets: &[Expr], bounds: [[f64; 3]; 2]) -> Csg {
        let mut splitter = Splitter::new(bounds);
        let solids: Vec<Literal> = level_sets.iter().map(|level_set| splitter.inside(level_set)).collect();
        let (mut circuit, found) = (splitter.circuit, splitter.primitives);
        let is_surface = |&(number, _): &(usize, bool)| !found[number].is_uniform();
        let has_corners = |&solid| circuit.atoms(&[solid]).into_iter().filter(is_surface).count() > 1;
        let has_corners = solids.iter().map(has_corners).collect();

        let atoms = circuit.atoms(&solids);
        circuit.renumber(&atoms);
        let (mut planes, mut shapes) = Default::default();
        let primitives = atoms.into_iter().map(|(number, flip)| {
            let expr = if flip { -found[number].clone() } else { found[number].clone() };
            Primitive {
                is_plane: is_affine(&expr, &mut planes),
                is_shape: has_shape(&expr, &mut shapes),
                expr,
            }
        });
        let primitives: Vec<Primitive> = primitives.collect();
        let beads = primitives.iter().enumerate().filter_map(|(i, it)| BeadCall::of(i, &it.expr)).collect();
        Csg { primitives, beads, logic: Logic { circuit, solids }, has_corners }
    }

    /// Whether a solid has more than one primitive that varies in space.
    pub fn has_corners(&self, solid: usize) -> bool {
        self.has_corners[solid]
    }
}

impl Logic {
    /// The same for the places where the signs that are known hold. Few of many primitives are then left to ask about.
    pub fn given(&self, negative: &[Option<bool>]) -> Self {
        let mut circuit = Circuit::new();
        let solids =
            self.solids.iter().map(|&solid| self.circuit.restrict(solid, negative, &mut circuit)).collect();
        Self { circuit, solids }
    }

    /// Whether a place is in a solid, given whether each primitive is negative there. `None` is doubt.
    /// The logic is Kleene's: a face that two fused solids share leaves doubt, and both its sides are inside.
    #[inline]
    pub fn contains(&self, solid: usize, negative: &[Option<bool>]) -> Option<bool> {
        self.decide(solid, negative).ok()
    }

    /// The same, or else the lowest-numbered primitive that keeps it in doubt.
    #[inline]
    pub fn decide(&self, solid: usize, negative: &[Option<bool>]) -> Result<bool, usize> {
        match self.circuit.evaluate(self.solids[solid], negative) {
            Verdict::Known(inside) => Ok(inside),
            Verdict::InDoubt(primitive) => Err(primitive as usize),
        }
    }
}

fn is_affine(expr: &Expr, memo: &mut Memo<bool>) -> bool {
    expr.fold(memo, |expr, below| match expr.parts() {
        _ if expr.is_uniform() => true,
        (Op::Variable(_) | Op::Neg | Op::Add | Op::Sub, _) => !below.contains(&false),
        (Op::Mul | Op::Select, [fixed, ..]) | (Op::Div, [_, fixed]) => {
            fixed.is_uniform() && !below.contains(&false)
        }
        _ => false,
    })
}

fn has_shape(expr: &Expr, memo: &mut Memo<bool>) -> bool {
    expr.fold(memo, |expr, below| {
        !expr.is_uniform() && (matches!(expr.op(), Op::Shape(..)) || below.contains(&true))
    })
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::super::tests::parse;
    use super::super::{Tape, Var};
    use super::*;

    const BOX: [[f64; 3]; 2] = [[-2.0; 3], [2.0; 3]];

    fn signs(csg: &Csg, point: [f64; 3], t: f64) -> Vec<Option<bool>> {
        csg.primitives.iter().map(|primitive| Some(primitive.expr.at(point, t) < 0.0)).collect()
    }

    /// Splits some level sets, and checks their signs at random points and at the times 0, 1 and another.
    fn split(texts: &[&str], rng: &mut Rng) -> Csg {
        let typed: Vec<Expr> = texts.iter().map(|text| parse(text)).collect();
        let csg = Csg::new(&typed, BOX);
        let all: Vec<Expr> = typed.iter().chain(csg.primitives.iter().map(|p| &p.expr)).cloned().collect();
        let (tape, n) = (Tape::compile(&all), 60);
        for t in [0.0, 1.0, 2.0 * rng.f64()] {
            let points: Vec<[f64; 3]> = (0..n).map(|_| [(); 3].map(|()| 4.0 * rng.f64() - 2.0)).collect();
            let values = tape.values(t, &points);
            for (i, point) in points.iter().enumerate() {
                let negative: Vec<_> =
                    (texts.len()..all.len()).map(|j| Some(values[j * n + i] < 0.0)).collect();
                for (solid, text) in texts.iter().enumerate() {
                    let value = values[solid * n + i];
                    if value.abs() > 1e-9 {
                        assert_eq!(
                            csg.logic.contains(solid, &negative),
                            Some(value < 0.0),
                            "{text} at {point:?}, {t}"
                        );
                    }
                }
            }
        }
        csg
    }

    #[test]
    fn usual_solids_fall_into_planes_and_smooth_surfaces() {
        let mut rng = Rng::with_seed(1);
        for (text, planes, curved) in [
            ("box(x, y, 2, 1)", 4, 0),
            ("box(x*cos(t) + y*sin(t), y*cos(t) - x*sin(t), z - t, 2, 1 + t, 1.5 - t)", 6, 0),
            ("cylinder(x, y, z, 1, 2)", 2, 1),
            ("difference(box(x, y, 3, 2), ball(x - t, y, 0.4))", 4, 1),
            ("max(abs(x), abs(y)) - 1 - t", 4, 0),
            ("3*tanh(y^2/4 - 0.1)^3/(1 + x^2)", 2, 0),
            ("x^2 - (1 - t)", 2, 0),
            ("abs(x) + abs(y) + abs(z) - 1", 8, 0),
            ("abs(sqrt(x^2 + y^2) - 1) - 0.01", 0, 2),
            ("torus(x, y, 1, 0.3)", 0, 2),
            ("torus(x, y, 0.5, 1 - t)", 0, 2),
            ("torus(x, y, z, 1, 0.3)", 0, 1),
            ("ball(x, y, 1 - t)", 0, 1),
            ("(x^2 + y^2)^2 - 1", 0, 1),
            ("sqrt(x^2 + y^2) - 1 - 0.3*cos(5*atan2(y, x))", 0, 1),
            ("box(x, y, 2, 1) - 0.1", 0, 1),
            ("if(0 < x < 1 or y >= 1, z - 1, x^2 + z^2 - 1)", 4, 1),
            ("-max(x, 0)", 1, 0),
            ("max(x, 0)", 0, 0),
            ("-1", 0, 0),
        ] {
            let csg = split(&[text], &mut rng);
            let count = |plane| csg.primitives.iter().filter(|p| p.is_plane == plane).count();
            assert_eq!((count(true), count(false)), (planes, curved), "{text}: {:?}", csg.primitives);
            assert_eq!(csg.has_corners(0), planes + curved > 1, "{text}");
        }
    }

    #[test]
    fn a_switch_in_time_is_exact_and_makes_no_corner() {
        let csg = split(&["if(t < 1, x, 1)", "if(t <= 1, x, 1)", "t*x"], &mut Rng::with_seed(2));
        let inside =
            |t| [0, 1, 2].map(|solid| csg.logic.contains(solid, &signs(&csg, [-1.0; 3], t)).unwrap());
        assert_eq!([inside(0.0), inside(1.0)], [[true, true, false], [false, true, true]]);
        assert!((0..3).all(|solid| !csg.has_corners(solid)));
    }

    #[test]
    fn only_surfaces_that_coincide_are_merged() {
        let mut rng = Rng::with_seed(3);
        for (texts, count) in [
            (["y - 0.04", "0.04 - y"], 1),
            (["box(x, y - 0.1, 1, 0.4)", "box(x, y - 0.7, 1, 0.8)"], 5),
            (["ball(x - t, y, 0.3)", "0.6 - 2*sqrt(y^2 + (t - x)^2)"], 1),
            (["x*cos(t) + y*sin(t) - 0.3", "(0.1 + 0.2 - y*sin(t) - cos(t)*x)/7"], 1),
            (["y - 0.04", "0.0400004 - y"], 2),
            (["y - t", "y - 1.000001*t"], 2),
            (["y", "y - exp(-((x - 0.3)/1e-4)^2)"], 2),
            (["y", "y - if(5 < t < 6, 1, 0)"], 2),
        ] {
            assert_eq!(split(&texts, &mut rng).primitives.len(), count, "{texts:?}");
        }
        let far = Csg::new(
            &[parse("(x - 1e6)*3 - 0.9"), parse("1000000.3 - x")],
            [[1e6, 0.0, 0.0], [1e6 + 1.0, 1.0, 0.0]],
        );
        assert_eq!(far.primitives.len(), 1);
    }

    #[test]
    fn primitives_are_negative_inside_where_they_first_occur() {
        let csg = split(
            &["difference(box(x, y, 3, 2), ball(x, y, 0.4))", "ball(x, y, 0.4)"],
            &mut Rng::with_seed(4),
        );
        assert_eq!(signs(&csg, [1.0, 0.0, 0.0], 0.0), [Some(true); 5]);
        assert_eq!(csg.primitives[0].expr.derivative(Var::X).as_constant(), Some(1.0));
    }

    #[test]
    fn doubt_is_blamed_on_the_first_primitive_that_matters() {
        let csg = split(&["min(max(x, y), z)", "if(x < 0, y, z)"], &mut Rng::with_seed(5));
        let (yes, no) = (Some(true), Some(false));
        for (solid, negative, inside, deciding) in [
            (0, [None, None, None], None, Some(0)),
            (0, [None, no, None], None, Some(2)),
            (0, [yes, None, no], None, Some(1)),
            (0, [None, None, yes], yes, None),
            (0, [None, no, no], no, None),
            (1, [None, yes, yes], yes, None),
            (1, [None, yes, no], None, Some(0)),
            (1, [no, None, None], None, Some(2)),
        ] {
            assert_eq!(
                (csg.logic.contains(solid, &negative), csg.logic.decide(solid, &negative).err()),
                (inside, deciding)
            );
        }
    }

    fn random_solid(rng: &mut Rng, depth: usize) -> String {
        if depth == 0 {
            let leaves = "x; y - t; z + 0.3; 0.7; 1 - t; x^2 + z^2 - 1; sqrt(x^2 + y^2); box(x, y - t, 1, 2 - t); \
                          ball(x, z, 1.5 - t); torus(x, y, 1, 1.2*t); cylinder(x, y, z, 1, 2); sin(3*x) - y; -x";
            return rng.choice(leaves.split(';').collect::<Vec<_>>()).unwrap().into();
        }
        let [a, b, c] = [depth - 1, rng.usize(..depth), 0].map(|depth| random_solid(rng, depth));
        match rng.u8(..14) {
            0..3 => format!("({a}) {} ({b})", rng.choice(["+", "-", "-", "*"]).unwrap()),
            3..7 => format!("{}({a}, {b})", rng.choice(["min", "max", "union", "difference"]).unwrap()),
            7 => format!("{}({a}) - ({b})", rng.choice(["abs", "sign", "-abs", "sqrt"]).unwrap()),
            8 => format!("({a})^2 - {}", rng.choice(["0.5", "t", "(0.9 - t)", "(0.9 - t)^2"]).unwrap()),
            9 => format!("({a})/{}", rng.choice(["(-1 - t)", "(3 + x)", "exp(y)", "(t - 0.5)"]).unwrap()),
            10 => format!("{}({a})^{}", rng.choice(["tanh", "-atan", "sign", "-"]).unwrap(), rng.u8(1..4)),
            11 => format!("0.8 - sqrt(({a})^2 + ({b})^2)"),
            _ => format!(
                "if({c} {} 0.2, {a}, {b}) - 0.1",
                rng.choice(["<", ">=", "!=", "< x or y >"]).unwrap()
            ),
        }
    }

    #[test]
    fn the_sign_of_the_level_set_is_kept() {
        let (mut rng, mut with_corners) = (Rng::with_seed(6), 0);
        for _ in 0..1000 {
            let texts = [3, 2].map(|depth| format!("max({}, x - 1.9)", random_solid(&mut rng, depth)));
            let csg = split(&[&texts[0], &texts[1]], &mut rng);
            with_corners += usize::from(csg.primitives.len() > 4);
            // What is known in spite of doubt is true, and asking for what decides ends the doubt.
            let truth = signs(&csg, [(); 3].map(|()| rng.f64()), 0.5);
            let mut known: Vec<_> = truth.iter().map(|sign| sign.filter(|_| rng.bool())).collect();
            let nearby = csg.logic.given(&known);
            while let Some(primitive) = csg.logic.decide(0, &known).err() {
                assert_eq!(
                    [0, 1].map(|it| nearby.decide(it, &known)),
                    [0, 1].map(|it| csg.logic.decide(it, &known))
                );
                assert_eq!((known[primitive], csg.logic.contains(0, &known)), (None, None));
                known[primitive] = truth[primitive];
            }
            assert_eq!(csg.logic.contains(0, &known), csg.logic.contains(0, &truth));
            assert_eq!(nearby.contains(0, &known), csg.logic.contains(0, &truth));
        }
        assert!(with_corners > 500, "{with_corners}");
    }

    #[test]
    fn huge_formulas_take_bounded_work() {
        let mut rng = Rng::with_seed(7);
        let sum: Vec<String> = (0..60).map(|i| format!("abs(x - {i}*y)")).collect();
        assert_eq!(split(&[&format!("{} - 1000", sum.join(" + "))], &mut rng).primitives.len(), 1);
        let balls: Vec<String> = (0..500).map(|i| format!("sqrt((x - {i})^2 + y^2)")).collect();
        assert_eq!(split(&[&format!("min({}) - 0.3", balls.join(", "))], &mut rng).primitives.len(), 500);
        let folded = (0..90).fold("x".to_owned(), |inner, _| format!("abs({inner}) - 0.01"));
        split(&[&folded], &mut rng);
        split(&[&format!("abs(x) + {}0", "x*y + ".repeat(24_000))], &mut rng);
        let conditions: Vec<String> = (0..2000).map(|i| format!("x < {i}*y")).collect();
        split(&[&format!("if({}, -1, 1)", conditions.join(" and "))], &mut rng);
    }
}

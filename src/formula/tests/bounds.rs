//! Interval bounds.

use super::*;
use crate::formula::Tape;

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

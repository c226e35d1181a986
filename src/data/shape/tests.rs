//! STL files, sound and faulty, against the exact distances of the solids that they show.

use std::fmt::Write;
use std::sync::Arc;

use fastrand::Rng;

use super::wording::place;
use super::*;
use crate::formula::{Csg, Scope, Tape, Var};

fn point_of(coordinate: impl FnMut(usize) -> f64) -> Point {
    std::array::from_fn(coordinate).into()
}

/// A box with each side cut into `n(axis)`² squares.
fn grid_box(lower: [f64; 3], upper: [f64; 3], n: impl Fn(usize) -> usize) -> Vec<Triangle> {
    let mut triangles = Vec::new();
    for (axis, far) in (0..6).map(|side| (side / 2, side % 2)) {
        let n = n(axis);
        let corner = |i: usize, j: usize| {
            let steps = if far == 1 { [n, i, j] } else { [0, j, i] };
            point_of(|k| lower[k] + (upper[k] - lower[k]) * (steps[(k + 3 - axis) % 3] as f64 / n as f64))
        };
        for (i, j) in (0..n * n).map(|k| (k / n, k % n)) {
            triangles.push(Triangle([corner(i, j), corner(i + 1, j), corner(i + 1, j + 1)]));
            triangles.push(Triangle([corner(i, j), corner(i + 1, j + 1), corner(i, j + 1)]));
        }
    }
    triangles
}

fn cuboid(lower: [f64; 3], upper: [f64; 3]) -> Vec<Triangle> {
    grid_box(lower, upper, |_| 1)
}

fn moved(triangles: &[Triangle], mut to: impl FnMut(Point) -> Point) -> Vec<Triangle> {
    triangles.iter().map(|triangle| Triangle(triangle.0.map(&mut to))).collect()
}

fn sphere(x: f64, radius: f64, n: usize) -> Vec<Triangle> {
    moved(&grid_box([-1.0; 3], [1.0; 3], |_| n), |p| radius * p.normalize() + x * Point::X)
}

fn reversed(triangles: &[Triangle]) -> Vec<Triangle> {
    triangles.iter().map(|&Triangle([a, b, c])| Triangle([a, c, b])).collect()
}

fn binary(triangles: &[Triangle]) -> Vec<u8> {
    let mut bytes = format!("{:80}", "solid, but binary").into_bytes();
    bytes.extend((triangles.len() as u32).to_le_bytes());
    for triangle in triangles {
        bytes.extend([0; 12]);
        bytes.extend(triangle.0.iter().flat_map(Point::to_array).flat_map(|x| (x as f32).to_le_bytes()));
        bytes.extend([0; 2]);
    }
    bytes
}

fn ascii(triangles: &[Triangle]) -> String {
    let mut text = String::from("solid my facet\n");
    for triangle in triangles {
        text += "facet normal 0 0 0\n outer loop\n";
        triangle.0.iter().for_each(|p| writeln!(text, "  vertex {:e} {:e} {:e}", p.x, p.y, p.z).unwrap());
        text += " endloop\nendfacet\n";
    }
    text + "endsolid my solid\n"
}

fn box_distance(p: Point, lower: [f64; 3], upper: [f64; 3]) -> f64 {
    let gaps = (Point::from(lower) - p).max(p - Point::from(upper));
    gaps.max(Point::ZERO).length() + gaps.max_element().min(0.0)
}

/// Reads the triangles, and compares the distance and the warnings, each of which holds one of `named`.
fn check(triangles: &[Triangle], exact: impl Fn(Point) -> f64, tolerance: f64, named: &[&str]) -> Shape {
    let (shape, warnings) = Shape::from_stl(&binary(triangles)).unwrap();
    assert_eq!(warnings.len(), named.len(), "{warnings:?}");
    assert!(warnings.iter().zip(named).all(|(warning, part)| warning.contains(part)), "{warnings:?}");
    let (mut rng, mut axes) = (Rng::with_seed(1), [const { Vec::new() }; 3]);
    for i in 0..4000 {
        // Half of the points lie on a lattice, and so in the planes of faces and on their edges.
        let p = point_of(|_| if i % 2 == 0 { rng.f64() * 4.0 - 2.0 } else { f64::from(rng.i8(-8..9)) / 4.0 });
        let (distance, gradient) = shape.distance(p);
        assert_eq!(
            shape.evaluate(Profile::Distance, p.into()),
            [distance, gradient.x, gradient.y, gradient.z]
        );
        assert_eq!(shape.evaluate(Profile::Flattened, p.into())[0], shape.flatten(distance)[0]);
        assert_eq!(shape.value(Profile::Distance, p.into()), distance);
        assert_eq!(shape.value(Profile::Sign, p.into()).partial_cmp(&0.0), distance.partial_cmp(&0.0));
        assert!((distance - exact(p)).abs() <= tolerance, "at {}: {distance}, not {}", place(p), exact(p));
        (0..3).filter(|_| i < 1000).for_each(|c| axes[c].extend(std::iter::repeat_n(p[c], 1 + i % 3)));
    }
    for profile in [Profile::Distance, Profile::Flattened, Profile::Sign] {
        let [mut jets, mut values] = [(); 2].map(|()| vec![[f64::NAN; 4]; axes[0].len()]);
        shape.evaluate_each::<true>(profile, axes.each_ref().map(Vec::as_slice), &mut jets);
        shape.evaluate_each::<false>(profile, axes.each_ref().map(Vec::as_slice), &mut values);
        for (i, (jet, [value, ..])) in jets.into_iter().zip(values).enumerate() {
            assert_eq!((jet, jet[0]), (shape.evaluate(profile, axes.each_ref().map(|axis| axis[i])), value));
        }
    }
    shape
}

fn cube_distance(p: Point) -> f64 {
    box_distance(p, [-1.0; 3], [1.0; 3])
}

#[test]
fn sound_solids_give_their_distance_and_depth() {
    let cube = check(&cuboid([-1.0; 3], [1.0; 3]), cube_distance, 1e-14, &[]);
    assert!((cube.depth - 0.9).abs() < 0.02, "{}", cube.depth);
    assert_eq!(cube.evaluate(Profile::Flattened, [1.0, 0.2, 0.3]), [0.0, 1.0, 0.0, 0.0]);
    let ball = check(&sphere(0.0, 1.0, 16), |p| p.length() - 1.0, 5e-3, &[]);
    assert!((ball.depth - 0.9).abs() < 0.02, "{}", ball.depth);
    let (lower, upper) = ([-1.0, -1.0, 0.0], [1.0, 1.0, 0.125]);
    let plate = check(&cuboid(lower, upper), |p| box_distance(p, lower, upper), 1e-14, &[]);
    assert!((plate.depth / 0.0625 - 0.9).abs() < 1e-3);
    let hollow = [sphere(0.0, 1.5, 16), reversed(&sphere(0.0, 0.5, 8))].concat();
    check(&hollow, |p| (p.length() - 1.0).abs() - 0.5, 1e-2, &[]);
    check(&reversed(&hollow), |p| (p.length() - 1.0).abs() - 0.5, 1e-2, &["2 shells inside out"]);
}

#[test]
fn the_sign_is_right_around_sharp_edges() {
    let [a, b, c, d] = [[0.0, 0.0, 0.0], [1.5, 0.0, 0.0], [0.0, 0.2, 0.0], [0.0, 0.0, 0.1]].map(Point::from);
    let spike = [[a, c, b], [a, b, d], [a, d, c], [b, c, d]].map(Triangle);
    let shape = Shape::from_stl(&binary(&spike)).unwrap().0;
    let mut rng = Rng::with_seed(2);
    for _ in 0..20_000 {
        let p = Point::new(rng.f64() * 2.0 - 0.2, rng.f64() * 0.4 - 0.1, rng.f64() * 0.3 - 0.1);
        assert_eq!(
            shape.distance(p).0 < 0.0,
            p.min_element() > 0.0 && p.x / 1.5 + p.y / 0.2 + p.z / 0.1 < 1.0
        );
    }
}

#[test]
fn faults_are_made_good_and_named() {
    let mut rng = Rng::with_seed(3);
    let cube = grid_box([-1.0; 3], [1.0; 3], |_| 4);
    let flipped: Vec<_> =
        cube.iter().map(|t| if rng.u8(..3) == 0 { reversed(&[*t])[0] } else { *t }).collect();
    check(&flipped, cube_distance, 1e-14, &["flipped triangles"]);
    check(&flipped[3..], cube_distance, 1e-6, &["flipped triangles", "gap"]);
    check(&cuboid([-1.0; 3], [1.0; 3])[1..], cube_distance, 1e-14, &["1 gap"]);
    check(&[&cube[..], &cube[..9], &[Triangle([Point::X; 3])]].concat(), cube_distance, 1e-14, &[]);
    check(&[&cube[..], &cube[..]].concat(), cube_distance, 1e-14, &[]);
    check(&moved(&cube, |p| p.map(|x| x + 2e-4 * rng.f64())), cube_distance, 1e-3, &[]);
    // Sides that are divided differently share no edges.
    let mut seams = grid_box([-1.0; 3], [1.0; 3], |axis| [1, 3, 5][axis]);
    check(&seams, cube_distance, 1e-14, &[]);
    seams[..2].iter_mut().for_each(|triangle| triangle.0.swap(0, 1));
    check(&seams, cube_distance, 1e-14, &["2 flipped triangles"]);
    let mut ball = sphere(0.0, 1.0, 16);
    ball.retain(|_| rng.u8(..30) > 0);
    check(&ball, |p| p.length() - 1.0, 2e-2, &["gaps"]);
}

#[test]
fn solids_that_overlap_or_touch_have_no_inner_walls() {
    let with_end = |x: f64| cuboid([-1.0; 3], [x, 1.0, 1.0]);
    for start in [-0.5, 0.25] {
        let halves = [with_end(0.25), cuboid([start, -1.0, -1.0], [1.0; 3])].concat();
        check(&halves, cube_distance, 1e-12, &["their union"]);
        let turn = glam::DMat3::from_euler(glam::EulerRot::ZYX, 0.7, 0.5, 0.3);
        check(&moved(&halves, |p| turn * p), |p| cube_distance(turn.inverse() * p), 1e-4, &["their union"]);
    }
    let boss = [with_end(1.0), cuboid([1.0, -0.3, -0.3], [1.7, 0.3, 0.3])].concat();
    let shape = Shape::from_stl(&binary(&boss)).unwrap().0;
    assert!((shape.distance(Point::X).0 + 0.3).abs() < 1e-6);
    assert!((shape.distance(Point::new(1.05, 0.7, 0.7)).0 - 0.05).abs() < 1e-6);

    let drops = |p: Point| {
        // Inside, the nearest point is on one sphere's free part or on the circle where they meet.
        let (x, rho) = (p.x.abs(), p.y.hypot(p.z));
        let in_cone = x < 0.6 && rho < 0.8 * (1.0 - x / 0.6);
        if in_cone { -x.hypot(0.8 - rho) } else { (x - 0.6).hypot(rho) - 1.0 }
    };
    check(&[sphere(-0.6, 1.0, 16), sphere(0.6, 1.0, 15)].concat(), drops, 1e-2, &["their union"]);
    check(
        &[sphere(-0.6, 1.0, 16), reversed(&sphere(0.6, 1.0, 15))].concat(),
        drops,
        1e-2,
        &["inside out", "union"],
    );
    check(
        &[with_end(1.0), sphere(0.0, 0.5, 4)].concat(),
        cube_distance,
        1e-14,
        &["if it is a cavity", "union"],
    );
}

#[test]
fn files_are_read_as_people_save_them() {
    let cube = cuboid([-1.0; 3], [1.0; 3]);
    let text = ascii(&cube);
    let mut uncounted = binary(&cube);
    uncounted[80] = 0;
    for bytes in [
        format!("\u{feff}{}", text.to_uppercase().replace('\n', "\r\n")).into_bytes(),
        text.replace('\n', " ").into_bytes(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        (ascii(&cube[..5]) + &ascii(&cube[5..])).into_bytes(),
        [binary(&cube), b"\r\n".to_vec()].concat(),
        uncounted,
    ] {
        let (shape, warnings) = Shape::from_stl(&bytes).unwrap();
        assert_eq!((shape.distance(Point::ZERO).0, warnings), (-1.0, Vec::new()));
    }
}

#[test]
fn hopeless_files_are_refused() {
    let cube = cuboid([-1.0; 3], [1.0; 3]);
    let mut boastful = binary(&cube);
    boastful[80..84].fill(0xff);
    for (bytes, part) in [
        (Vec::new(), "0 triangles"),
        (b"<html>".to_vec(), "line 1: expected"),
        (boastful, "promises 4294967295"),
        (binary(&cube)[..400].to_vec(), "cut short"),
        (ascii(&cube).as_bytes()[..400].to_vec(), "line 2"),
        (ascii(&cube).replacen("1e0", "1,0", 1).into_bytes(), "line 4: expected a coordinate"),
        (binary(&moved(&cube, |p| p / 0.0)), "not a finite number"),
        (binary(&cube[4..]), "is open"),
        (binary(&moved(&cube, |p| Point::new(p.x, p.y, 0.0))), "no volume"),
    ] {
        let error = Shape::from_stl(&bytes).unwrap_err();
        assert!(error.is_bad_input() && error.to_string().contains(part), "{part}: {error}");
    }
}

#[test]
fn mutated_files_are_read_or_refused() {
    let mut rng = Rng::with_seed(4);
    let ball = sphere(0.0, 1.0, 2);
    let mut read = 0;
    for round in 0..1000 {
        let mut bytes = if round % 2 == 0 { binary(&ball) } else { ascii(&ball).into_bytes() };
        for _ in 0..rng.u8(1..6) {
            let at = rng.usize(..bytes.len());
            match rng.u8(..12) {
                0 => bytes.truncate(at + 1),
                1..6 => bytes[at] = rng.u8(..),
                _ => bytes[at] = rng.u8(b'0'..=b'9'),
            }
        }
        match Shape::from_stl(&bytes) {
            Ok((shape, _)) => {
                assert!(
                    shape.depth > 0.0
                        && shape.evaluate(Profile::Flattened, [0.1, 0.2, 0.3]).iter().all(|x| x.is_finite())
                );
                read += 1;
            }
            Err(error) => assert!(error.is_bad_input()),
        }
    }
    assert!((100..900).contains(&read), "{read}");
}

#[test]
fn a_shape_moves_and_scales_like_a_formula() {
    let read = |unit: f64| {
        let mut scope = Scope::new(3);
        let shape = Shape::from_stl(ascii(&moved(&sphere(0.3, 1.0, 6), |p| unit * p)).as_bytes()).unwrap().0;
        scope.add_shape("part", Arc::new(shape)).unwrap();
        scope.parse_level_set("f", "part(x*cos(t) - y*sin(t), x*sin(t) + y*cos(t), z)").unwrap()
    };
    let (level_set, in_millimetres) = (read(1.0), read(1000.0).repaired);
    assert!(level_set.warnings.is_empty());
    let phi = level_set.repaired;
    let (rate, mut rng) = (phi.derivative(Var::T), Rng::with_seed(5));
    let tape = Tape::compile(&[phi.clone(), rate.clone()]);
    for _ in 0..1000 {
        let (p, mut out) = ([(); 3].map(|()| rng.f64() * 5.0 - 2.5), [0.0; 2]);
        tape.eval(0.4, [&p[..1], &p[1..2], &p[2..]], &mut out);
        assert_eq!(out, [phi.at(p, 0.4), rate.at(p, 0.4)]);
        assert!((out[1] - (phi.at(p, 0.4 + 1e-7) - phi.at(p, 0.4 - 1e-7)) / 2e-7).abs() < 1e-5);
        assert!((in_millimetres.at(p.map(|x| 1000.0 * x), 0.4) / 1000.0 - out[0]).abs() < 1e-10);
        let [low, high] = tape.bounds(p, p.map(|x| x + 0.02), [0.39, 0.4]);
        assert!(low <= out[0] && out[0] <= high && high - low < 0.7, "{low}, {high}");
    }
}

#[test]
fn a_level_set_keeps_its_signs_when_only_those_are_wanted() {
    let (mut scope, mut rng) = (Scope::new(3), Rng::with_seed(5));
    scope.add_shape("part", Arc::new(Shape::from_stl(&binary(&sphere(0.3, 1.0, 6))).unwrap().0)).unwrap();
    for (text, is_quicker) in [
        ("-1e-3*part(x, y, z)", true),
        ("max(part(x, y, z), -part(2*x, 2*y, 2*z))*x", true),
        ("part(x, y, z) - 0.2", false),
    ] {
        let phi = scope.parse("f", text).unwrap();
        assert_eq!(phi.for_signs() != phi, is_quicker, "{text}");
        let points: Vec<[f64; 3]> = (0..2000).map(|_| [(); 3].map(|()| rng.f64() * 5.0 - 2.5)).collect();
        let [signs, values] = [phi.for_signs(), phi].map(|expr| Tape::compile(&[expr]).values(0.0, &points));
        assert!(
            signs.iter().zip(&values).all(|(sign, value)| sign.partial_cmp(&0.0) == value.partial_cmp(&0.0)),
            "{text}"
        );
    }
}

#[test]
fn a_shape_is_cut_by_its_true_distance() {
    let mut scope = Scope::new(3);
    scope
        .add_shape("part", Arc::new(Shape::from_stl(&binary(&cuboid([-1.0; 3], [1.0; 3]))).unwrap().0))
        .unwrap();
    let level_set = scope.parse("f", "intersection(2*part(x - t, y, z), z)").unwrap();
    let csg = Csg::new(std::slice::from_ref(&level_set), [[-3.0; 3], [3.0; 3]]);
    let [part, plane] = &csg.primitives[..] else { panic!("{csg:?}") };
    assert!(part.is_shape && !part.is_plane && !plane.is_shape && !level_set.is_smooth());
    let tape = Tape::compile(&[part.expr.clone(), part.expr.derivative(Var::X)]);
    assert_eq!(tape.values(1.0, &[[1.03125, 0.0, 0.0], [5.0, 0.0, 0.0]]), [-0.96875, 3.0, 1.0, 1.0]);
    let [low, high] = tape.bounds([0.0; 3], [0.01; 3], [0.0; 2]);
    assert!(-1.01 < low && low <= -1.0 && (-0.99..-0.98).contains(&high), "{low}, {high}");
}

#[test]
fn the_flattening_has_two_derivatives() {
    let shape = Shape::from_stl(&binary(&cuboid([-1.0; 3], [1.0; 3]))).unwrap().0.with_depth(0.5);
    assert_eq!(
        shape.evaluate(Profile::Flattened, [0.1, 0.2, 0.3]),
        shape.evaluate(Profile::Flattened, [0.5, 0.0, 0.0])
    );
    for joint in [-0.5, 0.0, 0.5] {
        let [before, at, after] = [-1e-6, 0.0, 1e-6].map(|shift| shape.flatten(joint + shift));
        assert!(((after[0] - before[0]) / 2e-6 - at[1]).abs() < 1e-8);
        assert!((after[1] - 2.0 * at[1] + before[1]).abs() < 1e-10);
    }
}

//! The engineering cases in `cases` give no warning, and physically right numbers.

use std::f64::consts::PI;
use std::fs;
use std::process::Command;

use libm::{erf, j0, y0};

use crate::common::{Results, assert_close, repository};
use crate::study::{Study, last, series};

/// κ/C of the cases' steel.
const DIFFUSIVITY: f64 = 30.0 / (7850.0 * 650.0);

/// The root of `f` between two points where its signs differ.
fn bisect(f: impl Fn(f64) -> f64, low: f64, high: f64) -> f64 {
    let halve = |(a, b): (f64, f64), _| {
        let middle = (a + b) / 2.0;
        if f(middle) * f(a) > 0.0 { (middle, b) } else { (a, middle) }
    };
    (0..60).fold((low, high), halve).0
}

/// The ring's solution is the product of the series for a tube and for a slab.
#[test]
fn the_quenched_ring_follows_its_series() {
    let (inner, outer, length, diffused) = (0.012, 0.04, 0.04, DIFFUSIVITY * 15.0);
    let mode = |k: f64, r: f64| j0(k * r) * y0(k * outer) - j0(k * outer) * y0(k * r);
    let exact = |r: f64, z: f64| {
        let tube = (1..9).map(|n| {
            let [low, high] = [-0.5, 0.5].map(|half| (f64::from(n) + half) * PI / (outer - inner));
            let k = bisect(|k| mode(k, inner), low, high);
            PI * j0(k * inner) / (j0(k * inner) + j0(k * outer)) * mode(k, r) * (-k * k * diffused).exp()
        });
        let slab = (0..9).map(|n| f64::from(2 * n + 1) * PI / length);
        let slab =
            slab.map(|k| 4.0 / (k * length) * (k * (z + length / 2.0)).sin() * (-k * k * diffused).exp());
        300.0 + 820.0 * tube.sum::<f64>() * slab.sum::<f64>()
    };
    let run = Study::of_file("cases/quench.toml").solve(1, "");
    for (name, exact) in [("probe_1", exact(0.025, 0.0)), ("probe_2", exact(0.035, 0.015))] {
        println!("quench: {:.1} K beside {exact:.1} K", last(&run, name));
        assert!((last(&run, name) - exact).abs() < 0.005 * 820.0, "{name} should be {exact}");
    }
    assert_close(last(&run, "volume"), PI * (outer * outer - inner * inner) * length, 5e-3);
}

/// Around a cylinder of radius a that has long moved at speed V, with p = VC/(2κ),
/// u = exp(−p x) Σ Iₙ(pa) Kₙ(pr) / Kₙ(pa) cos nθ over all integers n.
#[test]
fn the_hot_tool_leaves_the_wake_of_a_moving_cylinder() {
    let integral = |end: f64, f: &dyn Fn(f64) -> f64| {
        (0..400).map(|i| f((f64::from(i) + 0.5) * end / 400.0) * end / 400.0).sum::<f64>()
    };
    let bessel_i = |n: f64, x: f64| integral(PI, &|s| (x * s.cos()).exp() * (n * s).cos()) / PI;
    let bessel_k = |n: f64, x: f64| integral(8.0, &|s| (-x * s.cosh()).exp() * (n * s).cosh());
    let (p, a) = (0.002 / (2.0 * DIFFUSIVITY), 0.008);
    let exact = |x: f64, y: f64| {
        let term = |n: f64| {
            bessel_i(n, p * a) * bessel_k(n, p * x.hypot(y)) / bessel_k(n, p * a) * (n * y.atan2(x)).cos()
        };
        293.0 + 457.0 * (-p * x).exp() * (-10..=10).map(f64::from).map(term).sum::<f64>()
    };
    let run = Study::of_file("cases/hot-tool.toml").solve(1, "");
    for (name, exact) in [("probe_1", exact(-0.02, 0.0)), ("probe_2", exact(-0.02, 0.012))] {
        println!("hot tool: {:.1} K beside {exact:.1} K", last(&run, name));
        assert!((last(&run, name) - exact).abs() < 0.005 * 457.0, "{name} should be {exact}");
        // Half-way through, the tool is still 40 mm away.
        assert!((run.column(name)[run.rows.len() / 2].unwrap() - 293.0).abs() < 0.1);
    }
    assert!(run.column("probe_1").contains(&None));
    assert_close(last(&run, "volume"), 0.16 * 0.08 - PI * a * a, 1e-4);
}

/// The front's speed must be the one that the latent heat allows.
#[test]
fn the_melting_front_meets_stefans_condition() {
    let stefan = 4200.0 * 20.0 / 334_000.0;
    let lambda = bisect(|x| x * (x * x).exp() * erf(x) - stefan / PI.sqrt(), 0.0, 1.0);
    let spread = 2.0 * f64::sqrt(0.6 / 4.2e6 * 4200.0);
    let run = Study::of_file("cases/melting-front.toml").solve(1, "");
    assert_close(last(&run, "volume"), 0.005 * lambda * spread, 1e-3);
    let exact = 293.15 - 20.0 * erf(0.005 / spread) / erf(lambda);
    println!("melting front: {:.3} K beside {exact:.3} K", last(&run, "probe_1"));
    assert!((last(&run, "probe_1") - exact).abs() < 0.001 * 20.0, "the probe should be {exact}");
}

#[test]
fn the_drops_merge_part_and_settle() {
    let run = Study::of_file("cases/drops.toml").solve(1, "");
    let mut joined: Vec<bool> = run.column("probe_1").iter().map(Option::is_some).collect();
    joined.dedup();
    assert_eq!(joined, [false, true, false]);
    // A disk of radius R that is heated by f settles at f R²/4 in its centre.
    let settled = 16.0 * last(&run, "volume") / (2.0 * PI) / 4.0;
    println!("drops: {:.3} beside {settled:.3}", last(&run, "probe_2"));
    assert_close(last(&run, "probe_2"), settled, 0.02);
}

/// The coil goes around the gear, and by the end the probe has turned through `angle`.
fn gear_at_rest(angle: &str) -> String {
    format!(
        "define.omega=0; define.turned=pi/32*t; define.angle={angle};
        problem.source=5e8*exp(-((x - 0.028*cos(turned))^2 + (y + 0.028*sin(turned))^2) / 0.012^2);
        output.probes=[['0.022*cos(angle) + 0.01*sin(angle)', '0.01*cos(angle) - 0.022*sin(angle)', 0]]"
    )
}

/// The rise at the probe, and the heat gained.
fn gear_rises(run: &Results) -> [f64; 2] {
    [last(run, "probe_1") - 300.0, last(run, "heat") - 300.0 * 7850.0 * 650.0 * last(run, "volume")]
}

#[test]
fn the_gear_is_heated_as_if_the_coil_went_around_it() {
    let generated = Command::new(repository("cases/make-gear")).output().unwrap().stdout;
    assert!(generated == fs::read(repository("cases/gear.stl")).unwrap(), "gear.stl is out of date");
    let (study, shorter) =
        (Study::of_file("cases/gear.toml"), "time={end=2, steps=4}; method.formulation=phi-fem");
    let turning = study.solve_warned(1, shorter);
    let at_rest = study.solve_warned(1, &format!("{shorter}; {}", gear_at_rest("pi/16")));
    let rises = [&turning, &at_rest].map(gear_rises);
    println!(
        "gear: the rise at a probe and the heat gained are {:.1?}, and at rest {:.1?}",
        rises[0], rises[1]
    );
    (0..2).for_each(|i| assert_close(rises[0][i], rises[1][i], 0.05));
    for volume in series(&turning, "volume") {
        assert_close(volume, PI * (34.0 * 34.0 + 8.0 - 100.0) * 16e-9, 0.01);
    }
}

#[test]
#[ignore = "long: scripts/test --all"]
fn the_gear_gives_no_warning_and_agrees_with_one_at_rest() {
    let study = Study::of_file("cases/gear.toml");
    let [coarse, bundled] = ["mesh.cells=[32, 32, 9]", "mesh.cells=[52, 52, 14]"].map(|mesh| {
        let runs = [mesh.into(), format!("{mesh}; {}", gear_at_rest("pi/4"))]
            .map(|settings| study.solve(2, &settings));
        let [turning, at_rest] = runs.each_ref().map(gear_rises);
        assert_close(turning[1], at_rest[1], 0.02);
        (turning[0] - at_rest[0]).abs()
    });
    // The probe is on a steep flank. Its difference is the meshes' error, which at second order would fall 2.6 times.
    assert!(coarse > 2.0 * bundled, "{coarse} and {bundled}");
}

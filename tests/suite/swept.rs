//! Where advection outweighs conduction, a sharp change leaves no wiggles elsewhere, and no heat is lost.

use crate::common::assert_close;
use crate::study::{Study, assert_converges, last, resolution, series, warnings};

/// A steel strip passes a heater that is about a cell wide and worth 100 K, at a cell Péclet number of 1,300.
const STRIP: &str = r#"
mesh = { lower = [0, 0], upper = [1, 0.1], cells = [50, 5] }
problem = { conductivity = 30, capacity = 4e6, velocity = [0.5, 0], source = "if(abs(x - 0.6) < 0.013, 2e8/0.026, 0)" }
walls = { xmin.temperature = 20, all.flux = 0 }
time.steady = true
output.probes = [[0.1, 0.05], [0.32, 0.05], [0.42, 0.05], [0.8, 0.05]]
"#;

/// Water at 80 enters a pipe of water at 20, and is half-way through at the end.
const PIPE: &str = r#"
mesh = { lower = [0, 0], upper = [1, 0.1], cells = [50, 5] }
problem = { conductivity = 0.6, density = 1000, specific_heat = 4200, velocity = [0.01, 0], initial = 20 }
walls = { xmin.temperature = 80, all.flux = 0 }
time.end = 50
output.probes = [[0.1, 0.05], [0.35, 0.05], [0.7, 0.05]]
"#;

const IN_3D: &str =
    "mesh={lower=[0, 0, 0], upper=[1, 0.1, 0.04], cells=[50, 5, 2]}; problem.velocity=[0.5, 0, 0];
    output.probes=[[0.1, 0.05, 0.02], [0.32, 0.05, 0.02], [0.42, 0.05, 0.02], [0.8, 0.05, 0.02]]";

#[test]
fn a_heater_is_not_felt_upstream() {
    let study = Study::of_text(STRIP);
    let degrees = [1, 2, 3].map(|k| format!("method.degree={k}"));
    for settings in degrees.iter().map(String::as_str).chain([IN_3D]) {
        let run = study.solve_warned(1, settings);
        for (probe, right) in [20.0, 20.0, 20.0, 120.0].into_iter().enumerate() {
            let found = run.number(&format!("probes.{probe}"));
            assert!((found - right).abs() < 0.5, "probe {probe} reads {found} with {settings}");
        }
    }
    // φ-FEM does not give so narrow a source its power.
    for degree in degrees {
        let run = study.solve_warned(1, &format!("method.formulation=phi-fem; {degree}"));
        for found in [0, 1].map(|probe| run.number(&format!("probes.{probe}"))) {
            assert!((found - 20.0).abs() < 0.5, "{found} with {degree}");
        }
    }
}

#[test]
fn a_carried_front_keeps_its_range_and_its_heat() {
    let study = Study::of_text(PIPE);
    for (settings, latent) in [
        ("", 0.0),
        (
            "problem.latent_heat=2e5; problem.solidus=40; problem.liquidus=50; time.steps=50; time.degree=1",
            2e5,
        ),
    ] {
        let run = study.solve_warned(1, settings);
        assert!(warnings(&run).contains("sharper than a cell"), "{}", warnings(&run));
        let mut extremes = series(&run, "min").into_iter().chain(series(&run, "max"));
        assert_eq!(extremes.find(|u| !(19.85..80.15).contains(u)), None, "with {settings}");
        for (probe, right) in [("probe_1", 80.0), ("probe_2", 80.0), ("probe_3", 20.0)] {
            assert!(
                (last(&run, probe) - right).abs() < 0.6,
                "{probe} reads {} with {settings}",
                last(&run, probe)
            );
        }
        assert_close(last(&run, "heat"), 100.0 * (4200.0 * 50.0 + 0.5 * latent), 1e-3);
        assert!(run.number("balance") < 1e-7, "{}", run.number("balance"));
    }
}

/// A strand of pure steel is drawn through a spray. What that takes out is what the steel has lost at the end.
#[test]
fn a_carried_metal_freezes_at_one_temperature_and_keeps_its_balance() {
    let study = Study::of_text(
        r#"mesh = { lower = [0, 0], upper = [3, 0.075], cells = [120, 16] }
        walls = { xmin.temperature = 1520, ymax = { transfer = 800, ambient = 30 }, all.flux = 0 }
        time.steady = true
        output.probes = [[2, 0.075]]
        [problem]
        density = 7400
        specific_heat = 680
        conductivity = 30
        latent_heat = 2.6e5
        solidus = 1500
        liquidus = 1500
        initial = 1520
        velocity = [0.03, 0]"#,
    );
    let mushy = study.solve_warned(1, "problem.solidus=1495; mesh.cells=[240, 32]").number("probes.0");
    for ranks in [1, 2] {
        let run = study.solve_warned(ranks, "");
        assert!(run.number("balance") < 1e-8, "{}", run.summary);
        assert_close(run.number("probes.0"), mushy, 0.02);
    }
    // Newton's method follows the front through many iterations that gain nothing.
    let started = study.solve_warned(1, "time={end=200, steps=4}");
    assert_eq!(started.number("rejected_slabs"), 0.0);
}

#[test]
fn a_ring_that_turns_and_loses_no_heat_has_no_steady_state() {
    let study = Study::in_cube(
        2,
        r#"problem = { conductivity = 1e-3, source = 1, velocity = ["-y", "x"] }
        domain.level_set = "abs(sqrt(x^2 + y^2) - 0.6) - 0.2"
        surfaces.all.flux = 0
        walls.all.temperature = 0
        time.steady = true"#,
    );
    for (ranks, more) in [(1, ""), (2, ""), (3, "problem.velocity=[0, 0]")] {
        study
            .attempt(ranks, &format!("--force; mesh.cells=[30, 30]; {more}"))
            .expect(2, &["steady state is not unique"]);
    }
}

#[test]
fn the_ranks_make_no_difference() {
    let (study, settings) =
        (Study::of_text(PIPE), "time={end=50, steps=25, degree=1}; solver.tolerance=1e-12");
    for formulation in ["cut", "phi-fem"] {
        let settings = format!("{settings}; method.formulation={formulation}");
        study.solve_warned(3, &settings).assert_same(&study.solve_warned(1, &settings), 1e-8);
    }
}

#[test]
fn smooth_solutions_keep_their_order() {
    let study = Study::in_cube(
        2,
        r#"problem = { exact = "sin(2*x + y - t)", conductivity = 1e-6, velocity = [1, 0.3] }
        walls.all.temperature = "sin(2*x + y - t)"
        time = { end = 0.5, degree = 1 }"#,
    );
    for formulation in ["cut", "phi-fem"] {
        let solve =
            |n| study.solve(1, &format!("{}; method.formulation={formulation}", resolution(2, n, n / 4)));
        assert_converges(formulation, &[16, 32].map(solve));
    }
}

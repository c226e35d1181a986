//! Beams: their power, their shape, their paths, and the pools that they melt.

use std::f64::consts::{FRAC_PI_2, PI};

use crate::common::{Results, assert_close};
use crate::study::{Study, last, series, tabulate};

/// An insulated block whose cells are eight times as wide as the beam's radius.
pub const BLOCK: &str = r#"
mesh = { lower = [-4, -4, -3], upper = [8, 4, 0], cells = [5, 3, 2] }
sources.beam = { position = ["t", 0.1, 0], power = 10, radius = 0.3, depth = 0.2 }
walls.all.flux = 0
time = { end = 2, steps = 2 }
"#;
pub const FLAT: &str = "mesh={lower=[0,-3], upper=[8,0], cells=[3,2]}; sources.beam.position=['2 + t', 0]";
const BALL_OVER_PLATE: &str =
    "domain.level_set=union(z + 2, ball(x - 1, y, z + 0.9, 0.7)); surfaces.all.flux=0;
                               mesh.cells=[16,11,5]; sources.beam.depth=0; sources.beam.position=[1.6, 0, 0]";

const SECTION: &str = "domain.level_set=union(y + 2, ball(x - 3, y + 0.9, 0.7)); mesh.cells=[20,8];
                       sources.beam.position=['2 + t', 0]";

fn assert_pool(name: &str, run: &Results, expected: [f64; 3]) {
    let found = [0, 1, 2].map(|axis| 1e6 * run.number(&format!("isotherm.extent.{axis}")));
    for (axis, side) in ["length", "half width", "depth"].into_iter().enumerate() {
        tabulate(name, &format!("the pool's {side}, µm"), [expected[axis], found[axis]], run);
    }
    (0..3).for_each(|axis| assert_close(found[axis], expected[axis], 0.015));
}

#[test]
fn a_beam_gives_its_power_on_any_mesh_and_step() {
    let study = Study::of_text(BLOCK);
    let round = format!("{FLAT}; mesh.axisymmetric=true");
    for (settings, heat) in [
        ("", 20.0),
        ("sources.beam.depth=0", 20.0),
        ("sources.beam.depth=1e-6", 20.0),
        ("sources.beam.radius=1e-4; sources.beam.depth=0.5; time.steps=1", 20.0),
        ("sources.beam.front=0.2; sources.beam.rear=0.9; method.degree=2; time.degree=1", 20.0),
        ("sources.beam.power=if(mod(t, 0.1) < 0.03, 10, 0)", 6.0),
        ("sources.beam.power=exp(-((t - 0.7)/1e-3)^2)", 1e-3 * PI.sqrt()),
        ("sources.beam.position=['t', 4, 0]", 10.0),
        ("sources.beam.position=['t', 0, -1.5]", 40.0),
        ("domain.level_set=z + 1.3 + 0.1*x; surfaces.all.flux=0; sources.beam.depth=0", 20.0),
        (BALL_OVER_PLATE, 20.0),
        (FLAT, 20.0),
        (&format!("{FLAT}; {BALL_OVER_PLATE}; {SECTION}"), 20.0),
        (&format!("{FLAT}; sources.beam.depth=0; sources.beam.rear=0.6"), 20.0),
        (&round, 20.0),
        (&format!("{round}; sources.beam.position=['0.2*t', 0]; sources.beam.depth=0"), 20.0),
    ] {
        let run = study.solve_warned(1, settings);
        println!("{settings}: the heat is off by {:.1e}", last(&run, "heat") / heat - 1.0);
        assert_close(last(&run, "heat"), heat, 2e-4);
        assert!(run.number("balance") < 1e-7, "{settings}");
    }
}

/// Without conduction the temperature is the heat that has fallen on a place.
#[test]
fn a_beam_has_its_shape_and_is_spread_along_its_track() {
    let study = Study::of_text(BLOCK);
    let still = "mesh={lower=[-3,-1], upper=[3,0], cells=[240,80]}; problem.conductivity=1e-9; time.steps=1;
                 sources.beam.depth=0.5; output.probes=[[0,-0.25], [-0.3,-0.25], [0.3,-0.25]]";
    let probes = |run: &Results| [1, 2, 3].map(|i| last(run, &format!("probe_{i}")));
    let below = 20.0 * (-0.5f64).exp() / (0.25 * FRAC_PI_2.sqrt());
    let swept = study.solve(1, &format!("{still}; sources.beam.position=['2*t - 2', 0]"));
    probes(&swept).into_iter().for_each(|u| assert_close(u, below / 4.0, 5e-3));
    let goldak = "sources.beam.position=['-1e-9*t', 0]; sources.beam.front=0.6; sources.beam.rear=1";
    let found = probes(&study.solve(1, &format!("{still}; {goldak}")));
    for (u, offset) in found.into_iter().zip([0.0f64, 0.3 / 0.6, 0.3 / 1.0]) {
        assert_close(u, below / (0.8 * FRAC_PI_2.sqrt()) * (-2.0 * offset * offset).exp(), 5e-3);
    }
}

#[test]
fn every_kind_of_path_drives_a_beam_and_no_step_passes_a_switch() {
    let study = Study::of_text(BLOCK);
    study.sandbox.write("a.gcode", "G0 X10 F600\nM3\nG1 X30 F1200\nM5\nG4 S97\nM3\nG4 P10\nM5\n");
    study.sandbox.write(
        "a.csv",
        "t,x,y,z,power\n1,10,0,0,1\n2,30,0,0,1\n2,30,0,0,0\n99,30,0,0,0\n99,30,0,0,1\n99.01,30,0,0,1",
    );
    study
        .sandbox
        .write("a.txt", "Mode X Y Z Pmod Param\n1 10 0 0 0 1\n0 30 0 0 1 20\n1 30 0 0 0 97\n1 30 0 0 1 0.01");
    let settings = "mesh={lower=[-2,-3], upper=[6,0], cells=[16,6]}; time={end=200}; output.probes=[[2,0]]";
    let beam = "sources.beam={path='a', power=10, radius=0.3, depth=0.2}";
    let runs = ["gcode", "csv", "txt"]
        .map(|kind| study.solve(1, &format!("{settings}; {beam}; paths.a={{file='a.{kind}', scale=0.1}}")));
    let typed = "sources.beam.position=['min(2*t - 1, 3)', 0]; sources.beam.power=if(1 < t < 2 or 99 < t < 99.01, 10, 0)";
    let typed = study.solve(1, &format!("{settings}; {typed}"));
    for run in runs.iter().chain([&typed]) {
        let times = series(run, "time");
        let slab = |t: f64| times.iter().position(|end| (end - t).abs() < 1e-11).expect("a slab ends there");
        assert!(slab(2.0) - slab(1.0) > 3 && slab(99.01) > slab(99.0));
        assert_close(last(run, "heat"), 10.1, 2e-4);
        let probe = |run: &Results| {
            run.column("probe_1")[series(run, "time").iter().position(|&t| t > 2.0 - 1e-11).unwrap()]
        };
        assert_close(probe(run).unwrap(), probe(&typed).unwrap(), 5e-3);
    }
    runs[1..].iter().for_each(|run| run.assert_same(&runs[0], 1e-6));
}

#[test]
fn a_shadow_falls_across_ranks() {
    let study = Study::of_text(BLOCK);
    let settings = "mesh={lower=[-2,-2,-3], upper=[4,2,9], cells=[8,6,24]}; surfaces.all.flux=0; sources.beam.depth=0;
                    domain.level_set=union(z + 2.1, box(x - 1, y, z - 7.6, 1.1, 3.3, 2.1)); solver.tolerance=1e-12";
    let run = study.solve_warned(4, settings);
    assert_close(last(&run, "heat"), 20.0, 2e-4);
    run.assert_same(&study.solve_warned(1, settings), 1e-8);
}

/// Half the plate, as it passes under the beam.
#[test]
fn a_surface_beam_melts_the_pool_of_eagar_and_tsai() {
    let study = Study::of_text(
        r#"
        mesh = { lower = [-400e-6, 0, -120e-6], upper = [200e-6, 200e-6, 0], cells = [60, 20, 24] }
        problem = { conductivity = 30, density = 7800, specific_heat = 700, velocity = [-0.5, 0, 0] }
        sources.laser = { position = [0, 0, 0], power = 70, radius = 100e-6, depth = 0 }
        walls = { xmax.temperature = 300, all.flux = 0 }
        time.steady = true
        output.isotherm = 1700
        "#,
    );
    assert_pool("Eagar and Tsai", &study.solve(1, ""), [283.3, 86.0, 43.8]);
}

const TRACK: [f64; 3] = [259.0, 62.0, 36.25];

/// The pool is steady long before the end, and the heat does not reach the far walls of this smaller box.
#[test]
fn the_start_of_the_laser_track_has_its_pool() {
    let shorter =
        "mesh={lower=[-150e-6,0,-90e-6], upper=[600e-6,130e-6,0], cells=[75,13,9]}; time.end=0.6e-3";
    assert_pool(
        "the laser track, shortened",
        &Study::of_file("tests/data/reference/track.toml").solve(1, shorter),
        TRACK,
    );
}

#[test]
#[ignore = "long: scripts/test --all"]
fn the_whole_laser_track_has_its_pool() {
    assert_pool("the laser track", &Study::of_file("tests/data/reference/track.toml").solve(1, ""), TRACK);
}

#[test]
fn faults_name_their_key() {
    let study = Study::of_text(BLOCK);
    study.sandbox.write("a.gcode", "M3\nG1 X1 Y1 F60\n");
    study.sandbox.write("bad.gcode", "M3\nG1 X1 F60\nG5 X2 I1\n");
    let on_path = "sources.beam={path='a', power=1, radius=1, depth=1}; paths.a.file=a.gcode";
    for (settings, phrase) in [
        ("sources.beam.radius=0", "sources.beam.radius: must be positive"),
        ("sources.beam.power=x", "sources.beam.power: must be a number or a formula in t alone"),
        ("sources.beam.power=1 - t", "sources.beam.power"),
        ("sources.beam.position=[0,0]", "sources.beam.position: must have 3 entries"),
        ("sources.beam={position=[0,0,0], power=1, radius=1}", "sources.beam.depth is missing"),
        ("sources.beam.path=a", "sources.beam: has both path and position"),
        ("sources.beam={path='b', power=1, radius=1, depth=1}", "sources.beam.path: must be the NAME"),
        ("method.formulation=phi-fem", "cannot take [sources]"),
        ("time.steady=true; walls.zmin.temperature=0", "sources.beam.position, entry 1: depends on t"),
        (&format!("{FLAT}; mesh.axisymmetric=true; sources.beam.rear=1"), "sources.beam: front and rear"),
        (&format!("{FLAT}; {on_path}"), "sources.beam.path: a 2D case is the section y = 0"),
        (&format!("{on_path}; paths.a.file=bad.gcode"), "bad.gcode: line 3: G5"),
    ] {
        study.attempt(1, &format!("--force; {settings}")).expect(2, &[phrase]);
    }
    study.attempt(1, "--force; paths.a.file=a.gcode").expect(0, &["paths.a has no effect"]);
    study.attempt(1, "--force; sources.beam.position=[0,40,0]").expect(0, &["sources.beam has no effect"]);
}

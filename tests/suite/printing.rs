//! Parts that are built up from the beads of a path.

use std::f64::consts::PI;

use crate::common::{Running, assert_close, wait_until};
use crate::study::{Study, last, series, warnings};

/// An insulated plate of 18 × 12 × 2 at 300, on which beads of 3 × 1 are laid at 1700. Their faces lie along those of
/// the cells.
const PART: &str = r#"
mesh = { lower = [-3, -3, -2], upper = [15, 9, 3], cells = [12, 8, 5] }
paths.torch = { file = "part.gcode", bead = { width = 3, height = 1 } }
domain = { level_set = "union(z, torch(x, y, z))", deposit = 1700 }
problem = { initial = 300, conductivity = 10 }
surfaces.all.flux = 0
walls.all.flux = 0
time = { end = 200, tolerance = 1e-2 }
"#;
const PLATE: f64 = 18.0 * 12.0 * 2.0;
const OFF_THE_CELLS: &str = "mesh.cells=[7,5,4]";
/// Two layers of length 12, there and back.
const WALL: &str = "M83\nG0 Z1 F600\nG1 X12 E1\nG0 Z2\nG1 X0 E1\n";

fn printing(gcode: &str) -> Study {
    let study = Study::of_text(PART);
    study.sandbox.write("part.gcode", gcode);
    study
}

#[test]
fn an_insulated_part_has_the_volume_of_its_beads_and_ends_at_their_mean_temperature() {
    let run = printing(WALL).solve(1, OFF_THE_CELLS);
    let (times, laid) =
        (series(&run, "time"), |t: f64| 30.0 * ((t - 0.1).clamp(0.0, 1.2) + (t - 1.4).clamp(0.0, 1.2)));
    times
        .iter()
        .zip(series(&run, "volume"))
        .for_each(|(&t, volume)| assert_close(volume, PLATE + laid(t), 1e-9));
    assert!(times.iter().filter(|&&t| t < 2.6).count() >= 10);
    let mean = (300.0 * PLATE + 1700.0 * 72.0) / (PLATE + 72.0);
    println!("printed part: from {} to {}, beside {mean}", last(&run, "min"), last(&run, "max"));
    ["min", "max"].into_iter().for_each(|name| assert_close(last(&run, name), mean, 1e-4));
}

/// Under a flux of 1, the heat that flows in is the area. A face that was not fused would add to it.
#[test]
fn beads_have_their_volume_their_heat_and_their_surface_on_any_mesh_and_step() {
    let side_by_side = "G1 X12 E1\nG0 Y3.004\nG1 X0 E1";
    let diagonal = "G1 X8 Y6 E1\nG0 X9.8 Y3.6\nG1 X1.8 Y-2.4 E0\nG0 X0 Y0 Z2\nG1 X8 Y6 E1";
    // The length of the beads, the area that they add, and the tolerance of both.
    for (moves, length, area, tolerance) in [
        ("G1 X12 E1\nG0 Z2\nG1 X0 E1", 24.0, 60.0, 1e-9),
        (side_by_side, 24.0, 36.0, 1e-3),
        ("G1 X12 E1\nG1 Y3 E1\nG1 X0 E1", 27.0, 39.0, 1e-9),
        ("G1 X12 E1\nG1 Y6 E1\nG1 X0 E1\nG1 Y0 E1", 36.0, 72.0, 1e-9),
        ("G0 Y3\nG1 X12 E1\nG0 X6 Y-1.5\nG1 Y7.5 E1", 18.0, 42.0, 1e-9),
        (diagonal, 20.0, 52.0, 1e-9),
        ("G0 X2 Y3\nG2 X6 Y7 I4 E1", 2.0 * PI, 4.0 * PI + 6.0, 2e-3),
    ] {
        let study = printing(&format!("M83\nG0 Z1 F600\n{moves}"));
        for settings in
            ["time={end=8, steps=3}", &format!("{OFF_THE_CELLS}; time={{end=8, steps=3, degree=1}}")]
        {
            let run = study.solve_warned(1, &format!("{settings}; surfaces.all.flux=1"));
            let (volume, flow) =
                (last(&run, "volume") - PLATE, run.summary["flows"]["surfaces.all"].as_f64().unwrap());
            println!("{moves:?}: {volume} and {flow}");
            assert_close(volume, 3.0 * length, tolerance);
            assert_close(flow - 18.0 * 12.0, area, tolerance);
            assert!(run.number("balance") < 1e-7);
        }
    }
}

#[test]
fn beads_may_be_another_material_that_freezes_and_may_be_milled() {
    let (study, steps) = (printing(WALL), "time={end=400, tolerance=0.1}");
    let section =
        "mesh={lower=[-3,-2], upper=[15,3], cells=[12,5]}; domain.level_set=union(y, torch(x, 0, y))";
    let metal = "materials.bead={region='torch(x, 0, y)', density=2, specific_heat=1, latent_heat=100, solidus=1400, liquidus=1500}";
    for settings in ["", "mesh.cells=[11,7]", "materials.bead.region=-y", "materials.bead.region=1 - y"] {
        let run = study.solve_warned(1, &format!("{steps}; {section}; {metal}; {settings}"));
        let (own, rest) = if settings.ends_with("1 - y") { (12.0, 12.0) } else { (24.0, 0.0) };
        let mean = (36.0 * 300.0 + rest * 1700.0 + own * 2.0 * 1800.0) / (36.0 + rest + 2.0 * own);
        // Off the cells, unknowns merge where a bead closes a corner, and their mean is not that of a latent heat.
        let tolerance = if settings.starts_with("mesh") { 5e-3 } else { 1e-6 };
        ["min", "max"].into_iter().for_each(|name| assert_close(last(&run, name), mean, tolerance));
    }
    let run = study
        .solve(1, &format!("{steps}; {section}; domain={{level_set='difference(y - 2, torch(x, 0, y))'}}"));
    assert_close(last(&run, "volume"), 72.0 - 24.0, 1e-9);
    assert_close(last(&run, "heat"), 300.0 * 48.0, 1e-9);
}

/// A plate at 300 gains a layer of 0.3 at 1700 every 10, which is no whole number of cells.
const LAYERS: &str = r#"
mesh = { lower = [0, 0], upper = [1, 4], cells = [5, 64] }
domain = { level_set = "y - 1 - 0.3*floor(t/10)", deposit = 1700 }
problem = { initial = 300, capacity = 2 }
surfaces.all.flux = 0
walls.all.flux = 0
time.end = 50
output.probes = [[0.5, 0]]
"#;

#[test]
fn layers_that_come_at_once_bring_their_heat_on_any_steps_and_ranks() {
    let (study, mean) = (Study::of_text(LAYERS), (300.0 + 1.2 * 1700.0) / 2.2);
    let typed = "domain.level_set=y - 1 - 0.6*if(t > 20, 1, 0) - if(t >= 35, 0.6, 0)";
    for (ranks, settings) in
        [(1, ""), (3, ""), (2, "time.steps=25"), (1, "time.steps=7; time.degree=1"), (1, typed)]
    {
        let run = study.solve_warned(ranks, settings);
        assert_close(last(&run, "volume"), 2.2, 1e-12);
        assert_close(run.number("heat"), 2.0 * 2.2 * mean, 1e-7);
        assert!(run.number("balance") < 1e-6, "{settings}");
    }
    // The last layer has been cooling into the plate for 2: Fourier's series for its start, after the three that have evened out.
    let (before, length) = ((300.0 + 0.9 * 1700.0) / 1.9, 2.2);
    let term = |k: f64| -2.0 * (1700.0 - before) * (k * 1.9).sin() / (k * length) * (-k * k).exp();
    let right = mean + (1..9).map(|n| term(f64::from(n) * PI / length)).sum::<f64>();
    assert!((study.solve_warned(1, "time.end=42").number("probes.0") - right).abs() < 1.0, "{right}");
    study.assert_resumes(5, "time.steps=25");

    let milled = study.solve_warned(3, "domain.level_set=y - if(t < 20, 3.9, 0.4)");
    assert!((milled.number("heat") - 240.0).abs() < 1e-5 && milled.number("balance") < 1e-6);
    let region = study
        .solve_warned(1, "domain.level_set=y - 3; materials.core={region='y - 1 - floor(t/30)', capacity=1}");
    assert!(warnings(&region).contains("region jumps in time"));
    for settings in ["method.degree=2", "domain.level_set=y - 1 - 0.3*floor(t/10) - t/100"] {
        assert!(
            warnings(&study.solve_warned(1, settings)).contains("a jump of domain.level_set"),
            "{settings}"
        );
    }
}

#[test]
fn a_print_is_the_same_on_four_ranks_and_after_a_kill() {
    let study = printing(WALL);
    let settings = "mesh.cells=[7,4,4]; time={end=3, tolerance=0.03}; solver.tolerance=1e-12; surfaces.all={transfer=1, ambient=300};
                    sources.arc={path='torch', power=3e3, radius=1, depth=0}; output.probes=[[6,0,0.5]]";
    let whole = study.solve_warned(1, settings);
    study.solve_warned(4, settings).assert_same(&whole, 1e-8);

    let (sandbox, options) = (&study.sandbox, settings.split(';').map(str::trim).collect::<Vec<_>>());
    let running = Running::start(sandbox.run_command(1, "study.toml", "killed", &options));
    wait_until("a bead is under way", || sandbox.checkpoints("killed").len() >= 4);
    drop(running);
    sandbox.write("part.gcode", WALL.replace("X12", "X11"));
    let resumed = [&options[..], &["--restart"]].concat();
    sandbox.try_run(1, "study.toml", "killed", &resumed).expect(2, &["paths.torch.file"]);
    // The run has its own copy of the path.
    sandbox.try_run(3, "killed/case.toml", "killed", &["--restart"]).expect(0, &["resuming after slab"]);
    sandbox.results("killed").assert_same(&whole, 1e-8);
}

#[test]
fn the_bundled_wall_comes_with_its_path() {
    let sandbox = printing("").sandbox;
    sandbox.phiheat(1, &["new", "printed-wall"]).expect(0, &[]);
    let run = sandbox.run(1, "printed-wall.toml", "run", &["time.end=0.6"]);
    assert_close(last(&run, "volume"), (60.0 * 24.0 * 6.0 + 6.0 * 2.0 * 4.0) * 1e-9, 1e-9);
}

#[test]
fn faults_name_their_key() {
    let study = printing(WALL);
    for (settings, phrase) in [
        ("paths.torch.file=absent.gcode", "paths.torch.file: "),
        ("paths.torch.scale=0", "paths.torch.scale: must be positive"),
        ("paths.torch.bead={width=1}", "paths.torch.bead.height is missing"),
        ("paths.torch={file='part.gcode'}", "give paths.torch a bead"),
        ("define.torch=1", "paths.torch: `torch` is also defined by define.torch"),
        ("domain={level_set='union(z, torch(x, y, z))'}", "domain.deposit is missing"),
        ("domain.level_set=union(z - t, torch(x, y, z))", "the motion in domain.level_set"),
        ("problem.velocity=[1,0,0]", "the motion in problem.velocity"),
        ("surfaces.all.speed=1", "a surface's speed"),
        ("method.degree=2", "method.degree"),
    ] {
        study.attempt(1, settings).expect(2, &[phrase]);
    }
    let warned = |settings: &str, phrase| {
        study
            .attempt(1, &format!("--force; {OFF_THE_CELLS}; time={{end=0.2, steps=1}}; {settings}"))
            .expect(0, &[phrase])
    };
    warned("paths.torch.scale=100", "paths.torch lays nothing within the mesh");
    warned("paths.torch.bead.height=0.1", "paths.torch: a cell holds so many beads");
}

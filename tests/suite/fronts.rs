//! Boundaries that the solution moves, against the known answers of `docs/verification.md`.

use std::f64::consts::PI;
use std::fs;

use libm::erf;

use crate::common::{Results, Running, assert_close, repository, wait_until};
use crate::study::{Study, last, series, tabulate};

/// The value of a column at the end of the slab that ends at `time`.
fn at(run: &Results, name: &str, time: f64) -> f64 {
    series(run, name)[series(run, "time").iter().position(|&t| t == time).expect("a slab ends then")]
}

#[test]
fn franks_disk_grows_at_his_rate() {
    let study = Study::of_file("tests/data/frank.toml");
    let errors = [16, 32, 48].map(|cells| {
        let whole = format!("mesh={{lower=[-4, -4], upper=[4, 4], cells=[{cells}, {cells}]}}; walls={{all.temperature='frank'}}");
        let (run, right) = (study.solve(1, &whole), 1.562124 * 2f64.sqrt());
        let radius = ((64.0 - last(&run, "volume")) / PI).sqrt();
        tabulate("Frank's disk", "the radius", [right, radius], &run);
        (radius / right - 1.0).abs()
    });
    let order = (errors[0] / errors[2]).log(3.0);
    assert!(errors[1] < 0.003 && order >= 1.7, "errors {errors:?}, of order {order}");
}

/// His ball, in an octant; and as a body of revolution.
#[test]
fn franks_ball_grows_at_his_rate() {
    let study = Study::of_file("tests/data/frank.toml");
    let ball = "define.S=2.076034; define.\"F(s)\"=exp(-s^2/4)/s - sqrt(pi)/2*(1 - erf(s/2))";
    let solid = "mesh={lower=[0, 0, 0], upper=[4.2, 4.2, 4.2], cells=[14, 14, 14]}; define.r=sqrt(x^2 + y^2 + z^2); walls.zmin.flux=0";
    let revolved = "mesh.axisymmetric=true; walls={ymin={flux=0}, all={temperature='frank'}}";
    for (name, settings, whole, share) in
        [("3D", solid, 4.2f64.powi(3), 8.0), ("revolved", revolved, 125.0 * PI, 2.0)]
    {
        let run = study.solve(1, &format!("{ball}; {settings}"));
        let radius = ((whole - last(&run, "volume")) * share * 0.75 / PI).cbrt();
        tabulate("Frank's ball", &format!("the radius, {name}"), [2.076034 * 2f64.sqrt(), radius], &run);
        assert_close(radius, 2.076034 * 2f64.sqrt(), 0.01);
    }
}

/// The liquid lies between a hot face and the front, in a bar that is turned against the mesh.
#[test]
fn a_tilted_flat_front_is_neumanns() {
    let study = Study::of_text(
        r#"
        define = { s = "0.8*x + 0.6*y", w = "0.8*y - 0.6*x", lambda = 0.62006263 }
        mesh = { lower = [-0.5, -0.5], upper = [2.5, 2], cells = [30, 25] }
        domain.level_set = "max(-s, s - lambda, abs(w) - 0.3)"
        problem.initial = "1 - erf(s)/erf(lambda)"
        surfaces.front = { where = "0.8*nx + 0.6*ny > 0.5", temperature = 0, speed = "-flux" }
        surfaces.hot = { where = "0.8*nx + 0.6*ny < -0.5", temperature = 1 }
        surfaces.all.flux = 0
        time.end = 2
        "#,
    );
    let lambda = 0.620_062_63f64;
    assert_close(lambda * (lambda * lambda).exp() * erf(lambda), 1.0 / PI.sqrt(), 1e-7);
    for degree in [1, 2] {
        let run = study.solve(1, &format!("method.degree={degree}"));
        let reached = last(&run, "volume") / 0.6;
        tabulate("Neumann, one phase", &format!("the front, k = {degree}"), [3.0 * lambda, reached], &run);
        assert_close(reached, 3.0 * lambda, 0.005);
    }
}

#[test]
fn landaus_bar_recedes_as_he_found() {
    let run = Study::of_file("tests/data/landau.toml").solve(1, "");
    for (time, right) in [(2.0, 0.3704), (4.0, 1.2246), (8.0, 3.1089)] {
        let recession = 14.0 - at(&run, "volume", time) / 0.5;
        tabulate("Landau", &format!("the recession at t = {time}"), [right, recession], &run);
        assert_close(recession, right, 0.005);
    }
    assert!(run.number("balance") < 1e-3);
    let melted =
        series(&run, "time").into_iter().zip(series(&run, "volume")).find(|(_, volume)| *volume < 7.0 - 1e-9);
    assert!(melted.unwrap().0 > PI / 4.0 && series(&run, "max").iter().all(|&max| max < 1.01));
}

#[test]
fn with_little_latent_heat_the_speed_settles() {
    let strip =
        "mesh={lower=[-0.13, 0], upper=[14.07, 0.4], cells=[71, 2]}; domain.level_set=-x; walls.all.flux=0";
    let settings = format!("{strip}; surfaces={{end={{flux=1, melts_at=1}}}}; problem.latent_heat=0.1");
    let run = Study::of_file("tests/data/landau.toml").solve(1, &settings);
    let (times, volumes) = (series(&run, "time"), series(&run, "volume"));
    let speed = |from: usize, to: usize| (volumes[from] - volumes[to]) / 0.4 / (times[to] - times[from]);
    let (end, first) = (times.len() - 1, |time: f64| times.partition_point(|&t| t < time));
    // Melting starts at π/4, and from then on the speed only rises.
    let drop = (first(1.0)..end).map(|i| speed(i - 1, i) - speed(i, i + 1)).fold(0.0, f64::max);
    println!("the speed settles at {:.4}, and falls back by {drop:.4} at most", speed(first(7.0), end));
    assert!(drop < 0.02 / 1.1);
    assert_close(speed(first(7.0), end), 1.0 / 1.1, 0.005);
    assert!(run.number("balance") < 1e-3);
}

const DISKS: &str = r#"
mesh = { lower = [-2, -1.2], upper = [2, 1.2], cells = [50, 30] }
domain.level_set = "union(ball(x + 0.7, y, 0.5), ball(x - 0.7, y, 0.5))"
problem.initial = 1
surfaces.all = { temperature = 1, speed = 1 }
time.end = 0.5
output.probes = [[0, 0]]
"#;

#[test]
fn pieces_merge_split_and_vanish() {
    let study = Study::of_text(DISKS);
    let joined = |run: &Results| {
        let mut joined: Vec<bool> = run.column("probe_1").iter().map(Option::is_some).collect();
        joined.dedup();
        joined
    };
    let grown = study.solve(1, "");
    assert_eq!(joined(&grown), [false, true]);
    assert_close(last(&grown, "volume"), 2.0 * (PI - 0.7f64.acos() + 0.7 * 0.51f64.sqrt()), 0.003);
    assert!(series(&grown, "min").iter().chain(&series(&grown, "max")).all(|u| (u - 1.0).abs() < 1e-9));

    let dumbbell = "domain.level_set=union(ball(x + 1, y, 0.7), ball(x - 1, y, 0.7), box(x, y, 2, 0.4))";
    let shrunk =
        study.solve(3, &format!("{dumbbell}; surfaces.all.speed=-1; time.end=0.8; output.times=[0.45]"));
    assert_eq!(joined(&shrunk), [true, false]);
    assert_close(at(&shrunk, "volume", 0.45), 2.0 * PI * 0.25 * 0.25, 0.05);
    assert_eq!(last(&shrunk, "volume"), 0.0);
}

#[test]
fn other_surfaces_stay_where_they_are() {
    // The hole is not among the faces that bound the whole, so it is a part of the field.
    let study = Study::of_text(DISKS);
    let plate = "domain.level_set=union(box(x + 0.8, y, 1, 1.5), ball(x - 0.8, y, 0.6))";
    let surfaces = "surfaces={left={where='x < 0', flux=0, speed='-0.2*t'}, all={flux=0}}";
    let run = study.solve(1, &format!("{plate}; {surfaces}; time.end=1"));
    assert_close(last(&run, "volume"), 0.8 * 1.3 + PI * 0.36, 0.005);

    // The top is flush with the mesh, and the walls of the box keep their edges exactly.
    let flush = "domain.level_set=box(x, y - 0.2, 1.23, 2); surfaces={top={where='ny > 0.5', flux=0, speed='-u'}, all={flux=0}}";
    assert_close(last(&study.solve(1, flush), "volume"), 1.23 * 1.5, 1e-6);
}

#[test]
fn a_front_starts_from_an_stl_shape_and_on_a_gmsh_mesh() {
    // The slice of the gear has a bore of 10 mm, which alone grows.
    let study = Study::of_text(DISKS);
    let gear = format!(
        "shapes.gear.file='{}'; domain.level_set=gear(x, y, 0); mesh={{lower=[-42, -42], upper=[42, 42], cells=[61, 61]}};
         surfaces={{bore={{where='x^2 + y^2 < 400', flux=0, speed=-8}}, all={{flux=0}}}}",
        repository("cases/gear.stl")
    );
    let volumes = series(&study.solve(2, &gear), "volume");
    assert_close(*volumes.last().unwrap(), PI * (34.0 * 34.0 + 8.0 - 14.0 * 14.0), 0.005);

    let disk = format!(
        "mesh={{file='{}'}}; domain.level_set=ball(x - 0.1, y, 0.3); time.end=0.4",
        repository("cases/unit-disk.msh")
    );
    assert_close(last(&study.solve(3, &disk), "volume"), PI * 0.49, 0.005);
}

#[test]
fn a_switched_flux_ablates_what_its_heat_is_worth() {
    // The body is at its melting point, and the strip's edges lie within cells.
    let settings = "domain.level_set=y - 0.5; walls.all.flux=0; time={end=0.5, steps=5};
        problem={initial=1, density=1, specific_heat=1, latent_heat=2, conductivity=1e-3};
        surfaces.all={flux='if(abs(x) < 0.53, ny, 0)', melts_at=1}; output.probes=[]";
    let run = Study::of_text(DISKS).solve_warned(1, settings);
    assert_close(2.0 * (4.0 * 1.7 - last(&run, "volume")), 1.06 * 0.5, 0.05);
    assert!(run.number("balance") < 1e-2, "{}", run.summary);
}

#[test]
fn a_narrow_flux_burns_a_hole_through_a_plate() {
    let run = Study::of_text(
        r#"
        units.temperature = "C"
        mesh = { lower = [-0.0062, -0.0013], upper = [0.0062, 0.0003], cells = [62, 8] }
        domain.level_set = "box(x, y + 0.0005, 0.012, 0.001)"
        problem = { initial = 20, conductivity = 30, density = 7850, specific_heat = 650, latent_heat = 2.7e5, solidus = 1400, liquidus = 1450 }
        surfaces.top = { where = "ny > 0", flux = "4e7*exp(-x^2/0.002^2)*ny", melts_at = 1450 }
        surfaces.all = { transfer = 10, ambient = 20 }
        time.end = 0.35
        output.probes = [[0, -0.00095]]
        "#,
    )
    .solve(1, "");
    // The beam's heat would melt the middle in 0.236 s if none of it spread.
    let (times, probe) = (series(&run, "time"), run.column("probe_1"));
    let pierced = times[probe.iter().position(Option::is_none).expect("the plate is pierced")];
    assert!(
        pierced > 0.236 && run.number("balance") < 5e-3,
        "at {pierced}, with a balance of {}",
        run.number("balance")
    );
}

#[test]
fn the_thermal_cycle_is_kept_across_a_restart() {
    // u = 10 sin(t) everywhere, which falls through 5 at t = 5π/6.
    let study = Study::of_text(
        r#"
        mesh = { lower = [0, 0], upper = [1, 1], cells = [8, 8] }
        problem.source = "10*cos(t)"
        walls.all.flux = 0
        time = { end = 3, steps = 60, degree = 1 }
        output.isotherm = 5
        "#,
    );
    for formulation in ["phi-fem", "cut"] {
        study
            .attempt(3, &format!("method.formulation={formulation}; --force; --stop-after=40"))
            .expect(0, &[]);
        study.attempt(2, &format!("method.formulation={formulation}; --restart")).expect(0, &[]);
        let file = hdf5_metno::File::open(study.sandbox.checkpoints("run").last().unwrap()).unwrap();
        for (name, right) in [("peak", 10.0), ("cooling_rate", 10.0 * 0.75f64.sqrt())] {
            let values = file.dataset(name).unwrap().read_raw::<f64>().unwrap();
            assert_eq!(values.len(), 81);
            values.into_iter().for_each(|value| assert_close(value, right, 0.01));
        }
    }
}

fn assert_same_on_any_ranks(case: &str, settings: &str, slab: u64) {
    let (study, settings) = (Study::of_file(case), format!("{settings}; solver.tolerance=1e-12"));
    study.solve(4, &settings).assert_same(&study.solve(1, &settings), 1e-8);
    study.assert_resumes(slab, &settings);
}

#[test]
fn a_front_is_the_same_on_any_ranks_and_after_a_restart() {
    assert_same_on_any_ranks("tests/data/frank.toml", "output.isotherm=-0.1", 5);
}

/// The fixture was written by three ranks after slab 5, and has a thermal cycle too.
#[test]
fn a_checkpoint_with_a_front_still_resumes() {
    let (study, settings) =
        (Study::of_file("tests/data/frank.toml"), "output.isotherm=-0.1; solver.tolerance=1e-12");
    let mut whole = study.solve(1, settings);
    fs::remove_dir_all(study.sandbox.path("run")).unwrap();
    let fixture = fs::read(repository("tests/data/checkpoint-format-2-front.h5")).unwrap();
    study.sandbox.write("run/checkpoints/slab-000000005.h5", fixture);
    study
        .attempt(2, &format!("{settings}; checkpoint.every=0; --restart"))
        .expect(0, &["resuming after slab 5"]);
    whole.rows.drain(..4);
    study.sandbox.results("run").assert_same(&whole, 1e-8);
}

#[test]
#[ignore = "long: scripts/test --all"]
fn an_ablating_front_is_the_same_on_any_ranks() {
    assert_same_on_any_ranks("tests/data/landau.toml", "time.end=4", 20);
}

#[test]
fn a_killed_run_with_a_front_resumes_on_other_ranks() {
    let (study, tolerance) = (Study::of_file("tests/data/frank.toml"), "solver.tolerance=1e-12");
    let (sandbox, case) = (&study.sandbox, repository("tests/data/frank.toml"));
    let running = Running::start(sandbox.run_command(1, &case, "killed", &[tolerance]));
    wait_until("the front is under way", || !sandbox.checkpoints("killed").is_empty());
    drop(running);
    sandbox.try_run(4, &case, "killed", &[tolerance, "--restart"]).expect(0, &["resuming after slab"]);
    sandbox.results("killed").assert_same(&study.solve(1, tolerance), 1e-8);
}

#[test]
fn equal_steps_are_split_to_follow_a_front() {
    let run = Study::of_text(DISKS).solve(1, "domain.level_set=ball(x, y, 0.3); time.steps=1; time.end=0.8");
    assert!(run.rows.len() >= 7, "{} slabs", run.rows.len());
    assert_close(last(&run, "volume"), PI * 1.21, 0.002);
}

#[test]
fn a_front_that_reaches_a_bare_wall_stops_the_run() {
    for ranks in [1, 3] {
        Study::of_text(DISKS)
            .attempt(ranks, "time.end=1")
            .expect(1, &["reaches the edge of the mesh", "walls.y"]);
    }
}

#[test]
fn what_cannot_move_is_refused() {
    let study = Study::of_file("tests/data/landau.toml");
    for (settings, phrases) in [
        ("surfaces.end.speed=1", ["surfaces.end.speed", "excludes melts_at"]),
        ("surfaces.end={temperature=1, melts_at=1}", ["surfaces.end", "melts_at and a temperature"]),
        ("problem.latent_heat=0", ["surfaces.end.melts_at", "latent_heat"]),
        ("problem.solidus=0.5; problem.liquidus=0.6", ["surfaces.end.melts_at", "no liquidus below"]),
        ("time={steady=true}", ["surfaces.end.melts_at", "time.steady"]),
        ("surfaces.end.flux=flux", ["surfaces.end.flux", "only a surface's speed"]),
        ("method.formulation=phi-fem", ["method.formulation", "[surfaces]"]),
    ] {
        study.attempt(1, settings).expect(2, &phrases);
    }
}

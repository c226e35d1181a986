//! Radiation, properties that depend on the temperature, latent heat and tables.

use std::fs;

use crate::common::{Results, assert_close, repository};
use crate::study::{Study, assert_converges, last, orders, resolution, series, tabulate, warnings};

fn benchmark(name: &str) -> Study {
    Study::of_file(&format!("tests/data/benchmarks/{name}.toml"))
}

/// An insulated block of unit area and capacity, which a source heats evenly.
const BLOCK: &str = "
    mesh = { lower = [0, 0], upper = [1, 1], cells = [6, 6] }
    problem = { density = 1, specific_heat = 1, source = 100 }
    walls.all.flux = 0
    time.end = 1
    output.probes = [[0.4, 0.3]]";

/// Asserts the balance, and the mean number of Newton's iterations in a slab.
#[track_caller]
fn assert_effort(run: &Results, most: f64) {
    let (newton, balance) = (run.number("newton.mean"), run.number("balance"));
    println!("{} slabs, {newton:.2} iterations in each, balance {balance:.1e}", run.rows.len());
    assert!(newton <= most && balance < 1e-6);
}

#[test]
fn the_radiating_bar_of_nafems_t2_is_right_in_kelvin_and_in_celsius() {
    let study = benchmark("nafems-t2");
    let celsius = "units.temperature=C; surfaces.hot.temperature=726.85; surfaces.radiating.ambient=26.85";
    for (settings, zero) in [("", 0.0), (celsius, 273.15)] {
        let run = study.solve(1, settings);
        let end = run.number("probes.0") + zero;
        if zero == 0.0 {
            tabulate("NAFEMS T2", "the radiating end", [927.004, end], &run);
        }
        assert!((end - 927.004).abs() < 0.1 && run.number("balance") < 1e-6);
        assert_close(run.number("flows.hot"), 55.6 * (1000.0 - 927.004) / 0.1 * 0.01, 1e-3);
    }
}

#[test]
fn wilsons_problem_has_its_mean_temperature() {
    let (run, weights) = (benchmark("wilson").solve(1, ""), [5.0 / 18.0, 8.0 / 18.0, 5.0 / 18.0]);
    let mean = (0..9).map(|i| weights[i / 3] * weights[i % 3] * run.number(&format!("probes.{i}"))).sum();
    tabulate("Wilson", "the mean of a quadrant", [2.37956, mean], &run);
    assert_close(mean, 2.37956, 2e-3);
    assert_effort(&run, 4.0);
}

#[test]
fn the_column_of_sfpe_8_heats_as_published() {
    let run = benchmark("sfpe-8").solve(1, "output.times=[1800, 3600, 7200]");
    let [times, centre, side] = ["time", "probe_1", "probe_2"].map(|name| series(&run, name));
    for (time, published) in [
        (1800.0, [18.0, 743.0]),
        (3600.0, [99.0, 884.0]),
        (7200.0, [300.0, 1008.0]),
        (10800.0, [512.0, 1077.0]),
    ] {
        let row = times.iter().position(|&t| t == time).unwrap();
        if time == 3600.0 {
            tabulate("SFPE 8", "the centre at 60 min", [published[0], centre[row]], &run);
            tabulate("SFPE 8", "a side at 60 min", [published[1], side[row]], &run);
        }
        assert!((centre[row] - published[0]).abs() < 3.0 && (side[row] - published[1]).abs() < 3.0);
    }
    assert_effort(&run, 4.0);
}

#[test]
fn aluminium_freezes_as_neumann_found_over_a_range_and_at_one_temperature() {
    let mut warned = String::new();
    for settings in ["define.range=1", "define.range=0", "define.range=0; time.steps=150"] {
        let run = benchmark("neumann").solve_warned(1, settings);
        for (i, exact) in [631.31, 672.58, 697.90, 715.99].into_iter().enumerate() {
            let error = run.number(&format!("probes.{i}")) - exact;
            if (settings, i) == ("define.range=0", 0) {
                tabulate("Neumann, aluminium", "5 mm deep at 3 s", [exact, exact + error], &run);
            }
            assert!(error.abs() < 1.0);
        }
        let front = 0.07963 - run.number("isotherm.extent.0");
        assert!((front - 4.5675e-3 * 3f64.sqrt()).abs() < 2.5e-4, "{front}");
        assert_effort(&run, 8.0);
        warned += &warnings(&run);
    }
    assert_eq!(warned, "");
}

/// Radiation to the ambient that makes u = 500 + 200 sin(2x + t) cos(y) exact, on a disk.
const RADIATING_DISK: &str = r#"
    units.temperature = "K"
    domain.level_set = "ball(x - 0.03, y + 0.02, 0.8)"
    time.end = 0.5
    [define]
    w = "500 + 200*sin(2*x + t)*cos(y)"
    slope = "400*cos(2*x + t)*cos(y)*nx - 200*sin(2*x + t)*sin(y)*ny"
    "k(a)" = "20 - a/50"
    [problem]
    exact = "w"
    conductivity = "k(u)"
    capacity = "10 + 40*(u/700)^2"
    [surfaces.all]
    emissivity = 0.8
    ambient = 300
    flux = "k(w)*slope + 0.8*5.670374419e-8*(w^4 - 300^4)"
"#;

#[test]
fn varying_properties_and_radiation_keep_the_optimal_orders() {
    let study = Study::in_cube(2, RADIATING_DISK);
    assert_converges("P1", &[(16, 4), (32, 16)].map(|(n, steps)| study.solve(1, &resolution(2, n, steps))));
    let runs = [(12, 4), (24, 12)].map(|(n, steps)| {
        study.solve(1, &format!("{}; method.degree=2; time.degree=1", resolution(2, n, steps)))
    });
    let [l2, h1] = orders("P2", &runs);
    assert!(l2 > 2.8 && h1 > 1.85);
}

#[test]
fn a_nonlinear_run_resumes_on_other_ranks() {
    benchmark("sfpe-8").assert_resumes(9, "mesh.cells=[18, 18]; time.end=1800");
    benchmark("neumann").assert_resumes(4, "mesh.cells=[40, 2]; time.steps=10");
}

#[test]
fn no_step_skips_latent_heat_or_a_peak_in_the_specific_heat() {
    let study = Study::of_text(BLOCK);
    // Each takes up 40 of the 100 that the source gives.
    let peak =
        "tables.cp.points=[[0, 1], [30, 1], [30.1, 401], [30.2, 1], [200, 1]]; problem.specific_heat=cp(u)";
    let latent = "problem.latent_heat=40; problem.solidus=30; problem.liquidus=30";
    for material in [peak, latent] {
        for steps in ["time.steps=1", "time.steps=1; time.degree=1", "time.steps=3", ""] {
            for (direction, end) in [("", 60.0), ("problem.initial=70; problem.source=-100", 10.0)] {
                let run = study.solve(1, &format!("{material}; {steps}; {direction}"));
                assert_close(run.number("probes.0"), end, 1e-5);
            }
        }
        // The heat runs out half-way through the change.
        let run = study.solve(1, &format!("{material}; time.steps=1; problem.source=50"));
        assert!((run.number("probes.0") - 30.05).abs() < 0.06);
        assert_close(run.number("heat"), 50.0, 1e-6);
    }
}

/// A cube of steel that freezes at one temperature, from all sides.
const INGOT: &str = "
    mesh = { lower = [0, 0, 0], upper = [0.1, 0.1, 0.1], cells = [12, 12, 12] }
    problem = { initial = 900, conductivity = 30, density = 7850, specific_heat = 650, latent_heat = 2.7e5, solidus = 800, liquidus = 800 }
    walls.all = { transfer = 2000, ambient = 20 }
    time = { end = 60, steps = 30 }";

#[test]
fn newtons_method_passes_a_narrow_peak_in_three_dimensions_without_splitting_a_step() {
    let study = Study::of_text(INGOT);
    let apparent = "problem.latent_heat=0; problem.specific_heat=if(u > 800 and u < 800.01, 2.7e7, 650)";
    let [latent, on_ranks, apparent] =
        [(1, ""), (3, ""), (1, apparent)].map(|(ranks, more)| study.solve(ranks, more));
    for run in [&latent, &on_ranks, &apparent] {
        assert_eq!((run.rows.len(), run.number("rejected_slabs")), (30, 0.0));
        assert_effort(run, 6.0);
    }
    assert_close(on_ranks.number("heat"), latent.number("heat"), 1e-7);
    assert_close(apparent.number("heat"), latent.number("heat"), 1e-4);
}

/// Tempered updates alone go round in a circle here, however short the step.
#[test]
fn newtons_method_melts_a_pure_metal_that_moves_in_long_steps() {
    let study = Study::of_text(
        "mesh = { lower = [0, 0], upper = [0.1, 0.1], cells = [43, 40] }
        domain.level_set = 'max(ball(a, y - 0.05, 0.033), -ball(a, y - 0.05, 0.012))'
        define.a = 'x - t/96000 - 0.036'
        surfaces.lit = { where = 'x < t/24000', flux = 9e4 }
        surfaces.all = { transfer = 2250, ambient = '20 + t/3' }
        time = { end = 2400, steps = 6, degree = 1 }
        [problem]
        initial = 20
        conductivity = '45*(1 + u/2000)'
        density = 6000
        specific_heat = 600
        latent_heat = 2e5
        solidus = 500
        liquidus = 500
        velocity = ['1/96000', 0]",
    );
    let (long, short) = (study.solve_warned(1, ""), study.solve_warned(1, "time.steps=48"));
    assert!(long.number("rejected_slabs") <= 1.0, "{}", long.number("rejected_slabs"));
    assert_close(long.number("heat"), short.number("heat"), 0.02);
}

#[test]
fn the_isotherm_of_a_linear_temperature_is_exact() {
    let case = "mesh = { lower = [0, 0], upper = [1, 2], cells = [50, 50] }
        walls = { ymin.temperature = 0, ymax.temperature = 2, all.flux = 0 }
        time.steady = true\nmethod.formulation = 'cut'\nsolver.tolerance = 1e-12\noutput.isotherm = 0.31";
    for (settings, section) in [("", 1.0), ("mesh.axisymmetric=true", std::f64::consts::PI)] {
        let run = Study::of_text(case).solve(2, settings);
        for (key, right) in [("volume", 1.69 * section), ("extent.0", 1.0), ("extent.1", 1.69)] {
            assert_close(run.number(&format!("isotherm.{key}")), right, 1e-8);
        }
    }
}

#[test]
fn the_isotherm_has_the_volume_and_the_extent_of_an_ellipsoid() {
    let case = "define.w = '1 - (x/0.8)^2 - (y/0.6)^2 - (z/0.5)^2'
        problem.exact = 'w'\nwalls.all.temperature = 'w'
        time.steady = true\nmethod.degree = 2\noutput.isotherm = 0.19";
    for (dim, cells, ball) in [(2, 16, 1.0), (3, 12, 4.0 / 3.0)] {
        let study =
            Study::in_cube(dim, &if dim == 2 { case.replace(" - (z/0.5)^2", "") } else { case.into() });
        let (mesh, axes) = (format!("mesh.cells={:?}", vec![cells; dim]), &[0.72, 0.54, 0.45][..dim]);
        let run = study.solve(dim, &mesh);
        let volume = ball * std::f64::consts::PI * axes.iter().product::<f64>();
        assert_close(run.number("isotherm.volume"), volume, 0.02);
        assert_close(last(&run, "isotherm_volume"), run.number("isotherm.volume"), 1e-12);
        for (i, axis) in axes.iter().enumerate() {
            assert_close(run.number(&format!("isotherm.extent.{i}")), 2.0 * axis, 0.01);
        }
        let cold = study.solve(1, &format!("{mesh}; output.isotherm=2"));
        assert_eq!([cold.number("isotherm.volume"), cold.number("isotherm.extent.0")], [0.0; 2]);
    }
}

#[test]
fn each_axis_has_its_own_conductivity() {
    // With the source typed, so that the operator is not checked against itself.
    let case = "domain.level_set = 'ball(x, y, 0.83)'\ntime.steady = true\nmethod.degree = 2
        mesh.cells = [12, 12]\noutput.probes = [[0, 0]]\nproblem = { conductivity = [10, 0.5], source = 21 }";
    let study = Study::in_cube(2, case);
    assert_close(study.solve(1, "").number("probes.0"), 0.83 * 0.83, 1e-4);
    let ellipse = "domain.level_set=(x/0.9)^2 + (y/0.6)^2 - 1";
    assert_close(study.solve(1, ellipse).number("probes.0"), 10.5 / (10.0 / 0.81 + 0.5 / 0.36), 1e-3);

    let case = "mesh.cells = [3, 3, 3]\ntime.steady = true\nproblem.conductivity = [2, '3 + 2*u', 5]";
    for (axis, conductivity) in [("x", 2.0), ("y", 4.0), ("z", 5.0)] {
        let walls = format!("walls.{axis}min.temperature=0; walls.{axis}max.temperature=1; walls.all.flux=0");
        let run = Study::in_cube(3, case).solve(1, &walls);
        assert_close(run.number(&format!("flows.{axis}max")), 2.0 * conductivity, 2e-3);
    }
}

/// The stencil path takes these, by the potential of their factor in u.
#[test]
fn a_conductivity_of_u_times_one_of_the_place_or_the_axis_converges() {
    let case = "define = { k = '1 + u^2', w = 'sin(2*x + y)*cos(t) + x*y', wave = 'cos(2*x + y)*cos(t)' }
        problem.exact = 'w'\ntime = { end = 0.3, degree = 1 }
        surfaces.held = { where = 'nx > 0', temperature = 'w' }
        surfaces.all.flux = '(1 + w^2)*(a*(2*wave + y)*nx + b*(wave + x)*ny)'";
    let study = Study::in_cube(2, case);
    for (ranks, conductivity, [a, b], drift) in [
        (1, "(2 + x)*k", ["2 + x"; 2], 0.0),
        (2, "['3*k', 'k/2']", ["3", "0.5"], 0.0),
        (1, "['exp(y)*k', 'k']", ["exp(y)", "1"], 0.3),
    ] {
        let domain = format!("domain.level_set=ball(x - {drift}*t, y, 0.83)");
        let settings =
            format!("problem.conductivity={conductivity}; define.a='{a}'; define.b='{b}'; {domain}");
        let solve = |count| study.solve(ranks, &format!("{settings}; {}", resolution(2, count, count / 4)));
        assert_converges(conductivity, &[32, 64].map(solve));
    }
}

/// Each has its own potential, which may fall where another makes up for it.
#[test]
fn a_conductivity_of_several_products_converges() {
    let case = "define = { w = 'sin(2*x + y)*cos(t) + x*y', wave = 'cos(2*x + y)*cos(t)' }
        problem = { exact = 'w', conductivity = ['a(u)', 'b(u)'] }\ntime = { end = 0.3, degree = 1 }
        surfaces.held = { where = 'nx > 0', temperature = 'w' }
        surfaces.all.flux = 'a(w)*(2*wave + y)*nx + b(w)*(wave + x)*ny'";
    for (ranks, [a, b], drift) in [
        (1, ["1 + v^2", "3 + v"], 0.0),
        (2, ["4 + (1 + x)*v", "exp(y)*(1 + v^2) + x^2"], 0.0),
        (1, ["2", "1 + v^2"], 0.3),
    ] {
        let study =
            Study::in_cube(2, &case.replace("{ w =", &format!("{{ 'a(v)' = '{a}', 'b(v)' = '{b}', w =")));
        let domain = format!("domain.level_set=ball(x - {drift}*t, y, 0.83)");
        let solve = |count| study.solve(ranks, &format!("{domain}; {}", resolution(2, count, count / 4)));
        assert_converges(b, &[32, 64].map(solve));
    }
}

#[test]
fn a_conductivity_of_several_products_must_be_positive_but_only_where_it_holds() {
    let case = "mesh.cells = [8, 8]\nproblem.initial = '50 + 40*x'\nwalls.all.flux = 0\ntime = { end = 1e-3, steps = 2 }";
    let study = Study::in_cube(2, case);
    for (conductivity, status, cause) in [
        ("['1 + u', '70 - u']", 1, "where the temperature is"),
        ("1 + (1 + x)*(60 - u)/50", 1, "where the temperature is"),
        ("if(x > 0, 1 + u, sqrt(u - 30))", 1, "where the temperature is"),
        ("['if(x > 0, 0, 1 + u)', 'u']", 2, "must be positive"),
    ] {
        let outcome = study.attempt(2, &format!("--force; problem.conductivity={conductivity}"));
        outcome.expect(status, &["problem.conductivity", cause]);
    }
    for conductivity in ["if(x > 0, sqrt(u - 30), 70 - u)", "3 + (1 + x)*(60 - u)/50"] {
        assert!(
            study.solve_warned(2, &format!("problem.conductivity={conductivity}")).number("balance") < 1e-8
        );
    }
}

#[test]
fn a_reaction_of_the_place_and_u_converges() {
    let case = "define.w = 'sin(2*x + y)*cos(t) + x*y'\nproblem.exact = 'w'\ntime = { end = 0.3, degree = 1 }
        method.formulation = 'cut'\nsurfaces.all.temperature = 'w'";
    let study = Study::in_cube(2, case);
    for (ranks, reaction, drift) in
        [(1, "9*exp(x)", 0.0), (2, "(2 + y + t)*u^2 + 5", 0.0), (1, "(1 + x^2)*(3 + u)", 0.3)]
    {
        let settings = format!("problem.reaction={reaction}; domain.level_set=ball(x - {drift}*t, y, 0.83)");
        let solve = |count| study.solve(ranks, &format!("{settings}; {}", resolution(2, count, count / 4)));
        assert_converges(reaction, &[32, 64].map(solve));
    }
}

/// Conduction is quick, so that the box has one temperature. Its capacity is 4, and the spot's weight is 2.
#[test]
fn a_narrow_source_that_depends_on_u_delivers_its_heat_on_any_ranks() {
    let case = "mesh.cells = [8, 8]\nwalls.all.flux = 0\nproblem.conductivity = 1e6\ntime = { end = 1, steps = 8, degree = 1 }
        define.'spot(s)' = '2*exp(-pi*((x - 0.13)^2 + y^2)/s^2)/s^2'";
    let study = Study::in_cube(2, case);
    for (ranks, problem, expected) in [
        (1, "problem.source=spot(1e-3)*(1 + u)", 0.5f64.exp() - 1.0),
        (3, "problem.source=spot(1e-3)*(1 + u)", 0.5f64.exp() - 1.0),
        (2, "problem.source=spot(1e-3); problem.reaction=0.5", 1.0 - (-0.5f64).exp()),
        (2, "problem.source=1; problem.reaction=spot(1e-3)", 2.0 - 2.0 * (-0.5f64).exp()),
    ] {
        let run = study.solve(ranks, problem);
        assert_close(run.number("heat"), 4.0 * expected, 1e-3);
        assert!(run.number("balance") < 1e-7);
    }
    for (settings, key, remedy) in [
        ("problem.reaction=spot(1e-3); method.formulation=phi-fem", "problem.reaction", "method.formulation"),
        ("problem.reaction=spot(1e-3); method.degree=2", "problem.reaction", "a finer mesh"),
        ("problem.source=spot(1e-3)*(1 + u); method.degree=2", "problem.source", "a finer mesh"),
    ] {
        let warned = warnings(&study.solve_warned(1, settings));
        assert!(warned.contains(&format!("{key} switches or peaks")) && warned.contains(remedy), "{warned}");
    }
}

/// By itself the source would pass for smooth, and get another quadrature than the reaction that it balances.
#[test]
fn a_narrow_reaction_cancels_with_its_source() {
    let case =
        "mesh.cells = [8, 8]\nwalls.all.flux = 0\ntime = { end = 1, steps = 2 }\nmethod.formulation = 'cut'
        define.w = '50*exp(-((x - 0.13)^2 + y^2)/0.05^2)'\nproblem = { initial = 310, conductivity = 1e-9 }
        output.probes = [[0.13, 0]]";
    let far = "1e7*exp(-20*(x + 1))";
    let study = Study::in_cube(2, case);
    let run = study.solve_warned(2, &format!("problem.reaction=w; problem.source=310*w + {far}"));
    assert_close(run.number("probes.0"), 310.0, 1e-3);
}

#[test]
fn a_narrow_flux_that_depends_on_u_is_warned_of_beside_a_narrow_source() {
    let case = "mesh.cells = [8, 8]\ntime = { end = 1, steps = 2 }\ndefine.line = 'exp(-(x/0.01)^2)'
        problem.source = 'line'\nwalls.all.flux = 'line*(1 - u)'";
    Study::in_cube(2, case).attempt(1, "").expect(0, &["walls.all.flux switches or peaks within a cell"]);
}

#[test]
fn leaving_the_range_of_a_table_gives_one_warning() {
    let study = Study::of_text(&format!("{BLOCK}\ntables.f.points = [[0, 1], [50, 1]]"));
    for (ranks, settings) in [
        (3, "problem.conductivity=f(u)"),
        (1, "problem.specific_heat=f(u)"),
        (1, "problem.conductivity=f(u); problem.source=-10"),
        (1, "problem.source=f(t); time.end=100"),
        (1, "walls.all={transfer='1e-3*f(u)', ambient=0}"),
    ] {
        let warned = warnings(&study.solve_warned(ranks, settings));
        assert!(
            warned.starts_with("tables.f goes from 0 to 50") && warned.lines().count() == 1,
            "{settings}: {warned}"
        );
    }
    study.solve(1, "problem.conductivity=f(u); problem.source=49");
}

#[test]
fn the_run_keeps_a_copy_of_a_table_and_a_restart_notices_a_change() {
    let table = "tables.cp = { file = 'data/steel.csv', columns = ['T', 'cp'] }";
    let study = Study::of_text(&format!("{BLOCK}\n{table}"));
    let (sandbox, steel) =
        (&study.sandbox, fs::read_to_string(repository("tests/data/tables/steel.csv")).unwrap());
    let settings = "problem.specific_heat=cp(u); problem.initial=20; problem.source=5e5; time.steps=4";
    sandbox.write("data/steel.csv", &steel);
    let whole = study.solve(1, settings);
    study.attempt(1, &format!("{settings}; --force; --stop-after=2")).expect(0, &[]);
    assert!(sandbox.snapshot("run").values().any(|bytes| bytes == steel.as_bytes()));

    sandbox.write("data/steel.csv", steel.replace("5000", "4000"));
    study.attempt(1, &format!("{settings}; --restart")).expect(2, &["tables.cp"]);
    // The run's own case needs nothing from outside its directory.
    fs::remove_file(sandbox.path("data/steel.csv")).unwrap();
    sandbox.run(2, "run/case.toml", "run", &["--restart"]).assert_same(&whole, 1e-7);

    let saved = repository("tests/data/tables/steel-semicolons.csv");
    study.solve(1, &format!("{settings}; tables.cp={{file='{saved}'}}")).assert_same(&whole, 1e-12);
}

#[test]
fn a_property_that_turns_negative_stops_every_rank_and_leaves_valid_checkpoints() {
    let study = Study::of_text(BLOCK);
    for (key, steps) in
        [("conductivity", "time.steps=10"), ("conductivity", ""), ("specific_heat", "time.steps=10")]
    {
        let settings = format!("problem.{key}=1 - u/60; problem.source=if(x > 0.5, 120, 60); {steps}");
        let outcome = study.attempt(3, &format!("{settings}; --force; checkpoint.every=1"));
        outcome.expect(1, &[&format!("problem.{key}"), "positive", "x = (", "temperature"]);
        let slabs = study.sandbox.checkpoints("run").len();
        study
            .attempt(2, &format!("{settings}; --restart"))
            .expect(1, &[&format!("resuming after slab {slabs}")]);
    }
}

#[test]
fn a_source_that_runs_away_stops_every_rank_with_the_place_and_the_temperature() {
    // u = −ln(1 − 2t) has no value after t = 0.5.
    for steps in ["time.steps=4", ""] {
        let settings = format!("problem.source=2*exp(u); checkpoint.every=0; {steps}");
        let outcome = Study::of_text(BLOCK).attempt(3, &settings);
        outcome.expect(1, &["x = (", "temperature"]);
    }
}

#[test]
fn bad_materials_are_refused_by_their_keys() {
    let study = Study::of_text(BLOCK);
    let radiating =
        |emissivity| format!("units.temperature=K; walls.all={{emissivity={emissivity}, ambient=300}}");
    for (settings, phrases) in [
        ("tables.k.points=[[0, 1], [20, 2], [10, 3]]", &["tables.k"][..]),
        (
            "problem.latent_heat=1; problem.solidus=2; problem.liquidus=1",
            &["problem.solidus", "problem.liquidus"],
        ),
        ("problem.latent_heat=1; problem.solidus=2", &["problem.liquidus"]),
        ("problem.latent_heat=-1; problem.solidus=1; problem.liquidus=2", &["problem.latent_heat"]),
        (&radiating("1.2"), &["walls.all.emissivity"]),
        (&radiating("-0.1"), &["walls.all.emissivity"]),
        (&radiating("'0.5 + x'"), &["walls.all.emissivity"]),
        ("walls.all={emissivity=0.5, ambient=300}", &["units"]),
        ("units.temperature=K; walls.all={emissivity=0.5, ambient=-20}", &["walls.all.ambient"]),
        ("problem.capacity=2", &["problem.capacity", "problem.density"]),
        ("problem.conductivity=[1, 2, 3]", &["problem.conductivity"]),
        ("problem.conductivity=[1, -2]", &["problem.conductivity"]),
        ("problem.density=-1; problem.specific_heat=-1", &["problem.density"]),
        ("problem.initial=u", &["problem.initial"]),
    ] {
        println!("{settings}");
        study.attempt(1, &format!("{settings}; --force")).expect(2, phrases);
    }
}

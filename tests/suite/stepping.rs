//! Automatic steps control their error and miss no event; typed steps say what they miss.

use crate::common::{Results, assert_close};
use crate::study::{Study, last, series, tabulate, warnings};

const FORMULATIONS: [&str; 2] = ["method.formulation=phi-fem", "method.formulation=cut"];

/// A block of unit area and capacity, whose temperature is the integral of its source.
const BLOCK: &str = "
    mesh = { lower = [0, 0], upper = [1, 1], cells = [4, 4] }
    tables.blip.points = [[0, 0], [41, 0], [41.01, 100], [41.02, 0], [100, 0]]
    walls.all.flux = 0
    time.end = 100
    output.probes = [[0.5, 0.5]]";

/// Sources, each with its integral over the run.
const PULSES: [(&str, f64); 9] = [
    ("if(37.3 < t < 37.301, 1000, 0)", 1.0),
    ("if(t > 99.99, 100, 0)", 1.0),
    ("if(mod(t, 13) < 0.01, 100, 0)", 8.0),
    ("if(sin(t/3) > 0.99999, 1, 0)", 0.160_997_0),
    ("blip(t)", 1.0),
    ("max(0, 1 - abs(t - 63)/0.01)", 0.01),
    ("exp(-((t - 57)/0.003)^2)/0.003/sqrt(pi)", 1.0),
    ("1/(1 + ((t - 20)/1e-3)^2)/1e-3/pi", 0.999_98),
    ("1000*exp(-1000*t)", 1.0),
];

fn benchmark(name: &str) -> Study {
    Study::of_file(&format!("tests/data/benchmarks/{name}.toml"))
}

/// The first probe at the end of the slab that ends exactly at `time`.
#[track_caller]
fn probe_at(run: &Results, time: f64) -> f64 {
    series(run, "probe_1")[series(run, "time").iter().position(|&t| t == time).expect("no slab ends then")]
}

#[test]
fn nafems_t3_and_sfpe_6_are_right_in_few_slabs() {
    for (name, settings, time, exact) in [
        ("nafems-t3", "", 32.0, 36.603),
        ("sfpe-6", "", 1.0, 285.01),
        ("sfpe-6", "output.times=[0.2]", 0.2, 903.72),
    ] {
        let run = benchmark(name).solve(1, settings);
        tabulate(
            &name.to_uppercase().replace('-', " "),
            &format!("the probe at t = {time}"),
            [exact, probe_at(&run, time)],
            &run,
        );
        assert_close(probe_at(&run, time), exact, 3e-3);
        assert!(run.rows.len() <= 100);
    }
}

/// The fire's temperature rises by 20 K in the first second, and by 945 K in the hour.
#[test]
fn a_sharp_start_of_the_data_costs_few_slabs() {
    let study = Study::of_file("tests/data/reference/fire-cube.toml");
    let [run, close] =
        ["", "time.tolerance=1e-5"].map(|more| study.solve_warned(1, &format!("mesh.cells=[8,8,8]; {more}")));
    assert!(run.rows.len() <= 30, "{} slabs", run.rows.len());
    ["probe_1", "probe_2"]
        .into_iter()
        .for_each(|name| assert_close(last(&run, name), last(&close, name), 2e-4));
}

#[test]
fn the_error_falls_in_proportion_to_the_tolerance() {
    // The greatest error at any probe and listed time, against much shorter steps on the same mesh.
    let sfpe = "mesh.cells=[15, 15]; output.times=[0.1, 0.5]";
    let driven = "mesh.cells=[21, 1]; output.times=[15]; output.probes=[[0.09, 0.001]]";
    for (name, settings, times, span) in
        [("sfpe-6", sfpe, &[0.1, 0.5, 1.0][..], 1000.0), ("nafems-t3", driven, &[15.0, 32.0], 100.0)]
    {
        let solve = |tolerance: f64| {
            benchmark(name)
                .solve_warned(1, &format!("{settings}; solver.tolerance=1e-12; time.tolerance={tolerance:e}"))
        };
        let reference = solve(1e-9);
        let ratios = [1e-4, 1e-5, 1e-6, 1e-7].map(|tolerance| {
            let run = solve(tolerance);
            let errors = times.iter().map(|&t| (probe_at(&run, t) - probe_at(&reference, t)).abs());
            errors.fold(0.0, f64::max) / span / tolerance
        });
        println!("{name}: errors of {ratios:.3?} times the tolerance");
        assert!(ratios.iter().all(|&ratio| ratio < 1.0 && ratio < 3.0 * ratios[0]));
        // The steps of the driven bar follow its boundary value, and so its error falls faster.
        assert!(name == "nafems-t3" || ratios.iter().all(|&ratio| 3.0 * ratio > ratios[0]));
    }
}

#[test]
fn a_millisecond_pulse_and_an_hour_of_cooling_take_under_200_slabs() {
    let case = "mesh = { lower = [0, 0], upper = [0.1, 0.1], cells = [16, 16] }
        problem = { conductivity = 50, capacity = 4e6, initial = 20, source = 'if(t < 1e-3, 4e11, 0)' }
        walls.all.flux = 0\nwalls.xmax = { transfer = 500, ambient = 20 }
        time.end = 3600\noutput.probes = [[0, 0.05]]";
    // The first term of the series for a Biot number of 1.
    let exact = 20.0 + 111.913 * (-0.740_174 * 4.5f64).exp();
    for (pulse, exact) in [("", exact), ("problem.source=4e11*exp(-pi*((t - 1)/1e-3)^2)", exact + 0.004)] {
        let run = Study::of_text(case).solve(1, pulse);
        println!("{} for {exact} in {} slabs", run.number("probes.0"), run.rows.len());
        assert!(run.rows.len() < 200 && (run.number("probes.0") - exact).abs() < 0.1);
        assert_close(series(&run, "max").into_iter().fold(0.0, f64::max), 120.0, 0.01);
    }
}

/// Each overshoots for ever: at the jump between two held temperatures, around a thin hot wire, and in a swept corner.
#[test]
fn the_limiter_does_not_keep_the_steps_of_a_steady_state_short() {
    let study = Study::of_text(
        "mesh = { lower = [0, 0], upper = [0.1, 0.1], cells = [40, 40] }
        problem = { conductivity = 30, capacity = 5e6, initial = 20 }
        output.probes = [[0.07, 0.06], [0.03, 0.04]]\ntime.end = 1",
    );
    let halves =
        "domain.level_set=ball(x - 0.05, y - 0.05, 0.046); surfaces.hot={where='x > 0.051', temperature=900};
        surfaces.all.temperature=20";
    let wire = "domain.level_set=-ball(x - 0.051, y - 0.05, 0.001); problem.boundary=900; walls.all={transfer=100, ambient=20}";
    let strip = "problem.velocity=[0.002, 0]; problem.initial=900; output.probes=[[0.07, 0.1], [0.03, 0.09]];
        walls={xmin={temperature=900}, ymax={transfer=2000, ambient=20}, all={flux=0}}; problem.conductivity=3";
    for (case, end) in [(halves, 6e3), (wire, 2e4), (strip, 600.0)] {
        let [long, steady] = [format!("time.end={end}"), "time.steady=true".into()]
            .map(|time| study.solve_warned(1, &format!("{case}; {time}")));
        let early = ["", "time.steps=400; time.degree=1"]
            .map(|steps| study.solve_warned(2, &format!("{case}; time.end={}; {steps}", end / 50.0)));
        assert!(long.rows.len() < 100, "{} slabs with {case}", long.rows.len());
        for (key, [ours, right]) in ["probes.0", "probes.1"]
            .into_iter()
            .flat_map(|key| [(key, [&long, &steady]), (key, early.each_ref())])
        {
            let error = ours.number(key) - right.number(key);
            assert!(error.abs() < 1e-3 * 880.0, "{key} is off by {error} with {case}");
        }
    }
}

#[test]
fn slabs_end_exactly_at_the_listed_times() {
    let times = [1e-7, 0.1, 0.3, 0.300_000_1, 33.3, 99.999, 100.0];
    for formulation in FORMULATIONS {
        let run = Study::of_text(BLOCK)
            .solve(1, &format!("{formulation}; problem.source=2*t; output.times={times:?}"));
        for time in times {
            assert_close(probe_at(&run, time), time * time, 1e-5);
        }
    }
}

#[test]
fn no_automatic_step_passes_over_a_pulse() {
    let study = Study::of_text(BLOCK);
    for (pulse, heat) in PULSES {
        for settings in [
            format!("{}; problem.source={pulse}", FORMULATIONS[0]),
            format!("{}; problem.source={pulse}", FORMULATIONS[1]),
            format!("walls.xmin.flux={pulse}; problem.conductivity=1e4"),
        ] {
            let run = study.solve(1, &settings);
            println!("{settings}: {} in {} slabs", run.number("heat"), run.rows.len());
            assert_close(run.number("heat"), heat, 3e-3);
            assert!(run.rows.len() < 200);
        }
    }
}

#[test]
fn no_automatic_step_passes_over_a_pulse_in_other_data() {
    // The block is evenly warm, so that u' = transfer*(ambient − u).
    let study = Study::of_text(&format!("{BLOCK}\nproblem.conductivity = 2e4"));
    let pulse = "exp(-pi*((t - 57)/0.01)^2)";
    for (settings, exact) in [
        ("walls.xmin={transfer='if(37 < t < 37.01, 100, 0)', ambient=1}".into(), 1.0 - (-1f64).exp()),
        (format!("walls.xmin={{transfer='100*{pulse}', ambient=1}}"), 1.0 - (-1f64).exp()),
        (format!("walls.xmin={{transfer=0.01, ambient='1e4*{pulse}'}}"), (-0.43f64).exp()),
        ("walls.xmin={transfer=0.01, ambient='100*blip(t)'}".into(), (-0.5899f64).exp()),
        (format!("problem.initial=1; problem.reaction=100*{pulse}"), (-1f64).exp()),
        (format!("problem.initial=1; problem.source=-100*u*{pulse}"), (-1f64).exp()),
    ] {
        let run = study.solve(1, &settings);
        println!("{settings}: {} in {} slabs", run.number("heat"), run.rows.len());
        assert_close(run.number("heat"), exact, 0.01);
    }
}

#[test]
fn a_restart_and_other_ranks_take_the_very_same_steps() {
    let moving = "domain.level_set=(x - 0.4 - 0.002*t)^2 + (y - 0.5)^2 - 0.1; problem.velocity=[0.002, 0]; \
                  walls={}; mesh.cells=[16, 16]; problem.conductivity=1e-2; problem.source=blip(t) + exp(-t)";
    for formulation in FORMULATIONS {
        let study = Study::of_text(BLOCK);
        let settings = format!("{moving}; {formulation}; output.times=[10]");
        let whole = study.solve_warned(1, &settings);
        for slab in [1, whole.rows.len() / 2] {
            study.attempt(3, &format!("{settings}; --force; --stop-after={slab}")).expect(0, &[]);
            study.attempt(2, &format!("{settings}; checkpoint.every=0; --restart")).expect(0, &["resuming"]);
            let resumed = study.sandbox.results("run");
            assert_eq!(series(&resumed, "time"), series(&whole, "time"));
            assert_eq!(resumed.number("rejected_slabs"), whole.number("rejected_slabs"));
            resumed.assert_same(&whole, 1e-5);
        }
    }
}

#[test]
fn typed_steps_stay_as_typed_and_warn_of_what_they_miss() {
    let study = Study::of_text(BLOCK);
    for (settings, key) in [
        ("walls.xmin.temperature=blip(t)", "walls.xmin.temperature"),
        ("walls.xmin={transfer=1, ambient='exp(-((t - 57)/0.01)^2)'}", "walls.xmin.ambient"),
        ("walls.xmin={transfer='if(37 < t < 37.01, 100, 0)', ambient=1}", "walls.xmin.transfer"),
        ("method.formulation=phi-fem; problem.source=blip(t)", "problem.source"),
    ] {
        let run = study.solve_warned(1, &format!("{settings}; time.steps=4"));
        assert_eq!(series(&run, "time"), [25.0, 50.0, 75.0, 100.0]);
        let warned = warnings(&run);
        assert!(warned.contains(key) && warned.contains("time.steps"), "{settings}: {warned}");
    }
    study.solve(1, "walls.xmin.temperature=sin(t/30); problem.source=if(t < 50, 1, 0); time.steps=20");
}

#[test]
fn check_and_converge_work_with_automatic_steps() {
    let study = Study::of_text(&format!(
        "{BLOCK}\nproblem.source = 'blip(t)*(1 + cos(pi*x))'\nproblem.conductivity = 1e-3"
    ));
    let preview = study.sandbox.phiheat(1, &["check", "study.toml"]).expect(0, &[]);
    assert!(preview.stdout.contains("tolerance") && preview.stdout.contains("ready to run"), "{preview:?}");

    let probe = "output.probes=[[0.25, 0.5]]";
    study.sandbox.phiheat(1, &["converge", "study.toml", "-o", "study", "--set", probe]).expect(0, &[]);
    let table = study.sandbox.read("study/convergence.csv");
    let finest: Vec<f64> =
        table.lines().last().unwrap().rsplit(',').take(2).map(|field| field.parse().unwrap()).collect();
    let exact = 1.0 + 0.5f64.sqrt() * (-1e-3 * std::f64::consts::PI.powi(2) * 58.99).exp();
    assert!((finest[1] - exact).abs() < finest[0] && finest[0] < 5e-3, "{exact}\n{table}");
}

#[test]
fn converge_vouches_for_no_digit_of_a_pulse_that_every_level_misses() {
    let study = Study::of_text(&format!(
        "{BLOCK}\nproblem.initial = 20\nwalls.xmin = {{ transfer = 'blip(t)', ambient = 120 }}"
    ));
    let args = ["converge", "study.toml", "-o", "study", "--levels=3", "--set", "time.steps=2"];
    let outcome = study.sandbox.phiheat(1, &args).expect(0, &["walls.xmin.transfer"]);
    let verdict = outcome.stdout.lines().find(|line| line.starts_with("probe_1")).unwrap();
    assert!(verdict.contains("warn") && !verdict.contains("no longer changes"), "{}", outcome.stdout);
}

/// A steel plate at 300 K, in 80 by 20 cells.
const PLATE: &str = r#"
mesh = { lower = [0, 0], upper = [0.2, 0.05], cells = [80, 20] }
problem = { initial = 300, capacity = 4e6, conductivity = 40 }
walls.all.flux = 0
time.end = 100
output.probes = [[0.1, 0.039], [0.1, 0.03], [0.185, 0.035]]
"#;

#[test]
fn a_held_temperature_that_keeps_meeting_new_material_takes_few_slabs() {
    let study = Study::of_text(PLATE);
    let rolled = "domain.level_set=y - 0.0413; surfaces.roll={where='abs(x - 0.002*t) < 0.01', temperature=1000}; surfaces.all.flux=0";
    let swept = "problem.velocity=[0.05, 0]; walls.xmin.temperature=1000; walls.xmax.temperature=300; output.probes=[[0.1, 0.039], [0.1, 0.03], [0.15, 0.035]]";
    for settings in [rolled, swept] {
        let (run, right) = (
            study.solve_warned(1, settings),
            study.solve_warned(1, &format!("{settings}; time.steps=500; time.degree=1")),
        );
        assert!(run.number("slabs") + run.number("rejected_slabs") < 130.0, "{settings}");
        for probe in ["probes.0", "probes.1", "probes.2"] {
            assert!((run.number(probe) - right.number(probe)).abs() < 0.7, "{probe} with {settings}");
        }
        let exact = format!("{settings}; solver.tolerance=1e-12");
        study.solve_warned(3, &exact).assert_same(&study.solve_warned(1, &exact), 1e-7);
    }
}

#[test]
fn only_the_first_of_many_like_jumps_is_met_with_too_long_a_step() {
    let study = Study::of_text(PLATE);
    let pulses = "walls.ymax.flux=if(mod(t, 10) < 2, 1e6, 0); method.formulation=cut";
    let run = study.solve_warned(1, pulses);
    assert!(run.number("rejected_slabs") < 19.0, "there are so many jumps");
    assert_close(run.number("heat"), 4e6 * 300.0 * 0.01 + 1e6 * 0.2 * 20.0, 1e-9);
    study.assert_resumes(25, pulses);
}

//! `phiheat check` foretells what a run meets.

use std::fs;

use crate::common::{Outcome, Sandbox, assert_close, repository, with_small_case};

fn check(sandbox: &Sandbox, case: &str, overrides: &[&str]) -> Outcome {
    let args = overrides.iter().flat_map(|&text| ["--set", text]);
    sandbox.phiheat(1, &["check", case].into_iter().chain(args).collect::<Vec<_>>())
}

/// The first number on the line of stdout that starts with `label`.
#[track_caller]
fn figure(outcome: &Outcome, label: &str) -> f64 {
    let line = outcome.stdout.lines().find_map(|line| line.strip_prefix(label)).expect(label);
    line.split(' ').find_map(|word| word.replace(',', "").parse().ok()).expect(line)
}

#[test]
fn the_figures_are_those_of_the_run() {
    let sandbox = with_small_case();
    let degrees = ["method.degree=2", "time.degree=1"];
    let preview = check(&sandbox, "small.toml", &degrees).expect(0, &[]);
    assert!(preview.stdout.contains("ready to run") && preview.stderr.is_empty(), "{preview:?}");
    assert_eq!(sandbox.snapshot("").len(), 1);
    let run = sandbox.run(1, "small.toml", "run", &degrees);
    for (label, column) in [("slabs", "slab"), ("active cells", "active_cells"), ("unknowns", "unknowns")] {
        assert_eq!(figure(&preview, label), run.column(column).into_iter().flatten().fold(0.0, f64::max));
    }
    let bytes: u64 = sandbox.checkpoints("run").iter().map(|path| fs::metadata(path).unwrap().len()).sum();
    assert_close(1e3 * figure(&preview, "disk"), bytes as f64, 0.1);
    let twice = sandbox.phiheat(2, &["check", "small.toml"]).expect(0, &[]);
    assert_eq!(twice.stdout.matches("verdict").count(), 1);
}

#[test]
fn the_disk_is_foreseen_with_cut_cells_and_a_thermal_cycle() {
    let sandbox = with_small_case();
    let plain = [
        "method.formulation=cut",
        "mesh.cells=[150,100]",
        "time.steps=2",
        "time.end=0.1",
        "output.isotherm=0.1",
    ];
    for (name, case) in [("plain", &plain[..4]), ("cycle", &plain[..])] {
        let preview = check(&sandbox, "small.toml", case).expect(0, &[]);
        sandbox.run(1, "small.toml", name, case);
        let bytes: u64 = sandbox.checkpoints(name).iter().map(|path| fs::metadata(path).unwrap().len()).sum();
        assert_close(1e3 * figure(&preview, "disk"), bytes as f64, 0.1);
    }
}

#[test]
fn the_remedy_for_a_fast_boundary_works() {
    let sandbox = with_small_case();
    let mut case = vec!["domain.level_set=(x - t)^2 + y^2 - 1", "time.steps=2"];
    let preview = check(&sandbox, "small.toml", &case).expect(0, &["more than two cells"]);
    assert_close(figure(&preview, "motion"), 0.5 / (4.8 / 36.0), 0.05);
    let remedy = preview.stderr.split_once("Use ").unwrap().1.trim();
    case.push(remedy);
    assert_eq!(check(&sandbox, "small.toml", &case).expect(0, &[]).stderr, "");
    assert_eq!(sandbox.run(1, "small.toml", "run", &case).summary["warnings"], serde_json::json!([]));
}

#[test]
fn a_brief_touch_of_a_wall_is_found() {
    let sandbox = with_small_case();
    let mut case = vec!["domain.level_set=x^2 + (y - 0.7*exp(-900*(t - 0.31)^2))^2 - 1", "time.steps=200"];
    let preview = check(&sandbox, "small.toml", &case).expect(2, &["by t = 0.3", "[walls.ymax]"]);
    assert!(preview.stdout.contains("ymax (no condition) from t = 0.3\n"), "{preview:?}");
    sandbox.try_run(1, "small.toml", "run", &case).expect(1, &["by t = 0.3.", "[walls.ymax]"]);
    case.push("walls.ymax.flux=0");
    assert!(check(&sandbox, "small.toml", &case).expect(0, &[]).stdout.contains("touches ymax from t = 0.3"));

    let mesh = format!("mesh.file={}", repository("tests/data/gmsh/plate-41.msh"));
    let mut case = vec![mesh.as_str(), "domain.level_set=-1 - x^2", "output.probes=[]"];
    check(&sandbox, "small.toml", &case).expect(2, &["edge of the mesh"]);
    case.push("walls.all.flux=0");
    assert!(check(&sandbox, "small.toml", &case).expect(0, &[]).stdout.contains("touches [walls.all]"));
}

#[test]
fn faults_of_the_domain_and_the_data_are_named() {
    let sandbox = with_small_case();
    for (change, status, phrase) in [
        ("domain.level_set=x^2 + (y/0.05)^2 - 1", 0, "such as mesh.cells = [72, 48]"),
        ("domain.level_set=x^2 + y^2 + 1", 2, "empty throughout"),
        ("problem.source=sqrt(0.5 - t)", 2, "problem.source"),
        ("problem.conductivity=x", 2, "problem.conductivity"),
        ("problem.exact=x", 0, "Set problem.boundary"),
        ("time.edn=1", 2, "time.end"),
    ] {
        check(&sandbox, "small.toml", &[change]).expect(status, &[phrase]);
    }
}

#[test]
fn a_vast_mesh_gets_estimates() {
    let sandbox = with_small_case();
    let preview = check(&sandbox, "small.toml", &["mesh.cells=[3000000,2000000]"]);
    let preview = preview.expect(0, &["GB of memory", "checkpoint.keep"]);
    assert!(preview.stdout.contains("too large to mark"));
    assert_close(figure(&preview, "unknowns"), std::f64::consts::PI / 1.6e-6_f64.powi(2), 0.05);
}

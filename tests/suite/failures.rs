//! Bad input, failures during a run, and warnings.

use std::fs;

use crate::common::repository;
use crate::study::{Study, warnings};

/// A disk that moves by a fifth of a cell in each slab.
const CASE: &str = "mesh = { lower = [-1, -1], upper = [1, 1], cells = [16, 16] }
domain.level_set = '(x - 0.2*t)^2 + y^2 - 0.36'
problem = { source = 1, velocity = [0, 0] }
time = { end = 1, steps = 8 }
solver.tolerance = 1e-12
";

/// Each of `rows` is refused on one rank without making a directory, and on three without touching the
/// run that `--force` would replace.
#[track_caller]
fn assert_refused(study: &Study, rows: &[(&str, &[&str])]) {
    for (settings, phrases) in rows {
        study.attempt(1, settings).expect(2, phrases);
        assert!(!study.sandbox.path("run").exists(), "{settings} made a directory");
    }
    study.attempt(1, "--stop-after=1").expect(0, &[]);
    let before = study.sandbox.snapshot("run");
    for (settings, phrases) in rows {
        study.attempt(3, &format!("--force; {settings}")).expect(2, phrases);
        assert!(study.sandbox.snapshot("run") == before, "{settings} changed the directory");
    }
}

#[test]
fn bad_cases_are_refused_before_any_output() {
    assert_refused(
        &Study::of_text(CASE),
        &[
            ("problem.sorce=1", &["problem.sorce", "did you mean problem.source"]),
            ("problem.source=2*sin(x", &["problem.source", "column 6"]),
            ("define={a='b + 1', b='2*a'}", &["cycle", "a -> b -> a"]),
            ("problem.initial=x + z", &["problem.initial", "column 5", "2D"]),
            ("mesh.cells=[0,4]", &["mesh.cells"]),
            ("time.end=-1", &["time.end"]),
            ("mesh.upper=[inf,1]", &["mesh.upper", "finite"]),
            ("time.steps=h", &["time.steps", "0 slabs"]),
            ("domain.level_set=x^2 + y^2 + 1 - t/2", &["domain.level_set", "empty throughout"]),
        ],
    );
}

#[test]
fn a_shape_that_misses_the_mesh_is_shown_with_its_size() {
    assert_refused(
        &Study::of_file("cases/heat-sink.toml"),
        &[(
            "domain.level_set=sink(x, y, z - 1)",
            &["empty throughout", "(-20, -20, 0) to (20, 20, 30)", "millimetres"],
        )],
    );
}

#[test]
fn bad_materials_and_walls_are_refused_before_any_output() {
    assert_refused(
        &Study::of_text(CASE),
        &[
            ("problem.conductivity=0", &["problem.conductivity", "positive"]),
            ("problem.conductivity=0.4 - y", &["problem.conductivity", "positive", "x = ("]),
            ("problem.capacity=0.5 - t", &["problem.capacity", "positive", "t = "]),
            ("walls.xmn.flux=0", &["walls.xmn", "did you mean xmin"]),
            ("walls.xmin={flux=0, temperature=1}", &["walls.xmin", "two conditions"]),
            ("domain={}; walls.xmin.flux=0", &["no condition on xmax, ymin, ymax"]),
        ],
    );
}

#[test]
fn bad_gmsh_meshes_and_walls_are_refused_before_any_output() {
    let study = Study::of_text("mesh.file = 'plate.msh'\nwalls.all.flux = 0\ntime = { end = 1, steps = 2 }");
    let plate = fs::read(repository("tests/data/gmsh/plate-41-binary.msh")).unwrap();
    study.sandbox.write("plate.msh", &plate);
    study.sandbox.write("torn.msh", &plate[..plate.len() / 2]);
    assert_refused(
        &study,
        &[
            ("walls.hotend.flux=1", &["walls.hotend", "hot end"]),
            ("walls.\"hot end\".flux=1; walls.ends.temperature=0", &["hot end", "ends"]),
            ("mesh.file=torn.msh", &["mesh.file", "torn.msh"]),
            ("mesh.file=absent.msh", &["mesh.file", "absent.msh"]),
        ],
    );
}

#[test]
fn what_is_too_large_is_refused() {
    let nested = format!("problem.source={}x{}", "(".repeat(5000), ")".repeat(5000));
    // Each function doubles the terms of the one before.
    let doubling: String =
        (1..60).map(|i| format!("define.\"f{i}(a)\"=f{0}(a + {i}) * f{0}(a / {i}.5);", i - 1)).collect();
    let doubling = format!("define.\"f0(a)\"=sin(a); {doubling} problem.source=f59(x)");
    let study = Study::of_text(CASE);
    assert_refused(
        &study,
        &[
            (&nested, &["problem.source", "100"]),
            (&doubling, &["100000"]),
            ("mesh.cells=[100000000,100000000]", &["mesh.cells", "GB of memory"]),
        ],
    );
    study.sandbox.write("study.toml", format!("{CASE}{}", "# padding\n".repeat(110_000)));
    study.attempt(3, "--force").expect(2, &["study.toml", "1 MiB"]);
}

/// Each formula is undefined in part of the domain, so not on every rank, from the fifth slab on.
#[test]
fn a_nan_stops_every_rank_with_its_formula_and_place() {
    let study = Study::of_text(CASE);
    let undefined = "sqrt(if(t > 0.51 and y > 0.4, -1, 1))";
    let level_set = format!("(x - 0.2*t)^2 + y^2 - 0.36*{undefined}");
    for (ranks, key, formula) in [
        (1, "problem.source", undefined),
        (3, "problem.source", undefined),
        (3, "problem.boundary", undefined),
        (3, "problem.conductivity", undefined),
        (3, "problem.reaction", undefined),
        (3, "domain.level_set", &level_set),
    ] {
        let settings = format!("--force; checkpoint.every=4; {key}={formula}");
        study.attempt(ranks, &settings).expect(1, &[key, formula, "NaN at x = (", "), t = 0.", "guard it"]);
        let info = study.sandbox.phiheat(1, &["info", "run"]).expect(0, &[]).stdout;
        assert!(info.contains("failed") && info.contains("1 sound"), "{info}");
    }
    for more in ["problem.source=x", "method.degree=2", "problem.source=x; method.degree=2"] {
        let settings = format!("--force; method.formulation=cut; problem.reaction={undefined}; {more}");
        study.attempt(2, &settings).expect(1, &["problem.reaction", undefined, "NaN at x = ("]);
    }
}

#[test]
fn a_domain_that_reaches_the_edge_stops_the_run_and_its_checkpoints_resume() {
    let (study, moving) = (Study::of_text(CASE), "domain.level_set=(x - t)^2 + y^2 - 0.36");
    let shorter = format!("{moving}; time={{end=0.375, steps=3}}");
    let expected = study.solve_warned(1, &shorter);
    for ranks in [1, 3] {
        let phrases = ["reaches the edge of the mesh near x = (1, ", "t = 0.5", "[walls.xmax]"];
        study.attempt(ranks, &format!("--force; {moving}")).expect(1, &phrases);
        study.attempt(2, &format!("--restart; {shorter}")).expect(0, &["resuming after slab 3"]);
        study.sandbox.results("run").assert_same(&expected, 1e-8);
    }
}

#[test]
fn a_solve_that_does_not_converge_stops_the_run_and_the_remedy_works() {
    let study = Study::of_text(CASE);
    let expected = study.solve(1, "");
    for ranks in [1, 3] {
        study.attempt(ranks, "--force; --stop-after=2; checkpoint.every=2").expect(0, &[]);
        let starved = "--restart; solver.preconditioner=block-jacobi; solver.max_iterations=2";
        study.attempt(ranks, starved).expect(1, &["did not converge", "solver.max_iterations"]);
        study.attempt(ranks, "--restart; checkpoint.every=0").expect(0, &["resuming after slab 2"]);
        study.sandbox.results("run").assert_same(&expected, 1e-8);
    }
}

#[test]
fn data_may_be_undefined_far_from_the_active_cells() {
    let study = Study::of_text(CASE);
    let data = |one: &str| {
        format!(
            "define.one={one}; domain.level_set=one*((x - 0.2*t)^2 + y^2 - 0.36); problem={{source='one', \
             initial='one*y', boundary='one*y', conductivity='one', capacity='one', reaction='one', velocity=['one', 0]}}"
        )
    };
    let expected = study.solve(1, &data("1"));
    for ranks in [1, 3] {
        let only_near = data("exp(log(0.9 - (x - 0.2*t)^2 - y^2)) / (0.9 - (x - 0.2*t)^2 - y^2)");
        study.solve(ranks, &only_near).assert_same(&expected, 1e-8);
    }
}

#[test]
fn each_warning_is_given_once() {
    let study = Study::of_text(CASE);
    for (settings, phrase) in [
        ("mesh.cells=[64,64]; time.steps=2", "crosses more than two cells"),
        ("domain.level_set=x^2 + 100*y^2 - 0.36", "does not resolve the domain"),
        ("domain.level_set=union(ball(x, y, 0.6), ball(x - 0.832, y - 0.79, 0.02))", "between the vertices"),
        ("domain.level_set=tanh(100*(x^2 + y^2 - 0.36))", "does not resolve the level set"),
        ("domain.level_set=(x^2 + y^2 - 0.36)^3", "does not resolve the level set"),
        ("domain.level_set=exp(abs(x)) + y^2 - 1.6", "`abs(x)` is not smooth"),
        ("problem.initial=1; problem.conductivity=1e-4", "less than a cell"),
        ("problem.reaction=-30", "grow too quickly"),
        ("problem.exact=x", "problem.exact differs from problem.boundary"),
    ] {
        for ranks in [1, 3] {
            let outcome = study
                .attempt(
                    ranks,
                    &format!("--force; checkpoint.every=0; method.formulation=phi-fem; {settings}"),
                )
                .expect(0, &[]);
            assert_eq!(outcome.stderr.matches(phrase).count(), 1, "{settings}: {}", outcome.stderr);
            assert!(warnings(&study.sandbox.results("run")).contains(phrase));
        }
    }
}

#[test]
fn ordinary_cases_give_no_warning() {
    let study = Study::of_text(CASE);
    for settings in [
        // The boundary crosses 1.6 cells in a slab.
        "time.steps=4",
        "domain.level_set=box(x*cos(t) + y*sin(t), y*cos(t) - x*sin(t), 1.2, 0.6); time={end=1}",
        "domain.level_set=difference(box(x, y, 1.5, 1), ball(x - t, y, 0.3)); time={end=0.1}",
        "domain.level_set=union(ball(x - 0.3, y, 0.4), ball(x + 0.3, y - 0.1*t, 0.4))",
        "domain.level_set=torus(x, y, 0.6, 0.15)",
        "domain.level_set=max(abs(x), abs(y)) - 0.5 - 0.2*t",
    ] {
        study.solve(1, &format!("mesh.cells=[64,64]; {settings}"));
    }
}

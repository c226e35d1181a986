//! In the cut formulation too, neither the number of ranks nor a restart makes a difference.

use std::fs;

use crate::common::{Results, SMALL_CASE, repository};
use crate::study::Study;

/// A disk that travels and turns, with a slit of a tenth of a cell that reaches past its centre.
const SLIT_DISK: &str = "
mesh = { lower = [-1, -0.7], upper = [1, 0.7], cells = [26, 18] }
domain.level_set = 'difference(ball(a, y, 0.55), box(along - 0.4, across, 1, 0.008))'
problem = { conductivity = 0.1, initial = '50 + 80*y', source = '10*x', velocity = ['0.5 - y', 'a'] }
surfaces.hot = { where = 'along < -0.45', temperature = 60 }
surfaces.slit = { where = 'ball(a, y, 0.54) < 0', flux = 0 }
surfaces.all = { flux = 'nx', transfer = 0.5, ambient = 20 }
time = { end = 0.6, steps = 4, degree = 1 }
solver.tolerance = 1e-12
output.probes = [[0.2, 0.25], [0.3, -0.1]]
[define]
a = 'x + 0.21 - 0.5*t'
along = 'a*cos(t) + y*sin(t)'
across = 'y*cos(t) - a*sin(t)'";

/// A block with a bore, which slides along a wall.
const BLOCK: &str = "
mesh = { lower = [-1, -1, 0], upper = [1, 1, 1], cells = [8, 8, 4] }
domain.level_set = 'difference(box(x - 0.3*t + 0.2*y, y, z, 1.1, 1.3, 1.4), ball(x - 0.3*t, y, 0.3))'
problem = { initial = '20 + x', velocity = [0.3, 0, 0] }
walls.zmin.temperature = '20 + x + 50*t'
surfaces.top = { where = 'nz > 0.9', flux = 10 }
surfaces.all = { transfer = 2, ambient = 20 }
time = { end = 0.6, steps = 3 }
solver.tolerance = 1e-12
output.probes = [[0.1, 0.5, 0.4]]";

#[track_caller]
fn assert_agree(ours: &Results, theirs: &Results) {
    ours.assert_same(theirs, 1e-8);
    let flows = theirs.summary["flows"].as_object().unwrap();
    let scale: f64 = flows.values().map(|flow| flow.as_f64().unwrap().abs()).sum();
    let figures = flows.keys().map(|name| (format!("/flows/{name}"), scale));
    for (key, scale) in figures.chain([("/balance".into(), 1.0)]) {
        let [a, b] = [ours, theirs].map(|run| run.summary.pointer(&key).unwrap().as_f64().unwrap());
        assert!((a - b).abs() <= 1e-8 * scale, "{key}: {a:e} and {b:e}");
    }
}

#[track_caller]
fn assert_any_ranks_agree(case: &str, settings: &str, counts: &[usize]) {
    let study = Study::of_text(case);
    let alone = study.solve_warned(1, settings);
    assert_eq!(alone.summary["formulation"], "cut");
    for &ranks in counts {
        let shared = study.solve_warned(ranks, settings);
        assert!(shared.number("traffic.messages.mean") > 0.0, "the work was not shared");
        assert_agree(&shared, &alone);
    }
    study.assert_resumes(2, settings);
    assert_agree(&study.sandbox.results("run"), &alone);
}

#[test]
fn ranks_and_restarts_agree_on_a_moving_disk_with_a_narrow_gap() {
    assert_any_ranks_agree(SLIT_DISK, "", &[3, 16]);
}

#[test]
fn ranks_and_restarts_agree_at_degree_two() {
    assert_any_ranks_agree(SLIT_DISK, "method.degree=2", &[3]);
}

#[test]
fn ranks_and_restarts_agree_with_automatic_steps() {
    assert_any_ranks_agree(SLIT_DISK, "time={end=0.2}", &[3]);
}

#[test]
fn ranks_and_restarts_agree_in_three_dimensions() {
    assert_any_ranks_agree(BLOCK, "", &[3, 16]);
}

/// Newton's method starts from the last slab's trend, which every rank must have alike after a repartition.
#[test]
fn ranks_and_restarts_agree_on_a_nonlinear_body_that_is_repartitioned() {
    let ring = "
        units.temperature = 'C'
        mesh = { lower = [0, 0], upper = [0.1, 0.1], cells = [26, 24] }
        domain.level_set = 'max(ball(a, y - 0.05, 0.033), -ball(a, y - 0.05, 0.012))'
        define.a = 'x - 1e-4*t - 0.036'
        problem = { initial = 800, conductivity = 30, capacity = 3.6e6, velocity = [1e-4, 0] }
        surfaces.all = { transfer = 450, emissivity = 0.8, ambient = 900 }
        time.end = 240
        solver.tolerance = 1e-12";
    assert!(Study::of_text(ring).solve(3, "").number("repartitions") > 0.0);
    assert_any_ranks_agree(ring, "", &[2, 3]);
}

/// A small ball bends within cells that it does not reach, which the bounds of only some tiles show.
#[test]
fn ranks_agree_beside_a_primitive_that_just_misses_a_cell() {
    let dented = "
        mesh = { lower = [-0.1, -0.1, -0.1], upper = [0.1, 0.1, 0.1], cells = [9, 9, 9] }
        domain.level_set = 'difference(y - 0.033, ball(x, y - 0.04, z, 0.03))'
        problem = { initial = 300, conductivity = 30, capacity = 4e5 }
        surfaces.wet = { where = 'x < 0.003', temperature = 350 }
        surfaces.all.flux = 1e5
        walls.all.flux = 0
        time = { end = 4, steps = 4 }
        solver.tolerance = 1e-12";
    assert_any_ranks_agree(dented, "", &[2, 3]);
}

#[test]
fn a_restart_keeps_its_formulation() {
    let study = Study::of_text(SMALL_CASE);
    // Left to itself, the case takes φ-FEM, and with a corner the cut formulation.
    let cornered = "domain.level_set=box(x - t/4, y, 2, 1.5); problem={source=1}";
    for (case, kept, other) in [("", "cut", "phi-fem"), (cornered, "phi-fem", "cut")] {
        let asked = format!("{case}; method.formulation={kept}");
        let whole = study.solve_warned(1, &asked);
        study.attempt(1, &format!("{asked}; --force; --stop-after=3")).expect(0, &[]);
        study
            .attempt(1, &format!("{case}; method.formulation={other}; --restart"))
            .expect(2, &["method.formulation"]);
        study.attempt(2, &format!("{case}; --restart")).expect(0, &[&format!("formulation: {kept}")]);
        let resumed = study.sandbox.results("run");
        assert_eq!(resumed.summary["formulation"], kept);
        assert_agree(&resumed, &whole);
    }
}

/// The fixture was written by three ranks, after slab 2 of [`SLIT_DISK`].
#[test]
fn a_checkpoint_of_format_2_still_resumes() {
    let study = Study::of_text(SLIT_DISK);
    let mut whole = study.solve_warned(1, "");
    let fixture = fs::read(repository("tests/data/checkpoint-format-2.h5")).unwrap();
    fs::remove_dir_all(study.sandbox.path("run")).unwrap();
    study.sandbox.write("run/checkpoints/slab-000000002.h5", fixture);
    study.attempt(2, "--restart").expect(0, &["resuming after slab 2"]);
    whole.rows.remove(0);
    assert_agree(&study.sandbox.results("run"), &whole);
}

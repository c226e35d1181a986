//! `--restart`: the uninterrupted result, from whatever is left, and only for the right case.

use std::fs;
use std::path::Path;

use phiheat::Checkpoint;

use crate::common::{Results, Sandbox, assert_close, repository, with_small_case};

const CASE: &str = "small.toml";

fn flip_a_bit(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 4;
    fs::write(path, bytes).unwrap();
}

fn truncate(path: &Path, length: u64) {
    fs::File::options().write(true).open(path).unwrap().set_len(length).unwrap();
}

fn slabs_stored(sandbox: &Sandbox, output: &str) -> Vec<u64> {
    sandbox.checkpoints(output).iter().map(|path| Checkpoint::read(path).unwrap().summary().slabs()).collect()
}

#[test]
fn a_run_resumed_on_other_ranks_equals_the_uninterrupted_one() {
    let sandbox = with_small_case();
    let whole = sandbox.run(1, CASE, "whole", &[]);
    let first = sandbox.run(3, CASE, "parts", &["--restart", "--stop-after=3"]);
    assert_eq!((first.summary["status"].as_str(), first.rows.len()), (Some("stopped"), 3));
    sandbox.run(2, CASE, "parts", &["--restart", "--stop-after=6", "solver.max_iterations=999"]);
    let parts = sandbox.run(1, CASE, "parts", &["--restart"]);
    parts.assert_same(&whole, 1e-8);

    let iterations: Vec<f64> = parts.column("iterations").into_iter().flatten().collect();
    assert_eq!(parts.number("iterations.mean"), iterations.iter().sum::<f64>() / 8.0);
    let phases = ["setup", "mark", "assemble", "solve", "diagnostics", "checkpoint"];
    let sum: f64 = phases.iter().map(|phase| parts.number(&format!("seconds.{phase}"))).sum();
    assert!((sum - parts.number("seconds.total")).abs() < 1e-9);
    assert!(parts.number("seconds.setup") > first.number("seconds.setup"));
    assert!(parts.number("traffic.messages.max") > first.number("traffic.messages.max"));

    // A finished run has nothing left to do.
    let again = sandbox.run(2, CASE, "parts", &["--restart"]);
    assert_eq!((&again.rows, &again.summary["errors"]), (&parts.rows, &parts.summary["errors"]));
    assert_eq!(again.summary["probes"], parts.summary["probes"]);
}

/// Large rows are written directly, and those of a body at rest from a copy that lasts.
#[test]
fn the_large_checkpoints_of_a_body_at_rest_are_whole() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "plate.toml",
        "mesh = { lower = [0, 0], upper = [1, 1], cells = [400, 400] }
         problem.source = 1
         method.formulation = 'cut'
         walls.all.flux = 0
         time = { end = 4e-6, steps = 4 }",
    );
    for ranks in [1, 3] {
        let output = format!("on-{ranks}");
        sandbox.run(ranks, "plate.toml", &output, &[]);
        let checkpoints: Vec<_> =
            sandbox.checkpoints(&output).iter().map(|it| Checkpoint::read(it).unwrap()).collect();
        assert_eq!(checkpoints.len(), 4);
        for (checkpoint, slab) in checkpoints.iter().zip(1..) {
            assert!(
                checkpoint.points().len() == 401 * 401 && checkpoint.points().eq(checkpoints[0].points())
            );
            assert!(checkpoint.u().iter().all(|u| (1e6 * u - f64::from(slab)).abs() < 1e-6));
        }
    }
}

#[test]
fn damaged_checkpoints_are_named_and_passed_over() {
    let sandbox = with_small_case();
    let whole = sandbox.run(1, CASE, "run", &[]);
    let paths = sandbox.checkpoints("run");
    flip_a_bit(&paths[7]);
    truncate(&paths[6], 5000);
    truncate(&paths[5], 0);
    fs::copy(&paths[0], &paths[4]).unwrap();
    let info = sandbox.phiheat(1, &["info", "run"]).expect(1, &["4 checkpoints cannot be used"]);
    assert!(info.stdout.contains("4 sound") && info.stdout.contains("slab-000000007.h5 is damaged"));

    let names = ["005.h5 is damaged", "006.h5 is damaged", "007.h5 is damaged", "008.h5 is damaged"];
    let outcome = sandbox.try_run(3, CASE, "run", &["--restart", "checkpoint.every=3"]).expect(0, &names);
    assert!(outcome.stderr.contains("resuming after slab 4"));
    sandbox.results("run").assert_same(&whole, 1e-8);
    assert_eq!(slabs_stored(&sandbox, "run"), [1, 2, 3, 4, 6, 8]);
    assert!(sandbox.path("run/checkpoints/slab-000000007.h5.damaged").exists());
}

#[test]
fn without_a_sound_checkpoint_nothing_is_touched() {
    let sandbox = with_small_case();
    sandbox.run(1, CASE, "run", &["--stop-after=2"]);
    sandbox.checkpoints("run").iter().for_each(|path| flip_a_bit(path));
    fs::remove_file(sandbox.path("run/.lock")).unwrap();
    let before = sandbox.snapshot("run");
    sandbox.try_run(2, CASE, "run", &["--restart"]).expect(2, &["no checkpoint in run is sound"]);
    assert!(sandbox.snapshot("run") == before);
}

#[test]
fn another_case_is_refused_with_its_keys_and_values() {
    let sandbox = with_small_case();
    sandbox.run(1, CASE, "run", &["--stop-after=4"]);
    let before = sandbox.snapshot("run");
    let changes = ["--restart", "mesh.cells=[40,24]", "method.gamma=2.5"];
    sandbox.try_run(2, CASE, "run", &changes).expect(2, &["mesh.cells", "36", "40", "method.gamma", "2.5"]);
    sandbox.try_run(1, CASE, "run", &["--restart", "time.step=0.1"]).expect(2, &["step"]);
    sandbox.try_run(1, CASE, "run", &["--restart", "time.end=0.25"]).expect(2, &["time.end"]);
    assert!(sandbox.snapshot("run") == before);
}

#[test]
fn a_finished_run_is_extended_at_the_same_step() {
    let sandbox = with_small_case();
    sandbox.run(1, CASE, "run", &["checkpoint.every=5"]);
    let extended = sandbox.run(2, "run/case.toml", "run", &["--restart", "time.end=1.5"]);
    extended.assert_same(&sandbox.run(1, CASE, "whole", &["time.end=1.5"]), 1e-8);
    assert_eq!(slabs_stored(&sandbox, "run"), [5, 8, 10, 12]);
}

#[test]
fn the_history_is_mended() {
    let sandbox = with_small_case();
    let whole = sandbox.run(1, CASE, "whole", &[]);
    let text = sandbox.read("whole/history.csv");
    let torn = &text[..text.find("\n3,").unwrap() - 2];
    for (i, left) in [torn, &text, "", "\0\0\0\n\0", &text.replace('\n', "\r\n")].into_iter().enumerate() {
        let output = format!("run-{i}");
        sandbox.run(1, CASE, &output, &["--stop-after=5"]);
        sandbox.write(&format!("{output}/history.csv"), left);
        sandbox.run(1, CASE, &output, &["--restart"]).assert_same(&whole, 1e-8);
    }

    sandbox.run(1, CASE, "sparse", &["--stop-after=5", "checkpoint.every=4"]);
    fs::remove_file(sandbox.path("sparse/history.csv")).unwrap();
    sandbox.try_run(1, CASE, "sparse", &["--restart"]).expect(0, &["lost the rows of 3 slabs"]);
    assert_eq!(sandbox.results("sparse").rows.len(), 5);
}

#[test]
fn probes_may_change() {
    let sandbox = with_small_case();
    let whole = sandbox.run(1, CASE, "whole", &[]);
    sandbox.run(1, CASE, "run", &["--stop-after=3"]);
    let first = sandbox.read("run/history.csv");
    let run = sandbox.run(1, CASE, "run", &["--restart", "output.probes=[[1,0.1],[0.8,0],[0.5,0.2]]"]);
    assert_eq!(run.column("probe_3")[..3], whole.column("probe_1")[..3]);
    let known: Vec<bool> = run.column("probe_1").iter().map(Option::is_some).collect();
    assert_eq!(known, [false, false, false, true, true, true, true, true]);
    assert_eq!(sandbox.read("run/history-until-3.csv"), first);

    // Going back to before the change restores the columns of that time.
    sandbox.checkpoints("run")[2..].iter().for_each(|path| fs::remove_file(path).unwrap());
    sandbox.run(1, CASE, "run", &["--restart"]).assert_same(&whole, 1e-8);
    assert!(!sandbox.path("run/history-until-3.csv").exists());
}

#[test]
fn errors_cover_the_whole_run_or_are_null() {
    let sandbox = with_small_case();
    sandbox.run(1, CASE, "run", &["--stop-after=3", "output.errors=false"]);
    sandbox.try_run(1, CASE, "run", &["--restart"]).expect(0, &["without error norms"]);
    assert!(sandbox.results("run").summary["errors"].is_null());
}

#[test]
fn every_and_keep_choose_the_checkpoints() {
    let sandbox = with_small_case();
    sandbox.run(2, CASE, "kept", &["checkpoint.every=3", "checkpoint.keep=2"]);
    assert_eq!(slabs_stored(&sandbox, "kept"), [6, 8]);
    sandbox.run(1, CASE, "none", &["checkpoint.every=0"]);
    assert_eq!(slabs_stored(&sandbox, "none"), [0; 0]);
}

#[test]
fn a_checkpoint_that_cannot_be_written_fails_the_run_and_spares_the_last() {
    let sandbox = with_small_case();
    let whole = sandbox.run(1, CASE, "whole", &[]);
    sandbox.run(1, CASE, "run", &["--stop-after=3", "checkpoint.keep=1"]);
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", "ulimit -f 16 && exec \"$@\"", "sh", env!("CARGO_BIN_EXE_phiheat")]);
    limited.args(["run", CASE, "-o", "run", "--restart", "--set", "checkpoint.keep=1"]);
    limited.current_dir(sandbox.path(""));
    crate::common::Running::start(limited).wait().expect(1, &["slab-000000004.h5", "make room"]);
    assert_eq!(sandbox.results("run").summary["status"], "failed");
    assert_eq!(sandbox.snapshot("run/checkpoints").len(), 1);
    assert_eq!(slabs_stored(&sandbox, "run"), [3]);
    sandbox.run(2, CASE, "run", &["--restart"]).assert_same(&whole, 1e-8);
}

/// The fixture was written by three ranks, after slab 2 of the case that it holds.
#[test]
fn a_checkpoint_of_format_1_still_resumes() {
    let (sandbox, run) = resume("checkpoint-format-1.h5");
    let mut whole = sandbox.run(1, "old.toml", "whole", &[]);
    whole.rows.remove(0);
    run.assert_same(&whole, 1e-8);
}

/// Resumes a fixture that was written after slab 2 of the case that it holds.
fn resume(fixture: &str) -> (Sandbox, Results) {
    let (sandbox, fixture) = (Sandbox::new(), repository(&format!("tests/data/{fixture}")));
    sandbox.write("old.toml", Checkpoint::read(&fixture).unwrap().case());
    sandbox.write("run/checkpoints/slab-000000002.h5", fs::read(&fixture).unwrap());
    sandbox.try_run(2, "old.toml", "run", &["--restart"]).expect(0, &["resuming after slab 2"]);
    let results = sandbox.results("run");
    (sandbox, results)
}

/// Its case gives neither steps nor a degree. The figures are those with which version 0.1 ends.
#[test]
fn a_run_of_format_1_keeps_its_equal_steps_and_its_formulation() {
    let (_, run) = resume("checkpoint-format-1-automatic.h5");
    assert_eq!((run.number("slabs"), run.summary["formulation"].as_str()), (10.0, Some("phi-fem")));
    assert_close(run.number("probes.0"), 0.123_999_370_341_548, 1e-9);
    assert_close(run.number("heat"), 0.168_584_079_817_434, 1e-9);
}

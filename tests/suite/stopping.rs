//! Signals, `--max-time`, failures and the lock: every way that a run ends early.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use crate::common::{Running, Sandbox, wait_until, with_small_case};

const CASE: &str = "small.toml";
const ENDLESS: &str = "time.end=100000";

/// Starts a run that is far too long to finish, and waits until it is under way.
fn start_endless(sandbox: &Sandbox, ranks: usize, output: &str, options: &[&str]) -> Running {
    let options = [&[ENDLESS], options].concat();
    start(sandbox, sandbox.run_command(ranks, CASE, output, &options), output)
}

fn start(sandbox: &Sandbox, command: Command, output: &str) -> Running {
    let running = Running::start(command);
    let history = sandbox.path(output).join("history.csv");
    wait_until("slab 3", || std::fs::read_to_string(&history).is_ok_and(|text| text.contains("\n3,")));
    running
}

fn signal(name: &str, process: impl ToString) {
    let script = ["-c", "kill -s \"$0\" \"$1\"", name, &process.to_string()];
    assert!(Command::new("sh").args(script).status().unwrap().success());
}

/// The process of a rank, among the descendants of its launcher.
fn rank(launcher: u32, number: usize) -> Option<u32> {
    let children = Command::new("pgrep").args(["-P", &launcher.to_string()]).output().unwrap().stdout;
    String::from_utf8(children).unwrap().lines().map(|line| line.parse().unwrap()).find_map(|child| {
        let variables = std::fs::read(format!("/proc/{child}/environ")).unwrap_or_default();
        let has =
            |name| variables.split(|&byte| byte == 0).any(|v| v == format!("{name}={number}").as_bytes());
        if has("OMPI_COMM_WORLD_RANK") || has("PMI_RANK") { Some(child) } else { rank(child, number) }
    })
}

/// The small case, without checkpoints but for those of a stop.
fn sandbox() -> Sandbox {
    let sandbox = with_small_case();
    sandbox.write(CASE, sandbox.read(CASE) + "[checkpoint]\nevery = 0\n");
    sandbox
}

fn assert_stopped_and_resumable(sandbox: &Sandbox, output: &str, running: Running) {
    running.wait().expect(75, &["go on with --restart"]);
    assert_resumable(sandbox, output);
}

fn assert_resumable(sandbox: &Sandbox, output: &str) {
    let stopped = sandbox.results(output);
    assert_eq!(stopped.summary["status"], "stopped");
    assert_eq!(sandbox.checkpoints(output).len(), 1);
    let (slabs, end) = (stopped.rows.len(), format!("time.end={}", stopped.number("time") + 0.25));
    let resuming = format!("resuming after slab {slabs} ");
    sandbox.try_run(1, CASE, output, &["--restart", &end]).expect(0, &[&resuming]);
    sandbox.results(output).assert_same(&sandbox.run(1, CASE, "whole", &["--force", &end]), 1e-8);
}

#[test]
fn each_signal_stops_the_run_with_a_checkpoint() {
    let sandbox = sandbox();
    for name in ["USR1", "TERM", "INT"] {
        let running = start_endless(&sandbox, 1, name, &[]);
        signal(name, running.id());
        assert_stopped_and_resumable(&sandbox, name, running);
    }
}

#[test]
fn a_signal_to_one_rank_or_to_mpirun_stops_all() {
    let sandbox = sandbox();
    let running = start_endless(&sandbox, 3, "rank", &[]);
    signal("TERM", rank(running.id(), 2).unwrap());
    assert_stopped_and_resumable(&sandbox, "rank", running);

    let version = Command::new("mpirun").arg("--version").output().unwrap().stdout;
    if !version.starts_with(b"HYDRA") {
        let running = start_endless(&sandbox, 2, "launcher", &[]);
        signal("USR1", running.id());
        return assert_stopped_and_resumable(&sandbox, "launcher", running);
    }
    // MPICH's launcher may lose the ranks' statuses after this signal, so a shell around each rank keeps its own.
    let (mut command, run) = (Command::new("mpirun"), sandbox.run_command(1, CASE, "launcher", &[ENDLESS]));
    command.args(["-n", "2", "sh", "-c", r#"trap : USR1; "$@"; echo $? >>statuses"#, "sh"]);
    command.arg(run.get_program()).args(run.get_args()).current_dir(sandbox.path(""));
    let running = start(&sandbox, command, "launcher");
    signal("USR1", running.id());
    running.wait().expect(0, &["go on with --restart"]);
    assert_eq!(sandbox.read("statuses"), "75\n75\n");
    assert_resumable(&sandbox, "launcher");
}

/// Rank 0 has called METIS by then. Slurm sends two when it preempts a job.
#[test]
fn any_number_of_sigterms_to_rank_0_stop_the_run_with_a_checkpoint() {
    let sandbox = sandbox();
    let running = start_endless(&sandbox, 2, "run", &[]);
    let [first, second] = [0, 1].map(|number| rank(running.id(), number).unwrap());
    // Rank 0 cannot end before the other goes on.
    signal("STOP", second);
    for _ in 0..3 {
        signal("TERM", first);
        wait_until("the signal was taken", || !has_pending_signal(first));
    }
    signal("CONT", second);
    assert_stopped_and_resumable(&sandbox, "run", running);
}

fn has_pending_signal(process: u32) -> bool {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap_or_default();
    status
        .lines()
        .any(|line| line.strip_prefix("ShdPnd:").is_some_and(|set| !set.trim().trim_matches('0').is_empty()))
}

#[test]
fn max_time_stops_after_at_least_one_slab() {
    let sandbox = sandbox();
    let running = Running::start(sandbox.run_command(2, CASE, "run", &["--max-time=00:00:00"]));
    assert_stopped_and_resumable(&sandbox, "run", running);
    assert_eq!(sandbox.results("run").rows.len(), 3);
    // Time that runs out in the last slab does not stop a run that is done.
    sandbox.run(1, CASE, "short", &["--max-time=00:00:00", "time.end=0.125"]);
}

#[test]
fn a_live_run_keeps_others_out_and_a_dead_one_does_not() {
    let sandbox = sandbox();
    let running = start_endless(&sandbox, 1, "run", &["checkpoint.every=1", "checkpoint.keep=2"]);
    signal("STOP", running.id());
    let holder = format!("process {}", running.id());
    sandbox.try_run(2, CASE, "run", &["--force"]).expect(2, &["in use by another run", &holder]);
    assert!(sandbox.phiheat(1, &["info", "run"]).expect(0, &[]).stdout.contains("running"));

    signal("KILL", running.id());
    assert_eq!(running.wait().code, None);
    assert!(sandbox.phiheat(1, &["info", "run"]).expect(0, &[]).stdout.contains("interrupted"));
    sandbox.try_run(1, CASE, "run", &["--restart", "time.end=100000", "--max-time=0:0:0"]).expect(75, &[]);
}

#[test]
fn the_lock_is_of_the_kind_that_spans_nodes_and_that_of_a_lost_node_can_be_cleared() {
    let sandbox = sandbox();
    let running = start_endless(&sandbox, 1, "run", &[]);
    signal("STOP", running.id());
    let file = format!(":{} ", std::fs::metadata(sandbox.path("run/.lock")).unwrap().ino());
    let locks = std::fs::read_to_string("/proc/locks").unwrap();
    assert!(locks.lines().any(|line| line.contains("OFDLCK") && line.contains(&file)), "{locks}");
    assert!(!sandbox.try_run(1, CASE, "run", &["--force"]).expect(2, &["in use"]).stderr.contains("NFS"));

    sandbox.write("run/.lock", "process 7 on lost-node");
    sandbox.try_run(1, CASE, "run", &["--force"]).expect(2, &["on lost-node", "remove run/.lock"]);
    std::fs::remove_file(sandbox.path("run/.lock")).unwrap();
    sandbox.run(1, CASE, "run", &["--force"]);

    // As version 0.1 locks.
    let older = std::fs::File::open(sandbox.path("run/.lock")).unwrap();
    older.lock().unwrap();
    sandbox.try_run(1, CASE, "run", &["--force"]).expect(2, &["in use by another run"]);
}

#[test]
fn a_failed_run_leaves_its_summary_and_its_checkpoints() {
    let sandbox = with_small_case();
    let undefined = "problem.source=\"sqrt(0.5 - t)\"";
    sandbox.try_run(2, CASE, "run", &[undefined]).expect(1, &["problem.source"]);
    let failed = sandbox.results("run");
    assert_eq!((failed.summary["status"].as_str(), failed.rows.len()), (Some("failed"), 4));
    assert_eq!(sandbox.checkpoints("run").len(), 4);
    let info = sandbox.phiheat(1, &["info", "run"]).expect(0, &[]).stdout;
    assert!(info.contains("failed: ") && info.contains("4 sound"), "{info}");
}

//! A slab that is attempted and thrown away leaves no trace, and slabs may have any length.

use std::path::Path;

use super::integrator::Simulation;
use super::statistics::RunStatistics;
use super::stepping::Progress;
use super::*;
use crate::case::Case;
use crate::mesh::Background;
use crate::parallel::{World, test_on_ranks};

/// A disk that travels far enough to need several partitions.
const CASE: &str = r#"
mesh = { lower = [-1.3, -1.3], upper = [9.3, 1.3], cells = [53, 13] }
domain.level_set = "(x - 8*t)^2 + y^2 - 1"
problem.exact = "phi * (2 + sin(x + y)) * exp(-t)"
time = { end = 1, steps = 40 }
"#;

fn start<'a>(world: &'a World, case: &'a Case, background: &'a Background) -> (Simulation<'a>, State) {
    let preflight = Preflight::new(world, case, background.size);
    Simulation::new(world, &preflight, background, Schedule::new(&preflight, None).unwrap(), None).unwrap()
}

/// The bits of all that a run writes, for slabs of these lengths. Before each, those of the lengths
/// `discarded` are attempted. Also returns how many attempts of either kind changed the partition.
fn bits(world: &World, settings: &[&str], steps: &[f64], discarded: &[f64]) -> (Vec<String>, usize) {
    let overrides: Vec<String> = settings.iter().map(|&setting| setting.into()).collect();
    let (case, background) = load(world, CASE, Path::new("case.toml"), &overrides).unwrap();
    let (mut simulation, mut state) = start(world, &case, &background);
    let (mut written, mut repartitions) = (Vec::new(), 0);
    for &step in steps {
        let after = |step: f64| state.clock.then(state.clock.time + step, step);
        for &step in discarded {
            repartitions += usize::from(simulation.attempt(&state, after(step)).unwrap().slab.repartitioned);
        }
        let slab;
        (state, slab) = simulation.attempt(&state, after(step)).unwrap().commit();
        repartitions += usize::from(slab.repartitioned);
        written.push(format!(
            "{:?} {:?}",
            Slab { seconds: [0.0; 3], ..slab },
            simulation.nodal_solution(&state)
        ));
    }
    (written, repartitions)
}

fn assert_discarded_slabs_leave_no_trace(world: &World) {
    let steps = [0.025, 0.025, 0.01, 0.04, 0.04, 0.04, 0.04, 0.003, 0.04, 0.04, 0.04, 0.04];
    for settings in [
        &[][..],
        &["time.degree=1", "problem.boundary=t*phi", "solver.preconditioner=block-jacobi"],
        &["method.formulation=cut", "materials.core={region='phi + 0.5', conductivity=3}"],
    ] {
        let (plain, few) = bits(world, settings, &steps, &[]);
        let (hesitant, many) = bits(world, settings, &steps, &[0.3, 0.02]);
        assert!(few > 0 && many >= few + steps.len(), "{few} and {many} repartitions");
        assert!(plain == hesitant, "with {settings:?}");
    }
    // The disk waits, and so some slabs take the geometry of the last that was attempted.
    let waiting = [
        "domain.level_set=(x - 8*min(t, 0.05) - 8*max(t - 0.17, 0))^2 + y^2 - 1",
        "problem={source='if(x < 0.31, 9, 0)', conductivity='1 + u'}",
        "method.formulation=cut",
        "materials.core={region='x - 0.2', conductivity=3}",
    ];
    let [plain, hesitant] = [&[][..], &[0.3, 0.02]].map(|tried| bits(world, &waiting, &steps, tried).0);
    assert!(plain == hesitant, "with pauses");
    // A slab of another length makes the next assemble its matrix, which it may else have kept.
    let at_rest = ["domain.level_set=x^2 + y^2 - 0.3", "method={formulation='cut', degree=2}"];
    for changing in [
        "surfaces.all={transfer=3, ambient='9*t', flux='t*x'}",
        "surfaces.all={transfer='3 + 9*t', ambient=1}",
        "problem.conductivity=1 + 9*t",
        "problem.capacity=1 + 9*t",
        "problem.velocity=['9*t', 0]",
    ] {
        let settings = [&at_rest[..], &[changing]].concat();
        let [plain, hesitant] = [&[][..], &[0.3]].map(|tried| bits(world, &settings, &steps[..6], tried).0);
        assert!(plain == hesitant, "with {changing}");
    }
}

#[test]
fn a_discarded_slab_leaves_no_trace() {
    for count in [1, 3] {
        match test_on_ranks(count) {
            Ok(ranks) => return assert_discarded_slabs_leave_no_trace(&ranks.world),
            Err(outcome) => {
                let passed = String::from_utf8_lossy(&outcome.stdout).matches("1 passed").count();
                assert!(
                    outcome.status.success() && passed == count,
                    "{}",
                    String::from_utf8_lossy(&outcome.stderr)
                );
            }
        }
    }
}

#[test]
fn the_gradient_norm_weighs_each_slab_by_its_length() {
    let (world, mut observer) = (World::alone(), |_: Event| ());
    let (case, background) = load(&world, CASE, Path::new("case.toml"), &[]).unwrap();
    let (mut simulation, mut state) = start(&world, &case, &background);
    let (mut statistics, mut sums) = (RunStatistics::new(&world, &mut observer), [0.0; 2]);
    for step in [0.001, 0.05, 0.002] {
        let slab;
        (state, slab) =
            simulation.attempt(&state, state.clock.then(state.clock.time + step, step)).unwrap().commit();
        let [_, _, error, exact] = slab.norms.unwrap();
        sums = [sums[0] + step * error, sums[1] + step * exact];
        statistics.record(&case, || Ok(Progress { slab, rejected: 0, total: 40 })).unwrap();
    }
    assert_eq!(statistics.summary().l2_h1(), Some((sums[0] / sums[1]).sqrt()));
}

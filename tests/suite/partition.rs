//! The mesh follows the domain: tuned and general terms, repartitioning, and boxes of any size.

use crate::common::{Sandbox, repository, with_small_case};

#[test]
fn the_tuned_terms_equal_the_general_ones() {
    let sandbox = with_small_case();
    let (popcorn, materials) = (
        repository("cases/popcorn.toml"),
        ["problem.capacity=1.7", "method.gamma=2", "solver.tolerance=1e-12"],
    );
    let quench = ["problem.initial=5", "problem.boundary=2", "mesh.upper=[1.5,1.6]", "walls.xmax.flux=y"];
    for (case, options) in [
        ("small.toml", &[][..]),
        ("small.toml", &quench),
        (&popcorn, &["mesh.cells=[13,14,15]", "problem.exact=phi * (2 + sin(x + y*z))"]),
    ] {
        // The second conductivity is the same number, but not known to be constant.
        let [tuned, general] =
            ["problem.conductivity=0.6", "problem.conductivity=if(x < 100, 0.6, 1)"].map(|conductivity| {
                sandbox.run(2, case, "out", &[&["--force", conductivity], &materials[..], options].concat())
            });
        tuned.assert_same(&general, 1e-9);
    }
}

/// Runs a `travel` alone and on some `ranks`, which must agree and stay balanced. Returns how often those repartition.
fn repartitions_on(ranks: usize, travel: &[&str]) -> f64 {
    let (sandbox, travel) =
        (with_small_case(), &[travel, &["mesh.lower=[-1.25,-1.25]", "checkpoint.every=0"]].concat());
    let (alone, shared) =
        (sandbox.run(1, "small.toml", "alone", travel), sandbox.run(ranks, "small.toml", "shared", travel));
    alone.assert_same(&shared, 1e-8);
    assert!(shared.number("imbalance.mean") <= 1.2, "{}", shared.summary["imbalance"]);
    shared.number("repartitions")
}

#[test]
fn a_travelling_disk_stays_balanced_and_keeps_its_solution() {
    let travel = [
        "domain.level_set=(x - 10*t)^2 + y^2 - 1",
        "mesh.upper=[11.25,1.25]",
        "mesh.cells=[250,50]",
        "time.step=0.005",
    ];
    let repartitions = repartitions_on(4, &travel);
    assert!((5.0..100.0).contains(&repartitions), "{repartitions}");
}

#[test]
fn teams_of_ranks_follow_a_travelling_disk() {
    let travel = [
        "domain.level_set=(x - 2*t)^2 + y^2 - 1",
        "mesh.upper=[3.75,1.25]",
        "mesh.cells=[256,128]",
        "time={end=0.12, steps=12}",
        "solver.tolerance=1e-11",
    ];
    assert!(repartitions_on(17, &travel) >= 1.0);
}

#[test]
fn an_empty_box_costs_nothing() {
    // The wide box has 3·10¹⁷ cells, so the run ends only if nothing is proportional to them.
    let (sandbox, case) = (Sandbox::new(), repository("cases/popcorn.toml"));
    let ball = [
        "domain.level_set=(x - 0.1*t)^2 + y^2 + z^2 - 0.4",
        "problem.exact=phi*(2 + x)",
        "solver.tolerance=1e-12",
    ];
    let wide = [
        "mesh.lower=[-32768,-32768,-16384]",
        "mesh.upper=[32768,32768,16384]",
        "mesh.cells=[524288,524288,262144]",
    ];
    let tight = sandbox.run(1, &case, "tight", &[&ball[..], &["mesh.cells=[16,16,16]"]].concat());
    tight.assert_same(&sandbox.run(2, &case, "wide", &[&ball[..], &wide].concat()), 1e-8);
}

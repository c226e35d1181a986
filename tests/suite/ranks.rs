//! The number of ranks makes no difference.

use crate::common::SMALL_CASE;
use crate::study::{Study, series};

#[test]
fn any_number_of_ranks_agrees_with_one() {
    let (disk, ellipsoid) =
        (Study::of_text(SMALL_CASE), Study::of_file("tests/data/reference/ellipsoid.toml"));
    for (study, counts) in [(disk, &[2, 3, 5, 16][..]), (ellipsoid, &[2, 5, 16])] {
        let alone = study.solve_warned(1, "");
        for &ranks in counts {
            let shared = study.solve_warned(ranks, "");
            assert_eq!(shared.summary["ranks"], ranks);
            assert!(shared.number("traffic.messages.mean") > 0.0, "the work was not shared");
            shared.assert_same(&alone, 1e-8);
        }
    }
}

/// So many ranks share the partitioning, and gather the coarse levels twice.
#[cfg(feature = "hypre")]
#[test]
fn many_ranks_agree_with_one() {
    let study = Study::of_file("cases/disk.toml");
    let settings = "mesh.cells=[300, 200]; time={end=0.1, steps=2}; solver.tolerance=1e-12";
    let (alone, shared) = (study.solve(1, settings), study.solve(19, settings));
    shared.assert_same(&alone, 1e-8);
    assert!(shared.number("imbalance.max") < 1.1, "{}", shared.number("imbalance.max"));
    assert!(shared.number("iterations.mean") <= alone.number("iterations.mean") + 1.0);
}

#[test]
fn ranks_without_an_active_cell_change_nothing() {
    let study = Study::of_text(SMALL_CASE);
    let dwindling = "domain.level_set=(x - 0.4)^2 + (y - 0.27)^2 - 0.6*(1 - t)^2";
    let alone = study.solve_warned(1, dwindling);
    assert!(series(&alone, "active_cells").iter().any(|cells| (1.0..16.0).contains(cells)));
    study.solve_warned(16, dwindling).assert_same(&alone, 1e-8);
}

#[test]
fn a_repeated_run_gives_the_same_bits() {
    let study = Study::of_text(SMALL_CASE);
    for (ranks, preconditioner) in [(1, "auto"), (3, "auto"), (5, "block-jacobi")] {
        let settings = format!("mesh.cells=[72,48]; solver={{preconditioner='{preconditioner}'}}");
        let [first, second] = [(); 2].map(|()| study.solve(ranks, &settings));
        assert_eq!((&first.rows, &first.summary["errors"]), (&second.rows, &second.summary["errors"]));
    }
}

#[test]
fn a_run_in_three_dimensions_resumes_on_other_ranks() {
    Study::of_file("tests/data/reference/ellipsoid.toml").assert_resumes(2, "");
}

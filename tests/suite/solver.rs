//! The linear solver, through the real program.

use crate::common::{Results, Sandbox, repository, with_small_case};

/// The iterations of the first slab. It starts from zero, so that all sizes have as many digits to gain.
fn first_iterations(results: &Results) -> f64 {
    results.column("iterations")[0].unwrap()
}

fn one_slab(sandbox: &Sandbox, ranks: usize, case: &str, options: &[&str]) -> Results {
    let output = tempfile::tempdir_in(sandbox.path("")).unwrap();
    let output = output.path().join("run").display().to_string();
    let options = [&["--stop-after=1", "output.errors=false", "checkpoint.every=0"], options].concat();
    let outcome = sandbox.try_run(ranks, &repository(case), &output, &options);
    assert!(matches!(outcome.code, Some(0 | 75)), "{outcome:?}");
    sandbox.results(&output)
}

#[test]
fn block_jacobi_iterations_grow_with_the_mesh() {
    let sandbox = Sandbox::new();
    let [coarse, fine] = ["mesh.cells=[48,32]", "mesh.cells=[384,256]"].map(|cells| {
        first_iterations(&one_slab(
            &sandbox,
            1,
            "cases/disk.toml",
            &[cells, "solver.preconditioner=block-jacobi"],
        ))
    });
    assert!(fine > 2.0 * coarse, "{coarse} and {fine}");
}

#[cfg(feature = "hypre")]
#[test]
fn multigrid_iterations_grow_neither_with_the_mesh_nor_with_the_ranks() {
    let sandbox = Sandbox::new();
    for (case, degree, small, large) in [
        ("cases/disk.toml", "method.degree=1", "mesh.cells=[192,128]", "mesh.cells=[1152,768]"),
        ("cases/disk.toml", "method.degree=2", "mesh.cells=[96,64]", "mesh.cells=[288,192]"),
        ("cases/popcorn.toml", "method.degree=1", "mesh.cells=[24,24,24]", "mesh.cells=[48,48,48]"),
    ] {
        let [base, refined, spread] = [(1, small), (1, large), (16, small)].map(|(ranks, cells)| {
            first_iterations(&one_slab(
                &sandbox,
                ranks,
                case,
                &[cells, degree, "solver.preconditioner=multigrid"],
            ))
        });
        assert!(
            base <= 16.0 && refined.max(spread) <= 1.5 * base,
            "{case}, {degree}: {base}, {refined}, {spread}"
        );
    }
}

/// Without those steps this takes 11 iterations.
#[cfg(feature = "hypre")]
#[test]
fn a_thin_band_is_smoothed_by_steps_of_its_own() {
    let sandbox = Sandbox::new();
    for ranks in [1, 3] {
        let iterations =
            first_iterations(&one_slab(&sandbox, ranks, "cases/disk.toml", &["mesh.cells=[384,256]"]));
        assert!(iterations <= 7.0, "{iterations} on {ranks}");
    }
}

#[test]
fn preconditioners_and_rank_counts_agree() {
    let sandbox = with_small_case();
    let advection = ["problem.conductivity=1e-5", "problem.velocity=[\"-5*y\", \"5*x\"]"];
    let problems: [&[&str]; 5] = [
        &["mesh.cells=[96,64]"],
        &["mesh.cells=[96,64]", "time.degree=1"],
        &["method.degree=3", "time.degree=2"],
        &["mesh.cells=[96,64]", advection[0], advection[1]],
        &["method.degree=2", "time.degree=1", advection[0], advection[1]],
    ];
    for (number, problem) in problems.into_iter().enumerate() {
        let run = |ranks: usize, name: &str| {
            let choice = format!("solver.preconditioner={name}");
            let options = [problem, &["time.end=0.25", "checkpoint.every=0", &choice]].concat();
            sandbox.run(ranks, "small.toml", &format!("{number}-{name}"), &options)
        };
        let reference = run(1, "auto");
        reference.assert_same(&run(3, "block-jacobi"), 1e-8);
        if cfg!(feature = "hypre") {
            reference.assert_same(&run(5, "multigrid"), 1e-8);
        }
    }
}

#[cfg(feature = "hypre")]
#[test]
fn with_aggregates_a_finer_gmsh_mesh_takes_few_more_iterations_on_any_ranks() {
    let study = crate::study::Study::of_text(&format!(
        "mesh.file = '{}'\nproblem.source = 'x'\nwalls.all = {{ transfer = 2, ambient = 0 }}\ntime = {{ end = 9, steps = 3 }}",
        crate::common::repository("tests/data/gmsh/plate-41.msh")
    ));
    for degree in [0, 1] {
        let solve = |ranks: usize, refine: usize| {
            study.solve(ranks, &format!("mesh.refine={refine}; time.degree={degree}"))
        };
        let [coarse, fine, spread] = [solve(1, 3), solve(1, 5), solve(3, 5)];
        spread.assert_same(&fine, 1e-6);
        let [base, refined, shared] =
            [coarse, fine, spread].map(|run| crate::study::last(&run, "iterations"));
        assert!(
            base <= 20.0 && refined.max(shared) <= 2.0 * base,
            "q = {degree}: {base}, {refined}, {shared}"
        );
    }
}

/// With so few nodes for each rank, the P1 level goes straight to BoomerAMG.
#[cfg(feature = "hypre")]
#[test]
fn algebraic_multigrid_solves_on_a_gmsh_mesh() {
    // The box of the small case in 72 × 48 squares, whose diagonals alternate.
    let (nx, ny) = (72, 48);
    let mut mesh = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n", (nx + 1) * (ny + 1));
    for n in 0..(nx + 1) * (ny + 1) {
        let (x, y) = (f64::from(n % (nx + 1)) / 15.0 - 2.4, f64::from(n / (nx + 1)) / 15.0 - 1.6);
        mesh += &format!("{} {x} {y} 0\n", n + 1);
    }
    mesh += &format!("$EndNodes\n$Elements\n{}\n", 2 * nx * ny);
    for n in 0..nx * ny {
        let first = n + n / nx + 1;
        let mut corners = [first, first + 1, first + nx + 2, first + nx + 1];
        corners.rotate_left(first as usize % 2);
        let [a, b, c, d] = corners;
        mesh += &format!("{} 2 0 {a} {b} {c}\n{} 2 0 {a} {c} {d}\n", 2 * n + 1, 2 * n + 2);
    }
    let sandbox = with_small_case();
    sandbox.write("box.msh", mesh + "$EndElements\n");
    let case = sandbox.read("small.toml");
    sandbox.write(
        "file.toml",
        format!("[mesh]\nfile = \"box.msh\"\n{}", &case[case.find("[domain]").unwrap()..]),
    );

    for (number, degrees) in
        [["method.degree=1", "time.degree=0"], ["method.degree=2", "time.degree=2"]].iter().enumerate()
    {
        let [reference, multigrid] = [(1, "block-jacobi"), (3, "multigrid")].map(|(ranks, name)| {
            let choice = format!("solver.preconditioner={name}");
            let options = [degrees[0], degrees[1], "time.end=0.25", &choice];
            sandbox.run(ranks, "file.toml", &format!("{number}-{name}"), &options)
        });
        reference.assert_same(&multigrid, 1e-8);
        assert!(multigrid.number("iterations.max") <= 25.0, "{}", multigrid.summary);
    }
}

#[test]
fn a_solve_that_does_not_converge_stops_every_rank_with_a_remedy() {
    let sandbox = with_small_case();
    for ranks in [1, 3] {
        let spent =
            sandbox.try_run(ranks, "small.toml", &format!("spent-{ranks}"), &["solver.max_iterations=2"]);
        spent.expect(1, &["did not converge", "after 2 iterations", "Raise solver.max_iterations"]);
    }
}

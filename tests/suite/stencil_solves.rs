//! Steps at degree 1 are solved without assembling their matrix.

use crate::common::repository;
use crate::study::Study;

const HEATED: &str = "
problem = { initial = '1 + x*y', conductivity = 1, source = 'exp(-9*(x - t)^2)' }
method.formulation = 'cut'
walls.all.flux = 0
time = { end = 0.03, steps = 3 }
solver.tolerance = 1e-11";

const NONLINEAR: &str = "problem.conductivity=1 + u^2/4; problem.capacity=2 + sin(u)";
const SUM: &str = "problem.conductivity=['1 + u^2/4', 'if(x > 0.1, 5 - u, 0.2)']";
const CUT: &str =
    "domain.level_set=ball(x, y, 1.2); surfaces.all={transfer='2 + u', ambient=0}; walls.xmin.temperature=1";

fn plate() -> Study {
    Study::of_text(&format!("mesh.file = '{}'{HEATED}", repository("tests/data/gmsh/plate-41.msh")))
}

#[test]
fn relaxation_finds_what_the_assembled_matrix_gives_on_any_ranks() {
    let plate = plate();
    for (study, settings) in [
        (&Study::in_cube(2, HEATED), format!("mesh.cells=[40, 30]; time.degree=2; {NONLINEAR}")),
        (&Study::in_cube(2, HEATED), format!("mesh.cells=[40, 30]; time.degree=0; {CUT}")),
        (&Study::in_cube(3, HEATED), format!("mesh.cells=[20, 8, 8]; time.degree=1; {NONLINEAR}; {CUT}")),
        (&plate, "mesh.refine=1; time.degree=1; time.end=1e-3".into()),
        (&Study::in_cube(2, HEATED), format!("mesh.cells=[40, 30]; time.degree=1; {SUM}")),
        (&Study::in_cube(2, HEATED), format!("mesh.cells=[40, 30]; time.degree=2; {SUM}; {CUT}")),
        (&plate, format!("mesh.refine=1; time.degree=1; time.end=1e-3; {SUM}")),
    ] {
        let assembled = study.solve_warned(1, &format!("{settings}; solver.preconditioner=block-jacobi"));
        for ranks in [1, 3] {
            study.solve_warned(ranks, &settings).assert_same(&assembled, 1e-8);
        }
    }
}

/// Heat crosses the whole body in each step.
#[test]
fn long_steps_find_what_the_assembled_matrix_gives_in_few_iterations_on_any_ranks() {
    let slit = "domain.level_set=difference(ball(x, y, 0.9), box(x - 0.5, y - 0.01, 1.5, 0.004)); surfaces.all={transfer=2, ambient=0}";
    let core = "materials.core={region='ball(x - 0.1, y, 0.4)', conductivity=300}";
    let moving = "domain.level_set=ball(x - 0.01*t, y, 0.8); surfaces.all.temperature=x";
    let ([square, cube], plate) = ([2, 3].map(|dim| Study::in_cube(dim, HEATED)), plate());
    let carried = "problem.velocity=['-y', 'x']; domain.deposit=1";
    for (study, settings) in [
        (&square, format!("mesh.cells=[161, 150]; time.degree=2; {NONLINEAR}; walls.xmax.temperature=1")),
        (&square, format!("mesh.cells=[160, 160]; time.degree=0; {CUT}; {core}")),
        (&square, format!("mesh.cells=[120, 120]; time.degree=1; {slit}")),
        (&square, format!("mesh.cells=[100, 100]; time.degree=1; {moving}")),
        (&square, format!("mesh.cells=[90, 90]; time.degree=1; {SUM}; {CUT}; {carried}")),
        (&cube, format!("mesh.cells=[21, 18, 16]; time.degree=1; {NONLINEAR}; {CUT}")),
        (&plate, format!("mesh.refine=4; time.degree=1; {NONLINEAR}")),
        (&plate, format!("mesh.refine=4; time.degree=0; {core}; walls.all={{temperature=1}}")),
    ] {
        let settings = format!("time.end=3; {settings}");
        // What block-Jacobi leaves of the residual is smooth, and so a large error.
        let assembled = study.solve_warned(
            1,
            &format!("{settings}; solver={{preconditioner='block-jacobi', tolerance=1e-13}}"),
        );
        for ranks in [1, 3] {
            let run = study.solve_warned(ranks, &settings);
            run.assert_same(&assembled, 1e-8);
            assert!(run.number("iterations.max") <= 30.0, "{settings}: {}", run.summary);
        }
    }
}

/// Each is a pass of relaxation in single precision. No other preconditioner is nearly as strong.
#[test]
fn a_box_takes_two_iterations_for_eight_digits_on_any_ranks() {
    let study = Study::in_cube(2, HEATED);
    for (ranks, degree) in [(1, 0), (1, 2), (3, 1)] {
        let run = study.solve_warned(
            ranks,
            &format!("mesh.cells=[60, 60]; time.degree={degree}; solver.tolerance=1e-8"),
        );
        assert!(run.number("iterations.max") <= 2.0 && run.number("balance") < 1e-12, "{}", run.summary);
    }
}

/// Relaxation alone makes each step of Newton's method, and so counts as one iteration.
#[test]
fn a_conductivity_of_several_products_is_relaxed_on_any_ranks() {
    for ranks in [1, 3] {
        let settings = format!("mesh.cells=[60, 60]; time.degree=1; solver.tolerance=1e-8; {SUM}");
        let run = Study::in_cube(2, HEATED).solve_warned(ranks, &settings);
        assert!(run.number("iterations.max") <= 5.0 && run.number("balance") < 1e-8, "{}", run.summary);
    }
}

/// Adding x − x hides that the source is a product, which is integrated only once.
#[test]
fn a_source_that_keeps_its_shape_heats_as_any_other_on_any_ranks() {
    let study = Study::in_cube(2, HEATED);
    let settings = |more: &str| {
        let source = format!("problem.source=(1 + 30*t)*exp(-2*(x - 0.3)^2 - y){more}");
        format!("mesh.cells=[40, 30]; time.degree=1; {CUT}; {source}")
    };
    let anew = study.solve_warned(1, &settings(" + x - x"));
    for ranks in [1, 3] {
        let run = study.solve_warned(ranks, &settings(""));
        run.assert_same(&anew, 1e-9);
        assert!(run.number("balance") < 1e-10);
    }
    study
        .attempt(2, &format!("--force; {}", settings("*sqrt(0.02 - t)")))
        .expect(1, &["problem.source", "NaN"]);
}

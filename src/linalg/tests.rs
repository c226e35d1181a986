use super::csr::{Patched, Rows};
use super::ilu::{COMPLETE, Ilu};
use super::model::{Model, distance};
use super::*;
use crate::case::{self, Preconditioner};
use crate::error::Result;
use crate::parallel::{Halo, World};

/// A solver, with the tolerance that it is asked for.
struct Asked(Solver, f64);

impl Asked {
    fn solve(&mut self, world: &World, system: System, x: &mut [f64]) -> Result<usize> {
        let mut update = Planes::split(system.matrix.block, x).into();
        let request = Request { tolerance: self.1, ..Request::default() };
        let iterations = self.0.solve(world, &mut Equations::Assembled(system), &mut update, request)?;
        x.copy_from_slice(&update.values.joined());
        Ok(iterations)
    }
}

fn solver(tolerance: f64, max_iterations: usize) -> Asked {
    let settings = case::SolverSettings { preconditioner: Preconditioner::Auto, tolerance, max_iterations };
    Asked(Solver::new(settings), tolerance)
}

fn solve_from(guess: f64, system: System) -> Result<(Vec<f64>, usize)> {
    let mut x = vec![guess; system.rhs.len()];
    let iterations = solver(1e-12, 2000).solve(&World::alone(), system, &mut x)?;
    Ok((x, iterations))
}

fn dense(rows: &[&[f64]], rhs: &[f64]) -> System {
    let n = rows.len() as u32;
    let matrix = Sparse {
        block: 1,
        row_start: (0..=n).map(|i| i * n).collect(),
        columns: (0..n * n).map(|k| k % n).collect(),
        values: rows.concat(),
    };
    let (halo, rhs) = (Halo::default(), rhs.to_vec());
    System {
        owned: rows.len(),
        halo,
        matrix,
        rhs,
        degree: 1,
        dim: 2,
        vertices: vec![],
        lattice: vec![],
        is_cut: false,
    }
}

#[test]
fn solves_every_block_size_in_both_dimensions() {
    for (dim, radius, block) in [(2, 12, 1), (2, 12, 2), (2, 12, 3), (3, 5, 1), (3, 5, 3)] {
        let (system, solution) = Model { dim, radius, block, ..Model::default() }.build();
        let (x, _) = solve_from(0.0, system).unwrap();
        assert!(distance(&x, &solution) < 1e-7, "dim {dim}, block {block}: {}", distance(&x, &solution));
    }
}

#[test]
fn the_size_of_the_data_changes_nothing() {
    let (system, _) = Model::default().build();
    let (reference, iterations) = solve_from(0.0, system.clone()).unwrap();
    for (matrix, rhs) in [(0, -900), (0, 900), (-600, -600), (600, 0), (-600, 0)] {
        let mut scaled = system.clone();
        scaled.matrix.values.iter_mut().for_each(|a| *a *= 2f64.powi(matrix));
        scaled.rhs.iter_mut().for_each(|b| *b *= 2f64.powi(rhs));
        let (mut x, count) = solve_from(0.0, scaled).unwrap();
        x.iter_mut().for_each(|x| *x *= 2f64.powi(matrix - rhs));
        assert_eq!((distance(&x, &reference), count), (0.0, iterations), "2^{matrix} A x = 2^{rhs} b");
    }
}

#[test]
fn a_guess_worse_than_zero_is_dropped_and_an_exact_one_is_kept() {
    let (system, solution) = Model::default().build();
    let from_zero = solve_from(0.0, system.clone()).unwrap();
    for guess in [1e9, 1e300, f64::INFINITY, f64::NAN] {
        assert_eq!(solve_from(guess, system.clone()).unwrap(), from_zero);
    }
    let mut x = solution.clone();
    let iterations = solver(1e-12, 1).solve(&World::alone(), system, &mut x).unwrap();
    assert_eq!((iterations, x), (0, solution));
}

#[test]
fn no_load_and_no_unknowns() {
    let (mut system, _) = Model::default().build();
    system.rhs.fill(0.0);
    let zeros = system.rhs.clone();
    assert_eq!(solve_from(3.0, system).unwrap(), (zeros, 0));
    assert_eq!(solve_from(3.0, dense(&[], &[])).unwrap(), (vec![], 0));
}

#[test]
fn negative_and_zero_diagonals() {
    let (x, _) = solve_from(0.0, dense(&[&[-2.0, 1.0], &[1.0, 0.0]], &[0.0, 1.0])).unwrap();
    assert!(distance(&x, &[1.0, 2.0]) < 1e-12);
    let (x, _) = solve_from(0.0, dense(&[&[0.0, 1.0], &[1.0, 3.0]], &[2.0, 7.0])).unwrap();
    assert!(distance(&x, &[1.0, 2.0]) < 1e-12);
}

#[test]
fn fill_rises_when_advection_needs_it_and_is_remembered() {
    let (system, solution) =
        Model { radius: 20, diffusion: 0.0, advection: 30.0, ..Model::default() }.build();
    let mut solver = solver(1e-12, 2000);
    let iterations = [(); 2].map(|()| {
        let mut x = vec![0.0; solution.len()];
        let iterations = solver.solve(&World::alone(), system.clone(), &mut x).unwrap();
        assert!(distance(&x, &solution) < 1e-6);
        iterations
    });
    assert!(2 * iterations[1] < iterations[0], "{iterations:?}");
}

#[test]
fn more_fill_approaches_the_inverse() {
    let (System { matrix, rhs, .. }, solution) = Model { block: 2, radius: 6, ..Model::default() }.build();
    let rows = Rows::<2> { start: matrix.row_start, columns: matrix.columns, values: matrix.values };
    let errors = [0, 2, 6, COMPLETE].map(|fill| {
        let mut x = rhs.clone();
        Ilu::new(&Patched::from(&rows), fill).unwrap().solve(&mut x);
        distance(&x, &solution)
    });
    assert!(errors.is_sorted_by(|a, b| a > b) && errors[3] < 1e-10, "{errors:?}");
}

#[test]
fn each_failure_names_its_cause() {
    let (system, _) = Model::default().build();
    let message = |mut solver: Asked, system: System| {
        let mut x = vec![0.0; system.rhs.len()];
        let error = solver.solve(&World::alone(), system, &mut x).unwrap_err();
        assert!(!error.is_bad_input());
        error.to_string()
    };
    let spent = message(solver(1e-12, 3), system.clone());
    assert!(spent.contains("after 3 iterations") && spent.contains("solver.max_iterations"), "{spent}");
    let floor = message(solver(1e-30, 2000), system.clone());
    assert!(floor.contains("Rounding errors"), "{floor}");
    let singular = message(solver(1e-8, 2000), dense(&[&[1.0, 1.0], &[1.0, 1.0]], &[1.0, 2.0]));
    assert!(singular.contains("singular"), "{singular}");
    for bad in [f64::NAN, f64::INFINITY] {
        let (mut in_matrix, mut in_rhs) = (system.clone(), system.clone());
        (in_matrix.matrix.values[0], in_rhs.rhs[5]) = (bad, bad);
        for system in [in_matrix, in_rhs] {
            assert!(message(solver(1e-8, 2000), system).contains("NaN"));
        }
    }
}

#[test]
fn a_small_round_off_floor_counts_as_converged() {
    let (system, solution) = Model::default().build();
    let mut x = vec![0.0; solution.len()];
    solver(1e-18, 2000).solve(&World::alone(), system, &mut x).unwrap();
    assert!(distance(&x, &solution) < 1e-10);
}

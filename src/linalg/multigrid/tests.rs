use super::*;
use crate::linalg::csr::Rows;
use crate::linalg::gmres::{Gmres, Patience, Workspace};
use crate::linalg::model::{Model, distance};
use crate::linalg::system::System;

fn parts<const B: usize>(system: System) -> (Matrix<B>, Nodes, Vec<f64>) {
    let System { owned, halo, matrix, rhs, degree, dim, vertices, lattice, is_cut } = system;
    let rows = Rows { start: matrix.row_start, columns: matrix.columns, values: matrix.values };
    let a = Matrix::assemble(&World::alone(), rows, &halo, &[]);
    (a, Nodes { count: owned as u64, on_lattice: true, halo, degree, dim, vertices, lattice, is_cut }, rhs)
}

fn iterations<const B: usize>(model: Model, factor: f64) -> usize {
    let (world, (mut system, solution)) = (World::alone(), model.build());
    system.matrix.values.iter_mut().chain(&mut system.rhs).for_each(|value| *value *= factor);
    let (a, nodes, rhs) = parts::<B>(system);
    let (mut x, mut work) = (vec![0.0; rhs.len()], Workspace::default());
    let mut gmres = Gmres::new(&world, &a, rhs, Some(&x), &mut work).unwrap();
    let mut multigrid = Multigrid::new(&world, &a, &nodes, None).unwrap();
    let precision = multigrid.precision();
    let mut apply = |r: &[f64], z: &mut [f64], w: &mut [f64]| multigrid.apply(&world, &a, r, z, w);
    gmres.run((&mut apply, precision), Patience { restart: 20, per_digit: 8 }, 1e-12, 100).unwrap();
    gmres.solution(&mut x);
    assert!(distance(&x, &solution) < 1e-6);
    gmres.iterations
}

#[test]
fn iterations_do_not_grow_with_the_mesh() {
    for (dim, radii) in [(2, [20, 100]), (3, [8, 18])] {
        let [coarse, fine] =
            radii.map(|radius| iterations::<1>(Model { dim, radius, ..Model::default() }, 1.0));
        assert!(coarse <= 20 && 2 * fine <= 3 * coarse, "dim {dim}: {coarse}, {fine}");
    }
    let [coarse, fine] =
        [15, 60].map(|radius| iterations::<3>(Model { block: 3, radius, ..Model::default() }, 1.0));
    assert!(2 * fine <= 3 * coarse, "{coarse}, {fine}");
}

#[test]
fn single_precision_takes_entries_of_any_size() {
    let counts =
        [1.0, 2f64.powi(-400), 2f64.powi(400)].map(|factor| iterations::<1>(Model::default(), factor));
    assert_eq!(counts, [counts[0]; 3]);
}

#[test]
fn the_coarse_matrix_is_the_triple_product() {
    let world = World::alone();
    for (dim, radius) in [(2, 15), (3, 9)] {
        let (a, nodes, _) = parts::<1>(Model { dim, radius, advection: 300.0, ..Model::default() }.build().0);
        let lattice::Coarsening { transfer, regular, .. } =
            lattice::coarsen(&world, &a, (&a.halo, a.width()), &nodes.lattice, dim, false);
        assert!(regular.contains(&true) && regular.contains(&false));
        let coarse = galerkin::coarse_matrix(&world, &transfer, &a, &regular);

        let mut random = fastrand::Rng::with_seed(1);
        let mut x: Vec<f64> = (0..coarse.rows()).map(|_| random.f64()).collect();
        let (mut px, mut apx) = (vec![0.0; a.rows()], vec![0.0; a.rows()]);
        let (mut expected, mut found) = (x.clone(), x.clone());
        transfer.prolong::<f64, 1>(&world, &mut x, 1.0, &mut px);
        a.multiply(&world, &mut px, &mut apx);
        transfer.restrict::<f64, 1>(&world, &apx, 1.0, &mut expected);
        coarse.multiply(&world, &mut x, &mut found);
        assert!(distance(&found, &expected) < 1e-9);
    }
}

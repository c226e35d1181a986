//! The measures against integrals that are known in closed form, at t = 1/2.

use std::f64::consts::PI;

use super::*;
use crate::element::LANES;
use crate::geometry::FormulaLevelSet;
use crate::parallel::World;
use crate::scheme::Points;
use crate::scheme::fixture::{Fixture, assert_near};
use crate::scheme::phi_fem::PhiFem;

/// Hands `measure` the solution φw + g for w = 1.
fn with_solution<T>(fixture: &Fixture, measure: impl FnOnce(&Solution) -> T) -> T {
    let (world, Fixture { case, background, spaces, clock }) = (World::alone(), fixture);
    let mut scheme = PhiFem::new(case, background, false);
    scheme.mark(&world, spaces, &FormulaLevelSet::new(case), *clock);
    scheme.number(&world, spaces, *clock).unwrap();
    let (PhiFem { sets, fields, .. }, w) = (&scheme, &fixture.nodal(|_| 1.0));
    measure(&Solution::PhiFem(PhiSolution {
        spaces,
        sets,
        fields,
        w,
        level: fields.levels - 1,
        time: clock.time,
    }))
}

#[test]
fn a_flat_cut_is_integrated_exactly() {
    // The corner x + y (+ z) < 0.7, where u = φ + 2 and ∫ φ = −0.7 |Ω|/(d + 1).
    for (dim, sum, volume) in [(2, "x + y", 0.49 / 2.0), (3, "x + y + z", 0.343 / 6.0)] {
        for k in 1..=3 {
            let settings = format!(
                "domain.level_set={sum} - 0.2 - t; problem={{boundary=2, capacity=3}}; method.degree={k}"
            );
            let fixture = Fixture::new(dim, 3, &settings);
            let gauge = ContentGauge::new(&fixture.case, fixture.background.size);
            let content = with_solution(&fixture, |solution| gauge.measure(solution).unwrap());
            assert_near(content.volume, volume, 1e-14);
            assert_near(content.heat, 3.0 * volume * (2.0 - 0.7 / (dim + 1) as f64), 1e-13);
            assert_near(content.min.0, 1.3, 1e-14);
            assert_near(content.max.0, 2.0, 1e-14);
        }
    }
}

#[test]
fn inner_boxes_are_integrated_like_their_cells() {
    // The domain is the whole box, or a ball with a band. Asking for places takes every cell by itself.
    for (dim, radius) in [(2, 2.0), (3, 2.0), (2, 0.45), (3, 0.45)] {
        let depth = if dim == 2 { "0" } else { "(z - 0.5)^2" };
        let fixture = Fixture::new(
            dim,
            9,
            &format!(
                "domain.level_set=(x - t)^2 + (y - 0.5)^2 + {depth} - {radius}^2; problem={{boundary=5, source='x*y'}}"
            ),
        );
        let rule = quadrature::DomainRule::new(&fixture.case);
        let [(boxes, few), (cells, many)] = [false, true].map(|places| {
            let (mut sums, mut visits) = ([0.0; 4], 0);
            let mut add = |points: &Points| {
                for ((&weight, &u), &f) in points.weights.iter().zip(&points.u).zip(&points.source) {
                    let parts = [weight, weight * u, weight * f, weight * u * f];
                    sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part.sum(LANES));
                }
                visits += 1;
                Ok(())
            };
            let wanted = integrand::Wanted { places, source: Some(1), ..Default::default() };
            let w = &fixture.nodal(|x| 1.0 + x[0] - 2.0 * x[1] + x[2]);
            with_solution(&fixture, |solution| {
                let &Solution::PhiFem(solution) = solution else { unreachable!() };
                rule.integrate(&Solution::PhiFem(PhiSolution { w, ..solution }), wanted, &mut add).unwrap();
            });
            (sums, visits)
        });
        assert!(few < many, "the same code made both");
        boxes.into_iter().zip(cells).for_each(|(a, b)| assert_near(a, b, 1e-13));
    }
}

#[test]
fn the_volume_and_heat_of_a_ball_converge_faster_than_the_temperature() {
    // u = φ + x and C = 1 + y, on a ball of radius 0.4 about 1/2. The mean of φ is −2R²/(d + 2).
    // The midpoint rule on cut cells leaves an error of order 3, which one of order 4 offsets on fewer cells.
    for (dim, depth, volume) in [(2, "0", PI * 0.16), (3, "(z - 0.5)^2", PI * 0.064 * 4.0 / 3.0)] {
        let heat = 1.5 * volume * (0.5 - 0.32 / (dim + 2) as f64);
        let [coarse, fine] = [16, 48].map(|cells| {
            let settings = format!("domain.level_set=(x - t)^2 + (y - 0.5)^2 + {depth} - 0.16; problem={{boundary='x', capacity='1 + y'}}");
            let fixture = Fixture::new(dim, cells, &settings);
            let gauge = ContentGauge::new(&fixture.case, fixture.background.size);
            let content = with_solution(&fixture, |solution| gauge.measure(solution).unwrap());
            [content.volume / volume, content.heat / heat].map(|ratio| (ratio - 1.0).abs())
        });
        let orders = [0, 1].map(|i| (coarse[i] / fine[i]).log(3.0));
        assert!(orders.iter().all(|order| *order > 2.5), "{dim}D: {orders:?}, to {fine:?}");
    }
}

#[test]
fn the_error_norms_cover_the_domain_alone() {
    // On x < 1/2, u = φ + y misses the exact solution by y². That does not exist beyond the boundary.
    let exact = "if(x < 0.5, phi + y + y^2, sqrt(-1 - x^2))";
    for dim in [2, 3] {
        let fixture = Fixture::new(
            dim,
            4,
            &format!("domain.level_set=x - 1 + t; problem={{boundary='y', source=0, exact='{exact}'}}"),
        );
        let gauge = ErrorGauge::new(&fixture.case, fixture.background.size).unwrap();
        let norms = with_solution(&fixture, |solution| gauge.measure(solution).unwrap());
        let of_u = 1.0 / 24.0 - 2.0 / 8.0 * 5.0 / 6.0 + 0.5 * 31.0 / 30.0;
        for (found, expected) in norms.into_iter().zip([0.1, of_u, 2.0 / 3.0, 0.5 * (1.0 + 13.0 / 3.0)]) {
            assert_near(found, expected, 1e-13);
        }
    }
}

#[test]
fn a_probe_reads_the_cells_that_hold_it() {
    let fixture = Fixture::new(2, 4, "domain.level_set=x - 0.4; problem.boundary=y^2");
    let probes = Probes::locate(&fixture.spaces.mesh, &[[0.05, 0.6, 0.0], [0.25, 0.5, 0.0], [0.9, 0.5, 0.0]]);
    let read = with_solution(&fixture, |solution| probes.read(solution, &[1.0]));
    assert_eq!(read.iter().map(|[_, count, ..]| *count).collect::<Vec<_>>(), [1.0, 6.0, 0.0]);
    assert_near(read[0][0], -0.35 + 0.36, 1e-14);
    assert_near(read[1][0] / 6.0, -0.15 + 0.25, 1e-14);
}

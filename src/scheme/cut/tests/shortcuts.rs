//! What saves work on the stencil path changes no result: following an iterate, reusing memory and tables, curves, and local solves.

use super::block::{cooled_block, held_block};
use super::stencil::{AT_REST, SUM, VARYING, equations};
use super::{CutFem, assert_same, draw, planes, prepare};
use crate::formula::{Curve, Expr, Var};
use crate::linalg::{Detail, Equations, Planes, Request, Solver, Strips, System, Update};
use crate::mesh::Clock;
use crate::parallel::World;
use crate::scheme::fixture::{Fixture, multiply};

#[test]
fn equations_that_follow_an_iterate_have_the_bits_of_fresh_ones() {
    let whole = "method.formulation=cut; walls.all.flux=x; problem.capacity=1 + u/300";
    let halves = "materials.core.region=x - 0.9";
    let moving = "domain={level_set='x + 0.1*y - 0.7 - 0.1*t', deposit=450}";
    for (dim, cells, settings) in [
        (2, 70, format!("{whole}; time.degree=2; problem.conductivity=2 + sin(u/90)")),
        (3, 17, format!("{whole}; time.degree=0")),
        (2, 70, format!("{whole}; {halves}; {VARYING}")),
        (2, 70, format!("{AT_REST}; {VARYING}")),
        (2, 70, format!("{AT_REST}; {VARYING}; {moving}")),
        (2, 70, format!("{whole}; time.degree=1; {SUM}")),
        (
            2,
            70,
            format!("{whole}; time.degree=1; problem.capacity=1; problem.source=if(y > 0.8, x*sin(u), 0)"),
        ),
        (2, 70, format!("{AT_REST}; {VARYING}; {SUM}")),
        (3, 17, cooled_block(3)),
        (3, 17, held_block(3, "2 + sin(u/90)")),
    ] {
        let (fixture, mut random) = (Fixture::new(dim, cells, &settings), fastrand::Rng::with_seed(5));
        let scheme = prepare(&fixture);
        let [before, first, _] = draw(&fixture, &scheme);
        let mut nudged = |u: &[f64]| {
            let mut u = u.to_vec();
            (0..20).map(|_| random.usize(..first.len())).chain([first.len() - 1]).for_each(|i| u[i] += 3.0);
            u
        };
        let second = nudged(&first);
        let third = nudged(&second);
        let fourth = nudged(&third);
        let [followed, fresh] = [&[&first[..], &second, &third, &fourth][..], &[&fourth]].map(|iterates| {
            match equations(&fixture, &scheme, fixture.clock, &before, iterates) {
                Equations::Stencil(equations) => equations.assembled(),
                _ => panic!("the stencil path did not run"),
            }
        });
        assert!(followed.rhs == fresh.rhs && followed.matrix.values == fresh.matrix.values, "{settings}");
    }
}

#[test]
fn equations_in_the_memory_of_another_slab_have_the_bits_of_fresh_ones() {
    let fixture = Fixture::new(2, 70, &format!("{AT_REST}; {VARYING}"));
    let (scheme, mesh, clock) = (prepare(&fixture), (&fixture.spaces, None), fixture.clock.then(0.6, 0.1));
    let [before, u, _] = draw(&fixture, &scheme);
    let spare = equations(&fixture, &scheme, fixture.clock, &before, &[&u]).recycled();
    assert!(spare.is_some());
    let known = scheme.known_terms(&World::alone(), mesh, clock, &before).unwrap();
    let [recycled, fresh] = [spare, None].map(|earlier| {
        match scheme.equations(
            mesh,
            clock,
            (&before, known.as_ref()),
            ((&planes(&scheme, &u), &Strips::none(before.len())), earlier),
            Detail::Matrix,
        ) {
            Ok(Equations::Stencil(equations)) => equations.assembled(),
            _ => panic!("the stencil path did not run"),
        }
    });
    assert!(recycled.rhs == fresh.rhs && recycled.matrix.values == fresh.matrix.values);
}

#[test]
fn conditions_that_move_over_a_body_at_rest_keep_its_stencil_and_give_the_bits_of_a_fresh_one() {
    let dipped = "surfaces.held={where='y < 4*t', transfer='9 + u', ambient=0}";
    for (more, is_kept) in [(dipped, true), ("surfaces.held.where=y < 4*t", false)] {
        let fixture = Fixture::new(3, 12, &format!("{AT_REST}; {VARYING}; {more}"));
        let (world, mut scheme) = (World::alone(), prepare(&fixture));
        let [before, u, _] = draw(&fixture, &scheme);
        let system = |scheme: &CutFem, clock| match equations(&fixture, scheme, clock, &before, &[&u]) {
            Equations::Stencil(equations) => equations.assembled(),
            _ => panic!("the stencil path did not run"),
        };
        let mut last = system(&scheme, fixture.clock);
        for clock in [0.05, 0.1, 0.11].map(|t| Clock::default().then(t, t).then(t + 0.05, 0.05)) {
            let mut fresh = CutFem::new(&fixture.case, fixture.background.size);
            for scheme in [&mut scheme, &mut fresh] {
                scheme.mark(&world, &fixture.spaces, clock);
                scheme.prepare(&world, &fixture.spaces, clock).unwrap();
            }
            assert_eq!(scheme.stencil_path().is_some(), is_kept);
            let [followed, fresh] = [&scheme, &fresh].map(|scheme| system(scheme, clock));
            assert!(followed.rhs == fresh.rhs && followed.matrix.values == fresh.matrix.values, "{more}");
            assert!(std::mem::replace(&mut last, followed).matrix.values != fresh.matrix.values);
        }
    }
}

/// The equations of a plate whose temperature rises from 300 to 500 along y, once `change` has had its scheme.
fn across_curves(settings: &str, change: impl Fn(&mut CutFem)) -> crate::error::Result<System> {
    let fixture = Fixture::new(2, 63, &format!("method.formulation=cut; {settings}"));
    let (mut scheme, mesh, clock) = (prepare(&fixture), (&fixture.spaces, None), fixture.clock);
    change(&mut scheme);
    let (before, block) = (fixture.nodal(|[_, y, _]| 300.0 + 200.0 * y), scheme.time.block());
    let u: Vec<f64> = (0..block * before.len()).map(|i| before[i / block] + (i as f64).sin()).collect();
    let known = scheme.known_terms(&World::alone(), mesh, clock, &vec![300.0; before.len()])?;
    let at = ((&planes(&scheme, &u), &Strips::all(before.len())), None);
    match scheme.equations(mesh, clock, (&before, known.as_ref()), at, Detail::Matrix)? {
        Equations::Stencil(equations) => Ok(equations.assembled()),
        _ => panic!("the stencil path did not run"),
    }
}

#[test]
fn curves_give_the_bits_and_the_errors_of_sampling() {
    let with_curves = |settings: &str, [heat, potential]: [Option<f64>; 2]| {
        let line = |slope: f64| Curve::of(&(Expr::constant(slope) * Expr::variable(Var::U)));
        across_curves(settings, |scheme| {
            scheme.materials[0].curve = heat.and_then(line);
            scheme.plan.as_mut().unwrap().products[0].potentials[0].as_mut().unwrap().curve =
                potential.and_then(line);
        })
    };
    let melting = "problem={conductivity='k(u)', density=2, specific_heat='3 + u/90', latent_heat=90, solidus=400, liquidus=440};
        tables.k.points=[[0, 1], [350, 2], [900, 5]]";
    for settings in [0, 1, 2]
        .map(|degree| format!("{melting}; time.degree={degree}"))
        .into_iter()
        .chain(["time.degree=1; problem={conductivity='1 + u/70', capacity=3}".into()])
        .chain([format!("{melting}; time.degree=1; problem.source=if(y > 0.8, x*sin(u), 0)")])
    {
        let [found, sampled] =
            [across_curves(&settings, |_| ()), with_curves(&settings, [None; 2])].map(Result::unwrap);
        assert!(found.rhs == sampled.rhs && found.matrix.values == sampled.matrix.values, "{settings}");
        // Both kernels have run.
        for false_curves in [[Some(1.0), None], [None, Some(1.0)]] {
            assert!(with_curves(&settings, false_curves).unwrap().rhs != sampled.rhs, "{settings}");
        }
    }
    for key in ["conductivity", "capacity"] {
        let settings =
            format!("time.degree=1; problem={{conductivity='u', capacity=1}}; problem.{key}=420 - u");
        let [found, sampled] = [across_curves(&settings, |_| ()), with_curves(&settings, [None; 2])]
            .map(|outcome| outcome.map(drop).expect_err("it is not positive").to_string());
        assert!(found == sampled && found.contains("must be positive"), "{found}");
    }
}

#[test]
fn a_local_source_is_solved_for_nearby_and_to_the_tolerance() {
    assert_solved_nearby("1");
    assert_solved_nearby("['1 + u', 'if(x > 0.31, 0.2, 3 + u)']");
}

fn assert_solved_nearby(conductivity: &str) {
    let problem =
        format!("problem.source=exp(-1e4*((x - 0.3)^2 + (y - 0.6)^2)); problem.conductivity={conductivity}");
    let fixture = Fixture::new(2, 200, &format!("method.formulation=cut; time.degree=1; {problem}"));
    let (scheme, clock) = (prepare(&fixture), fixture.clock.then(0.5 + 1e-4, 1e-4));
    let before = vec![0.0; scheme.space.dofs.nodes.len()];
    let (mut update, request) = (
        Update::from(Planes::zeros(2, before.len())),
        Request { tolerance: 1e-5, is_inexact: true, ..Request::default() },
    );
    let mut equations = equations(&fixture, &scheme, clock, &before, &[&before.repeat(2)]);
    assert!(Solver::new(fixture.case.solver).relax(&World::alone(), &mut equations, &mut update, request));
    let x = update.values.joined();
    let Equations::Stencil(equations) = equations else { panic!("there is no stencil") };
    let (system, size) = (equations.assembled(), |sum: f64, value: f64| sum + value.abs());
    let left = multiply(&system, &x).iter().zip(&system.rhs).map(|(ax, b)| ax - b).fold(0.0, size);
    assert!(left < 2e-5 * system.rhs.iter().copied().fold(0.0, size), "{left}");
    assert!(x.iter().filter(|&&x| x != 0.0).count() < x.len() / 3);
}

#[test]
fn a_step_is_solved_to_the_same_bits_whatever_was_solved_before() {
    for more in ["", SUM] {
        assert_solved_alike(more, (24, 1e-3), true);
        assert_solved_alike(more, (24, 1.0), false);
        // Enough nodes for coarser stencils.
        assert_solved_alike(more, (90, 1.0), true);
    }
}

fn assert_solved_alike(more: &str, (cells, step): (usize, f64), spares_matrix: bool) {
    let fixture = Fixture::new(2, cells, &format!("{AT_REST}; {VARYING}; {more}"));
    let (scheme, request) = (prepare(&fixture), Request { tolerance: 1e-10, ..Request::default() });
    let [before, u, _] = draw(&fixture, &scheme);
    let slab = |step: f64| equations(&fixture, &scheme, fixture.clock.then(0.5 + step, step), &before, &[&u]);
    let [alone, after_itself, after_another] = [&[][..], &[step], &[2.0 * step]].map(|earlier| {
        let mut solver = Solver::new(fixture.case.solver);
        let solve = |&step: &f64| {
            let mut x = Planes::zeros(2, before.len()).into();
            solver
                .solve(&World::alone(), &mut slab(step), &mut x, request)
                .map(|_| x.values.joined())
                .unwrap()
        };
        let last = earlier.iter().chain([&step]).map(solve).collect::<Vec<_>>().pop();
        assert_eq!(solver.has_band_factors(), spares_matrix);
        last.unwrap()
    });
    assert!(alone == after_itself && alone == after_another);
    let Equations::Stencil(equations) = slab(step) else { panic!("there is no stencil") };
    let system = equations.assembled();
    assert_same(&multiply(&system, &alone), &system.rhs, 1e-8);
}

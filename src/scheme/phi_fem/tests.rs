//! The assembled system against integrals that are known in closed form. The slab has τ = 1/4.

use super::PhiFem;
use crate::element::{Point, TimeBasis, axis_orders};
use crate::geometry::FormulaLevelSet;
use crate::linalg::{Detail, Equations, System};
use crate::mesh::Clock;
use crate::parallel::World;
use crate::scheme::fixture::{Fixture, assert_near, multiply};

fn prepare(fixture: &Fixture, clock: Clock, quench: bool) -> PhiFem {
    let (world, mut scheme) = (World::alone(), PhiFem::new(&fixture.case, &fixture.background, quench));
    scheme.mark(&world, &fixture.spaces, &FormulaLevelSet::new(&fixture.case), clock);
    scheme.number(&world, &fixture.spaces, clock).unwrap();
    scheme
}

fn assemble(fixture: &Fixture, scheme: &PhiFem, clock: Clock, before: &[f64]) -> System {
    match scheme.equations((&fixture.spaces, None), clock, before, Detail::Matrix) {
        Ok(Equations::Assembled(system)) => system,
        _ => panic!("there is no matrix"),
    }
}

/// But for rounding, which must show that different code made them.
fn assert_alike(ours: System, theirs: System) {
    assert_eq!(ours.matrix.columns, theirs.matrix.columns);
    for (ours, theirs) in [(ours.matrix.values, theirs.matrix.values), (ours.rhs, theirs.rhs)] {
        assert_ne!(ours, theirs, "the same code made both");
        let scale = theirs.iter().fold(0.0, |most, value| value.abs().max(most));
        ours.into_iter().zip(theirs).for_each(|(a, b)| assert_near(a, b, 1e-13 * scale));
    }
}

/// The unknowns of w(x, t).
fn unknowns(fixture: &Fixture, scheme: &PhiFem, w: impl Fn(Point, f64) -> f64) -> Vec<f64> {
    let times = fixture.clock.levels(&TimeBasis::new(fixture.case.time.degree));
    let points = scheme.dofs.nodes.iter().map(|&node| fixture.spaces.unknowns.space.points[node as usize]);
    points
        .flat_map(|x| times[1..times.len() - 1].iter().map(move |&t| (x, t)))
        .map(|(x, t)| w(x, t))
        .collect()
}

/// The bilinear form at a trial function w and a test function v, both at rest.
fn form(fixture: &Fixture, w: impl Fn(Point) -> f64, v: impl Fn(Point) -> f64) -> f64 {
    let scheme = prepare(fixture, fixture.clock, false);
    let system = assemble(fixture, &scheme, fixture.clock, &fixture.nodal(|_| 0.0));
    let product = multiply(&system, &unknowns(fixture, &scheme, |x, _| w(x)));
    product.iter().zip(unknowns(fixture, &scheme, |x, _| v(x))).map(|(a, v)| a * v).sum()
}

#[test]
fn without_a_level_set_two_triangles_have_the_textbook_matrices() {
    let fixture = Fixture::new(2, 1, "problem.capacity=24; problem.conductivity=8");
    // 24 times the mass matrix and twice the stiffness matrix, for the vertices (0, 0), (1, 0), (0, 1), (1, 1).
    let mass = [[4, 1, 1, 2], [1, 2, 0, 1], [1, 0, 2, 1], [2, 1, 1, 4]];
    let stiffness = [[2, -1, -1, 0], [-1, 2, 0, -1], [-1, 0, 2, -1], [0, -1, -1, 2]];
    let hat = |i: usize| move |x: Point| f64::from(x[0] + 2.0 * x[1] == i as f64);
    for (i, j) in (0..16).map(|entry| (entry / 4, entry % 4)) {
        assert_near(form(&fixture, hat(j), hat(i)), f64::from(mass[i][j] + stiffness[i][j]), 1e-13);
    }
}

#[test]
fn each_inner_term_has_its_integral() {
    // With φ = x − 2, w = y and v = 1 + y: ∫ φ² = 7/3, ∫ φ = −3/2, ∫ w v = 5/6 and ∫ v = 3/2.
    let mass = 7.0 / 3.0 * 5.0 / 6.0;
    let (diffusion, advection) = (5.0 / 6.0 + 7.0 / 3.0, 2.0 * -1.5 * 5.0 / 6.0 + 3.0 * 7.0 / 3.0 * 1.5);
    for (dim, k, q) in [(2, 1, 0), (2, 2, 1), (2, 3, 2), (3, 1, 1), (3, 2, 0)] {
        let velocity = if dim == 2 { "[2, 3]" } else { "[2, 3, 7]" };
        let fixture = Fixture::new(
            dim,
            2,
            &format!(
                "domain.level_set=x - 2; method.degree={k}; time.degree={q}; walls.all={{transfer=0, ambient=0}};
                 walls.xmin={{transfer=6, ambient=0}};
                 problem={{capacity=5, conductivity=0.3, reaction=11, velocity={velocity}}}"
            ),
        );
        let in_time = 0.3 * diffusion + 11.0 * mass + 5.0 * advection + 6.0 * 4.0 * 5.0 / 6.0;
        assert_near(form(&fixture, |x| x[1], |x| 1.0 + x[1]), 5.0 * mass + 0.25 * in_time, 1e-12);
    }
}

#[test]
fn the_terms_that_gamma_weighs_have_their_integrals() {
    let gain = |phi: &str, q: usize, w: fn(Point) -> f64| {
        let [once, twice] = [1, 2].map(|gamma| {
            let settings = format!(
                "domain.level_set={phi}; problem.conductivity=3; method.gamma={gamma}; time.degree={q}"
            );
            form(&Fixture::new(2, 2, &settings), w, w)
        });
        twice - once
    };
    let h = 0.5f64.sqrt();
    for q in 0..=2 {
        // The band is y < 1/2. There L(φ·1) = −2κ, and nothing jumps.
        assert_near(gain("y^2 - 0.09", q, |_| 1.0), 0.25 * h * h / 3.0 * 36.0 * 0.5, 1e-12);
        // L(φw) = 0, and ∂ν(φw) jumps by 2φ across x = 1/2.
        let jump = 4.0 * (0.2f64.powi(3) + 0.3f64.powi(3)) / 3.0;
        assert_near(gain("y - 0.3", q, |x| (x[0] - 0.5).abs()), 0.25 * h * 3.0 * jump, 1e-12);
    }
}

#[test]
fn a_solution_that_the_spaces_hold_leaves_no_residual() {
    let settings = "domain.level_set=(x - 0.3 - 0.2*t)^2 + (y - 0.1)^2 - 0.2; method.degree=2; time.degree=2;
        define.lift=x*y + t; walls.all={temperature='phi*(1 + x - y*t) + lift'};
        problem={exact='phi*(1 + x - y*t) + lift', boundary='lift', conductivity=0.7, capacity=2, velocity=[1, -2]}";
    let (fixture, w) = (Fixture::new(2, 5, settings), |x: Point, t: f64| 1.0 + x[0] - x[1] * t);
    let scheme = prepare(&fixture, fixture.clock, false);
    assert!(scheme.sets.new_cells() > 0 && !scheme.sets.wall_faces.is_empty());
    let system = assemble(&fixture, &scheme, fixture.clock, &fixture.nodal(|x| w(x, 0.25)));
    assert!(system.rhs.iter().any(|b| b.abs() > 1e-3));
    for (product, &rhs) in multiply(&system, &unknowns(&fixture, &scheme, w)).into_iter().zip(&system.rhs) {
        assert_near(product, rhs, 1e-13);
    }
}

#[test]
fn the_tuned_terms_equal_the_general_ones() {
    let problem = "problem={source='sin(3*x + y) + t', initial='5 + x*y', boundary=2, capacity=1.7}";
    let varying = "exp(x*y - t) + if(y > 0.52, 1, 0)";
    let cases = [
        (2, "0", "0.6", "[0, 0]"),
        (2, "0", varying, "[0, 0]"),
        (3, "(z - 0.45)^2", "0.6", "[0, 0, 0]"),
        (3, "(z - 0.45)^2", "2 + sin(4*z + x)*y", "[0, 0, 0]"),
        (2, "0", "0.6", "[0.5, 0]"),
        (2, "0", varying, "['sin(3*y)', 't - x']"),
        (3, "(z - 0.45)^2", "0.6", "['0.5 - y', 'x*z', 0.3]"),
        (3, "(z - 0.45)^2", "2 + sin(4*z + x)*y", "[0, 'cos(x)', 't']"),
    ];
    let fine = [(18, cases[2]), (18, cases[7])];
    let meshes = cases.map(|case| (7, case)).into_iter().chain(fine);
    let of_higher_degree = [1, 2].into_iter().flat_map(|q| cases.map(|case| (q, (7, case))));
    // The steps are too short for the last one's band to have all of its terms.
    let short = (1, (7, (3, "(z - 0.45)^2", "0.01", "[0, 0, 0]")));
    for (q, (cells, (dim, depth, conductivity, velocity))) in
        meshes.map(|it| (0, it)).chain(of_higher_degree).chain([short])
    {
        let problem = format!(
            "{problem}; time.degree={q}; problem.conductivity={conductivity}; problem.velocity={velocity}"
        );
        let phi =
            format!("domain.level_set=(x - 0.4 - 0.5*t)^2 + (y - 0.5)^2 + {depth} - 0.13 + 0.01*sin(9*x)");
        let fixture =
            Fixture::new(dim, cells, &format!("{phi}; {problem}; method.gamma=2; walls.xmax={{flux='y'}}"));
        let (first, before) = (Clock::default().then(0.25, 0.25), fixture.nodal(|x| 1.0 + x[0] * x[1]));
        for (clock, quench) in [(first, false), (first, true), (fixture.clock, false)] {
            let mut scheme = prepare(&fixture, clock, quench);
            assert_eq!(scheme.sets.runs().count() > 1, cells > 7, "the fine mesh takes several runs");
            let mut boxes = scheme.sets.cells.chunks(axis_orders(dim).len());
            let has_inner_box =
                boxes.any(|marks| marks.iter().all(|mark| mark.is_active() && !mark.is_band()));
            assert!(has_inner_box || dim == 3 && cells == 7, "no box is summed as one");
            let tuned = assemble(&fixture, &scheme, clock, &before);
            assert!(scheme.tuned.take().is_some(), "the tuned terms did not run");
            assert_alike(tuned, assemble(&fixture, &scheme, clock, &before));
        }
    }
}

#[test]
fn a_domain_at_rest_has_the_system_of_the_general_terms_at_every_step() {
    let common = "domain.level_set=(x - 0.6)^2 + (y - 0.5)^2 - 0.2 + 0.01*sin(9*x); walls.all={transfer='2 + t', ambient='y*t'};
        problem={source='sin(3*x + y)', initial='5 + x*y', boundary=2, capacity='1.7 + y', conductivity='1 + x^2'}";
    for (dim, cells, more) in [
        (2, 9, "time.degree=0; problem.boundary=x*y; problem.reaction=x"),
        (2, 9, "time.degree=1; problem.boundary=x*y; problem.velocity=['y', 2]"),
        (2, 9, "time.degree=1; problem.source=sin(x + 9*t); problem.reaction=x"),
        (
            2,
            6,
            "time.degree=2; method.degree=2; problem.boundary=t^2; problem.reaction=3; walls.all={temperature='t'}",
        ),
        (3, 4, "time.degree=1; problem.source=x*t"),
    ] {
        let fixture = Fixture::new(dim, cells, &format!("{common}; {more}"));
        let (before, mut kept) = (fixture.nodal(|x| 1.0 + x[0] * x[1]), None);
        // The band term of the second and the third step is complete in some places, and that of the last two in all.
        let later = [1e-4, 5e-3, 7e-3, 0.1, 0.3].map(|step| (fixture.clock.then(0.5 + step, step), false));
        let first = [false, true].map(|quench| (Clock::default().then(0.3, 0.3), quench));
        for (clock, quench) in later.into_iter().chain(first) {
            let mut scheme = prepare(&fixture, clock, quench);
            let fresh = assemble(&fixture, &scheme, clock, &before);
            scheme.resting = kept.or(scheme.resting);
            let again = assemble(&fixture, &scheme, clock, &before);
            assert!(again.matrix.values == fresh.matrix.values && again.rhs == fresh.rhs, "{more}");
            let alone = scheme.equations((&fixture.spaces, None), clock, &before, Detail::Residual).unwrap();
            assert!(alone.detail() == Detail::Residual && alone.rhs().joined() == fresh.rhs, "{more}");
            kept = scheme.resting.take();
            assert_alike(fresh, assemble(&fixture, &scheme, clock, &before));
        }
    }
}

#[test]
fn a_matrix_lasts_if_only_loads_and_temperatures_change() {
    for (settings, rests, lasts) in [
        ("problem.source=x*t; walls.all={flux='t', transfer='x', ambient='t'}", true, true),
        ("walls.all={transfer='t', ambient=0}", true, false),
        ("domain.level_set=x - 0.6; problem.boundary=t", true, true),
        ("domain.level_set=x - 0.6; problem.boundary=t*y", false, false),
        ("domain.level_set=x - t", false, false),
        ("problem.reaction=t", false, false),
        ("problem.capacity=1 + t", false, false),
        ("problem.conductivity=1 + t", false, false),
        ("problem.velocity=[0, 't']", false, false),
    ] {
        let fixture = Fixture::new(2, 2, &format!("time.degree=1; {settings}"));
        let scheme = PhiFem::new(&fixture.case, &fixture.background, false);
        assert_eq!((scheme.resting.is_some(), scheme.has_lasting_matrix), (rests, lasts), "{settings}");
    }
}

#[test]
#[should_panic(expected = "the tuned terms need a record")]
fn the_tuned_terms_refuse_another_record() {
    let fixture = Fixture::new(2, 2, "domain.level_set=y - 0.3; problem.boundary=x");
    prepare(&fixture, fixture.clock, false).fields.quadruples();
}

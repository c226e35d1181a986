//! The stencil path against the general terms, and against finite differences.

use super::block::{cooled_block, held_block};
use super::{CutFem, assemble, assert_jacobian, assert_same, draw, planes, prepare};
use crate::linalg::{Detail, Equations, Strips, System};
use crate::mesh::Clock;
use crate::parallel::World;
use crate::scheme::Budget;
use crate::scheme::fixture::{Fixture, multiply};

/// The equations by the stencil path, which must have run, with all their entries; and how many rows its band has.
pub fn by_stencil(fixture: &Fixture, scheme: &CutFem, before: &[f64], iterate: &[f64]) -> (System, usize) {
    let Equations::Stencil(mut equations) = equations(fixture, scheme, fixture.clock, before, &[iterate])
    else {
        panic!("the stencil path did not run")
    };
    let stencil = equations.entries().stencil;
    let band = (0..stencil.count()).filter(|&row| !stencil.band.row(row).is_empty()).count();
    (equations.assembled(), band)
}

/// About the last of some `iterates`, each made from the one before.
pub fn equations(
    fixture: &Fixture,
    scheme: &CutFem,
    clock: Clock,
    before: &[f64],
    iterates: &[&[f64]],
) -> Equations {
    let mesh = (&fixture.spaces, fixture.background.grid());
    let known = scheme.known_terms(&World::alone(), mesh, clock, before).unwrap();
    let next = |earlier, (i, &iterate): (usize, &&[f64])| {
        let detail = [Detail::Matrix, Detail::Residual, Detail::Pivots][(iterates.len() - 1 - i) % 3];
        let differing = (0..iterate.len()).filter(|&k| iterates[i.saturating_sub(1)][k] != iterate[k]);
        let moved = Strips::holding(before.len(), differing.map(|k| (k / scheme.time.block()) as u32));
        let at = ((&planes(scheme, iterate), &moved), earlier);
        Some(scheme.equations(mesh, clock, (before, known.as_ref()), at, detail).unwrap())
    };
    iterates.iter().enumerate().fold(None, next).unwrap()
}

/// Every term that the stencil path takes, but for a κ that depends on u.
pub const AT_REST: &str = r#"
units.temperature=K; domain.level_set=(x - 0.3)^2 + (y - 0.5)^2 - 0.4; problem.conductivity=2 + x*y;
problem.capacity=1 + u/300 + x; problem.source=exp(-200*x) + t; walls.xmin={temperature="300 + y*t"};
walls.ymin={flux="x + t"}; surfaces.held={where="ny > 0.3", temperature="400 + 50*x"};
surfaces.all={transfer="3 + u/100", emissivity="0.5 + u/4000", ambient=600, flux="u*nx"};
materials.core={region="x - 0.67 + 0.4*y", conductivity=9, density=2, specific_heat=3, latent_heat=90, solidus=100, liquidus=900, source="-u^2/500"};
contacts.glue={between=["core", "rest"], conductance=7}"#;

/// A strip with no whole cell, where the general terms integrate κ exactly.
const STRIP: &str = r#"domain.level_set=abs(x + 0.3*y - 0.6) - 0.02; problem.conductivity=1 + u/50;
surfaces.held={where="nx > 0", temperature=380}; surfaces.all={transfer=3, ambient=0}"#;

/// Holds the stencil path to the general terms. Returns the band's share of the rows.
#[track_caller]
fn assert_same_equations(fixture: &Fixture) -> f64 {
    let scheme = prepare(fixture);
    let [before, u, direction] = draw(fixture, &scheme);
    let budget = || {
        let Budget { source, flows, material, .. } =
            scheme.budget(&fixture.spaces, fixture.clock, &planes(&scheme, &u)).unwrap();
        [flows, vec![source, material]].concat()
    };
    let (general, heats) = (assemble(fixture, &scheme, &before, &u), budget());
    let (system, band) = by_stencil(fixture, &scheme, &before, &u);
    assert_same(&system.rhs, &general.rhs, 1e-11);
    assert_same(&multiply(&system, &direction), &multiply(&general, &direction), 1e-11);
    assert_same(&budget(), &heats, 1e-11);
    band as f64 / before.len() as f64
}

#[test]
fn the_stencil_path_gives_the_equations_of_the_general_terms() {
    for (dim, cells, common, more) in [
        (2, 24, AT_REST, "time.degree=0; problem.conductivity=[2, '1 + x']"),
        (2, 24, AT_REST, "time.degree=2; contacts.glue.conductance=7 + t"),
        (2, 24, AT_REST, "time.degree=1; mesh.axisymmetric=true; walls.xmin={flux=0}"),
        (2, 24, AT_REST, "time.degree=1; surfaces.held.where=ny > t"),
        (2, 24, AT_REST, "time.degree=2; surfaces.held={where='ny > t', transfer='9 + u', ambient=0}"),
        (3, 9, AT_REST, "time.degree=1; contacts.glue.conductance=7 + t*y"),
        (2, 24, AT_REST, "time.degree=1; domain={level_set='x + 0.1*y - 0.7 - 0.1*t', deposit=450}"),
        (2, 24, AT_REST, "time.degree=2; problem.source=(1 + t^2)*exp(-2*x); materials.core.source=y"),
        (2, 24, AT_REST, "time.degree=1; problem.source=t*x; domain.level_set=x + 0.1*y - 0.7 - 0.1*t"),
        (
            2,
            24,
            AT_REST,
            "time.degree=1; problem.reaction=2; materials.core.source=if(y > 0.5, x*t*sqrt(u), 1)",
        ),
        (3, 9, AT_REST, "time.degree=1"),
        (3, 9, AT_REST, "time.degree=0; problem.conductivity=[2, 5, 3]; mesh.upper=[1, 0.9, 1.4]"),
        (2, 9, STRIP, "time.degree=1"),
        (2, 9, STRIP, "time.degree=2; materials.core={region='y - 0.43', conductivity='9 - u/100'}"),
        (3, 4, STRIP, "time.degree=0; materials.core={region='y + z - 0.9', conductivity=3}"),
        (3, 4, STRIP, "time.degree=0"),
        (2, 9, STRIP, "time.degree=1; problem.conductivity=['3*(1 + u/50)', '7*(1 + u/50)']"),
        (3, 4, STRIP, "time.degree=0; problem.conductivity=if(y > 0.5, 3, 0.4)*(1 + u/50)"),
        (2, 9, STRIP, "time.degree=1; problem.conductivity=['3 + u/50', '7 - x + y*u/90']"),
    ] {
        let band = assert_same_equations(&Fixture::new(dim, cells, &format!("{common}; {more}")));
        assert!(
            band > 0.0 && (band < 1.0) == (common == AT_REST),
            "{band} of the rows are in the band, with {more}"
        );
    }
}

/// Where H is linear and κ is constant in u, the penalty on H is that on u. Without a penalty, H may be any.
#[test]
fn the_stencil_path_carries_heat_as_the_general_terms_do() {
    let linear = "problem.capacity=3; materials.core={region='x - 0.67 + 0.4*y', conductivity=9, capacity=6, source='-u^2/500'}";
    let whole =
        "domain.level_set=-1; materials={}; contacts={}; problem.capacity=1 + u/300; problem.source=0";
    for (dim, cells, is_swept, more) in [
        (2, 24, false, format!("{linear}; time.degree=0; problem.velocity=[0.3, 'x']")),
        (
            2,
            24,
            true,
            format!("{linear}; time.degree=1; problem.velocity=['-90*y', '90*x']; domain.deposit=450"),
        ),
        (
            2,
            24,
            true,
            format!("{linear}; time.degree=2; problem.velocity=[70, 0]; surfaces.held.where=ny > t"),
        ),
        (
            2,
            24,
            true,
            format!("{linear}; problem.velocity=[0, 50]; mesh.axisymmetric=true; walls.xmin={{flux=0}}"),
        ),
        (
            2,
            24,
            true,
            format!(
                "{linear}; problem.velocity=[0, 50]; materials.core.velocity=[0, 0]; time={{steady=true}}; problem.source=x; walls={{all.temperature=300}}"
            ),
        ),
        (3, 14, true, format!("{linear}; time.degree=1; problem.velocity=[40, '30*z', -20]")),
        (
            2,
            24,
            false,
            format!(
                "{linear}; time.degree=2; problem.velocity=['(t - 1)*y', '2*(t - 1)']; domain.deposit=450"
            ),
        ),
        (2, 24, false, format!("{whole}; time.degree=1; problem.velocity=['1 + y', -0.4]")),
    ] {
        let mut fixture = Fixture::new(dim, cells, &format!("{AT_REST}; {more}"));
        fixture.case.method.is_swept = is_swept;
        let band = assert_same_equations(&fixture);
        assert!(band > 0.0 && band < 0.9, "{band} of the rows are in the band, with {more}");
    }
}

/// For a linear law, lumping leaves the sums of the matrix's rows as they are.
#[test]
fn a_uniform_law_on_a_wall_is_lumped_off_the_band() {
    let moving = "domain={level_set='x + 0.1*y - 0.7 - 0.1*t', deposit=450}";
    for (dim, cells, more) in
        [(2, 24, "mesh.axisymmetric=true; walls.xmin={flux=0}"), (2, 24, moving), (3, 16, "")]
    {
        let [(lumped, narrow), (whole, wide)] = ["", " + x - x"].map(|hidden| {
            let wall = format!("walls.ymax={{transfer='900 + t', ambient='600{hidden}'}}");
            let fixture = Fixture::new(dim, cells, &format!("{AT_REST}; time.degree=1; {wall}; {more}"));
            let scheme = prepare(&fixture);
            let [before, u, _] = draw(&fixture, &scheme);
            by_stencil(&fixture, &scheme, &before, &vec![400.0; u.len()])
        });
        assert!(narrow < wide, "{more}");
        assert_same(&lumped.rhs, &whole.rhs, 1e-12);
        let ones = vec![1.0; whole.rhs.len()];
        assert_same(&multiply(&lumped, &ones), &multiply(&whole, &ones), 1e-11);
    }
}

#[test]
fn a_box_has_the_conduction_of_any_mesh() {
    for (dim, more) in [(2, "mesh.axisymmetric=true; walls.xmin={flux=0}"), (3, "mesh.upper=[1, 0.9, 1.4]")] {
        let conductivity = ["[2, 5]", "[2, 5, 3]"][dim - 2];
        let fixture =
            Fixture::new(dim, 9, &format!("{AT_REST}; problem.conductivity={conductivity}; {more}"));
        let [on_box, on_any] = [fixture.background.grid(), None].map(|grid| {
            let scheme = prepare(&fixture);
            let [before, u, _] = draw(&fixture, &scheme);
            // The first call decides how the matrix is made.
            scheme.known_terms(&World::alone(), (&fixture.spaces, grid), fixture.clock, &before).unwrap();
            by_stencil(&fixture, &scheme, &before, &u).0.matrix.values
        });
        assert_same(&on_box, &on_any, 1e-13);
    }
}

#[test]
fn the_mesh_gives_plain_unknowns_the_couplings_of_their_parts() {
    let slit =
        "domain.level_set=difference(ball(x - 0.4, y - 0.5, 0.45), box(x - 0.3*t, y - 0.52, 0.5, 0.01))";
    for (dim, cells, degree) in [(2, 20, 1), (2, 14, 3), (3, 10, 1)] {
        let settings =
            format!("{slit}; method.degree={degree}; materials.core.region=0.7 - x; surfaces.all.flux=1");
        let fixture = Fixture::new(dim, cells, &settings);
        let space = prepare(&fixture).space;
        assert!(space.has_split_nodes && space.plain.iter().flatten().count() > 20);
        let listed = space.couplings(&fixture.spaces, false);
        assert!(space.pattern.starts == listed.starts && space.pattern.entries == listed.entries);
    }
}

#[test]
fn on_whole_cells_conduction_is_that_of_the_kirchhoff_potential() {
    for conductivities in [["k", "1"], ["['3*k', 'k/7']", "[3, '1/7']"], ["(1 + x*y)*k", "1 + x*y"]] {
        let common = "method.formulation=cut; time.degree=0; define.k=2 + cos(u/9)";
        let [varying, weight] =
            conductivities.map(|it| Fixture::new(2, 20, &format!("{common}; problem.conductivity={it}")));
        let schemes = [&varying, &weight].map(prepare);
        let [u, ..] = draw(&varying, &schemes[0]);
        let potential: Vec<f64> = u.iter().map(|u| 2.0 * u + 9.0 * (u / 9.0).sin()).collect();
        let (system, band) = by_stencil(&varying, &schemes[0], &u, &u);
        assert_eq!(band, 0);
        assert_same(&system.rhs, &assemble(&weight, &schemes[1], &potential, &potential).rhs, 1e-11);
    }
}

#[test]
fn on_whole_cells_each_product_of_a_conductivity_conducts_by_its_own_potential() {
    let fixture = |conductivity: &str| {
        let common = "method.formulation=cut; time.degree=0; define={k='2 + cos(u/9)', l='u/400 - 1'}";
        Fixture::new(2, 20, &format!("{common}; problem.conductivity={conductivity}"))
    };
    let linear = |weight: &str, potential: &[f64]| {
        let fixture = fixture(weight);
        assemble(&fixture, &prepare(&fixture), potential, potential).rhs
    };
    // A weight may be 0, so each is given with 1 more.
    for (conductivity, weights) in [
        ("['3*k', '2 + l']", ["[4, 1]", "[1, 2]", "[1, 3]"]),
        (
            "if(x > 0.42, k, 2 + l)",
            ["1 + if(x > 0.42, 1, 0)", "1 + if(x > 0.42, 0, 1)", "1 + if(x > 0.42, 0, 2)"],
        ),
        ("['k + x*l', '1 + y*k']", ["[2, '1 + y']", "['1 + x', 1]", "[1, 2]"]),
    ] {
        let varying = fixture(conductivity);
        let scheme = prepare(&varying);
        let [u, ..] = draw(&varying, &scheme);
        let potentials: [fn(&f64) -> f64; 3] =
            [|u| 2.0 * u + 9.0 * (u / 9.0).sin(), |u| u * u / 800.0 - u, |&u| u];
        let mut expected = vec![0.0; u.len()];
        for (weight, potential) in weights.into_iter().zip(potentials) {
            let potential: Vec<f64> = u.iter().map(potential).collect();
            let flows = linear(weight, &potential).into_iter().zip(linear("1", &potential));
            expected.iter_mut().zip(flows).for_each(|(sum, (more, one))| *sum += more - one);
        }
        let (system, band) = by_stencil(&varying, &scheme, &u, &u);
        assert_eq!(band, 0);
        assert_same(&system.rhs, &expected, 1e-11);
    }
}

#[test]
fn a_conductivity_has_potentials_only_if_it_is_a_sum_of_few_products_with_no_negative_weight() {
    for (conductivity, products) in [
        ("['x*(2 + u)', '2*(2 + u)']", Some(1)),
        ("[1, '2 + u']", Some(2)),
        ("['1 + u', '2 + u']", Some(2)),
        ("2 + x*u", Some(2)),
        ("['if(y > 0.3, 1 + u, 2)', 'x*(1 + u) + u^2']", Some(3)),
        ("1 + x*u + y*u^2 + x^2*u^3 + y^2*u^4 + x^3*u^5 + y^3*u^6", None),
        ("sqrt(x + u)", None),
        ("(1 + t)*(2 + u)", None),
        ("(x - 2)*(u - 900)", None),
        ("exp(u - 800 - x)", Some(1)),
        ("exp(u - (800 + x))", None),
    ] {
        let fixture =
            Fixture::new(2, 3, &format!("method.formulation=cut; problem.conductivity={conductivity}"));
        let plan = CutFem::new(&fixture.case, fixture.background.size).plan;
        assert_eq!(plan.map(|plan| plan.products.len()), products, "{conductivity}");
    }
}

#[test]
fn the_ghost_penalty_is_that_of_the_potential_if_the_conductivity_is_tame_and_no_surface_is_held() {
    for (mean, surface, is_potentials) in
        [(2.0, "flux=x", true), (2.0, "temperature=0", false), (1.1, "flux=x", false)]
    {
        // The difference between two weights of the penalty leaves no other term.
        let penalty = |conductivity: &str, of: &dyn Fn(f64) -> f64| -> Vec<f64> {
            let [weak, strong] = [1, 2].map(|gamma| {
                let domain = format!("domain.level_set=ball(x - 0.5, y - 0.5, 0.37); surfaces.all.{surface}");
                let fixture = Fixture::new(
                    2,
                    20,
                    &format!(
                        "{domain}; time.degree=0; method.gamma={gamma}; problem.conductivity={conductivity}"
                    ),
                );
                let scheme = prepare(&fixture);
                let u: Vec<f64> = draw(&fixture, &scheme)[0].iter().map(|&u| of(u)).collect();
                by_stencil(&fixture, &scheme, &u, &u).0.rhs
            });
            weak.iter().zip(strong).map(|(weak, strong)| strong - weak).collect()
        };
        let found = penalty(&format!("{mean} + cos(u/9)"), &|u| u);
        let expected = penalty("1", &|u| mean * u + 9.0 * (u / 9.0).sin());
        let difference = found.iter().zip(&expected).fold(0.0, |most, (a, b)| (a - b).abs().max(most));
        assert!(expected.iter().any(|value| value.abs() > 0.01));
        assert_eq!(difference < 1e-9, is_potentials, "{mean}, {surface}: {difference}");
    }
}

#[test]
fn a_source_of_the_place_and_u_takes_u_at_each_node() {
    let moving = "domain={level_set='x + 0.1*y - 0.7 - 0.1*t', deposit=450}";
    let weights = ["1", "t", "x*t", "if(y > 0.43, 1 + x, 0)"];
    for (more, weight) in ["", moving].into_iter().flat_map(|more| weights.map(|weight| (more, weight))) {
        let fixture = |problem: &str| {
            Fixture::new(
                2,
                24,
                &format!("{AT_REST}; time.degree=1; materials.core.reaction=0; {more}; {problem}"),
            )
        };
        let reacting = fixture(&format!("problem.reaction=x; problem.source=({weight})*sin(u) + 7*y"));
        let [before, u, _] = draw(&reacting, &prepare(&reacting));
        let rhs = |fixture: &Fixture| by_stencil(fixture, &prepare(fixture), &before, &u).0.rhs;
        let none = rhs(&fixture("problem.source=0"));
        let gained =
            |fixture: &Fixture| -> Vec<f64> { rhs(fixture).iter().zip(&none).map(|(a, b)| a - b).collect() };
        let [first, second, third] =
            [weight, "x", "7*y"].map(|it| gained(&fixture(&format!("problem.source={it}"))));
        let expected: Vec<f64> =
            (0..u.len()).map(|i| first[i] * u[i].sin() - second[i] * u[i] + third[i]).collect();
        assert_same(&gained(&reacting), &expected, 1e-5);
    }
}

pub const VARYING: &str =
    "time.degree=1; problem.conductivity=2 + sin(u/90); materials.core.conductivity=9 - u/100";
/// Four products, one of which changes its sign.
pub const SUM: &str = "problem.conductivity=['2 + sin(u/90)', 'if(x > 0.4, u/90, 3) + y*sin(u/9)']";

#[test]
fn the_jacobian_of_the_stencil_path_agrees_with_finite_differences() {
    let cut = format!("{AT_REST}; {VARYING}");
    let product = format!("{cut}; problem.conductivity=['(1 + x)*(2 + sin(u/90))', '3*(2 + sin(u/90))']");
    for (dim, cells, settings) in [
        (2, 16, &cut),
        (3, 6, &cut),
        (2, 16, &product),
        (2, 16, &format!("{cut}; walls.ymax={{transfer='900 + u', ambient=600}}")),
        (2, 16, &format!("{cut}; problem.reaction=900*x*t; problem.source=if(x > 0.3, 1e3*sin(u/9), y)")),
        (2, 16, &format!("{cut}; {SUM}")),
        (2, 16, &format!("{cut}; problem.capacity=1 + u/300; problem.velocity=['90*y', 40]")),
        (2, 16, &format!("{cut}; {SUM}; problem.capacity=2 + sin(u/9); problem.velocity=['90*y', 40]")),
        (3, 6, &held_block(3, "['2 + sin(u/90)', 3, 'u/50']")),
        (2, 16, &cooled_block(2)),
        (3, 6, &cooled_block(3)),
        (2, 16, &held_block(2, "[2, 5]")),
        (3, 6, &held_block(3, "2 + sin(u/90)")),
    ] {
        let mut fixture = Fixture::new(dim, cells, settings);
        fixture.case.method.is_swept = settings.contains("velocity");
        assert_jacobian(&fixture, |scheme, before, u| by_stencil(&fixture, scheme, before, u).0);
    }
}

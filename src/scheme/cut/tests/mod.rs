//! The assembled system against finite differences, and against integrals that are known in closed form.

mod block;
mod shortcuts;
mod stencil;
mod tuned;

use std::rc::{Rc, Weak};

use super::CutFem;
use crate::geometry::{Cut, Cutter, Solids};
use crate::linalg::{Detail, Planes, Strips, System};
use crate::mesh::Clock;
use crate::parallel::World;
use crate::scheme::fixture::{Fixture, assert_near, multiply};

fn prepare(fixture: &Fixture) -> CutFem {
    let (world, mut scheme) = (World::alone(), CutFem::new(&fixture.case, fixture.background.size));
    scheme.mark(&world, &fixture.spaces, fixture.clock);
    scheme.prepare(&world, &fixture.spaces, fixture.clock).unwrap();
    scheme
}

fn planes(scheme: &CutFem, iterate: &[f64]) -> Planes {
    Planes::split(scheme.time.block(), iterate)
}

fn assemble(fixture: &Fixture, scheme: &CutFem, before: &[f64], iterate: &[f64]) -> System {
    scheme.assemble((&fixture.spaces, None), fixture.clock, before, &planes(scheme, iterate)).unwrap()
}

/// Temperatures at the start, an iterate and a direction.
fn draw(fixture: &Fixture, scheme: &CutFem) -> [Vec<f64>; 3] {
    let (nodes, block) = (scheme.space.dofs.nodes.len(), fixture.case.time.degree + 1);
    let mut random = fastrand::Rng::with_seed(3);
    [(nodes, 400.0), (nodes * block, 420.0), (nodes * block, 0.0)]
        .map(|(count, middle)| (0..count).map(|_| middle + 20.0 * (random.f64() - 0.5)).collect())
}

/// Checks the matrix that `system` gives for a start and an iterate against central differences of its right-hand side.
#[track_caller]
fn assert_jacobian(fixture: &Fixture, system: impl Fn(&CutFem, &[f64], &[f64]) -> System) {
    let scheme = prepare(fixture);
    let [before, u, direction] = draw(fixture, &scheme);
    let [ahead, behind] = [1e-4, -1e-4].map(|step| {
        let moved: Vec<f64> = u.iter().zip(&direction).map(|(u, d)| u + step * d).collect();
        system(&scheme, &before, &moved).rhs
    });
    let slopes: Vec<f64> = behind.iter().zip(ahead).map(|(behind, ahead)| (behind - ahead) / 2e-4).collect();
    assert_same(&multiply(&system(&scheme, &before, &u), &direction), &slopes, 1e-7);
}

#[track_caller]
fn assert_same(found: &[f64], expected: &[f64], tolerance: f64) {
    let largest = expected.iter().fold(0.0, |most, value| value.abs().max(most));
    assert!(largest > 0.0 && found.len() == expected.len());
    found
        .iter()
        .zip(expected)
        .for_each(|(&found, &expected)| assert_near(found, expected, tolerance * largest));
}

/// Every term at once: a moving body of three materials, which reaches a wall and gains material.
const EVERYTHING: &str = r#"
units.temperature=K; domain.level_set=(x - 0.3 - 0.1*t)^2 + (y - 0.5)^2 - 0.17; domain.deposit=450;
problem.conductivity=2 + sin(u/90); problem.capacity=1 + u/300; problem.source=(1 + x)*exp(-u/400);
problem.reaction=u/1000; walls.all={flux="-u^2/900"};
surfaces.held={where="ny > 0.3", temperature="400 + 50*x"};
surfaces.all={transfer="3 + u/100", emissivity="0.5 + u/4000", ambient=600, flux="u*nx"};
materials.core={region="x - 0.27", conductivity="9 - u/100", density=2, specific_heat="1 + u/500", latent_heat=90, solidus=100, liquidus=900};
materials.skin={region="y - 0.41", conductivity="0.2 + u/700", source="-u^2/500"};
contacts.glue={between=["core", "rest"], conductance=7}"#;

#[test]
fn the_jacobian_agrees_with_finite_differences() {
    for (dim, cells, more) in [
        (2, 5, "time.degree=0; problem.velocity=[0.2, 'x']"),
        (2, 5, "time.degree=1; mesh.axisymmetric=true; problem.conductivity=['2 + sin(u/90)', '1 + u/80']"),
        (2, 4, "time.degree=2; method.degree=2; problem.velocity=['-y', 0.1]"),
        (3, 2, "time.degree=1; problem.velocity=[0.2, 'x', 0.1]"),
    ] {
        let fixture = Fixture::new(dim, cells, &format!("{EVERYTHING}; {more}"));
        assert_jacobian(&fixture, |scheme, before, u| assemble(&fixture, scheme, before, u));
    }
}

#[test]
fn a_residual_alone_has_the_bits_of_one_with_its_matrix() {
    for (dim, cells, more) in
        [(2, 5, "time.degree=2; method.degree=2"), (3, 2, "problem.velocity=[0.2, 'x', 0.1]")]
    {
        let fixture = Fixture::new(dim, cells, &format!("{EVERYTHING}; {more}"));
        let scheme = prepare(&fixture);
        let [before, u, _] = draw(&fixture, &scheme);
        let at = ((&planes(&scheme, &u), &Strips::default()), None);
        let alone = scheme
            .equations((&fixture.spaces, None), fixture.clock, (&before, None), at, Detail::Residual)
            .unwrap();
        assert!(alone.detail() == Detail::Residual);
        assert!(alone.rhs().joined() == assemble(&fixture, &scheme, &before, &u).rhs, "{more}");
    }
}

/// The slabs are a quarter long.
#[test]
fn a_space_lasts_for_as_long_as_the_solids_pause() {
    for (setting, expected) in [
        ("domain.level_set=x - 0.3", "new same same same"),
        ("domain.level_set=x - 0.3 - t/2", "moves moves moves moves"),
        ("domain.level_set=x - 0.3 - min(t, 0.25)", "moves new same same"),
        ("domain.level_set=x - 0.3 - min(t, 0.26)", "moves moves new same"),
        ("domain.level_set=x - 0.3 - max(t - 0.5, 0)", "new same moves moves"),
        ("domain={level_set='x - 0.3 - 0.3*floor(2*t)', deposit=0}", "new same moves new"),
        ("materials.core={region='x - if(t < 0.3, 0.2, 0.6)', capacity=2}", "new moves new same"),
        // It is in one place at the start, the middle and the end of each, but has a speed there.
        ("domain.level_set=x - 0.3 - mod(t, 0.125)", "moves moves moves moves"),
    ] {
        let fixture = Fixture::new(2, 4, setting);
        let (mut scheme, mut clock) = (CutFem::new(&fixture.case, fixture.background.size), Clock::default());
        let mut last = Weak::new();
        let found = [0.25, 0.5, 0.75, 1.0].map(|t| {
            clock = clock.then(t, 0.25);
            scheme.mark(&World::alone(), &fixture.spaces, clock);
            let is_same = std::mem::replace(&mut last, Rc::downgrade(&scheme.space.pattern)).ptr_eq(&last);
            assert_eq!(scheme.moves(), scheme.space.parts.levels() > 1);
            if is_same { "same" } else { ["new", "moves"][usize::from(scheme.moves())] }
        });
        assert_eq!(found.join(" "), expected, "{setting}");
    }
}

#[test]
fn a_matrix_lasts_if_only_loads_and_temperatures_change() {
    for (settings, lasts) in [
        (
            "problem.source=x*t; walls.xmin.temperature=t; walls.all={flux='t', transfer='x', ambient='t'}",
            true,
        ),
        ("problem.velocity=['y', 0]; sources.laser={position=['t', 1], power='t', radius=1, depth=1}", true),
        ("problem.source=u", false),
        ("problem.reaction=1", false),
        ("materials.core.region=x - t", false),
        ("materials.core.region=x - 0.5; contacts.glue={between=['core', 'rest'], conductance='t'}", false),
        (
            "domain.level_set=x - 0.6; surfaces.cold={where='y > t', temperature=0}; surfaces.all.flux=0",
            false,
        ),
    ] {
        let fixture = Fixture::new(2, 3, &format!("method.degree=2; {settings}"));
        let scheme = CutFem::new(&fixture.case, fixture.background.size);
        assert_eq!(scheme.has_lasting_matrix(), lasts, "{settings}");
    }
}

#[test]
fn each_term_has_its_integral_over_a_triangle_that_cuts_the_cells() {
    // The domain is x + y < 0.9, with the area 0.405 and a surface of length 0.9√2. τ = 1/4.
    let common = "domain.level_set=x + y - 0.9; time.degree=0; surfaces.all={transfer=3, ambient=0}";
    for degree in [1, 2] {
        let fixture = Fixture::new(
            2,
            4,
            &format!("{common}; method.degree={degree}; problem.capacity=5; problem.conductivity=7"),
        );
        let scheme = prepare(&fixture);
        let points = &fixture.spaces.unknowns.space.points;
        let x: Vec<f64> = scheme.space.dofs.nodes.iter().map(|&node| points[node as usize][0]).collect();
        let (ones, system) = (vec![1.0; x.len()], assemble(&fixture, &scheme, &x, &x));
        let tested =
            |v: &[f64], values: &[f64]| v.iter().zip(values).map(|(v, value)| v * value).sum::<f64>();
        let length = 0.9 * 2f64.sqrt();
        assert_near(tested(&ones, &multiply(&system, &ones)), 5.0 * 0.405 + 0.25 * 3.0 * length, 1e-11);
        // At u = x nothing is stored, and the ghost penalty vanishes.
        assert_near(-tested(&x, &system.rhs), 0.25 * (7.0 * 0.405 + 3.0 * length * 0.81 / 3.0), 1e-12);
    }
}

/// The volume, and the area of the level set's boundary.
fn measures(dim: usize, cells: usize, level_set: &str) -> [f64; 2] {
    let fixture = Fixture::new(
        dim,
        cells,
        &format!("domain.level_set={level_set}; time.degree=0; surfaces.all.flux=4"),
    );
    let scheme = prepare(&fixture);
    let budget = scheme
        .budget(&fixture.spaces, fixture.clock, &Planes::zeros(1, scheme.space.dofs.nodes.len()))
        .unwrap();
    [scheme.space.volume(0), budget.flows[1]]
}

#[test]
fn corners_edges_and_fins_are_cut_exactly() {
    let turned = "0.8*x + 0.6*y - 0.7, 0.8*y - 0.6*x - 0.1";
    for (dim, level_set, expected) in [
        (2, format!("box({turned}, 0.5, 0.3)"), [0.15, 1.6]),
        (2, format!("box({turned}, 0.6, 0.001)"), [0.0006, 1.202]),
        (2, format!("difference(box({turned}, 0.5, 0.5), box({turned}, 0.9, 0.002))"), [0.249, 2.996]),
        (3, format!("box({turned}, z - 0.47, 0.5, 0.3, 0.01)"), [0.0015, 0.316]),
    ] {
        for (found, expected) in measures(dim, 5, &level_set).into_iter().zip(expected) {
            assert_near(found, expected, 1e-11);
        }
    }
}

#[test]
fn a_ball_has_its_volume_and_area_on_a_coarse_mesh() {
    let (radius, pi) = (0.41f64, std::f64::consts::PI);
    for (dim, centre, expected) in [
        (2, "x - 0.51, y - 0.48", [pi * radius.powi(2), 2.0 * pi * radius]),
        (3, "x - 0.51, y - 0.48, z - 0.5", [4.0 / 3.0 * pi * radius.powi(3), 4.0 * pi * radius.powi(2)]),
    ] {
        for (found, expected) in
            measures(dim, 10, &format!("ball({centre}, {radius})")).into_iter().zip(expected)
        {
            assert_near(found / expected, 1.0, 3e-5);
        }
    }
}

#[test]
fn cells_that_are_cut_as_before_give_the_bits_of_fresh_ones() {
    let domain = "domain.level_set=difference(ball(x - 0.5, y - 0.5, 0.43), ball(x - t, y - 0.3, 0.2))";
    let fixture = Fixture::new(
        2,
        12,
        &format!("{domain}; surfaces.all={{transfer=3, ambient=0}}; materials.skin.region=y - t"),
    );
    let (fresh, mut later) = (prepare(&fixture), CutFem::new(&fixture.case, fixture.background.size));
    for clock in [fixture.clock.then(0.9, 0.1), fixture.clock] {
        later.mark(&World::alone(), &fixture.spaces, clock);
        later.prepare(&World::alone(), &fixture.spaces, clock).unwrap();
    }
    let [before, u, _] = draw(&fixture, &fresh);
    let [fresh_system, system] = [&fresh, &later].map(|scheme| assemble(&fixture, scheme, &before, &u));
    assert!(system.rhs == fresh_system.rhs && system.matrix.values == fresh_system.matrix.values);
    let cut = |level: usize, cell: u32| fresh.space.cut(level).facets(cell);
    let cells = (0..fixture.spaces.mesh.own_cells as u32).filter(|&cell| !cut(0, cell).is_empty());
    let (kept, others): (Vec<_>, Vec<_>) = cells.partition(|&cell| std::ptr::eq(cut(0, cell), cut(1, cell)));
    assert!(kept.len() > 20 && others.len() > 20, "{} and {}", kept.len(), others.len());
}

#[test]
fn cells_that_beads_leave_alone_keep_the_cuts_that_fresh_ones_have() {
    // Turns of all kinds, a slope, a jump and a second layer.
    let path = "t,x,y,z,power\n0,0.2,0.2,0.43,1\n0.2,0.8,0.25,0.43,1\n0.3,0.75,0.6,0.43,1\n0.45,0.4,0.35,0.47,1\n\
                0.6,0.15,0.8,0.45,0\n0.7,0.2,0.2,0.56,1\n1,0.8,0.25,0.56,0\n";
    let file = tempfile::Builder::new().suffix(".csv").tempfile().unwrap();
    std::fs::write(&file, path).unwrap();
    for frame in ["x, y, z", "0.9*y + 0.1*x, 1.1*x, z"] {
        let settings = format!(
            "paths.torch={{file={:?}, bead={{width=0.2, height=0.13}}}}; domain.deposit=1; surfaces.all.flux=0;
             domain.level_set=union(z - 0.3, torch({frame}))",
            file.path()
        );
        let Fixture { case, background, spaces, .. } = &Fixture::new(3, 7, &settings);
        let (mesh, solids) = (&spaces.mesh, Solids::new(case, background.size));
        let (mut cutter, mut random) = (Cutter::new(&World::alone(), mesh), fastrand::Rng::with_seed(5));
        let (mut t, mut last, mut kept) = (0.0, cutter.cut(mesh, &solids, 0.0), 0);
        while t < 1.0 {
            // A rejected slab goes back.
            t = (t + 0.06 * random.f64() - 0.015).max(0.0);
            let [cut, fresh] =
                [&mut cutter, &mut Cutter::new(&World::alone(), mesh)].map(|it| it.cut(mesh, &solids, t));
            for cell in 0..mesh.own_cells as u32 {
                let shown = |cut: &Cut| {
                    let corners: Vec<_> =
                        cut.facets(cell).iter().map(|(facet, sides)| (facet.corners, *sides)).collect();
                    (cut.whole(cell), cut.is_printed(cell), corners)
                };
                assert_eq!(shown(&cut), shown(&fresh), "{frame} at t = {t}");
                kept +=
                    usize::from(cut.is_printed(cell) && std::ptr::eq(cut.facets(cell), last.facets(cell)));
            }
            last = cut;
        }
        assert!(kept > 5000, "{frame}: {kept}");
    }
}

#[test]
fn faces_along_the_flow_leave_the_matrix_and_change_nothing() {
    let [along, askew] = ["0", "1e-200"].map(|rest| {
        let mut fixture =
            Fixture::new(3, 12, &format!("{EVERYTHING}; problem.velocity=['90 + y', {rest}, {rest}]"));
        fixture.case.method.is_swept = true;
        let scheme = prepare(&fixture);
        let [before, u, direction] = draw(&fixture, &scheme);
        let system = assemble(&fixture, &scheme, &before, &u);
        (multiply(&system, &direction), system, scheme.space.ghost_face_count)
    });
    assert!(along.1.matrix.columns.len() < askew.1.matrix.columns.len() && along.2 == askew.2);
    assert_same(&along.0, &askew.0, 1e-13);
    assert_same(&along.1.rhs, &askew.1.rhs, 1e-13);
}

//! The tuned terms against the general ones, and against an integral that is known.

use super::{EVERYTHING, assert_same, draw, planes, prepare};
use crate::error::Result;
use crate::linalg::Planes;
use crate::scheme::assembler::{Assembler, Sink};
use crate::scheme::cut::slab::Slab;
use crate::scheme::cut::volumes::{Integrands, Terms};
use crate::scheme::cut::{ghost_faces, tuned, volumes};
use crate::scheme::fixture::{Fixture, assert_near};

/// Adds a term of one material.
type Term = fn(&Slab, usize, &mut dyn Sink) -> Result<()>;

fn terms<const D: usize>() -> [[Term; 2]; 2] {
    fn all<'a>(slab: &Slab<'a>, i: usize) -> Integrands<'a> {
        Integrands::new(slab, &slab.materials[i], Terms::All)
    }
    [
        [
            |slab, i, sink| tuned::volumes::add::<D>(slab, all(slab, i), &slab.space.volumes[i], sink),
            |slab, i, sink| volumes::integrate::<D>(slab, all(slab, i), &slab.space.volumes[i], sink),
        ],
        [
            |slab, i, sink| {
                tuned::ghost_faces::add::<D>(slab, &slab.materials[i], &slab.space.ghost_faces[i], 0.3, sink)
            },
            |slab, i, sink| {
                ghost_faces::integrate::<D>(slab, &slab.materials[i], &slab.space.ghost_faces[i], 0.3, sink)
            },
        ],
    ]
}

#[test]
fn the_tuned_terms_are_the_general_ones() {
    for (dim, cells, more) in [
        (2, 20, "time.degree=0; problem.velocity=['30*y', 'x']"),
        (2, 20, "time.degree=2; mesh.axisymmetric=true; problem.conductivity=['2 + sin(u/90)', '1 + u/80']"),
        (2, 20, "time.degree=1; problem.capacity=1 + x; problem.velocity=[90, 0]"),
        (3, 12, "time.degree=1; problem.velocity=[40, 0, -9]"),
    ] {
        let mut fixture = Fixture::new(dim, cells, &format!("{EVERYTHING}; {more}"));
        fixture.case.method.is_swept = more.contains("velocity");
        let (scheme, spaces) = (prepare(&fixture), &fixture.spaces);
        let ([before, u, _], times) = (draw(&fixture, &scheme), fixture.clock.levels(&scheme.time));
        let iterate = planes(&scheme, &u);
        let slab = scheme.slab(spaces, &times, fixture.clock.step, &before, &iterate);
        for pair in if dim == 2 { terms::<2>() } else { terms::<3>() } {
            let [tuned, general] = pair.map(|add| {
                let mut sums = Assembler::new(scheme.space.pattern.clone(), scheme.time.block());
                (0..slab.materials.len()).for_each(|material| add(&slab, material, &mut sums).unwrap());
                sums.into_system(spaces, &scheme.space.dofs, &scheme.space.of_parts, Vec::new())
            });
            assert_same(&tuned.rhs, &general.rhs, 1e-12);
            assert_same(&tuned.matrix.values, &general.matrix.values, 1e-12);
        }
    }
}

#[test]
fn the_ghost_penalty_has_its_integral_over_two_cells() {
    // The interpolant of xy is y in the lower triangle and x in the upper. Their difference has the mean square 1/6,
    // and the moment 1/12 about the axis. The cells are √½ high, and τ = 1/4.
    for (axisymmetric, integral) in [(false, 1.0 / 6.0), (true, std::f64::consts::TAU / 12.0)] {
        let common =
            "domain.level_set=x + y - 1.9; surfaces.all.flux=0; time.degree=0; problem.conductivity=7";
        let fixture = Fixture::new(2, 1, &format!("{common}; mesh.axisymmetric={axisymmetric}"));
        let (scheme, times) = (prepare(&fixture), [0.25, 0.375, 0.5]);
        let (points, nodes) = (&fixture.spaces.unknowns.space.points, &scheme.space.dofs.nodes);
        let u: Vec<f64> =
            nodes.iter().map(|&node| points[node as usize][0] * points[node as usize][1]).collect();
        let (iterate, mut rhs) = (planes(&scheme, &u), Planes::zeros(1, u.len()));
        ghost_faces::add::<2>(
            &scheme.slab(&fixture.spaces, &times, 0.25, &u, &iterate),
            3.0,
            false,
            &mut rhs,
        )
        .unwrap();
        let tested: f64 = u.iter().zip(rhs.plane(0)).map(|(u, rhs)| -u * rhs).sum();
        assert_near(tested, 0.25 * 3.0 * 7.0 / 0.5 * integral, 1e-13);
    }
}

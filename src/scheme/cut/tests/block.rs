//! A block's beams and walls.

use super::stencil::by_stencil;
use super::{CutFem, assert_same, draw, prepare};
use crate::linalg::Planes;
use crate::parallel::World;
use crate::scheme::fixture::Fixture;

/// The heat that a slab's beams give to the unknowns, and their places.
fn beam_heats(fixture: &Fixture, is_block: bool) -> Vec<(f64, [f64; 3])> {
    let (world, mut scheme) = (World::alone(), CutFem::new(&fixture.case, fixture.background.size));
    assert!(scheme.rules.block.is_some());
    scheme.rules.block.take_if(|_| !is_block);
    scheme.mark(&world, &fixture.spaces, fixture.clock);
    scheme.prepare(&world, &fixture.spaces, fixture.clock).unwrap();
    let mut heats = Planes::zeros(scheme.time.block(), scheme.space.dofs.nodes.len());
    scheme.add_loads(&mut heats);
    let heat = |dof: usize| heats.iter().map(|plane| plane[dof]).sum();
    fixture.spaces.unknowns.space.points.iter().enumerate().map(|(dof, &place)| (heat(dof), place)).collect()
}

#[test]
fn a_block_s_beam_has_the_power_and_the_centre_that_the_cells_give_it() {
    for (dim, cells, beam) in [
        (3, 12, "position=['0.3 + t', 0, 1], radius=0.2, depth=0.1"),
        (3, 12, "position=['0.3 + t', '0.5*t', 0.9], radius=0.03, depth=0.02"),
        (3, 12, "position=[0.1, '0.9 - t', 1], radius=0.1, front=0.05, rear=0.3, depth=0.2"),
        (3, 12, "position=['t', 0.95, 1], radius=0.1, depth=0"),
        (3, 2, "position=['2*t', 0.4, 1], radius=0.01, depth=0.01"),
        (2, 20, "position=['1.2 - t', 1], radius=0.1, front=0.05, rear=0.3, depth=0.2"),
        (2, 20, "position=['t - 0.3', 1], radius=0.1, depth=0"),
    ] {
        let fixture = Fixture::new(dim, cells, &format!("time.degree=1; sources.laser={{power=7, {beam}}}"));
        let [on_lattice, on_cells] = [true, false].map(|is_block| {
            let heats = beam_heats(&fixture, is_block);
            assert!(!is_block || heats.iter().all(|(heat, _)| *heat >= 0.0), "{beam}");
            let moment =
                |c: usize| heats.iter().map(|(heat, place)| heat * place.get(c).unwrap_or(&1.0)).sum();
            [0, 1, 2, 3].map(moment)
        });
        assert_same(&on_lattice, &on_cells, 3e-4);
    }
}

/// A block whose walls have two laws.
pub fn cooled_block(dim: usize) -> String {
    format!(
        "units.temperature=K; sources.laser={{position={:?}, power=7, radius=0.2, depth=0.1}};
         walls.all={{transfer='3 + u/100', emissivity=0.5, ambient='600*t'}}; walls.xmin.flux=-u^2/900",
        vec![1; dim]
    )
}

/// The same, with two walls that meet held at different temperatures.
pub fn held_block(dim: usize, conductivity: &str) -> String {
    let walls = "walls.xmax.temperature=300 + t; walls.ymin.temperature=450";
    format!("{}; {walls}; problem.conductivity={conductivity}", cooled_block(dim))
}

#[test]
fn a_box_without_beams_is_a_block_only_if_it_holds_all_laws_at_the_nodes() {
    for (cells, settings, is_block) in [
        (3, "walls.xmin.temperature=t; walls.all={transfer='1 + u', ambient=0}; problem.source=u", true),
        (2, "walls.xmin.temperature=t", false),
        (3, "walls.xmin.temperature=y", false),
        (3, "walls.xmin.flux=y", false),
        (3, "problem.reaction=x", false),
    ] {
        let fixture = Fixture::new(2, cells, &format!("method.formulation=cut; {settings}"));
        assert_eq!(prepare(&fixture).rules.block.is_some(), is_block, "{settings}");
    }
}

#[test]
fn a_block_s_walls_need_a_band_only_if_their_laws_vary_in_space_or_hold_a_thin_block() {
    for (cells, wall, has_band) in [
        (4, "transfer=2, ambient='t'", false),
        (4, "transfer=2, ambient='x'", true),
        (4, "transfer=2, ambient='nx'", true),
        (2, "transfer=2, ambient='t'", false),
        (3, "temperature='t'", false),
        (4, "temperature='x'", true),
        (2, "temperature='t'", true),
    ] {
        let fixture = Fixture::new(3, cells, &format!("{}; walls.ymin={{{wall}}}", cooled_block(3)));
        let scheme = prepare(&fixture);
        let [before, u, _] = draw(&fixture, &scheme);
        assert_eq!(by_stencil(&fixture, &scheme, &before, &u).1 > 0, has_band, "{wall}");
    }
}

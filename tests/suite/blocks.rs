//! Blocks: the symmetry of their lattice, and the laws that their walls hold at the nodes.

use std::f64::consts::PI;

use crate::common::assert_close;
use crate::sources::{BLOCK, FLAT};
use crate::study::{Study, last};

/// The simplices of a box all lean one way, and a half model has its hot spot on an edge of the box.
#[test]
fn either_half_of_a_block_is_as_hot_as_the_whole() {
    let study = Study::of_text(BLOCK);
    let settings = "sources.beam={position=['t',0,0], power=10, radius=1, depth=1};
                    output.probes=[[2,0,0], [1,0,-0.5]]; solver.tolerance=1e-12";
    for walls in [
        "",
        "walls.zmax={transfer='1 + u', ambient=0}; walls.xmin.flux=t",
        "walls.zmin.temperature=t; walls.xmin.temperature=1; problem.conductivity=2 + u",
    ] {
        let [whole, halves @ ..] = [(-2, 2, 1), (0, 2, 1), (-2, 0, 3)].map(|(lower, upper, ranks)| {
            let mesh =
                format!("lower=[-2,{lower},-2], upper=[4,{upper},0], cells=[12,{},4]", 2 * (upper - lower));
            study.solve(ranks, &format!("mesh={{{mesh}}}; {settings}; {walls}"))
        });
        for name in ["max", "probe_1", "probe_2"] {
            halves.iter().for_each(|half| assert_close(last(half, name), last(&whole, name), 1e-9));
        }
    }
}

/// Conduction is quick, so that the block has one temperature.
#[test]
fn a_block_cools_through_all_of_its_walls() {
    let study = Study::of_text(BLOCK);
    let settings =
        "sources.beam.power=0; problem={conductivity=1e6, initial=100}; time.steps=20; time.degree=1;
                    walls.all={transfer=0.3, ambient=20}";
    for (ranks, shape, area, volume) in [(1, "", 312.0, 288.0), (3, "", 312.0, 288.0), (2, FLAT, 22.0, 24.0)]
    {
        let run = study.solve(ranks, &format!("{settings}; {shape}"));
        let expected = 20.0 + 80.0 * f64::exp(-0.3 * area / volume * 2.0);
        assert_close(last(&run, "heat"), expected * volume, 1e-5);
        assert!(run.number("balance") < 1e-7);
    }
}

/// Long after the start, Kirchhoff's potential falls evenly from one wall to the other. The nodes have that on any mesh.
#[test]
fn heat_passes_between_the_held_walls_of_a_block() {
    let study = Study::of_text(BLOCK);
    let common = "sources.beam={position=[0,0,0], power=0, radius=1, depth=1}; time={end=1e4, steps=8}; mesh.cells=[6,4,3]";
    let along_x = "walls.xmin.temperature=100; walls.xmax.temperature=0; output.probes=[[2,4,-3]]";
    let along_y = "walls.ymin.temperature=100; walls.ymax.temperature=0; output.probes=[[8,0,0]]";
    let flat =
        "mesh={lower=[0,-3], upper=[8,0], cells=[4,3]}; sources.beam.position=[0,0]; output.probes=[[4,0]]";
    // With κ = 1 + u/100 the potential is 150 at the hot wall.
    let warm = 100.0 * (2.5f64.sqrt() - 1.0);
    for (ranks, conductivity, walls, [hot, cold], flow, middle) in [
        (1, "3", along_x, ["xmin", "xmax"], 300.0 * 24.0 / 12.0, 50.0),
        (3, "1 + u/100", along_x, ["xmin", "xmax"], 150.0 * 24.0 / 12.0, warm),
        (2, "[2, 5, 3]", along_y, ["ymin", "ymax"], 500.0 * 36.0 / 8.0, 50.0),
        (
            1,
            "['1 + u/100', '5*(1 + u/100)', '1 + u/100']",
            along_y,
            ["ymin", "ymax"],
            750.0 * 36.0 / 8.0,
            warm,
        ),
        (3, "['1 + u/100', '2 + u/9', 3]", along_x, ["xmin", "xmax"], 150.0 * 24.0 / 12.0, warm),
        (2, "['2 + u/9', '1 + u/100', 3]", along_y, ["ymin", "ymax"], 150.0 * 36.0 / 8.0, warm),
        (2, "1 + u/100", &format!("{along_x}; {flat}"), ["xmin", "xmax"], 150.0 * 3.0 / 8.0, warm),
    ] {
        let run = study.solve(ranks, &format!("{common}; {walls}; problem.conductivity={conductivity}"));
        assert_close(run.number(&format!("flows.{hot}")), flow, 1e-6);
        assert_close(run.number(&format!("flows.{cold}")), -flow, 1e-6);
        assert_close(last(&run, "probe_1"), middle, 1e-6);
        assert!(run.number("balance") < 1e-7);
    }
}

/// The block is as good as a half space, and its boxes are 50 times longer along the wall than across it.
#[test]
fn a_block_takes_in_the_heat_of_a_half_space_through_a_held_wall() {
    let study = Study::of_text(BLOCK);
    let settings =
        "sources.beam.power=0; mesh.cells=[4,3,50]; time={end=0.25}; output.probes=[[0,0,-0.48], [8,4,0]]";
    // The heat is for a unit of area, and the first probe is at a depth of 0.48 × 2√t.
    let (erfc, bell) = (libm::erfc(0.48), f64::exp(-0.48 * 0.48) / PI.sqrt());
    for (ranks, temperature, heat, below, on_wall) in [
        (1, "1", 1.0 / PI.sqrt(), erfc, 1.0),
        (2, "4*t", 2.0 / 3.0 / PI.sqrt(), (1.0 + 2.0 * 0.48 * 0.48) * erfc - 2.0 * 0.48 * bell, 1.0),
    ] {
        let run = study.solve(ranks, &format!("{settings}; walls.zmax.temperature={temperature}"));
        assert_close(last(&run, "heat"), 96.0 * heat, 3e-3);
        assert_close(last(&run, "probe_1"), below, 3e-3);
        assert_close(last(&run, "probe_2"), on_wall, 3e-3);
        assert!(run.number("balance") < 1e-7);
    }
}

/// On simplices, two of the corners would differ from the other six.
#[test]
fn a_cube_that_cools_has_one_temperature_at_all_its_corners() {
    let case = "mesh.cells = [10, 10, 10]\nproblem.initial = 1\nwalls.all = { transfer = 1, ambient = 0 }\ntime.end = 0.5
        method.formulation = 'cut'
        output.probes = [[0, 0, 0], [1, 1, 1], [1, -1, 1]]";
    let run = Study::in_cube(3, case).solve(2, "");
    // The cube of a slab's series, whose λ tan λ = 1.
    let slab = |x: f64| -> f64 {
        let term =
            |l: f64| 4.0 * l.sin() / (2.0 * l + (2.0 * l).sin()) * (-0.5 * l * l).exp() * (l * x).cos();
        [0.860_333_6, 3.425_618_5].map(term).iter().sum()
    };
    assert_close(last(&run, "probe_1"), slab(0.0).powi(3), 5e-3);
    assert_close(last(&run, "probe_2"), slab(1.0).powi(3), 5e-3);
    assert_close(last(&run, "probe_3"), last(&run, "probe_2"), 1e-7);
}

/// Only eight nodes are off the walls.
#[test]
fn a_small_block_that_is_held_all_round_resumes_on_other_ranks() {
    let walls = "walls={all.temperature='20*t', zmax.temperature=50}; problem.conductivity=9 + u/10";
    Study::of_text(BLOCK).assert_resumes(2, &format!("{walls}; mesh.cells=[3,3,3]; time.steps=4"));
}

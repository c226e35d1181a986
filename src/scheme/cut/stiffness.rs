//! The matrix of κ ∇u·∇v on whole cells at degree 1, but for its diagonal, in closed form.

use std::f64::consts::TAU;

use multiversion::multiversion;

use super::slab::Slab;
use crate::element::{Lanes, axis_orders};
use crate::mesh::{Grid, NONE};
use crate::scheme::assembler::Assembler;
use crate::scheme::batch::batches;

/// For a constant `conductivity`, or one for each axis.
pub fn add<const D: usize>(
    slab: &Slab,
    grid: Option<&Grid>,
    conductivity: &[f64],
    parts: &[u32],
    matrix: &mut Assembler,
) {
    let conductivity = std::array::from_fn(|c| conductivity[c.min(conductivity.len() - 1)]);
    match grid {
        Some(grid) => add_on_box::<D>(slab, grid, conductivity, parts, matrix),
        None => add_on_any_mesh::<D>(slab, conductivity, parts, matrix),
    }
}

/// A box's cell couples only the ends of its d edges that follow an axis. They are summed by their lower end.
fn add_on_box<const D: usize>(
    slab: &Slab,
    grid: &Grid,
    conductivity: [f64; D],
    parts: &[u32],
    matrix: &mut Assembler,
) {
    let (mesh, space, widths, orders) = (&slab.spaces.mesh, slab.space, grid.widths(), axis_orders(D));
    let volume = widths[..D].iter().product::<f64>() / orders.len() as f64;
    let entries: [f64; D] = std::array::from_fn(|c| -conductivity[c] * volume / (widths[c] * widths[c]));
    let mut add = |lower: u32, axis: usize, (upper, weight): (u32, f64)| {
        if upper != NONE {
            matrix.add_entry(lower, upper, weight * entries[axis]);
            matrix.add_entry(upper, lower, weight * entries[axis]);
        }
    };
    let factors = slab.rules.block.as_ref().map_or([1.0; 3], |block| block.factors().1);
    let mut edges = vec![[(NONE, 0.0); D]; space.dofs.nodes.len()];
    for &part in parts {
        let (cell, numbers) = (space.parts.list[part as usize].cell as usize, space.numbers(part, D + 1));
        let radius = || mesh.corners(cell)[..=D].iter().map(|corner| corner[0]).sum::<f64>() / (D + 1) as f64;
        let turn = if D == 2 && slab.rules.axisymmetric { TAU * radius() } else { 1.0 };
        for (i, &axis) in orders[mesh.shapes[cell] as usize][..D].iter().enumerate() {
            let edge = &mut edges[numbers[i] as usize][axis];
            // An end with several unknowns makes several edges.
            if edge.0 != numbers[i + 1] {
                add(numbers[i], axis, std::mem::replace(edge, (numbers[i + 1], 0.0)));
            }
            edge.1 += turn * factors[i];
        }
    }
    for (edges, lower) in edges.into_iter().zip(0..) {
        edges.into_iter().enumerate().for_each(|(axis, edge)| add(lower, axis, edge));
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add_on_any_mesh<const D: usize>(
    slab: &Slab,
    conductivity: [f64; D],
    parts: &[u32],
    matrix: &mut Assembler,
) {
    for batch in batches(parts) {
        let geometry =
            batch.map(|part| slab.space.parts.list[part as usize].cell).geometry::<D>(&slab.spaces.mesh);
        let (mut gradients, mut radius) = ([[Lanes::ZERO; D]; 4], geometry.corners[0][0]);
        for i in 0..D {
            (gradients[i + 1], radius) = (geometry.gradients[i], radius + geometry.corners[i + 1][0]);
            (0..D).for_each(|c| gradients[0][c] = gradients[0][c] - geometry.gradients[i][c]);
        }
        let turn = if slab.rules.axisymmetric { radius * (TAU / (D + 1) as f64) } else { Lanes::ONE };
        for a in 0..D {
            for b in a + 1..=D {
                let mut entries = Lanes::ZERO;
                for c in 0..D {
                    entries += gradients[a][c] * gradients[b][c] * conductivity[c];
                }
                let entries = entries * geometry.volume * turn;
                for (&part, entry) in batch.items[..batch.count].iter().zip(entries.0) {
                    let numbers = slab.space.numbers(part, D + 1);
                    matrix.add_entry(numbers[a], numbers[b], entry);
                    matrix.add_entry(numbers[b], numbers[a], entry);
                }
            }
        }
    }
}

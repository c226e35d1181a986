//! An estimate of the error that steps like the last one leave in the temperature.
//!
//! Let Δ be the change over a slab, and J the jump at its start. For u′ = −λu, the error is about J²/2Δ at
//! both q = 1 and q = 2, and a share of J once the step is too long for that, as it always is at q = 0.

use std::borrow::Cow;

use super::discretisation::Discretisation;
use crate::analysis::Solution;
use crate::element::{LANES, Lanes, TimeBasis};
use crate::linalg::{Planes, Strips};
use crate::parallel::World;
use crate::scheme::Scheme;
use crate::wide::{one_turn_at_a_time, wide};

/// The error is at most this share of the jump.
const SHARE_OF_JUMP: f64 = 0.3;

/// `start` and `unknowns` are the slab's, whose end the limiter may have changed to `limited`. Returns 0 if there is no telling, or if the error is
/// lost in the solver's `tolerance`. *Collective.*
pub fn estimate(
    world: &World,
    here: &Discretisation,
    time: &TimeBasis,
    (start, limited): (&[f64], Option<&[f64]>),
    unknowns: &Planes,
    tolerance: f64,
) -> f64 {
    let (weights, is_cut) = (weights(world, here, start), here.scheme.follows_iterate());
    let weights = &weights[..here.scheme.dofs().owned];
    let [mut squares, mut greatest] = sizes(time, start, unknowns, weights, is_cut);
    world.sum_each(&mut squares);
    // A mean of J/Δ keeps single nodes, such as those that a front has just left, from setting the pace.
    let ratio = (squares[0] / squares[1].max(f64::MIN_POSITIVE)).sqrt();
    world.max_each(&mut greatest);
    // In a steady state, each slab would undo what the limiter did to the last. That is no reason for short steps.
    let net_change = |end: &[f64]| {
        let changes =
            weights.iter().zip(start.iter().zip(end)).map(|(weight, (a, b))| weight * (b - a).abs());
        world.max(changes.fold(0.0, f64::max))
    };
    let error =
        limited.map_or(f64::INFINITY, net_change).min(greatest[0]) * ratio * (0.5 * ratio).min(SHARE_OF_JUMP);
    if error > 3.0 * tolerance * greatest[1] { error } else { 0.0 }
}

wide! {
    /// Over the nodes that have `weights`: the sums of J² and Δ²; and the greatest of Δ, and of what is solved for.
    fn sizes(time: &TimeBasis, start: &[f64], unknowns: &Planes, weights: &[f64], is_cut: bool) -> [[f64; 2]; 2] {
        let (mut squares, mut greatest, mut first, mut last) = ([Lanes::ZERO; 2], [Lanes::ZERO; 2], Vec::new(), Vec::new());
        for span in Strips::all(weights.len()).spans() {
            unknowns.combine(&time.start, &span, &mut first);
            unknowns.combine(&time.end, &span, &mut last);
            for (node, (&first, &last)) in span.step_by(LANES).zip(first.iter().zip(&last)) {
                one_turn_at_a_time();
                let (weight, start) = (Lanes::at(weights, node), Lanes::at(start, node));
                let jump = weight * (first - start).abs();
                let change = (weight * (last - start).abs()).max(jump);
                // The cut formulation solves for the change, and φ-FEM for the whole.
                let solved_for = if is_cut { change } else { weight * last.abs() };
                squares = [jump.mul_add(jump, squares[0]), change.mul_add(change, squares[1])];
                greatest = [change.max(greatest[0]), solved_for.max(greatest[1])];
            }
        }
        let [squares, greatest] = std::hint::black_box([squares, greatest]);
        [squares.map(Lanes::total), greatest.map(Lanes::greatest)]
    }
}

/// What each unknown means for the temperature in the domain. *Collective.*
fn weights<'a>(world: &World, here: &'a Discretisation, start: &[f64]) -> Cow<'a, [f64]> {
    let (spaces, dofs) = (&here.subdomain.spaces, here.scheme.dofs());
    if let Scheme::Cut(scheme) = &here.scheme {
        return scheme.shares(world, spaces);
    }
    // φ-FEM has no unknowns before its first slab.
    let mut depths = vec![[0.0; 2]; dofs.nodes.len()];
    let w = dofs.at_nodes(start.into());
    for (end, solution) in
        [here.solution_at(&w, 0, here.clock.previous_time), here.solution(&w)].into_iter().enumerate()
    {
        if let (Solution::PhiFem(solution), true) = (solution, here.clock.slab > 1) {
            solution.for_each_node(|node, phi, _| {
                depths[dofs.of_node[node as usize] as usize][end] = (-phi).max(0.0)
            });
        }
    }
    dofs.halo.collect(world, depths.as_flattened_mut(), 2, f64::max);
    depths.into_iter().map(|[first, last]| first.min(last)).collect()
}

//! The slope of a level-set function on its boundary.
//!
//! An R-function of operands whose slopes differ greatly, such as a length² and a pure number, changes
//! abruptly in a thin layer. Scaling one operand cures that and keeps the domain.

use super::graph::Graph;
use super::{Expr, Var};

/// Slopes within this factor count as alike.
const ALIKE: f64 = 8.0;
const NEWTON_STEPS: usize = 200;

/// The factor by which to multiply a function of slope `other` to make it like one of slope `slope`.
pub(super) fn factor(slope: Option<f64>, other: Option<f64>) -> f64 {
    let ratio = slope.zip(other).map(|(slope, other)| slope / other);
    ratio.filter(|ratio| ratio.is_normal() && !(1.0 / ALIKE..=ALIKE).contains(ratio)).unwrap_or(1.0)
}

/// A typical |∇φ| on φ = 0, if it is alike at all of several places and times. Each operation evaluated is
/// taken from `budget`.
pub(super) fn slope(phi: &Expr, budget: &mut usize) -> Option<f64> {
    if *budget == 0 || phi.is_uniform() {
        return None;
    }
    let graph =
        Graph::of(&[phi.clone(), phi.derivative(Var::X), phi.derivative(Var::Y), phi.derivative(Var::Z)]);
    // Differentiating an operation takes as long as evaluating a hundred.
    *budget = budget.saturating_sub(100 * graph.len());
    let starts = [[0.9, 0.3, 0.2], [-0.002, 0.007, -0.003], [-30.0, -20.0, 70.0]];
    let times: &[f64] = if phi.depends_on(Var::T) { &[0.0, 0.0013, 0.77, 410.0] } else { &[0.0] };
    let (mut low, mut high) = (f64::INFINITY, 0f64);
    for (&t, start) in times.iter().flat_map(|t| starts.map(|start| (t, start))) {
        let slope = slope_at_root(&graph, start, t, budget)?;
        (low, high) = (low.min(slope), high.max(slope));
    }
    (high <= ALIKE * low).then(|| (low * high).sqrt())
}

/// Finds a root by Newton's method along the gradient; `graph` gives φ and ∇φ.
fn slope_at_root(graph: &Graph, [mut x, mut y, mut z]: [f64; 3], t: f64, budget: &mut usize) -> Option<f64> {
    let (mut values, mut found) = (Vec::new(), Vec::new());
    let mut previous = f64::NAN;
    for _ in 0..NEWTON_STEPS {
        *budget = budget.saturating_sub(graph.len());
        graph.evaluate([x, y, z, t], &mut values, &mut found);
        let slope = found[1].hypot(found[2]).hypot(found[3]);
        if *budget == 0 || !slope.is_normal() {
            return None;
        }
        // At a multiple root, or with none, the slope never settles.
        let step = found[0] / slope;
        if (slope - previous).abs() < 1e-10 * slope && step.abs() <= 1e-9 * (1.0 + x.hypot(y).hypot(z)) {
            return Some(slope);
        }
        [x, y, z] = [x - step * found[1] / slope, y - step * found[2] / slope, z - step * found[3] / slope];
        previous = slope;
    }
    None
}

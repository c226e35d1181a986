//! Integrates a function of u alone into a piecewise polynomial, outwards from 0 in both directions.
//!
//! Where the function is undefined, the integral is level. Beyond a pole it starts afresh from 0 at a
//! temperature where the function is moderate, so that its differences are not lost in a huge constant.

use super::Expr;
use super::approximation::{Approximation, Approximator, least_width};
use super::breakpoints::breakpoints;
use super::piecewise::{Piecewise, Polynomial, TERMS};

/// The integral is resolved up to |u| = 2⁴⁰, and linear beyond. Each power of two is a joint, so that no
/// curved piece is much wider than its distance from 0.
const OCTAVES: i32 = 40;
/// How many intervals may be tried in each direction, beside a few for each joint that is known beforehand.
/// If a function that oscillates needs more, its integral is NaN from there on.
const MAX_TRIALS: usize = 10_000;

/// The integral over an interval, from its end nearer 0.
struct Span {
    to: f64,
    integral: Polynomial,
    /// The function is defined and resolved here.
    is_regular: bool,
}

/// `None` if the function switches too often.
pub(super) fn antiderivative(property: &Expr) -> Option<Piecewise> {
    let reach = 2f64.powi(OCTAVES);
    let breakpoints = breakpoints(property, reach)?;
    let mut function = Approximator::new(property);
    let [below, above] = [-1.0, 1.0].map(|direction: f64| {
        let distances =
            breakpoints.iter().map(|u| direction * u).filter(|distance| *distance > least_width(0.0));
        let mut joints: Vec<f64> = distances.chain((0..=OCTAVES).map(|k| 2f64.powi(k))).collect();
        joints.sort_by(|a, b| b.total_cmp(a));
        joints.dedup();
        let mut spans =
            cover(&mut function, joints.into_iter().map(|distance| direction * distance).collect());
        spans
            .dedup_by(|outer, inner| !breakpoints.contains(&inner.to) && inner.take_in(outer, &mut function));
        accumulate(&mut function, &mut spans);
        spans
    });
    let below = below.into_iter().rev().map(|span| (span.to, span.integral));
    Some(Piecewise::new(below.chain(above.into_iter().map(|span| (span.integral.origin, span.integral)))))
}

impl Span {
    /// For the function Σ cₖsᵏ, where s runs from 0 at `from` to 1 at `to`.
    fn new(from: f64, to: f64, function: &[f64], is_regular: bool) -> Self {
        let (width, mut coefficients) = (if to.is_finite() { to - from } else { 1.0 }, [0.0; TERMS]);
        for (k, coefficient) in function.iter().enumerate() {
            coefficients[k + 1] = width * coefficient / (k + 1) as f64;
        }
        let integral = Polynomial { origin: from, scale: 1.0 / width, degree: function.len(), coefficients };
        Self { to, integral, is_regular }
    }

    /// Reaches to the end of the `outer` span, if the function is linear on both and keeps its size. Returns whether it is
    /// so. Fewer pieces are quicker to look up.
    fn take_in(&mut self, outer: &Self, function: &mut Approximator) -> bool {
        if [&*self, outer].iter().any(|span| !span.is_regular || span.integral.degree > 2) {
            return false;
        }
        let Approximation::Polynomial(line) = function.on(self.from(), outer.to) else { return false };
        let is_mild = line.len() <= 2 && (1.0 / 16.0..=16.0).contains(&(line.iter().sum::<f64>() / line[0]));
        if is_mild {
            *self = Self::new(self.from(), outer.to, &line, true);
        }
        is_mild
    }

    fn from(&self) -> f64 {
        self.integral.origin
    }

    /// The integral at the outer end.
    fn end(&self) -> f64 {
        self.integral.at(0, self.to)
    }
}

/// Spans from 0 to infinity, whose ends include the `pending` ones. The last of those is the nearest.
fn cover(function: &mut Approximator, mut pending: Vec<f64>) -> Vec<Span> {
    let (mut spans, mut from, infinity) = (Vec::new(), 0.0, f64::INFINITY.copysign(pending[0]));
    for _ in 0..MAX_TRIALS + 16 * pending.len() {
        let Some(to) = pending.pop() else { break };
        spans.push(match function.on(from, to) {
            Approximation::Polynomial(coefficients) => Span::new(from, to, &coefficients, true),
            Approximation::Undefined => Span::new(from, to, &[], false),
            Approximation::Sliver(value) => Span::new(from, to, &[value], false),
            Approximation::Unresolved => {
                pending.extend([to, 0.5 * (from + to)]);
                continue;
            }
        });
        from = to;
    }
    let beyond = if pending.is_empty() { function.value(from).unwrap_or(0.0) } else { f64::NAN };
    spans.push(Span::new(from, infinity, &[beyond], false));
    spans
}

/// Sets the constant of each span.
fn accumulate(function: &mut Approximator, spans: &mut [Span]) {
    let (mut value, mut is_past_pole) = (0.0, false);
    for stretch in spans.chunk_by_mut(|a, b| a.is_regular == b.is_regular) {
        let mut anchor = 0;
        if let (first @ Span { is_regular: true, .. }, last) = (&stretch[0], &stretch[stretch.len() - 1]) {
            if is_past_pole || (first.from() != 0.0 && is_pole(function, first.from(), first.to)) {
                (anchor, value) = (most_moderate(stretch), 0.0);
            }
            is_past_pole = is_pole(function, last.to, last.from());
        }
        let (before, after) = stretch.split_at_mut(anchor);
        before.iter_mut().rev().fold(value, |value, span| {
            span.integral.coefficients[0] = value - span.end();
            span.integral.coefficients[0]
        });
        for span in after {
            span.integral.coefficients[0] = value;
            value = span.end();
        }
    }
}

/// Whether the integral grows without bound towards `edge`, from a span that reaches to `inner`.
fn is_pole(function: &mut Approximator, edge: f64, inner: f64) -> bool {
    let step = (16.0 * (inner - edge).abs()).min(1e-6 * edge.abs().max(1.0)).max(16.0 * least_width(edge));
    let mut size =
        |distance: f64| function.value(edge + distance.copysign(inner - edge)).map_or(0.0, f64::abs);
    let (near, far) = (size(step), size(64.0 * step));
    // A function like 1/distance gives 64 for the ratio.
    near > 25.0 * far.max(1e-30) || near > 1e30
}

/// The span, if possible at least 1 from the start of the stretch, with the least |function|·distance.
fn most_moderate(stretch: &[Span]) -> usize {
    let distance = |span: &Span| (span.from() - stretch[0].from()).abs();
    let least = (0.5 * distance(&stretch[stretch.len() - 1])).min(1.0);
    let size = |span: &Span| (span.end() * span.integral.scale).abs() * distance(span);
    let candidates = stretch.iter().enumerate().filter(|(_, span)| distance(span) >= least);
    candidates.min_by(|a, b| size(a.1).total_cmp(&size(b.1))).map_or(0, |(index, _)| index)
}

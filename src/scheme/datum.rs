//! Whether the mesh and a slab's Gauss points do justice to a formula of the case.

use crate::case::Formula;
use crate::element::{Point, TimeBasis};
use crate::formula::{Course, Expr, Sample, Signal, Tape, Timeline, Var};
use crate::mesh::Size;

const NORMAL: [Var; 3] = [Var::Nx, Var::Ny, Var::Nz];

/// A smooth formula is too narrow for the mesh if it changes across a cell by this share of its peak.
const NARROW: f64 = 0.7;
const MOST_BOXES: usize = 4096;

/// An envelope is never held to less than this, since its bounds have kinks that mean nothing.
const ENVELOPE_TOLERANCE: f64 = 0.02;

pub struct Datum {
    pub formula: Formula,
    pub tape: Tape,
    pub is_smooth: bool,
    pub has_normal: bool,
    pub timeline: Option<Timeline>,
    size: Size,
    end: f64,
}

impl Datum {
    pub fn new(formula: &Formula, size: Size, end: f64) -> Self {
        let Formula { expr, .. } = formula;
        let timeline = Timeline::new(expr, size.bounds, end);
        // Bounds over all normals would never narrow. So it is judged on surfaces that face along the axes.
        let facing = |i: usize| {
            let along = |c: usize| Expr::constant(if c == i / 2 { [1.0, -1.0][i % 2] } else { 0.0 });
            (0..3).fold(expr.clone(), |expr, c| expr.substitute(NORMAL[c], &along(c)))
        };
        let has_normal = NORMAL.iter().any(|&var| expr.depends_on(var));
        let views: Vec<Expr> =
            if has_normal { (0..2 * size.dim).map(facing).collect() } else { vec![expr.clone()] };
        let (is_smooth, magnitude) =
            (views.iter().all(Expr::is_smooth), |expr: Expr| expr.clone().max(-expr));
        let judged = views.into_iter().reduce(|sum, view| magnitude(sum) + magnitude(view));
        Self {
            formula: formula.clone(),
            tape: Tape::compile(judged.as_slice()),
            is_smooth,
            has_normal,
            timeline,
            size,
            end,
        }
    }

    /// Its signals, unless it stays as it is between the `times`.
    pub fn signals(&self, times: [f64; 2]) -> impl Iterator<Item = &Signal> {
        let changing = self.timeline.iter().filter(move |timeline| timeline.course(times) > Course::Constant);
        changing.flat_map(|timeline| &timeline.signals)
    }

    /// Whether the Gauss points of a slab give its integral over that slab.
    pub fn is_integrated(&self, basis: &TimeBasis, times @ [from, to]: [f64; 2], tolerance: f64) -> bool {
        self.signals(times).all(|signal| {
            let samples = samples(signal, times);
            let size: f64 = samples.iter().map(|at| at.weight * at.value.abs()).sum();
            let allowed = if signal.is_envelope { tolerance.max(ENVELOPE_TOLERANCE) } else { tolerance };
            let share = signal.total * ((to - from) / self.end + 0.01);
            let gauss = basis
                .gauss
                .iter()
                .map(|gauss| gauss.weight * signal.at(from + basis.levels[gauss.level] * (to - from)));
            let error =
                gauss.sum::<f64>() * (to - from) - samples.iter().map(|at| at.weight * at.value).sum::<f64>();
            error.abs() <= allowed * (size + share) || !error.is_finite()
        })
    }

    /// Whether the polynomial through those points follows it, relative to its own range. If it is the same
    /// at all places, that range is at least `span`.
    pub fn is_followed(
        &self,
        basis: &TimeBasis,
        times @ [from, to]: [f64; 2],
        tolerance: f64,
        span: f64,
    ) -> bool {
        let is_uniform = !self.formula.varies_in_space() && !self.formula.expr.depends_on(Var::U);
        self.signals(times).all(|signal| {
            let [least, most] = signal.range;
            let range = (most - least).max(if is_uniform { span } else { 1e-9 * most.abs() });
            let allowed =
                range * if signal.is_envelope { tolerance.max(ENVELOPE_TOLERANCE) } else { tolerance };
            let known: Vec<f64> = basis
                .gauss
                .iter()
                .map(|gauss| signal.at(from + basis.levels[gauss.level] * (to - from)))
                .collect();
            let foretold = |at: &Sample| -> f64 {
                known
                    .iter()
                    .zip(basis.at((at.time - from) / (to - from)))
                    .map(|(value, theta)| value * theta)
                    .sum()
            };
            !samples(signal, times).iter().any(|at| (foretold(at) - at.value).abs() > allowed)
        })
    }

    /// Whether it switches from place to place at time `t`, or has a feature about as narrow as a cell.
    pub fn is_rough(&self, t: f64) -> bool {
        if !self.formula.varies_in_space() {
            return false;
        }
        let bounds = |[lower, upper]: [Point; 2]| self.tape.bounds(lower, upper, [t; 2]);
        let [least, most] = bounds(self.size.bounds);
        if !self.is_smooth {
            return least < most;
        }
        let (peak, mut pending) = (most.max(-least), vec![self.size.bounds]);
        if peak.is_infinite() {
            // A pole may be removable, but not an overflow.
            let corners = (0..8).map(|i: usize| [0, 1, 2].map(|c| self.size.bounds[i >> c & 1][c]));
            return corners.map(|corner| self.formula.expr.at(corner, t)).any(f64::is_infinite);
        }
        for _ in 0..MOST_BOXES {
            let Some(whole @ [lower, upper]) = pending.pop() else { break };
            let [low, high] = bounds(whole);
            if high - low <= NARROW * peak {
                continue;
            }
            let Some(axis) = (0..3).find(|&c| upper[c] - lower[c] > 1.5 * self.size.width) else {
                return true;
            };
            let longest =
                (axis..3).fold(axis, |a, c| if upper[c] - lower[c] > upper[a] - lower[a] { c } else { a });
            pending.extend([0, 1].map(|side| {
                let mut half = whole;
                half[side][longest] = lower[longest].midpoint(upper[longest]);
                half
            }));
        }
        false
    }
}

fn samples(signal: &Signal, times: [f64; 2]) -> Vec<Sample> {
    signal.pieces(times).iter().flat_map(|piece| piece.samples).collect()
}

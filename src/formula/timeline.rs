//! How a formula goes in time: where it switches, and what lies between any points at which it is sampled.

use super::graph::Graph;
use super::interval::{self, Interval};
use super::op::{Function, Op};
use super::signal::Signal;
use super::{Expr, Var, ranges};

/// How many spans are examined in the search for one switch.
const MOST_SPANS: usize = 2000;

/// The worst that a formula may do in a span of time. A switch counts if it happens everywhere at once.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Course {
    #[default]
    Constant,
    Smooth,
    Kinked,
    Jumping,
}

#[derive(Clone, Copy, Default)]
struct Behaviour {
    range: Interval,
    course: Course,
    /// Whether it depends on more than time.
    is_local: bool,
}

/// A formula of time within a box.
pub struct Timeline {
    graph: Graph,
    corners: [[f64; 3]; 2],
    /// Its largest parts that depend on time alone; and unless it is one, the envelopes of its values.
    pub signals: Vec<Signal>,
}

impl Timeline {
    /// For a run from 0 to `end`. `None` if `expr` does not depend on time.
    pub fn new(expr: &Expr, corners: [[f64; 3]; 2], end: f64) -> Option<Self> {
        expr.depends_on(Var::T).then_some(())?;
        let mut parts = vec![expr.clone()];
        if !expr.is_uniform() {
            parts.push(-expr.clone());
            parts.truncate(if expr.depends_on(Var::U) || !expr.beads().is_empty() { 0 } else { 2 });
            for whole in expr.subexpressions().iter().filter(|whole| !whole.is_uniform()) {
                for part in whole.args().iter().filter(|part| part.is_uniform() && part.depends_on(Var::T)) {
                    let is_new = !parts.contains(part)
                        && part.derivative(Var::T).as_constant().is_none_or(|c| c == 0.0);
                    parts.extend(is_new.then(|| part.clone()));
                }
            }
        }
        let signals = parts.iter().filter_map(|part| Signal::new(part, corners, end)).collect();
        Some(Self { graph: Graph::of(std::slice::from_ref(expr)), corners, signals })
    }

    pub fn course(&self, times: [f64; 2]) -> Course {
        let variable = |var: Var| match var {
            Var::T => Behaviour { range: times, course: Course::Smooth, is_local: false },
            Var::X | Var::Y | Var::Z => {
                let range = self.corners.map(|corner| corner[var as usize]);
                Behaviour { range, course: Course::Constant, is_local: true }
            }
            _ => Behaviour { range: ranges::widest(var), course: Course::Constant, is_local: true },
        };
        let mut values = Vec::new();
        let found = self.graph.run(1, variable, &mut values, apply).next();
        found.unwrap_or_default().course
    }

    /// The switch between two times that is nearest to the first, which may be the later one.
    pub fn find(&self, course: Course, [from, to]: [f64; 2]) -> Option<f64> {
        let mut pending = vec![[from, to]];
        for _ in 0..MOST_SPANS {
            let [near, far] = pending.pop()?;
            if self.course([near.min(far), near.max(far)]) < course {
                continue;
            }
            if (far - near).abs() <= 4.0 * f64::EPSILON * far {
                // The time as it was probably typed.
                return format!("{far:.13e}").parse().ok();
            }
            pending.extend([[near.midpoint(far), far], [near, near.midpoint(far)]]);
        }
        None
    }
}

fn apply(op: &Op, args: [Behaviour; 4]) -> Behaviour {
    let ([a, b, c, _], used) = (args, &args[..op.arity()]);
    let range = interval::apply(op, args.map(|arg| arg.range));
    let inherited = used.iter().map(|arg| arg.course).max().unwrap_or_default();
    let is_local = used.iter().any(|arg| arg.is_local);
    let course = match op {
        _ if range[0] == range[1] || inherited == Course::Constant => Course::Constant,
        Op::Select if a.range == [0.0; 2] => c.course,
        Op::Select if !interval::holds(a.range, 0.0) => b.course,
        Op::Min | Op::Max if a.range[1] <= b.range[0] || b.range[1] <= a.range[0] => {
            [b, a][usize::from((a.range[1] <= b.range[0]) == matches!(op, Op::Min))].course
        }
        _ if is_local => inherited,
        Op::Less | Op::LessOrEqual | Op::Call(Function::Sign | Function::Floor) => Course::Jumping,
        Op::Mod if interval::wraps(a.range, b.range) => Course::Jumping,
        Op::Min | Op::Max => inherited.max(Course::Kinked),
        Op::Call(Function::Abs) if interval::holds(a.range, 0.0) => inherited.max(Course::Kinked),
        Op::Table(table, is_slope) if table.piece(a.range[0]) != table.piece(a.range[1]) => {
            inherited.max(if *is_slope { Course::Jumping } else { Course::Kinked })
        }
        _ => inherited,
    };
    Behaviour { range, course, is_local }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::Scope;

    fn timeline(text: &str) -> Timeline {
        let expr = Scope::new(3).parse("f", text).unwrap();
        Timeline::new(&expr, [[0.0; 3], [1.0; 3]], 3600.0).unwrap()
    }

    #[test]
    fn finds_the_switches_that_matter() {
        let pulses = timeline("if(t < 1, x*if(mod(t, 0.25) < 0.1, 5, 0), 2) + if(x < t, 1, 0)");
        let next = |t: &f64| pulses.find(Course::Jumping, [t + 1e-9, 3600.0]);
        let times: Vec<f64> = std::iter::successors(Some(0.0), next).collect();
        assert_eq!(times, [0.0, 0.1, 0.25, 0.35, 0.5, 0.6, 0.75, 0.85, 1.0]);
        assert_eq!(pulses.course([2.0, 3600.0]), Course::Constant);
        let ramp = timeline("min(t, 7) + abs(t - 3)");
        assert_eq!(ramp.find(Course::Jumping, [0.0, 10.0]), None);
        assert_eq!(
            [[0.0, 10.0], [10.0, 0.0]].map(|times| ramp.find(Course::Kinked, times)),
            [Some(3.0), Some(7.0)]
        );
    }

    #[test]
    fn integrates_a_pulse_that_no_sample_meets() {
        for text in ["exp(-((t - 1234.5)/1e-3)^2)", "exp(-x - ((t - 1234.5)/1e-3)^2)"] {
            let total = timeline(text).signals[0].total;
            assert!((total / (1e-3 * std::f64::consts::PI.sqrt()) - 1.0).abs() < 1e-3, "{text}: {total}");
        }
    }
}

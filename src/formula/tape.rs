//! Evaluation of compiled formulas over batches of points, and their bounds over boxes.

use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering};

use super::compile::Program;
use super::graph::Graph;
use super::interval::{self, Interval};
use super::kernel::{self, BLOCK, Register};
use super::{Expr, Var};

/// For how many pairs of a tape and a time each thread remembers the uniform numbers.
const REMEMBERED: usize = 32;

/// Several formulas compiled together, so that they share their common parts.
#[derive(Clone, Debug)]
pub struct Tape {
    program: Program,
    uniforms: Uniforms,
    /// The outputs again, for interval arithmetic.
    pub(super) graph: Graph,
}

#[derive(Clone, Debug)]
enum Uniforms {
    Constant(Vec<f64>),
    /// The number tells this tape from all others.
    InTime(u64, Graph),
}

#[derive(Default)]
struct Scratch {
    registers: Vec<Register>,
    /// A tape's number and the bits of a time, with the uniform numbers for them.
    remembered: Vec<([u64; 2], Vec<f64>)>,
    oldest: usize,
    values: Vec<f64>,
    intervals: Vec<Interval>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl Tape {
    pub fn compile(outputs: &[Expr]) -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let program = Program::of(outputs);
        let hoisted = Graph::of(&program.uniforms);
        let uniforms = if program.uniforms.iter().any(|uniform| uniform.depends_on(Var::T)) {
            Uniforms::InTime(COUNT.fetch_add(1, Ordering::Relaxed), hoisted)
        } else {
            Uniforms::Constant(hoisted.at([0.0; 4]))
        };
        Self { program, uniforms, graph: Graph::of(outputs) }
    }

    pub(super) fn outputs(&self) -> usize {
        self.program.outputs.len()
    }

    /// Puts output j at point i in `out[j*n + i]`, where n is the length of `points[0]`. The bits of a
    /// value depend neither on the other points nor on the processor.
    pub fn eval(&self, t: f64, points: [&[f64]; 3], out: &mut [f64]) {
        SCRATCH.with_borrow_mut(|Scratch { registers, remembered, oldest, values, .. }| {
            let uniforms = match &self.uniforms {
                Uniforms::Constant(uniforms) => uniforms,
                Uniforms::InTime(tape, hoisted) => {
                    let key = [*tape, t.to_bits()];
                    let entry = remembered.iter().position(|(k, _)| *k == key).unwrap_or_else(|| {
                        let entry = std::mem::replace(oldest, (*oldest + 1) % REMEMBERED);
                        remembered.resize_with(remembered.len().max(entry + 1), Default::default);
                        remembered[entry].0 = key;
                        hoisted.evaluate([0.0, 0.0, 0.0, t], values, &mut remembered[entry].1);
                        entry
                    });
                    &remembered[entry].1
                }
            };
            registers.resize(registers.len().max(self.program.registers), Register([0.0; BLOCK]));
            let Program { instructions, outputs, .. } = &self.program;
            kernel::run(instructions, outputs, uniforms, registers, points, out);
        });
    }

    /// An interval that holds output 0, as [`Self::eval`] computes it, at every point of a box and time of
    /// a span where it is not NaN. Either end may be infinite.
    pub fn bounds(&self, lower: [f64; 3], upper: [f64; 3], times: [f64; 2]) -> [f64; 2] {
        let ranges = [[lower[0], upper[0]], [lower[1], upper[1]], [lower[2], upper[2]], times];
        SCRATCH.with_borrow_mut(|scratch| {
            let mut outputs = self.graph.run(1, ranges, &mut scratch.intervals, interval::apply);
            outputs.next().unwrap_or(interval::EVERYTHING)
        })
    }
}

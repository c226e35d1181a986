//! Evaluation of compiled formulas over batches of points, and their bounds over boxes.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicU64, Ordering};

use super::compile::Program;
use super::graph::Graph;
use super::interval::{self, Interval};
use super::kernel::{self, BLOCK, Register};
use super::{Expr, Var, ranges};

/// For how many pairs of a tape and a time each thread remembers the uniform numbers.
const REMEMBERED: usize = 32;

/// The values of the variables at a batch of points.
#[derive(Clone, Copy, Debug)]
pub struct Inputs<'a> {
    pub points: [&'a [f64]; 3],
    /// The temperature. It may be empty if the tape does not use it.
    pub u: &'a [f64],
    /// The outward normal. A component may be empty if the tape does not use it.
    pub normal: [&'a [f64]; 3],
}

impl<'a> Inputs<'a> {
    /// For formulas of place and time alone.
    pub fn at(points: [&'a [f64]; 3]) -> Self {
        Self { points, u: &[], normal: [&[]; 3] }
    }

    /// The values of each variable, by its number. Time and the flux have none.
    pub(super) fn columns(&self) -> [&'a [f64]; Var::ALL.len()] {
        let Self { points: [x, y, z], u, normal: [nx, ny, nz] } = *self;
        [x, y, z, &[], u, nx, ny, nz, &[]]
    }
}

/// Several formulas compiled together, so that they share their common parts.
#[derive(Clone, Debug)]
pub struct Tape {
    program: Program,
    uniforms: Uniforms,
    /// Which variables the outputs depend on, by number, time aside.
    reads: [bool; Var::ALL.len()],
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
    static AXES: RefCell<[Vec<f64>; 3]> = RefCell::default();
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
        let reads = Var::ALL.map(|var| var != Var::T && outputs.iter().any(|output| output.depends_on(var)));
        Self { program, uniforms, reads, graph: Graph::of(outputs) }
    }

    pub(super) fn outputs(&self) -> usize {
        self.program.outputs.len()
    }

    /// Puts output j at point i in `out[j*n + i]`, where n is the length of `points[0]`. The bits of a
    /// value depend neither on the other points nor on the processor.
    pub fn eval(&self, t: f64, points: [&[f64]; 3], out: &mut [f64]) {
        assert!(
            !self.reads[Var::U as usize..].contains(&true),
            "a formula needs u or the normal at each point"
        );
        self.run(t, points[0].len(), &points, out);
    }

    /// [`Self::eval`] at points that are listed one by one. It allocates only for a thread's longest list yet.
    pub fn eval_points(&self, t: f64, points: &[[f64; 3]], out: &mut [f64]) {
        AXES.with_borrow_mut(|axes| {
            for (axis, coordinates) in axes.iter_mut().enumerate() {
                coordinates.clear();
                coordinates.extend(points.iter().map(|point| point[axis]));
            }
            self.eval(t, axes.each_ref().map(Vec::as_slice), out);
        });
    }

    /// What [`Self::eval_points`] puts in `out`.
    pub fn values(&self, t: f64, points: &[[f64; 3]]) -> Vec<f64> {
        let mut out = vec![0.0; self.outputs() * points.len()];
        self.eval_points(t, points, &mut out);
        out
    }

    /// [`Self::eval`] for formulas that may use the temperature and the normal.
    pub fn eval_with(&self, t: f64, inputs: &Inputs, out: &mut [f64]) {
        let mut columns = inputs.columns();
        let n = columns[0].len();
        for var in &Var::ALL {
            let column = &mut columns[*var as usize];
            if self.reads[*var as usize] {
                assert!(column.len() >= n, "a formula needs {} at each point", var.name());
            } else {
                *column = &[];
            }
        }
        self.run(t, n, &columns, out);
    }

    /// `columns` has the values of the variables by number, as far as the outputs need them.
    fn run(&self, t: f64, n: usize, columns: &[&[f64]], out: &mut [f64]) {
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
            kernel::run(instructions, outputs, uniforms, registers, n, columns, out);
        });
    }

    /// An interval that holds output 0, as [`Self::eval`] computes it, at every point of a box and time of
    /// a span where it is not NaN. Either end may be infinite.
    pub fn bounds(&self, lower: [f64; 3], upper: [f64; 3], times: [f64; 2]) -> [f64; 2] {
        let range_of = |var: Var| range_within(var, [lower, upper], times);
        SCRATCH.with_borrow_mut(|scratch| {
            #[expect(clippy::redundant_closure, reason = "the function itself would be called, not inlined")]
            let mut outputs = self.graph.run(
                1,
                range_of,
                &mut scratch.intervals,
                #[inline(always)]
                |op, arguments| interval::apply(op, arguments),
            );
            outputs.next().unwrap_or(interval::EVERYTHING)
        })
    }

    /// The same at one time, and whether the output is smooth in the box.
    pub fn survey(&self, corners: [[f64; 3]; 2], t: f64) -> ([f64; 2], bool) {
        let (range_of, switches) = (|var: Var| range_within(var, corners, [t; 2]), Cell::new(false));
        SCRATCH.with_borrow_mut(|scratch| {
            let mut outputs = self.graph.run(
                1,
                range_of,
                &mut scratch.intervals,
                #[inline(always)]
                |op, arguments| {
                    let result = interval::apply(op, arguments);
                    switches.set(switches.get() || interval::switches(op, arguments, result));
                    result
                },
            );
            (outputs.next().unwrap_or(interval::EVERYTHING), !switches.get())
        })
    }

    /// [`Self::bounds`] for each of some `boxes`, which takes less time for each.
    pub fn bounds_each(&self, boxes: &[[[f64; 3]; 2]], times: [f64; 2]) -> Vec<[f64; 2]> {
        let ((batches, rest), mut values, mut all) = (boxes.as_chunks::<8>(), Vec::new(), Vec::new());
        for batch in batches {
            let range_of = |var: Var| batch.map(|corners| range_within(var, corners, times));
            let mut outputs = self.graph.run(1, range_of, &mut values, interval::apply_each);
            all.extend(outputs.next().unwrap_or([interval::EVERYTHING; 8]));
        }
        all.extend(rest.iter().map(|&[lower, upper]| self.bounds(lower, upper, times)));
        all
    }
}

fn range_within(var: Var, [lower, upper]: [[f64; 3]; 2], times: [f64; 2]) -> Interval {
    let given = [[lower[0], upper[0]], [lower[1], upper[1]], [lower[2], upper[2]], times];
    given.get(var as usize).copied().unwrap_or_else(|| ranges::widest(var))
}

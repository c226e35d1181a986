//! The instructions of a tape, and the vectorised loop that runs them on a block of points.
//!
//! An instruction rounds after each of its operations, as the plain evaluator does. A fused multiply-add
//! would gain little, since loads and stores set the pace, and would make √(r² − x²) a NaN at x = r.

use std::cell::Cell;

use super::lookup::{LANES, look_up};
use super::op::{self, Function, Op};
use super::{Var, elementary};
use crate::data::{Profile, Shape};
use crate::wide::{one_turn_at_a_time, wide};

/// The most points in a block.
pub(super) const BLOCK: usize = 64;
const CHUNKS: usize = BLOCK / LANES;

/// The register for results that nothing reads. Each variable but time starts in the register of its number.
pub(super) const SINK: u32 = Var::T as u32;

/// Where 1 is among the uniform numbers.
pub(super) const ONE: u32 = 0;

type Lanes = [f64; LANES];

/// One value for each point of a block.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Register(pub [f64; BLOCK]);

/// A register while a block runs: an instruction may write one that it reads.
type Shared = [Cell<Lanes>; CHUNKS];

/// What an instruction computes from its registers a, b, c, d and its uniform numbers s, r, u, v.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Code {
    /// s
    Fill,
    /// s·a + r
    LinearUniform,
    /// s·a + r·c
    LinearLinear,
    /// s·ab + r
    ProductUniform,
    /// s·ab + r·c
    ProductLinear,
    /// s·ab + r·cd
    ProductProduct,
    /// s·(a + u)² + r
    SquareUniform,
    /// s·(a + u)² + r·c
    SquareLinear,
    /// s·(a + u)² + r·cd
    SquareProduct,
    /// s·(a + u)² + r·(c + v)²
    SquareSquare,
    /// exp(s·a), with the second result as scratch space
    Exp,
    /// exp(s·(a + c)), likewise
    ExpSum,
    /// sin a and cos a, as two results
    SinCos,
    /// The table or the piecewise polynomial of the instruction's `op` at a, and its derivative, as two results. Neither is in
    /// the register of a.
    LookUp,
    /// The instruction's `op` of a, b and c. A shape has four results: its value and its gradient.
    General,
}

#[derive(Clone, Debug)]
pub(super) struct Instruction {
    pub code: Code,
    /// The registers a, b, c, d.
    pub inputs: [u32; 4],
    /// Where s, r, u, v are among the uniform numbers.
    pub uniforms: [u32; 4],
    pub results: [u32; 4],
    pub op: Op,
}

wide! {
    /// Runs `program` on `n` points, a block at a time, and puts register `outputs[j]` in row j of `out`.
    /// The first registers are loaded from `inputs`, except where an input is empty.
    pub(super) fn run(
        program: &[Instruction],
        outputs: &[u32],
        uniforms: &[f64],
        registers: &mut [Register],
        n: usize,
        inputs: &[&[f64]],
        out: &mut [f64],
    ) {
        // A table or an integral with its slope, as most properties are, needs no registers.
        if let ([Instruction { code: Code::LookUp, inputs: [input, ..], results, op, .. }], &[a, b]) = (program, outputs)
            && let Some(order) = [[a, b], [b, a]].iter().position(|pair| *pair == results[..2])
            && let Some((arguments, [])) = inputs.get(*input as usize).map(|input| input[..n].as_chunks())
        {
            let mut rows = <[_; 2]>::from(out[..2 * n].as_chunks_mut().0.split_at_mut(arguments.len()));
            rows.rotate_left(order);
            let [values, slopes] = rows;
            return look_up(op, arguments, values, slopes);
        }
        for start in (0..n).step_by(BLOCK) {
            let count = BLOCK.min(n - start);
            for (Register(lanes), input) in
                registers.iter_mut().zip(inputs).filter(|(_, input)| !input.is_empty())
            {
                copy(&mut lanes[..count], &input[start..start + count]);
                if !count.is_multiple_of(LANES) {
                    lanes[count..count.next_multiple_of(LANES)].fill(input[n - 1]);
                }
            }
            match count.div_ceil(LANES) {
                // Compiled apart, so that its loops are unrolled.
                CHUNKS.. => run_block(program, uniforms, registers, CHUNKS),
                chunks => run_block(program, uniforms, registers, chunks),
            }
            for (j, &register) in outputs.iter().enumerate() {
                copy(&mut out[j * n + start..][..count], &registers[register as usize].0[..count]);
            }
        }
    }
}

/// Copies a whole block, or the one chunk of a batch of cells, without calling `memcpy`.
#[inline(always)]
fn copy(to: &mut [f64], from: &[f64]) {
    if to.len() == BLOCK && from.len() == BLOCK {
        for (to, from) in to.as_chunks_mut::<LANES>().0.iter_mut().zip(from.as_chunks::<LANES>().0) {
            *to = *from;
        }
    } else if to.len() == LANES {
        to[..LANES].copy_from_slice(&from[..LANES]);
        one_turn_at_a_time();
    } else {
        to.copy_from_slice(from);
    }
}

/// Runs `program` on the first `chunks` chunks of the registers.
#[inline(always)]
fn run_block(program: &[Instruction], uniforms: &[f64], registers: &mut [Register], chunks: usize) {
    for instruction in program {
        if instruction.code == Code::LookUp {
            let places = [instruction.inputs[0], instruction.results[0], instruction.results[1]];
            let places = registers.get_disjoint_mut(places.map(|place| place as usize));
            let [arguments, values, slopes] =
                places.expect("the results of a look-up have registers of their own");
            look_up(
                &instruction.op,
                &arguments.0.as_chunks().0[..chunks],
                values.0.as_chunks_mut().0,
                slopes.0.as_chunks_mut().0,
            );
            continue;
        }
        let registers = Cell::from_mut(&mut *registers).as_slice_of_cells();
        let input = |i: usize| share(&registers[instruction.inputs[i] as usize]);
        let result = |i: usize| share(&registers[instruction.results[i] as usize]);
        let uniform = |i: usize| uniforms[instruction.uniforms[i] as usize];
        let (out, is_unscaled) = (result(0), instruction.uniforms[..2] == [ONE; 2]);

        // `each!([a = 0, c = 2], [s = 0] => f)` sets the result to f, lane by lane, with a and c from
        // inputs 0 and 2 and s from uniform 0.
        macro_rules! each {
            ([$($a:ident = $i:literal),*], [$($s:ident = $j:literal),*] => $value:expr) => {{
                $(let $a = input($i);)*
                $(let $s = uniform($j);)*
                for chunk in 0..chunks {
                    $(let $a = $a[chunk].get();)*
                    let mut lanes = [0.0; LANES];
                    for lane in 0..LANES {
                        $(let $a = $a[lane];)*
                        lanes[lane] = $value;
                    }
                    out[chunk].set(lanes);
                }
            }};
        }
        // Sets results 0 and 1 to a pair, in the same way.
        macro_rules! both {
            ([$($a:ident = $i:literal),*] => $pair:expr) => {{
                $(let $a = input($i);)*
                let other = result(1);
                for chunk in 0..chunks {
                    $(let $a = $a[chunk].get();)*
                    let (mut first, mut second) = ([0.0; LANES], [0.0; LANES]);
                    for lane in 0..LANES {
                        $(let $a = $a[lane];)*
                        [first[lane], second[lane]] = $pair;
                    }
                    out[chunk].set(first);
                    other[chunk].set(second);
                }
            }};
        }
        // Whether a condition holds in every lane.
        macro_rules! all {
            ([$($a:ident = $i:literal),*] => $holds:expr) => {{
                $(let $a = input($i);)*
                let mut faults = [0u64; LANES];
                for chunk in 0..chunks {
                    one_turn_at_a_time();
                    $(let $a = $a[chunk].get();)*
                    for lane in 0..LANES {
                        $(let $a = $a[lane];)*
                        faults[lane] |= u64::from(!$holds).wrapping_neg();
                    }
                }
                faults.iter().fold(0, |any, fault| any | fault) == 0
            }};
        }

        match instruction.code {
            Code::Fill => each!([], [s = 0] => s),
            Code::LinearLinear if is_unscaled => each!([a = 0, c = 2], [] => a + c),
            Code::ProductLinear if is_unscaled => each!([a = 0, b = 1, c = 2], [] => a * b + c),
            Code::ProductProduct if is_unscaled => each!([a = 0, b = 1, c = 2, d = 3], [] => a * b + c * d),
            Code::SquareSquare if is_unscaled => {
                each!([a = 0, c = 2], [u = 2, v = 3] => square(a + u) + square(c + v))
            }
            Code::LinearUniform => each!([a = 0], [s = 0, r = 1] => s * a + r),
            Code::LinearLinear => each!([a = 0, c = 2], [s = 0, r = 1] => s * a + r * c),
            Code::ProductUniform => each!([a = 0, b = 1], [s = 0, r = 1] => s * (a * b) + r),
            Code::ProductLinear => each!([a = 0, b = 1, c = 2], [s = 0, r = 1] => s * (a * b) + r * c),
            Code::ProductProduct => {
                each!([a = 0, b = 1, c = 2, d = 3], [s = 0, r = 1] => s * (a * b) + r * (c * d))
            }
            Code::SquareUniform => each!([a = 0], [s = 0, r = 1, u = 2] => s * square(a + u) + r),
            Code::SquareLinear => each!([a = 0, c = 2], [s = 0, r = 1, u = 2] => s * square(a + u) + r * c),
            Code::SquareProduct => {
                each!([a = 0, c = 2, d = 3], [s = 0, r = 1, u = 2] => s * square(a + u) + r * (c * d))
            }
            Code::SquareSquare => {
                each!([a = 0, c = 2], [s = 0, r = 1, u = 2, v = 3] => s * square(a + u) + r * square(c + v))
            }
            // Two short chains of operations overlap better in the processor than one long one.
            Code::Exp | Code::ExpSum => {
                let s = uniform(0);
                match instruction.code {
                    Code::Exp => both!([a = 0] => elementary::reduce_exp(s * a)),
                    _ => both!([a = 0, c = 1] => elementary::reduce_exp(s * (a + c))),
                }
                let shifted = result(1);
                for chunk in 0..chunks {
                    let (mut lanes, shifted) = (out[chunk].get(), shifted[chunk].get());
                    for lane in 0..LANES {
                        lanes[lane] = elementary::finish_exp([lanes[lane], shifted[lane]]);
                    }
                    out[chunk].set(lanes);
                }
            }
            Code::SinCos if all!([a = 0] => elementary::suits_sin_cos(a)) => {
                both!([a = 0] => elementary::ordinary_sin_cos(a))
            }
            Code::SinCos => one_by_one(instruction, registers, chunks, &|[a, ..]| {
                let [sin, cos] = elementary::sin_cos(a);
                [sin, cos, 0.0, 0.0]
            }),
            Code::General | Code::LookUp => match &instruction.op {
                Op::Div => each!([a = 0, b = 1], [] => a / b),
                Op::Powi(n) => {
                    for chunk in 0..chunks {
                        out[chunk].set(op::powi(input(0)[chunk].get(), *n));
                    }
                }
                Op::Call(Function::Sqrt) => each!([a = 0], [] => a.sqrt()),
                Op::Call(Function::Abs) => each!([a = 0], [] => a.abs()),
                Op::Call(Function::Floor) => each!([a = 0], [] => a.floor()),
                Op::Call(Function::Tanh) => each!([a = 0], [] => elementary::inlined_tanh(a)),
                Op::Call(Function::Log) if all!([a = 0] => elementary::suits_log(a)) => {
                    each!([a = 0], [] => elementary::ordinary_log(a))
                }
                Op::Pow if all!([x = 0, y = 1] => elementary::suits_pow(x, y)) => {
                    each!([x = 0, y = 1], [] => elementary::ordinary_pow(x, y))
                }
                Op::Atan2 if all!([y = 0, x = 1] => elementary::suits_atan2(y, x)) => {
                    each!([y = 0, x = 1], [] => elementary::ordinary_atan2(y, x))
                }
                Op::Min => each!([a = 0, b = 1], [] => op::min(a, b)),
                Op::Max => each!([a = 0, b = 1], [] => op::max(a, b)),
                Op::Intersect => each!([a = 0, b = 1], [] => op::intersect(a, b)),
                Op::Less => each!([a = 0, b = 1], [] => op::truth(a, b, a < b)),
                Op::LessOrEqual => each!([a = 0, b = 1], [] => op::truth(a, b, a <= b)),
                Op::Select => each!([c = 0, a = 1, b = 2], [] => op::select(c, a, b)),
                Op::Shape(shape, profile, _) => {
                    evaluate_shape(instruction, registers, chunks, (shape, *profile))
                }
                Op::Beads(beads, _) => {
                    one_by_one(instruction, registers, chunks, &|[x, y, z, t]| beads.evaluate([x, y, z], t))
                }

                op => one_by_one(instruction, registers, chunks, &|args| [op.apply(args), 0.0, 0.0, 0.0]),
            },
        }
    }
}

#[inline(always)]
fn square(x: f64) -> f64 {
    x * x
}

#[inline(always)]
fn share(register: &Cell<Register>) -> &Shared {
    // SAFETY: `Cell<T>` has the layout of `T`, so both types are `BLOCK` consecutive `f64` (a multiple of
    // the alignment, hence no padding), and both allow mutation through a shared reference on one thread.
    unsafe { &*std::ptr::from_ref(register).cast::<Shared>() }
}

#[inline(never)]
fn evaluate_shape(
    instruction: &Instruction,
    registers: &[Cell<Register>],
    chunks: usize,
    (shape, profile): (&Shape, Profile),
) {
    let axes = [0, 1, 2].map(|c| registers[instruction.inputs[c] as usize].get());
    let (axes, mut out) = (axes.each_ref().map(|axis| &axis.0[..chunks * LANES]), [[0.0; 4]; BLOCK]);
    match instruction.results[1..] == [SINK; 3] {
        true => shape.evaluate_each::<false>(profile, axes, &mut out),
        false => shape.evaluate_each::<true>(profile, axes, &mut out),
    }
    for (j, &result) in instruction.results.iter().enumerate().filter(|(_, result)| **result != SINK) {
        registers[result as usize].set(Register(std::array::from_fn(|i| out[i][j])));
    }
}

/// Runs an instruction that has no vector form. A point equal to the one before it is not computed
/// again, which makes the padding of a short block free.
#[inline(never)]
fn one_by_one(
    instruction: &Instruction,
    registers: &[Cell<Register>],
    chunks: usize,
    f: &dyn Fn([f64; 4]) -> [f64; 4],
) {
    let chunks_of = |register: u32| share(&registers[register as usize]);
    let (inputs, results) = (instruction.inputs.map(chunks_of), instruction.results.map(chunks_of));
    let (mut last, mut values) = (None, [0.0; 4]);
    for chunk in 0..chunks {
        let (inputs, mut outputs) = (inputs.map(|input| input[chunk].get()), [[0.0; LANES]; 4]);
        for lane in 0..LANES {
            let args = [inputs[0][lane], inputs[1][lane], inputs[2][lane], inputs[3][lane]];
            let bits = Some((args[0].to_bits(), args[1].to_bits(), args[2].to_bits(), args[3].to_bits()));
            if std::mem::replace(&mut last, bits) != bits {
                values = f(args);
            }
            (0..4).for_each(|i| outputs[i][lane] = values[i]);
        }
        results.iter().zip(outputs).for_each(|(result, output)| result[chunk].set(output));
    }
}

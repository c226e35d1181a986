//! From expressions to instructions: hoist what is uniform, group operations, and assign registers.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::expr::Memo;
use super::kernel::{Code, Instruction, ONE, SINK};
use super::op::{Function, Op};
use super::{Expr, Var};

#[derive(Clone, Debug)]
pub(super) struct Program {
    pub instructions: Vec<Instruction>,
    /// The numbers that the instructions read: constants, and functions of t.
    pub uniforms: Vec<Expr>,
    /// The register in which each output ends.
    pub outputs: Vec<u32>,
    pub registers: usize,
}

/// An instruction whose operands are still expressions.
struct Step {
    code: Code,
    op: Op,
    inputs: [Option<Expr>; 4],
    uniforms: [Option<Expr>; 4],
    results: Vec<Expr>,
}

/// One side of a sum: `scale` times 1, a, ab or (a + shift)².
struct Term {
    form: Form,
    scale: Expr,
    inputs: [Option<Expr>; 2],
    shift: Option<Expr>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Form {
    Uniform,
    Linear,
    Product,
    Square,
}

impl Program {
    pub fn of(outputs: &[Expr]) -> Self {
        let (mut order, mut seen, mut uses) = (Vec::new(), Memo::default(), Memo::<u32>::default());
        for output in outputs {
            output.fold(&mut seen, |expr, _: &[()]| order.push(expr.clone()));
        }
        for expr in order.iter().flat_map(Expr::args).chain(outputs) {
            *uses.entry(expr.id()).or_default() += 1;
        }
        // Choose instructions from the outputs backwards: what they absorb needs none of its own.
        let mut needed: FxHashSet<u128> = outputs.iter().map(Expr::id).collect();
        let mut steps = Vec::new();
        for expr in order.iter().rev() {
            let is_input = matches!(expr.op(), Op::Variable(var) if *var != Var::T);
            if needed.contains(&expr.id()) && !is_input {
                let step = choose(expr, &uses);
                needed.extend(step.inputs.iter().flatten().map(Expr::id));
                steps.push(step);
            }
        }
        // Of the steps that give the same results, such as sin a and cos a, the first is enough.
        let mut done = FxHashSet::default();
        steps.reverse();
        steps.retain(|step| done.insert(step.results[0].id()));
        assign_registers(steps, outputs)
    }
}

/// The step that computes `expr`.
fn choose(expr: &Expr, uses: &Memo<u32>) -> Step {
    let step = |code, inputs: &[Expr], scale: Option<Expr>, results| Step {
        code,
        op: expr.op().clone(),
        inputs: std::array::from_fn(|i| inputs.get(i).cloned()),
        uniforms: [scale, None, None, None],
        results,
    };
    let alone = vec![expr.clone()];
    let term = |expr: &Expr| Term::of(expr, uses, false);
    let (first, second) = match expr.parts() {
        _ if expr.is_uniform() => return step(Code::Fill, &[], Some(expr.clone()), alone),
        (Op::Add, [a, b]) => (term(a), term(b)),
        (Op::Sub, [a, b]) => (term(a), term(b).negated()),
        // Adding −0 changes nothing, not even the sign of a zero.
        (Op::Neg | Op::Mul | Op::Powi(2), _) => (Term::of(expr, uses, true), term(&Expr::constant(-0.0))),
        (Op::Call(Function::Exp), [a]) => {
            let (scale, a) = split_scale(a);
            let is_plain =
                |it: &Expr| matches!(term(it), Term { form: Form::Linear, scale, .. } if scale.is(1.0));
            return match a.parts() {
                (Op::Add, terms) if uses[&a.id()] == 1 && terms.iter().all(is_plain) => {
                    step(Code::ExpSum, terms, Some(scale), alone)
                }
                _ => step(Code::Exp, &[a], Some(scale), alone),
            };
        }
        (Op::Call(Function::Sin | Function::Cos), args) => {
            let both = [Function::Sin, Function::Cos].map(|function| args[0].clone().call(function));
            return step(Code::SinCos, args, None, both.into());
        }
        (Op::Table(table, _), args @ [a]) => {
            let both =
                [false, true].map(|slope| Expr::apply(Op::Table(Arc::clone(table), slope), [a.clone()]));
            return step(Code::LookUp, args, None, both.into());
        }
        (Op::Piecewise(pieces, ..=1), args @ [a]) => {
            let both = [0, 1].map(|order| Expr::apply(Op::Piecewise(Arc::clone(pieces), order), [a.clone()]));
            return step(Code::LookUp, args, None, both.into());
        }
        (Op::Shape(shape, profile, _), args @ [x, y, z]) => {
            let part =
                |part| Expr::apply(Op::Shape(Arc::clone(shape), *profile, part), [x, y, z].map(Expr::clone));
            return step(Code::General, args, None, (0..4).map(part).collect());
        }
        (Op::Beads(beads, _), args @ [x, y, z, t]) => {
            let part = |part| Expr::apply(Op::Beads(Arc::clone(beads), part), [x, y, z, t].map(Expr::clone));
            return step(Code::General, args, None, (0..4).map(part).collect());
        }
        (_, args) => return step(Code::General, args, None, alone),
    };
    let (first, second) = if first.form < second.form { (second, first) } else { (first, second) };
    let code = match (first.form, second.form) {
        (Form::Square, Form::Square) => Code::SquareSquare,
        (Form::Square, Form::Product) => Code::SquareProduct,
        (Form::Square, Form::Linear) => Code::SquareLinear,
        (Form::Square, _) => Code::SquareUniform,
        (Form::Product, Form::Product) => Code::ProductProduct,
        (Form::Product, Form::Linear) => Code::ProductLinear,
        (Form::Product, _) => Code::ProductUniform,
        (_, Form::Linear) => Code::LinearLinear,
        _ => Code::LinearUniform,
    };
    let ([a, b], [c, d]) = (first.inputs, second.inputs);
    let uniforms = [Some(first.scale), Some(second.scale), first.shift, second.shift];
    Step { code, op: Op::Add, inputs: [a, b, c, d], uniforms, results: alone }
}

/// `expr` as a uniform number times the rest, with the same rounding.
fn split_scale(expr: &Expr) -> (Expr, Expr) {
    match expr.parts() {
        (Op::Neg, [a]) => (Expr::constant(-1.0), a.clone()),
        (Op::Mul, [a, b]) if a.is_uniform() => (a.clone(), b.clone()),
        _ => (Expr::constant(1.0), expr.clone()),
    }
}

impl Term {
    /// The largest term that computes `expr`. It absorbs a product that is used only here, and `expr`
    /// itself in any case if it is the `root` of its instruction.
    fn of(expr: &Expr, uses: &Memo<u32>, root: bool) -> Self {
        if expr.is_uniform() {
            return Self { form: Form::Uniform, scale: expr.clone(), inputs: [None, None], shift: None };
        }
        let (scale, rest) = split_scale(expr);
        let single = |e: &Expr| (root && e == expr) || uses[&e.id()] == 1;
        let absorb = single(expr) && single(&rest);
        let (form, inputs, shift) = match rest.parts() {
            (Op::Mul, [a, b]) if absorb && !a.is_uniform() => (Form::Product, [Some(a), Some(b)], None),
            (Op::Powi(2), [base]) if absorb => {
                let (a, shift) = match base.parts() {
                    (Op::Add, [a, u] | [u, a]) if u.is_uniform() => (a, u.clone()),
                    (Op::Sub, [a, u] | [u, a]) if u.is_uniform() => (a, -u.clone()),
                    _ => (base, Expr::constant(0.0)),
                };
                (Form::Square, [Some(a), None], Some(shift))
            }
            _ => (Form::Linear, [Some(&rest), None], None),
        };
        Self { form, scale, inputs: inputs.map(Option::<&Expr>::cloned), shift }
    }

    fn negated(self) -> Self {
        Self { scale: -self.scale, ..self }
    }
}

/// Gives each value a register, which is free again after its last use.
fn assign_registers(steps: Vec<Step>, outputs: &[Expr]) -> Program {
    let mut last_use = Memo::default();
    for (i, step) in steps.iter().enumerate() {
        last_use.extend(step.inputs.iter().flatten().map(|input| (input.id(), i)));
    }
    last_use.extend(outputs.iter().map(|output| (output.id(), usize::MAX)));

    let inputs = Var::ALL.into_iter().filter(|&var| var != Var::T);
    let mut homes: Memo<u32> = inputs.map(|var| (Expr::variable(var).id(), var as u32)).collect();
    let (mut free, mut registers) = (Vec::new(), Var::ALL.len() as u32);
    let mut uniforms = vec![Expr::constant(1.0)];
    let mut slots = Memo::from_iter([(uniforms[0].id(), ONE)]);
    let mut instructions = Vec::new();
    for (i, step) in steps.into_iter().enumerate() {
        let inputs = step.inputs.each_ref().map(|input| input.as_ref().map_or(0, |input| homes[&input.id()]));
        let inputs = [0, 1, 2, 3].map(|k| if step.inputs[k].is_some() { inputs[k] } else { inputs[0] });
        let spent = step.inputs.iter().flatten().filter(|input| last_use[&input.id()] == i);
        let mut spent: Vec<u32> = spent.filter_map(|input| homes.remove(&input.id())).collect();
        if step.code != Code::LookUp {
            free.append(&mut spent);
        }
        let mut results = [SINK; 4];
        for (home, result) in results.iter_mut().zip(&step.results) {
            if last_use.contains_key(&result.id()) {
                *home = free.pop().unwrap_or(registers);
                registers = registers.max(*home + 1);
                homes.insert(result.id(), *home);
            }
        }
        free.append(&mut spent);
        let mut slot = |uniform: Expr| {
            *slots.entry(uniform.id()).or_insert_with(|| {
                uniforms.push(uniform);
                uniforms.len() as u32 - 1
            })
        };
        let uniforms = step.uniforms.map(|uniform| uniform.map_or(ONE, &mut slot));
        instructions.push(Instruction { code: step.code, inputs, uniforms, results, op: step.op });
    }
    let outputs = outputs.iter().map(|output| homes[&output.id()]).collect();
    Program { instructions, uniforms, outputs, registers: registers as usize }
}

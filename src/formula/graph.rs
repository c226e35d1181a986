//! Expressions laid out in the order of evaluation, for one point or one box at a time.

use super::expr::Memo;
use super::op::Op;
use super::{Expr, Var};

impl Expr {
    /// The value at one point. A [`super::Tape`] gives the same value, far faster.
    /// The temperature and the normal are NaN.
    pub fn at(&self, x: [f64; 3], t: f64) -> f64 {
        Graph::of(std::slice::from_ref(self)).at([x[0], x[1], x[2], t])[0]
    }
}

/// Each distinct subexpression of some outputs, after its arguments.
#[derive(Clone, Debug)]
pub(super) struct Graph {
    /// An operation and the steps that give its arguments, padded with 0.
    steps: Vec<(Op, [u32; 4])>,
    outputs: Vec<u32>,
}

impl Graph {
    pub fn of(outputs: &[Expr]) -> Self {
        let (mut steps, mut memo) = (Vec::new(), Memo::default());
        let mut place = |expr: &Expr, args: &[u32]| {
            steps.push((expr.op().clone(), std::array::from_fn(|i| args.get(i).copied().unwrap_or(0))));
            steps.len() as u32 - 1
        };
        let outputs = outputs.iter().map(|output| output.fold(&mut memo, &mut place)).collect();
        Self { steps, outputs }
    }

    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// Computes the first `count` outputs in any arithmetic, with `values` as scratch space.
    pub fn run<'a, T: Copy + Default>(
        &'a self,
        count: usize,
        variable: impl Fn(Var) -> T,
        values: &'a mut Vec<T>,
        apply: impl Fn(&Op, [T; 4]) -> T,
    ) -> impl Iterator<Item = T> + 'a {
        let outputs = &self.outputs[..count];
        let needed = outputs.iter().max().map_or(0, |&last| last as usize + 1);
        values.resize(needed.max(values.len()), T::default());
        let values = &mut values[..];
        for (i, (op, args)) in self.steps[..needed].iter().enumerate() {
            let argument = |k: usize| values[args[k] as usize];
            values[i] = match op {
                Op::Variable(var) => variable(*var),
                _ => apply(op, [argument(0), argument(1), argument(2), argument(3)]),
            };
        }
        outputs.iter().map(|&step| values[step as usize])
    }

    /// Puts the outputs at (x, y, z, t) in `outputs`, with `values` as scratch space.
    pub fn evaluate(&self, variables: [f64; 4], values: &mut Vec<f64>, outputs: &mut Vec<f64>) {
        let variable = |var: Var| variables.get(var as usize).copied().unwrap_or(f64::NAN);
        outputs.clear();
        outputs.extend(self.run(self.outputs.len(), variable, values, Op::apply));
    }

    /// The outputs at (x, y, z, t).
    pub fn at(&self, variables: [f64; 4]) -> Vec<f64> {
        let mut outputs = Vec::new();
        self.evaluate(variables, &mut Vec::new(), &mut outputs);
        outputs
    }
}

//! The case's formulas, evaluated in batches and checked, so that a bad value is reported where it arises.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::case::Formula;
use crate::element::{LANES, Lanes, Point};
use crate::error::{Error, Result, describe, rounded};
use crate::formula::{Inputs, Tape, Var};
use crate::mesh::Size;
use crate::wide::{one_turn_at_a_time, prefetch, wide};

/// How many nodes are evaluated at once: few enough to stay in the first-level cache.
const CHUNK: usize = 512;

/// What a formula's values must be, beyond finite.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sign {
    Any,
    Positive,
    NotNegative,
    /// From 0 to 1.
    Share,
}

impl Sign {
    fn range(self) -> [f64; 2] {
        match self {
            Self::Any => [f64::MIN, f64::MAX],
            Self::Positive => [f64::from_bits(1), f64::MAX],
            Self::NotNegative => [0.0, f64::MAX],
            Self::Share => [0.0, 1.0],
        }
    }

    fn admits(self, value: f64) -> bool {
        (self.range()[0]..=self.range()[1]).contains(&value)
    }
}

/// Points on a batch of cells, with what formulas may ask of each. What they do not ask may be empty.
#[derive(Clone, Copy)]
pub struct Sites<'a> {
    /// All x, then all y, then all z; and so for the normals.
    pub places: &'a [Lanes],
    /// Where a weight is 0, a formula need not exist.
    pub weights: &'a [Lanes],
    pub u: &'a [Lanes],
    pub normals: &'a [Lanes],
}

impl Sites<'_> {
    /// The integral of what has these `values` there.
    pub fn sum(&self, values: &[Lanes]) -> f64 {
        self.weights
            .iter()
            .zip(values)
            .fold(Lanes::ZERO, |sum, (&weight, &value)| sum + weight * value)
            .sum(LANES)
    }
}

/// The three equal parts of `values`.
fn axes(values: &[Lanes]) -> [&[f64]; 3] {
    axes_among(values, 0..values.len() / 3)
}

/// Some of each, unless there are none at all.
#[inline]
fn axes_among(values: &[Lanes], some: Range<usize>) -> [&[f64]; 3] {
    let axis = |c: usize| cast_slice(values[c * values.len() / 3..].get(some.clone()).unwrap_or_default());
    [axis(0), axis(1), axis(2)]
}

/// Formulas that are evaluated together and share their subexpressions.
pub struct Sampler {
    tape: Tape,
    outputs: Vec<(Formula, Sign)>,
    /// Those of their signs.
    ranges: Vec<[f64; 2]>,
    /// Their values, if all are constant and as they must be.
    constants: Option<Vec<f64>>,
    size: Size,
}

impl Sampler {
    pub fn new(size: Size, outputs: Vec<(Formula, Sign)>) -> Self {
        let tape =
            Tape::compile(&outputs.iter().map(|(formula, _)| formula.expr.clone()).collect::<Vec<_>>());
        let constant = |(formula, sign): &(Formula, Sign)| {
            formula.expr.as_constant().filter(|&value| sign.admits(value))
        };
        let ranges = outputs.iter().map(|(_, sign)| sign.range()).collect();
        Self { tape, ranges, constants: outputs.iter().map(constant).collect(), outputs, size }
    }

    /// Formulas that may have any finite value.
    pub fn of<'a>(size: Size, formulas: impl IntoIterator<Item = &'a Formula>) -> Self {
        Self::new(size, formulas.into_iter().map(|formula| (formula.clone(), Sign::Any)).collect())
    }

    /// The d components of a formula's gradient, under its own name.
    pub fn gradient(dim: usize, formula: &Formula) -> Vec<Formula> {
        let key = format!("the gradient of {}", formula.key);
        let along = |&axis: &Var| Formula {
            key: key.clone(),
            text: formula.text.clone(),
            expr: formula.expr.derivative(axis),
        };
        [Var::X, Var::Y, Var::Z][..dim].iter().map(along).collect()
    }

    pub fn depends_on(&self, var: Var) -> bool {
        self.outputs.iter().any(|(formula, _)| formula.expr.depends_on(var))
    }

    pub fn varies_in_space(&self) -> bool {
        self.outputs.iter().any(|(formula, _)| formula.varies_in_space())
    }

    /// An interval that holds the first output in a box, over a span of time.
    pub fn bounds(&self, [lower, upper]: [Point; 2], times: [f64; 2]) -> [f64; 2] {
        self.tape.bounds(lower, upper, times)
    }

    pub fn constants(&self) -> Option<&[f64]> {
        self.constants.as_deref()
    }

    /// Writes output j at point i to `out[j * n + i]`.
    fn sample(&self, t: f64, inputs: &Inputs, out: &mut [f64]) -> Result<()> {
        self.tape.eval_with(t, inputs, out);
        let n = inputs.points[0].len().max(1);
        if rows_within(out, n, &self.ranges) {
            return Ok(());
        }
        self.tape.fill_limits(t, inputs, out, self.size.width);
        for ((formula, sign), values) in self.outputs.iter().zip(out.chunks(n)) {
            if let Some(i) = values.iter().position(|&value| !sign.admits(value)) {
                let u = inputs.u.get(i).copied().filter(|_| formula.expr.depends_on(Var::U));
                return Err(self.fault(formula, *sign, values[i], inputs.points.map(|axis| axis[i]), t, u));
            }
        }
        Ok(())
    }

    /// The same at a list of points.
    pub fn sample_points(&self, t: f64, points: &[Point], out: &mut [f64]) -> Result<()> {
        let [x, y, z] = [0, 1, 2].map(|c| points.iter().map(|point| point[c]).collect::<Vec<_>>());
        self.sample(t, &Inputs::at([&x, &y, &z]), out)
    }

    fn fault(&self, formula: &Formula, sign: Sign, value: f64, x: Point, t: f64, u: Option<f64>) -> Error {
        let what = format!(
            "{} = {:?} is {} at x = {}, t = {}",
            formula.key,
            formula.text,
            rounded(value),
            describe(self.size.dim, x),
            rounded(t)
        );
        let rule = match sign {
            _ if !value.is_finite() => "be finite",
            Sign::Positive => "be positive",
            Sign::Share => "be from 0 to 1",
            _ => "not be negative",
        };
        let reach = "in the domain and up to a cell or two beyond it";
        match u {
            Some(u) => Error::run(format!(
                "{what}, where the temperature is {}. It must {rule} at every temperature that the run meets: bound it \
                 with min() or max(), or give it as a table, which is constant beyond its ends",
                rounded(u)
            )),
            None if !value.is_finite() => {
                Error::run(format!("{what}. It must {rule} {reach}: guard it with if() or max()"))
            }
            None if sign == Sign::Positive => Error::input(format!("{what}. It must {rule} {reach}")),
            None => Error::input(format!("{what}. It must {rule}")),
        }
    }

    /// Samples at the points that `Geometry::place` wrote: output j at point p is `out[j * n + p]`.
    pub fn sample_lanes(&self, t: f64, placed: &[Lanes], out: &mut Vec<Lanes>) -> Result<()> {
        out.resize(placed.len() / 3 * self.outputs.len(), Lanes::ZERO);
        self.sample(t, &Inputs::at(axes(placed)), cast_slice_mut(out))
    }

    /// The same at `sites`. Constants need only the weights.
    pub fn sample_where(&self, t: f64, sites: Sites, out: &mut Vec<Lanes>) -> Result<()> {
        self.sample_among(t, sites, 0..sites.weights.len(), out)
    }

    /// The same at `some` of the sites, of which alone `sites` has u.
    pub fn sample_among(&self, t: f64, sites: Sites, some: Range<usize>, out: &mut Vec<Lanes>) -> Result<()> {
        let n = some.len();
        out.resize(n * self.outputs.len(), Lanes::ZERO);
        if let Some(constants) = &self.constants {
            out.chunks_mut(n.max(1)).zip(constants).for_each(|(out, &constant)| out.fill(constant.into()));
            return Ok(());
        }
        let (points, normal) =
            (axes_among(sites.places, some.clone()), axes_among(sites.normals, some.clone()));
        let (u, weights) = (cast_slice(sites.u), cast_slice::<_, f64>(&sites.weights[some]));
        if self.sample(t, &Inputs { points, u, normal }, cast_slice_mut(out)).is_ok() {
            return Ok(());
        }
        // Ask again, with a point that counts in the place of each that does not.
        let Some(stand_in) = weights.iter().position(|&weight| weight != 0.0) else {
            out.fill(Lanes::ONE);
            return Ok(());
        };
        let moved = |input: &[f64]| -> Vec<f64> {
            let counted =
                |(&value, &weight): (&f64, &f64)| if weight == 0.0 { input[stand_in] } else { value };
            input.iter().zip(weights).map(counted).collect()
        };
        let ([x, y, z], u, [nx, ny, nz]) = (&points.map(moved), &moved(u), &normal.map(moved));
        self.sample(t, &Inputs { points: [x, y, z], u, normal: [nx, ny, nz] }, cast_slice_mut(out))
    }

    /// [`Self::sample_points`] at the nodes of a chunk.
    pub fn sample_chunk(&self, t: f64, chunk: &Chunk, out: &mut [f64]) -> Result<()> {
        self.sample(t, &chunk.inputs(), out)
    }

    /// Samples at the nodes of a chunk. Each node has a record of `stride` values, and each output its
    /// place in that.
    pub fn fill(
        &self,
        t: f64,
        chunk: &mut Chunk,
        records: &mut [f64],
        stride: usize,
        places: &[usize],
    ) -> Result<()> {
        let n = chunk.nodes.len();
        chunk.values.resize(chunk.values.len().max(n * places.len()), 0.0);
        self.sample(t, &chunk.inputs(), &mut chunk.values[..n * places.len()])?;
        for (&place, values) in places.iter().zip(chunk.values.chunks(n)) {
            chunk
                .nodes
                .iter()
                .zip(values)
                .for_each(|(&node, &value)| records[node as usize * stride + place] = value);
        }
        Ok(())
    }
}

/// A few hundred nodes with their coordinates side by side.
pub struct Chunk<'a> {
    pub nodes: &'a [u32],
    axes: &'a [[f64; CHUNK]; 3],
    values: &'a mut Vec<f64>,
}

impl<'a> Chunk<'a> {
    fn inputs(&self) -> Inputs<'a> {
        Inputs::at(self.axes.each_ref().map(|axis| &axis[..self.nodes.len()]))
    }
}

/// Visits `nodes` a chunk at a time.
pub fn chunks(
    points: &[Point],
    nodes: &[u32],
    mut visit: impl FnMut(&mut Chunk) -> Result<()>,
) -> Result<()> {
    let (mut axes, mut values) = ([[0.0; CHUNK]; 3], Vec::new());
    for nodes in nodes.chunks(CHUNK) {
        for (i, &node) in (0..CHUNK).zip(nodes) {
            prefetch(points, node as usize + 128);
            [axes[0][i], axes[1][i], axes[2][i]] = points[node as usize];
        }
        visit(&mut Chunk { nodes, axes: &axes, values: &mut values })?;
    }
    Ok(())
}

pub fn all_within(values: &[f64], range: [f64; 2]) -> bool {
    rows_within(values, values.len().max(1), &[range])
}

wide! {
    /// Whether each row of n `values` lies within its one of the `ranges`.
    fn rows_within(values: &[f64], n: usize, ranges: &[[f64; 2]]) -> bool {
        // The compiler would pack flags into narrower lanes, which takes longer than counting.
        let (mut sums, mut holds) = (Lanes::ZERO, true);
        for (values, &[least, most]) in values.chunks(n).zip(ranges) {
            let (blocks, rest) = values.as_chunks::<LANES>();
            for block in blocks {
                one_turn_at_a_time();
                sums += Lanes::from_fn(|lane| if (least <= block[lane]) & (block[lane] <= most) { 0.0 } else { 1.0 });
            }
            holds &= rest.iter().all(|value| (least..=most).contains(value));
        }
        holds && std::hint::black_box(sums).0.iter().fold(0, |any, sum| any | sum.to_bits()) == 0
    }
}

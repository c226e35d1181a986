//! Incomplete LU factors with fill by levels, ILU(k), of one rank's diagonal block.

use bytemuck::{cast_slice, cast_slice_mut};
use multiversion::multiversion;

use super::block::{Block, Node, inverse, product, subtract_product, times};
use super::csr::{Csr, Rows};
use super::gmres::Preconditioner;
use super::matrix::Matrix;
use crate::parallel::World;

/// The level of fill at which nothing is dropped.
pub const COMPLETE: u8 = u8::MAX - 1;

/// A ≈ (D + L)(I + U), with D block diagonal, and L and U strictly lower and upper triangular.
pub struct Ilu<const B: usize> {
    lower: Csr<B>,
    /// Columns descend, so that a solve needs the newest unknown last.
    upper: Csr<B>,
    /// D⁻¹
    pivots: Vec<Block<B>>,
}

/// The positions of the entries of L and U whose level is at most `fill`. An entry of A has level 0, and
/// elimination makes one of level p + q + 1 from two of levels p and q. `None` beyond `limit` entries.
fn pattern<const B: usize>(a: &Rows<B>, fill: u8, limit: usize) -> Option<[Rows<B>; 2]> {
    const ABSENT: u8 = u8::MAX;
    let (mut lower, mut upper) = (Rows::default(), Rows::default());
    // For each row of U, the entries that can still cause fill, with their levels, lowest first.
    let (mut sources, mut source_start) = (Vec::<(u32, u8)>::new(), vec![0]);
    let mut levels = vec![ABSENT; a.count()];
    let mut present = vec![0u64; a.count().div_ceil(64)];
    let step = u8::from(fill != COMPLETE);
    for i in 0..a.count() {
        let (mut first, mut last) = (i, i);
        for j in a.row(i).0.iter().map(|&j| j as usize) {
            levels[j] = 0;
            present[j / 64] |= 1 << (j % 64);
            (first, last) = (first.min(j), last.max(j));
        }
        let (mut word, upper_start) = (first / 64, upper.columns.len());
        while word <= last / 64 {
            if present[word] == 0 {
                word += 1;
                continue;
            }
            let k = word * 64 + present[word].trailing_zeros() as usize;
            present[word] &= present[word] - 1;
            let level = std::mem::replace(&mut levels[k], ABSENT);
            if k > i {
                upper.columns.push(k as u32);
                if level < fill {
                    sources.push((k as u32, level));
                }
            } else if k < i {
                lower.columns.push(k as u32);
                let usable = sources[source_start[k]..source_start[k + 1]].iter();
                for &(j, other) in usable.take_while(|source| source.1 < fill - level) {
                    let j = j as usize;
                    levels[j] = levels[j].min(level + other + step);
                    present[j / 64] |= 1 << (j % 64);
                    last = last.max(j);
                }
            }
        }
        if lower.columns.len() + upper.columns.len() > limit {
            return None;
        }
        upper.columns[upper_start..].reverse();
        sources[source_start[i]..].sort_by_key(|source| source.1);
        source_start.push(sources.len());
        lower.end_row();
        upper.end_row();
    }
    Some([lower, upper])
}

/// Computes the values of L and U, and returns D⁻¹.
#[multiversion(targets("x86_64+avx2+fma"))]
fn eliminate<const B: usize>(a: &Rows<B>, lower: &mut Rows<B>, upper: &mut Rows<B>) -> Vec<Block<B>> {
    lower.values.reserve_exact(lower.columns.len() * B * B);
    upper.values.reserve_exact(upper.columns.len() * B * B);
    let mut pivots = Vec::with_capacity(a.count());
    // Updates outside the pattern land here too. That spares a test, and they are never read.
    let mut row = vec![[[0.0; B]; B]; a.count()];
    for i in 0..a.count() {
        let left = &lower.columns[lower.start[i] as usize..lower.start[i + 1] as usize];
        let right = &upper.columns[upper.start[i] as usize..upper.start[i + 1] as usize];
        for &j in left.iter().chain(right) {
            row[j as usize] = [[0.0; B]; B];
        }
        row[i] = [[0.0; B]; B];
        let (columns, values) = a.row(i);
        for (&j, value) in columns.iter().zip(values) {
            row[j as usize] = *value;
        }
        for &k in left {
            let (multiple, (columns, values)) = (row[k as usize], upper.row(k as usize));
            lower.values.extend_from_slice(multiple.as_flattened());
            for (&j, value) in columns.iter().zip(values) {
                subtract_product(&mut row[j as usize], &multiple, value);
            }
        }
        // Any pivot of the row's size is better than none, which would make the factors singular.
        for (k, line) in row[i].iter_mut().enumerate().filter(|(_, line)| **line == [0.0; B]) {
            line[k] = values.iter().flat_map(|value| value[k]).map(f64::abs).sum();
        }
        let pivot = inverse(&row[i]);
        for &j in right {
            upper.values.extend_from_slice(product(&pivot, &row[j as usize]).as_flattened());
        }
        pivots.push(pivot);
    }
    pivots
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn substitute<const B: usize>(factors: &Ilu<B>, b: &[Node<B>], x: &mut [Node<B>]) {
    for (i, (b, pivot)) in b.iter().zip(&factors.pivots).enumerate() {
        x[i] = times(pivot, &factors.lower.minus_row(*b, i, x));
    }
    for i in (0..factors.pivots.len()).rev() {
        x[i] = factors.upper.minus_row(x[i], i, x);
    }
}

impl<const B: usize> Ilu<B> {
    /// Factorises `a`, unless the factors would take more than about 8 times its memory and 1 GB.
    pub fn new(a: &Rows<B>, fill: u8) -> Option<Self> {
        let limit = (8 * a.columns.len()).max((1 << 30) / (8 * B * B + 4)).min(u32::MAX as usize);
        let [mut lower, mut upper] = pattern(a, fill, limit)?;
        let pivots = eliminate(a, &mut lower, &mut upper);
        Some(Self { lower: Csr::new(lower, a.count()), upper: Csr::new(upper, a.count()), pivots })
    }

    /// As [`Ilu::new`], but `None` on every rank if on any. *Collective.*
    pub fn on_all_ranks(world: &World, a: &Rows<B>, fill: u8) -> Option<Self> {
        let factors = Self::new(a, fill);
        if world.any(factors.is_none()) { None } else { factors }
    }

    /// Solves (D + L)(I + U) x = b.
    pub fn solve(&self, b: &[f64], x: &mut [f64]) {
        substitute(self, cast_slice(b), cast_slice_mut(x));
    }
}

/// Block-Jacobi: each rank solves with its own factors.
impl<const B: usize> Preconditioner<B> for Ilu<B> {
    fn apply(&mut self, world: &World, a: &Matrix<B>, r: &[f64], z: &mut [f64], w: &mut [f64]) {
        self.solve(r, z);
        a.multiply(world, z, w);
    }
}

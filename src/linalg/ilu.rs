//! Incomplete LU factors with fill by levels, ILU(k).

use bytemuck::cast_slice_mut;
use multiversion::multiversion;

use super::block::{Block, Node, inverse, product, times};
use super::csr::{Csr, Patched, Rows};
use super::ordering::reverse_cuthill_mckee;
use crate::element::{LANES, Lanes};
use crate::wide::one_turn_at_a_time;

/// The level of fill at which nothing is dropped.
pub const COMPLETE: u8 = u8::MAX - 1;

/// Up to this level, what is dropped far outweighs the rounding of single precision, in which the factors are then kept.
const MOST_FILL_IN_SINGLE: u8 = 2;

pub enum Ilu<const B: usize> {
    Single(Factors<B, f32>),
    Double(Factors<B, f64>),
}

/// A ≈ D (I + L)(I + U), with D block diagonal, and L and U strictly lower and upper triangular in `order`. So those two have
/// no units. Whatever they are kept in, all arithmetic is in double precision.
pub struct Factors<const B: usize, T> {
    /// The node of each row of the factors. Their columns are nodes already.
    order: Vec<u32>,
    lower: Csr<B, T>,
    /// Its rows run backwards, so that a solve needs the newest unknown last.
    upper: Csr<B, T>,
    /// D⁻¹
    pivots: Vec<Block<B>>,
}

trait Entry: Copy + Default + Into<f64> {
    fn rounded(value: f64) -> Self;
}

impl Entry for f32 {
    #[inline(always)]
    fn rounded(value: f64) -> Self {
        value as Self
    }
}

impl Entry for f64 {
    #[inline(always)]
    fn rounded(value: f64) -> Self {
        value
    }
}

/// A matrix with its rows and columns in another order.
struct Reordered<'a, const B: usize> {
    a: &'a Patched<'a, B>,
    order: &'a [u32],
    /// The inverse of `order`.
    places: Vec<u32>,
}

impl<const B: usize> Reordered<'_, B> {
    fn count(&self) -> usize {
        self.order.len()
    }

    #[inline(always)]
    fn row(&self, i: usize) -> (impl Iterator<Item = usize>, &[Block<B>]) {
        let (columns, values) = self.a.row(self.order[i] as usize);
        (columns.iter().map(|&j| self.places[j as usize] as usize), values)
    }
}

/// The positions of the entries of L and U whose level is at most `fill`. An entry of A has level 0, and
/// elimination makes one of level p + q + 1 from two of levels p and q. `None` beyond `limit` entries.
fn pattern<const B: usize>(a: &Reordered<B>, fill: u8, limit: usize) -> Option<[Rows<B>; 2]> {
    let (mut lower, mut upper) = (Rows::default(), Rows::default());
    // Sets of columns are words of 64 bits. Where nothing is dropped, every entry counts as one of level 0.
    let (step, depth) = if fill == COMPLETE { (0, 1) } else { (1, usize::from(fill) + 1) };
    // For each row of U, the entries that can still cause fill, lowest first: their level, their word and its bits.
    let (mut sources, mut source_start) = (Vec::<(u8, u32, u64)>::new(), vec![0]);
    // This row's entries by word and level, and by word those that are yet to be listed.
    let mut by_level = vec![0u64; a.count().div_ceil(64) * depth];
    let mut waiting = vec![0u64; a.count().div_ceil(64)];
    for i in 0..a.count() {
        let (mut word, mut last) = (i / 64, i / 64);
        for j in a.row(i).0 {
            by_level[j / 64 * depth] |= 1 << (j % 64);
            waiting[j / 64] |= 1 << (j % 64);
            (word, last) = (word.min(j / 64), last.max(j / 64));
        }
        let upper_start = upper.columns.len();
        while word <= last {
            let mut beyond = 0;
            while waiting[word] != 0 {
                let bit = waiting[word] & waiting[word].wrapping_neg();
                let k = word * 64 + bit.trailing_zeros() as usize;
                waiting[word] ^= bit;
                if k > i {
                    upper.columns.push(k as u32);
                    beyond |= bit;
                } else if k < i {
                    lower.columns.push(k as u32);
                    let own = by_level[word * depth..].iter().take_while(|&&bits| bits & bit == 0).count();
                    for &(other, word, bits) in &sources[source_start[k]..source_start[k + 1]] {
                        let (level, word) = (own + usize::from(other) + step, word as usize);
                        if level >= depth {
                            break;
                        }
                        by_level[word * depth + level] |= bits;
                        waiting[word] |= bits;
                        last = last.max(word);
                    }
                }
            }
            for (level, bits) in by_level[word * depth..][..depth].iter_mut().enumerate() {
                let bits = std::mem::take(bits) & beyond;
                beyond ^= bits;
                if bits != 0 && level + step < depth {
                    sources.push((level as u8, word as u32, bits));
                }
            }
            word += 1 + waiting[word + 1..=last].iter().take_while(|&&bits| bits == 0).count();
        }
        if lower.columns.len() + upper.columns.len() > limit {
            return None;
        }
        upper.columns[upper_start..].reverse();
        sources[source_start[i]..].sort_by_key(|source| source.0);
        source_start.push(sources.len());
        lower.end_row();
        upper.end_row();
    }
    Some([lower, upper])
}

/// The same without fill, for a matrix in its own order whose columns ascend.
fn own_pattern<const B: usize>(a: &Patched<B>) -> [Rows<B>; 2] {
    let [mut lower, mut upper] = [(); 2].map(|()| Rows::default());
    for (i, columns) in (0..a.count()).map(|i| (i as u32, a.row(i).0)) {
        let before = columns.iter().filter(|&&j| j < i).count();
        lower.columns.extend_from_slice(&columns[..before]);
        upper.columns.extend(columns[before + usize::from(columns.get(before) == Some(&i))..].iter().rev());
        lower.end_row();
        upper.end_row();
    }
    [lower, upper]
}

/// One row of blocks under elimination. Each line of a block is padded to fill a vector register.
struct WorkRow<'a, const B: usize>(&'a mut [f64]);

impl<const B: usize> WorkRow<'_, B> {
    const WIDTH: usize = B.next_power_of_two();

    #[inline(always)]
    fn slot(&mut self, j: usize) -> &mut [f64] {
        &mut self.0[j * B * Self::WIDTH..][..B * Self::WIDTH]
    }

    #[inline(always)]
    fn get(&mut self, j: usize) -> Block<B> {
        let (slot, mut value) = (self.slot(j), [[0.0; B]; B]);
        (0..B * B).for_each(|n| value[n / B][n % B] = slot[n / B * Self::WIDTH + n % B]);
        value
    }

    #[inline(always)]
    fn set(&mut self, j: usize, value: &Block<B>) {
        let slot = self.slot(j);
        (0..B * B).for_each(|n| slot[n / B * Self::WIDTH + n % B] = value[n / B][n % B]);
    }

    /// Subtracts the block at k, times a row of U. `values` goes on beyond the row, so that each line of a
    /// block can be read with its padding.
    #[inline(always)]
    fn subtract<T: Entry>(&mut self, k: usize, columns: &[u32], values: &[T]) {
        let multiple = self.get(k);
        for (&j, at) in columns.iter().zip((0..).step_by(B * B)) {
            let (mut u, mut sums) = ([[0.0; 4]; B], [[0.0; 4]; B]);
            let (block, slot) = (&values[at..at + B * B + Self::WIDTH - B], self.slot(j as usize));
            for r in 0..B {
                for c in 0..Self::WIDTH {
                    u[r][c] = block[r * B + c].into();
                }
                sums[r][..Self::WIDTH].copy_from_slice(&slot[r * Self::WIDTH..][..Self::WIDTH]);
            }
            for r in 0..B {
                for m in 0..B {
                    for c in 0..Self::WIDTH {
                        sums[r][c] = (-multiple[r][m]).mul_add(u[m][c], sums[r][c]);
                    }
                }
                slot[r * Self::WIDTH..][..Self::WIDTH].copy_from_slice(&sums[r][..Self::WIDTH]);
            }
        }
    }
}

/// Computes the values of L and U on their patterns, and D⁻¹.
#[multiversion(targets("x86_64+avx2+fma"))]
fn eliminate<const B: usize, T: Entry>(
    a: &Reordered<B>,
    [lower, upper]: &[Rows<B>; 2],
) -> ([Vec<T>; 2], Vec<Block<B>>) {
    let [mut below, mut above] =
        [lower, upper].map(|rows| vec![T::default(); rows.columns.len() * B * B + 1]);
    let mut pivots = Vec::with_capacity(a.count());
    // Updates outside the pattern land here too. That spares a test, and they are never read.
    let mut aligned = vec![Lanes::ZERO; (a.count() * B * WorkRow::<B>::WIDTH).div_ceil(LANES)];
    let mut row = WorkRow::<B>(cast_slice_mut(&mut aligned));

    for i in 0..a.count() {
        let left = &lower.columns[lower.start[i] as usize..lower.start[i + 1] as usize];
        let right = &upper.columns[upper.start[i] as usize..upper.start[i + 1] as usize];
        for &j in left.iter().chain(right) {
            row.slot(j as usize).fill(0.0);
        }

        let (columns, values) = a.row(i);
        for (j, value) in columns.zip(values) {
            row.set(j, value);
        }
        for &k in left {
            let (from, to) = (upper.start[k as usize] as usize, upper.start[k as usize + 1] as usize);
            row.subtract(k as usize, &upper.columns[from..to], &above[from * B * B..]);
        }
        let mut pivot = row.get(i);

        // Any pivot of the row's size is better than none, which would make the factors singular.
        for (k, line) in pivot.iter_mut().enumerate().filter(|(_, line)| **line == [0.0; B]) {
            line[k] = values.iter().flat_map(|value| value[k]).map(f64::abs).sum();
        }
        let pivot = inverse(&pivot);
        for (columns, values, first) in
            [(left, &mut below, lower.start[i]), (right, &mut above, upper.start[i])]
        {
            for (&j, block) in columns.iter().zip(values[first as usize * B * B..].chunks_exact_mut(B * B)) {
                one_turn_at_a_time();
                let scaled = product(&pivot, &row.get(j as usize));
                (0..B * B).for_each(|n| block[n] = T::rounded(scaled[n / B][n % B]));
            }
        }
        pivots.push(pivot);
    }
    below.pop();
    above.pop();
    ([below, above], pivots)
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn substitute<const B: usize, T: Entry>(factors: &Factors<B, T>, x: &mut [Node<B>]) {
    for (i, (&node, pivot)) in factors.order.iter().zip(&factors.pivots).enumerate() {
        x[node as usize] = factors.lower.minus_row(times(pivot, &x[node as usize]), i, x);
    }
    for (i, &node) in factors.order.iter().enumerate().rev() {
        x[node as usize] = factors.upper.minus_row(x[node as usize], i, x);
    }
}

fn factorise<const B: usize, T: Entry>(a: &Patched<B>, fill: u8) -> Option<Factors<B, T>> {
    let entries: usize = (0..a.count()).map(|i| a.row(i).0.len()).sum();
    let limit = (8 * entries).max((1 << 30) / (8 * B * B + 4)).min(u32::MAX as usize);
    let order = if fill == 0 { (0..a.count() as u32).collect() } else { reverse_cuthill_mckee(a) };
    let mut places = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&node, place)| places[node as usize] = place);
    let reordered = Reordered { a, order: &order, places };
    let is_plain = fill == 0 && (0..a.count()).all(|i| a.row(i).0.is_sorted_by(|a, b| a < b));
    let patterns = if is_plain { own_pattern(a) } else { pattern(&reordered, fill, limit)? };
    let (([below, above], pivots), [lower, upper]) = (eliminate(&reordered, &patterns), patterns);
    let [lower, upper] = [(lower, below), (upper, above)].map(|(Rows { start, mut columns, .. }, values)| {
        if fill > 0 {
            columns.iter_mut().for_each(|j| *j = order[*j as usize]);
        }
        Csr::new(Rows { start, columns, values }, a.count())
    });
    Some(Factors { order, lower, upper: upper.read_backwards(), pivots })
}

impl<const B: usize> Ilu<B> {
    /// Factorises `a`, unless the factors would take more than about 8 times its memory and 1 GB.
    pub fn new(a: &Patched<B>, fill: u8) -> Option<Self> {
        match fill {
            ..=MOST_FILL_IN_SINGLE => factorise(a, fill).map(Self::Single),
            _ => factorise(a, fill).map(Self::Double),
        }
    }

    /// Replaces b by the solution of D (I + L)(I + U) x = b.
    pub fn solve(&self, b: &mut [f64]) {
        match self {
            Self::Single(factors) => substitute(factors, cast_slice_mut(b)),
            Self::Double(factors) => substitute(factors, cast_slice_mut(b)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pattern_has_the_entries_whose_level_is_at_most_the_fill() {
        const N: usize = 150;
        let mut random = fastrand::Rng::with_seed(1);
        let (mut a, mut levels) = (Rows::<1>::default(), vec![[N * N; N]; N]);
        for (i, levels) in levels.iter_mut().enumerate() {
            for j in (0..N).filter(|&j| j == i || random.usize(..N) < 2) {
                levels[j] = 0;
                a.push(j as u32, &[[1.0]]);
            }
            a.end_row();
        }
        for (k, i, j) in (0..N).flat_map(|k| (k + 1..N).flat_map(move |i| (k + 1..N).map(move |j| (k, i, j))))
        {
            levels[i][j] = levels[i][j].min(levels[i][k] + levels[k][j] + 1);
        }
        let order: Vec<u32> = (0..N as u32).collect();
        for fill in [0, 1, 2, 4, 16, COMPLETE] {
            let reordered = Reordered { a: &Patched::from(&a), order: &order, places: order.clone() };
            let factors = pattern(&reordered, fill, N * N).unwrap();
            for (i, levels) in levels.iter().enumerate() {
                let [lower, upper] =
                    factors.each_ref().map(|it| &it.columns[it.start[i] as usize..it.start[i + 1] as usize]);
                let found = lower.iter().chain(upper.iter().rev()).map(|&j| j as usize);
                assert!(found.eq((0..N).filter(|&j| j != i && levels[j] <= fill.into())), "{fill}, {i}");
            }
        }
    }
}

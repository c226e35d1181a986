//! A scalar matrix K whose rows sum to 0, stored strip by strip.
//!
//! On a box the rows of a strip have their entries on a few diagonals, each of which multiplies consecutive values. And
//! few strips differ in their weights, so the matrix takes next to no memory. A strip whose entries lie on too many
//! diagonals, as on a Gmsh mesh, lists each row's columns instead.
//!
//! What is stored is d − K, with the *radius* d = ½ (Σⱼ |Kᵢⱼ| + Kᵢᵢ) over j ≠ i. On a box that has no diagonal.

use rustc_hash::FxHashMap;

use super::narrow::Narrow;
use super::strips::STRIP;
use crate::element::{LANES, Lanes};
use crate::mesh::Adjacency;
use crate::wide::one_turn_at_a_time;

/// A weight below this share of its row's largest is 0, and two that differ by less are the same. Cells that are alike differ
/// by that much once their corners are rounded.
const ROUNDING: f64 = 1e-12;
/// Columns are listed if there are more than so many diagonals for each entry of the longest row.
const MOST_DIAGONALS: usize = 4;
/// What an entry of each row costs if its columns are listed, in diagonals.
const LISTED_EFFORT: usize = 8;
/// At most so many sets of weights are remembered, which spares a large table where none are alike.
const MOST_KNOWN: usize = 1 << 11;

/// A strip's *taps*, each of which is an entry of all its rows: some pairs of diagonals, or else some lists of columns.
#[derive(Clone, Copy)]
struct Taps {
    /// Where their first columns or their lists begin, and where their weights do.
    columns: u32,
    weights: u32,
    count: u32,
    are_listed: bool,
}

type Weights = [Lanes; STRIP / LANES];

#[derive(Default)]
pub struct Diagonals {
    strips: Vec<Taps>,
    firsts: Vec<u32>,
    lists: Vec<[u32; STRIP]>,
    weights: Vec<Weights>,
    /// The same times the factor for [`Self::single`].
    narrowed: Vec<Narrow>,
    /// No diagonal reads beyond so many values.
    reach: usize,
}

/// The matrix with B padded planes that it multiplies, and with its weights in their precision.
pub struct Product<'a, W, T, const B: usize> {
    strips: &'a [Taps],
    firsts: &'a [u32],
    lists: &'a [[u32; STRIP]],
    weights: &'a [W],
    planes: [&'a [T]; B],
}

/// Of each row: Kᵢᵢ, and its radius.
pub type RowSums = Vec<[f64; 2]>;

impl Diagonals {
    /// The matrix that has `values` off the diagonal of `pattern` in the rows that it `keeps`.
    pub fn new(pattern: &Adjacency, values: &[f64], keeps: impl Fn(usize) -> bool) -> (Self, RowSums) {
        let (mut this, mut sums, mut known) =
            (Self::default(), vec![[0.0; 2]; pattern.len()], FxHashMap::default());
        let mut rows: [Vec<(u32, f64)>; STRIP] = Default::default();
        for top in (0..pattern.len()).step_by(STRIP) {
            rows.iter_mut().for_each(Vec::clear);
            for (row, entries) in (top..pattern.len()).zip(&mut rows).filter(|(row, _)| keeps(*row)) {
                let (columns, values) = (pattern.row(row), &values[pattern.starts[row] as usize..]);
                let larger = |most: f64, value: &f64| if value.abs() > most { value.abs() } else { most };
                let least = ROUNDING * values[..columns.len()].iter().fold(0.0, larger);
                let (mut sum, mut positive) = (0.0, 0.0);
                for (&column, &value) in columns.iter().zip(values) {
                    if value.abs() > least && column as usize != row {
                        entries.push((column, -value));
                        (sum, positive) = (sum + value, positive + value.max(0.0));
                    }
                }
                sums[row] = [-sum, positive - sum];
                if positive > 0.0 {
                    entries.push((row as u32, positive));
                }
            }
            this.push(top, &rows, &mut known);
        }
        (this, sums)
    }

    /// Appends the strip whose first row is `top`, given the entries of its `rows`.
    fn push(&mut self, top: usize, rows: &[Vec<(u32, f64)>; STRIP], known: &mut FxHashMap<Vec<u32>, u32>) {
        let longest = rows.iter().map(Vec::len).max().unwrap_or(0);
        let diagonals = by_diagonal(rows, MOST_DIAGONALS * longest);
        let (are_listed, mut weights) = (diagonals.is_none(), Vec::<[f64; STRIP]>::new());
        let columns = if are_listed { self.lists.len() } else { self.firsts.len() } as u32;
        if let Some(mut diagonals) = diagonals {
            diagonals.resize(diagonals.len().next_multiple_of(2), (top as u32, [0.0; STRIP]));
            diagonals.sort_by_key(|diagonal| diagonal.0);
            for (first, own) in diagonals {
                self.firsts.push(first);
                weights.push(own);
                self.reach = self.reach.max(first as usize + STRIP);
            }
        }
        for k in (0..longest).filter(|_| are_listed) {
            let entries = rows.each_ref().map(|row| row.get(k).copied().unwrap_or((top as u32, 0.0)));
            self.lists.push(entries.map(|entry| entry.0));
            weights.push(entries.map(|entry| entry.1));
        }
        let (bits, next) =
            (weights.as_flattened().iter().map(|&weight| leading_bits(weight)), self.weights.len() as u32);
        let key: Option<Vec<u32>> = (!are_listed).then(|| bits.collect());
        let is_same = |first: &u32| {
            let stored = bytemuck::cast_slice::<_, f64>(&self.weights[*first as usize..]);
            stored.iter().zip(weights.as_flattened()).all(|(a, b)| (a - b).abs() <= ROUNDING * b.abs())
        };
        let first =
            key.as_ref().and_then(|key| known.get(key)).copied().filter(is_same).unwrap_or_else(|| {
                known.extend(key.filter(|_| known.len() < MOST_KNOWN).zip(Some(next)));
                self.weights.extend(weights.iter().map(|&weights| bytemuck::cast::<_, Weights>(weights)));
                next
            });
        self.strips.push(Taps { columns, weights: first, count: weights.len() as u32, are_listed });
    }

    /// Makes the weights for [`Self::single`], which are `factor` times the true ones.
    pub fn narrow(&mut self, factor: f64) {
        self.narrowed =
            self.weights.iter().map(|halves| Narrow::scaled(bytemuck::cast_slice(halves), factor)).collect();
    }

    /// The cost of a product, in diagonals of a strip.
    pub fn effort(&self) -> usize {
        self.firsts.len() + LISTED_EFFORT * self.lists.len()
    }

    /// The column of a strip's tap `k` in a `lane`.
    #[inline(always)]
    fn column(&self, taps: &Taps, k: u32, lane: usize) -> u32 {
        let index = (taps.columns + k) as usize;
        if taps.are_listed { self.lists[index][lane] } else { self.firsts[index] + lane as u32 }
    }

    /// Calls `visit` with the columns and the values of K in a row, in no order.
    #[inline(always)]
    pub fn for_each_in_row(&self, row: u32, mut visit: impl FnMut(u32, f64)) {
        let (taps, lane, mut diagonal) = (&self.strips[row as usize / STRIP], row as usize % STRIP, 0.0);
        for (k, weights) in (0..taps.count).zip(&self.weights[taps.weights as usize..]) {
            let (column, weight) = (self.column(taps, k, lane), weights[lane / LANES].0[lane % LANES]);
            if weight != 0.0 && column != row {
                visit(column, -weight);
                diagonal += weight;
            }
        }
        visit(row, diagonal);
    }

    /// Pairs of a strip and one whose rows may read it. There are `count` rows.
    pub fn readers(&self, count: usize) -> impl Iterator<Item = [usize; 2]> {
        self.strips.iter().enumerate().flat_map(move |(strip, taps)| {
            let lanes = (0..STRIP).step_by(if taps.are_listed { 1 } else { STRIP - 1 });
            let columns =
                lanes.flat_map(move |lane| (0..taps.count).map(move |k| self.column(taps, k, lane)));
            columns.map(move |column| [(column as usize).min(count - 1) / STRIP, strip])
        })
    }

    #[inline(always)]
    fn times<'a, W, T, const B: usize>(
        &'a self,
        weights: &'a [W],
        planes: [&'a [T]; B],
    ) -> Product<'a, W, T, B> {
        assert!(weights.len() == self.weights.len() && planes.iter().all(|plane| plane.len() >= self.reach));
        Product { strips: &self.strips, firsts: &self.firsts, lists: &self.lists, weights, planes }
    }

    #[inline(always)]
    pub fn double<'a>(&'a self, x: &'a [f64]) -> Product<'a, Weights, f64, 1> {
        self.times(&self.weights, [x])
    }

    #[inline(always)]
    pub fn single<'a, const B: usize>(&'a self, y: [&'a [f32]; B]) -> Product<'a, Narrow, f32, B> {
        self.times(&self.narrowed, y)
    }
}

impl<W, T: Copy + Default, const B: usize> Product<'_, W, T, B> {
    /// Calls `visit` with the weights of each tap of a strip, and with what it multiplies of each plane.
    #[inline(always)]
    fn for_each_tap(&self, strip: usize, mut visit: impl FnMut(&W, [[T; STRIP]; B])) {
        let (taps, mut values) = (self.strips[strip], [[T::default(); STRIP]; B]);
        let [columns, weights, count] = [taps.columns, taps.weights, taps.count].map(|it| it as usize);
        if taps.are_listed {
            for (list, weights) in self.lists[columns..][..count].iter().zip(&self.weights[weights..]) {
                one_turn_at_a_time();
                for g in 0..B {
                    for lane in 0..STRIP {
                        values[g][lane] = self.planes[g][list[lane] as usize];
                    }
                }
                visit(weights, values);
            }
            return;
        }
        // SAFETY: `push` has given each diagonal its first column and its weights, and has taken the reach to its end.
        // `times` has checked that there are as many weights here, and that no plane is shorter than the reach.
        unsafe {
            let firsts = self.firsts.get_unchecked(columns..columns + count).as_chunks::<2>().0;
            let weights = self.weights.get_unchecked(weights..weights + count).as_chunks::<2>().0;
            for (firsts, weights) in firsts.iter().zip(weights) {
                one_turn_at_a_time();
                for k in 0..2 {
                    for g in 0..B {
                        values[g] =
                            self.planes[g].as_ptr().add(firsts[k] as usize).cast::<[T; STRIP]>().read();
                    }
                    visit(&weights[k], values);
                }
            }
        }
    }
}

impl Product<'_, Weights, f64, 1> {
    /// A strip of K x. It is exactly 0 where x is constant.
    #[inline(always)]
    pub fn at(&self, strip: usize) -> [Lanes; STRIP / LANES] {
        let centres: Weights = bytemuck::cast(self.planes[0].as_chunks::<STRIP>().0[strip]);
        let mut sums = [Lanes::ZERO; STRIP / LANES];
        self.for_each_tap(
            strip,
            #[inline(always)]
            |weights, [others]| {
                let others: Weights = bytemuck::cast(others);
                for half in 0..STRIP / LANES {
                    sums[half] = weights[half].mul_add(centres[half] - others[half], sums[half]);
                }
            },
        );
        sums
    }
}

impl<const B: usize> Product<'_, Narrow, f32, B> {
    /// A strip of (d − K) y, for each plane y.
    #[inline(always)]
    pub fn at(&self, strip: usize) -> [Narrow; B] {
        let mut sums = [Narrow::ZERO; B];
        self.for_each_tap(
            strip,
            #[inline(always)]
            |weights, others| {
                for g in 0..B {
                    sums[g] = weights.mul_add(Narrow(others[g]), sums[g]);
                }
            },
        );
        sums
    }
}

/// They are rounded, so that a number with few digits has the same as its neighbours on both sides.
fn leading_bits(value: f64) -> u32 {
    (value.to_bits().wrapping_add(1 << 31) >> 32) as u32
}

/// The first column and the weights of each diagonal of a strip. `None` if there are more than `most`, or if one
/// begins before the first column.
fn by_diagonal(rows: &[Vec<(u32, f64)>; STRIP], most: usize) -> Option<Vec<(u32, [f64; STRIP])>> {
    let mut diagonals: Vec<(u32, [f64; STRIP])> = Vec::with_capacity(most);
    for (lane, row) in rows.iter().enumerate() {
        for (k, &(column, weight)) in row.iter().enumerate() {
            let first = column.checked_sub(lane as u32)?;
            // Most rows are like the first.
            let known = match diagonals.get(k) {
                Some(diagonal) if diagonal.0 == first => Some(k),
                _ => diagonals.iter().position(|diagonal| diagonal.0 == first),
            };
            let place = known.or((diagonals.len() < most).then_some(diagonals.len()))?;
            diagonals.resize(diagonals.len().max(place + 1), (first, [0.0; STRIP]));
            diagonals[place].1[lane] = weight;
        }
    }
    Some(diagonals)
}

#[cfg(test)]
mod tests {
    use super::super::strips::{Neighbours, Strips};
    use super::*;

    #[test]
    fn strips_of_both_kinds_hold_the_matrix_and_multiply_by_it() {
        let (mut random, mut kinds) = (fastrand::Rng::with_seed(1), [0; 2]);
        for _ in 0..200 {
            let count = random.usize(1..300);
            let (mut pattern, mut values, mut offsets, mut weight) =
                (Adjacency::default(), Vec::new(), Vec::new(), None);
            let longest = [1, 6, 80][random.usize(..3)];
            for row in 0..count as i32 {
                if random.usize(..longest) == 0 {
                    let (density, far) = (random.f64() * 1.5 - 0.2, [(); 2].map(|()| random.i32(8..60)));
                    offsets = [-far[0], -7, -1, 1, 7, far[1]]
                        .into_iter()
                        .filter(|_| random.f64() < density)
                        .collect();
                    weight = random.bool().then(|| random.f64() + 0.1);
                }
                let columns =
                    offsets.iter().map(|offset| row + offset).filter(|&it| (0..count as i32).contains(&it));
                pattern.push(columns.map(|column| column as u32));
                values.resize_with(pattern.entries.len(), || weight.unwrap_or_else(|| random.f64() - 0.7));
            }
            let (mut matrix, sums) = Diagonals::new(&pattern, &values, |_| true);
            matrix.narrow(2.0);
            kinds = [kinds[0] + matrix.firsts.len(), kinds[1] + matrix.lists.len()];
            let x: Vec<f64> = (0..count.next_multiple_of(STRIP) + STRIP).map(|_| random.f64()).collect();
            let (y, readers) = (
                x.iter().map(|&x| x as f32).collect::<Vec<_>>(),
                Neighbours::new(count, matrix.readers(count)),
            );
            for row in 0..count {
                let own = values[pattern.starts[row] as usize..].iter().copied();
                let entries: Vec<(u32, f64)> = pattern.row(row).iter().copied().zip(own).collect();
                let mut found = Vec::new();
                matrix.for_each_in_row(row as u32, |column, value| found.push((column, value)));
                assert!(found.pop().is_some_and(|(_, diagonal)| (diagonal - sums[row][0]).abs() < 1e-14));
                found.sort_by_key(|entry| entry.0);
                assert_eq!(found, entries);

                let total = |term: &dyn Fn(usize, f64) -> f64| -> f64 {
                    entries.iter().map(|&(column, value)| term(column as usize, value)).sum()
                };
                let (product, radius) = (
                    total(&|column, value| value * (x[column] - x[row])),
                    total(&|_, value| (-value).max(0.0)),
                );
                let (strip, lane) = (row / STRIP, row % STRIP);
                let double: [f64; STRIP] = bytemuck::cast(matrix.double(&x).at(strip));
                let single = f64::from(matrix.single([&y]).at(strip)[0].0[lane]);
                assert!((double[lane] - product).abs() < 1e-14, "row {row} of {count}");
                assert!(
                    (sums[row][0] + total(&|_, value| value)).abs() < 1e-14
                        && (sums[row][1] - radius).abs() < 1e-14
                );
                assert!((single - 2.0 * (radius * x[row] - product)).abs() < 1e-5, "row {row} of {count}");
                for &(column, _) in &entries {
                    let affected = readers.around(&Strips::holding(count, [column].into_iter()));
                    assert!(affected.iter().any(|other| other == strip));
                }
            }
        }
        assert!(kinds[0] > 500 && kinds[1] > 500, "{kinds:?}");
    }
}

//! A scalar matrix K whose rows sum to 0, stored strip by strip.
//!
//! On a box the rows of a strip have their entries on a few diagonals, each of which multiplies consecutive values. And
//! few diagonals differ in their weights, so the matrix takes next to no memory. A strip whose entries lie on too many
//! diagonals, as on a Gmsh mesh, lists each row's columns instead.
//!
//! What is stored is d − K, with the *radius* d = ½ (Σⱼ |Kᵢⱼ| + Kᵢᵢ) over j ≠ i. On a box that has no diagonal.

use rustc_hash::FxHashMap;

use super::narrow::Narrow;
use super::strips::{Neighbours, STRIP};
use crate::element::{LANES, Lanes};
use crate::mesh::Adjacency;
use crate::wide::{one_turn_at_a_time, prefetch_ahead};

/// A weight below this share of its row's largest is 0.
const ZERO: f64 = 1e-14;
/// Columns are listed if there are more than so many diagonals for each entry of the longest row.
const MOST_DIAGONALS: usize = 4;
/// What an entry of each row costs if its columns are listed, in diagonals.
const LISTED_EFFORT: usize = 8;
/// Weights are shared with at most so many earlier ones, which spares a large table where none are alike.
const MOST_KNOWN: usize = 1 << 14;

/// An entry of each row of a strip: its first column, or which of the lists has its columns; and which weights it has.
#[derive(Clone, Copy)]
struct Tap {
    columns: u32,
    weights: u32,
}

#[derive(Default)]
pub struct Diagonals {
    /// For each strip, where its taps begin, where those with listed columns do, and where they end.
    bounds: Vec<[u32; 3]>,
    taps: Vec<Tap>,
    lists: Vec<[u32; STRIP]>,
    weights: Vec<[Lanes; STRIP / LANES]>,
    /// The same times the factor for [`Self::pull`].
    narrowed: Vec<Narrow>,
    /// No diagonal reads beyond so many values.
    reach: usize,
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
                let least = ZERO * values[..columns.len()].iter().fold(0.0, larger);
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
    fn push(
        &mut self,
        top: usize,
        rows: &[Vec<(u32, f64)>; STRIP],
        known: &mut FxHashMap<[u64; STRIP], u32>,
    ) {
        let (longest, begin) = (rows.iter().map(Vec::len).max().unwrap_or(0), self.taps.len() as u32);
        let diagonals = by_diagonal(rows, MOST_DIAGONALS * longest);
        let mut add = |columns: u32, weights: [f64; STRIP]| {
            let (key, next) = (weights.map(f64::to_bits), self.weights.len() as u32);
            let index = known.get(&key).copied().unwrap_or(next);
            if index == next {
                self.weights.push(bytemuck::cast(weights));
                known.extend((known.len() < MOST_KNOWN).then_some((key, next)));
            }
            self.taps.push(Tap { columns, weights: index });
        };
        for &(first, weights) in diagonals.iter().flatten() {
            add(first, weights);
            self.reach = self.reach.max(first as usize + STRIP);
        }
        for k in (0..longest).filter(|_| diagonals.is_none()) {
            let entries = rows.each_ref().map(|row| row.get(k).copied().unwrap_or((top as u32, 0.0)));
            add(self.lists.len() as u32, entries.map(|entry| entry.1));
            self.lists.push(entries.map(|entry| entry.0));
        }
        self.bounds.push([
            begin,
            begin + diagonals.map_or(0, |all| all.len() as u32),
            self.taps.len() as u32,
        ]);
    }

    /// Makes the weights for [`Self::pull`], which are `factor` times the true ones.
    pub fn narrow(&mut self, factor: f64) {
        self.narrowed =
            self.weights.iter().map(|halves| Narrow::scaled(bytemuck::cast_slice(halves), factor)).collect();
    }

    /// The cost of a product, in diagonals of a strip.
    pub fn effort(&self) -> usize {
        self.taps.len() + (LISTED_EFFORT - 1) * self.lists.len()
    }

    #[inline(always)]
    fn taps_of(&self, strip: usize) -> [&[Tap]; 2] {
        let [begin, middle, end] = self.bounds[strip];
        [&self.taps[begin as usize..middle as usize], &self.taps[middle as usize..end as usize]]
    }

    /// The columns and the values of K in a row, but for its diagonal, in no order.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (u32, f64)> {
        let ([diagonals, listed], lane) = (self.taps_of(row / STRIP), row % STRIP);
        let diagonals = diagonals.iter().map(move |tap| (tap.columns + lane as u32, tap));
        let entries =
            diagonals.chain(listed.iter().map(move |tap| (self.lists[tap.columns as usize][lane], tap)));
        entries
            .map(move |(column, tap)| {
                (column, -self.weights[tap.weights as usize][lane / LANES].0[lane % LANES])
            })
            .filter(move |&(column, value)| value != 0.0 && column as usize != row)
    }

    /// For each strip, those whose rows may read it. There are `count` rows.
    pub fn readers(&self, count: usize) -> Neighbours {
        let pairs = (0..self.bounds.len()).flat_map(|strip| {
            let [diagonals, listed] = self.taps_of(strip);
            let ends = diagonals.iter().flat_map(|tap| [tap.columns, tap.columns + STRIP as u32 - 1]);
            let columns = ends.chain(listed.iter().flat_map(|tap| self.lists[tap.columns as usize]));
            columns.map(move |column| [(column as usize).min(count - 1) / STRIP, strip])
        });
        Neighbours::new(count, pairs)
    }

    /// Calls `visit` with each tap of a strip: its entry of `weights`, and what it multiplies of each padded plane x.
    #[inline(always)]
    fn for_each_tap<W, T: Copy + Default, const B: usize>(
        &self,
        strip: usize,
        (weights, x): (&[W], [&[T]; B]),
        mut visit: impl FnMut(&W, [[T; STRIP]; B]),
    ) {
        assert!(weights.len() == self.weights.len() && x.iter().all(|x| x.len() >= self.reach));
        let ([diagonals, listed], mut values) = (self.taps_of(strip), [[T::default(); STRIP]; B]);
        for &Tap { columns, weights: index } in diagonals {
            one_turn_at_a_time();
            // SAFETY: `push` has given each tap one of the weights, and taken the reach to the end of each diagonal.
            unsafe {
                for g in 0..B {
                    values[g] = x[g].as_ptr().add(columns as usize).cast::<[T; STRIP]>().read();
                }
                visit(weights.get_unchecked(index as usize), values);
            }
        }
        for tap in listed {
            one_turn_at_a_time();
            for g in 0..B {
                for (value, &column) in values[g].iter_mut().zip(&self.lists[tap.columns as usize]) {
                    *value = x[g][column as usize];
                }
            }
            visit(&weights[tap.weights as usize], values);
        }
    }

    /// Asks for what the last diagonal of a later strip will multiply of x. The others follow it through the cache.
    #[inline(always)]
    pub fn prefetch<T>(&self, strip: usize, x: &[T]) {
        let furthest = self.taps_of(strip)[0].last().map_or(0, |tap| tap.columns as usize);
        (0..STRIP).step_by(64 / size_of::<T>()).for_each(|lane| prefetch_ahead(x, furthest + lane));
    }

    /// A strip of K x, for a padded plane x. It is exactly 0 where x is constant.
    #[inline(always)]
    pub fn multiply(&self, strip: usize, x: &[f64]) -> [Lanes; STRIP / LANES] {
        let own: [f64; STRIP] = *x[strip * STRIP..].first_chunk().expect("a plane is padded");
        let (centres, mut sums): ([Lanes; 2], _) = (bytemuck::cast(own), [Lanes::ZERO; 2]);
        self.for_each_tap(
            strip,
            (&self.weights, [x]),
            #[inline(always)]
            |weights, [others]| {
                let others: [Lanes; 2] = bytemuck::cast(others);
                for half in 0..STRIP / LANES {
                    sums[half] = weights[half].mul_add(centres[half] - others[half], sums[half]);
                }
            },
        );
        sums
    }

    /// A strip of (d − K) y for each of some padded planes y, in single precision.
    #[inline(always)]
    pub fn pull<const B: usize>(&self, strip: usize, y: [&[f32]; B]) -> [Narrow; B] {
        let mut sums = [Narrow::ZERO; B];
        self.for_each_tap(
            strip,
            (&self.narrowed, y),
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
    diagonals.sort_unstable_by_key(|diagonal| diagonal.0);
    Some(diagonals)
}

#[cfg(test)]
mod tests {
    use super::super::Strips;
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
            kinds = [kinds[0] + matrix.taps.len() - matrix.lists.len(), kinds[1] + matrix.lists.len()];
            let x: Vec<f64> = (0..count.next_multiple_of(STRIP) + STRIP).map(|_| random.f64()).collect();
            let (y, readers) = (x.iter().map(|&x| x as f32).collect::<Vec<_>>(), matrix.readers(count));
            for row in 0..count {
                let own = values[pattern.starts[row] as usize..].iter().copied();
                let entries: Vec<(u32, f64)> = pattern.row(row).iter().copied().zip(own).collect();
                let mut found: Vec<_> = matrix.row(row).collect();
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
                let double: [f64; STRIP] = bytemuck::cast(matrix.multiply(strip, &x));
                let single = f64::from(matrix.pull(strip, [&y])[0].0[lane]);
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

//! A scalar matrix whose rows sum to 0, stored as runs of consecutive rows that have the same stencil.
//!
//! On a box a run is a line of inner nodes, so the product is vectorised; and where its rows have the same
//! weights too, the matrix takes next to no memory. Short runs that have most of their stencil in common are made one,
//! with weights of 0 for what a row lacks. On other meshes each row is a run of its own.

use std::ops::{Add, Mul, Range, Sub};

use super::strips::STRIP;
use crate::element::LANES;
use crate::mesh::Adjacency;
use crate::wide::{one_turn_at_a_time, prefetch, wide};

/// Weights that differ by this share are the same, and one below this share of its row's largest is 0.
const SAME: f64 = 1e-12;
const ZERO: f64 = 1e-14;

/// Runs of fewer rows than this are merged, as long as one weight in so many is not 0.
const SHORT: usize = 2 * STRIP;
const MOST_FILL: usize = 3;

/// How far a column is from the diagonal, and its weight.
pub type Tap = (i32, f64);

#[derive(Clone)]
struct Run {
    rows: Range<u32>,
    offsets: Range<u32>,
    /// Where its weights begin. They go by offset, and then by row; or are [`STRIP`] copies if it is uniform.
    weights: usize,
    is_uniform: bool,
}

#[derive(Default)]
pub struct Runs<T> {
    runs: Vec<Run>,
    /// The run in which each strip begins.
    firsts: Vec<u32>,
    offsets: Vec<i32>,
    weights: Vec<T>,
}

impl Run {
    /// How far apart the weights of two offsets are, and those of two rows.
    #[inline(always)]
    fn strides(&self) -> [usize; 2] {
        if self.is_uniform { [STRIP, 0] } else { [self.rows.len(), 1] }
    }
}

/// Consecutive rows that are to be one run.
#[derive(Default)]
struct Merger {
    /// Of them all, ascending.
    offsets: Vec<i32>,
    /// Each with its row, counted from the first.
    taps: Vec<(usize, Tap)>,
    rows: usize,
}

impl Merger {
    /// Whether `count` more rows with these `taps` should join. The first row is `first` of `all`.
    fn suits(&self, taps: &[Tap], count: usize, [first, all]: [usize; 2]) -> bool {
        let (own, rows) = (taps[..taps.len() / count].iter().map(|tap| tap.0), self.rows + count);
        let new = own.clone().filter(|offset| !self.offsets.contains(offset)).count();
        let is_within =
            |offset: i32| first.checked_add_signed(offset as isize).is_some_and(|it| it + rows <= all);
        2 * new <= own.len()
            && (self.offsets.len() + new) * rows <= MOST_FILL * (self.taps.len() + taps.len())
            && own.chain(self.offsets.iter().copied()).all(is_within)
    }

    fn add(&mut self, taps: &[Tap], count: usize) {
        let length = taps.len() / count;
        for &(offset, _) in &taps[..length] {
            let _ = self.offsets.binary_search(&offset).map_err(|place| self.offsets.insert(place, offset));
        }
        for (row, taps) in taps.chunks(length.max(1)).enumerate() {
            self.taps.extend(taps.iter().map(|&tap| (self.rows + row, tap)));
        }
        self.rows += count;
    }
}

impl Runs<f64> {
    /// The matrix that has `values` off the diagonal of `pattern` in the rows that it `keeps`.
    pub fn new(pattern: &Adjacency, values: &[f64], keeps: impl Fn(usize) -> bool) -> Self {
        // The taps of some rows with the same offsets.
        let (mut this, mut taps, mut count) = (Self::default(), Vec::<Tap>::new(), 0);
        let merger = &mut Merger::default();
        for row in 0..pattern.len() {
            let (columns, first) = (if keeps(row) { pattern.row(row) } else { &[] }, taps.len());
            let values = &values[pattern.starts[row] as usize..][..columns.len()];
            let least = ZERO
                * values.iter().fold(0.0, |most, value| if value.abs() > most { value.abs() } else { most });
            for (&column, &value) in columns.iter().zip(values) {
                if value.abs() > least && column as usize != row {
                    taps.push((column as i32 - row as i32, value));
                }
            }
            let (before, own) = taps.split_at(first);
            if before.len() != count * own.len() || before.iter().zip(own).any(|(a, b)| a.0 != b.0) {
                this.push(before, std::mem::take(&mut count), merger, pattern.len());
                taps.drain(..first);
            }
            count += 1;
        }
        this.push(&taps, count, merger, pattern.len());
        this.close(merger);
        this.weights.extend([0.0; STRIP]);
        this
    }

    /// Appends `count` rows with the same offsets, of `all`. They may wait in the `merger`.
    fn push(&mut self, taps: &[Tap], count: usize, merger: &mut Merger, all: usize) {
        if count == 0 {
            return;
        }
        if count >= SHORT || !merger.suits(taps, count, [self.rows(), all]) {
            self.close(merger);
        }
        let (own, is_same) =
            (&taps[..taps.len() / count], |(a, b): (&Tap, &Tap)| (a.1 - b.1).abs() <= SAME * a.1.abs());
        if count >= SHORT && taps.chunks(own.len().max(1)).all(|row| own.iter().zip(row).all(is_same)) {
            self.open(count, own.iter().map(|tap| tap.0), true);
            own.iter().for_each(|tap| self.weights.extend([tap.1; STRIP]));
        } else {
            merger.add(taps, count);
        }
    }

    /// Makes a run of what is in the `merger`.
    fn close(&mut self, Merger { offsets, taps, rows }: &mut Merger) {
        if *rows > 0 {
            self.open(*rows, offsets.iter().copied(), offsets.is_empty());
        }
        let first = self.weights.len();
        self.weights.resize(first + offsets.len() * *rows, 0.0);
        for (row, (offset, weight)) in taps.drain(..) {
            self.weights[first + offsets.partition_point(|&other| other < offset) * *rows + row] = weight;
        }
        offsets.clear();
        *rows = 0;
    }

    /// Appends a run, whose weights are to follow.
    fn open(&mut self, count: usize, offsets: impl Iterator<Item = i32>, is_uniform: bool) {
        let (first_row, first_offset) = (self.rows() as u32, self.offsets.len() as u32);
        self.firsts.resize((first_row as usize + count).div_ceil(STRIP), self.runs.len() as u32);
        self.offsets.extend(offsets);
        let (rows, offsets) = (first_row..first_row + count as u32, first_offset..self.offsets.len() as u32);
        self.runs.push(Run { rows, offsets, weights: self.weights.len(), is_uniform });
    }

    /// The matrix times `factor`, in single precision.
    pub fn narrowed(&self, factor: f64) -> Runs<f32> {
        let weights = self.weights.iter().map(|weight| (factor * weight) as f32).collect();
        Runs { runs: self.runs.clone(), firsts: self.firsts.clone(), offsets: self.offsets.clone(), weights }
    }

    /// The taps of each row.
    pub fn taps(&self) -> impl Iterator<Item = impl Iterator<Item = Tap> + Clone> {
        self.runs.iter().flat_map(move |run| {
            let ([by_offset, by_row], offsets) = (run.strides(), self.offsets_of(run).iter().enumerate());
            (0..run.rows.len()).map(move |row| {
                let weight = move |i: usize| self.weights[run.weights + i * by_offset + row * by_row];
                offsets.clone().map(move |(i, &offset)| (offset, weight(i))).filter(|tap| tap.1 != 0.0)
            })
        })
    }

    /// Writes the `rows` of A x, which are whole strips, to the start of y. They are exactly 0 where x is constant.
    /// Both vectors must go on for a strip beyond them.
    pub fn multiply(&self, rows: Range<usize>, x: &[f64], y: &mut [f64]) {
        multiply_double(self, rows, x, y);
    }
}

impl Runs<f32> {
    pub fn multiply(&self, rows: Range<usize>, x: &[f32], y: &mut [f32]) {
        multiply_single(self, rows, x, y);
    }

    /// How many vector operations a product takes.
    pub fn effort(&self) -> usize {
        self.runs.iter().map(|run| run.rows.len().div_ceil(STRIP) * run.offsets.len()).sum()
    }
}

impl<T> Runs<T> {
    fn rows(&self) -> usize {
        self.runs.last().map_or(0, |run| run.rows.end as usize)
    }

    #[inline(always)]
    fn offsets_of(&self, run: &Run) -> &[i32] {
        &self.offsets[run.offsets.start as usize..run.offsets.end as usize]
    }
}

wide! {
    fn multiply_double(a: &Runs<f64>, rows: Range<usize>, x: &[f64], y: &mut [f64]) {
        multiply::<f64, LANES>(a, rows, x, y);
    }
}

wide! {
    fn multiply_single(a: &Runs<f32>, rows: Range<usize>, x: &[f32], y: &mut [f32]) {
        multiply::<f32, STRIP>(a, rows, x, y);
    }
}

trait Number: Copy + Default + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {}

impl Number for f32 {}
impl Number for f64 {}

/// W rows at a time. What a run writes beyond its end, the next one overwrites.
#[inline(always)]
fn multiply<T: Number, const W: usize>(a: &Runs<T>, rows: Range<usize>, x: &[T], y: &mut [T]) {
    let first = a.firsts.get(rows.start / STRIP).map_or(a.runs.len(), |&first| first as usize);
    for run in a.runs[first..].iter().take_while(|run| (run.rows.start as usize) < rows.end) {
        let own = rows.start.max(run.rows.start as usize)..rows.end.min(run.rows.end as usize);
        let ([by_offset, by_row], offsets) = (run.strides(), a.offsets_of(run));
        let weights = &a.weights[run.weights + (own.start - run.rows.start as usize) * by_row..];
        let y = &mut y[own.start - rows.start..].as_chunks_mut::<W>().0[..own.len().div_ceil(W)];
        match (run.is_uniform, offsets.len()) {
            (true, 4) => multiply_uniform::<T, W, 4>((offsets, weights), own.start, x, y),
            (true, 5) => multiply_uniform::<T, W, 5>((offsets, weights), own.start, x, y),
            (true, 6) => multiply_uniform::<T, W, 6>((offsets, weights), own.start, x, y),
            _ => {
                for (i, y) in y.iter_mut().enumerate() {
                    let (row, mut sums) = (own.start + i * W, [T::default(); W]);
                    for (tap, &offset) in offsets.iter().enumerate() {
                        one_turn_at_a_time();
                        let (centre, others) =
                            (&x[row..][..W], &x[row.wrapping_add_signed(offset as isize)..][..W]);
                        let weights = &weights[tap * by_offset + i * W * by_row..][..W];
                        for i in 0..W {
                            sums[i] = sums[i] + weights[i] * (others[i] - centre[i]);
                        }
                    }
                    *y = sums;
                }
            }
        }
    }
    y[a.rows().clamp(rows.start, rows.end) - rows.start..rows.len()].fill(T::default());
}

/// The inner nodes of a box, from `row` on, whose N weights stay in registers.
#[inline(always)]
fn multiply_uniform<T: Number, const W: usize, const N: usize>(
    (offsets, weights): (&[i32], &[T]),
    row: usize,
    x: &[T],
    y: &mut [[T; W]],
) {
    let centres = &x[row..].as_chunks::<W>().0[..y.len()];
    let mut taps = [(centres, T::default()); N];
    for tap in 0..N {
        let others = x[row.wrapping_add_signed(offsets[tap] as isize)..].as_chunks::<W>().0;
        taps[tap] = (&others[..y.len()], weights[tap * STRIP]);
    }
    for at in 0..y.len() {
        one_turn_at_a_time();
        prefetch(taps[N - 1].0, at + 24);
        let (centre, mut sums) = (centres[at], [T::default(); W]);
        for (others, weight) in taps {
            let others = others[at];
            for i in 0..W {
                sums[i] = sums[i] + weight * (others[i] - centre[i]);
            }
        }
        y[at] = sums;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_of_any_length_hold_the_matrix_and_multiply_by_it() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let count = random.usize(1..300);
            let (mut pattern, mut values, mut offsets, mut weight) =
                (Adjacency::default(), Vec::new(), Vec::new(), None);
            let longest = [1, 6, 80][random.usize(..3)];
            for row in 0..count as i32 {
                if random.usize(..longest) == 0 {
                    let density = random.f64() * 1.5 - 0.2;
                    offsets =
                        [-40, -7, -1, 1, 7, 40].into_iter().filter(|_| random.f64() < density).collect();
                    weight = random.bool().then(|| random.f64() + 0.1);
                }
                let columns =
                    offsets.iter().map(|offset| row + offset).filter(|&it| (0..count as i32).contains(&it));
                pattern.push(columns.map(|column| column as u32));
                values.resize_with(pattern.entries.len(), || weight.unwrap_or_else(|| random.f64() + 0.1));
            }
            let (runs, length) = (Runs::new(&pattern, &values, |_| true), count.next_multiple_of(STRIP));
            let x: Vec<f64> = (0..length + STRIP).map(|_| random.f64()).collect();
            let (first, mut y) = (STRIP * random.usize(..length / STRIP), vec![f64::NAN; length + STRIP]);
            runs.multiply(first..length, &x, &mut y);
            assert!(
                runs.taps().count() == count && y[count - first..length - first].iter().all(|&y| y == 0.0)
            );
            for (row, taps) in runs.taps().enumerate() {
                let entries = || pattern.row(row).iter().zip(&values[pattern.starts[row] as usize..]);
                assert!(taps.eq(entries().map(|(&column, &value)| (column as i32 - row as i32, value))));
                let product: f64 =
                    entries().map(|(&column, value)| value * (x[column as usize] - x[row])).sum();
                assert!(row < first || (y[row - first] - product).abs() < 1e-14, "row {row} of {count}");
            }
        }
    }
}

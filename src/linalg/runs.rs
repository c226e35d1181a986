//! A scalar matrix whose rows sum to 0, stored as runs of consecutive rows that have the same stencil.
//!
//! On a box a run is a line of inner nodes, so the product is vectorised; and where its rows have the same
//! weights too, the matrix takes next to no memory. On other meshes each row is a run of its own.

use std::ops::{Add, Mul, Range, Sub};

use super::strips::STRIP;
use crate::element::LANES;
use crate::mesh::Adjacency;
use crate::wide::{one_turn_at_a_time, prefetch, wide};

/// Weights that differ by this share are the same, and one below this share of its row's largest is 0.
const SAME: f64 = 1e-12;
const ZERO: f64 = 1e-14;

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

impl Runs<f64> {
    /// The matrix that has `values` off the diagonal of `pattern` in the rows that it `keeps`.
    pub fn new(pattern: &Adjacency, values: &[f64], keeps: &dyn Fn(usize) -> bool) -> Self {
        // The taps of some rows with the same offsets.
        let (mut this, mut taps, mut count) = (Self::default(), Vec::<Tap>::new(), 0);
        for row in 0..pattern.len() {
            let (columns, first) = (if keeps(row) { pattern.row(row) } else { &[] }, taps.len());
            let values = &values[pattern.starts[row] as usize..][..columns.len()];
            let largest = values.iter().fold(0.0, |most, value| value.abs().max(most));
            let all = columns.iter().zip(values).map(|(&column, &value)| (column as i32 - row as i32, value));
            taps.extend(all.filter(|(offset, value)| *offset != 0 && value.abs() > ZERO * largest));
            let (before, own) = taps.split_at(first);
            if before.len() != count * own.len() || before.iter().zip(own).any(|(a, b)| a.0 != b.0) {
                this.push(before, std::mem::take(&mut count));
                taps.drain(..first);
            }
            count += 1;
        }
        this.push(&taps, count);
        this.weights.extend([0.0; STRIP]);
        this
    }

    /// Appends `count` rows with the same offsets.
    fn push(&mut self, taps: &[Tap], count: usize) {
        let (length, first_row, first_offset) =
            (taps.len() / count.max(1), self.rows() as u32, self.offsets.len() as u32);
        let is_same = |(a, b): (&Tap, &Tap)| (a.1 - b.1).abs() <= SAME * a.1.abs();
        let is_uniform = count > STRIP && taps[..length].iter().cycle().zip(taps).all(is_same);
        self.firsts.resize((first_row as usize + count).div_ceil(STRIP), self.runs.len() as u32);
        self.runs.push(Run {
            rows: first_row..first_row + count as u32,
            offsets: first_offset..first_offset + length as u32,
            weights: self.weights.len(),
            is_uniform,
        });
        for (i, &(offset, weight)) in taps[..length].iter().enumerate() {
            self.offsets.push(offset);
            match is_uniform {
                true => self.weights.extend([weight; STRIP]),
                false => self.weights.extend(taps[i..].iter().step_by(length).map(|tap| tap.1)),
            }
        }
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
                offsets.clone().map(move |(i, &offset)| {
                    (offset, self.weights[run.weights + i * by_offset + row * by_row])
                })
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

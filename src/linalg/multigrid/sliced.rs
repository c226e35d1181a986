//! A scalar matrix in single precision, laid out for vector instructions.
//!
//! A slice is eight consecutive rows, stored by diagonals. On a lattice in lexicographic order those rows
//! have their entries on the same few diagonals, so each diagonal multiplies eight consecutive unknowns
//! with one instruction and needs one index.

use std::array::from_fn;

use multiversion::multiversion;

use crate::linalg::csr::Rows;
use crate::wide::prefetch;

pub const LANES: usize = 8;

pub type Lanes = [f32; LANES];

/// It multiplies vectors that have `LANES` entries of padding at either end.
pub struct Sliced {
    rows: usize,
    /// For each slice, where its diagonals start; and where the last end.
    starts: Vec<u32>,
    /// For each diagonal, the place in a padded vector of the unknown that its first lane multiplies. It is
    /// below `rows + LANES`.
    firsts: Vec<u32>,
    values: Vec<Lanes>,
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn build<const B: usize>(a: &Rows<B>, factor: f64) -> Sliced {
    let rows = a.count();
    let expected = a.columns.len() / LANES * 3 / 2;
    let (mut firsts, mut values) = (Vec::with_capacity(expected), Vec::<Lanes>::with_capacity(expected));
    let mut slice_starts = Vec::with_capacity(rows.div_ceil(LANES) + 1);
    slice_starts.push(0);
    // For each place, one more than the index of the latest diagonal that starts there.
    let mut latest = vec![0u32; rows + LANES];
    let mut narrowed = Vec::new();
    for top in (0..rows).step_by(LANES) {
        let starts = &a.start[top..a.start.len().min(top + LANES + 1)];
        let range = starts[0] as usize..starts[starts.len() - 1] as usize;
        let (columns, entries) = (&a.columns[range.clone()], &a.values[range]);
        let length = (starts[1] - starts[0]) as usize;
        let shifted = |by: usize, step: u32, list: &[u32]| {
            list.iter().zip(&list[by..]).fold(0, |differs, (a, b)| differs | (a.wrapping_add(step) ^ b)) == 0
        };
        if starts.len() > LANES && shifted(1, length as u32, starts) && shifted(length, 1, columns) {
            firsts.extend(columns[..length].iter().map(|j| j + LANES as u32));
            narrowed.clear();
            narrowed.extend(entries.iter().map(|value| (value * factor) as f32));
            let at = values.len();
            values.resize(at + length, [0.0; LANES]);
            for (lane, line) in narrowed.chunks_exact(length).enumerate() {
                values[at..].iter_mut().zip(line).for_each(|(values, value)| values[lane] = *value);
            }
        } else {
            let begin = firsts.len() as u32;
            for (lane, ends) in starts.windows(2).enumerate() {
                let row = (ends[0] - starts[0]) as usize..(ends[1] - starts[0]) as usize;
                for (&j, value) in columns[row.clone()].iter().zip(&entries[row]) {
                    let first = j as usize + LANES - lane;
                    if latest[first] <= begin {
                        if *value == 0.0 {
                            continue;
                        }
                        firsts.push(first as u32);
                        values.push([0.0; LANES]);
                        latest[first] = firsts.len() as u32;
                    }
                    values[latest[first] as usize - 1][lane] = (value * factor) as f32;
                }
            }
        }
        slice_starts.push(firsts.len() as u32);
    }
    assert!((firsts.iter().fold(0, |most, &first| most.max(first)) as usize) < rows + LANES);
    Sliced { rows, starts: slice_starts, firsts, values }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn multiply<F: FnMut(usize, Lanes)>(a: &Sliced, slices: &[u32], x: &[f32], mut take: F) {
    assert!(x.len() >= a.rows + 2 * LANES);
    for slice in slices.iter().map(|&slice| slice as usize) {
        let range = a.starts[slice] as usize..a.starts[slice + 1] as usize;
        let (firsts, values) = (a.firsts[range.clone()].as_chunks::<2>(), a.values[range].as_chunks::<2>());
        // Two sums, because each step of one has to wait for the step before.
        let mut sums = [[0.0; LANES]; 2];
        let add = |sum: &mut Lanes, first: u32, values: &Lanes| {
            // SAFETY: `build` checked that `first` is below `rows + LANES`, and `x` is `LANES` longer.
            let x = unsafe { x.as_ptr().add(first as usize).cast::<Lanes>().read() };
            for lane in 0..LANES {
                sum[lane] = values[lane].mul_add(x[lane], sum[lane]);
            }
        };

        for (firsts, values) in firsts.0.iter().zip(values.0) {
            prefetch(values, 64);
            add(&mut sums[0], firsts[0], &values[0]);
            add(&mut sums[1], firsts[1], &values[1]);
        }
        if let ([first], [values]) = (firsts.1, values.1) {
            add(&mut sums[1], *first, values);
        }
        take(slice, from_fn(|lane| sums[0][lane] + sums[1][lane]));
    }
}

impl Sliced {
    /// `factor` times the square matrix `a`, whose blocks must be scalars.
    pub fn new<const B: usize>(a: &Rows<B>, factor: f64) -> Self {
        assert_eq!(B, 1);
        build(a, factor)
    }

    /// Passes some `slices` of A x, each with its index, to `take`.
    pub fn multiply(&self, slices: &[u32], x: &[f32], take: impl FnMut(usize, Lanes)) {
        multiply(self, slices, x, take);
    }

    /// Σⱼ |aᵢⱼ| for each row, by slices.
    pub fn row_sums(&self) -> Vec<Lanes> {
        let sum = |ends: &[u32]| {
            let diagonals = &self.values[ends[0] as usize..ends[1] as usize];
            diagonals.iter().fold([0.0; LANES], |sum, values| from_fn(|lane| sum[lane] + values[lane].abs()))
        };
        self.starts.windows(2).map(sum).collect()
    }
}

//! Adding element matrices to this rank's part of the slab's system.

use super::form::Local;
use crate::element::Lanes;
use crate::linalg::Sparse;
use crate::mesh::Rows;

/// How many columns one search compares at once. The columns are padded by as many.
pub const WINDOW: usize = 16;

/// A matrix and a right-hand side under assembly.
pub struct Sums {
    block: usize,
    pattern: Rows,
    values: Vec<f64>,
    rhs: Vec<f64>,
}

impl Sums {
    pub fn new(mut pattern: Rows, block: usize) -> Self {
        let (values, rhs) =
            (vec![0.0; pattern.entries.len() * block * block], vec![0.0; pattern.len() * block]);
        pattern.entries.extend([u32::MAX; WINDOW]);
        Self { block, pattern, values, rhs }
    }

    pub fn finish(self) -> (Sparse, Vec<f64>) {
        let Rows { starts: row_start, entries: mut columns } = self.pattern;
        columns.truncate(columns.len() - WINDOW);
        (Sparse { block: self.block, row_start, columns, values: self.values }, self.rhs)
    }

    /// Adds one lane of `local`, whose nodes have these numbers.
    #[inline(always)]
    pub fn add(&mut self, numbers: &[u32], local: &Local, lane: usize) {
        match self.block {
            1 => self.add_blocks::<1>(numbers, |entry| &local.matrix[entry..][..1], &local.rhs, lane),
            2 => self.add_blocks::<2>(numbers, |entry| &local.matrix[entry * 4..][..4], &local.rhs, lane),
            _ => self.add_blocks::<3>(numbers, |entry| &local.matrix[entry * 9..][..9], &local.rhs, lane),
        }
    }

    /// `entry` gives the B × B block of each pair of nodes, counted row by row.
    #[inline(always)]
    pub fn add_blocks<'a, const B: usize>(
        &mut self,
        numbers: &[u32],
        entry: impl Fn(usize) -> &'a [Lanes],
        rhs: &[Lanes],
        lane: usize,
    ) {
        for (a, &row) in numbers.iter().enumerate() {
            let start = self.pattern.starts[row as usize] as usize;
            let window = |at: usize| {
                *self.pattern.entries[at..].first_chunk::<WINDOW>().expect("the columns are padded")
            };
            let first = window(start);
            for (b, &column) in numbers.iter().enumerate() {
                // The row has the column, so the first match from its start lies in it.
                let (mut at, mut found) = (start, matches(&first, column));
                while found == 0 {
                    at += WINDOW;
                    found = matches(&window(at), column);
                }
                let block = &mut self.values[(at + found.trailing_zeros() as usize) * B * B..][..B * B];
                for (value, part) in block.iter_mut().zip(entry(a * numbers.len() + b)) {
                    *value += part.0[lane];
                }
            }
            for alpha in 0..B {
                self.rhs[row as usize * B + alpha] += rhs[a * B + alpha].0[lane];
            }
        }
    }
}

/// A bit for each place of `window` that holds `column`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn matches(window: &[u32; WINDOW], column: u32) -> u32 {
    use std::arch::x86_64::{
        __m128i, _mm_cmpeq_epi32, _mm_movemask_epi8, _mm_packs_epi16, _mm_packs_epi32, _mm_set1_epi32,
    };
    let [a, b, c, d]: [__m128i; 4] = bytemuck::cast(*window);
    // SAFETY: these intrinsics touch no memory, and need only SSE2, which every x86-64 processor has.
    unsafe {
        let wanted = _mm_set1_epi32(column as i32);
        let low = _mm_packs_epi32(_mm_cmpeq_epi32(a, wanted), _mm_cmpeq_epi32(b, wanted));
        let high = _mm_packs_epi32(_mm_cmpeq_epi32(c, wanted), _mm_cmpeq_epi32(d, wanted));
        _mm_movemask_epi8(_mm_packs_epi16(low, high)) as u32
    }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn matches(window: &[u32; WINDOW], column: u32) -> u32 {
    window.iter().enumerate().fold(0, |bits, (place, &held)| bits | u32::from(held == column) << place)
}

//! Adding element matrices to this rank's part of the slab's system.

use super::form::Local;

use crate::element::LANES;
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
    pub fn add(&mut self, numbers: &[u32], local: &Local, lane: usize) {
        match (self.block, local.diagonal) {
            (1, _) => self.add_blocks::<1, 1>(numbers, local, lane),
            (2, true) => self.add_blocks::<2, 2>(numbers, local, lane),
            (2, false) => self.add_blocks::<2, 4>(numbers, local, lane),
            (_, true) => self.add_blocks::<3, 3>(numbers, local, lane),
            (_, false) => self.add_blocks::<3, 9>(numbers, local, lane),
        }
    }

    /// For B × B blocks, of which `local` stores S entries.
    fn add_blocks<const B: usize, const S: usize>(&mut self, numbers: &[u32], local: &Local, lane: usize) {
        let (lane, rows) = (
            lane % LANES,
            local.matrix.as_chunks::<S>().0.chunks_exact(numbers.len()).zip(local.rhs.chunks_exact(B)),
        );
        for (&row, (blocks, rhs)) in numbers.iter().zip(rows) {
            for (&column, block) in numbers.iter().zip(blocks) {
                let at = self.find(row, column) * B * B;
                let values = &mut self.values[at..at + B * B];
                for i in 0..S {
                    values[if S == B { i * (B + 1) } else { i }] += block[i].0[lane];
                }
            }
            self.rhs[row as usize * B..][..B]
                .iter_mut()
                .zip(rhs)
                .for_each(|(value, part)| *value += part.0[lane]);
        }
    }

    /// For blocks of one entry.
    #[inline(always)]
    pub fn add_entry(&mut self, row: u32, column: u32, value: f64) {
        let at = self.find(row, column);
        self.values[at] += value;
    }

    /// A row's columns, values and right-hand side, for blocks of one entry.
    #[inline(always)]
    pub fn row(&mut self, row: usize) -> (&[u32], &mut [f64], &mut f64) {
        let range = self.pattern.starts[row] as usize..self.pattern.starts[row + 1] as usize;
        (&self.pattern.entries[range.clone()], &mut self.values[range], &mut self.rhs[row])
    }

    /// The place of an entry that the pattern has: the first match from the row's start.
    #[inline(always)]
    fn find(&self, row: u32, column: u32) -> usize {
        let mut at = self.pattern.starts[row as usize] as usize;
        loop {
            match matches(self.pattern.entries[at..].first_chunk().expect("the columns are padded"), column) {
                0 => at += WINDOW,
                found => return at + found.trailing_zeros() as usize,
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

//! Compressed rows of blocks, validated once so that the kernels need no bounds checks.

use bytemuck::cast_slice;
use multiversion::multiversion;

use super::block::{Block, Node};
use crate::mesh::NONE;
use crate::wide::prefetch;

const AHEAD: isize = 2048;

/// The arrays of a sparse matrix, open to change.
#[derive(Clone, Debug)]
pub struct Rows<const B: usize, T = f64> {
    pub start: Vec<u32>,
    pub columns: Vec<u32>,
    /// B² for each column.
    pub values: Vec<T>,
}

impl<const B: usize> Default for Rows<B> {
    fn default() -> Self {
        Self { start: vec![0], columns: Vec::new(), values: Vec::new() }
    }
}

impl<const B: usize> Rows<B> {
    /// No rows yet, but room for `rows` of `length` entries.
    pub fn with_capacity(rows: usize, length: usize) -> Self {
        let mut start = Vec::with_capacity(rows + 1);
        start.push(0);
        Self {
            start,
            columns: Vec::with_capacity(rows * length),
            values: Vec::with_capacity(rows * length * B * B),
        }
    }

    pub fn count(&self) -> usize {
        self.start.len() - 1
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> (&[u32], &[Block<B>]) {
        let range = self.start[i] as usize..self.start[i + 1] as usize;
        (&self.columns[range.clone()], cast_slice(&self.values[range.start * B * B..range.end * B * B]))
    }

    /// Appends an entry to the row that is being built.
    #[inline(always)]
    pub fn push(&mut self, column: u32, value: &Block<B>) {
        self.columns.push(column);
        self.values.extend_from_slice(value.as_flattened());
    }

    #[inline(always)]
    pub fn end_row(&mut self) {
        self.start.push(self.columns.len() as u32);
    }
}

/// Some rows, with *patches* in the place of a few and after them. That spares a copy of them all.
pub struct Patched<'a, const B: usize> {
    rows: &'a Rows<B>,
    patches: Rows<B>,
    /// For each row up to the last that has a patch: the number of that, or `NONE`.
    numbers: Vec<u32>,
}

impl<'a, const B: usize> From<&'a Rows<B>> for Patched<'a, B> {
    fn from(rows: &'a Rows<B>) -> Self {
        Self { rows, patches: Rows::default(), numbers: Vec::new() }
    }
}

impl<const B: usize> Patched<'_, B> {
    /// Gives row i these `entries`. It must follow the last one that got some, and leave no gap after the others.
    pub fn patch<'e>(&mut self, i: usize, entries: impl Iterator<Item = (u32, &'e Block<B>)>) {
        assert!((self.numbers.len()..=self.count()).contains(&i));
        self.numbers.resize(i, NONE);
        self.numbers.push(self.patches.count() as u32);
        entries.for_each(|(column, value)| self.patches.push(column, value));
        self.patches.end_row();
    }

    pub fn count(&self) -> usize {
        self.rows.count().max(self.numbers.len())
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> (&[u32], &[Block<B>]) {
        match self.numbers.get(i) {
            None | Some(&NONE) => self.rows.row(i),
            Some(&number) => self.patches.row(number as usize),
        }
    }
}

/// A sparse matrix whose row starts ascend to the number of entries, and whose columns are below `width`.
#[derive(Clone, Debug)]
pub struct Csr<const B: usize, T = f64> {
    rows: Rows<B, T>,
    width: usize,
    /// How many bytes from a row the entries lie that are fetched as it is read.
    ahead: isize,
}

impl<const B: usize> Default for Csr<B> {
    fn default() -> Self {
        Self::new(Rows::default(), 0)
    }
}

impl<const B: usize> std::ops::Deref for Csr<B> {
    type Target = Rows<B>;

    fn deref(&self) -> &Rows<B> {
        &self.rows
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn is_sound(start: &[u32], columns: &[u32], width: usize) -> bool {
    start.iter().zip(&start[1..]).fold(true, |ascending, (a, b)| ascending & (a <= b))
        && start[start.len() - 1] as usize == columns.len()
        && (columns.is_empty() || (columns.iter().fold(0, |most, &c| most.max(c)) as usize) < width)
}

impl<const B: usize, T: Copy + Into<f64>> Csr<B, T> {
    pub fn new(rows: Rows<B, T>, width: usize) -> Self {
        assert!(
            is_sound(&rows.start, &rows.columns, width) && rows.values.len() == rows.columns.len() * B * B
        );
        Self { rows, width, ahead: AHEAD }
    }

    /// Notes that its rows will be read from the last to the first.
    pub fn read_backwards(self) -> Self {
        Self { ahead: -AHEAD, ..self }
    }

    /// (A x)ᵢ
    #[inline(always)]
    pub fn row_times(&self, i: usize, x: &[Node<B>]) -> Node<B> {
        // A sum for each entry of a block, because each step of one has to wait for the step before.
        let (Rows { start, columns, values }, mut sums) = (&self.rows, [[0.0; B]; B]);
        assert!(x.len() >= self.width);
        let (blocks, range) =
            (values.as_ptr().cast::<[[T; B]; B]>(), start[i] as usize..start[i + 1] as usize);
        let coming = (range.start * B * B).wrapping_add_signed(self.ahead / size_of::<T>() as isize);
        for line in 0..(B * B * size_of::<T>()).div_ceil(8) {
            prefetch(values, coming.wrapping_add(line * 64 / size_of::<T>()));
        }
        for k in range {
            // SAFETY: `new` checked that no row start exceeds the number of columns, that each column has
            // a block, and that each is below `width`; the arrays cannot change afterwards.
            let (a, x) = unsafe { (&*blocks.add(k), x.get_unchecked(*columns.get_unchecked(k) as usize)) };
            for r in 0..B {
                for c in 0..B {
                    sums[r][c] = a[r][c].into().mul_add(x[c], sums[r][c]);
                }
            }
        }
        // The compiler would else shuffle each block to suit what follows.
        let (sums, mut y) = (if B > 1 { std::hint::black_box(sums) } else { sums }, [-0.0; B]);
        y.iter_mut().zip(&sums).for_each(|(y, sums)| sums.iter().for_each(|sum| *y += sum));
        y
    }

    /// y − (A x)ᵢ
    #[inline(always)]
    pub fn minus_row(&self, mut y: Node<B>, i: usize, x: &[Node<B>]) -> Node<B> {
        y.iter_mut().zip(self.row_times(i, x)).for_each(|(y, ax)| *y -= ax);
        y
    }
}

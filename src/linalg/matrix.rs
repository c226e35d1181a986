//! A matrix whose rows are spread over the ranks, and how the ranks' shares add up to it.

use bytemuck::{cast_slice, cast_slice_mut};
use multiversion::multiversion;

use super::block::{Block, Node, add_scaled};
use super::csr::{Csr, Rows};
use super::transport::{GhostNumbering, Name, decode, encode, exchange, name};
use crate::parallel::{Halo, World};

/// The complete rows of this rank's nodes. It multiplies vectors of the owned nodes and then its ghosts.
#[derive(Debug, Default)]
pub struct Matrix<const B: usize> {
    /// The columns of owned nodes, ascending.
    pub local: Csr<B>,
    /// The rows that have columns of ghosts, ascending.
    pub border: Vec<u32>,
    /// Those columns: a row for each of `border`.
    pub remote: Csr<B>,
    pub ghosts: Vec<Name>,
    pub halo: Halo,
}

impl<const B: usize> Matrix<B> {
    /// Adds up the ranks' shares. `share` has a row for each owned node and each of `names`, which are
    /// the ghosts of `halo`. *Collective.*
    pub fn assemble(world: &World, mut share: Rows<B>, halo: &Halo, names: &[Name]) -> Self {
        let owned = share.count() - names.len();
        if world.size() == 1 {
            return Self { local: Csr::new(share, owned), ..Self::default() };
        }
        let mut numbering = GhostNumbering::new(world, owned);
        let name_of = |j: u32| (j as usize).checked_sub(owned).map_or(name(world.rank(), j), |k| names[k]);
        let words = exchange(world, halo.ghosts(), halo.shared(), |i, words| {
            entries(share.row(i as usize))
                .for_each(|(j, value)| encode(name_of(i), name_of(j as u32), value, words));
        });
        let mut received = decode::<B>(&words, &mut numbering);

        // The rows that gain entries, or have ghost columns to lose, are rebuilt.
        let mut changed: Vec<u32> = received.iter().map(|entry| entry.0).collect();
        changed.dedup();
        changed.extend((0..owned as u32).filter(|&i| {
            let (start, end) = (share.start[i as usize], share.start[i as usize + 1]);
            end > start && share.columns[end as usize - 1] as usize >= owned
        }));
        changed.sort_unstable();
        changed.dedup();
        received.sort_by_key(|entry| entry.0);
        let (mut patches, mut remote, mut border) = (Rows::default(), Rows::default(), Vec::new());
        let (mut unread, mut row) = (&received[..], Vec::new());
        for &i in &changed {
            let (columns, values) = share.row(i as usize);
            let renumbered = columns.iter().map(|&j| match (j as usize).checked_sub(owned) {
                Some(ghost) => numbering.index(names[ghost]),
                None => j,
            });
            row.clear();
            row.extend(renumbered.zip(values));
            let (gained, rest) = unread.split_at(unread.iter().take_while(|entry| entry.0 == i).count());
            unread = rest;
            row.extend(gained.iter().map(|(_, j, value)| (*j, value)));
            row.sort_by_key(|entry| entry.0);
            for terms in row.chunk_by(|a, b| a.0 == b.0) {
                let (j, mut sum) = (terms[0].0, *terms[0].1);
                terms[1..].iter().for_each(|term| add_scaled(&mut sum, 1.0, term.1));
                if (j as usize) < owned { &mut patches } else { &mut remote }.push(j, &sum);
            }
            patches.end_row();
            if row.last().is_some_and(|entry| entry.0 as usize >= owned) {
                remote.end_row();
                border.push(i);
            }
        }
        replace_rows(&mut share, owned, &changed, &patches);
        Self {
            local: Csr::new(share, owned),
            border,
            remote: Csr::new(remote, owned + numbering.ghosts.len()),
            halo: numbering.halo(world),
            ghosts: numbering.ghosts,
        }
    }

    /// The number of owned nodes.
    pub fn rows(&self) -> usize {
        self.local.count()
    }

    /// The number of owned and ghost nodes.
    pub fn width(&self) -> usize {
        self.rows() + self.ghosts.len()
    }

    /// The block on the diagonal of row i.
    pub fn diagonal(&self, i: usize) -> Block<B> {
        let (columns, values) = self.local.row(i);
        columns.iter().position(|&j| j as usize == i).map_or([[0.0; B]; B], |k| values[k])
    }

    /// |aᵢᵢ| for each unknown.
    pub fn diagonal_sizes(&self) -> Vec<f64> {
        let mut sizes = vec![0.0; self.rows() * B];
        // The diagonal tends to have the same place in one row as in the row before.
        let mut place = 0;
        for (i, sizes) in sizes.as_chunks_mut::<B>().0.iter_mut().enumerate() {
            let start = self.local.start[i] as usize;
            let columns = &self.local.columns[start..self.local.start[i + 1] as usize];
            if columns.get(place) != Some(&(i as u32)) {
                place = columns.iter().filter(|&&j| (j as usize) < i).count();
            }
            *sizes = std::array::from_fn(|k| self.local.values[(start + place) * B * B + k * (B + 1)].abs());
        }
        sizes
    }

    /// The row, the column and the block of each entry that multiplies a ghost.
    pub fn remote_entries(&self) -> impl Iterator<Item = (usize, usize, &Block<B>)> {
        let rows = self.border.iter().enumerate();
        rows.flat_map(|(k, &i)| entries(self.remote.row(k)).map(move |(j, value)| (i as usize, j, value)))
    }

    /// The columns and the blocks of row i: those of the owned nodes, and those of the ghosts.
    pub fn row_parts(&self, i: usize) -> [(&[u32], &[Block<B>]); 2] {
        let remote = self.border.binary_search(&(i as u32)).map(|k| self.remote.row(k));
        [self.local.row(i), remote.unwrap_or_default()]
    }

    /// The column and the block of each entry of row i.
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, &Block<B>)> {
        let [local, remote] = self.row_parts(i);
        entries(local).chain(entries(remote))
    }

    /// The row, the column and the block of every entry.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize, &Block<B>)> {
        (0..self.rows()).flat_map(|i| self.row(i).map(move |(j, value)| (i, j, value)))
    }

    /// y = A x, which brings the ghosts of x up to date. *Collective.*
    pub fn multiply(&self, world: &World, x: &mut [f64], y: &mut [f64]) {
        let y = cast_slice_mut(y);
        self.halo.update_during(world, x, B, |x| multiply_local(&self.local, cast_slice(x), y));
        add_remote(self, cast_slice(x), y);
    }

    /// |A| |x|, entry by entry. The ghosts of x must be up to date.
    pub fn magnitudes(&self, x: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.rows() * B];
        for (i, j, block) in self.entries() {
            for (sum, line) in sums[i * B..].iter_mut().zip(block) {
                *sum += line.iter().zip(&x[j * B..]).map(|(a, x)| (a * x).abs()).sum::<f64>();
            }
        }
        sums
    }
}

fn entries<'a, const B: usize>(
    (columns, values): (&'a [u32], &'a [Block<B>]),
) -> impl Iterator<Item = (usize, &'a Block<B>)> {
    columns.iter().map(|&j| j as usize).zip(values)
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn multiply_local<const B: usize>(a: &Csr<B>, x: &[Node<B>], y: &mut [Node<B>]) {
    for (i, y) in y[..a.count()].iter_mut().enumerate() {
        *y = a.row_times(i, x);
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add_remote<const B: usize>(a: &Matrix<B>, x: &[Node<B>], y: &mut [Node<B>]) {
    for (k, &i) in a.border.iter().enumerate() {
        y[i as usize].iter_mut().zip(a.remote.row_times(k, x)).for_each(|(y, ax)| *y += ax);
    }
}

/// Keeps the first `count` rows, with `patches` in place of those listed in `changed`. It works in
/// place, because the matrix is the largest thing in memory.
fn replace_rows<const B: usize>(rows: &mut Rows<B>, count: usize, changed: &[u32], patches: &Rows<B>) {
    // Each run of unchanged rows moves as one: (old start, length, new start).
    let mut moves = Vec::with_capacity(changed.len() + 1);
    let (mut first, mut end) = (0, 0);
    for k in 0..=changed.len() {
        let last = changed.get(k).map_or(count, |&i| i as usize);
        let (from, length) = (rows.start[first], rows.start[last] - rows.start[first]);
        moves.push((from as usize, length as usize, end as usize));
        rows.start[first..=last].iter_mut().for_each(|start| *start = *start - from + end);
        end += length + patches.start.get(k + 1).map_or(0, |next| next - patches.start[k]);
        first = last + 1;
    }
    let resize = |rows: &mut Rows<B>, entries: usize| {
        rows.columns.resize(entries, 0);
        rows.values.resize(entries * B * B, 0.0);
    };
    resize(rows, rows.columns.len().max(end as usize));
    let (left, right) = (moves.iter().filter(|m| m.2 < m.0), moves.iter().filter(|m| m.2 > m.0));
    for &(from, length, to) in left.chain(right.rev()) {
        rows.columns.copy_within(from..from + length, to);
        rows.values.copy_within(from * B * B..(from + length) * B * B, to * B * B);
    }
    for (k, &i) in changed.iter().enumerate() {
        let (at, (columns, values)) = (rows.start[i as usize] as usize, patches.row(k));
        rows.columns[at..][..columns.len()].copy_from_slice(columns);
        rows.values[at * B * B..][..values.len() * B * B].copy_from_slice(cast_slice(values));
    }
    rows.start.truncate(count + 1);
    resize(rows, end as usize);
}

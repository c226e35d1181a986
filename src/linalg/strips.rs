//! Sets of *strips* of consecutive nodes, by which work is confined to where something happens.

use std::ops::Range;

use crate::mesh::Adjacency;

/// The nodes in a strip.
pub const STRIP: usize = 16;
/// The most nodes in one of [`Strips::spans`]: few enough to stay in the first-level cache.
pub const SPAN: usize = 16 * STRIP;

#[derive(Clone, Default)]
pub struct Strips(pub Vec<bool>);

impl Strips {
    /// All strips of `count` nodes.
    pub fn all(count: usize) -> Self {
        Self(vec![true; count.div_ceil(STRIP)])
    }

    /// Those that hold some of the `nodes`.
    pub fn holding(count: usize, nodes: impl Iterator<Item = u32>) -> Self {
        let mut strips = vec![false; count.div_ceil(STRIP)];
        nodes.for_each(|node| strips[node as usize / STRIP] = true);
        Self(strips)
    }

    /// For each strip, those that `pattern` couples to it.
    pub(super) fn neighbours(pattern: &Adjacency) -> Adjacency {
        let (mut neighbours, mut seen_by) =
            (Adjacency::default(), vec![usize::MAX; pattern.len().div_ceil(STRIP)]);
        for strip in 0..seen_by.len() {
            let [first, last] = [strip, strip + 1].map(|at| pattern.starts[pattern.len().min(at * STRIP)]);
            let others =
                pattern.entries[first as usize..last as usize].iter().map(|node| node / STRIP as u32);
            neighbours.push(
                others.filter(|&other| std::mem::replace(&mut seen_by[other as usize], strip) != strip),
            );
        }
        neighbours
    }

    #[inline]
    pub fn holds(&self, node: u32) -> bool {
        self.0[node as usize / STRIP]
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        (0..self.0.len()).filter(|&strip| self.0[strip])
    }

    pub(super) fn include(&mut self, others: &Self) {
        self.0.iter_mut().zip(&others.0).for_each(|(own, other)| *own |= other);
    }

    /// These and their `neighbours`.
    pub(super) fn widened(&self, neighbours: &Adjacency) -> Self {
        let mut wider = self.clone();
        if self.0.contains(&false) {
            self.iter()
                .flat_map(|strip| neighbours.row(strip))
                .for_each(|&other| wider.0[other as usize] = true);
        }
        wider
    }

    /// Their nodes. The last span may reach into the padding of a plane.
    pub fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = end + self.0[end..].iter().position(|&held| held)?;
            end = start + self.0[start..].iter().take(SPAN / STRIP).take_while(|&&held| held).count();
            Some(start * STRIP..end * STRIP)
        })
    }
}

//! Sets of *strips* of consecutive nodes, by which work is confined to where something happens.

use std::ops::Range;

use glam::Vec4;

/// The nodes in a strip.
pub const STRIP: usize = 16;
/// Nodes are sampled in *chunks* of so many: few enough to stay in the first-level cache.
pub const CHUNK: usize = 16 * STRIP;

const WORD: usize = u64::BITS as usize;

/// A bit for each strip.
#[derive(Clone, Default)]
pub struct Strips(Vec<u64>);

impl Strips {
    /// None of the strips of `count` nodes.
    pub fn none(count: usize) -> Self {
        Self(vec![0; count.div_ceil(WORD * STRIP)])
    }

    pub fn all(count: usize) -> Self {
        let strips = count.div_ceil(STRIP);
        Self((0..strips).step_by(WORD).map(|first| u64::MAX >> WORD.saturating_sub(strips - first)).collect())
    }

    /// Those that hold some of the `nodes`.
    pub fn holding(count: usize, nodes: impl Iterator<Item = u32>) -> Self {
        let mut strips = Self::none(count);
        nodes.for_each(|node| strips.insert(node as usize / STRIP));
        strips
    }

    /// Those whose entries of `sizes` exceed `least`.
    pub(super) fn exceeding(sizes: &[f32], least: f32) -> Self {
        let word = |sizes: &[f32]| {
            let (fours, rest) = sizes.as_chunks();
            let last = rest.iter().rfold(0, |word, &size| word << 1 | u64::from(size > least));
            let bits = |&four: &[f32; 4]| Vec4::from(four).cmpgt(Vec4::splat(least)).bitmask();
            fours.iter().rfold(last, |word, four| word << 4 | u64::from(bits(four)))
        };
        Self(sizes.chunks(WORD).map(word).collect())
    }

    #[inline(always)]
    pub fn insert(&mut self, strip: usize) {
        self.0[strip / WORD] |= 1 << (strip % WORD);
    }

    /// Whether it has a strip of a span.
    pub(super) fn meets(&self, span: &Range<usize>) -> bool {
        let (first, length) = (span.start / STRIP, span.len() / STRIP);
        self.0[first / WORD] >> (first % WORD) & ((1 << length) - 1) != 0
    }

    pub(super) fn include(&mut self, others: &Self) {
        self.0.iter_mut().zip(&others.0).for_each(|(own, other)| *own |= other);
    }

    pub(super) fn without(&self, others: &Self) -> Self {
        Self(self.0.iter().zip(&others.0).map(|(own, other)| own & !other).collect())
    }

    #[inline(always)]
    pub fn iter(&self) -> Members<'_> {
        Members { later: &self.0, end: 0, word: 0 }
    }

    /// Their nodes, in runs that each lie in one chunk. The last may reach into the padding of a plane.
    pub fn spans(&self) -> impl Iterator<Item = Range<usize>> {
        self.spans_in(0..self.0.len())
    }

    /// Those in some of the set's `words`.
    #[inline(always)]
    pub(super) fn spans_in(&self, words: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let mut members = Members { end: words.start * WORD, later: &self.0[words], word: 0 };
        std::iter::from_fn(move || {
            let first = members.next()?;
            let (place, room) = (first % WORD, CHUNK / STRIP - first % (CHUNK / STRIP));
            let length = room.min((members.word >> place | 1).trailing_ones() as usize);
            members.word &= !(((1 << length) - 1) << place);
            Some(first * STRIP..(first + length) * STRIP)
        })
    }
}

/// The strips of a set, ascending.
pub struct Members<'a> {
    later: &'a [u64],
    /// What is left of the word whose strips end here.
    end: usize,
    word: u64,
}

impl Iterator for Members<'_> {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        while self.word == 0 {
            (self.word, self.end) = (*self.later.split_off_first()?, self.end + WORD);
        }
        let strip = self.end - WORD + self.word.trailing_zeros() as usize;
        self.word &= self.word - 1;
        Some(strip)
    }
}

/// Which strips each strip affects. On a lattice those lie at the same few distances from all, so a whole word of a set
/// is followed at once: each word has its distances, with the strips that they hold for.
pub(super) struct Neighbours(Vec<Vec<(i32, u64)>>);

impl Neighbours {
    /// For the strips of `count` nodes, from pairs of a strip and one that it affects.
    pub fn new(count: usize, pairs: impl Iterator<Item = [usize; 2]>) -> Self {
        let mut words = vec![Vec::<(i32, u64)>::new(); Strips::none(count).0.len()];
        for [from, to] in pairs {
            let (steps, distance) = (&mut words[from / WORD], to as i32 - from as i32);
            match steps.binary_search_by_key(&distance, |step| step.0) {
                Ok(known) => steps[known].1 |= 1 << (from % WORD),
                Err(place) => steps.insert(place, (distance, 1 << (from % WORD))),
            }
        }
        Self(words)
    }

    /// Ascending pairs: how many of a set's first words hold a word and all that affect it; and that word.
    pub fn order(&self) -> Vec<[usize; 2]> {
        let mut order: Vec<_> = (0..self.0.len()).map(|index| [index + 1, index]).collect();
        for (index, steps) in self.0.iter().enumerate() {
            for &(distance, sources) in steps {
                for source in [sources.trailing_zeros(), sources.ilog2()] {
                    let target = (index * WORD + source as usize).wrapping_add_signed(distance as isize);
                    order[target / WORD][0] = order[target / WORD][0].max(index + 1);
                }
            }
        }
        order.sort_unstable();
        order
    }

    /// The `strips`, and those that they affect.
    pub fn around(&self, strips: &Strips) -> Strips {
        let mut wider = strips.clone();
        for (index, (&word, steps)) in strips.0.iter().zip(&self.0).enumerate().filter(|(_, it)| *it.0 != 0) {
            for &(distance, sources) in steps {
                let first = index.wrapping_add_signed(distance.div_euclid(WORD as i32) as isize);
                let bits = u128::from(word & sources) << distance.rem_euclid(WORD as i32);
                for (index, bits) in [(first, bits as u64), (first.wrapping_add(1), (bits >> WORD) as u64)] {
                    wider.0.get_mut(index).into_iter().for_each(|word| *word |= bits);
                }
            }
        }
        wider
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_set_lists_its_strips_its_spans_and_its_neighbours() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let count = random.usize(1..5000);
            let (strips, density) = (count.div_ceil(STRIP), 1.2 * random.f32());
            assert!(Strips::all(count).iter().eq(0..strips));

            let sizes: Vec<f32> = (0..strips).map(|_| density - random.f32()).collect();
            let (set, held) =
                (Strips::exceeding(&sizes, 0.0), (0..strips).filter(|&strip| sizes[strip] > 0.0));
            assert!(set.iter().eq(held.clone()));
            assert!(set.spans().flat_map(|span| span.start / STRIP..span.end / STRIP).eq(held.clone()));
            let meets = |span: &Range<usize>| {
                sizes[span.start / STRIP..span.end / STRIP].iter().any(|&size| size > 0.0)
            };
            assert!(Strips::all(count).spans().all(|span| set.meets(&span) == meets(&span)));
            assert!(set.spans().all(|span| span.start / CHUNK == (span.end - 1) / CHUNK));

            let pairs: Vec<_> = (0..strips / 2).map(|_| [(); 2].map(|()| random.usize(..strips))).collect();
            let reached = pairs.iter().filter(|pair| sizes[pair[0]] > 0.0).map(|pair| pair[1]);
            let expected: BTreeSet<usize> = held.chain(reached).collect();
            let neighbours = Neighbours::new(count, pairs.iter().copied());
            assert!(neighbours.around(&set).iter().eq(expected));

            let mut order = neighbours.order();
            assert!(order.is_sorted() && order.iter().all(|[needed, word]| needed > word));
            assert!(order.last().is_some_and(|last| last[0] == set.0.len()));
            order.sort_by_key(|[_, word]| *word);
            assert!(order.iter().flat_map(|&[_, word]| set.spans_in(word..word + 1)).eq(set.spans()));
            assert!(pairs.iter().all(|[from, to]| from / WORD < order[to / WORD][0]));
        }
    }
}

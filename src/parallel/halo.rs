//! Exchange between the owner of an entry and the ranks that hold a ghost of it.

use std::ops::Range;

use bytemuck::{Pod, zeroed_vec};

use super::world::{World, by_rank};

/// For each neighbouring rank, in rank order, a list of local entries.
type Lists = Vec<(usize, Vec<u32>)>;

/// Runs of consecutive entries are copied whole if they are this long on average.
const LONG_RUN: usize = 8;

/// This rank's end of the messages that go one way.
#[derive(Clone, Debug, Default)]
struct Side {
    lists: Lists,
    /// All their entries again, if those lie in long runs, as on the rows of a lattice.
    runs: Option<Vec<Range<usize>>>,
}

impl Side {
    fn new(lists: Lists) -> Self {
        let runs = lists.iter().flat_map(|(_, list)| list.chunk_by(|a, b| a + 1 == *b));
        let runs: Vec<_> = runs.map(|run| run[0] as usize..run[0] as usize + run.len()).collect();
        Self { runs: (runs.len() * LONG_RUN <= count(&lists)).then_some(runs), lists }
    }

    /// A message has the first value of each entry, then the second, and so on, which makes for long plain loops.
    fn pack<T: Pod>(&self, values: &[T], width: usize) -> Vec<T> {
        let mut buffer = Vec::with_capacity(count(&self.lists) * width);
        if let (Some(runs), 1) = (&self.runs, width) {
            runs.iter().for_each(|run| buffer.extend_from_slice(&values[run.clone()]));
            return buffer;
        }
        for (_, list) in &self.lists {
            (0..width).for_each(|k| buffer.extend(list.iter().map(move |&i| values[i as usize * width + k])));
        }
        buffer
    }

    fn unpack<T: Pod>(&self, mut unread: &[T], values: &mut [T], width: usize, merge: impl Fn(T, T) -> T) {
        if let (Some(runs), 1) = (&self.runs, width) {
            for run in runs {
                values[run.clone()].iter_mut().zip(unread).for_each(|(old, &new)| *old = merge(*old, new));
                unread = &unread[run.len()..];
            }
            return;
        }
        for (_, list) in &self.lists {
            for k in 0..width {
                for (&i, &new) in list.iter().zip(unread) {
                    let old = &mut values[i as usize * width + k];
                    *old = merge(*old, new);
                }
                unread = &unread[list.len()..];
            }
        }
    }
}

fn count(lists: &Lists) -> usize {
    lists.iter().map(|(_, list)| list.len()).sum()
}

/// Which entries this rank shares with which neighbours. Both sides list them in the same order.
///
/// Exchanges involve the neighbours only, but every rank must make them in the same order.
#[derive(Clone, Debug, Default)]
pub struct Halo {
    /// Owned entries, by the rank that holds a ghost of them.
    shared: Side,
    /// Ghost entries, by their owner.
    ghosts: Side,
}

impl Halo {
    /// Takes each ghost as `(local index, owner, name)`. On the owner, `locate` turns a name into the
    /// local index there. *Collective.*
    pub fn new<K: Pod>(
        world: &World,
        ghosts: impl IntoIterator<Item = (u32, usize, K)>,
        mut locate: impl FnMut(&K) -> u32,
    ) -> Self {
        let (names, ghosts) = by_rank(ghosts.into_iter().map(|(index, owner, name)| (owner, (name, index))))
            .into_iter()
            .map(|(owner, entries)| {
                let (names, indices): (Vec<K>, Vec<u32>) = entries.into_iter().unzip();
                ((owner, names), (owner, indices))
            })
            .unzip();
        let asked = world.route::<K>(names).into_iter();
        let shared = asked.map(|(rank, names)| (rank, names.iter().map(&mut locate).collect())).collect();
        Self { shared: Side::new(shared), ghosts: Side::new(ghosts) }
    }

    /// The halo of a subset. `renumber` gives the new indices, if any, that take an entry's place; an
    /// owner and its ghosts must agree on how many.
    pub fn select<I: IntoIterator<Item = u32>>(&self, renumber: impl Fn(u32) -> I) -> Self {
        self.relisted(|list| list.iter().flat_map(|&i| renumber(i)).collect())
    }

    /// The halo of so many `planes` of this rank's `length`, which lie end to end.
    pub fn for_planes(&self, planes: u32, length: u32) -> Self {
        self.relisted(|list| (0..planes).flat_map(|g| list.iter().map(move |i| g * length + i)).collect())
    }

    fn relisted(&self, relist: impl Fn(&[u32]) -> Vec<u32>) -> Self {
        let side = |Side { lists, .. }: &Side| {
            let lists = lists.iter().map(|(rank, list)| (*rank, relist(list)));
            Side::new(lists.filter(|(_, list)| !list.is_empty()).collect())
        };
        Self { shared: side(&self.shared), ghosts: side(&self.ghosts) }
    }

    /// The owned entries, by the rank that holds a ghost of them.
    pub fn shared(&self) -> &[(usize, Vec<u32>)] {
        &self.shared.lists
    }

    /// The ghost entries, by their owner.
    pub fn ghosts(&self) -> &[(usize, Vec<u32>)] {
        &self.ghosts.lists
    }

    /// The entries that other ranks have too: shared ones, once for each such rank, and ghosts.
    pub fn exchanged(&self) -> impl Iterator<Item = u32> + Clone {
        self.shared().iter().chain(self.ghosts()).flat_map(|(_, entries)| entries).copied()
    }

    /// Copies the owners' entries, each `width` values long, to their ghosts.
    pub fn update<T: Pod>(&self, world: &World, values: &mut [T], width: usize) {
        self.update_during(world, values, width, |_| {});
    }

    /// As [`Halo::update`], running `meanwhile` on the old ghost values while the messages travel.
    pub fn update_during<T: Pod>(
        &self,
        world: &World,
        values: &mut [T],
        width: usize,
        meanwhile: impl FnOnce(&[T]),
    ) {
        let outgoing = self.shared.pack(values, width);
        let received = carry(world, [&self.shared, &self.ghosts], &outgoing, width, || meanwhile(values));
        self.ghosts.unpack(&received, values, width, |_, new| new);
    }

    /// Merges the ghosts' entries into their owners' with `merge(owner, ghost)`, in rank order.
    pub fn collect<T: Pod>(&self, world: &World, values: &mut [T], width: usize, merge: impl Fn(T, T) -> T) {
        let received =
            carry(world, [&self.ghosts, &self.shared], &self.ghosts.pack(values, width), width, || {});
        self.shared.unpack(&received, values, width, merge);
    }

    /// [`Halo::collect`], after which the ghosts get the result too.
    pub fn combine<T: Pod>(&self, world: &World, values: &mut [T], width: usize, merge: impl Fn(T, T) -> T) {
        self.collect(world, values, width, merge);
        self.update(world, values, width);
    }

    /// Sends each neighbour the `width` values that `pack` appends for each entry shared with it, and
    /// returns every ghost entry with its values, the entries first.
    pub fn fetch<T: Pod>(
        &self,
        world: &World,
        width: usize,
        pack: impl Fn(u32, &mut Vec<T>),
    ) -> (Vec<u32>, Vec<T>) {
        let mut outgoing = Vec::with_capacity(count(&self.shared.lists) * width);
        self.shared().iter().flat_map(|(_, list)| list).for_each(|&i| pack(i, &mut outgoing));
        let received = carry(world, [&self.shared, &self.ghosts], &outgoing, width, || {});
        (self.ghosts().iter().flat_map(|(_, list)| list).copied().collect(), received)
    }
}

/// Sends the `outgoing` values for the lists of `from`, and returns the values for those of `to`, joined.
fn carry<T: Pod>(
    world: &World,
    [Side { lists: from, .. }, Side { lists: to, .. }]: [&Side; 2],
    outgoing: &[T],
    width: usize,
    meanwhile: impl FnOnce(),
) -> Vec<T> {
    let mut incoming = zeroed_vec(count(to) * width);
    let (mut unsent, mut unfilled) = (outgoing, &mut incoming[..]);
    let sends: Vec<_> = from
        .iter()
        .filter_map(|(rank, list)| Some((*rank, unsent.split_off(..list.len() * width)?)))
        .collect();
    let mut receives: Vec<_> = to
        .iter()
        .filter_map(|(rank, list)| Some((*rank, unfilled.split_off_mut(..list.len() * width)?)))
        .collect();
    world.swap(&sends, &mut receives, meanwhile);
    incoming
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One end of a message may have runs where the other has none.
    #[test]
    fn runs_are_packed_and_merged_as_their_entries_are() {
        let runs = Side::new(vec![(1, (40..60).chain(3..14).collect()), (2, (10..31).chain([0]).collect())]);
        let (entries, values) = (Side { runs: None, ..runs.clone() }, (0..180).collect::<Vec<u32>>());
        assert!(runs.runs.is_some());
        for width in [1, 3] {
            let (message, mut merged) = (entries.pack(&values, width), [values.clone(), values.clone()]);
            assert_eq!(runs.pack(&values, width), message);
            runs.unpack(&message, &mut merged[0], width, |old, new| 2 * old + new);
            entries.unpack(&message, &mut merged[1], width, |old, new| 2 * old + new);
            assert_eq!(merged[0], merged[1]);
            assert_eq!([2, 5, 12].map(|i| merged[0][i * width] / width as u32), [2, 15, 84]);
        }
    }
}

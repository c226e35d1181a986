//! Exchange between the owner of an entry and the ranks that hold a ghost of it.

use bytemuck::{Pod, zeroed_vec};

use super::world::{World, by_rank};

/// For each neighbouring rank, in rank order, a list of local entries.
type Lists = Vec<(usize, Vec<u32>)>;

/// Which entries this rank shares with which neighbours. Both sides list them in the same order.
///
/// Exchanges involve the neighbours only, but every rank must make them in the same order.
#[derive(Clone, Debug, Default)]
pub struct Halo {
    /// Owned entries, by the rank that holds a ghost of them.
    shared: Lists,
    /// Ghost entries, by their owner.
    ghosts: Lists,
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
        Self {
            shared: asked.map(|(rank, names)| (rank, names.iter().map(&mut locate).collect())).collect(),
            ghosts,
        }
    }

    /// The halo of a subset. `renumber` gives the new indices, if any, that take an entry's place; an
    /// owner and its ghosts must agree on how many.
    pub fn select<I: IntoIterator<Item = u32>>(&self, renumber: impl Fn(u32) -> I) -> Self {
        let keep = |lists: &Lists| -> Lists {
            let kept =
                lists.iter().map(|(rank, list)| (*rank, list.iter().flat_map(|&i| renumber(i)).collect()));
            kept.filter(|(_, list): &(usize, Vec<u32>)| !list.is_empty()).collect()
        };
        Self { shared: keep(&self.shared), ghosts: keep(&self.ghosts) }
    }

    /// The owned entries, by the rank that holds a ghost of them.
    pub fn shared(&self) -> &[(usize, Vec<u32>)] {
        &self.shared
    }

    /// The ghost entries, by their owner.
    pub fn ghosts(&self) -> &[(usize, Vec<u32>)] {
        &self.ghosts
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
        transfer(world, &self.shared, &self.ghosts, values, width, meanwhile, |_, new| new);
    }

    /// Merges the ghosts' entries into their owners' with `merge(owner, ghost)`, in rank order.
    pub fn collect<T: Pod>(&self, world: &World, values: &mut [T], width: usize, merge: impl Fn(T, T) -> T) {
        transfer(world, &self.ghosts, &self.shared, values, width, |_| {}, merge);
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
        let pack = |list: &[u32], buffer: &mut Vec<T>| list.iter().for_each(|&i| pack(i, buffer));
        let received = carry(world, &self.shared, &self.ghosts, width, pack, || {});
        (self.ghosts.iter().flat_map(|(_, list)| list).copied().collect(), received)
    }
}

/// A message has the first value of each entry, then the second, and so on, which makes for long plain loops.
fn transfer<T: Pod>(
    world: &World,
    from: &Lists,
    to: &Lists,
    values: &mut [T],
    width: usize,
    meanwhile: impl FnOnce(&[T]),
    merge: impl Fn(T, T) -> T,
) {
    let pack = |list: &[u32], buffer: &mut Vec<T>| {
        let values = &*values;
        (0..width).for_each(|k| buffer.extend(list.iter().map(move |&i| values[i as usize * width + k])))
    };
    let received = carry(world, from, to, width, pack, || meanwhile(values));
    let mut unread = &received[..];
    for (_, list) in to {
        for k in 0..width {
            for (&i, &new) in list.iter().zip(unread) {
                let old = &mut values[i as usize * width + k];
                *old = merge(*old, new);
            }
            unread = &unread[list.len()..];
        }
    }
}

/// Sends what `pack` makes of each list of `from`, and returns the values for those of `to`, joined.
fn carry<T: Pod>(
    world: &World,
    from: &Lists,
    to: &Lists,
    width: usize,
    pack: impl Fn(&[u32], &mut Vec<T>),
    meanwhile: impl FnOnce(),
) -> Vec<T> {
    let total = |lists: &Lists| lists.iter().map(|(_, list)| list.len() * width).sum::<usize>();
    let (mut outgoing, mut incoming) = (Vec::with_capacity(total(from)), zeroed_vec(total(to)));
    from.iter().for_each(|(_, list)| pack(list, &mut outgoing));
    let (mut unsent, mut unfilled) = (&outgoing[..], &mut incoming[..]);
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

//! Questions about global nodes, answered by the rank that a node's key hashes to.
//!
//! These serve set-up, restart and repartitioning, when a rank does not yet know its neighbours.

use std::hash::BuildHasher;

use bytemuck::Pod;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::world::{World, by_rank};

/// The global name of a Lagrange node of degree k: the k vertices whose mean it is, in ascending
/// order and with repeats, then zeros.
pub type Key = [u64; 3];

/// The rank that keeps what is known of a key.
pub fn directory_rank(world: &World, key: &Key) -> usize {
    (FxBuildHasher.hash_one(key) >> 20) as usize % world.size()
}

/// Sends each record to the directory rank of its key, and returns the records filed here, by sender.
fn file<T: Pod>(world: &World, keys: &[Key], record: impl Fn(usize) -> T) -> Vec<(usize, Vec<T>)> {
    world.route(by_rank(keys.iter().enumerate().map(|(i, key)| (directory_rank(world, key), record(i)))))
}

/// Asks the directory ranks about `keys`. They append `width` values for each; the answers come in order.
fn ask<T: Pod>(world: &World, keys: &[Key], width: usize, answer: impl Fn(&Key, &mut Vec<T>)) -> Vec<T> {
    let replies = file(world, keys, |i| keys[i]).into_iter().map(|(rank, asked)| {
        let mut reply = Vec::with_capacity(asked.len() * width);
        asked.iter().for_each(|key| answer(key, &mut reply));
        (rank, reply)
    });
    let mut replies: FxHashMap<_, _> =
        world.route(replies.collect()).into_iter().map(|(r, v)| (r, v.into_iter())).collect();
    let mut answers = Vec::with_capacity(keys.len() * width);
    for key in keys {
        answers.extend(replies.get_mut(&directory_rank(world, key)).into_iter().flatten().take(width));
    }
    answers
}

/// The owner of each of `wanted`: the lowest rank that lists it in `claimed`. *Collective.*
pub fn claim(world: &World, claimed: &[Key], wanted: &[Key]) -> Vec<u32> {
    let mut owners = FxHashMap::default();
    for (rank, keys) in file(world, claimed, |i| claimed[i]) {
        for key in keys {
            owners.entry(key).or_insert(rank as u32);
        }
    }
    ask(world, wanted, 1, |key, reply| reply.push(owners[key]))
}

/// The values of each of `wanted` in a table of `keys` and `columns` that is spread over the ranks in
/// any way, or NaN where the table or an empty column has none. *Collective.*
pub fn look_up<const N: usize>(
    world: &World,
    keys: &[Key],
    columns: [&[f64]; N],
    wanted: &[Key],
) -> [Vec<f64>; N] {
    if world.size() > 1 {
        return columns.map(|values| match world.any(!values.is_empty()) {
            true => look_up_one(world, keys, values, wanted),
            false => vec![f64::NAN; wanted.len()],
        });
    }
    // A table that one rank wrote is mostly in the order in which it is wanted.
    let mut in_order = keys.iter().zip(0..).peekable();
    let mut rows: Vec<Option<usize>> =
        wanted.iter().map(|key| Some(in_order.next_if(|(own, _)| *own == key)?.1)).collect();
    if in_order.peek().is_some() {
        let table: FxHashMap<&Key, usize> = keys.iter().zip(0..).collect();
        rows = wanted.iter().map(|key| table.get(key).copied()).collect();
    }
    columns.map(|values| {
        rows.iter().map(|row| *row.and_then(|row| values.get(row)).unwrap_or(&f64::NAN)).collect()
    })
}

fn look_up_one(world: &World, keys: &[Key], values: &[f64], wanted: &[Key]) -> Vec<f64> {
    let filed = file(world, keys, |i| {
        [keys[i][0], keys[i][1], keys[i][2], values.get(i).unwrap_or(&f64::NAN).to_bits()]
    });
    let table: FxHashMap<Key, f64> = filed
        .into_iter()
        .flat_map(|(_, records)| records)
        .map(|[a, b, c, bits]| ([a, b, c], f64::from_bits(bits)))
        .collect();
    ask(world, wanted, 1, |key, reply| reply.push(table.get(key).copied().unwrap_or(f64::NAN)))
}

/// The rows, of `width` words, whose first word is among `wanted`, from a table that is spread over the
/// ranks in any way. *Collective.*
pub fn find_rows(world: &World, rows: &[u64], width: usize, wanted: &[u64]) -> Vec<u64> {
    let home = |word: u64| directory_rank(world, &[word, 0, 0]);
    let filed =
        world.route(by_rank(rows.chunks(width).flat_map(|row| row.iter().map(|&word| (home(row[0]), word)))));
    let mut table = FxHashMap::<u64, Vec<u64>>::default();
    filed
        .iter()
        .flat_map(|(_, rows)| rows.chunks(width))
        .for_each(|row| table.entry(row[0]).or_default().extend(row));
    let asked = world.route(by_rank(wanted.iter().map(|&word| (home(word), word)))).into_iter();
    let replies = asked.map(|(rank, words)| {
        (rank, words.iter().filter_map(|word| table.get(word)).flatten().copied().collect())
    });
    world.route::<u64>(replies.collect()).into_iter().flat_map(|(_, rows)| rows).collect()
}

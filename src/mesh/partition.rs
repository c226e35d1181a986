//! Which rank takes which tile, and for how many slabs: METIS on the graph of tiles, weighted by work.

use rustc_hash::FxHashMap;

use super::background::owner;
use super::tile_graph::TileGraph;
use super::topology::Adjacency;

/// The tiles kept for a run of slabs may hold this many times the cells of those needed in any one.
const SLACK: f64 = 1.3;

/// What it costs, in slabs, to build a rank's mesh anew, and on top of that to move tiles.
const REBUILD_COST: f64 = 0.5;
const MIGRATION_COST: f64 = 0.1;

/// The cut cells are evened out if each part can have twice this many tiles full of them.
const CUT_TILES: usize = 8;

/// An imbalance up to this is left as it is.
const EVEN: f64 = 1.01;

/// A tile, or a block of them, that has an active cell in some of the slabs surveyed.
#[derive(Clone, Debug)]
pub struct Load {
    pub id: u64,
    pub cells: u64,
    pub neighbours: Vec<u64>,
    /// In each slab: active cells plus band cells, since a band cell costs about twice an inner one.
    pub work: Vec<u32>,
    /// The cells that are cut, summed over the slabs. Their work is done in steps of its own, so it must be even too.
    pub cut: u64,
}

/// The tiles' ranks for the next few slabs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Plan {
    /// `(tile, rank)`, ascending.
    pub owners: Vec<[u64; 2]>,
    pub slabs: usize,
}

/// Owners for some loads over a given number of slabs.
#[derive(Clone, Default)]
pub struct Division {
    pub owners: Vec<[u64; 2]>,
    /// In each slab, the most work that an owner has for its share; and the mean over the shares, summed over the slabs.
    pub busiest: Vec<f64>,
    pub mean: f64,
    /// The most that one owner has in all slabs together. The rest of the imbalance is *drift*, from one owner to another.
    pub heaviest: f64,
    /// What it costs, in slabs, to change to it.
    pub overhead: f64,
}

impl Division {
    /// `parts` are the owners of the `loads`, and each owner has one of the `shares`.
    pub fn new(loads: &[&Load], parts: &[usize], shares: &[usize], slabs: usize, overhead: f64) -> Self {
        let mut work = vec![0.0; shares.len() * slabs];
        for (load, &part) in loads.iter().zip(parts) {
            (0..slabs).for_each(|slab| work[slab * shares.len() + part] += f64::from(load.work[slab]));
        }
        let most = |slab: &[f64]| {
            slab.iter().zip(shares).fold(0.0, |most, (work, &share)| (work / share as f64).max(most))
        };
        let totals: Vec<f64> =
            (0..shares.len()).map(|part| work.iter().skip(part).step_by(shares.len()).sum()).collect();
        Self {
            owners: loads.iter().zip(parts).map(|(load, &part)| [load.id, part as u64]).collect(),
            busiest: work.chunks(shares.len()).map(most).collect(),
            mean: work.iter().sum::<f64>() / shares.iter().sum::<usize>() as f64,
            heaviest: most(&totals),
            overhead,
        }
    }

    pub fn imbalance(&self) -> f64 {
        (self.busiest.iter().sum::<f64>() / self.mean.max(f64::MIN_POSITIVE)).max(1.0)
    }

    /// Whether half as many slabs may cost less. They can gain no more than the drift, and have twice the overhead.
    fn is_too_long(&self) -> bool {
        let (slabs, drift) =
            (self.busiest.len(), self.imbalance() - self.heaviest / self.mean.max(f64::MIN_POSITIVE));
        slabs > 1 && self.imbalance() > EVEN && drift > self.overhead / slabs as f64
    }

    /// For each slab.
    fn cost(&self) -> f64 {
        self.imbalance() + self.overhead / self.busiest.len() as f64
    }
}

/// The plan for up to `slabs` that costs least for each, weighing idle ranks against rebuilding.
pub fn cheapest(slabs: usize, divide: &mut dyn FnMut(usize) -> Division) -> Plan {
    let mut best = divide(slabs);
    while best.is_too_long() {
        match divide(best.busiest.len().div_ceil(2)) {
            shorter if shorter.cost() < best.cost() => best = shorter,
            _ => break,
        }
    }
    Plan { slabs: best.busiest.len(), owners: best.owners }
}

/// The `current` owners, with any new loads given to their neighbours', or else METIS's if those are worth the change.
/// `loads` ascend. The `current` ones come back unchanged if they still serve.
pub fn divide(loads: &[Load], slabs: usize, shares: &[usize], current: &[[u64; 2]]) -> Division {
    let needed: Vec<&Load> =
        loads.iter().filter(|load| load.work[..slabs].iter().any(|&work| work > 0)).collect();
    let before: Vec<Option<usize>> = needed.iter().map(|load| owner(current, load.id)).collect();
    let graph = graph(&needed);
    let mut kept = Division::new(&needed, &grow(&graph.neighbours, &before), shares, slabs, REBUILD_COST);
    if before.iter().all(Option::is_some) && current.len() as f64 <= SLACK * needed.len() as f64 {
        (kept.owners, kept.overhead) = (current.to_vec(), 0.0);
    }
    if kept.imbalance() <= EVEN {
        return kept;
    }
    let parts = relabel(&needed, by_metis(&needed, &graph, shares, slabs), &before, shares);
    let fresh = Division::new(&needed, &parts, shares, slabs, REBUILD_COST + MIGRATION_COST);
    if fresh.cost() < kept.cost() { fresh } else { kept }
}

/// The most slabs for which one set of tiles is within [`SLACK`] of what a single slab needs.
pub fn longest_stay(loads: &[Load], horizon: usize) -> usize {
    // So few cells cost less to keep than to be without.
    const NEGLIGIBLE: f64 = 2000.0;
    let (mut arriving, mut needed) = (vec![0; horizon], vec![0; horizon]);
    for load in loads {
        let mut slabs = (0..horizon).filter(|&slab| load.work[slab] > 0).peekable();
        slabs.peek().inspect(|&&first| arriving[first] += load.cells);
        slabs.for_each(|slab| needed[slab] += load.cells);
    }
    let (mut kept, mut most) = (0, 0);
    let fits = |&slab: &usize| {
        (kept, most) = (kept + arriving[slab], most.max(needed[slab]));
        kept as f64 <= SLACK * most as f64 + NEGLIGIBLE
    };
    (0..horizon).take_while(fits).count()
}

/// It has an edge where two loads list each other.
fn graph(loads: &[&Load]) -> TileGraph {
    let places: FxHashMap<u64, u32> = loads.iter().map(|load| load.id).zip(0..).collect();
    let mut graph = TileGraph::default();
    for load in loads {
        graph.neighbours.push(load.neighbours.iter().filter_map(|id| {
            let place =
                *places.get(id).filter(|&&place| loads[place as usize].neighbours.contains(&load.id))?;
            // Tiles with consecutive numbers lie along x. A cut between them breaks the rows of nodes that the
            // solver vectorises over, so it counts double.
            graph.costs.push(1 + u32::from(id.abs_diff(load.id) == 1));
            Some(place)
        }));
    }
    graph
}

/// Keeps each tile where it is, and gives each new one to the rank of the nearest old one.
fn grow(neighbours: &Adjacency, before: &[Option<usize>]) -> Vec<usize> {
    let mut parts = before.to_vec();
    let mut front: std::collections::VecDeque<usize> =
        (0..parts.len()).filter(|&tile| parts[tile].is_some()).collect();
    while let Some(tile) = front.pop_front() {
        for &next in neighbours.row(tile) {
            if parts[next as usize].is_none() {
                parts[next as usize] = parts[tile];
                front.push_back(next as usize);
            }
        }
    }
    parts.into_iter().map(Option::unwrap_or_default).collect()
}

/// Parts with these `shares` of the work in the first `slabs`. A small domain gets fewer parts.
fn by_metis(loads: &[&Load], graph: &TileGraph, shares: &[usize], slabs: usize) -> Vec<usize> {
    // The weights, and how many parts they are enough for. METIS prints a complaint when a part cannot be halved.
    let weigh = |of: &dyn Fn(&Load) -> f64| {
        let (total, heaviest) =
            loads.iter().fold((0.0, 1.0), |(sum, most), load| (sum + of(load), of(load).max(most)));
        let weights: Vec<u32> =
            loads.iter().map(|load| (of(load) * (1e8 / total).min(1.0)).ceil() as u32).collect();
        (weights, (total / heaviest / 2.0) as usize)
    };
    let (work, most_parts) = weigh(&|load| load.work[..slabs].iter().map(|&work| f64::from(work)).sum());
    let (shares, (cut, most_parts)) =
        (&shares[..shares.len().min(most_parts)], weigh(&|load| load.cut as f64));
    if most_parts >= CUT_TILES * shares.len() {
        graph.divide(&[work, cut], shares)
    } else {
        graph.divide(&[work], shares)
    }
}

/// Gives each part the owner with its share that already holds the most of it, so that few cells move.
fn relabel(loads: &[&Load], parts: Vec<usize>, before: &[Option<usize>], shares: &[usize]) -> Vec<usize> {
    let mut overlaps = FxHashMap::<(usize, usize), u64>::default();
    for ((load, &part), rank) in loads.iter().zip(&parts).zip(before) {
        rank.inspect(|&rank| *overlaps.entry((part, rank)).or_default() += load.cells);
    }
    let mut overlaps: Vec<_> = overlaps.into_iter().collect();
    overlaps.sort_unstable_by_key(|&(pair, cells)| (std::cmp::Reverse(cells), pair));
    let (mut labels, mut taken) = (vec![None; shares.len()], vec![false; shares.len()]);
    let any = (0..shares.len()).flat_map(|part| (0..shares.len()).map(move |rank| (part, rank)));
    for (part, rank) in overlaps.into_iter().map(|(pair, _)| pair).chain(any) {
        if labels[part].is_none()
            && shares[part] == shares[rank]
            && !std::mem::replace(&mut taken[rank], true)
        {
            labels[part] = Some(rank);
        }
    }
    parts.into_iter().map(|part| labels[part].unwrap_or(part)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(loads: &[Load], horizon: usize, ranks: usize, current: &[[u64; 2]]) -> Plan {
        cheapest(longest_stay(loads, horizon), &mut |slabs| divide(loads, slabs, &vec![1; ranks], current))
    }

    /// A row of 400 tiles, of which 200 are busy, moving along by `speed` tiles a slab.
    fn row(first: u64, speed: u64) -> Vec<Load> {
        let load = |id: u64| Load {
            id,
            cells: 1000,
            cut: 0,
            neighbours: vec![id - 1, id + 1],
            work: (0..16)
                .map(
                    |slab| {
                        if (first..first + 200).contains(&id.wrapping_sub(speed * slab)) { 1000 } else { 0 }
                    },
                )
                .collect(),
        };
        (1..=400).map(load).collect()
    }

    #[test]
    fn a_domain_at_rest_keeps_its_plan() {
        let first = plan(&row(1, 0), 16, 4, &[]);
        assert_eq!((first.slabs, first.owners.len()), (16, 200));
        assert!((0..4).all(|rank| (49..=51).contains(&first.owners.iter().filter(|o| o[1] == rank).count())));
        assert_eq!(plan(&row(1, 0), 16, 4, &first.owners), first);
    }

    #[test]
    fn a_shorter_plan_is_tried_only_if_the_work_drifts() {
        let tries = |speed: u64| {
            let (loads, mut tries) = (row(1, speed), Vec::new());
            // Seven parts of 200 tiles cannot be even.
            cheapest(16, &mut |slabs| {
                let division = divide(&loads, slabs, &[1; 7], &[]);
                tries.push((slabs, division.imbalance() > EVEN));
                division
            });
            tries
        };
        assert_eq!(tries(0), [(16, true)]);
        assert_eq!(tries(3)[..2], [(16, true), (8, true)]);
    }

    #[test]
    fn a_moving_domain_is_planned_for_fewer_slabs_and_moves_little() {
        let first = plan(&row(1, 3), 16, 4, &[]);
        assert!((2..16).contains(&first.slabs));
        let second = plan(&row(1 + 3 * first.slabs as u64, 3), 16, 4, &first.owners);
        let stayed = second.owners.iter().filter(|tile| first.owners.contains(tile)).count();
        assert!(stayed > second.owners.len() / 2, "{stayed} of {} tiles stayed", second.owners.len());
    }
}

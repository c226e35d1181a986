//! Which rank takes which tile, and for how many slabs: METIS on the graph of tiles, weighted by work.

use rustc_hash::FxHashMap;

use super::background::owner;
use super::tile_graph::{TileGraph, Workers};
use super::topology::Adjacency;

/// The tiles kept for a run of slabs may hold this many times the cells of those needed in any one.
const SLACK: f64 = 1.3;

/// What it costs, in slabs, to build a rank's mesh anew, and on top of that to move tiles.
const REBUILD_COST: f64 = 0.5;
const MIGRATION_COST: f64 = 0.1;

/// A tile that has an active cell in some of the slabs surveyed.
#[derive(Clone, Debug)]
pub struct Load {
    pub id: u64,
    pub cells: u64,
    pub neighbours: Vec<u64>,
    /// In each slab: active cells plus band cells, since a band cell costs about twice an inner one.
    pub work: Vec<u32>,
}

/// The tiles' ranks for the next few slabs.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    /// `(tile, rank)`, ascending.
    pub owners: Vec<[u64; 2]>,
    pub slabs: usize,
}

/// The plan that costs least for each slab, weighing idle ranks against rebuilding. `loads` cover
/// `horizon` slabs, and `current` is the last plan's `owners`, which come back unchanged if they still serve.
pub fn plan(loads: &[Load], horizon: usize, ranks: usize, current: &[[u64; 2]], workers: Workers) -> Plan {
    let whole = graph(loads);
    let mut slabs = longest_stay(loads, horizon);
    let mut best: Option<(f64, Plan)> = None;
    loop {
        let is_needed = |&tile: &u32| loads[tile as usize].work[..slabs].iter().any(|&work| work > 0);
        let tiles: Vec<u32> = (0..loads.len() as u32).filter(is_needed).collect();
        let needed: Vec<&Load> = tiles.iter().map(|&tile| &loads[tile as usize]).collect();
        let mut improved = false;
        let mut consider = |parts: &[usize], overhead: f64, owners: Vec<[u64; 2]>| {
            let imbalance = imbalance(&needed, parts, ranks, slabs);
            let cost = imbalance + overhead / slabs as f64;
            if best.as_ref().is_none_or(|(least, _)| cost < *least) {
                (best, improved) = (Some((cost, Plan { owners, slabs })), true);
            }
            imbalance
        };
        let listed =
            |parts: &[usize]| needed.iter().zip(parts).map(|(load, &rank)| [load.id, rank as u64]).collect();
        let before: Vec<Option<usize>> = needed.iter().map(|load| owner(current, load.id)).collect();
        let graph = whole.subgraph(&tiles);
        let grown = grow(&graph.neighbours, &before);
        let serves =
            before.iter().all(Option::is_some) && current.len() as f64 <= SLACK * needed.len() as f64;
        let kept = if serves {
            consider(&grown, 0.0, current.to_vec())
        } else {
            consider(&grown, REBUILD_COST, listed(&grown))
        };
        if kept > 1.01 {
            let parts = relabel(&needed, divide(&needed, graph, (ranks, slabs), workers), &before, ranks);
            consider(&parts, REBUILD_COST + MIGRATION_COST, listed(&parts));
        }
        match best {
            Some((_, plan)) if !improved || slabs == 1 || kept <= 1.01 => return plan,
            _ => slabs = slabs.div_ceil(2),
        }
    }
}

/// The most slabs for which one set of tiles is within [`SLACK`] of what a single slab needs.
fn longest_stay(loads: &[Load], horizon: usize) -> usize {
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

/// The busiest rank's work over the mean, summed over the slabs.
fn imbalance(loads: &[&Load], parts: &[usize], ranks: usize, slabs: usize) -> f64 {
    let mut work = vec![0u64; ranks * slabs];
    for (load, &rank) in loads.iter().zip(parts) {
        (0..slabs).for_each(|slab| work[slab * ranks + rank] += u64::from(load.work[slab]));
    }
    let busiest: u64 = work.chunks(ranks).filter_map(|slab| slab.iter().max()).sum();
    (busiest as f64 * ranks as f64 / work.iter().sum::<u64>().max(1) as f64).max(1.0)
}

/// Its weights are left to [`divide`].
fn graph(loads: &[Load]) -> TileGraph {
    let places: FxHashMap<u64, u32> = loads.iter().map(|load| load.id).zip(0..).collect();
    let mut graph = TileGraph { weights: vec![0; loads.len()], ..TileGraph::default() };
    for load in loads {
        graph.neighbours.push(load.neighbours.iter().filter_map(|id| {
            let place = *places.get(id)?;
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

/// Parts of equal work over the first `slabs`. A small domain gets fewer parts than there are ranks.
fn divide(
    loads: &[&Load],
    mut graph: TileGraph,
    (ranks, slabs): (usize, usize),
    workers: Workers,
) -> Vec<usize> {
    let work: Vec<f64> =
        loads.iter().map(|load| load.work[..slabs].iter().map(|&work| f64::from(work)).sum()).collect();
    let (total, heaviest) = (work.iter().sum::<f64>(), work.iter().copied().fold(1.0, f64::max));
    graph.weights = work.iter().map(|work| (work * (1e8 / total).min(1.0)).ceil() as u32).collect();
    // METIS prints a complaint when a part cannot be halved.
    let count = ranks.min((total / heaviest / 2.0) as usize);
    graph.divide(count, workers).into_iter().map(|part| part as usize).collect()
}

/// Gives each part the rank that already holds the most of it, so that few cells move.
fn relabel(loads: &[&Load], parts: Vec<usize>, before: &[Option<usize>], ranks: usize) -> Vec<usize> {
    let mut overlaps = FxHashMap::<(usize, usize), u64>::default();
    for ((load, &part), rank) in loads.iter().zip(&parts).zip(before) {
        rank.inspect(|&rank| *overlaps.entry((part, rank)).or_default() += load.cells);
    }
    let mut overlaps: Vec<_> = overlaps.into_iter().collect();
    overlaps.sort_unstable_by_key(|&(pair, cells)| (std::cmp::Reverse(cells), pair));
    let (mut labels, mut taken) = (vec![None; ranks], vec![false; ranks]);
    for ((part, rank), _) in overlaps {
        if labels[part].is_none() && !std::mem::replace(&mut taken[rank], true) {
            labels[part] = Some(rank);
        }
    }
    let mut free = (0..ranks).filter(|&rank| !taken[rank]);
    let labels: Vec<usize> = labels.into_iter().filter_map(|label| label.or_else(|| free.next())).collect();
    parts.into_iter().map(|part| labels[part]).collect()
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;
    use crate::mesh::tile_graph::perform;

    fn plan(loads: &[Load], horizon: usize, ranks: usize, current: &[[u64; 2]]) -> Plan {
        super::plan(loads, horizon, ranks, current, &mut |_| unreachable!("a few parts are made at once"))
    }

    /// Plans for a cube of tiles that travels one tile in eight slabs, and again after eight slabs. Returns the second
    /// plan's imbalance; the share of the tiles' faces that it cuts; and the seconds that it took for each slab, had each task a
    /// rank of its own.
    fn plan_again(side: u64, ranks: usize) -> [f64; 3] {
        let (length, mut owners, mut found) = (side + 5, Vec::new(), [0.0; 3]);
        for start in [8, 16] {
            let load = |id: u64| {
                let filled = |slab: u64| {
                    (8 * (id % length) + 8)
                        .min(start + slab + 8 * side)
                        .saturating_sub((8 * (id % length)).max(start + slab))
                };
                let work: Vec<u32> = (0..16).map(|slab| 384 * filled(slab) as u32).collect();
                let strides = [1, length, length * (side + 1)].into_iter();
                let neighbours = strides.flat_map(|stride| [id.wrapping_sub(stride), id + stride]).collect();
                (id / length % (side + 1) < side && work.iter().any(|&work| work > 0)).then_some(Load {
                    id,
                    cells: 3072,
                    neighbours,
                    work,
                })
            };
            let loads: Vec<Load> = (0..length * (side + 1) * side).filter_map(load).collect();
            let (started, mut spared) = (Instant::now(), 0.0);
            let plan = super::plan(&loads, 16, ranks, &owners, &mut |tasks| {
                let timed = tasks.iter().map(|task| (Instant::now(), perform(task)));
                let (seconds, parts): (Vec<f64>, _) =
                    timed.map(|(start, parts)| (start.elapsed().as_secs_f64(), parts)).unzip();
                spared += seconds.iter().sum::<f64>() - seconds.iter().copied().fold(0.0, f64::max);
                parts
            });
            let seconds = (started.elapsed().as_secs_f64() - spared) / plan.slabs as f64;
            owners = plan.owners;
            let (kept, parts): (Vec<&Load>, Vec<usize>) =
                loads.iter().filter_map(|load| Some((load, owner(&owners, load.id)?))).unzip();
            let cut = |(load, &part): (&&Load, &usize)| {
                load.neighbours
                    .iter()
                    .filter(|&&id| owner(&owners, id).is_some_and(|other| other != part))
                    .count()
            };
            let cut = kept.iter().zip(&parts).map(cut).sum::<usize>() as f64 / (6 * kept.len()) as f64;
            found = [imbalance(&kept, &parts, ranks, plan.slabs), cut, seconds];
        }
        found
    }

    #[test]
    fn many_parts_are_even_and_compact() {
        for (side, ranks) in [(12, 19), (24, 64)] {
            let [imbalance, cut, _] = plan_again(side, ranks);
            // Cubes would cut one face in this many.
            let across = side as f64 / (ranks as f64).cbrt();
            assert!(imbalance < 1.1 && cut < 1.2 / across, "{imbalance} and {cut} on {ranks} ranks");
        }
    }

    /// `scripts/bench projection` reads what this prints.
    #[test]
    #[ignore = "long: scripts/test --all"]
    fn a_billion_cells_are_shared_evenly_by_4096_ranks() {
        let [imbalance, cut, seconds] = plan_again(69, 4096);
        println!("plan: {imbalance} {cut} {seconds}");
        assert!(imbalance < 1.2 && cut < 0.35);
    }

    /// A row of 400 tiles, of which 200 are busy, moving along by `speed` tiles a slab.
    fn row(first: u64, speed: u64) -> Vec<Load> {
        let load = |id: u64| Load {
            id,
            cells: 1000,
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
    fn a_moving_domain_is_planned_for_fewer_slabs_and_moves_little() {
        let first = plan(&row(1, 3), 16, 4, &[]);
        assert!((2..16).contains(&first.slabs));
        let second = plan(&row(1 + 3 * first.slabs as u64, 3), 16, 4, &first.owners);
        let stayed = second.owners.iter().filter(|tile| first.owners.contains(tile)).count();
        assert!(stayed > second.owners.len() / 2, "{stayed} of {} tiles stayed", second.owners.len());
    }
}

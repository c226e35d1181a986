//! Planning on many ranks, so that none goes through the loads of all tiles.
//!
//! Up to 16 ranks, rank 0 chooses the plan. More ranks form √n teams. Neighbouring tiles are merged into a bounded
//! number of blocks, which rank 0 shares among the teams. Each team's first rank then shares its tiles among the team.

use std::ops::Range;

use super::background::owner;
use super::partition::{Division, Load, Plan, cheapest, divide, longest_stay};
use crate::parallel::{World, by_rank};

/// Up to this many ranks are one team.
const ONE_TEAM: usize = 16;
/// Tiles are merged as far as this many blocks are left for each team.
const BLOCKS_A_TEAM: usize = 128;

/// The block that holds a tile, if each has 2ⁿ of them.
pub type BlockOf<'a> = &'a dyn Fn(u64, u32) -> u64;

/// `loads` are this rank's share, and cover `horizon` slabs. `current` is the last plan's `owners`, which come back
/// unchanged if they still serve. *Collective.*
pub fn plan(
    world: &World,
    loads: Vec<Load>,
    horizon: usize,
    current: &[[u64; 2]],
    block_of: BlockOf,
) -> Plan {
    if world.size() <= ONE_TEAM {
        let loads = send(world, loads.iter().map(|load| (0, load)), horizon);
        let chosen = world.is_root().then(|| {
            cheapest(longest_stay(&loads, horizon), &mut |slabs| {
                divide(&loads, slabs, &vec![1; world.size()], current)
            })
        });
        let Plan { owners, slabs } = chosen.unwrap_or_default();
        return Plan { owners: world.broadcast(0, owners), slabs: world.max(slabs) };
    }
    let teams = Teams::new(world.size(), world.sum(loads.len()), block_of, current);
    let home = |load: &Load| (teams.block(load.id) % world.size() as u64) as usize;
    let loads = send(world, loads.iter().map(|load| (home(load), load)), horizon);
    let blocks = send(world, teams.merge(&loads).iter().map(|block| (0, block)), horizon);
    let longest = world.max(if world.is_root() { longest_stay(&blocks, horizon) } else { 0 });
    let held = if world.is_root() { teams.current_blocks() } else { Vec::new() };
    let led = (0..teams.count).find(|&team| teams.ranks(team).start == world.rank());

    let Plan { owners, slabs } = cheapest(longest, &mut |slabs| {
        let shared = world.is_root().then(|| teams.share_blocks(&blocks, slabs, &held));
        let blocks = world.broadcast(0, shared.unwrap_or_default());
        let leader = |load: &Load| Some(teams.ranks(owner(&blocks, teams.block(load.id))?).start);
        let loads = send(world, loads.iter().filter_map(|load| Some((leader(load)?, load))), horizon);
        let mut own = led.map(|team| teams.share_tiles(team, &loads, slabs, &blocks)).unwrap_or_default();
        own.busiest.resize(slabs, 0.0);
        world.max_each(&mut own.busiest);
        let mut greatest = [own.heaviest, own.overhead];
        world.max_each(&mut greatest);
        Division { mean: world.sum(own.mean), heaviest: greatest[0], overhead: greatest[1], ..own }
    });
    let mut owners = world.gather_all(&owners);
    owners.sort();
    Plan { owners, slabs }
}

/// Sends each load to its rank. Returns those that arrive, ascending. *Collective.*
fn send<'a>(world: &World, loads: impl Iterator<Item = (usize, &'a Load)>, horizon: usize) -> Vec<Load> {
    let words = loads.flat_map(|(rank, Load { id, cells, neighbours, work, cut })| {
        let words =
            [*id, *cells, *cut, neighbours.len() as u64].into_iter().chain(neighbours.iter().copied());
        words.chain(work.iter().map(|&work| work.into())).map(move |word| (rank, word))
    });
    let mut arrived = Vec::new();
    for (_, words) in world.route(by_rank(words)) {
        let mut rest = &words[..];
        while let [id, cells, cut, count, tail @ ..] = rest {
            let (neighbours, tail) = tail.split_at(*count as usize);
            let work = tail[..horizon].iter().map(|&work| work as u32).collect();
            arrived.push(Load { id: *id, cells: *cells, neighbours: neighbours.to_vec(), work, cut: *cut });
            rest = &tail[horizon..];
        }
    }
    arrived.sort_unstable_by_key(|load| load.id);
    arrived
}

struct Teams<'a> {
    count: usize,
    all_ranks: usize,
    doublings: u32,
    block_of: BlockOf<'a>,
    current: &'a [[u64; 2]],
}

impl<'a> Teams<'a> {
    fn new(all_ranks: usize, tiles: usize, block_of: BlockOf<'a>, current: &'a [[u64; 2]]) -> Self {
        let count = all_ranks.isqrt();
        Self {
            count,
            all_ranks,
            doublings: (tiles / (BLOCKS_A_TEAM * count)).max(1).ilog2(),
            block_of,
            current,
        }
    }

    fn ranks(&self, team: usize) -> Range<usize> {
        (team * self.all_ranks).div_ceil(self.count)..((team + 1) * self.all_ranks).div_ceil(self.count)
    }

    fn block(&self, tile: u64) -> u64 {
        (self.block_of)(tile, self.doublings)
    }

    /// The loads of the blocks, from those of all their tiles.
    fn merge(&self, loads: &[Load]) -> Vec<Load> {
        let mut tiles: Vec<(u64, &Load)> = loads.iter().map(|load| (self.block(load.id), load)).collect();
        tiles.sort_by_key(|(block, _)| *block);
        let merge = |tiles: &[(u64, &Load)]| {
            let (id, loads) = (tiles[0].0, tiles.iter().map(|(_, load)| load));
            let others = loads.clone().flat_map(|load| &load.neighbours).map(|&tile| self.block(tile));
            let mut neighbours: Vec<u64> = others.filter(|&other| other != id).collect();
            neighbours.sort_unstable();
            neighbours.dedup();
            let work =
                |slab: usize| loads.clone().fold(0u32, |sum, load| sum.saturating_add(load.work[slab]));
            let work = (0..tiles[0].1.work.len()).map(work).collect();
            let [cells, cut] = loads.fold([0; 2], |[cells, cut], load| [cells + load.cells, cut + load.cut]);
            Load { id, cells, neighbours, work, cut }
        };
        tiles.chunk_by(|a, b| a.0 == b.0).map(merge).collect()
    }

    /// The team that has each block, or some of it.
    fn current_blocks(&self) -> Vec<[u64; 2]> {
        let team = |rank: u64| rank * self.count as u64 / self.all_ranks as u64;
        let mut current: Vec<_> =
            self.current.iter().map(|&[tile, rank]| [self.block(tile), team(rank)]).collect();
        current.dedup();
        current.sort_unstable();
        current.dedup_by_key(|[block, _]| *block);
        current
    }

    fn share_blocks(&self, blocks: &[Load], slabs: usize, current: &[[u64; 2]]) -> Vec<[u64; 2]> {
        let shares: Vec<usize> = (0..self.count).map(|team| self.ranks(team).len()).collect();
        divide(blocks, slabs, &shares, current).owners
    }

    /// Divides the tiles of a team, given the teams of the `blocks`. Its mean is its part of that over all ranks.
    fn share_tiles(&self, team: usize, loads: &[Load], slabs: usize, blocks: &[[u64; 2]]) -> Division {
        let (ranks, first) = (self.ranks(team), self.ranks(team).start as u64);
        let stays = |&&[tile, rank]: &&[u64; 2]| {
            ranks.contains(&(rank as usize)) && owner(blocks, self.block(tile)) == Some(team)
        };
        let current: Vec<_> =
            self.current.iter().filter(stays).map(|&[tile, rank]| [tile, rank - first]).collect();
        let mut division = divide(loads, slabs, &vec![1; ranks.len()], &current);
        division.owners.iter_mut().for_each(|[_, rank]| *rank += first);
        Division { mean: division.mean * ranks.len() as f64 / self.all_ranks as f64, ..division }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::super::grid::Grid;

    use super::*;

    /// Runs `step` for each of some ranks in turn, and adds the `seconds` of the slowest.
    fn at_once<T>(seconds: &mut f64, count: usize, step: impl Fn(usize) -> T) -> Vec<T> {
        let timed = (0..count)
            .map(|i| (Instant::now(), step(i)))
            .map(|(at, done)| (at.elapsed().as_secs_f64(), done));
        let (each, done): (Vec<f64>, _) = timed.unzip();
        *seconds += each.into_iter().fold(0.0, f64::max);
        done
    }

    /// The steps of [`plan`] without its messages, and the seconds that they would take on as many ranks.
    fn plan_alone(teams: &Teams, loads: &[Load]) -> (Plan, f64) {
        let deal = |count: usize, place: &dyn Fn(u64) -> Option<usize>| {
            let mut hands = vec![Vec::new(); count];
            loads
                .iter()
                .for_each(|load| _ = place(teams.block(load.id)).map(|i| hands[i].push(load.clone())));
            hands
        };
        let (homes, mut seconds) =
            (deal(teams.all_ranks, &|block| Some(block as usize % teams.all_ranks)), 0.0);
        let mut blocks = at_once(&mut seconds, homes.len(), |rank| teams.merge(&homes[rank])).concat();
        blocks.sort_unstable_by_key(|block| block.id);
        let held = at_once(&mut seconds, 1, |_| teams.current_blocks()).remove(0);
        let Plan { owners, slabs } = cheapest(longest_stay(&blocks, 16), &mut |slabs| {
            let blocks = at_once(&mut seconds, 1, |_| teams.share_blocks(&blocks, slabs, &held)).remove(0);
            let tiles = deal(teams.count, &|block| owner(&blocks, block));
            let all = at_once(&mut seconds, teams.count, |team| {
                teams.share_tiles(team, &tiles[team], slabs, &blocks)
            });
            let most = |of: &dyn Fn(&Division) -> f64| all.iter().map(of).fold(0.0, f64::max);
            Division {
                owners: all.iter().flat_map(|own| own.owners.clone()).collect(),
                busiest: (0..slabs).map(|slab| most(&|own| own.busiest[slab])).collect(),
                mean: all.iter().map(|own| own.mean).sum(),
                heaviest: most(&|own| own.heaviest),
                overhead: most(&|own| own.overhead),
            }
        });
        let sorted = |_| {
            let mut owners = owners.clone();
            owners.sort();
            Plan { owners, slabs }
        };
        (at_once(&mut seconds, 1, sorted).remove(0), seconds)
    }

    /// Plans for a cube of tiles that travels one tile in eight slabs, and again after eight slabs. Returns the second
    /// plan's imbalance; the share of the tiles' faces that it cuts; and the seconds that it took for each slab.
    fn plan_again(side: u64, ranks: usize) -> [f64; 3] {
        let (length, mut owners, mut found) = (side + 5, Vec::new(), [0.0; 3]);
        let grid = Grid::new(3, [0.0; 3], [1.0; 3], [length, side, side], &[]);
        for start in [8, 16] {
            let load = |id: u64| {
                let filled = |slab: u64| {
                    (8 * (id % length) + 8)
                        .min(start + slab + 8 * side)
                        .saturating_sub((8 * (id % length)).max(start + slab))
                };
                let work: Vec<u32> = (0..16).map(|slab| 384 * filled(slab) as u32).collect();
                let is_live = work.iter().any(|&work| work > 0);
                is_live.then(|| Load { id, cells: 3072, neighbours: grid.outline(id).1, work, cut: 0 })
            };
            let loads: Vec<Load> = grid.tile_ids(grid.whole()).filter_map(load).collect();
            let block_of = |tile, doublings| grid.block_of(tile, doublings);
            let (plan, seconds) = plan_alone(&Teams::new(ranks, loads.len(), &block_of, &owners), &loads);
            owners = plan.owners;
            assert!(owners.is_sorted_by(|a, b| a[0] < b[0]), "a tile has two owners");
            let (kept, parts): (Vec<&Load>, Vec<usize>) = loads
                .iter()
                .filter(|load| load.work[..plan.slabs].iter().any(|&work| work > 0))
                .map(|load| (load, owner(&owners, load.id).unwrap()))
                .unzip();
            let cut = |(load, &part): (&&Load, &usize)| {
                load.neighbours
                    .iter()
                    .filter(|&&id| owner(&owners, id).is_some_and(|other| other != part))
                    .count()
            };
            let cut = kept.iter().zip(&parts).map(cut).sum::<usize>() as f64 / (6 * kept.len()) as f64;
            found = [
                Division::new(&kept, &parts, &vec![1; ranks], plan.slabs, 0.0).imbalance(),
                cut,
                seconds / plan.slabs as f64,
            ];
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
}

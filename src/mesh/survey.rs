//! Looking ahead: which tiles the domain meets in the coming slabs, and how much work each brings.
//!
//! Interval bounds of φ settle whole blocks of tiles at once, so the cost follows the domain's
//! boundary and not the mesh. The tiles left in doubt are marked as the scheme will mark them.

use super::background::Tiling;
use super::grid::{Block, Grid};
use super::tile::Tile;
use crate::element::Point;
use crate::formula::Tape;
use crate::parallel::World;

/// The most slabs that one survey covers: a vertex keeps a bit for each of their ends.
pub const MAX_HORIZON: usize = 63;

/// A tile that has an active cell in some of the slabs surveyed.
#[derive(Clone, Debug)]
pub struct Load {
    pub id: u64,
    pub cells: u64,
    pub neighbours: Vec<u64>,
    /// In each slab: active cells plus band cells, since a band cell costs about twice an inner one.
    pub work: Vec<u32>,
}

/// What a survey found.
pub struct Survey {
    /// Ascending. On rank 0 only.
    pub loads: Vec<Load>,
    /// The middle of a cell where φ, at the first time, has the opposite sign to that at all of the
    /// cell's vertices: a feature that the mesh does not see. On every rank.
    pub unseen: Option<Point>,
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Outside,
    Inside,
    InDoubt,
}

struct Surveyor<'a> {
    dim: usize,
    level_set: &'a Tape,
    times: &'a [f64],
    /// Each load as id, cells, the number of neighbours, the neighbours, and the work.
    report: Vec<u64>,
    unseen: Option<Point>,
}

/// Surveys the slabs between consecutive `times`. *Collective.*
pub fn survey(world: &World, tiling: &Tiling, dim: usize, level_set: &Tape, times: &[f64]) -> Survey {
    let mut surveyor = Surveyor { dim, level_set, times, report: Vec::new(), unseen: None };
    match tiling {
        Tiling::Box(grid) => {
            let blocks = surveyor.first_blocks(grid, if world.size() == 1 { 1 } else { 64 * world.size() });
            blocks
                .into_iter()
                .skip(world.rank())
                .step_by(world.size())
                .for_each(|block| surveyor.descend(grid, block));
        }
        Tiling::File(store) => {
            for (tile, bounds) in &store.tiles {
                if surveyor.judge(*bounds) != Verdict::Outside {
                    surveyor.mark(tile);
                }
            }
        }
    }
    let mut loads = Vec::new();
    for (_, report) in world.route(vec![(0, surveyor.report)]) {
        let mut rest = &report[..];
        while let [id, cells, count, tail @ ..] = rest {
            let (neighbours, tail) = tail.split_at(*count as usize);
            let work = tail[..times.len() - 1].iter().map(|&work| work as u32).collect();
            loads.push(Load { id: *id, cells: *cells, neighbours: neighbours.to_vec(), work });
            rest = &tail[times.len() - 1..];
        }
    }
    loads.sort_unstable_by_key(|load| load.id);
    Survey { loads, unseen: world.gather_all(surveyor.unseen.as_slice()).first().copied() }
}

impl Surveyor<'_> {
    fn judge(&self, [lower, upper]: [Point; 2]) -> Verdict {
        match self.level_set.bounds(lower, upper, [self.times[0], self.times[self.times.len() - 1]]) {
            [least, _] if least >= 0.0 => Verdict::Outside,
            [_, most] if most < 0.0 => Verdict::Inside,
            _ => Verdict::InDoubt,
        }
    }

    /// At least `count` blocks, where there are that many, that cover the domain: the ranks' shares.
    fn first_blocks(&self, grid: &Grid, count: usize) -> Vec<Block> {
        let mut blocks = vec![grid.whole()];
        while blocks.len() < count && blocks.iter().any(|block| block.halves().is_some()) {
            let halves = blocks.iter().flat_map(|&block| block.halves().map_or(vec![block], Vec::from));
            blocks = halves.filter(|&block| self.judge(grid.bounds(block)) != Verdict::Outside).collect();
        }
        blocks
    }

    fn descend(&mut self, grid: &Grid, block: Block) {
        match (self.judge(grid.bounds(block)), block.halves()) {
            (Verdict::Outside, _) => {}
            (Verdict::Inside, _) => {
                for id in grid.tile_ids(block) {
                    let (cells, neighbours) = grid.outline(id);
                    self.record(id, cells, &neighbours, &vec![cells; self.times.len() - 1]);
                }
            }
            (Verdict::InDoubt, Some(halves)) => halves.into_iter().for_each(|half| self.descend(grid, half)),
            (Verdict::InDoubt, None) => grid.tile_ids(block).for_each(|id| self.mark(&grid.tile(id))),
        }
    }

    fn record(&mut self, id: u64, cells: u64, neighbours: &[u64], work: &[u64]) {
        self.report.extend([id, cells, neighbours.len() as u64].iter().chain(neighbours).chain(work));
    }

    /// For each point, a bit for each time at which it is inside.
    ///
    /// If the tile meets the domain at every fourth time, it is kept throughout in any case, and the times
    /// between take the nearest of those: they only weigh the work.
    fn signs(&self, axes: &[Vec<f64>; 3]) -> Vec<u64> {
        let (mut values, mut inside) = (vec![0.0; axes[0].len()], vec![0u64; axes[0].len()]);
        let mut sample = |bit: usize| {
            self.level_set.eval(self.times[bit], [&axes[0], &axes[1], &axes[2]], &mut values);
            inside.iter_mut().zip(&values).for_each(|(bits, &value)| *bits |= u64::from(value < 0.0) << bit);
            values.iter().any(|&value| value < 0.0)
        };
        let last = self.times.len() - 1;
        let is_tried = |bit: &usize| bit.is_multiple_of(4) || *bit == last;
        let misses = (0..=last).filter(is_tried).filter(|&bit| !sample(bit)).count();
        let others = (0..last).filter(|bit| !is_tried(bit));
        if misses > 0 {
            others.for_each(|bit| _ = sample(bit));
        } else {
            for bit in others {
                let nearest = ((bit + 2) / 4 * 4).min(last);
                inside.iter_mut().for_each(|bits| *bits |= (*bits >> nearest & 1) << bit);
            }
        }
        inside
    }

    fn mark(&mut self, tile: &Tile) {
        let axes = [0, 1, 2].map(|c| tile.points.iter().map(|p| p[c]).collect::<Vec<_>>());
        let inside = self.signs(&axes);
        let slabs = self.times.len() - 1;
        // The work changes only where a run of set bits begins or ends.
        let mut changes = [0i64; MAX_HORIZON + 1];
        let mut uncut = Vec::new();
        for cell in &tile.cells {
            let bits = cell[..=self.dim].iter().map(|&v| inside[v as usize]);
            let (some, all) = bits.fold((0, u64::MAX), |(some, all), bits| (some | bits, all & bits));
            let active = some | some >> 1;
            for set in [active, active & !(all & all >> 1)] {
                let mut edges = set ^ set << 1;
                while edges != 0 {
                    let slab = edges.trailing_zeros();
                    changes[slab as usize] += if set >> slab & 1 == 1 { 1 } else { -1 };
                    edges &= edges - 1;
                }
            }
            if (some ^ all) & 1 == 0 {
                uncut.push((cell, all & 1 == 1));
            }
        }
        let work = changes[..slabs].iter().scan(0, |sum, change| {
            *sum += change;
            Some(*sum as u64)
        });
        let work: Vec<u64> = work.collect();
        if work.iter().any(|&work| work > 0) {
            self.record(tile.id, tile.cells.len() as u64, &tile.neighbours(), &work);
        }
        if self.unseen.is_none() {
            self.unseen = self.look_between(&axes, &uncut);
        }
    }

    /// The first middle of a cell that is inside while the cell and its surroundings are not, or the other
    /// way round. The surroundings count because a sharp edge pokes between vertices on any mesh.
    fn look_between(&self, axes: &[Vec<f64>; 3], cells: &[(&[u32; 4], bool)]) -> Option<Point> {
        let share = 1.0 / (self.dim + 1) as f64;
        let middle = |axis: &[f64], cell: &[u32; 4]| {
            cell[..=self.dim].iter().map(|&v| axis[v as usize]).sum::<f64>() * share
        };
        let middles =
            [0, 1, 2].map(|c| cells.iter().map(|(cell, _)| middle(&axes[c], cell)).collect::<Vec<_>>());
        let mut values = vec![0.0; cells.len()];
        self.level_set.eval(self.times[0], [&middles[0], &middles[1], &middles[2]], &mut values);
        let differs = |value: f64, inside: bool| if inside { value > 0.0 } else { value < 0.0 };
        let is_isolated = |&(cell, inside): &(&[u32; 4], bool)| {
            // Every vᵢ + vⱼ − vₖ, which on a box are the nearby vertices.
            let n = self.dim + 1;
            let around = axes.each_ref().map(|axis| {
                let at = |i: usize| axis[cell[i % n] as usize];
                (0..n * n * n).map(|i| at(i) + at(i / n) - at(i / n / n)).collect::<Vec<_>>()
            });
            let mut values = vec![0.0; n * n * n];
            self.level_set.eval(self.times[0], [&around[0], &around[1], &around[2]], &mut values);
            !values.into_iter().any(|value| differs(value, inside))
        };
        let found = cells
            .iter()
            .zip(&values)
            .position(|(cell, &value)| differs(value, cell.1) && is_isolated(cell))?;
        Some([0, 1, 2].map(|c| middles[c][found]))
    }
}

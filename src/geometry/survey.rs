//! Looking ahead: which tiles the domain meets in the coming slabs, and how much work each brings.
//!
//! Interval bounds of φ settle whole blocks of tiles at once, so the cost follows the domain's
//! boundary and not the mesh. The tiles left in doubt are marked as the scheme will mark them.

use super::level_set::LevelSet;
use super::marking::{MAX_HORIZON, Occupancy};
use crate::element::Point;
use crate::mesh::{Block, Grid, Load, Tile, Tiling, bounding_box};
use crate::parallel::World;

/// What a survey found.
pub struct Survey {
    /// This rank's share.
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
    level_set: &'a dyn LevelSet,
    times: &'a [f64],
    margin: Option<f64>,
    loads: Vec<Load>,
    unseen: Option<Point>,
}

/// Surveys the slabs between consecutive `times`. With a `margin`, a tile also counts if the domain may
/// come that near to it at any time in a slab, whether or not it holds a vertex. *Collective.*
pub fn survey(
    world: &World,
    tiling: &Tiling,
    dim: usize,
    level_set: &dyn LevelSet,
    times: &[f64],
    margin: Option<f64>,
) -> Survey {
    let mut surveyor = Surveyor { dim, level_set, times, margin, loads: Vec::new(), unseen: None };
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
    Survey { loads: surveyor.loads, unseen: world.first(surveyor.unseen) }
}

impl Surveyor<'_> {
    fn judge(&self, corners: [Point; 2]) -> Verdict {
        self.judge_during(corners, self.times)
    }

    fn judge_during(&self, [lower, upper]: [Point; 2], times: &[f64]) -> Verdict {
        let widen = |corner: Point, side: f64| {
            [0, 1, 2].map(|c| corner[c] + side * self.margin.filter(|_| c < self.dim).unwrap_or(0.0))
        };
        match self
            .level_set
            .bounds([widen(lower, -1.0), widen(upper, 1.0)], [times[0], times[times.len() - 1]])
        {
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
                    self.loads.push(Load {
                        id,
                        cells,
                        neighbours,
                        work: vec![cells as u32; self.times.len() - 1],
                        cut: 0,
                    });
                }
            }
            (Verdict::InDoubt, Some(halves)) => halves.into_iter().for_each(|half| self.descend(grid, half)),
            (Verdict::InDoubt, None) => grid.tile_ids(block).for_each(|id| self.mark(&grid.tile(id))),
        }
    }

    /// For each point, a bit for each time at which it is inside.
    ///
    /// If the tile meets the domain at every fourth time, it is kept throughout in any case, and the times
    /// between take the nearest of those: they only weigh the work.
    fn signs(&self, points: &[Point]) -> Vec<u64> {
        let (mut values, mut inside) = (vec![0.0; points.len()], vec![0u64; points.len()]);
        let mut sample = |bit: usize| {
            self.level_set.eval_signs(self.times[bit], points, &mut values);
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
        let inside = self.signs(&tile.points);
        let slabs = self.times.len() - 1;
        // The work changes only where a run of set bits begins or ends.
        let mut changes = [0i64; MAX_HORIZON + 1];
        let (mut uncut, mut cut) = (Vec::new(), 0);
        for cell in &tile.cells {
            let occupancy @ Occupancy { some, all } =
                Occupancy::of_vertices([0, 1, 2, self.dim].map(|i| inside[cell[i] as usize]));
            for set in [occupancy.active(), occupancy.band()] {
                let mut edges = set ^ set << 1;
                while edges != 0 {
                    let slab = edges.trailing_zeros();
                    changes[slab as usize] += if set >> slab & 1 == 1 { 1 } else { -1 };
                    edges &= edges - 1;
                }
            }
            cut += u64::from((occupancy.band() << (64 - slabs)).count_ones());
            if (some ^ all) & 1 == 0 {
                uncut.push((cell, all & 1 == 1));
            }
        }
        let work = changes[..slabs].iter().scan(0, |sum, change| {
            *sum += change;
            Some(*sum as u32)
        });
        let (mut work, corners): (Vec<u32>, _) = (work.collect(), bounding_box(&tile.points));
        for (work, slab) in work.iter_mut().zip(self.times.windows(2)).filter(|_| self.margin.is_some()) {
            *work += u32::from(*work == 0 && self.judge_during(corners, slab) != Verdict::Outside);
        }
        if work.iter().any(|&work| work > 0) {
            let (cells, cut) = (tile.cells.len() as u64, self.margin.map_or(0, |_| cut));
            self.loads.push(Load { id: tile.id, cells, neighbours: tile.neighbours(), work, cut });
        }
        if self.unseen.is_none() && self.margin.is_none() {
            self.unseen = self.look_between(&tile.points, &uncut);
        }
    }

    /// The first middle of a cell that is inside while the cell and its surroundings are not, or the other
    /// way round. The surroundings count because a sharp edge pokes between vertices on any mesh.
    fn look_between(&self, points: &[Point], cells: &[(&[u32; 4], bool)]) -> Option<Point> {
        let (n, t) = (self.dim + 1, self.times[0]);
        let middle = |(cell, _): &(&[u32; 4], bool)| {
            [0, 1, 2]
                .map(|c| cell[..n].iter().map(|&v| points[v as usize][c]).sum::<f64>() * (1.0 / n as f64))
        };
        let middles: Vec<Point> = cells.iter().map(middle).collect();
        let differs = |value: f64, inside: bool| if inside { value > 0.0 } else { value < 0.0 };
        let is_isolated = |&(cell, inside): &(&[u32; 4], bool)| {
            // Every vᵢ + vⱼ − vₖ, which on a box are the nearby vertices.
            let at = |i: usize, c: usize| points[cell[i % n] as usize][c];
            let around =
                (0..n * n * n).map(|i| [0, 1, 2].map(|c| at(i, c) + at(i / n, c) - at(i / n / n, c)));
            !self
                .level_set
                .signs(t, &around.collect::<Vec<_>>())
                .into_iter()
                .any(|value| differs(value, inside))
        };
        let mut values = cells.iter().zip(self.level_set.signs(t, &middles));
        values
            .position(|(cell, value)| differs(value, cell.1) && is_isolated(cell))
            .map(|found| middles[found])
    }
}

//! w at the end of the last slab: carried to the next slab, to other ranks, and out of a checkpoint.

use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

use super::Resume;
use crate::element::TimeBasis;
use crate::mesh::owner;
use crate::parallel::{Key, World, by_rank, look_up};
use crate::scheme::{Numbering, Region};

pub struct State {
    /// At each node of the space; NaN where the last slab had no unknown.
    pub w: Vec<f64>,
    /// How much w changed over the last slab, or 0 where that is not known.
    change: Vec<f64>,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Carried {
    key: Key,
    w: f64,
    change: f64,
}

impl State {
    pub fn new(region: &Region) -> Self {
        Self {
            w: vec![f64::NAN; region.unknowns.space.len()],
            change: vec![0.0; region.unknowns.space.len()],
        }
    }

    /// *Collective.*
    pub fn restore(&mut self, world: &World, region: &Region, resume: &Resume) {
        let nodes = resume.nodes.chunks_exact(region.unknowns.space.basis.degree);
        let keys: Vec<Key> = nodes.map(|node| [0, 1, 2].map(|i| node.get(i).copied().unwrap_or(0))).collect();
        self.w = look_up(world, &keys, &resume.w, &region.unknowns.keys);
    }

    /// The values on each own tile, for the rank that `owners` gives it to.
    pub fn pack(&self, region: &Region, owners: &[[u64; 2]]) -> Vec<(usize, Vec<Carried>)> {
        let mut last_sent_to = vec![usize::MAX; self.w.len()];
        let mut luggage = Vec::new();
        for (rank, cells) in region.mesh.tiles().filter_map(|(id, cells)| Some((owner(owners, id)?, cells))) {
            for node in
                cells.iter().flat_map(|&cell| region.unknowns.space.nodes(cell)).map(|&node| node as usize)
            {
                if std::mem::replace(&mut last_sent_to[node], rank) != rank && !self.w[node].is_nan() {
                    luggage.push((
                        rank,
                        Carried {
                            key: region.unknowns.keys[node],
                            w: self.w[node],
                            change: self.change[node],
                        },
                    ));
                }
            }
        }
        by_rank(luggage)
    }

    /// Delivers what the ranks have packed. *Collective.*
    pub fn unpack(&mut self, world: &World, region: &Region, luggage: Vec<(usize, Vec<Carried>)>) {
        let arrived = world.route(luggage);
        let mut by_key: FxHashMap<&Key, &Carried> = FxHashMap::with_capacity_and_hasher(
            arrived.iter().map(|(_, part)| part.len()).sum(),
            Default::default(),
        );
        by_key.extend(arrived.iter().flat_map(|(_, part)| part).map(|carried| (&carried.key, carried)));
        for (node, key) in region.unknowns.keys.iter().enumerate() {
            by_key
                .get(key)
                .inspect(|carried| (self.w[node], self.change[node]) = (carried.w, carried.change));
        }
    }

    /// A start for the solver: w going on as in the last slab, and on new nodes the mean of their neighbours.
    pub fn guess(&self, region: &Region, numbering: &Numbering, time: &TimeBasis) -> Vec<f64> {
        let mut start = self.w.clone();
        let mut missing: Vec<usize> =
            numbering.nodes.iter().map(|&node| node as usize).filter(|&node| start[node].is_nan()).collect();
        while missing.len() < numbering.nodes.len() {
            let mean = |&node: &usize| {
                let known = region
                    .unknowns
                    .graph
                    .row(node)
                    .iter()
                    .map(|&other| start[other as usize])
                    .filter(|w| !w.is_nan());
                let (sum, count) = known.fold((0.0, 0.0), |(sum, count), w| (sum + w, count + 1.0));
                sum / count
            };
            let means: Vec<f64> = missing.iter().map(mean).collect();
            missing.iter().zip(&means).for_each(|(&node, &mean)| start[node] = mean);
            missing.retain(|&node| start[node].is_nan());
            if missing.len() == means.len() {
                break;
            }
        }
        missing.into_iter().for_each(|node| start[node] = 0.0);
        // For q = 0 the one value stands for the slab's end.
        let ahead = if time.block() == 1 { &time.levels[2..] } else { &time.levels[1..=time.block()] };
        let mut guess = Vec::with_capacity(numbering.nodes.len() * ahead.len());
        for node in numbering.nodes.iter().map(|&node| node as usize) {
            ahead.iter().for_each(|s| guess.push(start[node] + s * self.change[node]));
        }
        guess
    }

    /// Takes the solution of a slab.
    pub fn accept(&mut self, numbering: &Numbering, time: &TimeBasis, unknowns: &[f64]) {
        for ((w, change), &number) in self.w.iter_mut().zip(&mut self.change).zip(&numbering.of_node) {
            let values = unknowns.get(number as usize * time.block()..(number as usize + 1) * time.block());
            let end = values.map_or(f64::NAN, |values| {
                values.iter().zip(time.end).map(|(value, theta)| value * theta).sum()
            });
            *change = if (end - *w).is_nan() { 0.0 } else { end - *w };
            *w = end;
        }
    }
}

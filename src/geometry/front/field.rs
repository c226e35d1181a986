//! A front between two slabs, and how the next one moves it.
//!
//! During a slab of length τ, the distance at a node changes linearly by its correction less τ times its speed.

use std::collections::BTreeMap;
use std::rc::Rc;

use bytemuck::{Pod, Zeroable, cast_slice};
use rustc_hash::FxHashMap;

use super::extension::{Closest, FrontPoint, extend};
use super::interpolant::Interpolant;
use super::lattice::{BAND, Block, Lattice, is_within};
use super::origin::Origin;
use super::outline::{FURTHEST, Outline, Reach, STENCIL};
use crate::element::Point;
use crate::formula::Tape;
use crate::geometry::level_set::LevelSet;
use crate::mesh::Clock;
use crate::parallel::{World, by_rank, directory_rank};

/// Beyond each of these distances, a node is corrected if it is wrong by more than the second figure.
/// Redistancing moves a front a little each time, so it is kept for where the field has really strayed.
const STRAY: [[f64; 2]; 2] = [[1.0, 0.1], [0.4, 0.3]];

/// In cells.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Node {
    distance: f64,
    /// Outwards; a guess for the next slab.
    speed: f64,
    correction: f64,
}

pub struct Front {
    /// This rank's. Each block that the front has ever come near is kept.
    blocks: BTreeMap<Block, Vec<Node>>,
    outline: Rc<Outline>,
}

/// What the points of a front, as it is at the end of a slab, tell the nodes around it.
pub struct Extension(BTreeMap<Block, Vec<Option<Closest>>>);

impl Node {
    fn at_rest(distance: f64) -> Self {
        Self { distance, speed: 0.0, correction: 0.0 }
    }

    fn is_beyond_band(&self) -> bool {
        self.distance.abs() >= BAND && self.correction == 0.0
    }

    /// After a slab of length `step` in which it had the speed `used`. The surface's law asked for that of
    /// `closest`, and what that leaves undone is made up for in the next slab.
    fn advance(self, step: f64, [used, next]: [f64; 2], closest: Option<Closest>) -> Self {
        let distance = (self.distance + self.correction - step * used).clamp(-BAND, BAND);
        let Some(closest) = closest else { return Self::at_rest(distance) };
        let truth = closest.distance.clamp(-BAND, BAND);
        let is_stray = |&[beyond, error]: &[f64; 2]| truth.abs() > beyond && (truth - distance).abs() > error;
        let is_due = self.is_beyond_band() || closest.speed != 0.0 && STRAY.iter().any(is_stray);
        let redistancing = if is_due && truth * distance > 0.0 { truth - distance } else { 0.0 };
        match self.is_beyond_band() {
            true => Self { distance, speed: closest.speed, correction: redistancing },
            false => Self { distance, speed: next, correction: redistancing + step * (used - closest.speed) },
        }
    }
}

impl Front {
    pub const FURTHEST: f64 = FURTHEST;

    /// *Collective.*
    fn new(world: &World, origin: Rc<Origin>, blocks: BTreeMap<Block, Vec<Node>>) -> Self {
        let bounds = |(&[i, j, k], nodes): (&Block, &Vec<Node>)| {
            let distances = || nodes.iter().flat_map(|node| [node.distance, node.distance + node.correction]);
            [
                i,
                j,
                k,
                distances().fold(f64::MAX, f64::min).to_bits(),
                distances().fold(f64::MIN, f64::max).to_bits(),
            ]
        };
        let all = world.gather_all(&blocks.iter().map(bounds).collect::<Vec<_>>()).into_iter();
        let all = all.map(|[i, j, k, least, most]| ([i, j, k], [least, most].map(f64::from_bits)));
        Self { blocks, outline: Rc::new(Outline { origin, blocks: all.collect() }) }
    }

    /// At rest, through each rank's `points` of the typed level set. *Collective.*
    pub fn initial(world: &World, origin: Rc<Origin>, points: &[FrontPoint]) -> Self {
        let fill = |(block, closest): (Block, Vec<Option<Closest>>)| {
            // Next to the surface the side is that of the distance, which keeps the field smooth.
            let distance = |(far, closest): (f64, Option<Closest>)| match closest {
                Some(Closest { distance, .. }) if distance.abs() < 0.1 => distance,
                Some(Closest { distance, .. }) => distance.abs().min(BAND).copysign(far),
                None => far,
            };
            (
                block,
                origin.distances(block).into_iter().zip(closest).map(distance).map(Node::at_rest).collect(),
            )
        };
        let blocks = extend(world, &origin.lattice, points).into_iter().map(fill).collect();
        Self::new(world, origin, blocks)
    }

    /// The entries in a row of the values of [`Self::rows`].
    pub fn row_width(dim: usize) -> usize {
        3 * Lattice::nodes(dim)
    }

    /// This rank's blocks, and their nodes.
    pub fn rows(&self) -> (Vec<u64>, Vec<f64>) {
        let values = self.blocks.values().flat_map(|nodes| cast_slice(nodes));
        (self.blocks.keys().flatten().copied().collect(), values.copied().collect())
    }

    /// The front that started as this one, from any share of its [`Self::rows`]. *Collective.*
    pub fn with_rows(&self, world: &World, blocks: &[u64], values: &[f64]) -> Self {
        let (origin, count) = (self.outline.origin.clone(), Lattice::nodes(self.lattice().dim));
        let rows = blocks.as_chunks::<3>().0.iter().zip(values.chunks_exact(3 * count));
        let words = rows.flat_map(|(block, values)| {
            block.iter().chain(cast_slice::<_, u64>(values)).map(|&word| (directory_rank(world, block), word))
        });
        let arrived = world.route(by_rank(words));
        let rows = arrived.iter().flat_map(|(_, words)| words.chunks(3 + 3 * count));
        let blocks = rows
            .filter_map(|row| row.split_first_chunk())
            .map(|(block, nodes)| (*block, cast_slice(nodes).to_vec()));
        Self::new(world, origin, blocks.collect())
    }

    fn lattice(&self) -> &Lattice {
        &self.outline.origin.lattice
    }

    /// Where the domain may be until the time `horizon`, at which the next slab ends.
    pub fn reach(&self, horizon: f64) -> Box<dyn LevelSet> {
        let fixed = Tape::compile(&[self.outline.origin.fixed()]);
        Box::new(Reach { outline: self.outline.clone(), fixed, horizon })
    }

    fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.blocks.values().flatten()
    }

    /// At this rank's nodes: the distances, and the speeds to try first.
    pub fn distances(&self) -> impl Iterator<Item = f64> {
        self.nodes().map(|node| node.distance)
    }

    pub fn speeds(&self) -> Vec<f64> {
        self.nodes().map(|node| if node.is_beyond_band() { 0.0 } else { node.speed }).collect()
    }

    /// The field within `corners` in the slab that ends at `clock`, if its nodes have `speeds`. *Collective.*
    pub fn during(&self, world: &World, corners: [Point; 2], clock: Clock, speeds: &[f64]) -> Interpolant {
        let changes = self.nodes().zip(speeds).map(|(node, speed)| node.correction - clock.step * speed);
        self.share(world, corners, [clock.previous_time, clock.step], &changes.collect::<Vec<_>>())
    }

    /// The same for the slab that has led to this front, which only at its end is as it was solved.
    pub fn until(&self, world: &World, corners: [Point; 2], clock: Clock) -> Interpolant {
        let changes: Vec<f64> = self.speeds().into_iter().map(|speed| -clock.step * speed).collect();
        self.share(world, corners, [clock.time, clock.step.max(f64::MIN_POSITIVE)], &changes)
    }

    fn share(
        &self,
        world: &World,
        corners: [Point; 2],
        [start, step]: [f64; 2],
        changes: &[f64],
    ) -> Interpolant {
        let (lattice, count) = (self.lattice(), Lattice::nodes(self.lattice().dim));
        let span = lattice.span(corners.map(|corner| lattice.position(corner)), STENCIL + 1.0);
        let wanted = self
            .outline
            .blocks
            .iter()
            .filter(|(block, [least, most])| least < most && is_within(block, span));
        let wanted = by_rank(wanted.map(|(block, _)| (directory_rank(world, block), *block)));
        let own: BTreeMap<_, _> = self
            .blocks
            .iter()
            .zip(changes.chunks(count))
            .map(|((block, nodes), changes)| (block, (nodes, changes)))
            .collect();
        let pack = |block: &Block| {
            own[block].0.iter().zip(own[block].1).map(|(node, &change)| [node.distance, change])
        };
        let replies = world
            .route(wanted.clone())
            .into_iter()
            .map(|(rank, asked)| (rank, asked.iter().flat_map(pack).collect()));
        let replies: Vec<(usize, Vec<[f64; 2]>)> = world.route(replies.collect());
        let nodes = replies.iter().flat_map(|(_, nodes)| nodes.chunks(count)).map(<[_]>::to_vec);
        let blocks =
            wanted.into_iter().flat_map(|(_, blocks)| blocks).zip(nodes).collect::<FxHashMap<_, _>>();
        Interpolant { outline: self.outline.clone(), blocks: blocks.into(), start, step }
    }

    /// *Collective.*
    pub fn extend(&self, world: &World, points: &[FrontPoint]) -> Extension {
        Extension(extend(world, self.lattice(), points))
    }

    /// The speeds at this rank's nodes that an `extension` asks for.
    pub fn speeds_in(&self, extension: &Extension) -> Vec<f64> {
        let mut speeds = Vec::new();
        for (block, nodes) in &self.blocks {
            let closest = |i: usize| extension.0.get(block)?[i].filter(|_| !nodes[i].is_beyond_band());
            speeds.extend((0..nodes.len()).map(|i| closest(i).map_or(0.0, |closest| closest.speed)));
        }
        speeds
    }

    /// After a slab of length `step` with the speeds `used`, which gave `extension`. The next is to try the
    /// speeds `next`. *Collective.*
    pub fn advance(
        &self,
        world: &World,
        step: f64,
        [used, next]: [&[f64]; 2],
        mut extension: Extension,
    ) -> Self {
        let (origin, mut speeds) =
            (self.outline.origin.clone(), used.iter().zip(next).map(|(&used, &next)| [used, next]));
        let mut blocks = self.blocks.clone();
        for (block, nodes) in &mut blocks {
            let closest = extension.0.remove(block).into_iter().flatten().chain(std::iter::repeat(None));
            for ((node, closest), speeds) in nodes.iter_mut().zip(closest).zip(&mut speeds) {
                *node = node.advance(step, speeds, closest);
            }
        }
        for (block, closest) in extension.0 {
            let nodes = origin.distances(block).into_iter().map(Node::at_rest).zip(closest);
            blocks
                .insert(block, nodes.map(|(node, closest)| node.advance(step, [0.0; 2], closest)).collect());
        }
        Self::new(world, origin, blocks)
    }
}

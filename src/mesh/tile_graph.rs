//! The graph of the tiles, and its division by METIS.
//!
//! Many parts are made in two levels. Rank 0 divides a contracted graph into √n groups, and then as many ranks
//! divide one group each. So no rank's call of METIS grows with the whole mesh.

use metis::{Graph, option};

use super::tile::NONE;
use super::topology::Adjacency;
use crate::parallel::{World, by_rank, shield};

/// Up to this many parts are made at once.
const MOST_PARTS: usize = 16;

/// A graph is contracted while it has more than this many vertices for each group.
const VERTICES_A_GROUP: usize = 1000;

#[derive(Clone, Default)]
pub struct TileGraph {
    pub neighbours: Adjacency,
    /// Of cutting each edge, and of each vertex. METIS adds them up in 32 bits.
    pub costs: Vec<u32>,
    pub weights: Vec<u32>,
}

/// A graph and a number of parts, as a message.
pub type Task = Vec<u32>;

/// What returns the parts for each of some tasks.
pub type Workers<'a> = &'a mut dyn FnMut(Vec<Task>) -> Vec<Vec<u32>>;

impl TileGraph {
    /// The graph whose vertex i stands for the `members` of row i. `labels` are the other way round, or `NONE`.
    fn merged(&self, members: &Adjacency, labels: &dyn Fn(u32) -> u32) -> Self {
        let (mut merged, mut edges) = (Self::default(), Vec::<(u32, u32)>::new());
        for vertex in 0..members.len() {
            for &member in members.row(vertex) {
                let costs = &self.costs[self.neighbours.starts[member as usize] as usize..];
                for (&other, &cost) in self.neighbours.row(member as usize).iter().zip(costs) {
                    let other = labels(other);
                    match edges.iter_mut().find(|edge| edge.0 == other) {
                        Some(edge) => edge.1 += cost,
                        None if other != NONE && other != vertex as u32 => edges.push((other, cost)),
                        None => {}
                    }
                }
            }
            merged
                .weights
                .push(members.row(vertex).iter().map(|&member| self.weights[member as usize]).sum());
            merged.costs.extend(edges.iter().map(|edge| edge.1));
            merged.neighbours.push(edges.drain(..).map(|edge| edge.0));
        }
        merged
    }

    /// The graph of the vertices that are `kept`, which ascend. `places` has the place of each among them.
    fn restricted(&self, kept: &[u32], places: &dyn Fn(u32) -> u32) -> Self {
        self.merged(&Adjacency { starts: (0..=kept.len() as u32).collect(), entries: kept.to_vec() }, places)
    }

    pub fn subgraph(&self, kept: &[u32]) -> Self {
        let mut places = vec![NONE; self.weights.len()];
        kept.iter().zip(0..).for_each(|(&vertex, place)| places[vertex as usize] = place);
        self.restricted(kept, &|vertex| places[vertex as usize])
    }

    /// Joins each vertex that is still free with its free neighbours, and with theirs. Returns where each went.
    fn contracted(&self) -> (Self, Vec<u32>) {
        let (mut labels, mut members) = (vec![NONE; self.weights.len()], Adjacency::default());
        for seed in 0..labels.len() {
            if labels[seed] == NONE {
                let (label, near) = (members.len() as u32, self.neighbours.row(seed));
                let all = [seed as u32].into_iter().chain(near.iter().copied());
                let all =
                    all.chain(near.iter().flat_map(|&other| self.neighbours.row(other as usize)).copied());
                let is_taken_in = |&vertex: &u32| {
                    let is_free = labels[vertex as usize] == NONE;
                    labels[vertex as usize] = labels[vertex as usize].min(label);
                    is_free
                };
                members.push(all.filter(is_taken_in));
            }
        }
        (self.merged(&members, &|vertex| labels[vertex as usize]), labels)
    }

    /// Parts whose weights are in proportion to `shares`. If METIS fails, the first gets all.
    fn metis(&self, shares: &[usize]) -> Vec<u32> {
        let [starts, neighbours, costs, weights] =
            [&self.neighbours.starts, &self.neighbours.entries, &self.costs, &self.weights]
                .map(|list| bytemuck::cast_slice::<_, i32>(list));
        let total: usize = shares.iter().sum();
        let targets: Vec<f32> = shares.iter().map(|&share| share as f32 / total as f32).collect();
        let mut parts = vec![0; weights.len()];
        let is_divided = shares.len() > 1
            && Graph::new(1, shares.len() as i32, starts, neighbours).is_ok_and(|graph| {
                let graph = graph.set_vwgt(weights).set_adjwgt(costs).set_option(option::UFactor(3));
                let graph = if total > shares.len() { graph.set_tpwgts(&targets) } else { graph };
                shield(libc::SIGTERM, || graph.part_recursive(&mut parts)).is_ok()
            });
        parts.into_iter().map(|part| if is_divided { part as u32 } else { 0 }).collect()
    }

    /// `count` parts of equal weight.
    pub fn divide(&self, count: usize, workers: Workers) -> Vec<u32> {
        if count <= MOST_PARTS {
            return self.metis(&vec![1; count]);
        }
        let groups = count.isqrt();
        let shares: Vec<usize> = (0..groups).map(|group| (count + group) / groups).collect();
        let labels = self.divide_coarsely(&shares);
        let members = Adjacency::group(groups, labels.iter().copied().zip(0..));
        let mut places = vec![0; labels.len()];
        for group in 0..groups {
            members.row(group).iter().zip(0..).for_each(|(&vertex, place)| places[vertex as usize] = place);
        }
        let task = |group: usize| {
            let place = |vertex: u32| {
                if labels[vertex as usize] == group as u32 { places[vertex as usize] } else { NONE }
            };
            let Self { neighbours, costs, weights } = self.restricted(members.row(group), &place);
            [
                &[shares[group] as u32, weights.len() as u32],
                &weights[..],
                &neighbours.starts,
                &neighbours.entries,
                &costs,
            ]
            .concat()
        };
        let parts = workers((0..groups).map(task).collect());
        let firsts: Vec<u32> =
            (0..groups).map(|group| shares[..group].iter().sum::<usize>() as u32).collect();
        labels
            .iter()
            .zip(places)
            .map(|(&group, place)| firsts[group as usize] + parts[group as usize][place as usize])
            .collect()
    }

    fn divide_coarsely(&self, shares: &[usize]) -> Vec<u32> {
        let contracted = (self.weights.len() > VERTICES_A_GROUP * shares.len()).then(|| self.contracted());
        let Some((coarse, labels)) =
            contracted.filter(|(coarse, _)| 2 * coarse.weights.len() < self.weights.len())
        else {
            return self.metis(shares);
        };
        let parts = coarse.divide_coarsely(shares);
        labels.into_iter().map(|label| parts[label as usize]).collect()
    }
}

/// The parts that a task asks for.
pub fn perform(task: &[u32]) -> Vec<u32> {
    let (weights, rest) = task[2..].split_at(task[1] as usize);
    let (starts, rest) = rest.split_at(weights.len() + 1);
    let (entries, costs) = rest.split_at(rest.len() / 2);
    let neighbours = Adjacency { starts: starts.to_vec(), entries: entries.to_vec() };
    TileGraph { neighbours, costs: costs.to_vec(), weights: weights.to_vec() }
        .metis(&vec![1; task[0] as usize])
}

/// Runs `lead` on rank 0, with the ranks as its workers. It may give them no more tasks at once than they are.
/// *Collective.*
pub fn with_workers<T>(world: &World, lead: impl FnOnce(Workers) -> T) -> Option<T> {
    // Without tasks, it tells the workers that no more will come.
    let round = |tasks: Vec<Task>| {
        let count = world.broadcast(0, vec![tasks.len() as u32])[0] as usize;
        (count > 0).then(|| {
            let given = world.route(tasks.into_iter().enumerate().collect());
            let mut parts = vec![Vec::new(); count];
            for (rank, done) in
                world.route(by_rank(given.iter().flat_map(|(_, task)| perform(task)).map(|part| (0, part))))
            {
                parts[rank] = done;
            }
            parts
        })
    };
    let outcome = world.is_root().then(|| lead(&mut |tasks| round(tasks).unwrap_or_default()));
    while round(Vec::new()).is_some() {}
    outcome
}

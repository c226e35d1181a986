//! The graph of some tiles, and its division by METIS.

use metis::{Graph, option};

use super::topology::Adjacency;
use crate::parallel::shield;

#[derive(Default)]
pub struct TileGraph {
    pub neighbours: Adjacency,
    /// Of cutting each edge. METIS adds them up in 32 bits, as it does the weights.
    pub costs: Vec<u32>,
}

impl TileGraph {
    /// Parts in which each kind of `weights` is in proportion to `shares`. If METIS fails, the first gets all.
    pub fn divide(&self, weights: &[Vec<u32>], shares: &[usize]) -> Vec<usize> {
        let (kinds, mut parts) = (weights.len(), vec![0; self.neighbours.len()]);
        let weights: Vec<u32> =
            (0..parts.len()).flat_map(|vertex| weights.iter().map(move |of| of[vertex])).collect();
        let [starts, neighbours, costs, weights] =
            [&self.neighbours.starts, &self.neighbours.entries, &self.costs, &weights]
                .map(|list| bytemuck::cast_slice::<_, i32>(list));
        let total: usize = shares.iter().sum();
        let targets: Vec<f32> =
            shares.iter().flat_map(|&share| vec![share as f32 / total as f32; kinds]).collect();
        let is_divided = shares.len() > 1
            && Graph::new(kinds as i32, shares.len() as i32, starts, neighbours).is_ok_and(|graph| {
                let graph = graph.set_vwgt(weights).set_adjwgt(costs).set_option(option::UFactor(3));
                let graph = if total > shares.len() { graph.set_tpwgts(&targets) } else { graph };
                shield(libc::SIGTERM, || graph.part_recursive(&mut parts)).is_ok()
            });
        parts.into_iter().map(|part| if is_divided { part as usize } else { 0 }).collect()
    }
}

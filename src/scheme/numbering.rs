//! The nodes that carry unknowns in a slab, and which of them the matrix couples.

use super::fields::Fields;
use super::marks::{Face, Marks};
use super::region::Region;
use super::usage::listed;
use crate::mesh::{NONE, Rows};
use crate::parallel::{Halo, World};

/// The nodes of the active cells, in the order of the space: the owned ones, then the ghosts.
#[derive(Debug, Default)]
pub struct Numbering {
    /// For each node of the space, its number in this slab, or `NONE`.
    pub of_node: Vec<u32>,
    /// The other way round.
    pub nodes: Vec<u32>,
    pub owned: usize,
    pub halo: Halo,
}

impl Numbering {
    /// *Collective.*
    pub fn new(world: &World, region: &Region, fields: &Fields) -> Self {
        let shared = &region.unknowns;
        let mut used: Vec<u8> = fields.unknowns_in_use.flags().map(u8::from).collect();
        shared.halo.collect(world, &mut used, 1, |a, b| a | b);
        shared.halo.update(world, &mut used, 1);
        let nodes = listed(used.iter().map(|&used| used != 0));
        let mut of_node = vec![NONE; used.len()];
        nodes.iter().zip(0..).for_each(|(&node, number)| of_node[node as usize] = number);
        let halo = shared.halo.select(|node| Some(of_node[node as usize]).filter(|&number| number != NONE));
        Self { owned: nodes.partition_point(|&node| (node as usize) < shared.owned), of_node, nodes, halo }
    }

    /// For each node, the nodes that share a cell or a ghost face with it, ascending.
    pub fn couplings(&self, region: &Region, marks: &Marks) -> Rows {
        let (space, graph) = (&region.unknowns.space, &region.unknowns.graph);
        // A ghost face adds the pairs of nodes that lie off it, on opposite sides.
        let off_face = [0, 1, 2, 3].map(|face| {
            (0..space.basis.len()).filter(|&j| space.basis.nodes[j][face] > 0).collect::<Vec<_>>()
        });
        let off = |side: Face| {
            off_face[side.face as usize]
                .iter()
                .map(move |&j| self.of_node[space.nodes(side.cell)[j] as usize])
        };
        let mut pairs = Vec::new();
        for &[near, far] in &marks.ghost_faces {
            off(near).for_each(|a| off(far).for_each(|b| pairs.extend([(a, b), (b, a)])));
        }
        let across = Rows::group(self.nodes.len(), pairs.iter().copied());
        drop(pairs);

        let mut starts = Vec::with_capacity(self.nodes.len() + 1);
        let bound: usize = self.nodes.iter().map(|&node| graph.row(node as usize).len()).sum();
        let (mut entries, mut end) = (vec![0; bound + across.entries.len() + super::scatter::WINDOW], 0);
        for (number, &node) in self.nodes.iter().enumerate() {
            let start = end;
            starts.push(start as u32);
            for &other in graph.row(node as usize) {
                entries[end] = self.of_node[other as usize];
                end += usize::from(entries[end] != NONE);
            }
            if !across.row(number).is_empty() {
                entries[end..][..across.row(number).len()].copy_from_slice(across.row(number));
                let row = &mut entries[start..end + across.row(number).len()];
                row.sort_unstable();
                let mut kept = 1;
                for next in 1..row.len() {
                    row[kept] = row[next];
                    kept += usize::from(row[kept] != row[kept - 1]);
                }
                end = start + kept;
            }
        }
        entries.truncate(end);
        starts.push(entries.len() as u32);
        Rows { starts, entries }
    }

    /// For each node, the k vertex nodes whose mean it is.
    pub fn vertices(&self, region: &Region) -> Vec<u32> {
        let (space, holders) = (&region.unknowns.space, &region.unknowns.space.holders);
        let places: Vec<_> = (0..space.basis.len()).map(|j| space.basis.vertices(j)).collect();
        let parents = |[cell, j]: [u32; 2]| {
            places[j as usize].iter().map(move |&place| self.of_node[space.nodes(cell)[place] as usize])
        };
        self.nodes.iter().flat_map(|&node| parents(holders[node as usize])).collect()
    }
}

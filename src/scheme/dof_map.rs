//! The nodes that carry unknowns in a slab, and which of them the matrix couples.

use std::borrow::Cow;

use super::spaces::FunctionSpaces;
use crate::geometry::{CellSets, Face};
use crate::mesh::{Adjacency, Grid, NONE, listed};
use crate::parallel::Halo;
use crate::wide::prefetch;

/// The unknowns at the nodes of the active cells, in the order of the space: the owned ones, then the ghosts.
#[derive(Debug, Default)]
pub struct DofMap {
    /// For each node of the space, its first unknown in this slab, or `NONE`. Any others follow that.
    pub of_node: Vec<u32>,
    /// The other way round.
    pub nodes: Vec<u32>,
    pub owned: usize,
    pub halo: Halo,
    /// Whether each node has one unknown, which so has its number.
    is_plain: bool,
}

impl DofMap {
    /// With `counts` unknowns at each node, on which the ranks must agree.
    pub fn new(spaces: &FunctionSpaces, counts: &[u8]) -> Self {
        let mut nodes = listed(counts.iter().map(|&count| count > 0));
        if counts.iter().fold(0, |all, count| all | count) > 1 {
            nodes = nodes
                .into_iter()
                .flat_map(|node| std::iter::repeat_n(node, counts[node as usize].into()))
                .collect();
        }
        let mut of_node = vec![NONE; counts.len()];
        nodes.iter().enumerate().rev().for_each(|(dof, &node)| of_node[node as usize] = dof as u32);
        let owned = nodes.partition_point(|&node| (node as usize) < spaces.unknowns.owned);
        let halo = spaces
            .unknowns
            .halo
            .select(|node| of_node[node as usize]..of_node[node as usize] + u32::from(counts[node as usize]));
        Self { of_node, nodes, owned, halo, is_plain: counts.iter().all(|&count| count == 1) }
    }

    /// The value at each unknown's node, unless there are no `values`.
    pub fn at_unknowns<'a>(&self, values: &'a [f64]) -> Cow<'a, [f64]> {
        if self.is_plain || values.is_empty() {
            values.into()
        } else {
            self.nodes.iter().map(|&node| values[node as usize]).collect()
        }
    }

    /// The value at each node's first unknown, or NaN.
    pub fn at_nodes(&self, values: Cow<[f64]>) -> Vec<f64> {
        if self.is_plain {
            return values.into_owned();
        }
        self.of_node.iter().map(|&dof| values.get(dof as usize).copied().unwrap_or(f64::NAN)).collect()
    }

    /// The position of each unknown's first vertex, if the mesh is a `grid`.
    pub fn lattice(&self, spaces: &FunctionSpaces, grid: Option<&Grid>) -> Vec<[u32; 3]> {
        let Some(grid) = grid else { return Vec::new() };
        let (vertex, mut lattice) =
            (|node: u32| spaces.unknowns.keys[node as usize][0], Vec::with_capacity(self.nodes.len()));
        // Divisions are slow, and the vertices between two of one line need none.
        for nodes in self.nodes.chunks(16) {
            let (first, last) = (vertex(nodes[0]), vertex(nodes[nodes.len() - 1]));
            let ([x, y, z], end) = (grid.lattice_position(first), grid.lattice_position(last));
            lattice.extend(nodes.iter().map(|&node| match vertex(node) {
                vertex if end[1..] == [y, z] && (first..=last).contains(&vertex) => {
                    [x + (vertex - first) as u32, y, z]
                }
                vertex => grid.lattice_position(vertex),
            }));
        }
        lattice
    }

    /// The unknowns of a node.
    pub fn copies(&self, node: u32) -> std::ops::Range<usize> {
        let first = (self.of_node[node as usize] as usize).min(self.nodes.len());
        first..first + self.nodes[first..].iter().take_while(|&&other| other == node).count()
    }

    /// With one unknown a node: for each, those that share a cell or a ghost face with it, ascending.
    pub fn couplings(&self, spaces: &FunctionSpaces, sets: &CellSets) -> Adjacency {
        let space = &spaces.unknowns.space;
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
        for (i, &[near, far]) in sets.ghost_faces.iter().enumerate() {
            sets.ghost_faces
                .get(i + 32)
                .into_iter()
                .flatten()
                .for_each(|later| prefetch(space.nodes(later.cell), 0));
            off(near).for_each(|a| off(far).for_each(|b| pairs.extend([(a, b), (b, a)])));
        }
        let across = Adjacency::group(self.nodes.len(), pairs.iter().copied());
        drop(pairs);
        self.joined(spaces.graph(), &self.of_node, &across)
    }

    /// For each unknown, ascending: its row of `across`; and if `of_node` lists it, the unknowns that this lists for its
    /// node's neighbours in `graph`.
    pub fn joined(&self, graph: &Adjacency, of_node: &[u32], across: &Adjacency) -> Adjacency {
        let mut starts = Vec::with_capacity(self.nodes.len() + 1);
        let bound: usize = self.nodes.iter().map(|&node| graph.row(node as usize).len()).sum();
        let (mut entries, mut end) = (vec![0; bound + across.entries.len() + 1], 0);
        for (number, &node) in self.nodes.iter().enumerate() {
            let start = end;
            starts.push(start as u32);
            for &other in if of_node[node as usize] == NONE { &[] } else { graph.row(node as usize) } {
                entries[end] = of_node[other as usize];
                end += usize::from(entries[end] != NONE);
            }
            if end == start || across.row(number).iter().any(|&other| other as usize != number) {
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
        Adjacency { starts, entries }
    }

    /// For each unknown, those of the k vertices whose mean its node is. `elements` lists the unknowns of
    /// some elements, which settles the matter where a node has several.
    pub fn vertices(&self, spaces: &FunctionSpaces, elements: &[u32]) -> Vec<u32> {
        let (space, holders) = (&spaces.unknowns.space, &spaces.unknowns.space.holders);
        let places: Vec<_> = (0..space.basis.len()).map(|j| space.basis.vertices(j)).collect();
        let parents = |[cell, j]: [u32; 2]| {
            places[j as usize].iter().map(move |&place| self.of_node[space.nodes(cell)[place] as usize])
        };
        let mut vertices: Vec<u32> =
            self.nodes.iter().flat_map(|&node| parents(holders[node as usize])).collect();
        for dofs in elements.chunks(places.len()) {
            for (&dof, places) in dofs.iter().zip(&places) {
                places
                    .iter()
                    .enumerate()
                    .for_each(|(i, &place)| vertices[dof as usize * places.len() + i] = dofs[place]);
            }
        }
        vertices
    }
}

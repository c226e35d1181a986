//! Where the tuned terms are summed with no search, and how that becomes the matrix.

use super::nodes::VERTICES;
use crate::mesh::{Adjacency, NONE};
use crate::scheme::assembler::Assembler;
use crate::scheme::phi_fem::slab::Slab;
use crate::scheme::spaces::FunctionSpaces;
use crate::wide::{one_turn_at_a_time, prefetch, prefetch_ahead, prefetch_lines, wide};

/// In so many directions at most does a vertex lie opposite another across a face.
const DIRECTIONS: usize = 12;
/// No row is longer: the vertex, 14 along its edges, and those.
const LONGEST: usize = 32;

pub struct Sums {
    /// By P2 node, the symmetric part of the matrix; and, with a velocity, the rest of it in the later vertex's row.
    pub entries: Vec<f64>,
    pub skew: Vec<f64>,
    /// By vertex.
    pub rhs: Vec<f64>,
    /// For each vertex, its place among the `opposites`, or `NONE`.
    places: Vec<u32>,
    opposites: Vec<Opposites>,
    pub outer_faces: Vec<OuterFace>,
}

/// The vertices of a face and then the last of its cell; and the rows of the former.
pub struct OuterFace {
    pub vertices: [u32; VERTICES],
    pub rows: [[f64; VERTICES]; VERTICES - 1],
}

/// By direction, the vertices across ghost faces from one vertex, or `NONE`; and their entries in its row.
#[repr(C)]
struct Opposites {
    vertices: [u32; DIRECTIONS],
    entries: [f64; DIRECTIONS],
}

impl Sums {
    pub fn new(slab: &Slab, is_carried: bool) -> Self {
        let (pairs, vertices) = (slab.spaces.geometry.len(), slab.dofs.of_node.len());
        Self {
            entries: vec![0.0; pairs],
            skew: vec![0.0; if is_carried { pairs } else { 0 }],
            rhs: vec![0.0; vertices],
            places: vec![NONE; vertices],
            opposites: Vec::with_capacity(slab.sets.ghost_faces.len() / 4),
            outer_faces: Vec::with_capacity(slab.sets.outer_faces.len()),
        }
    }

    /// Asks for the sums of what comes a little after a `vertex` and its P2 `node` to be brought into the cache.
    #[inline(always)]
    pub fn prefetch_after(&self, vertex: u32, node: u32) {
        prefetch(&self.entries, node as usize + 128);
        prefetch(&self.rhs, vertex as usize + 32);
        prefetch(&self.places, vertex as usize + 64);
    }

    /// Adds to the entry in the row of a `vertex` for the `other`, with which it shares no edge.
    #[inline(always)]
    pub fn add_opposite(&mut self, [vertex, other]: [u32; 2], direction: usize, entry: f64) {
        let place = &mut self.places[vertex as usize];
        if *place == NONE {
            *place = self.opposites.len() as u32;
            self.opposites.push(Opposites { vertices: [NONE; DIRECTIONS], entries: [0.0; DIRECTIONS] });
        }
        let row = &mut self.opposites[*place as usize];
        row.vertices[direction] = other;
        row.entries[direction] += entry;
    }

    /// `links` are those of [`find_links`].
    pub fn into_assembler(self, slab: &Slab, links: &[u32]) -> Assembler {
        let (pattern, values) = list_rows(&self, slab, links);
        let rhs = slab.dofs.nodes.iter().map(|&node| self.rhs[node as usize]).collect();
        let mut assembler = Assembler::holding(pattern.into(), 1, values, rhs);
        let number = |vertex: u32| slab.dofs.of_node[vertex as usize];
        let numbers: Vec<_> = self.outer_faces.iter().map(|face| face.vertices.map(number)).collect();
        let dim = slab.spaces.mesh.dim;
        for (k, (face, own)) in self.outer_faces.iter().zip(&numbers).enumerate() {
            if let Some(later) = numbers.get(k + 16) {
                later[..dim].iter().for_each(|&row| assembler.prefetch(row));
            }
            for (&row, entries) in own[..dim].iter().zip(&face.rows) {
                for (&column, &entry) in own[..=dim].iter().zip(entries) {
                    assembler.add_entry(row, column, entry);
                }
            }
        }
        assembler
    }
}

wide! {
    /// The matrix of all but the outer faces.
    fn list_rows(sums: &Sums, slab: &Slab, links: &[u32]) -> (Adjacency, Vec<f64>) {
        let (graph, of_node, keys) = (slab.spaces.graph(), &slab.dofs.of_node[..], &slab.spaces.unknowns.keys);
        let (rows, edges) = (slab.dofs.nodes.len(), (2 << slab.spaces.mesh.dim) - 1);
        let bound = rows * edges + sums.opposites.len() * DIRECTIONS + LONGEST;
        let (mut starts, mut columns, mut values) = (Vec::with_capacity(rows + 1), Vec::with_capacity(bound), Vec::with_capacity(bound));
        let mut end = 0;
        starts.push(0);
        for nodes in slab.dofs.nodes.chunks(64) {
            // Room is made a little at a time, so that it is written while it is still in the cache.
            let room = bound.min(end + (nodes.len() + 1) * LONGEST).max(columns.len());
            columns.resize(room, 0);
            values.resize(room, 0.0);
            for node in nodes.iter().map(|&node| node as usize) {
                let range = graph.starts[node] as usize..graph.starts[node + 1] as usize;
                [&graph.entries[..], links].into_iter().for_each(|list| prefetch_ahead(list, range.start));
                prefetch(&sums.entries, links[range.end - 1] as usize + 128);
                prefetch(of_node, graph.entries[range.end - 1] as usize + 64);
                if let Some(later) = sums.places.get(node + 12).and_then(|&place| sums.opposites.get(place as usize)) {
                    prefetch_lines(std::slice::from_ref(later), 3);
                }
                let (Some(columns), Some(values)) = (columns[end..].first_chunk_mut(), values[end..].first_chunk_mut()) else {
                    unreachable!("there is room for the longest row")
                };
                let (mut row, neighbours) = (Row { columns, values, length: 0 }, graph.entries[range.clone()].iter().zip(&links[range]));
                if sums.skew.is_empty() {
                    for (&other, &link) in neighbours {
                        row.push(of_node[other as usize], sums.entries[link as usize]);
                    }
                } else {
                    for (&other, &link) in neighbours {
                        let sign = if keys[node][0] > keys[other as usize][0] { 1.0 } else { -1.0 };
                        row.push(of_node[other as usize], sums.entries[link as usize] + sign * sums.skew[link as usize]);
                    }
                }
                if let Some(opposites) = sums.opposites.get(sums.places[node] as usize) {
                    for (&other, &entry) in opposites.vertices.iter().zip(&opposites.entries) {
                        row.push(of_node[(other as usize).min(of_node.len() - 1)] | if other == NONE { NONE } else { 0 }, entry);
                    }
                    row.sort();
                }
                end += row.length;
                starts.push(end as u32);
            }
        }
        columns.truncate(end);
        values.truncate(end);
        (Adjacency { starts, entries: columns }, values)
    }
}

/// The room after the rows that are done.
struct Row<'a> {
    columns: &'a mut [u32; LONGEST],
    values: &'a mut [f64; LONGEST],
    length: usize,
}

impl Row<'_> {
    /// Unless the `column` is `NONE`.
    #[inline(always)]
    fn push(&mut self, column: u32, value: f64) {
        (self.columns[self.length % LONGEST], self.values[self.length % LONGEST]) = (column, value);
        self.length += usize::from(column != NONE);
    }

    /// By counting the lesser columns of each, which needs no branch.
    #[inline(always)]
    fn sort(&mut self) {
        let (columns, values, mut places) = (*self.columns, *self.values, [0u32; LONGEST]);
        for &column in &columns[..self.length] {
            one_turn_at_a_time();
            for k in 0..LONGEST {
                places[k] += u32::from(column < columns[k]);
            }
        }
        for k in 0..self.length.min(LONGEST) {
            one_turn_at_a_time();
            let place = places[k] as usize % LONGEST;
            (self.columns[place], self.values[place]) = (columns[k], values[k]);
        }
    }
}

/// For each entry of the vertices' graph, the P2 node between its two vertices.
pub fn find_links(spaces: &FunctionSpaces) -> Vec<u32> {
    let (quadratic, graph) = (&spaces.geometry, spaces.graph());
    let ends: Vec<_> = (0..quadratic.basis.len()).map(|j| quadratic.basis.vertices(j)).collect();
    let mut links = vec![NONE; graph.entries.len()];
    for (&[cell, j], node) in quadratic.holders.iter().zip(0..) {
        let [a, b] = [0, 1].map(|end| spaces.unknowns.space.nodes(cell)[ends[j as usize][end]]);
        (links[graph.position(a, b)], links[graph.position(b, a)]) = (node, node);
    }
    links
}

//! A rank's part of the mesh: its own tiles, and a ghost of each cell across a face from them.

use std::collections::BTreeMap;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::background::{Tiling, owner};
use super::tile::{NONE, OUTSIDE};
use super::topology::{Adjacency, Stars, face_vertices};
use crate::element::{Point, volume};
use crate::parallel::{Halo, World, by_rank};

/// A face of an own cell on the background mesh's boundary.
#[derive(Clone, Copy, Debug)]
pub struct WallFace {
    pub cell: u32,
    pub face: u8,
    /// Which of the case's walls holds here, or `NO_CONDITION`.
    pub wall: u32,
}

#[derive(Debug, Default)]
pub struct LocalMesh {
    pub dim: usize,
    /// The vertices' global numbers, ascending, and their positions.
    pub vertex_ids: Vec<u64>,
    pub points: Vec<Point>,
    /// The own cells, then the ghosts. Vertices ascend, so cells that share an edge or a face see it
    /// the same way round on every rank.
    pub cells: Vec<[u32; 4]>,
    pub own_cells: usize,
    /// Across the face opposite each vertex: a cell, or `NONE`.
    pub neighbours: Vec<[u32; 4]>,
    /// Of the own cells; `shapes` on a box only.
    pub volumes: Vec<f64>,
    pub shapes: Vec<u8>,
    /// See [`Self::volume_of`]. Empty if the case names no volume.
    groups: Vec<u32>,
    /// Sorted by cell and face.
    pub walls: Vec<WallFace>,
    /// Each own tile, and where its cells are in `by_tile`.
    tiles: Vec<(u64, Range<usize>)>,
    by_tile: Vec<u32>,
    /// The own cells that another rank's cells may touch.
    pub rim: Vec<u32>,
    /// Joins own cells to their ghosts on other ranks.
    pub halo: Halo,
}

/// A cell on its way to becoming a ghost.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Parcel {
    index: u32,
    group: u32,
    vertices: [Vertex; 4],
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Vertex {
    id: u64,
    point: Point,
}

impl LocalMesh {
    pub fn empty(dim: usize) -> Self {
        Self { dim, ..Self::default() }
    }

    /// Builds this rank's part, given each live tile's rank as ascending `(tile, rank)`. *Collective.*
    pub fn new(world: &World, tiling: &Tiling, dim: usize, owners: &[[u64; 2]]) -> Self {
        let mut mesh = Self::empty(dim);
        // Every tile and ghost brings its own copies of its vertices, which are merged at the end.
        let mut copies: Vec<Vertex> = Vec::new();
        let mut wanted: Vec<(usize, u32)> = Vec::new();
        let own = owners.iter().filter(|[_, rank]| *rank == world.rank() as u64).count();
        for tile in tiling.own_tiles(world, owners) {
            // Tiles are much alike, and memory that is never touched costs nothing.
            if mesh.tiles.is_empty() {
                copies.reserve(own * tile.points.len());
                mesh.cells.reserve(own * tile.cells.len());
            }
            let (first_cell, first_copy) = (mesh.cells.len(), copies.len() as u32);
            copies.extend(tile.vertex_ids.iter().zip(&tile.points).map(|(&id, &point)| Vertex { id, point }));
            mesh.cells.extend(tile.cells.iter().map(|cell| cell.map(|v| v.saturating_add(first_copy))));
            mesh.shapes.extend(&tile.shapes);
            mesh.groups.extend(&tile.groups);
            mesh.tiles.push((tile.id, first_cell..mesh.cells.len()));
            let mut ranks = BTreeMap::new();
            for face in tile.surface.iter().filter(|face| face.beyond == OUTSIDE || world.size() > 1) {
                let cell = first_cell as u32 + face.cell;
                if face.beyond == OUTSIDE {
                    mesh.walls.push(WallFace { cell, face: face.face as u8, wall: face.wall as u32 });
                }
                let rank = *ranks.entry(face.beyond).or_insert_with(|| owner(owners, face.beyond));
                if rank != Some(world.rank()) && world.size() > 1 {
                    mesh.rim.push(cell);
                    wanted.extend(rank.map(|rank| (rank, cell)));
                }
            }
        }
        mesh.own_cells = mesh.cells.len();
        let ghosts = mesh.add_ghosts(world, wanted, &mut copies);
        mesh.merge(copies);
        mesh.sort();
        mesh.halo = Halo::new(world, ghosts, |&index| mesh.by_tile[index as usize]);
        mesh.volumes = (0..mesh.own_cells).map(|cell| volume(&mesh.corners(cell)[..=dim])).collect();
        mesh
    }

    /// Sends each `(rank, cell)` of `wanted`, and appends the cells that arrive. Returns each of those with
    /// its rank and its place there. *Collective.*
    fn add_ghosts(
        &mut self,
        world: &World,
        mut wanted: Vec<(usize, u32)>,
        copies: &mut Vec<Vertex>,
    ) -> Vec<(u32, usize, u32)> {
        wanted.sort_unstable();
        wanted.dedup();
        let parcel = |cell: u32| Parcel {
            index: cell,
            group: self.groups.get(cell as usize).copied().unwrap_or(NONE),
            vertices: self.cells[cell as usize]
                .map(|v| copies.get(v as usize).copied().unwrap_or(Vertex::zeroed())),
        };
        let arrived = world.route(by_rank(wanted.into_iter().map(|(rank, cell)| (rank, parcel(cell)))));
        let mut ghosts = Vec::new();
        for (rank, parcel) in
            arrived.iter().flat_map(|(rank, parcels)| parcels.iter().map(|parcel| (*rank, parcel)))
        {
            ghosts.push((self.cells.len() as u32, rank, parcel.index));
            if !self.groups.is_empty() {
                self.groups.push(parcel.group);
            }
            self.cells
                .push([0, 1, 2, 3].map(|i| if i <= self.dim { (copies.len() + i) as u32 } else { NONE }));
            copies.extend(&parcel.vertices[..=self.dim]);
        }
        ghosts
    }

    fn merge(&mut self, copies: Vec<Vertex>) {
        let mut order: Vec<(u64, u32)> =
            copies.iter().zip(0..).map(|(vertex, copy)| (vertex.id, copy)).collect();
        order.sort_by_key(|&(id, _)| id);
        let mut merged = vec![0; copies.len()];
        for (id, copy) in order {
            if self.vertex_ids.last() != Some(&id) {
                self.vertex_ids.push(id);
                self.points.push(copies[copy as usize].point);
            }
            merged[copy as usize] = self.points.len() as u32 - 1;
        }
        self.cells
            .as_flattened_mut()
            .iter_mut()
            .for_each(|v| *v = merged.get(*v as usize).copied().unwrap_or(NONE));
    }

    /// Puts the own cells in the order of their lowest vertex. Loops over cells then sweep the nodes'
    /// arrays in a few long runs, which the processor fetches ahead.
    fn sort(&mut self) {
        let own = self.cells[..self.own_cells].iter().zip(0u32..);
        let order = Adjacency::group(self.points.len(), own.map(|(cell, index)| (cell[0], index))).entries;
        self.by_tile = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&old, new)| self.by_tile[old as usize] = new);
        reorder(&mut self.cells, &order);
        reorder(&mut self.shapes, &order);
        reorder(&mut self.groups, &order);
        for cell in self.rim.iter_mut().chain(self.walls.iter_mut().map(|wall| &mut wall.cell)) {
            *cell = self.by_tile[*cell as usize];
        }
        self.walls.sort_unstable_by_key(|wall| (wall.cell, wall.face));
    }

    /// Each own tile, and its cells.
    pub fn tiles(&self) -> impl Iterator<Item = (u64, &[u32])> {
        self.tiles.iter().map(|(id, cells)| (*id, &self.by_tile[cells.clone()]))
    }

    /// Finds the cells' neighbours, and hands the stars around the vertices to `number`, which makes
    /// spaces from them.
    pub fn connect<T>(&mut self, number: impl FnOnce(&Self, &Stars) -> T) -> T {
        let stars = Stars::new(self.dim, self.points.len(), &self.cells);
        self.neighbours = stars.neighbours();
        number(self, &stars)
    }

    /// The first of the `volumes` of [`Background::of_file`](super::Background::of_file) that holds this own
    /// or ghost cell.
    #[inline]
    pub fn volume_of(&self, cell: usize) -> Option<usize> {
        self.groups.get(cell).filter(|&&group| group != NONE).map(|&group| group as usize)
    }

    pub fn has_volumes(&self) -> bool {
        !self.groups.is_empty()
    }

    /// The first own cell that is known to be a translate of this one. On a box, the cells of each box lie together, in the order
    /// of their shapes.
    #[inline(always)]
    pub fn first_alike(&self, cell: u32) -> u32 {
        self.shapes.get(cell as usize).map_or(cell, |&shape| shape.into())
    }

    /// The global numbers of a cell's vertices, which name it on every rank. In 2D the last is 0.
    pub fn cell_key(&self, cell: u32) -> [u64; 4] {
        self.cells[cell as usize].map(|v| self.vertex_ids.get(v as usize).copied().unwrap_or(0))
    }

    /// A cell's vertices with that opposite `face` moved to the end, which makes the face λ_d = 0.
    #[inline(always)]
    pub fn turned(&self, cell: u32, face: u8) -> [u32; 4] {
        let vertices = &self.cells[cell as usize];
        let ([a, b, c], opposite) = (face_vertices(vertices, face as usize), vertices[face as usize % 4]);
        if self.dim == 2 { [a, b, opposite, NONE] } else { [a, b, c, opposite] }
    }

    /// In 2D the last is unused.
    #[inline(always)]
    pub fn corners(&self, cell: usize) -> [Point; 4] {
        let ([a, b, c, d], at) =
            (self.cells[cell], |v: u32| self.points.get(v as usize).unwrap_or(&[0.0; 3]));
        [*at(a), *at(b), *at(c), *at(d)]
    }

    /// The face of cell `across` that it shares with `cell`.
    #[inline]
    pub fn face_towards(&self, across: u32, cell: u32) -> u8 {
        let [_, b, c, d] = self.neighbours[across as usize];
        u8::from(b == cell) + 2 * u8::from(c == cell) + 3 * u8::from(d == cell)
    }
}

/// Puts the own cells' values, if there are any, in the new `order`. Those of the ghosts stay behind them.
fn reorder<T: Copy>(values: &mut Vec<T>, order: &[u32]) {
    if let Some(ghosts) = values.get(order.len()..) {
        *values = order.iter().map(|&old| values[old as usize]).chain(ghosts.iter().copied()).collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Result;
    use crate::mesh::{Background, gmsh};
    use crate::parallel::test_on_ranks;

    /// The tiles go round the ranks in turn, so that many cells are ghosts.
    fn local_mesh(world: &World, file: &str, names: &[&str]) -> Result<LocalMesh> {
        let path = format!("{}/tests/data/gmsh/{file}.msh", env!("CARGO_MANIFEST_DIR"));
        let mesh = world.is_root().then(|| gmsh::read(path.as_ref()).unwrap());
        let volumes: Vec<_> = names.iter().map(|&name| ("materials.a.volume".into(), name.into())).collect();
        let background = Background::of_file(world, mesh, &[], &volumes)?;
        let owners: Vec<_> = (0..100).map(|tile| [tile, tile % world.size() as u64]).collect();
        Ok(LocalMesh::new(world, &background.tiling(0.0, world.size()), background.size.dim, &owners))
    }

    #[test]
    fn own_and_ghost_cells_know_their_first_volume() {
        let ranks = match test_on_ranks(3) {
            Ok(ranks) => ranks,
            Err(outcome) => return assert!(outcome.status.success(), "{outcome:?}"),
        };
        for (file, names, expected) in [
            ("plate-22", &["left half"][..], [Some(0), None]),
            ("plate-41", &["plate", "left half"], [Some(0), Some(0)]),
            ("bar-mixed", &["left", "whole"], [Some(0), Some(1)]),
            ("bar-mixed", &[], [None, None]),
        ] {
            let mesh = local_mesh(&ranks.world, file, names).unwrap();
            assert!(mesh.cells.len() > mesh.own_cells);
            assert_eq!(mesh.groups.is_empty(), names.is_empty());
            for cell in 0..mesh.cells.len() {
                let is_right = mesh.corners(cell).iter().any(|corner| corner[0] > 1.0 + 1e-9);
                assert_eq!(mesh.volume_of(cell), expected[usize::from(is_right)]);
            }
        }
        let error = local_mesh(&ranks.world, "plate-41", &["plat"]).unwrap_err();
        assert!(error.is_bad_input());
        assert_eq!(
            error.to_string(),
            "materials.a.volume: the mesh has no Physical Surface \"plat\". It has these, the nearest first: \
             plate, left half"
        );
    }
}

//! The box mesh. It is never stored: any tile of it is made on demand.
//!
//! Vertex (i, j, k) has the number i + (nx + 1)(j + (ny + 1) k). Each box is cut into d! simplices
//! that share its lowest-to-highest diagonal.

use super::tile::{NO_CONDITION, NONE, OUTSIDE, SurfaceFace, Tile};
use crate::case::Wall;
use crate::element::{Point, axis_orders};

const SIDES: [&str; 6] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"];

#[derive(Clone, Debug)]
pub struct Grid {
    pub dim: usize,
    lower: Point,
    upper: Point,
    /// Boxes along each axis; 0 along z in 2D.
    boxes: [u64; 3],
    /// The case's wall on each of [`SIDES`].
    walls: [u32; 6],
    /// The side of a tile, in boxes.
    tile_width: u64,
}

/// The tiles from `from` up to, but not including, `to`.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    from: [u64; 3],
    to: [u64; 3],
}

/// Every position below `counts`, with x running fastest.
fn lattice(counts: [u64; 3]) -> impl Iterator<Item = [u64; 3]> {
    (0..counts[2]).flat_map(move |k| (0..counts[1]).flat_map(move |j| (0..counts[0]).map(move |i| [i, j, k])))
}

fn index(counts: [u64; 3], at: [u64; 3]) -> u64 {
    at[0] + counts[0] * (at[1] + counts[1] * at[2])
}

fn position(counts: [u64; 3], index: u64) -> [u64; 3] {
    [index % counts[0], index / counts[0] % counts[1], index / counts[0] / counts[1]]
}

impl Grid {
    pub fn new(dim: usize, lower: Point, upper: Point, boxes: [u64; 3], walls: &[Wall]) -> Self {
        let find = |name: &str| walls.iter().position(|wall| wall.name == name);
        let walls = SIDES.map(|side| find(side).or(find("all")).map_or(NO_CONDITION, |wall| wall as u32));
        Self { dim, lower, upper, boxes, walls, tile_width: 1 }
    }

    /// The same mesh in tiles that suit a domain of about `active_cells` on this many ranks: enough of
    /// them to balance the ranks, and few enough to plan with.
    pub fn tiled(&self, active_cells: f64, ranks: usize) -> Self {
        let tiles = |width: u64| {
            active_cells / (width.pow(self.dim as u32) as f64 * axis_orders(self.dim).len() as f64)
        };
        let mut tile_width = if self.dim == 2 { 8 } else { 4 };
        while tile_width > 2 && ranks > 1 && tiles(tile_width) < 24.0 * ranks as f64 {
            tile_width /= 2;
        }
        while tile_width < 64 && tiles(2 * tile_width) > f64::max(2e4, 64.0 * ranks as f64) {
            tile_width *= 2;
        }
        Self { tile_width, ..self.clone() }
    }

    pub fn boxes(&self) -> [u64; 3] {
        self.boxes
    }

    /// The sides of one box.
    pub fn widths(&self) -> Point {
        [0, 1, 2].map(|c| (self.upper[c] - self.lower[c]) / self.boxes[c].max(1) as f64)
    }

    pub fn cell_count(&self) -> f64 {
        self.boxes[..self.dim].iter().map(|&n| n as f64).product::<f64>() * axis_orders(self.dim).len() as f64
    }

    /// The corners of each of the d! shapes of cell.
    pub fn shapes(&self) -> Vec<Vec<Point>> {
        let path = |order: &[usize; 3]| {
            let corner = |step: usize| {
                [0, 1, 2].map(|c| if order[..step].contains(&c) { self.widths()[c] } else { 0.0 })
            };
            (0..=self.dim).map(corner).collect()
        };
        axis_orders(self.dim).iter().map(path).collect()
    }

    /// The name of the side that `point`, on the boundary, is nearest to.
    pub fn side(&self, point: Point) -> &'static str {
        let distance = |side: usize| (point[side / 2] - [self.lower, self.upper][side % 2][side / 2]).abs();
        SIDES[(0..2 * self.dim).min_by(|&a, &b| distance(a).total_cmp(&distance(b))).unwrap_or(0)]
    }

    /// The position of a vertex in the lattice.
    pub fn lattice_position(&self, vertex: u64) -> [u32; 3] {
        position(self.boxes.map(|n| n + 1), vertex).map(|i| i as u32)
    }

    /// The other way round.
    pub fn vertex(&self, at: [u64; 3]) -> u64 {
        index(self.boxes.map(|n| n + 1), at)
    }

    /// Exact at the ends, and exactly 0 in the middle of a symmetric range.
    pub fn coordinate(&self, axis: usize, i: u64) -> f64 {
        let n = self.boxes[axis].max(1);
        self.lower[axis] * ((n - i) as f64 / n as f64) + self.upper[axis] * (i as f64 / n as f64)
    }

    fn tile_counts(&self) -> [u64; 3] {
        self.boxes.map(|n| n.div_ceil(self.tile_width).max(1))
    }

    /// The vertex at which the tiles at `at` begin.
    fn first_vertex(&self, at: [u64; 3]) -> [u64; 3] {
        [0, 1, 2].map(|c| (at[c] * self.tile_width).min(self.boxes[c]))
    }

    /// The boxes of the tile at `at` along each axis.
    fn extent(&self, at: [u64; 3]) -> [u64; 3] {
        let (from, to) = (self.first_vertex(at), self.first_vertex(at.map(|i| i + 1)));
        [0, 1, 2].map(|c| to[c] - from[c])
    }

    /// The tile across side `side` of the tile at `at`.
    fn beyond(&self, mut at: [u64; 3], side: usize) -> u64 {
        let (axis, counts) = (side / 2, self.tile_counts());
        at[axis] = if side % 2 == 1 { at[axis] + 1 } else { at[axis].wrapping_sub(1) };
        if at[axis] < counts[axis] { index(counts, at) } else { OUTSIDE }
    }

    pub fn whole(&self) -> Block {
        Block { from: [0; 3], to: self.tile_counts() }
    }

    pub fn bounds(&self, block: Block) -> [Point; 2] {
        [block.from, block.to].map(|at| [0, 1, 2].map(|c| self.coordinate(c, self.first_vertex(at)[c])))
    }

    pub fn tile_ids(&self, block: Block) -> impl Iterator<Item = u64> {
        let (counts, size) = (self.tile_counts(), [0, 1, 2].map(|c| block.to[c] - block.from[c]));
        lattice(size).map(move |at| index(counts, [0, 1, 2].map(|c| block.from[c] + at[c])))
    }

    /// The number of the block that holds a tile, if a block is a tile doubled so often, along one axis after another.
    pub fn block_of(&self, tile: u64, doublings: u32) -> u64 {
        let (counts, dim) = (self.tile_counts(), self.dim as u32);
        let halved = |at: [u64; 3]| {
            [0, 1, 2].map(|c| at[c as usize] >> ((doublings + dim - 1).saturating_sub(c) / dim))
        };
        index(counts, halved(position(counts, tile)))
    }

    /// How many cells a tile has, and its neighbours.
    pub fn outline(&self, id: u64) -> (u64, Vec<u64>) {
        let at = position(self.tile_counts(), id);
        let cells = self.extent(at)[..self.dim].iter().product::<u64>() * axis_orders(self.dim).len() as u64;
        (cells, (0..2 * self.dim).map(|side| self.beyond(at, side)).filter(|&id| id != OUTSIDE).collect())
    }

    pub fn tile(&self, id: u64) -> Tile {
        let (dim, at) = (self.dim, position(self.tile_counts(), id));
        let (first, extent) = (self.first_vertex(at), self.extent(at));
        let counts = extent.map(|n| n + 1);
        let mut tile = Tile { id, ..Tile::default() };
        let coordinates =
            [0, 1, 2].map(|c| (0..counts[c]).map(|i| self.coordinate(c, first[c] + i)).collect::<Vec<_>>());
        lattice(counts).for_each(|v| {
            tile.vertex_ids.push(self.vertex([0, 1, 2].map(|c| first[c] + v[c])));
            tile.points.push([0, 1, 2].map(|c| coordinates[c][v[c] as usize]));
        });
        let strides = [1, counts[0] as u32, (counts[0] * counts[1]) as u32];
        let beyond = [0, 1, 2, 3, 4, 5].map(|side| self.beyond(at, side));
        for (shape, order) in axis_orders(dim).iter().enumerate() {
            lattice(extent.map(|n| n.max(1))).for_each(|corner| {
                let mut cell = [index(counts, corner) as u32, NONE, NONE, NONE];
                (0..dim).for_each(|step| cell[step + 1] = cell[step] + strides[order[step]]);
                // Only the faces opposite the first and the last vertex lie on a side of the box.
                let (up, down) = (order[0], order[dim - 1]);
                for (face, side, on_surface) in
                    [(0, 2 * up + 1, corner[up] + 1 == extent[up]), (dim, 2 * down, corner[down] == 0)]
                {
                    if on_surface {
                        let (cell, wall) = (tile.cells.len() as u32, u64::from(self.walls[side]));
                        tile.surface.push(SurfaceFace {
                            beyond: beyond[side],
                            cell,
                            face: face as u32,
                            wall,
                        });
                    }
                }
                tile.cells.push(cell);
            });
            tile.shapes.resize(tile.cells.len(), shape as u8);
        }
        tile
    }
}

impl Block {
    /// The two halves across the longest side, or `None` for a single tile.
    pub fn halves(self) -> Option<[Block; 2]> {
        let axis =
            (0..3).max_by_key(|&c| self.to[c] - self.from[c]).filter(|&c| self.to[c] - self.from[c] > 1)?;
        let (mut low, mut high) = (self, self);
        low.to[axis] = (self.from[axis] + self.to[axis]) / 2;
        high.from[axis] = low.to[axis];
        Some([low, high])
    }
}

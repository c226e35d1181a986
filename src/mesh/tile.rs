//! A tile: a few hundred neighbouring cells, the unit in which the mesh is handed to ranks.

use bytemuck::{Pod, Zeroable, cast_slice, pod_collect_to_vec};

use crate::element::Point;

/// Fills the last place of a triangle's vertices, and stands for a neighbour that is not there.
pub const NONE: u32 = u32::MAX;

/// The `wall` of a face of the mesh's boundary that has no condition.
pub const NO_CONDITION: u32 = u32::MAX;

/// The `beyond` of a face of the mesh's boundary.
pub const OUTSIDE: u64 = u64::MAX;

/// A face on the surface of a tile.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct SurfaceFace {
    /// The tile on the other side, or [`OUTSIDE`].
    pub beyond: u64,
    pub cell: u32,
    /// The vertex of the cell that the face lies opposite.
    pub face: u32,
    /// On the mesh's boundary: which of the case's walls holds here, or [`NO_CONDITION`].
    pub wall: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Tile {
    pub id: u64,
    /// The global numbers of the vertices, ascending, and where they are.
    pub vertex_ids: Vec<u64>,
    pub points: Vec<Point>,
    /// Indices into `points`, ascending in each cell.
    pub cells: Vec<[u32; 4]>,
    /// On a box, which of the d! shapes each cell has. Empty on other meshes.
    pub shapes: Vec<u8>,
    /// Which of the case's volumes holds each cell, or [`NONE`]. Empty if the case names none.
    pub groups: Vec<u32>,
    pub surface: Vec<SurfaceFace>,
}

impl Tile {
    /// The tiles that share a face with this one, ascending.
    pub fn neighbours(&self) -> Vec<u64> {
        let mut ids: Vec<u64> =
            self.surface.iter().map(|face| face.beyond).filter(|&id| id != OUTSIDE).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    /// Appends the tile to a message. Shapes are left out, since a box's tiles are never sent.
    pub fn pack(&self, message: &mut Vec<u64>) {
        message.push(self.id);
        for part in [
            &self.vertex_ids[..],
            cast_slice(&self.points),
            &pod_collect_to_vec(&self.cells),
            cast_slice(&self.surface),
            &pod_collect_to_vec(&self.groups),
        ] {
            message.push(part.len() as u64);
            message.extend_from_slice(part);
        }
    }

    /// The tiles in a message.
    pub fn unpack(mut message: &[u64]) -> Vec<Tile> {
        fn part<T: Pod>(message: &mut &[u64]) -> Vec<T> {
            let (words, rest) = message[1..].split_at(message[0] as usize);
            *message = rest;
            pod_collect_to_vec(words)
        }
        let mut tiles = Vec::new();
        while let Some(&id) = message.split_off_first() {
            let m = &mut message;
            let mut tile = Tile {
                id,
                vertex_ids: part(m),
                points: part(m),
                cells: part(m),
                surface: part(m),
                groups: part(m),
                shapes: vec![],
            };
            // An odd number of them was padded to whole words.
            tile.groups.truncate(tile.cells.len());
            tiles.push(tile);
        }
        tiles
    }
}

/// The smallest box around `points`: its lower and upper corner.
pub fn bounding_box<'a>(points: impl IntoIterator<Item = &'a Point>) -> [Point; 2] {
    let [mut lower, mut upper] = [[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]];
    points.into_iter().for_each(|point| {
        for c in 0..3 {
            lower[c] = if point[c] < lower[c] { point[c] } else { lower[c] };
            upper[c] = if point[c] > upper[c] { point[c] } else { upper[c] };
        }
    });
    [lower, upper]
}

//! The cells of a box lie together, in the order of their shapes. If none is in the band, they can be read as one: a box has 27 P2
//! nodes, where its tetrahedra have 60.
//!
//! Here a cell has N vertices and P nodes, and a box V corners and B nodes.

use super::nodes::{NODES, ends};
use crate::element::{LANES, axis_orders};
use crate::geometry::CellSets;
use crate::scheme::phi_fem::Fields;
use crate::scheme::{Batch, FunctionSpaces};
use crate::wide::{one_turn_at_a_time, prefetch, prefetch_ahead};

/// The most cells and P2 nodes of a box.
const SHAPES: usize = 6;
const BOX_NODES: usize = 27;

/// The nodes of a box, those at its corners first.
pub struct Layout {
    pub shapes: usize,
    /// Which of them each shape of cell has.
    pub of_cells: [[usize; NODES]; SHAPES],
    /// For each, a shape that has it and its place there.
    holders: [[usize; 2]; BOX_NODES],
}

impl Layout {
    /// For cells of so many `vertices`.
    pub const fn new(vertices: usize) -> Self {
        let orders = axis_orders(vertices - 1);
        let mut this =
            Self { shapes: orders.len(), of_cells: [[0; NODES]; SHAPES], holders: [[0; 2]; BOX_NODES] };
        // By the node's position in half widths, as a number to the base 3.
        let (mut numbers, mut count, mut turn) = ([None; BOX_NODES], 0, 0);
        while turn < orders.len() * vertices * (vertices + 1) / 2 {
            let (shape, a) = (turn % orders.len(), turn / orders.len());
            let ([i, j], mut position, mut step) = (ends(vertices, a), 0, 0);
            while step < i {
                position += 3usize.pow(orders[shape][step] as u32) * if step < j { 2 } else { 1 };
                step += 1;
            }
            if numbers[position].is_none() {
                (numbers[position], this.holders[count], count) = (Some(count), [shape, a], count + 1);
            }
            (this.of_cells[shape][a], turn) = (numbers[position].unwrap(), turn + 1);
        }
        this
    }
}

/// Some ascending `cells`, a box at a time; and whether the box is *inner*: all there, and off the band.
#[inline(always)]
pub fn by_box<'a, const N: usize, const P: usize>(
    (spaces, sets, fields): (&FunctionSpaces, &CellSets, &Fields),
    mut cells: &'a [u32],
) -> impl Iterator<Item = (&'a [u32], bool)> {
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let (shapes, first) = (const { Layout::new(N).shapes }, *cells.first()?);
            let start = first - first % shapes as u32;
            let length = match cells.get(shapes - 1) {
                Some(&last) if last < start + shapes as u32 => shapes,
                _ => cells.iter().take_while(|&&cell| cell < start + shapes as u32).count(),
            };
            prefetch_ahead(cells, 0);
            prefetch_box::<N, P>(spaces, fields, start as usize + 16 * shapes);
            let own;
            (own, cells) = cells.split_at(length);
            Some((own, length == shapes && !own.iter().any(|&cell| sets.cells[cell as usize].is_band())))
        },
    )
}

/// Fetches what the box that begins with the cell `first` needs, and the boxes of the line before did not. Nodes are numbered by
/// their lowest vertex.
#[inline(always)]
fn prefetch_box<const N: usize, const P: usize>(spaces: &FunctionSpaces, fields: &Fields, first: usize) {
    let shapes = const { Layout::new(N).shapes };
    for line in 0..(shapes * P).div_ceil(16) {
        prefetch(&spaces.geometry.cell_nodes, (first + 48 * shapes) * P + 16 * line);
    }
    for line in 0..(shapes * N).div_ceil(16) {
        prefetch(&spaces.unknowns.space.cell_nodes, first * N + 16 * line);
    }
    // This cell's first step is along y, and its last along x.
    let Some(nodes) = spaces.geometry.cell_nodes.as_chunks::<P>().0.get(first + shapes / 2) else { return };
    for &vertex in &nodes[1..N - 1] {
        (0..1 << (N - 2)).for_each(|line| prefetch(fields.quadruples(), vertex as usize + 2 * line));
    }
}

/// The nodes of the geometry space and of the unknowns' space in the boxes whose first cells are a `batch`.
#[inline(always)]
pub fn box_nodes<const N: usize, const P: usize, const V: usize, const B: usize>(
    spaces: &FunctionSpaces,
    batch: &Batch,
) -> ([[u32; B]; LANES], [[u32; V]; LANES]) {
    let (layout, mut nodes, mut vertices) = (&const { Layout::new(N) }, [[0; B]; LANES], [[0; V]; LANES]);
    for lane in 0..LANES {
        one_turn_at_a_time();
        let first = batch.items[lane] as usize;
        let quadratic = &spaces.geometry.cell_nodes.as_chunks::<P>().0[first..][..layout.shapes];
        let linear = &spaces.unknowns.space.cell_nodes.as_chunks::<N>().0[first..][..layout.shapes];
        for b in 0..B {
            nodes[lane][b] = quadratic[layout.holders[b][0]][layout.holders[b][1]];
        }
        for b in 0..V {
            vertices[lane][b] = linear[layout.holders[b][0]][layout.holders[b][1]];
        }
    }
    (nodes, vertices)
}

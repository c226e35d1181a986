//! The background mesh as a whole: its size, and where its tiles come from.

use serde::{Deserialize, Serialize};

use super::gmsh::Imported;
use super::grid::Grid;
use super::store::Store;
use super::tile::{Tile, bounding_box};
use crate::case::Wall;
use crate::element::{Point, diameter, volume};
use crate::error::Result;
use crate::formula::Var;
use crate::parallel::World;

/// The fixed mesh that covers the domain at all times. No rank holds all of it.
#[derive(Debug)]
pub struct Background {
    pub size: Size,
    /// What the user should know about the mesh file.
    pub warnings: Vec<String>,
    source: Source,
}

/// Figures that are the same on every rank, and for any number of ranks.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Size {
    pub dim: usize,
    /// The lower and upper corner of the box around the mesh.
    pub bounds: [Point; 2],
    pub cells: f64,
    /// The largest diameter of a cell.
    pub h: f64,
    /// The side of a typical box of d! cells.
    pub width: f64,
    pub volume: f64,
}

impl Size {
    /// What a coordinate may be in the mesh, and any other variable anywhere.
    pub fn range(&self, var: Var) -> [f64; 2] {
        match var {
            Var::X | Var::Y | Var::Z => self.bounds.map(|corner| corner[var as usize]),
            _ => [f64::MIN, f64::MAX],
        }
    }
}

#[derive(Debug)]
enum Source {
    Box(Grid),
    File(Store),
}

/// The background mesh in tiles of a chosen size.
pub enum Tiling<'a> {
    Box(Grid),
    File(&'a Store),
}

impl Background {
    pub fn of_box(dim: usize, lower: Point, upper: Point, boxes: [u64; 3], walls: &[Wall]) -> Self {
        let grid = Grid::new(dim, lower, upper, boxes, walls);
        let size = Size {
            dim,
            bounds: [lower, upper],
            cells: grid.cell_count(),
            h: diameter(&[[0.0; 3], grid.widths()]),
            width: grid.widths()[..dim].iter().copied().fold(f64::INFINITY, f64::min),
            volume: (0..dim).map(|c| upper[c] - lower[c]).product(),
        };
        Self { size, warnings: Vec::new(), source: Source::Box(grid) }
    }

    /// Takes the mesh from rank 0, which alone has read it. Each of `volumes` is a key of the case, and the
    /// name of the physical volume (in 2D, surface) that it gives. *Collective.*
    pub fn of_file(
        world: &World,
        mesh: Option<Imported>,
        walls: &[Wall],
        volumes: &[(String, String)],
    ) -> Result<Self> {
        let (size, mut warnings) = world
            .on_root(|| Ok(mesh.as_ref().map(|mesh| (measure(mesh), mesh.warnings.clone()))))?
            .expect("rank 0 has the mesh");
        warnings.iter_mut().for_each(|warning| warning.insert_str(0, "mesh.file: "));
        Ok(Self { size, warnings, source: Source::File(Store::distribute(world, mesh, walls, volumes)?) })
    }

    /// The largest diameter of a cell.
    pub fn h(&self) -> f64 {
        self.size.h
    }

    /// The lattice, if this is a box mesh.
    pub fn grid(&self) -> Option<&Grid> {
        match &self.source {
            Source::Box(grid) => Some(grid),
            Source::File(_) => None,
        }
    }

    /// Tiles that suit a domain of about `active_cells` on this many ranks.
    pub fn tiling(&self, active_cells: f64, ranks: usize) -> Tiling<'_> {
        match &self.source {
            Source::Box(grid) => Tiling::Box(grid.tiled(active_cells, ranks)),
            Source::File(store) => Tiling::File(store),
        }
    }
}

impl Tiling<'_> {
    /// The number of the block of 2^`doublings` tiles that holds a tile.
    pub fn block_of(&self, tile: u64, doublings: u32) -> u64 {
        match self {
            Self::Box(grid) => grid.block_of(tile, doublings),
            // A file's tiles are numbered in the order of their bisection.
            Self::File(_) => tile >> doublings,
        }
    }

    /// This rank's tiles among `(tile, rank)`, which ascend. *Collective.*
    pub fn own_tiles(&self, world: &World, owners: &[[u64; 2]]) -> Box<dyn Iterator<Item = Tile> + '_> {
        match self {
            Self::Box(grid) => {
                let own = owners.iter().filter(|[_, rank]| *rank == world.rank() as u64);
                Box::new(own.map(|[id, _]| *id).collect::<Vec<_>>().into_iter().map(|id| grid.tile(id)))
            }
            Self::File(store) => Box::new(store.borrow(world, |id| owner(owners, id)).into_iter()),
        }
    }
}

/// The rank of tile `id` among `(tile, rank)`, which ascend.
pub fn owner(owners: &[[u64; 2]], id: u64) -> Option<usize> {
    owners.binary_search_by_key(&id, |[tile, _]| *tile).ok().map(|found| owners[found][1] as usize)
}

fn measure(mesh: &Imported) -> Size {
    let corners = |cell: &[u32; 4]| cell.map(|v| mesh.points.get(v as usize).copied().unwrap_or_default());
    let mut volumes: Vec<f64> = mesh.cells.iter().map(|cell| volume(&corners(cell)[..=mesh.dim])).collect();
    let total = volumes.iter().sum();
    let median = *volumes.select_nth_unstable_by(mesh.cells.len() / 2, f64::total_cmp).1;
    Size {
        dim: mesh.dim,
        bounds: bounding_box(&mesh.points),
        cells: mesh.cells.len() as f64,
        h: mesh.cells.iter().map(|cell| diameter(&corners(cell)[..=mesh.dim])).fold(0.0, f64::max),
        width: if mesh.dim == 2 { (2.0 * median).sqrt() } else { (6.0 * median).cbrt() },
        volume: total,
    }
}

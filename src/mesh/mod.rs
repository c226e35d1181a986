//! The background mesh, its METIS partition, and each rank's part of it with the ghost layer.
//!
//! The mesh is handled in tiles. A survey finds those that the domain will meet, [`plan`] gives each
//! a rank, and every rank builds a [`LocalMesh`] of its own. The other tiles cost nothing.

mod background;
mod clock;
mod disjoint_sets;
pub mod gmsh;
mod grid;
mod local;
mod partition;
mod planning;
mod space;
mod store;
mod tile;
mod tile_graph;
mod topology;

pub use background::{Background, Size, Tiling, owner};
pub use clock::Clock;
pub use disjoint_sets::DisjointSets;
pub use grid::{Block, Grid};
pub use local::{LocalMesh, WallFace};
pub use partition::{Load, Plan};
pub use planning::plan;
pub use space::{SharedSpace, Space};
pub use tile::{NO_CONDITION, NONE, OUTSIDE, Tile, bounding_box};

pub use topology::{Adjacency, face_vertices, listed};

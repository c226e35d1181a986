//! The background mesh, its METIS partition, and each rank's part of it with the ghost layer.
//!
//! The mesh is handled in tiles. A [`survey`] finds those that the domain will meet, [`plan`] gives each
//! a rank, and every rank builds a [`LocalMesh`] of its own. The other tiles cost nothing.

mod background;
pub mod gmsh;
mod grid;
mod local;
mod partition;
mod space;
mod store;
mod survey;
mod tile;
mod topology;

pub use background::{Background, Size, Tiling, owner};
pub use local::{LocalMesh, WallFace};
pub use partition::plan;
pub use space::{SharedSpace, Space};
pub use survey::{MAX_HORIZON, survey};
pub use tile::{NO_CONDITION, NONE, OUTSIDE, bounding_box};
pub use topology::{Rows, face_vertices};

//! What users' files hold: text in its encodings, STL shapes, tables and tool paths.

mod beads;
pub mod csv;
mod path;
mod shape;
mod table;
mod text;

pub use beads::{Beads, Face};
pub use path::ToolPath;
pub use shape::{Profile, Shape};
pub use table::Table;
pub use text::{decode, decode_text};

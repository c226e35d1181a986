//! φ-FEM: the solution is u = φw + g, tested with V = φv, and no cell is cut.

pub mod ansatz;
mod assembly;
mod cell_values;
mod cells;
mod element;
mod face_values;
mod faces;
mod fields;
mod in_space;
mod lift;
mod materials;
mod resting;
mod slab;
#[cfg(test)]
mod tests;
mod tuned;
mod usage;

pub use assembly::PhiFem;
pub use element::Tabulations;
pub use fields::Fields;
pub use tuned::box_nodes;

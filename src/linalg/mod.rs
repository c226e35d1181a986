//! The distributed matrix, the Krylov method and its preconditioners.

mod band;
mod block;
mod csr;
mod diagonals;
mod equations;
mod fallbacks;
mod gmres;
mod ilu;
mod indices;
mod matrix;
mod matrix_free;
#[cfg(test)]
mod model;
mod multigrid;
mod narrow;
mod ordering;
mod own_rows;
mod pivots;
mod planes;
mod relaxation;
mod schwarz;
mod solver;
mod stencil;
mod stencil_equations;
mod stencil_matrix;
mod stencil_smoother;
mod strips;
mod system;
#[cfg(test)]
mod tests;
mod transport;
mod vector;

pub use equations::Equations;
pub use fallbacks::Fallbacks;
pub use indices::Indices;
pub use planes::{Planes, Update};
pub use solver::{Request, Solver};
pub use stencil::{Graph, Stencil};
pub use stencil_equations::{Detail, Entries, StencilEquations};
pub use strips::{CHUNK, STRIP, Strips};
pub use system::{SHIFT, Sparse, System};

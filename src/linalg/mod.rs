//! The distributed matrix, the Krylov method and its preconditioners.

mod band;
mod block;
mod csr;
mod equations;
mod fallbacks;
mod gmres;
mod ilu;
mod matrix;
#[cfg(test)]
mod model;
#[cfg(feature = "hypre")]
mod multigrid;
mod ordering;
mod pivots;
mod planes;
mod relaxation;
mod runs;
mod schwarz;
mod solver;
mod stencil;
mod stencil_equations;
mod strips;
mod system;
#[cfg(test)]
mod tests;
mod transport;
mod vector;

pub use equations::Equations;
pub use fallbacks::Fallbacks;
pub use planes::Planes;
pub use solver::{Request, Solver};
pub use stencil::{Graph, Stencil};
pub use stencil_equations::{Entries, StencilEquations};
pub use strips::Strips;
pub use system::{SHIFT, Sparse, System};

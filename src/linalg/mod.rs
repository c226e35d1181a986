//! The distributed matrix, the Krylov method and its preconditioners.

mod block;
mod csr;
mod gmres;
mod ilu;
mod matrix;
mod solver;
mod system;
mod vector;

pub use solver::{Outcome, Solver};
pub use system::{Sparse, System};

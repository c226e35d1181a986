//! What is measured of a solution at the end of a slab: volume, heat, extremes, errors and probes.

mod content;
mod errors;
mod probes;
mod solution;

pub use content::ContentGauge;
pub use errors::ErrorGauge;
pub use probes::Probes;
pub use solution::{CellSolution, Solution};

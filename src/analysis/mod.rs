//! What is measured of a solution: volume, heat and its flows, extremes, errors, probes and an isotherm.

mod clipping;
mod content;
mod errors;
mod flows;
mod inner_boxes;
mod integrand;
mod isotherm;
mod phi_solution;
mod probes;
mod quadrature;
mod solution;
#[cfg(test)]
mod tests;

pub use content::{Content, ContentGauge};
pub use errors::ErrorGauge;
pub use flows::FlowGauge;
pub use isotherm::Isotherm;
pub use phi_solution::{CellSolution, PhiSolution};
pub use probes::Probes;
pub use solution::{CutSolution, Solution};

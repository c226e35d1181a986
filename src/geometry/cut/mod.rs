//! Cutting cells into the pieces that each material holds, and quadrature on those.
//!
//! Level sets are taken apart into smooth primitives ([`solids`]). Each primitive is made piecewise linear,
//! on a nested mesh where it bends ([`refinement`]), and a cell is clipped by one after another
//! ([`arrangement`]), so corners and thin layers are kept. The flat facets are then bent onto the true
//! surface ([`facet`]).

mod arrangement;
mod beads;
mod cell;
mod cutter;
mod cutting;
mod division;
mod facet;
mod facet_rule;
mod recent;
mod refinement;
mod regions;
mod resting;
mod solids;
mod whole;

pub use cutter::Cutter;
pub use facet::Facet;
pub use facet_rule::{FacetRule, SurfacePoint};
pub use resting::Pose;
pub use solids::{Field, Jet, Solids};
pub use whole::{Cut, CutRule};

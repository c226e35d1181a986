//! The cut formulation: u itself is the unknown, and the integrals run over the domain as it cuts the cells.

mod accounting;
mod assembly;
mod beams;
mod boundaries;
mod carry;
mod conditions;
mod couplings;
mod equations;
mod extremes;
mod front;
mod ghost_faces;
mod groups;
mod intake;
mod interfaces;
mod irradiation;
mod limiter;
mod loads;
mod lumped;
mod masses;
mod materials;
mod needs;
mod nodes;
mod numbering;
mod parts;
mod patch_finder;
mod patches;
mod plan;
mod power;
mod readout;
mod redistribution;
mod share;
mod slab;
mod sources;
mod space;
mod spots;
mod start;
mod stencil;
mod stiffness;
mod tables;
#[cfg(test)]
mod tests;
mod values;
mod volumes;

pub use assembly::CutFem;
pub use front::Motions;
pub use space::CutSpace;

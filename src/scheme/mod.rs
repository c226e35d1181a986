//! One slab's discrete problem: the unknowns, the terms of the weak form, and their assembly, by φ-FEM
//! or with cut cells.

mod assembler;
mod batch;
mod budget;
pub mod cut;
mod datum;
mod dof_map;
mod face_order;
mod field;
#[cfg(test)]
pub mod fixture;
mod form;
mod formulation;
mod law;
pub mod phi_fem;
mod points;
mod sampler;
mod spaces;
mod temperature;
mod terms;
mod values;

pub use assembler::Account;
pub use batch::{Batch, Queues, batches};
pub use budget::Budget;
pub use datum::Datum;
pub use dof_map::DofMap;
pub use field::Field;
pub use formulation::Scheme;
pub use points::{BoundaryPoint, Points, Visit};
pub use sampler::{Sampler, Sign, Sites};
pub use spaces::FunctionSpaces;
pub use temperature::{Pieces, Temperature};
pub use terms::RESOLVED_PECLET;
pub use values::Value;

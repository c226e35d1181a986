//! One slab of φ-FEM: mark the cells, sample the data, number the unknowns, assemble.
//!
//! The solution is u = φw + g, tested with V = φv, where w and v have degree k in space and q in time.
//! `docs/method.md` has the whole weak form; each of its terms is a function in [`cells`] or [`faces`].

mod assembly;
mod batch;
mod cells;
mod faces;
mod fields;
mod form;
mod marks;
mod materials;
mod numbering;
mod region;
mod sampler;
mod scatter;
mod tuned;
mod usage;

pub use assembly::{Before, Scheme, SlabData, Tables};
pub use batch::{Batch, Queues, batches};
pub use fields::{Field, FieldSamplers, Fields};
pub use marks::Marks;
pub use numbering::Numbering;
pub use region::Region;
pub use sampler::{Sampler, Sign, describe, rounded};

//! A run from start to end: the slab loop, its books, and restarts.

mod job;
mod ledger;
mod restart;
mod run;
// To wire in stepper.rs: drop the `path` line and placeholder.rs, and take `Background` below from
// `crate::mesh`. `Clock` and `NodalSolution` are defined in `crate::storage`, which stores them.
#[path = "placeholder.rs"]
mod stepper;

use stepper::Background;

pub use job::Job;
pub use run::{Ending, Event, load_case, run};
pub use stepper::Slab;

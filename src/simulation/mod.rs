//! A run from start to end: the slab loop, its books, and restarts.

mod job;
mod ledger;
mod restart;
mod run;
mod stepper;

pub use job::Job;
pub use run::{Ending, Event, load_case, run};
pub use stepper::Slab;

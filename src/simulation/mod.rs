//! A run from start to end: the slab loop, its books, and restarts.

mod converge;
mod job;
mod ledger;
mod restart;
mod richardson;
mod run;
mod stepper;

pub use converge::{NORMS, Study};
pub use job::Job;
pub use richardson::Trend;
pub use run::{Ending, Event, load_case, run};
pub use stepper::{Preview, Replay, Slab};

//! A run from start to end: the slab loop, load balancing, its figures, and restarts.

mod balance;
mod balancer;
mod cycles;
mod diagnostics;
mod discretisation;
mod events;
pub mod formulation;
mod free_boundary;
mod front;
pub mod hints;
mod integrator;
mod job;
mod limits;
mod load;
mod newton;
mod preflight;
pub mod resolution;
mod restart;
mod run;
mod schedule;
mod solving;
mod state;
mod statistics;
mod steady;
mod stepping;
mod subdomain;
#[cfg(test)]
mod tests;
mod time_error;
mod trend;

pub use diagnostics::Slab;
pub use discretisation::Discretisation;
pub use free_boundary::FreeBoundary;
pub use job::Job;
pub use load::{load, load_case};
pub use preflight::{Findings, Preflight};
pub use run::{Ending, run};
pub use schedule::{Schedule, spread};
pub use state::{Nodal, State, node_keys};
pub use statistics::Event;

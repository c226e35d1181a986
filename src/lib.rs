//! Heat conduction in domains that move and change shape, by φ-FEM on a fixed background mesh.
//!
//! The `phiheat` program does everything from the command line. This library offers its core: a
//! [`Job`] loads a case and runs it on some [`Ranks`], and a [`Checkpoint`] reads a solution back.
//!
//! ```
//! use phiheat::{Checkpoint, Job, Ranks, Start};
//!
//! # let scratch = tempfile::tempdir().unwrap();
//! # let output = scratch.path();
//! let ranks = Ranks::start()?;
//! let job = Job::new("cases/disk.toml").set("time.steps=10").output(output).start(Start::Restart);
//! let summary = job.run(&ranks)?;
//! if ranks.is_root() {
//!     let last = Checkpoint::read(output.join("checkpoints/slab-000000010.h5"))?;
//!     let inside = last.u().iter().zip(last.phi()).filter(|(_, phi)| **phi < 0.0);
//!     let hottest = inside.map(|(u, _)| *u).fold(f64::MIN, f64::max);
//!     println!("error {:?}, hottest node {hottest}", summary.linf_l2());
//! #   assert!(summary.linf_l2().unwrap() < 0.01 && (0.2..0.4).contains(&hottest));
//! }
//! # Ok::<(), phiheat::Error>(())
//! ```

mod analysis;
mod case;
mod check;
mod cli;
mod data;
mod element;
mod error;
mod formula;
mod geometry;
mod linalg;
mod mesh;
mod parallel;
mod scheme;
mod simulation;
mod storage;
mod view;
mod wide;

#[doc(hidden)]
pub use cli::command_line;
pub use error::{Error, Result};
pub use parallel::Ranks;
pub use simulation::Job;
pub use storage::{Checkpoint, Start, Status, Summary};

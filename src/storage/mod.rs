//! What a run leaves on disk: checkpoints, history and summary, in a locked directory.

mod checkpoint;
mod directory;
mod files;
mod history;
mod lock;
mod summary;
#[cfg(test)]
mod tests;
pub mod view;
mod writer;

pub use checkpoint::{Checkpoint, CheckpointFile, Clock, NodalSolution, State};
pub use directory::{RunDirectory, Start, list_checkpoints};
pub use files::replace;
pub use history::{History, Row, move_probes};
pub use summary::{Errors, Memory, Seconds, Status, Summary, Sums};
pub use writer::CheckpointWriter;

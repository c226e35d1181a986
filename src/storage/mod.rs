//! What a run leaves on disk: checkpoints, history and summary, in a locked directory.

pub mod balance;
mod checkpoint;
mod columns;
mod direct;
mod directory;
pub mod files;
pub mod history;
pub mod layout;
pub mod lines;
mod lock;
mod pace;
mod recording;
mod skeleton;
mod summary;
#[cfg(test)]
mod tests;
mod writer;

pub use balance::{Balance, balance_columns};
pub use checkpoint::{
    Checkpoint, CheckpointFile, NodalSolution, NodeRows, PIECE_KEY, PieceRows, RunRecord, file_access,
};
pub use columns::Columns;
pub use directory::{RunDirectory, Start};
pub use files::replace;
pub use history::{History, Row};
pub use layout::list_checkpoints;
pub use pace::{Breach, Pace};
pub use recording::Recording;
pub use skeleton::cause_of;
pub use summary::{Errors, HotRegion, Memory, RunningSums, Seconds, Status, Summary};
pub use writer::{CheckpointWriter, bytes_per_node};

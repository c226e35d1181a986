//! Who owns what, halo exchange, and agreeing on a failure. Messages are sent here and nowhere else.

mod directory;
mod halo;
mod launch;
mod launcher;
mod memory;
mod signals;
mod world;

pub use directory::{Key, claim, directory_rank, find_rows, look_up};
pub use halo::Halo;
pub use launch::Ranks;
#[cfg(test)]
pub use launch::test_on_ranks;
pub use launcher::{is_later_copy, launcher_has_terminal, prepare_lone_start};
pub use memory::memory_of_all_nodes;
pub use signals::{relay_termination, shield};
pub use world::{World, by_rank};

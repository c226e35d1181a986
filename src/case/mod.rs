//! The file as typed becomes a validated case. Nothing below this layer sees TOML.

mod model;

pub use model::*;

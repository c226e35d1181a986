//! Heat conduction in domains that move and change shape, by φ-FEM on a fixed background mesh.
#![allow(dead_code, unused_imports)]

mod analysis;
mod case;
mod cli;
mod element;
mod error;
mod formula;
mod linalg;
mod mesh;
mod parallel;
mod scheme;
mod simulation;
mod storage;

pub use error::{Error, Result};

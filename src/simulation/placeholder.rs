//! The interface that `stepper.rs` is to have. It solves nothing; delete it when that file lands.

use std::path::Path;

use crate::case::Case;
use crate::error::{Error, Result};
use crate::parallel::World;
use crate::storage::{Clock, NodalSolution};

pub enum Background {}

impl Background {
    pub fn h(&self) -> f64 {
        match *self {}
    }
}

pub fn load(_: &World, _text: &str, _origin: &Path, _overrides: &[String]) -> Result<(Case, Background)> {
    Err(Error::run("the stepper is not wired in: see src/simulation/mod.rs"))
}

pub struct Resume {
    pub clock: Clock,
    pub nodes: Vec<u64>,
    pub w: Vec<f64>,
}

pub struct Slab {
    pub clock: Clock,
    pub active_cells: u64,
    pub band_cells: u64,
    pub new_cells: u64,
    pub ghost_faces: u64,
    pub unknowns: u64,
    pub iterations: usize,
    pub volume: f64,
    pub heat: f64,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub probes: Vec<Option<f64>>,
    pub norms: Option<[f64; 4]>,
    pub imbalance: f64,
    pub repartitioned: bool,
    pub seconds: [f64; 4],
    pub warnings: Vec<String>,
}

pub struct Stepper<'a>(&'a Background);

impl<'a> Stepper<'a> {
    pub fn new(_: &'a World, _: &'a Case, background: &'a Background, _: Option<Resume>) -> Result<Self> {
        Ok(Self(background))
    }
    pub fn steps(&self) -> u64 {
        match *self.0 {}
    }
    pub fn clock(&self) -> Clock {
        match *self.0 {}
    }
    pub fn advance(&mut self) -> Result<Slab> {
        match *self.0 {}
    }
    pub fn solution(&self) -> NodalSolution {
        match *self.0 {}
    }
}

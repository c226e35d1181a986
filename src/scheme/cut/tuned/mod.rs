//! The terms on parts and on ghost faces, tuned for degree 1. They give what the general ones do, in closed form.

pub mod ghost_faces;
pub mod volumes;

/// How many batches are sampled at once.
const BATCHES: usize = 8;

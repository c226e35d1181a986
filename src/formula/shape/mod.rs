//! STL shapes.

use crate::error::{Error, Result};

/// A solid from an STL file.
#[derive(Debug)]
pub struct Shape {
    depth: f64,
}

impl Shape {
    pub fn from_stl(_bytes: &[u8]) -> Result<(Shape, Vec<String>)> {
        Err(Error::input("STL files cannot be read yet"))
    }

    pub fn with_depth(self, depth: f64) -> Self {
        Self { depth }
    }

    pub(super) fn depth(&self) -> f64 {
        self.depth
    }

    pub(super) fn evaluate(&self, _point: [f64; 3]) -> [f64; 4] {
        [f64::NAN; 4]
    }

    pub(super) fn bounds(&self, _ranges: [[f64; 2]; 3]) -> [f64; 2] {
        super::interval::EVERYTHING
    }
}

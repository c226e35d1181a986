//! A mesh for viewers while it is built.

use crate::element::{Point, cross, inner, minus};

/// A point with its fields.
#[derive(Clone, Copy, Default)]
pub struct Sample {
    pub point: Point,
    /// A cell that holds it, and which piece of that.
    pub cell: u32,
    pub piece: usize,
    pub material: u16,
    pub phi: f64,
    pub u: f64,
    pub error: f64,
}

#[derive(Default)]
pub struct Simplices {
    /// The numbers of d + 1 samples for each.
    pub connectivity: Vec<i64>,
    /// The cell that each is a part of, and its material.
    pub origins: Vec<(u32, u16)>,
}

impl Simplices {
    /// Leaves out a simplex that has collapsed.
    pub fn push(&mut self, dim: usize, samples: [usize; 4], origin: (u32, u16)) {
        if (1..=dim).all(|i| !samples[..i].contains(&samples[i])) {
            self.connectivity.extend(samples[..=dim].iter().map(|&sample| sample as i64));
            self.origins.push(origin);
        }
    }

    /// The samples that some simplex has, and the simplices in terms of those, each with a positive volume.
    pub fn finish(self, dim: usize, samples: &[Sample]) -> (Vec<Sample>, Self) {
        let (mut kept, mut numbers, mut finished) = (Vec::new(), vec![None; samples.len()], Self::default());
        for (simplex, origin) in self.connectivity.chunks(dim + 1).zip(self.origins) {
            let mut corners = [0, 1, 2, dim].map(|i| simplex[i] as usize);
            let edge = |i: usize| minus(samples[corners[i]].point, samples[corners[0]].point);
            match inner(cross(edge(1), edge(2)), if dim == 2 { [0.0, 0.0, 1.0] } else { edge(3) }) {
                0.0 => continue,
                ..0.0 => corners.swap(0, 1),
                _ => {}
            }
            let number = |sample: usize| {
                *numbers[sample].get_or_insert_with(|| {
                    kept.push(samples[sample]);
                    kept.len() - 1
                })
            };
            finished.push(dim, corners.map(number), origin);
        }
        (kept, finished)
    }
}

//! The region that is hotter than a given temperature, such as a melt pool.

use super::solution::Solution;
use crate::case::Case;
use crate::element::{Point, combine, revolved_volume};
use crate::geometry::{REFERENCE, clip, subdivide};

/// This rank's share.
pub struct Isotherm {
    pub volume: f64,
    /// The corners of the box around the region; infinite, and the wrong way round, if there is none.
    pub bounds: [Point; 2],
}

impl Isotherm {
    /// u is taken to be linear on each of the simplices that a cell is split into.
    pub fn measure(case: &Case, solution: &Solution, temperature: f64) -> Self {
        let (dim, degree) = (case.dim, case.method.degree);
        let linear =
            if let (Solution::Cut(solution), 1) = (solution, degree) { Some(solution) } else { None };
        let pieces = subdivide(dim, if linear.is_some() { 1 } else { degree * (4 - dim) });
        let mut region = Self { volume: 0.0, bounds: [[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]] };
        let whole = |volume: f64, bounds: [Point; 2]| region.include(volume, &bounds);
        let hot = linear.map(|linear| linear.space.cells_above(linear.spaces, linear.u, temperature, whole));
        for &cell in hot.as_ref().unwrap_or(&solution.sets().active) {
            solution.for_each_simplex(cell, &pieces, |corners, u| {
                if u[..=dim].iter().all(|&u| u > temperature) {
                    return region.add(&corners[..=dim], case.axisymmetric);
                }
                let add = |part: &[[f64; 4]; 4]| {
                    region.add(&part.map(|at| combine(&at, &corners))[..=dim], case.axisymmetric)
                };
                clip(dim, &REFERENCE, &u.map(|u| temperature - u), add, |_| ());
            });
        }
        region
    }

    fn add(&mut self, corners: &[Point], axisymmetric: bool) {
        self.include(revolved_volume(corners, axisymmetric), corners);
    }

    fn include(&mut self, volume: f64, corners: &[Point]) {
        self.volume += volume;
        for (corner, c) in corners.iter().flat_map(|corner| (0..3).map(move |c| (corner, c))) {
            (self.bounds[0][c], self.bounds[1][c]) =
                (self.bounds[0][c].min(corner[c]), self.bounds[1][c].max(corner[c]));
        }
    }
}

//! A conductivity that varies, at the same quadrature points as the general terms take it.

use crate::case::Formula;
use crate::element::{Bary, Lanes, Point, combine, minus};
use crate::error::Result;
use crate::mesh::Size;
use crate::scheme::batch::Batch;
use crate::scheme::phi_fem::slab::Slab;
use crate::scheme::sampler::{Sampler, Sign};

pub struct Conductivity {
    pub constant: Option<f64>,
    /// κ alone, and with its gradient.
    samplers: [Sampler; 2],
}

impl Conductivity {
    pub fn new(formula: &Formula, size: Size) -> Self {
        let value = (formula.clone(), Sign::Positive);
        let gradient = Sampler::gradient(size.dim, formula).into_iter().map(|slope| (slope, Sign::Any));
        Self {
            constant: formula.expr.as_constant().filter(|constant| constant.is_finite()),
            samplers: [vec![value.clone()], [value].into_iter().chain(gradient).collect()]
                .map(|outputs| Sampler::new(size, outputs)),
        }
    }
}

/// Where the `points` of a simplex with these `corners` lie, seen from a cell's `first` vertex.
pub fn offsets(points: &[Bary], corners: &[Point], first: Point) -> Vec<Point> {
    points.iter().map(|at| minus(combine(at, corners), first)).collect()
}

/// κ on one batch after another.
pub struct Samples<'a> {
    pub conductivity: &'a Conductivity,
    slab: &'a Slab<'a>,
    places: Vec<Lanes>,
    /// κ at each point, and then each component of its gradient if that was asked for.
    pub values: Vec<Lanes>,
    /// The first fault that was met.
    pub outcome: Result<()>,
}

impl<'a> Samples<'a> {
    pub fn new(conductivity: &'a Conductivity, slab: &'a Slab) -> Self {
        Self { conductivity, slab, places: Vec::new(), values: Vec::new(), outcome: Ok(()) }
    }

    /// Samples at these [`offsets`] in each of the `cells`, in the middle of the slab.
    #[inline(always)]
    pub fn take(&mut self, cells: &Batch, offsets: &[Point], with_gradient: bool) {
        let mesh = &self.slab.spaces.mesh;
        self.places.resize(3 * offsets.len(), Lanes::ZERO);
        for (c, places) in self.places.chunks_exact_mut(offsets.len()).enumerate() {
            let first =
                Lanes::from_fn(|lane| mesh.points[mesh.cells[cells.items[lane] as usize][0] as usize][c]);
            for (place, offset) in places.iter_mut().zip(offsets) {
                *place = first + offset[c];
            }
        }
        let sampler = &self.conductivity.samplers[usize::from(with_gradient)];
        let sampled = sampler.sample_lanes(self.slab.times[1], &self.places, &mut self.values);
        if self.outcome.is_ok() {
            self.outcome = sampled;
        }
    }

    /// If κ varies, multiplies each of the `rows`, one for each of the `offsets`, by its root.
    #[inline(always)]
    pub fn weigh_by_root(&mut self, cells: &Batch, offsets: &[Point], rows: &mut [Lanes]) {
        if self.conductivity.constant.is_none() {
            self.take(cells, offsets, false);
            let width = rows.len() / offsets.len();
            for (row, value) in rows.chunks_exact_mut(width).zip(&self.values) {
                let root = value.sqrt();
                for entry in row {
                    *entry = *entry * root;
                }
            }
        }
    }
}

//! A conductivity that varies, and a velocity, at the same quadrature points as the general terms take them.

use crate::case::Material;
use crate::element::{Bary, GaussPoint, Lanes, Point, combine, minus};
use crate::error::Result;
use crate::mesh::Size;
use crate::scheme::batch::Batch;
use crate::scheme::phi_fem::slab::Slab;
use crate::scheme::sampler::{Sampler, Sign};
use crate::wide::one_turn_at_a_time;

pub struct Coefficients {
    /// κ, if it is constant; C; and hC.
    pub conductivity: Option<f64>,
    pub capacity: f64,
    upwinding: f64,
    /// κ alone, and with its gradient; and b, unless it is 0.
    conductivities: [Sampler; 2],
    velocity: Option<Sampler>,
}

impl Coefficients {
    /// For cells of the diameter `h`. `None` if C is not constant.
    pub fn new(material: &Material, size: Size, h: f64) -> Option<Self> {
        let (formula, capacity) = (&material.conductivity[0], material.capacity.expr.as_constant()?);
        let value = (formula.clone(), Sign::Positive);
        let gradient = Sampler::gradient(size.dim, formula).into_iter().map(|slope| (slope, Sign::Any));
        capacity.is_finite().then(|| Self {
            conductivity: formula.expr.as_constant().filter(|constant| constant.is_finite()),
            capacity,
            upwinding: h * capacity,
            conductivities: [vec![value.clone()], [value].into_iter().chain(gradient).collect()]
                .map(|outputs| Sampler::new(size, outputs)),
            velocity: material.is_carried().then(|| Sampler::of(size, &material.velocity)),
        })
    }

    pub fn is_carried(&self) -> bool {
        self.velocity.is_some()
    }

    /// κ + hC|b|, which weighs the band's terms, if it is a constant κ.
    pub fn strength(&self) -> Option<f64> {
        self.conductivity.filter(|_| !self.is_carried())
    }
}

/// Where the `points` of a simplex with these `corners` lie, seen from a cell's `first` vertex.
pub fn offsets(points: &[Bary], corners: &[Point], first: Point) -> Vec<Point> {
    points.iter().map(|at| minus(combine(at, corners), first)).collect()
}

/// The coefficients on one batch after another.
pub struct Samples<'a> {
    pub coefficients: &'a Coefficients,
    slab: &'a Slab<'a>,
    /// Of the Gauss point at which they are taken; and τ times its weight.
    pub level: usize,
    pub duration: f64,
    places: Vec<Lanes>,
    /// κ at each point, and then each component of its gradient if that was asked for.
    pub conductivities: Vec<Lanes>,
    /// Each component of b at each point, or nothing.
    pub velocities: Vec<Lanes>,
    /// The first fault that was met.
    pub outcome: Result<()>,
}

impl<'a> Samples<'a> {
    pub fn new(coefficients: &'a Coefficients, slab: &'a Slab) -> Self {
        let (places, conductivities, velocities) = Default::default();
        Self {
            coefficients,
            slab,
            level: 0,
            duration: 0.0,
            places,
            conductivities,
            velocities,
            outcome: Ok(()),
        }
    }

    pub fn move_to(&mut self, gauss: &GaussPoint) {
        (self.level, self.duration) = (gauss.level, gauss.weight * self.slab.step);
    }

    /// Samples b at these [`offsets`] in each of the `cells`, and κ if this many of its `derivatives` are wanted.
    #[inline(always)]
    pub fn take(&mut self, cells: &Batch, offsets: &[Point], derivatives: Option<usize>) {
        let (mesh, t) = (&self.slab.spaces.mesh, self.slab.times[self.level]);
        self.places.resize(3 * offsets.len(), Lanes::ZERO);
        for (c, places) in self.places.chunks_exact_mut(offsets.len()).enumerate() {
            let first =
                Lanes::from_fn(|lane| mesh.points[mesh.cells[cells.items[lane] as usize][0] as usize][c]);
            for (place, offset) in places.iter_mut().zip(offsets) {
                one_turn_at_a_time();
                *place = first + offset[c];
            }
        }
        let Coefficients { conductivities, velocity, .. } = self.coefficients;
        for (sampler, values) in [
            (derivatives.map(|count| &conductivities[count]), &mut self.conductivities),
            (velocity.as_ref(), &mut self.velocities),
        ] {
            let sampled = sampler.map_or(Ok(()), |sampler| sampler.sample_lanes(t, &self.places, values));
            if self.outcome.is_ok() {
                self.outcome = sampled;
            }
        }
    }

    /// κ + hC|b| at a point, where κ is `conductivity`.
    #[inline(always)]
    pub fn strength(&self, p: usize, conductivity: Lanes) -> Lanes {
        if self.velocities.is_empty() {
            return conductivity;
        }
        let (mut square, mut at) = (Lanes::ZERO, p);
        while let Some(&b) = self.velocities.get(at) {
            (square, at) = (b.mul_add(b, square), at + self.places.len() / 3);
        }
        square.sqrt().mul_add(self.coefficients.upwinding, conductivity)
    }

    /// Multiplies each of the `rows`, one for each of the `offsets`, by the root of κ, or of κ + hC|b| on a face that
    /// `is_ghost`; unless that is constant.
    #[inline(always)]
    pub fn weigh_by_root(&mut self, cells: &Batch, offsets: &[Point], is_ghost: bool, rows: &mut [Lanes]) {
        let constant = self.coefficients.conductivity;
        if constant.is_none() || is_ghost && self.coefficients.is_carried() {
            self.take(cells, offsets, constant.is_none().then_some(0));
            for (p, row) in rows.chunks_exact_mut(rows.len() / offsets.len()).enumerate() {
                let conductivity =
                    if let Some(constant) = constant { constant.into() } else { self.conductivities[p] };
                let root = if is_ghost { self.strength(p, conductivity) } else { conductivity }.sqrt();
                for entry in row {
                    *entry = *entry * root;
                }
            }
        }
    }
}

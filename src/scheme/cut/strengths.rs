//! The weight of [the ghost penalty](super::ghost_faces) on a face, which is taken at the centre of its first part.

use super::materials::Properties;
use super::parts::Link;
use super::slab::Slab;
use crate::element::{Geometry, LANES, Lanes, dot};
use crate::error::Result;
use crate::scheme::batch::Batch;
use crate::scheme::sampler::Sites;
use crate::scheme::terms;

/// By how many times itself the part with κ grows next to a sliver that has a whole face. Nitsche's method needs the slope
/// on that face, and there the ghost penalty alone holds it.
const SLIVER: f64 = 15.0;

/// By degree, the weight of [`terms::unresolved`] advection outside the band, over d(d + 1)(d + 2). At degree 1 it
/// damps about as much as third-order upwinding.
const INTERIOR: [f64; 3] = [0.25, 0.03, 0.002];

/// What the weight on a batch of faces follows from, beside the material.
#[derive(Clone, Copy)]
pub struct Exposure<const D: usize> {
    /// The mean height of the two cells over the face.
    pub h: Lanes,
    normal: [Lanes; D],
    /// 1 or 0. The rest is 0 outside the band.
    in_band: Lanes,
    speed: Lanes,
    boost: Lanes,
}

impl<const D: usize> Exposure<D> {
    pub const NONE: Self = Self {
        h: Lanes::ZERO,
        normal: [Lanes::ZERO; D],
        in_band: Lanes::ZERO,
        speed: Lanes::ZERO,
        boost: Lanes::ZERO,
    };

    /// The `near` cells are turned, and the `numbers` of each lane begin with those of its face's vertices.
    #[inline(always)]
    pub fn new(
        slab: &Slab,
        links: &Batch<Link>,
        (near, far_volume): (&Geometry<D>, Lanes),
        numbers: &[u32],
    ) -> Self {
        let (normal, area) = near.last_face();
        let mut this = Self { h: (near.volume + far_volume) * (0.5 * D as f64) / area, normal, ..Self::NONE };
        for (lane, numbers) in (0..LANES).zip(numbers.chunks_exact(numbers.len() / LANES)) {
            if links.items[lane].iter().any(|&(part, _)| slab.space.parts.list[part as usize].in_band) {
                let needs = numbers[..D].iter().map(|&dof| slab.space.needs[dof as usize]);
                let [speed, sliver] = needs.fold([0.0f64; 2], |[a, b], [c, d]| [a.max(c), b.max(d)]);
                (this.in_band.0[lane], this.speed.0[lane]) = (1.0, speed);
                this.boost.0[lane] = 1.0 + SLIVER * sliver;
            }
        }
        Self { speed: this.speed.min(this.h * 2.0 / slab.step), ..this }
    }
}

/// The material at the centres of some batches.
#[derive(Default)]
pub struct Strengths {
    count: usize,
    data: Vec<Lanes>,
    /// Empty, unless faces outside the band have the term.
    velocities: Vec<Lanes>,
}

impl Strengths {
    pub fn sample(&mut self, slab: &Slab, material: &Properties, t: f64, centres: Sites) -> Result<()> {
        self.count = centres.weights.len();
        material.strength.sample_where(t, centres, &mut self.data)?;
        let velocity = material.velocity.as_ref().filter(|_| slab.rules.is_swept);
        velocity.map_or(Ok(()), |velocity| velocity.sample_where(t, centres, &mut self.velocities))
    }

    /// The weight on one of the batches, and its derivative in u.
    #[inline(always)]
    pub fn at<const D: usize>(&self, slab: &Slab, batch: usize, exposure: &Exposure<D>) -> [Lanes; 2] {
        let (&Exposure { h, normal, in_band, speed, boost }, mut velocity) = (exposure, [Lanes::ZERO; D]);
        for c in (0..D).filter(|_| !self.velocities.is_empty()) {
            velocity[c] = self.velocities[c * self.count + batch];
        }
        let (data, degree) = (&self.data[batch..], slab.spaces.unknowns.space.basis.degree);
        let (drift, across) = (h * speed.max(data[2 * self.count]), h * dot(&normal, &velocity).abs());
        let is_unresolved = -terms::unresolved(across * data[self.count], data[0], degree);
        let interior = (Lanes::ONE - in_band) * (INTERIOR[degree - 1] * (D * (D + 1) * (D + 2)) as f64);
        let mut weights = [Lanes::ZERO; 2];
        for (weight, first) in weights.iter_mut().zip([0, 3]) {
            let (conductivity, capacity) = (data[first * self.count], data[(first + 1) * self.count]);
            *weight = in_band * (boost * conductivity + drift * capacity)
                + is_unresolved
                    .if_negative(interior * terms::unresolved(across * capacity, conductivity, degree));
        }
        weights
    }
}

/// Whether some such `weights` are all 0, which they never are in the band.
#[inline(always)]
pub fn are_idle(weights: &[[Lanes; 2]]) -> bool {
    let mut sum = Lanes::ZERO;
    for weight in weights.as_flattened() {
        sum += weight.abs();
    }
    sum.total() == 0.0
}

//! The surfaces of the domain at one time, in batches with their quadrature points.

use std::cell::OnceCell;

use crate::element::{LANES, Lanes, Point};
use crate::geometry::{Facet, SurfacePoint};
use crate::scheme::batch::Batch;
use crate::scheme::sampler::Sites;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Of the level set's boundary.
    Surface,
    /// With its number, or `NO_CONDITION`.
    Wall(u32),
    /// Towards the material with this number, which is higher.
    Interface(u16),
}

/// Facets of one kind on one material. The normals point out of that material.
pub struct Patches {
    pub kind: Kind,
    pub material: u16,
    /// The part behind each facet, and at an interface the part in front.
    pub parts: Batch<[u32; 2]>,
    /// Of each flat facet.
    pub corners: Vec<[Point; 3]>,
    pub primitives: Vec<Option<usize>>,
    /// All x, then all y, then all z; and so for the normals.
    pub places: Vec<Lanes>,
    /// 0 in the spare lanes.
    pub weights: Vec<Lanes>,
    pub normals: Vec<Lanes>,
    pub true_normals: Vec<Lanes>,
    pub speeds: Vec<Lanes>,
    /// For each side, the length by which Nitsche's penalty is divided.
    pub lengths: [Lanes; 2],
    /// Whether one of the parts behind is in the band.
    pub in_band: bool,
    /// Whether they are of a wall, and all unknowns of those parts are plain. Then they are the same at every level.
    pub is_still: bool,
    /// Once they are asked for: the unknowns of those parts, by node; and their shape functions, by point and node.
    pub traces: OnceCell<(Vec<[u32; LANES]>, Vec<Lanes>)>,
}

impl Patches {
    #[inline(always)]
    pub fn normal<const D: usize>(&self, p: usize) -> [Lanes; D] {
        std::array::from_fn(|c| self.normals[c * self.weights.len() + p])
    }

    /// That behind them, and at an interface that in front.
    pub fn materials(&self) -> impl Iterator<Item = usize> {
        let other = if let Kind::Interface(other) = self.kind { Some(other) } else { None };
        [self.material].into_iter().chain(other).map(usize::from)
    }

    /// The points, with `weights` in place of their own.
    pub fn sites<'a>(&'a self, weights: &'a [Lanes]) -> Sites<'a> {
        Sites { places: &self.places, weights, u: &[], normals: &self.true_normals }
    }

    pub fn place(&self, p: usize, lane: usize) -> Point {
        [0, 1, 2].map(|c| self.places[c * self.weights.len() + p].0[lane])
    }

    /// With no facets yet. Each will have `count` points.
    pub fn new(kind: Kind, material: u16, count: usize) -> Self {
        let zeros = |axes: usize| vec![Lanes::ZERO; axes * count];
        Self {
            kind,
            material,
            parts: Batch { items: Default::default(), count: 0 },
            corners: Vec::with_capacity(LANES),
            primitives: Vec::with_capacity(LANES),
            places: zeros(3),
            weights: zeros(1),
            normals: zeros(3),
            true_normals: zeros(3),
            speeds: zeros(1),
            lengths: [Lanes::ONE; 2],
            in_band: false,
            is_still: false,
            traces: OnceCell::new(),
        }
    }

    /// Puts a facet, with the `parts` on its sides and its `points`, in the next lane.
    pub fn push(&mut self, facet: &Facet, parts: [u32; 2], points: impl Iterator<Item = SurfacePoint>) {
        let (lane, count) = (self.parts.count, self.weights.len());
        self.parts.items[lane..].fill(parts);
        self.parts.count += 1;
        self.corners.push(facet.corners);
        self.primitives.push(facet.primitive);
        for (p, point) in points.enumerate() {
            (self.weights[p].0[lane], self.speeds[p].0[lane]) = (point.weight, point.speed);
            for c in 0..3 {
                self.places[c * count + p].0[lane] = point.place[c];
                self.normals[c * count + p].0[lane] = point.normal[c];
                self.true_normals[c * count + p].0[lane] = point.true_normal[c];
            }
        }
    }

    /// Repeats the last facet in the spare lanes, without its weights.
    pub fn pad(&mut self) {
        let Self { parts: Batch { count, .. }, places, normals, true_normals, speeds, .. } = self;
        for Lanes(values) in [places, normals, true_normals, speeds].into_iter().flatten() {
            let last = values[*count - 1];
            values[*count..].fill(last);
        }
    }
}

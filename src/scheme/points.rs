//! The solution at quadrature points of the domain, on a batch of cells. Every measure is a sum over these.

use super::sampler::Sites;
use crate::element::Lanes;
use crate::error::Result;

#[derive(Default)]
pub struct Points {
    pub material: usize,
    /// 0 where a point does not count. Those that correct for a curved boundary may be negative.
    pub weights: Vec<Lanes>,
    pub u: Vec<Lanes>,
    /// All x, then all y, then all z.
    pub places: Vec<Lanes>,
    /// Likewise by axis.
    pub gradient: Vec<Lanes>,
    /// In φ-FEM: f as the scheme interpolates it; and the last points, which lie on the boundary.
    pub source: Vec<Lanes>,
    pub boundary: Vec<BoundaryPoint>,
}

/// Integrals over a point's share of the boundary.
#[derive(Clone, Copy, Default)]
pub struct BoundaryPoint {
    /// Of ∂νu, of the outward speed, and of ν.
    pub slope: Lanes,
    pub speed: Lanes,
    pub normal: [Lanes; 3],
}

pub type Visit<'a> = &'a mut dyn FnMut(&Points) -> Result<()>;

impl Points {
    pub fn sites(&self) -> Sites<'_> {
        Sites { places: &self.places, weights: &self.weights, u: &self.u, normals: &[] }
    }

    /// Makes them the `sites` of several batches, end to end. A formula takes less time for those than for each.
    #[inline(always)]
    pub fn join<'a>(&mut self, sites: impl Iterator<Item = Sites<'a>> + Clone) {
        let count = sites.clone().map(|sites| sites.weights.len()).sum();
        self.weights.resize(count, Lanes::ZERO);
        self.u.resize(count, Lanes::ZERO);
        self.places.resize(3 * count, Lanes::ZERO);
        let mut i = 0;
        for Sites { places, weights, u, .. } in sites {
            for p in 0..weights.len() {
                (self.weights[i], self.u[i]) = (weights[p], u[p]);
                (0..3).for_each(|c| self.places[c * count + i] = places[c * weights.len() + p]);
                i += 1;
            }
        }
    }
}

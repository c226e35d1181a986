//! A costly primitive's latest values. The cells around an edge all ask about its middle, and about the nodes
//! that their facets have on it.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::solids::Jet;
use crate::element::Point;

const SLOTS: usize = 4096;

/// The bits of a place and a time.
type Key = [u64; 4];

/// Each place has one slot, from which a later one may push it.
pub struct RecentJets(Vec<Option<(Key, Jet)>>);

impl RecentJets {
    pub fn new() -> Self {
        Self(vec![None; SLOTS])
    }

    /// The jets at `points`. `evaluate` gives those that are not at hand.
    pub fn at(&mut self, t: f64, points: &[Point], evaluate: impl FnOnce(&[Point]) -> Vec<Jet>) -> Vec<Jet> {
        let key = |&[x, y, z]: &Point| -> Key { [x.to_bits(), y.to_bits(), z.to_bits(), t.to_bits()] };
        let slot = |[x, y, z, _]: Key| {
            FxBuildHasher.hash_one((x, y.rotate_left(21), z.rotate_left(42))) as usize % SLOTS
        };
        let (mut jets, mut missing) = (vec![Jet::default(); points.len()], Vec::with_capacity(points.len()));
        for (i, key) in points.iter().map(key).enumerate() {
            match &self.0[slot(key)] {
                Some((known, jet)) if *known == key => jets[i] = *jet,
                _ => missing.push(i),
            }
        }
        if !missing.is_empty() {
            for (&i, jet) in
                missing.iter().zip(evaluate(&missing.iter().map(|&i| points[i]).collect::<Vec<_>>()))
            {
                let key = key(&points[i]);
                (jets[i], self.0[slot(key)]) = (jet, Some((key, jet)));
            }
        }
        jets
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_each_place_and_time_its_own_jet_and_evaluates_few_twice() {
        let (mut recent, mut random, mut evaluated) = (RecentJets::new(), fastrand::Rng::with_seed(1), 0);
        for round in 0..2000 {
            let t = f64::from(round / 1000);
            let points: Vec<Point> =
                (0..6).map(|_| [(); 3].map(|()| f64::from(random.u8(..8)) / 8.0)).collect();
            let jets = recent.at(t, &points, |points| {
                evaluated += points.len();
                points.iter().map(|&gradient| Jet { value: t, gradient, rate: 0.0 }).collect()
            });
            assert!(
                jets.iter().map(|jet| (jet.value, jet.gradient)).eq(points.iter().map(|&point| (t, point)))
            );
        }
        assert!(evaluated < 2400, "{evaluated} of 12000");
    }
}

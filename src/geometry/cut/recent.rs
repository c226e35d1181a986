//! A costly primitive's latest values. The cells around an edge all ask about its middle, and about the nodes
//! that their facets have on it.

use crate::element::Point;

const SLOT_BITS: u32 = 15;

/// It starts afresh when it holds more values than this, which fit in a cache.
const MOST: usize = 6000;

#[inline]
fn bits(&[x, y, z]: &Point) -> [u64; 3] {
    [x.to_bits(), y.to_bits(), z.to_bits()]
}

/// Round coordinates differ only in their highest bits, which a product alone would not spread.
#[inline]
fn slot([x, y, z]: [u64; 3]) -> usize {
    let mix = |word: u64, factor: u64| (word ^ word >> 32).wrapping_mul(factor);
    let hash = mix(x, 0x9e37_79b9_7f4a_7c15) ^ mix(y, 0xc2b2_ae3d_27d4_eb4f) ^ mix(z, 0x1656_67b1_9e37_79f9);
    (hash >> (64 - SLOT_BITS)) as usize
}

pub struct Recent<T> {
    t: f64,
    points: Vec<Point>,
    values: Vec<T>,
    /// Each place has one slot for its number among the points, from which a later one may push it.
    slots: Vec<u32>,
}

impl<T: Copy> Recent<T> {
    pub fn new() -> Self {
        Self { t: f64::NAN, points: Vec::new(), values: Vec::new(), slots: vec![0; 1 << SLOT_BITS] }
    }

    /// The values at `points`. `evaluate` gives those that are not at hand, and seldom one of them twice.
    pub fn at(&mut self, t: f64, points: &[Point], evaluate: impl FnOnce(&[Point]) -> Vec<T>) -> Vec<T> {
        if std::mem::replace(&mut self.t, t) != t || self.points.len() > MOST {
            self.points.clear();
            self.values.clear();
        }
        let number = |point: &Point| {
            let number = &mut self.slots[slot(bits(point))];
            let differs = |known: &Point| (0..3).fold(0, |any, c| any | bits(known)[c] ^ bits(point)[c]) != 0;
            if self.points.get(*number as usize).is_none_or(differs) {
                *number = self.points.len() as u32;
                self.points.push(*point);
            }
            *number
        };
        let numbers: Vec<u32> = points.iter().map(number).collect();
        if self.points.len() > self.values.len() {
            self.values.extend(evaluate(&self.points[self.values.len()..]));
        }
        numbers.iter().map(|&number| self.values[number as usize]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gives_each_place_and_time_its_own_value_and_evaluates_few_twice() {
        let (mut recent, mut random, mut evaluated) = (Recent::new(), fastrand::Rng::with_seed(1), 0);
        for round in 0..2000 {
            let t = f64::from(round / 1000);
            let points: Vec<Point> = (0..[6, 2000][usize::from(round % 1000 == 0)])
                .map(|_| [(); 3].map(|()| f64::from(random.u8(..8)) / 8.0))
                .collect();
            let values = recent.at(t, &points, |points| {
                evaluated += points.len();
                points.iter().map(|&point| (t, point)).collect()
            });
            assert!(values.into_iter().eq(points.iter().map(|&point| (t, point))));
        }
        assert!(evaluated < 2400, "{evaluated} of 16000");
    }
}

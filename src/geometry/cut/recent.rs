//! A costly primitive's latest values. The cells around an edge all ask about its middle, and about the nodes
//! that their facets have on it.

use crate::element::Point;

const SLOT_BITS: u32 = 12;

/// The bits of a place and a time.
type Key = [u64; 4];

/// Round coordinates differ only in their highest bits, which a product alone would not spread.
fn slot(key: Key) -> usize {
    let mix =
        |hash: u64, &word: &u64| ((hash ^ word) ^ (hash ^ word) >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (key.iter().fold(0, mix) >> (64 - SLOT_BITS)) as usize
}

#[derive(Clone, Copy)]
enum Value<T> {
    Known(T),
    /// Its number among the points that are about to be evaluated.
    Asked(usize),
}

/// Each place has one slot, from which a later one may push it.
pub struct Recent<T>(Vec<Option<(Key, Value<T>)>>);

impl<T: Copy + Default> Recent<T> {
    pub fn new() -> Self {
        Self(vec![None; 1 << SLOT_BITS])
    }

    /// The values at `points`. `evaluate` gives those that are not at hand, and seldom one of them twice.
    pub fn at(&mut self, t: f64, points: &[Point], evaluate: impl FnOnce(&[Point]) -> Vec<T>) -> Vec<T> {
        let key = |&[x, y, z]: &Point| -> Key { [x.to_bits(), y.to_bits(), z.to_bits(), t.to_bits()] };
        let mut values = vec![T::default(); points.len()];
        let (mut asked, mut owed) = (Vec::with_capacity(points.len()), Vec::with_capacity(points.len()));
        for (i, (point, key)) in points.iter().zip(points.iter().map(key)).enumerate() {
            match &mut self.0[slot(key)] {
                Some((known, Value::Known(value))) if *known == key => values[i] = *value,
                Some((known, Value::Asked(number))) if *known == key => owed.push((i, *number)),
                other => {
                    *other = Some((key, Value::Asked(asked.len())));
                    owed.push((i, asked.len()));
                    asked.push(*point);
                }
            }
        }
        if !asked.is_empty() {
            let found = evaluate(&asked);
            for (key, &value) in asked.iter().map(key).zip(&found) {
                self.0[slot(key)] = Some((key, Value::Known(value)));
            }
            owed.into_iter().for_each(|(i, number)| values[i] = found[number]);
        }
        values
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

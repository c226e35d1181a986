//! The guess from which a slab is solved: the last slab's course, continued.
//!
//! That course is the parabola u₀ + Δ θ + c θ (θ − 1), with θ from 0 to 1, which has the slab's ends and its mean. At q = 1 it is the
//! collocation polynomial of Radau's method, whose continuation is an order better than that of the slab's own line.

use bytemuck::cast_slice;

use crate::element::{LANES, Lanes, MAX_BLOCK, TimeBasis};
use crate::linalg::{Planes, Strips};
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

/// The change Δ and the bend c at each unknown of a slab. At q = 0 there are no bends.
pub fn of_slab(time: &TimeBasis, [start, end]: [&[f64]; 2], unknowns: &Planes) -> [Vec<f64>; 2] {
    if time.block() == 1 {
        return [end.iter().zip(start).map(|(end, start)| end - start).collect(), Vec::new()];
    }
    let weights = std::array::from_fn(|g| time.gauss.get(g).map_or(0.0, |gauss| gauss.weight));
    let mut trend = [(); 2].map(|()| Vec::with_capacity(start.len()));
    let [mut changes, mut bends] = [Vec::new(), Vec::new()];
    for span in Strips::all(start.len()).spans() {
        let own = span.start..span.end.min(start.len());
        unknowns.combine(&weights, &span, &mut bends);
        changes.resize(bends.len(), Lanes::ZERO);
        fit([&start[own.clone()], &end[own.clone()]], &mut changes, &mut bends);
        for (all, values) in trend.iter_mut().zip([&changes, &bends]) {
            all.extend_from_slice(&cast_slice(values)[..own.len()]);
        }
    }
    trend
}

wide! {
    /// Writes the `changes` between the `ends`, and makes the `means` the bends.
    fn fit(ends: [&[f64]; 2], changes: &mut [Lanes], means: &mut [Lanes]) {
        for (node, (change, mean)) in (0..).step_by(LANES).zip(changes.iter_mut().zip(means)) {
            one_turn_at_a_time();
            ends.into_iter().for_each(|values| prefetch_ahead(values, node));
            let (start, end) = (Lanes::at(ends[0], node), Lanes::at(ends[1], node));
            *change = end - start;
            // What decays within a slab has c = −3Δ, and would be guessed far worse than by a line.
            let most = change.abs();
            *mean = (((start - *mean) + (end - *mean)) * 3.0).min(most).max(-most);
        }
    }
}

/// Makes `guess` the unknowns of a slab that goes on from `start`, and is `ratio` times as long as the one that had this `trend`.
/// They stay where that is NaN or absent.
pub fn extrapolate(time: &TimeBasis, start: &[f64], trend: [&[f64]; 2], ratio: f64, guess: &mut Planes) {
    let factors = |g: usize| {
        let theta = time.levels[g + 1];
        // A slab's polynomial has the values of θ and θ² at Radau's points.
        let [theta, square] =
            [[1.0, 1.0], [theta, (4.0 * theta - 1.0) / 3.0], [theta, theta * theta]][time.block() - 1];
        [ratio * theta, ratio * (theta + ratio * square)]
    };
    guess.reshape(time.block(), start.len());
    let factors = std::array::from_fn(|g| factors(g.min(time.block() - 1)));
    [follow::<1>, follow::<2>, follow::<3>][time.block() - 1](start, trend, &factors, guess);
}

wide! {
    /// Each of B planes has its `factors` for Δ and c.
    fn follow<const B: usize>(start: &[f64], trend: [&[f64]; 2], factors: &[[f64; 2]; MAX_BLOCK], guess: &mut Planes) {
        let planes = guess.rows_mut::<B>(&(0..start.len().next_multiple_of(LANES)));
        for (i, node) in (0..start.len()).step_by(LANES).enumerate() {
            one_turn_at_a_time();
            [start, trend[0], trend[1]].into_iter().for_each(|values| prefetch_ahead(values, node));
            let (start, change) = (Lanes::at(start, node), Lanes::at(trend[0], node));
            let bend = if B > 1 { Lanes::at(trend[1], node) } else { Lanes::ZERO };
            for g in 0..B {
                let gain = change.mul_add(factors[g][0], bend * factors[g][1]);
                planes[g][i] = start + Lanes::from_fn(|lane| if gain.0[lane].is_nan() { 0.0 } else { gain.0[lane] });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parabola_in_time_is_continued_exactly() {
        let u = |node: usize, t: f64| 300.0 + node as f64 * t * (1.0 + 0.2 * t);
        for (degree, radau) in
            [(1, vec![1.0 / 3.0, 1.0]), (2, vec![0.4 - 0.06f64.sqrt(), 0.4 + 0.06f64.sqrt(), 1.0])]
        {
            let (time, at) =
                (TimeBasis::new(degree), |t: f64| (0..301).map(|node| u(node, t)).collect::<Vec<_>>());
            let slab = |begin: f64, step: f64| {
                let value = |node: usize, g: usize| {
                    radau
                        .iter()
                        .zip(&time.of_stages)
                        .map(|(s, shape)| shape[g] * u(node, begin + s * step))
                        .sum()
                };
                let values = (0..301).flat_map(|node| (0..=degree).map(move |g| value(node, g)));
                Planes::split(degree + 1, &values.collect::<Vec<f64>>())
            };
            let (start, end, mut guess) = (at(0.0), at(2.0), Planes::default());
            let [change, bend] = of_slab(&time, [&start, &end], &slab(0.0, 2.0));
            extrapolate(&time, &end, [&change, &bend], 1.5, &mut guess);
            let expected = slab(2.0, 3.0);
            assert!(
                guess.flat().iter().zip(expected.flat()).all(|(a, b)| (a - b).abs() < 1e-10),
                "q = {degree}"
            );

            extrapolate(&time, &end, [&[f64::NAN; 301], &bend], 1.5, &mut guess);
            assert!(guess.iter().all(|plane| plane[..301] == end));
        }
    }
}

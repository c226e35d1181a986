//! The nodal terms in one pass each, on a span that one material fills and whose H or Θ is a [`Curve`].
//!
//! Each kernel takes the parabola of the span's first node, and returns whether that held for all. If so it has written
//! the bits that sampling gives; if not, sampling must.

use std::array::from_fn;
use std::ops::Range;

use crate::element::{Lanes, MAX_BLOCK};
use crate::formula::{Curve, Parabola};
use crate::linalg::Planes;
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

/// Of a term m H(Σ trialⱼ uⱼ): the factors by which each function of time tests it, and the trial.
pub type Factors = [[f64; MAX_BLOCK]; 2];

/// Reads a parabola, and notes the range of the temperatures. Their sum shows a NaN.
struct Reader {
    parabola: Parabola,
    seen: [Lanes; 3],
}

impl Reader {
    #[inline(always)]
    fn new(curve: &Curve, u: Lanes) -> Option<Self> {
        Some(Self { parabola: curve.parabola(u.0[0])?, seen: [u, u, Lanes::ZERO] })
    }

    #[inline(always)]
    fn read(&mut self, u: Lanes) -> [Lanes; 2] {
        let ([least, most, sum], [values, slopes]) = (self.seen, self.parabola.at(&u.0));
        self.seen = [u.min(least), u.max(most), sum + u];
        [Lanes(values), Lanes(slopes)]
    }

    #[inline(always)]
    fn has_held(self) -> bool {
        let [least, most, sum] = std::hint::black_box(self.seen);
        sum.total().is_finite() && self.parabola.rises_over([-(-least).greatest(), most.greatest()])
    }
}

wide! {
    /// Writes the sums of B `terms` of the heat in N planes, and those of their derivatives if there are `blocks`.
    pub fn write_heats<const B: usize, const N: usize>(
        enthalpy: (&Curve, &[Lanes]),
        terms: &[Factors],
        iterate: (&Planes, &Range<usize>),
        residuals: &mut Planes,
        blocks: Option<&mut Planes>,
    ) -> bool {
        let ((curve, masses), (values, span)) = (enthalpy, iterate);
        let (u, terms): ([_; B], [Factors; B]) = (from_fn(|g| values.at(g, span)), from_fn(|k| terms[k]));
        let Some(mut reader) = Reader::new(curve, u[0][0]) else { return false };
        let (residuals, mut blocks) = (residuals.rows_mut::<N>(span), blocks.map(|it| it.square_mut::<B>(span)));
        for i in 0..masses.len() {
            one_turn_at_a_time();
            let [mut heats, mut capacities] = [[Lanes::ZERO; B]; 2];
            for k in 0..B {
                prefetch_ahead(u[k], i);
                let mut stage = u[0][i];
                for g in 1..B {
                    stage = (u[g][i] - u[0][i]).mul_add(terms[k][1][g], stage);
                }
                let [heat, capacity] = reader.read(stage);
                (heats[k], capacities[k]) = (masses[i] * heat, masses[i] * capacity);
            }
            prefetch_ahead(masses, i);
            for a in 0..N {
                prefetch_ahead(residuals[a], i);
                residuals[a][i] = combination(&heats, from_fn(|k| terms[k][0][a]));
            }
            let Some(blocks) = &mut blocks else { continue };
            for a in 0..B {
                for b in 0..B {
                    blocks[a][b][i] = combination(&capacities, from_fn(|k| terms[k][0][a] * terms[k][1][b]));
                }
            }
        }
        reader.has_held()
    }
}

#[inline(always)]
fn combination<const B: usize>(values: &[Lanes; B], factors: [f64; B]) -> Lanes {
    let mut sum = values[0] * factors[0];
    for k in 1..B {
        sum = values[k].mul_add(factors[k], sum);
    }
    sum
}

wide! {
    /// Writes Θ in B planes; and Θ′ times the `durations`, if there are `slopes`.
    pub fn write_potentials<const B: usize>(
        curve: &Curve,
        durations: &[f64],
        iterate: (&Planes, &Range<usize>),
        potentials: &mut Planes,
        slopes: Option<&mut Planes>,
    ) -> bool {
        let (values, span) = iterate;
        let (u, durations): ([_; B], [f64; B]) = (from_fn(|g| values.at(g, span)), from_fn(|g| durations[g]));
        let Some(mut reader) = Reader::new(curve, u[0][0]) else { return false };
        let (potentials, mut slopes) = (potentials.rows_mut::<B>(span), slopes.map(|it| it.rows_mut::<B>(span)));
        for i in 0..u[0].len() {
            one_turn_at_a_time();
            for g in 0..B {
                prefetch_ahead(potentials[g], i);
                let slope;
                [potentials[g][i], slope] = reader.read(u[g][i]);
                if let Some(slopes) = &mut slopes {
                    prefetch_ahead(slopes[g], i);
                    slopes[g][i] = slope * durations[g];
                }
            }
        }
        reader.has_held()
    }
}

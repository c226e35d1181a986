//! The thermal cycle of each node: its peak temperature, and how fast it last cooled through the isotherm.

use super::diagnostics::Slab;
use super::state::{Nodal, State};
use crate::linalg::CHUNK;
use crate::wide::wide;

/// The two fields after `slab`, from the nodes' temperatures at its `start` and its `end`.
pub fn after(before: &State, slab: &Slab, isotherm: f64, [start, end]: [&[f64]; 2]) -> [Vec<f64>; 2] {
    // A node beyond the boundary continues the solution, and may be hotter than any place in the domain.
    let hottest = slab.max.unwrap_or(f64::MAX).max(slab.initial_range.map_or(f64::MIN, |[_, most]| most));
    let mut cycles = [(); 2].map(|()| Vec::with_capacity(end.len()));
    // A chunk is advanced while its copy is in the cache.
    for chunk in (0..end.len()).step_by(CHUNK).map(|first| first..end.len().min(first + CHUNK)) {
        for (values, field) in cycles.iter_mut().zip([Nodal::Peak, Nodal::CoolingRate]) {
            values.extend_from_slice(before[field].get(chunk.clone()).unwrap_or_default());
            values.resize(chunk.end, f64::NAN);
        }
        let temperatures = [start, end].map(|values| &values[chunk.clone()]);
        advance(
            cycles.each_mut().map(|values| &mut values[chunk.start..]),
            temperatures,
            [isotherm, hottest],
            slab.clock.step,
        );
    }
    cycles
}

wide! {
    fn advance(cycles: [&mut [f64]; 2], temperatures: [&[f64]; 2], levels: [f64; 2], step: f64) {
        let ([peaks, rates], [start, end], [isotherm, hottest]) = (cycles, temperatures, levels);
        for ((peak, rate), (&start, &end)) in peaks.iter_mut().zip(rates).zip(start.iter().zip(end)) {
            let reached = peak.max(if peak.is_nan() { end.max(start) } else { end }.min(hottest));
            let cooled = if (start >= isotherm) & (end < isotherm) { (start - end) / step } else { rate.max(0.0) };
            (*peak, *rate) = if end.is_nan() { (end, end) } else { (reached, cooled) };
        }
    }
}

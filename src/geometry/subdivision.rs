//! Quadrature that halves a simplex until interval bounds show an integrand to be resolved or negligible.

use std::cell::RefCell;
use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::element::{Point, Rule, area, combine, minus, norm, volume};
use crate::formula::Tape;
use crate::mesh::bounding_box;

/// Across a simplex that is resolved, an integrand changes by at most this share of its greatest size there:
/// for any rule, and for the rule of the parts if the integrand is smooth.
const CHANGES: [f64; 2] = [0.25, 0.95];

/// How often a simplex is halved at most, for each of its dimensions; and where the bounds are infinite.
const MOST_HALVINGS: [usize; 2] = [24, 3];

/// So many surveys are remembered, which fit in a cache.
const MOST_KNOWN: usize = 7000;

/// What interval bounds show of the integrand in a box.
#[derive(Clone, Copy)]
pub struct Variation {
    /// By how much it may change, and how large it may be.
    change: f64,
    pub size: f64,
    is_smooth: bool,
}

pub struct Subdivision<'a> {
    pub integrand: &'a Tape,
    /// Everywhere.
    pub is_smooth: bool,
    pub time: f64,
    /// An integral that may be got wrong.
    pub negligible: f64,
    /// Of the simplices, which may be less than that of space.
    pub dim: usize,
    pub is_surface: bool,
    pub rule: &'a Rule,
    /// The latest surveys, by their boxes. Neighbouring simplices mostly have the same.
    pub known: RefCell<FxHashMap<[u64; 6], Variation>>,
}

impl Subdivision<'_> {
    pub fn measure(&self, simplex: &[Point; 4]) -> f64 {
        (if self.is_surface { area } else { volume })(&simplex[..=self.dim])
    }

    /// Of the box around some `points`.
    pub fn survey<'p>(&self, points: impl IntoIterator<Item = &'p Point>) -> Variation {
        let (corners, mut known) = (bounding_box(points), self.known.borrow_mut());
        if known.len() == MOST_KNOWN {
            known.clear();
        }
        *known.entry(bytemuck::cast(corners)).or_insert_with(|| {
            let ([low, high], is_smooth) = self.integrand.survey(corners, self.time);
            Variation {
                change: if low == high { 0.0 } else { high - low },
                size: high.max(-low),
                is_smooth: is_smooth || self.is_smooth,
            }
        })
    }

    /// Whether any rule will do on something of this `measure`, given its [`Self::survey`].
    pub fn is_plain(&self, Variation { change, size, .. }: Variation, measure: f64) -> bool {
        size.is_finite() && change <= CHANGES[0] * size || change * measure <= self.negligible.min(f64::MAX)
    }

    /// Calls `visit` with each part of `simplex`, its measure, and its survey.
    pub fn divide(&self, simplex: &[Point; 4], visit: &mut dyn FnMut(&[Point; 4], f64, Variation)) {
        let (mut next, mut pending) = (Some((*simplex, self.measure(simplex), 0)), Vec::new());
        while let Some((part, measure, depth)) = next.take().or_else(|| pending.pop()) {
            let survey @ Variation { change, size, is_smooth } = self.survey(&part[..=self.dim]);
            let is_resolved = is_smooth && size.is_finite() && change <= CHANGES[1] * size;
            let is_deepest = depth >= self.dim * MOST_HALVINGS[usize::from(size.is_infinite())];
            if is_resolved || is_deepest || self.is_plain(survey, measure) {
                visit(&part, measure, survey);
                continue;
            }
            let edges = (0..=self.dim).flat_map(|i| (0..i).map(move |j| [i, j]));
            let length = |&[i, j]: &[usize; 2]| norm(minus(part[i], part[j]));
            let ends @ [i, j] = edges.max_by(|a, b| length(a).total_cmp(&length(b))).unwrap_or_default();
            pending.extend(ends.map(|end| {
                let mut half = part;
                half[end] = [0, 1, 2].map(|c| part[i][c].midpoint(part[j][c]));
                (half, 0.5 * measure, depth + 1)
            }));
        }
    }

    /// Appends the places and weights for a part. Where the integrand may switch they are scattered, since
    /// any one rule would err alike all along a plane.
    pub fn points(&self, part: &[Point; 4], measure: f64, survey: Variation, out: &mut Vec<(Point, f64)>) {
        let corners = &part[..=self.dim];
        if survey.is_smooth || self.is_plain(survey, f64::INFINITY) {
            let rule = self.rule.points.iter().zip(&self.rule.weights);
            return out.extend(rule.map(|(at, weight)| (combine(at, corners), weight * measure)));
        }
        let mut seed = FxBuildHasher.hash_one(part.map(|corner| corner.map(f64::to_bits)));
        // Exponential variates over their sum are spread evenly over a simplex.
        let variates: [f64; 4] = std::array::from_fn(|_| {
            seed = FxBuildHasher.hash_one(seed ^ seed >> 29);
            -libm::log((seed as f64 + 1.0) / 2f64.powi(64))
        });
        let (count, sum) = (corners.len(), variates[..corners.len()].iter().sum::<f64>());
        let turned = |turn: usize| std::array::from_fn(|i| variates[(i + turn) % count] / sum);
        out.extend((0..count).map(|turn| (combine(&turned(turn), corners), measure / count as f64)));
    }
}

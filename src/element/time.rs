//! Polynomials of degree q on a slab, scaled to [0, 1].
//!
//! The basis θ is Lagrange's at the q + 1 Gauss points, so that a term without a time derivative
//! couples no two of its functions. Data are known at the q + 3 *levels*: 0, the Gauss points and 1.

use super::Rule;

/// The most unknowns that a node has in a slab.
pub const MAX_BLOCK: usize = 3;

#[derive(Clone, Debug)]
pub struct TimeBasis {
    pub levels: Vec<f64>,
    /// θ(0) and θ(1).
    pub start: [f64; MAX_BLOCK],
    pub end: [f64; MAX_BLOCK],
    pub gauss: Vec<GaussPoint>,
    /// See [`Self::stages`]: at the start and at each Gauss point, for any H and for a linear one.
    stages: Vec<[Vec<Stage>; 2]>,
    /// For each of Radau's points, the polynomial that is 1 there and 0 at the others, at the Gauss points.
    pub of_stages: Vec<[f64; MAX_BLOCK]>,
}

/// A term `weight` · H(Σ `theta`ⱼ uⱼ).
#[derive(Clone, Debug)]
pub struct Stage {
    pub weight: f64,
    pub theta: [f64; MAX_BLOCK],
}

#[derive(Clone, Debug)]
pub struct GaussPoint {
    /// Which level it is.
    pub level: usize,
    pub weight: f64,
    /// θ and θ′ here.
    pub value: [f64; MAX_BLOCK],
    pub slope: [f64; MAX_BLOCK],
    /// The weight of each level in the derivative, here, of the polynomial through all levels. For
    /// q = 0 that derivative is the difference of the ends.
    pub rate: Vec<f64>,
}

impl TimeBasis {
    pub fn new(degree: usize) -> Self {
        let rule = Rule::new(1, 2 * degree);
        let mut sorted: Vec<(f64, f64)> = rule.points.iter().map(|p| p[1]).zip(rule.weights).collect();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        let points: Vec<f64> = sorted.iter().map(|p| p.0).collect();
        let levels = [&[0.0], &points[..], &[1.0]].concat();
        let theta = |s: f64, order: usize| {
            [0, 1, 2].map(|j| if j <= degree { cardinal(&points, j, s)[order] } else { 0.0 })
        };
        let gauss = sorted.iter().enumerate().map(|(i, &(s, weight))| GaussPoint {
            level: i + 1,
            weight,
            value: theta(s, 0),
            slope: theta(s, 1),
            rate: (0..levels.len()).map(|j| cardinal(&levels, j, s)[1]).collect(),
        });
        let radau =
            [[1.0; 3], [1.0 / 3.0, 1.0, 1.0], [0.4 - 0.06f64.sqrt(), 0.4 + 0.06f64.sqrt(), 1.0]][degree];
        let radau = &radau[..=degree];
        let stages = |s: f64, order: usize, weight: f64| {
            let stage =
                |j: usize| Stage { weight: weight * cardinal(radau, j, s)[order], theta: theta(radau[j], 0) };
            let all = [(0..=degree).map(stage).collect(), vec![Stage { weight, theta: theta(s, order) }]];
            if order <= degree { all } else { Default::default() }
        };
        Self {
            start: theta(0.0, 0),
            end: theta(1.0, 0),
            gauss: gauss.collect(),
            stages: [stages(0.0, 0, 1.0)]
                .into_iter()
                .chain(sorted.iter().map(|&(s, weight)| stages(s, 1, weight)))
                .collect(),
            of_stages: (0..=degree)
                .map(|j| [0, 1, 2].map(|g| points.get(g).map_or(0.0, |&s| cardinal(radau, j, s)[0])))
                .collect(),
            levels: levels.clone(),
        }
    }

    /// θ at a level, and the terms whose sum is H(u) there if that is the start, or else the Gauss point's
    /// share of ∫ ∂ₜH(u) dt.
    ///
    /// H is interpolated at Radau's points, the last of which is the slab's end. So the shares add up to the
    /// change in H, whatever latent heat lies between. If H `is_linear`, one term says the same.
    pub fn stages(&self, level: usize, is_linear: bool) -> (&[f64; MAX_BLOCK], &[Stage]) {
        let theta = level.checked_sub(1).map_or(&self.start, |gauss| &self.gauss[gauss].value);
        (theta, &self.stages[level][usize::from(is_linear)])
    }

    /// θ anywhere.
    pub fn at(&self, s: f64) -> [f64; MAX_BLOCK] {
        let points = &self.levels[1..=self.block()];
        std::array::from_fn(|j| if j < points.len() { cardinal(points, j, s)[0] } else { 0.0 })
    }

    /// q + 1.
    pub fn block(&self) -> usize {
        self.gauss.len()
    }
}

/// The value and slope at `s` of the polynomial that is 1 at `nodes[j]` and 0 at the other nodes.
fn cardinal(nodes: &[f64], j: usize, s: f64) -> [f64; 2] {
    (0..nodes.len()).filter(|&i| i != j).fold([1.0, 0.0], |[value, slope], i| {
        let gap = nodes[j] - nodes[i];
        [value * (s - nodes[i]) / gap, (slope * (s - nodes[i]) + value) / gap]
    })
}

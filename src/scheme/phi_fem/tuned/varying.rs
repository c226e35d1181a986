//! The cell terms that hold a velocity, or a κ that varies, by quadrature. With d = ∇κ − Cb, the residual of λᵢ in
//! the band is
//!
//! ```text
//! Rᵢ = (Cφ̇ − κΔφ − d·∇φ) λᵢ − (2κ∇φ + φd)·∇λᵢ
//! ```

use super::coefficients::{Samples, offsets};
use super::moments::Pairs;
use super::nodes::{NODES, VERTICES, node_between};
use crate::element::{Bary, Lanes, Point, Rule, contract, dot};
use crate::wide::wide;

/// The most points on a cell.
const POINTS: usize = 24;

/// The general terms' rule.
pub struct Quadrature {
    rule: Rule,
    /// Each Bernstein polynomial at all points; and at each point, its weight times each λᵢλⱼ.
    bernstein: Vec<f64>,
    pairs: Vec<f64>,
    /// For each shape.
    pub offsets: Vec<Vec<Point>>,
}

impl Quadrature {
    pub fn new(shapes: &[Vec<Point>]) -> Self {
        let vertices = shapes[0].len();
        let rule = Rule::new(vertices - 1, 6);
        let mut ends: Vec<[usize; 2]> = (0..vertices).flat_map(|i| (0..=i).map(move |j| [i, j])).collect();
        ends.sort_by_key(|&[i, j]| node_between(vertices, i, j));
        let product = |[i, j]: [usize; 2], at: &Bary| at[i] * at[j];
        let (mut bernstein, mut pairs) = (Vec::new(), Vec::new());
        for &[i, j] in &ends {
            bernstein
                .extend(rule.points.iter().map(|at| product([i, j], at) * if i == j { 1.0 } else { 2.0 }));
        }
        for (at, weight) in rule.points.iter().zip(&rule.weights) {
            pairs.extend(ends.iter().map(|&ends| weight * product(ends, at)));
        }
        let offsets = shapes.iter().map(|corners| offsets(&rule.points, corners, corners[0])).collect();
        Self { rule, bernstein, pairs, offsets }
    }

    /// A quadratic at the points.
    #[inline(always)]
    fn evaluate(&self, coefficients: &[Lanes], values: &mut [Lanes; POINTS]) {
        contract(&self.bernstein, self.rule.len(), coefficients, &mut values[..self.rule.len()]);
    }
}

/// Buffers for one batch after another.
#[derive(Default)]
pub struct AtPoints([[Lanes; POINTS]; 3]);

wide! {
    /// Adds `scale` · ∫ κ a λᵢλⱼ / |K| to `out`, for a quadratic with the coefficients `a`.
    pub fn add_weighted_mass(
        quadrature: &Quadrature,
        conductivity: &[Lanes],
        a: &[Lanes],
        scale: f64,
        work: &mut AtPoints,
        out: &mut Pairs,
    ) {
        let values = &mut work.0[0];
        let (count, mut sums) = (quadrature.rule.len(), [Lanes::ZERO; NODES]);
        quadrature.evaluate(a, values);
        for (value, &conductivity) in values[..count].iter_mut().zip(conductivity) {
            *value = *value * conductivity;
        }
        contract(&quadrature.pairs, a.len(), &values[..count], &mut sums[..a.len()]);
        for (out, sum) in out.iter_mut().zip(&sums[..a.len()]) {
            *out = sum.mul_add(scale, *out);
        }
    }
}

/// The band term on a batch of one shape.
pub struct Band<'a> {
    /// ∇λᵢ, and γτh²|K|.
    pub gradients: &'a [Point; VERTICES],
    pub weight: f64,
    /// The coefficients of φ, Cφ̇ and f; and Δφ.
    pub quadratics: [&'a Pairs; 3],
    pub laplacian: Lanes,
    /// With the gradient of κ.
    pub samples: &'a Samples<'a>,
}

/// ∇φ, which is linear, at the vertices.
#[inline(always)]
fn at_vertices<const N: usize>(phi: &Pairs, gradients: &[Point; VERTICES]) -> [[Lanes; 3]; N] {
    let mut at_vertices = [[Lanes::ZERO; 3]; N];
    for k in 0..N {
        for l in 0..N {
            for c in 0..N - 1 {
                at_vertices[k][c] =
                    phi[node_between(N, k, l)].mul_add(2.0 * gradients[l][c], at_vertices[k][c]);
            }
        }
    }
    at_vertices
}

/// And at a point.
#[inline(always)]
fn gradient_at<const N: usize>(at_vertices: &[[Lanes; 3]; N], at: &Bary) -> [Lanes; 3] {
    let mut gradient = [Lanes::ZERO; 3];
    for c in 0..N - 1 {
        for k in 0..N {
            gradient[c] = at_vertices[k][c].mul_add(at[k], gradient[c]);
        }
    }
    gradient
}

wide! {
    /// Adds the symmetric part of ∫ φλᵢ b·∇(φλⱼ) / |K| to the first of `out`, and makes the second the rest for j < i.
    /// `cell` has ∇λ and the term's weight.
    pub fn add_advection<const N: usize>(
        quadrature: &Quadrature,
        cell: (&[Point; VERTICES], f64),
        phi: &Pairs,
        velocities: &[Lanes],
        work: &mut AtPoints,
        out: [&mut Pairs; 2],
    ) {
        let (Quadrature { rule, pairs, .. }, (gradients, scale), [matrix, skew]) = (quadrature, cell, out);
        let (values, nodes, mut sums) = (&mut work.0[0], N * (N + 1) / 2, [Lanes::ZERO; NODES]);
        quadrature.evaluate(&phi[..nodes], values);
        // ∫ φ² b λᵢ.
        let (at_vertices, mut moments) = (at_vertices::<N>(phi, gradients), [[Lanes::ZERO; 3]; N]);
        for (p, (at, &weight)) in rule.points.iter().zip(&rule.weights).enumerate() {
            let (gradient, square) = (gradient_at(&at_vertices, at), values[p] * values[p] * weight);
            let mut rate = Lanes::ZERO;
            for c in 0..N - 1 {
                let b = velocities[c * rule.len() + p];
                rate = b.mul_add(gradient[c], rate);
                for i in 0..N {
                    moments[i][c] = (square * b).mul_add(at[i], moments[i][c]);
                }
            }
            values[p] = values[p] * rate;
        }
        contract(pairs, nodes, &values[..rule.len()], &mut sums[..nodes]);
        for i in 0..N {
            for j in 0..=i {
                let (at, [mut lower, mut upper]) = (node_between(N, i, j), [Lanes::ZERO; 2]);
                for c in 0..N - 1 {
                    lower = moments[i][c].mul_add(0.5 * gradients[j][c], lower);
                    upper = moments[j][c].mul_add(0.5 * gradients[i][c], upper);
                }
                matrix[at] = (sums[at] + lower + upper).mul_add(scale, matrix[at]);
                skew[at] = (lower - upper) * scale;
            }
        }
    }
}

wide! {
    /// Adds ∫ RᵢRⱼ and ∫ f Rᵢ, with their weight over κ + hC|b|.
    pub fn add_band<const N: usize>(
        quadrature: &Quadrature,
        band: &Band,
        values: &mut AtPoints,
        matrix: &mut Pairs,
        rhs: &mut [Lanes; N],
    ) {
        let (Quadrature { rule, .. }, Band { gradients, samples, .. }) = (quadrature, band);
        for (coefficients, values) in band.quadratics.iter().zip(&mut values.0) {
            quadrature.evaluate(&coefficients[..N * (N + 1) / 2], values);
        }
        let (AtPoints([phi, rate, source]), at_vertices) = (values, at_vertices::<N>(band.quadratics[0], gradients));
        for (p, (at, weight)) in rule.points.iter().zip(&rule.weights).enumerate() {
            let (kappa, of_phi) = (samples.conductivities[p], gradient_at(&at_vertices, at));
            let [mut drift, mut along] = [[Lanes::ZERO; 3]; 2];
            for c in 0..N - 1 {
                drift[c] = samples.conductivities[(1 + c) * rule.len() + p];
                if let Some(b) = samples.velocities.get(c * rule.len() + p) {
                    drift[c] = b.mul_add(-samples.coefficients.capacity, drift[c]);
                }
                along[c] = (kappa + kappa).mul_add(of_phi[c], phi[p] * drift[c]);
            }
            let rho = rate[p] - kappa.mul_add(band.laplacian, dot(&drift, &of_phi));
            let delta = Lanes::from(band.weight * weight) / samples.strength(p, kappa);
            let mut residuals = [Lanes::ZERO; N];
            for i in 0..N {
                residuals[i] = rho * at[i];
                for c in 0..N - 1 {
                    residuals[i] = along[c].mul_add(-gradients[i][c], residuals[i]);
                }
                let tested = delta * residuals[i];
                rhs[i] = tested.mul_add(source[p], rhs[i]);
                for j in 0..=i {
                    matrix[node_between(N, i, j)] = tested.mul_add(residuals[j], matrix[node_between(N, i, j)]);
                }
            }
        }
    }
}

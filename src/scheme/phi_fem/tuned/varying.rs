//! The cell terms that hold κ, by quadrature, for a κ that varies. In the band the residual of λᵢ is
//!
//! ```text
//! Rᵢ = (Cφ̇ − κΔφ − ∇κ·∇φ) λᵢ − (2κ∇φ + φ∇κ)·∇λᵢ
//! ```

use multiversion::multiversion;

use super::conductivity::offsets;
use super::moments::Pairs;
use super::nodes::{NODES, VERTICES, node_between};
use crate::element::{Bary, Lanes, Point, Rule, contract, dot};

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

/// Adds `scale` · ∫ κ a λᵢλⱼ / |K| to `out`, for a quadratic with the coefficients `a`.
#[multiversion(targets("x86_64+avx2+fma"))]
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

/// The band term on a batch of one shape.
pub struct Band<'a> {
    /// ∇λᵢ, and γτh²|K|.
    pub gradients: &'a [Point; VERTICES],
    pub weight: f64,
    /// The coefficients of φ, Cφ̇ and f; and Δφ.
    pub quadratics: [&'a Pairs; 3],
    pub laplacian: Lanes,
    /// κ at the points, then each component of its gradient.
    pub conductivity: &'a [Lanes],
}

/// Adds ∫ RᵢRⱼ/κ and ∫ f Rᵢ/κ, with their weight.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add_band<const N: usize>(
    quadrature: &Quadrature,
    band: &Band,
    values: &mut AtPoints,
    matrix: &mut Pairs,
    rhs: &mut [Lanes; N],
) {
    let (Quadrature { rule, .. }, Band { gradients, conductivity, .. }) = (quadrature, band);
    for (coefficients, values) in band.quadratics.iter().zip(&mut values.0) {
        quadrature.evaluate(&coefficients[..N * (N + 1) / 2], values);
    }
    let (AtPoints([phi, rate, source]), mut at_vertices) = (values, [[Lanes::ZERO; 3]; N]);
    for k in 0..N {
        for l in 0..N {
            for c in 0..N - 1 {
                at_vertices[k][c] = band.quadratics[0][node_between(N, k, l)]
                    .mul_add(2.0 * gradients[l][c], at_vertices[k][c]);
            }
        }
    }
    for (p, (at, weight)) in rule.points.iter().zip(&rule.weights).enumerate() {
        let (kappa, [mut of_phi, mut of_kappa, mut along]) = (conductivity[p], [[Lanes::ZERO; 3]; 3]);
        for c in 0..N - 1 {
            for k in 0..N {
                of_phi[c] = at_vertices[k][c].mul_add(at[k], of_phi[c]);
            }
            of_kappa[c] = conductivity[(1 + c) * rule.len() + p];
            along[c] = (kappa + kappa).mul_add(of_phi[c], phi[p] * of_kappa[c]);
        }
        let rho = rate[p] - kappa.mul_add(band.laplacian, dot(&of_kappa, &of_phi));
        let (delta, mut residuals) = (Lanes::from(band.weight * weight) / kappa, [Lanes::ZERO; N]);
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

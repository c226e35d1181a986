//! Exact integrals of quadratics and their products against the P1 basis λ, on a simplex with N vertices.
//!
//! A polynomial of degree n is held by its Bernstein coefficients b_α, one for each multiset α of n
//! vertices, so that it is Σ b_α (n!/α!) λ^α. Since ∫ λ^β = |K| d! β!/(|β| + d)!,
//!
//! ```text
//! ∫ p λᵢ   = |K| d! n!/(n + 1 + d)!  Σ b_α (αᵢ + 1)
//! ∫ p λᵢλⱼ = |K| d! n!/(n + 2 + d)!  Σ b_α (αᵢ + 1)(αⱼ + 1 + δᵢⱼ)
//! ```
//!
//! For the product of two quadratics Σ aₖₗλₖλₗ these sums have closed forms in the rows of the matrices aₖₗ. With independent
//! exponential variables xₖ, n! Σ b_α αᵢ is the mean of (∂ᵢ + ∂ᵢ² + …) p(x), and so for αᵢαⱼ with both operators.
//!
//! They are written for one lane, and the compiler takes as many at once as a register holds: all eight would not leave the sums in
//! registers with AVX2.

use super::nodes::{NODES, VERTICES, ends, node_between};
use crate::element::{LANES, Lanes};
use crate::wide::{unrolled, wide};

/// A value for each pair of vertices, in the order of the P2 nodes: a quadratic, or a symmetric matrix.
pub type Pairs = [Lanes; NODES];

/// The same in one lane.
pub type Single = [f64; NODES];

#[inline(always)]
pub fn in_lane<const N: usize>(pairs: &Pairs, lane: usize) -> Single {
    let mut single = [0.0; NODES];
    for at in 0..N * (N + 1) / 2 {
        single[at] = pairs[at].0[lane];
    }
    single
}

/// A quadratic's Bernstein coefficients aₖₗ, with the sums rₖ of their rows; ρₖ = rₖ + aₖₖ; and half the sum s of those.
struct Quadratic<const N: usize> {
    entries: Single,
    rows: [f64; N],
    rhos: [f64; N],
    half_total: f64,
}

impl<const N: usize> Quadratic<N> {
    #[inline(always)]
    fn new(pairs: &Pairs, lane: usize) -> Self {
        let (entries, [mut rows, mut rhos], mut total) = (in_lane::<N>(pairs, lane), [[-0.0; N]; 2], -0.0);
        unrolled!(for k in ..N => {
            for l in 0..N {
                rows[k] += entries[node_between(N, k, l)];
            }
            rhos[k] = rows[k] + entries[k];
            total += rhos[k];
        });
        Self { entries, rows, rhos, half_total: 0.5 * total }
    }

    #[inline(always)]
    fn at(&self, k: usize, l: usize) -> f64 {
        self.entries[node_between(N, k, l)]
    }

    /// With its mirror image, this adds up to 6 Σ b_α αᵢ for the product with the `other`.
    #[inline(always)]
    fn vertex_sum(&self, other: &Self, i: usize) -> f64 {
        let mut sum = self.rhos[i].mul_add(other.half_total, self.rows[i] * other.rows[i]);
        for k in 0..N {
            let rho = other.rhos[k];
            sum = self
                .at(i, k)
                .mul_add(if k == i { rho.mul_add(4.0, other.at(i, k)) } else { rho + other.at(i, k) }, sum);
        }
        sum
    }

    /// 3 Σ b_α αᵢαⱼ for its square, where i ≠ j.
    #[inline(always)]
    fn edge_sum(&self, i: usize, j: usize) -> f64 {
        let factor = (self.rhos[i] + self.at(i, i)) + (self.rhos[j] + self.at(j, j)) + self.at(i, j);
        let mut sum =
            self.at(i, j).mul_add(factor.mul_add(2.0, self.half_total), self.rhos[i] * self.rhos[j]);
        for k in 0..N {
            if k != i && k != j {
                sum = self.at(i, k).mul_add(self.at(k, j), sum);
            }
        }
        sum
    }
}

/// d! n!/(n + m + d)!.
const fn weight(vertices: usize, n: usize, m: usize) -> f64 {
    const FACTORIALS: [f64; 10] = [1.0, 1.0, 2.0, 6.0, 24.0, 120.0, 720.0, 5040.0, 40320.0, 362880.0];
    FACTORIALS[vertices - 1] * FACTORIALS[n] / FACTORIALS[n + m + vertices - 1]
}

/// Turns a quadratic's nodal values into its Bernstein coefficients.
#[inline(always)]
pub fn to_bernstein<const N: usize>(values: &mut Pairs) {
    for i in 0..N {
        for j in 0..i {
            values[node_between(N, i, j)] =
                values[node_between(N, i, j)].mul_add(2.0, (values[i] + values[j]) * -0.5);
        }
    }
}

/// Adds `scale` · ∫ p λᵢλⱼ / |K| to `out`, for p of `degree`. `sums` holds Σ b_α αᵢ at the vertices and
/// Σ b_α αᵢαⱼ between them.
#[inline(always)]
fn add_matrix<const N: usize>(sums: &Single, degree: usize, scale: f64, out: &mut Pairs, lane: usize) {
    let (scale, mut total) = (scale * weight(N, degree, 2), sums[0]);
    for i in 1..N {
        total += sums[i];
    }
    total *= 1.0 / degree as f64;
    unrolled!(for i in ..N => {
        // The αⱼ add up to the degree, which gives Σ b_α αᵢ² from the others.
        let mut diagonal = sums[i].mul_add(degree as f64 + 3.0, total + total);
        for j in 0..N {
            let at = node_between(N, i, j);
            if j != i {
                diagonal -= sums[at];
            }
            if j < i {
                out[at].0[lane] = (total + sums[i] + sums[j] + sums[at]).mul_add(scale, out[at].0[lane]);
            }
        }
        out[i].0[lane] = diagonal.mul_add(scale, out[i].0[lane]);
    });
}

wide! {
    /// Adds `scale` · ∫ a λᵢλⱼ / |K| to `out`.
    pub fn add_linear_mass<const N: usize>(a: &Pairs, scale: f64, out: &mut Pairs) {
        for lane in 0..LANES {
            let mut sums = in_lane::<N>(a, lane);
            for i in 0..N {
                for j in 0..N {
                    sums[i] += a[node_between(N, i, j)].0[lane];
                }
            }
            add_matrix::<N>(&sums, 2, scale, out, lane);
        }
    }
}

wide! {
    /// Adds `scale` · ∫ a² λᵢλⱼ / |K| to `out`.
    pub fn add_mass<const N: usize>(a: &Pairs, scale: f64, out: &mut Pairs) {
        for lane in 0..LANES {
            let (a, mut sums) = (Quadratic::<N>::new(a, lane), [0.0; NODES]);
            unrolled!(for at in ..N * (N + 1) / 2 => {
                let [i, j] = ends(N, at);
                sums[at] = if i == j { a.vertex_sum(&a, i) } else { a.edge_sum(i, j) };
            });
            add_matrix::<N>(&sums, 4, scale / 3.0, out, lane);
        }
    }
}

wide! {
    /// Adds `scale` · ∫ a b λᵢ / |K| to `out`.
    pub fn add_load<const N: usize>(a: &Pairs, b: &Pairs, scale: &Lanes, out: &mut [Lanes; N]) {
        for lane in 0..LANES {
            let (a, b, mut sums) = (Quadratic::<N>::new(a, lane), Quadratic::new(b, lane), [-0.0; VERTICES]);
            unrolled!(for i in ..N => {
                sums[i] = a.vertex_sum(&b, i) + b.vertex_sum(&a, i);
            });
            let (scale, total) = (scale.0[lane] * (weight(N, 4, 1) / 6.0), (sums[0] + sums[1] + sums[2] + sums[3]) * 0.25);
            for i in 0..N {
                out[i].0[lane] = (sums[i] + total).mul_add(scale, out[i].0[lane]);
            }
        }
    }
}

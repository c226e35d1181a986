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
//! Most αᵢ are 0, so these sums take half the operations of a tabulated tensor. They are written for one lane, and the
//! compiler takes as many at once as a register holds: all eight would not leave the sums in registers with AVX2.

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

/// The multisets of four vertices, ascending.
const QUARTICS: [[usize; 4]; 35] = {
    let (mut all, mut count, mut code) = ([[0; 4]; 35], 0, 0);
    while code < 256 {
        let [p, q, r, s] = [code % 4, code / 4 % 4, code / 16 % 4, code / 64];
        if p <= q && q <= r && r <= s {
            all[count] = [p, q, r, s];
            count += 1;
        }
        code += 1;
    }
    all
};

/// Calls `$term::<N, A>` for every A that indexes [`QUARTICS`], so that all its indices are constants.
macro_rules! each_quartic {
    ($term:ident $arguments:tt) => {
        each_quartic!($term $arguments;
            0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32 33 34)
    };
    ($term:ident $arguments:tt; $($index:literal)*) => {
        $(if const { QUARTICS[$index][3] < N } {
            $term::<N, $index> $arguments;
        })*
    };
}

/// αᵢ of quartic A.
#[inline(always)]
fn exponent<const A: usize>(i: usize) -> f64 {
    let [p, q, r, s] = const { QUARTICS[A] };
    f64::from(u8::from(p == i) + u8::from(q == i) + u8::from(r == i) + u8::from(s == i))
}

/// Three of the six ways to deal the vertices of quartic A to `a` and `b`.
#[inline(always)]
fn pairings<const N: usize, const A: usize>(a: &Single, b: &Single) -> f64 {
    let ([p, q, r, s], at) = (const { QUARTICS[A] }, |i, j| node_between(N, i, j));
    a[at(p, q)].mul_add(b[at(r, s)], a[at(p, r)].mul_add(b[at(q, s)], a[at(p, s)] * b[at(q, r)]))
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

#[inline(always)]
fn square_term<const N: usize, const A: usize>(a: &Single, sums: &mut Single) {
    let coefficient = pairings::<N, A>(a, a);
    unrolled!(for at in ..N * (N + 1) / 2 => {
        let [i, j] = ends(N, at);
        let factor = exponent::<A>(i) * if j < i { exponent::<A>(j) } else { 1.0 };
        if factor > 0.0 {
            sums[at] = coefficient.mul_add(factor, sums[at]);
        }
    });
}

wide! {
    /// Adds `scale` · ∫ a² λᵢλⱼ / |K| to `out`.
    pub fn add_mass<const N: usize>(a: &Pairs, scale: f64, out: &mut Pairs) {
        for lane in 0..LANES {
            let (a, mut sums) = (in_lane::<N>(a, lane), [-0.0; NODES]);
            each_quartic!(square_term(&a, &mut sums));
            add_matrix::<N>(&sums, 4, scale / 3.0, out, lane);
        }
    }
}

#[inline(always)]
fn product_term<const N: usize, const A: usize>(a: &Single, b: &Single, sums: &mut [f64; VERTICES]) {
    let coefficient = pairings::<N, A>(a, b) + pairings::<N, A>(b, a);
    for i in 0..N {
        if exponent::<A>(i) > 0.0 {
            sums[i] = coefficient.mul_add(exponent::<A>(i), sums[i]);
        }
    }
}

wide! {
    /// Adds `scale` · ∫ a b λᵢ / |K| to `out`.
    pub fn add_load<const N: usize>(a: &Pairs, b: &Pairs, scale: &Lanes, out: &mut [Lanes; N]) {
        for lane in 0..LANES {
            let (a, b, mut sums) = (in_lane::<N>(a, lane), in_lane::<N>(b, lane), [-0.0; VERTICES]);
            each_quartic!(product_term(&a, &b, &mut sums));
            let (scale, total) = (scale.0[lane] * (weight(N, 4, 1) / 6.0), (sums[0] + sums[1] + sums[2] + sums[3]) * 0.25);
            for i in 0..N {
                out[i].0[lane] = (sums[i] + total).mul_add(scale, out[i].0[lane]);
            }
        }
    }
}

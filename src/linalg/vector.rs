//! Operations on this rank's part of a vector. Sums run in a fixed order, so results repeat.

use multiversion::multiversion;

/// The length of a piece that stays in the first-level cache while other vectors stream past it.
const PIECE: usize = 1024;

#[inline(always)]
fn dot_piece(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let mut sums = [0.0; 16];
    for (a, b) in a.iter().zip(b) {
        for k in 0..16 {
            sums[k] = a[k].mul_add(b[k], sums[k]);
        }
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// The products of w with each of `basis`, and last with itself, in the inner product Σ weightᵢ xᵢ yᵢ.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn project(weights: &[f64], basis: &[Vec<f64>], w: &[f64]) -> Vec<f64> {
    let mut products = vec![0.0; basis.len() + 1];
    let mut weighted = [0.0; PIECE];
    for (k, (piece, weights)) in w.chunks(PIECE).zip(weights.chunks(PIECE)).enumerate() {
        let weighted = &mut weighted[..piece.len()];
        weighted.iter_mut().zip(piece).zip(weights).for_each(|((out, w), weight)| *out = w * weight);
        for (product, v) in products.iter_mut().zip(basis) {
            *product += dot_piece(&v[k * PIECE..][..piece.len()], weighted);
        }
        products[basis.len()] += dot_piece(piece, weighted);
    }
    products
}

/// Σ |xᵢ|
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn sum_of_sizes<T: Copy + Into<f64>>(x: &[T]) -> f64 {
    let ((pieces, rest), mut sums) = (x.as_chunks::<16>(), [0.0; 16]);
    for piece in pieces {
        for k in 0..16 {
            sums[k] += piece[k].into().abs();
        }
    }
    rest.iter().fold(sums.iter().sum(), |sum, &x| sum + x.into().abs())
}

/// Σ weightᵢ xᵢ²
pub fn square(weights: &[f64], x: &[f64]) -> f64 {
    project(weights, &[], x)[0]
}

/// The binary exponent of the largest √weightᵢ |xᵢ|, give or take 2. It cannot overflow.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn largest_exponent(weights: &[f64], x: &[f64]) -> i32 {
    let exponent = |value: &f64| (value.to_bits() >> 52 & 0x7ff) as i32 - 1023;
    let terms = x
        .iter()
        .zip(weights)
        .map(|(x, weight)| if *x == 0.0 { i32::MIN } else { exponent(x) + exponent(weight) / 2 });
    terms.fold(i32::MIN, i32::max)
}

/// w ← α w + Σ cᵢ vᵢ, with vᵢ from `basis` and cᵢ from `coefficients`.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn combine(w: &mut [f64], alpha: f64, basis: &[Vec<f64>], coefficients: &[f64]) {
    for (k, piece) in w.chunks_mut(PIECE).enumerate() {
        piece.iter_mut().for_each(|w| *w *= alpha);
        for (v, c) in basis.iter().zip(coefficients) {
            piece.iter_mut().zip(&v[k * PIECE..]).for_each(|(w, v)| *w = c.mul_add(*v, *w));
        }
    }
}

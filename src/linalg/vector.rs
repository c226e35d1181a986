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

/// x·x
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn square(x: &[f64]) -> f64 {
    dot_piece(x, x)
}

/// The products of w with each of `basis`, and last with itself.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn project(basis: &[Vec<f64>], w: &[f64]) -> Vec<f64> {
    let mut products = vec![0.0; basis.len() + 1];
    for (k, piece) in w.chunks(PIECE).enumerate() {
        for (product, v) in products.iter_mut().zip(basis) {
            *product += dot_piece(&v[k * PIECE..][..piece.len()], piece);
        }
        products[basis.len()] += dot_piece(piece, piece);
    }
    products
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

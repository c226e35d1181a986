//! Points, and places in a simplex.

/// Barycentric coordinates λ₀ … λ_d. In 2D the last is 0.
pub type Bary = [f64; 4];

/// A point in space. In 2D the last coordinate is 0.
pub type Point = [f64; 3];

/// Σ λᵢ cornerᵢ.
#[inline]
pub fn combine<const N: usize>(weights: &Bary, corners: &[[f64; N]]) -> [f64; N] {
    let mut sum = [0.0; N];
    for (weight, corner) in weights.iter().zip(corners) {
        for c in 0..N {
            sum[c] += weight * corner[c];
        }
    }
    sum
}

/// The d! orders of the axes. Each names one simplex of a box: the path from its lowest corner to its
/// highest that takes the axes in that order.
pub const fn axis_orders(dim: usize) -> &'static [[usize; 3]] {
    match dim {
        2 => &[[0, 1, 2], [1, 0, 2]],
        _ => &[[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]],
    }
}

#[inline]
pub fn minus(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline]
pub fn scaled(factor: f64, a: Point) -> Point {
    [factor * a[0], factor * a[1], factor * a[2]]
}

#[inline]
pub fn inner(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline]
pub fn norm(a: Point) -> f64 {
    inner(a, a).sqrt()
}

/// The length of a segment, or the area of a triangle in space.
pub fn area(corners: &[Point]) -> f64 {
    let edge = |i: usize| minus(corners[i], corners[0]);
    if corners.len() == 2 { norm(edge(1)) } else { 0.5 * norm(cross(edge(1), edge(2))) }
}

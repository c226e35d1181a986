//! The affine map from the reference simplex to a cell.

use super::{Bary, Lanes, Point, combine, cross, dot, inner, minus, scaled};

/// ∇λ₁ … ∇λ₃ times the determinant of the edges from the first corner, and that determinant. In 2D the
/// third edge is the unit vector along z.
#[inline(always)]
fn cofactors(corners: &[Point]) -> ([Point; 3], f64) {
    let edge = |i: usize| minus(corners[i], corners[0]);
    let [a, b, c] = [edge(1), edge(2), if corners.len() > 3 { edge(3) } else { [0.0, 0.0, 1.0] }];
    ([cross(b, c), cross(c, a), cross(a, b)], inner(a, cross(b, c)))
}

/// The area or volume of the simplex with these d + 1 corners.
#[inline]
pub fn volume(corners: &[Point]) -> f64 {
    cofactors(corners).1.abs() / if corners.len() == 3 { 2.0 } else { 6.0 }
}

/// A simplex's volume; or if it is `axisymmetric`, that of its revolution.
pub fn revolved_volume(corners: &[Point], axisymmetric: bool) -> f64 {
    let radius = corners.iter().map(|corner| corner[0]).sum::<f64>() / corners.len() as f64;
    volume(corners) * if axisymmetric { std::f64::consts::TAU * radius } else { 1.0 }
}

/// The longest edge.
#[inline]
pub fn diameter(corners: &[Point]) -> f64 {
    let mut square = 0.0;
    for (i, &a) in corners.iter().enumerate() {
        for &b in &corners[..i] {
            let own = inner(minus(a, b), minus(a, b));
            square = if own > square { own } else { square };
        }
    }
    square.sqrt()
}

/// Whether the open balls around the corners, each with its `radius`, are sure to cover a simplex.
///
/// At a point with the coordinates λ, Σ λᵢ (dᵢ² − rᵢ²) = Σ_{i<j} λᵢλⱼ (lᵢⱼ² − rᵢ² − rⱼ²) − Σ λᵢ² rᵢ², where d is the distance
/// from a corner and l the length of an edge. That is negative if the last sum dominates in each row.
#[inline]
pub fn is_covered(corners: &[Point], radius: impl Fn(usize) -> f64) -> bool {
    let (radii, mut rows) = ([radius(0), radius(1), radius(2), radius(corners.len() - 1)], [0.0; 4]);
    if !radii.iter().all(|radius| radius.is_finite() && *radius > 0.0) {
        return false;
    }
    for (i, &a) in corners.iter().enumerate() {
        for (j, &b) in corners[..i].iter().enumerate() {
            let gap = inner(minus(a, b), minus(a, b)) - radii[i].powi(2) - radii[j].powi(2);
            let entry = gap.max(0.0) / (radii[i] * radii[j]);
            (rows[i], rows[j]) = (rows[i] + entry, rows[j] + entry);
        }
    }
    rows.iter().all(|&row| row < 2.0)
}

/// The coordinates of `point` in a simplex that is not degenerate.
pub fn barycentric(corners: &[Point], point: Point) -> Option<Bary> {
    let (rows, determinant) = cofactors(corners);
    let [a, b, c] = rows.map(|row| inner(row, minus(point, corners[0])) / determinant);
    (determinant != 0.0).then_some([1.0 - a - b - c, a, b, c])
}

/// Of the linear function with these values at the corners.
pub fn gradient(corners: &[Point], values: &[f64; 4]) -> Point {
    let (rows, determinant) = cofactors(corners);
    let rises = [values[1], values[2], values[3], values[0]].map(|value| value - values[0]);
    scaled(1.0 / determinant, combine(&rises, &rows[..corners.len() - 1]))
}

/// ∇λ₁ … ∇λ_d.
#[inline]
pub fn gradients(corners: &[Point]) -> [Point; 3] {
    let ([a, b, c], determinant) = cofactors(corners);
    [scaled(1.0 / determinant, a), scaled(1.0 / determinant, b), scaled(1.0 / determinant, c)]
}

/// The maps of a batch of cells.
pub struct Geometry<const D: usize> {
    pub corners: [[Lanes; D]; 4],
    /// ∇λ₁ … ∇λ_d.
    pub gradients: [[Lanes; D]; D],
    pub volume: Lanes,
    /// h, the longest edge.
    pub diameter: Lanes,
}

impl<const D: usize> Geometry<D> {
    /// Stands in until the first batch comes.
    pub const EMPTY: Self = Self {
        corners: [[Lanes::ZERO; D]; 4],
        gradients: [[Lanes::ZERO; D]; D],
        volume: Lanes::ZERO,
        diameter: Lanes::ZERO,
    };

    #[inline(always)]
    pub fn new(corners: [[Lanes; D]; 4]) -> Self {
        let mut geometry = Self { corners, ..Self::EMPTY };
        geometry.follow_corners();
        geometry
    }

    /// Makes the rest that of its `corners`.
    #[inline(always)]
    pub fn follow_corners(&mut self) {
        let (corners, mut e) = (&self.corners, [[Lanes::ZERO; D]; D]);
        let mut longest = Lanes::ZERO;
        for i in 1..=D {
            for j in (0..i).rev() {
                for c in 0..D {
                    e[i - 1][c] = corners[i][c] - corners[j][c];
                }
                longest = longest.max(dot(&e[i - 1], &e[i - 1]));
            }
        }
        let mut cofactors = [[Lanes::ZERO; D]; D];
        for i in 0..D {
            for c in 0..D {
                let (j, k, a, b) = ((i + 1) % D, (i + 2) % D, (c + 1) % D, (c + 2) % D);
                cofactors[i][c] = match D {
                    2 if i == c => e[j][a],
                    2 => -e[j][a],
                    _ => e[j][a] * e[k][b] - e[j][b] * e[k][a],
                };
            }
        }
        let determinant = dot(&cofactors[0], &e[0]);
        let inverse = Lanes::ONE / determinant;
        for (entry, &cofactor) in self.gradients.as_flattened_mut().iter_mut().zip(cofactors.as_flattened()) {
            *entry = cofactor * inverse;
        }
        self.volume = determinant.abs() * if D == 2 { 0.5 } else { 1.0 / 6.0 };
        self.diameter = longest.sqrt();
    }

    /// ∇λᵢ·∇λⱼ for j ≤ i, doubled where j < i: what a Laplacian multiplies the reference Hessian by.
    #[inline(always)]
    pub fn metric(&self) -> [Lanes; 6] {
        let mut metric = [Lanes::ZERO; 6];
        for i in 0..D {
            for j in 0..=i {
                let product = dot(&self.gradients[i], &self.gradients[j]);
                metric[i * (i + 1) / 2 + j] = if i == j { product } else { product + product };
            }
        }
        metric
    }

    /// The outward unit normal of the face λ_d = 0, and that face's area.
    #[inline(always)]
    pub fn last_face(&self) -> ([Lanes; D], Lanes) {
        let mut normal = self.gradients[D - 1];
        let length = dot(&normal, &normal).sqrt();
        let scale = -(Lanes::ONE / length);
        for component in &mut normal {
            *component = *component * scale;
        }
        (normal, self.volume * length * D as f64)
    }

    /// The barycentric coordinates of point `p` of `places`, which are laid out as [`Self::place`] writes them.
    #[inline(always)]
    pub fn locate(&self, places: &[Lanes], p: usize) -> [Lanes; 4] {
        let mut at = [Lanes::ONE, Lanes::ZERO, Lanes::ZERO, Lanes::ZERO];
        for i in 0..D {
            for c in 0..D {
                at[i + 1] = self.gradients[i][c]
                    .mul_add(places[c * places.len() / 3 + p] - self.corners[0][c], at[i + 1]);
            }
            at[0] = at[0] - at[i + 1];
        }
        at
    }

    /// Writes where `points` are: all x, then all y, then all z.
    #[inline(always)]
    pub fn place(&self, points: &[Bary], out: &mut Vec<Lanes>) {
        out.clear();
        out.resize(3 * points.len(), Lanes::ZERO);
        for c in 0..D {
            for (p, at) in points.iter().enumerate() {
                let mut sum = self.corners[0][c];
                for (corner, &weight) in self.corners[1..=D].iter().zip(&at[1..]) {
                    sum = (corner[c] - self.corners[0][c]).mul_add(weight, sum);
                }
                out[c * points.len() + p] = sum;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::norm;

    #[test]
    fn balls_that_are_said_to_cover_a_simplex_leave_no_point_out() {
        let (mut random, mut covered) = (fastrand::Rng::with_seed(1), 0);
        for count in [3, 4].into_iter().cycle().take(4000) {
            let corners = [(); 4].map(|()| [0, 1, 2].map(|c| if c + 1 < count { random.f64() } else { 0.0 }));
            let radii = [(); 4].map(|()| diameter(&corners[..count]) * (random.f64() - 0.05));
            let is_said = is_covered(&corners[..count], |i| radii[i]);
            covered += usize::from(is_said);
            for _ in 0..if is_said { 200 } else { 0 } {
                let weights = [(); 4].map(|()| random.f64().powi(3));
                let point =
                    scaled(1.0 / weights[..count].iter().sum::<f64>(), combine(&weights, &corners[..count]));
                assert!(
                    (0..count).any(|i| norm(minus(point, corners[i])) < radii[i]),
                    "{corners:?} {radii:?}"
                );
            }
        }
        assert!(covered > 400, "{covered}");
    }
}

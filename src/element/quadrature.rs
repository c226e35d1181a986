//! Quadrature on simplices: Gauss's rule on a segment, and the symmetric rules of Witherden and
//! Vincent, whose weights are positive, on triangles and tetrahedra.

use fenris_quadrature::{polyquad, univariate};

use super::Bary;

/// Points, and weights that add up to 1.
#[derive(Clone, Debug)]
pub struct Rule {
    pub points: Vec<Bary>,
    pub weights: Vec<f64>,
}

impl Rule {
    /// The rule for a simplex of dimension 1, 2 or 3 that is exact to `degree`: at most 20 on a
    /// triangle and 10 on a tetrahedron.
    pub fn new(dim: usize, degree: usize) -> Self {
        const TABULATED: &str = "the degrees that a case may have need no stronger rule";
        match dim {
            1 => Self::rescale(univariate::gauss(degree / 2 + 1)),
            2 => Self::rescale(polyquad::triangle(degree.max(1)).expect(TABULATED)),
            _ => Self::rescale(polyquad::tetrahedron(degree.max(1)).expect(TABULATED)),
        }
    }

    /// From the library's reference simplex, whose coordinates run from −1 to 1.
    fn rescale<const D: usize>((weights, points): (Vec<f64>, Vec<[f64; D]>)) -> Self {
        let total: f64 = weights.iter().sum();
        let barycentric = |point: &[f64; D]| {
            let mut at = [1.0, 0.0, 0.0, 0.0];
            for c in 0..D {
                at[c + 1] = (point[c] + 1.0) / 2.0;
                at[0] -= at[c + 1];
            }
            at
        };
        Self {
            points: points.iter().map(barycentric).collect(),
            weights: weights.iter().map(|w| w / total).collect(),
        }
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integrates_monomials_exactly() {
        let factorial = |n: usize| (1..=n).product::<usize>() as f64;
        for (dim, degree) in (1..=3).flat_map(|d| (1..=10).map(move |p| (d, p))) {
            let (rule, a, b) = (Rule::new(dim, degree), degree / 3, degree - degree / 3);
            let terms = rule.points.iter().zip(&rule.weights);
            let sum: f64 = terms.map(|(p, w)| w * p[0].powi(a as i32) * p[dim].powi(b as i32)).sum();
            let exact = factorial(dim) * factorial(a) * factorial(b) / factorial(dim + degree);
            assert!((sum / exact - 1.0).abs() < 1e-12, "dimension {dim}, degree {degree}");
        }
    }
}

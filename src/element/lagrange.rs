//! The Lagrange basis of degree m on a simplex, with evenly spaced nodes.
//!
//! Node α, with |α| = m, lies at λ = α/m. Its function is Πᵢ R(αᵢ, λᵢ), where
//! R(a, s) = Π_{j<a} (m s − j)/(j + 1).

use super::{Bary, Lanes};
use crate::wide::{one_turn_at_a_time, unrolled, wide};

/// The nodes of degree 4 on a tetrahedron.
pub const MAX_NODES: usize = 35;

const RECIPROCALS: [f64; 4] = [1.0, 0.5, 1.0 / 3.0, 0.25];

/// See [`Lagrange::factors`].
pub type Factors = [[[Lanes; 2]; 4]; 4];

#[derive(Clone, Debug)]
pub struct Lagrange {
    pub dim: usize,
    pub degree: usize,
    /// The multi-indices α, the vertices first and in order.
    pub nodes: Vec<[u8; 4]>,
    /// Their numbers, by ascending α₃, α₂ and α₁.
    nested: Vec<usize>,
}

impl Lagrange {
    pub fn new(dim: usize, degree: usize) -> Self {
        let m = degree as u8;
        let mut nodes = Vec::new();
        for a3 in 0..=if dim == 3 { m } else { 0 } {
            for a2 in 0..=if dim > 1 { m - a3 } else { 0 } {
                nodes.extend((0..=m - a3 - a2).map(|a1| [m - a1 - a2 - a3, a1, a2, a3]));
            }
        }
        let made = nodes.clone();
        nodes.sort_by_key(|node| !node.contains(&m));
        let nested = made.iter().filter_map(|made| nodes.iter().position(|node| node == made)).collect();
        Self { dim, degree, nodes, nested }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    pub fn position(&self, node: usize) -> Bary {
        self.nodes[node].map(|a| f64::from(a) / self.degree as f64)
    }

    /// The m vertices whose mean the node is, ascending and with repeats.
    pub fn vertices(&self, node: usize) -> Vec<usize> {
        (0..4).flat_map(|i| std::iter::repeat_n(i, self.nodes[node][i] as usize)).collect()
    }

    /// The nodes as they are numbered when vertex `face` is moved to the end: entry j is the usual
    /// number of the node that then comes j-th. That face is then λ_d = 0, and both of its cells list
    /// its vertices in the same order.
    pub fn facing(&self, face: usize) -> Vec<usize> {
        let usual = |turned: &[u8; 4]| {
            let mut node = *turned;
            node[face..=self.dim].rotate_right(1);
            self.nodes.iter().position(|other| *other == node)
        };
        self.nodes.iter().filter_map(usual).collect()
    }

    /// Σⱼ values[j] ψⱼ(λ).
    #[inline]
    pub fn interpolate(&self, values: &[f64], at: &Bary) -> f64 {
        let mut factors = [[1.0; 4]; 8];
        for j in 0..self.degree {
            factors[j + 1] = [0, 1, 2, 3]
                .map(|i| factors[j][i] * (self.degree as f64 * at[i] - j as f64) * RECIPROCALS[j]);
        }
        let factor = |node: &[u8; 4], i: usize| factors[node[i] as usize % 8][i];
        let term = |(node, value): (&[u8; 4], &f64)| {
            (factor(node, 0) * factor(node, 1)) * (factor(node, 2) * factor(node, 3)) * value
        };
        self.nodes.iter().zip(values).map(term).sum()
    }

    /// R(a, λᵢ) and its derivative for each a and i, from which [`Self::shape`] makes any basis function.
    #[inline(always)]
    pub fn factors(&self, at: &[Lanes; 4], factors: &mut Factors) {
        for i in 0..=self.dim {
            factors[0][i] = [Lanes::ONE, Lanes::ZERO];
            for j in 0..self.degree {
                let ([value, slope], scale) = (factors[j][i], self.degree as f64 * RECIPROCALS[j]);
                let line = at[i].mul_add(scale, (-(j as f64) * RECIPROCALS[j]).into());
                factors[j + 1][i] = [value * line, slope.mul_add(line, value * scale)];
            }
        }
    }

    /// ψ_node, and its derivatives along the D reference axes.
    #[inline(always)]
    pub fn shape<const D: usize>(&self, node: usize, factors: &Factors) -> (Lanes, [Lanes; D]) {
        let [mut value, first] = factors[self.nodes[node][0] as usize][0];
        let mut slopes = [-first; D];
        for i in 0..D {
            let [factor, slope] = factors[self.nodes[node][i + 1] as usize][i + 1];
            for along in &mut slopes {
                *along = *along * factor;
            }
            (slopes[i], value) = (value.mul_add(slope, slopes[i]), value * factor);
        }
        (value, slopes)
    }

    /// A derivative of ψ_node along the reference axes `axes`: none, one or two of 1 … d. Along axis c,
    /// λ_c grows and λ₀ shrinks.
    pub fn derivative(&self, node: usize, at: &Bary, axes: &[usize]) -> f64 {
        self.partial(node, at, axes, [0; 4])
    }

    fn partial(&self, node: usize, at: &Bary, axes: &[usize], orders: [usize; 4]) -> f64 {
        let Some((&axis, rest)) = axes.split_first() else {
            return (0..4).map(|i| self.factor(self.nodes[node][i], at[i])[orders[i]]).product();
        };
        let along = |i: usize| {
            let mut raised = orders;
            raised[i] += 1;
            self.partial(node, at, rest, raised)
        };
        along(axis) - along(0)
    }

    /// R(a, s) and its first two derivatives.
    fn factor(&self, a: u8, s: f64) -> [f64; 3] {
        let m = self.degree as f64;
        (0..a).map(f64::from).fold([1.0, 0.0, 0.0], |[r, r1, r2], j| {
            let (line, slope) = ((m * s - j) / (j + 1.0), m / (j + 1.0));
            [r * line, r1 * line + r * slope, r2 * line + 2.0 * r1 * slope]
        })
    }
}

/// [`Lagrange::interpolate`] at another point in each lane, in D dimensions.
#[inline(always)]
pub fn interpolate<const D: usize>(basis: &Lagrange, values: &[Lanes], at: &[Lanes; 4]) -> Lanes {
    let mut sum = Lanes::ZERO;
    match basis.degree {
        1 => {
            for i in 0..D + 1 {
                sum = values[..D + 1][i].mul_add(at[i], sum);
            }
        }
        2 => {
            let (vertices, edges) = values[..(D + 1) * (D + 2) / 2].split_at(D + 1);
            unrolled!(for i in ..D + 1 => {
                let mut along = Lanes::ZERO;
                for j in 0..i {
                    along = edges[i * (i - 1) / 2 + j].mul_add(at[j], along);
                }
                sum = along.mul_add(4.0, vertices[i] * at[i].mul_add(2.0, -Lanes::ONE)).mul_add(at[i], sum);
            });
        }
        _ => sum = interpolate_high(basis, values, &{ *at }),
    }
    sum
}

wide! {
    fn interpolate_high(basis: &Lagrange, values: &[Lanes], at: &[Lanes; 4]) -> Lanes {
        if basis.degree == 3 { interpolate_nested::<3>(basis, values, at) } else { interpolate_nested::<4>(basis, values, at) }
    }
}

/// For degree M, with the factors that nodes share taken out of their sum.
#[inline(always)]
fn interpolate_nested<const M: usize>(basis: &Lagrange, values: &[Lanes], at: &[Lanes; 4]) -> Lanes {
    let mut factors = [[Lanes::ONE; 4]; 5];
    for j in 0..M {
        for i in 0..4 {
            let line = at[i].mul_add(M as f64 * RECIPROCALS[j], (-(j as f64) * RECIPROCALS[j]).into());
            factors[j + 1][i] = factors[j][i] * line;
        }
    }
    let (mut sum, mut nodes) = (Lanes::ZERO, basis.nested.iter());
    for a3 in 0..if basis.dim == 3 { M + 1 } else { 1 } {
        let mut layer = Lanes::ZERO;
        for a2 in 0..M + 1 - a3 {
            let mut line = Lanes::ZERO;
            for (a1, &node) in (0..M + 1 - a3 - a2).zip(&mut nodes) {
                one_turn_at_a_time();
                line = (values[node] * factors[M - a1 - a2 - a3][0]).mul_add(factors[a1][1], line);
            }
            layer = line.mul_add(factors[a2][2], layer);
        }
        sum = layer.mul_add(factors[a3][3], sum);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reproduces_a_polynomial_and_its_derivatives() {
        for (dim, degree) in [2, 3].into_iter().flat_map(|d| (1..=4).map(move |m| (d, m))) {
            let basis = Lagrange::new(dim, degree);
            let (line, m) = (|p: &Bary| 0.3 + p[1] - 2.0 * p[2] + 0.5 * p[3], degree as i32);
            let values: Vec<f64> = (0..basis.len()).map(|j| line(&basis.position(j)).powi(m)).collect();
            let at = if dim == 2 { [0.5, 0.4, 0.1, 0.0] } else { [0.3, 0.4, 0.1, 0.2] };
            let sum = |axes: &[usize]| {
                (0..basis.len()).map(|j| values[j] * basis.derivative(j, &at, axes)).sum::<f64>()
            };
            let (s, n) = (line(&at), f64::from(m));
            assert!((basis.interpolate(&values, &at) - s.powi(m)).abs() < 1e-13);
            let lanes: Vec<Lanes> = values.iter().map(|&value| value.into()).collect();
            let interpolate = [interpolate::<2>, interpolate::<3>][basis.dim - 2];
            assert!((interpolate(&basis, &lanes, &at.map(Lanes::from)).0[3] - s.powi(m)).abs() < 1e-13);
            assert!((sum(&[2]) + 2.0 * n * s.powi(m - 1)).abs() < 1e-12);
            assert!((sum(&[1, 2]) + 2.0 * n * (n - 1.0) * s.powi(m - 2)).abs() < 1e-11);
        }
    }

    #[test]
    fn facing_moves_the_opposite_vertex_last() {
        assert_eq!(Lagrange::new(3, 2).facing(1)[..4], [0, 2, 3, 1]);
        assert_eq!(Lagrange::new(2, 1).facing(0), [1, 2, 0]);
    }
}

//! The parts of [the cell terms](super::cells) that hold eᵢ = ∇φ·∇λᵢ, written for one lane as [the moments](super::moments) are.

use super::moments::{Pairs, in_lane};
use super::nodes::{VERTICES, ends, node_between};
use crate::element::{LANES, Lanes};
use crate::wide::{unrolled, wide};

/// ∇λᵢ·∇λⱼ.
pub type Metric = [[f64; VERTICES]; VERTICES];
/// A value for each vertex i at each vertex k.
pub type Square = [[Lanes; VERTICES]; VERTICES];

wide! {
    /// Makes `slopes` the eᵢ at each vertex, and `halves` the coefficients of ½|∇φ|².
    pub fn find_slopes<const N: usize, const P: usize>(phi: &Pairs, metric: &Metric, slopes: &mut Square, halves: &mut Pairs) {
        for lane in 0..LANES {
            let (phi, mut own) = (in_lane::<N>(phi, lane), [[-0.0; N]; N]);
            unrolled!(for i in ..N => {
                for k in 0..N {
                    for l in 0..N {
                        own[i][k] = phi[node_between(N, k, l)].mul_add(2.0 * metric[l][i], own[i][k]);
                    }
                    slopes[i][k].0[lane] = own[i][k];
                }
            });
            unrolled!(for at in ..P => {
                let ([k, l], mut product) = (ends(N, at), -0.0);
                for j in 0..N {
                    product = phi[node_between(N, k, j)].mul_add(own[j][l], product);
                }
                halves[at].0[lane] = product;
            });
        }
    }
}

wide! {
    /// Given the `mass` ∫ φ λᵢλⱼ, makes `mixed` that, and `matrix` ∫ φ² ∇λᵢ·∇λⱼ.
    pub fn begin_matrix<const N: usize, const P: usize>(phi: &Pairs, mass: &Pairs, metric: &Metric, mixed: &mut Square, matrix: &mut Pairs) {
        for lane in 0..LANES {
            let mut squares = [-0.0; 2];
            for at in 0..P {
                let ([i, j], entry, sum) = (ends(N, at), mass[at].0[lane], &mut squares[usize::from(at >= N)]);
                *sum = entry.mul_add(phi[at].0[lane], *sum);
                (mixed[i][j].0[lane], mixed[j][i].0[lane]) = (entry, entry);
            }
            for at in 0..P {
                let [i, j] = ends(N, at);
                matrix[at].0[lane] = squares[1].mul_add(2.0, squares[0]) * metric[i][j];
            }
        }
    }
}

wide! {
    /// Adds Σₖ (mixedᵢₖ eⱼₖ + mixedⱼₖ eᵢₖ) to the `matrix`, and `share` times a `mass`.
    pub fn finish_matrix<const N: usize, const P: usize>(mixed: &Square, slopes: &Square, share: &Lanes, mass: &Pairs, matrix: &mut Pairs) {
        for lane in 0..LANES {
            unrolled!(for at in ..P => {
                let ([i, j], mut entry) = (ends(N, at), mass[at].0[lane].mul_add(share.0[lane], matrix[at].0[lane]));
                for k in 0..N {
                    entry = mixed[j][k].0[lane].mul_add(slopes[i][k].0[lane], entry);
                    entry = mixed[i][k].0[lane].mul_add(slopes[j][k].0[lane], entry);
                }
                matrix[at].0[lane] = entry;
            });
        }
    }
}

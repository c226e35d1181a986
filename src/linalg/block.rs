//! Arithmetic on the B × B blocks that couple the unknowns of two nodes.
//!
//! Everything is inlined, so that it takes the instruction set of the kernel that calls it.

use std::array::from_fn;

/// A dense matrix, by rows.
pub type Block<const B: usize> = [[f64; B]; B];

/// The unknowns of one node.
pub type Node<const B: usize> = [f64; B];

/// A x
#[inline(always)]
pub fn times<const B: usize>(a: &Block<B>, x: &Node<B>) -> Node<B> {
    let mut y = [-0.0; B];
    for i in 0..B {
        for j in 0..B {
            y[i] += a[i][j] * x[j];
        }
    }
    y
}

/// A B
#[inline(always)]
pub fn product<const B: usize>(a: &Block<B>, b: &Block<B>) -> Block<B> {
    let mut c = [[-0.0; B]; B];
    for i in 0..B {
        for k in 0..B {
            for j in 0..B {
                c[i][j] = a[i][k].mul_add(b[k][j], c[i][j]);
            }
        }
    }
    c
}

/// C ← C + α A
#[inline(always)]
pub fn add_scaled<const B: usize>(c: &mut Block<B>, alpha: f64, a: &Block<B>) {
    for i in 0..B {
        for j in 0..B {
            c[i][j] += alpha * a[i][j];
        }
    }
}

/// A⁻¹, by Gauss-Jordan elimination with row exchanges. An unknown whose pivot vanishes gets a zero
/// row, so that a preconditioner leaves it alone.
#[inline(always)]
pub fn inverse<const B: usize>(a: &Block<B>) -> Block<B> {
    let mut a = *a;
    let mut inverse: Block<B> = from_fn(|i| from_fn(|j| f64::from(i == j)));
    for k in 0..B {
        for i in k + 1..B {
            if a[i][k].abs() > a[k][k].abs() {
                a.swap(i, k);
                inverse.swap(i, k);
            }
        }
        let factor = if a[k][k].abs() < f64::MIN_POSITIVE { 0.0 } else { a[k][k].recip() };
        for j in 0..B {
            a[k][j] *= factor;
            inverse[k][j] *= factor;
        }
        for i in (0..B).filter(|&i| i != k) {
            let multiple = a[i][k];
            for j in 0..B {
                a[i][j] -= multiple * a[k][j];
                inverse[i][j] -= multiple * inverse[k][j];
            }
        }
    }
    inverse
}

//! The coarse matrix PᵀAP.

use super::stencil;
use super::transfer::Transfer;
use crate::linalg::block::{Block, add_scaled};
use crate::linalg::csr::Rows;
use crate::linalg::matrix::Matrix;
use crate::parallel::World;

/// PᵀAP. `regular` is empty, or marks the nodes that [`stencil::coarse_row`] can handle. *Collective.*
pub fn coarse_matrix<const B: usize>(
    world: &World,
    p: &Transfer,
    a: &Matrix<B>,
    regular: &[bool],
) -> Matrix<B> {
    let share = [share::<B, 1>, share::<B, 2>, share::<B, 3>, share::<B, 4>][p.arity - 1](p, a, regular);
    Matrix::assemble(world, share, &p.halo, &p.ghosts)
}

/// What this rank's rows of A add to PᵀAP, with K parents to a node.
fn share<const B: usize, const K: usize>(p: &Transfer, a: &Matrix<B>, regular: &[bool]) -> Rows<B> {
    let (parents, weights) = (p.parents.as_chunks::<K>().0, p.weights.as_chunks::<K>().0);
    let weights_of = |node: usize| weights.get(node).copied().unwrap_or([1.0 / K as f64; K]);
    let mut share = Rows::<B>::with_capacity(p.width(), a.local.columns.len() / a.rows().max(1) + 3);
    // Each of a node's parents has a sum of its own. They are often the same, and would wait for each other.
    let empty: [Block<B>; K] = [[[0.0; B]; B]; K];
    let (mut sums, mut last_rows, mut columns) =
        (vec![empty; p.width()], vec![u32::MAX; p.width()], Vec::new());
    let mut border_index = vec![u32::MAX; if a.border.is_empty() { 0 } else { a.rows() }];
    a.border.iter().zip(0..).for_each(|(&i, k)| border_index[i as usize] = k);
    for row in 0..p.width() {
        let children = p.children(row);

        if const { B == 1 && K == 2 } {
            let is_regular = |&child: &u32| regular.get(child as usize) == Some(&true);
            if children.iter().all(is_regular)
                && stencil::coarse_row(&a.local, &p.parents, children, &mut share)
            {
                continue;
            }
        }
        columns.clear();
        columns.push(row as u32);
        last_rows[row] = row as u32;
        for child in children.chunk_by(|a, b| a == b).map(|repeats| repeats[0] as usize) {
            let own = |(parent, weight): (u32, f64)| if parent == row as u32 { weight } else { 0.0 };
            let weight: f64 = parents[child].into_iter().zip(weights_of(child)).map(own).sum();
            let remote =
                border_index.get(child).filter(|&&k| k != u32::MAX).map(|&k| a.remote.row(k as usize));
            for (fine_columns, values) in std::iter::once(a.local.row(child)).chain(remote) {
                let (sums, last_rows) = (&mut sums[..p.width()], &mut last_rows[..p.width()]);
                for (&j, value) in fine_columns.iter().zip(values) {
                    let weights = weights_of(j as usize);
                    for (k, parent) in parents[j as usize].into_iter().enumerate() {
                        if last_rows[parent as usize] != row as u32 {
                            last_rows[parent as usize] = row as u32;
                            columns.push(parent);
                        }
                        add_scaled(&mut sums[parent as usize][k], weight * weights[k], value);
                    }
                }
            }
        }
        columns.sort_unstable();
        for &j in &columns {
            let parts = std::mem::replace(&mut sums[j as usize], empty);
            let mut sum = parts[0];
            parts[1..].iter().for_each(|part| add_scaled(&mut sum, 1.0, part));
            share.push(j, &sum);
        }
        share.end_row();
    }
    share
}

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
    let share = [share::<B, 1>, share::<B, 2>, share::<B, 3>][p.arity - 1](p, a, regular);
    Matrix::assemble(world, share, &p.halo, &p.ghosts)
}

/// What this rank's rows of A add to PᵀAP, with K parents to a node.
fn share<const B: usize, const K: usize>(p: &Transfer, a: &Matrix<B>, regular: &[bool]) -> Rows<B> {
    // A sum that is still −0 is new to this row. At worst it has had terms of −0, and is listed again.
    let empty: Block<B> = [[-0.0; B]; B];
    let parents = p.parents.as_chunks::<K>().0;
    let mut share = Rows::<B>::with_capacity(p.width(), a.local.columns.len() / a.rows().max(1) + 3);
    let (mut sums, mut columns) = (vec![empty; p.width()], vec![0]);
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
        let mut count = 1;
        columns[0] = row as u32;
        for repeats in children.chunk_by(|a, b| a == b) {
            let (child, weight) = (repeats[0] as usize, repeats.len() as f64 / (K * K) as f64);
            let remote =
                border_index.get(child).filter(|&&k| k != u32::MAX).map(|&k| a.remote.row(k as usize));
            for (fine_columns, values) in std::iter::once(a.local.row(child)).chain(remote) {
                columns.resize(columns.len().max(count + K * fine_columns.len()), 0);
                let (columns, sums) = (&mut columns[..], &mut sums[..]);
                for (&j, value) in fine_columns.iter().zip(values) {
                    for parent in parents[j as usize] {
                        let sum = &mut sums[parent as usize];
                        // A branch here could not be predicted.
                        columns[count] = parent;
                        count += usize::from(sum[0][0].to_bits() == empty[0][0].to_bits());
                        add_scaled(sum, weight, value);
                    }
                }
            }
        }
        columns[..count].sort_unstable();
        for j in columns[..count].chunk_by(|a, b| a == b).map(|same| same[0]) {
            share.push(j, &std::mem::replace(&mut sums[j as usize], empty));
        }
        share.end_row();
    }
    share
}

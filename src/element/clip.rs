//! Cutting the reference simplex: into equal parts, and along the zero set of a linear function.
//!
//! The scheme never cuts a cell. These serve integrals over the domain itself, and pictures of it.

use super::{Bary, axis_orders, combine};

/// The corners of a simplex inside the reference cell. Those beyond its dimension are unused.
pub type Piece = [Bary; 4];

/// The nᵈ equal simplices of Freudenthal's subdivision. Cells that order their vertices alike
/// divide a shared face alike.
pub fn subdivide(dim: usize, n: usize) -> Vec<Piece> {
    // The simplex is n ≥ x₁ ≥ x₂ ≥ x₃ ≥ 0 in a lattice of boxes.
    let position = |x: [usize; 3]| {
        let ordered = x[0] >= x[1] && x[1] >= x[2];
        ordered.then(|| [n - x[0], x[0] - x[1], x[1] - x[2], x[2]].map(|a| a as f64 / n as f64))
    };
    let piece = |index: usize, order: &[usize; 3]| {
        let mut x = [index % n, index / n % n, index / (n * n)];
        let mut corners = [position(x)?; 4];
        for step in 0..dim {
            x[order[step]] += 1;
            corners[step + 1] = position(x)?;
        }
        Some(corners)
    };
    (0..n.pow(dim as u32))
        .flat_map(|index| axis_orders(dim).iter().filter_map(move |order| piece(index, order)))
        .collect()
}

/// Triangulates the part of `piece` where the linear function with these corner `values` is negative.
/// Calls `inner` with each simplex of it, and `facet` with each simplex of the zero set (d corners).
#[inline]
pub fn clip(
    dim: usize,
    piece: &Piece,
    values: &[f64; 4],
    mut inner: impl FnMut(&Piece),
    mut facet: impl FnMut(&Piece),
) {
    let (mut inside, mut outside, mut rows, mut columns) = ([0; 4], [0; 4], 0, 0);
    for (i, &value) in values[..=dim].iter().enumerate() {
        let (list, count) = if value < 0.0 { (&mut inside, &mut rows) } else { (&mut outside, &mut columns) };
        list[*count] = i;
        *count += 1;
    }
    if rows == 0 {
        return;
    }
    // The part is a product of two simplices, with a grid of corners: in each row an inside corner,
    // then where its edges to the outside corners cross zero.
    let mut grid = [[[0.0; 4]; 4]; 4];
    for (row, &i) in grid.iter_mut().zip(&inside[..rows]) {
        row[0] = piece[i];
        for (crossing, &o) in row[1..].iter_mut().zip(&outside[..columns]) {
            let s = values[i] / (values[i] - values[o]);
            *crossing = combine(&[1.0 - s, s, 0.0, 0.0], &[piece[i], piece[o]]);
        }
    }
    let simplex = |path: [(usize, usize); 4]| path.map(|(row, column)| grid[row][column]);
    staircases(rows, 0, columns).for_each(|path| inner(&simplex(path)));
    staircases(rows, 1, columns).for_each(|path| facet(&simplex(path)));
}

/// The paths of steps down and right through a grid, from `(0, first)` to `(rows - 1, last)`. Each is a
/// simplex, and together they fill the product.
#[inline(always)]
pub fn staircases(rows: usize, first: usize, last: usize) -> impl Iterator<Item = [(usize, usize); 4]> {
    let steps = (rows - 1 + last).saturating_sub(first);
    let choices =
        (0..u32::from(first <= last) << steps).filter(move |downs| downs.count_ones() as usize == rows - 1);
    choices.map(move |downs| {
        [0, 1, 2, 3].map(|step: usize| {
            let row = (downs & ((1 << step) - 1)).count_ones() as usize;
            (row, first + step.min(steps) - row)
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The piece's share of the reference cell's volume.
    fn fraction(dim: usize, piece: &Piece) -> f64 {
        let e = |i: usize, c: usize| piece[i][c] - piece[0][c];
        let minor = |i: usize, j: usize| e(i, 1) * e(j, 2) - e(i, 2) * e(j, 1);
        if dim == 2 {
            minor(1, 2)
        } else {
            e(3, 3) * minor(1, 2) - e(2, 3) * minor(1, 3) + e(1, 3) * minor(2, 3)
        }
        .abs()
    }

    #[test]
    fn the_two_sides_of_a_cut_fill_the_cell() {
        let mut random = fastrand::Rng::with_seed(1);
        for (dim, n) in [(2, 1), (2, 3), (3, 1), (3, 2), (3, 3)] {
            let pieces = subdivide(dim, n);
            assert_eq!(pieces.len(), n.pow(dim as u32));
            for _ in 0..50 {
                let at_vertices = [(); 4].map(|()| [random.f64() - 0.5]);
                let mut total = 0.0;
                for (piece, sign) in pieces.iter().flat_map(|p| [(p, 1.0), (p, -1.0)]) {
                    let value = |at: &Bary| sign * combine(at, &at_vertices)[0];
                    let on_zero_set =
                        |facet: &Piece| assert!(facet[..dim].iter().all(|at| value(at).abs() < 1e-14));
                    clip(
                        dim,
                        piece,
                        &piece.map(|at| value(&at)),
                        |part| total += fraction(dim, part),
                        on_zero_set,
                    );
                }
                assert!((total - 1.0).abs() < 1e-12);
            }
        }
    }
}

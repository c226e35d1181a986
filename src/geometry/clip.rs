//! Cutting the reference simplex: into equal parts, and along the zero set of a linear function.

use std::ops::{Add, Div, Mul, Sub};

use crate::element::{Bary, axis_orders};

/// The corners of a simplex inside the reference cell. Those beyond its dimension are unused.
pub type Piece = [Bary; 4];

/// The reference cell itself.
pub const REFERENCE: Piece =
    [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 1.0]];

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

/// The part of a simplex where a linear function is negative, for one simplex or for one in each lane.
///
/// The part is a product of two simplices, with a grid of corners: in each row an inside corner, then
/// where its edges to the outside corners cross zero.
pub struct Clipped<'a, C> {
    corners: &'a [C; 4],
    crossings: [C; 4],
    inside: usize,
    outside: usize,
}

impl<'a, T> Clipped<'a, [T; 4]>
where
    T: Copy + From<f64> + Add<Output = T> + Sub<Output = T> + Mul<Output = T> + Div<Output = T>,
{
    /// The first `inside` of the `corners`, at least one, are those that are kept.
    #[inline(always)]
    pub fn new(dim: usize, inside: usize, corners: &'a [[T; 4]; 4], values: &[T; 4]) -> Self {
        Self::by_crossings(
            dim,
            inside,
            corners,
            #[inline(always)]
            |i, o| {
                // A value of 0 gives that corner exactly.
                let (s, mut crossing) = (values[i] / (values[i] - values[o]), corners[i]);
                for c in 0..4 {
                    crossing[c] = (T::from(1.0) - s) * corners[i][c] + s * corners[o][c];
                }
                crossing
            },
        )
    }
}

impl<'a, C: Copy> Clipped<'a, C> {
    /// The same for corners of any kind, given the `crossing` between one that is inside and one that is not.
    #[inline(always)]
    pub fn by_crossings(
        dim: usize,
        inside: usize,
        corners: &'a [C; 4],
        mut crossing: impl FnMut(usize, usize) -> C,
    ) -> Self {
        let (mut crossings, outside) = ([corners[0]; 4], dim + 1 - inside);
        for i in 0..inside {
            for o in inside..=dim {
                crossings[i * outside + o - inside] = crossing(i, o);
            }
        }
        Self { corners, crossings, inside, outside }
    }

    /// The simplices of the part or, with `on_zero_set`, those of the zero set, which have d corners.
    #[inline(always)]
    pub fn simplices(&self, on_zero_set: bool) -> impl Iterator<Item = [&C; 4]> {
        let corner =
            |at: u8| if at < 4 { &self.corners[at as usize] } else { &self.crossings[at as usize % 4] };
        let (count, paths) = &STAIRCASES[self.inside - 1][self.outside][usize::from(on_zero_set)];
        paths[..*count].iter().map(move |&[a, b, c, d]| [corner(a), corner(b), corner(c), corner(d)])
    }
}

/// The corners 0 … `dim`: those that are `kept`, ascending, then the others, descending. Also how many are kept.
#[inline(always)]
pub fn kept_first(dim: usize, kept: impl Fn(usize) -> bool) -> ([usize; 4], usize) {
    let (mut order, mut count) = ([0; 4], 0);
    for i in 0..=dim {
        order[if kept(i) { count } else { dim + count - i } % 4] = i;
        count += usize::from(kept(i));
    }
    (order, count)
}

/// Triangulates the part of `piece` where the linear function with these corner `values` is negative.
/// Calls `inner` with each simplex of it, and `facet` with each simplex of the zero set (d corners).
pub fn clip(
    dim: usize,
    piece: &Piece,
    values: &[f64; 4],
    mut inner: impl FnMut(&Piece),
    mut facet: impl FnMut(&Piece),
) {
    let (order, inside) = kept_first(dim, |i| values[i] < 0.0);
    if inside > 0 {
        let corners = order.map(|i| piece[i]);
        let clipped = Clipped::new(dim, inside, &corners, &order.map(|i| values[i]));
        clipped.simplices(false).for_each(|simplex| inner(&simplex.map(|corner| *corner)));
        clipped.simplices(true).for_each(|simplex| facet(&simplex.map(|corner| *corner)));
    }
}

/// How many simplices there are, and their corners: those that are inside, and from 4 on the crossings.
type Staircases = (usize, [[u8; 4]; 3]);

/// By the corners inside less one, the corners outside, and the first column.
static STAIRCASES: [[[Staircases; 2]; 4]; 4] = {
    let (mut all, mut i) = ([[[(0, [[0; 4]; 3]); 2]; 4]; 4], 0);
    while i < 32 {
        let (rows, last, first) = (1 + i / 8, i / 2 % 4, i % 2);
        if rows + last <= 4 && first <= last {
            all[rows - 1][last][first] = staircases(rows, first, last);
        }
        i += 1;
    }
    all
};

/// The paths of steps down and right through a grid, from `(0, first)` to `(rows - 1, last)`. Each is a
/// simplex, and together they fill the product.
const fn staircases(rows: usize, first: usize, last: usize) -> Staircases {
    let (steps, mut downs, mut count, mut paths) = (rows - 1 + last - first, 0u32, 0, [[0; 4]; 3]);
    while downs < 1 << steps {
        let mut step = 0;
        while step < 4 && downs.count_ones() as usize == rows - 1 {
            let row = (downs & ((1 << step) - 1)).count_ones() as usize;
            let column = first + if step < steps { step } else { steps } - row;
            paths[count][step] = if column == 0 { row } else { 4 + row * last + column - 1 } as u8;
            step += 1;
        }
        (count, downs) = (count + step / 4, downs + 1);
    }
    (count, paths)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::combine;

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

//! PᵀAP away from all edges of a box mesh, where it is a fixed formula.
//!
//! There a node is coupled to itself and to p ± d for each d ∈ {0, 1}^dim: 7 nodes in 2D and 15 in 3D. In
//! lexicographic order the k-th lies at the step whose bits are those of |k − middle|, downwards if k is less.

use multiversion::multiversion;

use crate::linalg::csr::Rows;
use crate::wide::prefetch_ahead;

/// The k-th step of a stencil of S nodes.
const fn step<const S: usize>(k: usize) -> [i32; 3] {
    let signed = k as i32 - S as i32 / 2;
    let (sign, bits) = (signed.signum(), signed.abs());
    [sign * (bits & 1), sign * (bits >> 1 & 1), sign * (bits >> 2)]
}

/// The places in the coarse stencil of the two parents of each node of the stencil of the c-th child.
const fn parent_places<const S: usize>(c: usize) -> [[usize; 2]; S] {
    let mut places = [[0; 2]; S];
    let mut n = 0;
    while n < 2 * S {
        let (a, b, up) = (step::<S>(c), step::<S>(n / 2), n as i32 % 2);
        let parent = [(a[0] + b[0] + up) >> 1, (a[1] + b[1] + up) >> 1, (a[2] + b[2] + up) >> 1];
        places[n / 2][n % 2] = (S as i32 / 2 + parent[0] + 2 * parent[1] + 4 * parent[2]) as usize;
        n += 1;
    }
    places
}

/// A number for a position, such that the differences tell nearby nodes apart.
pub fn code(p: [u32; 3]) -> u32 {
    p[0].wrapping_add(p[1] << 10).wrapping_add(p[2] << 20)
}

/// Marks the rows whose columns are exactly the stencil, judging by the [`code`] of each node.
pub fn regular_rows<const B: usize, const S: usize>(a: &Rows<B>, codes: &[u32]) -> Vec<bool> {
    let steps: [u32; S] = std::array::from_fn(|k| code(step::<S>(k).map(|c| c as u32)));
    let mut regular = vec![false; a.count()];
    for ((regular, ends), own) in regular.iter_mut().zip(a.start.windows(2)).zip(codes) {
        if let Ok(columns) = <&[u32; S]>::try_from(&a.columns[ends[0] as usize..ends[1] as usize]) {
            *regular = (0..S).all(|k| codes[columns[k] as usize] == own.wrapping_add(steps[k]));
        }
    }
    regular
}

/// Adds the row of the C-th child. The constant places let the sums stay in registers.
#[inline(always)]
fn add_child<const B: usize, const S: usize, const C: usize>(
    a: &Rows<B>,
    children: &[u32],
    sums: &mut [f64; S],
) {
    if C < S {
        let places = const { parent_places::<S>(C % S) };
        let (values, weight) =
            (&a.values[a.start[children[C] as usize] as usize..][..S], if C == S / 2 { 0.5 } else { 0.25 });
        if C > S / 2 {
            prefetch_ahead(values, 0);
        }
        for k in 0..S {
            let [low, high] = places[k];
            sums[low] = values[k].mul_add(if low == high { 2.0 * weight } else { weight }, sums[low]);
            if low != high {
                sums[high] = values[k].mul_add(weight, sums[high]);
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn push_row<const B: usize, const S: usize>(a: &Rows<B>, parents: &[u32], centre: u32, coarse: &mut Rows<B>) {
    let children = &a.row(centre as usize).0[..S];
    let mut sums = [0.0; S];
    macro_rules! add_children {
        ($($c:literal)*) => { $(add_child::<B, S, $c>(a, children, &mut sums);)* };
    }
    add_children!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14);
    let far_parents: [u32; S] =
        std::array::from_fn(|k| parents[2 * children[k] as usize + usize::from(k > S / 2)]);
    coarse.columns.extend_from_slice(&far_parents);
    coarse.values.extend_from_slice(&sums);
    coarse.end_row();
}

/// Appends the row of a coarse node to a scalar matrix, if it has a full set of `children`. Their rows must be
/// regular, and every node in those rows must have both its true `parents`.
#[inline(always)]
pub fn coarse_row<const B: usize>(
    a: &Rows<B>,
    parents: &[u32],
    children: &[u32],
    coarse: &mut Rows<B>,
) -> bool {
    // The node itself is listed twice, in the middle.
    match children.len() {
        8 if a.row(children[3] as usize).0.len() == 7 => push_row::<B, 7>(a, parents, children[3], coarse),
        16 if a.row(children[7] as usize).0.len() == 15 => push_row::<B, 15>(a, parents, children[7], coarse),
        _ => return false,
    }
    true
}

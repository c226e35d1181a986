//! A slab's matrix on a [`Stencil`], without an entry for each pair of inner nodes:
//!
//! ```text
//! (A x)ᵢ = Bᵢ xᵢ + Σₘ Σⱼ Kᵐᵢⱼ Sᵐⱼ xⱼ + Σⱼ Cᵢⱼ xⱼ
//! ```
//!
//! A node's block B couples its unknowns in time, and its slopes S are diagonal. The couplings C are diagonal too, and
//! only the rows of the band have them.

use std::array::from_fn;
use std::hash::Hasher;
use std::ops::Range;
use std::rc::Rc;

use bytemuck::{cast, cast_slice};
use multiversion::multiversion;

use super::block::Block;
use super::gmres::Operator;
use super::pivots::Pivots;
use super::planes::Planes;
use super::stencil::{Graph, Stencil, Term};
use super::strips::{CHUNK, STRIP, Strips};
use super::system::{SHIFT, Sparse, System};
use crate::element::{LANES, Lanes};
use crate::mesh::NONE;
use crate::parallel::World;
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

/// The mean of slopes that cancel is at least this share of the mean of their sizes.
const LEAST_MEAN: f64 = 1e-6;

/// This rank's share of A.
pub struct StencilMatrix {
    pub(super) stencil: Rc<Stencil>,
    /// By row and column of the block. They are 0 at the ghosts, and absent until they are first wanted.
    pub(super) blocks: Planes,
    /// Of each term; and if there are several to relax, last their [mean](average_slopes).
    pub(super) slopes: Vec<Planes>,
    /// Σ K S + C on the band: for each slot, a number for each Gauss point.
    pub(super) couplings: Vec<f64>,
    pub(super) pivots: Pivots,
}

impl StencilMatrix {
    /// With no entries yet.
    pub(super) fn new(stencil: Rc<Stencil>) -> Self {
        let (block, count) = (stencil.block, stencil.count());
        let planes = stencil.terms.len() + usize::from(stencil.terms.len() > 1 && !stencil.is_swept);
        let (blocks, slopes) =
            (Planes::default(), (0..planes).map(|_| Planes::zeros(block, count)).collect());
        let couplings = vec![0.0; block * stencil.band.entries.len()];
        let pivots = Pivots::new(block, if stencil.is_swept { 0 } else { count });
        Self { stencil, blocks, slopes, couplings, pivots }
    }

    /// The S by which relaxation scales the unknowns. It is positive.
    #[inline(always)]
    pub(super) fn mean_slopes(&self) -> &Planes {
        &self.slopes[self.slopes.len() - 1]
    }

    /// Each with its slopes.
    #[inline(always)]
    pub(super) fn terms(&self) -> impl Iterator<Item = (&Term, &Planes)> {
        self.stencil.terms.iter().zip(&self.slopes)
    }

    /// Of the numbers that settle its entries at some `nodes`, or at all.
    pub(super) fn fingerprint(&self, nodes: Option<&[u32]>) -> u64 {
        let mut hasher = rustc_hash::FxHasher::default();
        hasher.write(cast_slice(&self.couplings));
        for plane in [&self.blocks].into_iter().chain(&self.slopes).flat_map(Planes::iter) {
            match nodes {
                Some(nodes) => hasher
                    .write(cast_slice(&nodes.iter().map(|&node| plane[node as usize]).collect::<Vec<_>>())),
                None => hasher.write(cast_slice(plane)),
            }
        }
        hasher.finish()
    }

    /// Works out all that follows from the blocks, the terms' slopes and C.
    pub(super) fn complete(&mut self) {
        self.complete_band();
        let Self { stencil, blocks, slopes, pivots, .. } = self;
        Strips::all(stencil.count())
            .spans()
            .for_each(|span| find_pivots(stencil, blocks, slopes, &span, pivots));
    }

    /// Adds each K S to the couplings, which hold C.
    pub(super) fn complete_band(&mut self) {
        [add_conduction::<1>, add_conduction::<2>, add_conduction::<3>][self.stencil.block - 1](self);
        let Self { stencil, blocks, couplings, .. } = self;
        for g in 0..stencil.block {
            // An unknown that the terms do not determine, as on a body that appears late in a slab, keeps its value.
            let (blocks, rows) = (blocks.plane_mut(g * (stencil.block + 1)), stencil.owned_band_rows());
            let size = |(&row, &slot): (&u32, &u32)| {
                (blocks[row as usize] + couplings[slot as usize * stencil.block + g]).abs()
            };
            let sizes: Vec<f64> = rows.iter().zip(&stencil.band_diagonals).map(size).collect();
            let largest = sizes.iter().fold(f64::MIN_POSITIVE.sqrt(), |most, size| size.max(most));
            for (&row, size) in rows.iter().zip(sizes) {
                blocks[row as usize] += SHIFT * if size == 0.0 { largest } else { size };
            }
        }
    }

    /// The same share with all its entries.
    pub fn assembled(&self, rhs: Vec<f64>) -> System {
        let Graph { owned, dim, ref halo, ref lattice, .. } = self.stencil.graph;
        let matrix = self.entries(&(0..self.stencil.count() as u32).collect::<Vec<_>>());
        let (halo, lattice) = (halo.clone(), lattice.clone());
        System { owned, halo, matrix, rhs, degree: 1, dim, vertices: Vec::new(), lattice, is_cut: true }
    }

    /// The rows and columns of the nodes that have one of the ascending `numbers`, rather than `NONE`. All that the
    /// band is coupled to must have one.
    pub(super) fn entries(&self, numbers: &[u32]) -> Sparse {
        [Self::entries_in::<1>, Self::entries_in::<2>, Self::entries_in::<3>][self.stencil.block - 1](
            self, numbers,
        )
    }

    fn entries_in<const B: usize>(&self, numbers: &[u32]) -> Sparse {
        let Stencil { graph, band, .. } = &*self.stencil;
        let kept = (0..numbers.len()).filter(|&row| numbers[row] != NONE);
        let bound: usize = kept.map(|row| graph.pattern.row(row).len()).sum();
        let (mut row_start, mut columns, mut values) =
            (vec![0], Vec::with_capacity(bound), Vec::<Block<B>>::with_capacity(bound));
        let couplings = self.couplings.as_chunks::<B>().0;
        let diagonal_block = |value: [f64; B]| from_fn(|g| from_fn(|h| if g == h { value[g] } else { 0.0 }));
        let terms: Vec<(_, [_; B])> =
            self.terms().map(|(term, slopes)| (term, from_fn(|g| slopes.plane(g)))).collect();
        // Σ K S in one row outside the band after another, by column.
        let mut sums: Vec<[f64; B]> = bytemuck::zeroed_vec(numbers.len());
        for row in (0..numbers.len()).filter(|&row| numbers[row] != NONE) {
            let (first, slots) = (columns.len(), self.stencil.slots_of(row as u32));
            if slots.is_empty() {
                for (Term { inner, .. }, slopes) in &terms {
                    inner.for_each_in_row(row as u32, |column, weight| {
                        (0..B).for_each(|g| sums[column as usize][g] += weight * slopes[g][column as usize]);
                    });
                }
                for &column in graph.pattern.row(row) {
                    let value = std::mem::replace(&mut sums[column as usize], [0.0; B]);
                    if numbers[column as usize] != NONE {
                        columns.push(numbers[column as usize]);
                        values.push(diagonal_block(value));
                    }
                }
            }
            columns.extend(band.row(row).iter().map(|&column| numbers[column as usize]));
            values.extend(couplings[slots].iter().copied().map(diagonal_block));
            let own = first + columns[first..].iter().filter(|&&column| column < numbers[row]).count();
            for (k, value) in values[own].as_flattened_mut().iter_mut().enumerate() {
                *value += self.blocks.plane(k)[row];
            }
            row_start.push(columns.len() as u32);
        }
        Sparse { block: B, row_start, columns, values: values.into_flattened().into_flattened() }
    }

    /// The diagonal of A at the owned nodes, as planes. *Collective.*
    pub fn diagonal(&self, world: &World) -> Planes {
        let stencil = &*self.stencil;
        let mut diagonal = Planes::zeros(stencil.block, stencil.count());
        for g in 0..stencil.block {
            let diagonal = diagonal.plane_mut(g);
            for (&row, &slot) in stencil.band_rows.iter().zip(&stencil.band_diagonals) {
                diagonal[row as usize] = self.couplings[slot as usize * stencil.block + g];
            }
        }
        stencil.halo.collect(world, diagonal.flat_mut(), 1, |a, b| a + b);
        for g in 0..stencil.block {
            let sums = diagonal.plane_mut(g);
            sums.iter_mut()
                .zip(self.blocks.plane(g * (stencil.block + 1)))
                .for_each(|(sum, block)| *sum += block);
            for (term, slopes) in self.terms() {
                let products = term.diagonal.iter().zip(slopes.plane(g)).map(|(k, slope)| k * slope);
                sums.iter_mut().zip(products).for_each(|(sum, product)| *sum += product);
            }
            diagonal.plane_mut(g)[stencil.graph.owned..].fill(0.0);
        }
        diagonal
    }
}

/// Its vectors are planes, end to end. The ghosts and the padding count as rows of 0.
impl Operator for StencilMatrix {
    fn columns(&self) -> usize {
        self.mean_slopes().flat().len()
    }

    fn diagonal_sizes(&self, world: &World) -> Vec<f64> {
        let mut sizes = self.diagonal(world);
        (0..self.stencil.block)
            .for_each(|g| sizes.plane_mut(g)[self.stencil.graph.owned..].fill(f64::INFINITY));
        sizes.flat().iter().map(|size| size.abs()).collect()
    }

    fn multiply(&self, world: &World, x: &mut [f64], y: &mut [f64]) {
        self.stencil.halo.update(world, x, 1);
        [multiply::<1>, multiply::<2>, multiply::<3>][self.stencil.block - 1](self, x, y);
        self.stencil.halo.collect(world, y, 1, |a, b| a + b);
        y.chunks_mut(y.len() / self.stencil.block).for_each(|y| y[self.stencil.graph.owned..].fill(0.0));
    }

    /// A row's other entries add up to about as much as its diagonal.
    fn magnitudes(&self, world: &World, x: &[f64]) -> Vec<f64> {
        self.diagonal(world).flat().iter().zip(x).map(|(a, x)| 2.0 * (a * x).abs()).collect()
    }
}

wide! {
    fn multiply<const B: usize>(a: &StencilMatrix, x: &[f64], y: &mut [f64]) {
        let (stencil, length) = (&*a.stencil, x.len() / B);
        let (planes, mut scaled): ([_; B], _) = (from_fn(|g| &x[g * length..][..length]), Vec::with_capacity(length));
        for (g, y) in y.chunks_exact_mut(length).enumerate() {
            let blocks: [_; B] = from_fn(|h| [planes[h], a.blocks.plane(g * B + h)].map(|it| it.as_chunks::<STRIP>().0));
            for (m, (term, slopes)) in a.terms().enumerate() {
                scaled.clear();
                scaled.extend(planes[g].iter().zip(slopes.plane(g)).map(|(x, slope)| x * slope));
                let product = term.inner.double(&scaled);
                for (strip, y) in y[..length - STRIP].as_chunks_mut::<STRIP>().0.iter_mut().enumerate() {
                    let mut sums = product.at(strip);
                    if m > 0 {
                        let earlier: [Lanes; STRIP / LANES] = cast(*y);
                        *y = cast([sums[0] + earlier[0], sums[1] + earlier[1]]);
                        continue;
                    }
                    for [x, entries] in blocks {
                        [0, LANES].into_iter().for_each(|half| prefetch_ahead(&entries[strip], half));
                        let [x, entries]: [[Lanes; STRIP / LANES]; 2] = [cast(x[strip]), cast(entries[strip])];
                        for half in 0..STRIP / LANES {
                            sums[half] = entries[half].mul_add(x[half], sums[half]);
                        }
                    }
                    *y = cast(sums);
                }
            }
        }
        let (near, couplings) = (stencil.near::<B>(x), a.couplings.as_chunks::<B>().0);
        for &row in &stencil.band_rows {
            let slots = stencil.slots_of(row);
            (0..2 * B).for_each(|line| prefetch_ahead(&a.couplings, slots.start * B + LANES * line));
            let sums = stencil.band_columns.sum(slots, (couplings, &near), |a, x, sums| from_fn(|g| a[g].mul_add(x[g], sums[g])));
            (0..B).for_each(|g| y[g * length + row as usize] += sums[g]);
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add_conduction<const B: usize>(StencilMatrix { stencil, slopes, couplings, .. }: &mut StencilMatrix) {
    for (Term { band_values, .. }, slopes) in stencil.terms.iter().zip(&*slopes) {
        let near = stencil.near::<B>(slopes.flat());
        let entries = band_values.iter().zip(stencil.band_columns.read(&near));
        for (couplings, (value, slopes)) in couplings.as_chunks_mut::<B>().0.iter_mut().zip(entries) {
            one_turn_at_a_time();
            *couplings = from_fn(|g| value.mul_add(slopes[g], couplings[g]));
        }
    }
}

/// Works out on a span what relaxation needs of the `blocks` and the terms' `slopes`. A swept stencil is never relaxed.
pub(super) fn find_pivots(
    stencil: &Stencil,
    blocks: &Planes,
    slopes: &mut [Planes],
    span: &Range<usize>,
    pivots: &mut Pivots,
) {
    if !stencil.is_swept {
        average_slopes(&stencil.terms, slopes, span);
        pivots.update(&stencil.radii, [blocks, &slopes[slopes.len() - 1]], span);
    }
}

wide! {
    /// Makes the last of the `slopes` on a span the mean of those of the `terms`, weighted by their shares. Scaled by that, the
    /// terms have together the diagonal and the column sums that one K with their radius has.
    fn average_slopes(terms: &[Term], slopes: &mut [Planes], span: &Range<usize>) {
        let (own, [means]) = slopes.split_at_mut(terms.len()) else { return };
        for g in 0..means.count() {
            let [mut sums, mut sizes] = [[Lanes::ZERO; CHUNK / LANES]; 2];
            for (term, own) in terms.iter().zip(&*own) {
                for (i, (&share, &slope)) in (0..CHUNK / LANES).zip(term.shares.at(0, span).iter().zip(own.at(g, span))) {
                    one_turn_at_a_time();
                    (sums[i], sizes[i]) = (share.mul_add(slope, sums[i]), share.mul_add(slope.abs(), sizes[i]));
                }
            }
            for (mean, (&sum, &size)) in means.at_mut(g, span).iter_mut().zip(sums.iter().zip(&sizes)) {
                one_turn_at_a_time();
                *mean = sum.max(size * LEAST_MEAN);
            }
        }
    }
}

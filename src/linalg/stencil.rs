//! A slab's matrix where the heat is held at the nodes, without an entry for each pair of inner nodes:
//!
//! ```text
//! (A x)ᵢ = Bᵢ xᵢ + Σⱼ Kᵢⱼ Sⱼ xⱼ + Σⱼ Cᵢⱼ xⱼ
//! ```
//!
//! A node's block B couples its unknowns in time, and its slopes S are diagonal. K is scalar and lasts as long
//! as the geometry. The couplings C are diagonal too, and only the rows of the *band* have them.

use std::array::from_fn;
use std::rc::Rc;

use bytemuck::cast;
use multiversion::multiversion;

use super::block::{Block, Node};
use super::diagonals::Diagonals;
use super::gmres::Operator;
use super::indices::Indices;
use super::narrow::Narrow;
use super::pivots::{Pivots, Radii};
use super::planes::Planes;
use super::strips::{Neighbours, STRIP, Strips};
use super::system::{SHIFT, Sparse, System};
use crate::element::{LANES, Lanes};
use crate::mesh::{Adjacency, NONE, listed};
use crate::parallel::{Halo, World};
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

/// The nodes, as a [`System`] has them, and the pairs that the matrix couples.
pub struct Graph {
    pub owned: usize,
    pub halo: Halo,
    pub dim: usize,
    pub lattice: Vec<[u32; 3]>,
    pub pattern: Rc<Adjacency>,
}

/// What lasts of the matrix: this rank's share of K, and where the band is.
pub struct Stencil {
    pub graph: Graph,
    pub block: usize,
    /// The rows of the pattern that are in the band; the others are empty.
    pub band: Adjacency,
    band_rows: Vec<u32>,
    /// The columns of `band`, as `near_band` numbers them.
    band_columns: Indices,
    band_diagonals: Vec<u32>,
    /// K on `band`, and K in the other rows.
    band_values: Vec<f64>,
    pub(super) inner: Diagonals,
    /// Kᵢᵢ at the owned inner nodes, and 0 elsewhere.
    diagonal: Vec<f64>,
    pub(super) radii: Radii,
    /// The band and the nodes next to it; and their numbers among those, with `NONE` elsewhere.
    pub(super) near_nodes: Vec<u32>,
    pub(super) near_band: Vec<u32>,
    /// The cost of a sweep of relaxation, over that on a box.
    pub(super) effort: f64,
    /// Whether some rank has a band.
    pub(super) has_band: bool,
    /// For planes that lie end to end.
    pub(super) halo: Halo,
    /// The strips whose inner rows read each strip; those with nodes that other ranks have too; and those and the band's.
    pub(super) readers: Neighbours,
    pub(super) shared: Strips,
    pub(super) restless: Strips,
    /// See [`Neighbours::order`].
    pub(super) order: Vec<[usize; 2]>,
}

impl Stencil {
    /// K has `values` on the graph's pattern. A node is in the band if some rank says so. *Collective.*
    pub fn new(world: &World, graph: Graph, block: usize, values: &[f64], mut in_band: Vec<u8>) -> Self {
        let (pattern, count) = (&graph.pattern, in_band.len());
        graph.halo.combine(world, &mut in_band, 1, u8::max);
        let (mut inner, mut sums) = Diagonals::new(pattern, values, |row| in_band[row] == 0);
        let (mut band, mut band_rows, mut band_values) = (Adjacency::default(), Vec::new(), Vec::new());
        let (mut is_near, mut band_diagonals) = (in_band.clone(), Vec::new());
        for row in 0..count {
            let columns = if in_band[row] > 0 { pattern.row(row) } else { &[] };
            band.push(columns.iter().copied());
            if columns.is_empty() {
                continue;
            }
            let (first, diagonal) =
                (band_values.len(), columns.partition_point(|&column| (column as usize) < row));
            band_rows.push(row as u32);
            band_diagonals.push((first + diagonal) as u32);
            band_values.extend_from_slice(&values[pattern.starts[row] as usize..][..columns.len()]);
            band_values[first + diagonal] = 0.0;
            band_values[first + diagonal] = -band_values[first..].iter().sum::<f64>();
            columns.iter().for_each(|&column| is_near[column as usize] = 1);
        }
        graph.halo.combine(world, &mut is_near, 1, u8::max);
        graph.halo.collect(world, sums.as_flattened_mut(), 2, |a, b| a + b);
        sums[graph.owned..].fill([0.0; 2]);
        let (diagonal, radii): (Vec<f64>, Vec<f64>) = sums.into_iter().map(<(f64, f64)>::from).unzip();
        let scale = world.max(radii.iter().fold(f64::MIN_POSITIVE, |most, &radius| radius.max(most)));
        inner.narrow(scale.recip());
        let strips = radii.chunks(STRIP).map(|radii| Narrow::scaled(radii, scale.recip())).collect();
        let mut totals = [inner.effort() as u64, count as u64];
        world.sum_each(&mut totals);
        let (near_nodes, mut near_band) = (listed(is_near.iter().map(|&near| near > 0)), vec![NONE; count]);
        near_nodes.iter().zip(0..).for_each(|(&node, number)| near_band[node as usize] = number);
        let shared = graph.halo.exchanged();
        let readers = inner.readers(count);
        Self {
            order: readers.order(),
            readers,
            shared: Strips::holding(count, shared.clone()),
            restless: Strips::holding(count, shared.chain(band_rows.iter().copied())),
            has_band: world.any(!band_rows.is_empty()),
            halo: graph.halo.for_planes(block as u32, Planes::length(count) as u32),
            effort: 0.7 + 0.5 * totals[0] as f64 / totals[1].max(1) as f64,
            radii: Radii { strips, scale },
            band_columns: band
                .entries
                .iter()
                .map(|&node| near_band[node as usize])
                .collect::<Vec<_>>()
                .into(),
            near_nodes,
            near_band,
            graph,
            block,
            band,
            band_rows,
            band_diagonals,
            band_values,
            inner,
            diagonal,
        }
    }

    /// Of this rank's nodes and ghosts.
    pub fn count(&self) -> usize {
        self.near_band.len()
    }

    pub(super) fn owned_band_rows(&self) -> &[u32] {
        &self.band_rows[..self.band_rows.partition_point(|&row| (row as usize) < self.graph.owned)]
    }

    /// What some planes, end to end, have at each of the `near_nodes`.
    #[inline(always)]
    fn near<const B: usize>(&self, planes: &[f64]) -> Vec<Node<B>> {
        let planes: [_; B] = from_fn(|g| &planes[g * (planes.len() / B)..][..self.count()]);
        self.near_nodes.iter().map(|&node| from_fn(|g| planes[g][node as usize])).collect()
    }

    /// Subtracts K times the `potentials`, times their `durations`, from the band's rows of `rhs`.
    pub(super) fn conduct_on_band(&self, potentials: &Planes, durations: &[f64], rhs: &mut Planes) {
        [conduct_on_band::<1>, conduct_on_band::<2>, conduct_on_band::<3>][self.block - 1](
            self, potentials, durations, rhs,
        );
    }

    /// Makes `slots` where the band has the entries of elements with n `nodes` each, by rows.
    #[inline]
    pub fn slots(&self, nodes: &[u32], n: usize, slots: &mut Vec<usize>) {
        self.band.positions(nodes, n, slots);
        for (&row, slots) in nodes.iter().zip(slots.chunks_exact(n)) {
            let end = self.band.starts[row as usize + 1] as usize;
            assert!(slots.iter().all(|&slot| slot < end), "the band has the entries of all its terms");
        }
    }
}

/// This rank's share of A.
pub struct StencilMatrix {
    pub(super) stencil: Rc<Stencil>,
    /// By row and column of the block. They are 0 at the ghosts, and absent until they are first wanted.
    pub(super) blocks: Planes,
    pub(super) slopes: Planes,
    /// K S + C on the band: for each slot, a number for each Gauss point.
    pub(super) couplings: Vec<f64>,
    pub(super) pivots: Pivots,
}

impl StencilMatrix {
    /// With no entries yet.
    pub(super) fn new(stencil: Rc<Stencil>) -> Self {
        let (block, count) = (stencil.block, stencil.count());
        let (blocks, slopes) = (Planes::default(), Planes::zeros(block, count));
        let couplings = vec![0.0; block * stencil.band.entries.len()];
        Self { stencil, blocks, slopes, couplings, pivots: Pivots::new(block, count) }
    }

    /// Adds K S to the couplings, which hold C. The slopes are positive.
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
        let Stencil { graph, band, inner, .. } = &*self.stencil;
        let kept = (0..numbers.len()).filter(|&row| numbers[row] != NONE);
        let bound: usize = kept.map(|row| graph.pattern.row(row).len()).sum();
        let (mut row_start, mut columns, mut values) =
            (vec![0], Vec::with_capacity(bound), Vec::<Block<B>>::with_capacity(bound));
        let (slopes, couplings) =
            (from_fn::<_, B, _>(|g| self.slopes.plane(g)), self.couplings.as_chunks::<B>().0);
        let diagonal_block = |value: [f64; B]| from_fn(|g| from_fn(|h| if g == h { value[g] } else { 0.0 }));
        for row in (0..numbers.len()).filter(|&row| numbers[row] != NONE) {
            let (first, slots) = (columns.len(), band.starts[row] as usize..band.starts[row + 1] as usize);
            if slots.is_empty() {
                let kept = graph.pattern.row(row).iter().map(|&column| numbers[column as usize]);
                columns.extend(kept.filter(|&number| number != NONE));
                values.resize(columns.len(), [[0.0; B]; B]);
                let diagonal = (row as u32, -inner.row(row).map(|entry| entry.1).sum::<f64>());
                for (column, weight) in inner.row(row).chain([diagonal]) {
                    if let Some(k) = columns[first..].iter().position(|&it| it == numbers[column as usize]) {
                        values[first + k] =
                            diagonal_block(slopes.map(|slopes| weight * slopes[column as usize]));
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
            let terms = self.blocks.plane(g * (stencil.block + 1)).iter().zip(self.slopes.plane(g));
            for (sum, ((block, slope), k)) in
                diagonal.plane_mut(g).iter_mut().zip(terms.zip(&stencil.diagonal))
            {
                *sum += block + k * slope;
            }
            diagonal.plane_mut(g)[stencil.graph.owned..].fill(0.0);
        }
        diagonal
    }
}

/// Its vectors are planes, end to end. The ghosts and the padding count as rows of 0.
impl Operator for StencilMatrix {
    fn columns(&self) -> usize {
        self.slopes.flat().len()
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
        let (Stencil { inner, band, band_rows, band_columns, .. }, length) = (&*a.stencil, x.len() / B);
        let planes: [_; B] = from_fn(|g| &x[g * length..][..length]);
        let mut scaled = Vec::with_capacity(length);
        for (g, y) in y.chunks_exact_mut(length).enumerate() {
            scaled.clear();
            scaled.extend(planes[g].iter().zip(a.slopes.plane(g)).map(|(x, slope)| x * slope));
            let product = inner.double(&scaled);
            let terms: [_; B] = from_fn(|h| [planes[h], a.blocks.plane(g * B + h)].map(|it| it.as_chunks::<STRIP>().0));
            for (strip, y) in y[..length - STRIP].as_chunks_mut::<STRIP>().0.iter_mut().enumerate() {
                let mut sums = product.at(strip);
                for terms in terms {
                    [0, LANES].into_iter().for_each(|half| prefetch_ahead(&terms[1][strip], half));
                    let [x, entries]: [[Lanes; STRIP / LANES]; 2] = [cast(terms[0][strip]), cast(terms[1][strip])];
                    for half in 0..STRIP / LANES {
                        sums[half] = entries[half].mul_add(x[half], sums[half]);
                    }
                }
                *y = cast(sums);
            }
        }
        let (near, couplings) = (a.stencil.near::<B>(x), a.couplings.as_chunks::<B>().0);
        for row in band_rows.iter().map(|&row| row as usize) {
            let slots = band.starts[row] as usize..band.starts[row + 1] as usize;
            (0..2 * B).for_each(|line| prefetch_ahead(&a.couplings, slots.start * B + LANES * line));
            let sums = band_columns.sum(slots, (couplings, &near), |a, x, sums| from_fn(|g| a[g].mul_add(x[g], sums[g])));
            (0..B).for_each(|g| y[g * length + row] += sums[g]);
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add_conduction<const B: usize>(StencilMatrix { stencil, slopes, couplings, .. }: &mut StencilMatrix) {
    let (near, values) = (stencil.near::<B>(slopes.flat()), &stencil.band_values);
    let terms = values.iter().zip(stencil.band_columns.read(0..values.len(), &near));
    for (couplings, (value, slopes)) in couplings.as_chunks_mut::<B>().0.iter_mut().zip(terms) {
        one_turn_at_a_time();
        *couplings = from_fn(|g| value.mul_add(slopes[g], couplings[g]));
    }
}

/// Differences make it exactly 0 where the potential is constant.
#[multiversion(targets("x86_64+avx2+fma"))]
fn conduct_on_band<const B: usize>(
    stencil: &Stencil,
    potentials: &Planes,
    durations: &[f64],
    rhs: &mut Planes,
) {
    let Stencil { band, band_rows, band_columns, band_values, near_band, .. } = stencil;
    let near = stencil.near::<B>(potentials.flat());
    for row in band_rows.iter().map(|&row| row as usize) {
        let (slots, own) =
            (band.starts[row] as usize..band.starts[row + 1] as usize, near[near_band[row] as usize]);
        let sums = band_columns.sum(slots, (band_values, &near), |value, other, sums| {
            from_fn(|g| value.mul_add(other[g] - own[g], sums[g]))
        });
        (0..B).for_each(|g| rhs.plane_mut(g)[row] -= durations[g] * sums[g]);
    }
}

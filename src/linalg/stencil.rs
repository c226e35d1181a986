//! What lasts of a slab's matrix for as long as the geometry does: conduction as Σₘ Kᵐ Θᵐ(u), with scalar matrices K and
//! potentials Θ at the nodes; and the *band*, whose rows have entries of their own. Most cases have one term.

use std::array::from_fn;
use std::ops::Range;
use std::rc::Rc;

use multiversion::multiversion;

use super::block::Node;
use super::diagonals::Diagonals;
use super::indices::Indices;
use super::narrow::Narrow;
use super::pivots::Radii;
use super::planes::Planes;
use super::strips::{Neighbours, STRIP, Strips};
use crate::mesh::{Adjacency, NONE, listed};
use crate::parallel::{Halo, World};

/// The nodes, as a [`System`](super::System) has them, and the pairs that the matrix couples.
pub struct Graph {
    pub owned: usize,
    pub halo: Halo,
    pub dim: usize,
    pub lattice: Vec<[u32; 3]>,
    pub pattern: Rc<Adjacency>,
}

/// This rank's share of one K.
pub(super) struct Term {
    /// On the band, and in the other rows.
    pub band_values: Vec<f64>,
    pub inner: Diagonals,
    /// Kᵢᵢ at the owned inner nodes, and 0 elsewhere.
    pub diagonal: Vec<f64>,
    /// Its share of each inner node's radius, and an even share elsewhere; unless it is the only term.
    pub shares: Planes,
}

pub struct Stencil {
    pub graph: Graph,
    pub block: usize,
    /// The rows of the pattern that are in the band; the others are empty.
    pub band: Adjacency,
    pub(super) band_rows: Vec<u32>,
    /// The columns of `band`, as `near_band` numbers them.
    pub(super) band_columns: Indices,
    pub(super) band_diagonals: Vec<u32>,
    pub(super) terms: Vec<Term>,
    /// Of all terms together.
    pub(super) radii: Radii,
    /// The band and the nodes next to it; and their numbers among those, with `NONE` elsewhere.
    pub(super) near_nodes: Vec<u32>,
    pub(super) near_band: Vec<u32>,
    /// The cost of a sweep of relaxation, over that on a box.
    pub(super) effort: f64,
    /// Whether advection outweighs conduction, which rules relaxation out.
    pub(super) is_swept: bool,
    /// Over all ranks; and whether the mesh is a box.
    pub(super) nodes: u64,
    pub(super) is_on_lattice: bool,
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

impl Term {
    /// With its radii at the owned nodes. It has `values` on the graph's pattern. *Collective.*
    fn new(world: &World, graph: &Graph, band: &Adjacency, values: &[f64]) -> (Self, Vec<f64>) {
        let (inner, mut sums) = Diagonals::new(&graph.pattern, values, |row| band.row(row).is_empty());
        let mut band_values = Vec::with_capacity(band.entries.len());
        for (row, columns) in (0..band.len()).map(|row| (row, band.row(row))).filter(|it| !it.1.is_empty()) {
            let (first, diagonal) = (band_values.len(), columns.partition_point(|&it| (it as usize) < row));
            band_values.extend_from_slice(&values[graph.pattern.starts[row] as usize..][..columns.len()]);
            band_values[first + diagonal] = 0.0;
            band_values[first + diagonal] = -band_values[first..].iter().sum::<f64>();
        }
        graph.halo.collect(world, sums.as_flattened_mut(), 2, |a, b| a + b);
        sums[graph.owned..].fill([0.0; 2]);
        let (diagonal, radii) = sums.into_iter().map(<(f64, f64)>::from).unzip();
        (Self { band_values, inner, diagonal, shares: Planes::default() }, radii)
    }
}

/// The sums of the `radii` of some `terms`, which get their shares of those. *Collective.*
fn share_radii(world: &World, halo: &Halo, terms: &mut [Term], mut radii: Vec<Vec<f64>>) -> Vec<f64> {
    if radii.len() == 1 {
        return radii.remove(0);
    }
    let sums: Vec<f64> = (0..radii[0].len()).map(|node| radii.iter().map(|own| own[node]).sum()).collect();
    for (term, own) in terms.iter_mut().zip(&radii) {
        let share = |(own, &sum): (&f64, &f64)| if sum > 0.0 { own / sum } else { 1.0 / radii.len() as f64 };
        term.shares = Planes::split(1, &own.iter().zip(&sums).map(share).collect::<Vec<_>>());
        halo.update(world, term.shares.flat_mut(), 1);
    }
    sums
}

impl Stencil {
    /// Each K has its `values` on the graph's pattern. A node is in the band if some rank says so. *Collective.*
    pub fn new(
        world: &World,
        graph: Graph,
        block: usize,
        values: &[Vec<f64>],
        (mut in_band, is_swept): (Vec<u8>, bool),
    ) -> Self {
        let (pattern, count, mut band) = (&graph.pattern, in_band.len(), Adjacency::default());
        graph.halo.combine(world, &mut in_band, 1, u8::max);
        (0..count)
            .for_each(|row| band.push(if in_band[row] > 0 { pattern.row(row) } else { &[] }.iter().copied()));
        let (band_rows, mut is_near) = (listed((0..count).map(|row| !band.row(row).is_empty())), in_band);
        band.entries.iter().for_each(|&column| is_near[column as usize] = 1);
        graph.halo.combine(world, &mut is_near, 1, u8::max);
        let (near_nodes, mut near_band) = (listed(is_near.iter().map(|&near| near > 0)), vec![NONE; count]);
        near_nodes.iter().zip(0..).for_each(|(&node, number)| near_band[node as usize] = number);
        let band_columns: Vec<u32> = band.entries.iter().map(|&node| near_band[node as usize]).collect();

        let (mut terms, radii): (Vec<_>, _) =
            values.iter().map(|it| Term::new(world, &graph, &band, it)).unzip();
        let radii = share_radii(world, &graph.halo, &mut terms, radii);
        let scale = world.max(radii.iter().fold(f64::MIN_POSITIVE, |most, &radius| radius.max(most)));
        terms.iter_mut().for_each(|term| term.inner.narrow(scale.recip()));
        let strips = radii.chunks(STRIP).map(|radii| Narrow::scaled(radii, scale.recip())).collect();
        let mut totals = [
            terms.iter().map(|term| term.inner.effort() as u64).sum(),
            count as u64,
            graph.owned as u64,
            graph.lattice.len() as u64,
        ];
        world.sum_each(&mut totals);
        let readers = Neighbours::new(count, terms.iter().flat_map(|term| term.inner.readers(count)));
        let shared = graph.halo.exchanged();
        Self {
            order: readers.order(),
            readers,
            shared: Strips::holding(count, shared.clone()),
            restless: Strips::holding(count, shared.chain(band_rows.iter().copied())),
            has_band: world.any(!band_rows.is_empty()),
            halo: graph.halo.for_planes(block as u32, Planes::length(count) as u32),
            effort: 0.35 * (1 + terms.len()) as f64 + 0.5 * totals[0] as f64 / totals[1].max(1) as f64,
            radii: Radii { strips, scale },
            band_columns: band_columns.into(),
            band_diagonals: band_rows.iter().map(|&row| band.position(row, row) as u32).collect(),
            is_swept,
            nodes: totals[2],
            is_on_lattice: totals[3] > 0,
            near_nodes,
            near_band,
            graph,
            block,
            band,
            band_rows,
            terms,
        }
    }

    /// Where a row of the band has its entries.
    #[inline(always)]
    pub(super) fn slots_of(&self, row: u32) -> Range<usize> {
        self.band.starts[row as usize] as usize..self.band.starts[row as usize + 1] as usize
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
    pub(super) fn near<const B: usize>(&self, planes: &[f64]) -> Vec<Node<B>> {
        let planes: [_; B] = from_fn(|g| &planes[g * (planes.len() / B)..][..self.count()]);
        self.near_nodes.iter().map(|&node| from_fn(|g| planes[g][node as usize])).collect()
    }

    /// Subtracts each K times its `potentials`, times their `durations`, from the band's rows of `rhs`.
    pub(super) fn conduct_on_band(&self, potentials: &[Planes], durations: &[f64], rhs: &mut Planes) {
        let conduct = [conduct_on_band::<1>, conduct_on_band::<2>, conduct_on_band::<3>][self.block - 1];
        self.terms.iter().zip(potentials).for_each(|term| conduct(self, term, durations, rhs));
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

/// Differences make it exactly 0 where the potential is constant.
#[multiversion(targets("x86_64+avx2+fma"))]
fn conduct_on_band<const B: usize>(
    stencil: &Stencil,
    (term, potentials): (&Term, &Planes),
    durations: &[f64],
    rhs: &mut Planes,
) {
    let near = stencil.near::<B>(potentials.flat());
    for &row in &stencil.band_rows {
        let own = near[stencil.near_band[row as usize] as usize];
        let add = |value: &f64, other: &Node<B>, sums: Node<B>| {
            from_fn(|g| value.mul_add(other[g] - own[g], sums[g]))
        };
        let sums = stencil.band_columns.sum(stencil.slots_of(row), (&term.band_values, &near), add);
        (0..B).for_each(|g| rhs.plane_mut(g)[row as usize] -= durations[g] * sums[g]);
    }
}

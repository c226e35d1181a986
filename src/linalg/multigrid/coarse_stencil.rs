//! A [`StencilMatrix`] on fewer nodes, which is one again: on boxes twice as wide, or on [aggregates](super::aggregation).
//!
//! Each K becomes PᵀKP, once. What changes with the iterate is cheap: the blocks are lumped, the slopes are averaged, and only the
//! band's couplings need a product. The coarse band is the parents of the fine one.

use std::ops::Range;
use std::rc::Rc;

use super::transfer::Transfer;
use super::{aggregation, lattice};
use crate::linalg::csr::Rows;
use crate::linalg::matrix::Matrix;
use crate::linalg::planes::Planes;
use crate::linalg::stencil::{Graph, Stencil, Term};
use crate::linalg::stencil_matrix::StencilMatrix;
use crate::linalg::transport::ghost_names;
use crate::mesh::{Adjacency, NONE};
use crate::parallel::World;

pub struct CoarseStencil {
    pub transfer: Transfer,
    pub a: StencilMatrix,
    /// The [`children`] in the fine band.
    band_children: Adjacency,
    /// For each term: how much each owned fine node's slope counts; and the inverse of what that adds up to at the coarse ones.
    weights: Vec<[Vec<f64>; 2]>,
}

/// The entries of P in a fine node's row.
fn entries(transfer: &Transfer, node: u32) -> Range<usize> {
    node as usize * transfer.arity..(node as usize + 1) * transfer.arity
}

/// For each coarse node, the entries of P in its column and in the rows of some fine `nodes`.
fn children(transfer: &Transfer, nodes: impl Iterator<Item = u32> + Clone) -> Adjacency {
    let all = nodes.flat_map(|node| entries(transfer, node)).filter(|&entry| transfer.weight(entry) > 0.0);
    Adjacency::group(transfer.width(), all.map(|entry| (transfer.parents[entry], entry as u32)))
}

/// That of PᵀAP, for an A with the `fine` one.
fn coarse_pattern(transfer: &Transfer, fine: &Adjacency, children: &Adjacency) -> Adjacency {
    let (mut pattern, mut columns, mut last_rows) =
        (Adjacency::default(), Vec::new(), vec![NONE; children.len()]);
    for row in 0..children.len() as u32 {
        let near =
            children.row(row as usize).iter().flat_map(|&entry| fine.row(entry as usize / transfer.arity));
        near.flat_map(|&node| &transfer.parents[entries(transfer, node)]).chain([&row]).for_each(|&column| {
            if std::mem::replace(&mut last_rows[column as usize], row) != row {
                columns.push(column);
            }
        });
        columns.sort_unstable();
        pattern.push(columns.drain(..));
    }
    pattern
}

/// Sums of entries with B numbers each, by the parents of their columns.
struct CoarseRow<'a, const B: usize> {
    transfer: &'a Transfer,
    /// That of the fine row.
    weight: f64,
    sums: Vec<[f64; B]>,
}

impl<const B: usize> CoarseRow<'_, B> {
    #[inline(always)]
    fn add(&mut self, column: u32, values: [f64; B]) {
        for entry in entries(self.transfer, column) {
            let (sums, weight) = (
                &mut self.sums[self.transfer.parents[entry] as usize],
                self.weight * self.transfer.weight(entry),
            );
            sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
        }
    }
}

/// Makes `values` those of PᵀAP on a `pattern`. A has the rows that are among the `children`, which `add_row` gives.
fn galerkin<const B: usize>(
    (transfer, children): (&Transfer, &Adjacency),
    add_row: impl Fn(u32, &mut CoarseRow<B>),
    pattern: &Adjacency,
    values: &mut [[f64; B]],
) {
    let mut coarse = CoarseRow { transfer, weight: 0.0, sums: vec![[0.0; B]; pattern.len()] };
    for row in 0..pattern.len() {
        for &entry in children.row(row) {
            coarse.weight = transfer.weight(entry as usize);
            add_row(entry / transfer.arity as u32, &mut coarse);
        }
        for (&column, values) in pattern.row(row).iter().zip(&mut values[pattern.starts[row] as usize..]) {
            *values = std::mem::replace(&mut coarse.sums[column as usize], [0.0; B]);
        }
    }
}

/// The sum of a stencil's K, with its own rows whole. *Collective.*
fn conduction(world: &World, stencil: &Stencil) -> Matrix<1> {
    let Graph { owned, halo, pattern, .. } = &stencil.graph;
    let mut values = vec![0.0; pattern.entries.len()];
    for (term, row) in
        stencil.terms.iter().flat_map(|term| (0..stencil.count() as u32).map(move |row| (term, row)))
    {
        term.inner.for_each_in_row(row, |column, value| values[pattern.position(row, column)] += value);
        let on_band = values[pattern.starts[row as usize] as usize..]
            .iter_mut()
            .zip(&term.band_values[stencil.slots_of(row)]);
        on_band.for_each(|(sum, value)| *sum += value);
    }
    let share = Rows { start: pattern.starts.clone(), columns: pattern.entries.clone(), values };
    Matrix::assemble(world, share, halo, &ghost_names(world, halo, *owned, stencil.count() - owned))
}

/// The interpolation onto the nodes and ghosts of a stencil; how many coarse nodes are owned; and on a box, their positions. *Collective.*
fn coarsen(world: &World, fine: &Stencil) -> (Transfer, usize, Vec<lattice::Position>) {
    let (Graph { owned, halo, dim, lattice, .. }, a) = (&fine.graph, conduction(world, fine));
    if !fine.is_on_lattice {
        let (transfer, owned) = aggregation::coarsen(world, &a, (halo, fine.count()));
        return (transfer, owned, Vec::new());
    }
    let coarser = lattice::coarsen(world, &a, (halo, fine.count()), &lattice[..*owned], *dim, true);
    (coarser.transfer, coarser.positions.len(), coarser.positions)
}

impl CoarseStencil {
    /// With no entries yet. *Collective.*
    pub fn new(world: &World, fine: &Stencil) -> Self {
        let (transfer, owned, lattice) = coarsen(world, fine);
        let all = children(&transfer, 0..fine.count() as u32);
        let band_children = children(&transfer, fine.band_rows.iter().copied());
        let pattern = coarse_pattern(&transfer, &fine.graph.pattern, &all);
        let coarsened = |Term { inner, .. }: &Term| {
            let add_row = |row: u32, coarse: &mut CoarseRow<1>| {
                inner.for_each_in_row(row, |column, value| coarse.add(column, [value]))
            };
            let mut values = vec![[0.0]; pattern.entries.len()];
            galerkin((&transfer, &all), add_row, &pattern, &mut values);
            values.into_flattened()
        };
        let values: Vec<_> = fine.terms.iter().map(coarsened).collect();
        let weights = fine.terms.iter().map(|term| slope_weights(world, (fine, term), &transfer)).collect();
        let in_band = (0..pattern.len()).map(|node| u8::from(!band_children.row(node).is_empty())).collect();
        let graph = Graph {
            owned,
            halo: transfer.halo.clone(),
            dim: fine.graph.dim,
            lattice,
            pattern: pattern.into(),
        };
        let a =
            StencilMatrix::new(Rc::new(Stencil::new(world, graph, fine.block, &values, (in_band, false))));
        Self { transfer, a, band_children, weights }
    }

    /// Makes its entries those for a `fine` matrix. *Collective.*
    pub fn update(&mut self, world: &World, fine: &StencilMatrix) {
        let (block, stencil) = (fine.stencil.block, self.a.stencil.clone());
        self.a.blocks.reshape(block * block, stencil.count());
        restrict(world, (&self.transfer, stencil.graph.owned), fine.blocks.iter(), &mut self.a.blocks);
        for (([weights, per_total], slopes), coarse) in
            self.weights.iter().zip(&fine.slopes).zip(&mut self.a.slopes)
        {
            let weighted: Vec<Vec<f64>> =
                slopes.iter().map(|plane| plane.iter().zip(weights).map(|(s, w)| s * w).collect()).collect();
            restrict(
                world,
                (&self.transfer, stencil.graph.owned),
                weighted.iter().map(Vec::as_slice),
                coarse,
            );
            (0..block).for_each(|g| {
                coarse.plane_mut(g).iter_mut().zip(per_total).for_each(|(slope, per)| *slope *= per)
            });
            stencil.halo.update(world, coarse.flat_mut(), 1);
        }
        [Self::couple::<1>, Self::couple::<2>, Self::couple::<3>][block - 1](self, fine);
        self.a.complete();
    }

    fn couple<const B: usize>(&mut self, StencilMatrix { stencil, couplings, .. }: &StencilMatrix) {
        let add_row = |row: u32, coarse: &mut CoarseRow<B>| {
            let entries =
                stencil.band.row(row as usize).iter().zip(&couplings.as_chunks().0[stencil.slots_of(row)]);
            entries.for_each(|(&column, &values)| coarse.add(column, values));
        };
        galerkin(
            (&self.transfer, &self.band_children),
            add_row,
            &self.a.stencil.band,
            self.a.couplings.as_chunks_mut().0,
        );
    }
}

/// Makes `coarse` Pᵀ times each of some `planes`, with 0 beyond the `owned` nodes. *Collective.*
pub fn restrict<'a>(
    world: &World,
    (transfer, owned): (&Transfer, usize),
    planes: impl Iterator<Item = &'a [f64]>,
    coarse: &mut Planes,
) {
    for (k, plane) in planes.enumerate() {
        transfer.restrict::<f64, 1>(world, plane, 1.0, coarse.plane_mut(k));
        coarse.plane_mut(k)[owned..].fill(0.0);
    }
}

/// A slope counts as much as the inner rows of its `term` take of it. *Collective.*
fn slope_weights(world: &World, (fine, term): (&Stencil, &Term), transfer: &Transfer) -> [Vec<f64>; 2] {
    let (mut weights, mut totals) =
        (vec![f64::MIN_POSITIVE.sqrt(); fine.count()], vec![0.0; transfer.width()]);
    for row in 0..fine.count() as u32 {
        term.inner.for_each_in_row(row, |column, value| weights[column as usize] += value.abs());
    }
    fine.graph.halo.collect(world, &mut weights, 1, |a, b| a + b);
    transfer.restrict::<f64, 1>(world, &weights, 1.0, &mut totals);
    [weights, totals.into_iter().map(|total| if total > 0.0 { total.recip() } else { 0.0 }).collect()]
}

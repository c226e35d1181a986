//! A [`StencilMatrix`] on boxes twice as wide, which is one again.
//!
//! Each K becomes PᵀKP, once. What changes with the iterate is cheap: the blocks are lumped, the slopes are averaged, and only the
//! band's couplings need a product. The coarse band is the parents of the fine one.

use std::rc::Rc;

use super::lattice;
use super::transfer::Transfer;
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
    /// Of each coarse node, those in the fine band, with repeats.
    band_children: Adjacency,
    /// For each term: how much each owned fine node's slope counts; and the inverse of what that adds up to at the coarse ones.
    weights: Vec<[Vec<f64>; 2]>,
}

/// For each coarse node, those of some fine `nodes` that are its children, with repeats.
fn children(transfer: &Transfer, nodes: impl Iterator<Item = u32> + Clone) -> Adjacency {
    let parents = transfer.parents.as_chunks::<2>().0;
    Adjacency::group(
        transfer.width(),
        nodes.flat_map(|node| parents[node as usize].map(|parent| (parent, node))),
    )
}

/// That of PᵀAP, for an A with the `fine` one.
fn coarse_pattern(transfer: &Transfer, fine: &Adjacency, children: &Adjacency) -> Adjacency {
    let (parents, mut pattern) = (transfer.parents.as_chunks::<2>().0, Adjacency::default());
    let (mut columns, mut last_rows) = (Vec::new(), vec![NONE; children.len()]);
    for row in 0..children.len() as u32 {
        let near = children.row(row as usize).iter().flat_map(|&child| fine.row(child as usize));
        let all = near.flat_map(|&node| parents[node as usize]).chain([row]);
        all.for_each(|column| {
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
    parents: &'a [[u32; 2]],
    sums: Vec<[f64; B]>,
}

impl<const B: usize> CoarseRow<'_, B> {
    #[inline(always)]
    fn add(&mut self, column: u32, values: [f64; B]) {
        for parent in self.parents[column as usize] {
            self.sums[parent as usize].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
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
    let mut coarse =
        CoarseRow { parents: transfer.parents.as_chunks().0, sums: vec![[0.0; B]; pattern.len()] };
    for row in 0..pattern.len() {
        children.row(row).iter().for_each(|&child| add_row(child, &mut coarse));
        for (&column, values) in pattern.row(row).iter().zip(&mut values[pattern.starts[row] as usize..]) {
            *values = std::mem::replace(&mut coarse.sums[column as usize], [0.0; B]).map(|sum| 0.25 * sum);
        }
    }
}

/// The interpolation onto the nodes and ghosts of a stencil, and the positions of the owned coarse nodes. *Collective.*
fn coarsen(world: &World, fine: &Stencil) -> (Transfer, Vec<lattice::Position>) {
    let Graph { owned, halo, dim, lattice, pattern } = &fine.graph;
    // Values only choose the neighbour that a node without parents follows, which must be of its own material.
    let apart = |row: usize| {
        pattern.row(row).iter().map(move |&j| {
            f64::from(lattice.get(j as usize).map(|p| p[2] >> 24) != lattice.get(row).map(|p| p[2] >> 24))
        })
    };
    let values = (0..pattern.len()).flat_map(apart).collect();
    let share = Rows::<1> { start: pattern.starts.clone(), columns: pattern.entries.clone(), values };
    let a = Matrix::assemble(world, share, halo, &ghost_names(world, halo, *owned, fine.count() - owned));
    let coarser = lattice::coarsen(world, &a, (halo, fine.count()), &lattice[..*owned], *dim, true);
    (coarser.transfer, coarser.positions)
}

impl CoarseStencil {
    /// With no entries yet. *Collective.*
    pub fn new(world: &World, fine: &Stencil) -> Self {
        let (transfer, lattice) = coarsen(world, fine);
        let all = children(&transfer, 0..fine.count() as u32);
        let band_children = children(&transfer, fine.band_rows.iter().copied());
        let pattern = coarse_pattern(&transfer, &fine.graph.pattern, &all);
        let conduction = |Term { inner, .. }: &Term| {
            let add_row = |row: u32, coarse: &mut CoarseRow<1>| {
                inner.for_each_in_row(row, |column, value| coarse.add(column, [value]))
            };
            let mut values = vec![[0.0]; pattern.entries.len()];
            galerkin((&transfer, &all), add_row, &pattern, &mut values);
            values.into_flattened()
        };
        let values: Vec<_> = fine.terms.iter().map(conduction).collect();
        let weights = fine.terms.iter().map(|term| slope_weights(world, (fine, term), &transfer)).collect();
        let in_band = (0..pattern.len()).map(|node| u8::from(!band_children.row(node).is_empty())).collect();
        let graph = Graph {
            owned: lattice.len(),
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

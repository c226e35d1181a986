//! The interpolation P from a coarse level to a fine one, and its transpose.

use std::ops::{Add, AddAssign};

use bytemuck::Pod;

use crate::linalg::matrix::Matrix;
use crate::linalg::transport::{GhostNumbering, Name, name};
use crate::parallel::{Halo, World};

/// The precision of a fine level's vectors.
pub trait Real: Pod + Add<Output = Self> + AddAssign + Into<f64> {
    fn nearest(value: f64) -> Self;
}

impl Real for f32 {
    fn nearest(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    fn nearest(value: f64) -> Self {
        value
    }
}

/// P takes each fine node to be a mean of its parents, which are coarse nodes and may repeat.
pub struct Transfer {
    /// The parents of one node: up to four.
    pub arity: usize,
    /// For the owned fine nodes and then their ghosts.
    pub parents: Vec<u32>,
    /// For each of those; or none, if all count alike.
    pub weights: Vec<f64>,
    /// The number of owned fine nodes.
    rows: usize,
    /// For each coarse node, its owned children, ascending and with repeats.
    child_start: Vec<u32>,
    children: Vec<u32>,
    /// The coarse nodes of other ranks among the parents.
    pub ghosts: Vec<Name>,
    pub halo: Halo,
}

/// Lists the `children` of each of their K `parents` before its entry of `ends`, which becomes where they start.
fn deal<const K: usize>(parents: &[u32], ends: &mut [u32], children: &mut [u32]) {
    for (child, parents) in parents.as_chunks::<K>().0.iter().enumerate().rev() {
        for &parent in parents {
            ends[parent as usize] -= 1;
            children[ends[parent as usize] as usize] = child as u32;
        }
    }
}

impl Transfer {
    /// Takes the parents of the owned fine nodes, as indices in `numbering`, and fetches those of a `halo`'s ghosts, with which the
    /// fine nodes come to `width`. *Collective.*
    pub fn new(
        world: &World,
        (halo, width): (&Halo, usize),
        arity: usize,
        mut parents: Vec<u32>,
        mut numbering: GhostNumbering,
    ) -> Self {
        let rows = parents.len() / arity;
        let (ghosts, names) = halo.fetch(world, arity, |i, out| {
            out.extend(parents[i as usize * arity..][..arity].iter().map(|&parent| numbering.name(parent)));
        });
        parents.resize(width * arity, 0);
        for (&i, names) in ghosts.iter().zip(names.chunks_exact(arity)) {
            for (parent, &name) in parents[i as usize * arity..].iter_mut().zip(names) {
                *parent = numbering.index(name);
            }
        }

        let own = &parents[..rows * arity];
        let mut child_start = vec![0; numbering.len() + 1];
        own.iter().for_each(|&parent| child_start[parent as usize] += 1);
        (1..child_start.len()).for_each(|k| child_start[k] += child_start[k - 1]);
        let mut children = vec![0; own.len()];
        [deal::<1>, deal::<2>, deal::<3>, deal::<4>][arity - 1](own, &mut child_start, &mut children);
        let halo = numbering.halo(world);
        Self {
            arity,
            parents,
            weights: Vec::new(),
            rows,
            child_start,
            children,
            ghosts: numbering.ghosts,
            halo,
        }
    }

    /// Takes the `weights` of the owned nodes' parents, and fetches those of the ghosts by their `halo`. *Collective.*
    pub fn weighted(self, world: &World, halo: &Halo, mut weights: Vec<f64>) -> Self {
        weights.resize(self.parents.len(), 0.0);
        halo.update(world, &mut weights, self.arity);
        Self { weights, ..self }
    }

    /// That of an entry of `parents`.
    #[inline(always)]
    pub fn weight(&self, entry: usize) -> f64 {
        self.weights.get(entry).copied().unwrap_or((self.arity as f64).recip())
    }

    /// Each owned fine node's parents and their weights.
    fn weighted_rows(&self) -> impl Iterator<Item = impl Iterator<Item = (usize, f64)>> {
        let rows = self.parents.chunks_exact(self.arity).zip(self.weights.chunks_exact(self.arity));
        rows.take(self.rows)
            .map(|(parents, weights)| parents.iter().map(|&it| it as usize).zip(weights.iter().copied()))
    }

    /// From P1 to degree k. `vertices` has the k vertices of each node of a system with `halo`. Also returns
    /// the fine index of each owned coarse node. *Collective.*
    pub fn from_vertices<const B: usize>(
        world: &World,
        a: &Matrix<B>,
        halo: &Halo,
        degree: usize,
        vertices: &[u32],
    ) -> (Self, Vec<usize>) {
        let is_vertex = |&i: &usize| vertices[i * degree..][..degree].iter().all(|&v| v as usize == i);
        let kept: Vec<usize> = (0..a.rows()).filter(is_vertex).collect();
        let mut names = vec![0; vertices.len() / degree];
        kept.iter().zip(0..).for_each(|(&i, index)| names[i] = name(world.rank(), index));
        halo.update(world, &mut names, 1);
        let mut numbering = GhostNumbering::new(world, kept.len());
        let parents =
            vertices[..a.rows() * degree].iter().map(|&v| numbering.index(names[v as usize])).collect();
        (Self::new(world, (&a.halo, a.width()), degree, parents, numbering), kept)
    }

    /// The number of coarse nodes here, ghosts included.
    pub fn width(&self) -> usize {
        self.child_start.len() - 1
    }

    #[inline(always)]
    pub fn children(&self, parent: usize) -> &[u32] {
        &self.children[self.child_start[parent] as usize..self.child_start[parent + 1] as usize]
    }

    /// `coarse` = `factor` Pᵀ `fine` on the owned coarse nodes, with W unknowns at each. *Collective.*
    pub fn restrict<T: Real, const W: usize>(
        &self,
        world: &World,
        fine: &[T],
        factor: f64,
        coarse: &mut [f64],
    ) {
        let fine: &[[T; W]] = &fine.as_chunks().0[..self.rows];
        let (sums, mean) = (&mut coarse.as_chunks_mut::<W>().0[..self.width()], factor / self.arity as f64);
        if self.weights.is_empty() {
            for (ends, out) in self.child_start.windows(2).zip(sums) {
                let mut sum = [T::zeroed(); W];
                for &child in &self.children[ends[0] as usize..ends[1] as usize] {
                    sum.iter_mut().zip(fine[child as usize]).for_each(|(sum, value)| *sum += value);
                }
                *out = sum.map(|sum| sum.into() * mean);
            }
        } else {
            sums.fill([0.0; W]);
            for (parents, values) in self.weighted_rows().zip(fine) {
                parents.for_each(|(parent, weight)| {
                    (0..W).for_each(|k| sums[parent][k] += factor * weight * values[k].into())
                });
            }
        }
        self.halo.collect(world, coarse, W, |sum, part| sum + part);
    }

    /// Adds `factor` P `coarse` to the owned nodes of `fine`. *Collective.*
    pub fn prolong<T: Real, const W: usize>(
        &self,
        world: &World,
        coarse: &mut [f64],
        factor: f64,
        fine: &mut [T],
    ) {
        fn add<T: Real, const W: usize, const K: usize>(
            parents: &[u32],
            coarse: &[[T; W]],
            fine: &mut [[T; W]],
        ) {
            for (fine, parents) in fine.iter_mut().zip(parents.as_chunks::<K>().0) {
                for (k, fine) in fine.iter_mut().enumerate() {
                    *fine = parents.iter().fold(*fine, |sum, &parent| sum + coarse[parent as usize][k]);
                }
            }
        }
        self.halo.update(world, coarse, W);
        if !self.weights.is_empty() {
            for (parents, values) in self.weighted_rows().zip(fine.as_chunks_mut::<W>().0) {
                parents.for_each(|(parent, weight)| {
                    (0..W).for_each(|k| values[k] += T::nearest(factor * weight * coarse[parent * W + k]))
                });
            }
            return;
        }
        let factor = factor / self.arity as f64;
        let scaled: Vec<T> =
            coarse[..self.width() * W].iter().map(|value| T::nearest(value * factor)).collect();
        let add = [add::<T, W, 1>, add::<T, W, 2>, add::<T, W, 3>, add::<T, W, 4>][self.arity - 1];
        add(&self.parents, scaled.as_chunks().0, &mut fine.as_chunks_mut().0[..self.rows]);
    }
}

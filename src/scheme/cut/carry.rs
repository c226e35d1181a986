//! Between the unknowns of a slab, which belong to its numbering, and a [`Temperature`], which does not.

use rustc_hash::FxHashSet;

use super::space::{CutSpace, OwnPiece, Splits, coordinates};
use crate::element::{Point, minus, norm};
use crate::error::Result;
use crate::mesh::{LocalMesh, NONE};
use crate::parallel::World;
use crate::scheme::sampler::Sampler;
use crate::scheme::spaces::FunctionSpaces;
use crate::scheme::temperature::{PieceValues, Pieces, Temperature};

/// A material's initial temperature, and whether that is smooth.
pub struct Initial {
    pub sampler: Sampler,
    pub is_smooth: bool,
}

impl CutSpace {
    /// The own pieces at a level: the part, its cell, and the piece.
    fn pieces(&self, level: usize) -> impl Iterator<Item = (u32, u32, usize)> {
        let parts = self.parts.list[..self.parts.own].iter().zip(0..);
        parts.flat_map(move |(part, index)| {
            self.parts.pieces(index, level).map(move |piece| (index, part.cell, piece))
        })
    }

    /// One of those.
    fn describe(&self, mesh: &LocalMesh, level: usize, (part, cell, piece): (u32, u32, usize)) -> OwnPiece {
        let (cut, [a, b, c, d]) = (self.cut(level), mesh.cell_key(cell));
        let (centre, volume) = (cut.centre(mesh, cell, piece), cut.volume(mesh, cell, piece));
        let shares = coordinates(mesh, cell, centre).unwrap_or_default().map(|share| share * volume);
        OwnPiece { part, key: [a, b, c, d, self.parts.list[part as usize].material.into()], centre, shares }
    }

    /// Sets each unknown for which some pieces have `values` to the mean of those, weighted by the pieces'
    /// shares of the node. They differ only where two bodies have just met. *Collective.*
    fn average<'a>(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        values: impl Iterator<Item = (OwnPiece, &'a [f64])>,
        u: &mut [f64],
    ) {
        let basis = &spaces.unknowns.space.basis;
        let positions: Vec<_> = (0..basis.len()).map(|j| basis.position(j)).collect();
        // Offsets from the present value leave that as it is wherever the pieces agree with it.
        let (mut sums, present) = (vec![[0.0; 2]; u.len()], |u: f64| if u.is_nan() { 0.0 } else { u });
        for (OwnPiece { part, shares, .. }, values) in values {
            for ((&dof, value), position) in
                self.numbers(part, basis.len()).iter().zip(values).zip(&positions)
            {
                let share: f64 = position.iter().zip(shares).map(|(a, b)| a * b).sum();
                let weight = share.max(f64::MIN_POSITIVE.sqrt());
                let [offset, total] = &mut sums[dof as usize];
                (*offset, *total) = (*offset + weight * (value - present(u[dof as usize])), *total + weight);
            }
        }
        self.dofs.halo.combine(world, sums.as_flattened_mut(), 2, |a, b| a + b);
        for (u, [offset, total]) in u.iter_mut().zip(sums).filter(|(_, [_, total])| *total > 0.0) {
            *u = present(*u) + offset / total;
        }
    }

    /// `temperature`, which is that of `level`, at the unknowns; NaN where it has no value. *Collective.*
    pub fn adopt(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        level: usize,
        temperature: Temperature,
    ) -> Vec<f64> {
        let mut u = self.dofs.at_unknowns(temperature.nodal).into_owned();
        self.dofs.halo.combine(world, &mut u, 1, |own, other| if own.is_nan() { other } else { own });
        if !world.any(!temperature.pieces.is_empty()) {
            return u;
        }
        let (mesh, stored, mut first) = (&spaces.mesh, temperature.pieces, 0);
        // After another slab at rest, the same pieces have been stored.
        let splits = (self.parts.levels() == 1).then(|| self.splits(world, spaces, level));
        let splits = splits.filter(|it| it.pieces.iter().map(|piece| &piece.key).eq(stored.parts().0));
        let vertices: FxHashSet<u64> =
            stored.parts().0.iter().take_while(|_| splits.is_none()).map(|key| key[0]).collect();
        let is_near = |&(_, cell, _): &(u32, u32, usize)| vertices.contains(&mesh.cell_key(cell)[0]);
        let found = self.pieces(level).take_while(|_| splits.is_none()).filter(is_near);
        let known = splits.iter().flat_map(|splits| &splits.pieces).copied();
        let values = known.chain(found.map(|piece| self.describe(mesh, level, piece))).filter_map(|piece| {
            let ([cell @ .., material], distance) =
                (piece.key, |it: &PieceValues| norm(minus(it.centre, piece.centre)));
            let alike = stored.of(cell, &mut first).filter(|stored| u64::from(stored.material) == material);
            Some((piece, alike.min_by(|a, b| distance(a).total_cmp(&distance(b)))?.values))
        });
        self.average(world, spaces, values, &mut u);
        u
    }

    /// The initial temperature at the unknowns; NaN where the domain is not at first. *Collective*; an
    /// error is this rank's alone.
    ///
    /// A smooth formula is taken at the nodes. Any other may mean nothing outside its material, so each
    /// piece takes it within itself.
    pub fn initial(&self, world: &World, spaces: &FunctionSpaces, initials: &[Initial]) -> Result<Vec<f64>> {
        let (mesh, space, cut) = (&spaces.mesh, &spaces.unknowns.space, self.cut(0));
        let (n, mut u, mut outcome) = (space.basis.len(), vec![f64::NAN; self.dofs.nodes.len()], Ok(()));
        // At degree 1 this leads from a node to the centroid of its shape function.
        let inwards = if n == mesh.dim + 1 { n as f64 / (n + 1) as f64 } else { 1e-6 };
        for (material, Initial { sampler, is_smooth }) in initials.iter().enumerate() {
            let is_own = |part: u32| usize::from(self.parts.list[part as usize].material) == material;
            let dofs = |part: u32| self.numbers(part, n).iter().map(|&dof| dof as usize);
            let mut values = Vec::new();
            if *is_smooth {
                let places: Vec<Point> =
                    self.dofs.nodes.iter().map(|&node| space.points[node as usize]).collect();
                values.resize(places.len(), 0.0);
                // Where it is not finite, the pieces take it within themselves after all.
                let _ = sampler.sample_points(0.0, &places, &mut values);
                let plain = (0..u.len()).filter(|&dof| self.plain[dof] == Some(material as u16));
                let fringe = self.fringe().map(|(_, part)| part);
                let held = fringe.filter(|&part| is_own(part) && self.parts.pieces(part, 0).next().is_some());
                for dof in plain.chain(held.flat_map(dofs)) {
                    u[dof] = if values[dof].is_finite() { values[dof] } else { f64::NAN };
                }
            }
            let is_missed = |dof: usize| values.get(dof).is_none_or(|value| !value.is_finite());
            let pieces = self.pieces(0).filter(|&(part, ..)| is_own(part) && dofs(part).any(is_missed));
            let pieces: Vec<_> = if (0..u.len()).any(is_missed) { pieces.collect() } else { Vec::new() };
            self.dofs.halo.combine(world, &mut u, 1, |own, other| if own.is_nan() { other } else { own });
            let within = |&(_, cell, piece): &(u32, u32, usize)| {
                let centre = cut.centre(mesh, cell, piece);
                space.nodes(cell).iter().map(move |&node| {
                    let node = space.points[node as usize];
                    let place = [0, 1, 2].map(|c| node[c] + inwards * (centre[c] - node[c]));
                    if cut.depth(mesh.dim, cell, piece, place) >= 0.0 { place } else { centre }
                })
            };
            let places: Vec<Point> = pieces.iter().flat_map(within).collect();
            let mut values = vec![0.0; places.len()];
            outcome = outcome.and(sampler.sample_points(0.0, &places, &mut values));
            let pieces = pieces.into_iter().map(|piece| self.describe(mesh, 0, piece));
            self.average(world, spaces, pieces.zip(values.chunks(n)), &mut u);
        }
        outcome.map(|()| u)
    }

    /// The temperature that has `u` at the unknowns, at `level`. A node with several unknowns shows that of
    /// the piece that holds it. *Collective.*
    pub fn release(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        level: usize,
        u: &[f64],
    ) -> (Vec<f64>, Pieces) {
        let (Splits { pieces, shown }, n) =
            (self.splits(world, spaces, level), spaces.unknowns.space.basis.len());
        let mut rows = Vec::with_capacity(pieces.len() * (3 + n));
        for &OwnPiece { part, centre, .. } in pieces {
            rows.extend(centre);
            rows.extend(self.numbers(part, n).iter().map(|&dof| u[dof as usize]));
        }
        let pieces = Pieces::new(pieces.iter().map(|piece| piece.key).collect(), rows);
        (shown.iter().map(|&dof| u.get(dof as usize).copied().unwrap_or(f64::NAN)).collect(), pieces)
    }

    /// The `level` is the last, unless all are alike. *Collective.*
    fn splits(&self, world: &World, spaces: &FunctionSpaces, level: usize) -> &Splits {
        self.splits.get_or_init(|| self.find_splits(world, spaces, level))
    }

    fn find_splits(&self, world: &World, spaces: &FunctionSpaces, level: usize) -> Splits {
        let (mesh, space, cut) = (&spaces.mesh, &spaces.unknowns.space, self.cut(level));
        let (mut depths, mut pieces) = (vec![f64::NEG_INFINITY; self.dofs.nodes.len()], Vec::new());
        let is_split = |&node: &u32| self.dofs.copies(node).len() > 1;
        for (part, cell, piece) in
            self.pieces(level).filter(|(_, cell, _)| space.nodes(*cell).iter().any(is_split))
        {
            let numbers = self.numbers(part, space.basis.len());
            for (&dof, &node) in numbers.iter().zip(space.nodes(cell)).filter(|(_, node)| is_split(node)) {
                let depth = cut.depth(mesh.dim, cell, piece, space.points[node as usize]);
                depths[dof as usize] = depths[dof as usize].max(depth);
            }
            pieces.push(self.describe(mesh, level, (part, cell, piece)));
        }
        pieces.sort_by_cached_key(|&OwnPiece { key: [cell @ .., _], .. }| cell);
        self.dofs.halo.combine(world, &mut depths, 1, f64::max);
        let shown = |node: u32| self.dofs.copies(node).max_by(|&a, &b| depths[a].total_cmp(&depths[b]));
        Splits {
            pieces,
            shown: (0..space.len() as u32).map(|node| shown(node).map_or(NONE, |dof| dof as u32)).collect(),
        }
    }
}

//! How the pieces of a cut cover a lattice. It serves every frame for as long as nothing moves.
//!
//! All of it comes from the solver's own facets, so a picture shows the shape that was solved.

use std::hash::{Hash, Hasher};

use rustc_hash::FxHasher;

use super::bending::Bending;
use super::lattice::{DISTANCE_PARTS, Lattice};
use super::proximity::{Nearest, REACH, approach};
use super::snapshot::Snapshot;
use super::surfaces::{Holder, Surface, surfaces};
use crate::analysis::CutSolution;
use crate::case::MeshSource;
use crate::element::{Bary, barycentric, combine, minus, norm};

pub struct Cover {
    pub lattice: Lattice,
    /// For each point in or near the domain: the piece that gives its temperature, and where in its cell.
    sources: Vec<Option<(Holder, Bary)>>,
    pub materials: Vec<u16>,
    /// In the stored unit: to the boundary, negative inside; and to the nearest interface.
    pub distances: [Vec<i8>; 2],
    /// In 2D, the ends of the segments of the boundary and of the interfaces, in 65535ths of the lattice's box.
    pub outlines: [Vec<u16>; 2],
}

/// A number that changes with the pieces of the domain.
pub fn fingerprint(solution: &CutSolution) -> u64 {
    let (mesh, cut, mut hasher) = (&solution.spaces.mesh, solution.cut(), FxHasher::default());
    for &cell in &solution.space.sets.active {
        (cell, mesh.cell_key(cell)).hash(&mut hasher);
        cut.materials(cell).for_each(|material| material.hash(&mut hasher));
        for (facet, sides) in cut.facets(cell) {
            (facet.corners.map(|corner| corner.map(f64::to_bits)), sides).hash(&mut hasher);
        }
    }
    hasher.finish()
}

impl Cover {
    pub fn new(snapshot: &Snapshot, solution: &CutSolution, lattice: Lattice) -> Self {
        let (mesh, cut, bending) = (&solution.spaces.mesh, solution.cut(), Bending::new(snapshot.case));
        let (dim, mut holders) = (mesh.dim, vec![None; lattice.len()]);
        for &cell in &solution.space.sets.active {
            for piece in 0..cut.materials(cell).count() {
                for simplex in cut.simplices(mesh, cell, piece) {
                    lattice.within(&simplex[..=dim], |index, _| holders[index] = Some((cell, piece)));
                }
            }
        }
        let material =
            |holder: Option<Holder>| holder.and_then(|(cell, piece)| cut.materials(cell).nth(piece));

        // The walls of a box are the lattice's own sides.
        let all = surfaces(solution, matches!(snapshot.case.mesh, MeshSource::File));
        let (boundary, interfaces): (Vec<_>, Vec<_>) = all.into_iter().partition(|s| !s.is_interface());
        let between = match interfaces.is_empty() {
            true => Vec::new(),
            false => approach(&lattice, &interfaces, &bending, &holders, material),
        };
        let around = approach(&lattice, &boundary, &bending, &holders, |holder| holder.map(|_| 0));

        let stored = |near: Option<&Option<Nearest>>| match near {
            Some(Some(near)) => (near.distance.min(REACH) * DISTANCE_PARTS) as i8,
            _ => (REACH * DISTANCE_PARTS) as i8,
        };
        let mut cover = Self {
            lattice,
            sources: Vec::with_capacity(lattice.len()),
            materials: Vec::with_capacity(lattice.len()),
            distances: Default::default(),
            outlines: [&boundary, &interfaces]
                .map(|all| if dim == 2 { outline(&lattice, all, &bending) } else { Vec::new() }),
        };
        for ((index, at), mut holder) in lattice.positions().enumerate().zip(holders) {
            let (mut is_inside, mut place) = (holder.is_some(), lattice.point(at));
            if let Some(near) = around[index] {
                let sides = boundary[near.surface as usize].sides;
                (is_inside, holder) = (sides[near.side].is_some(), holder.or(sides[0]).or(sides[1]));
            }
            if let Some(&Some(near)) = between.get(index) {
                let sides = interfaces[near.surface as usize].sides;
                if material(sides[1 - near.side]) == material(holder) {
                    holder = sides[near.side];
                }
            }
            cover.sources.push(holder.map(|holder| {
                let corners = &mesh.corners(holder.0 as usize)[..=dim];
                // A polynomial means nothing far from its cell, as on a lattice that is coarser than the mesh.
                if barycentric(corners, place).is_none_or(|at| at.iter().any(|&l| l < -1.0)) {
                    place = cut.centre(mesh, holder.0, holder.1);
                }
                (holder, barycentric(corners, place).unwrap_or_default())
            }));
            cover.materials.push(material(holder).unwrap_or(0));
            let distance = stored(around.get(index));
            cover.distances[0].push(if is_inside { -1 - distance } else { distance });
            cover.distances[1].push(stored(between.get(index)));
        }
        cover
    }

    /// At each point; NaN far from the domain.
    pub fn temperatures(&self, snapshot: &Snapshot, solution: &CutSolution) -> Vec<f64> {
        let value = |&((cell, piece), at): &(Holder, Bary)| solution.u_in(cell, piece, &at);
        let mut u: Vec<f64> =
            self.sources.iter().map(|source| source.as_ref().map_or(f64::NAN, value)).collect();
        for (material, number) in snapshot.case.materials().zip(0..).filter(|_| snapshot.slab == 0) {
            let is_own =
                |&(index, _): &(usize, _)| self.distances[0][index] < 0 && self.materials[index] == number;
            let own: Vec<_> = self.lattice.positions().enumerate().filter(is_own).collect();
            let initial =
                snapshot.evaluate(&material.initial, own.iter().map(|&(_, at)| self.lattice.point(at)));
            own.iter()
                .zip(initial)
                .filter(|(_, u)| u.is_finite())
                .for_each(|(own, initial)| u[own.0] = initial);
        }
        u
    }
}

/// See [`Cover::outlines`].
fn outline(lattice: &Lattice, surfaces: &[Surface], bending: &Bending) -> Vec<u16> {
    let mut ends = Vec::new();
    for Surface { facet, .. } in surfaces {
        let [from, to, _] = facet.corners.map(|corner| lattice.position(corner));
        let parts =
            if facet.nodes().len() > 2 { (norm(minus(to, from)) / 4.0).ceil().max(1.0) as u32 } else { 1 };
        for share in (0..parts).flat_map(|part| [part, part + 1]).map(|end| f64::from(end) / f64::from(parts))
        {
            let at = [1.0 - share, share, 0.0, 0.0];
            let point = combine(&[1.0; 4], &[combine(&at, &facet.corners), bending.at(facet, &at)[0]]);
            let position = lattice.position(point);
            ends.extend(
                [0, 1].map(|c| (65535.0 * position[c] / (lattice.counts[c] - 1) as f64).round() as u16),
            );
        }
    }
    ends
}

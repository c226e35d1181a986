//! A *block*: a box mesh that one material fills. It is solved by finite volumes on its lattice.
//!
//! All of a box's simplices lean one way. Inside and on its faces that makes no difference, but it gives the nodes of an
//! edge a third more or less than their share, and a half model has its hot spot just there. So a block shares each
//! box evenly among its corners and its edges, and tests its beams with products of hat functions.
//! Those beams are products too, so their heat needs one integral for each line of nodes, and no cells.
//! Its [walls](super::walls) share each rectangle evenly too.

use std::f64::consts::{FRAC_PI_2, SQRT_2};

use glam::DVec3;

use super::heats::Heats;
use super::spots::{REACH, Spot};
use crate::case::{Beam, Case, Condition, MeshSource, Track};
use crate::formula::Var;
use crate::mesh::{Grid, Size};
use crate::parallel::Key;
use crate::scheme::law::Law;

pub struct Block {
    grid: Grid,
    /// For each wall's condition, whether it lets no heat pass.
    insulates: Vec<bool>,
}

/// A beam along one axis: where its middle is, and its lengths below and above that.
struct Profile {
    middle: f64,
    lengths: [f64; 2],
}

impl Block {
    /// For a case that suits the stencil path. All terms that its cells would integrate must be absent. So must those of its
    /// walls' triangles, which do not match the even shares, unless beams make those worth it.
    pub fn of(case: &Case, size: Size) -> Option<Self> {
        let (MeshSource::Box { lower, upper, cells }, material) = (&case.mesh, &case.problem) else {
            return None;
        };
        let mut formulas = material.conductivity.iter().chain([&material.source, &material.reaction]);
        let is_plain = case.level_set.is_none()
            && case.named_materials.is_empty()
            && !case.axisymmetric
            && !material.is_carried();
        let are_products = case.beams.iter().all(|beam| is_product(beam, case.dim));
        let block =
            (is_plain && are_products && !formulas.any(|formula| formula.varies_in_space())).then(|| Self {
                grid: Grid::new(case.dim, *lower, *upper, *cells, &[]),
                insulates: case.conditions().map(Condition::insulates).collect(),
            });
        block.filter(|block| {
            !case.beams.is_empty() || case.conditions().all(|it| block.lumps(&Law::new(size, it)))
        })
    }

    /// Whether a `condition` has no terms. Its walls then need no patches, since the beams need none.
    pub fn insulates(&self, condition: u32) -> bool {
        self.insulates.get(condition as usize) == Some(&true)
    }

    /// The factors on what a simplex gives to each of its vertices, and to each of its edges along an axis.
    pub fn factors(&self) -> ([f64; 4], [f64; 3]) {
        if self.grid.dim == 2 {
            ([0.75, 1.5, 0.75, 0.0], [1.0; 3])
        } else {
            ([0.5, 1.5, 1.5, 0.5], [0.75, 1.5, 0.75])
        }
    }

    /// Whether a wall's `law` is held at the nodes. A temperature cancels the edges to its wall, and must leave each node one.
    pub fn lumps(&self, law: &Law) -> bool {
        law.is_uniform()
            && law.melts_at.is_none()
            && !(law.is_temperature && self.grid.boxes()[..self.grid.dim].iter().any(|&boxes| boxes < 3))
    }

    /// The heat of some `spots` at the unknowns `of_node`, for the owned nodes, which have these `keys`.
    pub fn heats(&self, keys: &[Key], of_node: &[u32], beam: &Beam, spots: &[Spot]) -> Heats {
        let (grid, mut heats) = (&self.grid, Vec::new());
        for spot in spots {
            let [along, across, down] = profiles(beam, spot);
            let down = match beam.depth {
                0.0 => (grid.boxes()[grid.dim - 1], vec![1.0]),
                _ => self.shares(grid.dim - 1, &down),
            };
            let [(i, x), (j, y), (k, z)] = match grid.dim {
                2 => [self.shares(0, &along), down, (0, vec![across.value(0.0)])],
                _ => [self.shares(0, &along), self.shares(1, &across), down],
            };
            let mut line = 0;
            for ((k, z), (j, y)) in
                (k..).zip(&z).flat_map(|plane| (j..).zip(&y).map(move |line| (plane, line)))
            {
                let first = grid.vertex([i, j, k]);
                line = seek(keys, line, first);
                for node in line..keys.len() {
                    let Some(x) = x.get((keys[node][0] - first) as usize) else { break };
                    heats.push((of_node[node], spot.heats.map(|heat| heat * x * y * z)));
                }
            }
            // A long slab has too many spots to list an unknown for each.
            if heats.len() > 2 * keys.len() {
                heats.sort_by_key(|(dof, _)| *dof);
                heats.dedup_by(|(dof, heat), (kept, sum)| {
                    sum.iter_mut().zip(heat).filter(|_| dof == kept).for_each(|(sum, heat)| *sum += *heat);
                    dof == kept
                });
            }
        }
        heats
    }

    /// The first node along an axis that a `profile` reaches, and from there on its integral with each hat function.
    fn shares(&self, axis: usize, profile: &Profile) -> (u64, Vec<f64>) {
        let (grid, width) = (&self.grid, self.grid.widths()[axis]);
        let node = |offset: f64| (profile.middle + offset - grid.coordinate(axis, 0)) / width;
        let ends = [node(-REACH * profile.lengths[0]).floor(), node(REACH * profile.lengths[1]).ceil()];
        let [first, last] = ends.map(|end| (end as u64).min(grid.boxes()[axis]));
        let offsets: Vec<f64> = (first..=last).map(|i| grid.coordinate(axis, i) - profile.middle).collect();
        let (moments, mut shares): (Vec<_>, _) =
            (offsets.iter().map(|&offset| profile.moments(offset)).collect(), vec![0.0; offsets.len()]);
        for i in 1..offsets.len() {
            let [whole, moment] = [0, 1].map(|order| moments[i][order] - moments[i - 1][order]);
            let upper = ((moment - offsets[i - 1] * whole) / width).min(whole).max(0.0);
            (shares[i - 1], shares[i]) = (shares[i - 1] + whole - upper, upper);
        }
        (first, shares)
    }
}

/// The first of the ascending `keys`, `from` one on, that is not below a `vertex`. No search is needed if none between is missing.
fn seek(keys: &[Key], from: usize, vertex: u64) -> usize {
    let furthest = keys.get(from).map_or(from, |key| from + vertex.saturating_sub(key[0]) as usize);
    match keys.get(furthest) {
        Some(key) if key[0] == vertex => furthest,
        _ => from + keys[from..furthest.min(keys.len())].partition_point(|key| key[0] < vertex),
    }
}

/// Whether its shape is always a product of one function for each axis: if it is round, or heads along an axis.
fn is_product(beam: &Beam, dim: usize) -> bool {
    let heads_along_axis = match &beam.track {
        Track::Position(position) => {
            position[..dim - 1].iter().filter(|x| x.expr.depends_on(Var::T)).count() <= 1
        }
        Track::Path(_) => false,
    };
    heads_along_axis || beam.front == beam.radius && beam.rear == beam.radius
}

/// Along each of the beam's axes.
fn profiles(beam: &Beam, Spot { place, heading, .. }: &Spot) -> [Profile; 3] {
    let lengths = |heading: f64| match heading {
        0.5.. => [beam.rear, beam.front],
        ..-0.5 => [beam.front, beam.rear],
        _ => [beam.radius; 2],
    };
    let DVec3 { x, y, z } = *place;
    [(x, lengths(heading.x)), (y, lengths(heading.y)), (z, [beam.depth; 2])]
        .map(|(middle, lengths)| Profile { middle, lengths })
}

impl Profile {
    fn length(&self, offset: f64) -> f64 {
        self.lengths[usize::from(offset > 0.0)]
    }

    fn value(&self, x: f64) -> f64 {
        libm::exp(-2.0 * ((x - self.middle) / self.length(x - self.middle)).powi(2))
    }

    /// From the middle to an `offset`, the integrals of the profile and of the offset times it.
    fn moments(&self, offset: f64) -> [f64; 2] {
        let (length, ratio) = (self.length(offset), offset / self.length(offset));
        [
            0.5 * FRAC_PI_2.sqrt() * length * libm::erf(SQRT_2 * ratio),
            -0.25 * length * length * libm::expm1(-2.0 * ratio * ratio),
        ]
    }
}

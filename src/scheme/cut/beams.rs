//! The heat that a beam gives to each unknown in a slab.
//!
//! Its shape is known, so only the cells near its spots are visited, and each is divided until a fixed rule
//! resolves that shape.

use std::f64::consts::{FRAC_PI_2, SQRT_2, TAU};

use glam::{DVec3, Vec3Swizzles};

use super::heats::{Heats, at_owners, listed};
use super::irradiation::{Irradiation, Leaf};
use super::patches::Kind;
use super::power::Setting;
use super::spots::{REACH, Spot, Spots, upright};
use crate::case::Beam;
use crate::element::{Point, volume};
use crate::error::Result;
use crate::mesh::Size;

/// The longest edge, in those lengths: for the strong rule, and for the weak one.
const EDGES: [f64; 2] = [1.0, 0.4];
/// So many spots share the points of a cell, if they are near each other.
const SHARING: usize = 8;

type Bounds = [DVec3; 2];
/// Two corners, and a share of the way from the first to the second.
type OnEdge = ([usize; 2], f64);

pub struct BeamHeating {
    beam: Beam,
    spots: Spots,
}

/// A leaf to be, with its bounds in the beam's axes.
type Simplex = (Leaf, Bounds);

/// A facet that faces down, and so shades all below it. In the beam's axes.
type Roof = [[f64; 3]; 3];

struct Integration<'a> {
    beam: &'a Beam,
    setting: Setting<'a>,
    /// Of space, and the corners of a simplex.
    dim: usize,
    count: usize,
    irradiation: Irradiation<'a>,
}

impl BeamHeating {
    pub fn new(beam: &Beam, size: Size, end: f64) -> Self {
        Self { beam: beam.clone(), spots: Spots::new(beam, size, end) }
    }

    /// An error is that of all ranks. *Collective.*
    pub fn heats(&self, setting: Setting) -> Result<Heats> {
        let (beam, dim, block) = (&self.beam, setting.spaces.mesh.dim, setting.time.block());
        let mut spots = self.spots.during(setting.clock, setting.time)?;
        for spot in &mut spots {
            let spread = spread(beam, setting, spot);
            spot.heats = spot.heats.map(|heat| heat / spread);
            spot.place.x = if setting.rules.axisymmetric { spot.place.x.abs() } else { spot.place.x };
        }
        if let Some(block) = &setting.rules.block {
            let unknowns = &setting.spaces.unknowns;
            return Ok(block.heats(
                &unknowns.keys[..unknowns.owned],
                &setting.space.dofs.of_node,
                beam,
                &spots,
            ));
        }
        let (count, mut heats) =
            (dim + usize::from(beam.depth > 0.0), vec![0.0; setting.space.dofs.nodes.len() * block]);
        let irradiation = Irradiation::new(beam, setting, count, &mut heats);
        let mut integration = Integration { beam, setting, dim, count, irradiation };
        let level = |spot: &Spot| if setting.moves { setting.level(spot.time) } else { 1 };
        for spots in spots.chunk_by(|a, b| level(a) == level(b)) {
            let (level, footprint) = (level(&spots[0]), integration.footprint(spots));
            let (simplices, roofs) = match beam.depth {
                0.0 => integration.surfaces(level, footprint),
                _ => (integration.volumes(level, footprint), Vec::new()),
            };
            integration.share_out(spots, &simplices.iter().collect::<Vec<_>>(), &roofs);
        }
        Ok(listed(&at_owners(setting.world, &setting.space.dofs, block, heats), block))
    }
}

/// The integral of a spot's shape over the half-space below it, or over its plane.
fn spread(beam: &Beam, setting: Setting, spot: &Spot) -> f64 {
    let (&Beam { radius, front, rear, depth, .. }, gauss) = (beam, FRAC_PI_2.sqrt());
    let ring = spot.place.x.abs() / radius;
    let across = match (setting.rules.axisymmetric, setting.spaces.mesh.dim) {
        (true, _) => {
            let moment =
                0.25 * libm::exp(-2.0 * ring * ring) + 0.5 * gauss * ring * libm::erfc(-SQRT_2 * ring);
            TAU * radius * radius * moment
        }
        (_, 2) => gauss * front.midpoint(rear),
        _ => gauss * front.midpoint(rear) * gauss * radius,
    };
    across * if depth > 0.0 { 0.5 * gauss * depth } else { 1.0 }
}

impl Integration<'_> {
    fn reach(&self) -> DVec3 {
        let Beam { radius, front, rear, depth, .. } = *self.beam;
        DVec3::splat(REACH * radius.max(front).max(rear)).with_z(if depth > 0.0 {
            REACH * depth
        } else {
            f64::INFINITY
        })
    }

    /// One over the beam's shortest length along each axis.
    fn sharpness(&self) -> DVec3 {
        let depth = if self.beam.depth > 0.0 { self.beam.depth } else { f64::INFINITY };
        DVec3::splat(self.beam.narrowest()).with_z(depth).recip()
    }

    fn footprint(&self, spots: &[Spot]) -> Bounds {
        let [lower, upper] = enclose(spots.iter().map(|spot| spot.place));
        [lower - self.reach(), upper + self.reach()]
    }

    fn bounds(&self, corners: &[Point]) -> Bounds {
        enclose(corners.iter().map(|&corner| upright(self.dim, corner)))
    }

    fn volumes(&self, level: usize, footprint: Bounds) -> Vec<Simplex> {
        let (Setting { spaces, space, rules, .. }, mut simplices) = (self.setting, Vec::new());
        let (cut, mesh) = (space.cut(level), &spaces.mesh);
        // The corners of the footprint are out of reach.
        let ([lower, upper], scales) = (footprint, self.reach().recip());
        let is_reached = |[low, high]: Bounds| {
            ((lower - high).max(low - upper) * scales + 1.0).max(DVec3::ZERO).length_squared() <= 1.0
        };
        let groups = (0..space.volumes.len()).flat_map(|material| space.groups(mesh, material));
        for &part in
            groups.filter(|group| is_reached(self.bounds(&group.bounds))).flat_map(|group| group.parts)
        {
            let cell = space.parts.list[part as usize].cell;
            let whole = [mesh.corners(cell as usize)];
            let bounds = self.bounds(&whole[0][..self.count]);
            if !is_reached(bounds) {
                continue;
            }
            if !space.parts.list[part as usize].in_band {
                simplices
                    .push((Leaf { part, corners: whole[0], measure: mesh.volumes[cell as usize] }, bounds));
                continue;
            }
            for piece in space.parts.pieces(part, level) {
                let simplex = |corners: [Point; 4]| {
                    (Leaf { part, corners, measure: volume(&corners[..self.count]) }, bounds)
                };
                simplices.extend(cut.simplices(mesh, cell, piece).map(simplex));
                // The points between the flat facets and the curved ones, unless they are too few for the beam.
                if cut.whole(cell).is_none()
                    && (bounds[1] - bounds[0]).xy().max_element() <= 2.0 * self.beam.narrowest()
                {
                    cut.layers((cell, piece), &rules.mass, |place, measure| {
                        simplices.push((Leaf { part, corners: [place; 4], measure }, bounds))
                    });
                }
            }
        }
        simplices
    }

    /// The facets that face up, and the roofs of all ranks that may be above them. *Collective.*
    fn surfaces(&self, level: usize, footprint: Bounds) -> (Vec<Simplex>, Vec<Roof>) {
        let (mut simplices, mut roofs) = (Vec::new(), Vec::new());
        for patches in
            self.setting.space.level(level).patches.iter().filter(|it| !matches!(it.kind, Kind::Interface(_)))
        {
            for (lane, corners @ &[a, b, c]) in patches.corners.iter().enumerate() {
                let bounds = self.bounds(&corners[..self.count]);
                if !meet(bounds, footprint) {
                    continue;
                }
                // In 2D a facet is the section of a triangle.
                let mut seen = corners.map(|corner| upright(self.dim, corner));
                if self.dim == 2 {
                    let side = seen[0].distance(seen[1]) * DVec3::Y;
                    seen = [seen[0] - side, seen[1], seen[0] + side];
                }
                let (area, points) =
                    (0.5 * (seen[1] - seen[0]).cross(seen[2] - seen[0]), patches.weights.len());
                let normal =
                    [0, 1, 2].map(|c| (0..points).map(|p| patches.normals[c * points + p].0[lane]).sum());
                let (part, measure) =
                    (patches.parts.items[lane][0], area.z * area.dot(upright(self.dim, normal)).signum());
                if measure > 1e-9 * area.length() {
                    let measure = if self.dim == 2 { (b[0] - a[0]).abs() } else { measure };
                    simplices.push((Leaf { part, corners: [a, b, c, c], measure }, bounds));
                } else if measure
                    < -1e-5 * (seen[1] - seen[0]).length_squared().max((seen[2] - seen[0]).length_squared())
                {
                    // A narrower one has no shadow to speak of, and its edges are lost in rounding.
                    roofs.push(seen.map(Into::into));
                }
            }
        }
        let lowest = simplices.iter().map(|(_, bounds)| -bounds[0].z).fold(f64::MIN, f64::max);
        let lowest = -self.setting.world.max(lowest);
        roofs.retain(|roof: &Roof| roof.iter().any(|corner| corner[2] >= lowest));
        let mut roofs = self.setting.world.gather_all(&roofs);
        // Their order decides how a facet is divided, which must not depend on the ranks.
        let rounded = |x: f64| (1e6 * x / self.beam.radius + FRAC_PI_2).floor() as i64;
        roofs.sort_by_cached_key(|roof| roof.map(|corner| corner.map(rounded)));
        (simplices, roofs)
    }

    /// Halves the `spots` until they are few and near each other, and keeps what is near each half.
    fn share_out(&mut self, spots: &[Spot], simplices: &[&Simplex], roofs: &[Roof]) {
        let footprint @ [lower, upper] = self.footprint(spots);
        let over = |[lower, upper]: Bounds, roofs: &[Roof]| -> Vec<Roof> {
            let column = [lower, upper.with_z(f64::INFINITY)];
            roofs.iter().filter(|roof| meet(enclose(roof.map(DVec3::from)), column)).copied().collect()
        };
        let simplices: Vec<&Simplex> = simplices.iter().copied().filter(|it| meet(it.1, footprint)).collect();
        let roofs = over(footprint, roofs);
        if spots.len() <= SHARING && (upper - lower).cmple(3.0 * self.reach()).all() || spots.len() == 1 {
            let ([low, high], scales) = (enclose(spots.iter().map(|spot| spot.place)), self.sharpness());
            for &(leaf, bounds @ [from, to]) in simplices {
                let roofs = over(bounds, &roofs);
                // On a fine mesh, most are small enough whichever way they lie.
                if !roofs.is_empty() || ((to - from) * scales).length_squared() > EDGES[1] * EDGES[1] {
                    self.heat(leaf, spots, &roofs);
                } else if ((low - to).max(from - high).max(DVec3::ZERO) / self.reach()).length_squared() < 1.0
                {
                    self.irradiation.add(leaf, true, spots);
                }
            }
            self.irradiation.finish(spots);
        } else if !simplices.is_empty() {
            spots.chunks(spots.len().div_ceil(2)).for_each(|half| self.share_out(half, &simplices, &roofs));
        }
    }

    fn heat(&mut self, simplex: Leaf, spots: &[Spot], roofs: &[Roof]) {
        let count = self.count;
        let (mut next, mut pending) = (Some((simplex.corners, simplex.measure, roofs)), Vec::new());
        'parts: while let Some((corners, measure, mut roofs)) = next.take().or_else(|| pending.pop()) {
            let at = |i: usize| upright(self.dim, corners[i.min(count - 1)]);
            let seen = [at(0), at(1), at(2), at(3)];
            let offset = |spot: &Spot, i: usize| self.irradiation.offset(spot, seen[i]);
            let offsets = |spot: &Spot| [offset(spot, 0), offset(spot, 1), offset(spot, 2), offset(spot, 3)];
            let is_near = |offsets: &[DVec3; 4]| {
                let [lower, upper] = enclose(*offsets);
                lower.max(-upper).max(DVec3::ZERO).length_squared() < REACH * REACH
            };
            let Some(offsets) = spots.iter().map(offsets).find(is_near) else { continue };
            let (longest, mut edge) = division(&offsets[..count]);
            while let [roof, others @ ..] = roofs {
                match shadow(roof, &seen[..count]) {
                    Shadow::Beside => roofs = others,
                    Shadow::Whole => continue 'parts,
                    Shadow::EndsAt(border) => {
                        edge = border;
                        break;
                    }
                }
            }
            let ([i, j], share) = edge;
            // Rounding ends the division of a beam that is too narrow for the coordinates.
            let middle = || [0, 1, 2].map(|c| corners[i][c] + share * (corners[j][c] - corners[i][c]));
            if (longest > EDGES[0] || !roofs.is_empty()) && !corners.contains(&middle()) {
                pending.extend([(i, 1.0 - share), (j, share)].map(|(end, share)| {
                    let mut part = corners;
                    part[end] = middle();
                    (part, share * measure, roofs)
                }));
                continue;
            }
            self.irradiation.add(Leaf { part: simplex.part, corners, measure }, longest <= EDGES[1], spots);
        }
    }
}

/// The length of the longest edge between some `offsets`, and where to divide them.
///
/// What lies far out is cut off first. Halving would leave a swarm of needles where the beam is thin.
fn division(offsets: &[DVec3]) -> (f64, OnEdge) {
    let edges = || edges(offsets.len());
    let (mut square, mut longest) = (0.0, [0, 1]);
    for [i, j] in edges() {
        // Rounding must not choose between equal edges.
        if offsets[i].distance_squared(offsets[j]) > (1.0 + 1e-9) * square {
            (square, longest) = (offsets[i].distance_squared(offsets[j]), [i, j]);
        }
    }
    if square <= REACH * REACH {
        return (square.sqrt(), (longest, 0.5));
    }
    // One side of a box after another, so that no cut undoes an earlier one.
    let crossing = |(side, [i, j]): (usize, [usize; 2])| {
        let [a, b] = [i, j].map(|end| offsets[end][2 - side / 2] * [1.0, -1.0][side % 2] / REACH);
        (a.min(b) < 1.0 && a.max(b) > 2.0).then(|| ([i, j], (1.1 - a) / (b - a)))
    };
    let mut sides = (0..6).flat_map(|side| edges().map(move |edge| (side, edge)));
    (square.sqrt(), sides.find_map(crossing).unwrap_or((longest, 0.5)))
}

enum Shadow {
    Beside,
    Whole,
    EndsAt(OnEdge),
}

/// How the shadow of a roof falls on the facet with these `corners`.
fn shadow(roof: &Roof, corners: &[DVec3]) -> Shadow {
    const ROUNDING: f64 = 1e-7;
    // Four linear functions that are positive in it: the barycentric coordinates, and the depth below the roof.
    let [a, b, c] = roof.map(DVec3::from);
    let depths = [0, 1, corners.len() - 1].map(|i| {
        let area = |from: DVec3, to: DVec3, apex: DVec3| (to - from).xy().perp_dot((apex - from).xy());
        let shares = DVec3::from([(b, c), (c, a), (a, b)].map(|(from, to)| area(from, to, corners[i])))
            / area(a, b, c);
        shares.extend((a.z - corners[i].z + shares.y * (b.z - a.z) + shares.z * (c.z - a.z)) / a.distance(b))
    });
    if !(0..4).all(|side| depths.iter().any(|depths| depths[side] > ROUNDING)) {
        return Shadow::Beside;
    }
    let crossing = |(side, [i, j]): (usize, [usize; 2])| {
        let [a, b] = [depths[i][side], depths[j][side]];
        (a.min(b) < -ROUNDING && a.max(b) > ROUNDING).then(|| Shadow::EndsAt(([i, j], a / (a - b))))
    };
    let mut sides = (0..4).flat_map(|side| edges(corners.len()).map(move |edge| (side, edge)));
    sides.find_map(crossing).unwrap_or(Shadow::Whole)
}

fn edges(corners: usize) -> impl Iterator<Item = [usize; 2]> {
    [[1, 0], [2, 0], [2, 1], [3, 0], [3, 1], [3, 2]][..corners * (corners - 1) / 2].iter().copied()
}

fn enclose(points: impl IntoIterator<Item = DVec3>) -> Bounds {
    points
        .into_iter()
        .fold([DVec3::MAX, DVec3::MIN], |[lower, upper], point| [lower.min(point), upper.max(point)])
}

fn meet(a: Bounds, b: Bounds) -> bool {
    a[0].cmple(b[1]).all() && b[0].cmple(a[1]).all()
}

//! The nearest surface to each point of a lattice.

use super::bending::{Bending, nearest};
use super::lattice::Lattice;
use super::surfaces::{Holder, Surface};
use crate::element::{Point, combine, cross, inner, minus, norm, scaled};

/// Distances are measured up to this many spacings, which is beyond the corners of a box of the lattice.
pub const REACH: f64 = 1.8;
/// What passes between the points is drawn this many spacings thick.
const THINNEST: f64 = 1.3;

/// The nearest facet of one kind. Lengths are in the lattice's spacings.
#[derive(Clone, Copy)]
pub struct Nearest {
    pub surface: u32,
    pub distance: f64,
    /// Which side the point is on: 0 behind, 1 in front.
    pub side: usize,
}

/// A facet in the lattice's positions, with its unit normal there.
struct Flat {
    corners: [Point; 3],
    normal: Point,
}

impl Nearest {
    /// Moves the facet forwards.
    fn raise(&mut self, rise: f64) {
        self.distance -= [-rise, rise][self.side];
        if self.distance < 0.0 {
            (self.distance, self.side) = (-self.distance, 1 - self.side);
        }
    }
}

impl Flat {
    fn new(dim: usize, surface: &Surface, lattice: &Lattice) -> Self {
        let corners = surface.facet.corners.map(|corner| lattice.position(corner));
        let along = minus(corners[1], corners[0]);
        let area = cross(along, if dim == 2 { [0.0, 0.0, 1.0] } else { minus(corners[2], corners[0]) });
        Self { corners, normal: scaled(1.0 / norm(area).max(f64::MIN_POSITIVE), area) }
    }
}

/// For each point within reach of `surfaces`, the nearest, as it is curved. `held` tells their two sides
/// apart, and `holders` has the piece of each point.
pub fn approach(
    lattice: &Lattice,
    surfaces: &[Surface],
    bending: &Bending,
    holders: &[Option<Holder>],
    held: impl Fn(Option<Holder>) -> Option<u16>,
) -> Vec<Option<Nearest>> {
    let (dim, mut found) = (lattice.dim(), vec![None::<Nearest>; lattice.len()]);
    let flats: Vec<Flat> = surfaces.iter().map(|surface| Flat::new(dim, surface, lattice)).collect();
    for (Flat { corners, normal }, surface) in flats.iter().zip(0..) {
        let centre = combine(&[1.0 / dim as f64; 4], &corners[..dim]);
        let radius = corners[..dim].iter().map(|&corner| norm(minus(corner, centre))).fold(0.0, f64::max);
        for (index, at) in lattice.around(&corners[..dim], REACH) {
            let (point, best) = (at.map(|i| i as f64), found[index].map_or(REACH, |near| near.distance));
            let away = minus(point, centre);
            if inner(away, *normal).abs() < best && inner(away, away) < (best + radius).powi(2) {
                let distance = norm(minus(point, combine(&nearest(&corners[..dim], point), corners)));
                if distance < best {
                    found[index] = Some(Nearest { surface, distance, side: 0 });
                }
            }
        }
    }
    for ((index, at), near) in lattice.positions().enumerate().zip(&mut found) {
        let Some(near) = near else { continue };
        let (surface, Flat { corners, normal }) =
            (&surfaces[near.surface as usize], &flats[near.surface as usize]);
        let point = at.map(|i| i as f64);
        let [shift, _] = bending.at(&surface.facet, &nearest(&corners[..dim], point));
        let rise: f64 = (0..dim).map(|c| normal[c] * shift[c] / lattice.spacing(c)).sum();
        let side = surface.sides.iter().position(|&side| held(side) == held(holders[index]));
        near.side = side.unwrap_or((inner(minus(point, corners[0]), *normal) > 0.0).into());
        near.raise(rise);
    }

    thicken(lattice, &flats, &mut found, |near| held(surfaces[near.surface as usize].sides[near.side]));
    found
}

/// Moves the facets of each fin, gap or layer that passes between two points, until the lattice shows it.
fn thicken(
    lattice: &Lattice,
    flats: &[Flat],
    found: &mut [Option<Nearest>],
    held: impl Fn(Nearest) -> Option<u16>,
) {
    let (normal, sign) =
        (|near: Nearest| flats[near.surface as usize].normal, |near: Nearest| [-1.0, 1.0][near.side]);
    // Neighbouring points whose facets are parallel, each pair with its axis.
    let mut pairs = Vec::new();
    for (index, at) in lattice.positions().enumerate() {
        let Some(near) = found[index] else { continue };
        for (c, [_, next]) in lattice.neighbours(index, at).into_iter().enumerate() {
            let is_parallel = |other: &Nearest| inner(normal(near), normal(*other)).abs() > 0.9;
            let other = found[next].filter(|other| other.surface != near.surface).filter(is_parallel);
            pairs.extend(other.map(|other| ([near, other], c)));
        }
    }
    // How far each facet moves, and into what.
    let mut moves = vec![None; flats.len()];
    for &([near, other], c) in pairs.iter().filter(|([near, other], _)| held(*near) == held(*other)) {
        // The two points face each other through two facets that are back to back.
        let [away, other_away] = [near, other].map(|near| scaled(sign(near), normal(near)));
        let thickness = other_away[c] - near.distance - other.distance;
        if away[c] < -0.5 && other_away[c] > 0.5 && thickness > -0.05 {
            for near in [near, other] {
                moves[near.surface as usize] = Some(((THINNEST - thickness) / 2.0, held(near)));
            }
        }
    }
    // Where a point happens to lie within a fin, that is as thin as it is nearby.
    for _ in 0..3 {
        let before = moves.clone();
        for [a, b] in pairs.iter().map(|(pair, _)| pair.map(|near| near.surface as usize)) {
            (moves[a], moves[b]) = (moves[a].or(before[b]), moves[b].or(before[a]));
        }
    }
    for near in found.iter_mut().flatten() {
        if let Some((length, into)) = moves[near.surface as usize]
            && let Some(side) = (0..2).find(|&side| held(Nearest { side, ..*near }) == into)
        {
            near.raise([-length, length][side]);
        }
    }
}

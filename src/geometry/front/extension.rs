//! From points on a front to the nodes around it: each node's distance, and the speed at its closest point.

use std::collections::BTreeMap;

use bytemuck::{Pod, Zeroable};

use super::lattice::{BAND, Block, Lattice, blocks};
use crate::element::{Point, inner, minus, norm, scaled};
use crate::mesh::bounding_box;
use crate::parallel::{World, by_rank, directory_rank};

/// The speed is averaged within this many cells, or as many of the mesh's if those are larger.
const SMOOTHING: f64 = 3.0;

/// Neighbouring normals with a smaller cosine meet at an edge. A marker there reaches this share of that radius.
const EDGE: f64 = 0.94;
const DISK: f64 = 0.1;

/// Breaks the ties of symmetric shapes in the same way on any number of ranks.
const SKEW: Point = [0.618e-6, 0.414e-6, 0.732e-6];

/// So many markers, which are neighbours, are bounded together.
const RUN: usize = 12;

/// A quadrature point of a front.
#[derive(Clone, Copy)]
pub struct FrontPoint {
    pub place: Point,
    /// Outwards, as is the speed that the surface's law asks for.
    pub normal: Point,
    pub speed: f64,
    pub weight: f64,
    /// The diameter of its cell.
    pub diameter: f64,
}

/// The points in a cube of half a cell that face the same way, on the lattice: their sums, each term times
/// its weight, or their means.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Marker {
    position: Point,
    normal: Point,
    speed: f64,
    weight: f64,
    radius: f64,
}

/// A cube's numbers, and the way that its points face.
type Bin = [u64; 4];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Parcel {
    block: Block,
    bin: Bin,
    marker: Marker,
}

/// What a node within the band learns, in cells.
#[derive(Clone, Copy)]
pub struct Closest {
    pub distance: f64,
    pub speed: f64,
}

impl Marker {
    fn add(&mut self, other: &Self) {
        let sum = |a: Point, b: Point| [0, 1, 2].map(|c| a[c] + b[c]);
        *self = Self {
            position: sum(self.position, other.position),
            normal: sum(self.normal, other.normal),
            speed: self.speed + other.speed,
            weight: self.weight + other.weight,
            radius: self.radius.max(other.radius),
        };
    }

    fn mean(self) -> Self {
        let (position, normal) =
            (scaled(1.0 / self.weight, self.position), scaled(1.0 / norm(self.normal), self.normal));
        Self { position, normal, speed: self.speed / self.weight, ..self }
    }

    /// How far away a node may be.
    fn range(&self) -> f64 {
        BAND + self.radius / SMOOTHING
    }
}

fn bins(lattice: &Lattice, points: &[FrontPoint]) -> BTreeMap<Bin, Marker> {
    let (mut bins, finest) = (BTreeMap::<Bin, Marker>::new(), lattice.spacing[..lattice.dim].iter().copied());
    let (diagonal, weights) =
        (finest.map(|width| width * width).sum::<f64>().sqrt(), |point: &&FrontPoint| point.weight > 0.0);
    for &FrontPoint { place, normal, speed, weight, diameter } in points.iter().filter(weights) {
        let (position, across) = (lattice.position(place), [0, 1, 2].map(|c| normal[c] * lattice.spacing[c]));
        let normal = scaled(1.0 / norm(across), across);
        let axis = (0..3)
            .max_by(|&a, &b| (normal[a].abs() + SKEW[a]).total_cmp(&(normal[b].abs() + SKEW[b])))
            .unwrap_or(0);
        let [i, j, k] = [0, 1, 2].map(|c| (2.0 * position[c] + 1e4 * SKEW[c]) as u64);
        bins.entry([i, j, k, (2 * axis + usize::from(normal[axis] > 0.0)) as u64]).or_default().add(
            &Marker {
                position: scaled(weight, position),
                normal: scaled(weight, normal),
                speed: weight * speed / norm(across),
                weight,
                radius: SMOOTHING * (diameter / diagonal).max(1.0),
            },
        );
    }
    bins
}

/// For each block of this rank that has a node in the band around any rank's `points`, what its nodes learn.
/// *Collective.*
pub fn extend(
    world: &World,
    lattice: &Lattice,
    points: &[FrontPoint],
) -> BTreeMap<Block, Vec<Option<Closest>>> {
    let parcels = bins(lattice, points).into_iter().flat_map(|(bin, marker)| {
        // The whole cube counts, so that a block gets every rank's share of it.
        let corners = [-0.5, 1.0].map(|offset| [0, 1, 2].map(|c| 0.5 * bin[c] as f64 + offset));
        blocks(lattice.span(corners, marker.range() + marker.radius / SMOOTHING))
            .map(move |block| (directory_rank(world, &block), Parcel { block, bin, marker }))
    });
    let mut arrived = BTreeMap::<Block, BTreeMap<Bin, Marker>>::new();
    for Parcel { block, bin, marker } in
        world.route(by_rank(parcels)).into_iter().flat_map(|(_, parcels)| parcels)
    {
        arrived.entry(block).or_default().entry(bin).or_default().add(&marker);
    }
    let learn = |(block, markers): (Block, BTreeMap<Bin, Marker>)| {
        let markers: Vec<Marker> = markers.into_values().map(Marker::mean).collect();
        let runs: Vec<Run> =
            markers.chunks(RUN).map(|run| (bounding_box(run.iter().map(|it| &it.position)), run)).collect();
        let range = markers.iter().map(Marker::range).fold(0.0, f64::max);
        let nodes: Vec<_> = lattice.positions(block).map(|node| closest(&runs, node, range)).collect();
        nodes.iter().any(Option::is_some).then_some((block, nodes))
    };
    arrived.into_iter().filter_map(learn).collect()
}

/// Some markers, and the box around them.
type Run<'a> = ([Point; 2], &'a [Marker]);

/// The square of the distance from a `point` to a box.
fn square_to([lower, upper]: [Point; 2], point: Point) -> f64 {
    let gaps = [0, 1, 2].map(|c| (lower[c] - point[c]).max(point[c] - upper[c]).max(0.0));
    inner(gaps, gaps)
}

/// The distance is that to the tangent plane at the nearest marker, which continues a front beyond its rim;
/// but not beyond an edge, where the marker stands for a small disk.
/// The speed is a mean over the markers that face the same way, so that it does not leak around an edge or
/// through a thin part. No marker has more than this `range`.
fn closest(runs: &[Run], node: Point, range: f64) -> Option<Closest> {
    let square = |marker: &Marker, to: Point| inner(minus(marker.position, to), minus(marker.position, to));
    let (mut least, mut nearest, skewed) = ((range * range).next_up(), None, minus(node, SKEW));
    for &(bounds, markers) in runs {
        for marker in if square_to(bounds, skewed) < least { markers } else { &[] } {
            let square = square(marker, skewed);
            if square < least {
                (least, nearest) = (square, Some(marker));
            }
        }
    }
    let nearest = nearest?;
    let (offset, radius) = (minus(node, nearest.position), nearest.radius);
    let distance = inner(offset, nearest.normal);
    if least > nearest.range().powi(2) {
        return None;
    }
    let along = minus(offset, scaled(distance, nearest.normal));
    let foot = minus(nearest.position, scaled(-(0.5 * radius / norm(along)).min(1.0), along));
    let (mut sum, mut total, mut is_at_edge) = (0.0, 0.0, false);
    let near =
        runs.iter().filter(|(bounds, _)| square_to(*bounds, foot) < radius * radius).flat_map(|run| run.1);
    for marker in near.filter(|marker| square(marker, foot) < radius * radius) {
        let cosine = inner(marker.normal, nearest.normal);
        is_at_edge |= cosine < EDGE && square(marker, nearest.position) < (radius / SMOOTHING).powi(2);
        let likeness = (1.0 - square(marker, foot) / (radius * radius)) * cosine.max(0.0);
        let weight = marker.weight * likeness * likeness;
        (sum, total) = (sum + weight * marker.speed, total + weight);
    }
    let beyond = if is_at_edge { (norm(along) - DISK * radius).max(0.0) } else { 0.0 };
    Some(Closest { distance: distance.hypot(beyond).copysign(distance), speed: sum / total })
}

//! A facet of the surface: flat as the clipping leaves it, and curved onto the true surface.
//!
//! Its Lagrange nodes move along the primitive's gradient onto the zero set.

use super::solids::{Function, Jet, Solids};
use crate::element::{Lagrange, Point, combine, cross, inner, minus, norm, scaled};

const NEWTON_STEPS: usize = 6;

/// A facet at one of its nodes.
#[derive(Clone, Copy)]
pub(super) struct Node {
    pub shift: Point,
    pub normal: Point,
    pub speed: f64,
}

#[derive(Clone)]
enum Nodes {
    /// It is flat, and moves as one.
    Alike(Node),
    /// At the corners alone if it is flat.
    Each(Box<[Node]>),
}

#[derive(Clone)]
pub struct Facet {
    /// In the order that makes the area vector point forwards. In 2D the last is unused.
    pub corners: [Point; 3],
    nodes: Nodes,
    /// On whose zero set it lies, if on any; and how far a node may move towards that.
    pub primitive: Option<usize>,
    pub(super) reach: f64,
    /// Whether the normal may jump, so that it must not be interpolated.
    pub(super) has_edges: bool,
}

/// The area vector of the simplex with these edges. In 2D only the first counts.
#[inline]
pub(super) fn area_vector(dim: usize, a: Point, b: Point) -> Point {
    if dim == 2 { [a[1], -a[0], 0.0] } else { scaled(0.5, cross(a, b)) }
}

#[inline]
pub(super) fn unit(vector: Point) -> Option<Point> {
    Some(1.0 / norm(vector)).filter(|scale| scale.is_normal()).map(|scale| scaled(scale, vector))
}

impl Facet {
    /// A flat facet at rest, whose front is where `forwards` points.
    pub fn flat(dim: usize, mut corners: [Point; 3], forwards: Point) -> Self {
        let area = area_vector(dim, minus(corners[1], corners[0]), minus(corners[2], corners[0]));
        if inner(area, forwards) < 0.0 {
            corners.swap(0, 1);
        }
        let node = Node { shift: [0.0; 3], normal: unit(forwards).unwrap_or_default(), speed: 0.0 };
        Self { corners, nodes: Nodes::Alike(node), primitive: None, reach: 0.0, has_edges: false }
    }

    pub fn centre(&self, dim: usize) -> Point {
        combine(&[1.0 / dim as f64; 4], &self.corners[..dim])
    }

    /// Its Lagrange nodes, the corners first. One stands for all if they are alike.
    #[inline]
    pub(super) fn all_nodes(&self) -> &[Node] {
        match &self.nodes {
            Nodes::Alike(node) => std::slice::from_ref(node),
            Nodes::Each(nodes) => nodes,
        }
    }

    /// The normal and the speed at one corner.
    pub fn motion(&self) -> (Point, f64) {
        (self.all_nodes()[0].normal, self.all_nodes()[0].speed)
    }

    /// At each of those nodes: the shift onto the true surface, and the normal there.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = [Point; 2]> + Clone {
        self.all_nodes().iter().map(|node| [node.shift, node.normal])
    }

    /// Bends flat facets onto the zero sets of their primitives, all at once.
    pub(super) fn bend<'a>(
        facets: impl Iterator<Item = &'a mut Self>,
        solids: &Solids,
        t: f64,
        basis: &Lagrange,
    ) {
        let mut facets: Vec<_> = facets.filter_map(|facet| Some((facet.primitive?, facet))).collect();
        facets.sort_by_key(|(primitive, _)| *primitive);
        for alike in facets.chunk_by_mut(|a, b| a.0 == b.0) {
            let function = &solids.functions[alike[0].0];
            let count = if function.is_plane { basis.dim + 1 } else { basis.len() };
            let positions: Vec<_> = (0..count).map(|j| basis.position(j)).collect();
            let mut searches = Vec::with_capacity(count * alike.len());
            for (_, facet) in &*alike {
                let search = |at| Search::new(combine(at, &facet.corners), facet.motion().0, facet.reach);
                searches.extend(positions.iter().map(search));
            }
            Search::run(&mut searches, function, t);
            for ((_, facet), searches) in alike.iter_mut().zip(searches.chunks(count)) {
                let is_flat =
                    searches.iter().all(|it| it.distance == 0.0 && inner(it.normal, it.flat) > 1.0 - 1e-12);
                let searches = &searches[..if is_flat { basis.dim + 1 } else { count }];
                facet.nodes = match is_flat && searches.iter().all(|it| it.speed == searches[0].speed) {
                    true => Nodes::Alike(searches[0].node()),
                    false => Nodes::Each(searches.iter().map(Search::node).collect()),
                };
                facet.has_edges = function.is_shape;
            }
        }
    }
}

/// A node on its way to the zero set, by Newton's method along the normal at its start.
struct Search {
    start: Point,
    /// The flat facet's normal, which stands in for one that is missing or points backwards.
    flat: Point,
    reach: f64,
    direction: Point,
    distance: f64,
    /// Where it last looked.
    normal: Point,
    speed: f64,
}

impl Search {
    fn new(start: Point, flat: Point, reach: f64) -> Self {
        Self { start, flat, reach, direction: flat, distance: 0.0, normal: flat, speed: 0.0 }
    }

    /// Each ends by itself, so none depends on the others.
    fn run(searches: &mut [Self], function: &Function, t: f64) {
        let mut places: Vec<Point> = searches.iter().map(|search| search.start).collect();
        let mut going: Vec<&mut Self> = searches.iter_mut().collect();
        for step in 0..=NEWTON_STEPS {
            let (jets, mut kept) = (function.jets(t, &places), 0);
            for (i, jet) in jets.iter().enumerate() {
                let place = going[i].advance(jet, step == 0, function.is_plane || step == NEWTON_STEPS);
                if let Some(place) = place {
                    going.swap(i, kept);
                    (places[kept], kept) = (place, kept + 1);
                }
            }
            places.truncate(kept);
            if places.is_empty() {
                break;
            }
        }
    }

    /// Takes in the `jet` where it stands. Returns the next place, if it moves far enough to look again.
    #[inline(always)]
    fn advance(&mut self, jet: &Jet, is_first: bool, is_last: bool) -> Option<Point> {
        let (scale, last) = (1.0 / norm(jet.gradient), self.distance);
        let (is_proper, speed) = ((f64::MIN_POSITIVE..=f64::MAX).contains(&scale), -jet.rate * scale);
        let is_forwards = is_proper && inner(jet.gradient, self.flat) > 0.0;
        let normal = if is_forwards { scaled(scale, jet.gradient) } else { self.flat };
        let direction = if is_first { normal } else { self.direction };
        (self.normal, self.direction) = (normal, direction);
        self.speed = if is_proper && speed.is_finite() { speed } else { 0.0 };
        let slope = inner(jet.gradient, direction);
        let moves = !is_last && jet.value != 0.0 && slope > 0.0;
        let distance = moves.then(|| (last - jet.value / slope).clamp(-self.reach, self.reach))?;
        self.distance = distance;
        ((distance - last).abs() > 1e-7 * self.reach)
            .then(|| combine(&[1.0, distance, 0.0, 0.0], &[self.start, direction]))
    }

    fn node(&self) -> Node {
        Node { shift: scaled(self.distance, self.direction), normal: self.normal, speed: self.speed }
    }
}

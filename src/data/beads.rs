//! What a tool lays along its path: a union of convex pieces, in a tree of boxes.
//!
//! A piece has upright sides, and its top at the path's height. Two that follow each other meet in a mitre,
//! so a bead has its length times its section as its volume, however it turns.

use std::fmt;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use glam::{DVec2, DVec3};

use super::ToolPath;

/// Segments make one piece if they stay within this share of the bead's width or height of a straight line.
const STRAIGHT: f64 = 0.005;
/// The tangent of half the sharpest turn that has a mitre, which is just over 120°.
const LONGEST_MITRE: f64 = 1.75;

/// The half-space where `normal` · x < `offset`. The normal is a unit vector.
#[derive(Clone, Copy, Debug)]
pub struct Plane {
    pub normal: DVec3,
    pub offset: f64,
    pub face: Face,
}

/// What a plane is to its piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Face {
    TopOrBottom,
    End,
    /// Where the bead grows.
    Front,
    Side,
}

impl Plane {
    fn new(face: Face, normal: DVec3, through: DVec3) -> Self {
        let normal = normal.normalize();
        Self { normal, offset: normal.dot(through), face }
    }

    /// The signed distance.
    pub fn at(&self, point: DVec3) -> f64 {
        self.normal.dot(point) - self.offset
    }
}

#[derive(Clone, Copy)]
struct Piece {
    ends: [DVec3; 2],
    /// How far the tool has worked when it is at each.
    distances: [f64; 2],
    /// The tangent of half the turn to the left at each.
    mitres: [f64; 2],
    bounds: [DVec3; 2],
}

/// The pieces of a range. Its middle one divides the others in space, and has the node's index.
#[derive(Clone, Copy, Default)]
struct Node {
    bounds: [DVec3; 2],
    /// The distance at which the first of them begins.
    start: f64,
}

pub struct Beads {
    pub name: String,
    pub path: Arc<ToolPath>,
    pub width: f64,
    pub height: f64,
    pieces: Vec<Piece>,
    nodes: Vec<Node>,
    /// The level set's greatest value, which it has while nothing is laid.
    far: f64,
}

impl Beads {
    /// `None` if the tool never moves sideways while it is on.
    pub fn new(name: &str, path: Arc<ToolPath>, width: f64, height: f64) -> Option<Self> {
        let tolerance = STRAIGHT * width.min(height);
        let mut pieces = straighten(&path, tolerance);
        pieces.retain(|piece| piece.chord().length() > 1e-6 * tolerance);
        for run in pieces.chunk_by_mut(|a, b| a.ends[1].distance(b.ends[0]) <= tolerance) {
            let is_closed = run[run.len() - 1].ends[1].distance(run[0].ends[0]) <= tolerance;
            for i in 0..run.len() - usize::from(!is_closed) {
                let next = (i + 1) % run.len();
                let [a, b] = [i, next].map(|i| run[i].chord().normalize());
                let mitre = Some(a.perp_dot(b) / (1.0 + a.dot(b))).filter(|it| it.abs() <= LONGEST_MITRE);
                (run[i].mitres[1], run[next].mitres[0]) = (mitre.unwrap_or(0.0), mitre.unwrap_or(0.0));
            }
        }
        pieces.iter_mut().for_each(|piece| piece.bounds = piece.enclose(width, height));
        let mut nodes = vec![Node::default(); pieces.len()];
        let [lower, upper] = arrange(&mut pieces, &mut nodes)?.bounds;
        let far = 1e6 * (upper - lower).length();
        Some(Self { name: name.to_owned(), path, width, height, pieces, nodes, far })
    }

    /// The smaller of the width and the height.
    pub fn thickness(&self) -> f64 {
        self.width.min(self.height)
    }

    /// The level set of what is laid by time `t`, and its gradient. It is the distance beyond the plane of a
    /// face, so its slope is 1.
    pub fn evaluate(&self, point: [f64; 3], t: f64) -> [f64; 4] {
        if point.iter().any(|x| !x.is_finite()) || t.is_nan() {
            return [f64::NAN; 4];
        }
        let (value, normal) = self.least(t, [point.into(), DVec3::ZERO]);
        [value, normal.x, normal.y, normal.z]
    }

    /// An interval that holds the level set while x, y, z and t are in their ranges.
    pub fn bounds(&self, [x, y, z, t]: [[f64; 2]; 4]) -> [f64; 2] {
        let [lower, upper] = [0, 1].map(|end| DVec3::new(x[end], y[end], z[end]));
        let (centre, half) = (lower.midpoint(upper), 0.5 * (upper - lower));
        if !(centre.is_finite() && half.is_finite()) {
            return [-self.thickness(), self.far];
        }
        let rounding = 1e-14 * (centre.length() + half.length() + self.thickness());
        let low = self.least(t[1], [centre, half]).0;
        let high = self.least(t[0], [centre, DVec3::ZERO]).0 + half.length();
        [low - rounding, high + rounding]
    }

    /// Calls `visit` with the faces of each piece that is laid by time `t` and may meet a box.
    pub fn for_each_in(&self, bounds: [DVec3; 2], t: f64, visit: &mut dyn FnMut(&[Plane])) {
        let distance = self.path.distance(t);
        self.for_each_piece(bounds, distance, |piece| {
            let (faces, count) = self.faces(piece, distance);
            visit(&faces[..count]);
        });
    }

    /// The distances, around that at time `t`, through which the tool may work without a front coming within `margin`
    /// of some `corners`. Only the pieces that may meet a box count.
    pub fn lull(&self, bounds: [DVec3; 2], t: f64, corners: &[DVec3], margin: f64) -> RangeInclusive<f64> {
        let (distance, mut since, mut until) = (self.path.distance(t), f64::MIN, f64::MAX);
        self.for_each_piece(bounds, f64::INFINITY, |piece| {
            let Piece { ends: [start, _], distances: [first, last], mitres, .. } = *piece;
            let (along, length) = piece.chord().normalize_and_length();
            let offsets = || corners.iter().map(|corner| along.dot((corner - start).truncate()));
            let reach = margin + 0.5 * self.width * mitres[0].abs().max(mitres[1].abs());
            let [comes, goes] =
                [offsets().fold(f64::MAX, f64::min) - reach, offsets().fold(f64::MIN, f64::max) + reach]
                    .map(|gone| (first + gone / length * (last - first)).clamp(first, last));
            if goes < distance {
                since = since.max(goes.next_up());
            } else if distance < comes {
                until = until.min(comes.next_down());
            } else {
                (since, until) = (distance, distance);
            }
        });
        since..=until
    }

    /// Visits each piece that begins before a `distance` and may meet a box.
    fn for_each_piece(&self, [lower, upper]: [DVec3; 2], distance: f64, mut visit: impl FnMut(&Piece)) {
        let meets = |bounds: [DVec3; 2]| bounds[0].cmple(upper).all() && lower.cmple(bounds[1]).all();
        let mut pending = vec![[0, self.pieces.len()]];
        while let Some([first, end]) = pending.pop() {
            let middle = first.midpoint(end);
            if first < end && self.nodes[middle].start < distance && meets(self.nodes[middle].bounds) {
                let piece = &self.pieces[middle];
                if piece.distances[0] < distance && meets(piece.bounds) {
                    visit(piece);
                }
                pending.extend([[middle + 1, end], [first, middle]]);
            }
        }
    }

    /// The least, over the pieces that are laid by `t`, of how far a box lies beyond one of their faces; and that
    /// face's normal. The box is its centre and half its diagonal.
    fn least(&self, t: f64, region: [DVec3; 2]) -> (f64, DVec3) {
        let mut best = (self.far, DVec3::ZERO);
        self.search(0..self.pieces.len(), self.path.distance(t), region, &mut best);
        best
    }

    fn search(
        &self,
        range: Range<usize>,
        distance: f64,
        region @ [centre, half]: [DVec3; 2],
        best: &mut (f64, DVec3),
    ) {
        let beyond = |[lower, upper]: [DVec3; 2]| (lower - centre).max(centre - upper) - half;
        // No point is deeper in a piece. That ends a search from a large box.
        let boxed = |bounds: [DVec3; 2]| beyond(bounds).max_element().max(-0.5 * self.thickness());
        let middle = range.start.midpoint(range.end);
        let piece = &self.pieces[middle];
        if piece.distances[0] < distance && boxed(piece.bounds) < best.0 {
            let ((faces, count), axis) = (self.faces(piece, distance), beyond(piece.bounds).max_position());
            let outwards = (centre[axis] - piece.bounds[0][axis].midpoint(piece.bounds[1][axis])).signum();
            let measured = faces[..count]
                .iter()
                .map(|face| (face.at(centre) - face.normal.abs().dot(half), face.normal));
            let start = (boxed(piece.bounds), outwards * DVec3::AXES[axis]);
            let own = measured.fold(start, |most, own| if own.0 > most.0 { own } else { most });
            *best = if own.0 < best.0 { own } else { *best };
        }
        let mut halves = [range.start..middle, middle + 1..range.end].map(|range| {
            let node = self.nodes.get(range.start.midpoint(range.end));
            let node = node.filter(|node| !range.is_empty() && node.start < distance);
            (node.map_or(f64::INFINITY, |node| boxed(node.bounds)), range)
        });
        if halves[1].0 < halves[0].0 {
            halves.swap(0, 1);
        }
        for (least, range) in halves {
            if least < best.0 {
                self.search(range, distance, region, best);
            }
        }
    }

    /// Those of a piece when the tool has worked for `distance`, and their number.
    fn faces(&self, piece: &Piece, distance: f64) -> ([Plane; 7], usize) {
        let Piece { ends: [start, end], distances: [first, last], mitres, .. } = *piece;
        let (length, along) = (piece.chord().length(), piece.chord().normalize().extend(0.0));
        let (left, up) = (DVec3::Z.cross(along), DVec3::Z - (end.z - start.z) / length * along);
        // Near a corner the front runs ahead of the tool or behind it, so that it sweeps the tip of the mitre.
        let gone = length * (distance - first) / (last - first);
        let lead = |mitre: f64, away: f64| {
            let tip = 0.5 * self.width * mitre.abs();
            if tip > 0.0 { tip * (1.0 - away / tip.min(0.5 * length)).max(0.0) } else { 0.0 }
        };
        let front = gone - lead(mitres[0], gone) + lead(mitres[1], length - gone);
        let faces = [
            Plane::new(Face::TopOrBottom, up, start),
            Plane::new(Face::TopOrBottom, -up, start - self.height * DVec3::Z),
            Plane::new(Face::Side, left, start + 0.5 * self.width * left),
            Plane::new(Face::Side, -left, start - 0.5 * self.width * left),
            Plane::new(Face::End, mitres[0] * left - along, start),
            Plane::new(Face::End, mitres[1] * left + along, end),
            Plane::new(Face::Front, along, start + front * along),
        ];
        (faces, if distance < last { 7 } else { 6 })
    }
}

impl fmt::Debug for Beads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the beads of {}", self.name)
    }
}

impl Piece {
    /// From end to end, seen from above.
    fn chord(&self) -> DVec2 {
        (self.ends[1] - self.ends[0]).truncate()
    }

    fn enclose(&self, width: f64, height: f64) -> [DVec3; 2] {
        let forwards = (self.ends[1] - self.ends[0]) / self.chord().length();
        let left = DVec3::Z.cross(forwards);
        let corner = |i: usize| {
            let across = left + [1.0, -1.0][i & 1] * self.mitres[i & 1] * forwards;
            let top = self.ends[i & 1] + [0.5, -0.5][i >> 1] * width * across;
            [top - height * DVec3::Z, top]
        };
        (1..4).map(corner).fold(corner(0), hull)
    }
}

fn hull(a: [DVec3; 2], b: [DVec3; 2]) -> [DVec3; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

/// Joins the segments that follow each other along a line, to within `tolerance`.
fn straighten(path: &ToolPath, tolerance: f64) -> Vec<Piece> {
    let mut pieces: Vec<Piece> = Vec::new();
    for segment in path.segments().iter().filter(|segment| segment.length() > 0.0) {
        let (ends, distances) = (segment.places, segment.times.map(|t| path.distance(t)));
        // A line of length L strays at most √(L² − c²)/2 from its chord c.
        let goes_on = |last: &&mut Piece| {
            let excess = (distances[1] - last.distances[0]).powi(2) - last.ends[0].distance_squared(ends[1]);
            last.ends[1] == ends[0] && excess <= 4.0 * tolerance * tolerance
        };
        match pieces.last_mut().filter(goes_on) {
            Some(last) => (last.ends[1], last.distances[1]) = (ends[1], distances[1]),
            None => pieces.push(Piece { ends, distances, mitres: [0.0; 2], bounds: ends }),
        }
    }
    pieces
}

/// Sorts `pieces` into a tree, and returns its root.
fn arrange(pieces: &mut [Piece], nodes: &mut [Node]) -> Option<Node> {
    let centre = |piece: &Piece| piece.bounds[0] + piece.bounds[1];
    let [lower, upper] = pieces.iter().map(|piece| [centre(piece); 2]).reduce(hull)?;
    let (axis, middle) = ((upper - lower).max_position(), pieces.len() / 2);
    let (before, own, after) =
        pieces.select_nth_unstable_by(middle, |a, b| centre(a)[axis].total_cmp(&centre(b)[axis]));
    let halves = [arrange(before, &mut nodes[..middle]), arrange(after, &mut nodes[middle + 1..])];
    let join = |a: Node, b: Node| Node { bounds: hull(a.bounds, b.bounds), start: a.start.min(b.start) };
    nodes[middle] =
        halves.into_iter().flatten().fold(Node { bounds: own.bounds, start: own.distances[0] }, join);
    Some(nodes[middle])
}

//! The geometry of one triangle.

use glam::BVec3;

use crate::wide::unrolled;

pub(super) type Point = glam::DVec3;

/// Directions for rays, of length near 1, along which no drawn edge is likely to lie.
pub(super) const SKEW: [Point; 3] = [
    Point::new(0.538_167_3, 0.297_310_9, 0.788_611_7),
    Point::new(-0.811_903_1, 0.552_774_3, -0.187_639_1),
    Point::new(0.231_457_7, -0.879_301_3, -0.416_223_9),
];

/// The corners run anticlockwise when seen from the front.
#[derive(Clone, Copy, Debug)]
pub(super) struct Triangle(pub [Point; 3]);

impl Triangle {
    /// The normal, with the length of twice the area.
    #[inline(always)]
    pub fn cross(&self) -> Point {
        let [a, b, c] = self.0;
        (b - a).cross(c - a)
    }

    pub fn normal(&self) -> Point {
        self.cross().normalize()
    }

    pub fn area(&self) -> f64 {
        0.5 * self.cross().length()
    }

    pub fn centre(&self) -> Point {
        (self.0[0] + self.0[1] + self.0[2]) / 3.0
    }

    /// The vector to `point` from the nearest point of the triangle, and [`Self::cross`].
    #[inline(always)]
    pub fn offset(&self, point: Point) -> (Point, Point) {
        self.offset_in::<false>(point)
    }

    /// The same, which takes no branch if it is one of several `LANES`.
    #[inline(always)]
    pub fn offset_in<const LANES: bool>(&self, point: Point) -> (Point, Point) {
        let (normal, a) = (self.cross(), self.0[0]);
        let (mut offset, mut square) = (Point::ZERO, f64::INFINITY);
        unrolled!(for i in ..3 => {
            let (edge, away) = (self.0[(i + 1) % 3] - self.0[i], point - self.0[i]);
            let is_beyond = edge.cross(away).dot(normal) < 0.0;
            if LANES || is_beyond {
                let across = away - (away.dot(edge) / edge.length_squared()).clamp(0.0, 1.0) * edge;
                let is_nearer = is_beyond & (across.length_squared() < square);
                offset = Point::select(BVec3::splat(is_nearer), across, offset);
                square = if is_nearer { across.length_squared() } else { square };
            }
        });
        let above = (point - a).dot(normal) / normal.length_squared() * normal;
        (Point::select(BVec3::splat(square < f64::INFINITY), offset, above), normal)
    }

    /// The s at which `origin + s·direction` is in the triangle, and whether the line goes from its back
    /// to its front.
    pub fn meet(&self, origin: Point, direction: Point) -> Option<(f64, bool)> {
        let [a, b, c] = self.0.map(|corner| corner - origin);
        // An edge gives the same number, but for its sign, in both of its triangles: no line slips between.
        let turns = [a.cross(b), b.cross(c), c.cross(a)].map(|normal| normal.dot(direction));
        let leaving = turns.iter().all(|&turn| turn >= 0.0);
        if leaving == turns.iter().all(|&turn| turn <= 0.0) {
            return None;
        }
        let normal = self.cross();
        Some((a.dot(normal) / direction.dot(normal), leaving))
    }
}

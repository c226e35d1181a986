//! A point's nearest triangles. One search is a long chain of arithmetic, so many take each of its steps together.

use super::tree::Tree;
use super::triangle::{Point, Triangle};
use super::voxels::{Cube, MOST_TRIANGLES};
use crate::wide::{one_turn_at_a_time, wide};

/// The most points that are searched for together.
pub(super) const AT_ONCE: usize = 32;
const LANES: usize = 8;

/// Triangles within this many tolerances of the nearest have a say in which side a point is on.
pub(super) const SLACK: f64 = 8.0;
/// A point within this many is on the surface.
pub(super) const ON_SURFACE: f64 = 1e-3;

/// Of the triangles seen so far, the nearest that has the point in front, and the nearest that has it behind.
#[derive(Clone, Copy)]
pub(super) struct Nearest {
    /// Of their distances.
    pub squares: [f64; 2],
    /// Only for a gradient: their [offsets](Triangle::offset), and the least square at which two have differed in that.
    pub offsets: [(Point, Point); 2],
    pub tied: f64,
}

impl Nearest {
    pub const NONE: Self =
        Self { squares: [f64::INFINITY; 2], offsets: [(Point::ZERO, Point::ZERO); 2], tied: f64::NAN };

    /// Takes in a triangle's offset.
    #[inline(always)]
    fn take<const GRADIENT: bool>(&mut self, (offset, normal): (Point, Point), tolerance: f64) {
        let (side, square) = (usize::from(offset.dot(normal) < 0.0), offset.length_squared());
        if GRADIENT && square < self.squares[side] {
            self.offsets[side] = (offset, normal);
        } else if GRADIENT
            && square == self.squares[side]
            && (offset != self.offsets[side].0 || square.sqrt() <= ON_SURFACE * tolerance)
        {
            self.tied = self.tied.min(square);
        }
        self.squares[side] = if square < self.squares[side] { square } else { self.squares[side] };
    }

    /// 1 if the nearer has the point behind.
    #[inline(always)]
    pub fn side(&self) -> usize {
        usize::from(self.squares[1] < self.squares[0])
    }

    #[inline(always)]
    pub fn distance(&self) -> f64 {
        self.squares[self.side()].sqrt()
    }

    /// On a `surface` that is known to a `tolerance`. It is found sooner if a `cube` that holds the point is given.
    #[inline(always)]
    pub fn to<const GRADIENT: bool>(
        point: Point,
        cube: Option<&Cube>,
        (surface, tolerance): (&Tree, f64),
    ) -> Self {
        let limit = cube
            .map_or(f64::INFINITY, |cube| cube.distance.abs() + (point - cube.centre).abs().element_sum());
        let (mut nearest, slack) = (Self::NONE, SLACK * tolerance);
        Cube::approach(
            cube,
            surface,
            point,
            limit + slack,
            #[inline(always)]
            |_, triangle: &Triangle| {
                nearest.take::<GRADIENT>(triangle.offset(point), tolerance);
                nearest.distance() + slack
            },
        );
        nearest
    }

    /// The same for up to [`AT_ONCE`] `points`, whose cubes all have their triangles.
    #[inline(always)]
    pub fn to_each<const GRADIENT: bool>(
        points: &[(Point, &Cube)],
        surface: (&Tree, f64),
    ) -> [Self; AT_ONCE] {
        let (mut nearest, mut pairs) = ([Self::NONE; AT_ONCE], [[0; 2]; AT_ONCE + MOST_TRIANGLES[1]]);
        for (i, (_, cube)) in points.iter().enumerate() {
            pairs[i] = [i as u32, cube.first_triangle()];
        }
        measure::<GRADIENT>(&pairs[..points.len()], points, surface, &mut nearest);
        let mut count = 0;
        for (i, &(point, cube)) in points.iter().enumerate() {
            for (triangle, may_be_nearer) in
                cube.later_triangles(point, nearest[i].distance() + SLACK * surface.1)
            {
                pairs[count] = [i as u32, triangle];
                count += usize::from(may_be_nearer);
            }
            if count >= AT_ONCE || i + 1 == points.len() {
                measure::<GRADIENT>(&pairs[..std::mem::take(&mut count)], points, surface, &mut nearest);
            }
        }
        nearest
    }
}

/// Has each of some `points` take in the triangles with which it is in one of the `pairs`.
#[inline(always)]
fn measure<const GRADIENT: bool>(
    pairs: &[[u32; 2]],
    points: &[(Point, &Cube)],
    (surface, tolerance): (&Tree, f64),
    nearest: &mut [Nearest],
) {
    let mut vectors = [[[[0.0; LANES]; 3]; 4]; AT_ONCE / LANES];
    for pairs in pairs.chunks(AT_ONCE) {
        for (k, &[point, triangle]) in (0..AT_ONCE).zip(pairs) {
            let [a, b, c] = surface.triangles()[triangle as usize].0;
            for (axes, vector) in vectors[k / LANES].iter_mut().zip([a, b, c, points[point as usize].0]) {
                [axes[0][k % LANES], axes[1][k % LANES], axes[2][k % LANES]] = vector.into();
            }
        }
        find_offsets(&mut vectors[..pairs.len().div_ceil(LANES)]);
        for (k, &[point, _]) in (0..AT_ONCE).zip(pairs) {
            let [offset, normal, ..] = &vectors[k / LANES];
            nearest[point as usize]
                .take::<GRADIENT>((in_lane(offset, k % LANES), in_lane(normal, k % LANES)), tolerance);
        }
    }
}

/// A vector in each lane, by axis.
type Vectors = [[f64; LANES]; 3];

#[inline(always)]
fn in_lane([x, y, z]: &Vectors, lane: usize) -> Point {
    Point::new(x[lane], y[lane], z[lane])
}

wide! {
    /// Each lane of the `batches` has a triangle's corners and a point. The two vectors of their offset replace the first two.
    fn find_offsets(batches: &mut [[Vectors; 4]]) {
        for [a, b, c, point] in batches {
            one_turn_at_a_time();
            for lane in 0..LANES {
                let triangle = Triangle([in_lane(a, lane), in_lane(b, lane), in_lane(c, lane)]);
                let (offset, normal) = triangle.offset_in::<true>(in_lane(point, lane));
                [a[0][lane], a[1][lane], a[2][lane]] = offset.into();
                [b[0][lane], b[1][lane], b[2][lane]] = normal.into();
            }
        }
    }
}

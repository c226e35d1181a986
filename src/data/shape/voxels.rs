//! A grid in a shape's own frame, whose cubes remember the triangles that can be nearest to their points. A shape
//! that moves rigidly is asked about the same cubes in every slab.
//!
//! The distance from a triangle is convex. So its tangent plane at a cube's centre is below it everywhere, and a
//! triangle whose plane is above the nearest one's distance at all corners is never the nearest in the cube.

use std::sync::OnceLock;

use glam::{IVec3, UVec3, Vec3};

use super::tree::Tree;
use super::triangle::{Point, Triangle};
use crate::wide::prefetch_lines;

/// About how many bricks there are, and the most along one side. The grid reaches one beyond the shape.
const BRICKS: f64 = 512.0;
const MOST_ACROSS: f64 = 64.0;

/// The cubes along a side of a brick.
const SIDE: i32 = 4;

/// With more triangles than this for a brick, and for a cube, the tree is quicker.
pub(super) const MOST_TRIANGLES: [usize; 2] = [1024, 96];

pub(super) struct Voxels {
    lower: Point,
    /// Of a cube.
    width: f64,
    /// Triangles that are further than the nearest by up to this must be visited too.
    slack: f64,
    counts: IVec3,
    bricks: Vec<OnceLock<Box<Brick>>>,
}

/// Cubes that choose their triangles from those of a larger one.
struct Brick {
    whole: Cube,
    cubes: [OnceLock<Cube>; (SIDE * SIDE * SIDE) as usize],
}

pub(super) struct Cube {
    pub centre: Point,
    /// The signed distance there.
    pub distance: f64,
    /// The nearest first. There are none if there would be too many.
    triangles: Box<[Candidate]>,
}

/// A triangle, with a little less than its distance from a cube's centre, and the gradient of that.
#[derive(Clone, Copy)]
struct Candidate {
    index: u32,
    away: f32,
    slope: Vec3,
}

impl Candidate {
    /// A lower bound of the distance at an `offset` from the centre.
    #[inline]
    fn bound(&self, offset: Vec3) -> f64 {
        (self.away + self.slope.dot(offset)).into()
    }
}

impl Voxels {
    /// Around the box between two corners.
    pub fn new(lower: Point, upper: Point, slack: f64) -> Self {
        let sides = upper - lower;
        let width = (sides.element_product() / BRICKS).cbrt().max(sides.max_element() / MOST_ACROSS);
        let counts = (sides / width + 2.0).ceil();
        Self {
            lower: 0.5 * (lower + upper - width * counts),
            width: width / f64::from(SIDE),
            slack,
            counts: counts.as_ivec3(),
            bricks: (0..counts.element_product() as usize).map(|_| OnceLock::new()).collect(),
        }
    }

    /// The place in the grid of the cube that holds `point`, if any does.
    #[inline(always)]
    pub fn locate(&self, point: Point) -> Option<IVec3> {
        let place = (point - self.lower) * self.width.recip();
        let at = place.as_ivec3();
        (place.cmpge(Point::ZERO).all() && at.cmplt(self.counts * SIDE).all()).then_some(at)
    }

    /// The number of the brick that has the cube `at` a place, and its own number in that.
    #[inline(always)]
    fn numbers(&self, at: IVec3) -> [usize; 2] {
        let index = |at: UVec3, counts: UVec3| (at.x + counts.x * (at.y + counts.y * at.z)) as usize;
        let (at, side) = (at.as_uvec3(), UVec3::splat(SIDE as u32));
        [index(at / side, self.counts.as_uvec3()), index(at % side, side)]
    }

    /// Asks for that cube to be brought into the cache.
    #[inline(always)]
    pub fn prefetch(&self, at: IVec3) {
        let [brick, cube] = self.numbers(at);
        self.bricks[brick].get().inspect(|brick| prefetch_lines(&brick.cubes[cube..], 2));
    }

    /// `search` gives the signed distance from `surface` at a point, perhaps of a cube.
    #[inline(always)]
    pub fn cube(&self, at: IVec3, surface: &Tree, search: &dyn Fn(Point, Option<&Cube>) -> f64) -> &Cube {
        let make = |side: i32, within: Option<&Cube>| {
            let width = f64::from(side) * self.width;
            let centre = self.lower + ((at / side).as_dvec3() + 0.5) * width;
            let mut cube = Cube { centre, distance: search(centre, within), triangles: Box::default() };
            cube.triangles = cube.candidates(surface, within, width, self.slack).into();
            cube
        };
        let [brick, cube] = self.numbers(at);
        let brick = self.bricks[brick].get_or_init(|| {
            Box::new(Brick { whole: make(SIDE, None), cubes: [const { OnceLock::new() }; _] })
        });
        brick.cubes[cube].get_or_init(|| make(1, Some(&brick.whole)))
    }
}

impl Cube {
    /// Asks for its nearest triangles to be brought into the cache.
    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_lines(&self.triangles, 3);
    }

    #[inline(always)]
    pub fn has_triangles(&self) -> bool {
        !self.triangles.is_empty()
    }

    /// The nearest to its centre.
    #[inline(always)]
    pub fn first_triangle(&self) -> u32 {
        self.triangles[0].index
    }

    /// The others in turn, each with whether it may come within `limit` of a `point`, until no more can.
    #[inline(always)]
    pub fn later_triangles(&self, point: Point, limit: f64) -> impl Iterator<Item = (u32, bool)> {
        let (offset, off_centre) = self.offset(point);
        let near = self.triangles[1..].iter().take_while(move |it| f64::from(it.away) <= limit + off_centre);
        near.map(move |candidate| (candidate.index, candidate.bound(offset) <= limit))
    }

    /// That of a `point` from its centre, and a little more than its length.
    #[inline(always)]
    fn offset(&self, point: Point) -> (Vec3, f64) {
        let offset = point - self.centre;
        (offset.as_vec3(), 1.001 * offset.abs().element_sum())
    }

    /// Its triangles, from among those of a cube `within` which it lies.
    fn candidates(&self, surface: &Tree, within: Option<&Cube>, width: f64, slack: f64) -> Vec<Candidate> {
        let (centre, most) = (self.centre, MOST_TRIANGLES[usize::from(within.is_some())]);
        let offsets: [Point; 8] =
            std::array::from_fn(|i| width * (Point::from([1, 2, 4].map(|bit| f64::from(i & bit > 0))) - 0.5));
        let (mut nearest, near) = ((f64::INFINITY, 0), self.distance.abs() + slack);
        Self::approach(within, surface, centre, near, |index, triangle| {
            let square = triangle.offset(centre).0.length_squared();
            nearest = if square < nearest.0 { (square, index) } else { nearest };
            near
        });
        let nearest = surface.triangles().get(nearest.1);
        let limits = offsets.map(|at| nearest.map_or(0.0, |it| it.offset(centre + at).0.length()) + slack);

        let (mut found, mut reach) = (Vec::new(), near + 1.75 * width);
        Self::approach(within, surface, centre, reach, |index, triangle| {
            let offset = triangle.offset(centre).0;
            // The margin covers single precision, and a slope that is lost in rounding.
            let away = offset.length() - 0.25 * slack;
            let slope = if away > 0.0 { offset.normalize().as_vec3() } else { Vec3::ZERO };
            let candidate = Candidate { index: index as u32, away: away as f32, slope };
            if offsets.iter().zip(limits).any(|(offset, limit)| candidate.bound(offset.as_vec3()) <= limit) {
                found.push(candidate);
            }
            reach = if found.len() > most { 0.0 } else { reach };
            reach
        });
        found.truncate(if found.len() > most { 0 } else { most });
        found.sort_unstable_by(|a, b| a.away.total_cmp(&b.away).then(a.index.cmp(&b.index)));
        found
    }

    /// [`Tree::approach`], which may leave out what cannot be nearest in a `cube` that holds `point`.
    #[inline(always)]
    pub fn approach(
        cube: Option<&Self>,
        surface: &Tree,
        point: Point,
        mut limit: f64,
        mut visit: impl FnMut(usize, &Triangle) -> f64,
    ) {
        let Some(cube) = cube.filter(|cube| cube.has_triangles()) else {
            return surface.approach(point, limit, visit);
        };
        let (offset, off_centre) = cube.offset(point);
        for candidate in &cube.triangles {
            if f64::from(candidate.away) > limit + off_centre {
                break;
            }
            if candidate.bound(offset) <= limit {
                let own = visit(candidate.index as usize, &surface.triangles()[candidate.index as usize]);
                limit = if own < limit { own } else { limit };
            }
        }
    }
}

//! A grid in a shape's own frame, whose cubes remember the triangles that can be nearest to their points. A shape
//! that moves rigidly is asked about the same cubes in every slab.

use std::sync::OnceLock;

use super::tree::Tree;
use super::triangle::{Point, Triangle};

/// About how many cubes there are, and the most along one side.
const CUBES: f64 = 65536.0;
const MOST_ACROSS: f64 = 256.0;

/// The grid reaches this many cubes beyond the shape.
const MARGIN: f64 = 3.0;

/// With more triangles than this, the tree is quicker.
const MOST_TRIANGLES: usize = 48;

pub(super) struct Voxels {
    lower: Point,
    width: f64,
    counts: [usize; 3],
    cubes: Vec<OnceLock<Box<Cube>>>,
}

/// What is known of a cube's centre.
pub(super) struct Cube {
    pub centre: Point,
    /// The signed distance, and the nearest point of the surface.
    pub distance: f64,
    pub foot: Point,
    /// Each triangle within `reach`, after its distance, the nearest first.
    triangles: Vec<(f64, u32)>,
    reach: f64,
}

impl Voxels {
    /// Around the box between two corners.
    pub fn new(lower: Point, upper: Point) -> Self {
        let sides = upper - lower;
        let width = (sides.element_product() / CUBES).cbrt().max(sides.max_element() / MOST_ACROSS);
        let counts = (sides / width + 2.0 * MARGIN).ceil();
        Self {
            lower: 0.5 * (lower + upper - width * counts),
            width,
            counts: counts.to_array().map(|count| count as usize),
            cubes: (0..counts.element_product() as usize).map(|_| OnceLock::new()).collect(),
        }
    }

    /// The cube nearest to `point`. `search` gives the signed distance from `surface` and its gradient.
    pub fn cube(&self, point: Point, surface: &Tree, search: impl Fn(Point) -> (f64, Point)) -> &Cube {
        let at =
            [0, 1, 2].map(|c| (((point[c] - self.lower[c]) / self.width) as usize).min(self.counts[c] - 1));
        self.cubes[(at[0] * self.counts[1] + at[1]) * self.counts[2] + at[2]].get_or_init(|| {
            let centre = self.lower + Point::from(at.map(|i| i as f64 + 0.5)) * self.width;
            let ((distance, gradient), mut triangles) = (search(centre), Vec::new());
            // That is a little more than a cube's diagonal beyond the nearest.
            let mut reach = distance.abs() + 1.75 * self.width;
            surface.approach(centre, reach, |index, triangle| {
                let away = triangle.offset(centre).0.length();
                triangles.extend((away <= reach).then_some((away, index as u32)));
                if triangles.len() > MOST_TRIANGLES {
                    (triangles, reach) = (Vec::new(), 0.0);
                }
                reach
            });
            triangles.sort_by_cached_key(|(away, _)| away.to_bits() as usize);
            Box::new(Cube { centre, distance, foot: centre - distance * gradient, triangles, reach })
        })
    }
}

impl Cube {
    /// [`Tree::approach`], by this cube's list if that is long enough for `point`.
    #[inline]
    pub fn approach(
        &self,
        surface: &Tree,
        point: Point,
        mut limit: f64,
        mut visit: impl FnMut(usize, &Triangle) -> f64,
    ) {
        let off_centre = (point - self.centre).length();
        if off_centre + limit > self.reach {
            return surface.approach(point, limit, visit);
        }
        for &(away, index) in &self.triangles {
            if away > off_centre + limit {
                break;
            }
            limit = visit(index as usize, &surface.triangles()[index as usize]);
        }
    }
}

//! Solids from STL files, as level-set functions.
//!
//! The file's triangles are read ([`stl`]), joined into closed shells ([`orient_shells()`]) and cut down to
//! the surface of the solid that the shells make together ([`union_surface()`]). The function is the signed
//! distance from that surface, which may be flattened inside so that the kink in the middle disappears.

mod budget;
mod nearest;
mod orient_shells;
mod stl;
#[cfg(test)]
mod tests;
mod tree;
mod triangle;
mod union_surface;
mod voxels;
mod wording;

use std::fmt;

use glam::IVec3;
use multiversion::multiversion;

use crate::error::{Error, Result};
use budget::Budget;
use nearest::{AT_ONCE, Nearest, ON_SURFACE, SLACK};
use orient_shells::orient_shells;
use tree::Tree;
use triangle::{Point, SKEW, Triangle};
use union_surface::union_surface;
use voxels::{Cube, Voxels};

/// A solid, given by the triangles of its surface.
pub struct Shape {
    /// The triangles face outwards.
    surface: Tree,
    /// The corners of the box around it.
    pub extent: [[f64; 3]; 2],
    /// Distances up to this may come from the rounding of the file's coordinates.
    tolerance: f64,
    /// δ: the function is constant below this depth.
    depth: f64,
    voxels: Voxels,
}

/// A function of the signed distance from a shape's surface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Profile {
    /// The distance itself.
    Distance,
    /// Constant deep inside, where the distance has a kink.
    Flattened,
    /// Only its sign, which is mostly known without a search.
    Sign,
}

impl Shape {
    /// Reads an ASCII or binary STL file. The warnings name the faults that were made good.
    pub fn from_stl(bytes: &[u8]) -> Result<(Shape, Vec<String>)> {
        let mut warnings = Vec::new();
        let triangles = stl::read(bytes, &mut warnings)?;
        let corners = || triangles.iter().flat_map(|triangle| triangle.0);
        let lower = corners().fold(Point::splat(f64::INFINITY), |lower, corner| lower.min(corner));
        let upper = corners().fold(lower, |upper, corner| upper.max(corner));
        let (size, reach) =
            ((upper - lower).length(), lower.abs().max_element().max(upper.abs().max_element()));
        if !(size > 1e-30 && reach < 1e30) {
            return Err(Error::input(format!("the shape's size, {size:e}, is too small or too large")));
        }
        // STL has about seven digits.
        let tolerance = 1e-6 * reach.clamp(size, 100.0 * size);
        let mut budget = Budget(100_000_000 + 2000 * triangles.len());
        let shells = orient_shells(&triangles, tolerance, &mut budget, &mut warnings)?;
        drop(triangles);
        let surface = Tree::new(union_surface(shells, tolerance, &mut budget, &mut warnings)?);
        let shape = Shape {
            surface,
            extent: [lower.into(), upper.into()],
            tolerance,
            depth: size,
            voxels: Voxels::new(lower, upper, SLACK * tolerance),
        };
        let depth = shape.natural_depth();
        Ok((shape.with_depth(depth), warnings))
    }

    /// Flattens the function below the given positive depth δ, in place of the one found from the shape.
    pub fn with_depth(self, depth: f64) -> Self {
        Self { depth, ..self }
    }

    pub fn depth(&self) -> f64 {
        self.depth
    }

    /// Just under the depth of the kink: half the thickness that three quarters of the surface have
    /// behind them, and no more than the greatest depth that a short search finds.
    fn natural_depth(&self) -> f64 {
        const SAMPLES: usize = 256;
        let triangles = self.surface.triangles();
        let spacing = triangles.iter().map(Triangle::area).sum::<f64>() / SAMPLES as f64;
        let (mut halves, mut ahead) = (Vec::new(), 0.381_966 * spacing);
        let mut deepest = (self.tolerance, Point::from(self.extent[0]));
        // Only a clear gain counts, so that rounding, and with it the unit of length, decides no tie.
        let probe = |deepest: &mut (f64, Point), point: Point| {
            let depth = -self.distance(point).0;
            if depth > 1.001 * deepest.0 {
                *deepest = (depth, point);
            }
        };
        for triangle in triangles {
            ahead -= triangle.area();
            while ahead < 0.0 {
                ahead += spacing;
                let (inward, [a, b, c]) = (-triangle.normal(), triangle.0);
                let start = 0.31 * a + 0.33 * b + 0.36 * c;
                if let Some((thickness, _)) = self.first_hit(start + 2.0 * self.tolerance * inward, inward) {
                    halves.push(0.5 * thickness + self.tolerance);
                    probe(&mut deepest, start + 0.5 * thickness * inward);
                }
            }
        }
        for step in (0..12).map(|round| 0.5 * 0.7f64.powi(round)) {
            let (depth, centre) = deepest;
            for offset in (0..27).map(|i| Point::from([i % 3, i / 3 % 3, i / 9].map(|k| f64::from(k - 1)))) {
                probe(&mut deepest, centre + step * depth * offset);
            }
        }
        halves.sort_by(f64::total_cmp);
        0.9 * halves.get(halves.len() / 4).map_or(deepest.0, |half| half.min(deepest.0))
    }

    /// The function and its gradient.
    pub fn evaluate(&self, profile: Profile, point: [f64; 3]) -> [f64; 4] {
        self.sample::<true>(profile, point.into())
    }

    /// The same function, sooner.
    pub fn value(&self, profile: Profile, point: [f64; 3]) -> f64 {
        self.sample::<false>(profile, point.into())[0]
    }

    fn sample<const GRADIENT: bool>(&self, profile: Profile, point: Point) -> [f64; 4] {
        let cube = self.cube(point);
        self.evident(profile, point, cube)
            .unwrap_or_else(|| self.jet(profile, self.distance_from::<GRADIENT>(point, cube)))
    }

    /// The same at the points with these coordinates, and with `GRADIENT` its gradient.
    #[inline]
    pub fn evaluate_each<const GRADIENT: bool>(
        &self,
        profile: Profile,
        axes: [&[f64]; 3],
        out: &mut [[f64; 4]],
    ) {
        #[multiversion(targets("x86_64+avx2+fma"))]
        fn compiled<const GRADIENT: bool>(
            shape: &Shape,
            profile: Profile,
            [x, y, z]: [&[f64]; 3],
            out: &mut [[f64; 4]],
        ) {
            let (point, mut open) = (|i: usize| Point::new(x[i], y[i], z[i]), Vec::with_capacity(AT_ONCE));
            for first in (0..x.len()).step_by(AT_ONCE) {
                // The cubes lie all over the memory. Found together, they arrive together.
                let (mut located, mut cubes, some) =
                    ([None; AT_ONCE], [None; AT_ONCE], first..x.len().min(first + AT_ONCE));
                for (at, i) in located.iter_mut().zip(some.clone()) {
                    *at = shape.voxels.locate(point(i)).inspect(|&at| shape.voxels.prefetch(at));
                }
                for (cube, at) in cubes.iter_mut().zip(&located[..some.len()]) {
                    *cube = at.map(|at| shape.cube_at(at)).inspect(|cube| cube.prefetch());
                }
                let mut places = [0; AT_ONCE];
                for (cube, i) in cubes.into_iter().zip(some) {
                    // A short block is padded with its last point.
                    let repeats =
                        || i > 0 && [x, y, z].iter().all(|axis| axis[i].to_bits() == axis[i - 1].to_bits());
                    match (shape.evident(profile, point(i), cube), cube) {
                        (Some(jet), _) => out[i] = jet,
                        (None, Some(cube)) if cube.has_triangles() => {
                            places[open.len()] = i;
                            open.push((point(i), cube));
                        }
                        _ if repeats() => out[i] = out[i - 1],
                        _ => out[i] = shape.jet(profile, shape.distance_from::<GRADIENT>(point(i), cube)),
                    }
                }
                if !open.is_empty() {
                    let nearest = Nearest::to_each::<GRADIENT>(&open, (&shape.surface, shape.tolerance));
                    for (((point, _), nearest), i) in open.drain(..).zip(&nearest).zip(places) {
                        out[i] = shape.jet(profile, shape.signed::<GRADIENT>(point, nearest, true));
                    }
                }
            }
        }
        compiled::<GRADIENT>(self, profile, axes, out)
    }

    /// The function and its gradient at a point, if those need no search. `cube` is that of the point.
    #[inline(always)]
    fn evident(&self, profile: Profile, point: Point, cube: Option<&Cube>) -> Option<[f64; 4]> {
        let is_deep = |cube: &Cube| {
            let reach = cube.distance + 16.0 * self.tolerance + self.depth;
            reach <= 0.0 && point.distance_squared(cube.centre) <= reach * reach
        };
        let value = match profile {
            _ if !point.length_squared().is_finite() => return Some([f64::NAN; 4]),
            Profile::Sign => self.evident_sign(point, cube)?,
            Profile::Flattened if cube.is_some_and(is_deep) => self.flatten(-self.depth)[0],
            _ => return None,
        };
        Some([value, 0.0, 0.0, 0.0])
    }

    /// The same from the signed distance and its gradient.
    #[inline(always)]
    fn jet(&self, profile: Profile, (distance, gradient): (f64, Point)) -> [f64; 4] {
        let [value, slope] = self.apply(profile, distance);
        [value, slope * gradient.x, slope * gradient.y, slope * gradient.z]
    }

    /// The sign at a point that is far from the surface, for the size of its cube.
    #[inline]
    fn evident_sign(&self, point: Point, cube: Option<&Cube>) -> Option<f64> {
        let Some(cube) = cube else { return Some(1.0) };
        let reach = cube.distance.abs() - 16.0 * self.tolerance;
        (reach > 0.0 && point.distance_squared(cube.centre) < reach * reach).then(|| cube.distance.signum())
    }

    /// The range of the function over a box. The distance changes no faster than the point moves.
    pub fn bounds(&self, profile: Profile, ranges: [[f64; 2]; 3]) -> [f64; 2] {
        let [lower, upper] = [0, 1].map(|end| Point::from(ranges.map(|range| range[end])));
        let (centre, radius) = (0.5 * (lower + upper), 0.5 * (upper - lower).length());
        if !(centre.length_squared() + radius).is_finite() {
            return [self.apply(profile, f64::NEG_INFINITY)[0], f64::INFINITY];
        }
        let distance = self.distance_from::<false>(centre, self.cube(centre)).0;
        let reach = radius + 16.0 * self.tolerance + 1e-12 * distance.abs();
        [distance - reach, distance + reach].map(|end| self.apply(profile, end)[0])
    }

    /// A profile and its derivative at a signed distance.
    #[inline]
    fn apply(&self, profile: Profile, distance: f64) -> [f64; 2] {
        match profile {
            Profile::Distance => [distance, 1.0],
            Profile::Flattened => self.flatten(distance),
            Profile::Sign => [if distance == 0.0 { 0.0 } else { distance.signum() }, 0.0],
        }
    }

    /// δ·f(d/δ) and its derivative, for the signed distance d. f(s) = ((1 + s)³ − 1)/3 for |s| ≤ 1; it is
    /// constant below, and its slope tends to 6 above. It has two continuous derivatives.
    fn flatten(&self, distance: f64) -> [f64; 2] {
        let s = (distance / self.depth).max(-1.0);
        if s <= 1.0 {
            return [self.depth * s * (1.0 + s * (1.0 + s / 3.0)), (1.0 + s) * (1.0 + s)];
        }
        [self.depth * (6.0 * s + 2.0 / s - 17.0 / 3.0), 6.0 - 2.0 / (s * s)]
    }

    #[inline(always)]
    fn cube(&self, point: Point) -> Option<&Cube> {
        self.voxels.locate(point).map(|at| self.cube_at(at))
    }

    #[inline(always)]
    fn cube_at(&self, at: IVec3) -> &Cube {
        self.voxels.cube(at, &self.surface, &|centre, cube| self.distance_from::<false>(centre, cube).0)
    }

    /// The signed distance and its gradient.
    fn distance(&self, point: Point) -> (f64, Point) {
        self.distance_from::<true>(point, None)
    }

    /// [`Self::distance`], sooner if a `cube` that holds the point is given, or if no `GRADIENT` is wanted.
    fn distance_from<const GRADIENT: bool>(&self, point: Point, cube: Option<&Cube>) -> (f64, Point) {
        #[multiversion(targets("x86_64+avx2+fma"))]
        fn compiled<const GRADIENT: bool>(shape: &Shape, point: Point, cube: Option<&Cube>) -> (f64, Point) {
            let nearest = Nearest::to::<GRADIENT>(point, cube, (&shape.surface, shape.tolerance));
            shape.signed::<GRADIENT>(point, &nearest, cube.is_some())
        }
        compiled::<GRADIENT>(self, point, cube)
    }

    /// The same from the point's `nearest` triangles, which may be those `of_cube`.
    #[inline(always)]
    fn signed<const GRADIENT: bool>(&self, point: Point, nearest: &Nearest, of_cube: bool) -> (f64, Point) {
        let (side, distance) = (nearest.side(), nearest.distance());
        // Of triangles that are equally near, the first gives the gradient. That is the tree's first, cube or no cube.
        if GRADIENT && of_cube && nearest.tied == nearest.squares[side] {
            return self.distance(point);
        }
        // The triangles around a sharp edge may disagree.
        let agree = nearest.squares[1 - side] > (distance + SLACK * self.tolerance).powi(2);
        let inside = if agree { side == 1 } else { self.contains(point) };
        let signed = if inside { -distance } else { distance };
        if !GRADIENT {
            return (signed, Point::ZERO);
        }
        let (offset, normal) = nearest.offsets[side];
        (signed, if distance > ON_SURFACE * self.tolerance { offset / signed } else { normal.normalize() })
    }

    /// Whether most of three rays meet the back of a triangle first.
    fn contains(&self, point: Point) -> bool {
        let vote = |ray: usize| self.first_hit(point, SKEW[ray]).is_some_and(|(_, leaving)| leaving);
        let first = vote(0);
        if first == vote(1) { first } else { vote(2) }
    }

    /// How far along a ray the surface is, and whether the ray leaves the solid there.
    fn first_hit(&self, origin: Point, direction: Point) -> Option<(f64, bool)> {
        let mut first: Option<(f64, bool)> = None;
        self.surface.cast(origin, direction, 0.0, |_, along, leaving| {
            first = first.filter(|first| first.0 <= along).or(Some((along, leaving)));
        });
        first
    }
}

impl fmt::Debug for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Shape({} triangles, depth {})", self.surface.triangles().len(), self.depth)
    }
}

//! Solids from STL files, as level-set functions.
//!
//! The file's triangles are read ([`stl`]), joined into closed shells ([`orient_shells()`]) and cut down to
//! the surface of the solid that the shells make together ([`union_surface()`]). The function is the signed
//! distance from that surface, which may be flattened inside so that the kink in the middle disappears.

mod budget;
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

use multiversion::multiversion;

use crate::error::{Error, Result};
use budget::Budget;
use orient_shells::orient_shells;
use tree::Tree;
use triangle::{Point, SKEW, Triangle};
use union_surface::union_surface;
use voxels::{Cube, Voxels};

/// Triangles within this many tolerances of the nearest have a say in which side a point is on.
const SLACK: f64 = 8.0;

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
    pub fn evaluate(&self, profile: Profile, [x, y, z]: [f64; 3]) -> [f64; 4] {
        let mut out = [0.0; 4];
        self.evaluate_each::<true>(profile, [&[x], &[y], &[z]], std::slice::from_mut(&mut out));
        out
    }

    /// The same function, sooner.
    pub fn value(&self, profile: Profile, [x, y, z]: [f64; 3]) -> f64 {
        let mut out = [0.0; 4];
        self.evaluate_each::<false>(profile, [&[x], &[y], &[z]], std::slice::from_mut(&mut out));
        out[0]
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
            const AT_ONCE: usize = 32;
            let point = |i: usize| Point::new(x[i], y[i], z[i]);
            for first in (0..x.len()).step_by(AT_ONCE) {
                // The cubes lie all over the memory. Found together, they arrive together.
                let (mut cubes, some) = ([None; AT_ONCE], first..x.len().min(first + AT_ONCE));
                for (cube, i) in cubes.iter_mut().zip(some.clone()) {
                    *cube = shape.cube(point(i)).inspect(|cube| cube.prefetch());
                }
                for (cube, i) in cubes.into_iter().zip(some) {
                    // A short block is padded with its last point.
                    out[i] = match i > 0
                        && [x, y, z].iter().all(|axis| axis[i].to_bits() == axis[i - 1].to_bits())
                    {
                        true => out[i - 1],
                        false => shape.sample::<GRADIENT>(profile, point(i), cube),
                    };
                }
            }
        }
        compiled::<GRADIENT>(self, profile, axes, out)
    }

    /// `cube` is that of the point.
    #[inline(always)]
    fn sample<const GRADIENT: bool>(&self, profile: Profile, point: Point, cube: Option<&Cube>) -> [f64; 4] {
        if !point.length_squared().is_finite() {
            return [f64::NAN; 4];
        }
        if let Some(sign) = (profile == Profile::Sign).then(|| self.evident_sign(point, cube)).flatten() {
            return [sign, 0.0, 0.0, 0.0];
        }
        let is_deep = |cube: &Cube| {
            let reach = cube.distance + 16.0 * self.tolerance + self.depth;
            reach <= 0.0 && point.distance_squared(cube.centre) <= reach * reach
        };
        if profile == Profile::Flattened && cube.is_some_and(is_deep) {
            return [self.flatten(-self.depth)[0], 0.0, 0.0, 0.0];
        }
        let (distance, gradient) = self.search::<GRADIENT>(point, cube);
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
        self.voxels.cube(point, &self.surface, &|centre, cube| self.distance_from::<false>(centre, cube).0)
    }

    /// The signed distance and its gradient.
    fn distance(&self, point: Point) -> (f64, Point) {
        self.distance_from::<true>(point, None)
    }

    /// [`Self::distance`], sooner if a `cube` that holds the point is given, or if no `GRADIENT` is wanted.
    fn distance_from<const GRADIENT: bool>(&self, point: Point, cube: Option<&Cube>) -> (f64, Point) {
        #[multiversion(targets("x86_64+avx2+fma"))]
        fn compiled<const GRADIENT: bool>(shape: &Shape, point: Point, cube: Option<&Cube>) -> (f64, Point) {
            shape.search::<GRADIENT>(point, cube)
        }
        compiled::<GRADIENT>(self, point, cube)
    }

    #[inline(always)]
    fn search<const GRADIENT: bool>(&self, point: Point, cube: Option<&Cube>) -> (f64, Point) {
        let limit = cube
            .map_or(f64::INFINITY, |cube| cube.distance.abs() + (point - cube.centre).abs().element_sum());
        // The nearest triangle that has the point in front, and the nearest that has it behind.
        let (mut squares, mut nearest) = ([f64::INFINITY; 2], [(Point::ZERO, Point::ZERO); 2]);
        let (slack, on_surface, mut tied) = (SLACK * self.tolerance, 1e-3 * self.tolerance, f64::NAN);
        // The lesser of the two again, where it need not wait for memory.
        let mut least = f64::INFINITY;
        Cube::approach(
            cube,
            &self.surface,
            point,
            limit + slack,
            #[inline(always)]
            |_, triangle: &Triangle| {
                let (offset, normal) = triangle.offset(point);
                let (side, square) = (usize::from(offset.dot(normal) < 0.0), offset.length_squared());
                if !GRADIENT {
                    squares[side] = if square < squares[side] { square } else { squares[side] };
                } else if square < squares[side] {
                    (squares[side], nearest[side]) = (square, (offset, normal));
                } else if square == squares[side]
                    && (offset != nearest[side].0 || square.sqrt() <= on_surface)
                {
                    tied = tied.min(square);
                }
                least = if square < least { square } else { least };
                least.sqrt() + slack
            },
        );
        let side = usize::from(squares[1] < squares[0]);
        // Of triangles that are equally near, the first gives the gradient. That is the tree's first, cube or no cube.
        if GRADIENT && cube.is_some() && tied == squares[side] {
            return self.distance(point);
        }
        let (distance, (offset, normal)) = (least.sqrt(), nearest[side]);
        // The triangles around a sharp edge may disagree.
        let inside =
            if squares[1 - side] > (distance + slack).powi(2) { side == 1 } else { self.contains(point) };
        let signed = if inside { -distance } else { distance };
        if !GRADIENT {
            return (signed, Point::ZERO);
        }
        (signed, if distance > on_surface { offset / signed } else { normal.normalize() })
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

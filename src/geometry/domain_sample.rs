//! A rough look at the domain at one time, from φ alone. It needs no mesh, so it is quick for a mesh of
//! any size, and the same for any number of ranks.

use super::level_set::LevelSet;
use crate::element::{Point, minus, norm, scaled};
use crate::mesh::Size;
use crate::parallel::World;

#[derive(Clone)]
pub struct DomainSample {
    pub time: f64,
    /// An estimate.
    pub volume: f64,
    /// Points spread over the inside, and over the boundary.
    pub inside: Vec<Point>,
    pub boundary: Vec<Point>,
}

fn middle([a, b]: &[Point; 2]) -> Point {
    [0, 1, 2].map(|c| a[c].midpoint(b[c]))
}

impl DomainSample {
    /// Halves the boxes that may hold the boundary until there are `detail` of them, or they are smaller than a cell.
    pub fn new(size: Size, level_set: &dyn LevelSet, time: f64, detail: usize) -> Self {
        let (mut within, mut in_doubt) = (Vec::new(), vec![size.bounds]);
        while let Some(&[lower, upper]) = in_doubt.first().filter(|_| in_doubt.len() < detail) {
            let axis = (0..3)
                .fold(0, |best, c| if upper[c] - lower[c] > upper[best] - lower[best] { c } else { best });
            if upper[axis] - lower[axis] < size.width {
                break;
            }
            let half = |mut part: [Point; 2], side: usize| {
                part[side][axis] = middle(&part)[axis];
                part
            };
            let halves: Vec<_> =
                in_doubt.drain(..).flat_map(|whole| [0, 1].map(|side| half(whole, side))).collect();
            for (&half, bounds) in halves.iter().zip(level_set.bounds_each(&halves, [time; 2])) {
                match bounds {
                    [least, _] if least >= 0.0 => {}
                    [_, most] if most < 0.0 => within.push(half),
                    _ => in_doubt.push(half),
                }
            }
        }
        let middles: Vec<Point> = in_doubt.iter().map(middle).collect();
        let at_middles = level_set.signs(time, &middles);
        within.extend(in_doubt.iter().zip(&at_middles).filter(|(_, phi)| **phi < 0.0).map(|(part, _)| part));

        // Each box gives at most one segment, from its middle to a corner on the other side.
        let mut segments = vec![None; in_doubt.len()];
        for corner in 0..1 << size.dim {
            let corners: Vec<Point> =
                in_doubt.iter().map(|part| [0, 1, 2].map(|c| part[corner >> c & 1][c])).collect();
            for (i, phi) in level_set.signs(time, &corners).into_iter().enumerate() {
                if at_middles[i] < 0.0 && phi >= 0.0 {
                    segments[i] = Some([middles[i], corners[i]]);
                } else if at_middles[i] >= 0.0 && phi < 0.0 {
                    segments[i] = Some([corners[i], middles[i]]);
                }
            }
        }
        let mut segments: Vec<[Point; 2]> = segments.into_iter().flatten().collect();
        for _ in 0..40 {
            let middles: Vec<Point> = segments.iter().map(middle).collect();
            for ((segment, &point), phi) in
                segments.iter_mut().zip(&middles).zip(level_set.signs(time, &middles))
            {
                segment[if phi < 0.0 { 0 } else { 1 }] = point;
            }
        }
        Self {
            time,
            volume: within
                .iter()
                .map(|[lower, upper]| (0..size.dim).map(|c| upper[c] - lower[c]).product::<f64>())
                .sum(),
            inside: within.iter().map(middle).collect(),
            boundary: segments.into_iter().map(|[inner, _]| inner).collect(),
        }
    }

    /// One for each time and detail that is `wanted`, on every rank. The ranks share the work. *Collective.*
    pub fn several(
        world: &World,
        size: Size,
        level_set: &dyn LevelSet,
        wanted: &[(f64, usize)],
    ) -> Vec<Self> {
        let work = |wanted: &[(f64, usize)]| wanted.iter().map(|(_, detail)| detail).sum::<usize>();
        let take = |(i, &(time, detail)): (usize, &(f64, usize))| {
            let taker = work(&wanted[..i]) * world.size() / work(wanted);
            (time, (taker == world.rank()).then(|| Self::new(size, level_set, time, detail)))
        };
        let taken: Vec<_> = wanted.iter().enumerate().map(take).collect();
        let share = |(time, taken): (f64, Option<Self>)| {
            let volume = world.sum(taken.as_ref().map_or(0.0, |it| it.volume));
            let (inside, boundary) = taken.map(|it| (it.inside, it.boundary)).unwrap_or_default();
            Self { time, volume, inside: world.gather_all(&inside), boundary: world.gather_all(&boundary) }
        };
        taken.into_iter().map(share).collect()
    }

    /// ∇φ at each boundary point, by differences over a small part of a cell.
    fn gradients(&self, size: Size, level_set: &dyn LevelSet) -> Vec<Point> {
        let (here, length) = (level_set.values(self.time, &self.boundary), 1e-3 * size.width);
        let mut gradients = vec![[0.0; 3]; here.len()];
        for c in 0..size.dim {
            let mut moved = self.boundary.clone();
            moved.iter_mut().for_each(|point| point[c] += length);
            let there = level_set.values(self.time, &moved);
            (0..here.len()).for_each(|i| gradients[i][c] = (there[i] - here[i]) / length);
        }
        gradients
    }

    /// The outward speed −∂ₜφ/|∇φ| at each boundary point, by a difference over `duration`; and the normal.
    pub fn motion(&self, size: Size, level_set: &dyn LevelSet, duration: f64) -> Vec<(f64, Point)> {
        let [now, later] = [self.time, self.time + duration].map(|t| level_set.values(t, &self.boundary));
        let motion = |(i, gradient): (usize, Point)| {
            ((now[i] - later[i]) / duration / norm(gradient), scaled(1.0 / norm(gradient), gradient))
        };
        self.gradients(size, level_set).into_iter().enumerate().map(motion).collect()
    }

    /// Whether, on most of the boundary, φ a cell away is not within a factor of 2 of its tangent. Then
    /// w = (u − g)/φ varies too quickly for the mesh.
    pub fn is_far_from_linear(&self, size: Size, level_set: &dyn LevelSet) -> bool {
        let gradients = self.gradients(size, level_set);
        let [inward, outward] = [-size.width, size.width].map(|distance| {
            let away = |(&point, &gradient): (&Point, &Point)| {
                minus(point, scaled(-distance / norm(gradient), gradient))
            };
            let phi = level_set
                .values(self.time, &self.boundary.iter().zip(&gradients).map(away).collect::<Vec<Point>>());
            phi.iter()
                .zip(&gradients)
                .map(|(phi, &gradient)| phi / (norm(gradient) * distance))
                .collect::<Vec<_>>()
        });
        // A negative ratio has met another part of the boundary, and says nothing.
        let is_off = |ratio: f64| ratio > 2.0 || (ratio > 0.0 && ratio < 0.5);
        2 * inward
            .into_iter()
            .zip(outward)
            .filter(|&(inward, outward)| is_off(inward) || is_off(outward))
            .count()
            > gradients.len()
    }
}

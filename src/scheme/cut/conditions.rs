//! Which of the case's conditions holds at each point of the boundary.

use super::assembly::CutFem;
use super::boundaries::Boundary;
use super::patches::{Kind, Patches};
use super::stencil::{StencilPath, Surroundings};
use crate::element::{LANES, Lanes};
use crate::error::{Error, Result, describe, rounded};
use crate::linalg::Planes;
use crate::mesh::{Clock, Grid, NO_CONDITION, Size};
use crate::scheme::law::Law;
use crate::scheme::spaces::FunctionSpaces;

/// Less than this share of a cell's face, as rounding leaves it, needs no condition.
const NEGLIGIBLE_AREA: f64 = 1e-9;

impl CutFem {
    /// Their conditions come before those of the surfaces.
    pub(super) fn count_walls(&self) -> usize {
        self.laws.len() - self.selectors.len()
    }

    /// Finds the condition that holds at each point of the boundary.
    pub(super) fn assign_conditions(&mut self, clock: Clock) -> Result<()> {
        let (times, walls, mut selected) = (clock.levels(&self.time), self.count_walls(), Vec::new());
        (self.boundaries, self.open_wall) = (Vec::new(), None);
        for (gauss, level) in self.time.gauss.iter().map(|gauss| gauss.level).enumerate() {
            for (index, patches) in self.space.level(level).patches.iter().enumerate() {
                let mut left = patches.weights.clone();
                let mut take = |condition: usize, weights: Vec<Lanes>| {
                    if weights.iter().any(|weights| weights.0 != Lanes::ZERO.0) {
                        self.boundaries.push(Boundary { gauss, patches: index, condition, weights });
                    }
                };
                match patches.kind {
                    Kind::Interface(_) => {}
                    Kind::Wall(NO_CONDITION) => {
                        self.open_wall =
                            self.open_wall.or(first_point(self.size, patches, &left)
                                .map(|(p, lane)| patches.place(p, lane)))
                    }
                    Kind::Wall(wall) => take(wall as usize, left),
                    Kind::Surface => {
                        for (surface, selector) in self.selectors.iter().enumerate() {
                            let sites = patches.sites(&left);
                            match selector {
                                Some(selector) => {
                                    selector.sample_where(times[level], sites, &mut selected)?
                                }
                                None => selected = vec![Lanes::ONE; left.len()],
                            }
                            let weights: Vec<Lanes> = left
                                .iter()
                                .zip(&selected)
                                .map(|(&left, &selected)| left * selected)
                                .collect();
                            left.iter_mut().zip(&weights).for_each(|(left, &taken)| *left = *left - taken);
                            take(walls + surface, weights);
                        }
                        if let Some(point) = first_point(self.size, patches, &left) {
                            return Err(no_condition(self.size.dim, patches, point, times[level]));
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Whether all slabs of the space have the same band and ghost penalty.
    pub(super) fn has_lasting_band(&self) -> bool {
        self.is_at_rest() || !self.moves() && !self.holds_a_surface()
    }

    pub(super) fn surroundings<'a>(&'a self, grid: Option<&'a Grid>) -> Surroundings<'a> {
        let &Self { ref boundaries, ref laws, ref contacts, gamma, conditions_move, .. } = self;
        Surroundings {
            boundaries,
            laws,
            contacts,
            gamma,
            grid,
            is_at_rest: self.has_lasting_band(),
            conditions_move,
        }
    }

    /// Finds them anew on a band that lasts.
    pub(super) fn move_conditions(&mut self, spaces: &FunctionSpaces, clock: Clock) {
        self.assigned = Some(self.assign_conditions(clock));
        let (mut path, times, iterate) =
            (std::mem::take(&mut self.path), clock.levels(&self.time), Planes::default());
        if let (Some(plan), Some(Ok(path))) = (&self.plan, path.get_mut()) {
            let follow =
                [StencilPath::follow_conditions::<2>, StencilPath::follow_conditions::<3>][self.size.dim - 2];
            follow(
                path,
                plan,
                &self.slab(spaces, &times, clock.step, &[], &iterate),
                self.surroundings(None),
            );
        }
        self.path = path;
    }

    pub(super) fn holds_a_surface(&self) -> bool {
        self.laws[self.count_walls()..].iter().any(Law::is_held)
    }

    /// The parts with a surface that may be held at a temperature, each with its condition, in ascending order.
    pub(super) fn held_parts(&self) -> Vec<(u32, usize)> {
        let held = self.boundaries.iter().filter(|boundary| self.laws[boundary.condition].is_held());
        let mut parts: Vec<_> =
            held.flat_map(|it| it.parts(&self.space).map(|part| (part, it.condition))).collect();
        parts.sort_unstable();
        parts.dedup();
        parts
    }
}

/// A point of `patches`, and its lane, whose entry of `weights` is more than rounding.
fn first_point(size: Size, patches: &Patches, weights: &[Lanes]) -> Option<(usize, usize)> {
    let largest = patches.weights.iter().flat_map(|weights| weights.0).fold(0.0, f64::max);
    let least = NEGLIGIBLE_AREA * size.width.powi(size.dim as i32 - 1).max(largest);
    let points = (0..weights.len()).flat_map(|p| (0..LANES).map(move |lane| (p, lane)));
    points.into_iter().find(|&(p, lane)| weights[p].0[lane] > least)
}

fn no_condition(dim: usize, patches: &Patches, (p, lane): (usize, usize), t: f64) -> Error {
    let normal = [0, 1, 2]
        .map(|c| (1e3 * patches.true_normals[c * patches.weights.len() + p].0[lane]).round() / 1e3 + 0.0);
    Error::input(format!(
        "surfaces: the boundary has no condition at x = {}, where its normal is {}, at t = {}. Widen a `where`, or add \
         [surfaces.all]",
        describe(dim, patches.place(p, lane)),
        describe(dim, normal),
        rounded(t)
    ))
}

//! What a term of a source or a flux gives to each unknown at one time, by a quadrature that adapts to it.

use std::cell::RefCell;
use std::f64::consts::TAU;

use bytemuck::cast_slice;

use super::boundaries::Boundary;
use super::groups::Group;
use super::space::{CutSpace, Rules};
use crate::case::Formula;
use crate::element::{LANES, Lanes, MAX_NODES, Point, Rule, TimeBasis, gradients, inner, minus};
use crate::error::Result;
use crate::formula::Course;
use crate::geometry::{Subdivision, Variation};
use crate::mesh::{Clock, Size};
use crate::parallel::World;
use crate::scheme::datum::Datum;
use crate::scheme::sampler::{Sampler, Sites};
use crate::scheme::spaces::FunctionSpaces;

/// A part of a cell may be wrong by this share of the whole power.
const NEGLIGIBLE: f64 = 3e-6;

/// A group of parts is passed over if it has less than this share, which is too little for any of them to count.
const NOTHING: f64 = 1e-12;

/// What is heated.
#[derive(Clone, Copy)]
pub enum Target {
    Material(usize),
    Condition(usize),
}

/// The slab, as the loads see it.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub world: &'a World,
    pub spaces: &'a FunctionSpaces,
    pub space: &'a CutSpace,
    pub rules: &'a Rules,
    pub boundaries: &'a [Boundary],
    pub time: &'a TimeBasis,
    pub clock: Clock,
    /// Whether the materials or the conditions move; and whether the steps follow a load that does.
    pub moves: bool,
    pub is_automatic: bool,
}

/// A place, its weight and the normal there.
type Sample = (Point, f64, Point);

/// What one part has of a material or of a surface.
struct Region<'a> {
    part: u32,
    simplices: &'a [[Point; 4]],
    /// Appends the usual points, which follow a curved boundary, with their weights and normals.
    points: &'a dyn Fn(&mut Vec<Sample>),
}

pub struct Power {
    target: Target,
    /// It is a factor that depends on time alone, times the rest.
    factor: Sampler,
    datum: Datum,
    sampler: Sampler,
    /// What was last found for the rest. It holds until that or the target changes.
    known: RefCell<Option<Known>>,
}

struct Known {
    time: f64,
    /// The slab and the level, if the target moves.
    geometry: Option<(Clock, usize)>,
    powers: Vec<f64>,
}

impl Setting<'_> {
    /// That of the Gauss point which is nearest to `t`.
    pub fn level(&self, t: f64) -> usize {
        let distance =
            |&level: &usize| (self.clock.previous_time + self.time.levels[level] * self.clock.step - t).abs();
        (1..=self.time.block()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(1)
    }
}

impl Power {
    /// Those that add up to a `formula`.
    pub fn all(target: Target, formula: &Formula, size: Size, end: f64) -> Vec<Self> {
        let new = |[factor, rest]: [Formula; 2]| Self {
            target,
            factor: Sampler::of(size, [&factor]),
            datum: Datum::new(&rest, size, end),
            sampler: Sampler::of(size, [&rest]),
            known: RefCell::default(),
        };
        formula
            .expr
            .terms_in_time()
            .into_iter()
            .map(|term| new(term.map(|expr| formula.with(expr))))
            .collect()
    }

    /// Drops what belongs to the present spaces.
    pub fn forget(&mut self) {
        self.known.take();
    }

    /// Whether more than the load's strength may change between two times.
    pub fn changes_shape(&self, times: [f64; 2]) -> bool {
        self.datum.timeline.as_ref().is_some_and(|timeline| timeline.course(times) > Course::Constant)
    }

    /// ∫ f ψ at time `t`: this rank's share, for each unknown. *Collective*; an error is this rank's alone.
    pub fn at(&self, setting: Setting, t: f64) -> (Vec<f64>, Result<()>) {
        let (geometry, mut factor) = (setting.moves.then(|| (setting.clock, setting.level(t))), [0.0]);
        let outcome = self.factor.sample_points(t, &[[0.0; 3]], &mut factor);
        let scaled = |powers: &[f64]| powers.iter().map(|power| factor[0] * power).collect();
        let holds = |known: &&Known| {
            known.geometry == geometry && !self.changes_shape([known.time.min(t), known.time.max(t)])
        };
        if let Some(known) = self.known.borrow().as_ref().filter(holds) {
            return (scaled(&known.powers), outcome);
        }
        let (powers, sampled) = self.integrate(setting, t);
        let found = scaled(&powers);
        self.known.replace((!setting.world.any(sampled.is_err())).then_some(Known {
            time: t,
            geometry,
            powers,
        }));
        (found, outcome.and(sampled))
    }

    fn integrate(&self, setting: Setting, t: f64) -> (Vec<f64>, Result<()>) {
        let (dim, is_surface) = (setting.spaces.mesh.dim, matches!(self.target, Target::Condition(_)));
        let rule = Rule::new(dim - usize::from(is_surface), setting.spaces.unknowns.space.basis.degree + 4);
        let mut division = Subdivision {
            integrand: &self.datum.tape,
            is_smooth: self.datum.is_smooth,
            time: t,
            negligible: f64::INFINITY,
            dim: dim - usize::from(is_surface),
            is_surface,
            rule: &rule,
            known: RefCell::default(),
        };
        // Each pass bounds the power more closely, until that bound says what is negligible.
        let (groups, mut bound) = (self.groups(setting, &division), f64::INFINITY);
        let finite = groups.iter().map(|(_, most)| most).filter(|most| most.is_finite());
        let mut least = 1e-3 * NOTHING * setting.world.sum(finite.sum::<f64>());
        let parts = |least: f64| {
            groups.iter().filter(move |(_, most)| !(0.0..=least).contains(most)).flat_map(|(parts, _)| *parts)
        };
        for _ in 0..if self.datum.formula.varies_in_space() { 16 } else { 0 } {
            let mut sum = 0.0;
            self.for_each_region(setting, t, parts(least), &mut |region| {
                let mut add = |_: &_, measure: f64, Variation { size, .. }| {
                    sum += if size.is_finite() { measure * size } else { 0.0 }
                };
                region.simplices.iter().for_each(|simplex| division.divide(simplex, &mut add));
            });
            let earlier = std::mem::replace(&mut bound, setting.world.sum(sum));
            (division.negligible, least) = (1e-3 * bound, NOTHING * bound);
            if bound >= 0.3 * earlier {
                break;
            }
        }
        division.negligible = NEGLIGIBLE * bound;

        let (mut powers, mut outcome) = (vec![0.0; setting.space.dofs.nodes.len()], Ok(()));
        let (wanted, mut points, mut parts, mut fine) = (parts(least), Vec::new(), Vec::new(), Vec::new());
        self.for_each_region(setting, t, wanted, &mut |region| {
            let survey =
                division.survey(region.simplices.iter().flat_map(|simplex| &simplex[..=division.dim]));
            let measure: f64 = region.simplices.iter().map(|simplex| division.measure(simplex)).sum();
            let is_negligible =
                survey.size * measure <= 1e-6 * division.negligible && division.negligible.is_finite();
            if is_negligible && !self.datum.has_normal {
                return;
            }
            let first = points.len();
            (region.points)(&mut points);
            if !division.is_plain(survey, measure) {
                // The parts are flat, so they are scaled to the true measure.
                let weight: f64 = points[first..].iter().map(|point| point.1).sum();
                let (normal, mut flat) =
                    (points.drain(first..).next().map_or([0.0; 3], |point| point.2), 0.0);
                for simplex in region.simplices {
                    division.divide(simplex, &mut |part, measure, survey| {
                        division.points(part, measure, survey, &mut fine)
                    });
                }
                for (place, weight) in fine.drain(..) {
                    let weight = weight * if setting.rules.axisymmetric { TAU * place[0] } else { 1.0 };
                    flat += weight;
                    points.push((place, weight, normal));
                }
                points[first..].iter_mut().for_each(|point| point.1 *= weight / flat.max(f64::MIN_POSITIVE));
            }
            parts.resize(points.len(), region.part);
            if points.len() >= 64 * LANES {
                outcome = std::mem::replace(&mut outcome, Ok(())).and(self.spend(
                    setting,
                    t,
                    (&mut points, &mut parts),
                    &mut powers,
                ));
            }
        });
        let outcome = outcome.and(self.spend(setting, t, (&mut points, &mut parts), &mut powers));
        (powers, outcome)
    }

    /// The parts of a material that is the target, a group at a time, each with a bound on its power.
    fn groups<'a>(
        &self,
        Setting { spaces, space, .. }: Setting<'a>,
        division: &Subdivision,
    ) -> Vec<(&'a [u32], f64)> {
        let Target::Material(material) = self.target else { return Vec::new() };
        let bounded = |Group { parts, bounds: bounds @ [lower, upper], .. }| {
            let measure: f64 = minus(upper, lower)[..spaces.mesh.dim].iter().product();
            (parts, division.survey(&bounds).size * measure)
        };
        space.groups(&spaces.mesh, material).map(bounded).collect()
    }

    /// Adds the `points`, each of which lies in one of the `parts`, to `powers`, and clears both.
    fn spend(
        &self,
        Setting { spaces, space, .. }: Setting,
        t: f64,
        (points, parts): (&mut Vec<Sample>, &mut Vec<u32>),
        powers: &mut [f64],
    ) -> Result<()> {
        let count = points.len().div_ceil(LANES);
        let [mut places, mut normals, mut weights] = [3, 3, 1].map(|axes| vec![Lanes::ZERO; axes * count]);
        for (i, chunk) in points.chunks(LANES).enumerate() {
            let chunk: [&Sample; LANES] = std::array::from_fn(|lane| &chunk[lane.min(chunk.len() - 1)]);
            weights[i] = Lanes::from_fn(|lane| chunk[lane].1);
            for c in 0..3 {
                places[c * count + i] = Lanes::from_fn(|lane| chunk[lane].0[c]);
                normals[c * count + i] = Lanes::from_fn(|lane| chunk[lane].2[c]);
            }
        }
        let (mut values, basis) = (Vec::new(), &spaces.unknowns.space.basis);
        let sites = Sites { places: &places, weights: &weights, u: &[], normals: &normals };
        let outcome =
            if points.is_empty() { Ok(()) } else { self.sampler.sample_where(t, sites, &mut values) };
        let mut heats = points
            .drain(..)
            .zip(cast_slice::<_, f64>(&values))
            .map(|((place, weight, _), value)| (place, weight * value));
        for alike in parts.chunk_by(|a, b| a == b) {
            let corners = spaces.mesh.corners(space.parts.list[alike[0] as usize].cell as usize);
            let (gradients, numbers) =
                (gradients(&corners[..=spaces.mesh.dim]), space.numbers(alike[0], basis.len()));
            let mut sums = [0.0; MAX_NODES];
            for (place, heat) in heats.by_ref().take(alike.len()) {
                let [a, b, c] = gradients.map(|gradient| inner(gradient, minus(place, corners[0])));
                let at = [1.0 - a - b - c, a, b, c];
                match basis.degree {
                    1 => (0..4).for_each(|j| sums[j] += heat * at[j]),
                    _ => (0..basis.len()).for_each(|j| sums[j] += heat * basis.derivative(j, &at, &[])),
                }
            }
            numbers.iter().zip(sums).for_each(|(&dof, sum)| powers[dof as usize] += sum);
        }
        parts.clear();
        outcome
    }

    /// Visits the target as it is at the Gauss point that is nearest to `t`: of a material, only these `parts`.
    fn for_each_region<'a>(
        &self,
        setting: Setting,
        t: f64,
        parts: impl Iterator<Item = &'a u32>,
        visit: &mut dyn FnMut(Region),
    ) {
        let (Setting { spaces: FunctionSpaces { mesh, .. }, space, rules, .. }, level) =
            (setting, setting.level(t));
        match self.target {
            Target::Material(_) => {
                let mut simplices = Vec::new();
                for &part in parts {
                    let (cut, cell) = (space.cut(level), space.parts.list[part as usize].cell);
                    for piece in space.parts.pieces(part, level) {
                        let points = |out: &mut Vec<_>| {
                            let turn = |place: Point| if rules.axisymmetric { TAU * place[0] } else { 1.0 };
                            cut.quadrature(mesh, (cell, piece), &rules.mass, |place, weight| {
                                out.push((place, weight * turn(place), [0.0; 3]))
                            });
                        };
                        simplices.clear();
                        simplices.extend(cut.simplices(mesh, cell, piece));
                        visit(Region { part, simplices: &simplices, points: &points });
                    }
                }
            }
            Target::Condition(condition) => {
                let holds =
                    |boundary: &&Boundary| boundary.condition == condition && boundary.gauss + 1 == level;
                for boundary @ Boundary { weights, .. } in setting.boundaries.iter().filter(holds) {
                    let patches = boundary.on(space);
                    for (lane, &[a, b, c]) in patches.corners.iter().enumerate() {
                        let normal =
                            |p: usize| [0, 1, 2].map(|c| patches.true_normals[c * weights.len() + p].0[lane]);
                        let point = |p: usize| (patches.place(p, lane), weights[p].0[lane], normal(p));
                        let points = |out: &mut Vec<_>| out.extend((0..weights.len()).map(point));
                        visit(Region {
                            part: patches.parts.items[lane][0],
                            simplices: &[[a, b, c, c]],
                            points: &points,
                        });
                    }
                }
            }
        }
    }
}

//! What the data do in time, which no slab may step over.

use std::sync::Arc;

use crate::case::{Case, Formula};
use crate::data::ToolPath;
use crate::element::TimeBasis;
use crate::formula::Course;
use crate::mesh::Size;
use crate::scheme::Datum;

/// Times that differ by less than this share are the same.
pub const SAME_TIME: f64 = 1e-12;

/// Equal steps miss something if they get a slab's share of a formula wrong by this much; or for a
/// temperature, by this share of its range. Of a long run, so many stretches are examined.
const MISSED_HEAT: f64 = 0.1;
const MISSED_TEMPERATURE: f64 = 0.7;
const MOST_STRETCHES: u64 = 4000;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// The solution follows its values.
    Temperature,
    /// A source or a flux, of which the integral counts.
    Load,
    /// Its integral counts too, but always goes with u.
    Reaction,
    Other,
}

pub struct Events {
    data: Vec<(Datum, Role)>,
    paths: Vec<Arc<ToolPath>>,
    basis: TimeBasis,
}

impl Events {
    pub fn new(case: &Case, size: Size) -> Self {
        let is_among = |formula: &Formula, mut all: Box<dyn Iterator<Item = &Formula> + '_>| {
            all.any(|other| std::ptr::eq(other, formula))
        };
        let datum = |formula: &Formula| {
            let role = if is_among(formula, Box::new(case.temperatures())) {
                Role::Temperature
            } else if is_among(formula, Box::new(case.loads())) {
                Role::Load
            } else if is_among(formula, Box::new(case.materials().map(|material| &material.reaction))) {
                Role::Reaction
            } else {
                Role::Other
            };
            (Datum::new(formula, size, case.time.end), role)
        };
        let speeds = case.surfaces.iter().flat_map(|surface| &surface.speed);
        let data = case
            .data()
            .chain(&case.level_set)
            .chain(speeds)
            .filter(|formula| formula.expr.as_constant().is_none());
        Self { data: data.map(datum).collect(), paths: case.paths(), basis: TimeBasis::new(case.time.degree) }
    }

    /// The switch between two times that is nearest to the first, but not at it.
    pub fn find(&self, course: Course, [from, to]: [f64; 2]) -> Option<f64> {
        let from = from + (to - from).signum() * (SAME_TIME * from).max(1e-15 * to);
        let timelines = self.data.iter().flat_map(|(datum, _)| &datum.timeline);
        let switch = self
            .paths
            .iter()
            .fold(None, |nearest, path| path.switch([from, nearest.unwrap_or(to)]).or(nearest));
        timelines.fold(switch, |nearest, timeline| {
            timeline.find(course, [from, nearest.unwrap_or(to)]).or(nearest)
        })
    }

    /// Whether something jumps at a time after the start.
    pub fn jumps_at(&self, t: f64) -> bool {
        t > 0.0
            && self
                .find(Course::Jumping, [1.0 - 1e3 * SAME_TIME, 1.0 + 1e3 * SAME_TIME].map(|share| share * t))
                .is_some()
    }

    /// Whether a slab does justice to all data, where the temperatures have this `span`.
    pub fn admit(&self, times: [f64; 2], tolerance: f64, span: f64) -> bool {
        self.data.iter().all(|(datum, role)| match role {
            Role::Temperature => datum.is_followed(&self.basis, times, tolerance, span),
            _ => datum.is_integrated(&self.basis, times, tolerance),
        })
    }

    /// Whether a slab gets all data roughly right in the mean.
    pub fn admit_roughly(&self, times: [f64; 2]) -> bool {
        self.data.iter().all(|(datum, _)| datum.is_integrated(&self.basis, times, MISSED_HEAT))
    }

    /// The formulas of which `steps` equal steps up to `end` miss something, each with a time at which they do.
    pub fn missed(&self, steps: u64, end: f64) -> impl Iterator<Item = (&Formula, Role, f64)> {
        self.data.iter().filter(|(datum, _)| datum.timeline.is_some()).filter_map(move |(datum, role)| {
            let examined = (0..steps).step_by(steps.div_ceil(MOST_STRETCHES).max(1) as usize);
            let mut slabs =
                examined.map(|slab| [slab, slab + 1].map(|slab| end * slab as f64 / steps as f64));
            let [from, to] = slabs.find(|&times| match role {
                Role::Temperature => !datum.is_followed(&self.basis, times, MISSED_TEMPERATURE, 0.0),
                _ => !datum.is_integrated(&self.basis, times, MISSED_HEAT),
            })?;
            Some((&datum.formula, *role, from.midpoint(to)))
        })
    }

    /// The sources, reactions and fluxes that are too rough in space for the usual rules, at one of `times` or at their peaks.
    pub fn rough_loads(&self, times: Vec<f64>) -> impl Iterator<Item = (&Formula, Role)> {
        let is_rough = move |datum: &Datum| {
            let peaks =
                datum.timeline.iter().flat_map(|timeline| &timeline.signals).map(|signal| signal.peak);
            times.iter().copied().chain(peaks).any(|t| datum.is_rough(t))
        };
        self.data
            .iter()
            .filter(move |(datum, role)| matches!(role, Role::Load | Role::Reaction) && is_rough(datum))
            .map(|(datum, role)| (&datum.formula, *role))
    }
}

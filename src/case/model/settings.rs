//! How a case is solved, and what is recorded.

use serde::{Deserialize, Serialize};

use super::Formula;

#[derive(Clone, Debug)]
pub struct Time {
    /// A steady run is one slab of unit length, in which nothing is stored.
    pub steady: bool,
    pub end: f64,
    pub steps: Steps,
    /// What automatic steps may get wrong, as a share of the span of temperatures.
    pub tolerance: f64,
    /// q, and whether the case gives it.
    pub degree: usize,
    pub has_degree: bool,
}

/// How the number of slabs follows from the case.
#[derive(Clone, Debug)]
pub enum Steps {
    /// An integer or a formula in h, which the expression holds as its x.
    Count(Formula),
    /// The longest step.
    Longest(f64),
    /// Chosen slab by slab.
    Automatic,
}

#[derive(Clone, Copy, Debug)]
pub struct Method {
    /// k.
    pub degree: usize,
    /// ℓ.
    pub level_set_degree: usize,
    pub gamma: f64,
    /// Whether the case gives γ or ℓ.
    pub is_tuned: bool,
    /// Whether advection outweighs conduction on some cell. It is settled with the formulation.
    pub is_swept: bool,
    /// What the case asks for, if anything, and what it is solved with once that has been chosen.
    pub requested: Option<Formulation>,
    pub formulation: Formulation,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Formulation {
    #[default]
    PhiFem,
    Cut,
}

impl Formulation {
    /// As `method.formulation` has it.
    pub fn name(self) -> &'static str {
        if self == Self::Cut { "cut" } else { "phi-fem" }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct SolverSettings {
    pub preconditioner: Preconditioner,
    pub tolerance: f64,
    pub max_iterations: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preconditioner {
    Auto,
    BlockJacobi,
    Multigrid,
}

#[derive(Clone, Copy, Debug)]
pub struct Checkpointing {
    /// In slabs; 0 writes none.
    pub every: u64,
    /// `None` keeps all.
    pub keep: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Output {
    /// In 2D the third coordinate is 0.
    pub probes: Vec<[f64; 3]>,
    pub errors: bool,
    /// The region above this temperature is measured.
    pub isotherm: Option<f64>,
    /// Automatic slabs end at these.
    pub times: Vec<f64>,
    pub lines: Vec<Line>,
}

/// Straight segments along which the temperature is recorded.
#[derive(Clone, Debug)]
pub struct Line {
    pub name: String,
    /// At least two, of which no two in a row are the same.
    pub points: Vec<[f64; 3]>,
}

impl Line {
    const INTERVALS: u8 = 200;

    /// Evenly spaced from end to end, each with its distance along the line.
    pub fn samples(&self) -> impl Iterator<Item = (f64, [f64; 3])> {
        let length = |ends: &[[f64; 3]]| (0..3).fold(0.0f64, |sum, c| sum.hypot(ends[1][c] - ends[0][c]));
        let total: f64 = self.points.windows(2).map(length).sum();
        (0..=Self::INTERVALS).map(move |i| {
            let distance = total * (f64::from(i) / f64::from(Self::INTERVALS));
            let (mut left, mut ends) = (distance, &self.points[..]);
            while ends.len() > 2 && left > length(ends) {
                (left, ends) = (left - length(ends), &ends[1..]);
            }
            let share = (left / length(ends)).min(1.0);
            (distance, [0, 1, 2].map(|c| (1.0 - share) * ends[0][c] + share * ends[1][c]))
        })
    }
}

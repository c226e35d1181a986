//! A convergence study: one case, run on finer and finer levels.
//!
//! The error is O(hᵏ⁺¹ + τ^(q+1)) in L^∞(L²), so while h halves, τ shrinks by 2^((k+1)/(q+1)), and at least by 2.

use super::richardson::{Estimate, Trend};
use crate::case::{Case, MeshSource, Steps};
use crate::error::Result;
use crate::parallel::World;
use crate::simulation::{Job, Preflight, Schedule, formulation, load_case};
use crate::storage::{Summary, replace};
use crate::view::{Curve, Plot, Scale};

/// The solver's error must stay below that of the finest level.
const LOOSEST_TOLERANCE: f64 = 1e-10;

pub const NORMS: [&str; 2] = ["linf_l2", "l2_h1"];

pub struct Study {
    /// Its case is the coarsest level, and its directory holds all.
    job: Job,
    pub case: Case,
    coarsest_steps: u64,
    coarsest_cells: u64,
    /// Those that have run.
    pub levels: Vec<Summary>,
}

impl Study {
    /// *Collective.*
    pub fn new(world: &World, job: Job) -> Result<Self> {
        let (mut case, background) = load_case(world, &job.case, &job.overrides)?;
        let (_, findings) = formulation::settle(world, &mut case, background.size, None)?;
        let coarsest_steps = Schedule::new(&Preflight::with(&case, background.size, findings), None)?.steps;
        let coarsest_cells = background.size.cells as u64;
        Ok(Self { coarsest_steps, coarsest_cells, job, case, levels: Vec::new() })
    }

    /// By what the number of slabs grows from level to level.
    pub fn step_ratio(&self) -> f64 {
        let exponent = (self.case.method.degree + 1) as f64 / (self.case.time.degree + 1) as f64;
        exponent.max(1.0).exp2()
    }

    /// By what the tolerance of automatic steps falls from level to level.
    pub fn tolerance_ratio(&self) -> f64 {
        self.expected_orders()[0].exp2()
    }

    /// Of each of [`NORMS`], in h.
    pub fn expected_orders(&self) -> [f64; 2] {
        [self.case.method.degree + 1, self.case.method.degree].map(|order| order as f64)
    }

    /// On `level`, counted from 0: the divisions of a box, or the one count of the cells of a mesh file.
    pub fn cells(&self, level: usize) -> Vec<u64> {
        match self.case.mesh {
            MeshSource::Box { cells, .. } => cells[..self.case.dim].iter().map(|n| n << level).collect(),
            MeshSource::File => vec![self.coarsest_cells << (self.case.dim * level)],
        }
    }

    /// The run of the next level.
    pub fn next_job(&self) -> Job {
        let level = self.levels.len();
        let steps = (self.coarsest_steps as f64 * self.step_ratio().powi(level as i32)).round();
        // The user's overrides come after these two, and win. The one checkpoint is that of the last slab.
        let mut overrides = vec![
            format!("solver.tolerance={:e}", self.case.solver.tolerance.min(LOOSEST_TOLERANCE)),
            format!("checkpoint.every={}", if self.case.checkpoint.every == 0 { 0 } else { i32::MAX }),
        ];
        overrides.extend(self.job.overrides.iter().cloned());
        overrides.push(match self.case.mesh {
            MeshSource::Box { .. } => format!("mesh.cells={:?}", self.cells(level)),
            MeshSource::File => format!("mesh.refine={}", self.case.refine as usize + level),
        });
        // A finer mesh must not change the method.
        overrides.push(format!("method.formulation={}", self.case.method.formulation.name()));
        overrides.extend((!self.case.time.steady).then(|| match self.case.time.steps {
            Steps::Longest(_) => format!("time.step={:e}", self.case.time.end / steps),
            Steps::Count(_) => format!("time.steps={steps}"),
            Steps::Automatic => format!(
                "time.tolerance={:e}",
                self.case.time.tolerance / self.tolerance_ratio().powi(level as i32)
            ),
        }));
        overrides.extend(self.case.problem.exact.as_ref().map(|_| "output.errors=true".into()));
        Job { overrides, output: self.job.output.join(format!("level-{}", level + 1)), ..self.job.clone() }
    }

    pub fn step(&self, level: usize) -> f64 {
        self.case.time.end / self.levels[level].steps as f64
    }

    /// Each of [`NORMS`] on `level`, and its order since the level before.
    pub fn errors(&self, level: usize) -> [[Option<f64>; 2]; 2] {
        [Summary::linf_l2, Summary::l2_h1].map(|norm| {
            let order = || {
                let before = level.checked_sub(1)?;
                let gain = norm(&self.levels[before])? / norm(&self.levels[level])?;
                // Every edge is halved, although a new diagonal may keep the largest diameter from halving.
                Some(gain.log2()).filter(|order| order.is_finite())
            };
            [norm(&self.levels[level]), order()]
        })
    }

    pub fn has_errors(&self) -> bool {
        self.levels.iter().any(|level| level.linf_l2().is_some())
    }

    /// The heat and each probe at the end time: its name, and its value on each level.
    pub fn quantities(&self) -> Vec<(String, Vec<Option<f64>>)> {
        let probe = |i: usize| {
            (format!("probe_{}", i + 1), self.levels.iter().map(|level| level.probes[i]).collect())
        };
        let heat = ("heat".into(), self.levels.iter().map(|level| level.heat).collect());
        [heat].into_iter().chain((0..self.case.output.probes.len()).map(probe)).collect()
    }

    /// Of the last of `values`, from the levels since the quantity last had none.
    pub fn estimate(&self, values: &[Option<f64>]) -> Option<Estimate> {
        let known: Vec<f64> = values.rsplit(Option::is_none).next()?.iter().flatten().copied().collect();
        let estimate = Estimate::new(&known, self.expected_orders()[0])?;
        Some(match self.levels[values.len() - 1].doubtful {
            true => Estimate { trend: Trend::Doubted, error: None, extrapolated: None, ..estimate },
            false => estimate,
        })
    }

    /// Writes `convergence.csv` and `convergence.svg` for the levels so far.
    pub fn write(&self) -> Result<()> {
        replace(&self.job.output.join("convergence.csv"), self.table().as_bytes())?;
        replace(&self.job.output.join("convergence.svg"), self.plot().svg().as_bytes())
    }

    fn table(&self) -> String {
        let quantities = self.quantities();
        let mut text = "level,h,step,steps,cell_slabs,seconds".to_string();
        text.extend(NORMS.map(|norm| format!(",{norm},{norm}_order")));
        text.extend(quantities.iter().map(|(name, _)| format!(",{name},{name}_error")));
        for (i, Summary { h, steps, cell_slabs, seconds, .. }) in self.levels.iter().enumerate() {
            text += &format!("\n{},{h:?},{:?},{steps},{cell_slabs},{:?}", i + 1, self.step(i), seconds.total);
            let estimated = quantities
                .iter()
                .map(|(_, values)| [values[i], self.estimate(&values[..=i]).and_then(|e| e.error)]);
            let fields = self.errors(i).into_iter().chain(estimated).flatten();
            text.extend(fields.map(|field| field.map_or(",".into(), |value| format!(",{value:?}"))));
        }
        text + "\n"
    }

    fn plot(&self) -> Plot {
        let curve = |colour: usize, label: &str, value: &dyn Fn(usize) -> Option<f64>| Curve {
            label: label.into(),
            points: (0..self.levels.len())
                .map(|i| [self.levels[i].h, value(i).unwrap_or(f64::NAN)])
                .collect(),
            colour,
            is_guide: false,
        };
        // A line of the expected slope, a little below the finest point of a curve.
        let guide = |of: &Curve, order: f64| {
            let shown: Vec<[f64; 2]> = of.points.iter().copied().filter(|point| point[1] > 0.0).collect();
            let &[[coarsest, _], .., [finest, value]] = &shown[..] else { return None };
            let points = [coarsest, finest].map(|x| [x, 0.6 * value * (x / finest).powf(order)]).into();
            Some(Curve { label: format!("order {order}"), points, colour: of.colour, is_guide: true })
        };
        let (orders, mut curves) = (self.expected_orders(), Vec::new());
        let title = if self.has_errors() {
            for (n, norm) in NORMS.iter().enumerate() {
                let errors = curve(n, norm, &|i| self.errors(i)[n][0]);
                let slope = guide(&errors, orders[n]);
                curves.extend([errors].into_iter().chain(slope));
            }
            "Relative error"
        } else {
            for (n, (name, values)) in self.quantities().iter().take(7).enumerate() {
                let largest = values.iter().flatten().fold(0.0, |most, value| value.abs().max(most));
                curves.push(curve(n, name, &|i| {
                    Some((values[i]? - values[i.checked_sub(1)?]?).abs() / largest)
                }));
            }
            curves.extend(curves.iter().find_map(|curve| guide(curve, orders[0])));
            "Relative change from the level before"
        };
        let (k, q) = (self.case.method.degree, self.case.time.degree);
        Plot {
            title: format!("{title}, k = {k}, q = {q}"),
            x_label: "mesh size h".into(),
            scale: Scale::Logarithmic,
            curves,
        }
    }
}

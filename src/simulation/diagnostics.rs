//! A slab's figures, summed over the ranks, and the warnings that they call for.

use super::discretisation::Discretisation;
use super::front::Travel;
use super::hints;
use super::preflight::Preflight;
use super::resolution::CutCellCounts;
use crate::analysis::{Content, ContentGauge, ErrorGauge, FlowGauge, Isotherm, Solution};
use crate::case::{Case, Formulation, Line, Material};
use crate::element::{Point, minus, norm};
use crate::error::{Error, Result};
use crate::formula::{Expr, Var};
use crate::linalg::Planes;
use crate::mesh::{Clock, Size};
use crate::parallel::World;
use crate::scheme::{Budget, RESOLVED_PECLET, Scheme};
use crate::storage::HotRegion;

/// A run that would gain this share of its volume at the present rate gains much.
const MUCH_MATERIAL: f64 = 0.1;

/// What one slab came to, over all ranks.
#[derive(Clone, Debug, Default)]
pub struct Slab {
    pub clock: Clock,
    pub active_cells: u64,
    pub band_cells: u64,
    pub new_cells: u64,
    pub ghost_faces: u64,
    pub unknowns: u64,
    pub iterations: usize,
    pub newton_iterations: usize,
    /// At the slab's end, and in the first slab of a run in time at its start too.
    pub held: Held,
    pub initial: Option<Held>,
    /// The size of the heat held; or in a steady state, which has powers, that over the time that conduction takes to cross the mesh.
    pub heat_scale: f64,
    /// Over all ranks, and on this one.
    pub budget: Budget,
    pub own_budget: Budget,
    pub min: Option<f64>,
    pub max: Option<f64>,
    /// The same on this rank, each with its place if that is known; and over all ranks at the start of a run.
    pub own_extremes: [(f64, Option<Point>); 2],
    pub initial_range: Option<[f64; 2]>,
    /// What steps like this one get wrong, if they are automatic.
    pub time_error: f64,
    /// Of a free boundary; and why the run ends, if this slab is good enough to keep.
    pub travel: Travel,
    pub fault: Option<Error>,
    pub probes: Vec<Option<f64>>,
    /// At the samples of all lines, if they are due.
    pub lines: Vec<Option<f64>>,
    pub isotherm: Option<HotRegion>,
    /// ‖e‖², ‖u‖², ‖∇e‖² and ‖∇u‖².
    pub norms: Option<[f64; 4]>,
    /// The busiest rank's work over the mean, where a band cell counts as two inner ones.
    pub imbalance: f64,
    pub repartitioned: bool,
    /// This rank's time to mark, assemble and solve.
    pub seconds: [f64; 3],
    /// Each with its kind. Of the committed slabs, only the first to have a kind gives it.
    pub warnings: Vec<(&'static str, String)>,
}

/// The integrals of 1, H and H² over the domain.
#[derive(Clone, Copy, Debug, Default)]
pub struct Held {
    pub volume: f64,
    pub heat: f64,
    square: f64,
}

impl Held {
    fn of(content: &Content) -> Self {
        Self { volume: content.volume, heat: content.heat, square: content.square }
    }

    fn figures(&mut self) -> [&mut f64; 3] {
        [&mut self.volume, &mut self.heat, &mut self.square]
    }

    /// The heat that would have to move to make H the same everywhere, or a little more.
    pub fn unevenness(self) -> f64 {
        (self.volume * self.square - self.heat * self.heat).max(0.0).sqrt()
    }
}

/// A slab's solution: at its start, as it was solved for, and as [`Discretisation::solution`] takes it.
#[derive(Clone, Copy)]
pub struct Solved<'a> {
    pub start: &'a [f64],
    pub unknowns: &'a Planes,
    pub values: &'a [f64],
    /// This rank's, if it is known. The `values` do not change it.
    pub budget: Option<&'a Budget>,
}

pub struct SlabDiagnostics<'a> {
    case: &'a Case,
    size: Size,
    has_tables_of_u: bool,
    /// Whether material comes in more quickly than conduction crosses a cell.
    outruns_conduction: bool,
    /// What makes a heat a [`Slab::heat_scale`].
    rate: f64,
    /// Typical ones, of each material.
    conductivities: Vec<f64>,
    content: ContentGauge,
    flows: Option<FlowGauge>,
    errors: Option<ErrorGauge>,
    /// The warnings about the case, until a slab has handed them on; and the kinds that have been given.
    pub pending: Vec<String>,
    given: Vec<&'static str>,
}

/// Replaces each figure by what `reduce` makes of them all at once.
fn reduce_each<'a>(figures: impl IntoIterator<Item = &'a mut f64>, reduce: impl FnOnce(&mut [f64])) {
    let figures: Vec<&mut f64> = figures.into_iter().collect();
    let mut values: Vec<f64> = figures.iter().map(|figure| **figure).collect();
    reduce(&mut values);
    figures.into_iter().zip(values).for_each(|(figure, value)| *figure = value);
}

impl<'a> SlabDiagnostics<'a> {
    pub fn new(preflight: &Preflight<'a>, pending: Vec<String>) -> Self {
        let Preflight { case, size, .. } = *preflight;
        let conductivity = |material: &Material| {
            Some(material.at_first(&material.conductivity[0].expr).at(size.bounds[0], 0.0))
                .filter(|&k| k.is_finite() && k > 0.0 && !case.named_materials.is_empty())
        };
        let crossings = || preflight.diffusivity() / norm(minus(size.bounds[1], size.bounds[0])).powi(2);
        Self {
            case,
            size,
            rate: case.time.steady.then(crossings).filter(|rate| rate.is_normal()).unwrap_or(1.0),
            outruns_conduction: preflight.peclet() > RESOLVED_PECLET,
            has_tables_of_u: case
                .data()
                .flat_map(|formula| formula.expr.table_calls())
                .any(|(_, argument)| argument.depends_on(Var::U)),
            conductivities: case.materials().map(|material| conductivity(material).unwrap_or(1.0)).collect(),
            content: ContentGauge::new(case, size),
            flows: (case.method.formulation == Formulation::PhiFem).then(|| FlowGauge::new(case, size)),
            errors: case.output.errors.then(|| ErrorGauge::new(case, size)).flatten(),
            pending,
            given: Vec::new(),
        }
    }

    pub fn drop_repeated_warnings(&mut self, slab: &mut Slab) {
        slab.warnings.retain(|(kind, _)| !self.given.contains(kind));
        self.given.extend(slab.warnings.iter().map(|(kind, _)| kind));
        self.pending.clear();
    }

    /// This rank's share of the integrals over the domain. An error is this rank's alone.
    fn integrate(&self, here: &Discretisation, solved: Solved) -> Result<(Slab, Content)> {
        let (solution, spaces, clock) = (here.solution(solved.values), &here.subdomain.spaces, here.clock);
        let (budget, content) = match (&here.scheme, solution, &self.flows) {
            (Scheme::PhiFem(scheme), Solution::PhiFem(end), Some(flows)) => {
                let mut budget = Budget::new(self.case.conditions().count());
                scheme.book_walls(spaces, clock, solved.unknowns, &mut budget)?;
                let content = flows.measure(
                    &self.content,
                    (end, clock),
                    (&scheme.dofs, solved.unknowns),
                    &mut budget,
                )?;
                (budget, content)
            }
            (Scheme::Cut(scheme), ..) => {
                let book = || scheme.budget(spaces, clock, solved.unknowns);
                (solved.budget.cloned().map_or_else(book, Ok)?, self.content.measure(&solution)?)
            }
            _ => unreachable!("the gauges are those of the case's formulation"),
        };
        let initial = || match here.solution_at(solved.values, 0, 0.0) {
            Solution::PhiFem(domain) => self.content.measure_initial(domain),
            Solution::Cut(_) => self.content.measure(&here.solution_at(solved.start, 0, 0.0)),
        };
        let initial = (clock.slab == 1 && !self.case.time.steady).then(initial).transpose()?;
        let slab = Slab {
            clock,
            held: Held::of(&content),
            own_extremes: [content.min, content.max],
            initial: initial.as_ref().map(Held::of),
            initial_range: initial.map(|initial| [-initial.min.0, initial.max.0]),
            own_budget: budget.clone(),
            budget,
            norms: self.errors.as_ref().map(|gauge| gauge.measure(&solution)).transpose()?,
            ..Slab::default()
        };
        Ok((slab, content))
    }

    /// All of a slab's figures but those of the solver and the load balancer. *Collective.*
    pub fn measure(
        &self,
        world: &World,
        here: &Discretisation,
        solved: Solved,
        unseen: Option<(Point, f64)>,
    ) -> Result<Slab> {
        let (case, clock, solution, sets) =
            (self.case, here.clock, here.solution(solved.values), here.scheme.sets());
        let (mut slab, content) = world.agree(self.integrate(here, solved))?;
        let CutCellCounts { cut, fast, inside } = CutCellCounts::of(&solution);
        let unknowns = here.scheme.dofs().owned * (case.time.degree + 1);
        let mut counts = [
            sets.active.len(),
            sets.band.len(),
            sets.new_cells(),
            here.scheme.count_ghost_faces(),
            unknowns,
            cut,
            fast,
            inside,
        ]
        .map(|count| count as f64);
        let mut probes = here.subdomain.probes.read(&solution, &self.conductivities);
        let mut isotherm =
            case.output.isotherm.map(|temperature| Isotherm::measure(case, &solution, temperature));
        let mut peaks = [-content.min.0, content.max.0, counts[0] + counts[1]];
        let mut reach = isotherm.as_ref().map(|region| [region.bounds[0].map(|x| -x), region.bounds[1]]);

        let held = slab.initial.iter_mut().chain([&mut slab.held]).flat_map(Held::figures);
        let sums =
            held.chain(slab.budget.figures()).chain(slab.norms.iter_mut().flatten()).chain(&mut counts);
        let sums =
            sums.chain(probes.as_flattened_mut()).chain(isotherm.iter_mut().map(|region| &mut region.volume));
        reduce_each(sums, |values| world.sum_each(values));
        let mut extremes = match &here.scheme {
            Scheme::Cut(scheme) if self.has_tables_of_u => {
                scheme.extremes(&here.subdomain.spaces, solved.values)
            }
            _ => Vec::new(),
        };
        let greatest =
            peaks.iter_mut().chain(reach.iter_mut().flatten().flatten()).chain(extremes.as_flattened_mut());
        reduce_each(greatest.chain(slab.initial_range.iter_mut().flatten()), |values| world.max_each(values));
        if !slab.held.heat.is_finite() {
            let (heat, time) = (slab.held.heat, clock.time);
            return Err(Error::run(format!(
                "the heat is {heat} at t = {time}. Look for data that grow without bound"
            )));
        }

        let [active_cells, band_cells, new_cells, ghost_faces, unknowns, cut, fast, inside] =
            counts.map(|count| count as u64);
        let cells = CutCellCounts { cut: cut as usize, fast: fast as usize, inside: inside as usize };
        let mut warnings: Vec<_> = self.pending.iter().map(|warning| ("case", warning.clone())).collect();
        if cells.is_too_fast() {
            let slab = clock.slab;
            warnings.push(("speed", format!("the boundary crosses more than two cells in slab {slab}, which costs accuracy. Use more time.steps")));
        }
        warnings.extend(cells.unresolved(case, clock.time, unseen).map(|warning| ("resolution", warning)));
        warnings.extend(self.beyond_table(&extremes, clock).map(|warning| ("table", warning)));
        warnings.extend(self.unknown_intake(&slab)?.map(|warning| ("intake", warning)));
        if let (Scheme::Cut(scheme), 1) = (&here.scheme, clock.slab) {
            warnings.extend(
                hints::absent_materials(world, case, scheme.space.count_parts())
                    .map(|warning| ("material", warning)),
            );
        }
        let hot_region = |(region, [lower, upper]): (Isotherm, [Point; 2])| HotRegion {
            volume: region.volume,
            extent: (0..case.dim).map(|c| (lower[c] + upper[c]).max(0.0)).collect(),
        };
        Ok(Slab {
            active_cells,
            band_cells,
            new_cells,
            ghost_faces,
            unknowns,
            heat_scale: self.rate * slab.held.heat.abs(),
            min: Some(-peaks[0]).filter(|min| min.is_finite()),
            max: Some(peaks[1]).filter(|max| max.is_finite()),
            probes: case
                .output
                .probes
                .iter()
                .zip(probes)
                .map(|(point, sums)| self.probe(*point, clock.time, sums))
                .collect(),
            lines: self.lines(world, here, &solution),
            isotherm: isotherm.zip(reach).map(hot_region),
            imbalance: if active_cells > 0 {
                peaks[2] * world.size() as f64 / (counts[0] + counts[1])
            } else {
                1.0
            },
            initial_range: slab
                .initial_range
                .map(|[least, most]| [-least, most])
                .filter(|[least, most]| least <= most),
            warnings,
            ..slab
        })
    }

    /// The warning for a table of the temperature that ends too soon, given the scheme's `extremes` of all ranks.
    fn beyond_table(&self, extremes: &[[f64; 2]], clock: Clock) -> Option<String> {
        let materials = self.case.materials().map(|material| material.formulas().collect::<Vec<_>>());
        let users = materials.chain(self.case.conditions().map(|condition| condition.formulas().collect()));
        users.zip(extremes).filter(|(_, [least, most])| -least <= *most).find_map(
            |(formulas, &[least, most])| {
                let range_of = |var: Var| match var {
                    Var::X | Var::Y | Var::Z => self.size.range(var),
                    Var::T => [clock.time; 2],
                    Var::U => [-least, most],
                    _ => [-1.0, 1.0],
                };
                let range = |argument: &Expr| argument.depends_on(Var::U).then(|| argument.bounds(range_of));
                formulas.into_iter().find_map(|formula| hints::beyond_table(formula, range))
            },
        )
    }

    /// The warning for a domain that gains much material whose temperature is not given. Through a wall,
    /// conduction settles that temperature, and it is an error if there is too little of that.
    fn unknown_intake(&self, slab: &Slab) -> Result<Option<String>> {
        let is_much =
            |intake: &f64| intake / slab.clock.step * self.case.time.end > MUCH_MATERIAL * slab.held.volume;
        let condition =
            slab.budget.intakes.iter().position(is_much).filter(|_| self.case.problem.exact.is_none());
        match condition.map(|condition| self.case.walls.get(condition)) {
            Some(Some(wall)) if self.outruns_conduction => Err(Error::input(format!(
                "walls.{}: material flows in here, but its temperature is not given. Give the wall by which it enters a \
                 temperature",
                wall.name
            ))),
            None | Some(Some(_)) => Ok(None),
            Some(None) => Ok(Some(
                "the domain gains material where its boundary has no temperature, so that comes as warm as the surface. \
                 Give domain.deposit; or problem.velocity, if the material moves with the boundary"
                    .into(),
            )),
        }
    }

    /// Empty unless the slab is the last, or the first to reach one of `output.times`. *Collective.*
    fn lines(&self, world: &World, here: &Discretisation, solution: &Solution) -> Vec<Option<f64>> {
        let (Case { output, time, .. }, clock) = (self.case, here.clock);
        let is_reached = |&t: &f64| (clock.previous_time..=clock.time).contains(&(t * (1.0 - 1e-9)));
        if output.lines.is_empty() || !output.times.iter().chain([&time.end]).any(is_reached) {
            return Vec::new();
        }
        let mut sums = here.subdomain.lines.read(solution, &self.conductivities);
        world.sum_each(sums.as_flattened_mut());
        let samples = output.lines.iter().flat_map(Line::samples);
        samples.zip(sums).map(|((_, point), sums)| self.probe(point, clock.time, sums)).collect()
    }

    /// The reading of a probe from its sums over all ranks. With cut cells, a point on the boundary has one.
    fn probe(&self, point: Point, t: f64, [sum, count, near_sum, near_count]: [f64; 4]) -> Option<f64> {
        let Case { typed_level_set, method, .. } = self.case;
        let is_inside = match method.formulation {
            Formulation::PhiFem => self.case.phi().expr.at(point, t) < 0.0,
            // Only the ranks near a free boundary know where it is, so the pieces that hold the probe decide.
            Formulation::Cut if self.case.has_front() => count > 0.0,
            Formulation::Cut => {
                let reach = 1e-12 * point.iter().fold(self.size.width, |most, x| x.abs().max(most));
                let nearby =
                    (0..27).map(|i| [i % 3, i / 3 % 3, i / 9].map(|step| f64::from(step - 1) * reach));
                [[0.0; 3]]
                    .into_iter()
                    .chain(nearby)
                    .any(|step| typed_level_set.at(minus(point, step), t) < 0.0)
            }
        };
        [[sum, count], [near_sum, near_count]]
            .into_iter()
            .find(|[_, count]| is_inside && *count > 0.0)
            .map(|[sum, count]| sum / count)
    }
}

//! What can be told about a case before it is solved.

use std::cell::OnceCell;
use std::sync::Arc;

use super::events::{Events, Role};
use crate::case::{Beam, Case, Condition, Formula, Formulation, Material, MeshSource};
use crate::data::Beads;
use crate::element::{Point, minus, norm};
use crate::error::{Error, Result, describe, rounded};
use crate::formula::{Expr, Tape, Var};
use crate::geometry::{DomainSample, FormulaLevelSet, LevelSet};
use crate::mesh::{LocalMesh, Size};
use crate::parallel::{World, memory_of_all_nodes};
use crate::scheme::{Sampler, Sign};

/// A rank indexes its matrix entries and its cells' nodes in 32 bits.
const MOST_ENTRIES_ON_A_RANK: f64 = 2e9;

pub struct Preflight<'a> {
    pub case: &'a Case,
    pub size: Size,
    pub level_set: FormulaLevelSet,
    /// At time 0, at the end, and between.
    pub(super) samples: Vec<DomainSample>,
    /// Those of the level set and the materials' regions that move, and the beads by which the others grow.
    moving: Vec<FormulaLevelSet>,
    pub(super) beads: Vec<Arc<Beads>>,
    events: OnceCell<Events>,
    speeds: Speeds,
}

/// What a preflight has learnt of the domain, which holds in either formulation.
#[derive(Clone)]
pub struct Findings {
    samples: Vec<DomainSample>,
    speeds: Speeds,
}

#[derive(Clone, Copy, Default)]
struct Speeds {
    boundary: f64,
    material: f64,
    slip: f64,
}

/// Times spread over (0, end) in steps of the golden ratio, which no period of a motion keeps pace with.
fn spread(end: f64, count: usize) -> impl Iterator<Item = f64> {
    (1..=count).map(move |i| end * (i as f64 * 0.618_033_988_749_895).fract())
}

/// The largest finite |`expr`| at `points`, and where it is.
fn largest(expr: &Expr, t: f64, points: &[Point]) -> (f64, Point) {
    let found =
        Tape::compile(std::slice::from_ref(expr)).values(t, points).into_iter().map(f64::abs).zip(points);
    found
        .filter(|(value, _)| value.is_finite())
        .fold((0.0, [0.0; 3]), |best, (value, &at)| if value > best.0 { (value, at) } else { best })
}

/// What a twentieth of the `values` exceed.
fn nearly_greatest(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    values.get(values.len() * 19 / 20).copied()
}

/// How far a beam goes between two times, at which it may jump.
fn travel(beam: &Beam, [from, to]: [f64; 2]) -> f64 {
    let place = |i: u8| beam.position(from + (f64::from(i) + 0.5) / 4.0 * (to - from));
    let by_formulas = || (0..3).map(|i| norm(minus(place(i + 1), place(i)))).sum::<f64>() * 4.0 / 3.0;
    beam.path().map_or_else(by_formulas, |path| path.distance(to) - path.distance(from))
}

impl<'a> Preflight<'a> {
    /// The ranks share the work. *Collective.*
    pub fn new(world: &World, case: &'a Case, size: Size) -> Self {
        let later = [case.time.end].into_iter().chain(spread(case.time.end, 5)).map(|t| (t, 256));
        let wanted: Vec<_> = [(0.0, 1024)].into_iter().chain(later).collect();
        let samples = DomainSample::several(world, size, &FormulaLevelSet::new(case), &wanted);
        let this = Self::with(case, size, Findings { samples, speeds: Speeds::default() });
        Self { speeds: this.measure_speeds(world), ..this }
    }

    /// Given the `findings` of an earlier one for the same problem.
    pub fn with(case: &'a Case, size: Size, Findings { samples, speeds }: Findings) -> Self {
        let regions = case.materials().filter_map(Material::region).chain(&case.level_set);
        let moving = regions
            .clone()
            .filter(|region| region.expr.moves_apart_from_beads())
            .map(FormulaLevelSet::of)
            .collect();
        let beads = regions.flat_map(|region| region.expr.beads()).collect();
        let level_set = FormulaLevelSet::new(case);
        Self { case, size, level_set, samples, moving, beads, events: OnceCell::new(), speeds }
    }

    pub fn into_findings(self) -> Findings {
        Findings { samples: self.samples, speeds: self.speeds }
    }

    pub fn is_box(&self) -> bool {
        matches!(self.case.mesh, MeshSource::Box { .. })
    }

    /// The domain at the same times, within other bounds.
    pub fn resample(&self, size: Size) -> impl Iterator<Item = DomainSample> {
        self.samples.iter().map(move |sample| DomainSample::new(size, &self.level_set, sample.time, 256))
    }

    /// The least finite value of `expr` in the domain.
    pub fn least(&self, expr: &Expr) -> f64 {
        let tape = Tape::compile(std::slice::from_ref(expr));
        let values = self.samples.iter().flat_map(|sample| tape.values(sample.time, &sample.inside));
        values.filter(|value| value.is_finite()).fold(f64::INFINITY, f64::min)
    }

    /// An estimate of the most active cells in a slab.
    pub fn active_cells(&self) -> f64 {
        let volume = self.samples.iter().map(|sample| sample.volume).fold(0.0, f64::max);
        self.size.cells * (volume / self.size.volume).min(1.0)
    }

    /// The nodes of `degree` for each cell of a large mesh.
    pub fn nodes_per_cell(&self, degree: usize) -> f64 {
        degree.pow(self.case.dim as u32) as f64 / if self.case.dim == 2 { 2.0 } else { 6.0 }
    }

    /// The matrix's blocks for each cell.
    fn couplings_per_cell(&self) -> f64 {
        let degree = self.case.method.degree;
        self.nodes_per_cell(degree) * [[7.0, 11.5, 17.0], [15.0, 29.0, 48.0]][self.case.dim - 2][degree - 1]
    }

    /// An estimate of the bytes that all ranks need together.
    pub fn memory(&self) -> f64 {
        let (method, block) = (self.case.method, (self.case.time.degree + 1) as f64);
        let mesh = 130.0
            + self.nodes_per_cell(method.level_set_degree.max(method.degree + 1)) * (60.0 + 20.0 * block);
        // The matrix with its factors, which have fill at the higher degrees, and the Krylov basis.
        let copies = if method.degree > 1 { 5.0 } else { 2.0 };
        let solver = self.couplings_per_cell() * copies * (8.0 * block * block + 4.0)
            + self.nodes_per_cell(method.degree) * block * 300.0;
        self.active_cells() * (mesh + solver)
    }

    /// *Collective.*
    pub fn check_memory(&self, world: &World) -> Result<()> {
        let key = if self.case.inputs.iter().any(|file| file.key == "mesh.file") {
            "mesh.file"
        } else {
            "mesh.cells"
        };
        let cells = format!("{key}: the domain has about {:.1e} active cells", self.active_cells());
        let (needed, available) = (self.memory() / 1e9, memory_of_all_nodes(world) / 1e9);
        if needed > available {
            return Err(Error::input(format!(
                "{cells}, which need about {needed:.1} GB of memory, and there are {available:.1} GB. Use a coarser mesh or more nodes"
            )));
        }
        let ranks =
            (self.active_cells() * self.couplings_per_cell().max(35.0) / MOST_ENTRIES_ON_A_RANK).ceil();
        if ranks > world.size() as f64 {
            return Err(Error::input(format!(
                "{cells}, too many for {} ranks. Use at least {ranks}",
                world.size()
            )));
        }
        Ok(())
    }

    /// Checks κ and C at this rank's vertices inside the domain, at a few times. Assembly checks every
    /// value that it uses. An error is this rank's alone.
    pub fn check_materials(&self, mesh: &LocalMesh) -> Result<()> {
        let problem = &self.case.problem;
        let is_known =
            |formula: &&Formula| !formula.expr.depends_on(Var::U) && self.case.named_materials.is_empty();
        for formula in problem
            .conductivity
            .iter()
            .chain([&problem.capacity])
            .filter(is_known)
            .filter(|formula| formula.expr.as_constant().is_none())
        {
            let sampler = Sampler::new(self.size, vec![(formula.clone(), Sign::Positive)]);
            for t in self.samples.iter().map(|sample| sample.time) {
                let points = mesh.points.iter().zip(self.level_set.values(t, &mesh.points));
                let inside: Vec<Point> =
                    points.filter(|(_, phi)| *phi < 0.0).map(|(point, _)| *point).collect();
                let sampled = sampler.sample_points(t, &inside, &mut vec![0.0; inside.len()]);
                // A value that is not finite is left for the slab that meets it.
                sampled.or_else(|error| if error.is_bad_input() { Err(error) } else { Ok(()) })?;
            }
        }
        Ok(())
    }

    /// Where `formula` differs from g on the boundary by more than `tolerance` times what it does inside.
    fn departs_from_lift(
        &self,
        formula: &Formula,
        sample: &DomainSample,
        tolerance: f64,
    ) -> Option<(f64, Point)> {
        let (lift, t) = (&self.case.boundary.expr, sample.time);
        let excess = formula.expr.clone() - lift.clone();
        let on_boundary = largest(&excess, t, &sample.boundary);
        let floor =
            tolerance * largest(&excess, t, &sample.inside).0 + 1e-12 * largest(lift, t, &sample.boundary).0;
        (on_boundary.0 > floor).then_some(on_boundary)
    }

    /// Whether u⁰ differs from g on the boundary.
    pub fn is_quench(&self) -> bool {
        let is_held =
            self.case.surfaces.iter().any(|surface| surface.name.is_none()) && !self.case.time.steady;
        is_held && self.departs_from_lift(&self.case.problem.initial, &self.samples[0], 1e-2).is_some()
    }

    pub fn warnings(&self) -> Vec<String> {
        let Case { problem, surfaces, named_materials, method, kinks, .. } = self.case;
        let exact = problem
            .exact
            .as_ref()
            .filter(|_| named_materials.is_empty() && surfaces.iter().all(|surface| surface.name.is_none()));
        let disagreement = |sample: &DomainSample| {
            let (by, at) = self.departs_from_lift(exact?, sample, 1e-4)?;
            Some(format!(
                "problem.exact differs from problem.boundary by {by:.2e} on the boundary, at x = {}, t = {}, so the errors will \
                 not go to zero. Set problem.boundary to match it",
                describe(self.case.dim, at),
                rounded(sample.time)
            ))
        };
        let weak = (self.case.method.gamma < 0.5)
            .then(|| "method.gamma is below 0.5, where the scheme can be unstable. Check the result against gamma = 1".to_string());
        let mut warnings: Vec<String> =
            self.samples.iter().find_map(disagreement).into_iter().chain(weak).collect();
        warnings.extend(self.thin_layer());
        if method.formulation == Formulation::PhiFem {
            warnings.extend(kinks.iter().cloned());
            warnings.extend(self.is_far_from_linear().map(|time| {
                format!(
                    "the mesh does not resolve the level set at t = {}: within a cell of its zero it is far from linear, which \
                     can cost all accuracy. Use a finer mesh, or a form with a steady slope at the boundary",
                    rounded(time)
                )
            }));
        }
        warnings
    }

    /// A time at which φ is, within a cell of its zero.
    pub fn is_far_from_linear(&self) -> Option<f64> {
        self.samples
            .iter()
            .find(|sample| sample.is_far_from_linear(self.size, &self.level_set))
            .map(|sample| sample.time)
    }

    /// A held temperature that differs from the initial one, by the start.
    pub fn shock(&self) -> Option<&Formula> {
        let case = self.case;
        let range = |formula: &Formula| {
            Tape::compile(std::slice::from_ref(&formula.expr)).bounds(
                self.size.bounds[0],
                self.size.bounds[1],
                [0.0; 2],
            )
        };
        let is_apart = |held: &&Formula| {
            case.materials()
                .map(|material| [range(held), range(&material.initial)])
                .all(|[a, b]| a[1] < b[0] || b[1] < a[0])
        };
        let on_walls = case.walls.iter().map(|wall| &wall.condition).filter(|_| self.reaches_a_wall());
        let named =
            case.surfaces.iter().filter(|surface| surface.name.is_some()).map(|surface| &surface.condition);
        let mut held = on_walls.chain(named).filter_map(Condition::temperature).filter(|_| !case.time.steady);
        self.is_quench().then_some(&case.boundary).or_else(|| held.find(is_apart))
    }

    /// The warning for a shock whose boundary layer stays thinner than a cell.
    fn thin_layer(&self) -> Option<String> {
        let (held, sample) = (self.shock()?, &self.samples[0]);
        let diffusivity = |material: &Material| {
            let expr =
                material.at_first(&(material.conductivity[0].expr.clone() / material.capacity.expr.clone()));
            largest(&expr, 0.0, if sample.boundary.is_empty() { &sample.inside } else { &sample.boundary }).0
        };
        let depth = (self.case.materials().map(diffusivity).fold(0.0, f64::max) * self.case.time.end).sqrt();
        (depth < self.size.width).then(|| {
            format!(
                "problem.initial differs from {} on the boundary, and by the end heat has spread only {depth:.2e}, less \
                 than a cell ({:.2e}). The temperature near the boundary will be inaccurate. Use a finer mesh, with cells \
                 of a quarter of that depth",
                held.key, self.size.width
            )
        })
    }

    /// The greatest |b| h C/κ, roughly.
    pub fn peclet(&self) -> f64 {
        self.speeds()[1] * self.size.width / self.diffusivity()
    }

    /// The same on the largest cells, in the least diffusive of the materials that move.
    pub fn greatest_peclet(&self) -> f64 {
        let length = self.size.h / (self.size.dim as f64).sqrt();
        let carried = self.case.materials().filter(|material| material.is_carried());
        carried.map(|material| self.speeds()[1] * length / self.diffusivity_of(material)).fold(0.0, f64::max)
    }

    /// The largest −r/C: the rate at which the reaction makes the solution grow.
    pub fn growth_rate(&self) -> f64 {
        let rate = |material: &Material| {
            self.least(&material.at_first(&(material.reaction.expr.clone() / material.capacity.expr.clone())))
        };
        self.case.materials().map(|material| -rate(material)).fold(0.0, f64::max)
    }

    pub fn events(&self) -> &Events {
        self.events.get_or_init(|| Events::new(self.case, self.size))
    }

    /// The sources, reactions and fluxes that switch or peak within a cell.
    pub fn rough_loads(&self) -> impl Iterator<Item = (&Formula, Role)> {
        self.events().rough_loads(self.samples.iter().map(|sample| sample.time).collect())
    }

    /// The least κ/C of `[problem]`, at its initial temperature.
    pub fn diffusivity(&self) -> f64 {
        self.diffusivity_of(&self.case.problem)
    }

    fn diffusivity_of(&self, material @ Material { conductivity, capacity, .. }: &Material) -> f64 {
        self.least(&material.at_first(&(conductivity[0].expr.clone() / capacity.expr.clone())))
    }

    /// Whether the domain holds a corner of the box around the mesh, or the middle of one of its sides.
    pub fn reaches_a_wall(&self) -> bool {
        let ([lower, upper], count) = (self.size.bounds, 3usize.pow(self.size.dim as u32));
        let point = |i: usize| {
            [0, 1, 2].map(|c| lower[c] + (upper[c] - lower[c]) * (i / 3usize.pow(c as u32) % 3) as f64 / 2.0)
        };
        let points: Vec<Point> = (0..count).filter(|&i| i != count / 2).map(point).collect();
        self.level_set.values(0.0, &points).iter().any(|&phi| phi < 0.0)
    }

    /// The speed of the boundary, or of a material's, between two times. Its fastest twentieth is left out,
    /// but not a bead's front. A beam counts as a boundary that crosses a cell while it goes its own width.
    pub fn speed_during(&self, [from, to]: [f64; 2]) -> f64 {
        let speed = |(level_set, share): (&FormulaLevelSet, f64)| {
            let sample = DomainSample::new(self.size, level_set, from + share * (to - from), 64);
            let motion = sample.motion(self.size, level_set, 1e-4 * (to - from));
            nearly_greatest(
                motion.into_iter().map(|(speed, _)| speed.abs()).filter(|speed| speed.is_finite()).collect(),
            )
        };
        let sampled = self.moving.iter().flat_map(|level_set| [0.2, 0.8].map(|share| (level_set, share)));
        let beam = |beam: &Beam| {
            let crossed = travel(beam, [from, to]) / (2.0 * beam.narrowest()).max(self.size.width);
            crossed * self.size.width / (to - from)
        };
        let beams = self.case.beams.iter().filter(|beam| beam.is_on([from, to])).map(beam);
        sampled.filter_map(speed).chain(beams).fold(self.laying_speed([from, to]), f64::max)
    }

    /// The mean speed of the quickest bead's front.
    fn laying_speed(&self, [from, to]: [f64; 2]) -> f64 {
        let laid = self.beads.iter().map(|beads| beads.path.distance(to) - beads.path.distance(from));
        laid.fold(0.0, f64::max) / (to - from)
    }

    /// The speeds that the step must follow: the boundary's, and the material's.
    pub fn speeds(&self) -> [f64; 2] {
        [self.speeds.boundary, self.speeds.material]
    }

    /// How quickly the boundary, or the walls if there is none, pass through the material.
    pub fn slip(&self) -> f64 {
        self.speeds.slip
    }

    /// The fastest twentieth of the boundary is left out, since the speed has no bound where pieces merge
    /// or vanish. *Collective.*
    fn measure_speeds(&self, world: &World) -> Speeds {
        let (end, dim) = (self.case.time.end, self.case.dim);
        let square = |material: &Material| {
            material.velocity.iter().fold(Expr::constant(0.0), |sum, b| sum + b.expr.clone().powi(2))
        };
        let squared = self.case.materials().map(square).fold(Expr::constant(0.0), Expr::max);
        let velocity =
            Tape::compile(&self.case.problem.velocity.iter().map(|b| b.expr.clone()).collect::<Vec<_>>());
        let moves =
            self.case.phi().expr.moves_apart_from_beads() || self.case.materials().any(Material::is_carried);
        let (mut speeds, mut slips, mut material) = (Vec::new(), Vec::new(), 0.0f64);
        for t in spread(end, if moves { 32 } else { 0 }).skip(world.rank()).step_by(world.size()) {
            let sample = DomainSample::new(self.size, &self.level_set, t, 128);
            let (b, count) = (velocity.values(t, &sample.boundary), sample.boundary.len());
            for (i, (speed, normal)) in
                sample.motion(self.size, &self.level_set, 1e-7 * end).into_iter().enumerate()
            {
                let slip = speed - (0..dim).map(|c| b[c * count + i] * normal[c]).sum::<f64>();
                speeds.extend(speed.is_finite().then_some(speed.abs()));
                slips.extend(slip.is_finite().then_some(slip.abs()));
            }
            material =
                material.max(largest(&squared, t, &[sample.inside, sample.boundary].concat()).0.sqrt());
        }
        let [boundary, slip] = [speeds, slips].map(|own| nearly_greatest(world.gather_all(&own)));
        let material = world.max(material);
        Speeds {
            boundary: boundary.unwrap_or(self.laying_speed([0.0, end])),
            material,
            slip: slip.unwrap_or(material),
        }
    }
}

//! A validated case: what every layer below works from.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::data::{Beads, ToolPath};
use crate::formula::{Expr, Var};

/// The name of the material of `[problem]`.
pub const REST: &str = "rest";

/// A problem and the settings to solve it with, read from a case file and validated.
#[derive(Clone, Debug)]
pub struct Case {
    /// The case as run: TOML, with the overrides applied.
    pub(crate) text: String,
    /// 2 or 3.
    pub(crate) dim: usize,
    pub(crate) mesh: MeshSource,
    /// How often a mesh from a file is refined.
    pub(crate) refine: u32,
    /// φ as the scheme uses it, repaired where it had kinks. `None` makes the whole mesh the domain.
    pub(crate) level_set: Option<Formula>,
    /// The same as it was typed, which keeps its corners; −1 if there is none.
    pub(crate) typed_level_set: Expr,
    /// What is left of its kinks, which matter to φ-FEM alone.
    pub(crate) kinks: Vec<String>,
    /// Whether x is a radius, and y runs along the axis.
    pub(crate) axisymmetric: bool,
    pub(crate) unit: Option<TemperatureUnit>,
    /// The material that holds wherever none of `named_materials` does.
    pub(crate) problem: Material,
    pub(crate) named_materials: Vec<Material>,
    pub(crate) contacts: Vec<Contact>,
    /// `problem.boundary`, which is among the `surfaces` if it holds anywhere.
    pub(crate) boundary: Formula,
    /// The temperature of material that the domain gains.
    pub(crate) deposit: Option<Formula>,
    pub(crate) beams: Vec<Beam>,
    pub(crate) surfaces: Vec<Surface>,
    pub(crate) walls: Vec<Wall>,
    pub(crate) time: Time,
    pub(crate) method: Method,
    pub(crate) solver: SolverSettings,
    pub(crate) checkpoint: Checkpointing,
    pub(crate) output: Output,
    /// The files that the case names.
    pub(crate) inputs: Vec<InputFile>,
    /// What the user should know although the case is valid.
    pub(crate) warnings: Vec<String>,
    /// See [`Case::identity`].
    pub(super) identity: BTreeMap<String, String>,
}

impl Case {
    /// φ, which is −1 when the whole mesh is the domain.
    pub(crate) fn phi(&self) -> Formula {
        self.level_set.clone().unwrap_or_else(|| Formula::constant("domain.level_set", -1.0))
    }

    /// All, in the order of their numbers.
    pub(crate) fn materials(&self) -> impl Iterator<Item = &Material> + Clone {
        self.named_materials.iter().chain([&self.problem])
    }

    /// Those of the walls and then of the surfaces, in the order of their numbers.
    pub(crate) fn conditions(&self) -> impl Iterator<Item = &Condition> + Clone {
        self.walls
            .iter()
            .map(|wall| &wall.condition)
            .chain(self.surfaces.iter().map(|surface| &surface.condition))
    }

    /// Every formula that enters the equations during a run, as it was typed.
    pub(crate) fn data(&self) -> impl Iterator<Item = &Formula> + Clone {
        let conductances = self.contacts.iter().flat_map(|contact| &contact.conductance);
        let selectors = self.surfaces.iter().flat_map(|surface| &surface.selector);
        let laws = self.conditions().flat_map(Condition::formulas);
        self.materials()
            .flat_map(Material::formulas)
            .chain(laws)
            .chain(selectors)
            .chain(conductances)
            .chain(&self.deposit)
            .chain(self.beams.iter().flat_map(Beam::formulas))
    }

    /// Those that some formula calls.
    pub(crate) fn beads(&self) -> Vec<Arc<Beads>> {
        self.data().chain(&self.level_set).flat_map(|formula| formula.expr.beads()).collect()
    }

    /// Those that beams follow, or whose beads are called.
    pub(crate) fn paths(&self) -> Vec<Arc<ToolPath>> {
        let followed = self.beams.iter().filter_map(Beam::path).cloned();
        followed.chain(self.beads().iter().map(|beads| beads.path.clone())).collect()
    }

    /// Whether the solution moves some of the domain's boundary.
    pub(crate) fn has_front(&self) -> bool {
        self.surfaces.iter().any(Surface::is_free)
    }

    /// Whether the domain changes in time.
    pub(crate) fn moves(&self) -> bool {
        self.has_front() || self.phi().expr.depends_on(Var::T)
    }

    /// The temperatures that are imposed, that the body is drawn towards, or that new material has.
    pub(crate) fn temperatures(&self) -> impl Iterator<Item = &Formula> {
        self.conditions().filter_map(Condition::target).chain(&self.deposit)
    }

    /// The sources and the fluxes, and the formulas of the beams.
    pub(crate) fn loads(&self) -> impl Iterator<Item = &Formula> {
        let fluxes = self.conditions().filter_map(|condition| condition.inflow()?.flux.as_ref());
        self.materials()
            .map(|material| &material.source)
            .chain(fluxes)
            .chain(self.beams.iter().flat_map(Beam::formulas))
    }

    /// A temperature that the solution tends to, from the data at `point`. The order of the walls in the
    /// file makes no difference.
    pub(crate) fn background_temperature(&self, point: [f64; 3]) -> f64 {
        let mut walls: Vec<_> = self.walls.iter().collect();
        walls.sort_by_key(|wall| &wall.name);
        let conditions =
            walls.into_iter().map(|wall| &wall.condition).chain(self.surfaces.iter().map(|s| &s.condition));
        let temperatures = conditions.filter_map(Condition::target).chain([&self.problem.initial]);
        temperatures.map(|formula| formula.expr.at(point, 0.0)).find(|value| value.is_finite()).unwrap_or(0.0)
    }

    /// A formula that depends on the temperature, or the enthalpy of a material that melts.
    pub(crate) fn nonlinearity(&self) -> Option<&Formula> {
        let melts = || {
            self.materials().find(|material| material.melting.is_some()).map(|material| &material.enthalpy)
        };
        let radiates = || self.conditions().find_map(|condition| condition.inflow()?.emissivity.as_ref());
        let ablates = || self.materials().find_map(|material| material.ablation_heat.as_ref());
        self.data()
            .find(|formula| formula.expr.depends_on(Var::U))
            .or_else(radiates)
            .or_else(melts)
            .or_else(ablates)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum TemperatureUnit {
    #[serde(rename = "C")]
    Celsius,
    #[serde(rename = "K")]
    Kelvin,
}

impl TemperatureUnit {
    pub fn absolute_zero(self) -> f64 {
        if self == Self::Celsius { -273.15 } else { 0.0 }
    }
}

/// A function of x, y, z and t, and where that is allowed of u and the normal, with the key and the text that messages quote.
#[derive(Clone, Debug)]
pub struct Formula {
    pub key: String,
    pub text: String,
    pub expr: Expr,
}

impl Formula {
    pub fn constant(key: &str, value: f64) -> Self {
        Self { key: key.into(), text: value.to_string(), expr: Expr::constant(value) }
    }

    /// Another function that messages blame on this one.
    pub fn with(&self, expr: Expr) -> Self {
        Self { expr, ..self.clone() }
    }

    pub fn is_zero(&self) -> bool {
        self.expr.as_constant() == Some(0.0)
    }

    pub fn varies_in_space(&self) -> bool {
        [Var::X, Var::Y, Var::Z].into_iter().any(|axis| self.expr.depends_on(axis))
    }
}

#[derive(Clone, Debug)]
pub enum MeshSource {
    /// In 2D the third entries are 0.
    Box { lower: [f64; 3], upper: [f64; 3], cells: [u64; 3] },
    /// A Gmsh file, which is among the inputs.
    File,
}

/// ∂ₜH + b·∇H − ∇·(κ∇u) + r u = f in a part of the domain, where H changes through u alone.
#[derive(Clone, Debug)]
pub struct Material {
    pub name: String,
    pub region: Region,
    pub exact: Option<Formula>,
    pub source: Formula,
    pub initial: Formula,
    /// One entry, or one for each axis.
    pub conductivity: Vec<Formula>,
    /// C, without latent heat; and H(u) = ∫₀ᵘ C, with it.
    pub capacity: Formula,
    pub enthalpy: Formula,
    /// Between these temperatures the latent heat is released.
    pub melting: Option<[f64; 2]>,
    /// The latent heat in unit volume, if it is paid at a surface that melts away instead.
    pub ablation_heat: Option<Formula>,
    /// One entry for each dimension.
    pub velocity: Vec<Formula>,
    /// Whether the case gives that, if only as zeros.
    pub has_velocity: bool,
    pub reaction: Formula,
}

#[derive(Clone, Debug)]
pub enum Region {
    LevelSet(Formula),
    /// A physical name of the mesh file, and the key that gives it.
    Volume {
        key: String,
        name: String,
    },
    Rest,
}

impl Material {
    pub fn conductivity_along(&self, axis: usize) -> &Formula {
        &self.conductivity[axis.min(self.conductivity.len() - 1)]
    }

    pub fn is_carried(&self) -> bool {
        !self.velocity.iter().all(Formula::is_zero)
    }

    /// ∂ₜH + ∇·(H b) at a fixed u: the heat that a change of the material itself brings to unit volume.
    pub fn gain(&self, axisymmetric: bool) -> Expr {
        let enthalpy = &self.enthalpy.expr;
        let (mut gain, mut spreading) = (enthalpy.derivative(Var::T), Expr::constant(0.0));
        for (b, axis) in self.velocity.iter().zip([Var::X, Var::Y, Var::Z]) {
            gain = gain + b.expr.clone() * enthalpy.derivative(axis);
            spreading = spreading + b.expr.derivative(axis);
        }
        if axisymmetric {
            spreading = spreading + self.velocity[0].expr.clone() / Expr::variable(Var::X);
        }
        gain + spreading * enthalpy.clone()
    }

    pub fn region(&self) -> Option<&Formula> {
        if let Region::LevelSet(region) = &self.region { Some(region) } else { None }
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Formula> + Clone {
        [&self.source, &self.capacity, &self.reaction]
            .into_iter()
            .chain(&self.conductivity)
            .chain(&self.velocity)
            .chain(self.region())
    }
}

/// A source that shines down the last axis. Its intensity is exp(−2 Σ (offset/length)²).
#[derive(Clone, Debug)]
pub struct Beam {
    pub key: String,
    pub track: Track,
    /// A function of time: what the half-space below it absorbs.
    pub power: Formula,
    /// Its lengths: across its track, ahead, behind and downwards. Without a depth it heats a surface.
    pub radius: f64,
    pub front: f64,
    pub rear: f64,
    pub depth: f64,
}

#[derive(Clone, Debug)]
pub enum Track {
    Path(Arc<ToolPath>),
    /// A function of time for each dimension.
    Position(Vec<Formula>),
}

impl Beam {
    pub fn path(&self) -> Option<&Arc<ToolPath>> {
        if let Track::Path(path) = &self.track { Some(path) } else { None }
    }

    /// The power, and then any position.
    pub fn formulas(&self) -> impl Iterator<Item = &Formula> + Clone {
        let position = if let Track::Position(position) = &self.track { &position[..] } else { &[] };
        std::iter::once(&self.power).chain(position)
    }

    /// As its formulas give it; the origin if it follows a path.
    pub fn position(&self, t: f64) -> [f64; 3] {
        let mut coordinates = self.formulas().skip(1).map(|formula| formula.expr.at([0.0; 3], t));
        [(); 3].map(|()| coordinates.next().unwrap_or(0.0))
    }

    /// Of its lengths in the plane.
    pub fn narrowest(&self) -> f64 {
        self.radius.min(self.front).min(self.rear)
    }

    /// Whether it may heat between two times.
    pub fn is_on(&self, times: [f64; 2]) -> bool {
        self.power.expr.bounds(|_| times)[1] > 0.0
            && self.path().is_none_or(|path| path.during(times).next().is_some())
    }
}

/// Where two materials meet.
#[derive(Clone, Debug)]
pub struct Contact {
    pub name: String,
    /// Their numbers, ascending.
    pub between: [usize; 2],
    /// `None` if the contact is perfect.
    pub conductance: Option<Formula>,
}

/// A condition on a part of the level set's boundary.
#[derive(Clone, Debug)]
pub struct Surface {
    /// `None` for `problem.boundary`.
    pub name: Option<String>,
    /// 1 where it holds, unless an earlier surface does, and 0 elsewhere. `None` holds everywhere.
    pub selector: Option<Formula>,
    pub condition: Condition,
    /// Outwards. Its u is the temperature; or where that is given, the heat that flows in.
    pub speed: Option<Formula>,
}

impl Surface {
    /// Whether the solution moves it.
    pub fn is_free(&self) -> bool {
        self.speed.is_some() || self.condition.melts_at().is_some()
    }
}

/// A condition on a part of the background mesh's boundary.
#[derive(Clone, Debug)]
pub struct Wall {
    /// `xmin` … `zmax`, a Gmsh physical name, or `all` for the rest.
    pub name: String,
    pub condition: Condition,
}

#[derive(Clone, Debug)]
pub enum Condition {
    Temperature(Formula),
    Inflow(Box<Inflow>),
}

/// κ ∂νu = flux + transfer · (ambient − u) + emissivity · σ (ambient⁴ − u⁴), the last in kelvins.
#[derive(Clone, Debug)]
pub struct Inflow {
    pub flux: Option<Formula>,
    pub transfer: Option<Formula>,
    pub emissivity: Option<Formula>,
    pub ambient: Option<Formula>,
    /// The right-hand side, and the same without the flux.
    pub total: Formula,
    pub exchange: Expr,
    /// Heat that would take the surface beyond this temperature melts it away instead.
    pub melts_at: Option<f64>,
}

impl Condition {
    pub fn temperature(&self) -> Option<&Formula> {
        if let Self::Temperature(temperature) = self { Some(temperature) } else { None }
    }

    pub fn inflow(&self) -> Option<&Inflow> {
        if let Self::Inflow(inflow) = self { Some(inflow) } else { None }
    }

    pub fn melts_at(&self) -> Option<f64> {
        self.inflow()?.melts_at
    }

    /// The temperature that it draws the body towards.
    pub fn target(&self) -> Option<&Formula> {
        self.temperature().or_else(|| self.inflow()?.ambient.as_ref())
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Formula> + Clone {
        let parts = self.inflow().map(|law| [&law.flux, &law.transfer, &law.emissivity, &law.ambient]);
        self.temperature().into_iter().chain(parts.into_iter().flatten().flatten())
    }
}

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

/// A file that the case depends on.
#[derive(Clone, Debug)]
pub struct InputFile {
    /// The dotted key that names it, such as `shapes.part.file`.
    pub key: String,
    pub path: PathBuf,
    /// The length and CRC-32 of its contents, which a restart compares.
    pub fingerprint: String,
}

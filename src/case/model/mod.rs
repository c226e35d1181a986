//! A validated case: what every layer below works from.

mod physics;
mod settings;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

pub use physics::*;
use serde::{Deserialize, Serialize};
pub use settings::*;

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
    pub(in crate::case) identity: BTreeMap<String, String>,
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

    /// Whether the domain is built up a layer at a time, whose heat each node takes by the growth of its mass.
    pub(crate) fn lays_layers(&self) -> bool {
        let mut regions = self.materials().filter_map(Material::region);
        self.deposit.is_some()
            && self.method.degree == 1
            && self.typed_level_set.moves_only_by_jumps()
            && !regions.any(|region| region.expr.depends_on(Var::T))
    }

    /// The share of a time at which the domain is taken. A layer that comes at a slab's end then belongs to the next slab.
    pub(crate) fn lag(&self) -> f64 {
        if self.lays_layers() { 1.0 - 1e-10 } else { 1.0 }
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

    /// Whether it is linear, and no data but its [loads](Self::loads) and [temperatures](Self::temperatures) depend on t.
    pub(crate) fn only_loads_change(&self) -> bool {
        let is_given =
            |it: &Formula| self.loads().chain(self.temperatures()).any(|given| std::ptr::eq(given, it));
        self.nonlinearity().is_none() && self.data().all(|it| is_given(it) || !it.expr.depends_on(Var::T))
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

/// A file that the case depends on.
#[derive(Clone, Debug)]
pub struct InputFile {
    /// The dotted key that names it, such as `shapes.part.file`.
    pub key: String,
    pub path: PathBuf,
    /// The length and CRC-32 of its contents, which a restart compares.
    pub fingerprint: String,
}

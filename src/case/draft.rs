//! The two steps from text to a case.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::document::Document;
use super::files::MAX_CASE_BYTES;
use super::keys::RIVALS;
use super::values::Entry;
use super::{
    Case, Checkpointing, Formula, Formulation, InputFile, Line, MeshSource, Method, Output, Preconditioner,
    SolverSettings, Steps, TemperatureUnit, Time,
};
use super::{boundaries, geometry, identity, materials, overrides, tables, tools};
use crate::formula::{Expr, LevelSet, Scope, Var};
use crate::{Error, Result};

const LEVEL_SET: [&str; 2] = ["domain", "level_set"];

/// A case with its overrides applied, whose keys are known and whose values are not yet checked.
#[derive(Clone, Debug)]
pub struct Draft {
    document: Document,
    origin: PathBuf,
}

impl Draft {
    /// Parses `text` and applies `overrides`, each `KEY=VALUE`.
    ///
    /// `origin` is the case file: messages name it, and paths in the case are relative to it.
    pub fn parse(text: &str, origin: &Path, overrides: &[String]) -> Result<Self> {
        let within = |error: Error| error.within(origin.display());
        let mut document = parse_document(text).map_err(within)?;
        if !overrides.is_empty() {
            overrides::apply(&mut document, overrides)?;
            // What runs is then exactly what the saved text says.
            document = parse_document(&document.to_string()).map_err(within)?;
        }
        check_choices(&document).map_err(within)?;
        Ok(Self { document, origin: origin.to_owned() })
    }

    /// The Gmsh file that the case names, if any.
    pub fn mesh_file(&self) -> Option<PathBuf> {
        Some(self.folder().join(self.document.get(&["mesh", "file"])?.as_str()?))
    }

    /// Checks every value, and reads the shapes. `mesh_file_dim` is the dimension of [`Self::mesh_file`].
    pub fn resolve(&self, mesh_file_dim: Option<usize>) -> Result<Case> {
        self.build(mesh_file_dim).map_err(|error| error.within(self.origin.display()))
    }

    fn folder(&self) -> &Path {
        self.origin.parent().unwrap_or(Path::new(""))
    }

    fn build(&self, mesh_file_dim: Option<usize>) -> Result<Case> {
        let document = &self.document;
        let mesh_file = document.given(&["mesh", "file"]);
        let mesh_file = mesh_file.map(|entry| geometry::input_file(&entry, self.folder())).transpose()?;
        let box_dim = mesh_file.is_none().then(|| geometry::box_dimension(document)).transpose()?;
        let dim =
            box_dim.or(mesh_file_dim).ok_or_else(|| Error::run("mesh.file: its dimension is not known"))?;

        let mut warnings = Vec::new();
        let mut scope = definitions(document, dim)?;
        let tables = tables::load_tables(document, self.folder(), &mut scope)?;
        let shapes = geometry::load_shapes(document, self.folder(), &mut scope, &mut warnings)?;
        let paths = tools::load_paths(document, self.folder(), &mut scope, &mut warnings)?;
        scope.check()?;
        let scope = &scope;

        let (axisymmetric, unit) = (document.entry(&["mesh", "axisymmetric"])?, temperature_unit(document)?);
        if axisymmetric.flag()? && dim == 3 {
            return Err(
                axisymmetric.error("needs a 2D mesh, in which x is the radius and y runs along the axis")
            );
        }
        let (axisymmetric, phi) = (axisymmetric.flag()?, document.given(&LEVEL_SET));
        let (level_set, parsed) = phi.map(|phi| level_set(&phi, scope)).transpose()?.unzip();
        let (typed_level_set, kinks) =
            parsed.map_or((Expr::constant(-1.0), Vec::new()), |phi| (phi.typed, phi.warnings));
        let problem = materials::rest(document, dim, axisymmetric, scope)?;
        let named_materials = materials::named(document, dim, axisymmetric, scope)?;
        let boundary = document.entry(&["problem", "boundary"])?.formula(scope)?;

        let mut case = Case {
            text: document.to_string(),
            dim,
            mesh: match &mesh_file {
                Some(_) => MeshSource::File,
                None => geometry::box_mesh(document, dim, scope)?,
            },
            refine: refinements(document, scope)?,
            level_set,
            typed_level_set,
            kinks,
            axisymmetric,
            unit,
            problem,
            contacts: materials::contacts(document, &named_materials, scope)?,
            named_materials,
            deposit: document.given(&["domain", "deposit"]).map(|entry| entry.formula(scope)).transpose()?,
            beams: tools::beams(document, &paths, dim, scope)?,
            surfaces: boundaries::surfaces(document, &boundary, unit, scope)?,
            boundary,
            walls: boundaries::walls(document, unit, scope)?,
            time: time(document, scope)?,
            method: method(document, scope)?,
            solver: solver(document, scope)?,
            checkpoint: checkpointing(document, scope)?,
            output: output(document, dim, scope)?,
            inputs: mesh_file.into_iter().chain(shapes.iter().map(|shape| shape.file.clone())).collect(),
            warnings,
            identity: BTreeMap::new(),
        };
        if let Some(dim) = box_dim {
            boundaries::check_box_walls(&case.walls, dim)?;
        }
        if case.level_set.is_none() {
            let has_axis = axisymmetric && matches!(case.mesh, MeshSource::Box { lower: [0.0, ..], .. });
            boundaries::check_enclosed(&case.walls, box_dim, has_axis)?;
        }
        case.warnings.extend(tools::check(&case, &paths)?);
        case.warnings.extend(boundaries::check_free(&case)?);
        if case.has_front() {
            let at_first = |expr: &Expr| expr.substitute(Var::T, &Expr::constant(0.0));
            case.level_set = case.level_set.map(|phi| phi.with(at_first(&phi.expr)));
            case.typed_level_set = at_first(&case.typed_level_set);
        }
        if case.lays_layers() {
            let earlier = Expr::constant(case.lag()) * Expr::variable(Var::T);
            case.typed_level_set = case.typed_level_set.substitute(Var::T, &earlier);
        }
        if case.time.steady {
            check_steady(&case)?;
            if document.get(&["problem", "initial"]).is_none() {
                guess_steady_state(&mut case);
            }
        }
        case.warnings.extend(idle_settings(&case));
        case.inputs.extend(tables.files.into_iter().chain(paths.into_iter().map(|path| path.file)));
        case.identity = identity::of(&case, document, &shapes)?;
        case.identity.extend(tables.identity);
        Ok(case)
    }
}

impl Case {
    /// [`Case::text`] with the path of each of [`Case::inputs`] replaced by what `rename` gives for it.
    pub(crate) fn text_with_files(&self, rename: impl Fn(&InputFile) -> String) -> String {
        let mut document = Document::parse(&self.text).expect("the text of a case has been parsed before");
        for file in &self.inputs {
            let parts =
                toml_edit::Key::parse(&file.key).expect("the key of an input file is written as TOML");
            document.set(&parts.iter().map(toml_edit::Key::get).collect::<Vec<_>>(), rename(file).into());
        }
        document.to_string()
    }

    /// A case on a box, for tests.
    #[cfg(test)]
    pub(crate) fn from_toml(text: &str, overrides: &[&str]) -> Result<Self> {
        let overrides: Vec<_> = overrides.iter().map(|&text| text.to_owned()).collect();
        Draft::parse(text, Path::new("case.toml"), &overrides)?.resolve(None)
    }
}

fn parse_document(text: &str) -> Result<Document> {
    if text.len() > MAX_CASE_BYTES {
        return Err(Error::input("the case is larger than the limit of 1 MiB"));
    }
    Document::parse(text)
}

/// Checks what decides whether there is a mesh file to read, and that no key stands beside its rival.
fn check_choices(document: &Document) -> Result<()> {
    if document.names(&[]).is_empty() {
        return Err(Error::input("the case is empty; `phiheat new disk` writes one to start from"));
    }
    for &(table, a, b) in RIVALS {
        if document.get(&[table, a]).is_some() && document.get(&[table, b]).is_some() {
            return Err(Error::input(format!("{table}.{a} and {table}.{b} exclude each other; remove one")));
        }
    }
    document.given(&["mesh", "file"]).map_or(Ok(()), |entry| entry.file().map(drop))
}

/// The names of `[define]`, and `phi`.
fn definitions(document: &Document, dim: usize) -> Result<Scope> {
    let mut scope = Scope::new(dim);
    for head in document.names(&["define"]) {
        let entry = document.entry(&["define", head])?;
        scope.define(&entry.key, head, &entry.text()?)?;
    }
    let level_set = document.given(&LEVEL_SET).map_or(Ok("-1".into()), |entry| entry.text())?;
    match document.given(&["define", "phi"]) {
        None => scope.define("domain.level_set", "phi", &level_set)?,
        Some(_) if level_set.trim() == "phi" => {}
        Some(phi) => {
            return Err(
                phi.error("phi is the level set; choose another name, or set domain.level_set = \"phi\"")
            );
        }
    }
    Ok(scope)
}

fn refinements(document: &Document, scope: &Scope) -> Result<u32> {
    let entry = document.entry(&["mesh", "refine"])?;
    match (entry.integer(scope)?, document.get(&["mesh", "file"])) {
        (1.., None) => Err(entry.error("refines a mesh.file; on a box, raise mesh.cells")),
        (times, _) => Ok(times as u32),
    }
}

fn level_set(entry: &Entry, scope: &Scope) -> Result<(Formula, LevelSet)> {
    let text = entry.text()?;
    let parsed = scope.parse_level_set(&entry.key, &text)?;
    match parsed.typed.as_constant() {
        Some(value) if !value.is_finite() => return Err(entry.refuse("must be finite")),
        Some(value) if value >= 0.0 => {
            return Err(entry.error("is never negative, so the domain is empty throughout"));
        }
        _ => {}
    }
    Ok((Formula { key: entry.key.clone(), text, expr: parsed.repaired.clone() }, parsed))
}

fn temperature_unit(document: &Document) -> Result<Option<TemperatureUnit>> {
    let unit = document.given(&["units", "temperature"]).map(|entry| entry.choice()).transpose()?;
    Ok(unit.map(|unit| if unit == "C" { TemperatureUnit::Celsius } else { TemperatureUnit::Kelvin }))
}

/// Refuses a steady case that changes in time, or in which nothing sets the level of the temperature.
fn check_steady(case: &Case) -> Result<()> {
    if let Some(formula) = case.data().chain(&case.level_set).find(|formula| formula.expr.depends_on(Var::T))
    {
        return Err(Error::input(format!("{}: depends on t, but time.steady is true", formula.key)));
    }
    let sinks = case
        .materials()
        .any(|material| !material.reaction.is_zero() || material.source.expr.depends_on(Var::U));
    let holds = case
        .conditions()
        .any(|condition| condition.inflow().is_none_or(|law| law.total.expr.depends_on(Var::U)));
    if sinks || holds { Ok(()) } else { Err(no_steady_state("")) }
}

/// Lets Newton's method start from a temperature of the boundary. Radiation needs one well above zero.
fn guess_steady_state(case: &mut Case) {
    const ROOM_TEMPERATURE: f64 = 293.15;
    let radiates =
        case.conditions().any(|condition| condition.inflow().is_some_and(|law| law.emissivity.is_some()));
    let least =
        case.unit.filter(|_| radiates).map_or(f64::MIN, |unit| unit.absolute_zero() + ROOM_TEMPERATURE);
    let guess = Expr::constant(case.background_temperature([0.0; 3]).max(least));
    for material in case
        .named_materials
        .iter_mut()
        .chain([&mut case.problem])
        .filter(|material| material.initial.is_zero())
    {
        material.initial.expr = guess.clone();
    }
}

/// The error for a steady case with a body, at `place` if that is known, that could have any temperature.
pub fn no_steady_state(place: &str) -> Error {
    Error::input(format!(
        "time.steady: the steady state is not unique, if there is one, since the body{place} is insulated or has only \
         a given flux. Give a temperature, a transfer or an emissivity on some of its boundary, or follow it in time"
    ))
}

fn time(document: &Document, scope: &Scope) -> Result<Time> {
    if document.entry(&["time", "steady"])?.flag()? {
        let names = document.names(&["time"]);
        if let Some(name) = names.into_iter().find(|name| *name != "steady") {
            return Err(Error::input(format!("time.steady and time.{name} exclude each other; remove one")));
        }
        return Ok(Time {
            steady: true,
            end: 1.0,
            steps: Steps::Longest(1.0),
            tolerance: 0.0,
            degree: 0,
            has_degree: true,
        });
    }
    let end = document.entry(&["time", "end"])?.number(scope)?;
    let steps = match (document.given(&["time", "steps"]), document.given(&["time", "step"])) {
        (Some(steps), _) => Steps::Count(steps.steps(scope)?),
        (_, Some(step)) => Steps::Longest(step.number(scope)?),
        _ => Steps::Automatic,
    };
    let degree = document.given(&["time", "degree"]).map(|entry| entry.integer(scope)).transpose()?;
    let time = Time {
        steady: false,
        end,
        tolerance: document.entry(&["time", "tolerance"])?.number(scope)?,
        degree: degree.map_or(matches!(steps, Steps::Automatic).into(), |degree| degree as usize),
        has_degree: degree.is_some(),
        steps,
    };
    if !matches!(&time.steps, Steps::Count(formula) if formula.expr.as_constant().is_none()) {
        // The count does not depend on h, so it can be checked now.
        time.count(1.0)?;
    }
    Ok(time)
}

fn method(document: &Document, scope: &Scope) -> Result<Method> {
    let degree = document.entry(&["method", "degree"])?.integer(scope)?;
    let given = document.given(&["method", "level_set_degree"]);
    let requested = match document.entry(&["method", "formulation"])?.choice()? {
        "auto" => None,
        "cut" => Some(Formulation::Cut),
        _ => Some(Formulation::PhiFem),
    };
    Ok(Method {
        is_swept: false,
        is_tuned: given.is_some() || document.get(&["method", "gamma"]).is_some(),
        requested,
        formulation: requested.unwrap_or_default(),
        degree: degree as usize,
        level_set_degree: given.map_or(Ok(degree + 1), |entry| entry.integer(scope))? as usize,
        gamma: document.entry(&["method", "gamma"])?.number(scope)?,
    })
}

fn solver(document: &Document, scope: &Scope) -> Result<SolverSettings> {
    let entry = document.entry(&["solver", "preconditioner"])?;
    Ok(SolverSettings {
        preconditioner: match entry.choice()? {
            "auto" => Preconditioner::Auto,
            "block-jacobi" => Preconditioner::BlockJacobi,
            _ if cfg!(feature = "hypre") => Preconditioner::Multigrid,
            _ => {
                return Err(
                    entry.error("\"multigrid\" needs a build with the cargo feature hypre; use \"auto\"")
                );
            }
        },
        tolerance: document.entry(&["solver", "tolerance"])?.number(scope)?,
        max_iterations: document.entry(&["solver", "max_iterations"])?.integer(scope)? as usize,
    })
}

fn checkpointing(document: &Document, scope: &Scope) -> Result<Checkpointing> {
    let keep = document.given(&["checkpoint", "keep"]).map(|entry| entry.integer(scope)).transpose()?;
    Ok(Checkpointing {
        every: document.entry(&["checkpoint", "every"])?.integer(scope)?,
        keep: keep.map(|count| count as usize),
    })
}

fn output(document: &Document, dim: usize, scope: &Scope) -> Result<Output> {
    let probes = document.entry(&["output", "probes"])?.list()?;
    let times = document.entry(&["output", "times"])?.list()?;
    let line = |name: &str| {
        let entry = document.entry(&["output", "lines", name])?;
        let mut points =
            entry.list()?.iter().map(|point| point.point(dim, scope)).collect::<Result<Vec<_>>>()?;
        points.dedup();
        match points.len() {
            _ if name.contains(char::is_control) => Err(entry.error("its name has a control character")),
            0 | 1 => Err(entry.refuse("must have two or more different points")),
            _ => Ok(Line { name: name.into(), points }),
        }
    };
    Ok(Output {
        lines: document.names(&["output", "lines"]).into_iter().map(line).collect::<Result<_>>()?,
        times: times.iter().map(|time| time.number(scope)).collect::<Result<_>>()?,
        probes: probes.iter().map(|probe| probe.point(dim, scope)).collect::<Result<_>>()?,
        isotherm: document.given(&["output", "isotherm"]).map(|entry| entry.number(scope)).transpose()?,
        errors: document.entry(&["output", "errors"])?.flag()?,
    })
}

/// Warnings about settings that are valid but cannot do what the user expects of them.
fn idle_settings(case: &Case) -> Vec<String> {
    let mut warnings = Vec::new();
    if case.level_set.is_none() && !case.boundary.is_zero() {
        warnings.push(
            "problem.boundary sets no temperature, because there is no domain.level_set; \
             [walls] gives the conditions on the mesh's boundary"
                .to_owned(),
        );
    }
    if !case.output.times.is_empty()
        && case.output.lines.is_empty()
        && !matches!(case.time.steps, Steps::Automatic)
    {
        warnings.push("output.times has no effect unless the steps are automatic".into());
    }
    for material in case.materials() {
        if material.melting.zip(material.initial.expr.as_constant()).is_some_and(
            |([solidus, liquidus], initial)| {
                initial == solidus && liquidus - solidus < 1e-3 * (1.0 + solidus.abs())
            },
        ) {
            warnings.push(format!(
                "{} is the melting point, where the material is taken to be solid. For a liquid, start a little above it",
                material.initial.key
            ));
        }
    }
    if let MeshSource::Box { lower, upper, .. } = case.mesh {
        let outside =
            |probe: &[f64; 3]| (0..3).any(|axis| !(lower[axis]..=upper[axis]).contains(&probe[axis]));
        if let Some(index) = case.output.probes.iter().position(outside) {
            warnings
                .push(format!("output.probes, point {}: is outside the mesh and will stay empty", index + 1));
        }
    }
    warnings
}

//! `[problem]`, `[materials]` and `[contacts]`.

use super::boundaries::ablation_point;
use super::document::Document;
use super::keys::{dotted, nearest};
use super::model::{Contact, Formula, Material, REST, Region};
use super::values::{Entry, shortest};
use crate::error::{Error, Result};
use crate::formula::{Context, Expr, Scope, Var};

/// The most materials in a case.
const MOST_MATERIALS: usize = 1000;

/// Latent heat is released over no less than this share of the rise in temperature that it is worth.
const NARROWEST_MELTING: f64 = 1e-5;

/// The keys of one material, for which `[problem]` has the defaults.
struct Keys<'a> {
    document: &'a Document,
    scope: &'a Scope,
    table: &'a [&'a str],
}

impl Keys<'_> {
    fn own(&self, name: &str) -> Option<Entry> {
        self.document.given(&[self.table, &[name]].concat())
    }

    fn given(&self, name: &str) -> Option<Entry> {
        self.own(name).or_else(|| self.document.given(&["problem", name]))
    }

    fn entry(&self, name: &str) -> Result<Entry> {
        self.own(name).map_or_else(|| self.document.entry(&["problem", name]), Ok)
    }

    fn property(&self, name: &str) -> Result<Formula> {
        self.entry(name)?.formula_in(self.scope, Context::Material)
    }

    /// A key that must go with `other`.
    fn needed(&self, name: &str, other: &str) -> Result<Entry> {
        let key = dotted(&[self.table, &[name]].concat());
        self.given(name).ok_or_else(|| Error::input(format!("{key} is missing, and {other} needs it")))
    }
}

/// `[problem]`, which holds wherever no other material does.
pub fn rest(document: &Document, dim: usize, axisymmetric: bool, scope: &Scope) -> Result<Material> {
    material(&Keys { document, scope, table: &["problem"] }, REST, Region::Rest, dim, axisymmetric)
}

/// In the order in which they are tried.
pub fn named(document: &Document, dim: usize, axisymmetric: bool, scope: &Scope) -> Result<Vec<Material>> {
    let names = document.names(&["materials"]);
    if names.len() > MOST_MATERIALS {
        return Err(Error::input(format!(
            "materials: there are {}, and the limit is {MOST_MATERIALS}",
            names.len()
        )));
    }
    let read = |name: &str| {
        let keys = Keys { document, scope, table: &["materials", name] };
        let refuse = |cause: &str| Err(Error::input(format!("{}: {cause}", dotted(keys.table))));
        let region = match (keys.own("region"), keys.own("volume")) {
            _ if name == REST => return refuse("is the name of the material of [problem]; choose another"),
            (Some(region), None) => Region::LevelSet(region.formula(scope)?),
            (None, Some(volume)) if document.get(&["mesh", "file"]).is_none() => {
                return Err(volume.error("only a Gmsh mesh has physical volumes; on a box, give a region"));
            }
            (None, Some(volume)) => Region::Volume { name: volume.name()?, key: volume.key },
            _ => return refuse("needs either a region, which is a level set, or a volume of the mesh file"),
        };
        if keys.own("exact").is_some() && document.get(&["problem", "exact"]).is_none() {
            return refuse("has an exact solution, so the other materials need one too: give problem.exact");
        }
        material(&keys, name, region, dim, axisymmetric)
    };
    names.into_iter().map(read).collect()
}

fn material(keys: &Keys, name: &str, region: Region, dim: usize, axisymmetric: bool) -> Result<Material> {
    let scope = keys.scope;
    let velocity = match keys.given("velocity") {
        Some(entry) => entry.vector(dim)?.iter().map(|entry| entry.formula(scope)).collect::<Result<_>>()?,
        None => vec![Formula::constant("problem.velocity", 0.0); dim],
    };
    let conductivity = keys.entry("conductivity")?.by_axis(dim)?;
    let capacity = capacity(keys)?;
    let ablation_heat = ablation_heat(keys)?;
    let (enthalpy, melting) = enthalpy(keys, &capacity, ablation_heat.is_some())?;
    let mut material = Material {
        name: name.into(),
        region,
        exact: keys.given("exact").map(|entry| entry.formula(scope)).transpose()?,
        source: keys.property("source")?,
        initial: keys.entry("initial")?.formula(scope)?,
        conductivity: conductivity
            .iter()
            .map(|entry| entry.formula_in(scope, Context::Material))
            .collect::<Result<_>>()?,
        capacity,
        enthalpy,
        melting,
        ablation_heat,
        velocity,
        has_velocity: keys.given("velocity").is_some(),
        reaction: keys.property("reaction")?,
    };
    if let Some(exact) = &material.exact {
        let derived = |name, expr| Formula {
            key: format!("{} derived from {}", dotted(&[keys.table, &[name]].concat()), exact.key),
            text: exact.text.clone(),
            expr,
        };
        if keys.given("source").is_none() {
            material.source = derived("source", apply_operator(&material, &exact.expr, axisymmetric));
        }
        if keys.given("initial").is_none() {
            material.initial = derived("initial", exact.expr.clone());
        }
    }
    Ok(material)
}

/// C, as it is given or as density times specific heat. A material's own choice goes before `[problem]`'s.
fn capacity(keys: &Keys) -> Result<Formula> {
    let factors = ["density", "specific_heat"];
    if let Some((capacity, factor)) =
        keys.own("capacity").zip(factors.into_iter().find_map(|name| keys.own(name)))
    {
        return Err(capacity
            .error(format!("is density times specific heat, so it excludes {}; remove one", factor.key)));
    }
    let factor = factors.into_iter().find_map(|name| keys.given(name));
    let Some(factor) = factor.filter(|_| keys.own("capacity").is_none()) else {
        return keys.property("capacity");
    };
    let [density, heat] =
        factors.map(|name| keys.needed(name, &factor.key)?.formula_in(keys.scope, Context::Material));
    let (density, heat) = (density?, heat?);
    Ok(Formula {
        key: format!("{} * {}", density.key, heat.key),
        text: format!("({})*({})", density.text, heat.text),
        expr: density.expr * heat.expr,
    })
}

/// The latent heat in unit mass, unless it is 0, and the density that goes with it.
fn latent_heat(keys: &Keys) -> Result<Option<(Entry, f64, Formula)>> {
    let Some(entry) = keys.given("latent_heat") else {
        return match ["solidus", "liquidus"].into_iter().find_map(|name| keys.own(name)) {
            Some(idle) => Err(idle.error("has no effect without a latent_heat")),
            None => Ok(None),
        };
    };
    let latent = entry.number(keys.scope)?;
    if latent == 0.0 {
        return Ok(None);
    }
    if let Some(capacity) = keys.own("capacity") {
        return Err(capacity.error(format!(
            "{} is in unit mass, so give density and specific_heat instead, or set latent_heat = 0 here",
            entry.key
        )));
    }
    let density = keys.needed("density", &entry.key)?.formula_in(keys.scope, Context::Material)?;
    Ok(Some((entry, latent, density)))
}

/// The latent heat in unit volume, if a surface melts away before the material is liquid.
fn ablation_heat(keys: &Keys) -> Result<Option<Formula>> {
    let Some((point, (entry, latent, density))) =
        ablation_point(keys.document, keys.scope)?.zip(latent_heat(keys)?)
    else {
        return Ok(None);
    };
    let liquidus = keys.given("liquidus").map(|entry| entry.number(keys.scope)).transpose()?;
    let heat =
        Formula { key: entry.key, text: shortest(latent), expr: Expr::constant(latent) * density.expr };
    Ok(liquidus.is_none_or(|liquidus| point <= liquidus).then_some(heat))
}

/// H, and the range of temperatures over which it includes latent heat. That of a material that `ablates` is
/// paid at the surface.
fn enthalpy(keys: &Keys, capacity: &Formula, ablates: bool) -> Result<(Formula, Option<[f64; 2]>)> {
    let sensible =
        capacity.expr.integral_in_u().map_err(|cause| Error::input(cause).within(&capacity.key))?;
    let enthalpy = |expr| Formula { expr, ..capacity.clone() };
    let Some((entry, latent, density)) = latent_heat(keys)?.filter(|_| !ablates) else {
        return Ok((enthalpy(sensible), None));
    };
    let (lower, upper) = (keys.needed("solidus", &entry.key)?, keys.needed("liquidus", &entry.key)?);
    let [solidus, liquidus] = [lower.number(keys.scope)?, upper.number(keys.scope)?];
    if solidus > liquidus {
        return Err(lower.refuse(&format!(
            "must not be above {}, which is {}",
            upper.key,
            shortest(liquidus)
        )));
    }
    let melting = |expr: &Expr| expr.substitute(Var::U, &Expr::constant(solidus.midpoint(liquidus)));
    let in_volume = Expr::constant(latent) * melting(&density.expr);
    let worth = (in_volume.clone() / melting(&capacity.expr)).at([0.0; 3], 0.0);
    let narrowest = NARROWEST_MELTING * if worth.is_normal() { worth.abs() } else { solidus.abs().max(1.0) };
    let range = [solidus, solidus + (liquidus - solidus).max(narrowest)];
    Ok((enthalpy(sensible.with_latent_heat(in_volume, range)), Some(range)))
}

/// ∂ₜH + b·∇H − ∇·(κ∇u) + r u, where H changes through u alone.
fn apply_operator(material: &Material, u: &Expr, axisymmetric: bool) -> Expr {
    let (at_u, axes) =
        (|expr: &Expr| expr.substitute(Var::U, u), &[Var::X, Var::Y, Var::Z][..material.velocity.len()]);
    let conductivity = |axis: usize| at_u(&material.conductivity_along(axis).expr);
    let isotropic = material.conductivity.len() == 1;
    let mut conduction = if isotropic { conductivity(0) * u.laplacian(axes) } else { Expr::constant(0.0) };
    let mut rate = u.derivative(Var::T);
    for (i, (&axis, b)) in axes.iter().zip(&material.velocity).enumerate() {
        let slope = u.derivative(axis);
        rate = rate + b.expr.clone() * slope.clone();
        conduction = conduction
            + if isotropic {
                conductivity(i).derivative(axis) * slope
            } else {
                (conductivity(i) * slope).derivative(axis)
            };
    }
    if axisymmetric {
        conduction = conduction + conductivity(0) * u.derivative(Var::X) / Expr::variable(Var::X);
    }
    at_u(&material.enthalpy.expr.derivative(Var::U)) * rate - conduction
        + at_u(&material.reaction.expr) * u.clone()
}

/// `named` are the materials but the rest, whose number comes after theirs.
pub fn contacts(document: &Document, named: &[Material], scope: &Scope) -> Result<Vec<Contact>> {
    let names: Vec<&str> = named.iter().map(|material| material.name.as_str()).chain([REST]).collect();
    let number = |entry: &Entry| {
        let name = entry.name()?;
        names.iter().position(|known| *known == name).ok_or_else(|| {
            let advice = nearest(&name, names.iter().copied()).map(|near| format!("; did you mean {near}?"));
            entry.refuse(&format!(
                "must be one of the materials ({}){}",
                names.join(", "),
                advice.unwrap_or_default()
            ))
        })
    };
    let mut contacts: Vec<Contact> = Vec::new();
    for name in document.names(&["contacts"]) {
        let entry = document.entry(&["contacts", name, "between"])?;
        let between = match entry.list()?.iter().map(number).collect::<Result<Vec<_>>>()?[..] {
            [a, b] if a != b => [a.min(b), a.max(b)],
            _ => return Err(entry.refuse("must name two different materials")),
        };
        if let Some(earlier) = contacts.iter().find(|contact| contact.between == between) {
            return Err(
                entry.error(format!("{} joins the same materials", dotted(&["contacts", &earlier.name])))
            );
        }
        let conductance =
            document.given(&["contacts", name, "conductance"]).map(|entry| entry.formula(scope));
        contacts.push(Contact { name: name.into(), between, conductance: conductance.transpose()? });
    }
    Ok(contacts)
}

//! Which formulation solves a case. `docs/method.md` has the rule.

use super::events::Role;
use super::preflight::{Findings, Preflight};
use super::schedule::Schedule;
use crate::case::{Case, Formulation};
use crate::element::Point;
use crate::error::{Error, Result};
use crate::formula::{Csg, Var};
use crate::mesh::Size;
use crate::parallel::World;
use crate::scheme::RESOLVED_PECLET;

/// Sets the case's formulation and whether it stabilises advection, and returns the reason for the first with what
/// its preflight has found. A run that is `resumed` keeps its formulation. *Collective.*
pub fn settle(
    world: &World,
    case: &mut Case,
    size: Size,
    resumed: Option<Formulation>,
) -> Result<(String, Findings)> {
    let preflight = Preflight::new(world, case, size);
    let (formulation, reason) = choose(&preflight, resumed)?;
    let is_swept = preflight.greatest_peclet() > RESOLVED_PECLET * case.method.degree as f64;
    let findings = preflight.into_findings();
    (case.method.formulation, case.method.is_swept) = (formulation, is_swept);
    Ok((reason, findings))
}

fn choose(preflight: &Preflight, resumed: Option<Formulation>) -> Result<(Formulation, String)> {
    let case = preflight.case;
    let (requested, lacking) = (case.method.requested, lacking(case));
    if let Some(need) = lacking.as_ref().filter(|_| requested == Some(Formulation::PhiFem)) {
        return Err(Error::input(format!(
            "method.formulation: φ-FEM cannot take {need}; use \"auto\" or \"cut\""
        )));
    }
    Ok(match (resumed, requested, lacking) {
        (Some(kept), Some(other), _) if kept != other => {
            return Err(Error::input(format!(
                "method.formulation: the run so far is \"{}\", and a restart keeps that. For a new run, choose another \
                 directory with -o",
                kept.name()
            )));
        }
        (Some(kept), ..) => (kept, "the run began so".into()),
        (_, Some(asked), _) => (asked, "method.formulation asks for it".into()),
        (.., Some(need)) => (Formulation::Cut, format!("φ-FEM cannot take {need}")),
        _ if case.method.is_tuned => {
            (Formulation::PhiFem, "the case sets its gamma or level_set_degree".into())
        }
        _ => match doubt(preflight) {
            Some(doubt) => (Formulation::Cut, doubt.into()),
            None => (Formulation::PhiFem, "the shape and the data are smooth on this mesh".into()),
        },
    })
}

/// What the case needs and φ-FEM lacks.
fn lacking(case: &Case) -> Option<String> {
    let needs = [
        (case.surfaces.iter().any(|surface| surface.name.is_some()), "[surfaces]"),
        (!case.named_materials.is_empty(), "[materials]"),
        (case.axisymmetric, "mesh.axisymmetric"),
        (!case.beams.is_empty(), "[sources]"),
        (!case.phi().expr.beads().is_empty(), "a path's beads"),
        (case.deposit.is_some(), "domain.deposit"),
        (case.problem.conductivity.len() > 1, "a conductivity for each axis"),
        (case.problem.melting.is_some(), "latent heat"),
    ];
    let need = needs.into_iter().find_map(|(is_needed, need)| is_needed.then(|| need.into()));
    need.or_else(|| Some(format!("{}, which is not linear in the temperature", case.nonlinearity()?.key)))
}

/// Why w = (u − g)/φ may not be smooth enough for the mesh, if it may not.
fn doubt(preflight: &Preflight) -> Option<&'static str> {
    let Preflight { case, size, .. } = *preflight;
    let solid = Csg::new(std::slice::from_ref(&case.typed_level_set), size.bounds);
    if solid.primitives.iter().any(|primitive| primitive.is_shape) {
        return Some("the domain is an STL shape");
    }
    if solid.has_corners(0) || !case.kinks.is_empty() {
        return Some("the domain may have corners, or its level set kinks");
    }
    if !case.boundary.expr.is_smooth() && case.level_set.is_some() {
        return Some("problem.boundary is not smooth");
    }
    if case.time.steady && preflight.samples[0].boundary.is_empty() && case.level_set.is_some() {
        return Some("the level set has no zero in the mesh");
    }
    if case.method.degree == 3 && case.phi().expr.depends_on(Var::T) && preflight.peclet() > RESOLVED_PECLET {
        return Some("at degree 3 φ-FEM can be unstable where advection outweighs conduction");
    }
    // An exact solution vouches for the data.
    if case.problem.exact.is_some() {
        return None;
    }
    if preflight.shock().is_some() {
        return Some("the temperature jumps at the boundary at the start");
    }
    if preflight.rough_loads().next().is_some() {
        return Some("a source, a reaction or a flux switches or peaks within a cell");
    }
    let schedule = Schedule::new(preflight, None).ok();
    if schedule.is_some_and(|schedule| schedule.missed(preflight).any(|(_, role, _)| role == Role::Load)) {
        return Some("a source or a flux is quicker than the step");
    }
    if preflight.is_far_from_linear().is_some() {
        return Some("the level set is far from linear within a cell of its zero");
    }
    if case.level_set.is_some() && !case.walls.is_empty() && comes_near_a_wall(preflight) {
        return Some("the boundary comes near a wall");
    }
    if has_thin_layer(preflight) {
        return Some("the temperature may have a layer that is thinner than two cells");
    }
    let moves = case.phi().expr.depends_on(Var::T);
    (moves && preflight.reaches_a_wall()).then_some("the level set changes far from its boundary")
}

/// Whether the zero set is within two cells of the box around the mesh, on either side.
fn comes_near_a_wall(preflight: &Preflight) -> bool {
    let (size, margin) = (preflight.size, 2.0 * preflight.size.width);
    let widen = |corner: Point, side: f64| {
        [0, 1, 2].map(|c| corner[c] + if c < size.dim { side * margin } else { 0.0 })
    };
    let wider = Size { bounds: [widen(size.bounds[0], -1.0), widen(size.bounds[1], 1.0)], ..size };
    let is_near = |point: &Point| {
        (0..size.dim).any(|c| size.bounds.iter().any(|corner| (point[c] - corner[c]).abs() <= margin))
    };
    // The walls of a mesh file may lie anywhere.
    !preflight.is_box() || preflight.resample(wider).any(|sample| sample.boundary.iter().any(is_near))
}

/// Whether heat spreads less than two cells: in the whole run, or ahead of a
/// boundary that moves through the material.
fn has_thin_layer(preflight: &Preflight) -> bool {
    let (case, thin) = (preflight.case, 2.0 * preflight.size.width);
    let diffusivity = preflight.diffusivity();
    !case.time.steady && (diffusivity * case.time.end).sqrt() < thin || diffusivity < thin * preflight.slip()
}

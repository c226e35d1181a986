//! `[problem]` and `[walls]`.

use super::document::Document;
use super::keys::{dotted, nearest};
use super::{Formula, Problem, Wall, WallCondition};
use crate::formula::{Expr, Scope, Var};
use crate::{Error, Result};

const BOX_WALLS: [&str; 6] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"];

pub fn problem(document: &Document, dim: usize, scope: &Scope) -> Result<Problem> {
    let formula = |name| document.entry(&["problem", name])?.formula(scope);
    let given = |name| document.given(&["problem", name]);
    let velocity = match given("velocity") {
        Some(entry) => entry.vector(dim)?.iter().map(|entry| entry.formula(scope)).collect::<Result<_>>()?,
        None => {
            vec![Formula { key: "problem.velocity".into(), text: "0".into(), expr: Expr::constant(0.0) }; dim]
        }
    };
    let mut problem = Problem {
        exact: given("exact").map(|entry| entry.formula(scope)).transpose()?,
        source: formula("source")?,
        initial: formula("initial")?,
        boundary: formula("boundary")?,
        conductivity: formula("conductivity")?,
        capacity: formula("capacity")?,
        velocity,
        reaction: formula("reaction")?,
    };
    if let Some(exact) = &problem.exact {
        let derived = |name, expr| Formula {
            key: format!("problem.{name} derived from problem.exact"),
            text: exact.text.clone(),
            expr,
        };
        if given("source").is_none() {
            problem.source = derived("source", apply_operator(&problem, &exact.expr));
        }
        if given("initial").is_none() {
            problem.initial = derived("initial", exact.expr.clone());
        }
    }
    Ok(problem)
}

/// C (∂ₜu + b·∇u) − ∇·(κ∇u) + r u.
///
/// C is the capacity, b the velocity, κ the conductivity and r the reaction.
fn apply_operator(problem: &Problem, u: &Expr) -> Expr {
    let mut rate = u.derivative(Var::T);
    let (axes, conductivity) =
        (&[Var::X, Var::Y, Var::Z][..problem.velocity.len()], &problem.conductivity.expr);
    let mut conduction = conductivity.clone() * u.laplacian(axes);
    for (&axis, b) in axes.iter().zip(&problem.velocity) {
        let slope = u.derivative(axis);
        rate = rate + b.expr.clone() * slope.clone();
        conduction = conduction + conductivity.derivative(axis) * slope;
    }
    problem.capacity.expr.clone() * rate - conduction + problem.reaction.expr.clone() * u.clone()
}

pub fn walls(document: &Document, scope: &Scope) -> Result<Vec<Wall>> {
    let wall = |name: &str| Ok(Wall { name: name.to_owned(), condition: condition(document, name, scope)? });
    document.names(&["walls"]).into_iter().map(wall).collect()
}

fn condition(document: &Document, wall: &str, scope: &Scope) -> Result<WallCondition> {
    let refuse = |cause: &str| Err(Error::input(format!("{}: {cause}", dotted(&["walls", wall]))));
    let formula = |name| document.entry(&["walls", wall, name])?.formula(scope);
    let mut names = document.names(&["walls", wall]);
    let has_ambient = names.contains(&"ambient");
    names.retain(|&name| name != "ambient");
    match names[..] {
        [] if !has_ambient => refuse("has no condition; give temperature, flux, or transfer with ambient"),
        [first, second, ..] => refuse(&format!("has two conditions, {first} and {second}; a wall takes one")),
        ["transfer"] => {
            Ok(WallCondition::Transfer { transfer: formula("transfer")?, ambient: formula("ambient")? })
        }
        _ if has_ambient => refuse("has ambient without transfer; the two go together"),
        ["flux"] => formula("flux").map(WallCondition::Flux),
        _ => formula("temperature").map(WallCondition::Temperature),
    }
}

/// Checks that a box in `dim` dimensions has each of `walls`.
pub fn check_box_walls(walls: &[Wall], dim: usize) -> Result<()> {
    let names = [&BOX_WALLS[..2 * dim], &["all"]].concat();
    let Some(Wall { name, .. }) = walls.iter().find(|wall| !names.contains(&wall.name.as_str())) else {
        return Ok(());
    };
    let advice = match nearest(name, names.iter().copied()) {
        Some(near) if !BOX_WALLS.contains(&name.as_str()) => format!("; did you mean {near}?"),
        _ => String::new(),
    };
    let key = dotted(&["walls", name]);
    Err(Error::input(format!("{key}: unknown wall; a {dim}D box has {}{advice}", names.join(", "))))
}

/// Checks that a domain which is the whole mesh has a condition on every wall that is known without
/// reading the mesh. `box_dim` is `None` for a mesh file.
pub fn check_enclosed(walls: &[Wall], box_dim: Option<usize>) -> Result<()> {
    let has = |name: &str| walls.iter().any(|wall| wall.name == name);
    let bare: Vec<_> = match box_dim {
        _ if has("all") => Vec::new(),
        Some(dim) => BOX_WALLS[..2 * dim].iter().copied().filter(|name| !has(name)).collect(),
        None if walls.is_empty() => vec!["its boundary"],
        None => Vec::new(),
    };
    if bare.is_empty() {
        return Ok(());
    }
    Err(Error::input(format!(
        "walls: without domain.level_set the domain is the whole mesh, and there is no condition on {}; \
         give a level set, or add [walls.all] with a temperature or a flux",
        bare.join(", ")
    )))
}

//! The heat balance of a run: what the domain has stored against what has come in.

use super::diagnostics::Slab;
use crate::case::{Case, Formulation, Material};
use crate::storage::history::reads_as_formula;
use crate::storage::{Balance, balance_columns};

/// Less than this share of a slab's [scale](Slab::heat_scale) is rounding, and is not turned over.
const ROUNDING: f64 = 1e-6;

/// A run whose relative defect is greater is warned.
pub const WORST_BALANCE: f64 = 0.01;

pub fn unbalanced(case: &Case, defect: f64) -> String {
    let remedy = match case.method.formulation {
        Formulation::PhiFem => "method.formulation = \"cut\", which conserves heat, or a finer mesh",
        Formulation::Cut if !case.moves() => "a smaller solver.tolerance, or else a finer mesh",
        Formulation::Cut => {
            "time.degree = 1 and shorter steps, since the defect arises where the boundary moves"
        }
    };
    let jumps = if case.materials().filter_map(Material::region).any(|region| region.expr.may_jump()) {
        ". But where a material's region jumps in time, heat is lost on any step: let it move smoothly"
    } else if case.typed_level_set.may_jump() && !case.lays_layers() {
        ". But the heat of what a jump of domain.level_set adds or removes is lost on any step, unless the case has \
         domain.deposit and method.degree = 1, and has t only in floor or in a condition of that level set"
    } else {
        ""
    };
    format!(
        "the heat balance is off by {:.1}% of the heat that was turned over (see balance.csv). Use {remedy}{jumps}",
        100.0 * defect
    )
}

/// The names under which the flows through a case's conditions are booked.
#[derive(Default)]
pub struct Accounts {
    /// Of each condition, by its number: the name of its column, and its key in the case.
    names: Vec<(String, String)>,
    /// The conditions in the order of the columns, which that of the walls in the file does not change.
    order: Vec<usize>,
}

impl Accounts {
    pub fn new(case: &Case) -> Self {
        let walls = case.walls.iter().map(|wall| ("walls", Some(&wall.name)));
        let all: Vec<_> =
            walls.chain(case.surfaces.iter().map(|surface| ("surfaces", surface.name.as_ref()))).collect();
        let name = |&(table, name): &(&str, Option<&String>)| {
            let Some(name) = name else { return ("boundary".into(), "problem.boundary".into()) };
            let is_taken = all.iter().filter(|(_, other)| *other == Some(name)).count() > 1
                || balance_columns(&["boundary".into()]).contains(name);
            let key = format!("{table}.{name}");
            (if is_taken || reads_as_formula(name) { key.clone() } else { name.clone() }, key)
        };
        let mut order: Vec<usize> = (0..all.len()).collect();
        order[..case.walls.len()].sort_by_key(|&wall| &case.walls[wall].name);
        Self { names: all.iter().map(name).collect(), order }
    }

    pub fn columns(&self) -> Vec<String> {
        self.order.iter().map(|&condition| self.names[condition].0.clone()).collect()
    }

    /// Adds a slab to `balance`. Returns the heat that flowed in for unit time, by column.
    pub fn book(&self, slab: &Slab, is_steady: bool, balance: &mut Balance) -> Vec<(String, f64)> {
        let Slab { budget, held, .. } = slab;
        if let Some(initial) = slab.initial {
            (balance.first_heat, balance.unevenness) = (initial.heat, initial.unevenness());
        }
        balance.stored = if is_steady { 0.0 } else { held.heat - balance.first_heat };
        balance.source += budget.source;
        balance.material += budget.material;
        balance.flows.resize(self.order.len(), 0.0);
        balance.has_held.resize(self.order.len(), false);
        for (column, &condition) in self.order.iter().enumerate() {
            balance.flows[column] += budget.flows[condition];
            balance.has_held[column] |= budget.contacts[condition] > 0.0;
        }
        // An insulated body turns heat over too, as its temperature evens out.
        let evened =
            (held.unevenness() - std::mem::replace(&mut balance.unevenness, held.unevenness())).abs();
        balance.turnover = (balance.turnover + budget.turnover + if is_steady { 0.0 } else { evened })
            .max(ROUNDING * slab.heat_scale);
        self.order
            .iter()
            .map(|&condition| (self.names[condition].0.clone(), budget.flows[condition] / slab.clock.step))
            .collect()
    }

    /// A warning for each condition that has never held anywhere.
    pub fn idle(&self, case: &Case, has_held: &[bool]) -> Vec<String> {
        let idle = self
            .order
            .iter()
            .zip(has_held)
            .filter(|(_, has_held)| !**has_held)
            .map(|(&condition, _)| condition);
        let warning = |condition: usize| {
            let key = &self.names[condition].1;
            match condition.checked_sub(case.walls.len()).map(|surface| &case.surfaces[surface]) {
                None if has_held[..case.walls.len()].contains(&true) => {
                    Some(format!("{key} has no effect: the domain touches no wall on which it would hold"))
                }
                None => Some(format!(
                    "{key} has no effect: the domain never touches the mesh's boundary there. For a condition on the \
                     level set's boundary, give [surfaces.all] or another of [surfaces]"
                )),
                Some(surface) if surface.name.is_none() && case.boundary.is_zero() => None,
                Some(_) => Some(format!(
                    "{key} has no effect: no part of the level set's boundary is left for it. The first of [surfaces] \
                     whose `where` is true holds"
                )),
            }
        };
        idle.filter_map(warning).collect()
    }
}

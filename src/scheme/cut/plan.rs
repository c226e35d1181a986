//! Whether a case suits [the stencil path](super::stencil), and what that needs to know of it.

use super::advection::Advection;
use super::block::Block;
use super::conduction::Product;
use super::patches::Patches;
use super::sources::Separable;
use crate::case::{Case, Condition, Formula, Material};
use crate::formula::Var;
use crate::mesh::Size;
use crate::scheme::law::Law;

pub struct Plan {
    /// Of the conductivities.
    pub products: Vec<Product>,
    pub advection: Option<Advection>,
    pub sources: Vec<Option<Separable>>,
    pub laws: Vec<Role>,
    /// Whether the interfaces' terms are the same at all times and temperatures.
    pub has_plain_interfaces: bool,
}

/// What a condition adds to.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Nothing,
    Residual,
    Jacobian,
    /// The nodal terms on a wall's still patches, and the Jacobian on the others.
    Lumped,
    /// The nodal terms of a block.
    Nodes,
}

impl Plan {
    /// That of a `condition` on some `patches`.
    pub fn role(&self, condition: usize, patches: &Patches) -> Role {
        match self.laws[condition] {
            Role::Lumped if !patches.is_still => Role::Jacobian,
            role => role,
        }
    }

    /// Those of the conductivities, and then that of advection.
    pub fn all_products(&self) -> impl Iterator<Item = &Product> {
        self.products.iter().chain(self.advection.iter().map(|advection| &advection.product))
    }

    /// The case has these `materials`, once their reactions are lumped; may be a `block`; and may have solids that `move`.
    pub fn new(
        case: &Case,
        materials: &[Material],
        (block, moves): (Option<&Block>, bool),
        size: Size,
    ) -> Option<Self> {
        let depends_on = |formula: &Formula, var: Var| formula.expr.depends_on(var);
        let is_unsuited = |material @ Material { conductivity, source, reaction, .. }: &Material| {
            let is_local = source.varies_in_space() || reaction.varies_in_space();
            material.is_carried() && moves
                || is_local && (depends_on(source, Var::U) || !reaction.is_zero())
                || conductivity.iter().any(|k| depends_on(k, Var::T))
        };
        if materials.iter().any(is_unsuited)
            || case.method.degree > 1
            || case.time.steady && !case.method.is_swept
        {
            return None;
        }
        let products = Product::all(case, size)?;
        let advection =
            if materials.iter().any(Material::is_carried) { Some(Advection::of(case, size)?) } else { None };
        let is_linear = |product: &Product| product.potentials.iter().all(Option::is_none);
        let role = |(index, condition): (usize, &Condition)| match condition.inflow() {
            Some(law) if law.melts_at.is_some() => Role::Jacobian,
            _ if condition.insulates() => Role::Nothing,
            _ if block.is_some_and(|block| block.lumps(&Law::new(size, condition))) => Role::Nodes,
            Some(law) if !depends_on(&law.total, Var::U) => Role::Residual,
            Some(_) if index < case.walls.len() && Law::new(size, condition).is_uniform() => Role::Lumped,
            _ => Role::Jacobian,
        };
        let mut conductances = case.contacts.iter().flat_map(|contact| &contact.conductance);
        Some(Self {
            has_plain_interfaces: (materials.len() == 1
                || matches!(&products[..], [only] if is_linear(only)))
                && !conductances.any(|conductance| depends_on(conductance, Var::T)),
            sources: materials.iter().map(|it| Separable::of(it, size, case.axisymmetric)).collect(),
            laws: case.conditions().enumerate().map(role).collect(),
            advection,
            products,
        })
    }
}

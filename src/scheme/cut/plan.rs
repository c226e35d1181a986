//! Whether a case suits [the stencil path](super::stencil), and what that needs to know of it.

use super::block::Block;
use super::materials::Properties;
use super::sources::Separable;
use crate::case::{Case, Condition, Formula, Material};
use crate::error::Result;
use crate::formula::{Curve, Expr, Var};
use crate::mesh::Size;
use crate::scheme::law::Law;
use crate::scheme::sampler::{Sampler, Sign};

/// A tame κ varies by no more than this factor over all temperatures.
const TAME: f64 = 10.0;

pub struct Plan {
    /// Each material with nothing but the κ of K; and Θ, if its own κ depends on u.
    pub conductors: Vec<Properties>,
    pub potentials: Vec<Option<Potential>>,
    pub sources: Vec<Option<Separable>>,
    pub laws: Vec<Role>,
    /// Whether the interfaces' terms are the same at all times and temperatures.
    pub has_plain_interfaces: bool,
}

/// Kirchhoff's potential of a material.
pub struct Potential {
    /// Θ′ and Θ.
    sampler: Sampler,
    pub curve: Option<Curve>,
    /// Whether it may be asked for at any temperature, as at a node outside the domain.
    pub is_tame: bool,
}

impl Potential {
    fn new(conductivity: &Formula, size: Size) -> Option<Self> {
        let potential = conductivity.expr.integral_in_u().ok()?;
        let curve = Curve::of(&potential);
        let potential = curve.as_ref().map_or(potential, Curve::expr);
        let outputs = [(potential.derivative(Var::U), Sign::Positive), (potential, Sign::Any)];
        let [least, most] = conductivity.expr.bounds(|_| [f64::MIN, f64::MAX]);
        Some(Self {
            sampler: Sampler::new(size, outputs.map(|(expr, sign)| (conductivity.with(expr), sign)).into()),
            curve,
            is_tame: least > 0.0 && most <= TAME * least,
        })
    }

    /// Hands its sampler to `sample`. Θ is level where κ is undefined, so if that fails, the `material`'s κ says what is wrong.
    #[inline]
    pub fn sample(
        &self,
        material: &Properties,
        mut sample: impl FnMut(&Sampler) -> Result<()>,
    ) -> Result<()> {
        sample(&self.sampler).or_else(|error| sample(&material.conductivity).and(Err(error)))
    }
}

/// A `conductivity` as a(x) k(u): an a for each of its entries, which is nowhere negative; and the k that they share.
fn factors(conductivity: &[Formula], size: Size) -> Option<(Vec<Formula>, Formula)> {
    let [_, shared] = conductivity[0].expr.factors()?;
    let range = |var: Var| {
        [Var::X, Var::Y, Var::Z]
            .iter()
            .position(|&axis| axis == var)
            .map_or([f64::MIN, f64::MAX], |c| size.bounds.map(|corner| corner[c]))
    };
    let weight = |k: &Formula| {
        let [weight, own] = k.expr.factors()?;
        let [least, most] = weight.bounds(range);
        // The factors of an exponential may overflow where their product does not.
        (own == shared && least >= 0.0 && (1e-30..1e30).contains(&most)).then(|| k.with(weight))
    };
    Some((conductivity.iter().map(weight).collect::<Option<_>>()?, conductivity[0].with(shared)))
}

/// What a condition adds to.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Nothing,
    Residual,
    Jacobian,
    /// The nodal terms of a block.
    Nodes,
}

impl Plan {
    pub fn new(case: &Case, size: Size) -> Option<Self> {
        let depends_on = |formula: &Formula, var: Var| formula.expr.depends_on(var);
        let (mut conductors, mut potentials) = (Vec::new(), Vec::new());
        for material @ Material { conductivity, source, reaction, .. } in case.materials() {
            let is_local = source.varies_in_space() || reaction.varies_in_space();
            let is_unsuited = material.is_carried()
                || is_local && (depends_on(source, Var::U) || !reaction.is_zero())
                || conductivity.iter().any(|k| depends_on(k, Var::T));
            if is_unsuited || case.method.degree > 1 || case.time.steady {
                return None;
            }
            let [zero, one] = [0.0, 1.0].map(|value| source.with(Expr::constant(value)));
            let (weights, potential) = match &conductivity[..] {
                _ if !conductivity.iter().any(|k| depends_on(k, Var::U)) => (conductivity.clone(), None),
                [k] if !k.varies_in_space() => (vec![one.clone()], Some(Potential::new(k, size)?)),
                _ => factors(conductivity, size)
                    .and_then(|(weights, k)| Some((weights, Some(Potential::new(&k, size)?))))?,
            };
            let conductor = Material {
                conductivity: weights,
                capacity: one,
                enthalpy: source.with(Expr::variable(Var::U)),
                source: zero.clone(),
                reaction: zero,
                ..material.clone()
            };
            conductors.push(Properties::new(&conductor, size, case.axisymmetric));
            potentials.push(potential);
        }
        let block = Block::of(case);
        let role = |condition: &Condition| match condition.inflow() {
            Some(law) if law.melts_at.is_some() => Role::Jacobian,
            _ if condition.insulates() => Role::Nothing,
            _ if block.as_ref().is_some_and(|block| block.lumps(&Law::new(size, condition))) => Role::Nodes,
            Some(law) if !depends_on(&law.total, Var::U) => Role::Residual,
            _ => Role::Jacobian,
        };
        let mut conductances = case.contacts.iter().flat_map(|contact| &contact.conductance);
        Some(Self {
            has_plain_interfaces: (potentials.len() == 1 || potentials.iter().all(Option::is_none))
                && !conductances.any(|conductance| depends_on(conductance, Var::T)),
            sources: case.materials().map(|it| Separable::of(it, size, case.axisymmetric)).collect(),
            laws: case.conditions().map(role).collect(),
            conductors,
            potentials,
        })
    }
}

//! Whether a case suits [the stencil path](super::stencil), and what that needs to know of it.

use super::block::Block;
use super::materials::Properties;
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
            let potential = match &conductivity[..] {
                _ if !conductivity.iter().any(|k| depends_on(k, Var::U)) => None,
                [k] if !k.varies_in_space() => Some(Potential::new(k, size)?),
                _ => return None,
            };
            let [zero, one] = [0.0, 1.0].map(|value| source.with(Expr::constant(value)));
            let conductor = Material {
                conductivity: if potential.is_some() { vec![one.clone()] } else { conductivity.clone() },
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
            Some(law) if law.total.is_zero() => Role::Nothing,
            _ if block.as_ref().is_some_and(|block| block.lumps(&Law::new(size, condition))) => Role::Nodes,
            Some(law) if !depends_on(&law.total, Var::U) => Role::Residual,
            _ => Role::Jacobian,
        };
        let mut conductances = case.contacts.iter().flat_map(|contact| &contact.conductance);
        Some(Self {
            has_plain_interfaces: (potentials.len() == 1 || potentials.iter().all(Option::is_none))
                && !conductances.any(|conductance| depends_on(conductance, Var::T)),
            laws: case.conditions().map(role).collect(),
            conductors,
            potentials,
        })
    }
}

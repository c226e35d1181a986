//! A material's formulas, each with its derivative in u, ready to sample.

use crate::case::{Formula, Material};
use crate::formula::{Curve, Expr, Var};
use crate::mesh::Size;
use crate::scheme::sampler::{Sampler, Sign};

/// A peak of C is this many times its least value.
const PEAK: f64 = 5.0;

pub struct Properties {
    /// κ for one axis or for each, then their derivatives.
    pub conductivity: Sampler,
    pub axes: usize,
    pub conductivity_varies: bool,
    /// H and dH/du, and whether H is linear in u.
    pub enthalpy: Sampler,
    pub is_linear: bool,
    /// H again, if it is a piecewise polynomial in u alone.
    pub curve: Option<Curve>,
    /// The temperatures between which the slope of that has [peaks](super::peaks), if it has any.
    pub peaks: Option<[f64; 2]>,
    /// b, unless it is 0.
    pub velocity: Option<Sampler>,
    /// r u − f and its derivative, unless that is 0; and whether it is the same at all places.
    pub sink: Option<Sampler>,
    pub sink_is_uniform: bool,
    /// The greatest κ, C and |b|, and their derivatives, which weigh the ghost penalty.
    pub strength: Sampler,
    /// ∂ₜH + ∇·(H b) at a fixed u, unless that is 0: heat that a change of the material itself brings.
    pub gain: Option<Sampler>,
    /// |r u|, unless that is 0: heat that is turned over even where the source makes up for it.
    pub reacted: Option<Sampler>,
}

/// `formulas`, which must have their signs, and then their derivatives.
pub fn with_slopes(size: Size, formulas: &[(Formula, Sign)]) -> Sampler {
    let slope = |(formula, _): &(Formula, Sign)| (formula.with(formula.expr.derivative(Var::U)), Sign::Any);
    Sampler::new(size, formulas.iter().cloned().chain(formulas.iter().map(slope)).collect())
}

impl Properties {
    pub fn new(material: &Material, size: Size, axisymmetric: bool) -> Self {
        let Material { conductivity, enthalpy, velocity, reaction, .. } = material;
        let is_linear = !enthalpy.expr.derivative(Var::U).depends_on(Var::U);
        let curve = Curve::of(&enthalpy.expr);
        let enthalpy =
            &curve.as_ref().filter(|_| !is_linear).map_or(enthalpy.clone(), |it| enthalpy.with(it.expr()));
        let capacity = enthalpy.with(enthalpy.expr.derivative(Var::U));
        let sink = material.sink();
        let speed = velocity.iter().fold(Expr::constant(0.0), |sum, b| sum + b.expr.clone().powi(2)).sqrt();
        let strength = [
            (conductivity[0].with(material.greatest_conductivity()), Sign::Positive),
            (material.capacity.clone(), Sign::Any),
            (velocity[0].with(speed), Sign::Any),
        ];
        let gain = enthalpy.with(material.gain(axisymmetric));
        Self {
            conductivity: with_slopes(
                size,
                &conductivity.iter().map(|k| (k.clone(), Sign::Positive)).collect::<Vec<_>>(),
            ),
            axes: conductivity.len(),
            conductivity_varies: conductivity.iter().any(|k| k.expr.depends_on(Var::U)),
            is_linear,
            peaks: curve.as_ref().and_then(|curve| curve.steep_range(PEAK)),
            curve,
            velocity: material.is_carried().then(|| Sampler::of(size, velocity)),
            sink_is_uniform: !sink.varies_in_space(),
            sink: (!sink.is_zero()).then(|| with_slopes(size, &[(sink, Sign::Any)])),
            strength: with_slopes(size, &strength),
            reacted: (!reaction.is_zero())
                .then(|| Sampler::of(size, [&reaction.with(material.reacted().expr.powi(2).sqrt())])),
            gain: (!gain.is_zero()).then(|| Sampler::of(size, [&gain])),
            enthalpy: Sampler::new(size, vec![(enthalpy.clone(), Sign::Any), (capacity, Sign::Positive)]),
        }
    }
}

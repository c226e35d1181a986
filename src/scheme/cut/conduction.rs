//! The materials' conductivities as sums Σₘ aᵐ(x) kᵐ(u), which is how [the stencil path](super::stencil) takes them. An a may
//! differ by axis. Each product conducts as a does by Kirchhoff's potential Θ = ∫k du.

use super::materials::Properties;
use crate::case::{Case, Formula, Material};
use crate::error::Result;
use crate::formula::{Curve, Expr, Var};
use crate::mesh::Size;
use crate::scheme::sampler::{Sampler, Sign};

/// A tame κ varies by no more than this factor over all temperatures.
const TAME: f64 = 10.0;
/// Each takes its own matrix, potentials and slopes.
const MOST_PRODUCTS: usize = 6;

/// One product of each material.
#[derive(Default)]
pub struct Product {
    /// The material with nothing but a for its κ, which is 0 if it has too few products; and Θ, unless that is u.
    pub conductors: Vec<Properties>,
    pub potentials: Vec<Option<Potential>>,
}

pub struct Potential {
    /// Θ′ and Θ.
    sampler: Sampler,
    pub curve: Option<Curve>,
    /// Whether it depends on t.
    pub changes: bool,
    /// Whether it may be asked for at any temperature, as at a node outside the domain.
    pub is_tame: bool,
    /// Whether its product shares an axis with another, so that only their sum must be positive.
    is_summand: bool,
}

impl Potential {
    fn new(conductivity: &Formula, is_summand: bool, size: Size) -> Option<Self> {
        let sign = if is_summand { Sign::Any } else { Sign::Positive };
        let [least, most] = conductivity.expr.bounds(|_| [f64::MIN, f64::MAX]);
        let potential = Self::of_expr(conductivity, conductivity.expr.integral_in_u().ok()?, sign, size);
        Some(Self { is_tame: least > 0.0 && most <= TAME * least, is_summand, ..potential })
    }

    /// The one by which a `material` is [carried](super::advection), given its velocity's `factor` in time.
    pub fn of_enthalpy(Material { enthalpy, .. }: &Material, factor: Expr, size: Size) -> Self {
        Self::of_expr(enthalpy, factor * enthalpy.expr.clone(), Sign::Any, size)
    }

    /// It goes by the `name` of a formula, and its slope must have a `sign`.
    fn of_expr(name: &Formula, potential: Expr, sign: Sign, size: Size) -> Self {
        let (curve, changes) = (Curve::of(&potential), potential.depends_on(Var::T));
        let potential = curve.as_ref().map_or(potential, Curve::expr);
        let outputs = [(potential.derivative(Var::U), sign), (potential, Sign::Any)];
        let sampler = Sampler::new(size, outputs.map(|(expr, sign)| (name.with(expr), sign)).into());
        Self { sampler, curve, changes, is_tame: false, is_summand: false }
    }

    /// Hands its sampler to `sample`. Θ is level where κ is undefined, so if that fails, the `material`'s κ says what is wrong.
    #[inline]
    pub fn sample(
        &self,
        material: &Properties,
        mut sample: impl FnMut(&Sampler) -> Result<()>,
    ) -> Result<()> {
        if self.is_summand {
            sample(&material.conductivity)?;
        }
        sample(&self.sampler).or_else(|error| sample(&material.conductivity).and(Err(error)))
    }
}

/// An a for each entry of a conductivity, and the k that they share.
type Factors = (Vec<Expr>, Expr);

/// The products of a `conductivity`, if it has only such whose a is nowhere negative.
fn separate(conductivity: &[Formula], size: Size) -> Option<Vec<Factors>> {
    match conductivity {
        _ if !conductivity.iter().any(|k| k.expr.depends_on(Var::U)) => {
            return Some(vec![(conductivity.iter().map(|k| k.expr.clone()).collect(), Expr::constant(1.0))]);
        }
        [k] if !k.varies_in_space() => return Some(vec![(vec![Expr::constant(1.0)], k.expr.clone())]),
        _ => {}
    }
    let mut sum = Vec::<Factors>::new();
    for (axis, k) in conductivity.iter().enumerate() {
        for [weight, property] in k.expr.products()? {
            let [least, most] = weight.bounds(|var| size.range(var));
            // The factors of an exponential may overflow where their product does not.
            (least >= 0.0 && (1e-30..1e30).contains(&most)).then_some(())?;
            let known = sum.iter().position(|(_, other)| *other == property);
            sum.extend(known.is_none().then(|| (vec![Expr::constant(0.0); conductivity.len()], property)));
            let place = known.unwrap_or(sum.len() - 1);
            sum[place].0[axis] = sum[place].0[axis].clone() + weight;
        }
    }
    Some(sum).filter(|sum| sum.len() <= MOST_PRODUCTS)
}

/// A `material` at rest, with H = u and no source.
pub fn unit_material(material: &Material) -> Material {
    let [zero, one, u] =
        [Expr::constant(0.0), Expr::constant(1.0), Expr::variable(Var::U)].map(|it| material.source.with(it));
    let velocity = vec![zero.clone(); material.velocity.len()];
    Material {
        capacity: one,
        enthalpy: u,
        velocity,
        source: zero.clone(),
        reaction: zero,
        ..material.clone()
    }
}

/// A `material` with the `weights` of one of its products for its κ. Where that is sampled, the `totals` of all must be positive.
fn conductor(
    material: &Material,
    [weights, totals]: [&[Expr]; 2],
    size: Size,
    axisymmetric: bool,
) -> Properties {
    let formulas = |exprs: &[Expr]| -> Vec<_> {
        material.conductivity.iter().zip(exprs).map(|(k, expr)| k.with(expr.clone())).collect()
    };
    let conductor = Material { conductivity: formulas(weights), ..unit_material(material) };
    let properties = Properties::new(&conductor, size, axisymmetric);
    if weights == totals {
        return properties;
    }
    let with_slopes = conductor
        .conductivity
        .into_iter()
        .chain(vec![conductor.source; weights.len()])
        .map(|it| (it, Sign::Any));
    let outputs = with_slopes.chain(formulas(totals).into_iter().map(|total| (total, Sign::Positive)));
    Properties { conductivity: Sampler::new(size, outputs.collect()), ..properties }
}

impl Product {
    /// As many as a material of the case has at most; or `None`, if some κ is no such sum.
    pub fn all(case: &Case, size: Size) -> Option<Vec<Self>> {
        let sums: Vec<_> =
            case.materials().map(|it| separate(&it.conductivity, size)).collect::<Option<_>>()?;
        let mut products: Vec<_> = (0..sums.iter().map(Vec::len).max()?).map(|_| Self::default()).collect();
        for (material, sum) in case.materials().zip(&sums) {
            let (axes, zero) = (0..material.conductivity.len(), Expr::constant(0.0));
            let along = |axis: usize| sum.iter().map(move |(weights, _)| weights[axis].clone());
            let totals: Vec<_> =
                axes.clone().map(|axis| along(axis).fold(zero.clone(), |a, b| a + b)).collect();
            let absent = (vec![zero.clone(); axes.len()], Expr::constant(1.0));
            for (m, product) in products.iter_mut().enumerate() {
                let (weights, k) = sum.get(m).unwrap_or(&absent);
                let is_summand = weights.iter().zip(&totals).any(|(own, total)| *own != zero && own != total);
                product.conductors.push(conductor(material, [weights, &totals], size, case.axisymmetric));
                product.potentials.push(match k.as_constant() {
                    Some(1.0) => None,
                    _ => Some(Potential::new(&material.conductivity[0].with(k.clone()), is_summand, size)?),
                });
            }
        }
        Some(products)
    }
}

//! The heat that moving material carries along.

use super::transport::transport;
use crate::element::{Lanes, dot};
use crate::scheme::form::Form;
use crate::scheme::values::{Shapes, Value};

/// b·∇u v.
#[inline(always)]
pub fn advection<const D: usize>(
    form: &mut Form,
    weight: Lanes,
    b: &[Lanes; D],
    v: &Shapes<D>,
    u: &Value<D>,
) {
    transport(form, weight, v, dot(b, &u.gradient), Lanes::ZERO, Some(b));
}

/// b·∇H v, for the interpolant of H(u), given H and dH/du at the nodes.
#[inline(always)]
pub fn advection_of_enthalpy<const D: usize>(
    form: &mut Form,
    weight: Lanes,
    b: &[Lanes; D],
    v: &Shapes<D>,
    (enthalpies, capacities): (&[Lanes], &[Lanes]),
) {
    let (test, trial, known) = form.product();
    *known = Lanes::ZERO;
    for j in 0..test.len() {
        let along = dot(b, &v.get(j).gradient);
        (test[j], trial[j]) = (weight * v.value[j], capacities[j] * along);
        *known = along.mul_add(enthalpies[j] - enthalpies[0], *known);
    }
}

/// Up to this many times the degree, a cell Péclet number leaves no wiggles.
pub const RESOLVED_PECLET: f64 = 2.0;

/// What advection across a face, hC|b·ν|, has beyond the part of it that conduction keeps smooth. It weighs the penalty on faces
/// outside the band, which is Burman and Hansbo's continuous interior penalty.
#[inline(always)]
pub fn unresolved(advection: Lanes, conductivity: Lanes, degree: usize) -> Lanes {
    advection - conductivity * (RESOLVED_PECLET * degree as f64)
}

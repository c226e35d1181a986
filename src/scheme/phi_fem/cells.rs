//! The integrals over cells, by quadrature, for any degrees and coefficients. With V = φv:
//!
//! ```text
//! Galerkin   ∫dt ∫_A (C(∂ₜu + b·∇u) + r u − f) V + κ ∇u·∇V
//! band       ∫dt γ Σ_B ∫ (Lu − f) LV / (κ/h² + C|b|/h + |r|)
//! time jump  ∫_O C (u(t₀⁺) − u(t₀⁻)) V(t₀⁺)
//! ```

use multiversion::multiversion;

use super::cell_values::{CellValues, QuadraturePoint};
use super::element::{Element, Tabulations};
use super::slab::Slab;
use crate::element::{Derivatives, GaussPoint, Lanes, dot};
use crate::error::Result;
use crate::scheme::assembler::Sink;
use crate::scheme::batch::{Batch, batches};
use crate::scheme::form::{ElementMatrix, Form};
use crate::scheme::terms;

/// Below this κτ/(Ch²) + |b|τ/h, the band term leaves φ ∂ₜw and φ ∂ₜv out of L. With them, short steps are
/// unstable; without them, the order in time is lower.
pub const SHORTEST_CONSISTENT_STEP: f64 = 0.2;

/// Which terms are taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Terms {
    Inner,
    Band,
    /// Only right-hand sides: that of the time jump; and the others, of which the first needs a g that is the same at all places.
    Before,
    InnerLoads,
    BandLoads,
}

/// By whether the test function, and whether the trial function, is differentiated in time.
pub type Forms = [[Form; 2]; 2];

/// Those of the [`Forms`] that are not 0.
pub fn orders(element: &Element, in_band: bool) -> &'static [[usize; 2]] {
    let count = match (element.time.block() > 1, in_band) {
        (false, _) => 1,
        (true, false) => 2,
        (true, true) => 4,
    };
    &[[0, 0], [0, 1], [1, 0], [1, 1]][..count]
}

#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add<const D: usize>(
    element: &Element,
    slab: &Slab,
    cells: &[u32],
    terms: Terms,
    sink: &mut dyn Sink,
) -> Result<()> {
    let (has_matrix, in_band) =
        (matches!(terms, Terms::Inner | Terms::Band), matches!(terms, Terms::Band | Terms::BandLoads));
    let (mut values, mut forms) =
        (CellValues::<D>::new(element, slab), [(); 2].map(|()| [(); 2].map(|()| Form::new(has_matrix))));
    let (mut matrix, mut numbers, n) = (ElementMatrix::default(), Vec::new(), values.shapes.len());
    let (orders, wanted) = match terms {
        Terms::InnerLoads => (&[[0, 0]][..], Derivatives::None),
        _ => (orders(element, in_band), if in_band { Derivatives::Second } else { Derivatives::First }),
    };
    for batch in batches(cells) {
        values.reinit(&batch);
        matrix.begin_with(n, element.time.block(), sink.wants_matrix());
        for gauss in element.time.gauss.iter().filter(|_| terms != Terms::Before) {
            values.at_time(&batch, gauss, wanted)?;
            orders.iter().for_each(|&[test, trial]| forms[test][trial].begin(n));
            if terms == Terms::InnerLoads {
                load(element, &mut values, &mut forms[0][0]);
            } else {
                integrate(element, (slab.step, &mut [0.0; 2]), in_band, &mut values, &mut forms);
            }
            for &[test, trial] in orders {
                let (in_time, form) = (in_time(gauss, slab.step), &mut forms[test][trial]);
                matrix.add(form, gauss.weight * slab.step, &in_time[test], &in_time[trial]);
            }
        }
        if element.stores && (has_matrix || terms == Terms::Before) {
            time_jump(element, slab, &batch, &mut values, &mut forms[0][0])?;
            matrix.add(&mut forms[0][0], 1.0, &element.time.start, &element.time.start);
        }
        number(slab, &batch, &mut numbers);
        sink.add(&numbers, &matrix);
    }
    Ok(())
}

/// Makes `numbers` the unknowns of a `batch`, cell after cell.
pub fn number(slab: &Slab, batch: &Batch, numbers: &mut Vec<u32>) {
    numbers.clear();
    for &cell in &batch.items[..batch.count] {
        numbers.extend(
            slab.spaces.unknowns.space.nodes(cell).iter().map(|&node| slab.dofs.of_node[node as usize]),
        );
    }
}

/// θ and ∂ₜθ.
pub fn in_time(gauss: &GaussPoint, step: f64) -> [[f64; 3]; 2] {
    [gauss.value, gauss.slope.map(|slope| slope / step)]
}

/// The right-hand side of the Galerkin term at one Gauss point in time, if g has no gradient.
#[inline(always)]
fn load<const D: usize>(element: &Element, values: &mut CellValues<D>, form: &mut Form) {
    let Tabulations { rule, basis, .. } = &element.cell;
    for p in 0..rule.len() {
        let (test, _, known) = form.product();
        for j in 0..test.len() {
            test[j] = basis.value(j, p).into();
        }
        *known = values.load_at(p);
    }
}

/// The Galerkin and band terms at one Gauss point in time. Narrows `steps` to [those for which they hold](super::in_space::InSpace::steps).
#[inline(always)]
pub fn integrate<const D: usize>(
    element: &Element,
    (step, steps): (f64, &mut [f64; 2]),
    in_band: bool,
    values: &mut CellValues<D>,
    [[plain, trial_rate], [test_rate, both_rates]]: &mut Forms,
) {
    let (metric, per_h) = (values.geometry.metric(), Lanes::ONE / values.geometry.diameter);
    let (evolves, has_velocity) = (element.time.block() > 1, element.materials.has_velocity);
    for p in 0..element.cell.rule.len() {
        let at = values.at(p);
        let m = &at.material;
        terms::diffusion(plain, at.weight, &[m.conductivity; D], &values.shapes, &at.u);
        transport(plain, &at, values, has_velocity);
        if !in_band {
            if evolves {
                terms::storage(trial_rate, at.weight, &values.shapes.value, Lanes::ZERO, m.capacity);
            }
            continue;
        }
        values.apply_operator(p, &at, &metric);
        let (diffusion, mut advection, mut gamma) =
            (m.conductivity * per_h * per_h, Lanes::ZERO, element.gamma.into());
        if has_velocity {
            advection = m.capacity * dot(&m.velocity, &m.velocity).sqrt() * per_h;
            gamma = element.gamma_at(advection / diffusion);
        }
        let delta = at.weight * gamma / (diffusion + m.reaction.abs() + advection);
        if evolves {
            let shortfall = m.capacity * SHORTEST_CONSISTENT_STEP - (diffusion + advection) * step;
            let capacity = shortfall.if_negative(m.capacity);
            if steps[0] < steps[1] {
                narrow(steps, step, m.capacity * SHORTEST_CONSISTENT_STEP / (diffusion + advection));
            }
            let forms = [&mut *trial_rate, test_rate, both_rates];
            terms::band_in_time(
                forms,
                delta,
                capacity,
                at.weight * m.capacity,
                &values.shapes.value,
                &values.residuals,
            );
        }
        terms::band(plain, delta, &values.residuals);
    }
}

/// Keeps `steps` on the side of each of the `limits` on which the `step` is, and clear of it by more than rounding.
fn narrow(steps: &mut [f64; 2], step: f64, limits: Lanes) {
    for [below, above] in limits.0.map(|limit| [limit * (1.0 - 1e-12), limit * (1.0 + 1e-12)]) {
        steps[0] = if below <= step { steps[0].max(above) } else { steps[0] };
        steps[1] = if above >= step { steps[1].min(below) } else { steps[1] };
    }
}

/// (C(∂ₜu + b·∇u) + r u − f) V without its part in ∂ₜw, as a term in ψ that takes both factors φ.
#[inline(always)]
fn transport<const D: usize>(
    form: &mut Form,
    at: &QuadraturePoint<D>,
    values: &CellValues<D>,
    carried: bool,
) {
    let (m, phi) = (&at.material, at.phi.value);
    let (mut factor, mut drift) =
        (m.capacity * at.phi_rate * at.phi_in_rate + m.reaction * phi * phi, m.velocity);
    if carried {
        factor += m.capacity * phi * dot(&m.velocity, &at.phi.gradient);
        for b in &mut drift {
            *b = *b * m.capacity * phi * phi;
        }
    }
    terms::transport(form, at.weight, &values.psi, at.transport * phi, factor, carried.then_some(&drift));
}

/// C (u(t₀⁺) − u(t₀⁻)) V(t₀⁺) on the old cells.
#[inline(always)]
pub fn time_jump<const D: usize>(
    element: &Element,
    slab: &Slab,
    batch: &Batch,
    values: &mut CellValues<D>,
    form: &mut Form,
) -> Result<()> {
    // Negative on the old cells. The others have nothing before them, and may hold anything.
    let old = Lanes(batch.items.map(|cell| -f64::from(slab.sets.cells[cell as usize].is_old())));
    values.at_start(batch)?;
    form.begin(values.shapes.len());
    for p in 0..element.cell.rule.len() {
        let [weight, capacity, before] = values.start_at(p);
        let jump = old.if_negative(-capacity * before);
        terms::storage(form, old.if_negative(weight), &values.shapes.value, jump, capacity);
    }
    Ok(())
}

//! The integrals over faces. With V = φv and ν the outward normal:
//!
//! ```text
//! ghost penalty  ∫dt γ Σ_G h (κ + hC|b|) ∫ [∂νu] [∂νV]
//! boundary      −∫dt ∫_∂A κ ∂νu V,  which a wall's condition replaces inside the domain
//! ```
//!
//! Where advection outweighs conduction, the faces outside the band have a weak ghost penalty too.

use multiversion::multiversion;

use super::element::Element;
use super::face_values::FaceValues;
use super::materials::Samples;
use super::slab::Slab;
use crate::element::{LANES, Lanes, dot};
use crate::error::Result;
use crate::geometry::Face;
use crate::linalg::Planes;
use crate::scheme::assembler::{Account, Assembler, Sink};
use crate::scheme::batch::batches;
use crate::scheme::budget::Budget;
use crate::scheme::form::{ElementMatrix, Form};
use crate::scheme::law::Law;
use crate::scheme::terms::{self, Contact};

/// By degree, the weight of [`terms::unresolved`] advection outside the band.
const INTERIOR: [f64; 3] = [0.04, 0.015, 0.005];

/// The jump [∂νu] is the sum of the two cells' outward derivatives.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add_ghost_penalty<const D: usize>(
    element: &Element,
    slab: &Slab,
    assembler: &mut Assembler,
) -> Result<()> {
    let (tables, order) = (&element.ghost_face, &element.basis_order);
    let (both, far_places) = (order.both(), order.far_places());
    let [mut near, mut far] = [(); 2].map(|()| FaceValues::<D>::new(element, slab, tables));
    let (mut form, mut matrix, mut samples) =
        (Form::default(), ElementMatrix::diagonal(), Samples::default());
    let (mut jumps, mut numbers) = (vec![Lanes::ZERO; both], vec![0; LANES * both]);
    for batch in batches(&slab.sets.ghost_faces) {
        for (side, values) in [&mut near, &mut far].into_iter().enumerate() {
            values.reinit(batch.map(|pair| pair[side]));
        }
        let h = (near.geometry.diameter + far.geometry.diameter) * 0.5;
        let is_in_band = |pair: [Face; 2]| f64::from(slab.sets.cells[pair[0].cell as usize].is_band());
        let in_band = Lanes(batch.items.map(is_in_band));
        let interior = (Lanes::ONE - in_band) * INTERIOR[element.degree - 1];
        matrix.begin(both, element.time.block());
        for gauss in &element.time.gauss {
            near.at_level(gauss.level);
            far.at_level(gauss.level);
            element.materials.sample(
                slab.times[gauss.level],
                &near.geometry,
                &tables.rule.points,
                &mut samples,
            )?;
            form.begin(both);
            for p in 0..tables.rule.len() {
                let m = samples.at::<D>(p);
                let mut strength = m.conductivity * element.gamma;
                if element.materials.has_velocity {
                    let advection = h * m.capacity * dot(&m.velocity, &m.velocity).sqrt();
                    let across = h * m.capacity * dot(&m.velocity, &near.normal).abs();
                    strength =
                        in_band * (m.conductivity + advection) * element.gamma_at(advection / m.conductivity)
                            + interior
                                * terms::unresolved(across, m.conductivity, element.degree).max(Lanes::ZERO);
                }
                near.at(p);
                far.at(p);
                order.jump(&near.traces.slopes, &far.traces.slopes, 1.0, &mut jumps);
                let weight = near.area * h * strength * tables.rule.weights[p];
                terms::ghost_penalty(&mut form, weight, &jumps, near.traces.slope + far.traces.slope);
            }
            matrix.add(&mut form, gauss.weight * slab.step, &gauss.value, &gauss.value);
        }
        for (lane, numbers) in numbers.chunks_exact_mut(both).enumerate() {
            near.numbers(lane, |j, number| numbers[j] = number);
            far.numbers(lane, |j, number| numbers[far_places[j]] = number);
        }
        assembler.add(&numbers[..batch.count * both], &matrix);
    }
    Ok(())
}

/// −κ ∂νu V on `faces`, and in its place a wall's `law` where φ < 0. Material that enters through a wall
/// with a temperature brings that temperature.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add_boundary<const D: usize>(
    element: &Element,
    slab: &Slab,
    faces: &[Face],
    law: Option<&Law>,
    sink: &mut dyn Sink,
) -> Result<()> {
    let (tables, n) = (&element.outer_face, element.outer_face.basis.nodes);
    let (mut values, mut samples) = (FaceValues::<D>::new(element, slab, tables), Samples::default());
    let (mut form, mut matrix, mut numbers) =
        (Form::new(sink.wants_matrix()), ElementMatrix::diagonal(), vec![0; LANES * n]);
    let (mut data, count) = (Vec::new(), tables.rule.len());
    for batch in batches(faces) {
        values.reinit(batch);
        matrix.begin_with(n, element.time.block(), sink.wants_matrix());
        for gauss in &element.time.gauss {
            let t = slab.times[gauss.level];
            values.at_level(gauss.level);
            element.materials.sample(t, &values.geometry, &tables.rule.points, &mut samples)?;
            law.map_or(Ok(()), |law| values.sample(law, t, &mut data))?;
            form.begin(n);
            for p in 0..count {
                let (m, weight, phi) =
                    (samples.at::<D>(p), values.area * tables.rule.weights[p], values.at(p));
                let (at, inside) =
                    (&values.traces, if law.is_some() { phi.if_negative(weight) } else { Lanes::ZERO });
                terms::outer_face(
                    &mut form,
                    weight - inside,
                    m.conductivity,
                    &at.values,
                    &at.slopes,
                    at.slope,
                );
                let Some(law) = law else { continue };
                let (mut inflow, mut slope) = (data[p], Lanes::ZERO);
                if law.is_temperature {
                    let penalty = values.area / values.geometry.volume * element.penalty;
                    let contact =
                        Contact { conductivity: m.conductivity, changes: None, penalty, conductance: None };
                    terms::nitsche(&mut form, inside, at, data[p], &contact);
                    slope += -(m.capacity * (-dot(&m.velocity, &values.normal)).max(Lanes::ZERO));
                    inflow = -(slope * data[p]);
                } else {
                    slope += data[count + p];
                }
                terms::inflow(&mut form, inside, &at.values, slope.mul_add(at.u, inflow), slope);
            }
            matrix.add(&mut form, gauss.weight * slab.step, &gauss.value, &gauss.value);
        }
        for (lane, numbers) in numbers.chunks_exact_mut(n).enumerate() {
            values.numbers(lane, |j, number| numbers[j] = number);
        }
        sink.add(&numbers[..batch.count * n], &matrix);
    }
    Ok(())
}

/// Books the heat that the solution `unknowns` takes in through the `faces` of a wall.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn book_wall<const D: usize>(
    element: &Element,
    slab: &Slab,
    faces: &[Face],
    (wall, law): (usize, &Law),
    unknowns: &Planes,
    budget: &mut Budget,
) -> Result<()> {
    let tables = &element.outer_face;
    let (mut values, mut samples) = (FaceValues::<D>::new(element, slab, tables), Samples::default());
    let (mut w, mut data, count) = (vec![Lanes::ZERO; tables.basis.nodes], Vec::new(), tables.rule.len());
    for batch in batches(faces) {
        values.reinit(batch);
        for (index, gauss) in element.time.gauss.iter().enumerate() {
            let t = slab.times[gauss.level];
            (0..LANES).for_each(|lane| {
                values.numbers(lane, |j, dof| w[j].0[lane] = unknowns.plane(index)[dof as usize])
            });
            values.at_level(gauss.level);
            element.materials.sample(t, &values.geometry, &tables.rule.points, &mut samples)?;
            values.sample(law, t, &mut data)?;
            let (mut area, mut conducted, mut carried) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
            for p in 0..count {
                let (m, weight) =
                    (samples.at::<D>(p), values.at(p).if_negative(values.area * tables.rule.weights[p]));
                let (mut u, mut slope, entering) =
                    (values.traces.u, values.traces.slope, -dot(&m.velocity, &values.normal));
                for (j, &w) in w.iter().enumerate() {
                    (u, slope) =
                        (values.traces.values[j].mul_add(w, u), values.traces.slopes[j].mul_add(w, slope));
                }
                area += weight;
                carried += weight * m.capacity * entering * u;
                if law.is_temperature {
                    let penalty = values.area / values.geometry.volume * element.penalty;
                    conducted += weight * m.conductivity * (slope - penalty * (u - data[p]));
                    carried += weight * m.capacity * entering.max(Lanes::ZERO) * (data[p] - u);
                } else {
                    conducted += weight * data[count + p].mul_add(u, data[p]);
                }
            }
            budget.contacts[wall] += area.sum(batch.count);
            for (account, heat) in [(Account::Condition(wall), conducted), (Account::Material, carried)] {
                budget.book(account, &(heat * (gauss.weight * slab.step)).0[..batch.count]);
            }
        }
    }
    Ok(())
}

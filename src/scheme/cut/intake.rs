//! The material that the domain takes in where its boundary, whose outward normal is ν and whose speed is
//! V, outruns the flow:
//!
//! ```text
//! ∫dt ∫_Γ max(V − b·ν, 0) (H(u) − H(g)) v
//! ```
//!
//! g is the boundary's temperature, or else `domain.deposit`. Where the heat is held at the nodes, each node
//! takes its own H(u): that alone balances the growth of its mass. Material for which no g is known then
//! comes at the temperature of the surface, which keeps it within the bounds of its neighbours.
//!
//! Beads start, stop and run into each other within a slab, and layers come at once, which no rule in time would follow. So
//! their faces have no speed, and [`lay`] takes what they bring from the growth of the nodes' masses.

use bytemuck::cast_slice;
use multiversion::multiversion;

use super::boundaries::Boundary;
use super::materials::Properties;
use super::patches::Patches;
use super::slab::Slab;
use super::values::PartValues;
use crate::element::{LANES, Lanes, MAX_BLOCK};
use crate::error::Result;
use crate::scheme::assembler::{Account, Sink};
use crate::scheme::form::{ElementMatrix, Form};
use crate::scheme::law::Law;
use crate::scheme::points::Points;
use crate::scheme::sampler::{Sampler, Sites};
use crate::scheme::terms;

/// A flow runs along a surface if less than this share of it goes through.
const ALONG: f64 = 1e-13;

/// V − b·ν at each point: the volume of material that the domain gains through unit area in unit time.
pub fn rates(material: &Properties, patches: &Patches, t: f64, out: &mut Vec<Lanes>) -> Result<()> {
    out.clone_from(&patches.speeds);
    if let Some(velocity) = &material.velocity {
        let (mut b, count) = (Vec::new(), out.len());
        velocity.sample_where(t, patches.sites(&patches.weights), &mut b)?;
        for (p, rate) in out.iter_mut().enumerate() {
            let mut speed = Lanes::ZERO;
            for i in (p..b.len()).step_by(count) {
                (*rate, speed) = (*rate - b[i] * patches.true_normals[i], speed + b[i].abs());
            }
            *rate = (speed * ALONG - rate.abs()).if_negative(*rate);
        }
    }
    Ok(())
}

/// Whether `materials` with steady velocities come in through some `patches` at rest; and whether any passes them, on either side.
pub fn crossing(materials: &[Properties], patches: &Patches) -> Result<[bool; 2]> {
    let (mut found, mut gained) = ([false; 2], Vec::new());
    for material in patches.materials() {
        rates(&materials[material], patches, 0.0, &mut gained)?;
        let volumes = gained.iter().zip(&patches.weights).flat_map(|(&rate, &weight)| (rate * weight).0);
        found =
            volumes.fold(found, |[enters, passes], volume| [enters || volume > 0.0, passes || volume != 0.0]);
    }
    Ok(found)
}

/// Adds the term on some `boundaries`.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add<const D: usize>(
    slab: &Slab,
    boundaries: &[Boundary],
    (laws, deposit): (&[Law], Option<&Sampler>),
    sink: &mut dyn Sink,
) -> Result<()> {
    let (mut values, mut form, mut matrix) =
        (slab.values::<D>(), Form::new(sink.wants_matrix()), ElementMatrix::diagonal());
    let (n, mut gained, mut brought) = (values.shapes.len(), Vec::new(), Vec::new());
    sink.book_to(Account::Material);
    for boundary @ Boundary { gauss, condition, weights, .. } in boundaries {
        let (gauss, law, patches) = (&slab.time.gauss[*gauss], &laws[*condition], boundary.on(slab.space));
        let (t, material) = (slab.times[gauss.level], &slab.materials[patches.material as usize]);
        let temperature = if law.is_temperature { Some(&law.sampler) } else { deposit };
        if temperature.is_none() && !slab.is_lumped() {
            continue;
        }
        rates(material, patches, t, &mut gained)?;
        gained.iter_mut().zip(weights).for_each(|(rate, &weight)| *rate = rate.max(Lanes::ZERO) * weight);
        if gained.iter().all(|gained| gained.0 == Lanes::ZERO.0) {
            continue;
        }
        values.reinit_on(slab.iterate, (patches.parts.map(|parts| parts[0]), &patches.places), gauss);
        let sites = patches.sites(&gained);
        temperature.map_or(Ok(()), |it| it.sample_where(t, Sites { u: &values.u, ..sites }, &mut brought))?;
        form.begin(n);
        add_to_form(
            material,
            &mut values,
            (t, sites),
            temperature.map(|_| &brought[..weights.len()]),
            &mut form,
        )?;
        matrix.begin_with(n, slab.time.block(), sink.wants_matrix());
        matrix.add(&mut form, gauss.weight * slab.step, &gauss.value, &gauss.value);
        sink.add(values.all_numbers(), &matrix);
    }
    Ok(())
}

/// H and its slope at some `sites`, for each of the `nodal` temperatures.
pub fn nodal_enthalpies(
    material: &Properties,
    (t, sites): (f64, Sites),
    nodal: &[Lanes],
) -> Result<Vec<Vec<Lanes>>> {
    nodal.iter().map(|&u| enthalpies(material, (t, sites), &vec![u; sites.weights.len()])).collect()
}

fn enthalpies(material: &Properties, (t, sites): (f64, Sites), u: &[Lanes]) -> Result<Vec<Lanes>> {
    let mut data = Vec::new();
    material.enthalpy.sample_where(t, Sites { u, ..sites }, &mut data).map(|()| data)
}

/// The weights of `sites` are the volumes gained in unit time.
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_to_form<const D: usize>(
    material: &Properties,
    values: &mut PartValues<D>,
    (t, sites): (f64, Sites),
    g: Option<&[Lanes]>,
    form: &mut Form,
) -> Result<()> {
    let (count, n) = (sites.weights.len(), values.shapes.len());
    let enthalpy = |u: &[Lanes]| enthalpies(material, (t, sites), u);
    let brought = g.map(enthalpy).transpose()?;
    if n > D + 1 {
        let (own, Some(brought)) = (enthalpy(&values.u)?, brought) else { return Ok(()) };
        for p in 0..count {
            values.shapes_at(p);
            terms::inflow(form, sites.weights[p], &values.shapes.value, brought[p] - own[p], -own[count + p]);
        }
        return Ok(());
    }
    let nodal = nodal_enthalpies(material, (t, sites), &values.nodal)?;
    let (mut heats, mut capacities) = ([Lanes::ZERO; 4], [Lanes::ZERO; 4]);
    for p in 0..count {
        values.shapes_at(p);
        for (j, nodal) in nodal.iter().enumerate() {
            (heats[j], capacities[j]) = (nodal[p], nodal[count + p]);
        }
        let brought = brought.as_ref().map(|brought| brought[p]);
        terms::lumped_intake(form, sites.weights[p], &values.shapes.value, (&heats, &capacities), brought);
    }
    Ok(())
}

/// Adds ∫ m′ (H(u) − H(g)) v dt for each node whose mass m grows, with g the `deposit`. It is integrated by parts,
/// so that with the term of storage it conserves heat exactly:
///
/// ```text
/// (m(t₁) − m(t₀)) E(t₁) v(t₁) − ∫ (m − m(t₀)) (E v)′ dt,    E = H(u) − H(g)
/// ```
///
/// For the balance it adds instead the heat that comes and goes with the masses.
pub fn lay(slab: &Slab, deposit: Option<&Sampler>, is_balance: bool, sink: &mut dyn Sink) -> Result<()> {
    let (time, block, last) = (slab.time, slab.time.block(), slab.time.block() + 1);
    let gained = |level: usize, dof: u32| {
        slab.space.level(level).masses[dof as usize] - slab.space.level(0).masses[dof as usize]
    };
    // Each is a level, a weight, and the combinations of the functions of time that make v and u.
    let mut terms = vec![(last, 1.0, time.end, time.end)];
    for gauss in &time.gauss {
        terms.push((gauss.level, -gauss.weight, gauss.slope, gauss.value));
        let (test, stages) = time.stages(gauss.level, false);
        terms.extend(stages.iter().map(|stage| (gauss.level, -stage.weight, *test, stage.theta)));
    }
    let (mut points, mut brought, mut own) = (Points::default(), Vec::new(), Vec::new());
    sink.book_to(Account::Material);
    for (number, material) in slab.materials.iter().enumerate() {
        let changes = |&dof: &u32| gained(last, dof).abs() > 1e-12 * slab.space.level(0).masses[dof as usize];
        let dofs: Vec<u32> = slab.space.unknowns(number).filter(changes).collect();
        if dofs.is_empty() {
            continue;
        }
        let is_laid = |dof: u32| deposit.is_some() && gained(last, dof) > 0.0;
        slab.space.level(last).gather((number, &dofs), |_| 0.0, &mut points);
        if let Some(deposit) = deposit {
            let t = slab.times[0].midpoint(slab.times[last]);
            deposit.sample_where(t, points.sites(), &mut own)?;
            material.enthalpy.sample_where(t, Sites { u: &own, ..points.sites() }, &mut brought)?;
        }
        let mut blocks = vec![([[0.0; MAX_BLOCK]; MAX_BLOCK], [0.0; MAX_BLOCK]); dofs.len()];
        for &(level, weight, test, trial) in &terms {
            let u = |dof: usize| slab.iterate.iter().zip(trial).map(|(u, theta)| u[dof] * theta).sum();
            slab.space.level(last).gather((number, &dofs), u, &mut points);
            points.weights.fill(Lanes::ONE);
            material.enthalpy.sample_where(slab.times[level], points.sites(), &mut own)?;
            let (heats, capacities) = cast_slice::<_, f64>(&own).split_at(own.len() / 2 * LANES);
            for (i, (&dof, (jacobian, residual))) in dofs.iter().zip(&mut blocks).enumerate() {
                let brought = || cast_slice::<_, f64>(&brought)[i];
                let (excess, slope) = match (is_laid(dof), is_balance) {
                    (true, false) => (heats[i] - brought(), capacities[i]),
                    (true, true) => (-brought(), 0.0),
                    (false, true) => (-heats[i], 0.0),
                    (false, false) => continue,
                };
                for a in 0..block {
                    let scale = weight * gained(level, dof) * test[a];
                    residual[a] += scale * excess;
                    (0..block).for_each(|b| jacobian[a][b] += scale * slope * trial[b]);
                }
            }
        }
        dofs.iter()
            .zip(&blocks)
            .for_each(|(&dof, (jacobian, residual))| sink.add_node(dof, jacobian, residual));
    }
    Ok(())
}

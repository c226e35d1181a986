//! The ghost penalty, with u₁ and u₂ the polynomials of the two cells of a face, each extended over both,
//! and V the speed of a boundary nearby:
//!
//! ```text
//! ∫dt Σ_G γ (κ + hC max(|b|, V))/h² ∫_{K₁∪K₂} (u₁ − u₂)(v₁ − v₂)
//! ```
//!
//! Where advection outweighs conduction, the faces outside the band have the term too, with a weight of its own.

use multiversion::multiversion;

use super::materials::Properties;
use super::parts::Link;
use super::slab::Slab;
use super::space::Rules;
use super::values::PartValues;
use crate::element::{LANES, Lanes, MAX_BLOCK, dot};
use crate::error::Result;
use crate::scheme::assembler::Sink;
use crate::scheme::batch::{Batch, batches};
use crate::scheme::form::{ElementMatrix, Form};
use crate::scheme::sampler::Sites;
use crate::scheme::terms;

/// By how many times itself the part with κ grows next to a sliver that has a whole face. Nitsche's method needs the slope
/// on that face, and there the ghost penalty alone holds it.
const SLIVER: f64 = 15.0;

/// By degree, the weight of [`terms::unresolved`] advection outside the band, over d(d + 1)(d + 2). At degree 1 it
/// damps about as much as third-order upwinding.
const INTERIOR: [f64; 3] = [0.25, 0.03, 0.002];

pub fn add<const D: usize>(slab: &Slab, gamma: f64, sink: &mut dyn Sink) -> Result<()> {
    let mut faces = slab.materials.iter().zip(&slab.space.ghost_faces);
    faces.try_for_each(|(material, links)| add_on::<D>(slab, material, links, gamma, sink))
}

/// The weights of the term on a batch of faces, at each Gauss point in time.
struct Strengths {
    /// The mean height of the two cells over the face.
    h: Lanes,
    values: [Lanes; MAX_BLOCK],
    /// Their derivatives in the unknowns of both cells.
    changes: [Vec<Lanes>; MAX_BLOCK],
    /// Whether all those are 0, which they never are in the band.
    is_idle: bool,
    data: Vec<Lanes>,
}

impl Strengths {
    fn new(nodes: usize) -> Self {
        let changes = [(); MAX_BLOCK].map(|()| vec![Lanes::ZERO; nodes]);
        Self { h: Lanes::ZERO, values: [Lanes::ZERO; MAX_BLOCK], changes, is_idle: true, data: Vec::new() }
    }

    /// They are taken at the centre of the first of the `sides`, which has its values of u.
    #[inline(always)]
    fn sample<const D: usize>(
        &mut self,
        slab: &Slab,
        material: &Properties,
        batch: &Batch<Link>,
        sides: &mut [PartValues<D>; 2],
    ) -> Result<()> {
        let (degree, data) = (slab.spaces.unknowns.space.basis.degree, &mut self.data);
        let [near, far] = &*sides;
        let (normal, area) = near.geometry.last_face();
        let h = (near.geometry.volume + far.geometry.volume) * (0.5 * D as f64) / area;
        let need = |need: usize, lane: usize| {
            near.numbers(lane)[..D]
                .iter()
                .map(|&dof| slab.space.needs[dof as usize][need])
                .fold(0.0, f64::max)
        };
        let is_in_band =
            |link: Link| link.iter().any(|&(part, _)| slab.space.parts.list[part as usize].in_band);
        let in_band = Lanes(batch.items.map(|link| f64::from(is_in_band(link))));
        let [mut swept, mut boost] = [Lanes::ZERO; 2];
        for lane in (0..LANES).filter(|&lane| in_band.0[lane] > 0.0) {
            swept.0[lane] = need(0, lane).min(2.0 * h.0[lane] / slab.step);
            boost.0[lane] = 1.0 + SLIVER * need(1, lane);
        }
        let interior = (Lanes::ONE - in_band) * (INTERIOR[degree - 1] * (D * (D + 1) * (D + 2)) as f64);
        (self.h, self.is_idle) = (h, true);
        for ((gauss, strength), changes) in
            slab.time.gauss.iter().zip(&mut self.values).zip(&mut self.changes)
        {
            let near = &mut sides[0];
            near.move_to_centres(gauss.level);
            near.at_time(&gauss.value);
            near.shapes_at(0);
            let PartValues { places: centre, u, shapes, .. } = near;
            let sites = Sites { places: centre, weights: &[Lanes::ONE], u, normals: &[] };
            material.strength.sample_where(slab.times[gauss.level], sites, data)?;
            let [conductivity, capacity, carried, conductivity_slope, capacity_slope] =
                [0, 1, 2, 3, 4].map(|i| data[i]);
            let drift = h * swept.max(carried);
            let mut across = Lanes::ZERO;
            if let Some(velocity) = material.velocity.as_ref().filter(|_| slab.rules.is_swept) {
                velocity.sample_where(slab.times[gauss.level], sites, data)?;
                across = h * dot(&normal, &std::array::from_fn(|c| data[c])).abs();
            }
            let is_unresolved = -terms::unresolved(across * capacity, conductivity, degree);
            let slope;
            [*strength, slope] =
                [[conductivity, capacity], [conductivity_slope, capacity_slope]].map(|[k, c]| {
                    in_band * (boost * k + drift * c)
                        + is_unresolved.if_negative(interior * terms::unresolved(across * c, k, degree))
                });
            for (change, &shape) in changes.iter_mut().zip(&shapes.value) {
                *change = slope * shape;
            }
            self.is_idle &= [strength.0, slope.0] == [Lanes::ZERO.0; 2];
        }
        Ok(())
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add_on<const D: usize>(
    slab: &Slab,
    material: &Properties,
    links: &[Link],
    gamma: f64,
    sink: &mut dyn Sink,
) -> Result<()> {
    let (order, time) = (&slab.rules.order, slab.time);
    let (mut sides, both) = ([slab.values::<D>(), slab.values::<D>()], order.both());
    let (mut form, mut matrix, mut numbers) =
        (Form::new(sink.wants_matrix()), ElementMatrix::diagonal(), vec![0; LANES * both]);
    let (mut jumps, mut weights, mut strengths) = (Vec::new(), Vec::new(), Strengths::new(both));
    for batch in batches(links) {
        for (side, values) in sides.iter_mut().enumerate() {
            values.reinit_turned(batch.map(|link| link[side]), order);
        }
        sides[0].gather(slab.iterate.iter());
        strengths.sample(slab, material, &batch, &mut sides)?;
        if strengths.is_idle {
            continue;
        }
        let scale = Lanes::from(gamma) / (strengths.h * strengths.h);
        sides[1].gather(slab.iterate.iter());
        find_jumps(&mut sides, slab.rules, &mut weights, &mut jumps);
        matrix.begin(both, time.block());
        for ((gauss, &strength), changes) in time.gauss.iter().zip(&strengths.values).zip(&strengths.changes)
        {
            form.begin(both);
            sides.iter_mut().for_each(|values| values.nodes_at_time(&gauss.value));
            let [near, far] = &sides;
            for (jumps, &weight) in jumps.chunks_exact(both).zip(&weights) {
                // Differences make the jump of a constant exactly 0.
                let mut jump = Lanes::ZERO;
                for (j, &place) in order.far_places().iter().enumerate() {
                    jump = jumps[j].mul_add(near.nodal[j] - near.nodal[0], jump);
                    if place != j {
                        jump = jumps[place].mul_add(far.nodal[j] - near.nodal[0], jump);
                    }
                }
                let weight = weight * scale;
                terms::ghost_penalty(&mut form, weight * strength, jumps, jump);
                if material.conductivity_varies || !material.is_linear {
                    form.add(weight * jump, jumps, changes, Lanes::ZERO);
                }
            }
            matrix.add(&mut form, gauss.weight * slab.step, &gauss.value, &gauss.value);
        }
        for (lane, numbers) in numbers.chunks_exact_mut(both).enumerate() {
            order.join(sides[0].numbers(lane), sides[1].numbers(lane), numbers);
        }
        sink.add(&numbers[..batch.count * both], &matrix);
    }
    Ok(())
}

/// Makes `weights` those of the rule on both cells, and `jumps` those of the shape functions at each of its points.
#[inline(always)]
fn find_jumps<const D: usize>(
    sides: &mut [PartValues<D>; 2],
    Rules { order, ghost, .. }: &Rules,
    weights: &mut Vec<Lanes>,
    jumps: &mut Vec<Lanes>,
) {
    weights.clear();
    jumps.resize(2 * ghost.len() * order.both(), Lanes::ZERO);
    for (cell, jumps) in jumps.chunks_exact_mut(ghost.len() * order.both()).enumerate() {
        let [own, other] = sides.get_disjoint_mut([cell, 1 - cell]).expect("a face has two sides");
        own.move_to_cells(ghost);
        other.move_to(&own.places);
        weights.extend_from_slice(&own.weights);
        for (p, jumps) in jumps.chunks_exact_mut(order.both()).enumerate() {
            sides.iter_mut().for_each(|values| values.shapes_at(p));
            order.jump(&sides[0].shapes.value, &sides[1].shapes.value, -1.0, jumps);
        }
    }
}

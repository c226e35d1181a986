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
use super::strengths::{Exposure, Strengths, are_idle};
use super::tuned;
use super::values::PartValues;
use crate::element::{LANES, Lanes, MAX_BLOCK};
use crate::error::Result;
use crate::scheme::assembler::Sink;
use crate::scheme::batch::batches;
use crate::scheme::form::{ElementMatrix, Form};
use crate::scheme::sampler::Sites;
use crate::scheme::terms;

/// On all ghost faces, or `only_on_band`.
pub fn add<const D: usize>(slab: &Slab, gamma: f64, only_on_band: bool, sink: &mut dyn Sink) -> Result<()> {
    slab.materials.iter().enumerate().try_for_each(|(i, material)| {
        let links =
            if only_on_band { slab.space.inner_and_band_faces(i)[1] } else { &slab.space.ghost_faces[i] };
        add_on::<D>(slab, material, links, gamma, sink)
    })
}

/// The same on some faces.
pub fn add_on<const D: usize>(
    slab: &Slab,
    material: &Properties,
    links: &[Link],
    gamma: f64,
    sink: &mut dyn Sink,
) -> Result<()> {
    let add = if slab.is_lumped() { tuned::ghost_faces::add::<D> } else { integrate::<D> };
    add(slab, material, links, gamma, sink)
}

/// At any degree.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn integrate<const D: usize>(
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
    let (mut jumps, mut weights, mut strengths) = (Vec::new(), Vec::new(), Strengths::default());
    // At each Gauss point: the term's weight and its derivative in u, and the shape functions where that is taken.
    let (mut sampled, mut shapes) =
        ([[Lanes::ZERO; 2]; MAX_BLOCK], [(); MAX_BLOCK].map(|()| vec![Lanes::ZERO; both]));
    for batch in batches(links) {
        for (side, values) in sides.iter_mut().enumerate() {
            values.reinit_turned(batch.map(|link| link[side]), order);
        }
        sides[0].gather(slab.iterate.iter());
        let [near, far] = &mut sides;
        let exposure =
            Exposure::new(slab, &batch, (&near.geometry, far.geometry.volume), near.padded_numbers());
        for (g, gauss) in time.gauss.iter().enumerate() {
            near.move_to_centres(gauss.level);
            near.at_time(&gauss.value);
            near.shapes_at(0);
            shapes[g][..near.shapes.len()].copy_from_slice(&near.shapes.value);
            let centres = Sites { weights: &[Lanes::ONE], ..near.sites() };
            strengths.sample(slab, material, slab.times[gauss.level], centres)?;
            sampled[g] = strengths.at(slab, 0, &exposure);
        }
        if are_idle(&sampled[..time.block()]) {
            continue;
        }
        let scale = Lanes::from(gamma) / (exposure.h * exposure.h);
        sides[1].gather(slab.iterate.iter());
        find_jumps(&mut sides, slab.rules, &mut weights, &mut jumps);
        matrix.begin(both, time.block());
        for ((gauss, [strength, slope]), shapes) in time.gauss.iter().zip(sampled).zip(&shapes) {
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
                    form.add(weight * jump * slope, jumps, shapes, Lanes::ZERO);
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

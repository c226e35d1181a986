//! Where two materials meet: Nitsche's method with harmonic weights, for a perfect contact or one with a
//! conductance.

use multiversion::multiversion;

use super::boundaries::{Conduction, penalty};
use super::patches::Kind;
use super::slab::Slab;
use crate::element::Lanes;
use crate::error::Result;
use crate::scheme::assembler::Sink;
use crate::scheme::form::{ElementMatrix, Form};
use crate::scheme::sampler::{Sampler, Sites};
use crate::scheme::terms::{self, Contact, Traces};

/// The jumps and means of two sides' shape functions at one point after another.
pub struct Joint {
    traces: Traces,
    changes: Vec<Lanes>,
}

impl Joint {
    /// For n shape functions on each side.
    pub fn new(n: usize) -> Self {
        Self { traces: Traces::new(2 * n), changes: vec![Lanes::ZERO; 2 * n] }
    }

    /// Adds the term, given the sides as [`Conduction::at`] leaves them and what that returns. Returns what multiplies ∂νv.
    #[inline(always)]
    pub fn add(
        &mut self,
        form: &mut Form,
        weight: Lanes,
        [near, far]: [&Traces; 2],
        [[a, a_slope], [b, b_slope]]: [[Lanes; 2]; 2],
        (penalty, conductance): (f64, Option<Lanes>),
    ) -> Lanes {
        let (Self { traces, changes }, n, share) = (self, near.values.len(), b / (a + b));
        let rest = Lanes::ONE - share;
        for j in 0..n {
            (traces.values[j], traces.values[n + j]) = (near.values[j], -far.values[j]);
            (traces.slopes[j], traces.slopes[n + j]) = (near.slopes[j] * 0.5, far.slopes[j] * 0.5);
            (traces.slope_changes[j], traces.slope_changes[n + j]) =
                (near.slope_changes[j] * 0.5, far.slope_changes[j] * 0.5);
            changes[j] = share * share * a_slope * near.values[j] * 2.0;
            changes[n + j] = rest * rest * b_slope * far.values[j] * 2.0;
        }
        (traces.u, traces.slope) = (near.u - far.u, (near.slope + far.slope) * 0.5);
        let contact = Contact {
            conductivity: a * share * 2.0,
            changes: Some(changes),
            penalty: penalty.into(),
            conductance,
        };
        terms::nitsche(form, weight, traces, Lanes::ZERO, &contact)
    }
}

/// `contacts` are the conductances, each with its two materials.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add<const D: usize>(
    slab: &Slab,
    contacts: &[([usize; 2], Sampler)],
    sink: &mut dyn Sink,
) -> Result<()> {
    let mut sides = [Conduction::<D>::new(slab), Conduction::<D>::new(slab)];
    let (n, block) = (sides[0].values.shapes.len(), slab.time.block());
    let (mut joint, mut conductances, mut numbers) = (Joint::new(n), Vec::new(), Vec::new());
    let (mut form, mut matrix) = (Form::new(sink.wants_matrix()), ElementMatrix::diagonal());
    for gauss in &slab.time.gauss {
        for patch in &slab.space.level(gauss.level).patches {
            let Kind::Interface(other) = patch.kind else { continue };
            let (t, between) = (slab.times[gauss.level], [patch.material, other].map(usize::from));
            for (side, conduction) in sides.iter_mut().enumerate() {
                conduction.reinit(slab, patch, side, gauss);
                conduction.sample(&slab.materials[between[side]], t, &patch.weights)?;
            }
            let conductance = contacts.iter().find(|(materials, _)| *materials == between);
            if let Some((_, sampler)) = conductance {
                sampler.sample_where(
                    t,
                    Sites { places: &patch.places, weights: &patch.weights, u: &[], normals: &[] },
                    &mut conductances,
                )?;
            }
            form.begin(2 * n);
            for (p, &weight) in patch.weights.iter().enumerate() {
                let conduction = [sides[0].at(patch, p), sides[1].at(patch, p)];
                let contact = (penalty(slab), conductance.map(|_| conductances[p]));
                let factor =
                    joint.add(&mut form, weight, [&sides[0].traces, &sides[1].traces], conduction, contact);
                for side in (0..2).filter(|&side| slab.materials[between[side]].axes > 1) {
                    let [mut turns, mut values] = [(); 2].map(|()| vec![Lanes::ZERO; 2 * n]);
                    turns[side * n..][..n].copy_from_slice(&sides[side].turns);
                    values[side * n..][..n].copy_from_slice(&sides[side].traces.values);
                    form.add(factor * 0.5, &turns, &values, Lanes::ZERO);
                }
            }
            matrix.begin_with(2 * n, block, sink.wants_matrix());
            matrix.add(&mut form, gauss.weight * slab.step, &gauss.value, &gauss.value);
            numbers.clear();
            for lane in 0..patch.parts.count {
                sides.iter().for_each(|side| numbers.extend_from_slice(side.values.numbers(lane)));
            }
            sink.add(&numbers, &matrix);
        }
    }
    Ok(())
}

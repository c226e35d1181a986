//! [The interfaces](crate::scheme::cut::interfaces) between materials at rest whose κ is the same along all axes.

use multiversion::multiversion;

use super::terms::{Samples, couple};
use super::{BATCHES, Table, find_slots};
use crate::element::{LANES, Lanes, MAX_BLOCK};
use crate::error::Result;
use crate::linalg::{Indices, Planes, Stencil};
use crate::scheme::cut::boundaries::penalty;
use crate::scheme::cut::interfaces::Joint;
use crate::scheme::cut::patches::{Kind, Patches};
use crate::scheme::cut::slab::Slab;
use crate::scheme::form::Form;
use crate::scheme::sampler::{Sampler, Sites};
use crate::scheme::terms::Traces;

/// Some batches of facets between two materials.
pub struct Interface {
    /// Each as if it were held at a temperature.
    sides: [Table; 2],
    /// Where each pair of the nodes of both sides is in the band.
    slots: Indices,
}

/// Buffers for one after another, at each Gauss point: the sides, and the contact's conductance.
pub type Work = [([Samples; 2], Vec<Lanes>); MAX_BLOCK];

impl Interface {
    pub fn all<const D: usize>(slab: &Slab, stencil: &Stencil) -> Vec<Self> {
        let all = slab.space.level(1).patches.iter().map(|it| &**it);
        let all: Vec<_> =
            all.filter(|it| matches!(it.kind, Kind::Interface(_))).map(|it| (it, &it.weights[..])).collect();
        let new = |patches: &[(&Patches, &[Lanes])]| {
            let sides = [0, 1].map(|side| Table::of_side::<D>(slab, patches, side, true));
            let [near, far] = sides.each_ref().map(|side| side.numbers.batches().chunks(D + 1));
            let numbers: Vec<[u32; LANES]> =
                near.zip(far).flat_map(|(near, far)| near.iter().chain(far)).copied().collect();
            Self { slots: find_slots(stencil, &numbers, 2 * (D + 1)), sides }
        };
        let alike = all.chunk_by(|(a, _), (b, _)| (a.kind, a.material) == (b.kind, b.material));
        alike.flat_map(|alike| alike.chunks(BATCHES)).map(new).collect()
    }

    /// Adds the term at the slab's iterate to the right-hand side, and to the band's `couplings` if there are any.
    pub fn add(
        &self,
        (slab, contacts): (&Slab, &[([usize; 2], Sampler)]),
        work: &mut Work,
        rhs: &mut Planes,
        couplings: Option<&mut [f64]>,
    ) -> Result<()> {
        let [near, far] = &self.sides;
        let contact = contacts.iter().find(|(between, _)| *between == [near.material, far.material]);
        for (g, (samples, conductances)) in work[..slab.time.block()].iter_mut().enumerate() {
            for (side, samples) in self.sides.iter().zip(samples) {
                side.sample((slab, None), g, slab.iterate.plane(g), samples)?;
            }
            conductances.clear();
            if let Some((_, sampler)) = contact {
                let sites = Sites { places: &near.places, weights: &near.weights, u: &[], normals: &[] };
                sampler.sample_where(slab.times[g + 1], sites, conductances)?;
            }
        }
        [add::<3>, add::<4>][near.n - 3](self, penalty(slab), &work[..slab.time.block()], rhs, couplings);
        Ok(())
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add<const N: usize>(
    Interface { sides, slots }: &Interface,
    penalty: f64,
    work: &[([Samples; 2], Vec<Lanes>)],
    rhs: &mut Planes,
    mut couplings: Option<&mut [f64]>,
) {
    let (count, mut joint, mut traces) = (sides[0].count, Joint::new(N), [Traces::new(N), Traces::new(N)]);
    let mut forms = [(); MAX_BLOCK].map(|()| Form::new(couplings.is_some()));
    for batch in 0..sides[0].weights.len() / count {
        for (g, ((samples, conductances), form)) in work.iter().zip(&mut forms).enumerate() {
            form.begin(2 * N);
            for p in batch * count..(batch + 1) * count {
                let mut conduction = [[Lanes::ZERO; 2]; 2];
                for side in 0..2 {
                    conduction[side] =
                        sides[side].conduct::<N>(&samples[side], (batch, p), penalty, &mut traces[side]);
                }
                let weight = sides[0].weights[p] * samples[0].duration;
                joint.add(
                    form,
                    weight,
                    traces.each_ref(),
                    conduction,
                    (penalty, conductances.get(p).copied()),
                );
            }
            for (a, row) in form.rows().enumerate() {
                sides[a / N].numbers.add(batch * N + a % N, [&-row[row.len() - 1]], 1, rhs.plane_mut(g));
            }
        }
        let Some(couplings) = &mut couplings else { continue };
        let entries = forms.each_ref().map(Form::sums);
        for (k, slot) in (0..4 * N * N).map(|k| k + k / (2 * N)).zip(batch * 4 * N * N..) {
            couple(slots, slot, (entries, k), [work.len(); 2], couplings);
        }
    }
}

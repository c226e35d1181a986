//! Adding up a [`Table`] at an iterate. All of its Gauss points in time share one pass, since their couplings lie side by side.

use super::Table;
use crate::element::{Lanes, MAX_BLOCK};
use crate::error::Result;
use crate::linalg::{Indices, Planes};
use crate::scheme::assembler::Account;
use crate::scheme::budget::Budget;
use crate::scheme::cut::slab::Slab;
use crate::scheme::law::Law;
use crate::scheme::sampler::Sites;
use crate::scheme::terms::Traces;
use crate::wide::{one_turn_at_a_time, prefetch, wide};

/// Where a table's terms go.
pub enum Target<'a> {
    /// The right-hand side, and the couplings of the band if those are wanted.
    System(&'a mut Planes, Option<&'a mut [f64]>),
    Budget(&'a mut Budget),
}

/// Buffers for one table after another, at each Gauss point.
pub type Work = [Samples; MAX_BLOCK];

#[derive(Default)]
pub struct Samples {
    /// At the nodes, less the first node's value; and at the points.
    nodal: Vec<Lanes>,
    u: Vec<Lanes>,
    /// What the law gives, and κ; each before its derivative.
    data: Vec<Lanes>,
    conductivities: Vec<Lanes>,
    /// The Gauss point's share of τ.
    pub(super) duration: f64,
}

type Jacobian<const N: usize> = [[Lanes; N]; N];

impl Table {
    /// Adds the term, where `u` gives the unknowns at each Gauss point.
    pub fn add<'a>(
        &self,
        (slab, laws): (&Slab, &[Law]),
        u: impl Fn(usize) -> &'a [f64],
        work: &mut Work,
        target: Target,
    ) -> Result<()> {
        let (law, points) = (self.condition.map(|condition| &laws[condition]), self.gauss_points(slab));
        let work = &mut work[points.clone()];
        for (g, samples) in points.zip(&mut *work) {
            self.sample((slab, law), g, u(g), samples)?;
        }
        [add::<3>, add::<4>, add::<5>][self.n - 3](self, slab, law, work, target);
        Ok(())
    }

    fn gauss_points(&self, slab: &Slab) -> std::ops::Range<usize> {
        self.gauss.map_or(0..slab.time.block(), |gauss| gauss..gauss + 1)
    }

    /// For the side of an interface, what [`Conduction::at`](crate::scheme::cut::boundaries::Conduction::at) gives at a point of a batch.
    #[inline(always)]
    pub(super) fn conduct<const N: usize>(
        &self,
        Samples { nodal, u, conductivities, .. }: &Samples,
        (batch, p): (usize, usize),
        penalty: f64,
        traces: &mut Traces,
    ) -> [Lanes; 2] {
        let (slopes, rest) =
            self.factors[p * (N + 1)..].split_first_chunk::<N>().expect("a point has its slopes");
        let (factor, length) = (rest[0] * penalty.recip(), Lanes::from(penalty) / rest[0]);
        for j in 0..N {
            (traces.values[j], traces.slopes[j], traces.slope_changes[j]) =
                (self.shapes[p * N + j], slopes[j] * length, slopes[j] * length);
        }
        (traces.u, traces.slope) = (u[p], combination(slopes, &nodal.as_chunks::<N>().0[batch]) * length);
        [conductivities[p] * factor, conductivities[u.len() + p] * factor]
    }

    /// At a Gauss point, which has these `unknowns`.
    pub(super) fn sample(
        &self,
        (slab, law): (&Slab, Option<&Law>),
        gauss: usize,
        unknowns: &[f64],
        samples: &mut Samples,
    ) -> Result<()> {
        [interpolate::<3>, interpolate::<4>, interpolate::<5>][self.n - 3](self, unknowns, samples);
        let (Samples { u, data, conductivities, duration, .. }, gauss) = (samples, &slab.time.gauss[gauss]);
        let sites = Sites { places: &self.places, weights: &self.weights, u, normals: &self.normals };
        *duration = gauss.weight * slab.step;
        law.map_or(Ok(()), |law| law.sampler.sample_where(slab.times[gauss.level], sites, data))?;
        if law.is_some_and(|law| !law.is_temperature) {
            return Ok(());
        }
        slab.materials[self.material].conductivity.sample_where(
            slab.times[gauss.level],
            sites,
            conductivities,
        )
    }
}

wide! {
    fn interpolate<const N: usize>(table: &Table, unknowns: &[f64], samples: &mut Samples) {
        let (Samples { nodal, u, .. }, shapes) = (samples, table.shapes.as_chunks::<N>().0);
        nodal.resize(table.numbers.batches().len(), Lanes::ZERO);
        u.resize(table.weights.len(), Lanes::ZERO);
        for (i, values) in nodal.iter_mut().enumerate() {
            one_turn_at_a_time();
            *values = table.numbers.gather(i, unknowns);
        }
        for (batch, nodal) in nodal.as_chunks_mut::<N>().0.iter_mut().enumerate() {
            let first = nodal[0];
            for a in 0..N {
                nodal[a] = nodal[a] - first;
            }
            for p in batch * table.count..(batch + 1) * table.count {
                for a in 0..N {
                    prefetch(&shapes[p], 8 * N + a);
                }
                u[p] = combination(&shapes[p], nodal) + first;
            }
        }
    }
}

wide! {
    fn add<const N: usize>(table: &Table, slab: &Slab, law: Option<&Law>, work: &[Samples], target: Target) {
        let (mut target, first, block) = (target, table.gauss_points(slab).start, slab.time.block());
        let (axes, wants_matrix) = (slab.materials[table.material].axes, matches!(target, Target::System(_, Some(_))));
        let mut jacobians = [[[Lanes::ZERO; N]; N]; MAX_BLOCK];
        for batch in 0..table.weights.len() / table.count {
            for ((g, samples), jacobian) in (first..).zip(work).zip(&mut jacobians) {
                one_turn_at_a_time();
                let (element, jacobian) = (Element { table, samples, batch }, wants_matrix.then_some(jacobian));
                let residual = match law {
                    None => element.conduction(axes, jacobian),
                    Some(law) if law.is_temperature => element.temperature(jacobian),
                    Some(_) => element.inflow(jacobian),
                };
                match &mut target {
                    Target::Budget(budget) => {
                        let heats = residual.iter().fold(Lanes::ZERO, |heats, &residual| heats - residual);
                        budget.book(table.condition.map_or(Account::Source, Account::Condition), &heats.0);
                    }
                    Target::System(rhs, _) => {
                        let rhs = rhs.plane_mut(g);
                        for a in 0..N {
                            table.numbers.add(batch * N + a, [&-residual[a]], 1, rhs);
                        }
                    }
                }
            }
            let Target::System(_, Some(couplings)) = &mut target else { continue };
            let (entries, couplings) = (jacobians.each_ref().map(|it| it.as_flattened()), &mut couplings[first..]);
            for (k, slots) in (0..N * N).zip(batch * N * N..) {
                prefetch(table.slots.batches(), slots + 2 * N * N);
                couple(&table.slots, slots, (entries, k), [work.len(), block], couplings);
            }
        }
    }
}

/// Adds entry `k` of the first `count` of some `jacobians` to the `couplings`, which have a `block` of Gauss points for each slot.
#[inline(always)]
pub(super) fn couple(
    slots: &Indices,
    batch: usize,
    (jacobians, k): ([&[Lanes]; 3], usize),
    [count, block]: [usize; 2],
    couplings: &mut [f64],
) {
    let [a, b, c] = jacobians;
    match count {
        1 => slots.add(batch, [&a[k]], block, couplings),
        2 => slots.add(batch, [&a[k], &b[k]], 2, couplings),
        _ => slots.add(batch, [&a[k], &b[k], &c[k]], 3, couplings),
    }
}

/// A batch at a Gauss point. Each term returns its residual, and writes its Jacobian if that is wanted.
struct Element<'a> {
    table: &'a Table,
    samples: &'a Samples,
    batch: usize,
}

impl Element<'_> {
    #[inline(always)]
    fn conduction<const N: usize>(&self, axes: usize, jacobian: Option<&mut Jacobian<N>>) -> [Lanes; N] {
        let &Self { table, samples: Samples { nodal, conductivities, duration, .. }, batch } = self;
        let (nodal, pairs) = (&nodal.as_chunks::<N>().0[batch], N * (N - 1) / 2);
        let (entries, conductivity) =
            (&table.factors[batch * pairs..][..pairs], conductivities[batch] * *duration);
        let entry = |a: usize, b: usize| a * (2 * N - a - 3) / 2 + b - 1;
        let mut flows = [Lanes::ZERO; N];
        for a in 0..N {
            for b in a + 1..N {
                prefetch(entries, 4 * pairs + entry(a, b));
                let flow = entries[entry(a, b)] * (nodal[b] - nodal[a]);
                (flows[a], flows[b]) = (flows[a] + flow, flows[b] - flow);
            }
        }
        if let Some(jacobian) = jacobian {
            let (slope, shapes) =
                (conductivities[axes * table.weights.len() + batch] * *duration, self.shapes::<N>(batch));
            for a in 0..N {
                let (change, mut diagonal) = (slope * flows[a], Lanes::ZERO);
                for b in 0..N {
                    if b != a {
                        let entry = entries[entry(a.min(b), a.max(b))] * conductivity;
                        (jacobian[a][b], diagonal) = (change.mul_add(shapes[b], entry), diagonal - entry);
                    }
                }
                jacobian[a][a] = change.mul_add(shapes[a], diagonal);
            }
        }
        for a in 0..N {
            flows[a] = flows[a] * conductivity;
        }
        flows
    }

    #[inline(always)]
    fn temperature<const N: usize>(&self, jacobian: Option<&mut Jacobian<N>>) -> [Lanes; N] {
        let &Self { table, samples: Samples { nodal, u, data, conductivities, duration }, batch } = self;
        let (mut residual, mut sums) = ([Lanes::ZERO; N], [[Lanes::ZERO; N]; N]);
        for p in batch * table.count..(batch + 1) * table.count {
            let (weight, shapes) = (table.weights[p] * *duration, self.shapes::<N>(p));
            let [conductivity, change] = [conductivities[p] * weight, conductivities[u.len() + p] * weight];
            let (slopes, penalty) =
                table.factors[p * (N + 1)..].split_first_chunk::<N>().expect("a point has its slopes");
            let excess = u[p] - data[p];
            let outflow = penalty[0] * excess - combination(slopes, &nodal.as_chunks::<N>().0[batch]);
            let mut trial = [Lanes::ZERO; N];
            for a in 0..N {
                prefetch(slopes, 8 * N + a);
                residual[a] += conductivity * (outflow * shapes[a] - excess * slopes[a]);
                trial[a] =
                    (conductivity * penalty[0] + change * outflow) * shapes[a] - conductivity * slopes[a];
            }
            if jacobian.is_some() {
                add_outer(&mut sums, Lanes::ONE, shapes, &trial);
                add_outer(&mut sums, -change.mul_add(excess, conductivity), slopes, shapes);
            }
        }
        jacobian.into_iter().for_each(|jacobian| *jacobian = sums);
        residual
    }

    #[inline(always)]
    fn inflow<const N: usize>(&self, jacobian: Option<&mut Jacobian<N>>) -> [Lanes; N] {
        let &Self { table, samples: Samples { u, data, duration, .. }, batch } = self;
        let (mut residual, mut sums) = ([Lanes::ZERO; N], [[Lanes::ZERO; N]; N]);
        for p in batch * table.count..(batch + 1) * table.count {
            let (weight, shapes) = (table.weights[p] * -*duration, self.shapes::<N>(p));
            for a in 0..N {
                residual[a] = (weight * data[p]).mul_add(shapes[a], residual[a]);
            }
            if jacobian.is_some() {
                add_outer(&mut sums, weight * data[u.len() + p], shapes, shapes);
            }
        }
        jacobian.into_iter().for_each(|jacobian| *jacobian = sums);
        residual
    }

    #[inline(always)]
    fn shapes<const N: usize>(&self, point: usize) -> &[Lanes; N] {
        &self.table.shapes.as_chunks().0[point]
    }
}

/// Σ `factors`ₐ `nodal`ₐ, where the first of `nodal` is 0.
#[inline(always)]
fn combination<const N: usize>(factors: &[Lanes; N], nodal: &[Lanes; N]) -> Lanes {
    let mut sum = factors[1] * nodal[1];
    for a in 2..N {
        sum = factors[a].mul_add(nodal[a], sum);
    }
    sum
}

#[inline(always)]
fn add_outer<const N: usize>(
    sums: &mut [[Lanes; N]; N],
    factor: Lanes,
    test: &[Lanes; N],
    trial: &[Lanes; N],
) {
    for a in 0..N {
        let scaled = factor * test[a];
        for b in 0..N {
            sums[a][b] = scaled.mul_add(trial[b], sums[a][b]);
        }
    }
}

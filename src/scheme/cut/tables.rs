//! Terms of degree 1 on elements whose geometry is worked out once: conduction through κ(u) on cut cells and ghost
//! faces, and the conditions on the boundary. They are the general terms of `volumes.rs`, `ghost_faces.rs` and
//! `boundaries.rs`, except that a cut cell takes u in κ at its centroid.

use super::boundaries::{Boundary, penalty};
use super::slab::Slab;
use super::space::coordinates;
use crate::element::{LANES, Lanes, dot};
use crate::error::Result;
use crate::linalg::{Indices, Stencil};
use crate::scheme::assembler::{Account, Sink};
use crate::scheme::batch::batches;
use crate::scheme::budget::Budget;
use crate::scheme::form::ElementMatrix;
use crate::scheme::law::Law;
use crate::scheme::sampler::Sites;
use crate::wide::{one_turn_at_a_time, prefetch, wide};

/// How many batches are sampled at once.
pub const BATCHES: usize = 16;

/// Some batches of elements that have one term and one material.
#[derive(Default)]
pub struct Table {
    /// `None` for conduction.
    pub condition: Option<usize>,
    material: usize,
    /// The Gauss point in time at which it holds, unless it does at all.
    pub gauss: Option<usize>,
    /// The nodes of an element, and its points.
    n: usize,
    count: usize,
    /// By batch and node; and where each pair of nodes is in the band, unless the term does not depend on u.
    numbers: Indices,
    slots: Indices,
    /// By batch and point, as in [`Sites`]; and the shape functions there.
    places: Vec<Lanes>,
    normals: Vec<Lanes>,
    weights: Vec<Lanes>,
    shapes: Vec<Lanes>,
    /// For conduction, each batch's matrix over the first entry of κ, above the diagonal. For a temperature, at each point the
    /// normal slopes of the shape functions, and then the penalty over κ.
    factors: Vec<Lanes>,
}

/// Where a table's terms go, at one Gauss point.
pub enum Target<'a> {
    /// The right-hand side, and the couplings of the band if those are wanted.
    System(&'a mut [f64], Option<&'a mut [f64]>),
    Budget(&'a mut Budget),
}

/// The element matrices of a term with one function of time, above their diagonals.
#[derive(Default)]
pub struct Recording {
    numbers: Vec<u32>,
    entries: Vec<f64>,
}

impl Sink for Recording {
    fn wants_matrix(&self) -> bool {
        true
    }

    fn add(&mut self, numbers: &[u32], element: &ElementMatrix) {
        let n = element.nodes();
        self.numbers.extend(numbers);
        for lane in 0..numbers.len() / n {
            (0..n).for_each(|a| self.entries.extend((a + 1..n).map(|b| element.matrix[a * n + b].0[lane])));
        }
    }

    fn add_node(&mut self, _: u32, _: &[[f64; 3]; 3], _: &[f64; 3]) {}
}

impl Table {
    /// For the elements of a `recording`, which was made with the κ of the `slab`. Each is scaled to the true κ at the centre of
    /// one of the `parts`.
    pub fn of_conduction(
        slab: &Slab,
        material: usize,
        parts: &[u32],
        recording: &Recording,
    ) -> Result<Vec<Self>> {
        let (mesh, space) = (&slab.spaces.mesh, slab.space);
        let n = recording.numbers.len() / parts.len().max(1);
        let (pairs, elements) = (n * n.saturating_sub(1) / 2, (0..parts.len()).collect::<Vec<_>>());
        let table = |elements: &[usize]| {
            let (mut table, mut places) =
                (Self { material, n, count: 1, ..Self::default() }, [const { Vec::new() }; 3]);
            let mut numbers = Vec::new();
            for batch in batches(elements) {
                let weights = Lanes::from_fn(|lane| f64::from(lane < batch.count));
                let centres = batch.items.map(|i| space.parts.centre(mesh, parts[i], 0));
                let (mut shapes, first) = ([Lanes::ZERO; 5], numbers.len());
                numbers.extend((0..n).map(|a| batch.items.map(|i| recording.numbers[i * n + a])));
                for (lane, part) in batch.items.into_iter().map(|i| parts[i]).enumerate() {
                    let at = coordinates(mesh, space.parts.list[part as usize].cell, centres[lane])
                        .unwrap_or_default();
                    for (shape, numbers) in shapes.iter_mut().zip(&numbers[first..]) {
                        let vertex =
                            space.numbers(part, mesh.dim + 1).iter().position(|&dof| dof == numbers[lane]);
                        shape.0[lane] = vertex.map_or(0.0, |vertex| at[vertex]);
                    }
                }
                let entry = |k: usize| weights * Lanes(batch.items.map(|i| recording.entries[i * pairs + k]));
                table.factors.extend((0..pairs).map(entry));
                table.shapes.extend(&shapes[..n]);
                table.weights.push(weights);
                (0..3).for_each(|c| places[c].push(Lanes(centres.map(|centre| centre[c]))));
            }
            let (places, mut recorded) = (places.concat(), Vec::new());
            let sites = Sites { places: &places, weights: &table.weights, u: &[], normals: &[] };
            slab.materials[material].conductivity.sample_where(0.0, sites, &mut recorded)?;
            for (entries, conductivity) in table.factors.chunks_mut(pairs).zip(recorded) {
                entries.iter_mut().for_each(|entry| *entry = *entry / conductivity);
            }
            Ok(Self { places, ..table }.spread(numbers))
        };
        elements.chunks(BATCHES * LANES).map(table).collect()
    }

    /// For some `boundaries` with one law, one material and one Gauss point.
    pub fn of_boundaries<const D: usize>(slab: &Slab, boundaries: &[&Boundary], law: &Law) -> Self {
        let (mut values, mut vectors) = (slab.values::<D>(), [const { Vec::new() }; 6]);
        let (mut table, mut numbers) = (Self { n: D + 1, ..Self::default() }, Vec::new());
        for Boundary { gauss, patches, condition, weights } in boundaries {
            let (patches, count) = (&slab.space.level(gauss + 1).patches[*patches], weights.len());
            (table.condition, table.gauss, table.count) = (Some(*condition), Some(*gauss), count);
            table.material = patches.material.into();
            values.reinit(patches.parts.map(|parts| parts[0]));
            numbers.extend((0..=D).map(|a| std::array::from_fn(|lane| values.numbers(lane)[a])));
            table.weights.extend(weights);
            let axes = patches.places.chunks(count).chain(patches.true_normals.chunks(count));
            vectors.iter_mut().zip(axes).for_each(|(all, own)| all.extend_from_slice(own));
            for p in 0..count {
                table.shapes.extend(&values.geometry.locate(&patches.places, p)[..=D]);
                if law.is_temperature {
                    let normal = patches.normal::<D>(p);
                    let slopes = values.geometry.gradients.map(|gradient| dot(&gradient, &normal));
                    table.factors.push(slopes.iter().fold(Lanes::ZERO, |first, &slope| first - slope));
                    table.factors.extend(slopes);
                    table.factors.push(dot(&normal, &normal) * penalty(slab) / patches.lengths[0]);
                }
            }
        }
        Self { places: vectors[..3].concat(), normals: vectors[3..].concat(), ..table }.spread(numbers)
    }

    /// Gives it the `numbers`, and takes elements that follow each other into different batches. They share nodes, and so each one's sums would wait
    /// for the last one's.
    fn spread(mut self, mut numbers: Vec<[u32; LANES]>) -> Self {
        fn spread<T: Copy>(values: &mut [[T; LANES]], batches: usize) {
            let (old, width) = (values.to_vec(), values.len() / batches);
            for (i, values) in values.iter_mut().enumerate() {
                let element = |lane: usize| lane * batches + i / width;
                *values = std::array::from_fn(|lane| {
                    old[element(lane) / LANES * width + i % width][element(lane) % LANES]
                });
            }
        }
        let (batches, points) = (numbers.len() / self.n, self.weights.len());
        spread(&mut numbers, batches);
        self.numbers = numbers.into_flattened().into();
        let vectors = self.places.chunks_mut(points).chain(self.normals.chunks_mut(points));
        for values in vectors.chain([&mut self.weights[..], &mut self.shapes, &mut self.factors]) {
            spread::<f64>(bytemuck::cast_slice_mut(values), batches);
        }
        self
    }

    pub fn gauss_points(&self, block: usize) -> std::ops::Range<usize> {
        self.gauss.map_or(0..block, |gauss| gauss..gauss + 1)
    }

    /// Whether the term depends on u.
    pub fn is_coupled(&self) -> bool {
        !self.slots.batches().is_empty()
    }

    /// Gives the term its part in the Jacobian.
    pub fn couple(&mut self, stencil: &Stencil) {
        let (pairs, mut slots, mut nodes, mut by_lane) =
            (self.n * self.n, Vec::new(), Vec::new(), Vec::new());
        for numbers in self.numbers.batches().chunks(self.n) {
            nodes.clear();
            (0..LANES).for_each(|lane| nodes.extend(numbers.iter().map(|numbers| numbers[lane])));
            stencil.slots(&nodes, self.n, &mut by_lane);
            (0..pairs).for_each(|k| slots.extend((0..LANES).map(|lane| by_lane[lane * pairs + k] as u32)));
        }
        self.slots = slots.into();
    }

    /// Adds the term at a Gauss point, where the unknowns are `u`.
    pub fn add(
        &self,
        slab: &Slab,
        laws: &[Law],
        gauss: usize,
        u: &[f64],
        work: &mut Work,
        target: Target,
    ) -> Result<()> {
        [add::<3>, add::<4>, add::<5>][self.n - 3](self, slab, laws, gauss, u, work, target)
    }
}

/// Buffers for one table after another.
#[derive(Default)]
pub struct Work {
    /// At the nodes, less the first node's value; and at the points.
    nodal: Vec<Lanes>,
    u: Vec<Lanes>,
    /// What the law gives, and κ; each before its derivative.
    data: Vec<Lanes>,
    conductivities: Vec<Lanes>,
}

wide! {
    fn add<const N: usize>(
        table: &Table,
        slab: &Slab,
        laws: &[Law],
        gauss: usize,
        unknowns: &[f64],
        work: &mut Work,
        target: Target,
    ) -> Result<()> {
        let mut target = target;
        let (Work { nodal, u, data, conductivities }, gauss) = (work, &slab.time.gauss[gauss]);
        let (numbers, shapes) = (&table.numbers, table.shapes.as_chunks::<N>().0);
        let (count, points, law) =
            (table.count, table.weights.len(), table.condition.map(|condition| &laws[condition]));
        nodal.resize(numbers.batches().len(), Lanes::ZERO);
        u.resize(points, Lanes::ZERO);
        let nodal = nodal.as_chunks_mut::<N>().0;
        for (i, values) in nodal.as_flattened_mut().iter_mut().enumerate() {
            one_turn_at_a_time();
            *values = numbers.gather(i, unknowns);
        }
        for (batch, nodal) in nodal.iter_mut().enumerate() {
            let first = nodal[0];
            for a in 0..N {
                nodal[a] = nodal[a] - first;
            }
            for p in batch * count..(batch + 1) * count {
                for a in 0..N {
                    prefetch(&shapes[p], 8 * N + a);
                }
                u[p] = combination(&shapes[p], nodal) + first;
            }
        }
        let (t, sites) = (
            slab.times[gauss.level],
            Sites { places: &table.places, weights: &table.weights, u, normals: &table.normals },
        );
        law.map_or(Ok(()), |law| law.sampler.sample_where(t, sites, data))?;
        let material = &slab.materials[table.material];
        if law.is_none_or(|law| law.is_temperature) {
            material.conductivity.sample_where(t, sites, conductivities)?;
        }

        let (duration, wants_matrix) = (gauss.weight * slab.step, matches!(target, Target::System(_, Some(_))));
        let mut jacobian = [[Lanes::ZERO; N]; N];
        for (batch, nodal) in nodal.iter().enumerate() {
            let mut residual = [Lanes::ZERO; N];
            if wants_matrix {
                jacobian = [[Lanes::ZERO; N]; N];
            }
            for p in batch * count..(batch + 1) * count {
                let (weight, shapes) = (table.weights[p] * duration, &shapes[p]);
                match law {
                    None => {
                        let [conductivity, slope] =
                            [conductivities[p] * duration, conductivities[material.axes * points + p] * duration];
                        let (mut flows, mut entries) =
                            ([Lanes::ZERO; N], table.factors[batch * N * (N - 1) / 2..].iter());
                        for a in 0..N {
                            for (b, &entry) in (a + 1..N).zip(&mut entries) {
                                let flow = entry * (nodal[b] - nodal[a]);
                                (flows[a], flows[b]) = (flows[a] + flow, flows[b] - flow);
                                if wants_matrix {
                                    let entry = entry * conductivity;
                                    (jacobian[a][b], jacobian[b][a]) = (entry, entry);
                                    (jacobian[a][a], jacobian[b][b]) =
                                        (jacobian[a][a] - entry, jacobian[b][b] - entry);
                                }
                            }
                            residual[a] = flows[a] * conductivity;
                        }
                        if wants_matrix {
                            add_outer(&mut jacobian, slope, &flows, shapes);
                        }
                    }
                    Some(law) if law.is_temperature => {
                        let [conductivity, change] =
                            [conductivities[p] * weight, conductivities[points + p] * weight];
                        let (slopes, penalty) = table.factors[p * (N + 1)..]
                            .split_first_chunk::<N>()
                            .expect("a point has its slopes");
                        let excess = u[p] - data[p];
                        let outflow = penalty[0] * excess - combination(slopes, nodal);
                        let mut trial = [Lanes::ZERO; N];
                        for a in 0..N {
                            residual[a] += conductivity * (outflow * shapes[a] - excess * slopes[a]);
                            trial[a] = (conductivity * penalty[0] + change * outflow) * shapes[a]
                                - conductivity * slopes[a];
                        }
                        if wants_matrix {
                            add_outer(&mut jacobian, Lanes::ONE, shapes, &trial);
                            add_outer(&mut jacobian, -change.mul_add(excess, conductivity), slopes, shapes);
                        }
                    }
                    Some(_) => {
                        let outflow = -weight * data[p];
                        for a in 0..N {
                            residual[a] = outflow.mul_add(shapes[a], residual[a]);
                        }
                        if wants_matrix {
                            add_outer(&mut jacobian, -weight * data[points + p], shapes, shapes);
                        }
                    }
                }
            }
            match &mut target {
                Target::Budget(budget) => {
                    let heats = residual.iter().fold(Lanes::ZERO, |heats, &residual| heats - residual);
                    budget.book(table.condition.map_or(Account::Source, Account::Condition), &heats.0);
                }
                Target::System(rhs, couplings) => {
                    for a in 0..N {
                        numbers.add(batch * N + a, &-residual[a], rhs);
                    }
                    if let Some(couplings) = couplings.as_deref_mut() {
                        for (k, entry) in jacobian.as_flattened().iter().enumerate() {
                            table.slots.add(batch * N * N + k, entry, couplings);
                        }
                    }
                }
            }
        }
        Ok(())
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

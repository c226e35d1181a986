//! Terms of degree 1 on elements whose geometry is worked out once: conduction through κ(u) on cut cells and ghost
//! faces, the conditions on the boundary, and interfaces. They are the general terms of `volumes.rs`, `ghost_faces.rs`,
//! `boundaries.rs` and `interfaces.rs`, except that a cut cell takes u in κ at its centroid.

mod conditions;
pub mod interfaces;
mod terms;

pub use conditions::Conditions;
pub use terms::{Target, Work};

use super::boundaries::penalty;
use super::patches::{Kind, Patches};
use super::slab::Slab;
use super::space::coordinates;
use crate::element::{LANES, Lanes, dot};
use crate::error::Result;
use crate::linalg::{Indices, Stencil};
use crate::scheme::assembler::Sink;
use crate::scheme::batch::batches;
use crate::scheme::form::ElementMatrix;
use crate::scheme::sampler::Sites;

/// How many batches are sampled at once.
const BATCHES: usize = 16;

/// Some batches of elements that have one term and one material.
#[derive(Default)]
pub struct Table {
    /// `None` for conduction, and for a side of an interface.
    condition: Option<usize>,
    material: usize,
    /// The Gauss point in time at which it holds, unless it does at all.
    gauss: Option<usize>,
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

    /// For one `side` of some patches of one kind and material, each with the weights of its points. It has `factors` if it `is_held`.
    fn of_side<const D: usize>(
        slab: &Slab,
        weighted: &[(&Patches, &[Lanes])],
        side: usize,
        is_held: bool,
    ) -> Self {
        let (mut values, mut vectors, (first, weights)) =
            (slab.values::<D>(), [const { Vec::new() }; 6], weighted[0]);
        let material =
            if let (Kind::Interface(other), 1) = (first.kind, side) { other } else { first.material }.into();
        let (count, mut numbers) = (weights.len(), Vec::new());
        let mut table = Self { material, n: D + 1, count, ..Self::default() };
        for &(patches, weights) in weighted {
            values.reinit(patches.parts.map(|parts| parts[side]));
            numbers.extend((0..=D).map(|a| std::array::from_fn(|lane| values.numbers(lane)[a])));
            table.weights.extend(weights);
            let axes = patches.places.chunks(count).chain(patches.true_normals.chunks(count));
            vectors.iter_mut().zip(axes).for_each(|(all, own)| all.extend_from_slice(own));
            for p in 0..count {
                table.shapes.extend(&values.geometry.locate(&patches.places, p)[..=D]);
                if is_held {
                    let normal = patches.normal::<D>(p);
                    let slopes = values.geometry.gradients.map(|gradient| dot(&gradient, &normal));
                    table.factors.push(slopes.iter().fold(Lanes::ZERO, |first, &slope| first - slope));
                    table.factors.extend(slopes);
                    table.factors.push(dot(&normal, &normal) * penalty(slab) / patches.lengths[side]);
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

    /// Whether the term depends on u.
    pub fn is_coupled(&self) -> bool {
        !self.slots.batches().is_empty()
    }

    /// Gives the term its part in the Jacobian.
    pub fn couple(&mut self, stencil: &Stencil) {
        self.slots = find_slots(stencil, self.numbers.batches(), self.n);
    }
}

/// Where each pair of nodes is in the band, for elements with n `numbers` each.
fn find_slots(stencil: &Stencil, numbers: &[[u32; LANES]], n: usize) -> Indices {
    let (mut slots, mut nodes, mut by_lane) =
        (Vec::with_capacity(numbers.len() * n * LANES), Vec::new(), Vec::new());
    for numbers in numbers.chunks(n) {
        nodes.clear();
        (0..LANES).for_each(|lane| nodes.extend(numbers.iter().map(|numbers| numbers[lane])));
        stencil.slots(&nodes, n, &mut by_lane);
        (0..n * n).for_each(|k| slots.extend((0..LANES).map(|lane| by_lane[lane * n * n + k] as u32)));
    }
    slots.into()
}

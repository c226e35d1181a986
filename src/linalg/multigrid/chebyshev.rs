//! Polynomial smoothing of a scalar level, in single precision.
//!
//! Each step is x ← x + ω M⁻¹(b − A x), where M holds the rows' ℓ₁ norms, so that the eigenvalues of M⁻¹A
//! are at most 1. The 1/ω are the roots of a Chebyshev polynomial over the upper part of that spectrum.
//! Unlike Gauss-Seidel this vectorises, and its result does not depend on the partition.
//!
//! In the band the ghost penalty takes up most of the norms, so the rest of the operator is smoothed slowly there.
//! That would set the pace of a cycle, and so a thin band takes further steps of its own.

use std::f32::consts::PI;

use super::sliced::{LANES, Lanes, Sliced};
use super::smoother::Smoother;
use super::transfer::Transfer;
use crate::linalg::matrix::Matrix;
use crate::mesh::listed;
use crate::parallel::{Halo, World};

/// The steps before and after the coarse correction, and the eigenvalue from which they damp up to 1.
type Polynomial = (usize, f32);

const ALONE: Polynomial = (4, 0.04);
/// On all rows, and then on the band. In single precision a much higher degree is no better.
const WITH_BAND: [Polynomial; 2] = [(4, 0.08), (8, 0.008)];

/// A band with more than one in so many rows would cost as much as it saves.
const THICKEST_BAND: u64 = 4;

/// A polynomial on some rows.
struct Sweeps {
    /// M⁻¹, or 0 for the other rows; and the slices in which it is not all 0.
    weights: Vec<Lanes>,
    slices: Vec<u32>,
    /// The ω of each step.
    factors: Vec<f32>,
}

impl Sweeps {
    fn new(weights: Vec<Lanes>, slices: Vec<u32>, (degree, lowest): Polynomial) -> Self {
        let angles = (0..degree).map(|k| PI * (k as f32 + 0.5) / degree as f32);
        let factors = angles.map(|angle| 2.0 / (1.0 + lowest + (1.0 - lowest) * libm::cosf(angle))).collect();
        Self { weights, slices, factors }
    }

    /// On the `band`, given the `weights` of all rows.
    fn on_band(weights: &[Lanes], band: &[u32], polynomial: Polynomial) -> Self {
        let mut own = vec![[0.0; LANES]; weights.len()];
        band.iter().for_each(|&i| own.as_flattened_mut()[i as usize] = weights.as_flattened()[i as usize]);
        let mut slices: Vec<u32> = band.iter().map(|i| i / LANES as u32).collect();
        slices.dedup();
        Self::new(own, slices, polynomial)
    }
}

/// A matrix that multiplies padded vectors.
struct Operator {
    local: Sliced,
    /// The padded column and the value of each entry that multiplies a ghost; and each row that has some, with their number.
    remote: Vec<(u32, f32)>,
    border: Vec<(u32, u32)>,
    halo: Halo,
}

impl Operator {
    /// Passes some `slices` of the owned columns' part of A x to `take`, while the ghosts of x arrive. *Collective.*
    fn local_part(&self, world: &World, slices: &[u32], x: &mut [f32], take: impl FnMut(usize, Lanes)) {
        self.halo.update_during(world, x, 1, |x| self.local.multiply(slices, x, take));
    }

    /// Passes the rest of each row of A x to `take`.
    fn remote_part(&self, x: &[f32], mut take: impl FnMut(usize, f32)) {
        let mut unread = &self.remote[..];
        for &(i, count) in &self.border {
            let row;
            (row, unread) = unread.split_at(count as usize);
            take(i as usize, row.iter().map(|&(j, value)| value * x[j as usize]).sum());
        }
    }
}

/// It holds A/σ², b/σ and σx, with σ chosen to bring them into the range of single precision.
pub struct Chebyshev {
    a: Operator,
    sigma: f64,
    /// The first are on all rows.
    sweeps: Vec<Sweeps>,
    b: Vec<Lanes>,
    /// Padded, with room for ghosts.
    x: Vec<f32>,
    next: Vec<f32>,
}

impl Chebyshev {
    /// `size` is the order of magnitude of the entries of `a`, the same on all ranks. On the finest level, rows that are longer than
    /// `plain` are the band's. *Collective.*
    pub fn new<const B: usize>(world: &World, a: &Matrix<B>, size: f64, plain: Option<usize>) -> Self {
        let local = Sliced::new(&a.local, size.recip());
        let entries = a.remote.columns.iter().zip(&a.remote.values);
        let remote = entries.map(|(j, value)| (j + LANES as u32, (value / size) as f32)).collect();
        let border = a.border.iter().zip(a.remote.start.windows(2)).map(|(&i, ends)| (i, ends[1] - ends[0]));
        let mut weights = local.row_sums();
        let sums = weights.as_flattened_mut();
        a.remote_entries().for_each(|(i, _, value)| sums[i] += (value[0][0] / size).abs() as f32);
        sums.iter_mut().for_each(|sum| *sum = if *sum >= f32::MIN_POSITIVE { sum.recip() } else { 0.0 });

        let all = (0..weights.len() as u32).collect();
        let sweeps = match plain.and_then(|plain| thin_band(world, a, plain)) {
            Some(band) => {
                let on_band = Sweeps::on_band(&weights, &band, WITH_BAND[1]);
                vec![Sweeps::new(weights, all, WITH_BAND[0]), on_band]
            }
            None => vec![Sweeps::new(weights, all, ALONE)],
        };
        let padded = vec![0.0; a.width() + 2 * LANES];
        Self {
            a: Operator {
                local,
                remote,
                border: border.collect(),
                halo: a.halo.select(|i| Some(i + LANES as u32)),
            },
            sigma: size.sqrt(),
            b: vec![[0.0; LANES]; sweeps[0].weights.len()],
            sweeps,
            x: padded.clone(),
            next: padded,
        }
    }

    /// Takes the steps from `first` on. *Collective.*
    fn relax(&mut self, world: &World, first: usize) {
        let steps =
            self.sweeps.iter().flat_map(|sweeps| sweeps.factors.iter().map(move |&omega| (sweeps, omega)));
        for (Sweeps { weights, slices, .. }, omega) in steps.skip(first) {
            let (b, weights) = (&self.b[..], &weights[..self.b.len()]);
            let next = &mut self.next[LANES..].as_chunks_mut::<LANES>().0[..b.len()];
            self.a.halo.update_during(world, &mut self.x, 1, |x| {
                let old = &x[LANES..].as_chunks::<LANES>().0[..b.len()];
                self.a.local.multiply(
                    slices,
                    x,
                    #[inline(always)]
                    move |s, ax| {
                        let (old, weights, b) = (old[s], weights[s], b[s]);
                        for k in 0..LANES {
                            next[s][k] = (omega * weights[k]).mul_add(b[k] - ax[k], old[k]);
                        }
                    },
                );
            });
            let (next, weights) = (&mut self.next[LANES..], weights.as_flattened());
            self.a.remote_part(&self.x, |i, rest| next[i] -= omega * weights[i] * rest);
            if slices.len() == b.len() {
                std::mem::swap(&mut self.x, &mut self.next);
            } else {
                let (x, next) = (self.x[LANES..].as_chunks_mut::<LANES>().0, next.as_chunks().0);
                slices.iter().for_each(|&s| x[s as usize] = next[s as usize]);
            }
        }
    }

    /// Puts A x in `next`, without padding. *Collective.*
    fn product(&mut self, world: &World) {
        let slices = self.next.as_chunks_mut().0;
        self.a.local_part(world, &self.sweeps[0].slices, &mut self.x, move |s, ax| slices[s] = ax);
        self.a.remote_part(&self.x, |i, rest| self.next[i] += rest);
    }
}

/// The rows of more than `plain` entries and their neighbours, ascending; unless the former are none or too many. *Collective.*
fn thin_band<const B: usize>(world: &World, a: &Matrix<B>, plain: usize) -> Option<Vec<u32>> {
    let mut lengths: Vec<u32> = a.local.start.windows(2).map(|ends| ends[1] - ends[0]).collect();
    for (&i, ends) in a.border.iter().zip(a.remote.start.windows(2)) {
        lengths[i as usize] += ends[1] - ends[0];
    }
    let long = listed(lengths.iter().map(|&length| length as usize > plain));
    let mut counts = [long.len() as u64, a.rows() as u64];
    world.sum_each(&mut counts);
    if !(1..=counts[1] / THICKEST_BAND).contains(&counts[0]) {
        return None;
    }
    let mut flags = vec![0u8; a.width()];
    for (columns, _) in long.iter().flat_map(|&i| a.row_parts(i as usize)) {
        columns.iter().for_each(|&j| flags[j as usize] = 1);
    }
    a.halo.collect(world, &mut flags, 1, |a, b| a | b);
    Some(listed(flags[..a.rows()].iter().map(|&flag| flag > 0)))
}

impl<const B: usize> Smoother<B> for Chebyshev {
    fn descend(&mut self, world: &World, _: &Matrix<B>, b: &[f64], transfer: &Transfer, coarse: &mut [f64]) {
        let (per_sigma, omega) = (self.sigma.recip(), self.sweeps[0].factors[0]);
        let (own, weights) = (self.b.as_flattened_mut(), self.sweeps[0].weights.as_flattened());
        for (((own, b), x), weight) in own.iter_mut().zip(b).zip(&mut self.x[LANES..]).zip(weights) {
            *own = (b * per_sigma) as f32;
            *x = omega * weight * *own;
        }
        self.relax(world, 1);
        self.product(world);
        self.next.iter_mut().zip(self.b.as_flattened()).for_each(|(ax, b)| *ax = b - *ax);
        transfer.restrict::<f32, 1>(world, &self.next, self.sigma, coarse);
    }

    fn ascend(
        &mut self,
        world: &World,
        _: &Matrix<B>,
        b: &[f64],
        transfer: &Transfer,
        coarse: &mut [f64],
        x: &mut [f64],
    ) {
        transfer.prolong::<f32, 1>(world, coarse, self.sigma, &mut self.x[LANES..]);
        self.relax(world, 0);
        let per_sigma = self.sigma.recip();
        x[..b.len()].iter_mut().zip(&self.x[LANES..]).for_each(|(x, own)| *x = f64::from(*own) * per_sigma);
    }

    fn multiply(&mut self, world: &World, _: &Matrix<B>, _: &mut [f64], y: &mut [f64]) {
        self.product(world);
        y.iter_mut().zip(&self.next).for_each(|(y, ax)| *y = f64::from(*ax) * self.sigma);
    }

    fn precision(&self) -> f64 {
        1e-5
    }
}

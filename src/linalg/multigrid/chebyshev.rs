//! Polynomial smoothing of a scalar level, in single precision.
//!
//! Each step is x ← x + ω M⁻¹(b − A x), where M holds the rows' ℓ₁ norms, so that the eigenvalues of M⁻¹A
//! are at most 1. The 1/ω are the roots of a Chebyshev polynomial over the upper part of that spectrum.
//! Unlike Gauss-Seidel this vectorises, and its result does not depend on the partition.

use std::array::from_fn;
use std::f32::consts::PI;

use super::sliced::{LANES, Lanes, Sliced};
use super::smoother::Smoother;
use super::transfer::Transfer;
use crate::linalg::matrix::Matrix;
use crate::parallel::{Halo, World};

/// The steps before and after the coarse correction.
const DEGREE: usize = 4;

/// They damp the eigenvalues from this one up to 1.
const LOWEST: f32 = 0.04;

/// A matrix that multiplies padded vectors.
struct Operator {
    local: Sliced,
    /// The padded column and the value of each entry that multiplies a ghost; and each row that has some, with their number.
    remote: Vec<(u32, f32)>,
    border: Vec<(u32, u32)>,
    halo: Halo,
}

impl Operator {
    /// Passes the slices of the owned columns' part of A x to `take`, while the ghosts of x arrive. *Collective.*
    fn local_part(&self, world: &World, x: &mut [f32], take: impl FnMut(usize, Lanes)) {
        self.halo.update_during(world, x, 1, |x| self.local.multiply(x, take));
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
    /// M⁻¹
    weights: Vec<Lanes>,
    /// The ω of each step.
    steps: [f32; DEGREE],
    b: Vec<Lanes>,
    /// Padded, with room for ghosts.
    x: Vec<f32>,
    next: Vec<f32>,
}

impl Chebyshev {
    /// `size` is the order of magnitude of the entries of `a`, the same on all ranks.
    pub fn new<const B: usize>(a: &Matrix<B>, size: f64) -> Self {
        let local = Sliced::new(&a.local, size.recip());
        let entries = a.remote.columns.iter().zip(&a.remote.values);
        let remote = entries.map(|(j, value)| (j + LANES as u32, (value / size) as f32)).collect();
        let border = a.border.iter().zip(a.remote.start.windows(2)).map(|(&i, ends)| (i, ends[1] - ends[0]));
        let mut weights = local.row_sums();
        let sums = weights.as_flattened_mut();
        a.remote_entries().for_each(|(i, _, value)| sums[i] += (value[0][0] / size).abs() as f32);
        sums.iter_mut().for_each(|sum| *sum = if *sum >= f32::MIN_POSITIVE { sum.recip() } else { 0.0 });

        let root = |k: usize| {
            let angle = PI * (k as f32 + 0.5) / DEGREE as f32;
            0.5 * (1.0 + LOWEST) + 0.5 * (1.0 - LOWEST) * libm::cosf(angle)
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
            steps: from_fn(|k| root(k).recip()),
            b: vec![[0.0; LANES]; weights.len()],
            weights,
            x: padded.clone(),
            next: padded,
        }
    }

    /// Takes the steps from `first` on. *Collective.*
    fn relax(&mut self, world: &World, first: usize) {
        for &omega in &self.steps[first..] {
            let (b, weights) = (&self.b[..], &self.weights[..self.b.len()]);
            let next = &mut self.next[LANES..].as_chunks_mut::<LANES>().0[..b.len()];
            self.a.halo.update_during(world, &mut self.x, 1, |x| {
                let old = &x[LANES..].as_chunks::<LANES>().0[..b.len()];
                self.a.local.multiply(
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
            std::mem::swap(&mut self.x, &mut self.next);
        }
    }

    /// Puts A x in `next`, without padding. *Collective.*
    fn product(&mut self, world: &World) {
        let slices = self.next.as_chunks_mut().0;
        self.a.local_part(world, &mut self.x, move |s, ax| slices[s] = ax);
        self.a.remote_part(&self.x, |i, rest| self.next[i] += rest);
    }
}

impl<const B: usize> Smoother<B> for Chebyshev {
    fn descend(&mut self, world: &World, _: &Matrix<B>, b: &[f64], transfer: &Transfer, coarse: &mut [f64]) {
        let (per_sigma, omega) = (self.sigma.recip(), self.steps[0]);
        let (own, weights) = (self.b.as_flattened_mut(), self.weights.as_flattened());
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

//! [The cell terms](super::cells) at q > 0. Those of a Gauss point with the weight ω are the terms of a slab of length ωτ on new cells,
//! through which φ passes at the rate that it has there. With the functions of time θ and δ = γh²/κ, what is left is
//!
//! ```text
//! Galerkin   ω θ θ′ C ∫ φ² λᵢλⱼ
//! band       ω δC (θ θ′ ∫ Rᵢ φλⱼ + θ′ θ ∫ φλᵢ Rⱼ + θ′ θ′ (C/τ) ∫ φ² λᵢλⱼ),  and on the right  ω δC θ′ ∫ f φλᵢ
//! time jump  θ(0) θ(0) C ∫ φ₀² λᵢλⱼ
//! ```

use super::cells::{Tensors, Work, old_cells};
use super::coefficients::Samples;
use super::moments::{Pairs, add_linear_mass, add_load, add_mass, to_bernstein};
use super::nodes::{NODES, node_between};
use crate::element::{GaussPoint, Lanes, MAX_BLOCK, TimeBasis, axis_orders};
use crate::scheme::assembler::{Assembler, Sink};
use crate::scheme::batch::{Batch, Queues};
use crate::scheme::form::ElementMatrix;
use crate::scheme::phi_fem::cells::{SHORTEST_CONSISTENT_STEP, number};
use crate::scheme::phi_fem::slab::{Before, Slab};
use crate::wide::{one_turn_at_a_time, wide};

/// Adds them on the inner cells, which have N vertices and P nodes. A band that it `takes` must have constant coefficients.
pub fn add<const N: usize, const P: usize>(
    (tensors, time): (&Tensors, &TimeBasis),
    slab: &Slab,
    takes_band: bool,
    samples: &mut Samples,
    assembler: &mut Assembler,
) {
    let (mut buffers, mut numbers, shapes) = (Buffers::default(), Vec::new(), axis_orders(N - 1).len());
    let integrate = [integrate::<N, P, 2>, integrate::<N, P, 3>][time.block() - 2];
    // A class is twice the cells' shape, plus 1 in the band.
    let mut add = |class: usize, batch: &Batch| {
        integrate((tensors, time), slab, (batch, class / 2, class % 2 == 1), &mut buffers, samples);
        number(slab, batch, &mut numbers);
        assembler.add(&numbers, &buffers.element);
    };
    let mut queues = Queues::new(2 * shapes, 0);
    for cell in slab.fields.sweep(slab.spaces, &slab.sets.active) {
        let in_band = slab.sets.cells[cell as usize].is_band();
        if takes_band || !in_band {
            queues.push(2 * (cell as usize % shapes) + usize::from(in_band), cell, &mut add);
        }
    }
    queues.finish(add);
}

#[derive(Default)]
struct Buffers {
    work: Work,
    /// φ at each level.
    levels: [Pairs; MAX_BLOCK + 2],
    element: ElementMatrix,
}

/// An element's matrix and right-hand side, with B functions of time.
struct Blocks<'a, const N: usize, const B: usize> {
    matrix: &'a mut [[[Lanes; B]; B]],
    rhs: &'a mut [[Lanes; B]],
}

wide! {
    /// For some `cells`, given with their shape and with whether they are in the band.
    fn integrate<const N: usize, const P: usize, const B: usize>(
        scheme: (&Tensors, &TimeBasis),
        slab: &Slab,
        cells: (&Batch, usize, bool),
        buffers: &mut Buffers,
        samples: &mut Samples,
    ) {
        let ((tensors, time), (batch, _, in_band), Buffers { work, levels, element }) = (scheme, cells, buffers);
        element.begin(N, B);
        let matrix = element.matrix.as_chunks_mut().0.as_chunks_mut().0;
        let mut blocks = Blocks::<N, B> { matrix: &mut matrix[..N * N], rhs: &mut element.rhs.as_chunks_mut().0[..N] };
        for level in 0..B + 2 {
            batch.gather(&slab.spaces.geometry, slab.fields.phi(level), &mut levels[level]);
            to_bernstein::<N>(&mut levels[level]);
        }
        for g in 0..B {
            let gauss = &time.gauss[g];
            for a in 0..P {
                one_turn_at_a_time();
                // Differences from the start make the rate of something at rest exactly 0.
                let (phi, mut change) = (levels[gauss.level][a], Lanes::ZERO);
                for level in 1..B + 2 {
                    change = (levels[level][a] - levels[0][a]).mul_add(0.5 * gauss.weight * gauss.rate[level], change);
                }
                (work.fields[0][a], work.fields[1][a], work.fields[2][a]) = (phi - change, phi, phi + change);
            }
            batch.gather(&slab.spaces.data, slab.fields.source(gauss.level), &mut work.fields[3]);
            to_bernstein::<N>(&mut work.fields[3]);
            samples.move_to(gauss);
            let rhs = work.sum::<N, P>(tensors, cells, Lanes::ZERO, samples);
            work.weigh::<N, P>(tensors, 1);
            blocks.add_galerkin((g, gauss), work, rhs);
            if in_band && tensors.conductivity * slab.step > SHORTEST_CONSISTENT_STEP * tensors.capacity * tensors.diameter.powi(2) {
                blocks.add_band::<P>((tensors, slab.step), gauss, work);
            }
        }
        if let Before::Slab(before) = slab.before {
            batch.gather(&slab.spaces.unknowns.space, before.into(), &mut work.previous);
        }
        let (old, mut heats) = (old_cells(slab, batch, in_band), [Lanes::ZERO; N]);
        work.fields[0] = levels[0];
        work.weigh::<N, P>(tensors, 0);
        work.add_before((tensors, slab), (batch, in_band), old, &mut heats);
        for i in 0..N {
            blocks.add_rhs(i, heats[i], &time.start);
            for j in 0..N {
                one_turn_at_a_time();
                blocks.add_entry([i, j], old.if_negative(work.mass[node_between(N, i, j)]), [&time.start; 2]);
            }
        }
    }
}

impl<const N: usize, const B: usize> Blocks<'_, N, B> {
    /// Adds an `entry` times the products of the `test` and the `trial` functions of time.
    #[inline(always)]
    fn add_entry(&mut self, [i, j]: [usize; 2], entry: Lanes, [test, trial]: [&[f64; MAX_BLOCK]; 2]) {
        let block = &mut self.matrix[i * N + j];
        for a in 0..B {
            for b in 0..B {
                block[a][b] = entry.mul_add(test[a] * trial[b], block[a][b]);
            }
        }
    }

    #[inline(always)]
    fn add_rhs(&mut self, i: usize, entry: Lanes, test: &[f64; MAX_BLOCK]) {
        for a in 0..B {
            self.rhs[i][a] = entry.mul_add(test[a], self.rhs[i][a]);
        }
    }

    /// Adds what `work` has summed at Gauss point g, whose own function alone is not 0 there; and the term of its mass.
    #[inline(always)]
    fn add_galerkin(&mut self, (g, gauss): (usize, &GaussPoint), work: &Work, rhs: [Lanes; N]) {
        for i in 0..N {
            self.rhs[i][g] += rhs[i];
            for j in 0..N {
                one_turn_at_a_time();
                let (at, row) = (node_between(N, i, j), &mut self.matrix[i * N + j][g]);
                for b in 0..B {
                    row[b] = work.mass[at].mul_add(gauss.weight * gauss.slope[b], row[b]);
                }
                row[g] += work.skew[at].mul_add(if j < i { 1.0 } else { -1.0 }, work.matrix[at]);
            }
        }
    }

    /// Adds the band's terms with θ′ there, in a slab of length `step`.
    #[inline(always)]
    fn add_band<const P: usize>(
        &mut self,
        (tensors, step): (&Tensors, f64),
        gauss: &GaussPoint,
        work: &Work,
    ) {
        let Work { fields: [_, phi, _, source], quadratic: rho, slopes, mass, .. } = work;
        let weight = gauss.weight * tensors.band_weight * tensors.capacity / tensors.conductivity;
        // ρφ is a difference of squares, in which ρ is scaled to about the size of φ.
        let scale = 1.0 / (tensors.conductivity / tensors.diameter.powi(2) + tensors.capacity / step);
        let ([mut of_rho, mut of_phi, mut sums], mut loads) = ([[Lanes::ZERO; NODES]; 3], [Lanes::ZERO; N]);
        for sign in [1.0, -1.0] {
            for a in 0..P {
                one_turn_at_a_time();
                sums[a] = rho[a].mul_add(sign * scale, phi[a]);
            }
            add_mass::<N>(&sums, 0.25 * sign / scale * weight * tensors.volume, &mut of_rho);
        }
        add_linear_mass::<N>(phi, -2.0 * tensors.conductivity * weight * tensors.volume, &mut of_phi);
        add_load::<N>(source, phi, &(weight * tensors.volume).into(), &mut loads);
        for i in 0..N {
            self.add_rhs(i, loads[i], &gauss.slope);
            for j in 0..N {
                one_turn_at_a_time();
                let mut mixed = of_rho[node_between(N, i, j)];
                for k in 0..N {
                    mixed = slopes[i][k].mul_add(of_phi[node_between(N, k, j)], mixed);
                }
                self.add_entry([i, j], mixed, [&gauss.value, &gauss.slope]);
                self.add_entry([j, i], mixed, [&gauss.slope, &gauss.value]);
                self.add_entry([i, j], mass[node_between(N, i, j)] * (weight / step), [&gauss.slope; 2]);
            }
        }
    }
}

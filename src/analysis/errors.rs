//! The error against an exact solution, integrated over the domain and not over the active cells.

use multiversion::multiversion;

use super::solution::{Jets, Solution};
use crate::case::{Case, Formula};
use crate::element::{Derivatives, LANES, Lanes, Rule};
use crate::error::Result;
use crate::mesh::Size;
use crate::scheme::{Sampler, Tables, batches};

pub struct ErrorGauge {
    dim: usize,
    /// u, then ∇u.
    exact: Sampler,
    inner: Tables,
    /// A finer rule for the band, where only the points with φ < 0 count.
    band: Tables,
}

impl ErrorGauge {
    pub fn new(case: &Case, size: Size, exact: &Formula) -> Self {
        let (dim, k) = (case.dim, case.method.degree);
        Self {
            dim,
            exact: Sampler::of(size, [exact].into_iter().chain(&Sampler::gradient(dim, exact))),
            inner: Tables::new(case, Rule::new(dim, 2 * k + 3)),
            band: Tables::new(case, Rule::new(dim, if dim == 2 { 2 * k + 12 } else { (2 * k + 6).min(10) })),
        }
    }

    /// This rank's share of ‖e‖², ‖u‖², ‖∇e‖² and ‖∇u‖². An error is this rank's alone.
    pub fn measure(&self, solution: &Solution) -> Result<[f64; 4]> {
        let marks = solution.marks;
        let inner: Vec<u32> =
            marks.active.iter().copied().filter(|&cell| !marks.cells[cell as usize].is_band()).collect();
        let mut norms = [0.0; 4];
        for (cells, tables) in [(&inner, &self.inner), (&marks.band, &self.band)] {
            match self.dim {
                2 => add::<2>(&self.exact, tables, solution, cells, &mut norms)?,
                _ => add::<3>(&self.exact, tables, solution, cells, &mut norms)?,
            }
        }
        Ok(norms)
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add<const D: usize>(
    exact: &Sampler,
    tables: &Tables,
    solution: &Solution,
    cells: &[u32],
    norms: &mut [f64; 4],
) -> Result<()> {
    let (mut jets, mut placed, mut wanted, count) =
        (Jets::default(), Vec::new(), Vec::new(), tables.rule.len());
    for batch in batches(cells) {
        let geometry = batch.geometry::<D>(&solution.region.mesh);
        solution.on_batch(&batch, tables, Derivatives::First, &mut jets);
        geometry.place(&tables.rule.points, &mut placed);
        if exact.sample_lanes(solution.time, &placed, &mut wanted).is_err() {
            // The exact solution need not exist outside the domain: ask again, for points inside alone.
            let places = || (0..count).flat_map(|p| (0..LANES).map(move |lane| (p, lane)));
            let Some((q, other)) = places().find(|&(p, lane)| jets.phi[p].0[lane] < 0.0) else { continue };
            for (p, lane) in places().filter(|&(p, lane)| jets.phi[p].0[lane] >= 0.0) {
                (0..D).for_each(|c| placed[c * count + p].0[lane] = placed[c * count + q].0[other]);
            }
            exact.sample_lanes(solution.time, &placed, &mut wanted)?;
        }
        let mut sums = [Lanes::ZERO; 4];
        for p in 0..count {
            let weight = jets.phi[p].if_negative(geometry.volume * tables.rule.weights[p]);
            let mut add = |first: usize, computed: Lanes, exact: Lanes| {
                sums[first] += weight * (computed - exact) * (computed - exact);
                sums[first + 1] += weight * exact * exact;
            };
            add(0, jets.u(p), wanted[p]);
            let (phi, w) = (
                tables.geometry.gradient(&jets.phi, p, &geometry),
                tables.basis.gradient(&jets.w, p, &geometry),
            );
            let lift = if jets.lift.is_empty() {
                [Lanes::ZERO; D]
            } else {
                tables.geometry.gradient(&jets.lift, p, &geometry)
            };
            for c in 0..D {
                add(2, phi[c] * jets.w[p] + jets.phi[p] * w[c] + lift[c], wanted[(1 + c) * count + p]);
            }
        }
        norms.iter_mut().zip(sums).for_each(|(norm, sum)| *norm += sum.sum(batch.count));
    }
    Ok(())
}

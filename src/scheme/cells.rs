//! The terms that are integrals over cells, by quadrature, for any degrees and coefficients.
//!
//! With L u = C(∂ₜu + b·∇u) − ∇·(κ∇u) + r u, u = φw + g and V = φv:
//!
//! ```text
//! galerkin   ∫dt ∫_A (C(∂ₜu + b·∇u) + r u − f) V + κ ∇u·∇V
//! band       ∫dt γ Σ_B ∫ (Lu − f) LV / (κ/h² + C|b|/h + |r|)
//! time_jump  ∫_O C (u(t₀⁺) − u(t₀⁻)) V(t₀⁺)
//! ```

use multiversion::multiversion;

use super::assembly::{Before, Scheme, SlabData};
use super::batch::{Batch, batches};
use super::form::{Form, Local};
use super::materials::{Material, Samples};
use super::scatter::Sums;
use crate::element::{
    Derivatives, GaussPoint, Geometry, Jet, LANES, Lanes, MAX_BLOCK, MAX_NODES, Table, dot,
};
use crate::error::Result;

/// Below this κτ/(Ch²), the band term leaves φ ∂ₜw and φ ∂ₜv out of L. With them, short steps are
/// unstable; without them, the order in time is lower.
const SHORTEST_CONSISTENT_STEP: f64 = 0.2;

type Nodal = [Lanes; MAX_NODES];

/// φ or g on a batch.
#[derive(Default)]
struct Evolving {
    /// Nodal values at each level.
    levels: Vec<Nodal>,
    scratch: Vec<Lanes>,
    /// At a Gauss point: the function, and its derivative in time.
    now: Jet,
    rate: Jet,
}

/// φ or g at one point.
struct Value<const D: usize> {
    value: Lanes,
    rate: Lanes,
    gradient: [Lanes; D],
    laplacian: Lanes,
}

/// Buffers for one batch after another.
#[derive(Default)]
struct Work {
    phi: Evolving,
    lift: Evolving,
    nodal: Vec<Lanes>,
    /// f or the solution before; and (φ₀ + φ₁)/2 or φ₀.
    data: Jet,
    other_phi: Jet,
    samples: Samples,
    /// By whether the test function, and whether the trial function, is differentiated in time.
    forms: [[Form; 2]; 2],
    local: Local,
}

/// At one point, for each basis function ψ: ψ, ∇ψ and Δψ; U = φψ and ∇U; and L U with w at rest.
struct Shapes<const D: usize> {
    psi: Vec<Lanes>,
    psi_gradient: Vec<[Lanes; D]>,
    psi_laplacian: Vec<Lanes>,
    u: Vec<Lanes>,
    u_gradient: [Vec<Lanes>; D],
    lu: Vec<Lanes>,
}

/// Adds the terms over `cells`, which are all `in_band` or all not. `excess` is u⁰ − g in the first slab.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add<const D: usize>(
    scheme: &Scheme,
    slab: &SlabData,
    excess: &[f64],
    cells: &[u32],
    in_band: bool,
    sums: &mut Sums,
) -> Result<()> {
    let (mut work, mut shapes) = (Work::new(slab), Shapes::<D>::new(scheme.cell_tables.basis.nodes));
    for batch in batches(cells) {
        let geometry = work.begin::<D>(scheme, slab, &batch);
        for gauss in &scheme.time.gauss {
            work.sample(scheme, slab, &batch, &geometry, gauss, in_band)?;
            work.integrate(scheme, slab.step, &geometry, gauss, in_band, &mut shapes);
        }
        work.time_jump(scheme, slab, excess, &batch, &geometry)?;
        work.scatter(slab, &batch, sums);
    }
    Ok(())
}

/// Adds the right-hand side of the first slab's time jump over `cells`, and nothing else.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add_initial<const D: usize>(
    scheme: &Scheme,
    slab: &SlabData,
    excess: &[f64],
    cells: &[u32],
    sums: &mut Sums,
) -> Result<()> {
    let mut work = Work::new(slab);
    for batch in batches(cells) {
        let geometry = work.begin::<D>(scheme, slab, &batch);
        work.time_jump(scheme, slab, excess, &batch, &geometry)?;
        work.local.matrix.fill(Lanes::ZERO);
        work.scatter(slab, &batch, sums);
    }
    Ok(())
}

impl Evolving {
    fn new(levels: usize) -> Self {
        Self {
            levels: vec![[Lanes::ZERO; MAX_NODES]; levels],
            scratch: vec![Lanes::ZERO; MAX_NODES],
            ..Self::default()
        }
    }

    #[inline(always)]
    fn evaluate(&mut self, table: &Table, gauss: &GaussPoint, step: f64, wanted: Derivatives) {
        table.evaluate(&self.levels[gauss.level], wanted, &mut self.now);
        // Differences from the start make the rate of something at rest exactly 0.
        for j in 0..table.nodes {
            self.scratch[j] = Lanes::ZERO;
            for (level, weight) in self.levels.iter().zip(&gauss.rate).skip(1) {
                self.scratch[j] = (level[j] - self.levels[0][j]).mul_add(weight / step, self.scratch[j]);
            }
        }
        table.evaluate(&self.scratch, Derivatives::None, &mut self.rate);
    }

    /// The Laplacian is 0 without `metric`.
    #[inline(always)]
    fn at<const D: usize>(
        &self,
        table: &Table,
        p: usize,
        geometry: &Geometry<D>,
        metric: Option<&[Lanes; 6]>,
    ) -> Value<D> {
        let laplacian = match metric {
            Some(metric) => table.laplacian::<D, _>(&self.now, p, metric),
            None => Lanes::ZERO,
        };
        Value {
            value: self.now[p],
            rate: self.rate[p],
            gradient: table.gradient(&self.now, p, geometry),
            laplacian,
        }
    }
}

impl<const D: usize> Shapes<D> {
    fn new(n: usize) -> Self {
        let zeros = || vec![Lanes::ZERO; n];
        let (psi_gradient, u_gradient) = (vec![[Lanes::ZERO; D]; n], [(); D].map(|()| zeros()));
        Self { psi: zeros(), psi_gradient, psi_laplacian: zeros(), u: zeros(), u_gradient, lu: zeros() }
    }

    #[inline(always)]
    fn move_to(&mut self, basis: &Table, p: usize, geometry: &Geometry<D>, metric: Option<&[Lanes; 6]>) {
        let linear = basis.nodes == D + 1;
        for j in 0..basis.nodes {
            self.psi[j] = basis.value(j, p).into();
            if p == 0 || !linear {
                self.psi_gradient[j] = basis.gradient(basis.row(j), p, geometry);
            }
            if let Some(metric) = metric.filter(|_| !linear) {
                self.psi_laplacian[j] = basis.laplacian::<D, _>(basis.row(j), p, metric);
            }
        }
    }

    /// (C(∂ₜu + b·∇u) + r u − f) V + κ ∇u·∇V, without the part in ∂ₜw. `known` is the bracket's part in
    /// g and f. `phi_in_rate` is the φ of V that multiplies C φ̇ w: for q = 0 it is (φ₀ + φ₁)/2, which
    /// makes that term the exact C (φ₁² − φ₀²)/2.
    #[inline(always)]
    fn galerkin(&mut self, form: &mut Form, at: &Here<D>, phi_in_rate: Lanes, has_velocity: bool) {
        let Here { weight, phi, lift, material: m, known } = at;
        for j in 0..self.psi.len() {
            for c in 0..D {
                self.u_gradient[c][j] =
                    phi.gradient[c].mul_add(self.psi[j], phi.value * self.psi_gradient[j][c]);
            }
        }
        for c in 0..D {
            form.add(*weight * m.conductivity, &self.u_gradient[c], &self.u_gradient[c], lift.gradient[c]);
        }
        let factor = m.capacity * phi.rate * phi_in_rate + m.reaction * phi.value * phi.value;
        let (test, trial, rest) = form.product();
        for j in 0..test.len() {
            (test[j], trial[j]) = (*weight * self.psi[j], factor * self.psi[j]);
            for c in 0..if has_velocity { D } else { 0 } {
                trial[j] = self.u_gradient[c][j].mul_add(m.capacity * m.velocity[c] * phi.value, trial[j]);
            }
        }
        *rest = *known * phi.value;
    }

    /// Fills `lu`, and returns the part of Lu − f in g and f.
    #[inline(always)]
    fn residuals(&mut self, at: &Here<D>) -> Lanes {
        let Here { phi, lift, material: m, known, .. } = at;
        // L(φψ) = (Lφ) ψ + (φ (C b − ∇κ) − 2κ∇φ)·∇ψ − κφ Δψ
        let (mut drift, mut along) = ([Lanes::ZERO; D], [Lanes::ZERO; D]);
        for c in 0..D {
            drift[c] = m.capacity * m.velocity[c] - m.conductivity_gradient[c];
            along[c] = phi.value * drift[c] - m.conductivity * phi.gradient[c] * 2.0;
        }
        let l_phi = m.capacity * phi.rate + dot(&drift, &phi.gradient) - m.conductivity * phi.laplacian
            + m.reaction * phi.value;
        let curving = -(m.conductivity * phi.value);
        for j in 0..self.lu.len() {
            let rest = curving.mul_add(self.psi_laplacian[j], dot(&along, &self.psi_gradient[j]));
            self.lu[j] = l_phi.mul_add(self.psi[j], rest);
        }
        *known - dot(&m.conductivity_gradient, &lift.gradient) - m.conductivity * lift.laplacian
    }
}

/// The data at one quadrature point.
struct Here<const D: usize> {
    weight: Lanes,
    phi: Value<D>,
    lift: Value<D>,
    material: Material<D>,
    /// C(∂ₜg + b·∇g) + r g − f.
    known: Lanes,
}

impl Work {
    fn new(slab: &SlabData) -> Self {
        let levels = slab.fields.levels;
        let (phi, lift) = (
            Evolving::new(levels),
            Evolving::new(if slab.fields.constant_lift.is_some() { 0 } else { levels }),
        );
        Self { phi, lift, nodal: vec![Lanes::ZERO; MAX_NODES], ..Self::default() }
    }

    #[inline(always)]
    fn begin<const D: usize>(&mut self, scheme: &Scheme, slab: &SlabData, batch: &Batch) -> Geometry<D> {
        for level in 0..slab.fields.levels {
            batch.gather(&slab.region.geometry, slab.fields.phi(level), &mut self.phi.levels[level]);
            if let Some(lift) = slab.fields.lift(level) {
                batch.gather(&slab.region.geometry, lift, &mut self.lift.levels[level]);
            }
        }
        self.local.begin(scheme.cell_tables.basis.nodes, scheme.time.block());
        batch.geometry(&slab.region.mesh)
    }

    /// Evaluates the data at all quadrature points, at one Gauss point in time.
    #[inline(always)]
    fn sample<const D: usize>(
        &mut self,
        scheme: &Scheme,
        slab: &SlabData,
        batch: &Batch,
        geometry: &Geometry<D>,
        gauss: &GaussPoint,
        in_band: bool,
    ) -> Result<()> {
        let tables = &scheme.cell_tables;
        let wanted = if in_band { Derivatives::Second } else { Derivatives::First };
        self.phi.evaluate(&tables.geometry, gauss, slab.step, wanted);
        if let Some(constant) = slab.fields.constant_lift {
            self.lift.now.resize(1, constant.into());
        } else {
            self.lift.evaluate(&tables.geometry, gauss, slab.step, wanted);
        }
        batch.gather(&slab.region.data, slab.fields.source(gauss.level), &mut self.nodal);
        tables.data.evaluate(&self.nodal, Derivatives::None, &mut self.data);
        if scheme.time.block() == 1 {
            for j in 0..tables.geometry.nodes {
                self.nodal[j] = (self.phi.levels[0][j] + self.phi.levels[2][j]) * 0.5;
            }
            tables.geometry.evaluate(&self.nodal, Derivatives::None, &mut self.other_phi);
        }
        scheme.materials.sample(slab.times[gauss.level], geometry, &tables.rule.points, &mut self.samples)
    }

    #[inline(always)]
    fn here<const D: usize>(
        &self,
        scheme: &Scheme,
        p: usize,
        geometry: &Geometry<D>,
        metric: Option<&[Lanes; 6]>,
    ) -> Here<D> {
        let (tables, material) = (&scheme.cell_tables, self.samples.at::<D>(p));
        let mut lift = Value {
            value: self.lift.now[0],
            rate: Lanes::ZERO,
            gradient: [Lanes::ZERO; D],
            laplacian: Lanes::ZERO,
        };
        let mut known = -self.data[p];
        if !self.lift.levels.is_empty() {
            lift = self.lift.at(&tables.geometry, p, geometry, metric);
            known += material.capacity * (lift.rate + dot(&material.velocity, &lift.gradient));
        }
        known = material.reaction.mul_add(lift.value, known);
        let phi = self.phi.at(&tables.geometry, p, geometry, metric);
        Here { weight: geometry.volume * tables.rule.weights[p], phi, lift, material, known }
    }

    /// Adds the terms at one Gauss point in time.
    #[inline(always)]
    fn integrate<const D: usize>(
        &mut self,
        scheme: &Scheme,
        step: f64,
        geometry: &Geometry<D>,
        gauss: &GaussPoint,
        in_band: bool,
        shapes: &mut Shapes<D>,
    ) {
        let (tables, evolves) = (&scheme.cell_tables, scheme.time.block() > 1);
        let used = [[true, evolves], [evolves && in_band; 2]];
        for (form, _) in
            self.forms.as_flattened_mut().iter_mut().zip(used.as_flattened()).filter(|(_, used)| **used)
        {
            form.begin(tables.basis.nodes);
        }
        let metric = geometry.metric();
        let (metric, per_h) = (in_band.then_some(&metric), Lanes::ONE / geometry.diameter);
        for p in 0..tables.rule.len() {
            let at = self.here(scheme, p, geometry, metric);
            let (m, [[plain, trial_rate], [test_rate, both_rates]]) = (&at.material, &mut self.forms);
            shapes.move_to(&tables.basis, p, geometry, metric);
            if evolves {
                for j in 0..shapes.u.len() {
                    shapes.u[j] = at.phi.value * shapes.psi[j];
                }
            }
            let phi_in_rate = if evolves { at.phi.value } else { self.other_phi[p] };
            shapes.galerkin(plain, &at, phi_in_rate, scheme.materials.has_velocity);
            if evolves && !in_band {
                trial_rate.add(at.weight * m.capacity, &shapes.u, &shapes.u, Lanes::ZERO);
            }
            if in_band {
                let known = shapes.residuals(&at);
                let diffusion = m.conductivity * per_h * per_h;
                let mut stiffness = diffusion + m.reaction.abs();
                if scheme.materials.has_velocity {
                    stiffness += m.capacity * dot(&m.velocity, &m.velocity).sqrt() * per_h;
                }
                let weight = at.weight * scheme.case.method.gamma / stiffness;
                plain.add(weight, &shapes.lu, &shapes.lu, known);
                if evolves {
                    let capacity =
                        (m.capacity * SHORTEST_CONSISTENT_STEP - diffusion * step).if_negative(m.capacity);
                    // C ∂ₜw is tested with V and with LV in one product.
                    let (test, trial, rest) = trial_rate.product();
                    for j in 0..test.len() {
                        (test[j], trial[j]) = (
                            shapes.u[j].mul_add(at.weight * m.capacity, shapes.lu[j] * (weight * capacity)),
                            shapes.u[j],
                        );
                    }
                    *rest = Lanes::ZERO;
                    test_rate.add(weight * capacity, &shapes.u, &shapes.lu, known);
                    both_rates.add(weight * capacity * capacity, &shapes.u, &shapes.u, Lanes::ZERO);
                }
            }
        }
        let in_time: [[f64; MAX_BLOCK]; 2] = [gauss.value, gauss.slope.map(|slope| slope / step)];
        for (test, trial) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            if used[test][trial] {
                self.local.add(
                    &mut self.forms[test][trial],
                    gauss.weight * step,
                    &in_time[test],
                    &in_time[trial],
                );
            }
        }
    }

    /// C (φ₀w(t₀⁺) − (u(t₀⁻) − g)) φ₀v(t₀⁺) on the old cells.
    #[inline(always)]
    fn time_jump<const D: usize>(
        &mut self,
        scheme: &Scheme,
        slab: &SlabData,
        excess: &[f64],
        batch: &Batch,
        geometry: &Geometry<D>,
    ) -> Result<()> {
        let (tables, form) = (&scheme.cell_tables, &mut self.forms[0][0]);
        // Negative on the old cells. The others have nothing before them, and may hold anything.
        let old = Lanes(batch.items.map(|cell| -f64::from(slab.marks.cells[cell as usize].is_old())));
        let (space, table, before) = match slab.before {
            Before::Initial { .. } => (&*slab.region.data, &tables.data, excess),
            Before::Slab(w) => (&slab.region.unknowns.space, &tables.basis, w),
        };
        batch.gather(space, before.into(), &mut self.nodal);
        table.evaluate(&self.nodal, Derivatives::None, &mut self.data);
        tables.geometry.evaluate(&self.phi.levels[0], Derivatives::None, &mut self.other_phi);
        scheme.materials.sample(slab.times[0], geometry, &tables.rule.points, &mut self.samples)?;
        form.begin(tables.basis.nodes);
        for p in 0..tables.rule.len() {
            let phi = self.other_phi[p];
            let weight = old.if_negative(
                geometry.volume * tables.rule.weights[p] * self.samples.at::<D>(p).capacity * phi,
            );
            let (test, trial, known) = form.product();
            for j in 0..test.len() {
                (test[j], trial[j]) = (weight * tables.basis.value(j, p), phi * tables.basis.value(j, p));
            }
            *known = -old.if_negative(match slab.before {
                Before::Initial { quench: true } => phi.if_negative(self.data[p]),
                Before::Initial { quench: false } => self.data[p],
                Before::Slab(_) => phi * self.data[p],
            });
        }
        self.local.add(form, 1.0, &scheme.time.start, &scheme.time.start);
        Ok(())
    }

    #[inline(always)]
    fn scatter(&self, slab: &SlabData, batch: &Batch, sums: &mut Sums) {
        let mut numbers = [0; MAX_NODES];
        for lane in 0..batch.count.min(LANES) {
            let nodes = slab.region.unknowns.space.nodes(batch.items[lane]);
            for (number, &node) in numbers.iter_mut().zip(nodes) {
                *number = slab.numbering.of_node[node as usize];
            }
            sums.add(&numbers[..nodes.len()], &self.local, lane);
        }
    }
}

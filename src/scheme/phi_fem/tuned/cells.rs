//! The cell terms in closed form. With λ the P1 basis, φ = φₘ, and eᵢ = ∇φ·∇λᵢ, which is linear:
//!
//! ```text
//! matrix           ½C ∫ (φ₁² ± φ₀²) λᵢλⱼ  +  τκ ∫ |∇φ|² λᵢλⱼ + φ (λᵢeⱼ + λⱼeᵢ) + φ² ∇λᵢ·∇λⱼ
//! right-hand side   C ∫ φ₀² w_prev λᵢ  +  τ ∫ f φ λᵢ
//! ```
//!
//! The sign is + on old cells; new cells take −, and have no w_prev. In the band, the residual of λᵢ is
//! Rᵢ = ρλᵢ − 2κeᵢ with ρ = Cφ̇ − κΔφ, and the terms are (γτh²/κ) ∫ RᵢRⱼ and (γτh²/κ) ∫ f Rᵢ.
//! The integrals that hold a velocity, or a κ that varies, are those of `varying.rs`.

use super::coefficients::{Coefficients, Samples};
use super::moments::{Pairs, add_linear_mass, add_load, add_mass, to_bernstein};
use super::nodes::{NODES, VERTICES, geometry_of, node_between};
use super::slopes::{Metric, Square, begin_matrix, find_slopes, finish_matrix};
use super::varying::{AtPoints, Band, Quadrature, add_advection, add_band, add_weighted_mass};
use crate::case::Case;
use crate::element::{Lanes, Point, diameter, inner, volume};
use crate::scheme::batch::Batch;
use crate::scheme::phi_fem::slab::{Before, Slab};
use crate::wide::wide;

pub struct Tensors {
    /// κ; or 1, if it varies.
    pub conductivity: f64,
    /// For coefficients that vary.
    quadrature: Option<Quadrature>,
    pub capacity: f64,
    pub volume: f64,
    /// h, and γh².
    pub diameter: f64,
    pub band_weight: f64,
    /// For each shape.
    gradients: Vec<[Point; VERTICES]>,
    metrics: Vec<Metric>,
}

impl Tensors {
    pub fn new<const D: usize>(case: &Case, shapes: &[Vec<Point>], coefficients: &Coefficients) -> Self {
        let gradients = |corners: &Vec<Point>| {
            let mut gradients = [[0.0; 3]; VERTICES];
            for (i, gradient) in geometry_of::<D>(corners).gradients.iter().enumerate() {
                for c in 0..D {
                    (gradients[0][c], gradients[i + 1][c]) =
                        (gradients[0][c] - gradient[c].0[0], gradient[c].0[0]);
                }
            }
            gradients
        };
        let gradients: Vec<_> = shapes.iter().map(gradients).collect();
        Self {
            conductivity: coefficients.conductivity.unwrap_or(1.0),
            quadrature: coefficients.strength().is_none().then(|| Quadrature::new(shapes)),
            capacity: coefficients.capacity,
            volume: volume(&shapes[0]),
            diameter: diameter(&shapes[0]),
            band_weight: case.method.gamma * diameter(&shapes[0]).powi(2),
            metrics: gradients.iter().map(|all| all.map(|a| all.map(|b| inner(a, b)))).collect(),
            gradients,
        }
    }
}

#[derive(Default)]
pub struct Work {
    /// What [`integrate`] takes: the nodal values of φ₀, φₘ, φ₁ and f; and after the first slab, those of w_prev.
    pub fields: [Pairs; 4],
    pub previous: [Lanes; VERTICES],
    /// What it gives: the symmetric part of the matrix, and with a velocity the rest.
    pub matrix: Pairs,
    pub skew: Pairs,
    /// eᵢ at vertex k.
    pub slopes: Square,
    /// The matrix is still owed Σₖ (mixedᵢₖ eⱼₖ + mixedⱼₖ eᵢₖ).
    mixed: Square,
    /// In the band, this ends as ρ.
    pub quadratic: Pairs,
    pub mass: Pairs,
    at_points: AtPoints,
}

impl Work {
    /// Begins the matrix with the diffusion term, of weight τκ|K|. A κ that is `varying` comes at the points of a rule.
    #[inline(always)]
    fn diffusion<const N: usize, const P: usize>(
        &mut self,
        metric: &Metric,
        weight: f64,
        varying: Option<(&Quadrature, &[Lanes])>,
    ) {
        let mut add_mass = |a: &Pairs, scale: f64, out: &mut Pairs| match varying {
            None => add_linear_mass::<N>(a, scale, out),
            Some((rule, kappa)) => add_weighted_mass(rule, kappa, &a[..P], scale, &mut self.at_points, out),
        };
        let phi = &self.fields[1];
        self.mass[..P].fill(Lanes::ZERO);
        add_mass(phi, weight, &mut self.mass);
        find_slopes::<N, P>(phi, metric, &mut self.slopes, &mut self.quadratic);
        begin_matrix::<N, P>(phi, &self.mass, metric, &mut self.mixed, &mut self.matrix);
        add_mass(&self.quadratic, 2.0 * weight, &mut self.matrix);
    }

    #[inline(always)]
    fn band<const N: usize, const P: usize>(
        &mut self,
        tensors: &Tensors,
        shape: usize,
        (step, samples): (f64, &Samples),
        rhs: &mut [Lanes; N],
    ) {
        let (weight, twice_kappa) = (tensors.band_weight * step * tensors.volume, 2.0 * tensors.conductivity);
        let ([start, middle, end, source], rho) = (&self.fields, &mut self.quadratic);
        let mut curving = Lanes::ZERO;
        for k in 0..N {
            for l in 0..N {
                curving = middle[node_between(N, k, l)]
                    .mul_add(twice_kappa * tensors.metrics[shape][k][l], curving);
            }
        }
        let known = if tensors.quadrature.is_some() { Lanes::ZERO } else { -curving };
        for a in 0..P {
            rho[a] = (end[a] - start[a]).mul_add(tensors.capacity / step, known);
        }
        if let Some(quadrature) = &tensors.quadrature {
            let (gradients, quadratics) = (&tensors.gradients[shape], [middle, &*rho, source]);
            let band =
                Band { gradients, weight, quadratics, laplacian: curving / tensors.conductivity, samples };
            return add_band(quadrature, &band, &mut self.at_points, &mut self.matrix, rhs);
        }
        let weight = weight / tensors.conductivity;
        add_mass::<N>(rho, weight, &mut self.matrix);
        add_load::<N>(source, rho, &weight.into(), rhs);
        let (mut of_rho, mut of_source) = ([Lanes::ZERO; NODES], [Lanes::ZERO; NODES]);
        add_linear_mass::<N>(rho, -twice_kappa * weight, &mut of_rho);
        add_linear_mass::<N>(source, -twice_kappa * weight, &mut of_source);
        // ∫ λₖλₗ = |K| (1 + δₖₗ)/(N(N + 1)), and each side of ∫ eᵢeⱼ takes half.
        let half = 0.5 * twice_kappa * twice_kappa * weight / (N * (N + 1)) as f64;
        for k in 0..N {
            let (mut slopes, mut source) = (Lanes::ZERO, Lanes::ZERO);
            for l in 0..N {
                (slopes, source) = (slopes + self.slopes[k][l], source + of_source[node_between(N, k, l)]);
            }
            for l in 0..N {
                self.mixed[k][l] += (slopes + self.slopes[k][l]).mul_add(half, of_rho[node_between(N, k, l)]);
                rhs[l] = source.mul_add(self.slopes[l][k], rhs[l]);
            }
        }
    }

    /// The terms on some cells of a `shape`, over the duration of the `samples`, but for the solution before. `old` is −1 on the old
    /// cells, and 0 on the new. Returns the right-hand side, and leaves C ∫ φ₀² λᵢλⱼ in `mass`.
    #[inline(always)]
    pub fn sum<const N: usize, const P: usize>(
        &mut self,
        tensors: &Tensors,
        (batch, shape, in_band): (&Batch, usize, bool),
        old: Lanes,
        samples: &mut Samples,
    ) -> [Lanes; N] {
        let (heat, step, mut rhs) = (tensors.capacity * tensors.volume, samples.duration, [Lanes::ZERO; N]);
        let (quadrature, varies) = (tensors.quadrature.as_ref(), samples.coefficients.conductivity.is_none());
        if let Some(quadrature) = quadrature {
            samples.take(batch, &quadrature.offsets[shape], (varies || in_band).then_some(in_band.into()));
        }
        let varying =
            quadrature.filter(|_| varies).map(|quadrature| (quadrature, &samples.conductivities[..]));
        self.diffusion::<N, P>(
            &tensors.metrics[shape],
            step * tensors.conductivity * tensors.volume,
            varying,
        );
        add_load::<N>(&self.fields[3], &self.fields[1], &(step * tensors.volume).into(), &mut rhs);
        if in_band {
            self.band::<N, P>(tensors, shape, (step, samples), &mut rhs);
        }
        if let Some(quadrature) = quadrature.filter(|_| samples.coefficients.is_carried()) {
            let Self { fields, at_points, matrix, skew, .. } = self;
            let cell = (&tensors.gradients[shape], step * heat);
            add_advection::<N>(quadrature, cell, &fields[1], &samples.velocities, at_points, [matrix, skew]);
        }
        add_mass::<N>(&self.fields[2], 0.5 * heat, &mut self.matrix);
        self.weigh::<N, P>(tensors, 0);
        finish_matrix::<N, P>(&self.mixed, &self.slopes, &(-old - 0.5), &self.mass, &mut self.matrix);
        rhs
    }

    /// Makes `mass` C ∫ φ² λᵢλⱼ, for the φ that is one of the `fields`.
    #[inline(always)]
    pub fn weigh<const N: usize, const P: usize>(&mut self, tensors: &Tensors, field: usize) {
        self.mass[..P].fill(Lanes::ZERO);
        add_mass::<N>(&self.fields[field], tensors.capacity * tensors.volume, &mut self.mass);
    }

    /// Adds the heat that the `old` cells start with to `rhs`, given φ₀ and its `mass`.
    #[inline(always)]
    pub fn add_before<const N: usize>(
        &mut self,
        (tensors, slab): (&Tensors, &Slab),
        (batch, in_band): (&Batch, bool),
        old: Lanes,
        rhs: &mut [Lanes; N],
    ) {
        match slab.before {
            Before::Slab(_) => {
                for j in 0..N {
                    let previous = old.if_negative(self.previous[j]);
                    for i in 0..N {
                        rhs[i] = self.mass[node_between(N, i, j)].mul_add(previous, rhs[i]);
                    }
                }
            }
            Before::Initial { quench: true, .. } if in_band => {}
            Before::Initial { excess, .. } => {
                batch.gather(&slab.spaces.data, excess.into(), &mut self.quadratic);
                to_bernstein::<N>(&mut self.quadratic);
                add_load::<N>(
                    &self.quadratic,
                    &self.fields[0],
                    &(old * -(tensors.capacity * tensors.volume)),
                    rhs,
                );
            }
        }
    }
}

/// −1 on the old cells of a `batch`, and 0 on the new.
#[inline(always)]
pub fn old_cells(slab: &Slab, batch: &Batch, in_band: bool) -> Lanes {
    let is_old = |lane: usize| slab.sets.cells[batch.items[lane] as usize].is_old();
    if in_band { Lanes::from_fn(|lane| -f64::from(is_old(lane))) } else { -Lanes::ONE }
}

wide! {
    /// The terms on a `batch` of cells with N vertices and P nodes. Returns the right-hand side.
    pub fn integrate<const N: usize, const P: usize>(
        tensors: &Tensors,
        slab: &Slab,
        batch: &Batch,
        shape: usize,
        in_band: bool,
        work: &mut Work,
        samples: &mut Samples,
    ) -> [Lanes; N] {
        for field in &mut work.fields {
            to_bernstein::<N>(field);
        }
        let old = old_cells(slab, batch, in_band);
        let mut rhs = work.sum::<N, P>(tensors, (batch, shape, in_band), old, samples);
        work.add_before((tensors, slab), (batch, in_band), old, &mut rhs);
        rhs
    }
}

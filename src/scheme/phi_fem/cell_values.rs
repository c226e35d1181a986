//! The shape functions φψ and the data at the quadrature points of a batch of cells.

use super::ansatz;
use super::element::Element;
use super::materials::{Material, Samples};
use super::slab::{Before, Slab};
use crate::element::{Derivatives, GaussPoint, Geometry, Jet, Lanes, MAX_NODES, Tabulation, dot};
use crate::error::Result;
use crate::scheme::batch::Batch;
use crate::scheme::terms::Residuals;
use crate::scheme::values::{Shapes, Value};

/// φ or g on a batch.
#[derive(Default)]
struct Evolving {
    /// Nodal values at each level.
    levels: Vec<[Lanes; MAX_NODES]>,
    scratch: Vec<Lanes>,
    /// At a Gauss point: the function, and its derivative in time.
    now: Jet,
    rate: Jet,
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
    fn evaluate(&mut self, table: &Tabulation, gauss: &GaussPoint, step: f64, wanted: Derivatives) {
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

    #[inline(always)]
    fn at<const D: usize>(&self, table: &Tabulation, p: usize, geometry: &Geometry<D>) -> Value<D> {
        Value { value: self.now[p], gradient: table.gradient(&self.now, p, geometry) }
    }
}

/// The data at one quadrature point. The terms are linearised about w = 0, where u = g.
pub struct QuadraturePoint<const D: usize> {
    pub weight: Lanes,
    pub phi: Value<D>,
    pub phi_rate: Lanes,
    /// The φ of the test function that multiplies C φ̇ w. For q = 0 it is (φ₀ + φ₁)/2, which makes that
    /// term the exact C (φ₁² − φ₀²)/2.
    pub phi_in_rate: Lanes,
    pub u: Value<D>,
    pub material: Material<D>,
    /// C(∂ₜu + b·∇u) + r u − f.
    pub transport: Lanes,
}

pub struct CellValues<'a, const D: usize> {
    element: &'a Element,
    slab: &'a Slab<'a>,
    pub geometry: Geometry<D>,
    /// At the last point asked for: ψ, and φψ.
    pub psi: Shapes<D>,
    pub shapes: Shapes<D>,
    pub residuals: Residuals,
    phi: Evolving,
    lift: Evolving,
    nodal: Vec<Lanes>,
    /// f, or the solution before.
    data: Jet,
    /// (φ₀ + φ₁)/2, or φ₀.
    other_phi: Jet,
    samples: Samples,
}

impl<'a, const D: usize> CellValues<'a, D> {
    pub fn new(element: &'a Element, slab: &'a Slab) -> Self {
        let (levels, n) = (slab.fields.levels, element.cell.basis.nodes);
        Self {
            element,
            slab,
            geometry: Geometry::EMPTY,
            psi: Shapes::new(n),
            shapes: Shapes::new(n),
            residuals: Residuals { of_shapes: vec![Lanes::ZERO; n], of_u: Lanes::ZERO },
            phi: Evolving::new(levels),
            lift: Evolving::new(if slab.fields.constant_lift.is_some() { 0 } else { levels }),
            nodal: vec![Lanes::ZERO; MAX_NODES],
            data: Jet::new(),
            other_phi: Jet::new(),
            samples: Samples::default(),
        }
    }

    /// Moves to other cells.
    #[inline(always)]
    pub fn reinit(&mut self, batch: &Batch) {
        let Slab { spaces, fields, .. } = self.slab;
        for level in 0..fields.levels {
            batch.gather(&spaces.geometry, fields.phi(level), &mut self.phi.levels[level]);
            if let Some(lift) = fields.lift(level) {
                batch.gather(&spaces.geometry, lift, &mut self.lift.levels[level]);
            }
        }
        self.geometry = batch.geometry(&spaces.mesh);
    }

    /// Moves to a Gauss point in time. [`Self::apply_operator`] needs second derivatives.
    #[inline(always)]
    pub fn at_time(&mut self, batch: &Batch, gauss: &GaussPoint, wanted: Derivatives) -> Result<()> {
        let (tables, slab) = (&self.element.cell, self.slab);
        self.phi.evaluate(&tables.geometry, gauss, slab.step, wanted);
        if slab.fields.constant_lift.is_none() {
            self.lift.evaluate(&tables.geometry, gauss, slab.step, wanted);
        }
        batch.gather(&slab.spaces.data, slab.fields.source(gauss.level), &mut self.nodal);
        tables.data.evaluate(&self.nodal, Derivatives::None, &mut self.data);
        if self.element.time.block() == 1 {
            for j in 0..tables.geometry.nodes {
                self.nodal[j] = (self.phi.levels[0][j] + self.phi.levels[2][j]) * 0.5;
            }
            tables.geometry.evaluate(&self.nodal, Derivatives::None, &mut self.other_phi);
        }
        let t = slab.times[gauss.level];
        self.element.materials.sample(t, &self.geometry, &tables.rule.points, &mut self.samples)
    }

    /// Moves to quadrature point `p`.
    #[inline(always)]
    pub fn at(&mut self, p: usize) -> QuadraturePoint<D> {
        let (tables, geometry, material) = (&self.element.cell, &self.geometry, self.samples.at::<D>(p));
        let (mut u, mut transport) =
            (Value::constant(self.slab.fields.constant_lift.unwrap_or(0.0)), -self.data[p]);
        if !self.lift.levels.is_empty() {
            u = self.lift.at(&tables.geometry, p, geometry);
            transport += material.capacity * (self.lift.rate[p] + dot(&material.velocity, &u.gradient));
        }
        let (phi, basis) = (self.phi.at(&tables.geometry, p, geometry), &tables.basis);
        for j in 0..basis.nodes {
            self.psi.value[j] = basis.value(j, p).into();
            if p == 0 || basis.nodes > D + 1 {
                let gradient = basis.gradient(basis.row(j), p, geometry);
                self.psi.set(j, &Value { value: self.psi.value[j], gradient });
            }
            self.shapes.set(j, &ansatz::shape(&phi, &self.psi.get(j)));
        }
        QuadraturePoint {
            weight: geometry.volume * tables.rule.weights[p],
            phi,
            phi_rate: self.phi.rate[p],
            phi_in_rate: if self.element.time.block() == 1 { self.other_phi[p] } else { phi.value },
            u,
            transport: material.reaction.mul_add(u.value, transport),
            material,
        }
    }

    /// The weight of point `p`, times φ (C ∂ₜg + r g − f) there. That needs no derivatives in space.
    #[inline(always)]
    pub fn load_at(&self, p: usize) -> Lanes {
        let material = self.samples.at::<D>(p);
        let (lift, rate) = match self.slab.fields.constant_lift {
            Some(lift) => (lift.into(), Lanes::ZERO),
            None => (self.lift.now[p], self.lift.rate[p]),
        };
        let transport = material.reaction.mul_add(lift, material.capacity * rate - self.data[p]);
        self.geometry.volume * self.element.cell.rule.weights[p] * self.phi.now[p] * transport
    }

    /// Fills `residuals` at point `p`, given [`Geometry::metric`].
    #[inline(always)]
    pub fn apply_operator(&mut self, p: usize, at: &QuadraturePoint<D>, metric: &[Lanes; 6]) {
        let (tables, QuadraturePoint { phi, material: m, .. }) = (&self.element.cell, at);
        // L(φψ) = (Lφ) ψ + (φ (C b − ∇κ) − 2κ∇φ)·∇ψ − κφ Δψ
        let (mut drift, mut along) = ([Lanes::ZERO; D], [Lanes::ZERO; D]);
        for c in 0..D {
            drift[c] = m.capacity * m.velocity[c] - m.conductivity_gradient[c];
            along[c] = phi.value * drift[c] - m.conductivity * phi.gradient[c] * 2.0;
        }
        let l_phi = m.capacity * at.phi_rate + dot(&drift, &phi.gradient)
            - m.conductivity * tables.geometry.laplacian::<D, _>(&self.phi.now, p, metric)
            + m.reaction * phi.value;
        for (j, l_shape) in self.residuals.of_shapes.iter_mut().enumerate() {
            let psi = self.psi.get(j);
            *l_shape = l_phi.mul_add(psi.value, dot(&along, &psi.gradient));
            if tables.basis.nodes > D + 1 {
                let laplacian = tables.basis.laplacian::<D, _>(tables.basis.row(j), p, metric);
                *l_shape = laplacian.mul_add(-(m.conductivity * phi.value), *l_shape);
            }
        }
        self.residuals.of_u = at.transport;
        if !self.lift.levels.is_empty() {
            let laplacian = tables.geometry.laplacian::<D, _>(&self.lift.now, p, metric);
            self.residuals.of_u +=
                -dot(&m.conductivity_gradient, &at.u.gradient) - m.conductivity * laplacian;
        }
    }

    /// Moves to the slab's start.
    #[inline(always)]
    pub fn at_start(&mut self, batch: &Batch) -> Result<()> {
        let (tables, slab) = (&self.element.cell, self.slab);
        let (space, table, before) = match slab.before {
            Before::Initial { excess, .. } => (&*slab.spaces.data, &tables.data, excess),
            Before::Slab(w) => (&*slab.spaces.unknowns.space, &tables.basis, w),
        };
        batch.gather(space, before.into(), &mut self.nodal);
        table.evaluate(&self.nodal, Derivatives::None, &mut self.data);
        tables.geometry.evaluate(&self.phi.levels[0], Derivatives::None, &mut self.other_phi);
        self.element.materials.sample(slab.times[0], &self.geometry, &tables.rule.points, &mut self.samples)
    }

    /// Moves the values of `shapes` to point `p` at the slab's start. Returns the weight, C, and
    /// u(t₀⁻) − g there.
    #[inline(always)]
    pub fn start_at(&mut self, p: usize) -> [Lanes; 3] {
        let (tables, phi) = (&self.element.cell, Value::<0> { value: self.other_phi[p], gradient: [] });
        for j in 0..tables.basis.nodes {
            self.shapes.value[j] = ansatz::shape(&phi, &Value::constant(tables.basis.value(j, p))).value;
        }
        let before = match self.slab.before {
            Before::Initial { quench: true, .. } => phi.value.if_negative(self.data[p]),
            Before::Initial { quench: false, .. } => self.data[p],
            Before::Slab(_) => ansatz::temperature(phi.value, self.data[p], Lanes::ZERO),
        };
        [self.geometry.volume * tables.rule.weights[p], self.samples.at::<D>(p).capacity, before]
    }
}

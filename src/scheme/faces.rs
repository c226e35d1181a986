//! The terms that are integrals over faces. With u = φw + g, V = φv and ν the outward normal:
//!
//! ```text
//! ghost penalty  ∫dt γ Σ_G h (κ + hC|b|) ∫ [∂νu] [∂νV]
//! boundary      −∫dt ∫_∂A κ ∂νu V,  which a wall's condition replaces inside the domain
//! ```
//!
//! Each cell is turned so that the face is λ_d = 0. One table then serves all faces, and the two cells of
//! a face see its quadrature points in the same order.

use multiversion::multiversion;

use super::assembly::{Scheme, SlabData, Tables};
use super::batch::{Batch, batches};
use super::form::{Form, Local};
use super::marks::Face;
use super::materials::Samples;
use super::sampler::{Sampler, Sign};
use super::scatter::Sums;
use crate::case::{Case, WallCondition};
use crate::element::{Derivatives, Geometry, Jet, LANES, Lagrange, Lanes, MAX_NODES, Rule, dot};
use crate::error::Result;
use crate::mesh::{Size, face_vertices};

pub struct FaceTables {
    ghost: Tables,
    outer: Tables,
    /// For each face, the order of the nodes of the turned cell: of w, and of φ and g.
    basis_order: Vec<Vec<usize>>,
    geometry_order: Vec<Vec<usize>>,
    /// The place of each node of the far cell among the nodes of both, where the near cell's come first.
    far_places: Vec<usize>,
    both: usize,
    /// Nitsche's penalty, in units of κ |face| / |cell|.
    penalty: f64,
}

impl FaceTables {
    /// `degree` is that of the rule on cells.
    pub fn new(case: &Case, degree: usize) -> Self {
        let (dim, method) = (case.dim, &case.method);
        let (basis, geometry) =
            (Lagrange::new(dim, method.degree), Lagrange::new(dim, method.level_set_degree));
        let mut both = basis.len();
        let mut place = |j: usize| {
            both += usize::from(basis.nodes[j][dim] > 0);
            if basis.nodes[j][dim] > 0 { both - 1 } else { j }
        };
        let far_places = (0..basis.len()).map(&mut place).collect();
        // Four times the constant of the trace inequality (Warburton and Hesthaven) for the gradient of φv.
        let p = method.degree + if case.level_set.is_some() { method.level_set_degree } else { 0 };
        Self {
            ghost: Tables::new(case, Rule::new(dim - 1, degree - 2)),
            outer: Tables::new(case, Rule::new(dim - 1, degree - 1)),
            basis_order: (0..=dim).map(|face| basis.facing(face)).collect(),
            geometry_order: (0..=dim).map(|face| geometry.facing(face)).collect(),
            far_places,
            both,
            penalty: 4.0 * (p * (p + dim - 1)) as f64 / dim as f64,
        }
    }
}

/// A wall's condition, ready to sample.
pub enum WallData {
    Temperature(Sampler),
    Flux(Sampler),
    /// The coefficient, then the ambient temperature.
    Transfer(Sampler),
}

impl WallData {
    pub fn new(size: Size, condition: &WallCondition) -> Self {
        match condition {
            WallCondition::Temperature(temperature) => Self::Temperature(Sampler::of(size, [temperature])),
            WallCondition::Flux(flux) => Self::Flux(Sampler::of(size, [flux])),
            WallCondition::Transfer { transfer, ambient } => Self::Transfer(Sampler::new(
                size,
                vec![(transfer.clone(), Sign::NotNegative), (ambient.clone(), Sign::Any)],
            )),
        }
    }
}

/// The cells on one side of a batch of faces.
struct Side<const D: usize> {
    faces: Batch<Face>,
    geometry: Geometry<D>,
    area: Lanes,
    normal: [Lanes; D],
    /// ∇λ₁·ν … ∇λ_d·ν.
    outward: [Lanes; D],
}

/// φ and g on one side, at one time.
#[derive(Default)]
struct Traces {
    nodal: Vec<Lanes>,
    phi: Jet,
    lift: Jet,
}

impl<const D: usize> Side<D> {
    #[inline(always)]
    fn new(slab: &SlabData, faces: Batch<Face>) -> Self {
        let mesh = &slab.region.mesh;
        let geometry = faces.geometry_by::<D>(mesh, |Face { cell, face }| {
            let vertices = &mesh.cells[cell as usize];
            let ([a, b, c], opposite) = (face_vertices(vertices, face as usize), vertices[face as usize % 4]);
            if D == 2 { [a, b, opposite, 0] } else { [a, b, c, opposite] }
        });
        let (normal, area) = geometry.last_face();
        let mut outward = [Lanes::ZERO; D];
        for i in 0..D {
            outward[i] = dot(&geometry.gradients[i], &normal);
        }
        Self { faces, geometry, area, normal, outward }
    }

    #[inline(always)]
    fn trace(&self, scheme: &Scheme, slab: &SlabData, tables: &Tables, level: usize, traces: &mut Traces) {
        traces.nodal.resize(tables.geometry.nodes, Lanes::ZERO);
        for (field, jet) in
            [(Some(slab.fields.phi(level)), &mut traces.phi), (slab.fields.lift(level), &mut traces.lift)]
        {
            let Some(field) = field else { continue };
            for lane in 0..LANES {
                let Face { cell, face } = self.faces.items[lane];
                let nodes = slab.region.geometry.nodes(cell);
                for (value, &j) in
                    traces.nodal.iter_mut().zip(&scheme.face_tables.geometry_order[face as usize])
                {
                    value.0[lane] = field.at(nodes[j]);
                }
            }
            tables.geometry.evaluate(&traces.nodal, Derivatives::First, jet);
        }
    }

    /// φ and ∂νφ at point `p`.
    #[inline(always)]
    fn phi(&self, tables: &Tables, traces: &Traces, p: usize) -> (Lanes, Lanes) {
        (traces.phi[p], tables.geometry.along(&traces.phi, p, &self.outward))
    }

    /// g and ∂νg at point `p`.
    #[inline(always)]
    fn lift(&self, slab: &SlabData, tables: &Tables, traces: &Traces, p: usize) -> (Lanes, Lanes) {
        match traces.lift.get(p) {
            Some(&value) => (value, tables.geometry.along(&traces.lift, p, &self.outward)),
            None => (slab.fields.constant_lift.unwrap_or(0.0).into(), Lanes::ZERO),
        }
    }

    /// ∂ν(φψⱼ) at point `p`, given φ and ∂νφ.
    #[inline(always)]
    fn slope(&self, tables: &Tables, j: usize, p: usize, (phi, phi_slope): (Lanes, Lanes)) -> Lanes {
        let row = tables.basis.row(j);
        phi_slope.mul_add(row[p], phi * tables.basis.along(row, p, &self.outward))
    }

    /// Gives `put` the number of each node of one lane's turned cell.
    #[inline(always)]
    fn numbers(&self, scheme: &Scheme, slab: &SlabData, lane: usize, mut put: impl FnMut(usize, u32)) {
        let Face { cell, face } = self.faces.items[lane];
        let nodes = slab.region.unknowns.space.nodes(cell);
        for (place, &j) in scheme.face_tables.basis_order[face as usize].iter().enumerate() {
            put(place, slab.numbering.of_node[nodes[j] as usize]);
        }
    }
}

/// The jump [∂νu] is the sum of the two cells' outward derivatives.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add_ghost_penalty<const D: usize>(scheme: &Scheme, slab: &SlabData, sums: &mut Sums) -> Result<()> {
    let FaceTables { ghost: tables, far_places, both, .. } = &scheme.face_tables;
    let (mut near_traces, mut far_traces, mut samples) =
        (Traces::default(), Traces::default(), Samples::default());
    let (mut form, mut local, mut numbers) = (Form::default(), Local::diagonal(), vec![0; *both]);
    for batch in batches(&slab.marks.ghost_faces) {
        let (near, far) = (
            Side::<D>::new(slab, batch.map(|pair| pair[0])),
            Side::<D>::new(slab, batch.map(|pair| pair[1])),
        );
        let h = (near.geometry.diameter + far.geometry.diameter) * 0.5;
        local.begin(*both, scheme.time.block());
        for gauss in &scheme.time.gauss {
            near.trace(scheme, slab, tables, gauss.level, &mut near_traces);
            far.trace(scheme, slab, tables, gauss.level, &mut far_traces);
            scheme.materials.sample(
                slab.times[gauss.level],
                &near.geometry,
                &tables.rule.points,
                &mut samples,
            )?;
            form.begin(*both);
            for p in 0..tables.rule.len() {
                let m = samples.at::<D>(p);
                let mut strength = m.conductivity;
                if scheme.materials.has_velocity {
                    strength += h * m.capacity * dot(&m.velocity, &m.velocity).sqrt();
                }
                let weight = near.area * h * strength * (scheme.case.method.gamma * tables.rule.weights[p]);
                let (near_phi, far_phi) =
                    (near.phi(tables, &near_traces, p), far.phi(tables, &far_traces, p));
                let (test, jump, known) = form.product();
                for j in 0..far_places.len() {
                    jump[j] = near.slope(tables, j, p, near_phi);
                    let slope = far.slope(tables, j, p, far_phi);
                    jump[far_places[j]] = if far_places[j] == j { jump[j] + slope } else { slope };
                }
                for j in 0..test.len() {
                    test[j] = weight * jump[j];
                }
                *known =
                    near.lift(slab, tables, &near_traces, p).1 + far.lift(slab, tables, &far_traces, p).1;
            }
            local.add(&mut form, gauss.weight * slab.step, &gauss.value, &gauss.value);
        }
        for lane in 0..batch.count.min(LANES) {
            near.numbers(scheme, slab, lane, |j, number| numbers[j] = number);
            far.numbers(scheme, slab, lane, |j, number| numbers[far_places[j]] = number);
            sums.add(&numbers, &local, lane);
        }
    }
    Ok(())
}

/// The faces of the mesh's boundary that the domain reaches.
pub fn add_walls<const D: usize>(scheme: &Scheme, slab: &SlabData, sums: &mut Sums) -> Result<()> {
    for wall in slab.marks.wall_faces.chunk_by(|a, b| a.wall == b.wall) {
        let faces: Vec<Face> = wall.iter().map(|wall| Face { cell: wall.cell, face: wall.face }).collect();
        add_boundary::<D>(scheme, slab, &faces, scheme.walls.get(wall[0].wall as usize), sums)?;
    }
    Ok(())
}

/// −κ ∂νu V on `faces`. Where φ < 0 on a wall, with T, q, α and T∞ its data, there stands in its place:
///
/// ```text
/// temperature  −κ ∂νu V − κ ∂νV (u − T) + (σκ + C max(−b·ν, 0)) (u − T) V    (Nitsche's method)
/// flux         −q V
/// transfer      α (u − T∞) V
/// ```
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add_boundary<const D: usize>(
    scheme: &Scheme,
    slab: &SlabData,
    faces: &[Face],
    wall: Option<&WallData>,
    sums: &mut Sums,
) -> Result<()> {
    let (tables, n) = (&scheme.face_tables.outer, scheme.face_tables.outer.basis.nodes);
    let (mut traces, mut samples, mut placed, mut data) =
        (Traces::default(), Samples::default(), Vec::new(), Vec::new());
    let (mut form, mut local, mut numbers) = (Form::default(), Local::diagonal(), [0; MAX_NODES]);
    let (mut u, mut slope) = (vec![Lanes::ZERO; n], vec![Lanes::ZERO; n]);
    for batch in batches(faces) {
        let side = Side::<D>::new(slab, batch);
        local.begin(n, scheme.time.block());
        for gauss in &scheme.time.gauss {
            let t = slab.times[gauss.level];
            side.trace(scheme, slab, tables, gauss.level, &mut traces);
            scheme.materials.sample(t, &side.geometry, &tables.rule.points, &mut samples)?;
            if let Some(
                WallData::Temperature(sampler) | WallData::Flux(sampler) | WallData::Transfer(sampler),
            ) = wall
            {
                side.geometry.place(&tables.rule.points, &mut placed);
                sampler.sample_lanes(t, &placed, &mut data)?;
            }
            form.begin(n);
            for p in 0..tables.rule.len() {
                let (m, weight) = (samples.at::<D>(p), side.area * tables.rule.weights[p]);
                let (phi, (lift, lift_slope)) =
                    (side.phi(tables, &traces, p), side.lift(slab, tables, &traces, p));
                for j in 0..n {
                    (u[j], slope[j]) = (phi.0 * tables.basis.value(j, p), side.slope(tables, j, p, phi));
                }
                let inside = phi.0.if_negative(weight);
                let replaced = if matches!(wall, Some(WallData::Flux(_) | WallData::Transfer(_))) {
                    inside
                } else {
                    Lanes::ZERO
                };
                form.add((replaced - weight) * m.conductivity, &u, &slope, lift_slope);
                match wall {
                    None => {}
                    Some(WallData::Temperature(_)) => {
                        let inflow = (-dot(&m.velocity, &side.normal)).max(Lanes::ZERO) * m.capacity;
                        let penalty = m.conductivity * side.area / side.geometry.volume
                            * scheme.face_tables.penalty
                            + inflow;
                        form.add(-inside * m.conductivity, &slope, &u, lift - data[p]);
                        form.add(inside * penalty, &u, &u, lift - data[p]);
                    }
                    Some(WallData::Flux(_)) => {
                        slope.fill(Lanes::ZERO);
                        form.add(inside, &u, &slope, -data[p]);
                    }
                    Some(WallData::Transfer(_)) => {
                        form.add(inside * data[p], &u, &u, lift - data[tables.rule.len() + p])
                    }
                }
            }
            local.add(&mut form, gauss.weight * slab.step, &gauss.value, &gauss.value);
        }
        for lane in 0..batch.count.min(LANES) {
            side.numbers(scheme, slab, lane, |j, number| numbers[j] = number);
            sums.add(&numbers[..n], &local, lane);
        }
    }
    Ok(())
}

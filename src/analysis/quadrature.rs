//! Integrating a solution over the domain.
//!
//! The cut formulation has its own pieces. For φ-FEM, a cell that the boundary crosses is split into equal pieces, and each is clipped where the linear
//! interpolant of φ vanishes. The true boundary lies a distance −φ/|∇φ| beyond that flat facet, so
//! integrating that distance over the facet removes the leading error of the clipping.

use multiversion::multiversion;

use super::phi_solution::PhiSolution;
use super::solution::{CutSolution, Solution};
use crate::case::Case;
use crate::element::{
    Bary, Derivatives, Geometry, Jet, Lagrange, Lanes, MAX_NODES, Rule, dot, gather_records, interpolate,
};
use crate::error::Result;
use crate::geometry::{Clipped, CutRule, Piece, kept_first, subdivide};
use crate::scheme::phi_fem::{Tabulations, ansatz};
use crate::scheme::{Batch, BoundaryPoint, Points, Queues, Value, Visit, batches};
use crate::wide::prefetch;

/// What an integrand needs beside u.
#[derive(Clone, Copy, Default)]
pub struct Wanted<'a> {
    pub places: bool,
    pub gradient: bool,
    /// Of φ-FEM alone: f at this level; what flows through the boundary; and the weight of each level in
    /// ∂ₜφ, for the boundary's speed.
    pub source: Option<usize>,
    pub flows: bool,
    pub rates: Option<&'a [f64]>,
    /// Whether φ-FEM may leave out u, except on the boundary.
    pub spares_u: bool,
}

pub struct DomainRule {
    dim: usize,
    cut: CutRule,
    whole: Tabulations,
    band: BandRule,
}

enum BandRule {
    Clipped(Clipping),
    /// A fine rule on the whole cell, whose points count where φ < 0.
    Masked(Tabulations),
}

struct Clipping {
    pieces: Vec<Piece>,
    /// The shape functions of φ at the pieces' corners, each once; and which of those each piece has.
    shapes: Vec<f64>,
    piece_corners: Vec<[usize; 4]>,
    piece_rule: Rule,
    facet_rule: Rule,
}

/// A piece of a cell, with the corners that are inside first, and φ at them.
#[derive(Clone, Copy, Default)]
struct Cut {
    cell: u32,
    piece: u16,
    order: [u8; 4],
    phi: [f64; 4],
}

/// A point in each cell of a batch, by its barycentric coordinates.
type Place = [Lanes; 4];

#[derive(Default)]
struct Work {
    /// The nodal values of φ, w, g, f and ∂ₜφ; and the jets of the first three at the points of a rule.
    nodal: [Vec<Lanes>; 5],
    jets: [Jet; 3],
    records: [[Lanes; 10]; 4],
    places: Vec<Place>,
    points: Points,
}

impl DomainRule {
    /// For integrands like u itself.
    pub fn new(case: &Case) -> Self {
        let (dim, k) = (case.dim, case.method.degree);
        let (pieces, mut corners) = (subdivide(dim, if k == 1 { 1 } else { k * (4 - dim) }), Vec::new());
        let mut place = |at: Bary| {
            corners.iter().position(|other| *other == at).unwrap_or_else(|| {
                corners.push(at);
                corners.len() - 1
            })
        };
        let piece_corners = pieces.iter().map(|piece| piece.map(&mut place)).collect();
        let (piece_rule, facet_rule) = (Rule::new(dim, 2 * k - 1), Rule::new(dim - 1, 2));
        let basis = &Lagrange::new(dim, case.method.level_set_degree);
        let shapes = corners
            .iter()
            .flat_map(|at| (0..basis.len()).map(move |j| basis.derivative(j, at, &[])))
            .collect();
        let band = BandRule::Clipped(Clipping { pieces, shapes, piece_corners, piece_rule, facet_rule });
        Self {
            dim,
            cut: CutRule::new(dim, 2 * k + usize::from(case.axisymmetric), k.max(2)),
            whole: Tabulations::new(case, Rule::new(dim, 2 * k)),
            band,
        }
    }

    /// For the square of an error. That needs a high degree and positive weights more than a sharp
    /// boundary, and the exact solution need not exist at any point outside.
    pub fn for_errors(case: &Case) -> Self {
        let (dim, k) = (case.dim, case.method.degree);
        let [whole, band] = [2 * k + 3, if dim == 2 { 2 * k + 12 } else { (2 * k + 6).min(10) }]
            .map(|degree| Tabulations::new(case, Rule::new(dim, degree)));
        Self { dim, cut: CutRule::new(dim, 2 * k + 3, k.max(2)), whole, band: BandRule::Masked(band) }
    }

    /// Visits this rank's share of the domain.
    pub fn integrate(&self, solution: &Solution, wanted: Wanted, visit: Visit) -> Result<()> {
        match solution {
            Solution::PhiFem(solution) if self.dim == 2 => self.integrate_in::<2>(solution, wanted, visit),
            Solution::PhiFem(solution) => self.integrate_in::<3>(solution, wanted, visit),
            Solution::Cut(CutSolution { spaces, space, u, level, .. }) => {
                space.integrate(spaces, *level, &self.cut, u, wanted.gradient, visit)
            }
        }
    }

    fn integrate_in<const D: usize>(
        &self,
        solution: &PhiSolution,
        wanted: Wanted,
        visit: Visit,
    ) -> Result<()> {
        let (sets, mut work) = (solution.sets, Work::default());
        work.nodal.iter_mut().for_each(|nodal| nodal.resize(MAX_NODES, Lanes::ZERO));
        let needs_inside = !wanted.spares_u || wanted.source.is_some();
        let (mut whole, mut band, mut cuts) = (Vec::new(), Vec::new(), Vec::new());
        for cells in sets.runs() {
            for cell in solution.fields.sweep(solution.spaces, cells) {
                if sets.cells[cell as usize].is_band() { &mut band } else { &mut whole }.push(cell);
            }
            match &self.band {
                BandRule::Masked(tables) => {
                    visit_cells::<D>(tables, true, solution, &band, wanted, &mut work, visit)?
                }
                BandRule::Clipped(clipping) => {
                    clipping.sort::<D>(solution, &band, needs_inside, &mut whole, &mut cuts);
                    for (inside, batch) in cuts.drain(..) {
                        clip_pieces::<D>(clipping, solution, inside, &batch, wanted, &mut work);
                        visit(&work.points)?;
                    }
                }
            }
            if needs_inside {
                visit_cells::<D>(&self.whole, false, solution, &whole, wanted, &mut work, visit)?;
            }
            [&mut whole, &mut band].into_iter().for_each(Vec::clear);
        }
        Ok(())
    }
}

impl Clipping {
    /// Adds the pieces of the `band` to `cuts`, in batches by how many of their corners are inside. A cell that is all
    /// inside goes to `whole`.
    fn sort<const D: usize>(
        &self,
        solution: &PhiSolution,
        band: &[u32],
        needs_inside: bool,
        whole: &mut Vec<u32>,
        cuts: &mut Vec<(usize, Batch<Cut>)>,
    ) {
        let (spaces, mut queues) = (solution.spaces, Queues::new(D + 2, Cut::default()));
        let mut keep = |inside, batch: &_| cuts.push((inside, *batch));
        let mut queue = |cell: u32, piece: u16, phi: [f64; 4]| match kept_first(D, |i| phi[i] < 0.0) {
            (_, 0) => {}
            (_, inside) if inside > D && !needs_inside => {}
            (order, inside) => {
                prefetch(&spaces.mesh.cells, cell as usize);
                prefetch(&spaces.mesh.volumes, cell as usize);
                prefetch(spaces.unknowns.space.nodes(cell), 0);
                let (phi, order) = (order.map(|i| phi[i % 4]), order.map(|i| i as u8));
                queues.push(inside, Cut { cell, piece, order, phi }, &mut keep);
            }
        };
        whole.extend(band.iter().filter(|&&cell| self.split::<D>(solution, cell, &mut queue)));
        queues.finish(keep);
    }

    /// Gives `queue` each piece of a cell, with φ at its corners, or else returns that all are inside. With several pieces,
    /// the boundary can show between vertices that are all on one side.
    #[inline(always)]
    fn split<const D: usize>(
        &self,
        solution: &PhiSolution,
        cell: u32,
        queue: &mut impl FnMut(u32, u16, [f64; 4]),
    ) -> bool {
        let is_inside = |phi: &[f64]| phi.iter().all(|&phi| phi < 0.0);
        if self.pieces.len() == 1 {
            let (nodes, phi) = (solution.spaces.geometry.nodes(cell), solution.phi());
            let phi = [phi.at(nodes[0]), phi.at(nodes[1]), phi.at(nodes[2]), phi.at(nodes[D])];
            if !is_inside(&phi) {
                queue(cell, 0, phi);
            }
            return is_inside(&phi);
        }
        let values = solution.on_cell(cell);
        let at_corner = |shapes: &[f64]| shapes.iter().zip(&values.phi).map(|(shape, phi)| shape * phi).sum();
        let phi: Vec<f64> = self.shapes.chunks(solution.spaces.geometry.basis.len()).map(at_corner).collect();
        if is_inside(&phi) {
            return true;
        }
        for (corners, piece) in self.piece_corners.iter().zip(0..) {
            queue(cell, piece, corners.map(|corner| phi[corner]));
        }
        false
    }
}

impl Work {
    fn gather(&mut self, solution: &PhiSolution, cells: &Batch, wanted: Wanted) {
        let (spaces, [phi, w, lift, source, _]) = (solution.spaces, &mut self.nodal);
        cells.gather(&spaces.unknowns.space, solution.w.into(), w);
        solution.lift().inspect(|&field| cells.gather(&spaces.geometry, field, lift));
        // φ and f come in one load where they lie side by side.
        match spaces.geometry.basis.len() {
            n @ (6 | 10) if wanted.source.is_some() && solution.fields.has_quadruples() => {
                let records = solution.fields.quadruples();
                match n {
                    6 => gather_records(records, &cells.nodes::<6>(&spaces.geometry), &mut self.records),
                    _ => gather_records(records, &cells.nodes::<10>(&spaces.geometry), &mut self.records),
                }
                phi[..n].copy_from_slice(&self.records[solution.level][..n]);
                source[..n].copy_from_slice(&self.records[3][..n]);
            }
            _ => {
                cells.gather(&spaces.geometry, solution.phi(), phi);
                wanted
                    .source
                    .inspect(|&level| cells.gather(&spaces.data, solution.fields.source(level), source));
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn visit_cells<const D: usize>(
    tables: &Tabulations,
    masked: bool,
    solution: &PhiSolution,
    cells: &[u32],
    wanted: Wanted,
    work: &mut Work,
    visit: Visit,
) -> Result<()> {
    let (mesh, count, constant) = (&solution.spaces.mesh, tables.rule.len(), solution.fields.constant_lift);
    let derivatives = if wanted.gradient { Derivatives::First } else { Derivatives::None };
    work.points.boundary.clear();
    work.points.weights.resize(count, Lanes::ZERO);
    work.points.u.resize(count, Lanes::ZERO);
    work.points.gradient.resize(D * count, Lanes::ZERO);
    for batch in batches(cells) {
        work.gather(solution, &batch, wanted);
        let Work { nodal, jets: [phi, w, lift], points, .. } = work;
        tables.geometry.evaluate(&nodal[0], derivatives, phi);
        tables.basis.evaluate(&nodal[1], derivatives, w);
        if constant.is_none() {
            tables.geometry.evaluate(&nodal[2], derivatives, lift);
        }
        if wanted.source.is_some() {
            tables.data.evaluate(&nodal[3], Derivatives::None, &mut points.source);
        }
        let volumes = batch.volumes(mesh);
        for p in 0..count {
            let weight = volumes * tables.rule.weights[p];
            points.weights[p] = if masked { phi[p].if_negative(weight) } else { weight };
            points.u[p] = ansatz::temperature(phi[p], w[p], constant.map_or_else(|| lift[p], Lanes::from));
        }
        if wanted.places || wanted.gradient {
            let geometry = batch.geometry::<D>(mesh);
            geometry.place(&tables.rule.points, &mut points.places);
            for p in 0..if wanted.gradient { count } else { 0 } {
                let phi = Value { value: phi[p], gradient: tables.geometry.gradient(phi, p, &geometry) };
                let w = Value { value: w[p], gradient: tables.basis.gradient(w, p, &geometry) };
                let lift = match constant {
                    Some(constant) => Value::constant(constant),
                    None => Value { value: lift[p], gradient: tables.geometry.gradient(lift, p, &geometry) },
                };
                let u = ansatz::solution(&phi, &w, &lift);
                (0..D).for_each(|c| points.gradient[c * count + p] = u.gradient[c]);
            }
        }
        visit(points)?;
    }
    Ok(())
}

/// Σ weightsᵢ cornersᵢ.
#[inline(always)]
fn between(weights: &Bary, corners: &[&Place]) -> Place {
    let mut sum = [Lanes::ZERO; 4];
    for (corner, &weight) in corners.iter().zip(weights) {
        for c in 0..4 {
            sum[c] = corner[c].mul_add(weight, sum[c]);
        }
    }
    sum
}

/// The share of the cell that a simplex has.
#[inline(always)]
fn share<const D: usize>(corners: &[&Place; 4]) -> Lanes {
    let mut e = [[Lanes::ZERO; 3]; 3];
    for i in 0..D {
        for c in 0..D {
            e[i][c] = corners[i + 1][c + 1] - corners[0][c + 1];
        }
    }
    let mut determinant = Lanes::ZERO;
    for (i, j, k) in [(0, 1, 2), (1, 2, 0), (2, 0, 1)].into_iter().take(2 * D - 3) {
        let minor = e[i][0] * e[j][1] - e[i][1] * e[j][0];
        determinant += if D == 2 { minor } else { minor * e[k][2] };
    }
    determinant.abs()
}

/// Fills `work.points` for pieces that all have `inside` corners inside.
#[multiversion(targets("x86_64+avx2+fma"))]
fn clip_pieces<const D: usize>(
    clipping: &Clipping,
    solution: &PhiSolution,
    inside: usize,
    batch: &Batch<Cut>,
    wanted: Wanted,
    work: &mut Work,
) {
    let (spaces, cells) = (solution.spaces, batch.map(|cut| cut.cell));
    let (geometry, basis, volumes) =
        (&spaces.geometry.basis, &spaces.unknowns.space.basis, cells.volumes(&spaces.mesh));
    work.gather(solution, &cells, wanted);
    let Work { nodal: [phi, w, lift, source, rate], places, points, .. } = work;

    let (mut corners, mut values) = ([[Lanes::ZERO; 4]; 4], [Lanes::ZERO; 4]);
    for (lane, cut) in batch.items.iter().enumerate() {
        for i in 0..=D {
            let corner = &clipping.pieces[cut.piece as usize][cut.order[i] as usize % 4];
            (0..=D).for_each(|c| corners[i][c].0[lane] = corner[c]);
            values[i].0[lane] = cut.phi[i];
        }
    }
    let (mut centre, mut depth) = ([Lanes::ZERO; 4], Lanes::ZERO);
    for i in 0..inside {
        (0..=D).for_each(|c| centre[c] = corners[i][c].mul_add(1.0 / inside as f64, centre[c]));
        depth = values[i].mul_add(-1.0 / inside as f64, depth);
    }

    // For the flows, φ and g are taken to be linear on the piece.
    let (vertices, mut slopes) = (cells.corners::<D>(&spaces.mesh), [[Lanes::ZERO; D]; 2]);
    if wanted.flows && inside <= D {
        let (mut piece, mut lifts) = ([[Lanes::ZERO; D]; 4], [Lanes::ZERO; 4]);
        for i in 0..=D {
            piece[i] = place(&corners[i], &vertices);
        }
        let piece = Geometry::new(piece);
        for i in 0..if solution.lift().is_some() { D + 1 } else { 0 } {
            lifts[i] = interpolate(geometry, lift, &corners[i]);
        }
        for (slope, values) in slopes.iter_mut().zip([&values, &lifts]) {
            for (i, c) in (0..D * D).map(|entry| (entry / D, entry % D)) {
                slope[c] = (values[i + 1] - values[0]).mul_add(piece.gradients[i][c], slope[c]);
            }
        }
    }
    if let Some(rates) = wanted.rates {
        let mut level = [Lanes::ZERO; MAX_NODES];
        rate.fill(Lanes::ZERO);
        for (index, &weight) in rates.iter().enumerate() {
            cells.gather(&spaces.geometry, solution.fields.phi(index), &mut level);
            for j in 0..geometry.len() {
                rate[j] = (level[j] - phi[j]).mul_add(weight, rate[j]);
            }
        }
    }

    let clipped = Clipped::new(D, inside, &corners, &values);
    [&mut points.weights, &mut points.u, &mut points.source].into_iter().for_each(Vec::clear);
    points.boundary.clear();
    places.clear();
    for (on_boundary, rule) in [(false, &clipping.piece_rule), (true, &clipping.facet_rule)] {
        for mut simplex in clipped.simplices(on_boundary) {
            // For a facet, area/|∇φ| is d · volume/|φ| of the cone from it to a point inside.
            if on_boundary {
                simplex[D] = &centre;
            }
            let size =
                if on_boundary { share::<D>(&simplex) * D as f64 / depth } else { share::<D>(&simplex) };
            for (at, &weight) in rule.points.iter().zip(&rule.weights) {
                let at = between(at, &simplex[..=D - usize::from(on_boundary)]);
                let [phi, w, lift] = match solution.fields.constant_lift {
                    _ if wanted.spares_u && !on_boundary => [Lanes::ZERO; 3],
                    constant => [
                        interpolate(geometry, phi, &at),
                        interpolate(basis, w, &at),
                        constant.map_or_else(|| interpolate(geometry, lift, &at), Lanes::from),
                    ],
                };
                let (mut share, mut u) = (size, ansatz::temperature(phi, w, lift));
                if on_boundary {
                    let (least, area) =
                        (Lanes::from(-1.0 / clipping.pieces.len() as f64), size * volumes * weight);
                    (share, u) = ((-(phi * size).max(least)).max(least), lift);
                    // `area` is over |∇φ|, and ∇u = w ∇φ + ∇g.
                    let slope = area * w.mul_add(dot(&slopes[0], &slopes[0]), dot(&slopes[0], &slopes[1]));
                    let mut point = BoundaryPoint { slope, ..BoundaryPoint::default() };
                    (0..D).for_each(|c| point.normal[c] = area * slopes[0][c]);
                    if wanted.rates.is_some() {
                        point.speed = -area * interpolate(geometry, rate, &at);
                    }
                    points.boundary.push(point);
                }
                points.weights.push(share * volumes * weight);
                points.u.push(u);
                if wanted.source.is_some() {
                    points.source.push(interpolate(&spaces.data.basis, source, &at));
                }
                places.extend(wanted.places.then_some(at));
            }
        }
    }
    points.places.resize(3 * places.len(), Lanes::ZERO);
    points.places[D * places.len()..].fill(Lanes::ZERO);
    for (p, at) in places.iter().enumerate() {
        let place = place(at, &vertices);
        (0..D).for_each(|c| points.places[c * places.len() + p] = place[c]);
    }
}

#[inline(always)]
fn place<const D: usize>(at: &Place, vertices: &[[Lanes; D]; 4]) -> [Lanes; D] {
    let mut place = [Lanes::ZERO; D];
    for c in 0..D {
        for i in 0..=D {
            place[c] = at[i].mul_add(vertices[i][c], place[c]);
        }
    }
    place
}

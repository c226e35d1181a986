//! φ-FEM's quadrature on a cell that the boundary crosses.
//!
//! The cell is split into equal pieces, and each is clipped where the linear interpolant of φ vanishes. The true boundary lies a
//! distance −φ/|∇φ| beyond that flat facet, so integrating that distance over the facet removes the leading error of the clipping.

use super::integrand::{Wanted, Work};
use super::phi_solution::PhiSolution;
use crate::case::Case;
use crate::element::{
    Bary, Geometry, LANES, Lagrange, Lanes, MAX_NODES, Rule, dot, gather_records, interpolate,
};
use crate::error::Result;
use crate::geometry::{Clipped, Piece, kept_first, subdivide};
use crate::scheme::phi_fem::ansatz;
use crate::scheme::{Batch, BoundaryPoint, Queues, Visit};
use crate::wide::{coming, prefetch, prefetch_lines, wide};

pub struct Clipping {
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

impl Clipping {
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
        Self { pieces, shapes, piece_corners, piece_rule, facet_rule }
    }

    /// Visits the pieces of some cells of the `band`. A cell that is all inside goes to `whole` instead.
    pub fn visit<const D: usize>(
        &self,
        solution: &PhiSolution,
        band: &[u32],
        wanted: Wanted,
        whole: &mut Vec<u32>,
        work: &mut Work,
        visit: Visit,
    ) -> Result<()> {
        // Batches are by how many corners are inside.
        let (spaces, mut queues, mut cuts) =
            (solution.spaces, Queues::new(D + 2, Cut::default()), Vec::new());
        let mut keep = |inside, batch: &_| cuts.push((inside, *batch));
        let mut queue = |cell: u32, piece: u16, phi: [f64; 4]| match kept_first(D, |i| phi[i] < 0.0) {
            (_, 0) => {}
            (_, inside) if inside > D && !wanted.needs_inside() => {}
            (order, inside) => {
                if wanted.places || spaces.mesh.shapes.is_empty() {
                    prefetch(&spaces.mesh.cells, cell as usize);
                    prefetch(&spaces.mesh.volumes, cell as usize);
                }
                prefetch(spaces.unknowns.space.nodes(cell), 0);
                let (phi, order) = (order.map(|i| phi[i % 4]), order.map(|i| i as u8));
                queues.push(inside, Cut { cell, piece, order, phi }, &mut keep);
            }
        };
        for (i, &cell) in band.iter().enumerate() {
            if let Some([soon, later]) = coming(band, i) {
                prefetch_lines(spaces.geometry.nodes(later), 2);
                let phi = solution.phi();
                spaces.geometry.nodes(soon).iter().for_each(|&node| phi.prefetch(node));
            }
            whole.extend(self.split::<D>(solution, cell, &mut queue).then_some(cell));
        }
        queues.finish(keep);
        cuts.iter().try_for_each(|(inside, batch)| {
            clip_pieces::<D>(self, solution, *inside, batch, wanted, work);
            visit(&work.points)
        })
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

wide! {
    /// Fills `work.points` for pieces that all have `inside` corners inside.
    fn clip_pieces<const D: usize>(
        clipping: &Clipping,
        solution: &PhiSolution,
        inside: usize,
        batch: &Batch<Cut>,
        wanted: Wanted,
        work: &mut Work,
    ) {
        let (spaces, cells) = (solution.spaces, batch.map(|cut| cut.cell));
        // Where a cell lies may not matter.
        let shapes = if wanted.places { cells } else { cells.map(|cell| spaces.mesh.first_alike(cell)) };
        let (geometry, basis, volumes) =
            (&spaces.geometry.basis, &spaces.unknowns.space.basis, shapes.volumes(&spaces.mesh));
        work.gather(solution, &cells, wanted);
        let Work { nodal: [phi, w, lift, source, rate], places, points, .. } = work;

        let (mut places_of, mut transposed) = ([[0; 4]; LANES], [[Lanes::ZERO; 4]; 4]);
        for (places, cut) in places_of.iter_mut().zip(&batch.items) {
            *places = cut.order.map(|i| 4 * u32::from(cut.piece) + u32::from(i));
        }
        gather_records(clipping.pieces.as_flattened(), &places_of.each_ref(), &mut transposed);
        let (mut corners, mut values) = ([[Lanes::ZERO; 4]; 4], [Lanes::ZERO; 4]);
        for i in 0..=D {
            (0..=D).for_each(|c| corners[i][c] = transposed[c][i]);
            values[i] = Lanes::from_fn(|lane| batch.items[lane].phi[i]);
        }
        let (mut centre, mut depth) = ([Lanes::ZERO; 4], Lanes::ZERO);
        for i in 0..inside {
            (0..=D).for_each(|c| centre[c] = corners[i][c].mul_add(1.0 / inside as f64, centre[c]));
            depth = values[i].mul_add(-1.0 / inside as f64, depth);
        }

        // For the flows, φ and g are taken to be linear on the piece.
        let (vertices, mut slopes) = (shapes.corners::<D>(&spaces.mesh), [[Lanes::ZERO; D]; 2]);
        if wanted.flows && inside <= D {
            let (mut piece, mut lifts) = ([[Lanes::ZERO; D]; 4], [Lanes::ZERO; 4]);
            for i in 0..=D {
                piece[i] = place(&corners[i], &vertices);
            }
            let piece = Geometry::new(piece);
            for i in 0..if solution.lift().is_some() { D + 1 } else { 0 } {
                lifts[i] = interpolate::<D>(geometry, lift, &corners[i]);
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
                            interpolate::<D>(geometry, phi, &at),
                            interpolate::<D>(basis, w, &at),
                            constant.map_or_else(|| interpolate::<D>(geometry, lift, &at), Lanes::from),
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
                            point.speed = -area * interpolate::<D>(geometry, rate, &at);
                        }
                        points.boundary.push(point);
                    }
                    points.weights.push(share * volumes * weight);
                    points.u.push(u);
                    if wanted.source.is_some() {
                        points.source.push(interpolate::<D>(&spaces.data.basis, source, &at));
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

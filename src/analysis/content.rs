//! The domain's volume, its heat ∫ C u, and the range of u over it.
//!
//! A cell that the boundary crosses is split into equal pieces, and each is clipped where the linear
//! interpolant of φ vanishes. The true boundary lies a distance −φ/|∇φ| beyond that flat facet, so
//! integrating that distance over the facet removes the leading error of the clipping.

use multiversion::multiversion;

use super::solution::{Jets, Solution};
use crate::case::Case;
use crate::element::{Bary, Derivatives, LANES, Lanes, MAX_NODES, Piece, Rule, staircases, subdivide};
use crate::error::Result;
use crate::mesh::Size;
use crate::scheme::{Batch, Queues, Sampler, Sign, Tables, batches};

/// This rank's share.
#[derive(Clone, Copy, Debug)]
pub struct Content {
    pub volume: f64,
    pub heat: f64,
    /// Over the nodes inside and the boundary. Infinite if there are none.
    pub min: f64,
    pub max: f64,
}

pub struct ContentGauge {
    dim: usize,
    capacity: Capacity,
    /// For whole cells.
    tables: Tables,
    /// For cells at the boundary.
    pieces: Vec<Piece>,
    /// The pieces' corners, each once, and which of those each piece has.
    corners: Vec<Bary>,
    piece_corners: Vec<[usize; 4]>,
    piece_rule: Rule,
    facet_rule: Rule,
}

enum Capacity {
    Constant(f64),
    Varying(Box<Sampler>),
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
    /// The nodal values of φ, w and g.
    nodal: [Vec<Lanes>; 3],
    /// A quadrature: the point, its share of the cell, and u there.
    points: Vec<(Place, Lanes, Lanes)>,
    placed: Vec<Lanes>,
    capacities: Vec<Lanes>,
}

impl Content {
    #[inline(always)]
    fn include(&mut self, u: f64) {
        (self.min, self.max) =
            (if u < self.min { u } else { self.min }, if u > self.max { u } else { self.max });
    }
}

impl ContentGauge {
    pub fn new(case: &Case, size: Size) -> Self {
        let (dim, k, capacity) = (case.dim, case.method.degree, &case.problem.capacity);
        let varying =
            || Capacity::Varying(Box::new(Sampler::new(size, vec![(capacity.clone(), Sign::Positive)])));
        let (pieces, mut corners) = (subdivide(dim, if k == 1 { 1 } else { k * (4 - dim) }), Vec::new());
        let mut place = |at: Bary| {
            corners.iter().position(|other| *other == at).unwrap_or_else(|| {
                corners.push(at);
                corners.len() - 1
            })
        };
        let piece_corners = pieces.iter().map(|piece| piece.map(&mut place)).collect();
        Self {
            dim,
            capacity: capacity.expr.as_constant().map_or_else(varying, Capacity::Constant),
            tables: Tables::new(case, Rule::new(dim, 2 * k)),
            pieces,
            corners,
            piece_corners,
            piece_rule: Rule::new(dim, 2 * k - 1),
            facet_rule: Rule::new(dim - 1, 2),
        }
    }

    /// An error is this rank's alone.
    pub fn measure(&self, solution: &Solution) -> Result<Content> {
        let mut content = Content { volume: 0.0, heat: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY };
        match self.dim {
            2 => self.integrate::<2>(solution, &mut content)?,
            _ => self.integrate::<3>(solution, &mut content)?,
        }
        solution.for_each_node(|_, phi, u| {
            if phi < 0.0 {
                content.include(u);
            }
        });
        Ok(content)
    }

    fn integrate<const D: usize>(&self, solution: &Solution, content: &mut Content) -> Result<()> {
        let mark = |cell: u32| solution.marks.cells[cell as usize];
        // With several pieces a cell, the boundary can show between vertices that are all on one side.
        let split = self.pieces.len() > 1;
        let mut whole = solution.marks.active.clone();
        whole.retain(|&cell| if split { !mark(cell).is_band() } else { mark(cell).ends_inside() });
        add_whole_cells::<D>(self, solution, &whole, content)?;

        let (mut work, mut outcome) = (Work::default(), Ok(()));
        let mut add = |inside: usize, batch: &Batch<Cut>| {
            if outcome.is_ok() {
                outcome = add_cuts::<D>(self, solution, inside, batch, &mut work, content);
            }
        };
        let mut queues = Queues::new(D + 2, Cut::default());
        let mut queue = |cell: u32, piece: u16, phi: [f64; 4]| {
            let (mut cut, mut ends) = (Cut { cell, piece, ..Cut::default() }, [0, D]);
            for i in 0..=D {
                let inside = phi[i] < 0.0;
                let place = if inside { ends[0] } else { ends[1] } % 4;
                (cut.order[place], cut.phi[place]) = (i as u8, phi[i]);
                ends = [ends[0] + usize::from(inside), ends[1].wrapping_sub(usize::from(!inside))];
            }
            if ends[0] > 0 {
                queues.push(ends[0], cut, &mut add);
            }
        };
        for &cell in &solution.marks.band {
            if split {
                let values = solution.on_cell(cell);
                let phi: Vec<f64> = self.corners.iter().map(|at| values.phi_at(at)).collect();
                self.piece_corners
                    .iter()
                    .zip(0..)
                    .for_each(|(corners, index)| queue(cell, index, corners.map(|corner| phi[corner])));
            } else if mark(cell).ends_cut() {
                let (nodes, phi) = (solution.region.geometry.nodes(cell), solution.fields.phi_end());
                queue(cell, 0, [phi.at(nodes[0]), phi.at(nodes[1]), phi.at(nodes[2]), phi.at(nodes[D])]);
            }
        }
        queues.finish(add);
        outcome
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add_whole_cells<const D: usize>(
    gauge: &ContentGauge,
    solution: &Solution,
    cells: &[u32],
    content: &mut Content,
) -> Result<()> {
    let (mesh, rule) = (&solution.region.mesh, &gauge.tables.rule);
    let (mut jets, mut placed, mut capacities) = (Jets::default(), Vec::new(), Vec::new());
    if let Capacity::Constant(capacity) = gauge.capacity {
        capacities.resize(rule.len(), capacity.into());
    }
    let (mut volume, mut heat) = (Lanes::ZERO, Lanes::ZERO);
    for batch in batches(cells) {
        if let Capacity::Varying(sampler) = &gauge.capacity {
            batch.geometry::<D>(mesh).place(&rule.points, &mut placed);
            sampler.sample_lanes(solution.time, &placed, &mut capacities)?;
        }
        solution.on_batch(&batch, &gauge.tables, Derivatives::None, &mut jets);
        let mut mean = Lanes::ZERO;
        for (p, &weight) in rule.weights.iter().enumerate() {
            mean = (jets.u(p) * capacities[p]).mul_add(weight, mean);
        }
        let volumes = batch.volumes(mesh);
        (volume, heat) = (volume + volumes, volumes.mul_add(mean, heat));
    }
    content.volume += volume.sum(LANES);
    content.heat += heat.sum(LANES);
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

/// For pieces that all have `inside` corners inside.
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_cuts<const D: usize>(
    gauge: &ContentGauge,
    solution: &Solution,
    inside: usize,
    batch: &Batch<Cut>,
    work: &mut Work,
    content: &mut Content,
) -> Result<()> {
    let (region, fields, cells) = (solution.region, solution.fields, batch.map(|cut| cut.cell));
    let (geometry, basis, outside) = (&region.geometry.basis, &region.unknowns.space.basis, D + 1 - inside);
    work.nodal.iter_mut().for_each(|nodal| nodal.resize(MAX_NODES, Lanes::ZERO));
    let [phi, w, lift] = &mut work.nodal;
    cells.gather(&region.geometry, fields.phi_end(), phi);
    cells.gather(&region.unknowns.space, solution.w.into(), w);
    if let Some(field) = fields.lift_end() {
        cells.gather(&region.geometry, field, lift);
    }
    let (mut corners, mut values) = ([[Lanes::ZERO; 4]; 4], [Lanes::ZERO; 4]);
    for (lane, cut) in batch.items.iter().enumerate() {
        for i in 0..=D {
            let corner = &gauge.pieces[cut.piece as usize][cut.order[i] as usize % 4];
            (0..=D).for_each(|c| corners[i][c].0[lane] = corner[c]);
            values[i].0[lane] = cut.phi[i];
        }
    }
    // The grid of `clip`, whose first column is the inside corners; `crossings` is the rest, row by row.
    let (mut crossings, mut centre, mut depth) = ([[Lanes::ZERO; 4]; 4], [Lanes::ZERO; 4], Lanes::ZERO);
    for i in 0..inside {
        for o in inside..=D {
            let s = values[i] / (values[i] - values[o]);
            for c in 0..=D {
                crossings[i * outside + o - inside][c] =
                    (corners[o][c] - corners[i][c]).mul_add(s, corners[i][c]);
            }
        }
        (0..=D).for_each(|c| centre[c] = corners[i][c].mul_add(1.0 / inside as f64, centre[c]));
        depth = values[i].mul_add(-1.0 / inside as f64, depth);
    }
    let corner = |(row, column): (usize, usize)| {
        if column == 0 { &corners[row] } else { &crossings[row * outside + column - 1] }
    };

    work.points.clear();
    for (first, rule) in [(0, &gauge.piece_rule), (1, &gauge.facet_rule)] {
        for path in staircases(inside, first, outside) {
            // For a facet, area/|∇φ| is d · volume/|φ| of the cone from it to a point inside.
            let mut simplex = [corner(path[0]), corner(path[1]), corner(path[2]), corner(path[3])];
            if first == 1 {
                simplex[D] = &centre;
            }
            let size =
                if first == 1 { share::<D>(&simplex) * D as f64 / depth } else { share::<D>(&simplex) };
            for (at, &weight) in rule.points.iter().zip(&rule.weights) {
                let at = between(at, &simplex[..=D - first]);
                let phi = geometry.interpolate_lanes(phi, &at);
                let lift = if let Some(constant) = fields.constant_lift {
                    constant.into()
                } else {
                    geometry.interpolate_lanes(lift, &at)
                };
                if first == 0 {
                    work.points.push((at, size * weight, phi.mul_add(basis.interpolate_lanes(w, &at), lift)));
                } else {
                    let least = Lanes::from(-1.0 / gauge.pieces.len() as f64);
                    work.points.push((at, (-(phi * size).max(least)).max(least) * weight, lift));
                    lift.0.into_iter().for_each(|lift| content.include(lift));
                }
            }
        }
    }

    let count = work.points.len();
    match &gauge.capacity {
        Capacity::Constant(capacity) => work.capacities.resize(count, (*capacity).into()),
        Capacity::Varying(sampler) => {
            let vertices = cells.geometry::<D>(&region.mesh).corners;
            work.placed.clear();
            for c in 0..3 {
                let coordinate = |at: &Place| {
                    (0..=D).filter(|_| c < D).fold(Lanes::ZERO, |x, i| x + at[i] * vertices[i][c])
                };
                work.placed.extend(work.points.iter().map(|(at, ..)| coordinate(at)));
            }
            sampler.sample_lanes(solution.time, &work.placed, &mut work.capacities)?;
        }
    }
    let (mut volume, mut heat) = (Lanes::ZERO, Lanes::ZERO);
    for ((_, share, u), capacity) in work.points.iter().zip(&work.capacities) {
        (volume, heat) = (volume + *share, (*share * *u).mul_add(*capacity, heat));
    }
    let volumes = cells.volumes(&region.mesh);
    content.volume += (volume * volumes).sum(LANES);
    content.heat += (heat * volumes).sum(LANES);
    Ok(())
}

//! The domain's volume, its heat ∫ C u, and the range of u over it.
//!
//! A cell that the boundary crosses is split into equal pieces, and each is clipped where the linear
//! interpolant of φ vanishes. The true boundary lies a distance −φ/|∇φ| beyond that flat facet, so
//! integrating that distance over the facet removes the leading error of the clipping.

use multiversion::multiversion;

use super::solution::{CellSolution, Jets, Solution};
use crate::case::Case;
use crate::element::{Bary, Derivatives, Lanes, Piece, Rule, clip, combine, fraction, subdivide};
use crate::error::Result;
use crate::mesh::Size;
use crate::scheme::{Sampler, Sign, Tables, batches};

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
    piece_rule: Rule,
    facet_rule: Rule,
}

enum Capacity {
    Constant(f64),
    Varying(Sampler),
}

impl ContentGauge {
    pub fn new(case: &Case, size: Size) -> Self {
        let (dim, k, capacity) = (case.dim, case.method.degree, &case.problem.capacity);
        let varying = || Capacity::Varying(Sampler::new(size, vec![(capacity.clone(), Sign::Positive)]));
        Self {
            dim,
            capacity: capacity.expr.as_constant().map_or_else(varying, Capacity::Constant),
            tables: Tables::new(case, Rule::new(dim, k + case.method.level_set_degree)),
            pieces: subdivide(dim, if k == 1 { 1 } else { k * (4 - dim) }),
            piece_rule: Rule::new(dim, 2 * k - 1),
            facet_rule: Rule::new(dim - 1, 2),
        }
    }

    /// An error is this rank's alone.
    pub fn measure(&self, solution: &Solution) -> Result<Content> {
        let mut content = Content { volume: 0.0, heat: 0.0, min: f64::INFINITY, max: f64::NEG_INFINITY };
        let mark = |cell: u32| solution.marks.cells[cell as usize];
        // With several pieces a cell, the boundary can show between vertices that are all on one side.
        let split = self.pieces.len() > 1;
        let is_whole = |&cell: &u32| if split { !mark(cell).is_band() } else { mark(cell).ends_inside() };
        let whole: Vec<u32> = solution.marks.active.iter().copied().filter(is_whole).collect();
        match self.dim {
            2 => add_whole_cells::<2>(self, solution, &whole, &mut content)?,
            _ => add_whole_cells::<3>(self, solution, &whole, &mut content)?,
        }
        let cut: Vec<u32> =
            solution.marks.band.iter().copied().filter(|&cell| split || mark(cell).ends_cut()).collect();
        match self.dim {
            2 => add_cut_cells::<2>(self, solution, &cut, &mut content)?,
            _ => add_cut_cells::<3>(self, solution, &cut, &mut content)?,
        }
        include_nodes(solution, &mut content);
        Ok(content)
    }

    /// Appends the quadrature of the domain's part of one cell: a point, its share of the cell, and u.
    #[inline(always)]
    fn cut_rule<const D: usize>(
        &self,
        cell: &CellSolution,
        rule: &mut Vec<(Bary, f64, f64)>,
        content: &mut Content,
    ) {
        for piece in &self.pieces {
            let values = if self.pieces.len() == 1 {
                [0, 1, 2, D].map(|i| cell.phi[i])
            } else {
                piece.map(|at| cell.phi_at(&at))
            };
            let (mut facets, mut count) = ([*piece; 2], 0);
            let add_part = |part: &Piece| {
                let share = fraction(D, part);
                for (at, weight) in self.piece_rule.points.iter().zip(&self.piece_rule.weights) {
                    let at = combine(at, part);
                    rule.push((at, share * weight, cell.u_at(&at)));
                }
            };
            clip(D, piece, &values, add_part, |facet| (facets[count], count) = (*facet, count + 1));
            let deepest = (0..=D).fold(0, |best, i| if values[i] < values[best] { i } else { best });
            for facet in &mut facets[..count] {
                // area/|∇φ| is d · volume/|φ| of the cone from the facet to an inside corner.
                facet[D] = piece[deepest];
                let (per_level, limit) =
                    (D as f64 * fraction(D, facet) / -values[deepest], 1.0 / self.pieces.len() as f64);
                for (at, weight) in self.facet_rule.points.iter().zip(&self.facet_rule.weights) {
                    let at = combine(at, facet);
                    let lift = cell.lift_at(&at);
                    content.include(lift);
                    rule.push((at, weight * (-cell.phi_at(&at) * per_level).clamp(-limit, limit), lift));
                }
            }
        }
    }
}

impl Content {
    #[inline(always)]
    fn include(&mut self, u: f64) {
        (self.min, self.max) =
            (if u < self.min { u } else { self.min }, if u > self.max { u } else { self.max });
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
        let volumes = Lanes(batch.items.map(|cell| mesh.volumes[cell as usize]));
        content.volume += volumes.sum(batch.count);
        content.heat += (volumes * mean).sum(batch.count);
    }
    Ok(())
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn add_cut_cells<const D: usize>(
    gauge: &ContentGauge,
    solution: &Solution,
    cells: &[u32],
    content: &mut Content,
) -> Result<()> {
    let mesh = &solution.region.mesh;
    let (mut rule, mut axes, mut capacities) = (Vec::new(), [(); 3].map(|()| Vec::new()), Vec::new());
    for &cell in cells {
        rule.clear();
        gauge.cut_rule::<D>(&solution.on_cell(cell), &mut rule, content);
        match &gauge.capacity {
            Capacity::Constant(capacity) => capacities.resize(rule.len(), *capacity),
            Capacity::Varying(sampler) => {
                let corners = mesh.corners(cell as usize);
                for (c, axis) in axes.iter_mut().enumerate() {
                    axis.clear();
                    axis.extend(rule.iter().map(|(at, ..)| combine(at, &corners)[c]));
                }
                capacities.resize(rule.len(), 0.0);
                sampler.sample(solution.time, [&axes[0], &axes[1], &axes[2]], &mut capacities)?;
            }
        }
        for ((_, share, u), capacity) in rule.iter().zip(&capacities) {
            let weight = share * mesh.volumes[cell as usize];
            content.volume += weight;
            content.heat += weight * capacity * u;
        }
    }
    Ok(())
}

fn include_nodes(solution: &Solution, content: &mut Content) {
    solution.for_each_node(|_, phi, u| {
        if phi < 0.0 {
            content.include(u);
        }
    });
}

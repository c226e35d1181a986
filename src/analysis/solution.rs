//! The solution at one level of a slab, on this rank's active cells, in either formulation.

use super::phi_solution::PhiSolution;
use crate::element::{Bary, Point, barycentric, combine};
use crate::geometry::{CellSets, Cut, Piece, clip};
use crate::scheme::FunctionSpaces;
use crate::scheme::cut::CutSpace;

#[derive(Clone, Copy)]
pub enum Solution<'a> {
    PhiFem(PhiSolution<'a>),
    Cut(CutSolution<'a>),
}

#[derive(Clone, Copy)]
pub struct CutSolution<'a> {
    pub spaces: &'a FunctionSpaces,
    pub space: &'a CutSpace,
    /// At the unknowns.
    pub u: &'a [f64],
    pub level: usize,
    pub time: f64,
}

/// u at a place, according to one piece.
pub struct Reading {
    pub u: f64,
    /// How deep the place lies in the piece: 0 on its rim, and negative outside.
    pub depth: f64,
    pub material: usize,
}

impl CutSolution<'_> {
    pub fn cut(&self) -> &Cut {
        self.space.cut(self.level)
    }

    /// The polynomial of a piece, anywhere in its cell.
    pub fn u_in(&self, cell: u32, piece: usize, at: &Bary) -> f64 {
        self.space.value(self.spaces, self.level, (cell, piece), self.u, at)
    }
}

impl<'a> Solution<'a> {
    pub fn spaces(&self) -> &'a FunctionSpaces {
        let (Self::PhiFem(PhiSolution { spaces, .. }) | Self::Cut(CutSolution { spaces, .. })) = self;
        spaces
    }

    pub fn time(&self) -> f64 {
        let (Self::PhiFem(PhiSolution { time, .. }) | Self::Cut(CutSolution { time, .. })) = self;
        *time
    }

    pub fn sets(&self) -> &'a CellSets {
        match self {
            Self::PhiFem(solution) => solution.sets,
            Self::Cut(solution) => &solution.space.sets,
        }
    }

    /// What each piece of the domain in an own cell makes of a place in that cell.
    pub fn readings(&self, cell: u32, at: &Bary) -> Vec<Reading> {
        match self {
            Self::PhiFem(solution) => {
                let reading = || Reading { u: solution.on_cell(cell).u_at(at), depth: 1.0, material: 0 };
                solution.sets.cells[cell as usize].is_active().then(reading).into_iter().collect()
            }
            Self::Cut(solution) => {
                let (mesh, cut) = (&solution.spaces.mesh, solution.cut());
                let place = combine(at, &mesh.corners(cell as usize));
                let reading = |(piece, material): (usize, u16)| Reading {
                    u: solution.u_in(cell, piece, at),
                    depth: cut.depth(mesh.dim, cell, piece, place),
                    material: material.into(),
                };
                cut.materials(cell).enumerate().map(reading).collect()
            }
        }
    }

    /// u at a place in an own cell, and its depth, from the piece in which that is greatest. `None` if the
    /// cell has no part of the domain.
    pub fn u_at(&self, cell: u32, at: &Bary) -> Option<(f64, f64)> {
        let deepest = self.readings(cell, at).into_iter().max_by(|a, b| a.depth.total_cmp(&b.depth));
        deepest.map(|reading| (reading.u, reading.depth))
    }

    /// Calls `visit` with u and the place at each node inside the domain, and in the cut formulation at
    /// points all over its boundary.
    pub fn for_each_value(&self, mut visit: impl FnMut(f64, Point)) {
        match self {
            Self::PhiFem(solution) => solution.for_each_node(|node, phi, u| {
                if phi < 0.0 {
                    visit(u, solution.spaces.unknowns.space.points[node as usize]);
                }
            }),
            Self::Cut(CutSolution { spaces, space, u, level, .. }) => {
                space.for_each_value(spaces, (*level, false), u, |u, place, _| visit(u, place))
            }
        }
    }

    /// The same for the least and the greatest value, and some others.
    pub fn for_each_extreme(&self, mut visit: impl FnMut(f64, Point)) {
        match self {
            Self::PhiFem(_) => self.for_each_value(visit),
            Self::Cut(CutSolution { spaces, space, u, level, .. }) => {
                space.for_each_value(spaces, (*level, true), u, |u, place, _| visit(u, place))
            }
        }
    }

    /// Calls `visit` with the corners of flat simplices that fill the domain in an own cell, and u at them.
    /// A simplex is first split into `pieces`.
    pub fn for_each_simplex(&self, cell: u32, pieces: &[Piece], mut visit: impl FnMut([Point; 4], [f64; 4])) {
        let mesh = &self.spaces().mesh;
        let (dim, corners) = (mesh.dim, mesh.corners(cell as usize));
        let mut show = |simplex: &Piece, u: &dyn Fn(&Bary) -> f64| {
            visit(simplex.map(|at| combine(&at, &corners)), simplex.map(|at| u(&at)))
        };
        match self {
            Self::PhiFem(solution) => {
                let values = solution.on_cell(cell);
                for piece in pieces {
                    clip(
                        dim,
                        piece,
                        &piece.map(|at| values.phi_at(&at)),
                        |part| show(part, &|at| values.u_at(at)),
                        |_| (),
                    );
                }
            }
            Self::Cut(solution) => {
                if solution.cut().whole(cell).is_some() {
                    if pieces.len() == 1 {
                        let CutSolution { spaces, space, u, level, .. } = *solution;
                        return visit(corners, space.vertex_values(spaces, level, cell, u));
                    }
                    return pieces.iter().for_each(|part| show(part, &|at| solution.u_in(cell, 0, at)));
                }
                for piece in 0..solution.cut().materials(cell).count() {
                    for simplex in solution.cut().simplices(&solution.spaces.mesh, cell, piece) {
                        let simplex =
                            simplex.map(|place| barycentric(&corners[..=dim], place).unwrap_or_default());
                        for part in pieces {
                            show(&part.map(|at| combine(&at, &simplex)), &|at| {
                                solution.u_in(cell, piece, at)
                            });
                        }
                    }
                }
            }
        }
    }
}

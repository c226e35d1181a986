//! A snapshot as a mesh of straight simplices with fields, which any viewer can show.

use std::path::PathBuf;
use std::rc::{Rc, Weak};

use super::simplices::{Sample, Simplices};
use super::snapshot::{CYCLES, Snapshot};
use super::{cut_mesher, phi_mesher};
use crate::analysis::{CutSolution, Solution};
use crate::element::{Point, barycentric};
use crate::error::Result;
use crate::geometry::Cut;

/// What a frame covers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    /// Where φ < 0.
    Domain,
    /// The slab's active cells, whole.
    ActiveCells,
}

pub struct Frame {
    pub slab: u64,
    pub time: f64,
    pub dim: usize,
    pub points: Vec<Point>,
    /// d + 1 points for each cell, in the order that gives it a positive volume.
    pub connectivity: Vec<i64>,
    pub point_data: Vec<(&'static str, Vec<f64>)>,
    pub cell_data: Vec<(&'static str, Vec<i32>)>,
}

/// A file format that takes frames one at a time, all with the same fields.
pub trait TimeSeries {
    fn append(&mut self, frame: Frame) -> Result<()>;

    /// Puts the series in the place of an earlier one, and returns the file to open.
    fn finish(self: Box<Self>) -> Result<PathBuf>;
}

/// Makes the frames of a run.
pub struct Framer {
    extent: Extent,
    /// How many each edge of a cell is split into.
    parts: u8,
    /// The last frame's, and the cut for which it will do again.
    mesh: (Vec<Sample>, Simplices),
    cut: Weak<Cut>,
}

impl Framer {
    pub fn new(extent: Extent, parts: u8) -> Self {
        Self { extent, parts, mesh: Default::default(), cut: Weak::new() }
    }

    fn follow(&mut self, snapshot: &Snapshot) {
        let (parts, whole) = (self.parts, self.extent == Extent::ActiveCells);
        let cut = |solution: &CutSolution| Rc::downgrade(solution.space.cut(solution.level));
        self.mesh = match &snapshot.solution {
            Solution::PhiFem(solution) => phi_mesher::mesh(snapshot, solution, parts, whole),
            Solution::Cut(solution) if whole => cut_mesher::active_cells(snapshot, solution, parts),
            Solution::Cut(solution) if self.cut.ptr_eq(&cut(solution)) => {
                return cut_mesher::resample(snapshot, solution, &mut self.mesh.0);
            }
            Solution::Cut(solution) => {
                // Where u may jump, its values decide which cells share their points.
                self.cut = if solution.space.has_split_nodes { Weak::new() } else { cut(solution) };
                cut_mesher::domain(snapshot, solution, parts)
            }
        };
    }

    pub fn frame(&mut self, snapshot: &Snapshot) -> Frame {
        self.follow(snapshot);
        let (case, solution, whole) = (snapshot.case, &snapshot.solution, self.extent == Extent::ActiveCells);
        let (samples, Simplices { connectivity, origins }) = &self.mesh;
        let column = |value: fn(&Sample) -> f64| samples.iter().map(value).collect();
        let (mut point_data, mut cell_data) = (vec![("u", column(|sample| sample.u))], Vec::new());
        if case.materials().all(|material| material.exact.is_some()) {
            point_data.push(("error", column(|sample| sample.error)));
        }
        if let Some(fields) = snapshot.cycles {
            let cycle = |sample @ &Sample { cell, .. }: &Sample| -> (f64, f64) {
                let corners = &solution.spaces().mesh.corners(cell as usize)[..=case.dim];
                let at = barycentric(corners, sample.point).unwrap_or_default();
                if snapshot.slab == 0 {
                    [sample.u, 0.0]
                } else {
                    fields.map(|field| snapshot.interpolate(field, cell, &at))
                }
                .into()
            };
            let (peaks, rates): (Vec<f64>, Vec<f64>) = samples.iter().map(cycle).unzip();
            point_data.extend(CYCLES.into_iter().zip([peaks, rates]));
        }
        if !case.named_materials.is_empty() {
            cell_data.push(("material", origins.iter().map(|&(_, material)| material.into()).collect()));
        }
        if whole {
            let set = |&(cell, _): &(u32, u16)| {
                let mark = solution.sets().cells[cell as usize];
                i32::from(mark.is_band()) + i32::from(!mark.is_old())
            };
            // A node between ranks is written by the lowest of them.
            let rank = |&(cell, _): &(u32, u16)| {
                let nodes = solution.spaces().unknowns.space.nodes(cell).iter();
                nodes.map(|&node| snapshot.ranks[node as usize] as i32).max().unwrap_or(0)
            };
            point_data.push(("phi", column(|sample| sample.phi)));
            cell_data.push(("cell_set", origins.iter().map(set).collect()));
            cell_data.push(("rank", origins.iter().map(rank).collect()));
        }
        let (points, dim) = (samples.iter().map(|sample| sample.point).collect(), case.dim);
        Frame {
            slab: snapshot.slab,
            time: solution.time(),
            dim,
            points,
            connectivity: connectivity.clone(),
            point_data,
            cell_data,
        }
    }
}

impl Frame {
    pub fn cells(&self) -> usize {
        self.connectivity.len() / (self.dim + 1)
    }

    /// Where each cell starts in the connectivity, and where the last one ends.
    pub(super) fn offsets(&self) -> Vec<i64> {
        (0..=self.cells()).map(|cell| (cell * (self.dim + 1)) as i64).collect()
    }

    /// `VTK_TRIANGLE` or `VTK_TETRA` for each cell.
    pub(super) fn types(&self) -> Vec<u8> {
        vec![if self.dim == 2 { 5 } else { 10 }; self.cells()]
    }
}

//! Boxes around runs of parts, by which a local source, a beam or an isotherm passes over most of the domain.

use std::cell::OnceCell;

use super::space::CutSpace;
use crate::element::Point;
use crate::mesh::{LocalMesh, bounding_box};

/// How many parts are bounded together.
const GROUP: usize = 128;

pub struct Group<'a> {
    pub parts: &'a [u32],
    pub bounds: [Point; 2],
    /// That of their cells, once it is asked for.
    pub volume: &'a OnceCell<f64>,
}

impl CutSpace {
    /// The own parts of a material.
    pub(super) fn groups(&self, mesh: &LocalMesh, material: usize) -> impl Iterator<Item = Group<'_>> {
        let bounds = |parts: &[u32]| {
            let cells = parts.iter().map(|&part| self.parts.list[part as usize].cell as usize);
            let vertices = cells.flat_map(|cell| &mesh.cells[cell][..=mesh.dim]);
            (bounding_box(vertices.map(|&vertex| &mesh.points[vertex as usize])), OnceCell::new())
        };
        let all = self.group_bounds.get_or_init(|| {
            self.volumes.iter().map(|parts| parts.chunks(GROUP).map(bounds).collect()).collect()
        });
        self.volumes[material].chunks(GROUP).zip(&all[material]).map(|(parts, (bounds, volume))| Group {
            parts,
            bounds: *bounds,
            volume,
        })
    }
}

//! Gathering what several cells have into lanes.

use crate::element::{Geometry, LANES, Lanes};
use crate::mesh::{LocalMesh, Space};

/// Up to [`LANES`] cells or faces. The last one fills the spare lanes.
#[derive(Clone, Copy)]
pub struct Batch<T = u32> {
    pub items: [T; LANES],
    pub count: usize,
}

pub fn batches<T: Copy>(items: &[T]) -> impl Iterator<Item = Batch<T>> {
    items.chunks(LANES).map(Batch::new)
}

impl<T: Copy> Batch<T> {
    /// Of one to [`LANES`] items.
    #[inline(always)]
    pub fn new(items: &[T]) -> Self {
        Self { items: std::array::from_fn(|lane| items[lane.min(items.len() - 1)]), count: items.len() }
    }

    #[inline(always)]
    pub fn map<U>(&self, convert: impl FnMut(T) -> U) -> Batch<U> {
        Batch { items: self.items.map(convert), count: self.count }
    }

    /// The geometry of the cells whose vertices, in the order wanted, `vertices` gives.
    #[inline(always)]
    pub fn geometry_by<const D: usize>(
        &self,
        mesh: &LocalMesh,
        vertices: impl Fn(T) -> [u32; 4],
    ) -> Geometry<D> {
        let mut corners = [[Lanes::ZERO; D]; 4];
        for lane in 0..LANES {
            for (corner, &vertex) in corners.iter_mut().zip(&vertices(self.items[lane])[..=D]) {
                let point = &mesh.points[vertex as usize];
                for c in 0..D {
                    corner[c].0[lane] = point[c];
                }
            }
        }
        Geometry::new(corners)
    }
}

impl Batch {
    #[inline(always)]
    pub fn geometry<const D: usize>(&self, mesh: &LocalMesh) -> Geometry<D> {
        self.geometry_by(mesh, |cell| mesh.cells[cell as usize])
    }

    /// Writes the cells' values of `field` to the start of `nodal`, in the order of the basis.
    #[inline(always)]
    pub fn gather(&self, space: &Space, field: &[f64], nodal: &mut [Lanes]) {
        for lane in 0..LANES {
            for (value, &node) in nodal.iter_mut().zip(space.nodes(self.items[lane])) {
                value.0[lane] = field[node as usize];
            }
        }
    }
}

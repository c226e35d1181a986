//! Gathering what several cells have into lanes.

use super::field::Field;
use crate::element::{Geometry, LANES, Lanes, MAX_NODES};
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
    pub fn map<U>(&self, mut convert: impl FnMut(T) -> U) -> Batch<U> {
        Batch { items: std::array::from_fn(|lane| convert(self.items[lane])), count: self.count }
    }

    /// The geometry of the cells whose vertices, in the order wanted, `vertices` gives.
    #[inline(always)]
    pub fn geometry_by<const D: usize>(
        &self,
        mesh: &LocalMesh,
        vertices: impl Fn(T) -> [u32; 4],
    ) -> Geometry<D> {
        Geometry::new(self.corners_by(mesh, vertices))
    }

    #[inline(always)]
    fn corners_by<const D: usize>(
        &self,
        mesh: &LocalMesh,
        vertices: impl Fn(T) -> [u32; 4],
    ) -> [[Lanes; D]; 4] {
        let mut corners = [[Lanes::ZERO; D]; 4];
        self.gather_corners(mesh, vertices, &mut corners);
        corners
    }

    #[inline(always)]
    pub fn gather_corners<const D: usize>(
        &self,
        mesh: &LocalMesh,
        vertices: impl Fn(T) -> [u32; 4],
        corners: &mut [[Lanes; D]; 4],
    ) {
        for lane in 0..LANES {
            for (corner, &vertex) in corners.iter_mut().zip(&vertices(self.items[lane])[..=D]) {
                let point = &mesh.points[vertex as usize];
                for c in 0..D {
                    corner[c].0[lane] = point[c];
                }
            }
        }
    }
}

impl Batch {
    #[inline(always)]
    pub fn geometry<const D: usize>(&self, mesh: &LocalMesh) -> Geometry<D> {
        self.geometry_by(mesh, |cell| mesh.cells[cell as usize])
    }

    #[inline(always)]
    pub fn corners<const D: usize>(&self, mesh: &LocalMesh) -> [[Lanes; D]; 4] {
        self.corners_by(mesh, |cell| mesh.cells[cell as usize])
    }

    /// The own cells' volumes, and 0 in the spare lanes.
    #[inline(always)]
    pub fn volumes(&self, mesh: &LocalMesh) -> Lanes {
        Lanes::from_fn(|lane| if lane < self.count { mesh.volumes[self.items[lane] as usize] } else { 0.0 })
    }

    /// The nodes of each cell, in a space that has N of them.
    #[inline(always)]
    pub fn nodes<'a, const N: usize>(&self, space: &'a Space) -> [&'a [u32; N]; LANES] {
        let (all, mut nodes) = (space.cell_nodes.as_chunks::<N>().0, [&[0; N]; LANES]);
        for (nodes, &cell) in nodes.iter_mut().zip(&self.items) {
            *nodes = &all[cell as usize];
        }
        nodes
    }

    /// Writes the cells' values of `field` to the start of `nodal`, in the order of the basis.
    pub fn gather(&self, space: &Space, field: Field, nodal: &mut [Lanes]) {
        match space.basis.len() {
            3 => self.gather_each::<3>(space, field, nodal),
            4 => self.gather_each::<4>(space, field, nodal),
            6 => self.gather_each::<6>(space, field, nodal),
            10 => self.gather_each::<10>(space, field, nodal),
            15 => self.gather_each::<15>(space, field, nodal),
            20 => self.gather_each::<20>(space, field, nodal),
            _ => self.gather_each::<MAX_NODES>(space, field, nodal),
        }
    }

    fn gather_each<const N: usize>(&self, space: &Space, field: Field, nodal: &mut [Lanes]) {
        let (nodes, nodal) = (space.cell_nodes.as_chunks::<N>().0, &mut nodal[..N]);
        for (lane, &cell) in self.items.iter().enumerate() {
            for (values, &node) in nodal.iter_mut().zip(&nodes[cell as usize]) {
                values.0[lane] = field.at(node);
            }
        }
    }
}

/// Sorts items into batches of one class each.
pub struct Queues<T>(Vec<Batch<T>>);

impl<T: Copy> Queues<T> {
    pub fn new(classes: usize, filler: T) -> Self {
        Self(vec![Batch { items: [filler; LANES], count: 0 }; classes])
    }

    /// Calls `visit` if the item fills its class's batch.
    #[inline(always)]
    pub fn push(&mut self, class: usize, item: T, visit: &mut impl FnMut(usize, &Batch<T>)) {
        let batch = &mut self.0[class];
        batch.items[batch.count % LANES] = item;
        batch.count += 1;
        if batch.count == LANES {
            visit(class, batch);
            batch.count = 0;
        }
    }

    /// Visits the batches that are not full.
    pub fn finish(self, mut visit: impl FnMut(usize, &Batch<T>)) {
        for (class, batch) in self.0.iter().enumerate().filter(|(_, batch)| batch.count > 0) {
            visit(class, &Batch::new(&batch.items[..batch.count]));
        }
    }
}

//! A slab's linear system, in the form in which assembly leaves it.

use std::mem::take;

use crate::parallel::Halo;

/// The share by which a diagonal entry is raised, to keep the matrix regular.
pub const SHIFT: f64 = 1e-14;

/// A square matrix over this rank's owned nodes and then its ghosts, in compressed rows of blocks.
///
/// Columns ascend in each row, and the diagonal is present. The pattern is symmetric and may hold
/// explicit zeros.
#[derive(Clone, Debug)]
pub struct Sparse {
    /// The unknowns at each node: 1, 2 or 3. Those of node i start at i·`block`.
    pub block: usize,
    pub row_start: Vec<u32>,
    pub columns: Vec<u32>,
    /// For each entry, `block` × `block` values by rows.
    pub values: Vec<f64>,
}

/// This rank's share of A x = b. The whole is the sum of the shares, ghost rows included.
#[derive(Clone, Debug)]
pub struct System {
    /// The nodes before this index are this rank's own. They come in roughly lexicographic order.
    pub owned: usize,
    /// For the nodes from `owned` on.
    pub halo: Halo,
    pub matrix: Sparse,
    pub rhs: Vec<f64>,
    /// The degree k in space.
    pub degree: usize,
    pub dim: usize,
    /// For each node, the k vertex nodes (with repeats) whose mean it is. Empty if k = 1.
    pub vertices: Vec<u32>,
    /// On a box mesh, the lattice position of each node that is a vertex. Empty on other meshes.
    pub lattice: Vec<[u32; 3]>,
    /// Whether the unknown is u itself, whose conditions at the edge of the domain need not be natural.
    pub is_cut: bool,
}

impl System {
    /// Moves out all but the right-hand side. The block's size stays too.
    pub fn take(&mut self) -> Self {
        let Sparse { block, row_start, columns, values } = &mut self.matrix;
        Self {
            halo: self.halo.clone(),
            matrix: Sparse {
                block: *block,
                row_start: take(row_start),
                columns: take(columns),
                values: take(values),
            },
            rhs: Vec::new(),
            vertices: take(&mut self.vertices),
            lattice: take(&mut self.lattice),
            ..*self
        }
    }
}

/// What preconditioners may know about the nodes, beside the matrix. See [`System`] for the fields.
pub struct Nodes {
    /// Over all ranks.
    pub count: u64,
    /// Whether the mesh is a box. A rank without nodes cannot tell from `lattice`.
    pub on_lattice: bool,
    pub halo: Halo,
    pub degree: usize,
    pub dim: usize,
    pub vertices: Vec<u32>,
    pub is_cut: bool,
    pub lattice: Vec<[u32; 3]>,
}

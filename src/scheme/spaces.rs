//! A rank's part of the mesh with the spaces on it. It lasts until the next repartition.

use std::cell::OnceCell;
use std::rc::Rc;

use crate::case::{Formulation, Method};
use crate::mesh::{Adjacency, LocalMesh, NONE, SharedSpace, Space};
use crate::parallel::World;

#[derive(Debug)]
pub struct FunctionSpaces {
    pub mesh: LocalMesh,
    /// Degree k, for w and v.
    pub unknowns: SharedSpace,
    /// Degree ℓ, for φ and g. Only φ-FEM has this space and the next apart from the first.
    pub geometry: Rc<Space>,
    /// For f and u⁰. It is `geometry` itself when ℓ > k, and has degree k + 1 otherwise.
    pub data: Rc<Space>,
    /// For each node of `unknowns` that is a vertex, that vertex's node of `geometry`; `NONE` for the rest.
    pub vertex_nodes: Vec<u32>,
    graph: OnceCell<Adjacency>,
}

impl FunctionSpaces {
    /// *Collective.*
    pub fn new(world: &World, mut mesh: LocalMesh, method: &Method) -> Self {
        let (unknowns, geometry, data) = mesh.connect(|mesh, stars| {
            let unknowns = SharedSpace::new(world, mesh, stars, method.degree);
            if method.formulation == Formulation::Cut {
                let space = unknowns.space.clone();
                return (unknowns, space.clone(), space);
            }
            let geometry = Rc::new(Space::new(mesh, stars, method.level_set_degree));
            let data = match data_degree(method) {
                degree if degree == method.level_set_degree => Rc::clone(&geometry),
                degree => Rc::new(Space::new(mesh, stars, degree)),
            };
            (unknowns, geometry, data)
        });
        let same = |&[cell, j]: &[u32; 2]| {
            if j as usize <= mesh.dim { geometry.nodes(cell)[j as usize] } else { NONE }
        };
        let vertex_nodes = unknowns.space.holders.iter().map(same).collect();
        Self { mesh, unknowns, geometry, data, vertex_nodes, graph: OnceCell::new() }
    }

    /// For each node of `unknowns`, those that share a cell with it, ascending.
    pub fn graph(&self) -> &Adjacency {
        let (space, cells) = (&self.unknowns.space, self.mesh.cells.len());
        self.graph.get_or_init(|| Adjacency::of_cliques(space.len(), cells, |cell| space.nodes(cell as u32)))
    }
}

pub fn data_degree(method: &Method) -> usize {
    method.level_set_degree.max(method.degree + 1)
}

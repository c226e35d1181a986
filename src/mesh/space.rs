//! Continuous Lagrange spaces on a rank's part of the mesh.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::local::LocalMesh;
use super::topology::Stars;
use crate::element::{Lagrange, Point, combine};
use crate::parallel::{Halo, Key, World, claim};

/// The nodes of one degree, numbered on this rank alone.
#[derive(Debug)]
pub struct Space {
    pub basis: Lagrange,
    /// The nodes of each cell, in the order of the basis.
    pub cell_nodes: Vec<u32>,
    pub points: Vec<Point>,
    /// For each node, a cell that has it and its place there.
    pub holders: Vec<[u32; 2]>,
}

impl Space {
    pub fn new(mesh: &LocalMesh, stars: &Stars, degree: usize) -> Self {
        let basis = Lagrange::new(mesh.dim, degree);
        let (cell_nodes, holders) =
            stars.number(&(0..basis.len()).map(|j| basis.vertices(j)).collect::<Vec<_>>());
        let positions: Vec<_> = (0..basis.len()).map(|j| basis.position(j)).collect();
        let points =
            holders.iter().map(|&[cell, j]| combine(&positions[j as usize], &mesh.corners(cell as usize)));
        Self { points: points.collect(), basis, cell_nodes, holders }
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    #[inline(always)]
    pub fn nodes(&self, cell: u32) -> &[u32] {
        &self.cell_nodes[cell as usize * self.basis.nodes.len()..][..self.basis.nodes.len()]
    }
}

/// A space whose nodes each have a global name and one owner. The owned nodes come first.
#[derive(Debug)]
pub struct SharedSpace {
    pub space: Rc<Space>,
    pub owned: usize,
    pub keys: Rc<[Key]>,
    pub halo: Halo,
}

impl SharedSpace {
    /// *Collective.*
    pub fn new(world: &World, mesh: &LocalMesh, stars: &Stars, degree: usize) -> Self {
        let mut space = Space::new(mesh, stars, degree);
        let places: Vec<_> = (0..space.basis.len()).map(|j| space.basis.vertices(j)).collect();
        let key = |&[cell, j]: &[u32; 2]| {
            let id = |&place: &usize| mesh.vertex_ids[mesh.cells[cell as usize][place] as usize];
            [0, 1, 2].map(|i| places[j as usize].get(i).map_or(0, id))
        };
        let nodes_of = |cells: &mut dyn Iterator<Item = u32>| {
            let mut nodes: Vec<u32> = cells.flat_map(|cell| space.nodes(cell)).copied().collect();
            nodes.sort_unstable();
            nodes.dedup();
            let keys: Vec<Key> = nodes.iter().map(|&node| key(&space.holders[node as usize])).collect();
            (nodes, keys)
        };
        let (_, claimed) = nodes_of(&mut mesh.rim.iter().copied());
        let ghost_cells = mesh.own_cells as u32..mesh.cells.len() as u32;
        let (doubtful, names) = nodes_of(&mut mesh.rim.iter().copied().chain(ghost_cells));
        let mut owners = vec![world.rank() as u32; space.len()];
        doubtful
            .iter()
            .zip(claim(world, &claimed, &names))
            .for_each(|(&node, rank)| owners[node as usize] = rank);

        let (mut order, ghosts): (Vec<usize>, Vec<usize>) =
            (0..space.len()).partition(|&node| owners[node] as usize == world.rank());
        let owned = order.len();
        order.extend(ghosts);
        let mut renumbered = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&old, new)| renumbered[old] = new);
        space.cell_nodes.iter_mut().for_each(|node| *node = renumbered[*node as usize]);
        space.points = order.iter().map(|&old| space.points[old]).collect();
        space.holders = order.iter().map(|&old| space.holders[old]).collect();

        let keys: Rc<[Key]> = space.holders.iter().map(key).collect();
        let by_name: FxHashMap<Key, u32> =
            names.into_iter().zip(doubtful.iter().map(|&old| renumbered[old as usize])).collect();
        let ghosts = (owned..order.len()).map(|node| (node as u32, owners[order[node]] as usize, keys[node]));
        let halo = Halo::new(world, ghosts, |name| by_name[name]);
        Self { space: Rc::new(space), owned, keys, halo }
    }
}

//! A rank's part of the mesh, which lasts until the next repartition.

use std::rc::Rc;

use crate::analysis::Probes;
use crate::case::{Case, Line};
use crate::mesh::{Adjacency, LocalMesh};
use crate::parallel::{Halo, Key, World};
use crate::scheme::FunctionSpaces;

pub struct Subdomain {
    pub spaces: FunctionSpaces,
    pub probes: Probes,
    /// The samples of all lines.
    pub lines: Probes,
    pub layout: Rc<Layout>,
}

/// Where a rank's nodal values belong. It is small, so that a state can outlive its subdomain.
pub struct Layout {
    /// `(tile, rank)` for all ranks, ascending. Equal owners give equal subdomains.
    pub owners: Vec<[u64; 2]>,
    pub keys: Rc<[Key]>,
    pub halo: Halo,
    /// The own tiles, and the nodes of each.
    pub tiles: Vec<u64>,
    pub tile_nodes: Adjacency,
}

impl Subdomain {
    /// *Collective.*
    pub fn new(world: &World, case: &Case, mesh: LocalMesh, owners: &[[u64; 2]]) -> Self {
        let spaces = FunctionSpaces::new(world, mesh, &case.method);
        let (mut tiles, mut tile_nodes) = (Vec::new(), Adjacency::default());
        let mut last_seen_in = vec![u64::MAX; spaces.unknowns.space.len()];
        for (id, cells) in spaces.mesh.tiles() {
            let nodes = cells.iter().flat_map(|&cell| spaces.unknowns.space.nodes(cell));
            let is_new = |node: &&u32| std::mem::replace(&mut last_seen_in[**node as usize], id) != id;
            tile_nodes.push(nodes.filter(is_new).copied());
            tiles.push(id);
        }
        let (keys, halo) = (spaces.unknowns.keys.clone(), spaces.unknowns.halo.clone());
        let layout = Layout { owners: owners.to_vec(), keys, halo, tiles, tile_nodes };
        let samples: Vec<_> =
            case.output.lines.iter().flat_map(Line::samples).map(|(_, point)| point).collect();
        Self {
            lines: Probes::locate(&spaces.mesh, &samples),
            probes: Probes::locate(&spaces.mesh, &case.output.probes),
            layout: Rc::new(layout),
            spaces,
        }
    }

    /// Without cells, and equal to no other.
    pub fn empty(case: &Case) -> Self {
        Self::new(&World::alone(), case, LocalMesh::empty(case.dim), &[[u64::MAX; 2]])
    }
}

//! The pattern of the cut formulation's matrix.

use super::space::CutSpace;
use crate::mesh::{Adjacency, NONE};
use crate::scheme::spaces::FunctionSpaces;

impl CutSpace {
    /// For each unknown, those that share a part, a ghost face or an interface with it. If the domain `moves`, the
    /// couplings of plain unknowns are taken from the mesh, which keeps them.
    pub(super) fn couplings(&self, spaces: &FunctionSpaces, moves: bool) -> Adjacency {
        let (patches, n) =
            (self.levels.iter().flat_map(|level| &level.patches), spaces.unknowns.space.basis.len());
        let mut pairs: Vec<[u32; 2]> =
            patches.flat_map(|patch| patch.parts.items).filter(|[a, b]| a != b).collect();
        pairs.sort_unstable();
        pairs.dedup();
        pairs.extend(self.ghost_faces.iter().flatten().map(|[(near, _), (far, _)]| [*near, *far]));
        let both: Vec<u32> =
            pairs.iter().flatten().flat_map(|&part| self.numbers(part, n)).copied().collect();
        let parts = if moves { self.fringe.len() } else { self.parts.own };
        let members = |clique: usize| match clique.checked_sub(parts) {
            Some(pair) => &both[2 * n * pair..][..2 * n],
            None => self.numbers(if moves { self.fringe[clique] } else { clique as u32 }, n),
        };
        let listed = Adjacency::of_cliques(self.dofs.nodes.len(), parts + pairs.len(), members);
        if !moves {
            return listed;
        }
        let is_plain = |dof: &u32| self.plain.get(*dof as usize).is_some_and(Option::is_some);
        let plain: Vec<u32> =
            self.dofs.of_node.iter().map(|&dof| Some(dof).filter(is_plain).unwrap_or(NONE)).collect();
        self.dofs.joined(spaces.graph(), &plain, &listed)
    }
}

//! The heat that a load gives to each unknown during a slab.

use crate::element::MAX_BLOCK;
use crate::parallel::World;
use crate::scheme::dof_map::DofMap;

/// Some unknowns, each with a heat by function of time. They may be listed more than once.
pub type Heats = Vec<(u32, [f64; MAX_BLOCK])>;

/// The sum of the ranks' shares at the owned unknowns, each of which has `block`. *Collective.*
pub fn at_owners(world: &World, dofs: &DofMap, block: usize, mut heats: Vec<f64>) -> Vec<f64> {
    dofs.halo.collect(world, &mut heats, block, |sum, share| sum + share);
    heats.truncate(dofs.owned * block);
    heats
}

/// Those of the `heats`, of which each unknown has `block`, that are not 0.
pub fn listed(heats: &[f64], block: usize) -> Heats {
    let heated = (0..).zip(heats.chunks(block)).filter(|(_, heats)| heats.iter().any(|&heat| heat != 0.0));
    heated.map(|(dof, heats)| (dof, std::array::from_fn(|g| heats.get(g).copied().unwrap_or(0.0)))).collect()
}

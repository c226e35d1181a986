//! Which nodes the own active cells have, kept up from the few cells that come and go in a slab.

use crate::geometry::CellSets;
use crate::mesh::{Space, listed};

/// For each node, how many active cells have it.
#[derive(Debug, Default)]
pub struct Usage(Vec<u32>);

impl Usage {
    pub fn new(space: &Space) -> Self {
        Self(vec![0; space.len()])
    }

    /// To be called once after each marking. Returns the nodes that were not in use before.
    pub fn update(&mut self, space: &Space, sets: &CellSets) -> Vec<u32> {
        let mut fresh = Vec::new();
        for &cell in &sets.entered {
            for &node in space.nodes(cell) {
                if self.0[node as usize] == 0 {
                    fresh.push(node);
                }
                self.0[node as usize] += 1;
            }
        }
        sets.left.iter().flat_map(|&cell| space.nodes(cell)).for_each(|&node| self.0[node as usize] -= 1);
        fresh
    }

    pub fn flags(&self) -> impl ExactSizeIterator<Item = bool> {
        self.0.iter().map(|&cells| cells > 0)
    }

    /// Ascending.
    pub fn nodes(&self) -> Vec<u32> {
        listed(self.flags())
    }
}

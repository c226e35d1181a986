//! Which nodes the own active cells have, kept up from the few cells that come and go in a slab.

use super::marks::Marks;
use crate::mesh::Space;

/// For each node, how many active cells have it.
#[derive(Debug, Default)]
pub struct Usage(Vec<u32>);

impl Usage {
    pub fn new(space: &Space) -> Self {
        Self(vec![0; space.len()])
    }

    /// To be called once after each marking. Returns the nodes that were not in use before.
    pub fn update(&mut self, space: &Space, marks: &Marks) -> Vec<u32> {
        let mut fresh = Vec::new();
        for &cell in &marks.entered {
            for &node in space.nodes(cell) {
                if self.0[node as usize] == 0 {
                    fresh.push(node);
                }
                self.0[node as usize] += 1;
            }
        }
        marks.left.iter().flat_map(|&cell| space.nodes(cell)).for_each(|&node| self.0[node as usize] -= 1);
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

/// The places that are set.
pub fn listed(flags: impl ExactSizeIterator<Item = bool>) -> Vec<u32> {
    let (mut list, mut count) = (vec![0; flags.len() + 1], 0);
    for (set, place) in flags.zip(0..) {
        list[count] = place;
        count += usize::from(set);
    }
    list.truncate(count);
    list
}

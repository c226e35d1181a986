//! The rows of a body at rest that are the same in every checkpoint. They are copied once to where they can be written
//! directly, rather than each time.

use std::sync::{Arc, Weak};

use super::checkpoint::NodeRows;
use super::direct::Staged;

/// Some columns, each with its number.
pub type StagedColumns = Arc<[(usize, Staged)]>;

/// What the last checkpoint had.
#[derive(Default)]
pub struct RestingRows {
    nodes: Weak<NodeRows>,
    addresses: Vec<(usize, u64)>,
    staged: StagedColumns,
}

impl RestingRows {
    /// The columns of `nodes`, which have these numbers, `addresses` and `bytes`; or none, unless the last checkpoint had
    /// the same.
    pub fn stage(
        &mut self,
        nodes: &Arc<NodeRows>,
        addresses: Vec<(usize, u64)>,
        bytes: &[&[u8]],
    ) -> StagedColumns {
        let nodes = Arc::downgrade(nodes);
        if !self.nodes.ptr_eq(&nodes) || self.addresses != addresses {
            *self = Self { nodes, addresses, staged: StagedColumns::default() };
        } else if self.staged.is_empty() {
            let stage = |(column, address): (usize, u64)| {
                let mut staged = Staged::default();
                staged.fill(bytes[column], address);
                (column, staged)
            };
            self.staged = addresses.into_iter().map(stage).collect();
        }
        self.staged.clone()
    }
}

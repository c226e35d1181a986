//! A cell that only things at rest cut keeps its cut while something else moves.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::beads::Lull;
use super::cell::{Content, CutCell};
use super::solids::Solids;

/// All that such a cut follows from.
pub struct Causes {
    /// Of the primitives, as the cell's vertices give them.
    pub signs: Box<[Option<bool>]>,
    pub lulls: Box<[Lull]>,
}

struct Entry {
    causes: Causes,
    content: Content<Rc<CutCell>>,
    /// Whether the latest cut has it.
    is_used: bool,
}

/// Such cuts by their cells.
#[derive(Default)]
pub struct Resting {
    entries: FxHashMap<usize, Entry>,
    /// How far the tool of each call of beads has worked.
    distances: Vec<f64>,
}

impl Resting {
    /// Makes ready for a cut at time `t`, and drops what the last one has not used.
    pub fn begin(&mut self, solids: &Solids, t: f64) {
        self.entries.retain(|_, entry| std::mem::take(&mut entry.is_used));
        self.distances = solids.csg.beads.iter().map(|call| call.beads.path.distance(t)).collect();
    }

    /// What is in a cell where the primitives have these `signs`, if that is as it was.
    pub fn recall(&mut self, cell: usize, signs: &[Option<bool>]) -> Option<Content<Rc<CutCell>>> {
        let Entry { causes, content, is_used } = self.entries.get_mut(&cell)?;
        *is_used = *causes.signs == *signs
            && causes.lulls.iter().all(|(call, lull)| lull.contains(&self.distances[*call]));
        is_used.then(|| content.clone())
    }

    pub fn keep(&mut self, cell: usize, causes: Causes, content: Content<Rc<CutCell>>) {
        self.entries.insert(cell, Entry { causes, content, is_used: true });
    }
}

impl Solids {
    /// Whether a primitive stays where it is, but for the growth of beads.
    pub(super) fn rests(&self, primitive: usize) -> bool {
        !self.functions[primitive].moves || self.csg.beads.iter().any(|call| call.primitive == primitive)
    }
}

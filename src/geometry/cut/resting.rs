//! A cell that only things at rest cut keeps its cut while something else moves.

use std::ops::RangeInclusive;
use std::rc::Rc;

use super::cell::{Content, CutCell};
use super::solids::Solids;

/// A call of beads, and the distances that its tool may have gone while a cell sees the same faces.
pub type Lull = (usize, RangeInclusive<f64>);

/// All that such a cut follows from.
pub struct Causes {
    /// Of the primitives, as the cell's vertices give them.
    pub signs: Box<[Option<bool>]>,
    pub lulls: Box<[Lull]>,
}

pub struct Resting {
    pub causes: Causes,
    pub content: Content<Rc<CutCell>>,
}

impl Causes {
    /// Whether they hold where the primitives have these `signs`, and the tools have gone these `distances`.
    pub fn hold(&self, signs: &[Option<bool>], distances: &[f64]) -> bool {
        *self.signs == *signs && self.lulls.iter().all(|(call, lull)| lull.contains(&distances[*call]))
    }
}

impl Solids {
    /// Whether a primitive stays where it is, but for the growth of beads.
    pub(super) fn rests(&self, primitive: usize) -> bool {
        !self.functions[primitive].moves || self.csg.beads.iter().any(|call| call.primitive == primitive)
    }

    /// How far the tool of each call of beads has worked by time `t`.
    pub(super) fn distances(&self, t: f64) -> Vec<f64> {
        self.csg.beads.iter().map(|call| call.beads.path.distance(t)).collect()
    }
}

//! What is at rest keeps its cut: a cell while something else moves, and all cells while the motion pauses.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::beads::Lull;
use super::cell::{Content, CutCell};
use super::solids::Solids;
use crate::formula::{Expr, Var};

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

/// Where the solids are while they rest. Equal ones have the same cut.
#[derive(PartialEq)]
pub struct Pose(Vec<u128>);

impl Solids {
    /// That throughout a slab with levels at these `times`, unless something moves in it.
    pub fn pose_during(&self, times: &[f64]) -> Option<Pose> {
        let pose = |[expr, rate]: &[Expr; 2]| {
            let (first, is_still) =
                (expr.pose(times[0]), |&t: &f64| rate.substitute(Var::T, &Expr::constant(t)).is(0.0));
            // A motion may start or stop at either end, and have a speed there.
            (times[1..].iter().all(|&t| expr.pose(t) == first)
                && times[1..times.len() - 1].iter().all(is_still))
            .then_some(first)
        };
        self.motions.iter().map(pose).collect::<Option<_>>().filter(|_| self.front.is_none()).map(Pose)
    }

    /// Whether a primitive stays where it is, but for the growth of beads.
    pub(super) fn rests(&self, primitive: usize) -> bool {
        !self.functions[primitive].moves || self.csg.beads.iter().any(|call| call.primitive == primitive)
    }
}

//! The tables of the boundary's conditions. Where these move over a body at rest, few tables change from slab to slab.

use std::collections::BTreeMap;

use super::{BATCHES, Table};
use crate::linalg::Stencil;
use crate::scheme::cut::boundaries::Boundary;
use crate::scheme::cut::plan::{Plan, Role};
use crate::scheme::cut::slab::Slab;
use crate::scheme::law::Law;

/// A condition, a material, and a run of patches; and a Gauss point, unless the table holds at all.
type Key = ((usize, u16, usize), Option<usize>);

/// Each with the boundaries that it was made for.
#[derive(Default)]
pub struct Conditions(BTreeMap<Key, (Vec<Boundary>, Table)>);

impl Conditions {
    /// Makes them those of the `boundaries`.
    pub fn update<const D: usize>(
        &mut self,
        (plan, laws): (&Plan, &[Law]),
        (slab, stencil): (&Slab, &Stencil),
        mut boundaries: Vec<&Boundary>,
    ) {
        let patches = |it: &Boundary| it.on(slab.space);
        let run = |it: &Boundary| (it.condition, patches(it).material, it.patches / BATCHES);
        boundaries.sort_by_key(|it| (run(it), it.gauss));
        let mut earlier = std::mem::take(&mut self.0);
        for alike in boundaries.chunk_by(|a, b| run(a) == run(b)) {
            let times: Vec<_> = alike.chunk_by(|a, b| a.gauss == b.gauss).collect();
            let is_steady = slab.space.parts.levels() == 1
                && times.len() == slab.time.block()
                && times.iter().all(|own| are_same(own, times[0].iter().copied()));
            for own in &times[..if is_steady { 1 } else { times.len() }] {
                let (condition, gauss) = (own[0].condition, (!is_steady).then_some(own[0].gauss));
                let new = || {
                    let weighted: Vec<_> = own.iter().map(|it| (patches(it), &it.weights[..])).collect();
                    let table = Table::of_side::<D>(slab, &weighted, 0, laws[condition].is_temperature);
                    let mut table = Table { condition: Some(condition), gauss, ..table };
                    if plan.laws[condition] != Role::Residual {
                        table.couple(stencil);
                    }
                    (own.iter().map(|&it| it.clone()).collect(), table)
                };
                let key = (run(own[0]), gauss);
                self.0.insert(
                    key,
                    earlier.remove(&key).filter(|(old, _)| are_same(own, old)).unwrap_or_else(new),
                );
            }
        }
    }

    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.0.values().map(|(_, table)| table)
    }
}

/// Whether they have the same points, at whatever time.
fn are_same<'a>(some: &[&'a Boundary], others: impl IntoIterator<Item = &'a Boundary>) -> bool {
    let points = |it: &'a Boundary| (it.patches, bytemuck::cast_slice::<_, f64>(&it.weights));
    some.iter().copied().map(points).eq(others.into_iter().map(points))
}

//! The sources that vary in space but not with u, integrated only where they are more than rounding.

use super::groups::Group;
use super::slab::Slab;
use super::volumes::{self, Terms};
use crate::element::Point;
use crate::error::Result;
use crate::scheme::assembler::Sink;

/// Beside the greatest value that a source is seen to have.
const NEGLIGIBLE: f64 = 1e-15;

pub fn add<const D: usize>(slab: &Slab, sink: &mut dyn Sink) -> Result<()> {
    let (mesh, space, times) = (&slab.spaces.mesh, slab.space, &slab.times[1..=slab.time.block()]);
    for (i, material) in slab.materials.iter().enumerate() {
        let Some(source) = material.sink.as_ref().filter(|_| !material.sink_is_uniform) else { continue };
        let groups: Vec<Group> = space.groups(mesh, i).collect();
        let points: Vec<Point> =
            groups.iter().map(|group| space.parts.centre(mesh, group.parts[0], 1)).collect();
        let mut values = vec![0.0; 2 * points.len()];
        let is_seen = !points.is_empty() && source.sample_points(times[0], &points, &mut values).is_ok();
        let greatest = values[..points.len()].iter().fold(0.0, |most, value| value.abs().max(most));
        let is_negligible = |group: &&Group| {
            let bounds = source.bounds(group.bounds, [times[0], times[times.len() - 1]]);
            is_seen && bounds.iter().all(|bound| bound.abs() <= NEGLIGIBLE * greatest)
        };
        let wanted = groups.iter().filter(|group| !is_negligible(group));
        let parts: Vec<u32> = wanted.flat_map(|group| group.parts).copied().collect();
        volumes::add_on::<D>(slab, material, &parts, Terms::Sources, sink)?;
    }
    Ok(())
}

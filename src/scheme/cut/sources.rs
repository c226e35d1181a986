//! The sources that vary in space but not with u. They are integrated only where they are more than rounding, and
//! only once if they keep their shape in a body at rest.

use std::cell::OnceCell;

use super::groups::Group;
use super::heats::{Heats, listed};
use super::materials::Properties;
use super::slab::Slab;
use super::volumes::{self, Terms};
use crate::case::Material;
use crate::element::{MAX_BLOCK, Point, TimeBasis};
use crate::error::Result;
use crate::formula::Var;
use crate::linalg::Planes;
use crate::mesh::Size;
use crate::scheme::assembler::Sink;
use crate::scheme::sampler::Sampler;

/// Beside the greatest value that a source is seen to have.
const NEGLIGIBLE: f64 = 1e-15;

/// A source f(t) g(x): f, and the material with g for its source.
pub struct Separable {
    factor: Sampler,
    shape: Properties,
}

/// Once it is asked for: this rank's share of a material's ∫ g ψ, unless g fails somewhere.
pub type Powers = OnceCell<Option<Heats>>;

impl Separable {
    pub fn of(material: &Material, size: Size, axisymmetric: bool) -> Option<Self> {
        let [only] = material.source.expr.terms_in_time().try_into().ok()?;
        let [factor, source] = only.map(|expr| material.source.with(expr));
        (source.varies_in_space() && !source.expr.depends_on(Var::T)).then(|| Self {
            factor: Sampler::of(size, [&factor]),
            shape: Properties::new(&Material { source, ..material.clone() }, size, axisymmetric),
        })
    }

    fn powers<const D: usize>(&self, slab: &Slab, index: usize) -> Option<Heats> {
        let mut powers = Planes::zeros(1, slab.space.dofs.nodes.len());
        integrate::<D>(
            &Slab { time: &TimeBasis::new(0), step: 1.0, ..*slab },
            (index, &self.shape),
            &mut powers,
        )
        .ok()?;
        Some(listed(powers.plane(0), 1))
    }

    /// ∫ f dt with each function of time, unless f fails.
    fn durations(&self, slab: &Slab) -> Option<[f64; MAX_BLOCK]> {
        let mut durations = [0.0; MAX_BLOCK];
        for (duration, gauss) in durations.iter_mut().zip(&slab.time.gauss) {
            self.factor
                .sample_points(slab.times[gauss.level], &[[0.0; 3]], std::slice::from_mut(duration))
                .ok()?;
            *duration *= gauss.weight * slab.step;
        }
        Some(durations)
    }
}

/// Each material's source may be `separable`, and has its `powers` if nothing moves.
pub fn add<const D: usize>(
    slab: &Slab,
    (separable, powers): (&[Option<Separable>], &[Powers]),
    sink: &mut dyn Sink,
) -> Result<()> {
    for (index, material) in slab.materials.iter().enumerate().filter(|(_, it)| !it.sink_is_uniform) {
        add_one::<D>(slab, (index, material), separable[index].as_ref().zip(powers.get(index)), sink)?;
    }
    Ok(())
}

/// The source of a `material`, which has the `index`.
pub fn add_one<const D: usize>(
    slab: &Slab,
    (index, material): (usize, &Properties),
    separable: Option<(&Separable, &Powers)>,
    sink: &mut dyn Sink,
) -> Result<()> {
    let known = separable.and_then(|(source, powers)| {
        powers.get_or_init(|| source.powers::<D>(slab, index)).as_ref().zip(source.durations(slab))
    });
    // Where a factor fails, the whole says what is wrong.
    let Some((powers, durations)) = known else { return integrate::<D>(slab, (index, material), sink) };
    for (dof, [power, ..]) in powers {
        sink.add_node(*dof, &Default::default(), &durations.map(|duration| -duration * power));
    }
    Ok(())
}

/// Adds the source of a `material`, on the parts of that which has the `index`.
fn integrate<const D: usize>(
    slab: &Slab,
    (index, material): (usize, &Properties),
    sink: &mut dyn Sink,
) -> Result<()> {
    let (mesh, space, times) = (&slab.spaces.mesh, slab.space, &slab.times[1..=slab.time.block()]);
    let Some(source) = &material.sink else { return Ok(()) };
    let groups: Vec<Group> = space.groups(mesh, index).collect();
    let points: Vec<Point> = groups.iter().map(|group| space.parts.centre(mesh, group.parts[0], 1)).collect();
    let mut values = vec![0.0; 2 * points.len()];
    let is_seen = !points.is_empty() && source.sample_points(times[0], &points, &mut values).is_ok();
    let greatest = values[..points.len()].iter().fold(0.0, |most, value| value.abs().max(most));
    let is_negligible = |group: &&Group| {
        let bounds = source.bounds(group.bounds, [times[0], times[times.len() - 1]]);
        is_seen && bounds.iter().all(|bound| bound.abs() <= NEGLIGIBLE * greatest)
    };
    let wanted = groups.iter().filter(|group| !is_negligible(group));
    let parts: Vec<u32> = wanted.flat_map(|group| group.parts).copied().collect();
    volumes::add_on::<D>(slab, material, &parts, Terms::Sources, sink)
}

//! The temperature from which a slab starts.

use super::assembly::CutFem;
use super::carry::Initial;
use crate::error::Result;
use crate::parallel::World;
use crate::scheme::spaces::FunctionSpaces;
use crate::scheme::temperature::Temperature;

impl CutFem {
    /// u(t₀⁻) at the unknowns: `before`, or else the initial temperature. Those that the domain has yet to
    /// reach continue their neighbours. *Collective*; an error is this rank's alone.
    pub fn start(
        &self,
        world: &World,
        spaces: &FunctionSpaces,
        before: Option<Temperature>,
        t: f64,
    ) -> Result<Vec<f64>> {
        let (space, dofs) = (&self.space, &self.space.dofs);
        let known = before.map_or_else(
            || space.initial(world, spaces, &self.initials),
            |before| Ok(space.adopt(world, spaces, 0, before)),
        );
        let mut outcome = known.as_ref().map(drop).map_err(Clone::clone);
        let (mut u, mut missing) = (known.unwrap_or_else(|_| vec![0.0; dofs.nodes.len()]), u64::MAX);
        loop {
            let count = world.sum(u[..dofs.owned].iter().filter(|u| u.is_nan()).count() as u64);
            if count == std::mem::replace(&mut missing, count) || count == 0 {
                break;
            }
            space.pattern.fill_gaps(&(0..u.len() as u32).collect::<Vec<_>>(), &mut u);
            dofs.halo.combine(world, &mut u, 1, |own, other| if own.is_nan() { other } else { own });
        }
        // A body that appears from nothing.
        for (material, Initial { sampler, .. }) in self.initials.iter().enumerate().filter(|_| missing > 0) {
            let sampler = self.deposit.as_ref().unwrap_or(sampler);
            for dof in space.unknowns(material) {
                if u[dof as usize].is_nan() {
                    let place = spaces.unknowns.space.points[dofs.nodes[dof as usize] as usize];
                    outcome = outcome.and(sampler.sample_points(t, &[place], &mut u[dof as usize..][..1]));
                }
            }
        }
        dofs.halo.update(world, &mut u, 1);
        outcome.map(|()| u)
    }
}

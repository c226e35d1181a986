//! The range of the temperature at a slab's end: measuring it, and keeping it within what the data allow.

use super::assembly::CutFem;
use super::boundaries::Boundary;
use super::limiter::Limiter;
use crate::formula::Var;
use crate::parallel::World;
use crate::scheme::spaces::FunctionSpaces;

impl CutFem {
    /// Keeps the slab's `end` within `range` next to surfaces that are held at a temperature. Returns how
    /// much each condition has to do with that. The `spared` conditions are left as they are. *Collective.*
    pub fn limit(
        &mut self,
        world: &World,
        spaces: &FunctionSpaces,
        range: [f64; 2],
        spared: &[usize],
        end: &mut [f64],
    ) -> Vec<f64> {
        let (space, n) = (&self.space, spaces.unknowns.space.basis.len());
        let dofs =
            |(part, condition): (u32, usize)| space.numbers(part, n).iter().map(move |&dof| (dof, condition));
        let held: Vec<_> = self
            .held
            .iter()
            .copied()
            .filter(|(_, condition)| !spared.contains(condition))
            .flat_map(dofs)
            .collect();
        let limiter = Limiter::new(world, (&space.dofs, &space.pattern), &held, range);
        let (mut inside, mut changes) = (vec![0; end.len()], vec![0.0; self.laws.len()]);
        space.inside(spaces, self.last_level()).iter().for_each(|(dofs, _)| inside[dofs.clone()].fill(1));
        limiter.apply(world, &space.dofs, inside, end, &mut changes);
        self.space.limiter = limiter;
        changes
    }

    /// The greatest −u and u at the slab's `end`: in each material, and then where each law that uses u holds.
    pub fn extremes(&self, spaces: &FunctionSpaces, end: &[f64]) -> Vec<[f64; 2]> {
        let mut extremes = vec![[f64::MIN; 2]; self.materials.len() + self.laws.len()];
        let include = |extremes: &mut [f64; 2], u: f64| *extremes = [extremes[0].max(-u), extremes[1].max(u)];
        self.space.for_each_value(spaces, (self.last_level(), true), end, |u, _, material| {
            include(&mut extremes[material], u)
        });
        let mut values = Vec::new();
        let differs = |boundary: &&Boundary| boundary.gauss == 0 || !self.is_at_rest();
        let is_read = |boundary: &&Boundary| {
            let law = &self.laws[boundary.condition];
            law.sampler.depends_on(Var::U) || law.melts_at.is_some()
        };
        for boundary @ Boundary { weights, condition, .. } in
            self.boundaries.iter().filter(differs).filter(is_read)
        {
            let extremes = &mut extremes[self.materials.len() + condition];
            self.space.for_each_on(
                spaces,
                boundary.on(&self.space),
                (end, &mut values),
                [-extremes[0], extremes[1]],
                |u, p, lane| {
                    if weights[p].0[lane] > 0.0 {
                        include(extremes, u);
                    }
                },
            );
        }
        extremes
    }
}

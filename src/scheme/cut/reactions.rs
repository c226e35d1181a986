//! At degree 1, a reaction or a source that depends on both the place and u, as a sum of products a(x, t) c(u). Each a is
//! integrated once a slab, as any load is, and c is taken at the nodes: the term is c(uᵢ) ∫dt ∫ a ψᵢ.

use std::rc::Rc;

use super::loads::Load;
use super::materials::{Properties, with_slopes};
use super::power::Target;
use super::slab::{LumpedSink, Slab};
use super::sources::{self, Powers, Separable};
use crate::case::{Case, Formula, Material};
use crate::error::Result;
use crate::formula::{Expr, Var};
use crate::linalg::Planes;
use crate::mesh::Size;
use crate::parallel::World;
use crate::scheme::sampler::{Sampler, Sign};

/// Each takes a pass over the nodes.
const MOST_PRODUCTS: usize = 8;

/// One product, of the heat that a material loses.
pub struct Reaction {
    pub material: usize,
    /// c and c′.
    law: Rc<Sampler>,
    /// a, for the slabs in which it is taken apart.
    pub load: Option<Load>,
    /// For the others: the material with a for its source.
    shape: Properties,
    separable: Option<Separable>,
    powers: Powers,
}

/// A `material` with only the source that does not depend on u, and the a and the c of the rest. `None` if there is no need
/// to separate them, or no way.
fn separate(material: &Material, case: &Case, size: Size) -> Option<(Material, Vec<[Formula; 2]>)> {
    let sink = material.sink();
    (case.method.degree == 1 && sink.varies_in_space() && sink.expr.depends_on(Var::U)).then_some(())?;
    let (mut products, mut source) = (Vec::new(), Expr::constant(0.0));
    for loss in [material.reacted(), material.source.with(-material.source.expr.clone())] {
        for [a, c] in loss.expr.products()? {
            match c.depends_on(Var::U) {
                true => products.push([a, c].map(|expr| loss.with(expr))),
                false => source = source - a * c,
            }
        }
    }
    let range = |var: Var| if var == Var::T { [0.0, case.time.end] } else { size.range(var) };
    // The factors of an exponential may overflow where their product does not.
    let is_sound = |[a, _]: &[Formula; 2]| {
        let [least, most] = a.expr.bounds(range);
        (1e-30..1e30).contains(&most.max(-least))
    };
    (products.len() <= MOST_PRODUCTS && products.iter().all(is_sound)).then_some(())?;
    let (source, reaction) = (material.source.with(source), material.reaction.with(Expr::constant(0.0)));
    Some((Material { source, reaction, ..material.clone() }, products))
}

impl Reaction {
    /// Those of a case, and its materials without them.
    pub fn all(case: &Case, size: Size) -> (Vec<Self>, Vec<Material>) {
        let (mut reactions, mut materials) = (Vec::new(), Vec::new());
        for (index, material) in case.materials().enumerate() {
            let (rest, products) =
                separate(material, case, size).unwrap_or_else(|| (material.clone(), Vec::new()));
            reactions.extend(products.into_iter().map(|[a, c]| {
                let shape = Material { source: a.clone(), ..rest.clone() };
                Self {
                    material: index,
                    law: with_slopes(size, &[(c, Sign::Any)]).into(),
                    load: Load::new(Target::Material(index), &a, case, size),
                    separable: Separable::of(&shape, size, case.axisymmetric),
                    shape: Properties::new(&shape, size, case.axisymmetric),
                    powers: Powers::new(),
                }
            }));
            materials.push(rest);
        }
        (reactions, materials)
    }

    /// Whether a `formula` of the case is a source or a reaction that is lumped so.
    pub fn takes(formula: &Formula, case: &Case, size: Size) -> bool {
        let has_it =
            |it: &&Material| [&it.source, &it.reaction].into_iter().any(|own| own.key == formula.key);
        let mut materials = case.materials().filter(has_it).peekable();
        materials.peek().is_some() && materials.all(|material| separate(material, case, size).is_some())
    }

    /// Drops what belongs to the present spaces.
    pub fn forget(&mut self) {
        self.load.iter_mut().for_each(Load::forget);
        self.powers.take();
    }

    /// Its term in a `slab`, for which its load is prepared. *Collective*; an error is this rank's alone.
    pub fn integrate(&self, world: &World, slab: &Slab) -> (LumpedSink, Result<()>) {
        let (dofs, mut weights) =
            (&slab.space.dofs, Planes::zeros(slab.time.block(), slab.space.dofs.nodes.len()));
        let mut outcome = Ok(());
        if let Some(load) = self.load.as_ref().filter(|load| load.heats.is_some()) {
            load.add(&mut weights);
        } else if let Some(sink) = self.shape.sink.as_ref().filter(|_| self.shape.sink_is_uniform) {
            outcome = self.share_by_mass(slab, sink, &mut weights);
        } else {
            let known =
                self.separable.as_ref().zip(Some(&self.powers)).filter(|_| slab.space.parts.levels() == 1);
            let add = [sources::add_one::<2>, sources::add_one::<3>][slab.spaces.mesh.dim - 2];
            outcome = add(slab, (self.material, &self.shape), known, &mut weights);
            for g in 0..weights.count() {
                dofs.halo.collect(world, weights.plane_mut(g), 1, |sum, share| sum + share);
                weights.plane_mut(g)[dofs.owned..].fill(0.0);
            }
        }
        (LumpedSink { material: self.material, law: self.law.clone(), weights }, outcome)
    }

    /// The `sink` gives −a, which is the same at all places, and then its slope.
    fn share_by_mass(&self, slab: &Slab, sink: &Sampler, weights: &mut Planes) -> Result<()> {
        for (g, gauss) in slab.time.gauss.iter().enumerate() {
            let (mut value, masses) = ([0.0; 2], &slab.space.level(gauss.level).masses);
            sink.sample_points(slab.times[gauss.level], &[[0.0; 3]], &mut value)?;
            let (weights, factor) = (weights.plane_mut(g), -value[0] * gauss.weight * slab.step);
            slab.space
                .unknowns(self.material)
                .for_each(|dof| weights[dof as usize] = factor * masses[dof as usize]);
        }
        Ok(())
    }
}

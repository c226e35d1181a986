//! The stencil path: what need not be assembled again at degree 1.
//!
//! Conduction on whole cells is K Θ(u), with a scalar matrix K and the potential Θ at the nodes. For κ = a(x) k(u),
//! Θ = ∫k du is Kirchhoff's, and K is the matrix of κ = a. For a κ without u, Θ = u. If nothing moves, K also takes
//! the band's linear terms, and perhaps a ghost penalty on Θ; the rest of the band is tabulated. Θ will not do for the cut
//! cells: a surface's law reads u, and Θ and u cannot both be linear there, which multiplies the error on a coarse mesh.
//! A κ that is [a sum of such products](super::conduction) has a K and a Θ for each, and no tables for the band's conduction.
//! [Advection](super::advection) is one more such term. The general terms make K, and add what is left.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::advection::Advection;
use super::boundaries::Boundary;
use super::conduction::{Potential, Product};
use super::lumped::Lumped;
use super::patches::{Kind, Patches};
use super::plan::{Plan, Role};
use super::potentials::Potentials;
use super::slab::Slab;
use super::sources::Powers;
use super::tables::interfaces::Interface;
use super::tables::{Conditions, Recording, Table, Target, Work};
use super::walls::{LumpedWall, Samples};
use super::{ghost_faces, intake, interfaces, stiffness, volumes};
use crate::element::TimeBasis;
use crate::error::Result;
use crate::linalg::{Detail, Entries, Graph, Planes, Stencil, StencilEquations, Strips};
use crate::mesh::{Clock, Grid};
use crate::parallel::World;
use crate::scheme::assembler::Assembler;
use crate::scheme::budget::Budget;
use crate::scheme::law::Law;
use crate::scheme::sampler::Sampler;

/// The terms of a slab beside those of its materials.
#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    pub boundaries: &'a [Boundary],
    pub laws: &'a [Law],
    pub contacts: &'a [([usize; 2], Sampler)],
    pub gamma: f64,
    pub grid: Option<&'a Grid>,
    /// Whether the materials and the held surfaces stay in their places; and whether other surfaces move over them.
    pub is_at_rest: bool,
    pub conditions_move: bool,
}

impl Surroundings<'_> {
    /// Whether a `boundary` is left to the general terms.
    fn is_general(&self, plan: &Plan, slab: &Slab, boundary: &Boundary) -> bool {
        let (patches, is_held) = (boundary.on(slab.space), self.laws[boundary.condition].is_held());
        let is_still = self.is_at_rest || matches!(patches.kind, Kind::Wall(_));
        let has_axes = slab.materials[patches.material as usize].axes > 1;
        !is_still || is_held && has_axes && plan.laws[boundary.condition] != Role::Nodes
    }

    /// 1 for each unknown that this rank's terms couple to others beyond what the matrices K do.
    fn band(
        &self,
        plan: &Plan,
        slab @ Slab { spaces, space, .. }: &Slab,
        crossings: &[[bool; 2]],
    ) -> Vec<u8> {
        let cut = space.fringe().filter(|(part, _)| part.in_band).map(|(_, index)| index);
        let links = (0..slab.materials.len()).flat_map(|i| space.inner_and_band_faces(i)[1]);
        let coupled = self.boundaries.iter().filter(|it| {
            self.is_general(plan, slab, it)
                || plan.role(it.condition, it.on(space)) == Role::Jacobian
                || is_inlet(crossings, it)
        });
        let may_couple = |patches: &&Patches| match patches.kind {
            Kind::Interface(_) => true,
            Kind::Surface => self.conditions_move,
            Kind::Wall(_) => false,
        };
        let all = (0..space.parts.levels()).flat_map(|level| &space.level(level).patches).map(|it| &**it);
        let patches = all.filter(may_couple).chain(coupled.map(|it| it.on(space)));
        let parts = cut
            .chain(links.flatten().map(|&(part, _)| part))
            .chain(patches.flat_map(|it| it.parts.items).flatten());
        let mut in_band = vec![0; space.dofs.nodes.len()];
        parts.for_each(|part| {
            space.numbers(part, spaces.mesh.dim + 1).iter().for_each(|&dof| in_band[dof as usize] = 1)
        });
        in_band
    }
}

/// What it has worked out for one geometry.
pub struct StencilPath {
    stencil: Rc<Stencil>,
    /// Of each product, and of advection.
    potentials: Vec<Potentials>,
    /// Of the band's conduction.
    tables: Vec<Table>,
    conditions: Conditions,
    interfaces: Vec<Interface>,
    walls: Vec<LumpedWall>,
    /// Of each material's source, if nothing moves.
    pub powers: Vec<Powers>,
    /// The heat of the latest slab's sources and loads.
    pub heat: RefCell<Option<(Clock, Budget)>>,
    /// What is left to the general terms: the band's cells and ghost faces, the interfaces, and these boundaries.
    pub leaves_band: bool,
    pub leaves_interfaces: bool,
    pub boundaries: Vec<Range<usize>>,
    /// The boundaries by which material may come in.
    pub inlets: Vec<Range<usize>>,
    /// The [`intake::crossing`] of each batch of patches, if material is carried.
    crossings: Vec<[bool; 2]>,
}

impl StencilPath {
    /// The `slab` has no iterate. *Collective*; an error is this rank's alone.
    pub fn new<const D: usize>(
        world: &World,
        plan: &Plan,
        slab: &Slab,
        around: Surroundings,
    ) -> Result<Self> {
        let (Surroundings { boundaries, laws, is_at_rest, .. }, space) = (around, slab.space);
        let (is_alone, mut tables, mut outcome) = (plan.products.len() == 1, Vec::new(), Ok(()));

        // Nitsche's method needs the ghost penalty to hold the slope of u itself.
        let is_held = |it: &Boundary| laws[it.condition].is_held() && it.on(space).kind == Kind::Surface;
        let penalises_potential =
            matches!(plan.products[0].potentials[..], [Some(Potential { is_tame: true, .. })])
                && is_alone
                && is_at_rest
                && !world.any(boundaries.iter().any(is_held));
        let takes = Takes {
            band: is_at_rest && is_alone,
            interfaces: is_at_rest && plan.has_plain_interfaces,
            penalises_potential,
        };
        let (mut matrices, mut potentials, time) = (Vec::new(), Vec::new(), &TimeBasis::new(0));
        let scalar = |materials| Slab { materials, time, step: 1.0, before: None, ..*slab };
        for product in &plan.products {
            let mut matrix = Assembler::new(space.pattern.clone(), 1);
            let slab = &scalar(&product.conductors);
            outcome = outcome.and(assemble_conduction::<D>(
                product,
                slab,
                (around, takes),
                &mut matrix,
                &mut tables,
            ));
            let matrix = matrix.into_parts().0;
            potentials.push(Potentials::new(
                world,
                (product, (!is_alone).then_some(&matrix)),
                slab,
                penalises_potential,
            ));
            matrices.push(matrix);
        }
        let walls = LumpedWall::all::<D>(world, (plan, laws), slab, &mut matrices);
        let mut crossings = Vec::new();
        if let Some(advection @ Advection { product, .. }) = &plan.advection {
            let mut matrix = Assembler::new(space.pattern.clone(), 1);
            outcome = outcome.and(advection.assemble::<D>(
                &scalar(&product.conductors),
                around.gamma,
                takes.band,
                &mut matrix,
            ));
            potentials.push(Potentials::new(world, (product, None), slab, true));
            matrices.push(matrix.into_parts().0);
            let found: Result<_> =
                space.level(0).patches.iter().map(|it| intake::crossing(&product.conductors, it)).collect();
            outcome = outcome.and(found.map(|found| crossings = found));
        }
        let in_band = around.band(plan, slab, &crossings);
        let lattice = space.lattice(slab.spaces, around.grid);
        let graph = Graph {
            owned: space.dofs.owned,
            halo: space.dofs.halo.clone(),
            dim: D,
            lattice,
            pattern: space.pattern.clone(),
        };
        let stencil =
            Stencil::new(world, graph, slab.time.block(), &matrices, (in_band, slab.rules.is_swept));
        tables.iter_mut().for_each(|table| table.couple(&stencil));
        let has_tables = is_at_rest && !takes.interfaces && slab.materials.iter().all(|it| it.axes == 1);
        let mut path = Self {
            interfaces: if has_tables { Interface::all::<D>(slab, &stencil) } else { Vec::new() },
            stencil: Rc::new(stencil),
            potentials,
            tables,
            conditions: Conditions::default(),
            walls,
            powers: vec![Powers::new(); if is_at_rest { slab.materials.len() } else { 0 }],
            heat: RefCell::default(),
            leaves_band: !takes.band,
            leaves_interfaces: !takes.interfaces && !has_tables,
            boundaries: Vec::new(),
            inlets: Vec::new(),
            crossings,
        };
        path.follow_conditions::<D>(plan, slab, around);
        outcome.map(|()| path)
    }

    /// Takes the boundaries of another slab on the same geometry.
    pub fn follow_conditions<const D: usize>(&mut self, plan: &Plan, slab: &Slab, around: Surroundings) {
        let is_general = |boundary: &Boundary| around.is_general(plan, slab, boundary);
        let is_tabulated = |it: &&Boundary| {
            !is_general(it)
                && matches!(plan.role(it.condition, it.on(slab.space)), Role::Residual | Role::Jacobian)
        };
        let tabulated = around.boundaries.iter().filter(is_tabulated).collect();
        self.conditions.update::<D>((plan, around.laws), (slab, &self.stencil), tabulated);
        self.boundaries = runs(around.boundaries, is_general);
        self.inlets = runs(around.boundaries, |it| is_general(it) || is_inlet(&self.crossings, it));
    }

    /// Whether material may pass the `patches` with this number.
    pub fn may_be_crossed(&self, patches: usize) -> bool {
        self.crossings.get(patches).is_none_or(|&[_, passes]| passes)
    }

    /// Adds the tabulated terms that do not depend on u.
    pub fn add_known(&self, slab: &Slab, laws: &[Law], known: &mut Planes) -> Result<()> {
        let (mut work, any) = (Work::default(), slab.before.unwrap_or_default());
        for table in self.conditions.tables().filter(|table| !table.is_coupled()) {
            table.add((slab, laws), |_| any, &mut work, Target::System(known, None))?;
        }
        Ok(())
    }

    /// The equations at the slab's iterate with all terms but the band's. That of the `earlier` ones differs from it on the
    /// strips `moved`.
    pub fn begin(
        &self,
        (plan, laws): (&Plan, &[Law]),
        slab: &Slab,
        known: &Planes,
        (moved, earlier): (&Strips, Option<StencilEquations>),
        detail: Detail,
    ) -> Result<StencilEquations> {
        let mut equations = StencilEquations::reusing(&self.stencil, earlier);
        let durations: Vec<f64> = slab.time.gauss.iter().map(|gauss| gauss.weight * slab.step).collect();
        let (mut lumped, mut samples, mut data) = (Lumped::new(slab, false), Samples::default(), Vec::new());
        equations.begin((moved, detail), (known, &durations), &mut |span, mut terms| {
            lumped.write(span, slab.iterate, terms.residuals, terms.blocks.as_deref_mut())?;
            for wall in &self.walls {
                wall.add(
                    (plan, laws),
                    slab,
                    span,
                    (terms.residuals, terms.blocks.as_deref_mut()),
                    &mut samples,
                )?;
            }
            for (m, (product, potentials)) in plan.all_products().zip(&self.potentials).enumerate() {
                let planes = (&mut terms.potentials[m], terms.slopes.as_mut().map(|slopes| &mut slopes[m]));
                potentials.write((product, slab, &durations), span, planes, &mut data)?;
            }
            Ok(())
        })?;
        Ok(equations)
    }

    /// Adds the tabulated terms that depend on u.
    pub fn add_tables(&self, slab: &Slab, around: Surroundings, entries: Entries) -> Result<()> {
        let (Entries { rhs, mut matrix, .. }, mut work) = (entries, Work::default());
        for table in self.tables.iter().chain(self.conditions.tables().filter(|table| table.is_coupled())) {
            let target = Target::System(rhs, matrix.as_mut().map(|(_, couplings)| &mut **couplings));
            table.add((slab, around.laws), |g| slab.iterate.plane(g), &mut work, target)?;
        }
        let mut work = Default::default();
        self.interfaces.iter().try_for_each(|interface| {
            let couplings = matrix.as_mut().map(|(_, couplings)| &mut **couplings);
            interface.add((slab, around.contacts), &mut work, rhs, couplings)
        })
    }

    /// Books the heat that passes the boundaries that it adds itself.
    pub fn book(&self, (plan, laws): (&Plan, &[Law]), slab: &Slab, budget: &mut Budget) -> Result<()> {
        let mut work = Work::default();
        for table in self.conditions.tables() {
            table.add((slab, laws), |g| slab.iterate.plane(g), &mut work, Target::Budget(budget))?;
        }
        self.walls.iter().try_for_each(|wall| wall.book((plan, laws), slab, budget))
    }
}

fn is_inlet(crossings: &[[bool; 2]], boundary: &Boundary) -> bool {
    crossings.get(boundary.patches).is_some_and(|&[enters, _]| enters)
}

/// Where the `boundaries` are that are `wanted`.
fn runs(boundaries: &[Boundary], wanted: impl Fn(&Boundary) -> bool) -> Vec<Range<usize>> {
    let mut end = 0;
    let runs = boundaries.chunk_by(|a, b| wanted(a) == wanted(b)).filter_map(|alike| {
        end += alike.len();
        wanted(&alike[0]).then_some(end - alike.len()..end)
    });
    runs.collect()
}

/// What K and the tables take beside the whole cells.
#[derive(Clone, Copy)]
struct Takes {
    band: bool,
    interfaces: bool,
    /// Whether the ghost penalty acts on Θ, and so is a part of K.
    penalises_potential: bool,
}

/// Assembles the K of a `product`, whose conductors the `slab` has. If that `takes` the band, this is tabulated for the materials that have a potential.
fn assemble_conduction<const D: usize>(
    product: &Product,
    slab: &Slab,
    (Surroundings { contacts, gamma, grid, .. }, takes): (Surroundings, Takes),
    matrix: &mut Assembler,
    tables: &mut Vec<Table>,
) -> Result<()> {
    for (i, material) in slab.materials.iter().enumerate() {
        let ((inner, band), [_, links]) = (slab.space.inner_and_band(i), slab.space.inner_and_band_faces(i));
        match material.conductivity.constants() {
            Some(constants) => stiffness::add::<D>(slab, grid, &constants[..material.axes], inner, matrix),
            None => volumes::add_on::<D>(slab, material, inner, volumes::Terms::All, matrix)?,
        }
        if takes.band && product.potentials[i].is_none() {
            volumes::add_on::<D>(slab, material, band, volumes::Terms::All, matrix)?;
            ghost_faces::add_on::<D>(slab, material, links, gamma, matrix)?;
        } else if takes.band {
            let [mut cells, mut faces] = [Recording::default(), Recording::default()];
            volumes::add_on::<D>(slab, material, band, volumes::Terms::All, &mut cells)?;
            tables.extend(Table::of_conduction(slab, i, band, &cells)?);
            if takes.penalises_potential {
                ghost_faces::add_on::<D>(slab, material, links, gamma, matrix)?;
            } else {
                ghost_faces::add_on::<D>(slab, material, links, gamma, &mut faces)?;
                let near: Vec<u32> = links.iter().map(|[(near, _), _]| *near).collect();
                tables.extend(Table::of_conduction(slab, i, &near, &faces)?);
            }
        }
    }
    if takes.interfaces { interfaces::add::<D>(slab, contacts, matrix) } else { Ok(()) }
}

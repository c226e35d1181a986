//! The stencil path: what need not be assembled again at degree 1.
//!
//! Conduction on whole cells is K Θ(u), with a scalar matrix K and the potential Θ at the nodes. For a κ that depends
//! on u, Θ = ∫κ du is Kirchhoff's, and K is the matrix of κ = 1. For any other, Θ = u. If nothing moves, K also takes
//! the band's linear terms, and perhaps a ghost penalty on Θ; the rest of the band is tabulated. Θ will not do for the cut
//! cells: a surface's law reads u, and Θ and u cannot both be linear there, which multiplies the error on a coarse mesh.
//! The general terms make K, and add what is left.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::boundaries::Boundary;
use super::nodes::{Nodes, Samples};
use super::patches::Kind;
use super::plan::{Plan, Potential, Role};
use super::slab::Slab;
use super::tables::{BATCHES, Recording, Table, Target, Work};
use super::{ghost_faces, interfaces, lumped, stiffness, volumes};
use crate::element::TimeBasis;
use crate::error::Result;
use crate::linalg::{Entries, Graph, Planes, Stencil, StencilEquations};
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
    /// Whether they are in the same places in every slab.
    pub is_at_rest: bool,
}

/// What it has worked out for one geometry.
pub struct StencilPath {
    stencil: Rc<Stencil>,
    /// The nodes that have a Kirchhoff potential.
    nodes: Vec<Nodes>,
    tables: Vec<Table>,
    /// The heat of the latest slab's sources and loads.
    pub heat: RefCell<Option<(Clock, Budget)>>,
    /// What is left to the general terms: the band's cells and ghost faces, the interfaces, and these boundaries.
    pub leaves_band: bool,
    pub leaves_interfaces: bool,
    pub boundaries: Vec<Range<usize>>,
}

impl StencilPath {
    /// *Collective*; an error is this rank's alone.
    pub fn new<const D: usize>(
        world: &World,
        plan: &Plan,
        slab: &Slab,
        around: Surroundings,
    ) -> Result<Self> {
        let (Surroundings { boundaries, laws, is_at_rest, .. }, space) = (around, slab.space);
        let (mut matrix, mut tables) = (Assembler::new(space.pattern.clone(), 1), Vec::new());

        let patches = |boundary: &Boundary| &*space.level(boundary.gauss + 1).patches[boundary.patches];
        // Nitsche's method needs the ghost penalty to hold the slope of u itself.
        let is_held = |it: &Boundary| laws[it.condition].is_held() && patches(it).kind == Kind::Surface;
        let penalises_potential = matches!(plan.potentials[..], [Some(Potential { is_tame: true, .. })])
            && is_at_rest
            && !world.any(boundaries.iter().any(is_held));
        let outcome =
            assemble_conduction::<D>(plan, slab, (around, penalises_potential), &mut matrix, &mut tables);
        let is_general = |boundary: &Boundary| {
            let (patches, is_held) = (patches(boundary), laws[boundary.condition].is_held());
            let is_still = is_at_rest || matches!(patches.kind, Kind::Wall(_));
            !is_still || is_held && slab.materials[patches.material as usize].axes > 1
        };
        let with_potential =
            |material: u16| plan.potentials[material as usize].as_ref().map_or(0, |_| material + 1);
        let mut potentials: Vec<u16> =
            space.plain.iter().map(|plain| plain.map_or(0, with_potential)).collect();
        let mut in_band = vec![0; space.dofs.nodes.len()];
        let mut include =
            |part: u32| space.numbers(part, D + 1).iter().for_each(|&dof| in_band[dof as usize] = 1);
        for (part, index) in space.fringe() {
            if part.in_band {
                include(index);
            }
            for &dof in space.numbers(index, D + 1).iter().filter(|_| penalises_potential || !part.in_band) {
                potentials[dof as usize] = with_potential(part.material);
            }
        }
        space.ghost_faces.iter().flatten().flatten().for_each(|&(part, _)| include(part));
        let all = (0..space.parts.levels()).flat_map(|level| &space.level(level).patches).map(|it| &**it);
        let coupled = boundaries.iter().filter(|b| is_general(b) || plan.laws[b.condition] == Role::Jacobian);
        for patches in
            all.filter(|patches| matches!(patches.kind, Kind::Interface(_))).chain(coupled.map(patches))
        {
            patches.parts.items.into_iter().flatten().for_each(&mut include);
        }
        space.dofs.halo.combine(world, &mut potentials, 1, u16::max);
        let of_material =
            |material: u16| (0..).zip(&potentials).filter(|p| *p.1 == material).map(|p| p.0).collect();
        let unknowns: Vec<Vec<u32>> = (1..=plan.potentials.len() as u16).map(of_material).collect();
        let place = |dof: usize| (slab.spaces.unknowns.space.points[space.dofs.nodes[dof] as usize], 1.0);

        let (pattern, values) = (space.pattern.clone(), matrix.into_values());
        let lattice = space.lattice(slab.spaces, around.grid);
        let graph =
            Graph { owned: space.dofs.owned, halo: space.dofs.halo.clone(), dim: D, lattice, pattern };
        let stencil = Stencil::new(world, graph, slab.time.block(), &values, in_band);
        // At rest, the first Gauss point stands for all.
        let is_wanted =
            |b: &&Boundary| plan.laws[b.condition] != Role::Nothing && (b.gauss == 0 || !is_at_rest);
        let mut tabulated: Vec<&Boundary> =
            boundaries.iter().filter(|b| !is_general(b)).filter(is_wanted).collect();
        let key = |boundary: &&Boundary| (boundary.gauss, boundary.condition, patches(boundary).material);
        tabulated.sort_by_key(key);
        for boundaries in tabulated.chunk_by(|a, b| key(a) == key(b)).flat_map(|alike| alike.chunks(BATCHES))
        {
            let mut table = Table::of_boundaries::<D>(slab, boundaries, &laws[boundaries[0].condition]);
            table.gauss = table.gauss.filter(|_| !is_at_rest);
            tables.push(table);
        }
        for table in &mut tables {
            if table.condition.is_none_or(|condition| plan.laws[condition] == Role::Jacobian) {
                table.couple(&stencil);
            }
        }
        let mut end = 0;
        let left = boundaries.chunk_by(|a, b| is_general(a) == is_general(b)).filter_map(|alike| {
            end += alike.len();
            is_general(&alike[0]).then_some(end - alike.len()..end)
        });
        outcome.map(|()| Self {
            stencil: Rc::new(stencil),
            nodes: Nodes::chunks(&unknowns, place),
            tables,
            heat: RefCell::default(),
            leaves_band: !is_at_rest,
            leaves_interfaces: !(is_at_rest && plan.has_plain_interfaces),
            boundaries: left.collect(),
        })
    }

    /// Adds the heat at the slab's start, and the tabulated terms that do not depend on u.
    pub fn add_known(&self, slab: &Slab, laws: &[Law], known: &mut Planes) -> Result<()> {
        let (mut work, any) = (Work::default(), slab.before.unwrap_or_default());
        for table in self.tables.iter().filter(|table| !table.is_coupled()) {
            for g in table.gauss_points(slab.time.block()) {
                table.add(slab, laws, g, any, &mut work, Target::System(known.plane_mut(g), None))?;
            }
        }
        lumped::visit_start(slab, &mut |span, terms| {
            for (g, residual) in terms.residual.chunks(span.len()).enumerate() {
                span.scatter(residual, known.plane_mut(g), |rhs, residual| rhs - residual);
            }
        })
    }

    /// The equations at the slab's iterate with all terms but the band's. Where the iterate is that of the `earlier`
    /// ones, they stay as they are.
    pub fn begin(
        &self,
        plan: &Plan,
        slab: &Slab,
        known: &Planes,
        earlier: Option<StencilEquations>,
        wants_matrix: bool,
    ) -> Result<StencilEquations> {
        let mut equations = StencilEquations::about(&self.stencil, earlier, slab.iterate, wants_matrix);
        let Entries { iterate, moved, residuals, blocks, .. } = equations.entries();
        lumped::visit(slab, (iterate, moved), false, &mut |span, terms| {
            for (sums, planes) in [(&terms.residual, &mut *residuals), (&terms.jacobian, &mut *blocks)] {
                for (k, sums) in sums.chunks(span.len()).enumerate() {
                    span.scatter(sums, planes.plane_mut(k), |_, new| new);
                }
            }
        })?;
        let durations: Vec<f64> = slab.time.gauss.iter().map(|gauss| gauss.weight * slab.step).collect();
        self.find_potentials(plan, slab, &durations, equations.entries())?;
        equations.conduct(known, &durations);
        Ok(equations)
    }

    fn find_potentials(&self, plan: &Plan, slab: &Slab, durations: &[f64], entries: Entries) -> Result<()> {
        let (Entries { iterate, moved, potentials, slopes, .. }, count) = (entries, self.stencil.count());
        let are_all_kirchhoffs = self.nodes.iter().map(|nodes| nodes.dofs.len()).sum::<usize>() == count;
        for span in
            moved.spans().take_while(|_| !are_all_kirchhoffs).map(|span| span.start..span.end.min(count))
        {
            for (g, &duration) in durations.iter().enumerate() {
                potentials.plane_mut(g)[span.clone()].copy_from_slice(&iterate.plane(g)[span.clone()]);
                slopes.plane_mut(g)[span.clone()].fill(duration);
            }
        }
        let (mut u, mut samples) = (Vec::new(), Samples::default());
        for span in self.nodes.iter().flat_map(|nodes| nodes.spans(moved)) {
            let Some(Potential { sampler, .. }) = &plan.potentials[span.nodes.material] else { continue };
            for (g, gauss) in slab.time.gauss.iter().enumerate() {
                span.gather(iterate.plane(g), &mut u);
                let t = slab.times[gauss.level];
                // Θ is level where κ is undefined, so κ itself says what is wrong.
                let data = samples.take(sampler, t, &span, &mut u, g > 0).or_else(|error| {
                    span.gather(iterate.plane(g), &mut u);
                    let conductivity = &slab.materials[span.nodes.material].conductivity;
                    Samples::default().take(conductivity, t, &span, &mut u, false).and(Err(error))
                })?;
                span.scatter(&data[span.len()..], potentials.plane_mut(g), |_, new| new);
                span.scatter(data, slopes.plane_mut(g), |_, conductivity| durations[g] * conductivity);
            }
        }
        Ok(())
    }

    /// Adds the tabulated terms that depend on u.
    pub fn add_tables(&self, slab: &Slab, laws: &[Law], entries: Entries) -> Result<()> {
        let (Entries { iterate, rhs, mut couplings, .. }, mut work) = (entries, Work::default());
        for table in self.tables.iter().filter(|table| table.is_coupled()) {
            for g in table.gauss_points(slab.time.block()) {
                let target = Target::System(rhs.plane_mut(g), couplings.as_mut().map(|it| it.plane_mut(g)));
                table.add(slab, laws, g, iterate.plane(g), &mut work, target)?;
            }
        }
        Ok(())
    }

    /// Books the heat that passes the tabulated boundaries.
    pub fn book(&self, slab: &Slab, laws: &[Law], budget: &mut Budget) -> Result<()> {
        let (mut iterate, mut work) = (None, Work::default());
        for table in self.tables.iter().filter(|table| table.condition.is_some()) {
            let iterate = iterate.get_or_insert_with(|| Planes::split(slab.time.block(), slab.iterate));
            for g in table.gauss_points(slab.time.block()) {
                table.add(slab, laws, g, iterate.plane(g), &mut work, Target::Budget(budget))?;
            }
        }
        Ok(())
    }
}

/// Assembles K, and tabulates the band of the materials that have a potential. If the ghost penalty
/// `penalises_potential`, it is a part of K.
fn assemble_conduction<const D: usize>(
    plan: &Plan,
    slab: &Slab,
    (Surroundings { contacts, gamma, grid, is_at_rest, .. }, penalises_potential): (Surroundings, bool),
    matrix: &mut Assembler,
    tables: &mut Vec<Table>,
) -> Result<()> {
    let (space, time, iterate) = (slab.space, &TimeBasis::new(0), &vec![0.0; slab.space.dofs.nodes.len()]);
    let slab = &Slab { materials: &plan.conductors, time, step: 1.0, before: None, iterate, ..*slab };
    for (i, (material, links)) in slab.materials.iter().zip(&space.ghost_faces).enumerate() {
        let (inner, band) = space.inner_and_band(i);
        match material.conductivity.constants() {
            Some(constants) => stiffness::add::<D>(slab, grid, &constants[..material.axes], inner, matrix),
            None => volumes::add_on::<D>(slab, material, inner, volumes::Terms::All, matrix)?,
        }
        if is_at_rest && plan.potentials[i].is_none() {
            volumes::add_on::<D>(slab, material, band, volumes::Terms::All, matrix)?;
            ghost_faces::add_on::<D>(slab, material, links, gamma, matrix)?;
        } else if is_at_rest {
            let [mut cells, mut faces] = [Recording::default(), Recording::default()];
            volumes::add_on::<D>(slab, material, band, volumes::Terms::All, &mut cells)?;
            tables.extend(Table::of_conduction(slab, i, band, &cells));
            if penalises_potential {
                ghost_faces::add_on::<D>(slab, material, links, gamma, matrix)?;
            } else {
                ghost_faces::add_on::<D>(slab, material, links, gamma, &mut faces)?;
                let near: Vec<u32> = links.iter().map(|[(near, _), _]| *near).collect();
                tables.extend(Table::of_conduction(slab, i, &near, &faces));
            }
        }
    }
    if is_at_rest && plan.has_plain_interfaces {
        interfaces::add::<D>(slab, contacts, matrix)
    } else {
        Ok(())
    }
}

//! A slab of the cut formulation: cut the cells, number the unknowns, and take each term over its place.

use std::cell::OnceCell;
use std::rc::Rc;

use super::block::Block;
use super::boundaries::{self, Boundary};
use super::carry::Initial;
use super::limiter::Limiter;
use super::loads::Load;
use super::materials::Properties;
use super::plan::Plan;
use super::power::{Setting, Target};
use super::reactions::Reaction;
use super::slab::{LumpedSink, Slab};
use super::space::{CutSpace, Rules};
use super::stencil::StencilPath;
use super::volumes::Terms;
use super::{ghost_faces, intake, interfaces, lumped, volumes};
use crate::case::{Case, Condition, Contact, Inflow, Material, Steps};
use crate::element::{Point, TimeBasis};
use crate::error::Result;
use crate::formula::{Expr, Var};
use crate::geometry::{Cut, Cutter, Interpolant, Pose, Solids};
use crate::linalg::{Planes, System};
use crate::mesh::{Clock, Grid, Size};
use crate::parallel::World;
use crate::scheme::assembler::{Account, Assembler, Sink};
use crate::scheme::law::Law;
use crate::scheme::sampler::{Sampler, Sign};
use crate::scheme::spaces::FunctionSpaces;

/// The weight of the ghost penalty for `method.gamma` = 1.
const GHOST_PENALTY: f64 = 0.1;

pub struct CutFem {
    pub(super) size: Size,
    pub(super) time: TimeBasis,
    pub(super) steady: bool,
    pub(super) gamma: f64,
    pub solids: Solids,
    pub rules: Rules,
    pub(super) materials: Vec<Properties>,
    /// With their terms in the present slab.
    reactions: Vec<Reaction>,
    sinks: Vec<LumpedSink>,
    pub(super) initials: Vec<Initial>,
    /// The level sets, as they were typed.
    level_sets: Vec<Sampler>,
    /// Of the walls, then of the surfaces; and where each surface is.
    pub(super) laws: Vec<Law>,
    pub(super) selectors: Vec<Option<Sampler>>,
    pub(super) contacts: Vec<([usize; 2], Sampler)>,
    pub(super) deposit: Option<Sampler>,
    /// Each with the rest of its material or its law, which stands in for that while the load is taken apart.
    loads: Vec<(Load, Rest)>,
    is_automatic: bool,
    pub(super) conditions_move: bool,
    has_lasting_coefficients: bool,
    pub(super) plan: Option<Plan>,
    /// The rest belongs to the present spaces. The last slab's cut at its end is the next one's at its start.
    cutter: Option<Cutter>,
    last_cut: Option<(f64, Rc<Cut>)>,
    pub space: CutSpace,
    /// That of the solids, unless they move in this slab.
    pose: Option<Pose>,
    pub(super) boundaries: Vec<Boundary>,
    /// See [`Self::held_parts`].
    pub(super) held: Vec<(u32, usize)>,
    /// What came of finding those, and of working out the stencil path for them.
    pub(super) assigned: Option<Result<()>>,
    pub(super) path: OnceCell<Result<StencilPath>>,
    /// A place where the domain reaches a wall that has no condition.
    pub open_wall: Option<Point>,
}

enum Rest {
    Material(usize, Box<Properties>),
    Law(usize, Box<Law>),
    Nothing,
}

/// The beams, and the sources and the fluxes that may need to be taken apart.
fn loads(case: &Case, materials: &[Material], size: Size) -> Vec<(Load, Rest)> {
    let load = |target, formula| Load::new(target, formula, case, size);
    let sources = materials.iter().enumerate().filter_map(|(i, material)| {
        let rest = Material { source: material.source.with(Expr::constant(0.0)), ..material.clone() };
        let load = load(Target::Material(i), &material.source)?;
        Some((load, Rest::Material(i, Properties::new(&rest, size, case.axisymmetric).into())))
    });
    let fluxes = case.conditions().enumerate().filter_map(|(i, condition)| {
        let (law, flux) = condition.inflow().and_then(|law| Some((law, law.flux.as_ref()?)))?;
        let rest = Inflow { flux: None, total: law.total.with(law.exchange.clone()), ..law.clone() };
        Some((
            load(Target::Condition(i), flux)?,
            Rest::Law(
                i,
                Law {
                    whole: Some(Law::new(size, condition).sampler),
                    ..Law::new(size, &Condition::Inflow(rest.into()))
                }
                .into(),
            ),
        ))
    });
    let beams = case.beams.iter().map(|beam| (Load::of_beam(beam, size, case.time.end), Rest::Nothing));
    sources.chain(fluxes).chain(beams).collect()
}

impl CutFem {
    pub fn new(case: &Case, size: Size) -> Self {
        let (reactions, materials) = Reaction::all(case, size);
        let (solids, block) = (Solids::new(case, size), Block::of(case, size));
        let plan = Plan::new(case, &materials, (block.as_ref(), solids.moves), size);
        let level_set = case.level_set.as_ref().map(|formula| formula.with(case.typed_level_set.clone()));
        let initial = |Material { initial, .. }: &Material| Initial {
            sampler: Sampler::of(size, [initial]),
            is_smooth: initial.expr.is_smooth(),
        };
        let conductance = |contact: &Contact| {
            Some((
                contact.between,
                Sampler::new(size, vec![(contact.conductance.clone()?, Sign::NotNegative)]),
            ))
        };
        Self {
            size,
            time: TimeBasis::new(case.time.degree),
            steady: case.time.steady,
            gamma: GHOST_PENALTY * case.method.gamma,
            rules: Rules::new(case, &solids, plan.as_ref().and(block)),
            solids,
            reactions,
            sinks: Vec::new(),
            materials: materials
                .iter()
                .map(|material| Properties::new(material, size, case.axisymmetric))
                .collect(),
            level_sets: level_set
                .iter()
                .chain(case.materials().filter_map(Material::region))
                .map(|formula| Sampler::of(size, [formula]))
                .collect(),
            initials: case.materials().map(initial).collect(),
            laws: case.conditions().map(|condition| Law::new(size, condition)).collect(),
            selectors: case
                .surfaces
                .iter()
                .map(|surface| Some(Sampler::of(size, [surface.selector.as_ref()?])))
                .collect(),
            contacts: case.contacts.iter().filter_map(conductance).collect(),
            deposit: case.deposit.as_ref().map(|deposit| Sampler::of(size, [deposit])),
            loads: loads(case, &materials, size),
            is_automatic: matches!(case.time.steps, Steps::Automatic),
            conditions_move: case
                .surfaces
                .iter()
                .flat_map(|surface| &surface.selector)
                .any(|selector| selector.expr.depends_on(Var::T)),
            // A reaction is lumped or not as the source is taken apart or not.
            has_lasting_coefficients: case.only_loads_change()
                && case.materials().all(|it| it.reaction.is_zero()),
            plan,
            assigned: None,
            path: OnceCell::new(),
            cutter: None,
            last_cut: None,
            space: CutSpace::default(),
            pose: None,
            boundaries: Vec::new(),
            held: Vec::new(),
            open_wall: None,
        }
    }

    pub fn last_level(&self) -> usize {
        self.time.levels.len() - 1
    }

    /// Whether the domain or a region moves in this slab.
    pub fn moves(&self) -> bool {
        self.pose.is_none()
    }

    /// Whether the materials and the conditions are in the same places for as long as the space lasts.
    pub(super) fn is_at_rest(&self) -> bool {
        !self.moves() && !self.conditions_move
    }

    /// Whether it assembles a matrix that is the same for all slabs of one length.
    pub fn has_lasting_matrix(&self) -> bool {
        self.has_lasting_coefficients && !self.solids.moves && !self.conditions_move && self.plan.is_none()
    }

    /// Once a slab on this geometry has taken it.
    pub(super) fn stencil_path(&self) -> Option<&StencilPath> {
        self.path.get()?.as_ref().ok()
    }

    /// Drops all that belongs to the present spaces.
    pub fn forget(&mut self) {
        (self.cutter, self.last_cut, self.boundaries) = Default::default();
        self.forget_space();
    }

    fn forget_space(&mut self) {
        (self.space, self.pose, self.assigned, self.path) = Default::default();
        self.loads.iter_mut().for_each(|(load, _)| load.forget());
        self.reactions.iter_mut().for_each(Reaction::forget);
    }

    /// Makes `field` the domain's free boundary in the slabs that are marked from now on.
    pub fn follow(&mut self, field: Rc<Interpolant>) {
        self.solids.follow(field);
        self.last_cut = None;
    }

    /// Cuts the cells and numbers the unknowns of the slab that ends at `clock`, unless the solids rest where they did in the
    /// last. *Collective.*
    pub fn mark(&mut self, world: &World, spaces: &FunctionSpaces, clock: Clock) {
        let (mesh, times) = (&spaces.mesh, clock.levels(&self.time));
        let pose = self.solids.pose_during(&times);
        if pose.is_some() && pose == self.pose {
            return;
        }
        self.forget_space();
        // At rest, one level stands for all.
        let (times, mut cuts) = (if pose.is_some() { &times[1..2] } else { &times[..] }, Vec::new());
        let cutter = self.cutter.get_or_insert_with(|| Cutter::new(world, mesh));
        for &t in times {
            let known = self.last_cut.take().filter(|(time, _)| *time == t);
            cuts.push(known.map_or_else(|| Rc::new(cutter.cut(mesh, &self.solids, t)), |(_, cut)| cut));
            self.last_cut = cuts.last().map(|cut| (t, cut.clone()));
        }
        (self.space, self.pose) =
            (CutSpace::new(world, spaces, (&self.solids, &self.rules), cuts, times), pose);
    }

    /// Samples what does not depend on the solution. *Collective*; an error is this rank's alone.
    pub fn prepare(&mut self, world: &World, spaces: &FunctionSpaces, clock: Clock) -> Result<()> {
        self.space.limiter = Limiter::default();
        let is_sound = if self.assigned.is_none() { self.check_level_sets(spaces, clock) } else { Ok(()) };
        if !self.has_lasting_band() || self.assigned.is_none() {
            (self.assigned, self.path) = (Some(self.assign_conditions(clock)), OnceCell::new());
            self.held = self.held_parts();
            self.space.needs = self.space.find_needs(world, spaces, &self.held);
        } else if self.conditions_move {
            self.move_conditions(spaces, clock);
        }
        let outcome = is_sound.and(self.assigned.clone().unwrap_or(Ok(())));
        outcome.and(self.prepare_loads(world, spaces, clock))
    }

    /// The parts of a material's source are taken apart all or none, since they may be meant to cancel. *Collective*; an error
    /// is this rank's alone.
    fn prepare_loads(&mut self, world: &World, spaces: &FunctionSpaces, clock: Clock) -> Result<()> {
        let (moves, mut outcome, mut are_apart) =
            (!self.is_at_rest(), Ok(()), vec![false; self.materials.len()]);
        for load in
            self.loads.iter().map(|(load, _)| load).chain(self.reactions.iter().flat_map(|it| &it.load))
        {
            load.material().into_iter().for_each(|i| are_apart[i] |= load.is_needed(clock, &self.time));
        }
        let Self { space, rules, boundaries, time, is_automatic, .. } = self;
        let setting = Setting {
            world,
            spaces,
            space,
            rules,
            boundaries,
            time,
            clock,
            moves,
            is_automatic: *is_automatic,
        };
        for (load, rest) in &mut self.loads {
            let was_apart = load.heats.is_some();
            let is_wanted = load.material().map_or_else(|| load.is_needed(clock, time), |i| are_apart[i]);
            outcome = outcome.and(load.prepare(setting, is_wanted));
            match rest {
                _ if load.heats.is_some() == was_apart => {}
                Rest::Material(i, rest) => std::mem::swap(&mut self.materials[*i], rest),
                Rest::Law(i, rest) => std::mem::swap(&mut self.laws[*i], rest),
                Rest::Nothing => {}
            }
        }
        for Reaction { material, load, .. } in &mut self.reactions {
            outcome =
                outcome.and(load.as_mut().map_or(Ok(()), |load| load.prepare(setting, are_apart[*material])));
        }
        let (times, iterate) = (clock.levels(&self.time), Planes::default());
        let slab = self.slab(spaces, &times, clock.step, &[], &iterate);
        let (sinks, outcomes): (_, Vec<_>) =
            self.reactions.iter().map(|it| it.integrate(world, &slab)).unzip();
        self.sinks = sinks;
        outcomes.into_iter().fold(outcome, Result::and)
    }

    /// Fails if a level set is undefined on a cut cell, where that would pass for a boundary.
    fn check_level_sets(&self, FunctionSpaces { mesh, .. }: &FunctionSpaces, clock: Clock) -> Result<()> {
        let mut vertices: Vec<u32> = self
            .space
            .sets
            .band
            .iter()
            .flat_map(|&cell| &mesh.cells[cell as usize][..=mesh.dim])
            .copied()
            .collect();
        vertices.sort_unstable();
        vertices.dedup();
        let points: Vec<Point> = vertices.into_iter().map(|vertex| mesh.points[vertex as usize]).collect();
        let (mut values, times) = (vec![0.0; points.len()], clock.levels(&self.time));
        let mut sampled =
            self.level_sets.iter().flat_map(|level_set| times[1..].iter().map(move |&t| (level_set, t)));
        sampled.try_for_each(|(level_set, t)| level_set.sample_points(t, &points, &mut values))
    }

    pub(super) fn slab<'a>(
        &'a self,
        spaces: &'a FunctionSpaces,
        times: &'a [f64],
        step: f64,
        before: &'a [f64],
        iterate: &'a Planes,
    ) -> Slab<'a> {
        let Self { space, rules, materials, sinks, time, .. } = self;
        Slab {
            sinks,
            spaces,
            space,
            rules,
            materials,
            time,
            times,
            step,
            before: (!self.steady).then_some(before),
            iterate,
        }
    }

    /// This rank's contributions to Newton's system at `iterate`. An error is this rank's alone.
    pub fn assemble(
        &self,
        (spaces, grid): (&FunctionSpaces, Option<&Grid>),
        clock: Clock,
        before: &[f64],
        iterate: &Planes,
    ) -> Result<System> {
        let (times, mut assembler) =
            (clock.levels(&self.time), Assembler::new(self.space.pattern.clone(), self.time.block()));
        let slab = self.slab(spaces, &times, clock.step, before, iterate);
        self.add_terms(&slab, false, None, &mut assembler)?;
        assembler.regularise(self.space.dofs.owned);
        let system = assembler.into_system(
            spaces,
            &self.space.dofs,
            &self.space.of_parts,
            self.space.lattice(spaces, grid),
        );
        Ok(System { is_cut: true, ..system })
    }

    /// Adds all terms, or `only_exchanges`: those that v = 1 does not cancel, but for storage and advection.
    /// What a stencil `path` adds itself, or has among its known terms, is left out.
    pub(super) fn add_terms(
        &self,
        slab: &Slab,
        only_exchanges: bool,
        path: Option<&StencilPath>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        [Self::add_terms_in::<2>, Self::add_terms_in::<3>][self.size.dim - 2](
            self,
            slab,
            only_exchanges,
            path,
            sink,
        )
    }

    fn add_terms_in<const D: usize>(
        &self,
        slab: &Slab,
        only_exchanges: bool,
        path: Option<&StencilPath>,
        sink: &mut dyn Sink,
    ) -> Result<()> {
        let leaves_band = path.is_none_or(|path| path.leaves_band);
        sink.book_to(Account::Source);
        if path.is_none() {
            volumes::add::<D>(slab, if only_exchanges { Terms::Sources } else { Terms::All }, sink)?;
        }
        if slab.is_lumped() && (only_exchanges || path.is_none()) {
            lumped::add(slab, only_exchanges, sink)?;
        }
        if path.is_none() {
            self.add_loads(sink);
        } else if leaves_band && !only_exchanges {
            for (i, material) in slab.materials.iter().enumerate() {
                volumes::add_on::<D>(slab, material, self.space.inner_and_band(i).1, Terms::Flows, sink)?;
            }
        }
        let all = 0..self.boundaries.len();
        let all = std::slice::from_ref(&all);
        for range in path.map_or(all, |path| &path.boundaries) {
            boundaries::add::<D>(slab, &self.boundaries[range.clone()], &self.laws, sink)?;
        }
        for range in path.map_or(all, |path| &path.inlets).iter().filter(|_| slab.has_motion()) {
            intake::add::<D>(
                slab,
                &self.boundaries[range.clone()],
                (&self.laws, self.deposit.as_ref()),
                sink,
            )?;
        }
        if self.solids.prints && self.moves() {
            intake::lay(slab, self.deposit.as_ref(), only_exchanges, sink)?;
        }
        if !only_exchanges && leaves_band {
            ghost_faces::add::<D>(slab, self.gamma, path.is_some(), sink)?;
        }
        if !only_exchanges && path.is_none_or(|path| path.leaves_interfaces) {
            interfaces::add::<D>(slab, &self.contacts, sink)?;
        }
        Ok(())
    }

    pub(super) fn add_loads(&self, sink: &mut dyn Sink) {
        self.loads.iter().for_each(|(load, _)| load.add(sink));
    }
}

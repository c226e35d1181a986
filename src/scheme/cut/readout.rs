//! Reading a function that is given at the unknowns of a slab: at places, at nodes and in integrals.

use std::ops::Range;

use super::groups::Group;
use super::patches::Patches;
use super::space::CutSpace;
use super::values::PartValues;
use crate::element::{Bary, LANES, Lanes, MAX_NODES, Point, revolved_volume, volume};
use crate::error::Result;
use crate::geometry::CutRule;
use crate::mesh::bounding_box;
use crate::parallel::World;
use crate::scheme::batch::batches;
use crate::scheme::points::{Points, Visit};
use crate::scheme::sampler::{Sites, all_within};
use crate::scheme::spaces::FunctionSpaces;
use crate::wide::{one_turn_at_a_time, wide};

const NO_RANGE: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];
/// So many values are compared with a range at once.
const GLANCE: usize = 64;

impl CutSpace {
    /// The value in a piece of the function that has `u` at the unknowns.
    pub fn value(
        &self,
        spaces: &FunctionSpaces,
        level: usize,
        (cell, piece): (u32, usize),
        u: &[f64],
        at: &Bary,
    ) -> f64 {
        let (basis, mut nodal) = (&spaces.unknowns.space.basis, [0.0; MAX_NODES]);
        let numbers = self.numbers(self.parts.of_piece(cell, level, piece), basis.len());
        nodal.iter_mut().zip(numbers).for_each(|(value, &dof)| *value = u[dof as usize]);
        self.limiter.shown(numbers, basis.interpolate(&nodal, at))
    }

    /// The same at the vertices of a whole cell.
    pub fn vertex_values(&self, spaces: &FunctionSpaces, level: usize, cell: u32, u: &[f64]) -> [f64; 4] {
        let numbers = self.numbers(self.parts.of_piece(cell, level, 0), spaces.unknowns.space.basis.len());
        [0, 1, 2, spaces.mesh.dim].map(|vertex| self.limiter.shown(numbers, u[numbers[vertex] as usize]))
    }

    /// The material and the unknowns of each body that a cell holds at some time in the slab.
    pub fn bodies(&self, spaces: &FunctionSpaces, cell: u32) -> impl Iterator<Item = (u16, &[u32])> {
        let n = spaces.unknowns.space.basis.len();
        self.parts
            .of_cell(cell)
            .map(move |part| (self.parts.list[part as usize].material, self.numbers(part, n)))
    }

    /// The own cells that have an unknown with `u` above `level`.
    /// But runs of cells that lie wholly above it go to `whole`, as their volume and their bounds.
    pub fn cells_above(
        &self,
        spaces: &FunctionSpaces,
        u: &[f64],
        level: f64,
        mut whole: impl FnMut(f64, [Point; 2]),
    ) -> Vec<u32> {
        let (n, is_above) = (spaces.unknowns.space.basis.len(), |&dof: &u32| u[dof as usize] > level);
        let hot = u
            .chunks(GLANCE)
            .zip(self.dofs.nodes.chunks(GLANCE))
            .filter(|(u, _)| !all_within(u, [f64::MIN, level]));
        let above = hot.flat_map(|(u, nodes)| u.iter().zip(nodes)).filter(|(u, _)| **u > level);
        let [lower, upper] =
            bounding_box(above.map(|(_, &node)| &spaces.unknowns.space.points[node as usize]));
        // A node between vertices may lie outside their box by rounding.
        let is_near = |[low, high]: [Point; 2]| {
            (0..3).all(|c| (lower[c] - high[c]).max(low[c] - upper[c]) <= 1e-6 * (high[c] - low[c]))
        };
        let groups = (0..self.volumes.len()).flat_map(|material| self.groups(&spaces.mesh, material));
        let is_all_above = |&part: &u32| {
            let numbers = self.numbers(part, n);
            !self.parts.list[part as usize].in_band
                && numbers.iter().all(is_above)
                && self.limiter.shown(numbers, f64::MAX) > level
        };
        let cell_volume = |&part: &u32| {
            let corners = spaces.mesh.corners(self.parts.list[part as usize].cell as usize);
            revolved_volume(&corners[..=spaces.mesh.dim], self.axisymmetric)
        };
        let parts =
            groups.filter(|group| is_near(group.bounds)).flat_map(|Group { parts, bounds, volume }| {
                if !parts.iter().all(is_all_above) {
                    return parts;
                }
                whole(*volume.get_or_init(|| parts.iter().map(cell_volume).sum()), bounds);
                &[]
            });
        let parts = parts.filter(|&&part| self.numbers(part, n).iter().any(is_above));
        let mut cells: Vec<u32> = parts.map(|&part| self.parts.list[part as usize].cell).collect();
        cells.sort_unstable();
        cells.dedup();
        cells
    }

    /// Calls `visit` with the value, the place and the material at each node that a piece holds, and at each
    /// quadrature point of the surfaces. For `only_extremes` it may leave out values that are none of a material.
    pub fn for_each_value(
        &self,
        spaces: &FunctionSpaces,
        (level, only_extremes): (usize, bool),
        u: &[f64],
        mut visit: impl FnMut(f64, Point, usize),
    ) {
        let mut ranges = vec![NO_RANGE; self.volumes.len()];
        let mut visit = |range: &mut [f64; 2], u: f64, place: &dyn Fn() -> Point, material: usize| {
            if !(range[0] <= u && u <= range[1]) {
                visit(u, place(), material);
                *range = if only_extremes { [range[0].min(u), range[1].max(u)] } else { NO_RANGE };
            }
        };
        for (dofs, material) in self.inside(spaces, level) {
            let range = &mut ranges[usize::from(*material)];
            for (first, values) in dofs.clone().step_by(GLANCE).zip(u[dofs.clone()].chunks(GLANCE)) {
                for (dof, &u) in (first..).zip(if all_within(values, *range) { &[] } else { values }) {
                    let place = || spaces.unknowns.space.points[self.dofs.nodes[dof] as usize];
                    visit(range, u, &place, (*material).into());
                }
            }
        }
        // On whole cells a linear function has its extremes at the nodes.
        let (is_curved, mut values) = (spaces.unknowns.space.basis.degree > 1, Vec::new());
        let patches =
            self.level(level).patches.iter().take_while(|_| is_curved || !self.sets.band.is_empty());
        for patches in patches.filter(|patches| is_curved || patches.in_band) {
            let range = &mut ranges[patches.material as usize];
            self.for_each_on(spaces, patches, (u, &mut values), *range, |u, p, lane| {
                visit(range, u, &|| patches.place(p, lane), patches.material.into())
            });
        }
    }

    /// The unknowns at the nodes that a piece holds, in runs of one material.
    pub(super) fn inside(&self, spaces: &FunctionSpaces, level: usize) -> &[(Range<usize>, u16)] {
        self.level(level).inside.get_or_init(|| self.find_inside(spaces, level))
    }

    fn find_inside(&self, spaces: &FunctionSpaces, level: usize) -> Vec<(Range<usize>, u16)> {
        let (mesh, space, cut) = (&spaces.mesh, &spaces.unknowns.space, self.cut(level));
        let mut materials = self.plain.clone();
        for (part, index) in self.fringe() {
            for (j, &dof) in self.numbers(index, space.basis.len()).iter().enumerate() {
                let place = || space.points[self.dofs.nodes[dof as usize] as usize];
                let holds = |piece| match j <= mesh.dim {
                    true => cut.holds_vertex(part.cell, piece, mesh.corners(part.cell as usize)[j]),
                    false => cut.depth(mesh.dim, part.cell, piece, place()) > -1e-12,
                };
                let found = &mut materials[dof as usize];
                if found.is_none() && (!part.in_band || self.parts.pieces(index, level).any(holds)) {
                    *found = Some(part.material);
                }
            }
        }
        let mut end = 0;
        let run = |alike: &[Option<u16>]| {
            end += alike.len();
            Some((end - alike.len()..end, alike[0]?))
        };
        materials.chunk_by(|a, b| a == b).filter_map(run).collect()
    }

    /// Calls `visit` with the value behind each point of some `patches`, the point's number and its lane.
    /// `values` is a buffer. Nothing is visited if all are within the range that is `known`.
    pub(super) fn for_each_on(
        &self,
        spaces: &FunctionSpaces,
        patches: &Patches,
        (u, values): (&[f64], &mut Vec<Lanes>),
        known: [f64; 2],
        mut visit: impl FnMut(f64, usize, usize),
    ) {
        let (n, parts) = (spaces.unknowns.space.basis.len(), patches.parts.map(|parts| parts[0]));
        let traces = patches.traces.get_or_init(|| {
            let shapes = match spaces.mesh.dim {
                2 => PartValues::<2>::new(self.elements(spaces)).shapes_on(parts, &patches.places),
                _ => PartValues::<3>::new(self.elements(spaces)).shapes_on(parts, &patches.places),
            };
            ((0..n).map(|j| parts.items.map(|part| self.numbers(part, n)[j])).collect(), shapes)
        });
        if !interpolate(traces, u, &self.limiter.ranges(&traces.0), known, values) {
            for lane in 0..patches.parts.count {
                values.iter().enumerate().for_each(|(p, values)| visit(values.0[lane], p, lane));
            }
        }
    }

    /// How much each unknown counts towards the error in time: less if the domain has little of its cells,
    /// and not at all where the boundary moves, since that limits the step itself. *Collective.*
    pub fn shares(&self, world: &World, spaces: &FunctionSpaces, last: usize) -> &[f64] {
        self.shares.get_or_init(|| self.find_shares(world, spaces, last))
    }

    fn find_shares(&self, world: &World, spaces: &FunctionSpaces, last: usize) -> Vec<f64> {
        let (mesh, n) = (&spaces.mesh, spaces.unknowns.space.basis.len());
        let mut shares: Vec<_> = self.plain.iter().map(|plain| [f64::from(plain.is_some()), 0.0]).collect();
        for (part, index) in self.fringe() {
            let share = |level: usize| {
                let held = self
                    .parts
                    .pieces(index, level)
                    .map(|piece| self.cut(level).volume(mesh, part.cell, piece));
                held.sum::<f64>() / volume(&mesh.corners(part.cell as usize)[..=mesh.dim])
            };
            let [before, after] = if part.in_band { [0, last].map(share) } else { [1.0; 2] };
            for &dof in self.numbers(index, n) {
                let [share, change] = &mut shares[dof as usize];
                (*share, *change) = (share.max(after), change.max((after - before).abs()));
            }
        }
        self.dofs.halo.collect(world, shares.as_flattened_mut(), 2, f64::max);
        shares
            .into_iter()
            .map(|[share, change]| if change > 1e-9 { 0.0 } else { (4.0 * share).min(1.0).powi(2) })
            .collect()
    }

    /// Visits the own parts at a level, with `u` at the unknowns.
    pub fn integrate(
        &self,
        spaces: &FunctionSpaces,
        level: usize,
        rule: &CutRule,
        u: &[f64],
        gradient: bool,
        visit: Visit,
    ) -> Result<()> {
        match spaces.mesh.dim {
            2 => self.integrate_in::<2>(spaces, level, rule, u, gradient, visit),
            _ => self.integrate_in::<3>(spaces, level, rule, u, gradient, visit),
        }
    }

    fn integrate_in<const D: usize>(
        &self,
        spaces: &FunctionSpaces,
        level: usize,
        rule: &CutRule,
        u: &[f64],
        gradient: bool,
        visit: Visit,
    ) -> Result<()> {
        let (mut values, mut points) = (PartValues::<D>::new(self.elements(spaces)), Points::default());
        for (material, parts) in self.volumes.iter().enumerate() {
            for batch in batches(parts) {
                values.reinit(batch);
                values.gather([u]);
                values.move_to_rule(rule, level);
                values.at_time(&[1.0, 0.0, 0.0]);
                let count = values.u.len();
                points.gradient.resize(D * count, Lanes::ZERO);
                for p in 0..if gradient { count } else { 0 } {
                    values
                        .at(p)
                        .gradient
                        .into_iter()
                        .enumerate()
                        .for_each(|(c, slope)| points.gradient[c * count + p] = slope);
                }
                points.material = material;
                points.places.clone_from(&values.places);
                points.weights.clone_from(&values.weights);
                points.u.clone_from(&values.u);
                visit(&points)?;
            }
        }
        Ok(())
    }

    /// Visits the owned unknowns of degree 1 as points of a material, weighted by their lumped masses.
    pub fn integrate_lumped(
        &self,
        level: usize,
        u: &[f64],
        mut visit: impl FnMut(usize, Sites) -> Result<()>,
    ) -> Result<()> {
        let mut values = Vec::new();
        self.level(level).nodes.iter().flat_map(|chunk| chunk.iter()).try_for_each(|nodes| {
            values.clear();
            values.extend(nodes.span.clone().step_by(LANES).map(|first| Lanes::at(u, first)));
            visit(nodes.material, nodes.sites(&values))
        })
    }
}

wide! {
    /// Makes `values` those of `u` at the points of some `traces`, within the `limits`. Returns whether all are `known`.
    fn interpolate(
        traces: &(Vec<[u32; LANES]>, Vec<Lanes>),
        u: &[f64],
        limits: &[Lanes; 2],
        known: [f64; 2],
        values: &mut Vec<Lanes>,
    ) -> bool {
        let ((numbers, shapes), mut faults) = (traces, [0u64; LANES]);
        // Differences keep a constant exactly.
        let first = Lanes::from_fn(|lane| u[numbers[0][lane] as usize]);
        values.clear();
        values.resize(shapes.len() / numbers.len(), first);
        for j in 1..numbers.len() {
            let rise = Lanes::from_fn(|lane| u[numbers[j][lane] as usize]) - first;
            for (p, value) in values.iter_mut().enumerate() {
                one_turn_at_a_time();
                *value += rise * shapes[p * numbers.len() + j];
            }
        }
        for Lanes(values) in values {
            one_turn_at_a_time();
            for (lane, u) in values.iter_mut().enumerate() {
                *u = if *u < limits[0].0[lane] { limits[0].0[lane] } else { *u };
                *u = if *u > limits[1].0[lane] { limits[1].0[lane] } else { *u };
                faults[lane] |= u64::from(!((known[0] <= *u) & (*u <= known[1])));
            }
        }
        faults == [0; LANES]
    }
}

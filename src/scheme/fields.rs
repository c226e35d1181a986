//! φ, g and f at the nodes of the active cells, each evaluated once.

use super::marks::Marks;
use super::region::{Region, data_degree};
use super::sampler::{Sampler, chunks};
use crate::case::{Case, Formula};
use crate::error::Result;
use crate::formula::Var;
use crate::mesh::{Size, Space};
use crate::parallel::World;

/// The formulas behind [`Fields`], grouped so that those on the same nodes share their work.
pub struct FieldSamplers {
    /// φ, then g unless it is constant.
    boundary: Sampler,
    /// Whether neither depends on time.
    steady: bool,
    constant_lift: Option<f64>,
    /// f, after the outputs of `boundary` if `joined`.
    source: Sampler,
    joined: bool,
}

impl FieldSamplers {
    pub fn new(case: &Case, size: Size, level_set: &Formula) -> Self {
        let (lift, source) = (&case.problem.boundary, &case.problem.source);
        let constant_lift = lift.expr.as_constant().filter(|g| g.is_finite());
        let boundary = if constant_lift.is_some() { vec![level_set] } else { vec![level_set, lift] };
        let steady = !boundary.iter().any(|formula| formula.expr.depends_on(Var::T));
        let joined = !steady && data_degree(&case.method) == case.method.level_set_degree;
        let source = Sampler::of(size, boundary.iter().copied().filter(|_| joined).chain([source]));
        Self { boundary: Sampler::of(size, boundary), steady, constant_lift, source, joined }
    }
}

/// Values are current at the nodes of the own active cells; at the Gauss points, φ and g are also
/// current on the active ghosts.
pub struct Fields {
    /// At each level of the slab: its start, its Gauss points, its end.
    pub phi: Vec<Vec<f64>>,
    /// g likewise, or nothing if it is the constant `lift_constant`.
    pub lift: Vec<Vec<f64>>,
    pub lift_constant: f64,
    /// At each Gauss point, on the data space.
    pub source: Vec<Vec<f64>>,
    /// Which nodes of the geometry space were in use in the last slab.
    known: Vec<bool>,
}

/// Which nodes `cells` have.
pub fn nodes_in_use(space: &Space, cells: &[u32]) -> Vec<bool> {
    let mut used = vec![false; space.len()];
    cells.iter().for_each(|&cell| space.nodes(cell).iter().for_each(|&node| used[node as usize] = true));
    used
}

/// The places that are set.
pub fn listed(flags: impl ExactSizeIterator<Item = bool>) -> Vec<u32> {
    let (mut list, mut count) = (vec![0; flags.len() + 1], 0);
    flags.zip(0..).for_each(|(set, place)| {
        list[count] = place;
        count += usize::from(set);
    });
    list.truncate(count);
    list
}

impl Fields {
    pub fn new(region: &Region, samplers: &FieldSamplers, levels: usize) -> Self {
        let arrays = |count: usize, space: &Space| (0..count).map(|_| vec![0.0; space.len()]).collect();
        Self {
            phi: arrays(levels, &region.geometry),
            lift: arrays(if samplers.constant_lift.is_some() { 0 } else { levels }, &region.geometry),
            lift_constant: samplers.constant_lift.unwrap_or(0.0),
            source: arrays(levels - 2, &region.data),
            known: vec![false; region.geometry.len()],
        }
    }

    /// Moves on to the slab whose levels are at `times`. *Collective*; an error is this rank's alone.
    pub fn advance(
        &mut self,
        world: &World,
        region: &Region,
        marks: &Marks,
        samplers: &FieldSamplers,
        times: &[f64],
    ) -> Result<()> {
        let sampled = self.sample(region, marks, samplers, times);
        self.exchange(world, region, marks);
        sampled
    }

    fn sample(
        &mut self,
        region: &Region,
        marks: &Marks,
        samplers: &FieldSamplers,
        times: &[f64],
    ) -> Result<()> {
        let (last, points) = (times.len() - 1, &region.geometry.points);
        let used = nodes_in_use(&region.geometry, &marks.active);
        let fresh = listed(used.iter().zip(&self.known).map(|(&used, &known)| used & !known));
        let all = listed(used.iter().copied());
        self.known = used;
        // The last slab's end is this one's start.
        for levels in [&mut self.phi, &mut self.lift].into_iter().filter(|levels| !levels.is_empty()) {
            levels.swap(0, last);
        }
        let Self { phi, lift, source, .. } = self;
        let mut fill = |level: usize, chunk: &mut super::sampler::Chunk| {
            let mut fields: Vec<&mut [f64]> = vec![&mut phi[level]];
            fields.extend(lift.get_mut(level).map(Vec::as_mut_slice));
            if samplers.joined && (1..last).contains(&level) {
                fields.push(&mut source[level - 1]);
                return samplers.source.fill(times[level], chunk, &mut fields);
            }
            samplers.boundary.fill(times[level], chunk, &mut fields)
        };
        chunks(points, &fresh, |chunk| fill(0, chunk))?;
        let changed = if samplers.steady { &fresh } else { &all };
        chunks(points, changed, |chunk| (1..=last).try_for_each(|level| fill(level, chunk)))?;
        if samplers.joined {
            return Ok(());
        }
        let nodes = listed(nodes_in_use(&region.data, &marks.active).into_iter());
        chunks(&region.data.points, &nodes, |chunk| {
            source
                .iter_mut()
                .zip(&times[1..])
                .try_for_each(|(field, &t)| samplers.source.fill(t, chunk, &mut [field]))
        })
    }

    /// The ghost-face exchange: brings φ and g, which the jump terms need, to the active ghost cells.
    fn exchange(&mut self, world: &World, region: &Region, marks: &Marks) {
        let (space, last) = (&region.geometry, self.phi.len() - 1);
        let mut fields: Vec<&mut Vec<f64>> =
            self.phi[1..last].iter_mut().chain(self.lift.iter_mut().take(last).skip(1)).collect();
        let halo = region.mesh.halo.select(|cell| marks.cells[cell as usize].is_active().then_some(cell));
        let pack = |cell: u32, message: &mut Vec<f64>| {
            fields
                .iter()
                .for_each(|field| message.extend(space.nodes(cell).iter().map(|&node| field[node as usize])));
        };
        let (cells, values) = halo.fetch(world, fields.len() * space.basis.len(), pack);
        let mut values = values.into_iter();
        for cell in cells {
            for field in &mut fields {
                space
                    .nodes(cell)
                    .iter()
                    .zip(&mut values)
                    .for_each(|(&node, value)| field[node as usize] = value);
            }
        }
    }

    /// φ at the slab's end.
    pub fn phi_end(&self) -> &[f64] {
        &self.phi[self.phi.len() - 1]
    }

    /// g at the slab's end, unless it is constant.
    pub fn lift_end(&self) -> Option<&[f64]> {
        self.lift.last().map(Vec::as_slice)
    }
}

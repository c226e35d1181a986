//! φ, g and f at the nodes of the active cells, each evaluated once.

use super::usage::Usage;
use crate::case::{Case, Formula};
use crate::error::Result;
use crate::formula::Var;
use crate::geometry::CellSets;
use crate::mesh::Size;
use crate::parallel::World;
use crate::scheme::field::Field;
use crate::scheme::sampler::{Chunk, Sampler, chunks};
use crate::scheme::spaces::{FunctionSpaces, data_degree};
use crate::wide::prefetch;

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
    /// Whether f has the nodes of φ.
    same_nodes: bool,
}

impl FieldSamplers {
    pub fn new(case: &Case, size: Size, lift: &Formula) -> Self {
        let (level_set, source) = (&case.phi(), &case.problem.source);
        let constant_lift = lift.expr.as_constant().filter(|g| g.is_finite());
        let boundary = if constant_lift.is_some() { vec![level_set] } else { vec![level_set, lift] };
        let steady = !boundary.iter().any(|formula| formula.expr.depends_on(Var::T));
        let same_nodes = data_degree(&case.method) == case.method.level_set_degree;
        let joined = same_nodes && !steady;
        let source = Sampler::of(size, boundary.iter().copied().filter(|_| joined).chain([source]));
        Self { boundary: Sampler::of(size, boundary), steady, constant_lift, source, joined, same_nodes }
    }
}

/// Values are current at the nodes of the own active cells; at the Gauss points, φ and g are also
/// current on the active ghosts.
#[derive(Default)]
pub struct Fields {
    /// The slab's start, its Gauss points and its end.
    pub levels: usize,
    /// g, if it is constant.
    pub constant_lift: Option<f64>,
    /// For each node of the geometry space: φ at each level; g likewise, unless it is constant; and f at
    /// each Gauss point, unless it has nodes of its own.
    records: Vec<f64>,
    stride: usize,
    usage: Usage,
    /// Which nodes of the unknowns' space the own active cells have.
    pub unknowns_in_use: Usage,
    /// f on nodes of its own.
    apart: Option<(Vec<f64>, Usage)>,
}

impl Fields {
    pub fn new(spaces: &FunctionSpaces, samplers: &FieldSamplers, levels: usize) -> Self {
        let stride = levels * if samplers.constant_lift.is_some() { 1 } else { 2 }
            + if samplers.same_nodes { levels - 2 } else { 0 };
        Self {
            levels,
            constant_lift: samplers.constant_lift,
            records: vec![0.0; stride * spaces.geometry.len()],
            stride,
            usage: Usage::new(&spaces.geometry),
            unknowns_in_use: Usage::new(&spaces.unknowns.space),
            apart: (!samplers.same_nodes)
                .then(|| (vec![0.0; (levels - 2) * spaces.data.len()], Usage::new(&spaces.data))),
        }
    }

    /// Moves on to the slab whose levels are at `times`. *Collective*; an error is this rank's alone.
    pub fn advance(
        &mut self,
        world: &World,
        spaces: &FunctionSpaces,
        sets: &CellSets,
        samplers: &FieldSamplers,
        times: &[f64],
    ) -> Result<()> {
        self.unknowns_in_use.update(&spaces.unknowns.space, sets);
        let sampled = self.sample(spaces, sets, samplers, times);
        self.exchange(world, spaces, sets);
        sampled
    }

    /// The places in a record of φ and, unless it is constant, of g.
    fn places(&self, level: usize) -> Vec<usize> {
        if self.constant_lift.is_some() { vec![level] } else { vec![level, self.levels + level] }
    }

    fn sample(
        &mut self,
        spaces: &FunctionSpaces,
        sets: &CellSets,
        samplers: &FieldSamplers,
        times: &[f64],
    ) -> Result<()> {
        let (last, stride, points) = (self.levels - 1, self.stride, &spaces.geometry.points);
        let places: Vec<_> = (0..=last).map(|level| self.places(level)).collect();
        let source_place = |level: usize| stride + level - last;
        let fresh = self.usage.update(&spaces.geometry, sets);
        let (is_plain, records, mut values) =
            (samplers.joined && self.has_quadruples(), &mut self.records, Vec::new());
        chunks(points, &self.usage.nodes(), |chunk| {
            if is_plain {
                return advance_quadruples(samplers, times, chunk, records.as_chunks_mut().0, &mut values);
            }
            if !samplers.steady {
                // The last slab's end is this one's start.
                for (&start, &end) in places[0].iter().zip(&places[last]) {
                    chunk.nodes.iter().for_each(|&node| {
                        prefetch(records, (node as usize + 128) * stride);
                        records[node as usize * stride + start] = records[node as usize * stride + end]
                    });
                }
                samplers.boundary.fill(times[last], chunk, records, stride, &places[last])?;
            }
            (1..last).try_for_each(|level| match (samplers.joined, samplers.same_nodes) {
                (true, _) => samplers.source.fill(
                    times[level],
                    chunk,
                    records,
                    stride,
                    &[&places[level][..], &[source_place(level)]].concat(),
                ),
                (false, true) => {
                    samplers.source.fill(times[level], chunk, records, stride, &[source_place(level)])
                }
                (false, false) if samplers.steady => Ok(()),
                (false, false) => {
                    samplers.boundary.fill(times[level], chunk, records, stride, &places[level])
                }
            })
        })?;
        chunks(points, &fresh, |chunk| {
            (0..=if samplers.steady { last } else { 0 }).try_for_each(|level| {
                samplers.boundary.fill(times[level], chunk, records, stride, &places[level])
            })
        })?;
        let Some((source, usage)) = &mut self.apart else { return Ok(()) };
        usage.update(&spaces.data, sets);
        chunks(&spaces.data.points, &usage.nodes(), |chunk| {
            (1..last).try_for_each(|level| {
                samplers.source.fill(times[level], chunk, source, last - 1, &[level - 1])
            })
        })
    }

    /// The ghost-face exchange: brings φ and g, which the jump terms need, to the active ghost cells.
    fn exchange(&mut self, world: &World, spaces: &FunctionSpaces, sets: &CellSets) {
        let (space, stride) = (&spaces.geometry, self.stride);
        let places: Vec<usize> = (1..self.levels - 1).flat_map(|level| self.places(level)).collect();
        let entries = |cell: u32| {
            places.iter().flat_map(move |place| {
                space.nodes(cell).iter().map(move |&node| node as usize * stride + place)
            })
        };
        let halo = spaces.mesh.halo.select(|cell| sets.cells[cell as usize].is_active().then_some(cell));
        let pack = |cell: u32, message: &mut Vec<f64>| {
            entries(cell).for_each(|entry| message.push(self.records[entry]))
        };
        let (cells, values) = halo.fetch(world, places.len() * space.basis.len(), pack);
        cells
            .into_iter()
            .flat_map(entries)
            .zip(values)
            .for_each(|(entry, value)| self.records[entry] = value);
    }

    /// Goes through some ascending `cells`, and fetches the records of those that come soon. Nodes are numbered by
    /// their lowest vertex, so the cells of a box, one line each, fetch all that follow its first and last vertex.
    #[inline(always)]
    pub fn sweep(&self, spaces: &FunctionSpaces, cells: &[u32]) -> impl Iterator<Item = u32> {
        const AHEAD: usize = 96;
        let dim = spaces.mesh.dim;
        cells.iter().enumerate().map(move |(i, &cell)| {
            let nodes = spaces.geometry.nodes(*cells.get(i + AHEAD).unwrap_or(&cell));
            prefetch(nodes, AHEAD * nodes.len());
            for vertex in [nodes[0], nodes[dim]] {
                prefetch(&self.records, vertex as usize * self.stride + 8 * (i & (2 * dim - 3)));
            }
            cell
        })
    }

    pub fn phi(&self, level: usize) -> Field<'_> {
        Field::within(&self.records, self.stride, level)
    }

    /// g, unless it is constant.
    pub fn lift(&self, level: usize) -> Option<Field<'_>> {
        self.constant_lift.is_none().then(|| Field::within(&self.records, self.stride, self.levels + level))
    }

    /// f on the data space, at the level of a Gauss point.
    pub fn source(&self, level: usize) -> Field<'_> {
        match &self.apart {
            Some((source, _)) => Field::within(source, self.levels - 2, level - 1),
            None => Field::within(&self.records, self.stride, self.stride + level + 1 - self.levels),
        }
    }

    /// Whether a record holds φ₀, φₘ, φ₁ and f: for q = 0, a constant g, and f on the nodes of φ.
    pub fn has_quadruples(&self) -> bool {
        self.levels == 3 && self.constant_lift.is_some() && self.apart.is_none()
    }

    /// Those at each node.
    pub fn quadruples(&self) -> &[[f64; 4]] {
        assert!(self.has_quadruples(), "the tuned terms need a record of φ₀, φₘ, φ₁ and f");
        self.records.as_chunks().0
    }
}

/// Moves the records of a `chunk` on to the next slab, each in one go. `values` is a buffer.
fn advance_quadruples(
    samplers: &FieldSamplers,
    times: &[f64],
    chunk: &Chunk,
    records: &mut [[f64; 4]],
    values: &mut Vec<f64>,
) -> Result<()> {
    let count = chunk.nodes.len();
    values.resize(3 * count, 0.0);
    let (ends, middles) = values.split_at_mut(count);
    samplers.boundary.sample_chunk(times[2], chunk, ends)?;
    samplers.source.sample_chunk(times[1], chunk, middles)?;
    let (middles, sources) = middles.split_at(count);
    for ((&node, &end), (&middle, &source)) in chunk.nodes.iter().zip(&*ends).zip(middles.iter().zip(sources))
    {
        prefetch(records, node as usize + count);
        let record = &mut records[node as usize];
        *record = [record[2], middle, end, source];
    }
    Ok(())
}

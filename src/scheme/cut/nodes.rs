//! Unknowns of degree 1 as points at which to sample, a chunk at a time.

use std::ops::Range;
use std::rc::Rc;

use crate::element::{LANES, Lanes, Point};
use crate::error::Result;
use crate::linalg::{CHUNK, STRIP};
use crate::scheme::sampler::{Sampler, Sites};
use crate::wide::{prefetch, prefetch_lines};

/// The unknowns that one material has in one chunk.
pub struct Nodes {
    pub material: usize,
    /// The strips from the first that holds one to the last.
    pub span: Range<usize>,
    /// All x, then all y, then all z.
    places: Vec<Lanes>,
    /// 0 at the other unknowns of the span.
    weights: Vec<Lanes>,
    /// Whether there are no others.
    pub fills_span: bool,
}

impl Nodes {
    /// Those of each material among the unknowns of a `chunk`. `point` gives the place and the weight of one.
    pub fn of_chunk(
        chunk: Range<usize>,
        material: impl Fn(usize) -> Option<u16>,
        point: impl Fn(usize) -> (Point, f64),
    ) -> Vec<Self> {
        let mut materials: Vec<u16> = chunk.clone().filter_map(&material).collect();
        materials.dedup();
        materials.sort_unstable();
        materials.dedup();
        let of_material = |own: u16| {
            let dofs: Vec<usize> = chunk.clone().filter(|&dof| material(dof) == Some(own)).collect();
            let span = dofs[0] / STRIP * STRIP..(dofs[dofs.len() - 1] + 1).next_multiple_of(STRIP);
            let (count, fills_span) = (span.len() / LANES, dofs.len() == span.len());
            let mut places = point(dofs[0]).0.map(|x| vec![Lanes::from(x); count]).concat();
            let mut weights = vec![Lanes::ZERO; count];
            for dof in dofs {
                let ((place, weight), i) = (point(dof), (dof - span.start) / LANES);
                (0..3).for_each(|c| places[c * count + i].0[dof % LANES] = place[c]);
                weights[i].0[dof % LANES] = weight;
            }
            Self { material: own.into(), span, places, weights, fills_span }
        };
        materials.into_iter().map(of_material).collect()
    }

    /// Those of the chunk that holds a `span`, given those of all `chunks`. Spans mostly ascend, so it fetches some later ones.
    #[inline]
    pub fn around<'a>(chunks: &'a [Rc<[Self]>], span: &Range<usize>) -> &'a [Self] {
        let chunk = span.start / CHUNK;
        prefetch(chunks, chunk + 8);
        chunks.iter().skip(chunk + 1).take(2).for_each(|later| prefetch_lines(later, 2));
        chunks.get(chunk).map_or(&[], |nodes| nodes)
    }

    /// That of one of them.
    pub fn place(&self, dof: usize) -> Point {
        [0, 1, 2]
            .map(|c| self.places[c * self.weights.len() + (dof - self.span.start) / LANES].0[dof % LANES])
    }

    /// What their span has in common with another, unless that is nothing.
    #[inline]
    pub fn within(&self, other: &Range<usize>) -> Option<Range<usize>> {
        Some(self.span.start.max(other.start)..self.span.end.min(other.end))
            .filter(|common| !common.is_empty())
    }

    /// Whether they are all the unknowns of another span.
    #[inline]
    pub fn fill(&self, other: &Range<usize>) -> bool {
        self.fills_span && self.span.start <= other.start && other.end <= self.span.end
    }

    #[inline(always)]
    fn batches(&self, span: &Range<usize>) -> Range<usize> {
        (span.start - self.span.start) / LANES..(span.end - self.span.start) / LANES
    }

    /// On a part of their span.
    #[inline(always)]
    pub fn weights(&self, span: &Range<usize>) -> &[Lanes] {
        &self.weights[self.batches(span)]
    }

    /// The whole span, with the temperatures `u`.
    pub fn sites<'a>(&'a self, u: &'a [Lanes]) -> Sites<'a> {
        Sites { places: &self.places, weights: &self.weights, u, normals: &[] }
    }

    /// Makes `out` the values on a part of their span, where the temperatures are `u`. Some `weights` of all unknowns may stand for
    /// their own.
    #[inline]
    pub fn sample(
        &self,
        sampler: &Sampler,
        t: f64,
        (span, u): (&Range<usize>, &[Lanes]),
        weights: Option<&[Lanes]>,
        out: &mut Vec<Lanes>,
    ) -> Result<()> {
        let weights = weights.map_or(&self.weights[..], |all| &all[self.span.start / LANES..]);
        sampler.sample_among(t, Sites { weights, ..self.sites(u) }, self.batches(span), out)
    }
}

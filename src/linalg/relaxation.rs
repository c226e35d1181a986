//! Jacobi's method on the inner nodes of a [`StencilMatrix`], with Chebyshev's acceleration, in single precision.
//!
//! In the unknowns y = S x the system is (M + K) y = r, with M = B S⁻¹. With the radii d and P = (M + d)⁻¹, a step
//! takes y to P (r + d y − K y). Its eigenvalues lie between ± those of P d at the lightest node. They are complex
//! from dG(1) on, so the weights of the acceleration are blocks too: polynomials in that P d. A strip whose nodes
//! are all heavier takes those of a smaller P d, and converges sooner.
//!
//! It works on the strips where r matters, and on those to which y then spreads. Elsewhere y stays exactly 0.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::block::{Block, inverse, product};
use super::pivots::Narrow;
use super::stencil::{Stencil, StencilMatrix};
use super::strips::{SPAN, STRIP, Strips};
use crate::element::{LANES, Lanes, MAX_BLOCK};
use crate::parallel::World;
use crate::wide::{prefetch, wide};

/// Smaller values, beside a largest of 1, become 0 before they become subnormal and slow.
const NEGLIGIBLE: f32 = 1e-20;
/// A strip matters if it has this much of its even share of the residual that may be left.
const MATTERS: f64 = 0.5;

/// So many grades of strips, each heavier than the last by this factor, have weights of their own.
const GRADES: usize = 12;
const HEAVIER: f64 = 1.2;

type Weight = Block<MAX_BLOCK>;

const IDENTITY: Weight = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

/// Its vectors are kept from one solve to the next, because fresh memory is slow.
#[derive(Default)]
pub struct Relaxation {
    /// P d at the lightest node, and at the lightest of each later grade; and the factor by which a step reduces the
    /// error at the first.
    lightest: [Weight; GRADES],
    rate: f64,
    /// Of the active strips.
    grades: Vec<u8>,
    /// As planes in units of `unit`: P r, and the last two iterates, which are 0 outside the `active` strips.
    vectors: [Vec<Narrow>; 3],
    unit: f64,
    active: Strips,
    /// K y on the shared strips.
    pulls: Vec<Narrow>,
}

impl Relaxation {
    /// Makes ready for `a`. Returns how many steps a digit takes; not finite if the method does not apply.
    /// *Collective.*
    pub fn prepare(&mut self, world: &World, a: &StencilMatrix) -> f64 {
        let (own, lightest) = a.pivots.lightest();
        let most = world.max(own);
        let mut lightest = if own == most { lightest } else { [[f64::MIN; MAX_BLOCK]; MAX_BLOCK] };
        world.max_each(lightest.as_flattened_mut());
        for grade in &mut self.lightest {
            // (P d)⁻¹ − I is M/d.
            *grade = lightest;
            lightest = product(&lightest, &inverse(&mix(HEAVIER, 1.0 - HEAVIER, &lightest)));
        }
        let radius = most / a.stencil.block as f64;
        self.rate = (radius / (1.0 + (1.0 - radius * radius).sqrt())).clamp(1e-9, 1.0);
        if radius >= 1.0 { f64::INFINITY } else { -1.0 / self.rate.log10() }
    }

    /// Solves for the inner nodes. `band` has the values on the band and 0 elsewhere, unless there is none. Returns
    /// whether the residual fell by `reduction`. *Collective.*
    pub fn solve(
        &mut self,
        world: &World,
        a: &StencilMatrix,
        [r, band]: [&[f64]; 2],
        reduction: f64,
    ) -> bool {
        let (stencil, sizes) = (&*a.stencil, sizes(a, r, band));
        let mut totals = [sizes.iter().map(|size| size[0]).sum(), sizes.len() as f64];
        world.sum_each(&mut totals);
        let largest = sizes.iter().fold(f64::MIN_POSITIVE, |most, size| most.max(size[0] + size[1]));
        self.clear(a);
        self.unit = world.max(largest);
        let least = MATTERS * reduction * totals[0] / totals[1];
        let wanted = (0..sizes.len()).filter(|&strip| sizes[strip][0] > least || stencil.restless.0[strip]);
        // The active strips whose neighbours may not be.
        let mut rim: Vec<usize> = wanted.collect();
        rim.iter().for_each(|&strip| self.begin(a, [r, band], strip, true));
        for iterate in &mut self.vectors[1..] {
            stencil.halo.update::<f32>(world, cast_slice_mut(iterate), 1);
        }

        let (squares, mut weights) = (self.lightest.map(|it| product(&it, &it)), [IDENTITY; GRADES]);
        let (mut target, mut spans) = (reduction * totals[0] / self.unit, Vec::new());
        for step in 0..4 + (3.0 * reduction.ln() / self.rate.ln()) as usize {
            if step % 2 == 0 && self.spread(a, r, &mut rim, (MATTERS * target / totals[1]) as f32)
                || step == 0
            {
                let unshared =
                    self.active.0.iter().zip(&stencil.shared.0).map(|(active, shared)| active & !shared);
                spans = Strips(unshared.collect()).spans().collect();
            }
            let moved = self.sweep(world, a, &spans, &weights);
            if step == 0 {
                target += reduction * world.sum(moved);
            }
            // One reduction in two steps is enough to know when to stop.
            if step % 2 == 1 && world.sum(moved) <= target {
                return true;
            }
            for (weight, square) in weights.iter_mut().zip(&squares) {
                *weight = inverse(&mix(1.0, if step == 0 { -0.5 } else { -0.25 }, &product(square, weight)));
            }
        }
        false
    }

    /// Writes the solution, where it is not 0, to x. `strides` lead to the next node and to the next plane.
    pub fn write(&self, a: &StencilMatrix, x: &mut [f64], strides: [usize; 2]) {
        for span in self.active.spans() {
            widen(a, (cast_slice(&self.vectors[1]), self.unit), span, x, strides);
        }
    }

    /// Leaves no strip active.
    fn clear(&mut self, a: &StencilMatrix) {
        let (length, stride) = (a.slopes.flat().len() / STRIP, a.slopes.stride * LANES / STRIP);
        for vector in self.vectors.iter_mut().chain([&mut self.pulls]).filter(|vector| vector.len() != length)
        {
            (*vector, self.active) = (bytemuck::zeroed_vec(length), Strips::default());
        }
        for span in self.active.spans() {
            for plane in self.vectors[1..].iter_mut().flat_map(|iterate| iterate.chunks_mut(stride)) {
                plane[span.start / STRIP..span.end / STRIP].fill(Narrow::default());
            }
        }
        self.active = Strips::holding(a.stencil.count(), std::iter::empty());
        self.grades.resize(self.active.0.len(), 0);
    }

    /// Makes a strip active. At the start, its first step from 0 is taken too.
    fn begin(&mut self, a: &StencilMatrix, [r, band]: [&[f64]; 2], strip: usize, is_start: bool) {
        let [start, now, old] = &mut self.vectors;
        first_step(a, r, band, strip, self.unit, start);
        for at in (strip..start.len()).step_by(start.len() / a.stencil.block).filter(|_| is_start) {
            (now[at], old[at]) = (start[at], start[at]);
        }
        let is_lighter = |it: &Weight| it[0][0] + it[1][1] + it[2][2] >= a.pivots.traces[strip].into();
        (self.active.0[strip], self.grades[strip]) =
            (true, self.lightest[1..].partition_point(is_lighter) as u8);
    }

    /// Takes in the neighbours of the strips on the `rim` where y exceeds `least`. Returns whether any were new.
    fn spread(&mut self, a: &StencilMatrix, r: &[f64], rim: &mut Vec<usize>, least: f32) -> bool {
        let (neighbours, mut has_grown) = (&a.stencil.neighbours, false);
        for strip in std::mem::take(rim) {
            let (now, mut sizes) = (&self.vectors[1], [0.0; STRIP]);
            for values in now[strip..].iter().step_by(now.len() / a.stencil.block) {
                for i in 0..STRIP {
                    sizes[i] += values.0[i].abs();
                }
            }
            if !sizes.iter().fold(false, |any, &size| any | (size * (STRIP / 2) as f32 > least)) {
                rim.push(strip);
                continue;
            }
            for other in neighbours.row(strip).iter().map(|&other| other as usize) {
                if !self.active.0[other] {
                    self.begin(a, [r, &[]], other, false);
                    rim.push(other);
                    has_grown = true;
                }
            }
        }
        has_grown
    }

    /// One step on the shared strips and the other `spans`. Returns how far Jacobi's step would move the inner
    /// nodes. *Collective.*
    fn sweep(
        &mut self,
        world: &World,
        a: &StencilMatrix,
        spans: &[Range<usize>],
        weights: &[Weight; GRADES],
    ) -> f64 {
        let (Stencil { block, narrowed, shared, halo, .. }, [start, now, old]) =
            (&*a.stencil, &mut self.vectors);
        let (stride, weights) =
            (now.len() / block, weights.map(|it| it.map(|row| row.map(|weight| weight as f32))));
        let pull = |span: &Range<usize>, pulls: &mut [Narrow], gap: usize| {
            for (y, pulls) in now.chunks(stride).zip(pulls.chunks_mut(gap)) {
                narrowed.multiply(span.clone(), cast_slice(y), cast_slice_mut(pulls));
            }
        };
        let shared: Vec<_> = shared.spans().collect();
        shared.iter().for_each(|span| pull(span, &mut self.pulls[span.start / STRIP..], stride));
        halo.collect::<f32>(world, cast_slice_mut(&mut self.pulls), 1, |a, b| a + b);

        const GAP: usize = SPAN / STRIP + 1;
        let (advance, mut moved) = ([advance::<1>, advance::<2>, advance::<3>][block - 1], 0.0);
        let mut step = |span: &Range<usize>, pulls: (&[Narrow], usize)| {
            let strips = span.start / STRIP..span.end / STRIP;
            moved += advance(&a.pivots.entries, (&weights, &self.grades), strips, [start, now], pulls, old);
        };
        shared.iter().for_each(|span| step(span, (&self.pulls[span.start / STRIP..], stride)));
        let mut pulls = [Narrow::default(); MAX_BLOCK * GAP];
        for span in spans {
            pull(span, &mut pulls, GAP);
            step(span, (&pulls, GAP));
        }
        std::mem::swap(now, old);
        halo.update::<f32>(world, cast_slice_mut(now), 1);
        moved
    }
}

/// a I + b `block`.
fn mix(a: f64, b: f64, block: &Weight) -> Weight {
    [0, 1, 2].map(|i| [0, 1, 2].map(|j| a * IDENTITY[i][j] + b * block[i][j]))
}

wide! {
    /// For each strip, about the sum of the sizes of P r; and that of S times the values on the `band`.
    fn sizes(a: &StencilMatrix, r: &[f64], band: &[f64]) -> Vec<[f64; 2]> {
        let (Stencil { block, scale, restless, .. }, length) = (&*a.stencil, a.slopes.stride * LANES);
        let mut sizes = vec![[0.0; 2]; restless.0.len()];
        let all_pivots = a.pivots.entries.chunks(block * block + 1);
        for (strip, (sizes, pivots)) in sizes.iter_mut().zip(all_pivots).enumerate() {
            let mut sums = [Lanes::ZERO; 2];
            for (half, pivots) in pivots[0].0.as_chunks::<LANES>().0.iter().enumerate() {
                for g in 0..*block {
                    let at = g * length + strip * STRIP + half * LANES;
                    sums[0] += (lanes(r, at) * Lanes::from_fn(|lane| pivots[lane].into())).abs();
                    if !band.is_empty() && restless.0[strip] {
                        sums[1] += (lanes(band, at) * a.slopes.lanes[at / LANES]).abs();
                    }
                }
            }
            *sizes = [sums[0].total() * scale.recip(), sums[1].total()];
        }
        sizes
    }
}

#[inline(always)]
fn lanes(values: &[f64], at: usize) -> Lanes {
    Lanes(*values[at..].first_chunk().expect("a plane is padded"))
}

wide! {
    /// Makes a strip of `start` P r, plus S times the values on the `band`, over `unit`.
    fn first_step(a: &StencilMatrix, r: &[f64], band: &[f64], strip: usize, unit: f64, start: &mut [Narrow]) {
        let (block, length, per_scale) = (a.stencil.block, a.slopes.stride * LANES, a.stencil.scale.recip());
        let (pivots, per_unit) = (&a.pivots.entries[strip * (block * block + 1)..], unit.recip());
        for g in 0..block {
            for half in [0, LANES] {
                let (node, mut sum) = (strip * STRIP + half, Lanes::ZERO);
                for h in 0..block {
                    let pivot = Lanes::from_fn(|lane| pivots[g * block + h].0[half + lane].into());
                    sum = (pivot * per_scale).mul_add(lanes(r, h * length + node), sum);
                }
                let at = g * length + node;
                if !band.is_empty() {
                    sum = lanes(band, at).mul_add(a.slopes.lanes[at / LANES], sum);
                }
                let start = &mut start[at / STRIP].0[half..half + LANES];
                for lane in 0..LANES {
                    start[lane] = flushed((sum.0[lane] * per_unit) as f32);
                }
            }
        }
    }
}

#[inline(always)]
fn flushed(value: f32) -> f32 {
    if value.abs() < NEGLIGIBLE { 0.0 } else { value }
}

wide! {
    /// x = S⁻¹ y at some `nodes`, for y and its unit.
    fn widen(a: &StencilMatrix, y: (&[f32], f64), nodes: Range<usize>, x: &mut [f64], strides: [usize; 2]) {
        let (nodes, mut values) = (nodes.start..nodes.end.min(a.stencil.count()), [0.0; SPAN]);
        for (g, plane) in y.0.chunks(a.slopes.stride * LANES).enumerate() {
            let terms = plane[nodes.clone()].iter().zip(&a.slopes.plane(g)[nodes.clone()]);
            for (value, (&narrow, slope)) in values.iter_mut().zip(terms) {
                *value = f64::from(narrow) * y.1 / slope.max(f64::MIN_POSITIVE);
            }
            let x = &mut x[g * strides[1] + nodes.start * strides[0]..];
            for (i, &value) in values[..nodes.len()].iter().enumerate() {
                x[i * strides[0]] = value;
            }
        }
    }
}

wide! {
    /// Replaces some `strips` of the `old` iterate by the next. `weights` come with the strips' grades. `pulls` begin at
    /// the first strip, and come with the gap between their planes. Returns how far Jacobi's step would move the inner nodes.
    fn advance<const B: usize>(
        pivots: &[Narrow],
        weights: (&[[[f32; MAX_BLOCK]; MAX_BLOCK]; GRADES], &[u8]),
        strips: Range<usize>,
        vectors: [&[Narrow]; 2],
        pulls: (&[Narrow], usize),
        old: &mut [Narrow],
    ) -> f64 {
        let ([start, now], stride, mut moved) = (vectors, old.len() / B, [0.0f32; STRIP]);
        for i in strips.clone() {
            let (pivots, weight) = (&pivots[i * (B * B + 1)..][..=B * B], &weights.0[usize::from(weights.1[i])]);
            for k in 0..=B * B {
                prefetch(pivots, 8 * (B * B + 1) + k);
            }
            for g in 0..B {
                prefetch(start, g * stride + i + 16);
                prefetch(old, g * stride + i + 16);
            }
            let (radii, mut rest, mut gaps) = (pivots[B * B].0, [[0.0; STRIP]; B], [[0.0; STRIP]; B]);
            for g in 0..B {
                let (now, pulls) = (now[g * stride + i].0, pulls.0[g * pulls.1 + i - strips.start].0);
                for lane in 0..STRIP {
                    rest[g][lane] = radii[lane].mul_add(now[lane], -pulls[lane]);
                }
            }
            for g in 0..B {
                let (mut next, now, old) = (start[g * stride + i].0, now[g * stride + i].0, old[g * stride + i].0);
                for h in 0..B {
                    for lane in 0..STRIP {
                        next[lane] = pivots[g * B + h].0[lane].mul_add(rest[h][lane], next[lane]);
                    }
                }
                for lane in 0..STRIP {
                    moved[lane] += if radii[lane] > 0.0 { (next[lane] - now[lane]).abs() } else { 0.0 };
                    gaps[g][lane] = next[lane] - old[lane];
                }
            }
            for g in 0..B {
                let mut next = old[g * stride + i].0;
                for h in 0..B {
                    for lane in 0..STRIP {
                        next[lane] = weight[g][h].mul_add(gaps[h][lane], next[lane]);
                    }
                }
                for lane in 0..STRIP {
                    next[lane] = flushed(next[lane]);
                }
                old[g * stride + i].0 = next;
            }
        }
        // The compiler would split the loop's vectors to suit this sum.
        let moved = std::hint::black_box(moved);
        Lanes::from_fn(|lane| (moved[lane] + moved[lane + LANES]).into()).total()
    }
}

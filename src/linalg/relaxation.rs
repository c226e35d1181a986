//! Jacobi's method on the inner nodes of a [`StencilMatrix`], with Chebyshev's acceleration, in single precision.
//!
//! In the unknowns y = S x the system is (M + K) y = r, with M = B S⁻¹. With the radii d and P = (M + d)⁻¹, a step
//! takes y to P (r + d y − K y). Its eigenvalues lie between ± those of P d at the lightest node. They are complex
//! from dG(1) on, so the weights of the acceleration are blocks too: polynomials in that P d. A strip whose nodes
//! are all heavier takes those of a smaller P d, and converges sooner.
//!
//! With several terms, S is the mean of their slopes, and d y − K y becomes Σₘ (dᵐ − Kᵐ) Sᵐ S⁻¹ y. That has the same bound.
//!
//! A strip is swept while its residual matters, or a neighbour's does. Where that never happens, y stays exactly 0.

use std::array::from_fn;
use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};

use super::block::{Block, inverse, product};
use super::diagonals::Diagonals;
use super::narrow::Narrow;
use super::stencil::Stencil;
use super::stencil_matrix::StencilMatrix;
use super::strips::{STRIP, Strips};
use super::vector::sum_of_sizes;
use crate::element::{LANES, MAX_BLOCK};
use crate::parallel::World;
use crate::wide::{one_turn_at_a_time, prefetch_ahead, prefetch_lines, wide};
use multiversion::multiversion;

/// Smaller values, beside a largest of 1, become 0 before they become subnormal and slow.
const NEGLIGIBLE: f32 = 1e-20;
/// The strips that are passed over may hold this share of the residual that may be left.
const UNSWEPT: f64 = 0.5;
/// If another solve is to follow, strips that hold up to this many times as much are left to that. They are nearly linear, so
/// it settles them at once.
const DEFERRED: f64 = 10.0;

/// Smoothing takes so many steps with one weight, which suits eigenvalues up to ±0.89. Halving the first removes the
/// checkerboard, whose eigenvalue is −1.
const SMOOTHING_STEPS: usize = 6;
const SMOOTHING_WEIGHT: f64 = 1.38;

/// So many grades of strips, each heavier than the last by this factor, have weights of their own.
const GRADES: usize = 16;
const HEAVIER: f64 = 1.2;

type Weight = Block<MAX_BLOCK>;
/// Those of all grades, in single precision.
type Weights = [[[f32; MAX_BLOCK]; MAX_BLOCK]; GRADES];

const IDENTITY: Weight = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

/// Its vectors are kept from one solve to the next, because fresh memory is slow.
#[derive(Default)]
pub struct Relaxation {
    /// P d at the lightest node, and at the lightest of each later grade; and the factor by which a step reduces the
    /// error at the first.
    lightest: [Weight; GRADES],
    rate: f64,
    /// Of the strips that have been swept, which are those `begun`.
    grades: Vec<u8>,
    begun: Strips,
    /// For each strip, how far Jacobi's step would last have moved it.
    moves: Vec<f32>,
    /// As planes in units of `unit`: P r, and the last two iterates, which are 0 where no sweep has been.
    vectors: [Vec<Narrow>; 3],
    unit: f64,
    /// (d − K) y on the shared strips, or with several terms on all.
    pulls: Vec<Narrow>,
    /// For each of several terms: its slopes over their mean, and the last iterate times that.
    scaled: Vec<[Vec<Narrow>; 2]>,
}

/// A right-hand side in planes, with the sum of its sizes on each strip; and unless there is no band, the solution
/// on that, with 0 elsewhere.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub r: &'a [f64],
    pub sizes: &'a [f64],
    pub band: &'a [f64],
}

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// GMRES sums squares, so no strip may keep more than an even share of the residual.
    Preconditioner,
    /// Newton's method sums sizes. Another of its steps is expected to follow, or none.
    EarlyStep,
    LastStep,
}

impl Relaxation {
    /// Makes ready for `a`. Returns how many steps a digit takes; not finite if the method does not apply.
    /// *Collective.*
    pub fn prepare(&mut self, world: &World, a: &StencilMatrix) -> f64 {
        let (own, lightest) = a.pivots.lightest(&a.stencil.radii);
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

    /// Solves for the inner nodes. Returns whether the residual fell by `reduction`. *Collective.*
    pub fn solve(
        &mut self,
        world: &World,
        a: &StencilMatrix,
        given: Given,
        reduction: f64,
        purpose: Purpose,
    ) -> bool {
        let stencil = &*a.stencil;
        self.clear(a);
        let [total, count] = self.measure(world, a, given);
        let mut target = reduction * total;
        let least = |moves: &[f32], target: f64| match (UNSWEPT * target / count) as f32 {
            even if purpose == Purpose::Preconditioner => even,
            even => cutoff(moves, even),
        };
        if purpose == Purpose::EarlyStep {
            let deferred = least(&self.moves, DEFERRED * target);
            self.moves.iter_mut().for_each(|moved| *moved = if *moved <= deferred { 0.0 } else { *moved });
        }
        let mut active = Strips::exceeding(&self.moves, least(&self.moves, target));
        active.include(&stencil.restless);
        self.start(world, a, given, &active);

        let (squares, mut weights) = (self.lightest.map(|it| product(&it, &it)), [IDENTITY; GRADES]);
        for step in 0..4 + (3.0 * reduction.ln() / self.rate.ln()) as usize {
            if step % 2 == 0 {
                active = self.follow(a, given, &active, least(&self.moves, target));
            }
            self.sweep(world, a, &active, &weights, step == 0 || step % 2 == 1);
            // One reduction in two steps is enough to know when to stop.
            if step == 0 {
                target += reduction * world.sum(sum_of_sizes(&self.moves));
            } else if step % 2 == 1 && world.sum(sum_of_sizes(&self.moves)) <= target {
                return true;
            }
            for (weight, square) in weights.iter_mut().zip(&squares) {
                *weight = inverse(&mix(1.0, if step == 0 { -0.5 } else { -0.25 }, &product(square, weight)));
            }
        }
        false
    }

    /// Solves only for what varies from node to node, which needs no [`Self::prepare`]. *Collective.*
    pub fn smooth(&mut self, world: &World, a: &StencilMatrix, given: Given) {
        let all = Strips::all(a.stencil.count());
        self.clear(a);
        self.measure(world, a, given);
        self.start(world, a, given, &all);
        for step in 0..SMOOTHING_STEPS {
            let weight = if step == 0 { 0.5 * SMOOTHING_WEIGHT } else { SMOOTHING_WEIGHT };
            self.sweep(world, a, &all, &[mix(weight, 0.0, &IDENTITY); GRADES], false);
        }
    }

    /// Takes the first step from 0, on the `active` strips. *Collective.*
    fn start(&mut self, world: &World, a: &StencilMatrix, given: Given, active: &Strips) {
        self.begin(a, given, active, true);
        for iterate in &mut self.vectors[1..] {
            a.stencil.halo.update::<f32>(world, cast_slice_mut(iterate), 1);
        }
        scale(self, a.stencil.block, active);
    }

    /// Writes the solution to the planes x, on the strips that it returns. It is 0 on the others.
    pub fn write(&self, a: &StencilMatrix, x: &mut [f64]) -> &Strips {
        self.begun.spans().for_each(|span| widen(a, (cast_slice(&self.vectors[1]), self.unit), span, x));
        &self.begun
    }

    /// Makes y 0.
    fn clear(&mut self, a: &StencilMatrix) {
        let (length, stride) = (a.mean_slopes().flat().len() / STRIP, a.mean_slopes().stride * LANES / STRIP);
        let terms = a.stencil.terms.len();
        self.scaled.resize_with(if terms > 1 { terms } else { 0 }, Default::default);
        let vectors = self.vectors.iter_mut().chain([&mut self.pulls]).chain(self.scaled.as_flattened_mut());
        for vector in vectors.filter(|vector| vector.len() != length) {
            (*vector, self.begun) = (bytemuck::zeroed_vec(length), Strips::default());
        }
        for span in self.begun.spans() {
            let iterates = self.vectors[1..].iter_mut().chain(self.scaled.iter_mut().map(|[_, y]| y));
            for plane in iterates.flat_map(|iterate| iterate.chunks_mut(stride)) {
                plane[span.start / STRIP..span.end / STRIP].fill(Narrow::ZERO);
            }
        }
        self.begun = Strips::none(a.stencil.count());
        self.grades.resize(a.pivots.traces.len(), 0);
    }

    /// Chooses the unit, and estimates the first step's moves. Returns their sum and the number of strips, over all
    /// ranks. *Collective.*
    fn measure(&mut self, world: &World, a: &StencilMatrix, Given { sizes, band, .. }: Given) -> [f64; 2] {
        let per_scale = a.stencil.radii.scale.recip();
        let moves =
            sizes.iter().zip(&a.pivots.greatest).map(|(size, &pivot)| size * f64::from(pivot) * per_scale);
        let moves: Vec<f64> = moves.collect();
        let rows = if band.is_empty() { &[] } else { a.stencil.owned_band_rows() };
        let on_band = band
            .chunks(a.mean_slopes().stride * LANES)
            .zip(a.mean_slopes().iter())
            .flat_map(|(x, slopes)| rows.iter().map(|&row| (x[row as usize] * slopes[row as usize]).abs()));
        let own = sum_of_sizes(&moves);
        self.unit = world.max(on_band.fold(own + f64::MIN_POSITIVE, |size, y| size + y));
        let (mut totals, per_unit) = ([own / self.unit, moves.len() as f64], self.unit.recip());
        world.sum_each(&mut totals);
        self.moves.clear();
        self.moves.extend(moves.iter().map(|size| (size * per_unit) as f32));
        totals
    }

    /// Makes some `strips` ready to sweep. At the start, their first step from 0 is taken too.
    fn begin(&mut self, a: &StencilMatrix, given: Given, strips: &Strips, is_start: bool) {
        [begin::<1>, begin::<2>, begin::<3>][a.stencil.block - 1](self, a, given, strips, is_start);
        find_ratios(a, strips, &mut self.scaled);
        let traces = self.lightest.map(|it| (it[0][0] + it[1][1] + it[2][2]) as f32);
        for strip in strips.iter() {
            self.grades[strip] = traces[1..].iter().map(|&it| u8::from(it >= a.pivots.traces[strip])).sum();
        }
        self.begun.include(strips);
    }

    /// The strips to sweep after the `active` ones: those that would move by more than `least`, with their neighbours.
    fn follow(&mut self, a: &StencilMatrix, given: Given, active: &Strips, least: f32) -> Strips {
        let mut next = Strips::exceeding(&self.moves, least);
        next.include(&a.stencil.restless);
        let next = a.stencil.readers.around(&next);
        self.begin(a, given, &next.without(&self.begun), false);
        let [_, now, old] = &mut self.vectors;
        for strip in active.without(&next).iter() {
            (strip..now.len()).step_by(now.len() / a.stencil.block).for_each(|at| old[at] = now[at]);
        }
        next
    }

    /// One step on the `active` strips, which include the shared ones. If it `measures`, it notes their moves. *Collective.*
    fn sweep(
        &mut self,
        world: &World,
        a: &StencilMatrix,
        active: &Strips,
        weights: &[Weight; GRADES],
        measures: bool,
    ) {
        let Stencil { block, halo, terms, shared, .. } = &*a.stencil;
        let weights = weights.map(|it| it.map(|row| row.map(|weight| weight as f32)));
        let advance = [advance::<1>, advance::<2>, advance::<3>][block - 1];
        let (pull, pulled) =
            ([pull::<1>, pull::<2>, pull::<3>][block - 1], if terms.len() > 1 { active } else { shared });
        for (m, term) in terms.iter().enumerate() {
            let y = self.scaled.get(m).map_or(&self.vectors[1], |[_, y]| y);
            pull(&term.inner, y, pulled, m > 0, &mut self.pulls);
        }
        halo.collect::<f32>(world, cast_slice_mut(&mut self.pulls), 1, |a, b| a + b);
        advance(self, a, &weights, [active, pulled], measures);
        self.vectors.swap(1, 2);
        halo.update::<f32>(world, cast_slice_mut(&mut self.vectors[1]), 1);
        scale(self, *block, active);
    }
}

/// About the greatest multiple of an `even` share for which the lesser `moves` add up to no more than all strips' shares.
#[multiversion(targets("x86_64+avx2+fma"))]
fn cutoff(moves: &[f32], even: f32) -> f32 {
    let (mut least, (strips, rest)) = (even, moves.as_chunks::<STRIP>());
    for factor in [16.0, 4.0, 2.0] {
        let (tried, mut sums) = (factor * least, Narrow::ZERO);
        for moves in strips {
            one_turn_at_a_time();
            sums = sums + Narrow::from_fn(|lane| if moves[lane] <= tried { moves[lane] } else { 0.0 });
        }
        if sums.total() + rest.iter().filter(|&&it| it <= tried).sum::<f32>() <= even * moves.len() as f32 {
            least = tried;
        }
    }
    least
}

/// a I + b `block`.
fn mix(a: f64, b: f64, block: &Weight) -> Weight {
    [0, 1, 2].map(|i| [0, 1, 2].map(|j| a * IDENTITY[i][j] + b * block[i][j]))
}

#[inline(always)]
fn flushed(values: Narrow) -> Narrow {
    Narrow::from_fn(|lane| if values.0[lane].abs() < NEGLIGIBLE { 0.0 } else { values.0[lane] })
}

#[inline(always)]
fn planes<const B: usize>(y: &[Narrow]) -> [&[f32]; B] {
    let (stride, mut planes) = (y.len() / B, [&[][..]; B]);
    for g in 0..B {
        planes[g] = cast_slice(&y[g * stride..][..stride]);
    }
    planes
}

wide! {
    /// Makes the first vector on some `strips` P r, plus S times the values on the band; and the iterates too, at the start.
    fn begin<const B: usize>(this: &mut Relaxation, a: &StencilMatrix, given: Given, strips: &Strips, is_start: bool) {
        let (stride, per_unit, radii) = (a.mean_slopes().stride * LANES / STRIP, this.unit.recip(), &a.stencil.radii);
        let ([start, now, old], per_scale) = (&mut this.vectors, radii.scale.recip());
        let (given, band) = (given.r.as_chunks::<STRIP>().0, given.band.as_chunks::<STRIP>().0);
        for strip in strips.iter() {
            let (pivots, mut r) = (&a.pivots.entries[strip * B * B..][..B * B], [Narrow::ZERO; B]);
            for g in 0..B {
                prefetch_lines(given.get(g * stride + strip + 16..).unwrap_or_default(), 2);
                // Where P is 0, r may be beyond the range of single precision.
                let values = given[g * stride + strip];
                r[g] = radii.strips[strip].if_positive(Narrow::from_fn(|lane| (values[lane] * per_scale * per_unit) as f32));
            }
            for g in 0..B {
                let (at, mut sum) = (g * stride + strip, Narrow::ZERO);
                if let Some(x) = band.get(at) {
                    let slopes = &a.mean_slopes().flat().as_chunks::<STRIP>().0[at];
                    sum = Narrow::from_fn(|lane| (x[lane] * slopes[lane] * per_unit) as f32);
                }
                for h in 0..B {
                    sum = pivots[g * B + h].mul_add(r[h], sum);
                }
                start[at] = flushed(sum);
                if is_start {
                    (now[at], old[at]) = (flushed(sum), flushed(sum));
                }
            }
        }
    }
}

wide! {
    /// x = S⁻¹ y at some `nodes`, for y and its unit.
    fn widen(a: &StencilMatrix, y: (&[f32], f64), nodes: Range<usize>, x: &mut [f64]) {
        for first in (0..x.len()).step_by(a.mean_slopes().stride * LANES) {
            let own = first + nodes.start..first + nodes.end;
            let terms = y.0[own.clone()].iter().zip(&a.mean_slopes().flat()[own.clone()]);
            for (x, (&narrow, &slope)) in x[own].iter_mut().zip(terms) {
                *x = f64::from(narrow) * y.1 / if slope > f64::MIN_POSITIVE { slope } else { f64::MIN_POSITIVE };
            }
        }
    }
}

wide! {
    /// Makes the first of each pair of `scaled` its term's slopes over their mean, on some `strips`.
    fn find_ratios(a: &StencilMatrix, strips: &Strips, scaled: &mut [[Vec<Narrow>; 2]]) {
        let (stride, means) = (a.mean_slopes().stride * LANES / STRIP, a.mean_slopes().flat().as_chunks::<STRIP>().0);
        for ((_, slopes), [ratios, _]) in a.terms().zip(scaled) {
            for first in (0..means.len()).step_by(stride) {
                for at in strips.iter().map(|strip| first + strip) {
                    let (slopes, means) = (&slopes.flat().as_chunks::<STRIP>().0[at], &means[at]);
                    ratios[at] = Narrow::from_fn(|lane| if means[lane] > 0.0 { slopes[lane] / means[lane] } else { 0.0 } as f32);
                }
            }
        }
    }
}

wide! {
    /// Scales the last iterate for each of several terms, on some `strips` of its planes.
    fn scale(this: &mut Relaxation, planes: usize, strips: &Strips) {
        let now = &this.vectors[1];
        for [ratios, scaled] in &mut this.scaled {
            for first in (0..now.len()).step_by(now.len() / planes) {
                for at in strips.iter().map(|strip| first + strip) {
                    one_turn_at_a_time();
                    scaled[at] = ratios[at] * now[at];
                }
            }
        }
    }
}

wide! {
    /// Makes `pulls` this rank's share of (d − K) y on some `strips`, or `adds` that.
    fn pull<const B: usize>(k: &Diagonals, y: &[Narrow], strips: &Strips, adds: bool, pulls: &mut [Narrow]) {
        let product = k.single::<B>(planes(y));
        for strip in strips.iter() {
            let own = product.at(strip);
            for g in 0..B {
                let sum = &mut pulls[g * (y.len() / B) + strip];
                *sum = if adds { *sum + own[g] } else { own[g] };
            }
        }
    }
}

wide! {
    /// Replaces some `strips` of the older iterate by the next: the active ones, and among them those that have their pulls.
    fn advance<const B: usize>(this: &mut Relaxation, a: &StencilMatrix, weights: &Weights, strips: [&Strips; 2], measures: bool) {
        let [active, pulled] = strips;
        let Relaxation { vectors: [start, now, old], grades, moves, pulls, .. } = this;
        let (stride, count, stencil) = (old.len() / B, moves.len(), &*a.stencil);
        let mut planes_of_old = old.chunks_exact_mut(stride);
        let mut sweep = Sweep::<B> {
            start: from_fn(|g| &start[g * stride..][..count]),
            now: from_fn(|g| &now[g * stride..][..count]),
            old: from_fn(|_| &mut planes_of_old.next().expect("it has B planes")[..count]),
            pivots: &a.pivots.entries.as_chunks::<B>().0.as_chunks::<B>().0[..count],
            grades: &grades[..count],
            weights,
        };
        for strip in pulled.iter() {
            let moved = sweep.step(strip, from_fn(|g| pulls[g * stride + strip]), true);
            if measures {
                // A ghost takes its owner's value.
                moves[strip] = stencil.radii.strips[strip].if_positive(moved).total();
            }
        }
        let (product, others) = (stencil.terms[0].inner.single::<B>(planes(now)), active.without(pulled));
        if measures {
            for strip in others.iter() {
                moves[strip] = sweep.step(strip, product.at(strip), true).total();
            }
        } else {
            for strip in others.iter() {
                sweep.step(strip, product.at(strip), false);
            }
        }
    }
}

/// What a step reads and writes, by strip.
struct Sweep<'a, const B: usize> {
    start: [&'a [Narrow]; B],
    now: [&'a [Narrow]; B],
    old: [&'a mut [Narrow]; B],
    pivots: &'a [[[Narrow; B]; B]],
    grades: &'a [u8],
    weights: &'a Weights,
}

impl<const B: usize> Sweep<'_, B> {
    /// Returns how far Jacobi's step would move each node. Every other step `flushes`, which is enough.
    #[inline(always)]
    fn step(&mut self, strip: usize, pulls: [Narrow; B], flushes: bool) -> Narrow {
        one_turn_at_a_time();
        let (pivots, weight) = (&self.pivots[strip], &self.weights[usize::from(self.grades[strip]) % GRADES]);
        let (mut moved, mut gaps) = (Narrow::ZERO, [Narrow::ZERO; B]);
        for g in 0..B {
            let mut next = self.start[g][strip];
            for h in 0..B {
                prefetch_ahead(&pivots[g], h);
                next = pivots[g][h].mul_add(pulls[h], next);
            }
            moved = moved + (next - self.now[g][strip]).abs();
            gaps[g] = next - self.old[g][strip];
        }
        for g in 0..B {
            let mut next = self.old[g][strip];
            for h in 0..B {
                next = gaps[h].mul_add(Narrow([weight[g][h]; STRIP]), next);
            }
            self.old[g][strip] = if flushes { flushed(next) } else { next };
        }
        moved
    }
}

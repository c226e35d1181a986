//! At degree 1 the heat is held at the nodes, with the masses mᵢ = ∫ψᵢ. That keeps temperatures within
//! their bounds, and evaluates the enthalpy once for each node. A source that is the same at all places
//! is lumped alike, and so are the [reactions](super::reactions).

use std::ops::Range;

use bytemuck::cast_slice;

use super::curves::{Factors, write_heats};
use super::materials::Properties;
use super::nodes::Nodes;
use super::slab::{LumpedSink, Slab};
use crate::element::{LANES, Lanes, MAX_BLOCK};
use crate::error::Result;
use crate::formula::{Curve, Var};
use crate::linalg::{Planes, Strips};
use crate::scheme::assembler::Sink;
use crate::scheme::sampler::{Sampler, all_within};
use crate::wide::{one_turn_at_a_time, prefetch_ahead, wide};

/// m F(u) at a level, tested with `test`. `sampler` gives F and F′, and u is the combination `trial`.
struct Term<'a> {
    sampler: &'a Sampler,
    level: usize,
    test: [f64; MAX_BLOCK],
    trial: [f64; MAX_BLOCK],
    /// Whether F is that of the term before.
    repeats: bool,
    /// What takes the place of the masses.
    weights: Option<&'a [Lanes]>,
}

/// The lumped terms of a slab, with buffers for one span after another.
pub struct Lumped<'a> {
    slab: &'a Slab<'a>,
    /// Of each material.
    terms: Vec<Vec<Term<'a>>>,
    /// Those of H again, which come first, where that is a curve that all levels share.
    curves: Vec<Option<(&'a Curve, Vec<Factors>)>>,
    /// Of the latest two terms: u; and F and F′.
    u: [Vec<Lanes>; 2],
    data: [Vec<Lanes>; 2],
}

/// Those that depend on the iterate.
fn terms<'a>(slab: &Slab<'a>, index: usize, only_sources: bool) -> Vec<Term<'a>> {
    let (material, time, mut terms) = (&slab.materials[index], slab.time, Vec::<Term>::new());
    // Where neither the masses nor H change in time, the levels share their values of H.
    let is_shared = slab.space.parts.levels() == 1 && !material.enthalpy.depends_on(Var::T);
    for level in (0..=time.block()).filter(|_| slab.before.is_some() && !only_sources) {
        let (test, stages) = time.stages(level, material.is_linear && !is_shared);
        for stage in stages {
            let test = test.map(|test| test * stage.weight);
            match terms.iter_mut().find(|term| is_shared && term.trial == stage.theta) {
                Some(term) => term.test = [0, 1, 2].map(|a| term.test[a] + test[a]),
                None => {
                    let repeats = is_shared && !terms.is_empty();
                    terms.push(Term {
                        sampler: &material.enthalpy,
                        level,
                        test,
                        trial: stage.theta,
                        repeats,
                        weights: None,
                    })
                }
            }
        }
    }
    if let Some(sampler) = material.sink.as_ref().filter(|_| material.sink_is_uniform) {
        terms.extend(time.gauss.iter().map(|gauss| {
            let test = gauss.value.map(|test| test * gauss.weight * slab.step);
            Term { sampler, level: gauss.level, test, trial: gauss.value, repeats: false, weights: None }
        }));
    }
    for LumpedSink { law, weights, .. } in slab.sinks.iter().filter(|it| it.material == index) {
        terms.extend(time.gauss.iter().zip(weights.lanes.chunks(weights.stride)).map(|(gauss, weights)| {
            let (level, value) = (gauss.level, gauss.value);
            Term { sampler: law, level, test: value, trial: value, repeats: false, weights: Some(weights) }
        }));
    }
    terms
}

/// Adds the lumped terms at the owned unknowns, or `only_sources`.
pub fn add(slab: &Slab, only_sources: bool, sink: &mut dyn Sink) -> Result<()> {
    let (block, count, mut lumped) = (slab.time.block(), slab.iterate.nodes, Lumped::new(slab, only_sources));
    if lumped.terms.iter().all(Vec::is_empty) {
        return Ok(());
    }
    let stored = if only_sources { Planes::default() } else { stored(slab)? };
    let mut residuals = Planes::zeros(block, count);
    let mut blocks = (!only_sources).then(|| Planes::zeros(block * block, count));
    for span in Strips::all(slab.space.dofs.owned).spans() {
        lumped.write(&span, slab.iterate, &mut residuals, blocks.as_mut())?;
        for dof in span.start..span.end.min(slab.space.dofs.owned) {
            let (mut jacobian, mut residual) = ([[0.0; MAX_BLOCK]; MAX_BLOCK], [0.0; MAX_BLOCK]);
            residual.iter_mut().zip(residuals.iter()).for_each(|(sum, plane)| *sum = plane[dof]);
            residual.iter_mut().zip(stored.iter()).for_each(|(sum, plane)| *sum -= plane[dof]);
            for (k, plane) in blocks.iter().flat_map(Planes::iter).enumerate() {
                jacobian[k / block][k % block] = plane[dof];
            }
            sink.add_node(dof as u32, &jacobian, &residual);
        }
    }
    Ok(())
}

/// The term H(u(t₀⁻)) of the right-hand side.
pub fn stored(slab: &Slab) -> Result<Planes> {
    let mut stored = Planes::zeros(slab.time.block(), slab.space.dofs.nodes.len());
    let Some(before) = slab.before else { return Ok(stored) };
    let (test, trial, mut values) = (slab.time.start, [1.0, 0.0, 0.0], Planes::default());
    let term = |sampler| vec![Term { sampler, level: 0, test, trial, repeats: false, weights: None }];
    let mut lumped = Lumped::of(slab, 1, |index| term(&slab.materials[index].enthalpy));
    for span in Strips::all(before.len()).spans() {
        values.stand_for(before, &span);
        lumped.write(&span, &values, &mut stored, None)?;
    }
    Ok(stored)
}

impl<'a> Lumped<'a> {
    /// Those that depend on the iterate, or `only_sources`.
    pub fn new(slab: &'a Slab, only_sources: bool) -> Self {
        Self::of(slab, slab.time.block(), |index| terms(slab, index, only_sources))
    }

    /// The `terms` of each material, whose trial functions combine so many `planes`.
    fn of(slab: &'a Slab, planes: usize, terms: impl Fn(usize) -> Vec<Term<'a>>) -> Self {
        let terms: Vec<_> = (0..slab.materials.len()).map(terms).collect();
        let curve = |(material, terms): (&'a Properties, &Vec<Term>)| {
            let heats =
                &terms[..terms.partition_point(|term| std::ptr::eq(term.sampler, &material.enthalpy))];
            let is_plain = heats.len() == planes && heats.iter().all(|term| term.level == 0);
            let factors = heats.iter().map(|term| [term.test, term.trial]).collect();
            material.curve.as_ref().filter(|_| is_plain).zip(Some(factors))
        };
        let curves = slab.materials.iter().zip(&terms).map(curve).collect();
        Self { slab, curves, terms, u: Default::default(), data: Default::default() }
    }

    /// Writes their sums on a span, and those of their derivatives if there are `blocks`. Their trial functions
    /// combine the planes of `values`.
    pub fn write(
        &mut self,
        span: &Range<usize>,
        values: &Planes,
        residuals: &mut Planes,
        mut blocks: Option<&mut Planes>,
    ) -> Result<()> {
        let Self { slab, terms, curves, u, data } = self;
        let chunk = |level: usize| Nodes::around(&slab.space.level(level).nodes, span);
        let mut done = 0;
        if let Some(nodes) = chunk(0).iter().find(|nodes| nodes.fill(span))
            && let Some((curve, factors)) = &curves[nodes.material]
        {
            let write = match factors.len() {
                1 => [write_heats::<1, 1>, write_heats::<1, 2>, write_heats::<1, 3>][residuals.count() - 1],
                count => [write_heats::<2, 2>, write_heats::<3, 3>][count - 2],
            };
            if write((curve, nodes.weights(span)), factors, (values, span), residuals, blocks.as_deref_mut())
            {
                done = factors.len();
            }
            if done == terms[nodes.material].len() {
                return Ok(());
            }
        }
        let fills =
            |nodes: &Nodes| nodes.within(span).as_ref() == Some(span) && !terms[nodes.material].is_empty();
        let mut is_first = done == 0 && chunk(0).first().is_some_and(fills);
        for planes in [Some(&mut *residuals), blocks.as_deref_mut()]
            .into_iter()
            .flatten()
            .filter(|_| done == 0 && !is_first)
        {
            (0..planes.count()).for_each(|k| planes.at_mut(k, span).fill(Lanes::ZERO));
        }
        for (index, nodes) in chunk(0).iter().enumerate() {
            let Some(span) = &nodes.within(span) else { continue };
            let batches = span.start / LANES..span.end / LANES;
            let vanishes = |term: &Term| {
                term.weights.is_some_and(|all| all_within(cast_slice(&all[batches.clone()]), [0.0; 2]))
            };
            for pair in terms[nodes.material].get(done..).unwrap_or_default().chunks(2) {
                if !is_first && pair.iter().all(vanishes) {
                    continue;
                }
                let (mut products, mut sources) = ([(&pair[0], &[][..]); 2], [0, 1]);
                for (i, term) in pair.iter().enumerate() {
                    let nodes = &chunk(term.level)[index];
                    values.combine(&term.trial, span, &mut u[i]);
                    // So it is wherever nothing changes in the slab.
                    if i == 1 && term.repeats && cast_slice::<_, u64>(&u[0]) == cast_slice::<_, u64>(&u[1]) {
                        sources[1] = 0;
                    } else {
                        nodes.sample(
                            term.sampler,
                            slab.times[term.level],
                            (span, &u[i]),
                            term.weights,
                            &mut data[i],
                        )?;
                    }
                    products[i] =
                        (term, term.weights.map_or(nodes.weights(span), |all| &all[batches.clone()]));
                }
                let products = [0, 1].map(|i| Product {
                    term: products[i].0,
                    masses: products[i].1,
                    data: &data[sources[i]],
                });
                let add = [add_products::<1>, add_products::<2>][pair.len() - 1];
                add(&products, span, std::mem::take(&mut is_first), residuals, blocks.as_deref_mut());
            }
        }
        Ok(())
    }
}

/// A term on a span: its masses, and F and F′.
struct Product<'a> {
    term: &'a Term<'a>,
    masses: &'a [Lanes],
    data: &'a [Lanes],
}

wide! {
    /// Adds the first N `products`. Those that come first replace the sums.
    fn add_products<const N: usize>(
        products: &[Product; 2],
        span: &Range<usize>,
        is_first: bool,
        residuals: &mut Planes,
        blocks: Option<&mut Planes>,
    ) {
        let block = residuals.count();
        for a in 0..block {
            let factors = [products[0].term.test[a], products[1].term.test[a]];
            add_multiples::<N>(products, 0, factors, is_first, residuals.at_mut(a, span));
        }
        let Some(blocks) = blocks else { return };
        for a in 0..block {
            for b in 0..block {
                let factors = products.each_ref().map(|it| it.term.test[a] * it.term.trial[b]);
                add_multiples::<N>(products, 1, factors, is_first, blocks.at_mut(a * block + b, span));
            }
        }
    }
}

/// Of m F, or with `order` 1 of m F′.
#[inline(always)]
fn add_multiples<const N: usize>(
    products: &[Product; 2],
    order: usize,
    factors: [f64; 2],
    is_first: bool,
    sums: &mut [Lanes],
) {
    let mut terms = [(&[][..], &[][..]); N];
    for k in 0..N {
        terms[k] = (&products[k].masses[..sums.len()], &products[k].data[order * sums.len()..][..sums.len()]);
    }
    for i in 0..sums.len() {
        one_turn_at_a_time();
        prefetch_ahead(sums, i);
        prefetch_ahead(terms[0].0, i);
        let mut sum = if is_first { Lanes::ZERO } else { sums[i] };
        for k in 0..N {
            sum = (terms[k].0[i] * terms[k].1[i]).mul_add(factors[k], sum);
        }
        sums[i] = sum;
    }
}

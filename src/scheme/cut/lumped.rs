//! At degree 1 the heat is held at the nodes, with the masses mᵢ = ∫ψᵢ. That keeps temperatures within
//! their bounds, and evaluates the enthalpy once for each node. A source that is the same at all places
//! is lumped alike.

use super::materials::Properties;
use super::nodes::{Samples, Span};
use super::slab::Slab;
use crate::element::{Lanes, MAX_BLOCK};
use crate::error::Result;
use crate::formula::Var;
use crate::linalg::{Planes, Strips};
use crate::scheme::assembler::Sink;
use crate::scheme::sampler::Sampler;
use crate::wide::{one_turn_at_a_time, wide};

/// m F(u) at a level, tested with `test`. `sampler` gives F and F′, and u is the combination `trial`.
struct Term<'a> {
    sampler: &'a Sampler,
    level: usize,
    test: [f64; MAX_BLOCK],
    trial: [f64; MAX_BLOCK],
    /// Whether F is that of the term before.
    repeats: bool,
}

/// The lumped terms of some nodes: the residual by function of time, and the Jacobian by pair of those.
#[derive(Default)]
pub struct NodalTerms {
    pub residual: Vec<Lanes>,
    pub jacobian: Vec<Lanes>,
}

pub type Take<'a> = &'a mut dyn FnMut(&Span, &NodalTerms);

/// Those that depend on the iterate.
fn terms<'a>(slab: &Slab, material: &'a Properties, only_sources: bool) -> Vec<Term<'a>> {
    let (time, mut terms) = (slab.time, Vec::<Term>::new());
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
                    terms.push(Term { sampler: &material.enthalpy, level, test, trial: stage.theta, repeats })
                }
            }
        }
    }
    if let Some(sampler) = material.sink.as_ref().filter(|_| material.sink_is_uniform) {
        terms.extend(time.gauss.iter().map(|gauss| {
            let test = gauss.value.map(|test| test * gauss.weight * slab.step);
            Term { sampler, level: gauss.level, test, trial: gauss.value, repeats: false }
        }));
    }
    terms
}

/// Adds the lumped terms at the owned unknowns, or `only_sources`.
pub fn add(slab: &Slab, only_sources: bool, sink: &mut dyn Sink) -> Result<()> {
    let block = slab.time.block();
    if only_sources
        && slab.materials.iter().all(|material| material.sink.is_none() || !material.sink_is_uniform)
    {
        return Ok(());
    }
    let mut take = |span: &Span, terms: &NodalTerms| {
        let [residual, jacobian]: [&[f64]; 2] =
            [&terms.residual, &terms.jacobian].map(|sums| bytemuck::cast_slice(sums));
        let (length, mut node) = (residual.len() / block, ([[0.0; MAX_BLOCK]; MAX_BLOCK], [0.0; MAX_BLOCK]));
        for (i, &dof) in span.dofs().iter().enumerate() {
            (0..block).for_each(|a| node.1[a] = residual[a * length + i]);
            (0..jacobian.len() / length)
                .for_each(|k| node.0[k / block][k % block] = jacobian[k * length + i]);
            sink.add_node(dof, &node.0, &node.1);
        }
    };
    if !only_sources {
        visit_start(slab, &mut take)?;
    }
    let all = Strips::all(slab.iterate.len() / block);
    visit(slab, (&Planes::split(block, slab.iterate), &all), only_sources, &mut take)
}

/// Hands `take` the term −H(u(t₀⁻)).
pub fn visit_start(slab: &Slab, take: Take) -> Result<()> {
    let Some(before) = slab.before else { return Ok(()) };
    let (test, trial) = (slab.time.start.map(|test| -test), [1.0, 0.0, 0.0]);
    let term = |material| vec![Term { sampler: material, level: 0, test, trial, repeats: false }];
    let terms: Vec<_> = slab.materials.iter().map(|material| term(&material.enthalpy)).collect();
    evaluate(slab, &terms, (&[before], &Strips::all(before.len())), false, take)
}

/// Hands `take` the other terms with their Jacobian, or `only_sources` without, at least on some `strips`.
pub fn visit(
    slab: &Slab,
    (iterate, strips): (&Planes, &Strips),
    only_sources: bool,
    take: Take,
) -> Result<()> {
    let terms: Vec<_> = slab.materials.iter().map(|material| terms(slab, material, only_sources)).collect();
    evaluate(slab, &terms, (&iterate.all(), strips), !only_sources, take)
}

/// `terms` are those of each material, and their trial functions combine the `planes`.
fn evaluate(
    slab: &Slab,
    terms: &[Vec<Term>],
    (planes, strips): (&[&[f64]], &Strips),
    wants_matrix: bool,
    take: Take,
) -> Result<()> {
    let (block, mut sums, mut samples) = (slab.time.block(), NodalTerms::default(), Samples::default());
    let (mut values, mut u) = (vec![Vec::new(); planes.len()], Vec::new());
    for (chunk, nodes) in slab.space.level(0).nodes.iter().enumerate() {
        let terms = &terms[nodes.material];
        for span in nodes.spans(strips).take_while(|_| !terms.is_empty()) {
            planes.iter().zip(&mut values).for_each(|(plane, values)| span.gather(plane, values));
            sums.residual.resize(block * span.len(), Lanes::ZERO);
            sums.jacobian.resize(block * block * span.len() * usize::from(wants_matrix), Lanes::ZERO);
            for (i, term) in terms.iter().enumerate() {
                let span = slab.space.level(term.level).nodes[chunk].span(span.batches.clone());
                combine(&values, &term.trial, &mut u);
                let data = samples.take(term.sampler, slab.times[term.level], &span, &mut u, term.repeats)?;
                let masses = &span.nodes.weights[span.batches.clone()];
                [add_term::<1>, add_term::<2>, add_term::<3>][block - 1](
                    term,
                    masses,
                    data,
                    i == 0,
                    &mut sums,
                );
            }
            take(&span, &sums);
        }
    }
    Ok(())
}

wide! {
    /// u = Σ θⱼ `values`ⱼ, where the θ add up to 1 or 0. Differences keep a constant exactly.
    fn combine(values: &[Vec<Lanes>], theta: &[f64; MAX_BLOCK], u: &mut Vec<Lanes>) {
        let sum = theta.iter().sum::<f64>().round();
        u.resize(values[0].len(), Lanes::ZERO);
        for (i, (u, &first)) in u.iter_mut().zip(&values[0]).enumerate() {
            one_turn_at_a_time();
            let mut value = first * sum;
            for j in 1..values.len() {
                one_turn_at_a_time();
                value = (values[j][i] - first).mul_add(theta[j], value);
            }
            *u = value;
        }
    }
}

wide! {
    /// `data` are F and F′. The term that `is_first` replaces the sums.
    fn add_term<const B: usize>(term: &Term, masses: &[Lanes], data: &[Lanes], is_first: bool, sums: &mut NodalTerms) {
        let (values, slopes) = data.split_at(masses.len());
        for (a, sums) in sums.residual.chunks_exact_mut(masses.len()).enumerate() {
            add_products(sums, is_first, term.test[a], masses, values);
        }
        for (k, sums) in sums.jacobian.chunks_exact_mut(masses.len()).enumerate() {
            add_products(sums, is_first, term.test[k / B] * term.trial[k % B], masses, slopes);
        }
    }
}

#[inline(always)]
fn add_products(sums: &mut [Lanes], is_first: bool, factor: f64, masses: &[Lanes], values: &[Lanes]) {
    for ((sum, &mass), &value) in sums.iter_mut().zip(masses).zip(values) {
        one_turn_at_a_time();
        *sum = (mass * factor).mul_add(value, if is_first { Lanes::ZERO } else { *sum });
    }
}

//! The integrals over the domain:
//!
//! ```text
//! ∫dt ∫_Ω(t) (∂ₜH + b·∇H + r u − f) v + κ ∇u·∇v  +  ∫_Ω(t₀) (H(u(t₀⁺)) − H(u(t₀⁻))) v(t₀⁺)
//! ```

use multiversion::multiversion;

use super::materials::Properties;
use super::slab::Slab;
use super::tuned;
use super::values::PartValues;
use crate::element::{GaussPoint, Lanes, MAX_NODES};
use crate::error::Result;
use crate::scheme::assembler::Sink;
use crate::scheme::batch::batches;
use crate::scheme::form::{ElementMatrix, Form};
use crate::scheme::sampler::{Sampler, Sites};
use crate::scheme::terms;

/// Buffers for one batch after another.
struct Work<'a, const D: usize> {
    slab: &'a Slab<'a>,
    material: &'a Properties,
    values: PartValues<'a, D>,
    data: Vec<Lanes>,
    more_data: Vec<Lanes>,
    form: Form,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Terms {
    All,
    Sources,
    Advection,
    /// That and conduction.
    Flows,
}

/// What is integrated of a material.
#[derive(Clone, Copy)]
pub struct Integrands<'a> {
    pub material: &'a Properties,
    pub conducts: bool,
    pub source: Option<&'a Sampler>,
    pub velocity: Option<&'a Sampler>,
    /// u(t₀⁻), if the heat that it holds is.
    before: Option<&'a [f64]>,
}

impl<'a> Integrands<'a> {
    /// Those of the `terms` that are not lumped.
    pub fn new(slab: &Slab<'a>, material: &'a Properties, terms: Terms) -> Self {
        let is_lumped = slab.is_lumped() && material.sink_is_uniform;
        Self {
            material,
            conducts: matches!(terms, Terms::All | Terms::Flows),
            source: material
                .sink
                .as_ref()
                .filter(|_| !is_lumped && matches!(terms, Terms::All | Terms::Sources)),
            velocity: material.velocity.as_ref().filter(|_| terms != Terms::Sources),
            before: slab.before.filter(|_| !slab.is_lumped() && terms == Terms::All),
        }
    }
}

/// Adds those of the `terms` that are not lumped.
pub fn add<const D: usize>(slab: &Slab, terms: Terms, sink: &mut dyn Sink) -> Result<()> {
    let mut volumes = slab.materials.iter().zip(&slab.space.volumes);
    volumes.try_for_each(|(material, parts)| add_on::<D>(slab, material, parts, terms, sink))
}

/// The same on some parts.
pub fn add_on<const D: usize>(
    slab: &Slab,
    material: &Properties,
    parts: &[u32],
    terms: Terms,
    sink: &mut dyn Sink,
) -> Result<()> {
    match Integrands::new(slab, material, terms) {
        Integrands { conducts: false, source: None, velocity: None, .. } => Ok(()),
        integrands if slab.is_lumped() => tuned::volumes::add::<D>(slab, integrands, parts, sink),
        integrands => integrate::<D>(slab, integrands, parts, sink),
    }
}

/// At any degree.
pub fn integrate<const D: usize>(
    slab: &Slab,
    integrands: Integrands,
    parts: &[u32],
    sink: &mut dyn Sink,
) -> Result<()> {
    let (time, Integrands { material, conducts, source, velocity, before }) = (slab.time, integrands);
    let mut matrix = if before.is_some() { ElementMatrix::default() } else { ElementMatrix::diagonal() };
    let (values, form, (data, more_data)) =
        (slab.values::<D>(), Form::new(sink.wants_matrix()), Default::default());
    let (n, mut work) = (values.shapes.len(), Work { slab, material, values, data, more_data, form });
    for batch in batches(parts) {
        work.values.reinit(batch);
        work.values.gather(slab.iterate.iter());
        matrix.begin(n, time.block());
        for gauss in &time.gauss {
            let t = slab.times[gauss.level];
            work.form.begin(n);
            if conducts {
                work.values.move_to_rule(&slab.rules.stiffness, gauss.level);
                work.values.at_time(&gauss.value);
                diffusion(&mut work, t)?;
            }
            if source.is_some() || velocity.is_some() || before.is_some() {
                work.values.move_to_rule(&slab.rules.mass, gauss.level);
                work.values.at_time(&gauss.value);
            }
            source.map_or(Ok(()), |source| sources(&mut work, source, t))?;
            velocity.map_or(Ok(()), |velocity| advection(&mut work, velocity, gauss))?;
            matrix.add(&mut work.form, gauss.weight * slab.step, &gauss.value, &gauss.value);
            if before.is_some() {
                work.store(gauss.level, &mut matrix)?;
            }
        }
        if let Some(before) = before {
            work.values.move_to_rule(&slab.rules.mass, 0);
            work.store(0, &mut matrix)?;
            work.values.gather([before]);
            work.values.at_time(&[1.0, 0.0, 0.0]);
            storage(&mut work, slab.times[0])?;
            matrix.add(&mut work.form, -1.0, &time.start, &[0.0; 3]);
        }
        sink.add(work.values.all_numbers(), &matrix);
    }
    Ok(())
}

impl<const D: usize> Work<'_, D> {
    /// Samples at the present points.
    fn sample(&mut self, sampler: &Sampler, t: f64) -> Result<()> {
        sampler.sample_where(t, self.values.sites(), &mut self.data)
    }

    /// Adds ∂ₜH at a Gauss point, or H(t₀⁺) at the start.
    fn store(&mut self, level: usize, matrix: &mut ElementMatrix) -> Result<()> {
        let (test, stages) = self.slab.time.stages(level, self.material.is_linear);
        for stage in stages {
            self.values.at_time(&stage.theta);
            storage(self, self.slab.times[level])?;
            matrix.add(&mut self.form, stage.weight, test, &stage.theta);
        }
        Ok(())
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn diffusion<const D: usize>(work: &mut Work<D>, t: f64) -> Result<()> {
    work.sample(&work.material.conductivity, t)?;
    let (count, axes) = (work.values.u.len(), work.material.axes);
    for p in 0..count {
        let (u, weight) = (work.values.at(p), work.values.weights[p]);
        let by_axis =
            |first: usize| std::array::from_fn(|c| work.data[(first + c.min(axes - 1)) * count + p]);
        terms::diffusion(&mut work.form, weight, &by_axis(0), &work.values.shapes, &u);
        if work.material.conductivity_varies {
            terms::diffusion_through_conductivity(
                &mut work.form,
                weight,
                &by_axis(axes),
                &work.values.shapes,
                &u,
            );
        }
    }
    Ok(())
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn sources<const D: usize>(work: &mut Work<D>, sink: &Sampler, t: f64) -> Result<()> {
    work.sample(sink, t)?;
    let count = work.values.u.len();
    for p in 0..count {
        work.values.shapes_at(p);
        let PartValues { weights, shapes, .. } = &work.values;
        terms::transport(&mut work.form, weights[p], shapes, work.data[p], work.data[count + p], None);
    }
    Ok(())
}

/// Where H is not linear it is interpolated between the nodes, so that no quadrature misses a latent heat.
#[multiversion(targets("x86_64+avx2+fma"))]
fn advection<const D: usize>(work: &mut Work<D>, velocity: &Sampler, gauss: &GaussPoint) -> Result<()> {
    let (t, count, n) = (work.slab.times[gauss.level], work.values.u.len(), work.values.shapes.len());
    if work.material.is_linear {
        work.sample(&work.material.enthalpy, t)?;
    } else {
        let (centres, places) = (work.values.centres(gauss.level), &mut work.more_data);
        places.clear();
        centres.iter().for_each(|&x| places.resize(places.len() + n, x));
        let sites =
            Sites { places, weights: &[Lanes::ONE; MAX_NODES][..n], u: &work.values.nodal, normals: &[] };
        work.material.enthalpy.sample_where(t, sites, &mut work.data)?;
    }
    std::mem::swap(&mut work.data, &mut work.more_data);
    work.sample(velocity, t)?;
    for p in 0..count {
        let (u, weight) = (work.values.at(p), work.values.weights[p]);
        let (b, enthalpy) = (std::array::from_fn(|c| work.data[c * count + p]), &work.more_data);
        if work.material.is_linear {
            terms::advection(&mut work.form, weight * enthalpy[count + p], &b, &work.values.shapes, &u);
        } else {
            terms::advection_of_enthalpy(
                &mut work.form,
                weight,
                &b,
                &work.values.shapes,
                enthalpy.split_at(n),
            );
        }
    }
    Ok(())
}

/// Makes the form H(u) v.
#[multiversion(targets("x86_64+avx2+fma"))]
fn storage<const D: usize>(work: &mut Work<D>, t: f64) -> Result<()> {
    work.sample(&work.material.enthalpy, t)?;
    let count = work.values.u.len();
    work.form.begin(work.values.shapes.len());
    for p in 0..count {
        work.values.shapes_at(p);
        let PartValues { weights, shapes, .. } = &work.values;
        terms::storage(&mut work.form, weights[p], &shapes.value, work.data[p], work.data[count + p]);
    }
    Ok(())
}

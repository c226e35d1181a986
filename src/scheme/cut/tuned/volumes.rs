//! [The integrals over the domain](crate::scheme::cut::volumes) at degree 1, where gradients are constant. So a part's points are
//! summed first, and one product gives its matrix. The heat that it holds is [lumped](crate::scheme::cut::lumped).

use multiversion::multiversion;

use super::BATCHES;
use crate::element::{GaussPoint, LANES, Lanes, dot};
use crate::error::Result;
use crate::formula::Var;
use crate::geometry::CutRule;
use crate::scheme::assembler::Sink;
use crate::scheme::batch::batches;
use crate::scheme::cut::materials::Properties;
use crate::scheme::cut::slab::Slab;
use crate::scheme::cut::values::PartValues;
use crate::scheme::cut::volumes::Integrands;
use crate::scheme::form::ElementMatrix;
use crate::scheme::points::Points;
use crate::scheme::sampler::Sampler;

/// A batch of parts, with its sums.
struct Element<'a, const D: usize> {
    values: PartValues<'a, D>,
    /// Where its points begin among those of all.
    first: usize,
    matrix: ElementMatrix,
}

/// Some batches at one Gauss point in time.
struct Work<'a, 'b, const D: usize> {
    slab: &'a Slab<'a>,
    material: &'a Properties,
    elements: &'b mut [Element<'a, D>],
    gauss: &'a GaussPoint,
    has_matrix: bool,
    buffers: &'b mut Buffers,
}

#[derive(Default)]
struct Buffers {
    /// Those of all the batches, and their nodes.
    points: Points,
    nodes: Points,
    data: Vec<Lanes>,
    enthalpies: Vec<Lanes>,
}

#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add<const D: usize>(
    slab: &Slab,
    integrands: Integrands,
    parts: &[u32],
    sink: &mut dyn Sink,
) -> Result<()> {
    let Integrands { material, conducts, source, velocity, .. } = integrands;
    // The points that serve conduction are enough for a uniform flow.
    let is_uniform = |velocity: &&Sampler| {
        conducts && velocity.constants().is_some() && !material.enthalpy.varies_in_space()
    };
    let (uniform, varying) = (velocity.filter(is_uniform), velocity.filter(|it| !is_uniform(it)));
    let (has_matrix, reacts) = (sink.wants_matrix(), source.is_some_and(|source| source.depends_on(Var::U)));
    let element = |_| Element::<D> { values: slab.values(), first: 0, matrix: ElementMatrix::diagonal() };
    let (mut elements, buffers): (Vec<_>, _) = ((0..BATCHES).map(element).collect(), &mut Buffers::default());
    for parts in parts.chunks(BATCHES * LANES) {
        let elements = &mut elements[..parts.len().div_ceil(LANES)];
        for (Element { values, matrix, .. }, batch) in elements.iter_mut().zip(batches(parts)) {
            values.reinit(batch);
            values.gather(slab.iterate.iter());
            matrix.begin_with(D + 1, slab.time.block(), has_matrix);
        }
        for gauss in slab.time.gauss.iter().filter(|_| conducts) {
            let work = &mut Work { slab, material, elements, gauss, has_matrix, buffers };
            work.move_to(&slab.rules.stiffness);
            diffusion(work)?;
            uniform.map_or(Ok(()), |velocity| advection(work, velocity))?;
        }
        for gauss in slab.time.gauss.iter().filter(|_| source.or(varying).is_some()) {
            let work = &mut Work { slab, material, elements, gauss, has_matrix, buffers };
            work.move_to(&slab.rules.mass);
            source.map_or(Ok(()), |source| sources(work, source, reacts))?;
            varying.map_or(Ok(()), |velocity| advection(work, velocity))?;
        }
        elements.iter().for_each(|element| sink.add(element.values.all_numbers(), &element.matrix));
    }
    Ok(())
}

impl<const D: usize> Work<'_, '_, D> {
    #[inline(always)]
    fn move_to(&mut self, rule: &CutRule) {
        let mut count = 0;
        for Element { values, first, .. } in &mut *self.elements {
            values.move_to_rule(rule, self.gauss.level);
            values.at_time(&self.gauss.value);
            (*first, count) = (count, count + values.u.len());
        }
        self.buffers.points.join(self.elements.iter().map(|element| element.values.sites()));
    }

    /// Samples at the present points. Returns how many those are, and the Gauss point's share of τ.
    fn sample(&mut self, sampler: &Sampler) -> Result<(usize, f64)> {
        let Buffers { points, data, .. } = self.buffers;
        sampler.sample_where(self.slab.times[self.gauss.level], points.sites(), data)?;
        Ok((points.weights.len(), self.gauss.weight * self.slab.step))
    }

    /// Samples H and its slope: at the points if it is linear, and otherwise at the nodes. Returns how many those are.
    #[inline(always)]
    fn sample_enthalpy(&mut self) -> Result<usize> {
        let Buffers { points, nodes, enthalpies, .. } = self.buffers;
        if !self.material.is_linear {
            let count = self.elements.len() * (D + 1);
            nodes.weights.resize(count, Lanes::ONE);
            nodes.u.resize(count, Lanes::ZERO);
            nodes.places.resize(3 * count, Lanes::ZERO);
            for (Element { values, .. }, first) in self.elements.iter().zip((0..).step_by(D + 1)) {
                nodes.u[first..][..=D].copy_from_slice(&values.nodal[..=D]);
                for (c, centre) in values.centres(self.gauss.level).into_iter().enumerate() {
                    nodes.places[c * count + first..][..=D].fill(centre);
                }
            }
        }
        let sites = if self.material.is_linear { points.sites() } else { nodes.sites() };
        self.material.enthalpy.sample_where(self.slab.times[self.gauss.level], sites, enthalpies)?;
        Ok(sites.weights.len())
    }
}

/// The gradients of the shape functions, and that of what has these `nodal` values.
#[inline(always)]
fn gradients<const D: usize>(values: &PartValues<D>, nodal: &[Lanes]) -> ([[Lanes; D]; 4], [Lanes; D]) {
    let (mut shapes, mut own) = ([[Lanes::ZERO; D]; 4], [Lanes::ZERO; D]);
    for i in 1..D + 1 {
        shapes[i] = values.geometry.gradients[i - 1];
        for c in 0..D {
            shapes[0][c] = shapes[0][c] - shapes[i][c];
            // Differences make the gradient of a constant exactly 0.
            own[c] = shapes[i][c].mul_add(nodal[i] - nodal[0], own[c]);
        }
    }
    (shapes, own)
}

/// Adds a term that tests a vector with each of `tests`: one that is `known`, and has these `changes` with the unknowns.
#[inline(always)]
fn add_products<const D: usize>(
    (matrix, gauss): (&mut ElementMatrix, &GaussPoint),
    tests: &[[Lanes; D]; 4],
    known: &[Lanes; D],
    changes: Option<&[[Lanes; D]; 4]>,
) {
    for a in 0..D + 1 {
        matrix.add_residual(gauss, a, dot(&tests[a], known));
        if let Some(changes) = changes {
            for b in 0..D + 1 {
                matrix.add_entry(gauss, [a, b], dot(&tests[a], &changes[b]));
            }
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn diffusion<const D: usize>(work: &mut Work<D>) -> Result<()> {
    let (count, duration) = work.sample(&work.material.conductivity)?;
    let (data, axes) = (&work.buffers.data, work.material.axes);
    for Element { values, first, matrix } in &mut *work.elements {
        // ∫κ, and its derivative in each unknown.
        let (mut sums, mut changes) = ([Lanes::ZERO; D], [[Lanes::ZERO; D]; 4]);
        for ((&weight, shapes), p) in values.weights.iter().zip(&values.coordinates).zip(*first..) {
            for c in 0..D {
                let (weight, axis) = (weight * duration, c.min(axes - 1));
                sums[c] = weight.mul_add(data[axis * count + p], sums[c]);
                if work.has_matrix && work.material.conductivity_varies {
                    let slope = weight * data[(axes + axis) * count + p];
                    for j in 0..D + 1 {
                        changes[j][c] = slope.mul_add(shapes[j], changes[j][c]);
                    }
                }
            }
        }
        let (tests, mut flux) = gradients(values, &values.nodal);
        for c in 0..D {
            for j in 0..D + 1 {
                changes[j][c] = changes[j][c].mul_add(flux[c], sums[c] * tests[j][c]);
            }
            flux[c] = sums[c] * flux[c];
        }
        add_products((matrix, work.gauss), &tests, &flux, work.has_matrix.then_some(&changes));
    }
    Ok(())
}

/// The `sink` depends on u only if it `reacts`.
#[multiversion(targets("x86_64+avx2+fma"))]
fn sources<const D: usize>(work: &mut Work<D>, sink: &Sampler, reacts: bool) -> Result<()> {
    let ((count, duration), data) = (work.sample(sink)?, &work.buffers.data);
    for Element { values, first, matrix } in &mut *work.elements {
        for ((&weight, shapes), p) in values.weights.iter().zip(&values.coordinates).zip(*first..) {
            for a in 0..D + 1 {
                let test = weight * duration * shapes[a];
                matrix.add_residual(work.gauss, a, test * data[p]);
                for b in (0..D + 1).filter(|_| reacts && work.has_matrix) {
                    matrix.add_entry(work.gauss, [a, b], test * data[count + p] * shapes[b]);
                }
            }
        }
    }
    Ok(())
}

/// Where H is not linear it is interpolated between the nodes, so that no quadrature misses a latent heat.
#[multiversion(targets("x86_64+avx2+fma"))]
fn advection<const D: usize>(work: &mut Work<D>, velocity: &Sampler) -> Result<()> {
    let ((count, duration), sampled) = (work.sample(velocity)?, work.sample_enthalpy()?);
    let (data, (heats, capacities)) = (&work.buffers.data, work.buffers.enthalpies.split_at(sampled));
    let is_linear = work.material.is_linear;
    for (Element { values, first, matrix }, node) in work.elements.iter_mut().zip((0..).step_by(D + 1)) {
        let mut tests = [[Lanes::ZERO; D]; 4];
        for ((&weight, shapes), p) in values.weights.iter().zip(&values.coordinates).zip(*first..) {
            let weight = if is_linear { weight * capacities[p] } else { weight } * duration;
            for c in 0..D {
                let flow = weight * data[c * count + p];
                for a in 0..D + 1 {
                    tests[a][c] = flow.mul_add(shapes[a], tests[a][c]);
                }
            }
        }
        let (mut changes, known) = gradients(values, if is_linear { &values.nodal } else { &heats[node..] });
        for j in (0..D + 1).filter(|_| !is_linear) {
            for c in 0..D {
                changes[j][c] = changes[j][c] * capacities[node + j];
            }
        }
        add_products((matrix, work.gauss), &tests, &known, work.has_matrix.then_some(&changes));
    }
    Ok(())
}

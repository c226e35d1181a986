//! [The ghost penalty](crate::scheme::cut::ghost_faces) at degree 1, in closed form.
//!
//! In each cell the jump is a multiple of the shape function of the vertex off the face, its *apex*. So the term is the square
//! of the jump at the far cell's apex, times a measure.

use std::f64::consts::TAU;

use multiversion::multiversion;

use super::BATCHES;
use crate::element::{Geometry, LANES, Lanes, MAX_BLOCK};
use crate::error::Result;
use crate::scheme::assembler::Sink;
use crate::scheme::batch::{Batch, batches};
use crate::scheme::cut::materials::Properties;
use crate::scheme::cut::parts::Link;
use crate::scheme::cut::slab::Slab;
use crate::scheme::cut::strengths::{Exposure, Strengths, are_idle};
use crate::scheme::form::ElementMatrix;
use crate::scheme::points::Points;
use crate::scheme::sampler::Sites;

/// A batch of faces. Their nodes are those of the turned near cell, and the far cell's apex.
#[derive(Clone)]
struct Faces<const D: usize> {
    count: usize,
    /// Lane after lane.
    numbers: [u32; 5 * LANES],
    exposure: Exposure<D>,
    /// Of each shape function at the far apex; and ∫ of the square of a jump that is 1 there.
    jumps: [Lanes; 5],
    measure: Lanes,
    /// At each Gauss point in time: the centre of the near part, the shape functions and u there, and the jump of u.
    centres: [[Lanes; 3]; MAX_BLOCK],
    shapes: [[Lanes; 4]; MAX_BLOCK],
    u: [Lanes; MAX_BLOCK],
    jump: [Lanes; MAX_BLOCK],
}

impl<const D: usize> Faces<D> {
    const NONE: Self = Self {
        count: 0,
        numbers: [0; _],
        exposure: Exposure::NONE,
        jumps: [Lanes::ZERO; _],
        measure: Lanes::ZERO,
        centres: [[Lanes::ZERO; _]; _],
        shapes: [[Lanes::ZERO; _]; _],
        u: [Lanes::ZERO; _],
        jump: [Lanes::ZERO; _],
    };

    /// `near` is a buffer.
    #[inline(always)]
    fn reinit(&mut self, slab: &Slab, links: &Batch<Link>, near: &mut Geometry<D>) {
        let (mesh, space, mut apex) = (&slab.spaces.mesh, slab.space, [Lanes::ZERO; 3]);
        for (lane, numbers) in (0..LANES).zip(self.numbers.chunks_exact_mut(D + 2)) {
            let [(part, face), (other, opposite)] = links.items[lane];
            let [own, far] =
                [part, other].map(|part| &mesh.cells[space.parts.list[part as usize].cell as usize]);
            for (i, &node) in slab.rules.order.turned(face)[..=D].iter().enumerate() {
                let point = &mesh.points[own[node] as usize];
                (0..D).for_each(|c| near.corners[i][c].0[lane] = point[c]);
                numbers[i] = space.numbers(part, D + 1)[node];
            }
            let point = &mesh.points[far[usize::from(opposite)] as usize];
            (0..D).for_each(|c| apex[c].0[lane] = point[c]);
            numbers[D + 1] = space.numbers(other, D + 1)[usize::from(opposite)];
        }
        near.follow_corners();
        self.jumps[..4].copy_from_slice(&near.locate(&apex, 0));
        self.jumps[D + 1] = -Lanes::ONE;
        // The far cell is this many times as large, and the jump at the near apex as many times smaller.
        let (ratio, mut turns) = (-self.jumps[D], [Lanes::ONE; 2]);
        if D == 2 && slab.rules.axisymmetric {
            // The centroids of the squares.
            let face = near.corners[0][0] + near.corners[1][0];
            turns = [(face + near.corners[2][0] * 3.0) * (TAU / 5.0), (face + apex[0] * 3.0) * (TAU / 5.0)];
        }
        let square = near.volume * (2.0 / ((D + 1) * (D + 2)) as f64);
        (self.count, self.measure) = (links.count, square * (turns[0] / (ratio * ratio) + turns[1] * ratio));
        self.exposure =
            Exposure::new(slab, links, (near, near.volume * ratio), &self.numbers[..(D + 2) * LANES]);
        let (elements, parts) = (space.elements(slab.spaces), links.map(|[(part, _), _]| part));
        for (g, gauss) in slab.time.gauss.iter().enumerate() {
            self.centres[g] = elements.centres(near, &parts.items, gauss.level);
            self.shapes[g] = near.locate(&self.centres[g], 0);
        }
    }

    /// Takes the `unknowns` of Gauss point `g`.
    #[inline(always)]
    fn gather(&mut self, g: usize, unknowns: &[f64]) {
        let mut nodal = [Lanes::ZERO; 5];
        for (lane, numbers) in (0..LANES).zip(self.numbers.chunks_exact(D + 2)) {
            (0..D + 2).for_each(|j| nodal[j].0[lane] = unknowns[numbers[j] as usize]);
        }
        // Differences make the jump of a constant exactly 0.
        (self.u[g], self.jump[g]) = (nodal[0], nodal[0] - nodal[D + 1]);
        for j in 1..D + 1 {
            self.u[g] = self.shapes[g][j].mul_add(nodal[j] - nodal[0], self.u[g]);
            self.jump[g] = self.jumps[j].mul_add(nodal[j] - nodal[0], self.jump[g]);
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add<const D: usize>(
    slab: &Slab,
    material: &Properties,
    links: &[Link],
    gamma: f64,
    sink: &mut dyn Sink,
) -> Result<()> {
    let (time, has_matrix, mut near) = (slab.time, sink.wants_matrix(), Geometry::EMPTY);
    let (mut all, mut weights) = (vec![Faces::<D>::NONE; BATCHES], [[[Lanes::ZERO; 2]; MAX_BLOCK]; BATCHES]);
    let (mut centres, mut strengths, mut matrix) =
        (Points::default(), Strengths::default(), ElementMatrix::diagonal());
    for links in links.chunks(BATCHES * LANES) {
        let all = &mut all[..links.len().div_ceil(LANES)];
        for (faces, batch) in all.iter_mut().zip(batches(links)) {
            faces.reinit(slab, &batch, &mut near);
            for (g, unknowns) in slab.iterate.iter().enumerate() {
                faces.gather(g, unknowns);
            }
        }
        for (g, gauss) in time.gauss.iter().enumerate() {
            centres.join(all.iter().map(|faces| Sites {
                places: &faces.centres[g],
                weights: &[Lanes::ONE],
                u: &faces.u[g..=g],
                normals: &[],
            }));
            strengths.sample(slab, material, slab.times[gauss.level], centres.sites())?;
            for (i, faces) in all.iter().enumerate() {
                weights[i][g] = strengths.at(slab, i, &faces.exposure);
            }
        }
        for (faces, weights) in all.iter().zip(&weights) {
            if are_idle(&weights[..time.block()]) {
                continue;
            }
            let scale = faces.measure * gamma / (faces.exposure.h * faces.exposure.h);
            matrix.begin_with(D + 2, time.block(), has_matrix);
            for (g, (gauss, &[weight, slope])) in time.gauss.iter().zip(weights).enumerate() {
                let mut changes = faces.jumps;
                for j in 0..D + 2 {
                    let shape = if j <= D { faces.shapes[g][j] } else { Lanes::ZERO };
                    changes[j] = (slope * faces.jump[g]).mul_add(shape, weight * changes[j]);
                }
                for a in 0..D + 2 {
                    let test = scale * (gauss.weight * slab.step) * faces.jumps[a];
                    matrix.add_residual(gauss, a, test * weight * faces.jump[g]);
                    for b in (0..D + 2).filter(|_| has_matrix) {
                        matrix.add_entry(gauss, [a, b], test * changes[b]);
                    }
                }
            }
            sink.add(&faces.numbers[..faces.count * (D + 2)], &matrix);
        }
    }
    Ok(())
}

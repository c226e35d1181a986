//! The face terms. A box has d!(d + 1) kinds of face, and on each kind the values of φλᵢ and ∂ν(φλᵢ) at
//! the quadrature points are fixed linear maps of φ's nodal values.

use super::coefficients::{Coefficients, Samples, offsets};
use super::nodes::{NODES, VERTICES, geometry_of, node_between};
use super::sums::{OuterFace, Sums};
use crate::case::Case;
use crate::element::{
    Geometry, LANES, Lagrange, Lanes, Point, Rule, axis_orders, contract, diameter, dot, minus,
};
use crate::geometry::Face;
use crate::scheme::batch::{Batch, Queues};
use crate::scheme::phi_fem::element::Tabulations;
use crate::scheme::phi_fem::slab::Slab;
use crate::wide::{one_turn_at_a_time, unrolled, wide};

/// The most quadrature points on a face.
const POINTS: usize = 7;

pub struct Tensors {
    /// By shape, then by face.
    kinds: Vec<Kind>,
}

/// Cells are turned as in the general terms, so that the face's vertices come first. The maps carry the
/// square roots of the terms' weights, but for τ and coefficients that vary.
struct Kind {
    /// The P2 nodes of the turned near cell, the vertices first; and those of the far cell that are off the face.
    near: [usize; NODES],
    far: [usize; VERTICES],
    /// The numbers of the direction from the near cell's last vertex to the far cell's, and of that back.
    directions: [usize; 2],
    /// For each node of the near cell, then each node of the far cell that is off the face: at each point,
    /// [∂ν(φλᵢ)] for the near cell's vertices and the far cell's last.
    jumps: Vec<f64>,
    /// For each node: at each point, ∂ν(φλⱼ) for each vertex, then φ.
    traces: Vec<f64>,
    /// λᵢ at each point of the outer rule.
    linear: Vec<[f64; 4]>,
    /// The [`offsets`] of the ghost rule's points, and of the outer rule's.
    offsets: [Vec<Point>; 2],
}

/// Whether P2 node `a` of a turned cell with N vertices lies off the face.
const fn is_off_face(vertices: usize, a: usize) -> bool {
    a == vertices - 1 || a >= node_between(vertices, 0, vertices - 1)
}

fn padded<const M: usize>(places: impl IntoIterator<Item = usize>) -> [usize; M] {
    let mut places = places.into_iter();
    [(); M].map(|()| places.next().unwrap_or(0))
}

/// The corners of the cell across a face of `corners`, and which of its faces that is. The vertices of a
/// box's cells form a path, and the path goes on or takes two of its steps in the other order.
fn across(corners: &[Point], face: usize) -> (Vec<Point>, usize) {
    let last = corners.len() - 1;
    let beyond = |a: usize, b: usize| [0, 1, 2].map(|c| corners[a][c] + corners[b][c] - corners[face][c]);
    let (vertex, place) = match face {
        0 => (beyond(1, last), last),
        _ if face == last => (beyond(0, last - 1), 0),
        _ => (beyond(face - 1, face + 1), face),
    };
    let mut far = corners.to_vec();
    far.remove(face);
    far.insert(place, vertex);
    (far, place)
}

/// The turned cell's geometry.
fn turned<const D: usize>(corners: &[Point], face: usize) -> Geometry<D> {
    let mut corners = corners.to_vec();
    corners[face..].rotate_left(1);
    geometry_of(&corners)
}

/// ∂ν(ψₐλᵢ) at point p of a turned cell's face.
fn slope<const D: usize>(tables: &Tabulations, geometry: &Geometry<D>, a: usize, i: usize, p: usize) -> f64 {
    let (normal, (quadratic, linear)) = (geometry.last_face().0, (&tables.geometry, &tables.basis));
    let first = dot(&quadratic.gradient(quadratic.row(a), p, geometry), &normal) * linear.value(i, p);
    (first + dot(&linear.gradient(linear.row(i), p, geometry), &normal) * quadratic.value(a, p)).0[0]
}

impl Tensors {
    pub fn new<const D: usize>(case: &Case, shapes: &[Vec<Point>], coefficients: &Coefficients) -> Self {
        let [ghost, outer] = [4, 5].map(|degree| Tabulations::new(case, Rule::new(D - 1, degree)));
        let basis = Lagrange::new(D, 2);
        let mut known: Vec<[i8; 3]> = Vec::new();
        let mut direction = |from: Point, to: Point| {
            let (step, widths) = (minus(to, from), shapes[0][D]);
            let step = [0, 1, 2].map(|c| if c < D { (step[c] / widths[c]).round() as i8 } else { 0 });
            known.iter().position(|&other| other == step).unwrap_or_else(|| {
                known.push(step);
                known.len() - 1
            })
        };
        let mut kind = |corners: &[Point], face: usize| {
            let (far_corners, far_face) = across(corners, face);
            let (near, far) = (turned::<D>(corners, face), turned::<D>(&far_corners, far_face));
            let [strength, conductance] = [coefficients.strength(), coefficients.conductivity]
                .map(|constant| constant.unwrap_or(1.0) * near.last_face().1.0[0]);
            let (mut jumps, mut traces) = (Vec::new(), Vec::new());
            let off_face = (0..basis.len()).filter(|&a| is_off_face(D + 1, a));
            for (a, [in_near, in_far]) in (0..basis.len())
                .map(|a| (a, [true, !is_off_face(D + 1, a)]))
                .chain(off_face.map(|a| (a, [false, true])))
            {
                for (p, weight) in ghost.rule.weights.iter().enumerate() {
                    let root = (case.method.gamma * diameter(corners) * strength * weight).sqrt();
                    let part = |present: bool, side, i| {
                        if present { root * slope::<D>(&ghost, side, a, i, p) } else { 0.0 }
                    };
                    jumps.extend((0..D).map(|i| part(in_near, &near, i) + part(in_far, &far, i)));
                    jumps.extend([part(in_near, &near, D), part(in_far, &far, D)]);
                }
            }
            for (a, p) in (0..basis.len()).flat_map(|a| (0..outer.rule.len()).map(move |p| (a, p))) {
                let root = (conductance * outer.rule.weights[p]).sqrt();
                traces.extend(
                    (0..=D)
                        .map(|j| slope(&outer, &near, a, j, p))
                        .chain([outer.geometry.value(a, p)])
                        .map(|x| root * x),
                );
            }
            let on_face = [&corners[..face], &corners[face + 1..]].concat();
            Kind {
                offsets: [&ghost, &outer].map(|tables| offsets(&tables.rule.points, &on_face, corners[0])),
                near: padded(basis.facing(face)),
                far: padded(
                    (0..basis.len()).filter(|&a| is_off_face(D + 1, a)).map(|a| basis.facing(far_face)[a]),
                ),
                directions: [
                    direction(corners[face], far_corners[far_face]),
                    direction(far_corners[far_face], corners[face]),
                ],
                jumps,
                traces,
                linear: outer.rule.points.clone(),
            }
        };
        let kinds = shapes.iter().flat_map(|corners| (0..=D).map(move |face| (corners, face)));
        Self { kinds: kinds.map(|(c, face)| kind(c, face)).collect() }
    }

    /// For cells of N vertices and P nodes.
    pub fn add<const N: usize, const P: usize>(
        &self,
        slab: &Slab,
        (ghost_faces, outer_faces): (&[[Face; 2]], &[Face]),
        samples: &mut Samples,
        sums: &mut Sums,
    ) {
        // The cells of a box lie in the order of their shapes.
        let kind =
            |Face { cell, face }| cell as usize % const { axis_orders(N - 1).len() } * N + face as usize;
        let mut work =
            Work { phi: [Lanes::ZERO; NODES + VERTICES], at_points: [Lanes::ZERO; POINTS * (VERTICES + 1)] };

        let mut add = |kind: usize, batch: &Batch<[u32; 2]>| {
            add_ghost_faces::<N, P>(&self.kinds[kind], slab, batch, &mut work, samples, sums);
        };
        let mut queues = Queues::new(self.kinds.len(), [0; 2]);
        ghost_faces.iter().for_each(|&[near, far]| queues.push(kind(near), [near.cell, far.cell], &mut add));
        queues.finish(add);

        let mut add = |kind: usize, batch: &Batch| {
            add_outer_faces::<N, P>(&self.kinds[kind], slab, batch, &mut work, samples, sums)
        };
        let mut queues = Queues::new(self.kinds.len(), 0);
        outer_faces.iter().for_each(|&face| queues.push(kind(face), face.cell, &mut add));
        queues.finish(add);
    }
}

struct Work {
    phi: [Lanes; NODES + VERTICES],
    at_points: [Lanes; POINTS * (VERTICES + 1)],
}

wide! {
    fn add_ghost_faces<const N: usize, const P: usize>(
        kind: &Kind,
        slab: &Slab,
        batch: &Batch<[u32; 2]>,
        work: &mut Work,
        samples: &mut Samples,
        sums: &mut Sums,
    ) {
        let (near_cells, far_cells) = (batch.map(|pair| pair[0]), batch.map(|pair| pair[1]));
        let (quadratic, linear) = (&slab.spaces.geometry, &slab.spaces.unknowns.space);
        let (near, far) = (near_cells.nodes::<P>(quadratic), far_cells.nodes::<P>(quadratic));
        let vertices = (near_cells.nodes::<N>(linear), far_cells.nodes::<N>(linear));
        let (phi, mut nodes, mut opposites) = (slab.fields.phi(samples.level), [[0; NODES + VERTICES]; LANES], [[0; 2]; LANES]);
        for lane in 0..LANES {
            one_turn_at_a_time();
            for a in 0..P + N {
                nodes[lane][a] = if a < P { near[lane][kind.near[a]] } else { far[lane][kind.far[a - P]] };
                work.phi[a].0[lane] = phi.at(nodes[lane][a]);
            }
            opposites[lane] = [vertices.0[lane][kind.near[N - 1]], vertices.1[lane][kind.far[0]]];
        }
        let jumps = &mut work.at_points[..kind.offsets[0].len() * (N + 1)];
        contract(&kind.jumps, jumps.len(), &work.phi[..P + N], jumps);
        samples.weigh_by_root(&near_cells, &kind.offsets[0], true, jumps);
        let mut products = [[Lanes::ZERO; VERTICES + 1]; VERTICES + 1];
        for jumps in jumps.chunks_exact(N + 1) {
            one_turn_at_a_time();
            unrolled!(for i in ..N + 1 => {
                for j in 0..i + 1 {
                    products[i][j] = jumps[i].mul_add(jumps[j], products[i][j]);
                }
            });
        }
        for i in 0..N + 1 {
            for j in 0..i + 1 {
                products[i][j] = products[i][j] * samples.duration;
            }
        }
        let entries = &mut sums.entries[..];
        for (lane, nodes) in nodes.iter().enumerate().take(batch.count) {
            one_turn_at_a_time();
            unrolled!(for i in ..N => {
                for j in 0..i + 1 {
                    entries[nodes[node_between(N, i, j)] as usize] += products[i][j].0[lane];
                }
                entries[nodes[P + i] as usize] += products[N][if i == 0 { N } else { i - 1 }].0[lane];
            });
        }
        // The two opposite vertices share no edge.
        let opposite = products[N][N - 1];
        for (lane, [a, b]) in opposites.into_iter().enumerate().take(batch.count) {
            sums.add_opposite([a, b], kind.directions[0], opposite.0[lane]);
            sums.add_opposite([b, a], kind.directions[1], opposite.0[lane]);
        }
    }
}

wide! {
    fn add_outer_faces<const N: usize, const P: usize>(
        kind: &Kind,
        slab: &Slab,
        batch: &Batch,
        work: &mut Work,
        samples: &mut Samples,
        sums: &mut Sums,
    ) {
        let nodes = batch.nodes::<P>(&slab.spaces.geometry);
        let phi = slab.fields.phi(samples.level);
        for a in 0..P {
            work.phi[a] = Lanes::from_fn(|lane| phi.at(nodes[lane][kind.near[a]]));
        }
        let traces = &mut work.at_points[..kind.offsets[1].len() * (N + 1)];
        contract(&kind.traces, traces.len(), &work.phi[..P], traces);
        samples.weigh_by_root(batch, &kind.offsets[1], false, traces);
        // The last vertex's function vanishes on the face, so it has no row.
        let mut rows = [[Lanes::ZERO; N]; N];
        for (traces, linear) in traces.chunks_exact(N + 1).zip(&kind.linear) {
            one_turn_at_a_time();
            for i in 0..N - 1 {
                let test = traces[N] * (-samples.duration * linear[i]);
                for j in 0..N {
                    rows[i][j] = test.mul_add(traces[j], rows[i][j]);
                }
            }
        }
        for (lane, vertices) in batch.nodes::<N>(&slab.spaces.unknowns.space).into_iter().enumerate().take(batch.count) {
            let mut face = OuterFace { vertices: [vertices[0]; VERTICES], rows: [[0.0; VERTICES]; VERTICES - 1] };
            for j in 0..N {
                face.vertices[j] = vertices[kind.near[j]];
                for i in 0..N - 1 {
                    face.rows[i][j] = rows[i][j].0[lane];
                }
            }
            sums.outer_faces.push(face);
        }
    }
}

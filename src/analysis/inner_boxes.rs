//! φ-FEM's quadrature on [the inner boxes](crate::scheme::phi_fem::box_nodes), at k = 1, ℓ = 2 and q = 0 with a constant g. It is
//! the rule of any whole cell, but reads each node of a box only once.

use super::integrand::Wanted;
use super::phi_solution::PhiSolution;
use crate::element::{LANES, Lanes, gather_records};
use crate::error::Result;
use crate::scheme::phi_fem::box_nodes::{Layout, box_nodes, by_box};
use crate::scheme::phi_fem::{Tabulations, ansatz};
use crate::scheme::{Batch, Points, Visit};
use crate::wide::{one_turn_at_a_time, prefetch, unrolled, wide};

/// At each of the rule's points, of which a cell has as many as vertices: the weight, and the P1 and P2 shape functions.
pub struct InnerBoxes(Vec<(f64, [f64; 4], [f64; 10])>);

impl InnerBoxes {
    /// With the `tables` of whole cells, if it applies.
    pub fn new(tables: &Tabulations, solution: &PhiSolution, wanted: Wanted) -> Option<Self> {
        let PhiSolution { spaces, fields, level, .. } = solution;
        let (mesh, bases) = (&spaces.mesh, [&spaces.unknowns.space.basis, &spaces.geometry.basis]);
        let is_plain = bases.map(|basis| basis.degree) == [1, 2] && fields.has_quadruples() && *level == 2;
        let suits = !mesh.shapes.is_empty() && tables.rule.len() == mesh.dim + 1;
        let point = |(p, &weight): (usize, &f64)| {
            let quadratic = std::array::from_fn(|a| tables.geometry.value(a % bases[1].len(), p));
            (weight, tables.rule.points[p], quadratic)
        };
        (is_plain && suits && !wanted.places && !wanted.gradient)
            .then(|| Self(tables.rule.weights.iter().enumerate().map(point).collect()))
    }

    /// Visits the inner boxes among some ascending `cells`, and gives each other cell to `rest`.
    pub fn visit<const N: usize, const P: usize, const V: usize, const B: usize>(
        &self,
        solution: &PhiSolution,
        cells: &[u32],
        mut rest: impl FnMut(u32),
        points: &mut Points,
        visit: Visit,
    ) -> Result<()> {
        let (mut firsts, mut fields) = (Vec::with_capacity(LANES), [[Lanes::ZERO; B]; 4]);
        let mut flush = |firsts: &mut Vec<u32>| {
            sample::<N, P, V, B>(self, solution, &Batch::new(firsts), &mut fields, points);
            firsts.clear();
            visit(points)
        };
        for (own, is_inner) in by_box::<N, P>((solution.spaces, solution.sets, solution.fields), cells) {
            if is_inner {
                firsts.push(own[0]);
            } else {
                own.iter().for_each(|&cell| rest(cell));
            }
            if firsts.len() == LANES {
                flush(&mut firsts)?;
            }
        }
        if firsts.is_empty() { Ok(()) } else { flush(&mut firsts) }
    }
}

wide! {
    /// Fills `points` for the boxes whose first cells are a `batch`. `fields` is a buffer.
    fn sample<const N: usize, const P: usize, const V: usize, const B: usize>(
        rule: &InnerBoxes,
        solution: &PhiSolution,
        batch: &Batch,
        fields: &mut [[Lanes; B]; 4],
        points: &mut Points,
    ) {
        let (layout, (nodes, vertices)) = (&const { Layout::new(N) }, box_nodes::<N, P, V, B>(solution.spaces, batch));
        let mut w = [Lanes::ZERO; V];
        gather_records(solution.fields.quadruples(), &nodes.each_ref(), fields);
        for lane in 0..LANES {
            one_turn_at_a_time();
            prefetch(solution.w, vertices[lane][V - 1] as usize + 32);
            for i in 0..V {
                w[i].0[lane] = solution.w[vertices[lane][i] as usize];
            }
        }
        let volumes = batch.map(|_| 0).volumes(&solution.spaces.mesh);
        let lift = Lanes::from(solution.fields.constant_lift.unwrap_or(0.0));
        points.boundary.clear();
        let [weights, u, source] = [&mut points.weights, &mut points.u, &mut points.source].map(|list| {
            list.resize(N * layout.shapes, Lanes::ZERO);
            &mut list.as_chunks_mut::<N>().0[..layout.shapes]
        });
        for (p, (weight, linear, quadratic)) in rule.0[..N].iter().enumerate() {
            one_turn_at_a_time();
            unrolled!(for shape in ..Layout::new(N).shapes => {
                let (own, [mut phi, mut f, mut factor]) = (&layout.of_cells[shape], [Lanes::ZERO; 3]);
                unrolled!(for a in ..P => {
                    phi = fields[2][own[a]].mul_add(quadratic[a], phi);
                    f = fields[3][own[a]].mul_add(quadratic[a], f);
                });
                unrolled!(for i in ..N => {
                    factor = w[own[i]].mul_add(linear[i], factor);
                });
                (weights[shape][p], u[shape][p], source[shape][p]) = (volumes * *weight, ansatz::temperature(phi, factor, lift), f);
            });
        }
    }
}

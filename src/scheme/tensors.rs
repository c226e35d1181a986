//! The Galerkin terms and the time jump of the default scheme, without quadrature.
//!
//! For k = 1 and q = 0 on a box, with constant κ, C and g, an element matrix is a quadratic form in the
//! nodal values of φ, whose coefficients depend only on which of the d! shapes the cell has:
//!
//! ```text
//! M(φ)ᵢⱼ = C ∫ φ² ψᵢψⱼ      K(φ)ᵢⱼ = κ ∫ ∇(φψᵢ)·∇(φψⱼ)      F(f, φ)ᵢ = ∫ f φ ψᵢ
//! matrix = ½M(φ₁) ± ½M(φ₀) + τK(φₘ)      right-hand side = M(φ₀) w_prev + τF(f, φₘ)
//! ```
//!
//! The sign is + on old cells. New cells take −, and have no w_prev.

use multiversion::multiversion;

use super::assembly::{Before, SlabData, Tables};
use super::batch::Batch;
use super::materials::Materials;
use super::scatter::Sums;
use crate::case::Case;
use crate::element::{Geometry, LANES, Lanes, Point, Table, contract, volume};

/// The most nodes of φ and f, pairs of them, and pairs of a cell's vertices.
const NODES: usize = 10;
const NODE_PAIRS: usize = 55;
const VERTEX_PAIRS: usize = 10;

pub struct Tensors {
    dim: usize,
    level_set_degree: usize,
    capacity: f64,
    /// A row for each pair of φ's nodes, and in it an entry for each pair of vertices. K for each shape.
    mass: Vec<f64>,
    stiffness: Vec<Vec<f64>>,
    /// A row for each node of f, and in it an entry for each node of φ and each vertex.
    load: Vec<f64>,
}

/// The pairs j ≤ i < n, in the order of [`pair`].
fn pairs(n: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..n).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

#[inline(always)]
fn pair(i: usize, j: usize) -> usize {
    i.max(j) * (i.max(j) + 1) / 2 + i.min(j)
}

/// ∇(φₐψᵢ) at each quadrature point, by a and i.
fn product_gradients<const D: usize>(tables: &Tables, shape: &[Point]) -> Vec<Vec<Vec<Vec<f64>>>> {
    let geometry = Geometry::<D>::new([0, 1, 2, D].map(|i| std::array::from_fn(|c| shape[i][c].into())));
    let part = |varied: &Table, j: usize, other: f64, p: usize| {
        varied.gradient(varied.row(j), p, &geometry).map(|g| g.0[0] * other)
    };
    let gradient = |a: usize, i: usize, p: usize| {
        let (phi, psi) = (&tables.geometry, &tables.basis);
        part(phi, a, psi.value(i, p), p)
            .iter()
            .zip(part(psi, i, phi.value(a, p), p))
            .map(|(x, y)| x + y)
            .collect()
    };
    let at_points = |a: usize, i: usize| (0..tables.rule.len()).map(|p| gradient(a, i, p)).collect();
    (0..tables.geometry.nodes).map(|a| (0..=D).map(|i| at_points(a, i)).collect()).collect()
}

impl Tensors {
    /// The tensors of a box with cells of these `shapes`, if they serve this case.
    pub fn new(case: &Case, shapes: &[Vec<Point>], materials: &Materials, tables: &Tables) -> Option<Self> {
        let (dim, method, [conductivity, capacity]) = (case.dim, &case.method, materials.plain()?);
        case.problem.boundary.expr.as_constant()?;
        if method.degree > 1 || method.level_set_degree > 2 || case.time.degree > 0 {
            return None;
        }
        let Tables { rule, basis: psi, geometry: phi, data } = tables;
        let size = volume(&shapes[0]);
        let integral = |f: &dyn Fn(usize) -> f64| {
            size * rule.weights.iter().enumerate().map(|(p, w)| w * f(p)).sum::<f64>()
        };
        // A form in (φₐψᵢ, φᵦψⱼ), where one product φₐφᵦ stands for both orders of a and b.
        let quadratic = |form: &dyn Fn([usize; 4], usize) -> f64| -> Vec<f64> {
            let entry = |(a, b), (i, j)| {
                integral(&|p| form([a, i, b, j], p) + if a == b { 0.0 } else { form([b, i, a, j], p) })
            };
            pairs(phi.nodes).flat_map(|ab| pairs(dim + 1).map(move |ij| entry(ab, ij))).collect()
        };
        let product = |a: usize, i: usize, p: usize| phi.value(a, p) * psi.value(i, p);
        let stiffness = |shape: &Vec<Point>| {
            let gradients = if dim == 2 {
                product_gradients::<2>(tables, shape)
            } else {
                product_gradients::<3>(tables, shape)
            };
            quadratic(&|[a, i, b, j], p| {
                conductivity
                    * gradients[a][i][p].iter().zip(&gradients[b][j][p]).map(|(x, y)| x * y).sum::<f64>()
            })
        };
        let triples =
            (0..data.nodes).flat_map(|f| (0..phi.nodes).flat_map(move |a| (0..=dim).map(move |i| (f, a, i))));
        Some(Self {
            dim,
            level_set_degree: method.level_set_degree,
            capacity,
            mass: quadratic(&|[a, i, b, j], p| capacity * product(a, i, p) * product(b, j, p)),
            stiffness: shapes.iter().map(stiffness).collect(),
            load: triples.map(|(f, a, i)| integral(&|p| data.value(f, p) * product(a, i, p))).collect(),
        })
    }

    /// Adds the terms over the active cells. `excess` is u⁰ − g in the first slab; in a quench, its term
    /// over the band is left to quadrature.
    pub fn add(&self, slab: &SlabData, excess: &[f64], sums: &mut Sums) {
        let add_batch = match (self.dim, self.level_set_degree) {
            (2, 1) => add_batch::<3, 3, 6>,
            (2, _) => add_batch::<3, 6, 6>,
            (_, 1) => add_batch::<4, 4, 10>,
            _ => add_batch::<4, 10, 10>,
        };
        let mut work = Work {
            phi: [[Lanes::ZERO; NODES]; 3],
            data: [Lanes::ZERO; NODES],
            products: [Lanes::ZERO; NODE_PAIRS],
            forms: [[Lanes::ZERO; VERTEX_PAIRS]; 3],
            moments: [Lanes::ZERO; 4 * NODES],
        };
        let (mut waiting, mut counts) = ([[0; LANES]; 6], [0; 6]);
        for &cell in &slab.marks.active {
            let shape = slab.region.mesh.shapes[cell as usize] as usize;
            waiting[shape][counts[shape]] = cell;
            counts[shape] = (counts[shape] + 1) % LANES;
            if counts[shape] == 0 {
                add_batch(
                    self,
                    slab,
                    excess,
                    shape,
                    &Batch { items: waiting[shape], count: LANES },
                    &mut work,
                    sums,
                );
            }
        }
        for shape in (0..6).filter(|&shape| counts[shape] > 0) {
            add_batch(
                self,
                slab,
                excess,
                shape,
                &Batch::new(&waiting[shape][..counts[shape]]),
                &mut work,
                sums,
            );
        }
    }
}

struct Work {
    /// φ₀, φₘ and φ₁.
    phi: [[Lanes; NODES]; 3],
    data: [Lanes; NODES],
    products: [Lanes; NODE_PAIRS],
    /// M(φ₀), K(φₘ) and M(φ₁).
    forms: [[Lanes; VERTEX_PAIRS]; 3],
    moments: [Lanes; 4 * NODES],
}

impl Work {
    /// F of `data` and the φ of one level, for N vertices, P nodes of φ and F nodes of the data.
    #[inline(always)]
    fn load<const N: usize, const P: usize, const F: usize>(
        &mut self,
        tensors: &Tensors,
        level: usize,
    ) -> [Lanes; N] {
        contract(&tensors.load, P * N, &self.data[..F], &mut self.moments[..P * N]);
        let mut load = [Lanes::ZERO; N];
        for a in 0..P {
            for i in 0..N {
                load[i] = self.phi[level][a].mul_add(self.moments[a * N + i], load[i]);
            }
        }
        load
    }
}

/// For cells of one shape, with N vertices, P nodes of φ and F nodes of f.
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_batch<const N: usize, const P: usize, const F: usize>(
    tensors: &Tensors,
    slab: &SlabData,
    excess: &[f64],
    shape: usize,
    batch: &Batch,
    work: &mut Work,
    sums: &mut Sums,
) {
    let (region, fields) = (slab.region, slab.fields);
    // Equal lengths let one bounds check serve all three.
    let length = fields.phi[0].len();
    let (start, middle, end, source) =
        (&fields.phi[0][..], &fields.phi[1][..length], &fields.phi[2][..length], &fields.source[0][..]);
    let (geometry_nodes, data_nodes) =
        (region.geometry.cell_nodes.as_chunks::<P>().0, region.data.cell_nodes.as_chunks::<F>().0);
    let unknown_nodes = region.unknowns.space.cell_nodes.as_chunks::<N>().0;
    let (mut sign, mut previous) = (Lanes::ZERO, [Lanes::ZERO; N]);
    for lane in 0..LANES {
        let cell = batch.items[lane] as usize;
        for j in 0..P {
            let node = geometry_nodes[cell][j] as usize;
            (work.phi[0][j].0[lane], work.phi[1][j].0[lane], work.phi[2][j].0[lane]) =
                (start[node], middle[node], end[node]);
        }
        for j in 0..F {
            work.data[j].0[lane] = source[data_nodes[cell][j] as usize];
        }
        let old = slab.marks.cells[cell].is_old();
        sign.0[lane] = if old { 0.5 } else { -0.5 };
        if let (Before::Slab(w), true) = (slab.before, old) {
            for j in 0..N {
                previous[j].0[lane] = w[unknown_nodes[cell][j] as usize];
            }
        }
    }

    for (level, tensor) in [&tensors.mass, &tensors.stiffness[shape], &tensors.mass].into_iter().enumerate() {
        for a in 0..P {
            for b in 0..=a {
                work.products[pair(a, b)] = work.phi[level][a] * work.phi[level][b];
            }
        }
        contract(tensor, pair(N, 0), &work.products[..pair(P, 0)], &mut work.forms[level][..pair(N, 0)]);
    }
    let mut rhs = work.load::<N, P, F>(tensors, 1);
    for i in 0..N {
        rhs[i] = rhs[i] * slab.step;
        for j in 0..N {
            rhs[i] = work.forms[0][pair(i, j)].mul_add(previous[j], rhs[i]);
        }
    }
    if let Before::Initial { quench } = slab.before {
        batch.gather(&region.data, excess, &mut work.data);
        let marks = batch.items.map(|cell| slab.marks.cells[cell as usize]);
        let share = Lanes(
            marks.map(|mark| tensors.capacity * f64::from(mark.is_old() && !(quench && mark.is_band()))),
        );
        for (sum, part) in rhs.iter_mut().zip(work.load::<N, P, F>(tensors, 0)) {
            *sum = part.mul_add(share, *sum);
        }
    }
    let [mass_start, matrix, mass_end] = &mut work.forms;
    for e in 0..pair(N, 0) {
        matrix[e] = mass_start[e].mul_add(sign, mass_end[e].mul_add(0.5, matrix[e] * slab.step));
    }

    for lane in 0..batch.count.min(LANES) {
        let mut numbers = unknown_nodes[batch.items[lane] as usize];
        for number in &mut numbers {
            *number = slab.numbering.of_node[*number as usize];
        }
        sums.add_blocks::<1>(
            &numbers,
            |entry| std::slice::from_ref(&matrix[pair(entry / N, entry % N)]),
            &rhs,
            lane,
        );
    }
}

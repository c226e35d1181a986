//! The cell terms as forms in the nodal values of φ and f. With λ the P1 basis:
//!
//! ```text
//! M(a)ᵢⱼ = ∫ a² λᵢλⱼ       K(φ)ᵢⱼ = κ ∫ ∇(φλᵢ)·∇(φλⱼ)       F(f, a)ᵢ = ∫ f a λᵢ
//!
//! matrix = ½C (M(φ₁) ± M(φ₀)) + τ K(φₘ)       right-hand side = C M(φ₀) w_prev + τ F(f, φₘ)
//! ```
//!
//! The sign is + on old cells; new cells take −, and have no w_prev. In the band, the residual of λᵢ is
//! Rᵢ = ρλᵢ − eᵢ, with ρ = Cφ̇ − κΔφₘ quadratic and eᵢ = 2κ∇φₘ·∇λᵢ linear, and the terms are
//! (γτh²/κ) ∫ RᵢRⱼ and (γτh²/κ) ∫ f Rᵢ.

use multiversion::multiversion;

use super::{NODES, Symmetric, VERTICES, geometry_of, node_between};
use crate::case::Case;
use crate::element::{Geometry, LANES, Lagrange, Lanes, Point, Rule, Table, contract, diameter, dot, volume};
use crate::scheme::assembly::{Before, SlabData, Tables};
use crate::scheme::batch::{Batch, Queues};

const NODE_PAIRS: usize = NODES * (NODES + 1) / 2;

type Nodal = [Lanes; NODES];

/// A symmetric matrix over the vertices has its entries in the order of the P2 nodes.
pub struct Tensors {
    capacity: f64,
    volume: f64,
    /// γh²/κ.
    band_weight: f64,
    /// M: a symmetric matrix for each pair of nodes.
    mass: Vec<f64>,
    /// ∫ a λᵢλⱼ: a symmetric matrix for each node of a.
    linear_mass: Vec<f64>,
    /// F: for each node of f, an entry for each node of a and each vertex.
    load: Vec<f64>,
    shapes: Vec<Shape>,
}

struct Shape {
    /// K, laid out like M.
    stiffness: Vec<f64>,
    /// For each node of φ: each eᵢ at each vertex, then κΔφ.
    slopes: Vec<f64>,
}

/// The pairs b ≤ a < n.
fn pairs(n: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..n).flat_map(|a| (0..=a).map(move |b| (a, b)))
}

impl Tensors {
    pub fn new<const D: usize>(
        case: &Case,
        shapes: &[Vec<Point>],
        [conductivity, capacity]: [f64; 2],
    ) -> Self {
        let Tables { rule, basis: linear, geometry: quadratic, .. } = &Tables::new(case, Rule::new(D, 6));
        let (basis, size, nodes) = (Lagrange::new(D, 2), volume(&shapes[0]), quadratic.nodes);
        let vertex_pairs: Vec<_> = (0..nodes).map(|j| basis.vertices(j)).collect();
        let integral = |f: &dyn Fn(usize) -> f64| {
            size * rule.weights.iter().enumerate().map(|(p, w)| w * f(p)).sum::<f64>()
        };
        // A form in (ψₐλᵢ, ψᵦλⱼ), where one product of nodal values stands for both orders of a and b.
        let quadratic_form = |form: &dyn Fn([usize; 4], usize) -> f64| -> Vec<f64> {
            let entry = |a, b, i, j| {
                integral(&|p| form([a, i, b, j], p) + if a == b { 0.0 } else { form([b, i, a, j], p) })
            };
            pairs(nodes)
                .flat_map(|(a, b)| vertex_pairs.iter().map(move |ij| entry(a, b, ij[0], ij[1])))
                .collect()
        };
        let product = |a: usize, i: usize, p: usize| quadratic.value(a, p) * linear.value(i, p);
        let at_vertices = Table::new(&basis, &(0..=D).map(|k| basis.position(k)).collect::<Vec<_>>());
        let shape = |corners: &Vec<Point>| {
            let geometry: Geometry<D> = geometry_of(corners);
            let gradient = |table: &Table, j: usize, p: usize| table.gradient(table.row(j), p, &geometry);
            let of_product = |index: usize| -> [f64; D] {
                let (a, i, p) = (index % nodes, index / nodes % (D + 1), index / nodes / (D + 1));
                let (first, second) = (gradient(quadratic, a, p), gradient(linear, i, p));
                std::array::from_fn(|c| {
                    first[c].0[0] * linear.value(i, p) + second[c].0[0] * quadratic.value(a, p)
                })
            };
            let gradients: Vec<_> = (0..nodes * (D + 1) * rule.len()).map(of_product).collect();
            let of = |a: usize, i: usize, p: usize| &gradients[a + nodes * (i + (D + 1) * p)];
            let mut slopes = Vec::new();
            for a in 0..nodes {
                for (i, k) in (0..=D).flat_map(|i| (0..=D).map(move |k| (i, k))) {
                    slopes.push(
                        2.0 * conductivity * dot(&gradient(&at_vertices, a, k), &gradient(linear, i, 0)).0[0],
                    );
                }
                slopes.push(
                    conductivity * quadratic.laplacian::<D, _>(quadratic.row(a), 0, &geometry.metric()).0[0],
                );
            }
            let form = |[a, i, b, j]: [usize; 4], p| {
                conductivity * (0..D).map(|c| of(a, i, p)[c] * of(b, j, p)[c]).sum::<f64>()
            };
            Shape { stiffness: quadratic_form(&form), slopes }
        };
        let triples = (0..nodes).flat_map(|f| (0..nodes).flat_map(move |a| (0..=D).map(move |i| (f, a, i))));
        let by_node = (0..nodes).flat_map(|a| vertex_pairs.iter().map(move |ij| (a, ij[0], ij[1])));
        Self {
            capacity,
            volume: size,
            band_weight: case.method.gamma * diameter(&shapes[0]).powi(2) / conductivity,
            mass: quadratic_form(&|[a, i, b, j], p| product(a, i, p) * product(b, j, p)),
            linear_mass: by_node
                .map(|(a, i, j)| integral(&|p| product(a, i, p) * linear.value(j, p)))
                .collect(),
            load: triples.map(|(f, a, i)| integral(&|p| quadratic.value(f, p) * product(a, i, p))).collect(),
            shapes: shapes.iter().map(shape).collect(),
        }
    }

    /// For cells of N vertices and P nodes. `before` is w_prev, or u⁰ − g in the first slab.
    pub fn add<const N: usize, const P: usize>(&self, slab: &SlabData, before: &[f64], sums: &mut Symmetric) {
        let mut work = Work {
            fields: [[Lanes::ZERO; NODES]; 4],
            rho: [Lanes::ZERO; NODES],
            products: [Lanes::ZERO; NODE_PAIRS],
            forms: [[Lanes::ZERO; NODES]; 3],
            moments: [Lanes::ZERO; NODES * VERTICES],
        };
        let mut add = |class: usize, batch: &Batch| {
            add_batch::<N, P>(
                self,
                &self.shapes[class / 2],
                class % 2 == 1,
                slab,
                before,
                batch,
                &mut work,
                sums,
            );
        };
        let (shapes, marks, mut queues) =
            (&slab.region.mesh.shapes, slab.marks, Queues::new(2 * self.shapes.len(), 0));
        for &cell in &marks.active {
            queues.push(
                2 * shapes[cell as usize] as usize + usize::from(marks.cells[cell as usize].is_band()),
                cell,
                &mut add,
            );
        }
        queues.finish(add);
    }
}

struct Work {
    /// φ₀, φₘ, φ₁ and f.
    fields: [Nodal; 4],
    rho: Nodal,
    products: [Lanes; NODE_PAIRS],
    forms: [Nodal; 3],
    /// ∫ f ψₐλᵢ.
    moments: [Lanes; NODES * VERTICES],
}

/// Sets the products of pairs of nodal values to `scale` times those of `values`, or adds that to them.
#[inline(always)]
fn multiply<const P: usize, const ADD: bool>(values: &Nodal, scale: f64, products: &mut [Lanes; NODE_PAIRS]) {
    for a in 0..P {
        let scaled = values[a] * scale;
        for b in 0..=a {
            let product = &mut products[a * (a + 1) / 2 + b];
            *product = if ADD { scaled.mul_add(values[b], *product) } else { scaled * values[b] };
        }
    }
}

/// Adds `scale` · F(f, `values`), given f's moments.
#[inline(always)]
fn add_load<const N: usize, const P: usize>(
    moments: &[Lanes; NODES * VERTICES],
    values: &Nodal,
    scale: Lanes,
    rhs: &mut [Lanes; N],
) {
    let mut load = [Lanes::ZERO; N];
    for a in 0..P {
        for i in 0..N {
            load[i] = values[a].mul_add(moments[a * N + i], load[i]);
        }
    }
    for i in 0..N {
        rhs[i] = load[i].mul_add(scale, rhs[i]);
    }
}

/// The band's terms. The part M(ρ) joins the products of M(φ₁); the rest goes into `forms[1]`.
#[inline(always)]
fn add_band<const N: usize, const P: usize>(
    tensors: &Tensors,
    shape: &Shape,
    step: f64,
    work: &mut Work,
    rhs: &mut [Lanes; N],
) {
    let weight = tensors.band_weight * step;
    let (mut slopes, mut rho_mass) = ([Lanes::ZERO; VERTICES * VERTICES + 1], [Lanes::ZERO; P]);
    contract(&shape.slopes, N * N + 1, &work.fields[1][..P], &mut slopes[..=N * N]);
    for a in 0..P {
        work.rho[a] = (work.fields[2][a] - work.fields[0][a]) * (tensors.capacity / step) - slopes[N * N];
    }
    multiply::<P, true>(&work.rho, weight, &mut work.products);
    add_load::<N, P>(&work.moments, &work.rho, weight.into(), rhs);
    contract(&tensors.linear_mass, P, &work.rho[..P], &mut rho_mass);
    // ∫ f λₖ, and ∫ (ρλᵢ − ½eᵢ) λₖ, from which the rest of ∫ RᵢRⱼ is −Σₖ (mixedᵢₖ eⱼₖ + mixedⱼₖ eᵢₖ).
    let (mut source, mut mixed) = ([Lanes::ZERO; N], [[Lanes::ZERO; N]; N]);
    for i in 0..N {
        let mut sum = Lanes::ZERO;
        for k in 0..N {
            sum += slopes[i * N + k];
        }
        for k in 0..N {
            mixed[i][k] = (sum + slopes[i * N + k])
                .mul_add(-0.5 * tensors.volume / (N * (N + 1)) as f64, rho_mass[node_between(N, i, k)]);
        }
        for a in 0..P {
            source[i] += work.moments[a * N + i];
        }
    }
    for i in 0..N {
        let mut known = Lanes::ZERO;
        for k in 0..N {
            known = source[k].mul_add(slopes[i * N + k], known);
        }
        rhs[i] = known.mul_add(-weight, rhs[i]);
        for j in 0..=i {
            let mut sum = Lanes::ZERO;
            for k in 0..N {
                sum = mixed[i][k].mul_add(slopes[j * N + k], mixed[j][k].mul_add(slopes[i * N + k], sum));
            }
            let entry = &mut work.forms[1][node_between(N, i, j)];
            *entry = sum.mul_add(-weight, *entry);
        }
    }
}

#[allow(clippy::too_many_arguments, reason = "multiversion takes no methods")]
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_batch<const N: usize, const P: usize>(
    tensors: &Tensors,
    shape: &Shape,
    in_band: bool,
    slab: &SlabData,
    before: &[f64],
    batch: &Batch,
    work: &mut Work,
    sums: &mut Symmetric,
) {
    let (records, step) = (slab.fields.records().as_chunks::<4>().0, slab.step);
    let (nodes, vertices) =
        (batch.nodes::<P>(&slab.region.geometry), batch.nodes::<N>(&slab.region.unknowns.space));
    for a in 0..P {
        let [start, middle, end, source] = &mut work.fields;
        [start[a], middle[a], end[a], source[a]] =
            Lanes::transposed(|lane| &records[nodes[lane][a] as usize]);
    }
    // Negative on the old cells.
    let old = if in_band {
        Lanes::from_fn(|lane| -f64::from(slab.marks.cells[batch.items[lane] as usize].is_old()))
    } else {
        -Lanes::ONE
    };

    let (pair_count, mut rhs) = (P * (P + 1) / 2, [Lanes::ZERO; N]);
    contract(&tensors.load, P * N, &work.fields[3][..P], &mut work.moments[..P * N]);
    add_load::<N, P>(&work.moments, &work.fields[1], step.into(), &mut rhs);
    multiply::<P, false>(&work.fields[0], tensors.capacity, &mut work.products);
    contract(&tensors.mass, P, &work.products[..pair_count], &mut work.forms[0][..P]);
    multiply::<P, false>(&work.fields[1], step, &mut work.products);
    contract(&shape.stiffness, P, &work.products[..pair_count], &mut work.forms[1][..P]);
    multiply::<P, false>(&work.fields[2], 0.5 * tensors.capacity, &mut work.products);
    if in_band {
        add_band::<N, P>(tensors, shape, step, work, &mut rhs);
    }
    contract(&tensors.mass, P, &work.products[..pair_count], &mut work.forms[2][..P]);

    match slab.before {
        Before::Slab(_) => {
            for j in 0..N {
                let previous = old.if_negative(Lanes::from_fn(|lane| before[vertices[lane][j] as usize]));
                for i in 0..N {
                    rhs[i] = work.forms[0][node_between(N, i, j)].mul_add(previous, rhs[i]);
                }
            }
        }
        Before::Initial { quench: true } if in_band => {}
        Before::Initial { .. } => {
            batch.gather(&slab.region.data, before.into(), &mut work.rho);
            contract(&tensors.load, P * N, &work.rho[..P], &mut work.moments[..P * N]);
            add_load::<N, P>(&work.moments, &work.fields[0], old * -tensors.capacity, &mut rhs);
        }
    }
    let ([mass_start, matrix, mass_end], sign) = (&mut work.forms, -old - 0.5);
    for a in 0..P {
        matrix[a] = mass_start[a].mul_add(sign, mass_end[a] + matrix[a]);
    }
    let (entries, sides) = (&mut sums.entries[..], &mut sums.rhs[..]);
    for lane in 0..batch.count.min(LANES) {
        for a in 0..P {
            entries[nodes[lane][a] as usize] += matrix[a].0[lane];
        }
        for i in 0..N {
            sides[vertices[lane][i] as usize] += rhs[i].0[lane];
        }
    }
}

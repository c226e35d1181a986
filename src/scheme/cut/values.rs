//! The shape functions and u on a batch of parts, at points that may differ from lane to lane.

use multiversion::multiversion;

use super::parts::Parts;
use crate::element::{
    Factors, GaussPoint, Geometry, LANES, Lagrange, Lanes, MAX_BLOCK, Point, Rule, interpolate,
};
use crate::geometry::CutRule;
use crate::linalg::Planes;
use crate::mesh::LocalMesh;
use crate::scheme::batch::Batch;
use crate::scheme::face_order::FaceOrder;
use crate::scheme::sampler::Sites;
use crate::scheme::values::{Shapes, Value};

/// The parts with their basis and their unknowns.
#[derive(Clone, Copy)]
pub struct Elements<'a> {
    pub mesh: &'a LocalMesh,
    pub basis: &'a Lagrange,
    pub parts: &'a Parts,
    pub dofs: &'a [u32],
    pub axisymmetric: bool,
}

impl Elements<'_> {
    /// The middles of some cells; but where a lane's entry of `parts` is in the band, a point that this holds.
    #[inline(always)]
    pub fn centres<const D: usize>(&self, cells: &Geometry<D>, parts: &[u32], level: usize) -> [Lanes; 3] {
        let mut centres = [Lanes::ZERO; 3];
        for corner in &cells.corners[..=D] {
            for c in 0..D {
                centres[c] = corner[c].mul_add(1.0 / (D + 1) as f64, centres[c]);
            }
        }
        for (lane, &part) in parts.iter().enumerate() {
            if self.parts.list[part as usize].in_band {
                let centre = self.parts.centre(self.mesh, part, level);
                (0..3).for_each(|c| centres[c].0[lane] = centre[c]);
            }
        }
        centres
    }
}

/// Points that are asked for again and again, with the level of the parts that they lie on.
#[derive(Clone, Copy, PartialEq)]
enum Placement {
    Rule(*const CutRule, usize),
    Centres(usize),
}

pub struct PartValues<'a, const D: usize> {
    elements: Elements<'a>,
    parts: Batch,
    /// Whether none of them is in the band.
    are_whole: bool,
    placement: Option<Placement>,
    pub geometry: Geometry<D>,
    /// The unknowns of each lane.
    numbers: Vec<u32>,
    /// Nodal values, by node and then by function of time; and at the time last asked for.
    coefficients: Vec<Lanes>,
    pub nodal: Vec<Lanes>,
    /// Of the points: all x, then all y, then all z; their weights; their coordinates in the cell; and u.
    pub places: Vec<Lanes>,
    pub weights: Vec<Lanes>,
    pub coordinates: Vec<[Lanes; 4]>,
    pub u: Vec<Lanes>,
    /// At the point last asked for.
    pub shapes: Shapes<D>,
    factors: Factors,
    scratch: [Vec<(Point, f64)>; LANES],
}

impl<'a, const D: usize> PartValues<'a, D> {
    pub fn new(elements: Elements<'a>) -> Self {
        let n = elements.basis.len();
        Self {
            elements,
            parts: Batch::new(&[0]),
            are_whole: false,
            placement: None,
            geometry: Geometry::EMPTY,
            numbers: vec![0; LANES * n],
            coefficients: vec![Lanes::ZERO; MAX_BLOCK * n],
            nodal: vec![Lanes::ZERO; n],
            places: Vec::new(),
            weights: Vec::new(),
            coordinates: Vec::new(),
            u: Vec::new(),
            shapes: Shapes::new(n),
            factors: Default::default(),
            scratch: Default::default(),
        }
    }

    /// Moves to other parts.
    pub fn reinit(&mut self, parts: Batch) {
        let Elements { mesh, dofs, parts: all, .. } = self.elements;
        let n = self.shapes.len();
        for (numbers, &part) in self.numbers.chunks_exact_mut(n).zip(&parts.items) {
            // With a constant length, the commonest copy needs no call.
            match numbers.len() == D + 1 {
                true => numbers[..=D].copy_from_slice(&dofs[part as usize * n..][..=D]),
                false => numbers.copy_from_slice(&dofs[part as usize * n..][..n]),
            }
        }
        self.take(parts, parts.map(|part| mesh.cells[all.list[part as usize].cell as usize]));
    }

    /// Moves to other parts, each turned so that the face given with it is λ_d = 0.
    pub fn reinit_turned(&mut self, sides: Batch<(u32, u8)>, order: &FaceOrder) {
        let Elements { mesh, dofs, parts: all, .. } = self.elements;
        let n = self.shapes.len();
        for (numbers, &(part, face)) in self.numbers.chunks_exact_mut(n).zip(&sides.items) {
            numbers
                .iter_mut()
                .zip(order.turned(face))
                .for_each(|(number, j)| *number = dofs[part as usize * n + j]);
        }
        self.take(
            sides.map(|(part, _)| part),
            sides.map(|(part, face)| mesh.turned(all.list[part as usize].cell, face)),
        );
    }

    #[inline(always)]
    fn take(&mut self, parts: Batch, vertices: Batch<[u32; 4]>) {
        self.are_whole = parts.items.iter().all(|&part| !self.elements.parts.list[part as usize].in_band);
        (self.parts, self.placement) = (parts, None);
        set_geometry(self, &vertices);
    }

    /// The first level at which the parts are as at `level`.
    fn distinct(&self, level: usize) -> usize {
        if self.are_whole { 0 } else { level.min(self.elements.parts.levels() - 1) }
    }

    /// Notes where the points are about to go, and returns whether they are there already.
    fn is_at(&mut self, placement: Placement) -> bool {
        self.placement.replace(placement) == Some(placement)
    }

    pub fn numbers(&self, lane: usize) -> &[u32] {
        &self.numbers[lane * self.shapes.len()..][..self.shapes.len()]
    }

    /// Those of all the parts, one after another.
    pub fn all_numbers(&self) -> &[u32] {
        &self.numbers[..self.parts.count * self.shapes.len()]
    }

    /// Those of all lanes.
    pub fn padded_numbers(&self) -> &[u32] {
        &self.numbers
    }

    /// The present points.
    pub fn sites(&self) -> Sites<'_> {
        Sites { places: &self.places, weights: &self.weights, u: &self.u, normals: &[] }
    }

    /// Takes the parts' values from a plane for each function of time.
    pub fn gather<'p>(&mut self, planes: impl IntoIterator<Item = &'p [f64]>) {
        let (n, coefficients) = (self.nodal.len(), self.coefficients.as_chunks_mut::<MAX_BLOCK>().0);
        for (g, plane) in (0..MAX_BLOCK).zip(planes) {
            for (lane, numbers) in (0..LANES).zip(self.numbers.chunks_exact(n)) {
                coefficients
                    .iter_mut()
                    .zip(numbers)
                    .for_each(|(values, &number)| values[g].0[lane] = plane[number as usize]);
            }
        }
    }

    /// Moves to the points of `rule` on what the parts are at `level`.
    pub fn move_to_rule(&mut self, rule: &CutRule, level: usize) {
        if !self.is_at(Placement::Rule(rule, self.distinct(level))) {
            if self.are_whole {
                place_on_cells(self, &rule.simplex)
            } else {
                place_on_pieces(self, rule, level)
            }
        }
    }

    /// Moves to the points of `rule` on the whole cells.
    pub fn move_to_cells(&mut self, rule: &Rule) {
        self.placement = None;
        place_on_cells(self, rule);
    }

    /// Moves to any points, which need not lie in the cells.
    pub fn move_to(&mut self, places: &[Lanes]) {
        self.placement = None;
        self.places.clear();
        self.places.extend_from_slice(places);
        locate(self);
    }

    /// Moves to the [`Self::centres`].
    #[inline(always)]
    pub fn move_to_centres(&mut self, level: usize) {
        if !self.is_at(Placement::Centres(self.distinct(level))) {
            self.places.clear();
            self.places.extend(self.centres(level));
            locate(self);
        }
    }

    /// Moves to some `places` in some `parts`, where it takes an `iterate` at a Gauss point.
    pub fn reinit_on(&mut self, iterate: &Planes, (parts, places): (Batch, &[Lanes]), gauss: &GaussPoint) {
        self.reinit(parts);
        self.gather(iterate.iter());
        self.move_to(places);
        self.at_time(&gauss.value);
    }

    /// The shape functions of `parts` at `places`, by point and node.
    pub fn shapes_on(&mut self, parts: Batch, places: &[Lanes]) -> Vec<Lanes> {
        self.reinit(parts);
        self.move_to(places);
        let mut shapes = Vec::with_capacity(self.coordinates.len() * self.shapes.len());
        for p in 0..self.coordinates.len() {
            self.shapes_at(p);
            shapes.extend(&self.shapes.value);
        }
        shapes
    }

    /// A point that each part holds.
    #[inline(always)]
    pub fn centres(&self, level: usize) -> [Lanes; 3] {
        self.elements.centres(&self.geometry, if self.are_whole { &[] } else { &self.parts.items }, level)
    }

    /// Sets `nodal` and `u` for the combination `theta` of the functions of time.
    pub fn at_time(&mut self, theta: &[f64; MAX_BLOCK]) {
        combine_in_time(self, theta);
    }

    /// Sets only `nodal`.
    #[inline(always)]
    pub fn nodes_at_time(&mut self, theta: &[f64; MAX_BLOCK]) {
        for (value, of_node) in self.nodal.iter_mut().zip(self.coefficients.chunks_exact(MAX_BLOCK)) {
            *value = of_node[0].mul_add(theta[0], of_node[1].mul_add(theta[1], of_node[2] * theta[2]));
        }
    }

    /// Moves `shapes` to point `p`, and returns u there.
    pub fn at(&mut self, p: usize) -> Value<D> {
        evaluate(self, p)
    }

    /// Moves only their values there.
    pub fn shapes_at(&mut self, p: usize) {
        evaluate_values(self, p);
    }

    #[inline(always)]
    fn revolve(&mut self) {
        if self.elements.axisymmetric {
            self.weights
                .iter_mut()
                .zip(&self.places)
                .for_each(|(weight, &x)| *weight = *weight * x * std::f64::consts::TAU);
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn set_geometry<const D: usize>(values: &mut PartValues<D>, vertices: &Batch<[u32; 4]>) {
    vertices.gather_corners(values.elements.mesh, |vertices| vertices, &mut values.geometry.corners);
    values.geometry.follow_corners();
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn place_on_cells<const D: usize>(values: &mut PartValues<D>, rule: &Rule) {
    let mut volumes = values.geometry.volume;
    volumes.0[values.parts.count..].fill(0.0);
    values.geometry.place(&rule.points, &mut values.places);
    values.weights.resize(rule.len(), Lanes::ZERO);
    values.coordinates.resize(rule.len(), [Lanes::ZERO; 4]);
    for (p, (at, &weight)) in rule.points.iter().zip(&rule.weights).enumerate() {
        (values.weights[p], values.coordinates[p]) =
            (volumes * weight, [at[0].into(), at[1].into(), at[2].into(), at[3].into()]);
    }
    values.revolve();
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn place_on_pieces<const D: usize>(values: &mut PartValues<D>, rule: &CutRule, level: usize) {
    let PartValues { elements: Elements { mesh, parts, .. }, parts: batch, scratch, places, weights, .. } =
        values;
    let (cut, cells) = (parts.cut(level), batch.items.map(|part| parts.list[part as usize].cell));
    cut.prefetch(&cells);
    // A lane's spare points repeat one of its own, without a weight.
    let (mut spare, mut count) = ([Lanes::ZERO; 3], 0);
    for (lane, points) in scratch.iter_mut().enumerate() {
        points.clear();
        for piece in parts.pieces(batch.items[lane], level).filter(|_| lane < batch.count) {
            cut.quadrature(
                mesh,
                (cells[lane], piece),
                rule,
                #[inline(always)]
                |place, weight| points.push((place, weight)),
            );
        }
        let place = points.first().map_or_else(|| parts.centre(mesh, batch.items[lane], level), |it| it.0);
        (0..3).for_each(|c| spare[c].0[lane] = place[c]);
        count = count.max(points.len());
    }
    places.clear();
    weights.clear();
    (0..3).for_each(|c| places.resize((c + 1) * count, spare[c]));
    weights.resize(count, Lanes::ZERO);
    let (x, rest) = places.split_at_mut(count);
    let (y, z) = rest.split_at_mut(count);
    for (lane, points) in scratch.iter().enumerate() {
        for ((((&(place, weight), x), y), z), own) in
            points.iter().zip(&mut *x).zip(&mut *y).zip(&mut *z).zip(&mut *weights)
        {
            ([x.0[lane], y.0[lane], z.0[lane]], own.0[lane]) = (place, weight);
        }
    }
    values.revolve();
    locate(values);
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn locate<const D: usize>(values: &mut PartValues<D>) {
    values.coordinates.resize(values.places.len() / 3, [Lanes::ZERO; 4]);
    for (p, at) in values.coordinates.iter_mut().enumerate() {
        *at = values.geometry.locate(&values.places, p);
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn combine_in_time<const D: usize>(values: &mut PartValues<D>, theta: &[f64; MAX_BLOCK]) {
    values.nodes_at_time(theta);
    values.u.resize(values.coordinates.len(), Lanes::ZERO);
    for (u, at) in values.u.iter_mut().zip(&values.coordinates) {
        *u = interpolate::<D>(values.elements.basis, &values.nodal, at);
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn evaluate_values<const D: usize>(values: &mut PartValues<D>, p: usize) {
    let (basis, at) = (values.elements.basis, &values.coordinates[p]);
    if basis.degree == 1 {
        return values.shapes.value[..=D].copy_from_slice(&at[..=D]);
    }
    basis.factors(at, &mut values.factors);
    for (j, value) in values.shapes.value.iter_mut().enumerate() {
        *value = basis.shape::<D>(j, &values.factors).0;
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn evaluate<const D: usize>(values: &mut PartValues<D>, p: usize) -> Value<D> {
    let (basis, at, gradients) = (values.elements.basis, &values.coordinates[p], &values.geometry.gradients);
    let mut u = Value { value: values.u[p], gradient: [Lanes::ZERO; D] };
    if basis.degree == 1 {
        let mut first = Value { value: at[0], gradient: [Lanes::ZERO; D] };
        for i in 0..D {
            let rise = values.nodal[i + 1] - values.nodal[0];
            for c in 0..D {
                first.gradient[c] = first.gradient[c] - gradients[i][c];
                u.gradient[c] = gradients[i][c].mul_add(rise, u.gradient[c]);
            }
            values.shapes.set(i + 1, &Value { value: at[i + 1], gradient: gradients[i] });
        }
        values.shapes.set(0, &first);
        return u;
    }
    basis.factors(at, &mut values.factors);
    for j in 0..basis.len() {
        let (value, slopes) = basis.shape::<D>(j, &values.factors);
        let mut shape = Value { value, gradient: [Lanes::ZERO; D] };
        for c in 0..D {
            for i in 0..D {
                shape.gradient[c] = slopes[i].mul_add(gradients[i][c], shape.gradient[c]);
            }
            // Differences make the gradient of a constant exactly 0.
            u.gradient[c] = shape.gradient[c].mul_add(values.nodal[j] - values.nodal[0], u.gradient[c]);
        }
        values.shapes.set(j, &shape);
    }
    u
}

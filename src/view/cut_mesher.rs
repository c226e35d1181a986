//! The cut formulation's solution as a mesh, made of the simplices that the solver itself has.
//!
//! Their corners are welded by position into *places*, and those on a facet move onto the true surface. A
//! place has a sample for each temperature there, so a contact or a gap keeps its jump.

use rustc_hash::FxHashMap;

use super::bending::{Bending, Shift};
use super::simplices::{Sample, Simplices};
use super::snapshot::Snapshot;
use crate::analysis::CutSolution;
use crate::element::{Bary, Point, barycentric, combine, scaled};
use crate::geometry::{Piece, subdivide};
use crate::mesh::Size;

/// Temperatures that differ by less than this share of the largest are one.
const SAME: f64 = 1e-8;

struct Place {
    point: Point,
    shift: Shift,
    /// The newest of its samples.
    sample: Option<usize>,
}

/// Numbers the points that it is shown, giving one number to those that differ by rounding.
struct Places {
    list: Vec<Place>,
    /// By a tiny box that holds the point.
    boxes: FxHashMap<[i64; 3], usize>,
    side: f64,
}

impl Places {
    fn new(size: Size) -> Self {
        let reach = size.bounds.as_flattened().iter().fold(0.0, |most, x| x.abs().max(most));
        Self { list: Vec::new(), boxes: FxHashMap::default(), side: (1e-9 * size.width).max(1e-12 * reach) }
    }

    fn number(&mut self, point: Point) -> usize {
        // Round coordinates lie well within their boxes. Any that is near a side may be in the next box too.
        let key = |offset: f64| point.map(|x| (x / self.side + 0.381_966 + offset).floor() as i64);
        let ends = [key(-0.02), key(0.02)];
        let around =
            (0..if ends[0] == ends[1] { 1 } else { 8 }).map(|i| [0, 1, 2].map(|c| ends[i >> c & 1][c]));
        around.filter_map(|key| self.boxes.get(&key)).next().copied().unwrap_or_else(|| {
            self.boxes.insert(key(0.0), self.list.len());
            self.list.push(Place { point, shift: Shift::default(), sample: None });
            self.list.len() - 1
        })
    }
}

struct Mesher {
    dim: usize,
    /// The points that subdivide a simplex, and its parts in terms of them.
    lattice: Vec<Bary>,
    parts: Vec<[usize; 4]>,
    places: Places,
    samples: Vec<Sample>,
    /// For each sample: its place, and the sample before it there.
    sources: Vec<(usize, Option<usize>)>,
    simplices: Simplices,
    tolerance: f64,
}

fn temperature(solution: &CutSolution, (cell, piece): (u32, usize), point: Point) -> f64 {
    let mesh = &solution.spaces.mesh;
    solution.u_in(
        cell,
        piece,
        &barycentric(&mesh.corners(cell as usize)[..=mesh.dim], point).unwrap_or_default(),
    )
}

/// Gives the `samples` of a [`domain`] the fields of another snapshot of it, in which u has no jumps.
pub fn resample(snapshot: &Snapshot, solution: &CutSolution, samples: &mut [Sample]) {
    samples.iter_mut().for_each(|it| it.u = temperature(solution, (it.cell, it.piece), it.point));
    snapshot.complete(samples);
}

/// The domain, with each edge of a simplex split into `parts`.
pub fn domain(snapshot: &Snapshot, solution: &CutSolution, parts: u8) -> (Vec<Sample>, Simplices) {
    let (mesh, cut, bending) = (&solution.spaces.mesh, solution.cut(), Bending::new(snapshot.case));
    let (mut mesher, dim) = (Mesher::new(snapshot, solution, parts), mesh.dim);
    let mut vertices = vec![None; mesh.points.len()];
    for &cell in &solution.space.sets.active {
        if let Some(material) = cut.whole(cell).filter(|_| parts == 1) {
            let values = solution.space.vertex_values(solution.spaces, solution.level, cell, solution.u);
            let sample = |corner: usize| {
                let vertex = mesh.cells[cell as usize][corner.min(dim)] as usize;
                let place =
                    *vertices[vertex].get_or_insert_with(|| mesher.places.number(mesh.points[vertex]));
                mesher.sample(place, (cell, 0, material), values[corner])
            };
            let samples = std::array::from_fn(sample);
            mesher.simplices.push(dim, samples, (cell, material));
            continue;
        }
        let mut known = FxHashMap::default();
        let mut shift = |point: Point| {
            *known.entry(point.map(f64::to_bits)).or_insert_with(|| bending.shift(mesh, cut, cell, point))
        };
        for (piece, material) in cut.materials(cell).enumerate() {
            for simplex in cut.simplices(mesh, cell, piece) {
                let simplex = &simplex[..=dim];
                let places = mesher.add(simplex, (cell, piece, material), |point| {
                    temperature(solution, (cell, piece), point)
                });
                if cut.whole(cell).is_none() {
                    for (at, place) in mesher.lattice.iter().zip(places) {
                        let (new, old) =
                            (blend(simplex, at, &mut shift), &mut mesher.places.list[place].shift);
                        // Cells that share the place may each see only some of its surfaces.
                        let rank = |shift: &Shift| (shift.surfaces, shift.is_exact, shift.vector != [0.0; 3]);
                        if rank(&new) > rank(old) {
                            *old = new;
                        }
                    }
                }
            }
        }
    }
    for (sample, &(place, _)) in mesher.samples.iter_mut().zip(&mesher.sources) {
        let Place { point, shift, .. } = mesher.places.list[place];
        if shift.vector != [0.0; 3] {
            sample.point = combine(&[1.0; 4], &[point, shift.vector]);
            sample.u = temperature(solution, (sample.cell, sample.piece), sample.point);
        }
    }
    snapshot.complete(&mut mesher.samples);
    mesher.join_perfect_contacts(snapshot);
    mesher.simplices.finish(dim, &mesher.samples)
}

/// The shift at a place in a simplex. It fades from the corners on the surface to the others, so that the
/// parts of a thin simplex do not fold over.
fn blend(simplex: &[Point], at: &Bary, shift: &mut impl FnMut(Point) -> Option<Shift>) -> Shift {
    let (mut weights, mut shifts) = ([0.0; 4], [[0.0; 3]; 4]);
    for (i, &corner) in simplex.iter().enumerate() {
        if let Some(shift) = shift(corner) {
            (weights[i], shifts[i]) = (at[i], shift.vector);
        }
    }
    let share: f64 = weights.iter().sum();
    match (share > 0.0).then(|| shift(combine(&weights.map(|weight| weight / share), simplex))).flatten() {
        Some(shift) if weights == *at => shift,
        Some(shift) => Shift { vector: scaled(share, shift.vector), ..Shift::default() },
        None => Shift { vector: combine(&weights, &shifts), ..Shift::default() },
    }
}

/// The whole active cells, each once for every body that it holds during the slab.
pub fn active_cells(snapshot: &Snapshot, solution: &CutSolution, parts: u8) -> (Vec<Sample>, Simplices) {
    let (case, spaces, mut mesher) = (snapshot.case, solution.spaces, Mesher::new(snapshot, solution, parts));
    for &cell in &solution.space.sets.active {
        let corners = &spaces.mesh.corners(cell as usize)[..=case.dim];
        for (material, dofs) in solution.space.bodies(spaces, cell) {
            let nodal: Vec<f64> = dofs.iter().map(|&dof| solution.u[dof as usize]).collect();
            mesher.add(corners, (cell, 0, material), |point| {
                spaces
                    .unknowns
                    .space
                    .basis
                    .interpolate(&nodal, &barycentric(corners, point).unwrap_or_default())
            });
        }
    }
    let points: Vec<Point> = mesher.samples.iter().map(|sample| sample.point).collect();
    let phi = match case.has_front() {
        true => (snapshot.phi)(&points),
        false => snapshot.evaluate(&case.phi().with(case.typed_level_set.clone()), points.into_iter()),
    };
    mesher.samples.iter_mut().zip(phi).for_each(|(sample, phi)| sample.phi = phi);
    snapshot.complete(&mut mesher.samples);
    mesher.simplices.finish(case.dim, &mesher.samples)
}

impl Mesher {
    fn new(snapshot: &Snapshot, solution: &CutSolution, parts: u8) -> Self {
        let (dim, mut lattice, mut numbers) = (snapshot.case.dim, Vec::new(), FxHashMap::default());
        let mut number = |at: Bary| {
            *numbers.entry(at.map(f64::to_bits)).or_insert_with(|| {
                lattice.push(at);
                lattice.len() - 1
            })
        };
        let parts =
            subdivide(dim, parts.into()).into_iter().map(|part: Piece| part.map(&mut number)).collect();
        let tolerance = SAME * solution.u.iter().fold(0.0, |most, u| u.abs().max(most));
        let (samples, sources, simplices) = Default::default();
        Self {
            dim,
            lattice,
            parts,
            places: Places::new(snapshot.size),
            samples,
            sources,
            simplices,
            tolerance,
        }
    }

    /// Adds the parts of a simplex of a cell's piece of a material. Returns the places of the lattice.
    fn add(&mut self, simplex: &[Point], origin: (u32, usize, u16), u: impl Fn(Point) -> f64) -> Vec<usize> {
        let (mut places, mut samples) =
            (Vec::with_capacity(self.lattice.len()), Vec::with_capacity(self.lattice.len()));
        for i in 0..self.lattice.len() {
            let point = combine(&self.lattice[i], simplex);
            places.push(self.places.number(point));
            samples.push(self.sample(places[i], origin, u(point)));
        }
        for part in &self.parts {
            self.simplices.push(self.dim, part.map(|corner| samples[corner]), (origin.0, origin.2));
        }
        places
    }

    /// The number of the sample that a `place` has for this temperature and material.
    fn sample(&mut self, place: usize, (cell, piece, material): (u32, usize, u16), u: f64) -> usize {
        let Place { point, sample: earlier, .. } = self.places.list[place];
        let is_same = |&known: &usize| {
            self.samples[known].material == material && (self.samples[known].u - u).abs() <= self.tolerance
        };
        let known = std::iter::successors(earlier, |&sample| self.sources[sample].1).find(is_same);
        known.unwrap_or_else(|| {
            self.places.list[place].sample = Some(self.samples.len());
            self.sources.push((place, earlier));
            self.samples.push(Sample { point, cell, piece, material, u, ..Sample::default() });
            self.samples.len() - 1
        })
    }

    /// Gives materials in perfect contact one sample, with the mean of their temperatures, which differ by
    /// the scheme's error alone. Initial temperatures that differ stay apart.
    fn join_perfect_contacts(&mut self, snapshot: &Snapshot) {
        let is_continuous = |a: &Sample, b: &Sample| {
            let between = [a.material.min(b.material), a.material.max(b.material)].map(usize::from);
            let mut contacts = snapshot.case.contacts.iter();
            a.material != b.material
                && !contacts.any(|contact| contact.between == between && contact.conductance.is_some())
                && (snapshot.slab > 0 || (a.u - b.u).abs() <= SAME * a.u.abs().max(1.0))
        };
        let mut joined: Vec<usize> = (0..self.samples.len()).collect();
        let newest = self.places.list.iter().filter_map(|place| place.sample);
        for newest in newest.filter(|&sample| self.sources[sample].1.is_some()) {
            let mut groups: Vec<Vec<usize>> = Vec::new();
            for sample in std::iter::successors(Some(newest), |&sample| self.sources[sample].1) {
                let fits = |&other: &usize| is_continuous(&self.samples[sample], &self.samples[other]);
                match groups.iter_mut().find(|group| group.iter().all(fits)) {
                    Some(group) => group.push(sample),
                    None => groups.push(vec![sample]),
                }
            }
            for group in groups {
                let mean = |value: fn(&Sample) -> f64| {
                    group.iter().map(|&sample| value(&self.samples[sample])).sum::<f64>() / group.len() as f64
                };
                let (u, error) = (mean(|sample| sample.u), mean(|sample| sample.error));
                self.samples[group[0]] = Sample { u, error, ..self.samples[group[0]] };
                group.iter().for_each(|&sample| joined[sample] = group[0]);
            }
        }
        self.simplices.connectivity.iter_mut().for_each(|sample| *sample = joined[*sample as usize] as i64);
    }
}

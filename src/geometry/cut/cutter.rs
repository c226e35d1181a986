//! Cutting all cells of a rank, its ghosts included. Every rank cuts a cell alike.

use std::rc::Rc;

use super::beads::LocalSolids;
use super::cell::Content;
use super::cutting::{Cutting, Work};
use super::facet::Facet;
use super::refinement::{Linear, Nested, Refiner};
use super::resting::{Causes, Resting};
use super::solids::{Function, Solids, Verdict};
use super::whole::Cut;
use crate::element::{Lagrange, Point, diameter, is_covered, norm};
use crate::formula::Logic;
use crate::mesh::{LocalMesh, NONE, bounding_box};
use crate::parallel::World;

/// Neighbouring cells. Interval bounds settle most primitives for all of them at once.
struct Group {
    cells: Vec<u32>,
    bounds: [Point; 2],
}

/// A cell that is to be cut.
struct Task<'a> {
    cell: usize,
    whole: Nested,
    solids: LocalSolids<'a>,
    signs: Vec<Option<bool>>,
    /// If it will rest.
    causes: Option<Causes>,
}

/// What cutting needs to know about one mesh.
#[derive(Default)]
pub struct Cutter {
    groups: Vec<Group>,
    /// For each cell, a bit for each face on the mesh's boundary.
    walls: Vec<u8>,
    resting: Resting,
}

impl Cutter {
    /// *Collective.*
    pub fn new(world: &World, mesh: &LocalMesh) -> Self {
        let mut walls = vec![0; mesh.cells.len()];
        mesh.walls.iter().for_each(|wall| walls[wall.cell as usize] |= 1 << wall.face);
        mesh.halo.update(world, &mut walls, 1);
        let ghosts: Vec<u32> = (mesh.own_cells as u32..mesh.cells.len() as u32).collect();
        let group = |cells: &[u32]| {
            let vertices = cells.iter().flat_map(|&cell| &mesh.cells[cell as usize][..=mesh.dim]);
            let bounds = bounding_box(vertices.map(|&v| &mesh.points[v as usize]));
            Group { cells: cells.to_vec(), bounds }
        };
        Self {
            groups: mesh.tiles().map(|(_, cells)| cells).chain(ghosts.chunks(64)).map(group).collect(),
            walls,
            resting: Resting::default(),
        }
    }

    /// The outcome does not depend on earlier cuts, which only save work.
    pub fn cut(&mut self, mesh: &LocalMesh, solids: &Solids, t: f64) -> Cut {
        self.resting.begin(solids, t);
        let mut pass = Pass {
            mesh,
            walls: &self.walls,
            refiner: Refiner::new(solids, mesh.dim, t),
            facet_basis: Lagrange::new(mesh.dim - 1, solids.degree),
            places: vec![NONE; mesh.points.len()],
            work: Work::default(),
            resting: &mut self.resting,
            cut: Cut::empty(mesh),
        };
        for group in &self.groups {
            let tasks = pass.sift(group);
            pass.cut(tasks);
        }
        pass.cut
    }
}

/// Whether a primitive is negative in a cell, if its values and slopes at the `corners` put its zero set beyond the
/// `reach` of each.
#[inline]
fn clear_sign(function: &Function, samples: &[[f64; 2]; 4], corners: &[Point], reach: f64) -> Option<bool> {
    let is_negative = samples[0][0] < 0.0;
    let sign = if is_negative { -1.0 } else { 1.0 };
    // The distance from a shape is equally steep everywhere, so it needs no margin.
    let is_distance =
        || function.is_shape && samples.iter().all(|[_, slope]| (slope - samples[0][1]).abs() < 1e-9 * slope);
    let is_clear = samples.iter().all(|[value, slope]| sign * value > reach * slope)
        || is_distance() && is_covered(corners, |i| sign * samples[i][0] / samples[i][1]);
    is_clear.then_some(is_negative)
}

/// The cut at one time, while it is made. Primitives are evaluated for a whole group at once.
struct Pass<'a> {
    mesh: &'a LocalMesh,
    walls: &'a [u8],
    refiner: Refiner<'a>,
    facet_basis: Lagrange,
    /// For each vertex, its place among those of the group at hand.
    places: Vec<u32>,
    work: Work,
    resting: &'a mut Resting,
    cut: Cut,
}

impl<'a> Pass<'a> {
    /// Settles the cells whose content is clear from bounds, from their vertices or from an earlier cut, and returns the others.
    fn sift(&mut self, Group { cells, bounds }: &Group) -> Vec<Task<'a>> {
        let (mesh, &Refiner { solids, t, .. }) = (self.mesh, &self.refiner);
        let signs: Vec<_> =
            solids.functions.iter().map(|function| function.is_negative_in(t, *bounds)).collect();
        let (volume, mut doubtful) = (|cell: &u32| mesh.volume_of(*cell as usize), Vec::<usize>::new());
        for cells in cells.chunk_by(|a, b| !mesh.has_volumes() || volume(a) == volume(b)) {
            let (verdict, cells) = (
                solids.judge(&solids.csg.logic, &signs, volume(&cells[0])),
                cells.iter().map(|&it| it as usize),
            );
            match verdict {
                Verdict::Known(material) => {
                    cells.for_each(|cell| self.cut.put(cell, Content::Whole(material)))
                }
                Verdict::DependsOn(_) => doubtful.extend(cells),
            }
        }
        if doubtful.is_empty() { Vec::new() } else { self.sift_by_vertices(doubtful, signs) }
    }

    /// The same for some `cells`, for all of which the `signs` that are known hold.
    fn sift_by_vertices(&mut self, cells: Vec<usize>, mut signs: Vec<Option<bool>>) -> Vec<Task<'a>> {
        let (corners, points) = self.vertices_of(&cells);
        let (mesh, &Refiner { solids, dim, t, .. }) = (self.mesh, &self.refiner);
        // Each primitive in doubt, with its value and its steepness at the vertices.
        let sample = |primitive: usize| {
            let function = &solids.functions[primitive];
            let steepness = |gradient| if function.is_plane { 0.0 } else { norm(gradient) };
            let jets = function.jets(t, &points).into_iter();
            (primitive, jets.map(|jet| [jet.value, steepness(jet.gradient)]).collect::<Vec<_>>())
        };
        let open: Vec<_> =
            (0..signs.len()).filter(|&primitive| signs[primitive].is_none()).map(sample).collect();

        let logic = Rc::new(solids.csg.logic.given(&signs));

        // Most cells have the signs of the one before.
        let (mut verdict, mut last_volume, mut left, mut functions) = (None, None, Vec::new(), Vec::new());
        for (cell, [a, b, c, d]) in cells.into_iter().zip(corners) {
            let places = &[points[a], points[b], points[c], points[d]][..=dim];
            // No point of a simplex is further than this from all its vertices.
            let reach = 0.7 * diameter(places);
            functions.clear();
            for (primitive, samples) in &open {
                let (function, samples) =
                    (&solids.functions[*primitive], [samples[a], samples[b], samples[c], samples[d]]);
                let sign = clear_sign(function, &samples, places, reach);
                if sign != std::mem::replace(&mut signs[*primitive], sign) {
                    verdict = None;
                }
                if sign.is_none() {
                    functions.push(Linear::new(*primitive, function, samples.map(|[value, _]| value)));
                }
            }
            let volume = mesh.volume_of(cell);
            if volume != std::mem::replace(&mut last_volume, volume) {
                verdict = None;
            }
            match *verdict.get_or_insert_with(|| solids.judge(&logic, &signs, volume)) {
                Verdict::Known(material) => self.cut.put(cell, Content::Whole(material)),
                Verdict::DependsOn(_) => match self.resting.recall(cell, &signs) {
                    Some(content) => self.cut.put(cell, content),
                    None => left.push(self.task(cell, &mut functions, (&signs, &logic))),
                },
            }
        }
        left
    }

    /// The corners of each of the `cells`, as places in the list of all their vertices. A triangle repeats its last.
    fn vertices_of(&mut self, cells: &[usize]) -> (Vec<[usize; 4]>, Vec<Point>) {
        let (mesh, mut vertices) = (self.mesh, Vec::new());
        let mut place = |vertex: u32| {
            let place = &mut self.places[vertex as usize];
            if *place == NONE {
                *place = vertices.len() as u32;
                vertices.push(vertex as usize);
            }
            *place as usize
        };
        let corners =
            |cell: [u32; 4]| [place(cell[0]), place(cell[1]), place(cell[2]), place(cell[mesh.dim])];
        let corners = cells.iter().map(|&cell| mesh.cells[cell]).map(corners).collect();
        vertices.iter().for_each(|&vertex| self.places[vertex] = NONE);
        (corners, vertices.into_iter().map(|vertex| mesh.points[vertex]).collect())
    }

    /// For a cell in which the `functions` are the primitives whose `signs` are not known.
    fn task(
        &self,
        cell: usize,
        functions: &mut Vec<Linear>,
        (signs, logic): (&[Option<bool>], &Rc<Logic>),
    ) -> Task<'a> {
        let (mesh, &Refiner { solids, dim, t, .. }) = (self.mesh, &self.refiner);
        let rests = solids.moves && functions.iter().all(|linear| solids.rests(linear.primitive));
        let (corners, volume) = (mesh.corners(cell), mesh.volume_of(cell));
        let local = LocalSolids::new((solids, logic.clone()), volume, (t, &corners[..=dim]), functions);
        Task {
            cell,
            whole: Nested::of_cell(corners, self.walls[cell], functions),
            signs: (0..local.count()).map(|i| signs.get(i).copied().flatten()).collect(),
            causes: rests.then(|| Causes { signs: signs.into(), lulls: local.lulls[..].into() }),
            solids: local,
        }
    }

    fn cut(&mut self, mut tasks: Vec<Task>) {
        let (refiner, mut contents) = (&self.refiner, Vec::with_capacity(tasks.len()));
        refiner.look(tasks.iter_mut().map(|task| &mut task.whole));
        for Task { whole, solids, signs, .. } in &mut tasks {
            contents.push(Cutting { refiner, solids, signs, work: &mut self.work }.cut(whole));
        }
        let facets = contents.iter_mut().flat_map(|content| match content {
            Content::Cut(cut) => &mut cut.facets[..],
            Content::Whole(_) => &mut [],
        });
        Facet::bend(facets.map(|(facet, _)| facet), refiner.solids, refiner.t, &self.facet_basis);
        for (Task { cell, causes, .. }, content) in tasks.into_iter().zip(contents) {
            let content = match content {
                Content::Whole(material) => Content::Whole(material),
                Content::Cut(cut) => Content::Cut(Rc::new(cut)),
            };
            if let Some(causes) = causes {
                self.resting.keep(cell, causes, content.clone());
            }
            self.cut.put(cell, content);
        }
    }
}

//! Cutting all cells of a rank, its ghosts included. Every rank cuts a cell alike.

use rustc_hash::FxHashMap;

use super::cell::{Resting, Tools};
use super::refinement::Linear;
use super::solids::{Solids, Verdict};
use super::whole::{Cut, Holding};
use crate::element::{Point, diameter, norm};
use crate::mesh::{LocalMesh, NONE, bounding_box};
use crate::parallel::World;

/// Neighbouring cells. Interval bounds settle most primitives for all of them at once.
struct Group {
    cells: Vec<u32>,
    bounds: [Point; 2],
}

/// What cutting needs to know about one mesh.
#[derive(Default)]
pub struct Cutter {
    groups: Vec<Group>,
    /// For each cell, a bit for each face on the mesh's boundary.
    walls: Vec<u8>,
    /// By cell, from the last cut.
    resting: FxHashMap<usize, Resting>,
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
            Group { cells: cells.to_vec(), bounds: bounding_box(vertices.map(|&v| &mesh.points[v as usize])) }
        };
        Self {
            groups: mesh.tiles().map(|(_, cells)| cells).chain(ghosts.chunks(64)).map(group).collect(),
            walls,
            resting: FxHashMap::default(),
        }
    }

    /// The outcome does not depend on earlier cuts, which only save work.
    pub fn cut(&mut self, mesh: &LocalMesh, solids: &Solids, t: f64) -> Cut {
        let (dim, tools) = (mesh.dim, Tools::new(solids, mesh.dim, t));
        let mut cut = Cut { holdings: vec![Holding::Outside; mesh.cells.len()], cells: Vec::new() };
        let mut earlier = std::mem::take(&mut self.resting);
        let whole = |material: Option<u16>| material.map_or(Holding::Outside, Holding::Whole);
        // The vertices of a group's doubtful cells, and the place of each among those.
        let (mut vertices, mut places) = (Vec::<u32>::new(), vec![NONE; mesh.points.len()]);
        for Group { cells, bounds } in &self.groups {
            let mut signs: Vec<_> =
                solids.functions.iter().map(|function| function.is_negative_in(t, *bounds)).collect();
            let (volume, mut doubtful) = (|cell: &u32| mesh.volume_of(*cell as usize), Vec::<u32>::new());
            for cells in cells.chunk_by(|a, b| volume(a) == volume(b)) {
                match solids.judge(&signs, volume(&cells[0])) {
                    Verdict::Known(material) => {
                        cells.iter().for_each(|&cell| cut.holdings[cell as usize] = whole(material))
                    }
                    Verdict::DependsOn(_) => doubtful.extend(cells),
                }
            }
            vertices.drain(..).for_each(|vertex| places[vertex as usize] = NONE);
            for &vertex in doubtful.iter().flat_map(|&cell| &mesh.cells[cell as usize][..=dim]) {
                if places[vertex as usize] == NONE {
                    places[vertex as usize] = vertices.len() as u32;
                    vertices.push(vertex);
                }
            }
            let points: Vec<Point> = vertices.iter().map(|&v| mesh.points[v as usize]).collect();
            let open =
                (0..signs.len()).filter(|&primitive| signs[primitive].is_none() && !doubtful.is_empty());
            let jets: Vec<_> =
                open.map(|primitive| (primitive, solids.functions[primitive].jets(t, &points))).collect();

            // Most cells have the signs of the one before.
            let mut last = ((signs.clone(), None), solids.judge(&signs, None));
            for cell in doubtful.into_iter().map(|cell| cell as usize) {
                let (corners, volume, mut functions) = (mesh.corners(cell), mesh.volume_of(cell), Vec::new());
                let places = [0, 1, 2, dim].map(|i| places[mesh.cells[cell][i] as usize] as usize);
                // No point of a simplex is further than this from all its vertices.
                let reach = 0.7 * diameter(&corners[..=dim]);
                for (primitive, jets) in &jets {
                    let (function, jets) = (&solids.functions[*primitive], places.map(|place| jets[place]));
                    let margin = |gradient| if function.is_plane { 0.0 } else { reach * norm(gradient) };
                    let is_clear = |sign: f64| jets.iter().all(|jet| sign * jet.value > margin(jet.gradient));
                    signs[*primitive] = [true, false]
                        .into_iter()
                        .find(|&negative| is_clear(if negative { -1.0 } else { 1.0 }));
                    if signs[*primitive].is_none() {
                        functions.push(Linear::new(*primitive, function, jets.map(|jet| jet.value)));
                    }
                }
                if (&last.0.0, last.0.1) != (&signs, volume) {
                    last = ((signs.clone(), volume), solids.judge(&signs, volume));
                }
                cut.holdings[cell] = match last.1 {
                    Verdict::Known(material) => whole(material),
                    Verdict::DependsOn(_) => {
                        let mut resting = earlier.remove(&cell);
                        let found = tools.cut(
                            corners,
                            volume,
                            self.walls[cell],
                            (functions, signs.clone()),
                            &mut resting,
                        );
                        self.resting.extend(resting.map(|resting| (cell, resting)));
                        match found {
                            found if found.facets.is_empty() => {
                                whole(found.pieces.first().map(|piece| piece.material))
                            }
                            found => {
                                cut.cells.push(found);
                                Holding::Cut(cut.cells.len() as u32 - 1)
                            }
                        }
                    }
                };
            }
        }
        cut
    }
}

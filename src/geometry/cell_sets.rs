//! The sets of cells and faces of a slab [t₀, t₁], from the sign of φ at the vertices.

use super::level_set::LevelSet;
use super::marking::Occupancy;
use crate::mesh::{LocalMesh, NO_CONDITION, NONE, WallFace, face_vertices};
use crate::parallel::World;
use crate::wide::{coming, prefetch};

/// The bits of a vertex: whether φ < 0 at t₁, at t₀, and where the slab before began.
const END: u8 = 1;
const START: u8 = 2;
const EARLIER: u8 = 4;

/// So many cells are marked at a time.
const RUN: usize = 32;

/// A cell's place in the slab: the bits that some of its vertices have, and above them those that all have.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
pub struct Mark(u8);

impl Mark {
    #[inline(always)]
    fn new(Occupancy { some, all }: Occupancy) -> Self {
        Self((some | all << 4) as u8)
    }

    #[inline(always)]
    fn occupancy(self) -> Occupancy {
        Occupancy { some: (self.0 & 15).into(), all: (self.0 >> 4).into() }
    }

    pub fn is_active(self) -> bool {
        self.occupancy().active() & 1 != 0
    }

    pub fn is_band(self) -> bool {
        self.occupancy().band() & 1 != 0
    }

    /// Of an active cell: it was active in the slab before, or meets the domain at time 0.
    pub fn is_old(self) -> bool {
        self.0 & (EARLIER | START) != 0
    }

    /// Every vertex is inside at t₁.
    pub fn ends_inside(self) -> bool {
        self.0 >> 4 & END != 0
    }

    /// The boundary parts the vertices at t₁.
    pub fn ends_cut(self) -> bool {
        self.0 & END != 0 && !self.ends_inside()
    }
}

/// The face of `cell` opposite its vertex `face`.
#[derive(Clone, Copy, Debug)]
pub struct Face {
    pub cell: u32,
    pub face: u8,
}

#[derive(Debug, Default)]
pub struct CellSets {
    inside: Vec<u8>,
    /// Of own cells and ghosts.
    pub cells: Vec<Mark>,
    /// The own active cells, and the band cells among them.
    pub active: Vec<u32>,
    pub band: Vec<u32>,
    /// The own cells that have become active since the last marking, and those that no longer are.
    pub entered: Vec<u32>,
    pub left: Vec<u32>,

    /// Faces between two active cells, one or both in the band. Each is listed on one rank.
    pub ghost_faces: Vec<[Face; 2]>,
    /// Faces of exactly one active cell, other than those in `wall_faces`.
    pub outer_faces: Vec<Face>,
    /// Faces of the mesh's boundary that the domain reaches.
    pub wall_faces: Vec<WallFace>,
}

impl CellSets {
    /// Ready for the slab that begins at the second of `times`, after one that began at the first.
    /// Before the first slab, both are 0.
    pub fn new(mesh: &LocalMesh, level_set: &dyn LevelSet, times: [f64; 2]) -> Self {
        let mut sets = Self { inside: vec![0; mesh.points.len()], ..Self::default() };
        times.into_iter().for_each(|t| sets.mark_vertices(mesh, level_set, t));
        sets
    }

    /// Marks the next slab, which ends at `end`. Each rank marks its own cells, and learns the marks of
    /// its ghosts from their owners. *Collective.*
    pub fn advance(&mut self, world: &World, mesh: &LocalMesh, level_set: &dyn LevelSet, end: f64) {
        self.mark_vertices(mesh, level_set, end);
        self.mark_cells(mesh);
        mesh.halo.update(world, &mut self.cells, 1);
        self.list_faces(mesh);
    }

    /// Adds the faces between the active cells outside the band to `ghost_faces`.
    pub fn list_inner_faces(&mut self, mesh: &LocalMesh) {
        for cell in self.inner() {
            for (&across, face) in mesh.neighbours[cell as usize][..=mesh.dim].iter().zip(0u8..) {
                if across != NONE && !self.cells[across as usize].is_band() && lists_face(mesh, cell, across)
                {
                    self.ghost_faces.push([
                        Face { cell, face },
                        Face { cell: across, face: mesh.face_towards(across, cell) },
                    ]);
                }
            }
        }
    }

    /// From the `occupancy` of each cell at the slab's end (bit 0) and start (bit 1). No faces are listed.
    pub fn of_cells(mesh: &LocalMesh, occupancy: impl Fn(u32) -> Occupancy) -> Self {
        let cells: Vec<Mark> = (0..mesh.cells.len() as u32).map(|cell| Mark::new(occupancy(cell))).collect();
        let own = |is_in: fn(Mark) -> bool| {
            (0..mesh.own_cells as u32).filter(|&cell| is_in(cells[cell as usize])).collect()
        };
        Self { active: own(Mark::is_active), band: own(Mark::is_band), cells, ..Self::default() }
    }

    /// A face that the domain reaches although no condition is given there.
    pub fn open_wall(&self) -> Option<&WallFace> {
        self.wall_faces.iter().find(|face| face.wall == NO_CONDITION)
    }

    /// The own active cells that are not in the band.
    pub fn inner(&self) -> Vec<u32> {
        self.active.iter().copied().filter(|&cell| !self.cells[cell as usize].is_band()).collect()
    }

    /// The own active cells in runs, whose data fit in a cache while one term after another reads them.
    pub fn runs(&self) -> impl Iterator<Item = &[u32]> {
        self.active.chunks(4096)
    }

    pub fn new_cells(&self) -> usize {
        self.band.iter().filter(|&&cell| !self.cells[cell as usize].is_old()).count()
    }

    fn mark_vertices(&mut self, mesh: &LocalMesh, level_set: &dyn LevelSet, t: f64) {
        const CHUNK: usize = 512;
        let mut values = [0.0; CHUNK];
        for (points, inside) in mesh.points.chunks(CHUNK).zip(self.inside.chunks_mut(CHUNK)) {
            level_set.eval_signs(t, points, &mut values[..points.len()]);
            inside
                .iter_mut()
                .zip(&values)
                .for_each(|(bits, &value)| *bits = (*bits << 1 | u8::from(value < 0.0)) & 7);
        }
    }

    fn mark_cells(&mut self, mesh: &LocalMesh) {
        self.cells.resize(mesh.cells.len(), Mark(0));
        [&mut self.active, &mut self.band, &mut self.entered, &mut self.left]
            .into_iter()
            .for_each(Vec::clear);
        // With the bits that a vertex lacks above those that it has, one union gives a cell's mark.
        let (inside, last): (Vec<u8>, _) =
            (self.inside.iter().map(|bits| bits | (bits ^ 7) << 4).collect(), mesh.dim % 4);
        let runs = mesh.cells[..mesh.own_cells].chunks(RUN).zip(self.cells[..mesh.own_cells].chunks_mut(RUN));
        for ((cells, sets), first) in runs.zip((0u32..).step_by(RUN)) {
            let [before, _] = active_and_band(sets);
            for (cell, mark) in cells.iter().zip(&mut *sets) {
                prefetch(cell, 1024);
                let [a, b, c, d] = [cell[0], cell[1], cell[2], cell[last]].map(|v| inside[v as usize]);
                *mark = Mark((a | b | c | d) ^ 7 << 4);
            }
            let [active, band] = active_and_band(sets);
            let sets = [
                (&mut self.active, active),
                (&mut self.band, band),
                (&mut self.entered, active & !before),
                (&mut self.left, before & !active),
            ];
            for (list, mut bits) in sets {
                if bits == u32::MAX {
                    list.extend(first..first + RUN as u32);
                    continue;
                }
                while bits != 0 {
                    list.push(first + bits.trailing_zeros());
                    bits &= bits - 1;
                }
            }
        }
    }

    fn list_faces(&mut self, mesh: &LocalMesh) {
        let reached = |wall: &&WallFace| {
            let vertices = face_vertices(&mesh.cells[wall.cell as usize], wall.face as usize);
            vertices[..mesh.dim].iter().any(|&v| self.inside[v as usize] & (START | END) != 0)
        };
        self.wall_faces = mesh.walls.iter().filter(reached).copied().collect();
        self.ghost_faces.clear();
        self.outer_faces.clear();
        // Around a cell that is not in the band, every neighbour is active.
        for (i, &cell) in self.band.iter().enumerate() {
            if let Some([soon, later]) = coming(&self.band, i) {
                prefetch(&mesh.neighbours, later as usize);
                for across in mesh.neighbours[soon as usize] {
                    prefetch(&mesh.neighbours, across as usize);
                    prefetch(&mesh.cells, across as usize);
                }
            }
            for (&across, face) in mesh.neighbours[cell as usize][..=mesh.dim].iter().zip(0u8..) {
                let here = Face { cell, face };
                if across == NONE || !self.cells[across as usize].is_active() {
                    if self
                        .wall_faces
                        .binary_search_by_key(&(cell, face), |wall| (wall.cell, wall.face))
                        .is_err()
                    {
                        self.outer_faces.push(here);
                    }
                    continue;
                }
                if !self.cells[across as usize].is_band() | lists_face(mesh, cell, across) {
                    self.ghost_faces
                        .push([here, Face { cell: across, face: mesh.face_towards(across, cell) }]);
                }
            }
        }
        self.wall_faces.sort_by_key(|face| face.wall);
    }
}

/// For a run of marks, a bit for each that is active, and for each that is in the band. It takes eight at a time, as the bytes of a word.
#[inline(always)]
fn active_and_band(marks: &[Mark]) -> [u32; 2] {
    let mut bytes = [[0u8; 8]; RUN / 8];
    match marks.first_chunk::<RUN>() {
        Some(&marks) => bytes = bytemuck::cast(marks),
        None => bytes.as_flattened_mut()[..marks.len()].copy_from_slice(bytemuck::cast_slice(marks)),
    }
    let lowest_bits =
        |word: u64| ((word & 0x0101_0101_0101_0101).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32;
    bytes.into_iter().map(u64::from_le_bytes).rfold([0; 2], |[active, band], word| {
        let occupancy = Occupancy { some: word, all: word >> 4 };
        [active << 8 | lowest_bits(occupancy.active()), band << 8 | lowest_bits(occupancy.band())]
    })
}

/// Of two cells alike, the one with the lower vertex opposite their face lists it. The vertices of the face are
/// common to both, so their sums tell which that is.
#[inline]
fn lists_face(mesh: &LocalMesh, cell: u32, across: u32) -> bool {
    let sum = |cell: u32| mesh.cells[cell as usize].iter().map(|&v| u64::from(v)).sum::<u64>();
    sum(cell) < sum(across)
}

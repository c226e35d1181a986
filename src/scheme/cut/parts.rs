//! The elements of a slab. A *part* is what one connected body of one material has of one cell, at any
//! time in the slab. Most cells are one part; one that a gap or an interface crosses is several.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::element::{LANES, Point, combine, inner, scaled};
use crate::geometry::{CellSets, Cut, Face, Occupancy};
use crate::mesh::{DisjointSets, LocalMesh, NONE};

#[derive(Clone, Copy)]
pub struct Part {
    pub cell: u32,
    pub material: u16,
    /// Whether it is less than its whole cell at some level.
    pub in_band: bool,
}

/// Two parts of one material that meet across a face, each with its cell's number for that face.
pub type Link = [(u32, u8); 2];

#[derive(Default)]
pub struct Parts {
    /// At each level of the slab; only one if nothing moves.
    cuts: Vec<Rc<Cut>>,
    /// Those of the own cells, then those of the ghosts.
    pub list: Vec<Part>,
    pub own: usize,
    /// Where each cell's parts begin.
    first: Vec<u32>,
    /// For a cell with several parts: at each level, which of them each piece is.
    of_pieces: FxHashMap<u32, Vec<Vec<u32>>>,
}

impl Parts {
    pub fn new(mesh: &LocalMesh, cuts: Vec<Rc<Cut>>) -> Self {
        let (lasting, count) = (Cut::lasting(&cuts), mesh.cells.len());
        let band: Vec<u32> = lasting
            .clone()
            .zip(0..)
            .filter_map(|(content, cell)| content.is_none().then_some(cell))
            .collect();
        let mut coming = band.chunks(LANES).peekable();
        let mut parts = Self { cuts, first: vec![0], ..Self::default() };
        parts.first.reserve(count);
        parts.list.reserve(count);
        for (content, cell) in lasting.zip(0..) {
            match content {
                Some(Some(material)) => parts.list.push(Part { cell, material, in_band: false }),
                Some(None) => {}
                None => {
                    if let Some(cells) = coming.next_if(|cells| cells[0] == cell) {
                        parts.cuts.iter().for_each(|cut| cut.prefetch(cells));
                    }
                    parts.add_band(mesh, cell)
                }
            }
            parts.first.push(parts.list.len() as u32);
        }
        parts.own = parts.first[mesh.own_cells] as usize;
        parts
    }

    fn add_band(&mut self, mesh: &LocalMesh, cell: u32) {
        let materials = || self.cuts.iter().flat_map(|cut| cut.materials(cell));
        let is_alone = |material: &u16| {
            materials().all(|other| other == *material)
                && self.cuts.iter().all(|cut| cut.materials(cell).count() <= 1)
                && !changes_sides(&self.cuts, cell)
        };
        let alone = materials().next().filter(is_alone);
        match alone {
            Some(material) => self.list.push(Part { cell, material, in_band: true }),
            None => self.follow_pieces(mesh, cell),
        }
    }

    /// Adds the parts of a cell by following its pieces from level to level. Two are one if either holds
    /// the other's centre; and where there are fewer, each goes on as the nearest of the others.
    fn follow_pieces(&mut self, mesh: &LocalMesh, cell: u32) {
        let (mut sets, mut materials) = (DisjointSets::default(), Vec::new());
        let mut latest = FxHashMap::<u16, (&Cut, Vec<(usize, usize)>)>::default();
        // Beads only come or only go, so no gap passes through the cell, and pieces that meet are one.
        let is_printed = self.cuts.iter().any(|cut| cut.is_printed(cell));
        for cut in self.cuts.iter().map(|cut| &**cut) {
            let mut now = FxHashMap::<u16, Vec<(usize, usize)>>::default();
            for (piece, material) in cut.materials(cell).enumerate() {
                materials.push(material);
                now.entry(material).or_default().push((piece, sets.add()));
            }
            for (material, pieces) in now {
                let Some(before) = latest.insert(material, (cut, pieces.clone())) else { continue };
                let after = (cut, pieces);
                for ((cut, pieces), (other_cut, others)) in [(&before, &after), (&after, &before)] {
                    let mut taken = Vec::new();
                    // Of two pieces that go on as the same, the larger does so. If they are one body, the cell's neighbours join them.
                    let mut pieces = pieces.clone();
                    pieces
                        .sort_by_cached_key(|&(piece, _)| !cut.volume(mesh, cell, piece).to_bits() as usize);
                    for &(piece, set) in &pieces {
                        let centre = cut.centre(mesh, cell, piece);
                        let is_same_body = |&&(other, _): &&(usize, usize)| {
                            let pair = [(*cut, piece), (*other_cut, other)];
                            is_printed
                                || !lie_across_a_gap(
                                    cell,
                                    if std::ptr::eq(*cut, before.0) { pair } else { [pair[1], pair[0]] },
                                )
                        };
                        let depths = others
                            .iter()
                            .filter(is_same_body)
                            .map(|&(other, set)| (other_cut.depth(mesh.dim, cell, other, centre), set));
                        let deepest = depths.max_by(|a, b| a.0.total_cmp(&b.0));
                        let found = deepest.filter(|(depth, other)| match is_printed {
                            true => *depth >= 0.0 || std::ptr::eq(*cut, before.0),
                            false => {
                                (*depth >= 0.0 || pieces.len() <= others.len()) && !taken.contains(other)
                            }
                        });
                        if let Some((_, other)) = found {
                            taken.push(other);
                            sets.join(set, other);
                        }
                    }
                }
            }
        }
        let ((labels, count), first) = (sets.labels(), self.list.len());
        self.list.resize(first + count, Part { cell, material: 0, in_band: true });
        labels
            .iter()
            .zip(materials)
            .for_each(|(&label, material)| self.list[first + label as usize].material = material);
        let mut labels = labels.into_iter();
        let of_level = |cut: &Rc<Cut>| labels.by_ref().take(cut.materials(cell).count()).collect();
        self.of_pieces.insert(cell, self.cuts.iter().map(of_level).collect());
    }

    /// The active cells and the band.
    pub fn cell_sets(&self, mesh: &LocalMesh) -> CellSets {
        CellSets::of_cells(mesh, |cell| {
            if self.of_cell(cell).next().is_some_and(|part| !self.list[part as usize].in_band) {
                return Occupancy { some: 0b11, all: 0b11 };
            }
            let holds = |level: usize| self.cut(level).materials(cell).next().is_some();
            Occupancy {
                some: u64::from(holds(0)) << 1 | u64::from((1..self.levels().max(2)).any(holds)),
                all: 0,
            }
        })
    }

    /// Whether neither side is in the band.
    pub fn is_inner(&self, link: &Link) -> bool {
        link.iter().all(|&(part, _)| !self.list[part as usize].in_band)
    }

    /// How many levels differ.
    pub fn levels(&self) -> usize {
        self.cuts.len()
    }

    #[inline]
    pub fn cut(&self, level: usize) -> &Rc<Cut> {
        &self.cuts[level.min(self.cuts.len() - 1)]
    }

    #[inline]
    pub fn of_cell(&self, cell: u32) -> std::ops::Range<u32> {
        self.first[cell as usize]..self.first[cell as usize + 1]
    }

    #[inline]
    pub fn of_piece(&self, cell: u32, level: usize, piece: usize) -> u32 {
        let parts = self.of_cell(cell);
        parts.start
            + if parts.len() == 1 { 0 } else { self.of_pieces[&cell][level.min(self.cuts.len() - 1)][piece] }
    }

    /// The pieces that make up a part at a level.
    #[inline]
    pub fn pieces(&self, part: u32, level: usize) -> impl Iterator<Item = usize> {
        let cell = self.list[part as usize].cell;
        (0..self.cut(level).materials(cell).count())
            .filter(move |&piece| self.of_piece(cell, level, piece) == part)
    }

    /// A point that a part holds, at `level` if it has any then.
    pub fn centre(&self, mesh: &LocalMesh, part: u32, level: usize) -> Point {
        let cell = self.list[part as usize].cell;
        let centre = |level| Some(self.cut(level).centre(mesh, cell, self.pieces(part, level).next()?));
        centre(level).or_else(|| (0..self.cuts.len()).find_map(centre)).expect("a part has a piece")
    }

    /// Calls `visit` with each simplex of what the pieces of a cell have of a face: its piece, itself, and
    /// the piece beyond it among those that `accept`.
    pub fn across(
        &self,
        mesh: &LocalMesh,
        level: usize,
        [near, far]: [Face; 2],
        accept: impl Fn(u16, u16) -> bool,
        mut visit: impl FnMut(usize, [Point; 3], usize),
    ) {
        let cut = self.cut(level);
        for (piece, material) in cut.materials(near.cell).enumerate() {
            for corners in cut.on_face(mesh, near.cell, piece, near.face) {
                let others = cut.materials(far.cell).enumerate();
                let others = others
                    .filter(|&(other, its)| accept(material, its) && cut.touches(far.cell, other, far.face));
                let centre = combine(&[1.0 / mesh.dim as f64; 4], &corners[..mesh.dim]);
                cut.locate(mesh.dim, far.cell, others.map(|(other, _)| other), centre)
                    .inspect(|&other| visit(piece, corners, other));
            }
        }
    }

    /// The links across the [`inner_faces`] of some own `cells`.
    pub fn links(&self, mesh: &LocalMesh, cells: impl Iterator<Item = u32>) -> Vec<Link> {
        let mut links = Vec::new();
        for [near, far] in inner_faces(mesh, cells, |_, _| true) {
            let ([a, b], first) = ([near, far].map(|side| self.of_cell(side.cell)), links.len());
            if a.len() == 1 && b.len() == 1 {
                let touches = |cut: &Cut, side: Face| {
                    cut.materials(side.cell).count() == 1 && cut.touches(side.cell, 0, side.face)
                };
                if self.list[a.start as usize].material == self.list[b.start as usize].material
                    && self.cuts.iter().any(|cut| touches(cut, near) && touches(cut, far))
                {
                    links.push([(a.start, near.face), (b.start, far.face)]);
                }
                continue;
            }
            for level in (0..self.cuts.len()).filter(|_| !a.is_empty() && !b.is_empty()) {
                for (sides, is_reversed) in [([near, far], false), ([far, near], true)] {
                    self.across(
                        mesh,
                        level,
                        sides,
                        |own, other| own == other,
                        |piece, _, other| {
                            let [own, other] = if is_reversed { [other, piece] } else { [piece, other] };
                            let link = [(near, own), (far, other)]
                                .map(|(side, piece)| (self.of_piece(side.cell, level, piece), side.face));
                            if !links[first..].contains(&link) {
                                links.push(link);
                            }
                        },
                    );
                }
            }
        }
        links
    }
}

/// Whether a cell that has at most one piece at a time passes from one side of a gap to the other.
fn changes_sides(cuts: &[Rc<Cut>], cell: u32) -> bool {
    let holding = cuts.iter().filter(|cut| cut.materials(cell).next().is_some()).map(|cut| (&**cut, 0));
    holding.clone().zip(holding.skip(1)).any(|(earlier, later)| lie_across_a_gap(cell, [earlier, later]))
}

/// The outward normal and speed of each face of a piece, or of all pieces of a cell.
fn faces(cut: &Cut, cell: u32, piece: Option<usize>) -> impl Iterator<Item = (Point, f64)> {
    let sides =
        cut.facets(cell).iter().flat_map(|(facet, sides)| [(facet, sides[0], 1.0), (facet, sides[1], -1.0)]);
    let own =
        sides.filter(move |&(_, side, _)| side.is_some() && piece.is_none_or(|piece| side == Some(piece)));
    own.map(|(facet, _, sign)| (scaled(sign, facet.motion().0), sign * facet.motion().1))
}

/// Whether an earlier and a later piece of a cell belong to the two sides of a gap that moves through it.
///
/// Then one has a face that the other lacks, although the cell has one that looks at it. Unless both sides are
/// in the cell at once, that face must be the later piece's and advance, or the earlier one's and recede.
fn lie_across_a_gap(cell: u32, pieces: [(&Cut, usize); 2]) -> bool {
    let has = |cut: &Cut, piece: Option<usize>, normal: Point| {
        faces(cut, cell, piece).any(|(other, _)| inner(normal, other) > 0.5)
    };
    let is_shared = pieces.iter().any(|(cut, _)| cut.materials(cell).count() > 1);
    let [earlier, later] = pieces.map(|(cut, piece)| (cut, Some(piece)));
    [(later, earlier, 1.0), (earlier, later, -1.0)].into_iter().any(|(own, other, sign)| {
        faces(own.0, cell, own.1).filter(|(normal, _)| !has(other.0, other.1, *normal)).any(
            |(normal, speed)| {
                let opposite = scaled(-1.0, normal);
                let is_faced = || {
                    faces(other.0, cell, other.1).next().is_none()
                        || pieces.iter().any(|(cut, _)| has(cut, None, opposite))
                };
                sign * speed > 0.0 && is_faced()
                    || is_shared && has(other.0, other.1, opposite) && !has(own.0, own.1, opposite)
            },
        )
    })
}

/// Each face between one of some own `cells` and a cell with a higher number, if those two are `wanted`. Every rank lists
/// its two sides in the same order.
pub fn inner_faces(
    mesh: &LocalMesh,
    cells: impl Iterator<Item = u32>,
    wanted: impl Fn(u32, u32) -> bool,
) -> impl Iterator<Item = [Face; 2]> {
    let faces = cells.flat_map(|cell| (0..=mesh.dim as u8).map(move |face| Face { cell, face }));
    faces.filter_map(move |here| {
        let across = Some(mesh.neighbours[here.cell as usize][here.face as usize])
            .filter(|&cell| cell != NONE && cell > here.cell && wanted(here.cell, cell))?;
        let there = Face { cell: across, face: mesh.face_towards(across, here.cell) };
        let opposite = |side: Face| mesh.cells[side.cell as usize][side.face as usize];
        Some(if opposite(here) < opposite(there) { [here, there] } else { [there, here] })
    })
}

//! Cutting one cell into the connected pieces of each material.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::arrangement::{Arrangement, Between, Fragment, MOST_FUNCTIONS, Path};
use super::beads::{LocalBeads, LocalSolids};
use super::facet::Facet;
use super::refinement::{Halved, Linear};
use super::solids::{Solids, Verdict};
use crate::element::{Bary, Lagrange, Point, combine, diameter, gradient, volume};
use crate::geometry::clip::{Piece, REFERENCE, subdivide};
use crate::mesh::DisjointSets;

/// How often a triangle and a tetrahedron may be halved.
const DEEPEST: [usize; 2] = [5, 3];
/// The same for a tetrahedron that is cut anew in every slab by a shape, whose edges bend at every depth.
const DEEPEST_FOR_MOVING_SHAPES: usize = 1;

/// A connected part of a cell that one material holds. It may be as thin as a face.
#[derive(Default)]
pub struct CellPiece {
    pub material: u16,
    /// They fill it up to its flat facets.
    pub simplices: Vec<[Point; 4]>,
    /// What it has of each face of the cell.
    pub faces: Vec<(u8, [Point; 3])>,
    /// Of the simplices.
    pub volume: f64,
    pub centre: Point,
}

#[derive(Default)]
pub struct CutCell {
    pub pieces: Vec<CellPiece>,
    /// Each with the piece behind it and the piece in front, where there is one.
    pub facets: Vec<(Facet, [Option<usize>; 2])>,
    /// Whether beads are near it.
    pub is_printed: bool,
}

/// A cell that only things at rest cut, with all that its cut follows from.
pub struct Resting {
    functions: Vec<Linear>,
    signs: Vec<Option<bool>>,
    beads: LocalBeads,
    cut: Rc<CutCell>,
}

/// What does not change from cell to cell.
pub struct Tools<'a> {
    solids: &'a Solids,
    dim: usize,
    t: f64,
    children: Vec<Piece>,
    facet_basis: Lagrange,
}

/// One cell while it is cut. Its *regions* are the convex parts of the simplices of its nested mesh.
struct Cutting<'a> {
    tools: &'a Tools<'a>,
    corners: [Point; 4],
    solids: &'a LocalSolids<'a>,
    walls: u8,
    /// A piece for each region, with the signs of the primitives there and whether several cut it.
    cell: CutCell,
    signs: Vec<(Vec<Option<bool>>, bool)>,
    connected: DisjointSets,
    /// A region of each material at each vertex of the nested mesh.
    at_vertices: FxHashMap<([u64; 4], u16), usize>,
    is_refined: bool,
}

impl<'a> Tools<'a> {
    pub fn new(solids: &'a Solids, dim: usize, t: f64) -> Self {
        Self {
            solids,
            dim,
            t,
            children: subdivide(dim, 2),
            facet_basis: Lagrange::new(dim - 1, solids.degree),
        }
    }

    /// `functions` are the primitives whose `signs` are in doubt. `walls` has a bit for each face on the
    /// mesh's boundary. While something else moves, `resting` keeps the cell's cut from one time to the next.
    pub fn cut(
        &self,
        corners: [Point; 4],
        volume: Option<usize>,
        walls: u8,
        (mut functions, mut signs): (Vec<Linear>, Vec<Option<bool>>),
        resting: &mut Option<Resting>,
    ) -> Rc<CutCell> {
        let solids = LocalSolids::new(self.solids, volume, (self.t, &corners[..=self.dim]), &mut functions);
        signs.resize(solids.count(), None);
        resting.take_if(|it| (&it.functions, &it.signs, &it.beads) != (&functions, &signs, &solids.beads));
        if let Some(resting) = resting {
            return resting.cut.clone();
        }
        let (cell, connected, at_vertices) = Default::default();
        let mut cutting = Cutting {
            tools: self,
            corners,
            solids: &solids,
            walls,
            cell,
            signs: Vec::new(),
            connected,
            at_vertices,
            is_refined: false,
        };
        cutting.visit(&REFERENCE, &functions, signs.clone(), 0);
        let cut = Rc::new(cutting.finish());
        // A bead's plane is all in its values at the corners.
        let moves = |linear: &Linear| self.solids.functions.get(linear.primitive).is_some_and(|it| it.moves);
        if self.solids.moves && !functions.iter().any(moves) {
            *resting = Some(Resting { functions, signs, beads: solids.beads, cut: cut.clone() });
        }
        cut
    }
}

impl Cutting<'_> {
    /// Cuts a simplex of the nested mesh, given by its corners in the cell.
    fn visit(&mut self, simplex: &Piece, functions: &[Linear], mut signs: Vec<Option<bool>>, depth: usize) {
        let Tools { solids, dim, t, ref children, .. } = *self.tools;
        let places = simplex.map(|at| combine(&at, &self.corners));
        let mut doubtful: Vec<Halved> = Vec::new();
        // In 3D, not every cell around an edge would know that it lies on a wall.
        let walls = if dim == 2 { self.walls } else { 0 };
        let is_on_wall = |edge: [usize; 2]| {
            (0..=dim).any(|face| walls >> face & 1 == 1 && edge.iter().all(|&end| simplex[end][face] == 0.0))
        };
        for linear in functions {
            let function = solids.functions.get(linear.primitive);
            let deepest = if function.is_some_and(|function| function.is_shape) && dim == 3 && solids.moves {
                DEEPEST_FOR_MOVING_SHAPES
            } else {
                DEEPEST[dim - 2]
            };
            let halved = linear.halve(function, t, &places[..=dim], depth >= deepest, &is_on_wall);
            signs[linear.primitive] = match halved.bends() {
                _ if doubtful.len() == MOST_FUNCTIONS => Some(linear.values[0] < 0.0),
                true => halved.clear_sign(dim),
                false => self.sign(simplex, &linear.values[..=dim]),
            };
            doubtful.extend(signs[linear.primitive].is_none().then_some(halved));
        }
        self.solids.settle(&mut signs);
        if let Verdict::Known(material) = self.solids.judge(&signs) {
            if material.is_some() {
                self.clip(simplex, &places, &[], signs);
            }
        } else if doubtful.iter().any(Halved::bends) {
            self.is_refined = true;
            for child in children {
                let functions: Vec<Linear> = doubtful.iter().map(|halved| halved.on(dim, child)).collect();
                self.visit(&child.map(|at| combine(&at, simplex)), &functions, signs.clone(), depth + 1);
            }
        } else {
            self.clip(
                simplex,
                &places,
                &doubtful.iter().map(|halved| halved.whole).collect::<Vec<_>>(),
                signs,
            );
        }
    }

    /// The face of the cell that holds the face of `simplex` opposite its corner `opposite`.
    fn face_of_cell(&self, simplex: &Piece, opposite: usize) -> Option<usize> {
        let dim = self.tools.dim;
        (0..=dim).find(|&face| (0..=dim).all(|i| i == opposite || simplex[i][face] == 0.0))
    }

    /// Whether a linear function is negative, unless it cuts `simplex`. A zero set along a face cuts the
    /// simplex on its negative side, but for one along a wall.
    fn sign(&self, simplex: &Piece, values: &[f64]) -> Option<bool> {
        let Some(negative) = values.iter().position(|&value| value < 0.0) else { return Some(false) };
        let on_wall = || self.face_of_cell(simplex, negative).is_some_and(|face| self.walls >> face & 1 == 1);
        let along_face = values.iter().filter(|&&value| value == 0.0).count() == self.tools.dim;
        (values.iter().all(|&value| value <= 0.0) && (!along_face || on_wall())).then_some(true)
    }

    /// Adds the regions and facets of a simplex on which all `functions` are linear.
    fn clip(
        &mut self,
        simplex: &Piece,
        places: &[Point; 4],
        functions: &[Linear],
        mut signs: Vec<Option<bool>>,
    ) {
        let Tools { solids, dim, t, ref facet_basis, .. } = *self.tools;
        let mut arrangement =
            Arrangement { solids: self.solids, dim, functions, signs: &mut signs, verdicts: [None; _] };
        let (mut regions, place) = (Vec::new(), |at: Bary| combine(&at, places));
        let (fragments, between) = arrangement.cut(&REFERENCE);
        for fragment in fragments {
            if let Some(region) = self.region(&mut regions, &mut arrangement, &fragment) {
                self.cell.pieces[region].simplices.push(fragment.corners.map(place));
            }
        }

        let mut facets = Vec::new();
        for Between { function, sides } in between {
            let corners = [0, 1, dim - 1].map(|i| place(sides[1].corners[i]));
            // Both cells see a bead's plane along their face. The one with the first material has the facet.
            if let Some(face) = self.solids.flush_with(functions[function].primitive) {
                let [own, beyond] = sides.map(|side| side.material.unwrap_or(u16::MAX));
                for side in &sides[..if beyond == u16::MAX { 0 } else { 1 + usize::from(own < beyond) }] {
                    if let Some(region) = self.region(&mut regions, &mut arrangement, side) {
                        self.cell.pieces[region].faces.push((face, corners));
                    }
                }
                if own >= beyond {
                    continue;
                }
            }
            match sides.map(|side| self.region(&mut regions, &mut arrangement, &side)) {
                [None, None] => {}
                [Some(a), Some(b)] if sides[0].material == sides[1].material => self.connected.join(a, b),
                regions => {
                    let forwards = gradient(&places[..=dim], &functions[function].values);
                    facets.push((function, Facet::flat(dim, corners, forwards), regions));
                }
            }
        }
        for (i, linear) in functions.iter().enumerate() {
            let Some(function) = solids.functions.get(linear.primitive) else { continue };
            let mut own: Vec<&mut Facet> = facets.iter_mut().filter(|f| f.0 == i).map(|f| &mut f.1).collect();
            let reach = diameter(&places[..=dim]) / 3.0;
            Facet::bend(&mut own, function, t, facet_basis, reach);
        }
        self.cell.facets.extend(facets.into_iter().map(|(_, facet, regions)| (facet, regions)));

        for corner in 0..=dim {
            if let Some(face) = self.face_of_cell(simplex, corner) {
                let corners = [0, 1, 2, 2].map(|i| REFERENCE[i + usize::from(i >= corner)]);
                let is_beyond = |path: Path| {
                    let is_flush = |linear: &Linear| self.solids.flush_with(linear.primitive).is_some();
                    functions.iter().enumerate().any(|(i, it)| is_flush(it) && path.sign(i) == Some(false))
                };
                let mut fragments = arrangement.split(dim - 1, &corners);
                fragments.retain(|fragment| !is_beyond(fragment.path));
                for fragment in fragments {
                    if let Some(region) = self.region(&mut regions, &mut arrangement, &fragment) {
                        let corners = [0, 1, dim - 1].map(|i| place(fragment.corners[i]));
                        self.cell.pieces[region].faces.push((face as u8, corners));
                    }
                }
            }
            let vertex = self.is_refined.then(|| arrangement.split(0, &[REFERENCE[corner]; 4]));
            for Fragment { path, material, .. } in vertex.into_iter().flatten() {
                if let Some((&(_, region), material)) =
                    regions.iter().find(|(own, _)| *own == path).zip(material)
                {
                    let first = self
                        .at_vertices
                        .entry((simplex[corner].map(f64::to_bits), material))
                        .or_insert(region);
                    self.connected.join(*first, region);
                }
            }
        }
    }

    /// The region that holds `fragment`, which is new unless it is among the simplex's `regions`.
    fn region(
        &mut self,
        regions: &mut Vec<(Path, usize)>,
        arrangement: &mut Arrangement,
        fragment: &Fragment,
    ) -> Option<usize> {
        let material = fragment.material?;
        let known = regions.iter().find(|(path, _)| *path == fragment.path).map(|(_, region)| *region);
        Some(known.unwrap_or_else(|| {
            if self.is_refined {
                arrangement.follow(fragment.path);
                self.signs.push((arrangement.signs.to_vec(), fragment.path.len() > 1));
            }
            self.cell.pieces.push(CellPiece { material, ..CellPiece::default() });
            regions.push((fragment.path, self.connected.add()));
            self.cell.pieces.len() - 1
        }))
    }

    /// Joins the regions into pieces.
    fn finish(self) -> CutCell {
        let Self { cell, signs, mut connected, tools, solids, .. } = self;
        let CutCell { pieces: regions, mut facets, .. } = cell;
        // A layer between two primitives passes from one simplex to the next without a vertex.
        for (a, (own, _)) in signs.iter().enumerate().filter(|(_, (_, is_layer))| *is_layer) {
            for (b, (other, _)) in signs.iter().enumerate() {
                let agree =
                    || own.iter().zip(other).all(|(own, other)| own.zip(*other).is_none_or(|(a, b)| a == b));
                if regions[a].material == regions[b].material && agree() {
                    connected.join(a, b);
                }
            }
        }
        let (piece_of, count) = connected.labels();
        let mut pieces: Vec<CellPiece> = (0..count).map(|_| CellPiece::default()).collect();
        for (mut region, &piece) in regions.into_iter().zip(&piece_of) {
            let piece = &mut pieces[piece as usize];
            piece.material = region.material;
            piece.simplices.append(&mut region.simplices);
            piece.faces.append(&mut region.faces);
        }
        for (facet, sides) in &mut facets {
            *sides = sides.map(|side| side.map(|region| piece_of[region] as usize));
            sides.iter().flatten().for_each(|&piece| pieces[piece].centre = facet.centre(tools.dim));
        }
        facets.shrink_to_fit();
        for piece in &mut pieces {
            piece.simplices.shrink_to_fit();
            piece.faces.shrink_to_fit();
            let (mut moment, mut total) = ([0.0; 3], 0.0);
            for simplex in piece.simplices.iter().map(|simplex| &simplex[..=tools.dim]) {
                let (size, sum) =
                    (volume(simplex).max(f64::MIN_POSITIVE.sqrt()), combine(&[1.0; 4], simplex));
                (moment, total) =
                    ([0, 1, 2].map(|c| moment[c] + size * sum[c]), total + size * simplex.len() as f64);
            }
            if total > 0.0 {
                (piece.centre, piece.volume) =
                    (moment.map(|moment| moment / total), total / (tools.dim + 1) as f64);
            }
        }
        CutCell { pieces, facets, is_printed: solids.has_beads() }
    }
}

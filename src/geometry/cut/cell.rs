//! Cutting one cell into the connected pieces of each material.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::arrangement::{self, Arrangement, Between, Corners, Fragment, MOST_FUNCTIONS};
use super::beads::LocalSolids;
use super::facet::Facet;
use super::refinement::{Halved, Linear, Nested, Refiner};
use super::solids::Verdict;
use crate::element::{Point, combine, diameter, gradient, volume};
use crate::mesh::DisjointSets;
use crate::wide::prefetch_lines;

/// A connected part of a cell that one material holds. It may be as thin as a face.
#[derive(Clone, Default)]
pub struct CellPiece {
    pub material: u16,
    /// A bit for each face of the cell of which it has some.
    pub touched: u8,
    simplices: Range<u32>,
    faces: Range<u32>,
    /// Of the simplices.
    pub volume: f64,
    pub centre: Point,
}

pub struct CutCell {
    pub pieces: Box<[CellPiece]>,
    /// Each with the piece behind it and the piece in front, where there is one.
    pub facets: Box<[(Facet, [Option<usize>; 2])]>,
    points: Box<[Point]>,
    /// Of all pieces in turn, by their points. A simplex of a face has the face's number in its last place.
    simplices: Box<[Corners]>,
    faces: Box<[Corners]>,
    /// Whether beads are near it.
    pub is_printed: bool,
}

impl CutCell {
    /// Asks for what a quadrature reads.
    #[inline]
    pub fn prefetch(&self) {
        prefetch_lines(&self.pieces, 1);
        prefetch_lines(&self.facets, 6);
        prefetch_lines(&self.points, 4);
        prefetch_lines(&self.simplices, 1);
    }

    /// Those that fill a piece up to its flat facets.
    #[inline]
    pub fn simplices(&self, piece: usize) -> impl ExactSizeIterator<Item = [Point; 4]> + Clone {
        let (&Range { start, end }, point) =
            (&self.pieces[piece].simplices, |i: u32| self.points[i as usize]);
        let simplices = self.simplices[start as usize..end as usize].iter();
        simplices.map(move |&[a, b, c, d]| [point(a), point(b), point(c), point(d)])
    }

    /// The simplices of what a piece has of a face. In 2D each repeats its last corner.
    pub fn on_face(&self, piece: usize, face: u8) -> impl Iterator<Item = [Point; 3]> {
        let (&Range { start, end }, point) = (&self.pieces[piece].faces, |i: u32| self.points[i as usize]);
        let own = self.faces[start as usize..end as usize].iter().filter(move |it| it[3] == u32::from(face));
        own.map(move |&[a, b, c, _]| [point(a), point(b), point(c)])
    }
}

/// What is in a cell.
#[derive(Clone)]
pub enum Content<C> {
    Whole(Option<u16>),
    Cut(C),
}

/// The *regions* of a cell: the convex parts of the simplices of its nested mesh.
#[derive(Default)]
struct Regions {
    materials: Vec<u16>,
    connected: DisjointSets,
    /// If the cell is refined: the signs of the primitives in each, end to end; and those that several cut.
    is_refined: bool,
    signs: Vec<Option<bool>>,
    layers: Vec<usize>,
    /// And one of each material at each vertex of the nested mesh.
    at_vertices: FxHashMap<([u8; 4], u16), u32>,
    /// As in a [`CutCell`], but by region.
    points: Vec<Point>,
    simplices: Vec<(u32, Corners)>,
    faces: Vec<(u32, Corners)>,
    facets: Vec<(Facet, [Option<usize>; 2])>,
}

/// Buffers for one cell after another.
#[derive(Default)]
pub struct Work {
    regions: Regions,
    arrangement: arrangement::Work,
    functions: Vec<Linear>,
    fragments: Vec<Fragment>,
    between: Vec<Between>,
}

/// One cell while it is cut.
pub struct Cutting<'a> {
    pub refiner: &'a Refiner<'a>,
    pub solids: &'a LocalSolids<'a>,
    /// Of all primitives and planes. Those in doubt for the cell follow the simplex at hand.
    pub signs: &'a mut [Option<bool>],
    pub work: &'a mut Work,
}

impl Cutting<'_> {
    /// `cell` must have been looked at. The facets are left to be bent.
    pub fn cut(mut self, cell: &mut Nested) -> Content<CutCell> {
        if let Verdict::Known(material) = self.judge(cell) {
            return Content::Whole(material);
        }
        self.work.regions.is_refined = cell.functions.iter().any(Halved::bends);
        self.visit(cell, &cell.places);
        self.work.regions.finish(self.refiner.dim, self.signs.len(), self.solids.has_beads())
    }

    /// Sets the signs to those throughout `simplex`, and leaves it only the functions that have none.
    fn judge(&mut self, simplex: &mut Nested) -> Verdict {
        let (dim, mut functions, mut kept) = (self.refiner.dim, std::mem::take(&mut simplex.functions), 0);
        functions.retain(|halved| {
            let sign = match halved.bends() {
                _ if kept == MOST_FUNCTIONS => Some(halved.whole.values[0] < 0.0),
                true => halved.clear_sign(dim),
                false => simplex.sign(dim, &halved.whole),
            };
            (self.signs[halved.whole.primitive], kept) = (sign, kept + usize::from(sign.is_none()));
            sign.is_none()
        });
        simplex.functions = functions;
        self.solids.settle(self.signs);
        self.solids.judge(self.signs)
    }

    /// Cuts a simplex that has just been judged, in the cell with these `corners`.
    fn visit(&mut self, simplex: &Nested, corners: &[Point; 4]) {
        if !simplex.functions.iter().any(Halved::bends) {
            return self.clip(simplex);
        }
        for mut child in self.refiner.children(simplex, corners) {
            match self.judge(&mut child) {
                Verdict::Known(None) => continue,
                Verdict::Known(_) => child.functions.clear(),
                Verdict::DependsOn(_) => {}
            }
            self.visit(&child, corners);
        }
    }

    /// Adds the regions and facets of a simplex on which all functions are linear.
    fn clip(&mut self, simplex: &Nested) {
        let (dim, solids, places) = (self.refiner.dim, self.solids, &simplex.places);
        let Work { regions, arrangement, functions, fragments, between } = &mut *self.work;
        functions.clear();
        functions.extend(simplex.functions.iter().map(|halved| halved.whole));
        let arrangement = &mut Arrangement::new((solids, dim), functions, self.signs, arrangement);
        let first = regions.points.len() as u32;
        let on_face =
            |it: Corners, face: u8| [first + it[0], first + it[1], first + it[dim - 1], face.into()];

        arrangement.cut(fragments, between);
        for &Fragment { corners: [a, b, c, d], part } in &*fragments {
            if let Some(region) = regions.of(arrangement, part) {
                regions.simplices.push((region, [first + a, first + b, first + c, first + d]));
            }
        }

        for &Between { function, corners, sides } in &*between {
            let (Linear { primitive, values, .. }, [own, beyond]) =
                (&functions[function], sides.map(|side| arrangement.part(side).material.unwrap_or(u16::MAX)));
            // Both cells see a bead's plane along their face. The one with the first material has the facet.
            if let Some(face) = solids.flush_with(*primitive) {
                for &side in &sides[..if beyond == u16::MAX { 0 } else { 1 + usize::from(own < beyond) }] {
                    let region = regions.of(arrangement, side);
                    regions.faces.extend(region.map(|region| (region, on_face(corners, face))));
                }
                if own >= beyond {
                    continue;
                }
            }
            match sides.map(|side| regions.of(arrangement, side).map(|region| region as usize)) {
                [None, None] => {}
                [Some(a), Some(b)] if own == beyond => regions.connected.join(a, b),
                sides => {
                    let corners = [0, 1, dim - 1].map(|i| arrangement.place(corners[i], places));
                    let mut facet = Facet::flat(dim, corners, gradient(&places[..=dim], values));
                    if *primitive < self.refiner.solids.functions.len() {
                        (facet.primitive, facet.reach) = (Some(*primitive), diameter(&places[..=dim]) / 3.0);
                    }
                    regions.facets.push((facet, sides));
                }
            }
        }

        for corner in 0..=dim as u32 {
            if let Some(face) = simplex.face_of_cell(dim, corner as usize) {
                arrangement.split(dim - 1, [0, 1, 2, 2].map(|i| i + u32::from(i >= corner)), fragments);
                for &Fragment { corners, part } in &*fragments {
                    let path = arrangement.part(part).path;
                    let is_beyond = |(i, it): (usize, &Linear)| {
                        path.sign(i) == Some(false) && solids.flush_with(it.primitive).is_some()
                    };
                    if !(solids.has_beads() && functions.iter().enumerate().any(is_beyond)) {
                        let region = regions.of(arrangement, part);
                        regions.faces.extend(region.map(|region| (region, on_face(corners, face as u8))));
                    }
                }
            }
            if regions.is_refined {
                arrangement.split(0, [corner; 4], fragments);
                if let Some(region) = arrangement.part(fragments[0].part).region {
                    regions.meet_at(simplex.at[corner as usize], region);
                }
            }
        }
        regions.points.extend((0..arrangement.vertices()).map(|vertex| arrangement.place(vertex, places)));
    }
}

impl Regions {
    /// The region that is a `part`, unless that holds no material.
    #[inline]
    fn of(&mut self, arrangement: &mut Arrangement, part: usize) -> Option<u32> {
        let &mut arrangement::Part { path, material, region, .. } = arrangement.part(part);
        region.or_else(|| {
            self.materials.push(material?);
            let region = self.connected.add();
            if self.is_refined {
                self.signs.extend(arrangement.follow(path));
                self.layers.extend((path.len() > 1).then_some(region));
            }
            Some(*arrangement.part(part).region.insert(region as u32))
        })
    }

    /// Joins `region` to the others of its material that hold a vertex of the nested mesh.
    fn meet_at(&mut self, vertex: [f64; 4], region: u32) {
        let key = (vertex.map(|share| (128.0 * share) as u8), self.materials[region as usize]);
        self.connected.join(*self.at_vertices.entry(key).or_insert(region) as usize, region as usize);
    }

    /// Joins them into pieces, and leaves none.
    fn finish(&mut self, dim: usize, primitives: usize, is_printed: bool) -> Content<CutCell> {
        let content = match self.facets.is_empty() {
            true => Content::Whole(self.materials.first().copied()),
            false => Content::Cut(self.join(dim, primitives, is_printed)),
        };
        let Self { materials, connected, signs, layers, at_vertices, points, simplices, faces, .. } = self;
        *connected = DisjointSets::default();
        materials.clear();
        signs.clear();
        layers.clear();
        at_vertices.clear();
        points.clear();
        simplices.clear();
        faces.clear();
        content
    }

    fn join(&mut self, dim: usize, primitives: usize, is_printed: bool) -> CutCell {
        // A layer between two primitives passes from one simplex to the next without a vertex.
        for &a in &self.layers {
            let own = &self.signs[a * primitives..][..primitives];
            for (b, other) in self.signs.chunks(primitives).enumerate() {
                let agree =
                    || own.iter().zip(other).all(|(own, other)| own.zip(*other).is_none_or(|(a, b)| a == b));
                if self.materials[a] == self.materials[b] && agree() {
                    self.connected.join(a, b);
                }
            }
        }
        let (piece_of, count) = std::mem::take(&mut self.connected).labels();
        let mut pieces = vec![CellPiece::default(); count];
        piece_of.iter().zip(&self.materials).for_each(|(&piece, &it)| pieces[piece as usize].material = it);
        for list in [&mut self.simplices, &mut self.faces].into_iter().filter(|_| count > 1) {
            list.sort_by_key(|(region, _)| piece_of[*region as usize]);
        }
        for (piece, number) in pieces.iter_mut().zip(0..) {
            let range = |list: &[(u32, Corners)]| {
                let first =
                    |number: u32| list.partition_point(|(it, _)| piece_of[*it as usize] < number) as u32;
                first(number)..first(number + 1)
            };
            (piece.simplices, piece.faces) = (range(&self.simplices), range(&self.faces));
        }
        self.faces
            .iter()
            .for_each(|(it, face)| pieces[piece_of[*it as usize] as usize].touched |= 1 << face[3]);
        for (facet, sides) in &mut self.facets {
            *sides = sides.map(|side| side.map(|region| piece_of[region] as usize));
            sides.iter().flatten().for_each(|&piece| pieces[piece].centre = facet.centre(dim));
        }
        let corners = |list: &[(u32, Corners)]| list.iter().map(|(_, corners)| *corners).collect();
        let mut cell = CutCell {
            pieces: pieces.into(),
            facets: self.facets.drain(..).collect(),
            points: self.points[..].into(),
            simplices: corners(&self.simplices),
            faces: corners(&self.faces),
            is_printed,
        };
        (0..count).for_each(|piece| cell.weigh(dim, piece));
        cell
    }
}

impl CutCell {
    /// Gives a piece its volume and its centroid, if it has any simplices.
    fn weigh(&mut self, dim: usize, piece: usize) {
        let (mut moment, mut total, ones) = ([0.0; 3], 0.0, [1.0, 1.0, 1.0, (dim - 2) as f64]);
        for simplex in self.simplices(piece) {
            let (size, sum) =
                (volume(&simplex[..=dim]).max(f64::MIN_POSITIVE.sqrt()), combine(&ones, &simplex));
            (moment, total) = (combine(&[1.0, size, 0.0, 0.0], &[moment, sum]), total + size);
        }
        if total > 0.0 {
            let piece = &mut self.pieces[piece];
            (piece.centre, piece.volume) = (moment.map(|moment| moment / (total * (dim + 1) as f64)), total);
        }
    }
}

//! The *regions* of a cell, which are the convex parts of the simplices of its nested mesh; and how they join into pieces.

use rustc_hash::FxHashMap;

use super::arrangement::{self, Arrangement, Corners};
use super::cell::{CellPiece, Content, CutCell};
use super::facet::Facet;
use crate::element::Point;
use crate::mesh::DisjointSets;

#[derive(Default)]
pub struct Regions {
    materials: Vec<u16>,
    pub connected: DisjointSets,
    pub is_refined: bool,
    /// If the cell is: the signs of the primitives in each, end to end; and those that several cut.
    signs: Vec<Option<bool>>,
    layers: Vec<usize>,
    /// And one of each material at each vertex of the nested mesh.
    at_vertices: FxHashMap<([u8; 4], u16), u32>,
    /// As in a [`CutCell`], but by region.
    pub points: Vec<Point>,
    pub simplices: Vec<(u32, Corners)>,
    pub faces: Vec<(u32, Corners)>,
    pub facets: Vec<(Facet, [Option<usize>; 2])>,
}

impl Regions {
    /// The region that is a `part`, unless that holds no material.
    #[inline]
    pub fn of(&mut self, arrangement: &mut Arrangement, part: usize) -> Option<u32> {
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
    pub fn meet_at(&mut self, vertex: [f64; 4], region: u32) {
        // Its coordinates are whole multiples of 2⁻⁷, since no cell is halved more often.
        let key = (vertex.map(|share| (128.0 * share) as u8), self.materials[region as usize]);
        self.connected.join(*self.at_vertices.entry(key).or_insert(region) as usize, region as usize);
    }

    /// Joins them into pieces, and leaves none.
    pub fn finish(&mut self, dim: usize, primitives: usize, is_printed: bool) -> Content<CutCell> {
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

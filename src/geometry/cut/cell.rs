//! A cell that is cut: the connected pieces of each material, and the facets between them.

use std::ops::Range;

use super::arrangement::Corners;
use super::facet::Facet;
use crate::element::{Point, combine, volume};
use crate::wide::prefetch_lines;

/// A connected part of a cell that one material holds. It may be as thin as a face.
#[derive(Clone, Default)]
pub struct CellPiece {
    pub material: u16,
    /// A bit for each face of the cell of which it has some.
    pub touched: u8,
    /// Its own among those of the cell.
    pub simplices: Range<u32>,
    pub faces: Range<u32>,
    /// Of the simplices.
    pub volume: f64,
    pub centre: Point,
}

pub struct CutCell {
    pub pieces: Box<[CellPiece]>,
    /// Each with the piece behind it and the piece in front, where there is one.
    pub facets: Box<[(Facet, [Option<usize>; 2])]>,
    pub points: Box<[Point]>,
    /// Of all pieces in turn, by their points. A simplex of a face has the face's number in its last place.
    pub simplices: Box<[Corners]>,
    pub faces: Box<[Corners]>,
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

    /// Gives a piece its volume and its centroid, if it has any simplices.
    pub fn weigh(&mut self, dim: usize, piece: usize) {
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

/// What is in a cell.
#[derive(Clone)]
pub enum Content<C> {
    Whole(Option<u16>),
    Cut(C),
}

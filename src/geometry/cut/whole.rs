//! A rank's cells as they are cut at one time. A cell that nothing cuts is one piece, or none.

use std::rc::Rc;

use super::cell::{Content, CutCell};
use super::facet::Facet;
use super::facet_rule::FacetRule;
use crate::element::{Point, Rule, barycentric, combine, volume};
use crate::mesh::LocalMesh;
use crate::wide::prefetch_lines;

/// What a cell holds: below [`CUT`], the material that fills it; from there on, the number of its cut.
const CUT: u32 = 1 << 16;
const NOTHING: u32 = u32::MAX;

pub struct Cut {
    holdings: Vec<u32>,
    cells: Vec<Rc<CutCell>>,
}

/// A rule of one degree for whole cells and for pieces.
pub struct CutRule {
    pub simplex: Rule,
    layers: FacetRule,
}

impl CutRule {
    /// For facets of the degree `curving`.
    pub fn new(dim: usize, degree: usize, curving: usize) -> Self {
        Self { simplex: Rule::new(dim, degree), layers: FacetRule::new(dim, degree.max(curving), curving) }
    }

    #[inline(always)]
    fn on_simplex(&self, dim: usize, corners: &[Point; 4], visit: &mut impl FnMut(Point, f64)) {
        let size = volume(&corners[..=dim]);
        for (at, weight) in self.simplex.points.iter().zip(&self.simplex.weights) {
            visit(combine(at, corners), weight * size);
        }
    }
}

impl Cut {
    /// With nothing in any cell.
    pub(super) fn empty(mesh: &LocalMesh) -> Self {
        Self { holdings: vec![NOTHING; mesh.cells.len()], cells: Vec::new() }
    }

    #[inline]
    pub(super) fn put(&mut self, cell: usize, content: Content<Rc<CutCell>>) {
        self.holdings[cell] = match content {
            Content::Whole(material) => material.map_or(NOTHING, u32::from),
            Content::Cut(cut) => {
                self.cells.push(cut);
                CUT + self.cells.len() as u32 - 1
            }
        };
    }

    #[inline]
    fn cell(&self, cell: u32) -> Option<&CutCell> {
        self.cells.get(self.holdings[cell as usize].wrapping_sub(CUT) as usize).map(|cut| &**cut)
    }

    /// The material that holds all of a cell.
    #[inline]
    pub fn whole(&self, cell: u32) -> Option<u16> {
        self.holdings[cell as usize].try_into().ok()
    }

    /// For each cell: the material that fills it in all of some `cuts`, or nothing, unless one cuts it or they differ.
    pub fn lasting(cuts: &[Rc<Self>]) -> impl Iterator<Item = Option<Option<u16>>> + Clone + use<> {
        let mut holdings = cuts[0].holdings.clone();
        for cut in &cuts[1..] {
            holdings
                .iter_mut()
                .zip(&cut.holdings)
                .for_each(|(all, &own)| *all = if *all == own { own } else { CUT });
        }
        holdings.into_iter().map(|it| if it == NOTHING { Some(None) } else { it.try_into().ok().map(Some) })
    }

    /// Asks for the cuts of some cells to be brought into the cache. They lie all over the memory, and so arrive together.
    #[inline]
    pub fn prefetch(&self, cells: &[u32]) {
        let cuts = || cells.iter().filter_map(|&cell| self.cell(cell));
        cuts().for_each(CutCell::prefetch);
        cuts().flat_map(|cut| &cut.facets).for_each(|(facet, _)| prefetch_lines(facet.all_nodes(), 6));
    }

    /// Whether a cell is cut, and beads are near it.
    pub fn is_printed(&self, cell: u32) -> bool {
        self.cell(cell).is_some_and(|cut| cut.is_printed)
    }

    /// The material of each piece of a cell.
    #[inline]
    pub fn materials(&self, cell: u32) -> impl Iterator<Item = u16> + Clone {
        let pieces = self.cell(cell).map_or(&[][..], |cut| &cut.pieces);
        self.whole(cell).into_iter().chain(pieces.iter().map(|piece| piece.material))
    }

    /// Each with the piece behind it and the piece in front, where there is one.
    #[inline]
    pub fn facets(&self, cell: u32) -> &[(Facet, [Option<usize>; 2])] {
        self.cell(cell).map_or(&[], |cut| &cut.facets)
    }

    pub fn centre(&self, mesh: &LocalMesh, cell: u32, piece: usize) -> Point {
        let middle = || combine(&[1.0 / (mesh.dim + 1) as f64; 4], &mesh.corners(cell as usize)[..=mesh.dim]);
        self.cell(cell).map_or_else(middle, |cut| cut.pieces[piece].centre)
    }

    /// Up to its flat facets.
    pub fn volume(&self, mesh: &LocalMesh, cell: u32, piece: usize) -> f64 {
        self.cell(cell)
            .map_or_else(|| volume(&mesh.corners(cell as usize)[..=mesh.dim]), |cut| cut.pieces[piece].volume)
    }

    /// How many simplices and facets a cell has, if it is cut. The length of its quadrature goes with that.
    pub fn count_simplices(&self, cell: u32) -> usize {
        self.cell(cell).map_or(0, |cut| cut.simplices.len() + cut.facets.len())
    }

    /// Those that fill a piece up to its flat facets.
    #[inline]
    pub fn simplices(
        &self,
        mesh: &LocalMesh,
        cell: u32,
        piece: usize,
    ) -> impl Iterator<Item = [Point; 4]> + Clone {
        let whole = self.cell(cell).is_none().then(|| mesh.corners(cell as usize));
        whole.into_iter().chain(self.cell(cell).into_iter().flat_map(move |cut| cut.simplices(piece)))
    }

    /// Whether a piece holds a `vertex` of its cell.
    pub fn holds_vertex(&self, cell: u32, piece: usize, vertex: Point) -> bool {
        self.cell(cell).is_none_or(|cut| cut.simplices(piece).any(|simplex| simplex.contains(&vertex)))
    }

    #[inline]
    pub fn touches(&self, cell: u32, piece: usize, face: u8) -> bool {
        self.cell(cell).is_none_or(|cut| cut.pieces[piece].touched >> face & 1 == 1)
    }

    /// The simplices of what a piece has of a face. In 2D each repeats its last corner.
    pub fn on_face(
        &self,
        mesh: &LocalMesh,
        cell: u32,
        piece: usize,
        face: u8,
    ) -> impl Iterator<Item = [Point; 3]> {
        let whole = self.cell(cell).is_none().then(|| {
            let corners = mesh.corners(cell as usize);
            [0, 1, mesh.dim - 1].map(|i| corners[i + usize::from(i >= face as usize)])
        });
        whole.into_iter().chain(self.cell(cell).into_iter().flat_map(move |cut| cut.on_face(piece, face)))
    }

    /// How deep `point` lies in a piece, as a share of one of its simplices; negative outside.
    pub fn depth(&self, dim: usize, cell: u32, piece: usize, point: Point) -> f64 {
        let depth = |simplex: [Point; 4]| {
            Some(barycentric(&simplex[..=dim], point)?[..=dim].iter().copied().fold(1.0, f64::min))
        };
        self.cell(cell).map_or(1.0, |cut| cut.simplices(piece).filter_map(depth).fold(f64::MIN, f64::max))
    }

    /// Of the `pieces` of a cell, the one that holds `point` or comes nearest to that.
    pub fn locate(
        &self,
        dim: usize,
        cell: u32,
        pieces: impl Iterator<Item = usize>,
        point: Point,
    ) -> Option<usize> {
        pieces.max_by(|&a, &b| self.depth(dim, cell, a, point).total_cmp(&self.depth(dim, cell, b, point)))
    }

    /// Calls `visit` with the points and weights of `rule` on a piece.
    #[inline(always)]
    pub fn quadrature(
        &self,
        mesh: &LocalMesh,
        (cell, piece): (u32, usize),
        rule: &CutRule,
        mut visit: impl FnMut(Point, f64),
    ) {
        let Some(cut) = self.cell(cell) else {
            return rule.on_simplex(mesh.dim, &mesh.corners(cell as usize), &mut visit);
        };
        if rule.simplex.len() == 1 {
            // One centroid is as exact as those of all simplices.
            visit(cut.pieces[piece].centre, cut.pieces[piece].volume);
        } else {
            for simplex in cut.simplices(piece) {
                rule.on_simplex(mesh.dim, &simplex, &mut visit);
            }
        }
        self.layers((cell, piece), rule, visit);
    }

    /// The same with only those between its flat facets and the curved ones.
    #[inline(always)]
    pub fn layers(&self, (cell, piece): (u32, usize), rule: &CutRule, mut visit: impl FnMut(Point, f64)) {
        for (facet, sides) in self.facets(cell) {
            if let Some(side) = sides.iter().position(|&side| side == Some(piece)) {
                rule.layers.layer(facet, [1.0, -1.0][side], &mut visit);
            }
        }
    }
}

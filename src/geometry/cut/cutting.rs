//! Cutting one cell: down its nested mesh, to simplices on which every primitive is linear.

use super::arrangement::{self, Arrangement, Between, Corners, Fragment, MOST_FUNCTIONS};
use super::beads::LocalSolids;
use super::cell::{Content, CutCell};
use super::facet::Facet;
use super::refinement::{Halved, Linear, Nested, Refiner};
use super::regions::Regions;
use super::solids::Verdict;
use crate::element::{Point, diameter, gradient};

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
        self.refiner.straighten(cell);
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

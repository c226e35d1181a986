//! Finding the surfaces of the domain at one time: the cut's facets, the walls, and where a mesh file's volumes meet.

use std::collections::BTreeMap;

use super::parts::inner_faces;
use super::patches::{Kind, Patches};
use super::space::{CutSpace, Rules, outward};
use crate::element::{LANES, scaled};
use crate::geometry::{Face, Facet, Solids, SurfacePoint};
use crate::mesh::{NO_CONDITION, WallFace};
use crate::scheme::spaces::FunctionSpaces;

pub struct PatchFinder<'a> {
    pub spaces: &'a FunctionSpaces,
    pub solids: &'a Solids,
    pub space: &'a CutSpace,
    pub rules: &'a Rules,
}

/// Batches under construction, by kind and material.
type Found = BTreeMap<(Kind, u16), Vec<Patches>>;

impl PatchFinder<'_> {
    /// Those that are the same at every level: of walls with a condition, on parts whose unknowns are all plain.
    pub fn still(&self) -> Vec<Patches> {
        let mut found = Found::new();
        self.spaces
            .mesh
            .walls
            .iter()
            .filter(|wall| !self.rules.block.as_ref().is_some_and(|block| block.insulates(wall.wall)))
            .filter(|wall| self.is_still(wall))
            .for_each(|it| self.add_wall(it, (0, 0.0), &mut found));
        found.values_mut().flatten().for_each(|patches| patches.is_still = true);
        finish(found)
    }

    fn is_still(&self, wall: &WallFace) -> bool {
        let is_plain = |part: u32| self.space.is_plain(self.spaces, part);
        wall.wall != NO_CONDITION && self.space.parts.of_cell(wall.cell).all(is_plain)
    }

    /// The others of the own cells, at a level whose time is `t`.
    pub fn patches(&self, level: usize, t: f64) -> Vec<Patches> {
        let (mesh, CutSpace { parts, sets, .. }, mut found) = (&self.spaces.mesh, self.space, Found::new());
        for cells in sets.band.chunks(LANES) {
            parts.cut(level).prefetch(cells);
            for &cell in cells {
                for (facet, sides) in parts.cut(level).facets(cell) {
                    let sides = sides.map(|side| side.map(|piece| parts.of_piece(cell, level, piece)));
                    self.add(facet, sides, None, &mut found);
                }
            }
        }
        mesh.walls
            .iter()
            .filter(|wall| !self.is_still(wall))
            .for_each(|it| self.add_wall(it, (level, t), &mut found));
        // The volumes of a mesh file meet along the faces of cells.
        let differ = |near: u32, far: u32| mesh.volume_of(near as usize) != mesh.volume_of(far as usize);
        for sides @ [near, far] in
            inner_faces(mesh, 0..if mesh.has_volumes() { mesh.own_cells as u32 } else { 0 }, differ)
        {
            let add = |piece, corners, other| {
                let pair = [(near, piece), (far, other)]
                    .map(|(side, piece)| parts.of_piece(side.cell, level, piece));
                let [a, b] = pair.map(|part| parts.list[part as usize].material);
                if a != b && (near.cell as usize) < mesh.own_cells {
                    self.add(
                        &Facet::flat(mesh.dim, corners, outward(mesh, near)),
                        pair.map(Some),
                        None,
                        &mut found,
                    );
                }
            };
            parts.across(mesh, level, sides, |_, _| true, add);
        }
        finish(found)
    }

    fn add_wall(
        &self,
        &WallFace { cell, face, wall }: &WallFace,
        (level, t): (usize, f64),
        found: &mut Found,
    ) {
        let (mesh, parts) = (&self.spaces.mesh, &self.space.parts);
        for piece in 0..parts.cut(level).materials(cell).count() {
            let outward = outward(mesh, Face { cell, face });
            for corners in parts.cut(level).on_face(mesh, cell, piece, face) {
                let mut facet = Facet::flat(mesh.dim, corners, outward);
                if wall == NO_CONDITION {
                    facet.primitive = self.solids.end_at(t, facet.centre(mesh.dim), outward);
                }
                let is_axis = self.rules.axisymmetric && corners.iter().all(|corner| corner[0] <= 0.0);
                if !is_axis {
                    let kind = facet.primitive.map_or(Kind::Wall(wall), |_| Kind::Surface);
                    self.add(&facet, [Some(parts.of_piece(cell, level, piece)), None], Some(kind), found);
                }
            }
        }
    }

    /// `sides` are the parts behind the facet and in front. Without a `kind` the facet is of the cut.
    fn add(&self, facet: &Facet, mut sides: [Option<u32>; 2], kind: Option<Kind>, found: &mut Found) {
        let parts = &self.space.parts.list;
        let material = |side: Option<u32>| side.map_or(u16::MAX, |part| parts[part as usize].material);
        let is_reversed = material(sides[0]) > material(sides[1]);
        sides.rotate_left(is_reversed.into());
        let Some(behind) = sides[0] else { return };
        let kind = kind.unwrap_or(sides[1].map_or(Kind::Surface, |_| Kind::Interface(material(sides[1]))));
        let batches = found.entry((kind, material(sides[0]))).or_default();
        if batches.last().is_none_or(|last| last.parts.count == LANES) {
            batches.push(Patches::new(kind, material(sides[0]), self.rules.facets.len()));
        }
        let points = self.rules.facets.points(facet).map(|point| self.weigh(point, is_reversed));
        let patches = batches.last_mut().expect("one has room");
        patches.push(facet, [behind, sides[1].unwrap_or(behind)], points);
        patches.in_band |= parts[behind as usize].in_band;
    }

    fn weigh(&self, mut point: SurfacePoint, is_reversed: bool) -> SurfacePoint {
        if self.rules.axisymmetric {
            point.weight *= std::f64::consts::TAU * point.place[0];
        }
        if is_reversed {
            (point.normal, point.true_normal, point.speed) =
                (scaled(-1.0, point.normal), scaled(-1.0, point.true_normal), -point.speed);
        }
        point
    }
}

fn finish(mut found: Found) -> Vec<Patches> {
    found.values_mut().filter_map(|batches| batches.last_mut()).for_each(Patches::pad);
    found.into_values().flatten().collect()
}

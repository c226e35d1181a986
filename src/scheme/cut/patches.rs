//! The surfaces of the domain at one time, in batches with their quadrature points.

use std::cell::OnceCell;
use std::collections::BTreeMap;

use super::parts::inner_faces;
use super::space::CutSpace;
use crate::element::{LANES, Lanes, Point, gradient, norm, scaled};
use crate::geometry::{Face, Facet, FacetRule, Solids, SurfacePoint};
use crate::mesh::{NO_CONDITION, WallFace};
use crate::scheme::batch::Batch;
use crate::scheme::sampler::Sites;
use crate::scheme::spaces::FunctionSpaces;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Of the level set's boundary.
    Surface,
    /// With its number, or `NO_CONDITION`.
    Wall(u32),
    /// Towards the material with this number, which is higher.
    Interface(u16),
}

/// Facets of one kind on one material. The normals point out of that material.
pub struct Patches {
    pub kind: Kind,
    pub material: u16,
    /// The part behind each facet, and at an interface the part in front.
    pub parts: Batch<[u32; 2]>,
    /// Of each flat facet.
    pub corners: Vec<[Point; 3]>,
    pub primitives: Vec<Option<usize>>,
    /// All x, then all y, then all z; and so for the normals.
    pub places: Vec<Lanes>,
    /// 0 in the spare lanes.
    pub weights: Vec<Lanes>,
    pub normals: Vec<Lanes>,
    pub true_normals: Vec<Lanes>,
    pub speeds: Vec<Lanes>,
    /// For each side, the length by which Nitsche's penalty is divided.
    pub lengths: [Lanes; 2],
    /// Whether one of the parts behind is in the band.
    pub in_band: bool,
    /// Once they are asked for: the unknowns of those parts, by node; and their shape functions, by point and node.
    pub traces: OnceCell<(Vec<[u32; LANES]>, Vec<Lanes>)>,
}

impl Patches {
    #[inline(always)]
    pub fn normal<const D: usize>(&self, p: usize) -> [Lanes; D] {
        std::array::from_fn(|c| self.normals[c * self.weights.len() + p])
    }

    /// The points, with `weights` in place of their own.
    pub fn sites<'a>(&'a self, weights: &'a [Lanes]) -> Sites<'a> {
        Sites { places: &self.places, weights, u: &[], normals: &self.true_normals }
    }

    pub fn place(&self, p: usize, lane: usize) -> Point {
        [0, 1, 2].map(|c| self.places[c * self.weights.len() + p].0[lane])
    }

    /// With no facets yet. Each will have `count` points.
    fn new(kind: Kind, material: u16, count: usize) -> Self {
        let zeros = |axes: usize| vec![Lanes::ZERO; axes * count];
        Self {
            kind,
            material,
            parts: Batch { items: Default::default(), count: 0 },
            corners: Vec::with_capacity(LANES),
            primitives: Vec::with_capacity(LANES),
            places: zeros(3),
            weights: zeros(1),
            normals: zeros(3),
            true_normals: zeros(3),
            speeds: zeros(1),
            lengths: [Lanes::ONE; 2],
            in_band: false,
            traces: OnceCell::new(),
        }
    }

    /// Puts a facet, with the `parts` on its sides and its `points`, in the next lane.
    fn push(&mut self, facet: &Facet, parts: [u32; 2], points: impl Iterator<Item = SurfacePoint>) {
        let (lane, count) = (self.parts.count, self.weights.len());
        self.parts.items[lane..].fill(parts);
        self.parts.count += 1;
        self.corners.push(facet.corners);
        self.primitives.push(facet.primitive);
        for (p, point) in points.enumerate() {
            (self.weights[p].0[lane], self.speeds[p].0[lane]) = (point.weight, point.speed);
            for c in 0..3 {
                self.places[c * count + p].0[lane] = point.place[c];
                self.normals[c * count + p].0[lane] = point.normal[c];
                self.true_normals[c * count + p].0[lane] = point.true_normal[c];
            }
        }
    }

    /// Repeats the last facet in the spare lanes, without its weights.
    fn pad(&mut self) {
        let Self { parts: Batch { count, .. }, places, normals, true_normals, speeds, .. } = self;
        for Lanes(values) in [places, normals, true_normals, speeds].into_iter().flatten() {
            let last = values[*count - 1];
            values[*count..].fill(last);
        }
    }
}

/// What it takes to find the patches.
pub struct PatchFinder<'a> {
    pub spaces: &'a FunctionSpaces,
    pub solids: &'a Solids,
    pub space: &'a CutSpace,
    pub rule: &'a FacetRule,
    pub axisymmetric: bool,
}

/// Batches under construction, by kind and material.
type Found = BTreeMap<(Kind, u16), Vec<Patches>>;

impl PatchFinder<'_> {
    /// Those that are the same at every level, with their lengths: of walls with a condition, away from the band.
    pub fn still(&self) -> Vec<Patches> {
        let mut found = Found::new();
        self.spaces
            .mesh
            .walls
            .iter()
            .filter(|wall| self.is_still(wall))
            .for_each(|it| self.add_wall(it, (0, 0.0), &mut found));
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
                        &Facet::flat(mesh.dim, corners, self.outward(near)),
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
            let outward = self.outward(Face { cell, face });
            for corners in parts.cut(level).on_face(mesh, cell, piece, face) {
                let mut facet = Facet::flat(mesh.dim, corners, outward);
                if wall == NO_CONDITION {
                    facet.primitive = self.solids.end_at(t, facet.centre(mesh.dim), outward);
                }
                let is_axis = self.axisymmetric && corners.iter().all(|corner| corner[0] <= 0.0);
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
            batches.push(Patches::new(kind, material(sides[0]), self.rule.len()));
        }
        let points = self.rule.points(facet).map(|point| self.weigh(point, is_reversed));
        let patches = batches.last_mut().expect("one has room");
        patches.push(facet, [behind, sides[1].unwrap_or(behind)], points);
        patches.in_band |= parts[behind as usize].in_band;
    }

    /// The unit normal of a cell's face.
    fn outward(&self, Face { cell, face }: Face) -> Point {
        let values = [0, 1, 2, 3].map(|i| -f64::from(i == face));
        let direction = gradient(&self.spaces.mesh.corners(cell as usize)[..=self.spaces.mesh.dim], &values);
        scaled(1.0 / norm(direction), direction)
    }

    fn weigh(&self, mut point: SurfacePoint, is_reversed: bool) -> SurfacePoint {
        if self.axisymmetric {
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

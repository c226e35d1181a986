//! Beads within one cell. Their level set is one primitive, however many they are. A cell that it may cut
//! replaces it by the planes of the pieces nearby, so beads keep their corners on any mesh.

use std::ops::RangeInclusive;
use std::rc::Rc;

use glam::DVec3;

use super::refinement::Linear;
use super::solids::{Solids, Verdict};
use crate::data::Face;
use crate::element::Point;
use crate::formula::Logic;

/// Faces that are nearer than this share of a bead's thickness are one, which closes the gaps that the few
/// digits of a file leave. The front moves, so it is only one with a face that it meets to rounding.
const TOUCHING: f64 = 0.01;
const ROUNDING: f64 = 1e-9;
/// They must also be parallel to this angle.
const PARALLEL: f64 = 0.02;

/// A primitive, and whether it is negative inside a piece.
type HalfSpace = (usize, bool);

/// A call of beads, and the distances that its tool may have gone while a cell sees the same faces.
pub type Lull = (usize, RangeInclusive<f64>);

struct Union {
    primitive: usize,
    /// Whether that is negative outside the beads.
    is_flipped: bool,
    pieces: Vec<Vec<HalfSpace>>,
}

/// The solids as one cell sees them. Its planes are numbered on from the primitives.
pub struct LocalSolids<'a> {
    solids: &'a Solids,
    logic: Rc<Logic>,
    /// The mesh file's volume that holds the cell.
    volume: Option<usize>,
    /// The beads near it.
    unions: Vec<Union>,
    /// For each plane: what it is to its piece, and the face of the cell along which it lies, if any. The cell is
    /// then on its negative side.
    planes: Vec<(Face, Option<u8>)>,
    /// For as long as these last, it is the same.
    pub lulls: Vec<Lull>,
}

impl<'a> LocalSolids<'a> {
    /// Replaces the beads among `functions` by planes.
    pub fn new(
        (solids, logic): (&'a Solids, Rc<Logic>),
        volume: Option<usize>,
        (t, corners): (f64, &[Point]),
        functions: &mut Vec<Linear>,
    ) -> Self {
        let mut local =
            Self { solids, logic, volume, unions: Vec::new(), planes: Vec::new(), lulls: Vec::new() };
        let is_near = |primitive: usize| functions.iter().any(|linear| linear.primitive == primitive);
        let near: Vec<_> =
            solids.csg.beads.iter().enumerate().filter(|(_, call)| is_near(call.primitive)).collect();
        functions.retain(|linear| near.iter().all(|(_, call)| call.primitive != linear.primitive));
        for (number, call) in near {
            let (n, coordinates) = (corners.len(), call.coordinates.values(t, corners));
            let places = [0, 1, 2, n - 1].map(|i| DVec3::from([0, 1, 2].map(|c| coordinates[c * n + i])));
            let thickness = call.beads.thickness();
            let (margin, mut pieces) = (TOUCHING * thickness, Vec::new());
            let [lower, upper] =
                [DVec3::min, DVec3::max].map(|pick| places.into_iter().fold(places[0], pick));
            let bounds = [lower - margin, upper + margin];
            // The second margin covers rounding.
            local.lulls.push((number, call.beads.lull(bounds, t, &places, 2.0 * margin)));
            call.beads.for_each_in(bounds, t, &mut |faces| {
                let mut cutting = Vec::with_capacity(faces.len());
                for face in faces {
                    let values = places.map(|place| face.at(place));
                    if values.iter().all(|&value| value > margin) {
                        return;
                    }
                    cutting
                        .extend(values.iter().any(|&value| value >= -margin).then_some((face.face, values)));
                }
                let add = |(face, values): (Face, [f64; 4])| {
                    let values = values.map(|it| if it.abs() > ROUNDING * thickness { it } else { 0.0 });
                    local.face(functions, &values[..n], face, thickness)
                };
                pieces.push(cutting.into_iter().map(add).collect());
            });
            local.unions.push(Union { primitive: call.primitive, is_flipped: call.is_flipped, pieces });
        }
        local
    }

    /// The one of `functions` that has these `values` at the corners, which is added if there is none.
    fn face(&mut self, functions: &mut Vec<Linear>, values: &[f64], face: Face, thickness: f64) -> HalfSpace {
        let (n, own) = (values.len(), spread(values));
        for other in functions.iter() {
            let moves = face == Face::Front || matches!(self.plane(other.primitive), Some((Face::Front, _)));
            let tolerance = thickness * if moves { 4.0 * ROUNDING } else { TOUCHING };
            let coincides = |sign: &f64| {
                let scale = sign * own / spread(&other.values[..n]);
                let gaps = [0, 1, 2, n - 1].map(|i| values[i] - scale * other.values[i]);
                gaps.iter().all(|gap| gap.abs() <= tolerance) && spread(&gaps) <= PARALLEL * own
            };
            if let Some(sign) = [1.0, -1.0].into_iter().find(coincides) {
                return (other.primitive, sign > 0.0);
            }
        }
        let is_flush = values.iter().filter(|&&value| value == 0.0).count() == n - 1;
        let apex = values.iter().position(|&value| value != 0.0).filter(|_| is_flush);
        let (sign, primitive) = (apex.map_or(1.0, |apex| -values[apex].signum()), self.count());
        functions.push(Linear::plane(primitive, [0, 1, 2, n - 1].map(|i| sign * values[i])));
        self.planes.push((face, apex.map(|apex| apex as u8)));
        (primitive, sign > 0.0)
    }

    /// Of the primitives and the planes.
    pub fn count(&self) -> usize {
        self.solids.functions.len() + self.planes.len()
    }

    pub fn has_beads(&self) -> bool {
        !self.unions.is_empty()
    }

    fn plane(&self, primitive: usize) -> Option<(Face, Option<u8>)> {
        Some(self.planes[primitive.checked_sub(self.solids.functions.len())?])
    }

    /// The face of the cell along which a plane lies.
    pub fn flush_with(&self, primitive: usize) -> Option<u8> {
        self.plane(primitive)?.1
    }

    /// Gives the beads the signs that follow from those of their faces.
    pub fn settle(&self, signs: &mut [Option<bool>]) {
        for union in &self.unions {
            let open = union.open(signs).map(|piece| piece.iter().all(|&(face, _)| signs[face].is_some()));
            let inside = open.reduce(|a, b| a || b).map_or(Some(false), |is_sure| is_sure.then_some(true));
            signs[union.primitive] = inside.map(|inside| inside != union.is_flipped);
        }
    }

    /// [`Solids::judge`] for settled `signs`. It never depends on beads, but on one of their faces.
    pub fn judge(&self, signs: &[Option<bool>]) -> Verdict {
        let verdict = self.solids.judge(&self.logic, signs, self.volume);
        let union = self.unions.iter().find(|union| verdict == Verdict::DependsOn(union.primitive));
        let faces = union.into_iter().flat_map(|union| union.open(signs)).flatten().map(|&(face, _)| face);
        // The sides come last. The ends have parted the pieces by then, so each side divides only its own.
        let order = |&primitive: &usize| (self.plane(primitive).map(|(face, _)| face), primitive);
        faces.filter(|&face| signs[face].is_none()).min_by_key(order).map_or(verdict, Verdict::DependsOn)
    }
}

impl Union {
    /// The pieces that may hold a place.
    fn open(&self, signs: &[Option<bool>]) -> impl Iterator<Item = &Vec<HalfSpace>> {
        self.pieces
            .iter()
            .filter(|piece| piece.iter().all(|&(face, negative)| signs[face] != Some(!negative)))
    }
}

fn spread(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::MIN, f64::max) - values.iter().copied().fold(f64::MAX, f64::min)
}

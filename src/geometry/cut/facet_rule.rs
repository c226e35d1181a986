//! Quadrature on facets. Surface integrals lie on the curved facet, and the thin layer between that and the flat one
//! corrects volume integrals, with signed weights.

use super::facet::{Facet, area_vector, unit};
use crate::element::{Bary, Lagrange, Point, Rule, combine, inner, minus, norm, scaled};

/// A quadrature point on a surface. The normals are unit vectors, and they and the speed point forwards.
#[derive(Clone, Copy, Default)]
pub struct SurfacePoint {
    pub place: Point,
    pub weight: f64,
    /// Of the facet, with which the divergence theorem holds; and of the level set, which formulas see.
    pub normal: Point,
    pub true_normal: Point,
    pub speed: f64,
}

/// The basis of a facet's nodes at one point.
struct Shapes {
    /// Each function, and its two derivatives.
    jets: Vec<[f64; 3]>,
    /// The node whose function is greatest.
    nearest: usize,
}

/// A rule on facets, with their bases at its points.
pub struct FacetRule {
    dim: usize,
    rule: Rule,
    /// For facets whose nodes are alike, for other flat ones, and for curved ones: by point.
    bases: [Vec<Shapes>; 3],
    /// Across a layer.
    across: Rule,
}

/// A point and the two tangents there.
type Frame = [Point; 3];

impl FacetRule {
    /// Exact to `degree` on flat facets, for curved ones of the degree `curving`.
    pub fn new(dim: usize, degree: usize, curving: usize) -> Self {
        let rule = Rule::new(dim - 1, degree);
        let [flat, curved] = [1, curving].map(|degree| {
            let basis = Lagrange::new(dim - 1, degree);
            let shapes = |at: &Bary| {
                let jet = |j: usize| [&[][..], &[1], &[dim - 1]].map(|axes| basis.derivative(j, at, axes));
                let jets: Vec<_> = (0..basis.len()).map(jet).collect();
                let nearest = (0..jets.len()).max_by(|&a, &b| jets[a][0].total_cmp(&jets[b][0]));
                Shapes { jets, nearest: nearest.unwrap_or(0) }
            };
            rule.points.iter().map(shapes).collect()
        });
        let alike = rule.points.iter().map(|_| Shapes { jets: vec![[1.0, 0.0, 0.0]], nearest: 0 }).collect();
        Self {
            dim,
            rule,
            bases: [alike, flat, curved],
            across: Rule::new(1, if degree <= 3 { 1 } else { 3 }),
        }
    }

    pub fn len(&self) -> usize {
        self.rule.len()
    }

    #[inline]
    fn shapes(&self, facet: &Facet, p: usize) -> &Shapes {
        let nodes = facet.all_nodes().len();
        &self.bases[usize::from(nodes > 1) + usize::from(nodes > self.dim)][p]
    }

    /// At point `p`: the flat facet's frame, and what bending adds to that.
    #[inline(always)]
    fn frames(&self, facet: &Facet, p: usize) -> [Frame; 2] {
        let ([first, second, third], mut shift) = (facet.corners, [[0.0; 3]; 3]);
        for (node, jet) in facet.all_nodes().iter().zip(&self.shapes(facet, p).jets) {
            for i in 0..3 {
                for c in 0..3 {
                    shift[i][c] += jet[i] * node.shift[c];
                }
            }
        }
        [[combine(&self.rule.points[p], &facet.corners), minus(second, first), minus(third, first)], shift]
    }

    /// The place and the area vector at a `share` of the way from the flat facet to the curved one.
    #[inline(always)]
    fn bent(&self, [flat, shift]: &[Frame; 2], share: f64) -> (Point, Point) {
        let at = |i: usize| combine(&[1.0, share, 0.0, 0.0], &[flat[i], shift[i]]);
        (at(0), area_vector(self.dim, at(1), at(2)))
    }

    /// The points of the curved facet.
    #[inline]
    pub fn points(&self, facet: &Facet) -> impl Iterator<Item = SurfacePoint> {
        let alike = (facet.all_nodes().len() == 1).then(|| self.point(facet, 0));
        self.rule.points.iter().zip(&self.rule.weights).enumerate().map(move |(p, (at, weight))| {
            let point = alike.map(|point| SurfacePoint { place: combine(at, &facet.corners), ..point });
            let point = point.unwrap_or_else(|| self.point(facet, p));
            SurfacePoint { weight: weight * point.weight, ..point }
        })
    }

    /// Point `p`, without the rule's own weight.
    fn point(&self, facet: &Facet, p: usize) -> SurfacePoint {
        let ((place, area), shapes) = (self.bent(&self.frames(facet, p), 1.0), self.shapes(facet, p));
        let (nodes, mut mean, mut speed) = (facet.all_nodes(), [0.0; 3], 0.0);
        for (node, &[value, ..]) in nodes.iter().zip(&shapes.jets) {
            (mean, speed) =
                (combine(&[1.0, value, 0.0, 0.0], &[mean, node.normal]), speed + value * node.speed);
        }
        let true_normal = unit(mean).filter(|_| !facet.has_edges).unwrap_or(nodes[shapes.nearest].normal);
        // A facet that the bending has turned over counts against its neighbours, which then overlap.
        let side = 1.0f64.copysign(inner(area, mean));
        let normal = unit(scaled(side, area)).filter(|&normal| inner(normal, mean) > 0.5 * norm(mean));
        SurfacePoint {
            place,
            weight: side * norm(area),
            normal: normal.unwrap_or(true_normal),
            true_normal,
            speed,
        }
    }

    /// Calls `visit` with the points of the layer, which the side behind the facet gains, and their weights times `sign`.
    #[inline(always)]
    pub fn layer(&self, facet: &Facet, sign: f64, visit: &mut impl FnMut(Point, f64)) {
        for p in 0..if facet.all_nodes().len() > self.dim { self.len() } else { 0 } {
            let frames @ [_, [shift, ..]] = &self.frames(facet, p);
            for (at, weight) in self.across.points.iter().zip(&self.across.weights) {
                let (place, area) = self.bent(frames, at[1]);
                visit(place, sign * self.rule.weights[p] * weight * inner(area, *shift));
            }
        }
    }
}

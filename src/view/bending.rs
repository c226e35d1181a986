//! From the flat facets of a cut to the curved surface that the solver integrates over.

use crate::case::Case;
use crate::element::{Bary, Lagrange, MAX_NODES, Point, combine, gradient, inner, minus, norm, scaled};
use crate::geometry::{Cut, Facet};
use crate::mesh::LocalMesh;

/// A point within this share of a cell from a facet or a wall is on it.
const NEAR: f64 = 1e-9;
/// Surfaces that meet at an angle with a smaller sine than this count as one.
const SHARPEST: f64 = 0.2;

/// The bases that a facet can have.
pub struct Bending(Vec<Lagrange>);

/// A shift that takes a point onto several surfaces at once.
#[derive(Clone, Copy, Default)]
pub struct Shift {
    pub vector: Point,
    /// How many surfaces hold it: 1 on a face, 2 on an edge of a solid, and d in a corner.
    pub surfaces: usize,
    /// Whether it is that of a facet's corner, and so not interpolated.
    pub is_exact: bool,
}

impl Bending {
    pub fn new(case: &Case) -> Self {
        Self((1..=case.method.degree.max(2)).map(|degree| Lagrange::new(case.dim - 1, degree)).collect())
    }

    /// The shift onto the true surface, and the normal there, which points forwards.
    pub fn at(&self, facet: &Facet, at: &Bary) -> [Point; 2] {
        let basis = self.0.iter().find(|basis| basis.len() == facet.nodes().len()).unwrap_or(&self.0[0]);
        let mut nodal = [[[0.0; MAX_NODES]; 3]; 2];
        for (j, node) in facet.nodes().cycle().take(basis.len()).enumerate() {
            (0..6).for_each(|i| nodal[i / 3][i % 3][j] = node[i / 3][i % 3]);
        }
        nodal.each_ref().map(|field| field.each_ref().map(|values| basis.interpolate(values, at)))
    }

    /// The shift of a point of a cell that lies on its facets. A point on a wall stays on it.
    pub fn shift(&self, mesh: &LocalMesh, cut: &Cut, cell: u32, point: Point) -> Option<Shift> {
        let (dim, corners) = (mesh.dim, mesh.corners(cell as usize));
        let near = NEAR * norm(minus(corners[1], corners[0]));
        let on_facet = |(facet, _): &(Facet, _)| {
            let own = &facet.corners[..dim];
            let is_beside = |c: usize| {
                own.iter().all(|x| x[c] > point[c] + near) || own.iter().all(|x| x[c] < point[c] - near)
            };
            let at = (!(0..dim).any(is_beside)).then(|| nearest(own, point))?;
            (norm(minus(combine(&at, own), point)) <= near)
                .then(|| (at.iter().any(|&l| l > 1.0 - 1e-6), self.at(facet, &at)))
        };
        let mut facets: Vec<_> = cut.facets(cell).iter().filter_map(on_facet).collect();
        facets.sort_by_key(|(is_corner, _)| !is_corner);
        let is_exact = facets.first()?.0;
        let walls = mesh.walls[mesh.walls.partition_point(|wall| wall.cell < cell)..].iter();
        let walls = walls.take_while(|wall| wall.cell == cell).filter_map(|wall| {
            let face = usize::from(wall.face);
            let normal = gradient(&corners[..=dim], &[0, 1, 2, 3].map(|i| f64::from(i == face)));
            let height = inner(normal, minus(point, corners[usize::from(face == 0)]));
            (height.abs() <= NEAR).then_some([[0.0; 3], normal])
        });

        // Each surface moves the point only along those before it.
        let (mut shift, mut axes) = (Shift { is_exact, ..Shift::default() }, [[0.0; 3]; 3]);
        for [wanted, normal] in walls.chain(facets.into_iter().map(|(_, surface)| surface)) {
            let normal = if norm(wanted) > near { wanted } else { normal };
            let normal = scaled(1.0 / norm(normal), normal);
            let free = axes.iter().fold(normal, |free, &axis| minus(free, scaled(inner(free, axis), axis)));
            if norm(free) > SHARPEST && shift.surfaces < dim {
                let beyond = inner(normal, minus(shift.vector, wanted)) / inner(free, free);
                axes[shift.surfaces] = scaled(1.0 / norm(free), free);
                shift.vector = minus(shift.vector, scaled(beyond, free));
                shift.surfaces += 1;
            }
        }
        Some(shift)
    }
}

/// The place in a segment or a triangle that is nearest to `point`.
pub fn nearest(corners: &[Point], point: Point) -> Bary {
    let on_edge = |[i, j]: [usize; 2]| {
        let (edge, mut at) = (minus(corners[j], corners[i]), [0.0; 4]);
        let along = inner(minus(point, corners[i]), edge) / inner(edge, edge).max(f64::MIN_POSITIVE);
        (at[i], at[j]) = (1.0 - along.clamp(0.0, 1.0), along.clamp(0.0, 1.0));
        at
    };
    let &[first, second, third] = corners else { return on_edge([0, 1]) };
    let (a, b, away) = (minus(second, first), minus(third, first), minus(point, first));
    let (aa, ab, bb, pa, pb) = (inner(a, a), inner(a, b), inner(b, b), inner(away, a), inner(away, b));
    let determinant = aa * bb - ab * ab;
    let [s, t] = [(bb * pa - ab * pb) / determinant, (aa * pb - ab * pa) / determinant];
    if determinant > 1e-14 * aa * bb && s >= 0.0 && t >= 0.0 && s + t <= 1.0 {
        return [1.0 - s - t, s, t, 0.0];
    }
    let [one, two, three] = [[0, 1], [0, 2], [1, 2]].map(on_edge).map(|at| {
        let offset = minus(combine(&at, corners), point);
        (inner(offset, offset), at)
    });
    [two, three].into_iter().fold(one, |best, other| if other.0 < best.0 { other } else { best }).1
}

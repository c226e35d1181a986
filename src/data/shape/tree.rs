//! A tree of oriented boxes around triangles. Such a box hugs a smooth patch closely, so a search for the
//! nearest triangle opens few of them even from far away.

use glam::DMat3;

use super::triangle::{Point, Triangle};

const LEAF: usize = 4;
/// Of Jacobi's method, which converges quadratically. Any rotation gives a true box, only a looser one.
const SWEEPS: usize = 5;

pub(super) struct Tree {
    triangles: Vec<Triangle>,
    /// The triangles' indices, in the order of the leaves.
    order: Vec<u32>,
    nodes: Vec<Node>,
}

#[derive(Clone, Default)]
struct Node {
    /// The rows are the axes of the box; `centre` and `half` are measured along them.
    axes: DMat3,
    centre: Point,
    half: Point,
    /// A leaf's range in `order`, or, if `count` is 0, the first of two children.
    first: u32,
    count: u32,
}

/// The eigenvectors of a symmetric matrix, as the rows of a rotation, by Jacobi's method.
fn principal_axes(matrix: DMat3) -> DMat3 {
    let (mut a, mut axes) = (matrix.to_cols_array_2d().map(Point::from), Point::AXES);
    let negligible = 1e-12 * (a[0].x + a[1].y + a[2].z);
    for (i, j) in [(0, 1), (0, 2), (1, 2)].into_iter().cycle().take(3 * SWEEPS) {
        if a[i][j].abs() > negligible {
            let cotangent = (a[j][j] - a[i][i]) / (2.0 * a[i][j]);
            let tangent = cotangent.signum() / (cotangent.abs() + (1.0 + cotangent * cotangent).sqrt());
            let cos = 1.0 / (1.0 + tangent * tangent).sqrt();
            let sin = tangent * cos;
            for rows in [&mut a, &mut axes] {
                (rows[i], rows[j]) = (cos * rows[i] - sin * rows[j], sin * rows[i] + cos * rows[j]);
            }
            for row in &mut a {
                (row[i], row[j]) = (cos * row[i] - sin * row[j], sin * row[i] + cos * row[j]);
            }
        }
    }
    DMat3::from_cols(axes[0], axes[1], axes[2]).transpose()
}

impl Node {
    /// The box along the principal axes of some triangles' corners.
    fn around(triangles: &[Triangle], members: &[u32]) -> Self {
        let corners = || members.iter().flat_map(|&i| triangles[i as usize].0);
        let mean = corners().sum::<Point>() / (3 * members.len()) as f64;
        let outer = |away: Point| DMat3::from_cols(away.x * away, away.y * away, away.z * away);
        let axes = principal_axes(corners().map(|corner| outer(corner - mean)).sum());
        let (mut lower, mut upper) = (axes * mean, axes * mean);
        for corner in corners().map(|corner| axes * corner) {
            (lower, upper) = (lower.min(corner), upper.max(corner));
        }
        let half = 0.5 * (upper - lower) + 1e-12 * lower.abs().max(upper.abs()).max_element();
        Self { axes, centre: 0.5 * (lower + upper), half, first: 0, count: 0 }
    }

    #[inline]
    fn local(&self, point: Point) -> Point {
        self.axes * point - self.centre
    }

    #[inline]
    fn distance_squared(&self, point: Point) -> f64 {
        // max(gap, 0), without a branch.
        let gaps = self.local(point).abs() - self.half;
        0.25 * (gaps + gaps.abs()).length_squared()
    }
}

impl Tree {
    /// The triangles may be degenerate: a tree of points is one of triangles with three equal corners.
    pub fn new(triangles: Vec<Triangle>) -> Self {
        let mut order: Vec<u32> = (0..triangles.len() as u32).collect();
        let mut nodes = vec![Node::default(); order.len().min(1)];
        let mut pending = vec![(0, 0..order.len()); nodes.len()];
        while let Some((index, range)) = pending.pop() {
            let members = &mut order[range.clone()];
            let node = Node::around(&triangles, members);
            if members.len() <= LEAF {
                nodes[index] = Node { first: range.start as u32, count: members.len() as u32, ..node };
                continue;
            }
            let centres = members.iter().map(|&i| node.local(triangles[i as usize].centre()));
            let (lower, upper) = centres.fold((node.half, -node.half), |(l, u), c| (l.min(c), u.max(c)));
            let axis = node.axes.row((upper - lower).max_position());
            let along = |&i: &u32| axis.dot(triangles[i as usize].0.iter().sum::<Point>());
            let middle = members.len() / 2;
            members.select_nth_unstable_by(middle, |a, b| along(a).total_cmp(&along(b)));
            let (first, middle) = (nodes.len(), range.start + middle);
            nodes[index] = Node { first: first as u32, ..node };
            nodes.resize(first + 2, Node::default());
            pending.extend([(first + 1, middle..range.end), (first, range.start..middle)]);
        }
        Self { triangles, order, nodes }
    }

    /// In the order in which they were given.
    pub fn triangles(&self) -> &[Triangle] {
        &self.triangles
    }

    fn members(&self, leaf: &Node) -> impl Iterator<Item = usize> {
        self.order[leaf.first as usize..][..leaf.count as usize].iter().map(|&i| i as usize)
    }

    /// Visits triangles with their indices, nearer ones first, up to the distance `limit`, which `visit` may lower.
    #[inline]
    pub fn approach(&self, point: Point, limit: f64, mut visit: impl FnMut(usize, &Triangle) -> f64) {
        // The tree is balanced, so it is at most 32 deep.
        let (mut stack, mut height, mut limit) = ([(0.0, 0); 34], self.nodes.len().min(1), limit * limit);
        while height > 0 {
            height -= 1;
            let (square, index) = stack[height];
            if square > limit {
                continue;
            }
            let node = &self.nodes[index];
            if node.count > 0 {
                self.members(node).for_each(|i| limit = visit(i, &self.triangles[i]).powi(2).min(limit));
                continue;
            }
            let child = |index: usize| (self.nodes[index].distance_squared(point), index);
            let (a, b) = (child(node.first as usize), child(node.first as usize + 1));
            (stack[height], stack[height + 1]) = if a.0 < b.0 { (b, a) } else { (a, b) };
            height += 2;
        }
    }

    fn search(&self, may_hold: impl Fn(&Node) -> bool, mut visit: impl FnMut(usize)) {
        let (mut stack, mut height) = ([0; 34], self.nodes.len().min(1));
        while height > 0 {
            height -= 1;
            let node = &self.nodes[stack[height] as usize];
            match (may_hold(node), node.count) {
                (false, _) => {}
                (true, 0) => {
                    (stack[height], stack[height + 1], height) = (node.first, node.first + 1, height + 2)
                }
                (true, _) => self.members(node).for_each(&mut visit),
            }
        }
    }

    /// The indices of the triangles within `margin` of the given one, and of a few others.
    pub fn near(&self, triangle: &Triangle, margin: f64) -> Vec<usize> {
        let may_hold = |node: &Node| {
            let [a, b, c] = triangle.0.map(|corner| node.local(corner));
            (a.min(b).min(c).max(-a.max(b).max(c)) - node.half).max_element() <= margin
        };
        let mut found = Vec::new();
        self.search(may_hold, |i| found.push(i));
        found
    }

    /// Calls `hit` for each triangle that holds `origin + s·direction` for an s ≥ `from`, with its index,
    /// s, and whether the ray goes from its back to its front. Returns how many triangles it tried.
    pub fn cast(
        &self,
        origin: Point,
        direction: Point,
        from: f64,
        mut hit: impl FnMut(usize, f64, bool),
    ) -> usize {
        let may_hold = |node: &Node| {
            let (start, heading) = (node.local(origin), node.axes * direction);
            let (mut enter, mut leave) = (from, f64::INFINITY);
            for axis in 0..3 {
                let inverse = 1.0 / heading[axis];
                let [a, b] = [-node.half[axis], node.half[axis]].map(|side| (side - start[axis]) * inverse);
                (enter, leave) = (enter.max(a.min(b)), leave.min(a.max(b)));
            }
            enter <= leave
        };
        let mut tried = 0;
        self.search(may_hold, |i| {
            tried += 1;
            if let Some((along, leaving)) =
                self.triangles[i].meet(origin, direction).filter(|hit| hit.0 >= from)
            {
                hit(i, along, leaving);
            }
        });
        tried
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_principal_axes_are_a_rotation_that_makes_a_matrix_diagonal() {
        let mut random = fastrand::Rng::with_seed(1);
        for round in 0..3000 {
            // Of any rank, and with eigenvalues far apart.
            let mut column = |i: usize| {
                let size = if i < round % 4 { 10f64.powi(random.i32(-4..4)) } else { 0.0 };
                size * Point::from([(); 3].map(|()| random.f64() - 0.5))
            };
            let factor = DMat3::from_cols(column(0), column(1), column(2));
            let matrix = factor * factor.transpose();
            let axes = principal_axes(matrix);
            let turned = axes * matrix * axes.transpose();
            assert!((axes * axes.transpose()).abs_diff_eq(DMat3::IDENTITY, 1e-14));
            let tolerance = 1e-10 * matrix.diagonal().element_sum();
            assert!(turned.abs_diff_eq(DMat3::from_diagonal(turned.diagonal()), tolerance), "{turned}");
        }
    }
}

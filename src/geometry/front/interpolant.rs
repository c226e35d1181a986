//! A front's field between its nodes and during a slab: Catmull and Rom's cubic splines, linear in time.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::lattice::{Block, Lattice, SIDE};
use super::outline::Outline;
use crate::element::Point;
use crate::geometry::cut::{Field, Jet};

pub struct Interpolant {
    pub(super) outline: Rc<Outline>,
    /// At each node of a block: the distance at `start`, and its change over `step`. It begins with the
    /// blocks of the front that this rank's cells need. The others are made when they are met.
    pub(super) blocks: RefCell<FxHashMap<Block, Vec<[f64; 2]>>>,
    pub(super) start: f64,
    pub(super) step: f64,
}

/// The weights of four nodes, and their derivatives, at the share `s` of the way between the middle two.
fn spline(s: f64) -> [[f64; 2]; 4] {
    let cubic =
        |a: f64, b: f64, c: f64, d: f64| [a + s * (b + s * (c + s * d)), b + s * (2.0 * c + 3.0 * s * d)];
    [
        cubic(0.0, -0.5, 1.0, -0.5),
        cubic(1.0, 0.0, -2.5, 1.5),
        cubic(0.0, 0.5, 2.0, -1.5),
        cubic(0.0, 0.0, -0.5, 0.5),
    ]
}

impl Interpolant {
    fn at_rest(&self, block: Block) -> Vec<[f64; 2]> {
        let origin = &self.outline.origin;
        match self.outline.blocks.get(&block) {
            Some(&[least, _]) => vec![[least, 0.0]; Lattice::nodes(origin.lattice.dim)],
            None => origin.distances(block).into_iter().map(|distance| [distance, 0.0]).collect(),
        }
    }
}

impl Field for Interpolant {
    fn is_negative_in(&self, corners: [Point; 2]) -> Option<bool> {
        let [least, most] = self.outline.bounds(corners);
        (least > 0.0 || most < 0.0).then_some(most < 0.0)
    }

    /// In units of length.
    fn jet(&self, t: f64, point: Point) -> Jet {
        let (lattice, share) = (&self.outline.origin.lattice, (t - self.start) / self.step);
        let (position, blocks) = (lattice.position(point), self.blocks.borrow());
        let (mut first, mut weights, mut straddles) = ([0; 3], [[[1.0, 0.0]; 4]; 3], 0);
        for c in 0..lattice.dim {
            (first[c], weights[c]) = ((position[c] as usize).saturating_sub(1), spline(position[c].fract()));
            straddles |= usize::from(first[c] % SIDE + 4 > SIDE) << c;
        }
        // The block of the stencil's first node, with a bit for each axis along which it is the next instead.
        let mut nodes: [&[[f64; 2]]; 8] = [&[]; 8];
        for bits in (0..=straddles).filter(|bits| bits & !straddles == 0) {
            let block = [0, 1, 2].map(|c| (first[c] / SIDE + (bits >> c & 1)) as u64);
            let Some(found) = blocks.get(&block) else {
                drop(blocks);
                self.blocks.borrow_mut().insert(block, self.at_rest(block));
                return self.jet(t, point);
            };
            nodes[bits] = found;
        }
        let (mut value, mut gradient, mut change) = (0.0, [0.0; 3], 0.0);
        for (k, [z, dz]) in (first[2] % SIDE..).zip(weights[2]).take(if lattice.dim == 2 { 1 } else { 4 }) {
            for (j, [y, dy]) in (first[1] % SIDE..).zip(weights[1]) {
                let (bits, row, mut sums) =
                    (k / SIDE * 4 + j / SIDE * 2, (k % SIDE * SIDE + j % SIDE) * SIDE, [0.0; 3]);
                for (i, [weight, slope]) in (first[0] % SIDE..).zip(weights[0]) {
                    let [distance, change] = nodes[bits + i / SIDE][row + i % SIDE];
                    let now = distance + share * change;
                    sums = [sums[0] + weight * now, sums[1] + slope * now, sums[2] + weight * change];
                }
                (value, change) = (value + y * z * sums[0], change + y * z * sums[2]);
                gradient = [
                    gradient[0] + y * z * sums[1],
                    gradient[1] + dy * z * sums[0],
                    gradient[2] + y * dz * sums[0],
                ];
            }
        }
        let unit = lattice.spacing[..lattice.dim].iter().copied().fold(f64::INFINITY, f64::min);
        Jet {
            value: unit * value,
            gradient: [0, 1, 2].map(|c| unit * gradient[c] / lattice.spacing[c]),
            rate: unit * change / self.step,
        }
    }
}

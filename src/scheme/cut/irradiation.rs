//! The quadrature of a beam's shape on simplices that resolve it, eight at a time.

use std::f64::consts::TAU;

use glam::{DVec3, Vec3Swizzles};

use super::power::Setting;
use super::spots::Spot;
use crate::case::Beam;
use crate::element::{Lanes, MAX_BLOCK, Point, Rule};
use crate::formula::exp_each;
use crate::scheme::batch::{Batch, Queues};
use crate::wide::{one_turn_at_a_time, wide};

/// Some of a part's volume, or of its surface as the beam sees it from above.
#[derive(Clone, Copy, Default)]
pub struct Leaf {
    pub part: u32,
    pub corners: [Point; 4],
    pub measure: f64,
}

pub struct Irradiation<'a> {
    queues: Queues<Leaf>,
    quadrature: Quadrature<'a>,
}

struct Quadrature<'a> {
    setting: Setting<'a>,
    /// One over the beam's lengths: to the front, across and in depth; and to the rear.
    scales: (DVec3, f64),
    /// The corners of a leaf; and the strong rule and the weak one.
    count: usize,
    rules: [Rule; 2],
    /// By unknown and function of time; and by node of a batch.
    heats: &'a mut [f64],
    sums: Vec<[Lanes; MAX_BLOCK]>,
}

impl<'a> Irradiation<'a> {
    /// For leaves of `count` corners.
    pub fn new(beam: &Beam, setting: Setting<'a>, count: usize, heats: &'a mut [f64]) -> Self {
        let basis = &setting.spaces.unknowns.space.basis;
        let depth = if beam.depth > 0.0 { beam.depth } else { f64::INFINITY };
        let quadrature = Quadrature {
            setting,
            scales: (DVec3::new(beam.front, beam.radius, depth).recip(), beam.rear.recip()),
            count,
            rules: [4, 1].map(|more| Rule::new(count - 1, basis.degree + more)),
            heats,
            sums: vec![[Lanes::ZERO; MAX_BLOCK]; basis.len()],
        };
        Self { queues: Queues::new(2, Leaf::default()), quadrature }
    }

    /// A point in the beam's axes as a spot sees it, in units of its lengths. Its shape there is exp(−2 |that|²).
    #[inline]
    pub fn offset(&self, spot: &Spot, point: DVec3) -> DVec3 {
        let (away, (scales, rear)) = (point - spot.place, self.quadrature.scales);
        let (along, across) = (spot.heading.dot(away.xy()), spot.heading.perp_dot(away.xy()));
        DVec3::new(along, across, away.z) * if along > 0.0 { scales } else { scales.with_x(rear) }
    }

    /// Adds the heat that some `spots` give to a leaf, by the weak rule if it `is_small`. They must stay the same
    /// until [`Self::finish`].
    pub fn add(&mut self, leaf: Leaf, is_small: bool, spots: &[Spot]) {
        self.queues.push(is_small.into(), leaf, &mut |rule, leaves| self.quadrature.add(rule, leaves, spots));
    }

    pub fn finish(&mut self, spots: &[Spot]) {
        let queues = std::mem::replace(&mut self.queues, Queues::new(2, Leaf::default()));
        queues.finish(|rule, leaves| self.quadrature.add(rule, leaves, spots));
    }
}

impl Quadrature<'_> {
    fn add(&mut self, rule: usize, leaves: &Batch<Leaf>, spots: &[Spot]) {
        let Setting { spaces, space, time, .. } = self.setting;
        [integrate::<2>, integrate::<3>][spaces.mesh.dim - 2](self, rule, leaves, spots);
        for (lane, leaf) in leaves.items[..leaves.count].iter().enumerate() {
            for (&dof, sums) in space.numbers(leaf.part, self.sums.len()).iter().zip(&self.sums) {
                for (heat, sum) in
                    self.heats[dof as usize * time.block()..][..time.block()].iter_mut().zip(sums)
                {
                    *heat += sum.0[lane];
                }
            }
        }
    }
}

wide! {
    /// Fills the sums of `quadrature`.
    fn integrate<const D: usize>(quadrature: &mut Quadrature, rule: usize, leaves: &Batch<Leaf>, spots: &[Spot]) {
        let Quadrature { setting: Setting { spaces, space, rules, .. }, scales: (scales, rear), sums, .. } = quadrature;
        let (rule, basis) = (&quadrature.rules[rule], &spaces.unknowns.space.basis);
        let geometry = leaves.map(|leaf| space.parts.list[leaf.part as usize].cell).geometry::<D>(&spaces.mesh);
        let (measures, mut corners) = (Lanes::from_fn(|lane| leaves.items[lane].measure), [[Lanes::ZERO; 3]; 4]);
        for i in 0..quadrature.count {
            one_turn_at_a_time();
            for c in 0..D {
                corners[i][c] = Lanes::from_fn(|lane| leaves.items[lane].corners[i][c]);
            }
        }
        sums.fill([Lanes::ZERO; MAX_BLOCK]);
        for (at, &weight) in rule.points.iter().zip(&rule.weights) {
            let (mut place, mut heats) = ([Lanes::ZERO; 3], [Lanes::ZERO; MAX_BLOCK]);
            for i in 0..4 {
                for c in 0..D {
                    place[c] = corners[i][c].mul_add(at[i], place[c]);
                }
            }
            let weight = measures * if rules.axisymmetric { place[0] * (TAU * weight) } else { weight.into() };
            for Spot { place: centre, heading, heats: given, .. } in spots {
                one_turn_at_a_time();
                let [x, y, z] = [place[0] - centre.x, place[4 - D] - centre.y, place[D - 1] - centre.z];
                let (along, across) = (x.mul_add(heading.x, y * heading.y), y.mul_add(heading.x, x * -heading.y));
                let [along, across, down] = [(along * scales.x).max(along * -*rear), across * scales.y, z * scales.z];
                let square = along.mul_add(along, across.mul_add(across, down * down));
                let shape = Lanes(exp_each((square * -2.0).0)) * weight;
                for g in 0..MAX_BLOCK {
                    heats[g] = shape.mul_add(given[g], heats[g]);
                }
            }
            let at = geometry.locate(&place, 0);
            for (j, sums) in sums.iter_mut().enumerate() {
                one_turn_at_a_time();
                let psi = match basis.degree {
                    1 => at[j],
                    _ => Lanes::from_fn(|lane| basis.derivative(j, &at.map(|at| at.0[lane]), &[])),
                };
                for g in 0..MAX_BLOCK {
                    sums[g] = psi.mul_add(heats[g], sums[g]);
                }
            }
        }
    }
}

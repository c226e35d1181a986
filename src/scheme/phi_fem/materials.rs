//! κ, C, r and b at quadrature points. They are not interpolated, so a jump between materials does not
//! overshoot into negative values.

use crate::case::Case;
use crate::element::{Bary, Geometry, Lanes};
use crate::error::Result;
use crate::mesh::Size;
use crate::scheme::sampler::{Sampler, Sign};

pub struct Materials {
    /// κ, C, r, then the components of b and of ∇κ.
    sampler: Sampler,
    /// The same, if all are constant.
    constants: Option<Vec<f64>>,
    pub has_velocity: bool,
}

/// The coefficients at one point of each cell of a batch.
pub struct Material<const D: usize> {
    pub conductivity: Lanes,
    pub capacity: Lanes,
    pub reaction: Lanes,
    pub velocity: [Lanes; D],
    pub conductivity_gradient: [Lanes; D],
}

/// The coefficients at all points of a rule.
#[derive(Default)]
pub struct Samples {
    placed: Vec<Lanes>,
    values: Vec<Lanes>,
    /// 1 if the coefficients are constant.
    points: usize,
}

impl Materials {
    pub fn new(case: &Case, size: Size) -> Self {
        let problem = &case.problem;
        let mut outputs = vec![
            (problem.conductivity[0].clone(), Sign::Positive),
            (problem.capacity.clone(), Sign::Positive),
        ];
        let others = [
            std::slice::from_ref(&problem.reaction),
            &problem.velocity[..],
            &Sampler::gradient(case.dim, &problem.conductivity[0]),
        ]
        .concat();
        outputs.extend(others.into_iter().map(|formula| (formula, Sign::Any)));
        Self {
            constants: outputs
                .iter()
                .map(|(formula, _)| formula.expr.as_constant().filter(|c| c.is_finite()))
                .collect(),
            sampler: Sampler::new(size, outputs),
            has_velocity: problem.is_carried(),
        }
    }

    #[inline(always)]
    pub fn sample<const D: usize>(
        &self,
        t: f64,
        geometry: &Geometry<D>,
        points: &[Bary],
        samples: &mut Samples,
    ) -> Result<()> {
        match &self.constants {
            Some(_) if samples.points == 1 => {}
            Some(constants) => {
                (samples.values, samples.points) = (constants.iter().map(|&c| c.into()).collect(), 1)
            }
            None => {
                geometry.place(points, &mut samples.placed);
                samples.points = points.len();
                self.sampler.sample_lanes(t, &samples.placed, &mut samples.values)?;
            }
        }
        Ok(())
    }
}

impl Samples {
    #[inline(always)]
    pub fn at<const D: usize>(&self, p: usize) -> Material<D> {
        let values = &self.values[p.min(self.points - 1)..];
        let (mut velocity, mut conductivity_gradient) = ([Lanes::ZERO; D], [Lanes::ZERO; D]);
        for c in 0..D {
            velocity[c] = values[(3 + c) * self.points];
            conductivity_gradient[c] = values[(3 + D + c) * self.points];
        }
        Material {
            conductivity: values[0],
            capacity: values[self.points],
            reaction: values[2 * self.points],
            velocity,
            conductivity_gradient,
        }
    }
}

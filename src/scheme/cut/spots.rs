//! A beam during one slab, as spots along its track: the points of a quadrature in time.

use glam::{DVec2, DVec3, Vec3Swizzles};

use crate::case::{Beam, Formula, Track};
use crate::element::{MAX_BLOCK, Point, Rule, TimeBasis};
use crate::error::Result;
use crate::formula::{Course, Tape, Var};
use crate::mesh::{Clock, Size};
use crate::scheme::datum::Datum;
use crate::scheme::sampler::{Sampler, Sign};

/// Beyond so many of its lengths, a beam has 5·10⁻⁶ of its power.
pub const REACH: f64 = 2.6;
/// The beam goes this share of its width with one rule in time, or this share of a cell if that is more.
const STRIDE: [f64; 2] = [0.5, 0.1];
/// Spots are merged within this share of a stride and of the slab, so that short segments cost little.
const MERGED: f64 = 0.1;
const MOST_STRIDES: f64 = 1e6;

/// In the beam's axes, of which the last points up.
pub struct Spot {
    pub place: DVec3,
    pub heading: DVec2,
    pub time: f64,
    /// ∫ P θ dt, for each function of time.
    pub heats: [f64; MAX_BLOCK],
}

/// A point of the mesh in a beam's axes. A 2D case is their plane y = 0.
pub fn upright(dim: usize, point: Point) -> DVec3 {
    if dim == 2 { DVec3::from(point).xzy() } else { point.into() }
}

pub struct Spots {
    track: Track,
    dim: usize,
    /// The power, then the position if that is given by formulas; and its derivatives.
    data: Vec<Datum>,
    sampler: Sampler,
    velocity: Tape,
    stride: DVec3,
}

impl Spots {
    pub fn new(beam: &Beam, size: Size, end: f64) -> Self {
        let signed = |(i, formula): (usize, &Formula)| {
            (formula.clone(), if i == 0 { Sign::NotNegative } else { Sign::Any })
        };
        let rates: Vec<_> = beam.formulas().map(|formula| formula.expr.derivative(Var::T)).collect();
        let widths =
            DVec2::splat(beam.narrowest()).extend(if beam.depth > 0.0 { beam.depth } else { f64::MAX });
        Self {
            track: beam.track.clone(),
            dim: size.dim,
            data: beam.formulas().map(|formula| Datum::new(formula, size, end)).collect(),
            sampler: Sampler::new(size, beam.formulas().enumerate().map(signed).collect()),
            velocity: Tape::compile(&rates),
            stride: (STRIDE[0] * widths).max(DVec3::splat(STRIDE[1] * size.width)),
        }
    }

    /// In the order of time. They are the same on every rank.
    pub fn during(&self, clock: Clock, basis: &TimeBasis) -> Result<Vec<Spot>> {
        let rule = Rule::new(1, 2 * basis.block().max(2) - 1);
        let mut points: Vec<(f64, f64)> =
            rule.points.iter().map(|point| point[1]).zip(rule.weights).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut spots, mut anchor) = (Vec::<Spot>::new(), DVec3::NAN);
        let mut follow =
            |[from, to]: [f64; 2], length: f64, at: &dyn Fn(f64) -> Result<(DVec3, DVec2, f64)>| {
                let count = length.ceil().clamp(1.0, MOST_STRIDES);
                let duration = (to - from) / count;
                for (stride, (point, weight)) in
                    (0..count as u32).flat_map(|i| points.iter().map(move |&p| (i, p)))
                {
                    let time = from + (f64::from(stride) + point) * duration;
                    let (place, heading, power) = at(time)?;
                    let heat = weight * duration * power;
                    let heats = basis.at((time - clock.previous_time) / clock.step).map(|theta| theta * heat);
                    let is_same = |last: &&mut Spot| {
                        ((place - anchor) / self.stride).length() <= MERGED
                            && time - last.time <= MERGED * clock.step
                            && heading.dot(last.heading) > 0.99
                    };
                    match spots.last_mut().filter(is_same) {
                        _ if heat == 0.0 => {}
                        Some(last) => {
                            last.heats = std::array::from_fn(|i| last.heats[i] + heats[i]);
                            last.place += (place - last.place) * (heat / last.heats.iter().sum::<f64>());
                        }
                        None => {
                            spots.push(Spot { place, heading, time, heats });
                            anchor = place;
                        }
                    }
                }
                Result::Ok(())
            };
        for span in self.ends([clock.previous_time, clock.time]).windows(2).map(|ends| [ends[0], ends[1]]) {
            let Track::Path(path) = &self.track else {
                let place =
                    |i: u8| Ok(self.sample(span[0] + (f64::from(i) + 0.5) / 8.0 * (span[1] - span[0]))?.0);
                let places = (0..8).map(place).collect::<Result<Vec<_>>>()?;
                let length: f64 =
                    places.windows(2).map(|pair| ((pair[1] - pair[0]) / self.stride).length()).sum();
                follow(span, length * 8.0 / 7.0, &|t| {
                    self.sample(t).map(|(place, power)| (place, self.heading(t), power))
                })?;
                continue;
            };
            for (segment, heading) in path.during(span) {
                let times = [span[0].max(segment.times[0]), span[1].min(segment.times[1])];
                let length = ((segment.at(times[1]).0 - segment.at(times[0]).0) / self.stride).length();
                follow(times, length, &|t| {
                    Ok((segment.at(t).0, heading, segment.at(t).1 * self.sample(t)?.1))
                })?;
            }
        }
        Ok(spots)
    }

    /// The ends of spans on which the formulas are smooth.
    fn ends(&self, times @ [from, to]: [f64; 2]) -> Vec<f64> {
        let mut ends = times.to_vec();
        for datum in &self.data {
            let next = |&t: &f64| {
                let after = t + 1e-12 * to;
                let jump = datum
                    .timeline
                    .as_ref()
                    .filter(|_| after < to)
                    .and_then(|it| it.find(Course::Jumping, [after, to]));
                (t < to).then(|| jump.map_or(to, |jump| jump.min(to)))
            };
            let jumps: Vec<f64> = std::iter::successors(Some(from), next).collect();
            for span in jumps.windows(2) {
                // A signal would look for the jump at either end.
                let inner = [span[0] + 1e-6 * (span[1] - span[0]), span[1] - 1e-6 * (span[1] - span[0])];
                let starts =
                    datum.signals(inner).flat_map(|signal| signal.pieces(inner)).map(|piece| piece.times[0]);
                ends.extend(starts.filter(|&t| t > inner[0]).chain([span[0]]));
            }
        }
        ends.sort_by(f64::total_cmp);
        ends.dedup();
        ends
    }

    /// The position, if formulas give it, and the power.
    fn sample(&self, t: f64) -> Result<(DVec3, f64)> {
        let mut values = [0.0; 4];
        self.sampler.sample_points(t, &[[0.0; 3]], &mut values[..self.data.len()])?;
        Ok((upright(self.dim, [values[1], values[2], values[3]]), values[0]))
    }

    fn heading(&self, t: f64) -> DVec2 {
        let rates = self.velocity.values(t, &[[0.0; 3]]);
        DVec2::new(rates[1], if self.dim == 3 { rates[2] } else { 0.0 }).normalize_or(DVec2::X)
    }
}

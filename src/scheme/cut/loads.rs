//! A beam; or a source or a flux that the usual rules would miss: one that is narrower than a cell, that switches,
//! or that is quicker than the slab. Its term ∫dt ∫ f v is integrated adaptively, once for each slab.

use super::beams::BeamHeating;
use super::heats::{Heats, at_owners, listed};
use super::power::{Power, Setting, Target};
use crate::case::{Beam, Case, Formula};
use crate::element::{Rule, TimeBasis};
use crate::error::Result;
use crate::formula::Var;
use crate::mesh::{Clock, Size};
use crate::scheme::assembler::{Account, Sink};
use crate::scheme::datum::Datum;

/// The Gauss points of a slab will do if they give the heat to this accuracy.
const ACCURACY_IN_TIME: f64 = 2e-3;
/// A span of time is halved, this often at most, while that moves over this share of the slab's heat.
const MOST_HALVINGS: usize = 8;
const MOVED: f64 = 0.05;

pub struct Load {
    heating: Heating,
    /// If this slab needs it.
    pub heats: Option<Heats>,
}

enum Heating {
    Formula(Box<FormulaHeating>),
    Beam(Box<BeamHeating>),
}

struct FormulaHeating {
    target: Target,
    datum: Datum,
    terms: Vec<Power>,
}

impl Load {
    /// `None` if `formula` is constant, or must be taken anew at every iterate; or if an exact solution vouches for it.
    pub fn new(target: Target, formula: &Formula, case: &Case, size: Size) -> Option<Self> {
        let (is_known, end) =
            (formula.expr.as_constant().is_none() && !formula.expr.depends_on(Var::U), case.time.end);
        (is_known && case.problem.exact.is_none()).then(|| {
            let (datum, terms) = (Datum::new(formula, size, end), Power::all(target, formula, size, end));
            Self { heating: Heating::Formula(FormulaHeating { target, datum, terms }.into()), heats: None }
        })
    }

    pub fn of_beam(beam: &Beam, size: Size, end: f64) -> Self {
        Self { heating: Heating::Beam(BeamHeating::new(beam, size, end).into()), heats: None }
    }

    /// Drops what belongs to the present spaces.
    pub fn forget(&mut self) {
        if let Heating::Formula(formula) = &mut self.heating {
            formula.terms.iter_mut().for_each(Power::forget);
        }
    }

    /// The material whose source it is a part of.
    pub fn material(&self) -> Option<usize> {
        let Heating::Formula(formula) = &self.heating else { return None };
        if let Target::Material(material) = formula.target { Some(material) } else { None }
    }

    /// Whether the usual rules would miss it in a slab.
    pub fn is_needed(&self, clock: Clock, time: &TimeBasis) -> bool {
        let Heating::Formula(formula) = &self.heating else { return true };
        formula.is_quick(clock, time)
            || clock.levels(time)[1..=time.block()].iter().any(|&t| formula.datum.is_rough(t))
    }

    /// Finds its heats if they are `wanted`. *Collective*; an error is this rank's alone.
    pub fn prepare(&mut self, setting: Setting, wanted: bool) -> Result<()> {
        let outcome;
        (self.heats, outcome) = match &self.heating {
            _ if !wanted => (None, Ok(())),
            Heating::Formula(formula) => formula.heats(setting),
            Heating::Beam(beam) => match beam.heats(setting) {
                Ok(heats) => (Some(heats), Ok(())),
                Err(error) => (Some(Heats::new()), Err(error)),
            },
        };
        outcome
    }

    pub fn add(&self, sink: &mut dyn Sink) {
        sink.book_to(match &self.heating {
            Heating::Formula(formula) => match formula.target {
                Target::Material(_) => Account::Source,
                Target::Condition(condition) => Account::Condition(condition),
            },
            Heating::Beam(_) => Account::Source,
        });
        for (dof, heats) in self.heats.iter().flatten() {
            sink.add_node(*dof, &Default::default(), &heats.map(|heat| -heat));
        }
    }
}

impl FormulaHeating {
    fn is_quick(&self, clock: Clock, time: &TimeBasis) -> bool {
        !self.datum.is_integrated(time, [clock.previous_time, clock.time], ACCURACY_IN_TIME)
    }

    fn heats(&self, setting: Setting) -> (Option<Heats>, Result<()>) {
        let Setting { clock, time, .. } = setting;
        let (times, is_quick) = ([clock.previous_time, clock.time], self.is_quick(clock, time));
        let mut ends = vec![times[0], times[1]];
        for signal in self.datum.signals(times).filter(|_| is_quick) {
            ends.extend(signal.pieces(times).iter().map(|piece| piece.times[0]));
        }
        ends.sort_by(f64::total_cmp);
        ends.dedup();

        let (mut outcome, block) = (Ok(()), time.block());
        let mut integrate = |[from, to]: [f64; 2]| {
            let mut heats = vec![0.0; setting.space.dofs.nodes.len() * block];
            let rule = Rule::new(1, if is_quick { 2 * block + 1 } else { 2 * block - 1 });
            let points = rule.points.iter().zip(&rule.weights);
            for ((point, weight), term) in
                points.flat_map(|point| self.terms.iter().map(move |term| (point, term)))
            {
                let t = from + point[1] * (to - from);
                let (theta, (powers, sampled)) = (time.at((t - times[0]) / clock.step), term.at(setting, t));
                outcome = std::mem::replace(&mut outcome, Ok(())).and(sampled);
                for (heats, power) in heats.chunks_mut(block).zip(powers) {
                    heats
                        .iter_mut()
                        .zip(theta)
                        .for_each(|(heat, theta)| *heat += weight * (to - from) * theta * power);
                }
            }
            at_owners(setting.world, &setting.space.dofs, block, heats)
        };

        let mut sum = vec![0.0; setting.space.dofs.owned * block];
        let size = |heats: &mut dyn Iterator<Item = f64>| setting.world.sum(heats.map(f64::abs).sum::<f64>());
        let may_move =
            self.datum.formula.varies_in_space() && self.terms.iter().any(|term| term.changes_shape(times));
        let first_depth = if may_move && !is_quick && !setting.is_automatic { 0 } else { MOST_HALVINGS };
        for span in ends.windows(2).map(|ends| [ends[0], ends[1]]) {
            let mut pending = vec![(span, integrate(span), first_depth)];
            while let Some(([from, to], whole, depth)) = pending.pop() {
                let halves = [[from, from.midpoint(to)], [from.midpoint(to), to]];
                match (depth < MOST_HALVINGS).then(|| halves.map(&mut integrate)) {
                    Some([early, late])
                        if size(&mut (0..whole.len()).map(|i| early[i] + late[i] - whole[i]))
                            > MOVED * size(&mut whole.iter().copied()) =>
                    {
                        pending.extend([(halves[0], early, depth + 1), (halves[1], late, depth + 1)]);
                    }
                    _ => sum.iter_mut().zip(whole).for_each(|(sum, heat)| *sum += heat),
                }
            }
        }
        (Some(listed(&sum, block)), outcome)
    }
}

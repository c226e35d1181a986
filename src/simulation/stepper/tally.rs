//! A slab's figures, summed over the ranks, and the warnings that they call for.

use super::Slab;
use super::findings::Census;
use super::residence::Residence;
use crate::analysis::{ContentGauge, ErrorGauge};
use crate::case::Case;
use crate::element::Point;
use crate::error::{Error, Result};
use crate::mesh::Size;
use crate::parallel::World;

use crate::storage::Clock;

pub struct Tally<'a> {
    case: &'a Case,
    content: ContentGauge,
    errors: Option<ErrorGauge>,
    /// Warnings not yet handed on, and the kinds that have been given.
    pending: Vec<String>,
    warned_of_speed: bool,
    warned_of_resolution: bool,
}

impl<'a> Tally<'a> {
    pub fn new(case: &'a Case, size: Size, pending: Vec<String>) -> Self {
        let errors = case
            .problem
            .exact
            .as_ref()
            .filter(|_| case.output.errors)
            .map(|exact| ErrorGauge::new(case, size, exact));
        Self {
            case,
            content: ContentGauge::new(case, size),
            errors,
            pending,
            warned_of_speed: false,
            warned_of_resolution: false,
        }
    }

    /// All of a slab's figures but those of the solver and the planner. *Collective.*
    pub fn measure(
        &mut self,
        world: &World,
        here: &Residence,
        unknowns: usize,
        clock: Clock,
        unseen: Option<(Point, f64)>,
    ) -> Result<Slab> {
        let (solution, marks) = (here.solution(clock.time), &here.marks);
        let norms = || self.errors.as_ref().map_or(Ok([0.0; 4]), |gauge| gauge.measure(&solution));
        let (content, norms) =
            world.agree(self.content.measure(&solution).and_then(|content| Ok((content, norms()?))))?;
        let Census { cut, fast, inside } = Census::of(here);
        let counts =
            [marks.active.len(), marks.band.len(), marks.new_cells(), marks.ghost_faces.len(), unknowns];
        let mut sums: Vec<f64> =
            counts.into_iter().chain([cut, fast, inside]).map(|count| count as f64).collect();
        sums.extend(
            [content.volume, content.heat]
                .iter()
                .chain(&norms)
                .chain(here.probes.read(&solution).as_flattened()),
        );
        let mut peaks = [-content.min, content.max, (marks.active.len() + marks.band.len()) as f64];
        world.sum_each(&mut sums);
        world.max_each(&mut peaks);

        let (
            &[
                active,
                band,
                new,
                ghost_faces,
                unknowns,
                cut,
                fast,
                inside,
                volume,
                heat,
                e,
                u,
                grad_e,
                grad_u,
            ],
            probes,
        ) = sums.split_first_chunk().expect("the sums begin with these");
        if !heat.is_finite() {
            return Err(Error::run(format!(
                "the heat is {heat} at t = {}. Look for data that grow without bound",
                clock.time
            )));
        }
        let census = Census { cut: cut as usize, fast: fast as usize, inside: inside as usize };
        if census.is_too_fast() && !std::mem::replace(&mut self.warned_of_speed, true) {
            self.pending.push(format!("the boundary crosses more than two cells in slab {}, which costs accuracy. Use more time.steps", clock.slab));
        }
        if let Some(warning) =
            census.unresolved(self.case, clock.time, unseen).filter(|_| !self.warned_of_resolution)
        {
            self.warned_of_resolution = true;
            self.pending.push(warning);
        }
        let in_domain = |point: &Point| {
            self.case.level_set.as_ref().is_none_or(|phi| phi.expr.at(*point, clock.time) < 0.0)
        };
        let read =
            |(point, sums): (&Point, &[f64])| (sums[1] > 0.0 && in_domain(point)).then(|| sums[0] / sums[1]);
        Ok(Slab {
            clock,
            active_cells: active as u64,
            band_cells: band as u64,
            new_cells: new as u64,
            ghost_faces: ghost_faces as u64,
            unknowns: unknowns as u64,
            iterations: 0,
            volume,
            heat,
            min: Some(-peaks[0]).filter(|min| min.is_finite()),
            max: Some(peaks[1]).filter(|max| max.is_finite()),
            probes: self.case.output.probes.iter().zip(probes.chunks(2)).map(read).collect(),
            norms: self.errors.as_ref().map(|_| [e, u, grad_e, grad_u]),
            imbalance: if active > 0.0 { peaks[2] * world.size() as f64 / (active + band) } else { 1.0 },
            repartitioned: false,
            seconds: [0.0; 4],
            warnings: std::mem::take(&mut self.pending),
        })
    }
}

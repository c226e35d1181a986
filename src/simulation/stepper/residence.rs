//! Keeping the ranks' parts of the mesh under the domain as it moves.

use super::preflight::level_set;
use super::schedule::Schedule;
use super::state::State;
use crate::analysis::{Probes, Solution};
use crate::case::Case;
use crate::element::Point;
use crate::error::{Error, Result};
use crate::formula::Tape;
use crate::mesh::{Background, LocalMesh, MAX_HORIZON, Size, Tiling, plan, survey};
use crate::parallel::World;
use crate::scheme::{FieldSamplers, Fields, Marks, Region};
use crate::storage::Clock;

/// All that a rank keeps on its part of the mesh.
pub struct Residence {
    pub region: Region,
    pub marks: Marks,
    pub fields: Fields,
    pub state: State,
    pub probes: Probes,
}

impl Residence {
    pub fn solution(&self, time: f64) -> Solution<'_> {
        Solution { region: &self.region, marks: &self.marks, fields: &self.fields, w: &self.state.w, time }
    }
}

pub struct Planner<'a> {
    world: &'a World,
    case: &'a Case,
    size: Size,
    schedule: Schedule,
    tiling: Tiling<'a>,
    pub level_set: Tape,
    pub samplers: FieldSamplers,
    /// `(tile, rank)`, ascending. They serve up to and including slab `until`.
    owners: Vec<[u64; 2]>,
    until: u64,
    /// How many slabs the next survey covers.
    horizon: usize,
    /// Where and when a survey found a feature too small for the mesh.
    pub unseen: Option<(Point, f64)>,
}

impl<'a> Planner<'a> {
    pub fn new(
        world: &'a World,
        case: &'a Case,
        background: &'a Background,
        schedule: Schedule,
        active_cells: f64,
    ) -> Self {
        let (size, formula) = (background.size, level_set(case));
        Self {
            world,
            case,
            size,
            schedule,
            tiling: background.tiling(active_cells, world.size()),
            samplers: FieldSamplers::new(case, size, &formula),
            level_set: Tape::compile(&[formula.expr]),
            owners: Vec::new(),
            until: 0,
            horizon: 24,
            unseen: None,
        }
    }

    /// Plans the slabs after `clock`, and builds this rank's part for them, without a solution yet.
    pub fn settle(&mut self, clock: Clock) -> Residence {
        self.replan(clock);
        self.build(clock)
    }

    /// Makes sure that `here` serves the slab after `clock`. Returns whether the mesh was built anew.
    pub fn follow(&mut self, here: &mut Residence, clock: Clock) -> bool {
        if clock.slab < self.until || !self.replan(clock) {
            return false;
        }
        // The old part goes before the new one comes, so that the two are never in memory together.
        let luggage = here.state.pack(&here.region, &self.owners);
        *here = self.furnish(LocalMesh::empty(self.case.dim), &World::alone(), clock);
        *here = self.build(clock);
        here.state.unpack(self.world, &here.region, luggage);
        true
    }

    /// Returns whether the tiles or their ranks have changed.
    fn replan(&mut self, clock: Clock) -> bool {
        let horizon = self.horizon.min((self.schedule.steps - clock.slab) as usize).max(1);
        let times: Vec<f64> = [clock.time]
            .into_iter()
            .chain((1..=horizon as u64).map(|n| self.schedule.time(clock.slab + n)))
            .collect();
        let found = survey(self.world, &self.tiling, self.case.dim, &self.level_set, &times);
        self.unseen = self.unseen.or(found.unseen.map(|point| (point, clock.time)));
        let chosen =
            self.world.is_root().then(|| plan(&found.loads, horizon, self.world.size(), &self.owners));
        // The number of slabs travels as a last entry.
        let message = chosen.map_or(vec![], |plan| [plan.owners, vec![[plan.slabs as u64; 2]]].concat());
        let mut owners = self.world.broadcast(0, message);
        let slabs = owners.pop().map_or(1, |[slabs, _]| slabs);
        (self.until, self.horizon) = (clock.slab + slabs, (2 * slabs as usize).clamp(4, MAX_HORIZON));
        std::mem::replace(&mut self.owners, owners) != self.owners
    }

    fn build(&self, clock: Clock) -> Residence {
        self.furnish(LocalMesh::new(self.world, &self.tiling, self.case.dim, &self.owners), self.world, clock)
    }

    fn furnish(&self, mesh: LocalMesh, world: &World, clock: Clock) -> Residence {
        let region = Region::new(world, mesh, &self.case.method);
        Residence {
            marks: Marks::new(&region.mesh, &self.level_set, [clock.previous_time, clock.time]),
            fields: Fields::new(&region, &self.samplers, self.case.time.degree + 3),
            state: State::new(&region),
            probes: Probes::locate(&region.mesh, &self.case.output.probes),
            region,
        }
    }

    /// Refuses a domain that no vertex is ever inside. Of a very long run, a few thousand times are tried.
    pub fn check_not_empty(&self) -> Result<()> {
        let steps = self.schedule.steps;
        let slabs = (0..steps).step_by(steps.div_ceil(4096) as usize).chain([steps]);
        let times: Vec<f64> = slabs.map(|slab| self.schedule.time(slab)).collect();
        let occupied = |first: usize| {
            let times = &times[first..times.len().min(first + MAX_HORIZON + 1)];
            self.world.any(
                !survey(self.world, &self.tiling, self.case.dim, &self.level_set, times).loads.is_empty(),
            )
        };
        if !self.owners.is_empty() || (0..times.len() - 1).step_by(MAX_HORIZON).any(occupied) {
            return Ok(());
        }
        Err(Error::input(format!(
            "domain.level_set: the domain is empty throughout: {:?} is not negative at any vertex of the mesh. It must be \
             negative inside, lie within the mesh, and be wider than a cell ({:.3e})",
            level_set(self.case).text,
            self.size.width
        )))
    }
}

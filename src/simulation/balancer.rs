//! Keeping the ranks' parts of the mesh under the domain as it moves.

use super::schedule::Schedule;
use super::subdomain::Subdomain;
use crate::case::{Case, Formulation};
use crate::element::Point;
use crate::error::{Error, Result, describe};
use crate::geometry::{LevelSet, MAX_HORIZON, Survey, survey};
use crate::mesh::{Background, Clock, LocalMesh, Plan, Size, Tiling, plan};
use crate::parallel::World;

/// The tiles' ranks for some slabs.
#[derive(Clone, Default)]
pub struct Partition {
    /// `(tile, rank)`, ascending.
    pub owners: Vec<[u64; 2]>,
    /// The ends of the slabs that it serves, after the start of the first.
    times: Vec<f64>,
    /// Whether it serves all others too, since the domain is at rest.
    is_lasting: bool,
    /// Where and when a survey found a feature too small for the mesh.
    pub unseen: Option<(Point, f64)>,
}

impl Partition {
    pub fn serves(&self, clock: Clock) -> bool {
        self.is_lasting || self.times.windows(2).any(|slab| slab == [clock.previous_time, clock.time])
    }
}

pub struct LoadBalancer<'a> {
    case: &'a Case,
    size: Size,
    tiling: Tiling<'a>,
}

impl<'a> LoadBalancer<'a> {
    /// For a domain of about `active_cells`.
    pub fn new(world: &World, case: &'a Case, background: &'a Background, active_cells: f64) -> Self {
        Self { case, size: background.size, tiling: background.tiling(active_cells, world.size()) }
    }

    /// A partition for the slab that ends at `clock`, and for some of those that are expected to end at
    /// `later`. It keeps what it can of the `current` one. *Collective.*
    pub fn rebalance(
        &self,
        world: &World,
        level_set: &dyn LevelSet,
        current: &Partition,
        clock: Clock,
        later: impl Iterator<Item = f64>,
    ) -> Partition {
        let served = current.times.iter().filter(|&&t| t <= clock.previous_time).count();
        let horizon = served.checked_sub(1).map_or(24, |slabs| (2 * slabs).clamp(4, MAX_HORIZON));
        let mut times = vec![clock.previous_time, clock.time];
        times.extend(later.take(horizon - 1).take_while(|&t| t <= level_set.horizon()));
        let found = self.survey(world, level_set, &times);
        let block_of = |tile, doublings| self.tiling.block_of(tile, doublings);
        let Plan { owners, slabs } = plan(world, found.loads, times.len() - 1, &current.owners, &block_of);
        times.truncate(1 + slabs);
        let unseen = current.unseen.or(found.unseen.map(|point| (point, clock.previous_time)));
        Partition { owners, times, is_lasting: !self.case.moves(), unseen }
    }

    /// The cut formulation sees what lies between the vertices, and its flat facets stray a little from it.
    fn survey(&self, world: &World, level_set: &dyn LevelSet, times: &[f64]) -> Survey {
        let margin = (self.case.method.formulation == Formulation::Cut).then_some(0.25 * self.size.h);
        let times = [&[times[0] * self.case.lag()], &times[1..]].concat();
        survey(world, &self.tiling, self.case.dim, level_set, &times, margin)
    }

    /// This rank's part. *Collective.*
    pub fn build(&self, world: &World, partition: &Partition) -> Subdomain {
        let mesh = LocalMesh::new(world, &self.tiling, self.case.dim, &partition.owners);
        Subdomain::new(world, self.case, mesh, &partition.owners)
    }

    /// Refuses a domain that no vertex is ever inside. Of a very long run, a few thousand times are tried.
    /// *Collective.*
    pub fn check_not_empty(&self, world: &World, level_set: &dyn LevelSet, schedule: Schedule) -> Result<()> {
        let slabs =
            (0..schedule.steps).step_by(schedule.steps.div_ceil(4096) as usize).chain([schedule.steps]);
        let times: Vec<f64> = slabs.map(|slab| schedule.time(slab)).collect();
        let occupied = |first: usize| {
            let times = &times[first..times.len().min(first + MAX_HORIZON + 1)];
            world.any(!self.survey(world, level_set, times).loads.is_empty())
        };
        if (0..times.len() - 1).step_by(MAX_HORIZON).any(occupied) {
            return Ok(());
        }
        Err(self.empty_domain())
    }

    pub fn empty_domain(&self) -> Error {
        let units = self.case.typed_level_set.shape_extent().map_or(String::new(), |corners| {
            let [lower, upper] = corners.map(|corner| describe(3, corner));
            format!(
                ". In its STL file the shape reaches from {lower} to {upper}. If those are millimetres and the case is in \
                 metres, write 1e-3*NAME(1e3*x, 1e3*y, 1e3*z)"
            )
        });
        Error::input(format!(
            "domain.level_set: the domain is empty throughout: {:?} is not negative at any vertex of the mesh. It must be \
             negative inside, lie within the mesh, and be wider than a cell ({:.3e}){units}",
            self.case.phi().text,
            self.size.width
        ))
    }
}

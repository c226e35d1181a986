//! Which preconditioner to use: a list from the cheapest to the strongest, climbed when one stalls.
//!
//! The choice depends on counts alone, never on timings, so that a run repeats exactly.

use super::gmres::{Patience, Preconditioner};
use super::ilu::COMPLETE;
use super::matrix::Matrix;
use super::matrix_free::Route;
#[cfg(feature = "hypre")]
use super::multigrid::{Multigrid, is_large};
use super::schwarz::{Schwarz, layers};
use super::system::Nodes;
use crate::case::Preconditioner as Choice;
use crate::parallel::World;

/// The levels of fill that are tried in turn.
const FILLS: [u8; 7] = [0, 1, 2, 4, 8, 16, COMPLETE];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    /// With the level of fill.
    BlockJacobi(u8),
    /// With the fill of the finest level's smoother, if that has to be ILU.
    #[cfg(feature = "hypre")]
    Multigrid(Option<u8>),
}

impl Method {
    /// `None` if it cannot be built. *Collective.*
    #[cfg_attr(not(feature = "hypre"), expect(unused_variables))]
    fn build<const B: usize>(
        self,
        world: &World,
        a: &Matrix<B>,
        nodes: &Nodes,
    ) -> Option<Box<dyn Preconditioner<B>>> {
        Some(match self {
            Self::BlockJacobi(fill) => Box::new(Schwarz::new(world, a, fill, layers(fill))?),
            #[cfg(feature = "hypre")]
            Self::Multigrid(fill) => Box::new(Multigrid::new(world, a, nodes, fill)?),
        })
    }
}

/// A method, and the most iterations that it may spend on one digit of the residual.
type Stage = (Method, usize);

/// A preconditioner, and the method that it is of.
pub type Built<const B: usize> = (Method, Box<dyn Preconditioner<B>>);

/// Degree k needs fill k − 1 at least.
fn fills(nodes: &Nodes) -> impl Iterator<Item = u8> {
    FILLS.into_iter().skip(nodes.degree - 1)
}

fn block_jacobi(nodes: &Nodes) -> impl Iterator<Item = Stage> {
    fills(nodes).map(|fill| (Method::BlockJacobi(fill), 40))
}

#[cfg(feature = "hypre")]
fn stages(world: &World, choice: Choice, nodes: &Nodes) -> Vec<Stage> {
    if choice == Choice::BlockJacobi {
        return block_jacobi(nodes).collect();
    }
    // Each level of fill costs more to set up than the last, so it is worth waiting longer to avoid it.
    let smoothed =
        fills(nodes).map(|fill| (Method::Multigrid(Some(fill)), 12 + 4 * usize::from(fill.min(7))));
    let multigrid = (nodes.degree == 1).then_some((Method::Multigrid(None), 8)).into_iter().chain(smoothed);
    // Multigrid is slow to set up without a lattice, and gains little on a few nodes of high degree.
    let cheap = choice == Choice::Auto && (!nodes.on_lattice || (nodes.degree > 1 && nodes.count <= 2000));
    // With aggregates it soon pays.
    let patience = if nodes.degree == 1 && is_large(world, nodes.count) { 4 } else { 12 };
    let first =
        fills(nodes).find(|&fill| cheap && fill > 0).map(|fill| (Method::BlockJacobi(fill), patience));
    // The coarse levels themselves can fail, on a matrix that is far from diffusion.
    let last = [4, 16, COMPLETE].map(|fill| (Method::BlockJacobi(fill), 40));
    first.into_iter().chain(multigrid).chain(last).collect()
}

#[cfg(not(feature = "hypre"))]
fn stages(_: &World, _: Choice, nodes: &Nodes) -> Vec<Stage> {
    block_jacobi(nodes).collect()
}

/// What the solves of a run have learnt.
#[derive(Clone, Default)]
pub struct Fallbacks {
    /// The stages that have stalled, and that later solves skip.
    stalled: Vec<Stage>,
    /// Likewise for what goes before them on a stencil.
    pub(super) stalled_routes: Vec<Route>,
    solves: u64,
}

/// One solve's way up the list.
pub struct Escalation<'a> {
    stalled: &'a mut Vec<Stage>,
    above: std::vec::IntoIter<Stage>,
    current: Option<Stage>,
    /// What [`Escalation::name`] speaks of.
    latest: Method,
}

impl Fallbacks {
    /// One hard slab should not slow down all the rest: ever more rarely, start from the bottom again.
    pub(super) fn count_solve(&mut self) {
        self.solves += 1;
        if self.solves >= 16 && self.solves.is_power_of_two() {
            *self = Self { solves: self.solves, ..Self::default() };
        }
    }

    pub(super) fn begin(&mut self, world: &World, choice: Choice, nodes: &Nodes) -> Escalation<'_> {
        let mut stages =
            stages(world, if world.communicator().is_some() { choice } else { Choice::BlockJacobi }, nodes);

        let strongest = stages[stages.len() - 1].0;
        stages.retain(|stage| !self.stalled.contains(stage));
        let latest = stages.first().map_or(strongest, |stage| stage.0);
        Escalation { stalled: &mut self.stalled, above: stages.into_iter(), current: None, latest }
    }
}

impl Escalation<'_> {
    /// The first preconditioner to try, or the next since the last has stalled. When none is left, the
    /// strongest that could be built gets all the iterations that remain. `known` is one that was built for this
    /// very matrix. *Collective.*
    pub fn next<const B: usize>(
        &mut self,
        world: &World,
        a: &Matrix<B>,
        nodes: &Nodes,
        mut known: Option<Built<B>>,
    ) -> Option<(Built<B>, Patience)> {
        // An iteration keeps two vectors. This many fit in 64 MB on the average rank.
        let affordable = (1 << 22) * world.size() / (nodes.count as usize * B).max(1);
        let mut build = |method: Method| {
            known
                .take()
                .filter(|known| known.0 == method)
                .or_else(|| Some((method, method.build(world, a, nodes)?)))
        };
        let previous = self.current.take();
        for stage @ (method, per_digit) in &mut self.above {
            if let Some(built) = build(method) {
                self.stalled.extend(previous);
                (self.current, self.latest) = (Some(stage), method);
                return Some((built, Patience { restart: affordable.clamp(20, 40), per_digit }));
            }
        }
        Some((
            build(previous?.0)?,
            Patience { restart: (4 * affordable).clamp(20, 300), per_digit: usize::MAX },
        ))
    }

    /// The setting that selects the latest method.
    pub fn name(&self) -> &'static str {
        if matches!(self.latest, Method::BlockJacobi(_)) { "block-jacobi" } else { "multigrid" }
    }
}

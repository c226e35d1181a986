//! The solver, one slab at a time. Every function here that takes or holds a `World` is collective,
//! and returns the same error on every rank.

mod findings;
mod load;
mod outline;
mod preflight;
mod preview;
mod replay;
mod residence;
mod schedule;
mod state;
mod tally;
mod walls;

use std::time::Instant;

pub use load::load;
use preflight::Preflight;
pub use preview::{Preview, count_steps};
pub use replay::Replay;
use residence::{Planner, Residence};
use schedule::Schedule;
use tally::Tally;

use crate::analysis::Solution;
use crate::case::Case;
use crate::element::combine;
use crate::error::{Error, Result};
use crate::linalg::Solver;
use crate::mesh::{Background, WallFace};
use crate::parallel::World;
use crate::scheme::{Before, Numbering, Scheme, SlabData};
use crate::storage::{Clock, NodalSolution};

/// Where to go on from. Each rank may bring any part of the nodes.
pub struct Resume {
    pub clock: Clock,
    pub nodes: Vec<u64>,
    pub w: Vec<f64>,
}

/// What one slab came to, over all ranks.
#[derive(Clone, Debug)]
pub struct Slab {
    pub clock: Clock,
    pub active_cells: u64,
    pub band_cells: u64,
    pub new_cells: u64,
    pub ghost_faces: u64,
    pub unknowns: u64,
    pub iterations: usize,
    pub volume: f64,
    pub heat: f64,
    pub min: Option<f64>,
    pub max: Option<f64>,
    pub probes: Vec<Option<f64>>,
    /// ‖e‖², ‖u‖², ‖∇e‖² and ‖∇u‖².
    pub norms: Option<[f64; 4]>,
    /// The busiest rank's work over the mean, where a band cell counts as two inner ones.
    pub imbalance: f64,
    pub repartitioned: bool,
    /// This rank's time to mark, assemble, solve and measure.
    pub seconds: [f64; 4],
    /// Each kind is given once.
    pub warnings: Vec<String>,
}

pub struct Stepper<'a> {
    world: &'a World,
    case: &'a Case,
    background: &'a Background,
    schedule: Schedule,
    clock: Clock,
    quench: bool,
    planner: Planner<'a>,
    here: Residence,
    numbering: Numbering,
    scheme: Scheme<'a>,
    solver: Solver,
    tally: Tally<'a>,
}

impl<'a> Stepper<'a> {
    /// Finds what is wrong with the case that only the mesh can show, and makes ready for the next slab.
    pub fn new(
        world: &'a World,
        case: &'a Case,
        background: &'a Background,
        resume: Option<Resume>,
    ) -> Result<Self> {
        let preflight = Preflight::new(case, background.size);
        preflight.check_memory(world)?;
        let schedule = Schedule::new(&preflight, resume.as_ref().map(|resume| resume.clock))?;
        let clock = resume.as_ref().map_or(schedule.start(), |resume| resume.clock);
        let mut planner = Planner::new(world, case, background, schedule, preflight.active_cells());
        let mut here = planner.settle(clock);
        match resume {
            Some(resume) => here.state.restore(world, &here.region, &resume),
            None => planner.check_not_empty()?,
        }
        world.agree(preflight.check_materials(&here.region.mesh))?;
        Ok(Self {
            world,
            case,
            background,
            schedule,
            clock,
            quench: clock.slab == 0 && preflight.is_quench(),
            planner,
            here,
            numbering: Numbering::default(),
            scheme: Scheme::new(case, background),
            solver: Solver::new(case.solver),
            tally: Tally::new(case, background.size, schedule.warnings(&preflight)),
        })
    }

    pub fn steps(&self) -> u64 {
        self.schedule.steps
    }

    pub fn clock(&self) -> Clock {
        self.clock
    }

    /// Solves the next slab.
    pub fn advance(&mut self) -> Result<Slab> {
        let (world, next) = (self.world, self.schedule.after(self.clock));
        let mut started = Instant::now();
        let mut lap = || std::mem::replace(&mut started, Instant::now()).elapsed().as_secs_f64();

        let repartitioned = self.planner.follow(&mut self.here, self.clock);
        let Residence { region, marks, fields, state, .. } = &mut self.here;
        marks.advance(world, &region.mesh, &self.planner.level_set, next.time);

        let marking = lap();

        let time = &self.scheme.time;
        let times = schedule::levels(next, time);
        let sampled = fields.advance(world, region, marks, &self.planner.samplers, &times);
        self.numbering = Numbering::new(world, region, fields);
        let numbering = &self.numbering;
        let before =
            if next.slab == 1 { Before::Initial { quench: self.quench } } else { Before::Slab(&state.w) };
        let slab = SlabData { region, marks, fields, numbering, times: &times, step: next.step, before };
        let system = world.agree(sampled.and_then(|()| match marks.open_wall() {
            Some(face) => Err(open_wall(self.case, self.background, &slab, face)),
            None => self.scheme.assemble(slab),
        }))?;
        let assembly = lap();

        let mut unknowns = state.guess(region, numbering, time);
        let iterations = self.solver.solve(world, system, &mut unknowns)?;
        state.accept(numbering, time, &unknowns);
        let solving = lap();

        self.clock = next;

        let slab = self.tally.measure(
            world,
            &self.here,
            numbering.owned * time.block(),
            next,
            self.planner.unseen,
        )?;
        Ok(Slab { iterations, repartitioned, seconds: [marking, assembly, solving, lap()], ..slab })
    }

    /// The solution at the end of the last slab. *Collective.*
    pub fn solution(&self) -> NodalSolution {
        let (solution, numbering) = (self.here.solution(self.clock.time), &self.numbering);
        // A node's owner may have no active cell of its own there, so φ and u can come from a neighbour.
        let mut values = vec![[f64::NAN; 2]; numbering.nodes.len()];
        solution.for_each_node(|node, phi, u| values[numbering.of_node[node as usize] as usize] = [phi, u]);
        numbering.halo.collect(
            self.world,
            &mut values,
            1,
            |own, other| if own[0].is_nan() { other } else { own },
        );
        let Solution { region, w, .. } = solution;
        let (owned, shared) = (&numbering.nodes[..numbering.owned], &region.unknowns);
        let (degree, dim) = (self.case.method.degree, self.case.dim);
        let (mut nodes, mut points) =
            (Vec::with_capacity(owned.len() * degree), Vec::with_capacity(owned.len() * dim));
        for &node in owned {
            let (key, point) = (&shared.keys[node as usize], &shared.space.points[node as usize]);
            nodes.push(key[0]);
            (1..degree).for_each(|i| nodes.push(key[i]));
            points.extend_from_slice(&point[..2]);
            if dim == 3 {
                points.push(point[2]);
            }
        }
        let (phi, u) = values[..owned.len()].iter().map(|&[phi, u]| (phi, u)).unzip();
        NodalSolution { nodes, points, w: owned.iter().map(|&node| w[node as usize]).collect(), u, phi }
    }
}

/// The error for a domain that reaches the mesh's boundary where no condition is given.
fn open_wall(case: &Case, background: &Background, slab: &SlabData, face: &WallFace) -> Error {
    let middle = [0, 1, 2, 3]
        .map(|i| if i == face.face as usize || i > case.dim { 0.0 } else { 1.0 / case.dim as f64 });
    let point = combine(&middle, &slab.region.mesh.corners(face.cell as usize));
    let wall = background.grid().map(|grid| grid.side(point));
    Error::run(findings::open_wall(case, point, slab.times[slab.times.len() - 1], wall))
}

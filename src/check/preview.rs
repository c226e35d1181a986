//! What a run would meet, found without solving: by marking a few slabs, or by estimates where the mesh
//! is too large for that.

use super::walls::{self, Contact};
use crate::case::{Case, Formulation};
use crate::element::Lagrange;
use crate::error::Result;
use crate::mesh::Background;
use crate::parallel::{World, memory_of_all_nodes};
use crate::simulation::resolution::{CutCellCounts, open_wall};
use crate::simulation::{Discretisation, Findings, Preflight, Schedule, hints, spread};
use crate::storage::bytes_per_node;

const MOST_SAMPLES: u64 = 9;
/// The samples together may take this many cells times nodes in a cell, which is a few seconds.
const MARKING_BUDGET: f64 = 2.5e7;
/// On a mesh with more cells, even finding a thin domain can take long.
const MOST_CELLS: f64 = 2e9;
/// What a checkpoint holds beside its nodes and the case, in bytes.
const CHECKPOINT_OVERHEAD: f64 = 6e3;

#[derive(Default)]
pub struct Preview {
    pub steps: u64,
    /// How many slabs were marked. If none, the counts are estimates.
    pub samples: u64,
    /// The most in a slab.
    pub active_cells: f64,
    pub unknowns: f64,
    /// Bytes: what all ranks need together, and what this machine has.
    pub memory: f64,
    pub available_memory: f64,
    /// How many stay on disk, and their bytes.
    pub checkpoints: u64,
    pub disk: f64,
    /// How many cells the boundary moves in a slab.
    pub cells_crossed: f64,
    /// In the sample where the domain is least resolved: the cells wholly inside, and those that are cut.
    pub resolution: Option<[usize; 2]>,
    pub is_quench: bool,
    /// The walls that the domain reaches, and when it first does.
    pub contacts: Vec<Contact>,
    /// Each names its remedy. A fault would stop the run.
    pub warnings: Vec<String>,
    pub faults: Vec<String>,
}

impl Preview {
    /// Fails for what a run would refuse as bad input, but for a mesh too large for this machine.
    pub fn new(case: &Case, background: &Background, findings: Findings) -> Result<Self> {
        let (world, size) = (World::alone(), background.size);
        let preflight = Preflight::with(case, size, findings);
        let schedule = Schedule::new(&preflight, None)?;
        let mut preview = Self {
            steps: schedule.steps,
            memory: preflight.memory(),
            available_memory: memory_of_all_nodes(&world),
            is_quench: preflight.is_quench(),
            warnings: [case.warnings.clone(), schedule.warnings(&preflight)].concat(),
            ..Self::default()
        };
        preview.warnings.extend(
            preflight
                .check_memory(&world)
                .err()
                .map(|shortage| format!("a run on one rank of this machine would be refused: {shortage}")),
        );

        let degree = case.method.level_set_degree.max(case.method.degree + 1);
        let work = preflight.active_cells() * Lagrange::new(case.dim, degree).len() as f64;
        let affordable = if size.cells > MOST_CELLS { 0 } else { (MARKING_BUDGET / work) as u64 };
        let (nodes, too_fast) = if affordable > 0 {
            preview.mark(&preflight, background, schedule, affordable.min(MOST_SAMPLES))?
        } else {
            preview.active_cells = preflight.active_cells();
            if preview.active_cells == 0.0 {
                let advice = "It must be negative inside, and the mesh should fit it closely";
                preview.warnings.push(format!("domain.level_set: a rough search found no domain. {advice}"));
            }
            ([preview.active_cells * preflight.nodes_per_cell(case.method.degree); 2], false)
        };
        preview.unknowns = nodes[1] * (case.time.degree + 1) as f64;
        preview.count_checkpoints(case, nodes[0]);
        preview.time_the_boundary(&preflight, schedule, too_fast);
        preview.find_walls(&preflight, background, schedule);
        Ok(preview)
    }

    /// Marks `count` slabs. Returns the mean and the greatest number of nodes, and whether a run would find
    /// the boundary too fast.
    fn mark(
        &mut self,
        preflight: &Preflight,
        background: &Background,
        schedule: Schedule,
        count: u64,
    ) -> Result<([f64; 2], bool)> {
        let (world, case) = (World::alone(), preflight.case);
        let mut here = Discretisation::new(&world, preflight, background);
        let (mut sum, mut most, mut too_fast, mut unresolved, mut fault) = (0.0, 0.0, false, None, None);
        for clock in spread(schedule.steps, count).map(|slab| schedule.clock(slab)) {
            let (partition, sampled) = here.visit(&World::alone(), clock);
            preflight.check_materials(&here.subdomain.spaces.mesh)?;
            if self.samples == 0 {
                self.warnings.extend(hints::jumping_conductivity(
                    &world,
                    preflight,
                    &here.subdomain.spaces.mesh,
                ));
            }
            let nodes = here.scheme.dofs().owned as f64;
            (sum, most, self.samples) = (sum + nodes, nodes.max(most), self.samples + 1);
            self.active_cells = self.active_cells.max(here.scheme.sets().active.len() as f64);
            match sampled {
                Err(error) if error.is_bad_input() => return Err(error),
                other => fault = fault.or(other.err()),
            }

            let counts @ CutCellCounts { cut, inside, .. } = CutCellCounts::of(&here.solution(&[]));
            too_fast |= counts.is_too_fast();
            if cut > 0 && self.resolution.is_none_or(|[a, b]| inside * b < a * cut) {
                self.resolution = Some([inside, cut]);
            }
            unresolved = unresolved.or_else(|| counts.unresolved(case, clock.time, partition.unseen));
        }
        if self.active_cells == 0.0 {
            here.balancer.check_not_empty(&world, &*here.level_set, schedule)?;
        }
        self.faults.extend(fault.map(|fault| fault.to_string()));
        self.warnings.extend(unresolved);
        Ok(([sum / self.samples as f64, most], too_fast))
    }

    fn count_checkpoints(&mut self, case: &Case, nodes: f64) {
        let written = if case.checkpoint.every == 0 { 0 } else { self.steps.div_ceil(case.checkpoint.every) };
        self.checkpoints = written.min(case.checkpoint.keep.map_or(u64::MAX, |keep| keep as u64));
        let each = nodes * bytes_per_node(case) as f64 + case.text.len() as f64 + CHECKPOINT_OVERHEAD;
        self.disk = self.checkpoints as f64 * each;
    }

    fn time_the_boundary(&mut self, preflight: &Preflight, schedule: Schedule, too_fast: bool) {
        self.cells_crossed = schedule.cells_crossed(preflight);
        // The cut formulation's warning is among those of the schedule.
        if preflight.case.method.formulation == Formulation::PhiFem && schedule.tolerance.is_none() {
            let measured = || too_fast.then(|| schedule.more_steps(self.cells_crossed));
            self.warnings.extend(schedule.too_fast(preflight).or_else(measured));
        }
    }

    fn find_walls(&mut self, preflight: &Preflight, background: &Background, schedule: Schedule) {
        let case = preflight.case;
        self.contacts = walls::contacts(case, background, &preflight.level_set, schedule);
        for Contact { wall, point, time, .. } in self.contacts.iter().filter(|contact| !contact.has_condition)
        {
            self.faults.push(open_wall(case, *point, *time, wall.as_deref()));
        }
    }
}

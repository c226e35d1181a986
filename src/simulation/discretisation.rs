//! The mesh, the spaces and the scheme under one slab, which can be any slab.
//!
//! What it keeps from one slab to the next only saves work: a slab comes out the same whatever came before.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::sync::Arc;

use super::balancer::{LoadBalancer, Partition};
use super::preflight::Preflight;
use super::state::{Nodal, State, to_rows};
use super::subdomain::Subdomain;
use crate::analysis::{CutSolution, PhiSolution, Solution};
use crate::case::Case;
use crate::element::Point;
use crate::error::Result;
use crate::geometry::{FormulaLevelSet, LevelSet};
use crate::mesh::{Background, Clock};
use crate::parallel::World;
use crate::scheme::{Scheme, Temperature};
use crate::storage::{NodalSolution, NodeRows};

pub struct Discretisation<'a> {
    case: &'a Case,
    pub level_set: Box<dyn LevelSet>,
    pub balancer: LoadBalancer<'a>,
    pub subdomain: Subdomain,
    pub scheme: Scheme,
    pub clock: Clock,
    /// What [`Self::rows`] has found, which lasts while cut cells are at rest.
    resting_rows: OnceCell<Arc<NodeRows>>,
}

impl<'a> Discretisation<'a> {
    /// It is under no slab yet.
    pub fn new(world: &World, preflight: &Preflight<'a>, background: &'a Background) -> Self {
        let case = preflight.case;
        Self {
            case,
            level_set: Box::new(FormulaLevelSet::new(case)),
            balancer: LoadBalancer::new(world, case, background, preflight.active_cells()),
            subdomain: Subdomain::empty(case),
            scheme: Scheme::new(case, background, preflight.is_quench()),
            clock: Clock::default(),
            resting_rows: OnceCell::new(),
        }
    }

    /// Takes this rank's part of `partition`. *Collective.*
    pub fn adopt(&mut self, world: &World, partition: &Partition) {
        if self.subdomain.layout.owners != partition.owners {
            // The old part goes before the new one comes, so that the two are never in memory together.
            self.scheme.forget();
            self.resting_rows.take();
            self.subdomain = Subdomain::empty(self.case);
            self.subdomain = self.balancer.build(world, partition);
        }
    }

    /// Marks the slab that ends at `clock`, which the partition must serve. *Collective.*
    pub fn mark(&mut self, world: &World, clock: Clock) {
        self.clock = clock;
        self.scheme.mark(world, &self.subdomain.spaces, &*self.level_set, clock);
    }

    /// Makes the slab just marked ready to assemble. *Collective*; an error is this rank's alone.
    pub fn prepare(&mut self, world: &World) -> Result<()> {
        self.scheme.prepare(world, &self.subdomain.spaces, self.clock)
    }

    /// Brings the mesh under one slab by itself, and returns the partition that this took. *Collective.*
    pub fn cover(&mut self, world: &World, clock: Clock) -> Partition {
        let partition = self.balancer.rebalance(
            world,
            &*self.level_set,
            &Partition::default(),
            clock,
            std::iter::empty(),
        );
        self.adopt(world, &partition);
        partition
    }

    /// All of the above for one slab by itself. *Collective*; an error is this rank's alone.
    pub fn visit(&mut self, world: &World, clock: Clock) -> (Partition, Result<()>) {
        let partition = self.cover(world, clock);
        self.mark(world, clock);
        (partition, self.prepare(world))
    }

    /// The level set at the slab's end, as the cut formulation has it, at points on this rank's cells.
    pub fn phi(&self, points: &[Point]) -> Vec<f64> {
        match &self.scheme {
            Scheme::Cut(scheme) if self.case.has_front() => scheme.solids.level_set(self.clock.time, points),
            _ => self.level_set.values(self.clock.time, points),
        }
    }

    /// The temperature at each node, at a level whose unknown has the `nodal` values. *Collective.*
    pub fn temperatures<'n>(
        &self,
        world: &World,
        nodal: &'n [f64],
        level: usize,
        time: f64,
    ) -> Cow<'n, [f64]> {
        match self.solution_at(nodal, level, time) {
            Solution::PhiFem(solution) => {
                let dofs = self.scheme.dofs();
                dofs.at_nodes(self.phi_and_u(world, &solution).into_iter().map(|[_, u]| u).collect()).into()
            }
            Solution::Cut(_) => nodal.into(),
        }
    }

    /// At each unknown. A node's owner may have no active cell of its own there, so they can come from a
    /// neighbour. *Collective.*
    fn phi_and_u(&self, world: &World, solution: &PhiSolution) -> Vec<[f64; 2]> {
        let dofs = self.scheme.dofs();
        let mut values = vec![[f64::NAN; 2]; dofs.nodes.len()];
        solution.for_each_node(|node, phi, u| values[dofs.of_node[node as usize] as usize] = [phi, u]);
        dofs.halo.combine(world, &mut values, 1, |own, other| if own[0].is_nan() { other } else { own });
        values
    }

    /// What [`Self::solution`] takes, from the temperature at the slab's end. *Collective.*
    pub fn values(&self, world: &World, temperature: Temperature) -> Vec<f64> {
        match &self.scheme {
            Scheme::PhiFem(_) => temperature.nodal.to_vec(),
            Scheme::Cut(scheme) => {
                scheme.space.adopt(world, &self.subdomain.spaces, scheme.last_level(), temperature)
            }
        }
    }

    /// The solution at the slab's end. `values` are w at the nodes for φ-FEM, and otherwise u at the unknowns.
    pub fn solution<'s>(&'s self, values: &'s [f64]) -> Solution<'s> {
        self.solution_at(values, self.case.time.degree + 2, self.clock.time)
    }

    pub fn solution_at<'s>(&'s self, values: &'s [f64], level: usize, time: f64) -> Solution<'s> {
        let spaces = &self.subdomain.spaces;
        match &self.scheme {
            Scheme::PhiFem(scheme) => Solution::PhiFem(PhiSolution {
                spaces,
                sets: &scheme.sets,
                fields: &scheme.fields,
                w: values,
                level,
                time,
            }),
            Scheme::Cut(scheme) => {
                Solution::Cut(CutSolution { spaces, space: &scheme.space, u: values, level, time })
            }
        }
    }

    /// The rows that this rank writes for `state`, which must be of this slab and these spaces. *Collective.*
    pub fn rows(&self, world: &World, state: &State) -> NodalSolution {
        let (w, dofs) = (&state[Nodal::Unknown], self.scheme.dofs());
        let mut owned = Cow::from(&dofs.nodes[..dofs.owned]);
        if matches!(&self.scheme, Scheme::Cut(scheme) if scheme.space.has_split_nodes) {
            owned.to_mut().dedup();
        }
        let column = |field: Nodal| match &state[field] {
            values if values.len() == owned.len() => state.share(field),
            values => Arc::new(owned.iter().map(|&node| values[node as usize]).collect()),
        };
        let with_level_set = || {
            let points = &self.subdomain.spaces.unknowns.space.points;
            self.node_rows(
                &owned,
                self.phi(&owned.iter().map(|&node| points[node as usize]).collect::<Vec<_>>()),
            )
        };
        let (nodes, u) = match (self.solution(w), &self.scheme) {
            (Solution::PhiFem(solution), _) => {
                let both = self.phi_and_u(world, &solution);
                let (phi, u) = both[..owned.len()].iter().map(|&[phi, u]| (phi, u)).unzip();
                (self.node_rows(&owned, phi), Some(u))
            }
            (_, Scheme::Cut(scheme)) if !scheme.solids.moves && !self.case.moves() => {
                (self.resting_rows.get_or_init(with_level_set).clone(), None)
            }
            _ => (with_level_set(), None),
        };
        let cycles = self.case.output.isotherm.map(|_| [Nodal::Peak, Nodal::CoolingRate].map(column));
        NodalSolution {
            nodes,
            w: column(Nodal::Unknown),
            u,
            front: state.front.as_ref().map(|front| front.rows()).unwrap_or_default(),
            cycles: cycles.unwrap_or_default(),
            pieces: to_rows(&state.pieces),
        }
    }

    fn node_rows(&self, nodes: &[u32], phi: Vec<f64>) -> Arc<NodeRows> {
        let (shared, degree, dim) = (&self.subdomain.spaces.unknowns, self.case.method.degree, self.case.dim);
        let (mut keys, mut points) =
            (Vec::with_capacity(nodes.len() * degree), Vec::with_capacity(nodes.len() * dim));
        for &node in nodes {
            let (key, point) = (&shared.keys[node as usize], &shared.space.points[node as usize]);
            keys.push(key[0]);
            (1..degree).for_each(|i| keys.push(key[i]));
            points.extend_from_slice(&point[..2]);
            if dim == 3 {
                points.push(point[2]);
            }
        }
        NodeRows::new(keys, points, phi)
    }
}

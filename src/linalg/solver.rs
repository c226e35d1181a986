//! Solves one slab's system: chooses a preconditioner, and moves to a stronger one if it stalls.

use super::csr::Rows;
use super::gmres::{Gmres, Patience, Stop, Workspace};
use super::ilu::{COMPLETE, Ilu};
use super::matrix::{Matrix, ghost_names};
use super::system::System;
use crate::case;
use crate::error::{Error, Result};
use crate::parallel::World;

/// How a solve went.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub iterations: usize,
    /// The preconditioner that finished it.
    pub method: &'static str,
}

/// The linear solver of a run.
pub struct Solver {
    settings: case::Solver,
    work: Workspace,
    fill: u8,
}

impl Solver {
    pub fn new(settings: case::Solver) -> Self {
        Self { settings, work: Workspace::default(), fill: 0 }
    }

    /// Solves `system`. `x` covers the owned nodes, which hold a guess, and the ghosts. On return both
    /// hold the solution. All ranks get the same error. *Collective.*
    pub fn solve(&mut self, world: &World, system: System, x: &mut [f64]) -> Result<Outcome> {
        match system.matrix.block {
            1 => self.solve_blocks::<1>(world, system, x),
            2 => self.solve_blocks::<2>(world, system, x),
            3 => self.solve_blocks::<3>(world, system, x),
            block => unreachable!("a node has {block} unknowns"),
        }
    }

    fn solve_blocks<const B: usize>(
        &mut self,
        world: &World,
        system: System,
        x: &mut [f64],
    ) -> Result<Outcome> {
        let System { owned, halo, matrix, mut rhs, degree, .. } = system;
        let share = Rows { start: matrix.row_start, columns: matrix.columns, values: matrix.values };
        let names = ghost_names(world, &halo, owned, share.count() - owned);
        let a = Matrix::<B>::assemble(world, share, &halo, &names);
        halo.collect(world, &mut rhs, B, |sum, part| sum + part);
        rhs.truncate(owned * B);
        let mut gmres = Gmres::new(world, &a, rhs, &x[..owned * B], &mut self.work)
            .map_err(|_| Error::run("the linear system holds a value that is not finite"))?;
        self.fill = self.fill.max(degree as u8 - 1);
        loop {
            let factors = Ilu::new(&a.local, self.fill).ok_or(Error::run("the factors are too large"));
            let per_digit = if self.fill == COMPLETE { usize::MAX } else { 40 };
            let patience = Patience { restart: 40, per_digit };
            let case::Solver { tolerance, max_iterations, .. } = self.settings;
            match gmres.run(&mut world.agree(factors)?, patience, tolerance, max_iterations) {
                Ok(()) => break,
                Err(Stop::Stalled) if self.fill < COMPLETE => {
                    self.fill = if self.fill < 7 { 2 * self.fill + 1 } else { COMPLETE };
                }
                Err(_) => {
                    return Err(Error::run(format!(
                        "the linear solver did not converge: the residual is {:.1e} after {} iterations",
                        gmres.relative_residual(),
                        gmres.iterations
                    )));
                }
            }
        }
        gmres.solution(&mut x[..owned * B]);
        halo.update(world, x, B);
        Ok(Outcome { iterations: gmres.iterations, method: "block-jacobi" })
    }
}

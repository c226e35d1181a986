//! Multigrid for a long step, with no assembled matrix but on a small coarsest level.
//!
//! Each level smooths only after its coarse correction, as [incomplete factors](super::incomplete) must.

use std::rc::{Rc, Weak};

use super::coarse_stencil::{CoarseStencil, restrict};
use super::{Multigrid, is_large};
use crate::linalg::gmres::Operator;
use crate::linalg::own_rows::OwnRows;
use crate::linalg::planes::Planes;
use crate::linalg::stencil::Stencil;
use crate::linalg::stencil_matrix::StencilMatrix;
use crate::linalg::stencil_smoother::StencilSmoother;
use crate::parallel::World;

/// The step from one level to the next coarser.
struct Level {
    coarse: CoarseStencil,
    /// Of the coarser level, unless that is the last.
    smoother: StencilSmoother,
    /// The right-hand side and the solution there; and here, the residual and what smoothing makes of it.
    b: Planes,
    x: Planes,
    residual: Planes,
    step: Planes,
}

/// Makes its second argument about A⁻¹ times its first, on the owned nodes.
type Solve = Box<dyn FnMut(&World, &Planes, &mut Planes)>;

#[derive(Default)]
pub struct StencilMultigrid {
    stencil: Weak<Stencil>,
    levels: Vec<Level>,
    /// With the fingerprint of the matrix whose entries the levels have.
    coarsest: Option<(Solve, u64)>,
}

fn assembled<const B: usize>(world: &World, a: &StencilMatrix) -> Option<Solve> {
    let OwnRows { a, nodes } = OwnRows::<B>::new(world, a.assembled(Vec::new()));
    let (mut multigrid, mut solution) = (Multigrid::new(world, &a, &nodes, None)?, vec![0.0; a.width() * B]);
    Some(Box::new(move |world, b, x| {
        multigrid.solve(world, &a, &b.joined(), &mut solution);
        for g in 0..B {
            x.plane_mut(g)[..a.rows()].iter_mut().zip(solution.chunks(B)).for_each(|(x, node)| *x = node[g]);
        }
    }))
}

impl StencilMultigrid {
    pub fn is_prepared(&self) -> bool {
        self.coarsest.is_some()
    }

    /// Frees all levels.
    pub fn expire(&mut self) {
        *self = Self::default();
    }

    /// Makes the levels those of `a`, unless those at hand `will_do`. `None` if some part cannot be built. *Collective.*
    pub fn prepare(&mut self, world: &World, a: &StencilMatrix, will_do: bool) -> Option<()> {
        if self.stencil.as_ptr() != Rc::as_ptr(&a.stencil) {
            // The old levels go before the new ones come.
            self.expire();
            *self = Self::new(world, &a.stencil);
        }
        if will_do && self.is_prepared() {
            return Some(());
        }
        let entries = a.fingerprint(None);
        if self.coarsest.as_ref().is_some_and(|(_, known)| !world.any(*known != entries)) {
            return Some(());
        }
        self.coarsest = None;
        let (mut fine, count) = (a, self.levels.len());
        for (Level { coarse, smoother, .. }, below) in self.levels.iter_mut().zip((0..count).rev()) {
            coarse.update(world, fine);
            fine = &coarse.a;
            if below > 0 {
                smoother.prepare(world, fine, false)?;
            }
        }
        let solve = [assembled::<1>, assembled::<2>, assembled::<3>][a.stencil.block - 1](world, fine)?;
        self.coarsest = Some((solve, entries));
        Some(())
    }

    /// *Collective.*
    fn new(world: &World, stencil: &Rc<Stencil>) -> Self {
        let (mut levels, mut fine) = (Vec::new(), stencil.clone());
        loop {
            let coarse = CoarseStencil::new(world, &fine);
            let finer = std::mem::replace(&mut fine, coarse.a.stencil.clone());
            let [b, x, residual, step] =
                [&fine, &fine, &finer, &finer].map(|it| Planes::zeros(it.block, it.count()));
            levels.push(Level {
                coarse,
                smoother: StencilSmoother::for_coarse_level(),
                b,
                x,
                residual,
                step,
            });
            if !is_large(world, fine.nodes) || 2 * fine.nodes > finer.nodes {
                return Self { stencil: Rc::downgrade(stencil), levels, coarsest: None };
            }
        }
    }

    /// z ≈ A⁻¹ r, with a `smoother` for the finest level. Both must be prepared. *Collective.*
    pub fn apply(
        &mut self,
        world: &World,
        (a, smoother): (&StencilMatrix, &mut StencilSmoother),
        r: &[f64],
        z: &mut [f64],
    ) {
        let (coarsest, _) = self.coarsest.as_mut().expect("it is prepared");
        cycle(world, (&mut self.levels, coarsest), (a, smoother), r, z);
    }
}

fn cycle(
    world: &World,
    (levels, coarsest): (&mut [Level], &mut Solve),
    (a, smoother): (&StencilMatrix, &mut StencilSmoother),
    r: &[f64],
    z: &mut [f64],
) {
    let (Level { coarse, smoother: next, b, x, residual, step }, below) =
        levels.split_first_mut().expect("it has a level");
    let length = r.len() / a.stencil.block;
    restrict(world, (&coarse.transfer, coarse.a.stencil.graph.owned), r.chunks(length), b);
    match below {
        [] => coarsest(world, b, x),
        _ => cycle(world, (below, coarsest), (&coarse.a, next), b.flat(), x.flat_mut()),
    }
    z.fill(0.0);
    for (g, z) in z.chunks_mut(length).enumerate() {
        coarse.transfer.prolong::<f64, 1>(world, x.plane_mut(g), 1.0, z);
    }
    a.multiply(world, z, residual.flat_mut());
    residual.flat_mut().iter_mut().zip(r).for_each(|(az, r)| *az = r - *az);
    smoother.apply(world, a, None, residual.flat(), step.flat_mut());
    z.iter_mut().zip(step.flat()).for_each(|(z, step)| *z += step);
}

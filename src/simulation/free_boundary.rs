//! Putting a field that the solution moves in the place of the typed level set.

use std::rc::Rc;

use super::discretisation::Discretisation;
use crate::case::Case;
use crate::element::Point;
use crate::error::Result;
use crate::formula::Var;
use crate::geometry::{Front, FrontPoint, Lattice, Origin, Solids};
use crate::mesh::{Background, Clock, bounding_box};
use crate::parallel::World;
use crate::scheme::Scheme;
use crate::scheme::cut::{CutFem, Motions};

/// What does not change during a run.
pub struct FreeBoundary {
    pub(super) motions: Motions,
    pub initial: Rc<Front>,
}

pub(super) fn cut_scheme(scheme: &mut Scheme) -> &mut CutFem {
    let Scheme::Cut(scheme) = scheme else { unreachable!("only the cut formulation takes [surfaces]") };
    scheme
}

/// Around this rank's cells and their ghosts.
pub(super) fn corners(here: &Discretisation) -> [Point; 2] {
    let points = &here.subdomain.spaces.mesh.points;
    if points.is_empty() { [[0.0; 3]; 2] } else { bounding_box(points) }
}

impl FreeBoundary {
    /// Cuts the typed level set, and puts a field in the place of what may move. *Collective.*
    pub fn of(
        world: &World,
        case: &Case,
        background: &Background,
        here: &mut Discretisation,
    ) -> Result<Option<Self>> {
        let Some(last) = case.surfaces.iter().rposition(|surface| surface.is_free()) else { return Ok(None) };
        let (size, instant) = (background.size, 1e-9 * case.time.end);
        world.agree(here.visit(world, Clock::default().then(instant, instant)).1)?;
        let (scheme, spaces) = (cut_scheme(&mut here.scheme), &here.subdomain.spaces);
        let mut points = scheme.motion(spaces, here.clock, None)?.points;
        points.retain(|(.., condition)| *condition >= case.walls.len());

        // Where a free surface holds may change with time, if any `where` up to its own does.
        let mut selectors = case.surfaces[..=last].iter().flat_map(|surface| &surface.selector);
        let may_spread = selectors.any(|selector| selector.expr.depends_on(Var::T));
        let (mut may_move, mut diameter) =
            (vec![u8::from(may_spread); scheme.solids.functions.len()], 0.0f64);
        for (point, primitive, _) in
            points.iter().filter(|(.., condition)| case.surfaces[condition - case.walls.len()].is_free())
        {
            (may_move[*primitive], diameter) = (1, diameter.max(point.diameter));
        }
        world.max_each(&mut may_move);
        let width = Some(world.max(diameter) / (case.dim as f64).sqrt())
            .filter(|&width| width > 0.0)
            .unwrap_or(size.width);
        let widths = background.grid().map_or([width.min(size.width); 3], |grid| grid.widths());
        let spacing = [0, 1, 2].map(|c| if c < case.dim { widths[c] } else { 1.0 });
        let lattice = Lattice { dim: case.dim, corner: size.bounds[0], spacing };
        let may_move: Vec<bool> = may_move.into_iter().map(|flag| flag > 0).collect();
        let origin = Rc::new(Origin::new(lattice, Solids::new(case, size), &may_move));

        let points: Vec<FrontPoint> = points
            .into_iter()
            .filter(|(_, primitive, _)| !origin.is_fixed(*primitive))
            .map(|(point, ..)| point)
            .collect();
        scheme.forget();
        scheme.solids = Solids::with_front(case, size, origin.fixed());
        Ok(Some(Self {
            motions: Motions::new(case, size),
            initial: Rc::new(Front::initial(world, origin, &points)),
        }))
    }

    /// Brings `here` under the slab that has led to `front`, on one process.
    pub fn visit(here: &mut Discretisation, front: &Front, clock: Clock) -> Result<()> {
        let world = World::alone();
        here.level_set = front.reach(clock.time);
        here.cover(&world, clock);
        let field = front.until(&world, corners(here), clock);
        cut_scheme(&mut here.scheme).follow(Rc::new(field));
        here.mark(&world, clock);
        here.prepare(&world)
    }
}

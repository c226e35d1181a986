//! Where the domain is: level sets, the cells that they mark, and the parts that they cut from cells.

mod cell_sets;
mod clip;
mod cut;
mod domain_sample;
mod front;
mod level_set;
mod marking;
mod subdivision;
mod survey;

pub use cell_sets::{CellSets, Face};
pub use clip::{Clipped, Piece, REFERENCE, clip, kept_first, subdivide};
pub use cut::{Cut, CutRule, Cutter, Facet, FacetRule, Pose, Solids, SurfacePoint};
pub use domain_sample::DomainSample;
pub use front::{Front, FrontPoint, Interpolant, Lattice, Origin};
pub use level_set::{FormulaLevelSet, LevelSet};
pub use marking::{MAX_HORIZON, Occupancy};
pub use subdivision::{Subdivision, Variation};
pub use survey::{Survey, survey};

//! Reference simplices, Lagrange bases, quadrature, and arithmetic on several cells at once.

mod geometry;
mod lagrange;
mod lanes;
mod quadrature;
mod simplex;
mod tabulation;
mod time;

pub use geometry::{
    Geometry, barycentric, diameter, gradient, gradients, is_covered, revolved_volume, volume,
};
pub use lagrange::{Factors, Lagrange, MAX_NODES, interpolate};
pub use lanes::{LANES, Lanes, contract, dot, gather_records, outer};
pub use quadrature::Rule;
pub use simplex::{Bary, Point, area, axis_orders, combine, cross, inner, minus, norm, scaled};
pub use tabulation::{Derivatives, Jet, Tabulation};
pub use time::{GaussPoint, MAX_BLOCK, TimeBasis};

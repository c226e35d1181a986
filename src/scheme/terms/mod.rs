//! The terms of the weak forms, each at one quadrature point of a batch.
//!
//! A term adds products to a [`Form`](super::form::Form): a test function v, times a quantity that is
//! linearised about the present temperature u. That gives the residual and the Jacobian at once, and a
//! linear problem is one step of Newton's method. `docs/method.md` has the whole weak forms.

mod ablation;
mod advection;
mod band;
mod boundary;
mod diffusion;
mod ghost_penalty;
mod nitsche;
mod storage;
mod transport;

pub use ablation::ablation;
pub use advection::{RESOLVED_PECLET, advection, advection_of_enthalpy, unresolved};
pub use band::{Residuals, band, band_in_time};
pub use boundary::{inflow, lumped_intake, outer_face};
pub use diffusion::{diffusion, diffusion_through_conductivity};
pub use ghost_penalty::ghost_penalty;
pub use nitsche::{Contact, Traces, nitsche};
pub use storage::storage;
pub use transport::transport;

//! Looking at a run: files for ParaView, plots, and the report.

mod beginning;
mod bending;
mod convergence;
mod cover;
mod cut_mesher;
mod frame;
mod lattice;
mod phi_mesher;
mod plot;
mod profiles;
mod proximity;
mod raster;
mod replay;
mod report;
mod setting;
mod simplices;
mod snapshot;
mod surfaces;
mod table;
mod trends;
mod vtkhdf;
mod vtu;

pub use convergence::Convergence;
pub use frame::{Extent, Framer, TimeSeries};
pub use plot::{Curve, Plot, Scale};
pub use replay::Replay;
pub use report::Report;
pub use setting::{Quantity, Setting};
pub use vtkhdf::VtkHdf;
pub use vtu::Vtu;

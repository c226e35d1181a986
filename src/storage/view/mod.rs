//! Looking at a run: files for ParaView, plots, and the report.

mod frame;
mod plot;
mod raster;
mod recording;
mod report;
mod snapshot;
mod trends;
mod vtkhdf;
mod vtu;

pub use frame::{Extent, Frame, TimeSeries};
pub use plot::{Curve, Plot, Scale};
pub use recording::Recording;
pub use report::Report;
pub use snapshot::Snapshot;
pub use vtkhdf::VtkHdf;
pub use vtu::Vtu;

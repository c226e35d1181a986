//! `phiheat export`.

use clap::{Args, ValueEnum};

use super::text::{count, number, print, say};
use super::viewing::{RunArgs, progress_bar};
use crate::error::{Error, Result};
use crate::storage::Recording;
use crate::view::{Extent, Framer, Quantity, Replay, Setting, TimeSeries, VtkHdf, Vtu};

const EXAMPLES: &str = "\
Examples:
  phiheat export runs/disk                          writes runs/disk/solution.vtkhdf
  phiheat export runs/disk --format vtu             writes runs/disk/solution.pvd and its pieces
  phiheat export runs/fine --from 100 --stride 10
  phiheat export runs/disk --active -o debug

The run may be in progress. A damaged checkpoint is named and left out.";

/// Turn a run's checkpoints into a time series for ParaView
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Export {
    #[command(flatten)]
    run: RunArgs,
    /// The file format
    #[arg(long, value_enum, default_value_t = Format::Vtkhdf)]
    format: Format,
    /// The first slab; 0 is the initial data
    #[arg(long, value_name = "SLAB", default_value_t = 0)]
    from: u64,
    /// The last slab [default: the newest]
    #[arg(long, value_name = "SLAB")]
    to: Option<u64>,
    /// Take every Nth slab, counted from the first
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    stride: u64,
    /// Write the whole active cells, with phi, the cell sets and the ranks, rather than the domain
    #[arg(long)]
    active: bool,
    /// Split each edge of a cell into N parts [default: 1 at degree k = 1, else 2k in 2D and k in 3D]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=16))]
    subdivide: Option<u8>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// One file, for ParaView 5.12 and later
    Vtkhdf,
    /// A file for each slab and an index, for any ParaView
    Vtu,
}

impl Export {
    pub fn execute(self) -> Result<()> {
        let recording = Recording::open(&self.run.directory)?;
        let mut slabs = self.choose_slabs(&recording)?;
        let replay = Replay::new(&recording)?;
        // A steady run's initial data are only a first guess.
        slabs.retain(|&slab| slab > 0 || !replay.case.time.steady || self.to == Some(0));
        let (dim, degree) = (replay.case.dim as u8, replay.case.method.degree as u8);
        let parts = self.subdivide.unwrap_or(if degree == 1 { 1 } else { degree * (4 - dim) });
        let mut framer = Framer::new(if self.active { Extent::ActiveCells } else { Extent::Domain }, parts);
        let directory = self.run.destination()?;
        let mut series: Box<dyn TimeSeries> = match self.format {
            Format::Vtkhdf => Box::new(VtkHdf::create(&directory)?),
            Format::Vtu => Box::new(Vtu::new(&directory)),
        };

        let (bar, mut times) = (progress_bar(slabs.len()), Vec::new());
        let warn = |text| bar.suspend(|| say(format!("warning: {text}")));
        replay.each(&slabs, warn, |snapshot| {
            bar.inc(1);
            times.push(snapshot.solution.time());
            series.append(framer.frame(snapshot))
        })?;
        drop(bar);
        let Some(&last) = times.last().filter(|&&last| last > 0.0 || slabs == [0]) else {
            return Err(Error::run(format!(
                "none of these checkpoints in {} is sound",
                self.run.directory.display()
            )));
        };
        let (path, frames) = (series.finish()?, count(times.len(), "frame"));
        let span = match replay.case.time.steady {
            true => "steady".into(),
            false => format!(
                "t = {} to {}",
                number(times[0]),
                Setting::of(&recording).amount(number(last), Quantity::Time)
            ),
        };
        print(format!("wrote {}: {frames}, {span}", path.display()))
    }

    fn choose_slabs(&self, recording: &Recording) -> Result<Vec<u64>> {
        let (mut slabs, place) = (recording.slabs(), self.run.directory.display());
        let (Some(&oldest), Some(&newest)) = (slabs.get(1), slabs.last()) else {
            return Err(Error::input(format!(
                "{place} has no checkpoint to export. Wait for one, or run the case with checkpoint.every above 0"
            )));
        };
        let held =
            format!("{place} has {}, of slabs {oldest} to {newest}", count(slabs.len() - 1, "checkpoint"));
        // The initial data belong to no slab, so they have no active cells.
        let range = self.from.max(self.active.into())..=self.to.unwrap_or(u64::MAX);
        slabs.retain(|slab| range.contains(slab) && (slab - self.from).is_multiple_of(self.stride));
        if slabs.last().is_none_or(|&last| last == 0 && self.to != Some(0)) {
            return Err(Error::input(format!("--from, --to and --stride select no checkpoint: {held}")));
        }
        Ok(slabs)
    }
}

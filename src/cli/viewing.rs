//! What `export` and `report` share.

use std::fs;
use std::path::PathBuf;

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{Error, Result};

#[derive(Args)]
pub struct RunArgs {
    /// The directory of a run
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,
    /// The directory to write into [default: DIR]
    #[arg(short, long, value_name = "OTHER")]
    output: Option<PathBuf>,
}

impl RunArgs {
    /// The directory to write into, which is created if need be.
    pub fn destination(&self) -> Result<PathBuf> {
        let path = self.output.as_ref().unwrap_or(&self.directory);
        fs::create_dir_all(path)
            .map_err(|e| Error::input(format!("cannot create {}: {e}", path.display())))?;
        Ok(path.clone())
    }
}

/// A bar that counts frames on a terminal, and goes when it is dropped.
pub fn progress_bar(frames: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("[{bar:24}] frame {pos}/{len}  {eta} left")
        .map_or_else(|_| ProgressStyle::default_bar(), |style| style.progress_chars("=> "));
    ProgressBar::new(frames as u64).with_style(style).with_finish(ProgressFinish::AndClear)
}

//! What a checkpoint holds, and reading one back with its checksums verified.
//!
//! `docs/outputs.md` gives the layout. HDF5 checksums its own metadata, and every dataset carries
//! the CRC-32 of its bytes, so no byte of the file goes unchecked.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytemuck::{Pod, cast_slice};
use crc32fast::Hasher;
use hdf5_metno::{self as hdf5, Dataset, H5Type};
use serde::{Deserialize, Serialize};

use super::columns::Columns;
use super::pace::Pace;
use super::summary::{RunningSums, Summary};
use crate::case::Formulation;
use crate::error::{Error, Result};
use crate::mesh::Clock;
use crate::parallel::World;

/// The version of the layout that this program writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 2;

const _: () = assert!(cfg!(target_endian = "little"), "checksums are those of little-endian bytes");

/// The datasets of the solution, and whether each holds integers. Those after the nodal ones come in pairs of
/// equal length, which only some runs have.
pub(super) const DATASETS: [(&str, bool); 11] = [
    ("nodes", true),
    ("points", false),
    ("w", false),
    ("u", false),
    ("phi", false),
    ("piece_cells", true),
    ("piece_values", false),
    ("front_blocks", true),
    ("front_values", false),
    ("peak", false),
    ("cooling_rate", false),
];
const NODAL_DATASETS: usize = 5;

/// Rows read at a time.
const PIECE: usize = 1 << 18;

/// The solution at the end of a slab, on n nodes of the active cells.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct NodalSolution {
    pub nodes: Arc<NodeRows>,
    /// It and the `cycles` may be those of the run's state, which saves a copy.
    pub w: Arc<Vec<f64>>,
    /// The temperature, where φ < 0. If that is `w`, every rank leaves it out.
    pub u: Option<Vec<f64>>,
    pub pieces: PieceRows,
    /// The blocks of a free boundary's field, and the values at their nodes.
    pub front: (Vec<u64>, Vec<f64>),
    /// With `output.isotherm`: at each node, the peak temperature and the cooling rate.
    pub cycles: [Arc<Vec<f64>>; 2],
}

/// What the checkpoints of a body at rest have in common.
#[derive(Debug, Default, PartialEq)]
pub struct NodeRows {
    /// n × k global vertex ids: a node of degree k is the mean of k vertices, ascending with repeats.
    pub keys: Vec<u64>,
    /// n × dimension.
    pub points: Vec<f64>,
    pub phi: Vec<f64>,
    /// Of those three.
    pub(super) checksums: [u32; 3],
}

impl NodeRows {
    pub fn new(keys: Vec<u64>, points: Vec<f64>, phi: Vec<f64>) -> Arc<Self> {
        let checksums = [cast_slice(&keys), cast_slice(&points), cast_slice(&phi)].map(crc32fast::hash);
        Arc::new(Self { keys, points, phi, checksums })
    }
}

impl NodalSolution {
    pub fn temperatures(&self) -> &[f64] {
        self.u.as_ref().unwrap_or(&self.w)
    }
}

/// The entries in a row of [`PieceRows::cells`].
pub const PIECE_KEY: usize = 5;

/// The temperature on each piece of the cells that have a node with several: at a gap or an interface.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PieceRows {
    /// The cell's four global vertex ids, and the number of the piece's material.
    pub cells: Vec<u64>,
    /// The three coordinates of the piece's centroid, and its temperature at the cell's nodes.
    pub values: Vec<f64>,
}

/// All that a restart needs beside the solution.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RunRecord {
    pub clock: Clock,
    /// The keys of the case that a restart may not change, with their values.
    pub identity: BTreeMap<String, String>,
    #[serde(flatten)]
    pub columns: Columns,
    #[serde(default)]
    pub pace: Pace,
    /// This slab's line of the history.
    pub row: String,
    pub sums: RunningSums,
    /// The run up to this slab.
    pub summary: Summary,
}

impl RunRecord {
    /// Format 1 had equal steps only, and so neither weighed its sums by them nor needed the earlier time.
    /// It had no heat balance either, so one begins here.
    fn migrate_from_format_1(&mut self) {
        let Clock { slab, time, step, .. } = self.clock;
        self.clock.earlier_time = time * slab.saturating_sub(2) as f64 / slab.max(1) as f64;
        self.pace.step = step;
        (self.sums.balance.since, self.sums.balance.first_heat) = (slab, self.summary.heat.unwrap_or(0.0));
        self.sums.newton_iterations = slab;
        self.sums.norms.iter_mut().flat_map(|norms| &mut norms[2..]).for_each(|sum| *sum *= step);
    }
}

/// The CRC-32 of pieces laid end to end, from the CRC-32 and the length of each.
pub(super) fn joined_checksum(pieces: impl Iterator<Item = (u64, u64)>) -> u32 {
    let mut whole = Hasher::new();
    pieces.for_each(|(crc, length)| whole.combine(&Hasher::new_with_initial_len(crc as u32, length)));
    whole.finalize()
}

/// Access without HDF5's own file locks, which many cluster file systems lack.
pub fn file_access() -> hdf5::FileBuilder {
    let mut builder = hdf5::File::with_options();
    builder.fapl().file_locking(false);
    builder
}

fn damaged(path: &Path, cause: impl Display) -> Error {
    Error::run(format!("{} is damaged: {cause}", path.display()))
}

/// An open checkpoint, verified but for its solution.
///
/// Damage is a run error. A file that is missing, forbidden or of a newer format is bad input.
pub struct CheckpointFile {
    path: PathBuf,
    file: hdf5::File,
    pub version: u64,
    pub case: String,
    pub record: RunRecord,
    /// Rank r wrote the rows from entry r up to entry r + 1.
    pub rank_offsets: Vec<u64>,
    pub rows: usize,
    pub dim: usize,
    pub degree: usize,
    /// The names of its datasets.
    names: Vec<String>,
}

impl CheckpointFile {
    pub fn open(path: &Path) -> Result<Self> {
        std::fs::File::open(path)
            .map_err(|e| Error::input(format!("cannot read {}: {e}", path.display())))?;
        let file = file_access().open(path).map_err(|e| damaged(path, e))?;
        let version: u64 =
            file.attr("format_version").and_then(|a| a.read_scalar()).map_err(|e| damaged(path, e))?;
        if version > FORMAT_VERSION.into() {
            return Err(Error::input(format!(
                "{} has checkpoint format version {version}, and this phiheat ({}) reads up to version \
                 {FORMAT_VERSION}; use the newer phiheat that wrote it",
                path.display(),
                env!("CARGO_PKG_VERSION"),
            )));
        }
        Self::describe(path, file, version).map_err(|e| damaged(path, e))
    }

    /// Opens the checkpoint whose name says that it holds `slab`.
    pub fn open_slab(path: &Path, slab: u64) -> Result<Self> {
        let file = Self::open(path)?;
        match file.record.clock.slab {
            held if held == slab => Ok(file),
            held => Err(damaged(path, format!("it holds slab {held}"))),
        }
    }

    fn describe(path: &Path, file: hdf5::File, version: u64) -> hdf5::Result<Self> {
        let case = String::from_utf8(read_small(&file, "case")?).map_err(|e| e.to_string())?;
        let mut record: RunRecord =
            serde_json::from_slice(&read_small(&file, "state")?).map_err(|e| e.to_string())?;
        if version == 1 {
            record.migrate_from_format_1();
        }
        let rank_offsets: Vec<u64> = read_small(&file, "rank_offsets")?;
        let shape = |name| file.dataset(name).map(|dataset| dataset.shape());
        let (&[rows, degree], &[points, dim]) = (&shape("nodes")?[..], &shape("points")?[..]) else {
            return Err("`nodes` and `points` are not tables".into());
        };
        let fits = points == rows
            && [shape("w")?, shape("u")?, shape("phi")?].iter().all(|shape| *shape == [rows])
            && rank_offsets.last() == Some(&(rows as u64));
        let (names, mut is_paired) = (file.member_names()?, true);
        for &[(first, _), (second, _)] in DATASETS[NODAL_DATASETS..].as_chunks().0 {
            let is_due = first == "piece_cells" && record.summary.formulation == Formulation::Cut;
            if is_due || names.iter().any(|name| name == first) {
                let length = shape(first)?.first().copied();
                is_paired &=
                    length == shape(second)?.first().copied() && (first != "peak" || length == Some(rows));
            }
        }
        if !(fits && is_paired) {
            return Err("its datasets differ in length".into());
        }
        Ok(Self { path: path.into(), file, version, case, record, rank_offsets, rows, dim, degree, names })
    }

    /// Verifies a dataset, if the run has it, and hands this rank's share of its rows to `take`, a piece at a time.
    /// *Collective.*
    fn scan<T: H5Type + Pod>(&self, world: &World, name: &str, mut take: impl FnMut(&[T])) -> Result<()> {
        if !self.names.iter().any(|held| held == name) {
            return Ok(());
        }
        let (mut hasher, mut length) = (Hasher::new(), 0);
        let mut read = || -> hdf5::Result<Dataset> {
            let dataset = self.file.dataset(name)?;
            let rows = dataset.shape().first().copied().unwrap_or(0);
            let [first, end] = [0, 1].map(|i| rows * (world.rank() + i) / world.size());
            for start in (first..end).step_by(PIECE) {
                let rows = start..end.min(start + PIECE);
                let (piece, _) = match dataset.ndim() {
                    1 => dataset.read_slice_1d::<T, _>(rows)?.into_raw_vec_and_offset(),
                    _ => dataset.read_slice_2d::<T, _>((rows, ..))?.into_raw_vec_and_offset(),
                };
                hasher.update(cast_slice(&piece));
                length += size_of_val(&piece[..]) as u64;
                take(&piece);
            }
            Ok(dataset)
        };
        let dataset = world.agree(read().map_err(|e| damaged(&self.path, e)))?;
        let pieces = world.gather_all(&[[hasher.finalize().into(), length]]);
        let checksum = joined_checksum(pieces.into_iter().map(|[crc, length]| (crc, length)));
        world.agree(compare(&dataset, name, checksum).map_err(|e| damaged(&self.path, e)))
    }

    /// This rank's share of a dataset, verified. *Collective.*
    fn column<T: H5Type + Pod>(&self, world: &World, name: &str) -> Result<Vec<T>> {
        let mut values = Vec::new();
        self.scan(world, name, |piece| values.extend_from_slice(piece)).map(|()| values)
    }

    /// An even share of the rows for each rank, verified. *Collective.*
    pub fn solution(&self, world: &World) -> Result<NodalSolution> {
        Ok(NodalSolution {
            nodes: NodeRows::new(
                self.column(world, "nodes")?,
                self.column(world, "points")?,
                self.column(world, "phi")?,
            ),
            w: self.column(world, "w")?.into(),
            u: Some(self.column(world, "u")?),
            pieces: PieceRows {
                cells: self.column(world, "piece_cells")?,
                values: self.column(world, "piece_values")?,
            },
            front: (self.column(world, "front_blocks")?, self.column(world, "front_values")?),
            cycles: [self.column(world, "peak")?, self.column(world, "cooling_rate")?].map(Arc::new),
        })
    }

    /// Verifies the solution without holding it in memory.
    pub fn verify(&self) -> Result<()> {
        let world = World::alone();
        DATASETS.iter().try_for_each(|&(name, is_integer)| match is_integer {
            true => self.scan::<u64>(&world, name, |_| ()),
            false => self.scan::<f64>(&world, name, |_| ()),
        })
    }
}

fn compare(dataset: &Dataset, name: &str, checksum: u32) -> hdf5::Result<()> {
    if dataset.attr("crc32")?.read_scalar::<u32>()? == checksum {
        Ok(())
    } else {
        Err(format!("the checksum of `{name}` does not match").into())
    }
}

fn read_small<T: H5Type + Pod>(file: &hdf5::File, name: &str) -> hdf5::Result<Vec<T>> {
    let dataset = file.dataset(name)?;
    let values = dataset.read_raw()?;
    compare(&dataset, name, crc32fast::hash(cast_slice(&values))).map(|()| values)
}

/// The whole solution at the end of one slab, on the nodes of the active cells.
///
/// The order of the nodes depends on how many ranks wrote them.
#[derive(Debug)]
pub struct Checkpoint {
    /// The case as run. Its paths are relative to the run's directory.
    pub(crate) case: String,
    pub(crate) record: RunRecord,
    pub(crate) dim: usize,
    pub(crate) solution: NodalSolution,
}

impl Checkpoint {
    /// Reads a checkpoint and verifies its checksums. It needs no MPI, and the run may be in progress.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let file = CheckpointFile::open(path.as_ref())?;
        let solution = file.solution(&World::alone())?;
        let CheckpointFile { case, record, dim, .. } = file;
        Ok(Self { case, record, dim, solution })
    }

    /// The case as run, in TOML.
    pub fn case(&self) -> &str {
        &self.case
    }

    /// The run up to this slab, with the slab's number and its end time.
    pub fn summary(&self) -> &Summary {
        &self.record.summary
    }

    /// The two or three coordinates of each node.
    pub fn points(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.solution.nodes.points.chunks_exact(self.dim)
    }

    /// The temperature at each node. It has a meaning only where [`Self::phi`] is negative.
    pub fn u(&self) -> &[f64] {
        self.solution.temperatures()
    }

    /// The level set at each node: negative inside the domain.
    pub fn phi(&self) -> &[f64] {
        &self.solution.nodes.phi
    }
}

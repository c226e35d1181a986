//! Writing checkpoints: in parallel, atomically, and while the next slab is computed.
//!
//! Rank 0 lays out an HDF5 file under a temporary name, and tells the others where its datasets lie.
//! Each rank writes its own rows there and syncs them. Once all have succeeded, rank 0 renames the
//! file, and only then removes older ones. No rank waits for another inside a write, so a full disk
//! is an error like any other.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use bytemuck::{Pod, cast_slice};
use hdf5_metno::dataset::{AllocTime, FillTime};
use hdf5_metno::file::LibraryVersion;
use hdf5_metno::{self as hdf5, Dataset, H5Type, Location};

use super::checkpoint::{
    DATASETS, FORMAT_VERSION, NodalSolution, NodeRows, PIECE_KEY, RunRecord, file_access, joined_checksum,
};
use super::direct::DirectWriter;
use super::files::{PARTIAL, cannot_write, publish, remove, suffixed};
use super::history::History;
use super::layout::{checkpoint_path, list_checkpoints};
use super::resting::RestingRows;
use crate::case::{Case, Formulation};
use crate::element::Lagrange;
use crate::error::{Error, Result};
use crate::geometry::Front;
use crate::parallel::World;

/// The datasets that hold the [`NodeRows`], in the order of their checksums.
const NODE_ROWS: [&str; 3] = ["nodes", "points", "phi"];

/// The bytes of each of [`DATASETS`]. Every entry takes eight.
fn columns(solution: &NodalSolution) -> [&[u8]; DATASETS.len()] {
    let NodalSolution { nodes, w, u, pieces, front, cycles: [peak, cooling] } = solution;
    let NodeRows { keys, points, phi, .. } = &**nodes;
    let [nodes, cells, blocks] = [keys, &pieces.cells, &front.0].map(|numbers| cast_slice(numbers));
    let [points, w, phi, pieces, front, peak, cooling] =
        [points, w, phi, &pieces.values, &front.1, peak, cooling].map(|values: &Vec<f64>| cast_slice(values));
    let u = cast_slice(u.as_deref().unwrap_or_default());
    [nodes, points, w, u, phi, cells, pieces, blocks, front, peak, cooling]
}

/// The checksum and the length in bytes of each of [`DATASETS`].
fn shares(solution: &NodalSolution) -> [[u64; 2]; DATASETS.len()] {
    let columns = columns(solution);
    std::array::from_fn(|i| {
        let checksum = match NODE_ROWS.iter().position(|&name| name == DATASETS[i].0) {
            Some(known) => solution.nodes.checksums[known],
            None => crc32fast::hash(columns[i]),
        };
        [checksum.into(), columns[i].len() as u64]
    })
}

/// The entries in a row of each of [`DATASETS`]; 0 if a run of `case` does not write it.
fn widths(case: &Case) -> Vec<usize> {
    let (degree, dim) = (case.method.degree, case.dim);
    let pairs = [
        (case.method.formulation == Formulation::Cut, [PIECE_KEY, 3 + Lagrange::new(dim, degree).len()]),
        (case.has_front(), [3, Front::row_width(dim)]),
        (case.output.isotherm.is_some(), [1, 1]),
    ];
    let pairs = pairs.into_iter().flat_map(|(is_written, widths)| if is_written { widths } else { [0; 2] });
    [degree, dim, 1, 1, 1].into_iter().chain(pairs).collect()
}

/// What each node adds to a checkpoint of `case`.
pub fn bytes_per_node(case: &Case) -> usize {
    let is_nodal = |name: &str| match name {
        "u" => case.method.formulation != Formulation::Cut,
        _ => !name.starts_with("piece_") && !name.starts_with("front_"),
    };
    DATASETS
        .iter()
        .zip(widths(case))
        .filter(|((name, _), _)| is_nodal(name))
        .map(|(_, width)| 8 * width)
        .sum()
}

/// Work for the disk, on a thread of its own.
#[derive(Default)]
struct BackgroundTask(Option<JoinHandle<Result<()>>>);

impl BackgroundTask {
    fn start(work: impl FnOnce() -> Result<()> + Send + 'static) -> Self {
        Self(Some(thread::spawn(work)))
    }

    fn wait(&mut self) -> Result<()> {
        let Some(thread) = self.0.take() else { return Ok(()) };
        thread.join().unwrap_or_else(|_| Err(Error::run("the thread that writes checkpoints panicked")))
    }
}

/// Writes the checkpoints of one launch.
pub struct CheckpointWriter<'a> {
    world: &'a World,
    directory: PathBuf,
    case_text: String,
    widths: Vec<usize>,
    keep: Option<usize>,
    /// Rank 0's, which is synced with each checkpoint.
    history: Option<Arc<History>>,
    /// The checkpoint that `writing` fills.
    pending: Option<PathBuf>,
    writing: BackgroundTask,
    publishing: BackgroundTask,
    resting: RestingRows,
}

impl<'a> CheckpointWriter<'a> {
    /// `case_text` is the case as it stands in the run's `directory`; only rank 0's is used.
    pub fn new(
        world: &'a World,
        directory: &Path,
        case: &Case,
        case_text: String,
        history: Option<Arc<History>>,
    ) -> Self {
        Self {
            world,
            directory: directory.into(),
            case_text,
            widths: widths(case),
            keep: case.checkpoint.keep,
            history,
            pending: None,
            writing: BackgroundTask::default(),
            publishing: BackgroundTask::default(),
            resting: RestingRows::default(),
        }
    }

    /// Starts a checkpoint of each rank's own nodes. It appears at the next [`Self::commit`].
    /// *Collective.*
    pub fn start(&mut self, record: &RunRecord, solution: NodalSolution) -> Result<()> {
        self.commit()?;
        let world = self.world;
        let path = checkpoint_path(&self.directory, record.clock.slab);
        let partial = suffixed(&path, PARTIAL);

        let shares = world.gather_all(&[shares(&solution)]);
        let addresses = world.on_root(|| {
            let laid_out = self.lay_out(&partial, record, &shares, solution.u.is_none());
            laid_out.map_err(|e| cannot_write(&path)(cause_of(e))).inspect_err(|_| drop(remove(&partial)))
        })?;
        let before = |i: usize| shares[..world.rank()].iter().map(|share| share[i][1]).sum::<u64>();
        let addresses: Vec<(usize, u64)> =
            addresses.into_iter().map(|(i, address)| (i, address + before(i))).collect();

        let writer = open_rows(world, &partial);
        let is_direct = writer.as_ref().is_ok_and(DirectWriter::is_direct);
        let of_nodes = addresses
            .iter()
            .copied()
            .filter(|&(column, _)| is_direct && NODE_ROWS.contains(&DATASETS[column].0));
        let staged = self.resting.stage(&solution.nodes, of_nodes.collect(), &columns(&solution));
        let (history, name) = (self.history.clone(), path.clone());
        self.writing = BackgroundTask::start(move || {
            let mut writer = writer?;
            for (column, address) in addresses {
                let staged = staged.iter().find(|(own, _)| *own == column);
                let bytes = staged.map_or(columns(&solution)[column], |(_, staged)| staged.bytes());
                writer.write_all_at(bytes, address).map_err(cannot_write(&name))?;
            }
            drop(solution);
            writer.file.sync_data().map_err(cannot_write(&name))?;
            // A run seldom reads its checkpoints, and the next can be written through the same memory.
            drop_cached_pages(&writer.file);
            history.map_or(Ok(()), |history| history.sync())
        });
        self.pending = Some(path);
        Ok(())
    }

    /// Waits for every rank's rows of the checkpoint under way, and has it renamed. *Collective.*
    pub fn commit(&mut self) -> Result<()> {
        let Some(path) = self.pending.take() else { return Ok(()) };
        let partial = suffixed(&path, PARTIAL);
        let outcome = self.world.agree(self.publishing.wait().and(self.writing.wait()));
        if self.world.is_root() && outcome.is_err() {
            let _ = fs::remove_file(&partial);
        } else if self.world.is_root() {
            let (directory, keep) = (self.directory.clone(), self.keep);
            self.publishing = BackgroundTask::start(move || {
                publish(&partial, &path).map_err(cannot_write(&path))?;
                let Some(keep) = keep else { return Ok(()) };
                let all = list_checkpoints(&directory)?;
                let older = all.iter().rev().skip_while(|(_, other)| *other != path);
                older.skip(keep.max(1)).try_for_each(|(_, old)| remove(old))
            });
        }
        outcome
    }

    /// Returns once every checkpoint started is durable under its own name. *Collective.*
    pub fn flush(&mut self) -> Result<()> {
        self.commit()?;
        self.world.agree(self.publishing.wait())
    }

    /// Writes all of the file but the rows of the solution. Returns each column that is to be written, with its address.
    fn lay_out(
        &self,
        path: &Path,
        record: &RunRecord,
        shares: &[[[u64; 2]; DATASETS.len()]],
        u_is_w: bool,
    ) -> hdf5::Result<Vec<(usize, u64)>> {
        // HDF5 has checksummed its metadata since format 1.8. Without blocks, it leaves no unchecked gaps.
        let mut access = file_access();
        access.fapl().libver_bounds(LibraryVersion::V18, LibraryVersion::V18);
        access.fapl().meta_block_size(0).small_data_block_size(0);
        // A buffered write would fail when its dataset is dropped, where no error is seen.
        access.fapl().sieve_buf_size(0);
        access.fcpl().obj_track_times(false);
        let file = access.create(path)?;
        attribute(&file, "format_version", FORMAT_VERSION)?;
        attribute(&file, "slab", record.clock.slab)?;
        attribute(&file, "time", record.clock.time)?;
        write_small(&file, "case", self.case_text.as_bytes())?;
        let rows = |ranks: usize, i: usize| {
            shares[..ranks].iter().map(|share| share[i][1] / (8 * self.widths[i] as u64)).sum::<u64>()
        };
        write_small(
            &file,
            "rank_offsets",
            &(0..=shares.len()).map(|ranks| rows(ranks, 0)).collect::<Vec<_>>(),
        )?;

        let mut addresses = Vec::new();
        for (i, (&width, (name, is_integer))) in self.widths.iter().zip(DATASETS).enumerate() {
            if width == 0 {
                continue;
            }
            if name == "u" && u_is_w {
                file.link_hard("w", name)?;
                continue;
            }
            let checksum = joined_checksum(shares.iter().map(|share| share[i].into()));
            let shape =
                &[rows(shares.len(), i) as usize, width][..if is_integer || width > 1 { 2 } else { 1 }];
            let dataset =
                if is_integer { reserve::<u64> } else { reserve::<f64> }(&file, name, shape, checksum)?;
            // An empty dataset has no address, and nothing is written to it.
            addresses.extend(dataset.offset().map(|address| (i, address)));
        }
        // Its length varies, and would move the rows.
        write_small(&file, "state", &serde_json::to_vec(record).map_err(|e| e.to_string())?)?;
        file.close().map(|()| addresses)
    }
}

fn attribute<T: H5Type>(owner: &Location, name: &str, value: T) -> hdf5::Result<()> {
    owner.new_attr::<T>().create(name)?.write_scalar(&value)
}

/// Creates a contiguous dataset, with its place in the file but without its contents.
fn reserve<T: H5Type>(file: &hdf5::File, name: &str, shape: &[usize], crc: u32) -> hdf5::Result<Dataset> {
    let builder = file.new_dataset::<T>().no_chunk().obj_track_times(false);
    let builder = builder.alloc_time(Some(AllocTime::Early)).fill_time(FillTime::Never);
    let dataset = builder.shape(shape).create(name)?;
    attribute(&dataset, "crc32", crc).map(|()| dataset)
}

fn write_small<T: H5Type + Pod>(file: &hdf5::File, name: &str, values: &[T]) -> hdf5::Result<()> {
    reserve::<T>(file, name, &[values.len()], crc32fast::hash(cast_slice(values)))?.write_raw(values)
}

/// The system's error behind one of HDF5's, which reports it only as text.
pub fn cause_of(error: hdf5::Error) -> io::Error {
    let errno = |text: &str| text.split_once("errno = ")?.1.split(',').next()?.parse().ok();
    let stack = error.stack();
    match stack.iter().flat_map(|stack| stack.iter()).find_map(|frame| errno(frame.desc())) {
        Some(code) => io::Error::from_raw_os_error(code),
        None => io::Error::other(error.to_string()),
    }
}

/// Opens the file that rank 0 has laid out, for this rank's rows.
fn open_rows(world: &World, path: &Path) -> Result<DirectWriter> {
    let writer = DirectWriter::open(path).map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => Error::run(format!(
            "rank {} cannot see {}; the output directory must be on a file system that all ranks share",
            world.rank(),
            path.display()
        )),
        _ => cannot_write(path)(cause),
    })?;
    // NFS writes back the whole of a page that it has cached, which would overwrite another node's
    // rows with the zeros that the layout left there. So those pages are dropped first.
    if world.size() > 1 {
        drop_cached_pages(&writer.file);
    }
    Ok(writer)
}

/// Lets the system forget those pages of a file that are on the disk.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
fn drop_cached_pages(file: &File) {
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open, and the call takes no pointer.
    unsafe {
        libc::posix_fadvise(std::os::fd::AsRawFd::as_raw_fd(file), 0, 0, libc::POSIX_FADV_DONTNEED);
    }
}

//! Writing checkpoints: in parallel, atomically, and while the next slab is computed.
//!
//! Rank 0 creates a file under a temporary name, and tells the others where its datasets lie. Each rank
//! writes its own rows there, rank 0 the [`Skeleton`] too, and syncs them. Once all have succeeded, rank 0
//! renames the file, and only then removes older ones. No rank waits for another inside a write, so a full
//! disk is an error like any other.

use std::array::from_fn;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::thread::{self, JoinHandle};

use bytemuck::cast_slice;

use super::checkpoint::{DATASETS, NodalSolution, NodeRows, PIECE_KEY, RunRecord, joined_checksum};
use super::direct::{DirectWriter, Image, Piece};
use super::files::{PARTIAL, cannot_write, publish, remove, suffixed};
use super::history::History;
use super::layout::{checkpoint_path, list_checkpoints};
use super::skeleton::{Bones, Outline, Skeleton};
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
    from_fn(|i| {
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
    /// What the last checkpoint had, and the next may use again. Only rank 0 has a skeleton.
    skeleton: Option<Skeleton>,
    nodes: Weak<NodeRows>,
    image: Arc<Mutex<Image>>,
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
            skeleton: None,
            nodes: Weak::new(),
            image: Arc::default(),
        }
    }

    /// Starts a checkpoint of each rank's own nodes. It appears at the next [`Self::commit`].
    /// *Collective.*
    pub fn start(&mut self, record: &RunRecord, solution: NodalSolution) -> Result<()> {
        self.commit()?;
        let world = self.world;
        let path = checkpoint_path(&self.directory, record.clock.slab);
        let partial = suffixed(&path, PARTIAL);

        let (shares, mut bones) = (world.gather_all(&[shares(&solution)]), Bones::new());
        let addresses: Vec<(usize, u64)> = world.on_root(|| {
            let addresses;
            (addresses, bones) =
                self.lay_out(record, &shares, solution.u.is_none()).map_err(cannot_write(&path))?;
            create(&partial, &bones).map_err(cannot_write(&path)).inspect_err(|_| drop(remove(&partial)))?;
            Ok(addresses)
        })?;
        let before = |i: usize| shares[..world.rank()].iter().map(|share| share[i][1]).sum::<u64>();
        let addresses: Vec<_> = addresses.into_iter().map(|(i, address)| (i, address + before(i))).collect();

        let writer = open_rows(world, &partial);
        let rests = std::mem::replace(&mut self.nodes, Arc::downgrade(&solution.nodes)).ptr_eq(&self.nodes);
        let (history, image, name) = (self.history.clone(), self.image.clone(), path.clone());
        self.writing = BackgroundTask::start(move || {
            let (writer, columns) = (writer?, columns(&solution));
            let rows = addresses.into_iter().map(|(i, address)| Piece {
                address,
                bytes: columns[i],
                is_repeated: rests && NODE_ROWS.contains(&DATASETS[i].0),
            });
            let bones =
                bones.iter().map(|(address, bytes)| Piece { address: *address, bytes, is_repeated: false });
            let mut pieces: Vec<_> = rows.chain(bones).filter(|piece| !piece.bytes.is_empty()).collect();
            pieces.sort_by_key(|piece| piece.address);
            let mut image = image.lock().unwrap_or_else(PoisonError::into_inner);
            writer.write(&pieces, &mut image).map_err(cannot_write(&name))?;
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

    /// Returns each column that is to be written, with its address; and the rest of the file.
    fn lay_out(
        &mut self,
        record: &RunRecord,
        shares: &[[[u64; 2]; DATASETS.len()]],
        u_is_w: bool,
    ) -> io::Result<(Vec<(usize, u64)>, Bones)> {
        let rows =
            |share: &[[u64; 2]; _], i: usize| share[i][1].checked_div(8 * self.widths[i] as u64).unwrap_or(0);
        let mut rank_offsets = vec![0];
        shares
            .iter()
            .for_each(|share| rank_offsets.push(rank_offsets[rank_offsets.len() - 1] + rows(share, 0)));
        let shapes = from_fn(|i| [shares.iter().map(|share| rows(share, i) as usize).sum(), self.widths[i]]);
        let (outline, state) = (Outline { shapes, rank_offsets, u_is_w }, serde_json::to_vec(record)?);
        let skeleton = match self.skeleton.take().filter(|skeleton| skeleton.suits(&outline, &state)) {
            Some(skeleton) => skeleton,
            None => Skeleton::new(&self.directory, &self.case_text, outline, &state)?,
        };
        let checksums: [u32; DATASETS.len()] =
            from_fn(|i| joined_checksum(shares.iter().map(|share| share[i].into())));
        let skeleton = self.skeleton.insert(skeleton);
        let addresses = skeleton.columns.iter().map(|(i, rows)| (*i, rows.start)).collect();
        Ok((addresses, skeleton.fill(record.clock, state, &checksums)?))
    }
}

/// Creates a file as long as one with these `bones`. NFS would take a page beyond its end for zeros, and write those over
/// another node's rows.
fn create(path: &Path, bones: &Bones) -> io::Result<()> {
    File::create(path)?.set_len(bones.last().map_or(0, |(address, bytes)| address + bytes.len() as u64))
}

/// Opens the file that rank 0 has created, for this rank's rows.
fn open_rows(world: &World, path: &Path) -> Result<DirectWriter> {
    DirectWriter::open(path).map_err(|cause| match cause.kind() {
        io::ErrorKind::NotFound => Error::run(format!(
            "rank {} cannot see {}; the output directory must be on a file system that all ranks share",
            world.rank(),
            path.display()
        )),
        _ => cannot_write(path)(cause),
    })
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

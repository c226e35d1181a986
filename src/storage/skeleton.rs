//! A checkpoint's file without the rows of the solution.
//!
//! HDF5 lays it out in a sparse scratch file, from which its bytes are read back. That takes longer than a small step, so the
//! file stays open, and serves all checkpoints with the same numbers of rows. Readers ignore that it is marked as open, since
//! its superblock has version 2.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use bytemuck::{Pod, cast_slice};
use hdf5_metno::dataset::{AllocTime, FillTime};
use hdf5_metno::file::LibraryVersion;
use hdf5_metno::{self as hdf5, Attribute, Dataset, H5Type, Location};

use super::checkpoint::{DATASETS, FORMAT_VERSION, file_access};
use super::files::{PARTIAL, suffixed};
use super::layout::checkpoint_path;
use crate::mesh::Clock;

/// The state is padded with spaces, so that it has room to grow by this many bytes.
const ROOM: usize = 256;

/// All that decides where things lie in the file, but for the length of the state.
#[derive(Clone, PartialEq)]
pub struct Outline {
    /// The rows of each of [`DATASETS`], and the entries in a row; 0 entries if the run does not write it.
    pub shapes: [[usize; 2]; DATASETS.len()],
    pub rank_offsets: Vec<u64>,
    pub u_is_w: bool,
}

/// Some bytes of a file, with their address.
pub type Bones = Vec<(u64, Vec<u8>)>;

pub struct Skeleton {
    outline: Outline,
    /// Each of [`DATASETS`] that has rows, with where those lie. They ascend.
    pub columns: Vec<(usize, Range<u64>)>,
    /// What changes from one checkpoint to the next: the checksums of those, the slab and the time, and the state.
    checksums: Vec<Attribute>,
    clock: [Attribute; 2],
    state: (Dataset, Attribute),
    /// The scratch file, which has no name.
    file: hdf5::File,
    bytes: File,
}

impl Skeleton {
    /// The scratch file is in memory, or else beside the checkpoints of the run's `directory`.
    pub fn new(directory: &Path, case: &str, outline: Outline, state: &[u8]) -> io::Result<Self> {
        let lay_out =
            |scratch| Self::of(scratch, case, outline.clone(), state.len() + ROOM).map_err(cause_of);
        in_memory().and_then(lay_out).or_else(|_| lay_out(beside_checkpoints(directory)?))
    }

    fn of(
        (file, bytes): (hdf5::File, File),
        case: &str,
        outline: Outline,
        room: usize,
    ) -> hdf5::Result<Self> {
        attribute::<u32>(&file, "format_version")?.write_scalar(&FORMAT_VERSION)?;
        let clock = [attribute::<u64>(&file, "slab")?, attribute::<f64>(&file, "time")?];
        write(&reserve::<u8>(&file, "case", &[case.len()])?, case.as_bytes())?;
        write(&reserve::<u64>(&file, "rank_offsets", &[outline.rank_offsets.len()])?, &outline.rank_offsets)?;
        let (mut columns, mut checksums) = (Vec::new(), Vec::new());
        for (i, (shape @ &[rows, width], (name, is_integer))) in
            outline.shapes.iter().zip(DATASETS).enumerate()
        {
            if name == "u" && outline.u_is_w {
                file.link_hard("w", name)?;
            } else if width > 0 {
                let shape = &shape[..if is_integer || width > 1 { 2 } else { 1 }];
                let (dataset, checksum) =
                    if is_integer { reserve::<u64> } else { reserve::<f64> }(&file, name, shape)?;
                // An empty dataset has no address.
                match dataset.offset() {
                    Some(address) => {
                        columns.push((i, address..address + 8 * (rows * width) as u64));
                        checksums.push(checksum);
                    }
                    None => checksum.write_scalar(&crc32fast::hash(&[]))?,
                }
            }
        }
        // Its length varies, and would move the rows.
        let state = reserve::<u8>(&file, "state", &[room])?;
        file.flush()?;
        Ok(Self { outline, columns, checksums, clock, state, file, bytes })
    }

    pub fn suits(&self, outline: &Outline, state: &[u8]) -> bool {
        self.outline == *outline && state.len() <= self.state.0.size()
    }

    /// The bytes of a checkpoint that it suits, around its rows. Those have the `checksums`, for each of [`DATASETS`].
    pub fn fill(&self, clock: Clock, mut state: Vec<u8>, checksums: &[u32]) -> io::Result<Bones> {
        state.resize(self.state.0.size(), b' ');
        let update = || {
            self.clock[0].write_scalar(&clock.slab)?;
            self.clock[1].write_scalar(&clock.time)?;
            for ((column, _), checksum) in self.columns.iter().zip(&self.checksums) {
                checksum.write_scalar(&checksums[*column])?;
            }
            write(&self.state, &state)?;
            self.file.flush()
        };
        update().map_err(cause_of)?;
        let starts = std::iter::once(0).chain(self.columns.iter().map(|(_, rows)| rows.end));
        let ends = self.columns.iter().map(|(_, rows)| rows.start).chain([self.bytes.metadata()?.len()]);
        let read = |(start, end): (u64, u64)| {
            let mut bytes = vec![0; (end - start) as usize];
            self.bytes.read_exact_at(&mut bytes, start).map(|()| (start, bytes))
        };
        starts.zip(ends).map(read).collect()
    }
}

/// A scratch file that never has a name, so that a kill leaves nothing behind.
fn in_memory() -> io::Result<(hdf5::File, File)> {
    #[cfg(target_os = "linux")]
    {
        use std::os::{fd::AsRawFd, unix::fs::OpenOptionsExt};
        let bytes = File::options().read(true).write(true).custom_flags(libc::O_TMPFILE).open("/dev/shm")?;
        // HDF5's usual driver would follow this link to a name.
        let file =
            access().with_fapl(|fapl| fapl.stdio()).create(format!("/proc/self/fd/{}", bytes.as_raw_fd()));
        Ok((file.map_err(cause_of)?, bytes))
    }
    #[cfg(not(target_os = "linux"))]
    Err(io::ErrorKind::Unsupported.into())
}

/// One whose name is removed at once, or else by the next launch.
fn beside_checkpoints(directory: &Path) -> io::Result<(hdf5::File, File)> {
    let path = suffixed(&checkpoint_path(directory, 0), PARTIAL);
    let bytes = File::create_new(&path)?;
    let file = access().create(&path).map_err(cause_of);
    fs::remove_file(&path)?;
    Ok((file?, bytes))
}

fn access() -> hdf5::FileBuilder {
    // HDF5 has checksummed its metadata since format 1.8. Without blocks, it leaves no unchecked gaps.
    let mut access = file_access();
    access.fapl().libver_bounds(LibraryVersion::V18, LibraryVersion::V18);
    access.fapl().meta_block_size(0).small_data_block_size(0);
    // A buffered write would fail when its dataset is dropped, where no error is seen.
    access.fapl().sieve_buf_size(0);
    access.fcpl().obj_track_times(false);
    access
}

fn attribute<T: H5Type>(owner: &Location, name: &str) -> hdf5::Result<Attribute> {
    owner.new_attr::<T>().create(name)
}

/// Creates a contiguous dataset and its checksum, with their places in the file but without their contents.
fn reserve<T: H5Type>(file: &hdf5::File, name: &str, shape: &[usize]) -> hdf5::Result<(Dataset, Attribute)> {
    let builder = file.new_dataset::<T>().no_chunk().obj_track_times(false);
    let builder = builder.alloc_time(Some(AllocTime::Early)).fill_time(FillTime::Never);
    let dataset = builder.shape(shape).create(name)?;
    attribute::<u32>(&dataset, "crc32").map(|checksum| (dataset, checksum))
}

fn write<T: H5Type + Pod>((dataset, checksum): &(Dataset, Attribute), values: &[T]) -> hdf5::Result<()> {
    checksum.write_scalar(&crc32fast::hash(cast_slice(values)))?;
    dataset.write_raw(values)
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

//! Writing a large array to a local disk without passing it through the system's cache, which costs the processor
//! several times as much as the copy here.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// No page and no disk's block exceeds this.
const ALIGNMENT: usize = 1 << 16;
/// The fewest bytes that are written directly, and the most that are copied for one write.
const LEAST: usize = 1 << 18;
const PIECE: usize = 2 << 20;

/// A file that exists, open for writing.
pub struct DirectWriter {
    pub file: File,
    /// The same with `O_DIRECT`, where that pays; and what its offsets, lengths and addresses must be multiples of.
    direct: Option<(File, usize)>,
    buffer: Staged,
}

/// A copy of some bytes that is aligned as they are in a file, and so can be written as it is.
#[derive(Default)]
pub struct Staged {
    memory: Vec<u8>,
    start: usize,
}

impl Staged {
    /// Makes it the `bytes` that will be written at `offset`.
    pub fn fill(&mut self, bytes: &[u8], offset: u64) {
        self.memory.clear();
        self.memory.reserve_exact(bytes.len() + ALIGNMENT);
        self.start = (offset as usize).wrapping_sub(self.memory.as_ptr().addr()) % ALIGNMENT;
        self.memory.resize(self.start, 0);
        self.memory.extend_from_slice(bytes);
    }

    pub fn bytes(&self) -> &[u8] {
        &self.memory[self.start..]
    }
}

impl DirectWriter {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::options().write(true).open(path)?;
        Ok(Self { direct: open_direct(path, &file), file, buffer: Staged::default() })
    }

    pub fn is_direct(&self) -> bool {
        self.direct.is_some()
    }

    /// The ends, whose pages others may write too, go through the cache.
    pub fn write_all_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let Some((direct, page)) = self.direct.as_ref().filter(|_| bytes.len() >= LEAST) else {
            return self.file.write_all_at(bytes, offset);
        };
        let mut done = (offset.next_multiple_of(*page as u64) - offset) as usize;
        self.file.write_all_at(&bytes[..done], offset)?;
        let middle = &bytes[done..][..(bytes.len() - done) / page * page];
        let is_aligned = middle.as_ptr().addr().is_multiple_of(*page);
        for mut piece in middle.chunks(if is_aligned { middle.len() } else { PIECE }) {
            if !is_aligned {
                self.buffer.fill(piece, 0);
                piece = self.buffer.bytes();
            }
            // The plain way then succeeds, or else says what is wrong.
            if direct.write_all_at(piece, offset + done as u64).is_err() {
                break;
            }
            done += piece.len();
        }
        self.file.write_all_at(&bytes[done..], offset + done as u64)
    }
}

/// On ext4 and XFS only: over a network, each write would wait for the server.
#[cfg(target_os = "linux")]
fn open_direct(path: &Path, file: &File) -> Option<(File, usize)> {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::OpenOptionsExt;

    // SAFETY: a `statfs` is plain integers, which the call fills, and the descriptor is open. `sysconf` takes no pointer.
    let (found, page) = unsafe {
        let mut found: libc::statfs = std::mem::zeroed();
        (libc::fstatfs(file.as_raw_fd(), &mut found) == 0)
            .then_some((found, libc::sysconf(libc::_SC_PAGESIZE)))?
    };
    let is_local =
        [libc::EXT4_SUPER_MAGIC, libc::XFS_SUPER_MAGIC].map(i128::from).contains(&found.f_type.into());
    let page = usize::try_from(page).ok()?.max(found.f_bsize.try_into().ok()?);
    let open = || File::options().write(true).custom_flags(libc::O_DIRECT).open(path).ok();
    (is_local && ALIGNMENT.is_multiple_of(page)).then(open)?.zip(Some(page))
}

#[cfg(not(target_os = "linux"))]
fn open_direct(_: &Path, _: &File) -> Option<(File, usize)> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writers_of_neighbouring_ranges_leave_each_other_s_bytes() {
        let (mut random, file) = (fastrand::Rng::with_seed(1), tempfile::NamedTempFile::new().unwrap());
        let mut bytes = vec![0; 4 * PIECE];
        random.fill(&mut bytes);
        let ends = [0, 5 * ALIGNMENT, 5 * ALIGNMENT + 7, 11 * ALIGNMENT - 1, 3 * PIECE + 100, bytes.len()];
        std::thread::scope(|scope| {
            for (i, ends) in ends.windows(2).enumerate() {
                let (mut writer, own) = (DirectWriter::open(file.path()).unwrap(), &bytes[ends[0]..ends[1]]);
                let mut staged = Staged::default();
                staged.fill(own, [ends[0] as u64, 1][i % 2]);
                scope.spawn(move || writer.write_all_at(staged.bytes(), ends[0] as u64).unwrap());
            }
        });
        assert!(std::fs::read(file.path()).unwrap() == bytes);
    }
}

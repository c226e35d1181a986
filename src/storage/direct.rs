//! Writing to a local disk in few large pieces, and without passing them through the system's cache. That costs the
//! processor many times as much as the copy here.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// The fewest bytes that are written directly.
const LEAST: usize = 1 << 18;

/// Some bytes of a file.
pub struct Piece<'a> {
    pub address: u64,
    pub bytes: &'a [u8],
    /// Whether the last file had the same, if perhaps elsewhere.
    pub is_repeated: bool,
}

impl Piece<'_> {
    fn span(&self) -> Range<u64> {
        self.address..self.address + self.bytes.len() as u64
    }
}

/// A copy of the last file's pieces, each aligned as it was there. It is kept, since fresh memory is slow, and what is
/// repeated need not be copied again.
#[derive(Default)]
pub struct Image {
    memory: Vec<u8>,
    spans: Vec<Range<u64>>,
}

impl Image {
    /// Copies the `pieces`. Returns those that adjoin as one, with its address.
    fn fill(&mut self, pieces: &[Piece], page: usize) -> Vec<(u64, &[u8])> {
        let adjoining = || pieces.chunk_by(|a, b| a.span().end == b.address);
        let length = pieces.iter().map(|piece| piece.bytes.len()).sum::<usize>() + page * adjoining().count();
        if self.memory.len() < length {
            // The old one goes first. A domain that has grown may grow again.
            *self = Self::default();
            self.memory = vec![0; length + length / 16];
        }
        let earlier = std::mem::replace(&mut self.spans, pieces.iter().map(Piece::span).collect());
        let (is_alike, mut end, mut runs) = (earlier == self.spans, 0, Vec::new());
        for run in adjoining() {
            let start =
                end + (run[0].address as usize).wrapping_sub(self.memory.as_ptr().addr() + end) % page;
            end = start;
            for piece in run {
                if !(is_alike && piece.is_repeated) {
                    self.memory[end..][..piece.bytes.len()].copy_from_slice(piece.bytes);
                }
                end += piece.bytes.len();
            }
            runs.push((run[0].address, start..end));
        }
        runs.into_iter().map(|(address, run)| (address, &self.memory[run])).collect()
    }
}

/// A file that exists, open for writing.
pub struct DirectWriter {
    pub file: File,
    /// The same with `O_DIRECT`, where that pays; and what its offsets, lengths and addresses must be multiples of.
    direct: Option<(File, usize)>,
}

impl DirectWriter {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::options().write(true).open(path)?;
        Ok(Self { direct: open_direct(path, &file), file })
    }

    /// Writes some ascending `pieces`. The ends of a run of those, whose pages others may write too, go through the cache.
    pub fn write(&self, pieces: &[Piece], image: &mut Image) -> io::Result<()> {
        let Some((direct, page)) = &self.direct else {
            *image = Image::default();
            return pieces.iter().try_for_each(|piece| self.file.write_all_at(piece.bytes, piece.address));
        };
        for (address, bytes) in image.fill(pieces, *page) {
            let head = (address.next_multiple_of(*page as u64) - address) as usize;
            let tail = head + bytes.len().saturating_sub(head) / page * page;
            // If that fails, the plain way succeeds, or else says what is wrong.
            if tail - head >= LEAST && direct.write_all_at(&bytes[head..tail], address + head as u64).is_ok()
            {
                self.file.write_all_at(&bytes[..head], address)?;
                self.file.write_all_at(&bytes[tail..], address + tail as u64)?;
            } else {
                self.file.write_all_at(bytes, address)?;
            }
        }
        Ok(())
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
    (is_local && page.is_power_of_two()).then(open)?.zip(Some(page))
}

#[cfg(not(target_os = "linux"))]
fn open_direct(_: &Path, _: &File) -> Option<(File, usize)> {
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writers_of_neighbouring_pieces_leave_each_other_s_bytes() {
        let (mut random, mut images) = (fastrand::Rng::with_seed(1), [(); 2].map(|()| Image::default()));
        let mut contents: Vec<Vec<u8>> =
            [LEAST, 7, 3 * LEAST - 1, 0, 4096, LEAST + 100, 5].map(|n| vec![0; n]).into();
        // The first writer has these pieces; and those that are `fresh` in a round grow by so much.
        let is_first = [true, false, true, true, true, false, true];
        for (fresh, growth) in [(0..7, 0), (1..3, 0), (0..1, 9), (5..7, 0), (1..2, 2 * LEAST), (4..5, 0)] {
            for bytes in &mut contents[fresh.clone()] {
                bytes.resize(bytes.len() + growth, 0);
                random.fill(bytes);
            }
            let (file, mut pieces, mut address) =
                (tempfile::NamedTempFile::new().unwrap(), [vec![], vec![]], 0);
            for (i, bytes) in contents.iter().enumerate() {
                pieces[usize::from(!is_first[i])].push(Piece {
                    address,
                    bytes,
                    is_repeated: !fresh.contains(&i),
                });
                address += bytes.len() as u64;
            }
            std::thread::scope(|scope| {
                for (pieces, image) in pieces.iter().zip(&mut images) {
                    let writer = DirectWriter::open(file.path()).unwrap();
                    scope.spawn(move || writer.write(pieces, image).unwrap());
                }
            });
            assert!(std::fs::read(file.path()).unwrap() == contents.concat(), "{fresh:?}");
        }
    }
}

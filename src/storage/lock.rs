//! One writer for each directory.
//!
//! The lock is the kernel's (`flock`), so it ends with the process that holds it, however that dies.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};

const NAME: &str = ".lock";

/// How long a lock is waited for: ranks outlive a killed launcher by a second.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Lock {
    file: File,
    path: PathBuf,
    /// Whether the file is this process's own and unsigned, so that it goes when the lock does.
    transient: bool,
    /// False on a file system without locks.
    pub enforced: bool,
}

impl Lock {
    pub fn acquire(directory: &Path) -> Result<Self> {
        let path = directory.join(NAME);
        let deadline = Instant::now() + PATIENCE;
        loop {
            let transient = !path.exists();
            let file = File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(&path)
                .map_err(|e| Error::input(format!("cannot write in {}: {e}", directory.display())))?;
            // The last holder may have removed the file between our opening and locking it.
            let is_current =
                || matches!((file.metadata(), fs::metadata(&path)), (Ok(a), Ok(b)) if a.ino() == b.ino());
            match file.try_lock() {
                Ok(()) if is_current() => return Ok(Self { file, path, transient, enforced: true }),
                Err(TryLockError::Error(_)) => return Ok(Self { file, path, transient, enforced: false }),
                _ if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(20)),
                _ => {
                    return Err(Error::input(format!(
                        "{} is in use by another run{}; wait for it to end, or choose another directory with -o",
                        directory.display(),
                        signature(&path)
                    )));
                }
            }
        }
    }

    /// Records who holds the lock, for the message that a second run gets.
    pub fn sign(&mut self) {
        self.transient = false;
        let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_else(|_| "some host".into());
        let text = format!("process {} on {}\n", std::process::id(), host.trim());
        // The lock works without its signature.
        let _ = self.file.set_len(0).and_then(|()| self.file.write_all_at(text.as_bytes(), 0));
    }

    /// Whether a live run holds the lock of `directory`.
    pub fn is_held(directory: &Path) -> bool {
        File::open(directory.join(NAME))
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }
}

fn signature(path: &Path) -> String {
    match fs::read_to_string(path) {
        Ok(text) if !text.trim().is_empty() => format!(" ({})", text.trim()),
        _ => String::new(),
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.transient {
            let _ = fs::remove_file(&self.path);
        }
    }
}

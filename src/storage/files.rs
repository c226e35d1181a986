//! File operations that leave either the old file or the new one, whenever the machine stops.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// Ends the name of a file that is still being written.
pub const PARTIAL: &str = ".partial";

/// `path` with `suffix` added to its name.
pub fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Turns a failure to write `path` into an error, with a remedy when the disk is full.
pub fn cannot_write(path: &Path) -> impl Fn(io::Error) -> Error + '_ {
    move |cause| {
        let full = [ErrorKind::StorageFull, ErrorKind::QuotaExceeded, ErrorKind::FileTooLarge];
        let remedy = if full.contains(&cause.kind()) {
            "; make room, then go on with --restart (checkpoint.keep and checkpoint.every save space)"
        } else {
            ""
        };
        Error::run(format!("cannot write {}: {cause}{remedy}", path.display()))
    }
}

/// Makes `contents` the file at `path`, in one step and durably.
pub fn replace(path: &Path, contents: &[u8]) -> Result<()> {
    replace_with(path, |file| file.write_all(contents))
}

/// Like [`replace`], with what `fill` writes.
pub fn replace_with(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
    let partial = suffixed(path, PARTIAL);
    let written = File::create(&partial).and_then(|mut file| {
        fill(&mut file)?;
        file.sync_data()?;
        publish(&partial, path)
    });
    written.inspect_err(|_| drop(fs::remove_file(&partial))).map_err(cannot_write(path))
}

/// Renames a synced file, and makes the new name durable.
pub fn publish(partial: &Path, path: &Path) -> io::Result<()> {
    fs::rename(partial, path)?;
    sync_parent(path)
}

/// Makes the directory entry of `path` durable, on file systems that can.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    match File::open(parent)?.sync_all() {
        Err(cause) if matches!(cause.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        outcome => outcome,
    }
}

/// Removes a file, if it exists.
pub fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => {
            Err(Error::run(format!("cannot remove {}: {cause}", path.display())))
        }
        _ => Ok(()),
    }
}

/// The names in a directory, sorted. A directory that does not exist has none.
pub fn names(directory: &Path) -> Result<Vec<String>> {
    let listed = fs::read_dir(directory).and_then(|entries| {
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    });
    let mut names: Vec<String> = match listed {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Vec::new(),
        other => other.map_err(|e| Error::input(format!("cannot list {}: {e}", directory.display())))?,
    };
    names.sort();
    Ok(names)
}

/// The files named `{prefix}NUMBER{suffix}` in a directory, by ascending number.
pub fn numbered(directory: &Path, prefix: &str, suffix: &str) -> Result<Vec<(u64, PathBuf)>> {
    let number = |name: &str| name.strip_prefix(prefix)?.strip_suffix(suffix)?.parse().ok();
    let mut found: Vec<_> =
        names(directory)?.iter().filter_map(|name| Some((number(name)?, directory.join(name)))).collect();
    found.sort();
    Ok(found)
}

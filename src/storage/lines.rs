//! `lines.csv`: the temperature along each line of `output.lines`, at a few times.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use super::files::{cannot_write, remove, replace};
use super::history::{quoted, reads_as_formula};
use crate::case::{Case, Line};
use crate::error::{Error, Result};

pub const NAME: &str = "lines.csv";
const HEADER: &str = "line,time,distance,x,y,z,u\n";

/// Keeps the whole rows up to the time at which a run is `resumed`, or none. A file of the user's stays.
pub fn prepare(directory: &Path, case: &Case, resumed: Option<f64>) -> Result<()> {
    let (path, is_wanted) = (directory.join(NAME), !case.output.lines.is_empty());
    let text = fs::read(&path).map_or(HEADER.into(), |bytes| String::from_utf8_lossy(&bytes).into_owned());
    let Some(rows) = text.strip_prefix(HEADER) else {
        let refusal = format!("phiheat did not write {} and will not replace it; move it", path.display());
        return if is_wanted { Err(Error::input(refusal)) } else { Ok(()) };
    };
    // A name may hold commas, so the fields are counted from the end.
    let is_kept = |row: &&str| {
        let time = row.rsplit(',').nth(5).and_then(|time| time.parse::<f64>().ok());
        row.ends_with('\n') && time.zip(resumed).is_some_and(|(time, resumed)| time <= resumed)
    };
    let kept: String = rows.split_inclusive('\n').filter(is_kept).collect();
    if is_wanted || !kept.is_empty() {
        replace(&path, (HEADER.to_owned() + &kept).as_bytes())
    } else {
        remove(&path)
    }
}

/// Adds the temperature at each sample of each of `lines`, durably.
pub fn append(directory: &Path, lines: &[Line], time: f64, temperatures: &[Option<f64>]) -> Result<()> {
    let (path, mut text) = (directory.join(NAME), String::new());
    let samples = lines.iter().flat_map(|line| line.samples().map(move |sample| (&line.name, sample)));
    for ((name, (distance, [x, y, z])), u) in samples.zip(temperatures) {
        let table = if reads_as_formula(name) { "lines." } else { "" };
        let u = u.map(|u| format!("{u:?}")).unwrap_or_default();
        text +=
            &format!("{},{time:?},{distance:?},{x:?},{y:?},{z:?},{u}\n", quoted(&format!("{table}{name}")));
    }
    let write = |mut file: File| file.write_all(text.as_bytes()).and_then(|()| file.sync_data());
    File::options().append(true).open(&path).and_then(write).map_err(cannot_write(&path))
}

//! `history.csv` and `balance.csv`: one row for each slab, whatever happens between launches.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};

use super::balance::{self, balance_columns};
use super::checkpoint::{CheckpointFile, RunRecord};
use super::columns::Columns;
use super::files::{cannot_write, numbered, remove, replace};
use super::layout::list_checkpoints;
use crate::error::{Error, Result};

pub const NAME: &str = "history.csv";

/// The columns before the probes.
const COLUMNS: &str =
    "slab,time,active_cells,band_cells,new_cells,ghost_faces,unknowns,iterations,volume,heat,min,max";

/// Starts the name of a history that was set aside, at the slab that follows, because the probes changed.
const EARLIER: &str = "history-until-";

/// The values of one slab, in the order of the columns.
pub struct Row<'a> {
    pub slab: u64,
    pub time: f64,
    /// Active cells, band cells, new cells, ghost faces, unknowns and iterations.
    pub counts: [u64; 6],
    /// Volume, heat, min and max.
    pub values: [Option<f64>; 4],
    /// Those of [`Columns`].
    pub chosen: &'a [Option<f64>],
}

impl Row<'_> {
    /// The row as text, without a line end. Numbers read back to the same bits.
    pub fn line(&self) -> String {
        let mut fields = vec![self.slab.to_string(), format!("{:?}", self.time)];
        fields.extend(self.counts.iter().map(u64::to_string));
        let values = self.values.iter().chain(self.chosen);
        fields.extend(values.map(|value| value.map(|x| format!("{x:?}")).unwrap_or_default()));
        fields.join(",")
    }
}

/// The slab of a well-formed line of `count` fields.
fn slab_of(line: &str, count: usize) -> Option<u64> {
    let is_sound =
        line.split(',').count() == count && line.split(',').all(|f| f.is_empty() || f.parse::<f64>().is_ok());
    line.split(',').next()?.parse().ok().filter(|_| is_sound)
}

/// A line with the columns `from`, for the columns `to`.
fn convert(line: &str, from: &Columns, to: &Columns) -> String {
    let fields: Vec<&str> = line.split(',').collect();
    let (fixed, chosen) = fields.split_at(COLUMNS.split(',').count().min(fields.len()));
    [fixed, &to.rearrange(chosen, from)].concat().join(",")
}

fn header(columns: &Columns) -> Vec<String> {
    COLUMNS.split(',').map(String::from).chain(columns.names()).collect()
}

/// Whether a spreadsheet would take a field that begins so for a formula.
pub fn reads_as_formula(name: &str) -> bool {
    name.trim_start().starts_with(['=', '+', '-', '@'])
}

/// A field of text.
pub(super) fn quoted(name: &str) -> String {
    if name.contains([',', '"', '\n', '\r', ';']) {
        format!("\"{}\"", name.replace('"', "\"\""))
    } else {
        name.into()
    }
}

fn table(header: &[String], rows: impl Iterator<Item = String>) -> Vec<u8> {
    let header = header.iter().map(|name| quoted(name)).collect::<Vec<_>>().join(",");
    std::iter::once(header).chain(rows).flat_map(|line| (line + "\n").into_bytes()).collect()
}

/// The rows of `slabs`, with `count` fields, from the file at `source` or else from the checkpoints' `row`.
fn recover(
    directory: &Path,
    source: &Path,
    (slabs, count): (std::ops::RangeInclusive<u64>, usize),
    row: impl Fn(&RunRecord) -> String,
    newest: &RunRecord,
) -> Result<BTreeMap<u64, String>> {
    let bytes = match fs::read(source) {
        Err(e) if source.exists() => Err(Error::run(format!("cannot read {}: {e}", source.display())))?,
        other => other.unwrap_or_default(),
    };
    let text = String::from_utf8_lossy(&bytes);
    let numbered = |line: String| Some((slab_of(&line, count).filter(|slab| slabs.contains(slab))?, line));
    let whole_lines = text[..text.rfind('\n').unwrap_or(0)].lines().map(String::from);
    let mut rows: BTreeMap<u64, String> = whole_lines.chain([row(newest)]).filter_map(numbered).collect();
    for (slab, path) in list_checkpoints(directory)? {
        if slabs.contains(&slab)
            && !rows.contains_key(&slab)
            && let Ok(file) = CheckpointFile::open_slab(&path, slab)
        {
            rows.extend(numbered(row(&file.record)));
        }
    }
    Ok(rows)
}

/// The history and the balance of a run, open for more rows.
pub struct History([(File, PathBuf); 2]);

impl History {
    /// Starts empty tables. `flows` name the balance's columns.
    pub fn create(directory: &Path, columns: &Columns, flows: &[String]) -> Result<Self> {
        Self::holding(
            directory,
            [header(columns), balance_columns(flows)].map(|header| table(&header, std::iter::empty())),
        )
    }

    /// Goes on from the checkpoint that holds `record`: later rows are dropped, lost ones are recovered
    /// from checkpoints, and the history takes `columns`. Also returns what the user should know.
    ///
    /// It can be interrupted and repeated at any point, because the first history set aside at or after
    /// a slab, or else the current one, always has that slab's columns.
    pub fn resume(
        directory: &Path,
        record: &RunRecord,
        columns: &Columns,
        flows: &[String],
    ) -> Result<(Self, Vec<String>)> {
        let (last, old, flows) = (record.clock.slab, &record.columns, balance_columns(flows));
        let mut later = numbered(directory, EARLIER, ".csv")?;
        later.retain(|(slab, _)| *slab >= last);
        let source = later.first().map_or(directory.join(NAME), |(_, path)| path.clone());
        let row = |record: &RunRecord| convert(&record.row, &record.columns, old);
        let rows = recover(directory, &source, (1..=last, header(old).len()), row, record)?;
        let (since, row) =
            (record.sums.balance.since, |record: &RunRecord| record.sums.balance.line(record.clock));
        let balances =
            recover(directory, &directory.join(balance::NAME), (since + 1..=last, flows.len()), row, record)?;

        let mut notes = Vec::new();
        for (name, lost) in
            [(NAME, last - rows.len() as u64), (balance::NAME, last - since - balances.len() as u64)]
        {
            notes.extend(
                (lost > 0).then(|| {
                    format!("{name} has lost the rows of {lost} slabs, and no checkpoint holds them")
                }),
            );
        }
        if old != columns {
            let (name, what) = (
                format!("{EARLIER}{last}.csv"),
                if old.probes == columns.probes { "isotherm" } else { "probes" },
            );
            replace(&directory.join(&name), &table(&header(old), rows.values().cloned()))?;
            notes.push(format!("the {what} changed after slab {last}; the former columns are in {name}"));
            later.retain(|(slab, _)| *slab > last);
        }
        let moved = rows.values().map(|line| convert(line, old, columns));
        let history = Self::holding(
            directory,
            [table(&header(columns), moved), table(&flows, balances.into_values())],
        )?;
        later.iter().rev().try_for_each(|(_, path)| remove(path))?;
        Ok((history, notes))
    }

    fn holding(directory: &Path, [history, balance]: [Vec<u8>; 2]) -> Result<Self> {
        let open = |name: &str, contents: &[u8]| {
            let path = directory.join(name);
            replace(&path, contents)?;
            let file = File::options().append(true).open(&path).map_err(cannot_write(&path))?;
            Ok((file, path))
        };
        Ok(Self([open(NAME, &history)?, open(balance::NAME, &balance)?]))
    }

    /// A line of the history, and one of the balance.
    pub fn append(&self, lines: [&str; 2]) -> Result<()> {
        let mut files = self.0.iter().zip(lines);
        files.try_for_each(|((file, path), line)| {
            (&*file).write_all(format!("{line}\n").as_bytes()).map_err(cannot_write(path))
        })
    }

    /// Makes the rows so far durable.
    pub fn sync(&self) -> Result<()> {
        self.0.iter().try_for_each(|(file, path)| file.sync_data().map_err(cannot_write(path)))
    }

    /// Whether `directory` has a history that phiheat wrote.
    pub(super) fn is_in(directory: &Path) -> bool {
        let mut start = [0; COLUMNS.len()];
        File::open(directory.join(NAME)).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == COLUMNS.as_bytes()
    }

    /// Removes the histories that were set aside.
    pub(super) fn remove_earlier(directory: &Path) -> Result<()> {
        numbered(directory, EARLIER, ".csv")?.iter().try_for_each(|(_, path)| remove(path))
    }
}

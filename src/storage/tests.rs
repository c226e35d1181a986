//! A checkpoint reads back as written, and no damage to it goes unnoticed.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::*;
use crate::case::{Case, Formulation};
use crate::mesh::Clock;
use crate::parallel::World;

fn solution(rows: u64) -> NodalSolution {
    let column = |width: u64, scale: f64| (0..rows * width).map(|i| scale / (i + 1) as f64).collect();
    let nodes = (0..2 * rows).map(|i| i << 33).collect();
    NodalSolution {
        nodes: NodeRows::new(nodes, column(2, 1.0), column(1, -4.0)),
        w: std::sync::Arc::new(column(1, 2.0)),
        u: Some(column(1, 3.0)),
        pieces: PieceRows { cells: (0..rows / 2 * 5).collect(), values: vec![0.5; (rows / 2 * 9) as usize] },
        ..NodalSolution::default()
    }
}

/// A solution without pieces is φ-FEM's.
fn write(directory: &Path, solution: NodalSolution) -> PathBuf {
    let formulation = if solution.pieces.cells.is_empty() { Formulation::PhiFem } else { Formulation::Cut };
    let text = "mesh = { lower = [0, 0], upper = [1, 1], cells = [2, 2] }\nwalls.all.flux = 0\n\
                time = { end = 1, steps = 1 }\nmethod = { degree = 2 }";
    let (world, mut case) = (World::alone(), Case::from_toml(text, &[]).unwrap());
    case.method.formulation = formulation;
    let record = RunRecord {
        clock: Clock::default().then(0.1 + 0.2, 0.1 + 0.2),
        identity: case.identity(),
        columns: Columns::default(),
        pace: Pace { step: 0.3, ..Pace::default() },
        row: String::new(),
        sums: RunningSums::default(),
        summary: Summary { formulation, ..Summary::default() },
    };
    fs::create_dir(directory.join("checkpoints")).unwrap();
    let mut writer = CheckpointWriter::new(&world, directory, &case, text.into(), None);
    writer.start(&record, solution).unwrap();
    assert!(list_checkpoints(directory).unwrap().is_empty(), "it is visible before its commit");
    writer.flush().unwrap();
    list_checkpoints(directory).unwrap().remove(0).1
}

#[test]
fn a_checkpoint_reads_back_exactly() {
    // The last has more rows than are read at a time.
    for rows in [0, 1, 300_000] {
        let directory = tempfile::tempdir().unwrap();
        let read = Checkpoint::read(write(directory.path(), solution(rows))).unwrap();
        assert!(read.solution == solution(rows));
        assert_eq!(read.record.clock.time, 0.1 + 0.2);
    }
}

/// With the datasets of pieces, HDF5 indexes the file's names, and leaves bytes unused.
#[test]
fn no_flipped_bit_changes_what_is_read_of_pieces() {
    let directory = tempfile::tempdir().unwrap();
    let path = write(directory.path(), solution(5));
    let (bytes, file) = (fs::read(&path).unwrap(), fs::File::options().write(true).open(&path).unwrap());
    let sound = format!("{:?}", Checkpoint::read(&path).unwrap());
    for (at, byte) in bytes.iter().enumerate().step_by(3) {
        file.write_all_at(&[byte ^ 1 << (at % 8)], at as u64).unwrap();
        assert!(Checkpoint::read(&path).ok().is_none_or(|read| format!("{read:?}") == sound), "byte {at}");
        file.write_all_at(&[*byte], at as u64).unwrap();
    }
}

#[test]
fn a_flipped_bit_in_any_byte_and_any_truncation_are_damage() {
    let directory = tempfile::tempdir().unwrap();
    let path = write(directory.path(), NodalSolution { pieces: PieceRows::default(), ..solution(5) });
    let (bytes, file) = (fs::read(&path).unwrap(), fs::File::options().write(true).open(&path).unwrap());
    let is_damaged = || Checkpoint::read(&path).is_err_and(|error| !error.is_bad_input());
    let mut random = fastrand::Rng::with_seed(1);
    for (at, byte) in bytes.iter().enumerate() {
        let bit = random.u8(0..8);
        file.write_all_at(&[byte ^ 1 << bit], at as u64).unwrap();
        assert!(is_damaged(), "bit {bit} of byte {at}");
        file.write_all_at(&[*byte], at as u64).unwrap();
    }
    assert!(Checkpoint::read(&path).is_ok());
    for length in (0..bytes.len()).rev().step_by(7) {
        file.set_len(length as u64).unwrap();
        assert!(is_damaged(), "cut to {length} bytes");
    }
}

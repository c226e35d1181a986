//! A checkpoint reads back as written, and no damage to it goes unnoticed.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::*;
use crate::case::{Case, Formulation};
use crate::mesh::Clock;
use crate::parallel::World;

fn solution(rows: u64) -> NodalSolution {
    let column = |width: u64, scale: f64| (0..rows * width).map(|i| scale / (i + 1) as f64).collect();
    let nodes = (0..2 * rows).map(|i| i << 33).collect();
    NodalSolution {
        nodes: NodeRows::new(nodes, column(2, 1.0), column(1, -4.0)),
        w: Arc::new(column(1, 2.0)),
        u: Some(column(1, 3.0)),
        pieces: PieceRows { cells: (0..rows / 2 * 5).collect(), values: vec![0.5; (rows / 2 * 9) as usize] },
        ..NodalSolution::default()
    }
}

fn write(directory: &Path, solution: NodalSolution) -> PathBuf {
    write_all(directory, [(solution, 0)].into_iter()).remove(0)
}

/// Each solution comes with the length of its row of the history. Those without pieces are φ-FEM's.
fn write_all(directory: &Path, slabs: impl Iterator<Item = (NodalSolution, usize)> + Clone) -> Vec<PathBuf> {
    let has_pieces = slabs.clone().any(|(solution, _)| !solution.pieces.cells.is_empty());
    let formulation = if has_pieces { Formulation::Cut } else { Formulation::PhiFem };
    let text = "mesh = { lower = [0, 0], upper = [1, 1], cells = [2, 2] }\nwalls.all.flux = 0\n\
                time = { end = 1, steps = 1 }\nmethod = { degree = 2 }";
    let (world, mut case) = (World::alone(), Case::from_toml(text, &[]).unwrap());
    case.method.formulation = formulation;
    let mut record = RunRecord {
        clock: Clock::default(),
        identity: case.identity(),
        columns: Columns::default(),
        pace: Pace { step: 0.3, ..Pace::default() },
        row: String::new(),
        sums: RunningSums::default(),
        summary: Summary { formulation, ..Summary::default() },
    };
    fs::create_dir(directory.join("checkpoints")).unwrap();
    let mut writer = CheckpointWriter::new(&world, directory, &case, text.into(), None);
    for (earlier, (solution, length)) in slabs.enumerate() {
        (record.clock, record.row) =
            (record.clock.then(record.clock.time + 0.1 + 0.2, 0.3), "0".repeat(length));
        writer.start(&record, solution).unwrap();
        assert!(list_checkpoints(directory).unwrap().len() <= earlier, "it is visible before its commit");
    }
    writer.flush().unwrap();
    list_checkpoints(directory).unwrap().into_iter().map(|(_, path)| path).collect()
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

#[test]
fn each_of_a_run_s_checkpoints_has_its_own_contents_whatever_it_shares_with_the_last() {
    let (directory, first) = (tempfile::tempdir().unwrap(), solution(20_000));
    let warmer =
        |by: f64| NodalSolution { w: Arc::new(first.w.iter().map(|w| w + by).collect()), ..first.clone() };
    let moved = NodeRows::new(first.nodes.keys.clone(), first.nodes.points.clone(), first.w.to_vec());
    // Each has a solution, and a row of the history of some length.
    let slabs = [
        (first.clone(), 50),
        (warmer(1.0), 0),
        (warmer(2.0), 5000),
        (NodalSolution { nodes: moved, ..warmer(2.0) }, 50),
        (NodalSolution { u: None, ..warmer(3.0) }, 50),
        (solution(20_001), 50),
        (first.clone(), 50),
    ];
    let paths = write_all(directory.path(), slabs.iter().cloned());
    assert_eq!(files::names(&directory.path().join("checkpoints")).unwrap().len(), slabs.len());
    for (slab, (path, (solution, length))) in (1u64..).zip(paths.iter().zip(slabs)) {
        let (read, u) = (Checkpoint::read(path).unwrap(), Some(solution.temperatures().to_vec()));
        assert!(read.solution == NodalSolution { u, ..solution }, "slab {slab}");
        let attribute: u64 = file_access().open(path).unwrap().attr("slab").unwrap().read_scalar().unwrap();
        assert_eq!((attribute, read.record.clock.slab, read.record.row.len()), (slab, slab, length));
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

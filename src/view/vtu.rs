//! A time series as a VTU file for each frame, and a PVD file that lists them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use base64::engine::general_purpose::STANDARD;
use base64::write::EncoderWriter;
use bytemuck::{Pod, cast_slice};

use super::frame::{Frame, TimeSeries};
use crate::error::Result;
use crate::storage::files::{PARTIAL, cannot_write, replace};
use crate::storage::layout::{VTU_FOLDER, VTU_INDEX, remove_vtu_series, vtu_piece};

pub struct Vtu {
    directory: PathBuf,
    /// The time of each slab written. The pieces have temporary names until the series is finished.
    times: BTreeMap<u64, f64>,
}

impl Vtu {
    pub fn new(directory: &Path) -> Self {
        Self { directory: directory.into(), times: BTreeMap::new() }
    }

    fn piece(&self, slab: u64, suffix: &str) -> PathBuf {
        self.directory.join(vtu_piece(slab) + suffix)
    }
}

impl TimeSeries for Vtu {
    fn append(&mut self, frame: Frame) -> Result<()> {
        let (folder, partial) = (self.directory.join(VTU_FOLDER), self.piece(frame.slab, PARTIAL));
        fs::create_dir_all(&folder).map_err(cannot_write(&folder))?;
        self.times.insert(frame.slab, frame.time);
        let written = File::create(&partial).and_then(|file| {
            write_piece(&mut BufWriter::with_capacity(1 << 20, &file), &frame)?;
            file.sync_data()
        });
        written.map_err(cannot_write(&partial))
    }

    fn finish(self: Box<Self>) -> Result<PathBuf> {
        // An earlier index must never list a mixture of its own pieces and these.
        remove_vtu_series(&self.directory)?;
        for &slab in self.times.keys() {
            let piece = self.piece(slab, "");
            fs::rename(self.piece(slab, PARTIAL), &piece).map_err(cannot_write(&piece))?;
        }
        let entry = |(&slab, time): (&u64, &f64)| {
            format!("<DataSet timestep=\"{time:?}\" part=\"0\" file=\"{}\"/>\n", vtu_piece(slab))
        };
        let entries: String = self.times.iter().map(entry).collect();
        let text = format!("{}\n<Collection>\n{entries}</Collection>\n</VTKFile>\n", header("Collection"));
        let path = self.directory.join(VTU_INDEX);
        replace(&path, text.as_bytes()).map(|()| path)
    }
}

impl Drop for Vtu {
    fn drop(&mut self) {
        self.times.keys().for_each(|&slab| drop(fs::remove_file(self.piece(slab, PARTIAL))));
    }
}

fn header(kind: &str) -> String {
    format!(
        "<?xml version=\"1.0\"?>\n\
         <VTKFile type=\"{kind}\" version=\"1.0\" byte_order=\"LittleEndian\" header_type=\"UInt64\">"
    )
}

fn write_piece(out: &mut impl Write, frame: &Frame) -> io::Result<()> {
    writeln!(out, "{}\n<UnstructuredGrid>\n<FieldData>", header("UnstructuredGrid"))?;
    array(out, "Float64", "TimeValue", " NumberOfTuples=\"1\"", &[frame.time])?;
    let (points, cells) = (frame.points.len(), frame.cells());
    writeln!(out, "</FieldData>\n<Piece NumberOfPoints=\"{points}\" NumberOfCells=\"{cells}\">\n<Points>")?;
    array(out, "Float64", "Points", " NumberOfComponents=\"3\"", &frame.points)?;
    writeln!(out, "</Points>\n<Cells>")?;
    array(out, "Int64", "connectivity", "", &frame.connectivity)?;
    array(out, "Int64", "offsets", "", &frame.offsets()[1..])?;
    array(out, "UInt8", "types", "", &frame.types())?;
    writeln!(out, "</Cells>\n<PointData Scalars=\"u\">")?;
    frame.point_data.iter().try_for_each(|(name, values)| array(out, "Float64", name, "", values))?;
    writeln!(out, "</PointData>\n<CellData>")?;
    frame.cell_data.iter().try_for_each(|(name, values)| array(out, "Int32", name, "", values))?;
    writeln!(out, "</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>")?;
    out.flush()
}

/// An array in VTK's inline binary form: its length in bytes and its bytes, in one run of Base64.
fn array<T: Pod>(out: &mut impl Write, kind: &str, name: &str, more: &str, values: &[T]) -> io::Result<()> {
    write!(out, "<DataArray type=\"{kind}\" Name=\"{name}\"{more} format=\"binary\">")?;
    let mut encoder = EncoderWriter::new(out, &STANDARD);
    encoder.write_all(&(size_of_val(values) as u64).to_le_bytes())?;
    encoder.write_all(cast_slice(values))?;
    writeln!(encoder.finish()?, "</DataArray>")
}

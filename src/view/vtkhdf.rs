//! A time series in one VTKHDF file: version 2.0 of the format, with one part in each step. A mesh that does not change
//! is written once, and later steps have its offsets.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use hdf5_metno::types::FixedAscii;
use hdf5_metno::{self as hdf5, Dataset, Group, H5Type, Location};

use super::frame::{Frame, TimeSeries};
use crate::error::Result;
use crate::storage::files::{PARTIAL, cannot_write, publish, suffixed};
use crate::storage::{cause_of, file_access};

const NAME: &str = "solution.vtkhdf";

pub struct VtkHdf {
    path: PathBuf,
    /// Where the file grows. It is removed unless the series is finished.
    partial: PathBuf,
    file: hdf5::File,
    steps: i64,
    /// The last frame, and where its mesh is.
    last: Option<(Frame, Mesh)>,
}

/// Where a mesh begins: its part, its points, its cells and its connectivity; and each of its cell data.
#[derive(Clone)]
struct Mesh {
    part: usize,
    points: usize,
    cells: usize,
    connectivity: usize,
    data: Vec<usize>,
}

impl VtkHdf {
    pub fn create(directory: &Path) -> Result<Self> {
        let path = directory.join(NAME);
        let partial = suffixed(&path, PARTIAL);
        let file = file_access().create(&partial).map_err(|e| cannot_write(&path)(cause_of(e)))?;
        Ok(Self { path, partial, file, steps: 0, last: None })
    }

    fn write_mesh(&self, root: &Group, frame: &Frame) -> hdf5::Result<Mesh> {
        let data = |(name, values): &(_, Vec<i32>)| extend(root, &format!("CellData/{name}"), values);
        let is_same = |last: &Frame| {
            last.points == frame.points
                && last.connectivity == frame.connectivity
                && last.cell_data == frame.cell_data
        };
        if let Some((_, mesh)) = self.last.as_ref().filter(|(last, _)| is_same(last)) {
            // Readers find a part's offsets after one more than the cells of each earlier part.
            return extend(root, "Offsets", &[0i64]).map(|_| mesh.clone());
        }
        extend(root, "Offsets", &frame.offsets())?;
        Ok(Mesh {
            part: self.steps as usize,
            points: extend_rows(root, "Points", &frame.points)?,
            cells: extend(root, "Types", &frame.types())?,
            connectivity: extend(root, "Connectivity", &frame.connectivity)?,
            data: frame.cell_data.iter().map(data).collect::<hdf5::Result<_>>()?,
        })
    }

    fn write(&self, frame: &Frame) -> hdf5::Result<Mesh> {
        let root = if self.steps == 0 { lay_out(&self.file)? } else { self.file.group("VTKHDF")? };
        let count = |name: &str, value: usize| extend(&root, name, &[value as i64]).map(drop);
        count("NumberOfPoints", frame.points.len())?;
        count("NumberOfCells", frame.cells())?;
        count("NumberOfConnectivityIds", frame.connectivity.len())?;
        count("Steps/NumberOfParts", 1)?;
        let mesh = self.write_mesh(&root, frame)?;
        count("Steps/PartOffsets", mesh.part)?;
        count("Steps/PointOffsets", mesh.points)?;
        extend(&root, "Steps/Values", &[frame.time])?;
        // These two have a column for each kind of topology, and an unstructured grid has one kind.
        for (name, start) in
            [("Steps/CellOffsets", mesh.cells), ("Steps/ConnectivityIdOffsets", mesh.connectivity)]
        {
            extend_rows(&root, name, &[[start as i64]])?;
        }
        for (name, values) in &frame.point_data {
            let start = extend(&root, &format!("PointData/{name}"), values)?;
            count(&format!("Steps/PointDataOffsets/{name}"), start)?;
        }
        for ((name, _), &start) in frame.cell_data.iter().zip(&mesh.data) {
            count(&format!("Steps/CellDataOffsets/{name}"), start)?;
        }
        if self.steps == 0 {
            // Viewers then colour by u from the start.
            label(&*root.dataset("PointData/u")?, "Attribute", b"Scalars")?;
        }
        root.group("Steps")?.attr("NSteps")?.write_scalar(&(self.steps + 1))?;
        self.file.flush().map(|()| mesh)
    }
}

impl TimeSeries for VtkHdf {
    fn append(&mut self, frame: Frame) -> Result<()> {
        let mesh = self.write(&frame).map_err(|e| cannot_write(&self.path)(cause_of(e)))?;
        (self.steps, self.last) = (self.steps + 1, Some((frame, mesh)));
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<PathBuf> {
        let synced = File::open(&self.partial).and_then(|file| file.sync_data());
        synced.and_then(|()| publish(&self.partial, &self.path)).map_err(cannot_write(&self.path))?;
        Ok(self.path.clone())
    }
}

impl Drop for VtkHdf {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.partial);
    }
}

fn lay_out(file: &hdf5::File) -> hdf5::Result<Group> {
    let root = file.create_group("VTKHDF")?;
    root.new_attr::<i64>().shape(2).create("Version")?.write_raw(&[2, 0])?;
    label(&root, "Type", b"UnstructuredGrid")?;
    root.create_group("Steps")?.new_attr::<i64>().create("NSteps")?;
    for name in ["PointData", "CellData", "Steps/PointDataOffsets", "Steps/CellDataOffsets"] {
        root.create_group(name)?;
    }
    Ok(root)
}

/// A text attribute of fixed length, the only kind that every version of VTK reads.
fn label<const N: usize>(object: &Location, name: &str, text: &[u8; N]) -> hdf5::Result<()> {
    let text = FixedAscii::<N>::from_ascii(text).map_err(|e| e.to_string())?;
    object.new_attr::<FixedAscii<N>>().create(name)?.write_scalar(&text)
}

/// Adds `rows` rows to a dataset, which is created if need be. `columns` is empty for a list. Also returns
/// the first new row.
fn grow<T: H5Type>(
    root: &Group,
    name: &str,
    rows: usize,
    columns: &[usize],
) -> hdf5::Result<(Dataset, usize)> {
    let shape = |rows: usize| [&[rows], columns].concat();
    let dataset = if root.link_exists(name) {
        root.dataset(name)?
    } else {
        let extents = hdf5::SimpleExtents::resizable(shape(0));
        root.new_dataset::<T>().chunk(shape(rows.clamp(512, 1 << 15))).shape(extents).create(name)?
    };
    let start = dataset.shape()[0];
    dataset.resize(shape(start + rows)).map(|()| (dataset, start))
}

/// Appends to a list, and returns where the new values start.
fn extend<T: H5Type>(root: &Group, name: &str, values: &[T]) -> hdf5::Result<usize> {
    let (dataset, start) = grow::<T>(root, name, values.len(), &[])?;
    if !values.is_empty() {
        dataset.write_slice(values, start..start + values.len())?;
    }
    Ok(start)
}

/// Appends to a table, and returns where the new rows start.
fn extend_rows<T: H5Type, const N: usize>(root: &Group, name: &str, rows: &[[T; N]]) -> hdf5::Result<usize> {
    let (dataset, start) = grow::<T>(root, name, rows.len(), &[N])?;
    if !rows.is_empty() {
        dataset.write_slice::<_, T, _, _>(rows, (start..start + rows.len(), ..))?;
    }
    Ok(start)
}

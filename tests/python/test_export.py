"""VTK's own readers read what `phiheat export` writes."""

import subprocess
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from program import ball_case, succeed, two_volumes_case, wall_case
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkFiltersCore import vtkConnectivityFilter
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

FORMATS = ["vtkhdf", "vtu"]


@pytest.fixture(autouse=True)
def _vtk_has_no_complaint() -> Iterator[None]:
    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    yield
    assert not window.GetOutput()


def export(where: Path, form: str, *options: str) -> Iterator[tuple[float, Any]]:
    """Exports the run in `where`, and yields each time with its grid."""
    succeed(where, "export", "run", "--format", form, *options)
    if form == "vtu":
        for entry in ElementTree.parse(where / "run/solution.pvd").iter("DataSet"):
            piece = vtkXMLUnstructuredGridReader()
            piece.SetFileName(str(where / "run" / entry.attrib["file"]))
            piece.Update()
            yield float(entry.attrib["timestep"]), piece.GetOutput()
        return
    reader = vtkHDFReader()
    reader.SetFileName(str(where / "run/solution.vtkhdf"))
    reader.UpdateInformation()
    # VTK takes a single frame to have no time.
    for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or [np.nan]:
        reader.UpdateTimeStep(time)
        yield time, reader.GetOutput()


def points(grid: Any) -> Any:
    return vtk_to_numpy(grid.GetPoints().GetData())


def field(data: Any, name: str) -> Any:
    return vtk_to_numpy(data.GetArray(name))


def level_set(grid: Any, time: float, radius2: float = 0.36) -> Any:
    return ((points(grid) - [time / 4, 0, 0]) ** 2).sum(axis=1) - radius2


def exact(grid: Any, time: float, radius2: float = 0.36) -> Any:
    x, y, _ = points(grid).T
    return 2 + x + level_set(grid, time, radius2) * np.cos(x + y)


def sizes(grid: Any, dim: int) -> Any:
    measure = vtkCellSizeFilter()
    measure.SetInputData(grid)
    measure.Update()
    return field(measure.GetOutput().GetCellData(), "Area" if dim == 2 else "Volume")


def surface(grid: Any, dim: int) -> Any:
    """The points of the faces that only one cell has."""
    cells = np.sort(vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, dim + 1))
    faces = np.concatenate([np.delete(cells, corner, axis=1) for corner in range(dim + 1)])
    keys = np.ravel_multi_index(tuple(faces.T), [grid.GetNumberOfPoints()] * dim)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    assert counts.max() == 2
    return np.unique(faces[first[counts == 1]])


def surface_inside(grid: Any, time: float, dim: int) -> set[tuple[float, ...]]:
    """The points of the grid's surface that lie within the domain."""
    outer = surface(grid, dim)
    return set(map(tuple, points(grid)[outer[level_set(grid, time)[outer] < -1e-8]].round(9)))


# At 20 and at 10 cells, φ is 0 at some vertices.
@pytest.mark.parametrize(
    ("dim", "degree", "cells", "tolerance", "shortfall"),
    [(2, 1, 20, 2e-3, 1e-2), (2, 2, 20, 5e-5, 1e-3), (3, 1, 10, 1.5e-2, 7e-2), (3, 2, 10, 5e-4, 2e-2)],
)
def test_a_restarted_run(tmp_path: Path, dim: int, degree: int, cells: int, tolerance: float, shortfall: float) -> None:
    (tmp_path / "case.toml").write_text(ball_case(dim, cells, degree))
    succeed(tmp_path, "run", "case.toml", "-o", "run", "--stop-after", "2", ranks=3)
    succeed(tmp_path, "run", "case.toml", "-o", "run", "--restart", ranks=2)
    history = np.genfromtxt(tmp_path / "run/history.csv", delimiter=",", names=True)
    ball = np.pi * 0.36 if dim == 2 else 4 / 3 * np.pi * 0.6**3

    bulges = {time: surface_inside(grid, time, dim) for time, grid in export(tmp_path, "vtkhdf", "--active")}
    assert degree > 1 or not any(bulges.values())

    for form in FORMATS:
        times = []
        for time, grid in export(tmp_path, form):
            times.append(time)
            error = field(grid.GetPointData(), "u") - exact(grid, time)
            assert abs(error).max() < (tolerance if time else 1e-13)
            np.testing.assert_allclose(field(grid.GetPointData(), "error"), error, atol=1e-13)
            assert grid.GetPointData().GetScalars().GetName() == "u"
            # One mesh without cracks: its surface is the boundary, but where that bulges out of the active cells.
            assert level_set(grid, time).max() < 1e-8
            assert time == 0 or surface_inside(grid, time, dim) == bulges[time]
            assert sizes(grid, dim).min() > 0
            assert 1 - shortfall < sizes(grid, dim).sum() / ball < 1
        assert times == [0, 0.25, 0.5, 0.75, 1]

        frames = export(tmp_path, form, "--active", "--subdivide", "1")
        for (time, grid), row, ranks in zip(frames, history, [3, 3, 2, 2], strict=True):
            sets = field(grid.GetCellData(), "cell_set")
            counts = [(sets >= least).sum() for least in range(3)]
            assert [time, *counts] == [row[key] for key in ("time", "active_cells", "band_cells", "new_cells")]
            np.testing.assert_allclose(field(grid.GetPointData(), "phi"), level_set(grid, time), atol=1e-13)
            assert set(field(grid.GetCellData(), "rank")) == set(range(ranks))


@pytest.mark.parametrize("form", FORMATS)
def test_empty_frames_ranges_and_strides(tmp_path: Path, form: str) -> None:
    (tmp_path / "case.toml").write_text(ball_case(2, 24, radius2="0.3*sin(2*pi*t)^2 - 0.01"))
    succeed(tmp_path, "run", "case.toml", "-o", "run", "--set", "time.steps=8")
    filled = {time: grid.GetNumberOfCells() > 0 for time, grid in export(tmp_path, form)}
    assert filled == {slab / 8: slab % 4 != 0 for slab in range(9)}
    frames = export(tmp_path, form, "--from", "2", "--to", "7", "--stride", "2")
    for (time, grid), wanted in zip(frames, [0.25, 0.5, 0.75], strict=True):
        assert time == wanted
        if time != 0.5:
            assert abs(level_set(grid, time, 0.29)[surface(grid, 2)]).max() < 1e-8
    assert len(list(tmp_path.glob("run/solution/*"))) == (3 if form == "vtu" else 0)


def test_a_mesh_is_written_only_when_it_changes(tmp_path: Path) -> None:
    (tmp_path / "case.toml").write_text("""
        mesh = { lower = [0, 0, 0], upper = [1, 1, 2], cells = [4, 3, 9] }
        domain = { level_set = "z - 0.7 - 0.3*floor(t/3)", deposit = 900 }
        materials.core = { region = "x - 0.4", conductivity = 3 }
        problem.source = "100*x*t"
        surfaces.all = { transfer = 1, ambient = 0 }
        walls.all.flux = 0
        time = { end = 9, steps = 9 }""")
    succeed(tmp_path, "run", "case.toml", "-o", "run")
    counts = []
    for (_, ours), (_, theirs) in zip(*(export(tmp_path, form) for form in FORMATS), strict=True):
        for read in [
            points,
            lambda grid: sizes(grid, 3),
            lambda grid: field(grid.GetPointData(), "u"),
            lambda grid: field(grid.GetCellData(), "material"),
        ]:
            np.testing.assert_array_equal(read(ours), read(theirs))
        counts.append(ours.GetNumberOfPoints())
    with h5py.File(tmp_path / "run/solution.vtkhdf") as file:
        assert list(file["VTKHDF/NumberOfPoints"]) == counts
        assert len(counts) == 10 and len(file["VTKHDF/Points"]) == counts[0] + counts[4] + counts[7]


def test_a_moved_run_on_a_gmsh_mesh_without_a_level_set(tmp_path: Path) -> None:
    geometry = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 2, 1, 1}; MeshSize{:} = 0.4;\n'
    (tmp_path / "block.geo").write_text(geometry)
    subprocess.run(["gmsh", "-3", "block.geo"], cwd=tmp_path, check=True, capture_output=True)
    case = 'mesh.file = "block.msh"\nproblem.exact = "x*y + z"\nwalls.all.temperature = "x*y + z"\n'
    (tmp_path / "case.toml").write_text(case + "method.degree = 2\ntime = {end = 1, steps = 2}")
    succeed(tmp_path, "run", "case.toml", "-o", "first", "--set", "solver.tolerance=1e-12", ranks=2)
    (tmp_path / "first").rename(tmp_path / "run")
    (tmp_path / "block.msh").unlink()
    volumes = []
    for _, grid in export(tmp_path, "vtkhdf"):
        x, y, z = points(grid).T
        np.testing.assert_allclose(field(grid.GetPointData(), "u"), x * y + z, atol=1e-8)
        volumes.append(sizes(grid, 3).sum())
    assert volumes == pytest.approx([2, 2, 2])


def test_a_slab_whose_u_cannot_be_rebuilt_is_left_out(tmp_path: Path) -> None:
    (tmp_path / "case.toml").write_text(ball_case(2, 12))
    succeed(tmp_path, "run", "case.toml", "-o", "run")
    with h5py.File(tmp_path / "run/checkpoints/slab-000000002.h5", "r+") as file:
        file["w"][:] += 1e-3
        file["w"].attrs.modify("crc32", zlib.crc32(file["w"][:].tobytes()))
    succeed(tmp_path, "info", "run")
    assert [time for time, _ in export(tmp_path, "vtkhdf")] == [0, 0.25, 0.75, 1]


@pytest.mark.parametrize("formulation", ["cut", "phi-fem"])
def test_the_thermal_cycle(tmp_path: Path, formulation: str) -> None:
    """u = 100 sin(pi t) everywhere, which falls through 50 between t = 0.8 and 0.9."""
    (tmp_path / "case.toml").write_text(f"""
        mesh = {{lower = [0, 0], upper = [1, 1], cells = [4, 4]}}
        problem.source = "100*pi*cos(pi*t)"
        walls.all.flux = 0
        time = {{end = 1, steps = 10, degree = 2}}
        method.formulation = "{formulation}"
        output.isotherm = 50
    """)
    succeed(tmp_path, "run", "case.toml", "-o", "run", ranks=2)
    u = 100 * np.sin(np.pi * np.arange(11) / 10)
    for slab, (_, grid) in zip(range(11), export(tmp_path, "vtkhdf"), strict=True):
        np.testing.assert_allclose(field(grid.GetPointData(), "peak"), u[: slab + 1].max(), atol=1e-3)
        np.testing.assert_allclose(field(grid.GetPointData(), "cooling_rate"), 10 * (u[8] - u[9]) * (slab > 8), atol=1e-2)


def bodies(grid: Any) -> int:
    """How many parts the grid has that share no point."""
    regions = vtkConnectivityFilter()
    regions.SetInputData(grid)
    regions.SetExtractionModeToAllRegions()
    regions.Update()
    return int(regions.GetNumberOfExtractedRegions())


@pytest.mark.parametrize(("dim", "degree", "form"), [(2, 1, "vtu"), (2, 2, "vtkhdf"), (3, 1, "vtkhdf"), (3, 2, "vtu")])
def test_materials_keep_their_volumes_and_a_contact_its_jump(tmp_path: Path, dim: int, degree: int, form: str) -> None:
    (tmp_path / "case.toml").write_text(wall_case(dim, degree))
    succeed(tmp_path, "run", "case.toml", "-o", "run", ranks=2)
    ((_, grid),) = export(tmp_path, form)
    material, u, s = field(grid.GetCellData(), "material"), field(grid.GetPointData(), "u"), points(grid) @ [0.8, 0.6, 0]
    section = 0.6 if dim == 2 else 0.3
    assert np.bincount(material, sizes(grid, dim)) == pytest.approx(section * np.array([0.3, 0.3, 0.4]), rel=1e-8)
    assert abs(field(grid.GetPointData(), "error")).max() < 1e-5
    assert set(u[abs(s - 0.1) < 1e-9].round(4)) == {110, 60}
    perfect = points(grid)[abs(s + 0.2) < 1e-9]
    assert len(np.unique(perfect.round(11), axis=0)) == len(perfect) > 0
    assert bodies(grid) == 2

    ((_, grid),) = export(tmp_path, form, "--to", "0")
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, dim + 1)
    initial = np.array([150, 100, 20])[field(grid.GetCellData(), "material")]
    assert (field(grid.GetPointData(), "u")[cells] == initial[:, None]).all()

    ((_, grid),) = export(tmp_path, form, "--active", "--subdivide", "1")
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, dim + 1)
    history = np.genfromtxt(tmp_path / "run/history.csv", delimiter=",", names=True)
    assert len(np.unique(points(grid)[cells].mean(axis=1).round(9), axis=0)) == history["active_cells"] < len(cells)
    assert abs(field(grid.GetPointData(), "error")).max() < 1e-4
    assert set(field(grid.GetCellData(), "rank")) == {0, 1}


@pytest.mark.parametrize(
    ("dim", "degree", "cells", "off", "shortfall"), [(2, 1, 20, 1e-8, 1e-2), (2, 2, 20, 1e-4, 1e-3), (3, 1, 8, 1e-8, 7e-2)]
)
def test_a_curved_cut_surface_is_the_true_one(
    tmp_path: Path, dim: int, degree: int, cells: int, off: float, shortfall: float
) -> None:
    (tmp_path / "case.toml").write_text(ball_case(dim, cells, degree))
    options = ["--set", "method.formulation=cut", "--stop-after", "1"]
    succeed(tmp_path, "run", "case.toml", "-o", "run", *options)
    ball, times = np.pi * 0.36 if dim == 2 else 4 / 3 * np.pi * 0.6**3, []
    for time, grid in export(tmp_path, "vtkhdf"):
        times.append(time)
        assert level_set(grid, time).max() < off
        assert dim == 3 or abs(level_set(grid, time)[surface(grid, dim)]).max() < off
        assert sizes(grid, dim).min() > 0
        assert 1 - shortfall < sizes(grid, dim).sum() / ball < 1
        assert bodies(grid) == 1
        error = field(grid.GetPointData(), "u") - exact(grid, time)
        np.testing.assert_allclose(field(grid.GetPointData(), "error"), error, atol=1e-13)
        assert abs(error).max() < (0.06 if time else 1e-13)
    assert times == [0, 0.25]


def test_a_narrow_gap_in_a_body_of_revolution(tmp_path: Path) -> None:
    (tmp_path / "case.toml").write_text("""
        mesh = {lower = [0, 0], upper = [1, 1], cells = [9, 9], axisymmetric = true}
        domain.level_set = "max((x - 0.2)^2 + (y - 0.5)^2 - 0.5, 1e-4 - abs(y - 0.52))"
        walls = {ymin.temperature = 10, ymax.temperature = 30}
        surfaces.all.flux = 0
        time.steady = true
    """)
    succeed(tmp_path, "run", "case.toml", "-o", "run")
    ((_, grid),) = export(tmp_path, "vtkhdf", "--subdivide", "3")
    x, y, _ = points(grid).T
    np.testing.assert_allclose(field(grid.GetPointData(), "u"), np.where(y < 0.52, 10, 30), atol=1e-4)
    assert bodies(grid) == 2
    assert [x.min(), y.min(), y.max(), abs(y - 0.52).min()] == pytest.approx([0, 0, 1, 1e-4], abs=1e-12)
    assert sizes(grid, 2).sum() == pytest.approx(0.2 + 0.25 + np.pi / 8 - 2e-4 * 0.907, rel=2e-4)


def test_the_volumes_of_a_mesh_file_are_materials(tmp_path: Path) -> None:
    (tmp_path / "case.toml").write_text(two_volumes_case(tmp_path))
    succeed(tmp_path, "run", "case.toml", "-o", "run")
    ((_, grid),) = export(tmp_path, "vtkhdf")
    material = field(grid.GetCellData(), "material")
    assert np.bincount(material, sizes(grid, 2)) == pytest.approx([1, 0.5])
    cells = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).reshape(-1, 3)
    wanted = 30 - 10 * points(grid)[cells, 0] - 10 * material[:, None]
    np.testing.assert_allclose(field(grid.GetPointData(), "u")[cells], wanted, atol=1e-7)

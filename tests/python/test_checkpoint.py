"""h5py reads a checkpoint from the layout in docs/outputs.md alone."""

import json
import re
import subprocess
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
from program import ROOT, phiheat

LAST = "runs/disk/checkpoints/slab-000000007.h5"


def run_disk(where: Path, *options: str, ranks: int = 1) -> subprocess.CompletedProcess[str]:
    settings = ["--set", "mesh.cells=[48,32]", "--set", "time.steps=7"]
    return phiheat(where, "run", str(ROOT / "cases/disk.toml"), *settings, *options, ranks=ranks)


@pytest.mark.parametrize("degree", [1, 2])
def test_layout_checksums_and_values(tmp_path: Path, degree: int) -> None:
    assert run_disk(tmp_path, "--set", f"method.degree={degree}", ranks=3).returncode == 0
    with h5py.File(tmp_path / LAST) as file:
        assert dict(file.attrs) == {"format_version": 2, "slab": 7, "time": 1.0}
        data = {name: dataset[:] for name, dataset in file.items()}
        assert set(data) == {"nodes", "points", "w", "u", "phi", "rank_offsets", "case", "state"}
        for name, values in data.items():
            assert zlib.crc32(values.tobytes()) == file[name].attrs["crc32"], name

    rows = len(data["w"])
    assert len(data["rank_offsets"]) == 4
    assert data["rank_offsets"][-1] == rows
    assert np.unique(data["nodes"], axis=0).shape == (rows, degree)
    assert data["case"].tobytes() == (tmp_path / "runs/disk/case.toml").read_bytes()
    assert json.loads(data["state"].tobytes())["summary"]["slabs"] == 7

    x, y = data["points"].T
    phi = (x - np.cos(np.pi / 8)) ** 2 + y**2 - 1
    np.testing.assert_allclose(data["phi"], phi, atol=1e-12)
    np.testing.assert_allclose(data["u"], phi * data["w"], atol=1e-12)
    np.testing.assert_allclose(data["u"][phi < 0], (phi * np.sin(x) * np.sin(y))[phi < 0], atol=5e-3)


def test_cut_cells_store_the_temperature_once_under_both_names(tmp_path: Path) -> None:
    linear = ["--set=method.formulation=cut", "--set=problem.exact=x + 2*y", "--set=problem.boundary=x + 2*y"]
    assert run_disk(tmp_path, *linear, "--set=domain.level_set=x^2 + y^2 - 1", ranks=2).returncode == 0
    with h5py.File(tmp_path / LAST) as file:
        assert file["u"] == file["w"]
        (x, y), u, inside = file["points"][:].T, file["u"][:], file["phi"][:] < 0
        assert zlib.crc32(u.tobytes()) == file["u"].attrs["crc32"]
    np.testing.assert_allclose(u[inside], (x + 2 * y)[inside], atol=1e-3)


def test_the_example_in_the_manual_runs(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    assert run_disk(tmp_path).returncode == 0
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/outputs.md").read_text(), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    names: dict[str, float] = {}
    exec(example, names)  # noqa: S102
    assert 0.2 < names["hottest"] < 0.4


def test_a_newer_format_is_refused(tmp_path: Path) -> None:
    assert run_disk(tmp_path).returncode == 0
    with h5py.File(tmp_path / LAST, "r+") as file:
        file.attrs["format_version"] = 3
    for outcome in run_disk(tmp_path, "--restart", ranks=2), phiheat(tmp_path, "info", LAST):
        assert outcome.returncode == 2
        assert "format version 3" in outcome.stderr
    assert len(list((tmp_path / LAST).parent.glob("*.h5"))) == 7

"""Running the real program, which the variable PHIHEAT names."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]


def phiheat(where: Path, *args: str, ranks: int = 1) -> subprocess.CompletedProcess[str]:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, os.environ["PHIHEAT"], *args]
    return subprocess.run(command, cwd=where, capture_output=True, text=True, timeout=120, check=False)


def succeed(where: Path, *args: str, ranks: int = 1) -> None:
    outcome = phiheat(where, *args, ranks=ranks)
    assert outcome.returncode == 0, outcome.stderr


def ball_case(dim: int, cells: int, degree: int = 1, radius2: str = "0.36") -> str:
    """A ball around (t/4, 0, 0) with u = 2 + x + phi cos(x + y), in four slabs to t = 1."""
    return f"""
[mesh]
lower = {[-1] * dim}
upper = {[1] * dim}
cells = {[cells] * dim}
[domain]
level_set = "(x - t/4)^2 + y^2 {"+ z^2" * (dim - 2)} - ({radius2})"
[problem]
exact = "2 + x + phi*cos(x + y)"
boundary = "2 + x"
[time]
end = 1
steps = 4
degree = {degree - 1}
[method]
degree = {degree}
[output]
probes = [{[0.3, 0.1, 0.0][:dim]}]
"""

"""Running phiheat and its peers, and judging figures against targets."""

import csv
import json
import os
import resource
import subprocess
import tempfile
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
PEERS = Path(__file__).resolve().parent / "peers"
CORES = sorted(os.sched_getaffinity(0))
ONE_CORE = ["taskset", "-c", str(CORES[-1])]

Summary = dict[str, Any]


@dataclass(frozen=True)
class Job:
    """A shipped case, or a file of the repository, with overrides.

    Checkpoints and error norms are off unless those turn them on, or the job is `plain`.
    """

    case: str
    settings: tuple[str, ...] = ()
    ranks: int = 1
    slabs: int | None = None
    plain: bool = False

    def set(self, *settings: str) -> "Job":
        return replace(self, settings=self.settings + settings)

    def on(self, ranks: int) -> "Job":
        return replace(self, ranks=ranks)


def popcorn(cells: int, slabs: int | None = None) -> Job:
    return Job("popcorn", (f"mesh.cells=[{cells},{cells},{cells}]",), slabs=slabs)


def disk(cells: int, slabs: int | None = None) -> Job:
    return Job("disk", (f"mesh.cells=[{cells},{cells * 2 // 3}]",), slabs=slabs)


HEADLINE = {"popcorn, 60³": popcorn(60), "disk, 768×512": disk(768)}


def output_of(command: Sequence[str]) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


def last_line(command: Sequence[str]) -> Summary:
    """The JSON line that a command prints last."""
    result: Summary = json.loads(output_of(command).splitlines()[-1])
    return result


def peer(python: str, script: str, *arguments: object) -> Summary:
    """Runs a peer on one core."""
    return last_line([*ONE_CORE, python, str(PEERS / script), *map(str, arguments)])


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def processor(summary: Summary) -> float:
    """The user and system time of the whole process, from its launch."""
    return float(summary["processor"])


def seconds(summary: Summary) -> float:
    return float(summary["seconds"]["total"])


def per_cell_slab(summary: Summary) -> float:
    """The whole process's microseconds for each active cell in each slab."""
    return 1e6 * processor(summary) / int(summary["cell_slabs"])


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


@dataclass
class Bench:
    scratch: Path
    repeats: int
    peer_slabs: int | None
    missed: list[str] = field(default_factory=list)

    def run(self, job: Job, core: int = CORES[-1]) -> Summary:
        """The run's summary, with its `history` and its `processor` time."""
        launcher = ["taskset", "-c", str(core)] if job.ranks == 1 else ["mpirun", "-n", str(job.ranks)]
        if job.ranks > len(CORES):
            launcher += ["--bind-to", "none", "--mca", "mpi_yield_when_idle", "1"]
        output = self.scratch / f"run-{core}"
        case = ROOT / (job.case if "/" in job.case else f"cases/{job.case}.toml")
        command = [*launcher, os.environ["PHIHEAT"], "run", str(case)]
        command += ["-o", str(output), "--force", "--quiet"]
        lean = () if job.plain else ("checkpoint.every=0", "output.errors=false")
        command += [f"--set={setting}" for setting in (*lean, *job.settings)]
        before = children_seconds()
        output_of(command + ([f"--stop-after={job.slabs}"] if job.slabs else []))
        summary: Summary = json.loads((output / "summary.json").read_text())
        summary["processor"] = children_seconds() - before
        with (output / "history.csv").open() as history:
            summary["history"] = list(csv.DictReader(history))
        # The next run would otherwise be charged for deleting this one's checkpoints.
        for checkpoint in output.glob("checkpoints/*.h5"):
            checkpoint.unlink()
        return summary

    def during(self, job: Job, command: Sequence[str]) -> tuple[list[Summary], Summary]:
        """Repeats a job for as long as a peer's `command` runs on the same core. Returns the runs, and the peer's last line.

        The two share the core in slices of milliseconds, so both meet the same changes in the machine's speed.
        """
        with tempfile.TemporaryFile("w+") as printed:
            process = subprocess.Popen([*ONE_CORE, *command], stdout=printed)
            runs = [self.run(job)]
            # A process counts among the children once it is waited for, which must not happen during a run.
            while process.poll() is None:
                runs.append(self.run(job))
            if process.returncode != 0:
                raise SystemExit(f"{' '.join(command)} failed")
            printed.seek(0)
            return runs, json.loads(printed.read().splitlines()[-1])

    def side_by_side(self, job: Job) -> float:
        """The mean seconds of two runs at once, each on a core of its own."""
        with ThreadPoolExecutor(2) as pool:
            return sum(map(seconds, pool.map(lambda core: self.run(job, core), CORES[-2:]))) / 2

    def timed(self, *jobs: Job) -> list[Summary]:
        """Each job's quickest run, since a shared machine only ever adds time. The jobs take turns."""
        rounds = [[self.run(job) for job in jobs] for _ in range(self.repeats)]
        return [min(runs, key=seconds) for runs in zip(*rounds, strict=True)]

    def at_least(self, name: str, figure: float, target: float) -> str:
        return self._judge(name, f"{figure:.2f}", f"at least {target:g}", figure >= target)

    def at_most(self, name: str, figure: float, target: float) -> str:
        return self._judge(name, f"{figure:.3g}", f"at most {target:g}", figure <= target)

    def _judge(self, name: str, figure: str, target: str, met: bool) -> str:
        if not met:
            self.missed.append(name)
        return f"**{figure}** ({target}{'' if met else ': missed'})"

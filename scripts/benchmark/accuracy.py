"""Time to a given accuracy on the travelling circle, beside ngsxfem's space-time CutFEM."""

import sys
from collections import defaultdict
from typing import NamedTuple

import matplotlib.pyplot as plt
from harness import ROOT, Bench, Job, peer, seconds, table

WANTED = 1.5e-4
PLOT = ROOT / "docs" / "images" / "time-to-accuracy.svg"

# For each (k, q): the cell widths and numbers of steps to try. They include each side's best that a
# search over degrees, widths and steps found.
OURS = {
    (1, 0): [(0.05, 32), (0.025, 128), (0.0125, 512)],
    (1, 1): [(0.1, 8), (0.05, 16), (0.025, 32), (0.0125, 64)],
    (2, 1): [(0.1, 12), (0.05, 24), (0.025, 48)],
    (2, 2): [(0.1, 8), (0.05, 12), (0.025, 24)],
    (3, 2): [(0.2, 6), (0.12, 9), (0.1, 8), (0.05, 16), (0.025, 32)],
}
THEIRS = {
    (1, 1): [(0.1, 8), (0.05, 16), (0.025, 32)],
    (2, 2): [(0.1, 8), (0.05, 16)],
    (3, 2): [(0.2, 8), (0.12, 12), (0.1, 12), (0.05, 24)],
    (3, 3): [(0.2, 4), (0.12, 6), (0.1, 6)],
    (4, 3): [(0.2, 6), (0.15, 8)],
}


class Result(NamedTuple):
    seconds: float
    error: float
    degrees: tuple[int, int]
    width: float
    steps: int


def run_ours(bench: Bench, degrees: tuple[int, int], width: float, steps: int) -> Result:
    mesh = f"mesh.cells=[{round(1.6 / width)},{round(1.4 / width)}]"
    job = Job("travelling-circle", (mesh, f"method.degree={degrees[0]}", f"time.degree={degrees[1]}", f"time.steps={steps}"))
    error = bench.run(job.set("output.errors=true"))["errors"]["linf_l2"]
    summary = bench.run(job)
    return Result(seconds(summary) - summary["seconds"]["setup"], error, degrees, width, steps)


def run_theirs(degrees: tuple[int, int], width: float, steps: int) -> Result:
    summary = peer(sys.executable, "xfem_spacetime.py", *degrees, width, steps)
    return Result(summary["seconds"], summary["linf_l2"], degrees, width, steps)


def plot(sides: dict[str, list[Result]]) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "phiheat"})
    figure, axes = plt.subplots(figsize=(8, 4.6), layout="constrained")
    colours: dict[tuple[int, int], str] = defaultdict(lambda: f"C{len(colours)}")
    for (side, results), style in zip(sides.items(), ["o-", "s--"], strict=True):
        for degrees in dict.fromkeys(result.degrees for result in results):
            points = [(result.seconds, result.error) for result in results if result.degrees == degrees]
            label = f"{side}, k = {degrees[0]}, q = {degrees[1]}"
            axes.loglog(*zip(*points, strict=True), style, color=colours[degrees], markersize=4, label=label)
    axes.axhline(WANTED, color="grey", linewidth=0.8)
    axes.set(xlabel="seconds on one core", ylabel="linf_l2", title="The travelling circle")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", fontsize="small")
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, metadata={"Date": None, "Creator": None})


def against_ngsxfem(bench: Bench) -> None:
    sides = {
        "phiheat": [run_ours(bench, degrees, *size) for degrees, sizes in OURS.items() for size in sizes],
        "ngsxfem": [run_theirs(degrees, *size) for degrees, sizes in THEIRS.items() for size in sizes],
    }
    plot(sides)
    best = {side: min(result for result in results if result.error <= WANTED) for side, results in sides.items()}
    # The two winners run again, in turns, so that a slow spell of the machine hits both.
    turns = [(run_ours(bench, *best["phiheat"][2:]), run_theirs(*best["ngsxfem"][2:])) for _ in range(bench.repeats)]
    best = {side: min(runs) for side, runs in zip(sides, zip(*turns, strict=True), strict=True)}
    table(
        ["solver", "k, q", "width", "steps", "`linf_l2`", "seconds"],
        [[side, r.degrees, r.width, r.steps, f"{r.error:.2e}", f"{r.seconds:.3f}"] for side, r in best.items()],
    )
    ratio = best["ngsxfem"].seconds / best["phiheat"].seconds
    print(f"\nTimes faster to {WANTED:.1e}: {bench.at_least('ngsxfem', ratio, 30)}. Plot: {PLOT.relative_to(ROOT)}")

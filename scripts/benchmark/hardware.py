"""Each phase beside what this machine could do at best, and a projection to a large one."""

import math
import statistics
from pathlib import Path

from harness import HEADLINE, ONE_CORE, ROOT, Bench, Summary, output_of, per_cell_slab, popcorn, table

# Counted from the kernels, for one of each thing: (bytes that must move, floating-point operations).
# The formulas are those of the popcorn and the disk, with 30 operations for an exp, sine or cosine.
COSTS = {
    3: {
        "vertex": (25, 480),
        "node": (88, 1500),
        "cell": (83, 1370),
        "band cell": (0, 770),
        "ghost face": (16, 1050),
        "measured cell": (86, 140),
        "row": 15,
    },
    2: {
        "vertex": (25, 5),
        "node": (88, 90),
        "cell": (71, 730),
        "band cell": (0, 450),
        "ghost face": (16, 280),
        "measured cell": (74, 70),
        "row": 7,
    },
}

# What the projection takes a cluster to be.
CELLS, RANKS = 1e9, 4096
LATENCY, NETWORK_BANDWIDTH = 2e-6, 5e9


def needs(dim: int, summary: Summary) -> dict[str, tuple[float, float]]:
    """The bytes and operations of each phase, for each cell-slab."""
    cost: dict = COSTS[dim]

    def share(column: str) -> float:
        return sum(float(row[column]) for row in summary["history"]) / int(summary["cell_slabs"])

    def total(*parts: tuple[float, tuple[float, float]]) -> tuple[float, float]:
        return sum(count * each[0] for count, each in parts), sum(count * each[1] for count, each in parts)

    vertices, row, iterations = share("unknowns"), cost["row"], summary["iterations"]["mean"]
    levels = 1 / (1 - 0.5**dim)
    # An iteration makes four passes over each level's matrix in single precision, with a dozen vectors.
    # The set-up and the two true residuals read the matrix four times in double precision.
    iteration = (levels * (4 * 4 * row + 12 * 4) + 8 * iterations, levels * 8 * row + 2 * iterations)
    return {
        "mark": total((vertices, cost["vertex"]), (1, (21, 0))),
        "assemble": total(
            (2**dim * vertices, cost["node"]),
            (1, cost["cell"]),
            (share("band_cells"), cost["band cell"]),
            (share("ghost_faces"), cost["ghost face"]),
            (vertices, (20 * row, 0)),
        ),
        "solve": total((vertices * iterations, iteration), (vertices, (4 * 12 * row, 16 * row))),
        "diagnostics": total((1, cost["measured cell"]), (2**dim * vertices, (32, 0))),
    }


def limits(bench: Bench) -> None:
    program = str(bench.scratch / "rates")
    output_of(["rustc", "-O", "-C", "target-cpu=native", "-o", program, str(Path(__file__).with_name("rates.rs"))])
    bandwidth, arithmetic = map(float, output_of([*ONE_CORE, program]).split())
    print(f"\nOne core: {bandwidth / 1e9:.1f} GB/s from memory, {arithmetic / 1e9:.1f} Gflop/s.")
    rows = []
    for (title, job), dim in zip(HEADLINE.items(), [3, 2], strict=True):
        (summary,) = bench.timed(job)
        for phase, (moved, operations) in needs(dim, summary).items():
            taken = 1e9 * summary["seconds"][phase] / summary["cell_slabs"]
            limit, cause = max((1e9 * moved / bandwidth, "memory"), (1e9 * operations / arithmetic, "arithmetic"))
            rows.append([title, phase, f"{taken:.0f}", f"{limit:.1f}", cause, f"{taken / limit:.1f}"])
    table(["case", "phase", "ns a cell-slab", "limit, ns", "set by", "times the limit"], rows)


def plan() -> tuple[float, float]:
    """The imbalance of the planner's partition of such a cluster's tiles, and the seconds that it takes for each slab."""
    tests = ["cargo", "test", "--release", "--locked", "--lib", "--manifest-path", str(ROOT / "Cargo.toml")]
    printed = output_of([*tests, "--", "--ignored", "--nocapture", "a_billion_cells"])
    imbalance, _, seconds = map(float, printed.split("plan:")[1].split()[:3])
    return imbalance, seconds


def projection(bench: Bench) -> None:
    slabs, rows, ranks = 4, [], [2, 4, 8, 16, 32, 64]
    job = popcorn(100, slabs)
    for count in ranks:
        run = bench.run(job.on(count))
        traffic = [run["traffic"][kind]["max"] / slabs for kind in ("messages", "bytes", "reductions")]
        rows.append([count, round(run["cell_slabs"] / slabs / count), *map(round, traffic)])
    table(["ranks", "cells a rank", "messages a slab", "bytes a slab", "reductions a slab"], rows)

    # A part's neighbours are bounded, and its surface goes as its cells to the power 2/3. Both are taken
    # from the most ranks, where the busiest part is enclosed. Reductions are fitted to log₂(ranks).
    cells = CELLS / RANKS
    _, measured_cells, messages, sent, _ = rows[-1]
    slope, intercept = statistics.linear_regression([math.log2(count) for count in ranks], [row[4] for row in rows])
    reductions = max(intercept + slope * math.log2(RANKS), rows[-1][4])
    imbalance, planning = plan()
    computing = 1e-6 * cells * per_cell_slab(bench.run(popcorn(50)))
    parts = {
        "computing": computing,
        "imbalance": (imbalance - 1) * computing,
        "message latency": messages * LATENCY,
        "message bytes": sent * (cells / measured_cells) ** (2 / 3) / NETWORK_BANDWIDTH,
        "reductions": reductions * 2 * math.log2(RANKS) * LATENCY,
        "planning": planning,
    }
    print(f"\nA projection, not a measurement: {CELLS:.0e} active cells on {RANKS} ranks.")
    table(["part of a slab", "ms"], [[name, f"{1e3 * time:.1f}"] for name, time in parts.items()])
    first = max((name for name in parts if name != "computing"), key=lambda name: parts[name])
    efficiency = bench.at_least("projection", computing / sum(parts.values()), 0.7)
    print(f"\nParallel efficiency {efficiency}. The first bottleneck: {first}.")

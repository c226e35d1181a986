"""The benchmarks. Each prints a Markdown table; the exit status is 1 if a target is missed."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

import accuracy
import engineering
import hardware
import scale
import speed
from harness import Bench

SECTIONS = {
    "fire": engineering.fire_cube,
    "track": engineering.track,
    "shipped": engineering.shipped,
    "long-steps": engineering.long_steps,
    "cut-scale": engineering.cut_scale,
    "fenics": speed.against_fenics,
    "coefficients": speed.coefficients,
    "ranks": speed.two_ranks,
    "checkpoints": speed.checkpoints,
    "accuracy": accuracy.against_ngsxfem,
    "iterations": scale.iterations,
    "balance": scale.balance,
    "memory": scale.memory,
    "limits": hardware.limits,
    "projection": hardware.projection,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--peer-slabs", type=int, help="stop FEniCS after this many slabs (default: all)")
    parser.add_argument("--repeats", type=int, default=5, help="a time is the least of this many runs")
    args = parser.parse_args()
    for name in set(args.sections) - set(SECTIONS):
        parser.error(f"there is no section {name}")

    print(f"{platform.machine()}, {os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f} at the start")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), args.repeats, args.peer_slabs)
        for name in args.sections or SECTIONS:
            print(f"\n## {name}", flush=True)
            SECTIONS[name](bench)
    print("\n" + ("Missed: " + "; ".join(bench.missed) if bench.missed else "Every target was met."))
    return 1 if bench.missed else 0


if __name__ == "__main__":
    sys.exit(main())

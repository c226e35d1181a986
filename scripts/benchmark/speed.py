"""The two headline cases: beside FEniCS, with other coefficients, on two ranks, and with checkpoints."""

from statistics import fmean

from harness import HEADLINE, PEERS, Bench, Job, disk, peer, per_cell_slab, popcorn, seconds, table

# FEniCS is a Debian package, so it belongs to the system's Python.
SYSTEM_PYTHON = "/usr/bin/python3"

# The case, the cell width, the steps and the target; then a small mesh on which both measure their errors.
CONTESTS = [("popcorn", "2/60", 17, 40, popcorn(20), "2/20", 5), ("disk", "1/160", 113, 30, disk(96), "1/20", 14)]


def against_fenics(bench: Bench) -> None:
    rows = []
    for (title, job), (case, width, steps, target, small, small_width, small_steps) in zip(
        HEADLINE.items(), CONTESTS, strict=True
    ):
        # This run also compiles FEniCS's forms, which must not be timed.
        their_error = peer(SYSTEM_PYTHON, "fenics_phifem.py", case, small_width, small_steps, "--errors")["l2_h1"]
        our_error = bench.run(small.set("output.errors=true"))["errors"]["l2_h1"]
        script = [SYSTEM_PYTHON, str(PEERS / "fenics_phifem.py"), case, width, str(steps)]
        runs, theirs = bench.during(job, [*script, "--slabs", str(bench.peer_slabs or steps)])
        ours = fmean(map(per_cell_slab, runs))
        ratio = theirs["us_per_cell_slab"] / ours
        rows.append(
            [
                title,
                f"{theirs['us_per_cell_slab']:.2f}",
                f"{ours:.3f}",
                bench.at_least(f"FEniCS, {title}", ratio, target),
                bench.at_most(f"same error, {title}", abs(our_error / their_error - 1), 0.02),
            ]
        )
    table(["case", "FEniCS, µs", "phiheat, µs", "times faster", "difference in `l2_h1`, small mesh"], rows)


def coefficients(bench: Bench) -> None:
    jobs = {
        "conductivity 1 + 0.1 x": (popcorn(60).set("problem.conductivity=1 + 0.1*x"), 2),
        "the gear, by φ-FEM": (Job("gear", ("mesh.cells=[52,52,14]", "method.formulation=phi-fem", "time.steps=16")), 3),
        "the gear as it is, with cut cells": (Job("gear", slabs=4), 3),
    }
    linear_in_time = popcorn(60).set("time.degree=1")
    plain, linear, *others = map(per_cell_slab, bench.timed(popcorn(60), linear_in_time, *(job for job, _ in jobs.values())))
    rows = [
        [title, f"{cost:.2f}", bench.at_most(title, cost / plain, target)]
        for (title, (_, target)), cost in zip(jobs.items(), others, strict=True)
    ]
    rows = [["popcorn, 60³", f"{plain:.2f}", "1"], ["the same at q = 1", f"{linear:.2f}", f"{linear / plain:.2f}"], *rows]
    table(["case", "µs a cell-slab", "times the popcorn"], rows)


def two_ranks(bench: Bench) -> None:
    """Two lone runs side by side show what the two cores can do together."""
    jobs = {**HEADLINE, "fire cube, 48³": Job("tests/data/reference/fire-cube.toml", ("mesh.cells=[48,48,48]",), slabs=12)}
    rows = []
    for title, job in jobs.items():
        turns = [(bench.side_by_side(job), seconds(bench.run(job.on(2)))) for _ in range(bench.repeats)]
        lone, shared = (min(times) for times in zip(*turns, strict=True))
        rows.append([title, f"{lone:.2f}", f"{shared:.2f}", bench.at_least(f"two ranks, {title}", lone / shared / 2, 0.9)])
    table(["case", "two lone runs, s", "2 ranks, s", "share of their throughput"], rows)


def checkpoints(bench: Bench) -> None:
    rows = []
    for title, job in HEADLINE.items():
        none, every = bench.timed(job, job.set("checkpoint.every=1"))
        added = bench.at_most(f"checkpoints, {title}", 100 * (seconds(every) / seconds(none) - 1), 10)
        # A share of one run does not depend on the machine's speed, but leaves out some of the writing thread.
        phase = every["seconds"]["checkpoint"]
        rows.append(
            [title, f"{seconds(none):.2f}", f"{seconds(every):.2f}", added, f"{100 * phase / (seconds(every) - phase):.1f}"]
        )
    table(["case", "no checkpoints, s", "every slab, s", "% added", "% in the checkpoint phase"], rows)

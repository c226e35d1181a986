"""How iterations, time, balance and memory change with the mesh, the box and the ranks."""

from harness import Bench, Job, Summary, disk, per_cell_slab, popcorn, seconds, table

MULTIGRID = "solver.preconditioner=multigrid"


def unknowns(summary: Summary) -> str:
    return f"{int(summary['history'][-1]['unknowns']):,}"


def iterations(bench: Bench) -> None:
    """Means over the first eight slabs."""
    rows = []
    for title, small, large, middle in [
        ("disk", disk(192, 8), disk(2700, 8), disk(768, 8)),
        ("popcorn", popcorn(22, 8), popcorn(140, 8), popcorn(60, 8)),
    ]:
        for change, jobs in [("mesh", (small, large)), ("ranks", (middle, middle.on(32)))]:
            runs = [bench.run(job.set(MULTIGRID)) for job in jobs]
            before, after = (run["iterations"]["mean"] for run in runs)
            sizes = [f"{unknowns(run)} on {run['ranks']}" for run in runs]
            growth = bench.at_most(f"iterations, {title}, {change}", after / before, 1.5)
            rows.append([title, " → ".join(sizes), f"{before:.1f} → {after:.1f}", growth])
    table(["case", "unknowns on ranks", "iterations", "growth"], rows)

    rows = []
    for title, small, large in [("disk", disk(768, 16), disk(2430, 16)), ("popcorn", popcorn(60, 8), popcorn(132, 8))]:
        first, second = bench.timed(small.set(MULTIGRID), large.set(MULTIGRID))
        growth = bench.at_most(f"time at ten times the cells, {title}", per_cell_slab(second) / per_cell_slab(first), 1.3)
        times = f"{per_cell_slab(first):.3f} → {per_cell_slab(second):.3f}"
        rows.append([title, f"{second['cell_slabs'] / first['cell_slabs']:.1f}", times, growth])
    table(["case", "times the cells", "µs a cell-slab", "growth"], rows)


def working_memory(summary: Summary) -> int:
    """The largest rank's peak, beyond what a rank needs before it has a mesh."""
    return int(summary["peak_memory_bytes"]["max"] - summary["idle_memory_bytes"]["max"])


def balance(bench: Bench) -> None:
    ball = Job("popcorn").set(
        "domain.level_set=(x - 5*t)^2 + y^2 + z^2 - 0.25",
        "mesh.lower=[-0.625,-0.625,-0.625]",
        "mesh.upper=[5.625,0.625,0.625]",
        "mesh.cells=[200,40,40]",
        "time.steps=160",
    )
    run = bench.run(ball.on(8))
    imbalance = bench.at_most("imbalance", run["imbalance"]["mean"], 1.2)
    print(f"\nA ball 32 cells wide travels five diameters in 160 slabs on 8 ranks, with {run['repartitions']} repartitions.")
    print(f"Mean imbalance: {imbalance}.")

    wider = {
        "popcorn, 60³ → 130³": (
            popcorn(60),
            popcorn(130).set("mesh.lower=['-13/6','-13/6','-13/6']", "mesh.upper=['13/6','13/6','13/6']"),
        ),
        "disk, 768×512 → 2448×1632": (disk(768, 40), disk(2448, 40).set("mesh.lower=[-7.65,-5.1]", "mesh.upper=[7.65,5.1]")),
    }
    rows = []
    for title, jobs in wider.items():
        tight, wide = bench.timed(*jobs)
        time = bench.at_most(f"time in a wide box, {title}", seconds(wide) / seconds(tight), 1.3)
        rows.append(
            [title, time, bench.at_most(f"memory in a wide box, {title}", working_memory(wide) / working_memory(tight), 1.3)]
        )
    table(["ten times the box, same domain", "time", "memory"], rows)


def memory(bench: Bench) -> None:
    one, many = bench.run(popcorn(200, 3)), bench.run(popcorn(200, 3).on(16))
    cells = int(one["history"][-1]["active_cells"])
    each = bench.at_most("bytes a cell", one["peak_memory_bytes"]["max"] / cells, 500)
    print(f"\nThe popcorn at 200³ has {cells:,} active cells. Three slabs take {seconds(one):.0f} s on one rank.")
    print(f"Peak bytes for each active cell: {each}.")
    share = bench.at_least("memory on 16 ranks", working_memory(one) / working_memory(many), 8)
    print(f"One rank's memory over that of the largest of 16, both beyond an idle rank's: {share}.")

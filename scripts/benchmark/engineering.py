"""The cut formulation beside the codes that engineers run, with default settings and by processor time."""

import sys
from itertools import product

from harness import ONE_CORE, PEERS, ROOT, Bench, Job, Summary, last_line, output_of, peer, per_cell_slab, processor, table

# The centre of the cube and the middle of a face, after an hour.
CUBE = (128.2, 885.3)
KELVINS = 1.5
# The length, half the width and the depth of the melt pool, in micrometres.
POOL = (259.0, 62.0, 36.25)
PERCENT = 1.5

FIRE_CUBE = Job("tests/data/reference/fire-cube.toml", plain=True)
MOVING_HOLE = "-ball(x - 0.04 - 1e-4*t, y - 0.05, z - 0.05, 0.01)"
TRACK = Job("tests/data/reference/track.toml", plain=True)


def cube_error(centre: float, face: float) -> float:
    return max(abs(centre - CUBE[0]), abs(face - CUBE[1]))


def our_cube(bench: Bench, job: Job) -> tuple[float, float]:
    """The least seconds, and the error."""
    run = min((bench.run(job) for _ in range(bench.repeats)), key=processor)
    return processor(run), cube_error(*(float(run["history"][-1][f"probe_{n}"]) for n in (1, 2)))


def their_cube(cells: int, steps: int) -> tuple[float, float]:
    run = peer(sys.executable, "calculix_fire.py", cells, steps)
    return run["seconds"], cube_error(run["centre"], run["face"])


def fire_cube(bench: Bench) -> None:
    ours, theirs = our_cube(bench, FIRE_CUBE), their_cube(16, 60)
    rows = [("phiheat", "20³, as it is", ours), ("CalculiX", "16³, 60 steps", theirs)]
    # Each side's quickest that is accurate enough. Steps that are chosen automatically leave only the mesh to vary.
    coarser = {f"{n}³": our_cube(bench, FIRE_CUBE.set(f"mesh.cells=[{n},{n},{n}]")) for n in (10, 12, 14, 16, 18)}
    fewer = {f"{n}³, {steps} steps": their_cube(n, steps) for n, steps in product((6, 8, 10, 12), (15, 20, 30, 45))}
    for side, runs in [("phiheat", coarser), ("CalculiX", fewer)]:
        accurate = sorted((run, setting) for setting, run in runs.items() if run[1] <= KELVINS)
        rows += [(f"{side}, its quickest", setting, run) for run, setting in accurate[:1]]
    table(["solver", "cells", "seconds", "error, K"], [[a, b, f"{time:.2f}", f"{error:.2f}"] for a, b, (time, error) in rows])
    print(f"\nError: {bench.at_most('fire cube, error', ours[1], KELVINS)}.")
    print(f"Times sooner than CalculiX: {bench.at_least('fire cube, CalculiX', theirs[0] / ours[0], 30)}.")
    variants: dict[str, tuple[str, ...]] = {
        "another curve of κ(u) along z": ("problem.conductivity=['k(u)', 'k(u)', 'k(u) + 0.5']",),
        "a κ that is no sum of products": ("problem.conductivity=k(u + x)",),
        "a core of another material": ("materials.core={region='x - 0.051', conductivity=0.5}",),
        "a cooler zone whose border moves": ("surfaces.wet={where='z < t/36000', transfer=10, ambient=20}",),
        "water that boils off at one temperature": ("problem.latent_heat=5e4", "problem.solidus=100", "problem.liquidus=100"),
        "a heater in a box, with a curve in time": ("problem.source=if(x < 0.031 and y < 0.031, 1e4*sin(t/1200), 0)",),
        "a face that recedes throughout": ("domain.level_set=box(x, y, z, 0.2 - 1e-5*t, 0.2, 0.2)",),
        "a face that recedes for 10 s": ("domain.level_set=box(x, y, z, 0.2 - 1e-3*min(t, 10), 0.2, 0.2)",),
        "four layers that come at once": ("domain={level_set='box(x, y, z, 0.2, 0.2, 0.05*(1 + floor(t/1000)))', deposit=500}",),
    }
    compare(bench, "the fire cube", FIRE_CUBE, variants)


def compare(bench: Bench, name: str, job: Job, variants: dict[str, tuple[str, ...]]) -> None:
    """How long a job takes with some other settings."""
    plain, *times = (processor(run) for run in bench.timed(job, *(job.set(*settings) for settings in variants.values())))
    table([f"{name} with", "times as long"], [[more, f"{time / plain:.2f}"] for more, time in zip(variants, times, strict=True)])


def track(bench: Bench) -> None:
    explicit = str(bench.scratch / "explicit_track")
    output_of(["cc", "-O3", "-march=native", "-ffast-math", str(PEERS / "explicit_track.c"), "-lm", "-o", explicit])
    turns = [(bench.run(TRACK), last_line([*ONE_CORE, explicit, "10"])) for _ in range(bench.repeats)]
    ours, theirs = min((turn[0] for turn in turns), key=processor), min((turn[1] for turn in turns), key=lambda r: r["seconds"])
    pools = [[1e6 * length for length in ours["isotherm"]["extent"]], [theirs["length"], theirs["width"] / 2, theirs["depth"]]]
    errors = [100 * max(abs(found / right - 1) for found, right in zip(pool, POOL, strict=True)) for pool in pools]
    sides = zip(["phiheat", "explicit"], [ours, theirs], [processor(ours), theirs["seconds"]], pools, errors, strict=True)
    table(
        ["solver", "steps", "seconds", "pool, µm", "error, %"],
        [
            [side, run["steps"], f"{time:.2f}", " × ".join(f"{length:.1f}" for length in pool), f"{error:.2f}"]
            for side, run, time, pool, error in sides
        ],
    )
    print(f"\nError in %: {bench.at_most('track, error', errors[0], PERCENT)}.")
    print(f"Times the explicit code's time: {bench.at_most('track, explicit', processor(ours) / theirs['seconds'], 5)}.")
    conductivity = "define.k=(1 - liquid)*(8.275 + 0.01472*u) + liquid*(4.889 + 0.014743*u)"
    beam = "6.6e14*exp(-2*((x - 0.8*t)^2 + y^2)/85e-6^2 - 2*z^2/30e-6^2)"
    variants = {
        "convection and radiation": ("units.temperature=K", "walls.all={transfer=20, emissivity=0.4, ambient=300}"),
        "the base held at 300 K": ("walls.zmin={temperature=300}",),
        "2.5 times the conductivity along z": (conductivity, "problem.conductivity=['k', 'k', '2.5*k']"),
        "3 times that along z in the melt alone": (conductivity, "problem.conductivity=['k', 'k', 'k*(1 + 2*liquid)']"),
        "its beam typed as a source, which the melt absorbs better": ("sources={}", f"problem.source=(0.3 + 0.1*liquid)*{beam}"),
        "a base temperature that varies along x": ("walls.zmin={temperature='300 + 1e4*x'}",),
    }
    compare(bench, "the track", TRACK, variants)


def shipped(bench: Bench) -> None:
    """Where the time of the shipped cases goes."""
    rows = []
    at_rest = ("quench", "quench-film", "column-fire", "casting", "heat-sink")
    jobs = [Job(case, plain=True) for case in (*at_rest, "hot-tool", "nose-cone", "printed-wall")]
    for job in [*jobs, Job("gear", plain=True, slabs=4)]:
        run: Summary = min((bench.run(job) for _ in range(bench.repeats)), key=processor)
        shares = [f"{100 * run['seconds'][phase] / run['seconds']['total']:.0f}" for phase in ("mark", "assemble", "solve")]
        cells, steps = int(run["history"][-1]["active_cells"]), len(run["history"])
        rows.append([job.case, f"{cells:,}", steps, f"{processor(run):.2f}", *shares])
    table(["case", "cells", "steps", "seconds", "% cutting", "% assembling", "% solving"], rows)


def bytes_per_cell(run: Summary) -> float:
    """At the peak, beyond an idle process."""
    return float(run["peak_memory_bytes"]["max"] - run["idle_memory_bytes"]["max"]) / int(run["history"][-1]["active_cells"])


def long_steps(bench: Bench) -> None:
    """Steps in which heat crosses many cells, by conduction or with the material."""
    metal = FIRE_CUBE.set("mesh.cells=[60,60,60]", "problem.conductivity=200*k(u)")
    fire = "{transfer=10, emissivity=0.8, ambient='345*log(8*t/60 + 1)/log(10)'}"
    bare = metal.set("domain={}", "surfaces={}", "output={}")
    gmsh = f"mesh={{file='{ROOT / 'tests/data/gmsh/block-41.msh'}', refine=4}}"
    frame = ("sources.laser.position=[1.6e-3, 0, 0]", "problem.velocity=[-0.8, 0, 0]", "walls.xmax.temperature=300")
    jobs = {
        "a ball of metal in the fire": metal.set("domain.level_set=ball(x, y, z, 0.1)"),
        "a block of it": bare.set(f"walls.xmax={fire}"),
        "a Gmsh mesh of it": bare.set(gmsh, f"walls.all={fire}", "problem.conductivity=2e4*k(u)"),
        "the track, seen from the laser": TRACK.set(*frame),
    }
    rows = [
        [name, f"{int(run['history'][-1]['active_cells']):,}", run["steps"], f"{run['iterations']['mean']:.1f}"]
        + [f"{processor(run):.2f}", f"{per_cell_slab(run):.3f}", f"{bytes_per_cell(run):.0f}"]
        for name, run in zip(jobs, bench.timed(*jobs.values()), strict=True)
    ]
    table(["case", "cells", "steps", "iterations", "seconds", "µs a cell-slab", "bytes a cell"], rows)


def cut_scale(bench: Bench) -> None:
    """The fire cube with ten times the cells, over the same steps; and the larger mesh for the hour, and around a moving hole."""
    jobs = [FIRE_CUBE.set(f"mesh.cells=[{n},{n},{n}]", "time.steps=10", "time.end=100") for n in (30, 65)]
    hour = FIRE_CUBE.set("mesh.cells=[65,65,65]")
    runs = [bench.run(job) for job in [*jobs, hour, jobs[1].set(f"domain.level_set={MOVING_HOLE}")]]
    cells = [int(run["history"][-1]["active_cells"]) for run in runs]
    memory = [bytes_per_cell(run) for run in runs]
    sides = zip(["cube", "cube", "cube, the whole hour", "moving hole"], cells, runs, memory, strict=True)
    rows = [[name, f"{n:,}", f"{per_cell_slab(run):.3f}", f"{size:.0f}"] for name, n, run, size in sides]
    table(["domain", "cells", "µs a cell-slab", "bytes a cell"], rows)
    print(f"\nGrowth in time: {bench.at_most('cut cells, time', per_cell_slab(runs[1]) / per_cell_slab(runs[0]), 1.3)}.")
    print(f"Growth in memory: {bench.at_most('cut cells, growth in memory', memory[1] / memory[0], 1.3)}.")
    print(f"Bytes a cell: {bench.at_most('cut cells, memory', max(memory[1:]), 500)}.")

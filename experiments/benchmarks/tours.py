"""Tours: the speed of S-DE's construction, and the quality of the default beside LKH."""

import functools
import time

import jax
import numpy as np

import jaxde
import jaxde_problems
from experiments.benchmarks.report import table
from experiments.benchmarks.timing import seconds, time_in_turns


def tour_speed(options):
    from experiments.benchmarks import numba_sde

    problem = jaxde_problems.load("kroB200", data_dir=options.tsplib)
    distances, runs, budget = problem.space.distances, 20, 2_000 if options.quick else 100_000
    found = {}

    def ours(form, seed, **more):
        found[form] = jaxde.solve(
            problem, jaxde.sde(tour_form=form), max_evaluations=budget, runs=runs, key=seed, **more
        ).fun

    def baseline(seed):
        nearest = np.argsort(distances, axis=1)
        found["numba"] = [
            numba_sde.sde(distances, nearest, budget, seed * runs + run) for run in range(runs)
        ]

    least, compiling = time_in_turns([functools.partial(ours, "scalar"), baseline], 2)
    # The masked form is slow, so it runs once, after a call that only compiles.
    warming = seconds(functools.partial(ours, "masked", 0, time_limit=0))
    timed = [
        ("jaxde, scalar form", "scalar", least[0], compiling[0]),
        ("Numba, one core", "numba", least[1], compiling[1]),
        ("jaxde, masked form", "masked", seconds(ours, "masked", 0), warming),
    ]
    rows = [
        [name, f"{s:.1f}", f"{s / least[0]:.2f}", f"{c:.1f}", f"{np.mean(found[form]):.0f}"]
        for name, form, s, c in timed
    ]
    header = ["Seconds", "Times the scalar form", "Compiling, s", "Mean length"]
    yield table([f"kroB200, {runs} runs of {budget:,}", *header], rows)

    def random_cities(size):
        points = np.random.default_rng(size).random((size, 2)) * 10_000
        cities = jaxde_problems.tsp(np.hypot(*(points[:, None] - points).T).round())
        return lambda seed: (
            jaxde.solve(cities, jaxde.sde(), max_evaluations=per_city * size, key=seed).fun
        )

    sizes, per_city = np.array([200, 500, 1000, 2000]), 2 if options.quick else 100
    each = time_in_turns([random_cities(size) for size in sizes], 1)[0] / (per_city * sizes)
    exponent = np.polyfit(np.log(sizes), np.log(each), 1)[0]
    cells = (f"{s * 1e6:.1f}" for s in each)
    row = [f"µs an evaluation, one run of {per_city}n", *cells, f"n^{exponent:.2f}"]
    yield table(["Random cities", *sizes, "Growth"], [row])


def tour_quality(options):
    import elkai

    rows, runs = [], 2 if options.quick else 4
    for name in ["eil51"] if options.quick else ["rbg323", "pcb442", "rat783", "pr1002"]:
        problem = jaxde_problems.load(name, data_dir=options.tsplib)
        began = time.process_time()
        with jax.enable_x64():
            result = jax.device_get(jaxde.solve(problem, runs=runs))
        ours, began = (time.process_time() - began) / runs, time.process_time()
        distances = problem.space.distances
        tour = elkai.DistanceMatrix(distances.tolist()).solve_tsp(runs=1)
        theirs = time.process_time() - began
        gaps = 100 * (result.fun / problem.optimum - 1)
        lkh_gap = 100 * (distances[tour[:-1], tour[1:]].sum() / problem.optimum - 1)
        bounded = ""
        if len(distances) < 500:  # The CPU is slow at an accelerator's forms.
            lengths = jaxde.solve(problem, jaxde.auto(tour_form="bounded"), runs=runs).fun
            bounded = f"{100 * (np.mean(lengths) / problem.optimum - 1):.2f}%"
        work = f"{result.evaluations.mean():,.0f}", f"{result.moves.mean():,.0f}"
        quality = f"{gaps.mean():.2f}%", f"{gaps.max():.2f}%"
        lkh = f"{lkh_gap:.2f}%", f"{theirs:.1f}"
        rows.append([name, *quality, *work, f"{ours:.0f}", *lkh, bounded])
    header = [
        f"{runs} runs",
        "Mean gap",
        "Worst",
        "Evaluations",
        "Moves",
        "Core seconds a run",
        "LKH gap",
        "LKH seconds",
        "Mean gap with an accelerator's local search",
    ]
    yield table(header, rows)

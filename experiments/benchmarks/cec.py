"""Ranks on three CEC suites that the default was not tuned on, through `minionpy`."""

import numpy as np
from scipy import stats

from experiments.benchmarks.cache import saved
from experiments.benchmarks.report import table
from experiments.benchmarks.solvers import AUTO, RIVALS, SOLVERS, Budgeted, least_values

SEEDS = 5
# The year, the functions, their dimension if it is free, and the budget.
SUITES = (
    (2017, (1, *range(3, 31)), 30, 150_000),
    (2022, tuple(range(1, 13)), 20, 100_000),
    (2011, (1, 2, 5, 6, 7, 10, 13, 14, 15, 16, 17, 21, 22), None, 50_000),
)
OPTIMA_2022 = (300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700)
SOLVED = 1e-8  # The competitions count a smaller error as none.


def final_values(solver, year, number, size, budget):
    import minionpy

    function = getattr(minionpy, f"CEC{year}Functions")(number, size)
    bounds = function.get_bounds() if size is None else [(-100, 100)] * size
    optimum = 100 * number if year == 2017 else OPTIMA_2022[number - 1] if year == 2022 else -np.inf

    def measure():
        objectives = [
            Budgeted(function, bounds, budget, lambda best: best <= optimum + SOLVED)
            for _ in range(SEEDS)
        ]
        seeds = [100 * number + run for run in range(SEEDS)]
        found = least_values(SOLVERS[solver], objectives, seeds)
        return [max(value, optimum + SOLVED) for value in found]

    return saved(solver, ("cec", year, number, size, budget, SEEDS), measure)


def ranks(values):
    """Each solver's mean rank over the seeds of one function. Values within 1e-8 tie."""
    values = np.transpose(values)
    return stats.rankdata(np.round((values - values.min()) / SOLVED), axis=1).mean(0)


def cec(options):
    suites = [(2022, (1, 4), 10, 2_000)] if options.quick else SUITES
    solvers, rows, every = (AUTO, *RIVALS), [], []

    def row(name, ranked):
        means = np.mean(ranked, 0)
        return [name, *(f"**{m:.2f}**" if m == means.min() else f"{m:.2f}" for m in means)]

    for year, numbers, size, budget in suites:
        ranked = [ranks([final_values(s, year, n, size, budget) for s in solvers]) for n in numbers]
        shape = f"{len(numbers)} functions, D = {size}" if size else f"{len(numbers)} real problems"
        rows.append(row(f"CEC {year}: {shape}, {budget:,} evaluations", ranked))
        every += ranked
    yield table(["Mean rank", *solvers], [*rows, row("All", every)])

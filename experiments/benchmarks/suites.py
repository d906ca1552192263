"""Results per evaluation on the BBOB and bbob-mixint suites, with each solver's defaults."""

import functools

import numpy as np

import jaxde
from experiments.benchmarks.cache import saved
from experiments.benchmarks.report import table
from experiments.benchmarks.solvers import (
    AUTO,
    RIVALS,
    SOLVERS,
    Budgeted,
    WithJaxde,
    least_values,
    with_scipy,
)

TARGETS = np.logspace(2, -8, 51)
INSTANCES = (1, 2, 3, 1, 2, 3)
CASES = ((5, 25_000), (10, 50_000), (20, 100_000), (40, 100_000), (10, 1_000), (5, 200))
# The other solvers are slow, or of less interest, and run on the second case alone.
EVERYWHERE = (AUTO, *RIVALS)
SMALL_BUDGETS = {"lq-CMA-ES": CASES[4:], "SLSQP": CASES[4:], "IPOP-CMA-ES": (CASES[1], *CASES[4:])}


def errors(solver, number, size, budget):
    import ioh

    def objective(instance):
        problem = ioh.get_problem(number, instance, size)
        optimum, bounds = problem.optimum.y, [(-5, 5)] * size
        return Budgeted(problem, bounds, budget, lambda best: best - optimum <= TARGETS[-1])

    def measure():
        objectives = [*map(objective, INSTANCES)]
        seeds = [100 * number + run for run in range(len(objectives))]
        found = least_values(SOLVERS[solver], objectives, seeds)
        return [best - o.function.optimum.y for best, o in zip(found, objectives, strict=True)]

    return saved(solver, ("bbob", number, size, budget, INSTANCES), measure)


def bbob(options):
    cases, numbers = ([(2, 300)], [1, 15]) if options.quick else (CASES, range(1, 25))

    def score(solver, case):
        chosen = solver in EVERYWHERE or case in SMALL_BUDGETS.get(solver, CASES[1:2])
        if not (chosen or options.quick):
            return ""
        found = np.array([errors(solver, number, *case) for number in numbers])
        return f"{(found[..., None] <= TARGETS).mean():.3f}"

    header = ["Share of targets", *(f"D = {size}, {budget:,}" for size, budget in cases)]
    solvers = dict.fromkeys([*EVERYWHERE, *SMALL_BUDGETS, *SOLVERS])
    yield table(header, [[name, *(score(name, case) for case in cases)] for name in solvers])


def mixint(options):
    import cocoex

    def solved(solver, size, runs):
        count, budget = 0, 300 if options.quick else 5_000 * size
        # A problem remembers its hits, so each run has a suite of its own.
        suites = [
            cocoex.Suite("bbob-mixint", "instances: 1", f"dimensions: {size}") for _ in range(runs)
        ]
        for number, problems in enumerate(zip(*suites, strict=True)):
            objectives = [
                Budgeted(
                    lambda x, p=problem: [p(row) for row in x],
                    zip(problem.lower_bounds, problem.upper_bounds, strict=True),
                    budget,
                    lambda _, p=problem: p.final_target_hit,
                )
                for problem in problems
            ]
            least_values(solver, objectives, [100 * run + number for run in range(runs)])
            count += sum(problem.final_target_hit for problem in problems)
        return count / runs

    def mean(name, size, runs):
        whole = size * 4 // 5
        theirs = functools.partial(with_scipy, integrality=np.arange(size) < whole)
        solver = WithJaxde(jaxde.auto(), whole) if name == AUTO else theirs
        job = "mixint", size, runs, options.quick
        return f"{saved(name, job, lambda: solved(solver, size, runs)):.3g}"

    sizes, runs = ([5], 1) if options.quick else ([5, 10, 20], 5)
    rows = [
        [name, count, *(mean(name, size, count) for size in sizes)]
        for name, count in ((AUTO, runs), ("SciPy", 1))
    ]
    yield table(["Solved, of 24", "Runs", *(f"D = {size}" for size in sizes)], rows)

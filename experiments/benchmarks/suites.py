"""Results per evaluation on the BBOB and bbob-mixint suites, with each solver's defaults."""

import contextlib
import functools

import jax
import numpy as np
import scipy.optimize

import jaxde
from experiments.benchmarks.report import table

TARGETS = np.logspace(2, -8, 51)


class Finished(Exception):
    """The budget is spent, or there is nothing left to reach."""


class Meter:
    """Holds every solver to the budget. It reports to the benchmark, never to the solver."""

    def __init__(self, function, budget, solved):
        self.function, self.left, self.solved, self.best = function, budget, solved, np.inf

    def __call__(self, rows):
        rows = np.asarray(rows, float)
        values = np.array(self.function(rows[: self.left].tolist()))
        self.left, self.best = self.left - len(values), min(self.best, values.min())
        if self.left == 0 or self.solved(self.best):
            raise Finished
        return values


def with_jaxde(algorithm, meter, size, seed):
    objective = jaxde.host(meter, vectorized=True)
    jaxde.minimize(
        objective,
        jaxde.Real(-5, 5, size),
        algorithm=algorithm,
        max_evaluations=meter.left,
        key=seed,
    )


def with_minionpy(name, meter, size, seed):
    import minionpy

    options = {"x_tol": -1.0, "f_tol": -1.0}
    minimizer = minionpy.Minimizer(
        lambda x: meter(x).tolist(),
        [(-5, 5)] * size,
        algo=name,
        maxevals=meter.left,
        seed=seed,
        options=options,
    )
    try:
        minimizer.optimize()
    except RuntimeError as error:  # Its C++ core wraps what the objective raises.
        if not str(error).startswith("Finished"):
            raise


def with_cma(meter, size, seed):
    import cma

    rng, options = np.random.default_rng(seed), {"bounds": [-5, 5], "verbose": -9, "seed": seed}
    cma.fmin2(
        None,
        lambda: rng.uniform(-4, 4, size),
        2,
        options,
        restarts=9,
        parallel_objective=lambda x: meter(x).tolist(),
    )


def with_scipy(meter, size, seed, bounds=None, **options):
    scipy.optimize.differential_evolution(
        lambda x: meter([x])[0],
        bounds or [(-5, 5)] * size,
        maxiter=10**6,
        tol=0,
        rng=seed,
        **options,
    )


SOLVERS = {
    "jaxde `auto`": functools.partial(with_jaxde, jaxde.auto()),
    "minionpy L-SHADE": functools.partial(with_minionpy, "LSHADE"),
    "IPOP-CMA-ES": with_cma,
    "SciPy": with_scipy,
    **{
        f"jaxde `{name}`": functools.partial(with_jaxde, getattr(jaxde, name)())
        for name in ("lshade", "jso", "lsrtde")
    },
    **{
        f"minionpy {name}": functools.partial(with_minionpy, name)
        for name in ("jSO", "LSRTDE", "ARRDE")
    },
}


def score(solver, size, budget, functions, instances):
    import ioh

    reached = []
    for number in functions:
        for instance in instances:
            problem = ioh.get_problem(number, instance, size)
            optimum = problem.optimum.y
            meter = Meter(
                problem, budget, lambda best, optimum=optimum: best - optimum <= TARGETS[-1]
            )
            with contextlib.suppress(Finished), jax.enable_x64():
                solver(meter, size, 100 * number + instance)
            reached.append(meter.best - optimum <= TARGETS)
    return np.mean(reached)


def bbob(options):
    cases = [(2, 300)] if options.quick else [(10, 50_000), (5, 25_000), (20, 100_000), (10, 1_000)]
    suite = ([1, 15], [1]) if options.quick else (range(1, 25), [1, 2, 3])
    rows = []
    for place, (name, solver) in enumerate(SOLVERS.items()):
        # The first four run everywhere; SciPy and CMA-ES would take half an hour more at D = 20.
        wanted = [case == cases[0] or place < 2 or (place < 4 and case[0] < 20) for case in cases]
        rows.append(
            [
                name,
                *(
                    f"{score(solver, *case, *suite):.3f}" if run else ""
                    for case, run in zip(cases, wanted, strict=True)
                ),
            ]
        )
    yield table(
        ["Share of targets", *(f"D = {size}, {budget:,} evaluations" for size, budget in cases)],
        rows,
    )


def mixint(options):
    import cocoex

    def ours(meter, low, high, whole, seed):
        space = jaxde.Integer(low[:whole], high[:whole]), jaxde.Real(low[whole:], high[whole:])
        objective = jaxde.host(lambda x: meter(np.hstack(x)), vectorized=True)
        jaxde.minimize(objective, space, max_evaluations=meter.left, key=seed)

    def theirs(meter, low, high, whole, seed):
        bounds = list(zip(low, high, strict=True))
        with_scipy(meter, len(low), seed, bounds, integrality=np.arange(len(low)) < whole)

    def solved(solver, size):
        count, budget = 0, 300 if options.quick else 5_000 * size
        for seed, problem in enumerate(
            cocoex.Suite("bbob-mixint", "instances: 1", f"dimensions: {size}")
        ):
            meter = Meter(
                lambda x, p=problem: [p(row) for row in x],
                budget,
                lambda _, p=problem: p.final_target_hit,
            )
            with contextlib.suppress(Finished), jax.enable_x64():
                solver(
                    meter,
                    problem.lower_bounds,
                    problem.upper_bounds,
                    problem.number_of_integer_variables,
                    seed,
                )
            count += problem.final_target_hit
        return count

    sizes = [5] if options.quick else [10, 5, 20]
    rows = [
        [name, *(solved(solver, size) for size in sizes)]
        for name, solver in (("jaxde `auto`", ours), ("SciPy", theirs))
    ]
    yield table(["Solved, of 24", *(f"D = {size}" for size in sizes)], rows)

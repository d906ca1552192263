"""Clusters of atoms under the Lennard-Jones potential, beside SciPy's basin hopping."""

import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize

import jaxde
from experiments.benchmarks.cache import saved
from experiments.benchmarks.report import Options, table
from experiments.benchmarks.solvers import AUTO, Finished

# Atoms: the bounds, the least energy known (Wales and Doye 1997), the budget and the runs.
CLUSTERS = {
    13: (1.5, -44.326801, 50_000, 32),
    26: (2.0, -108.315616, 50_000, 32),
    38: (2.0, -173.928427, 1_000_000, 8),
}
GAP = 1e-3


def energy(x: jax.Array) -> jax.Array:
    own = jnp.eye(len(x))
    attraction = (1 - own) / (((x[:, None] - x[None]) ** 2).sum(2) + own) ** 3
    return 2 * (attraction**2 - attraction).sum()


def by_jaxde(hopping: bool, atoms: int, budget: int, runs: int) -> list[tuple[float, float]]:
    """For each run, its least energy and its calls. The target only ends it."""
    reach, least, _, _ = CLUSTERS[atoms]
    algorithm = jaxde.basin_hopping() if hopping else None
    options = {"algorithm": algorithm, "max_evaluations": budget, "target": least + GAP}
    space = jaxde.Real(-reach, reach, (atoms, 3))
    results = (jaxde.minimize(energy, space, key=seed, **options) for seed in range(runs))
    return [(float(result.fun), float(result.evaluations)) for result in results]


def by_scipy(atoms: int, budget: int, runs: int) -> list[tuple[float, float]]:
    """It has the same gradient, and no bounds."""
    reach, least, _, _ = CLUSTERS[atoms]
    measure = jax.jit(jax.value_and_grad(lambda x: energy(x.reshape(-1, 3))))

    def run(seed: int) -> tuple[float, float]:
        best, calls = np.inf, 0

        def function(x: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal best, calls
            value, gradient = jax.device_get(measure(x))
            best, calls = min(best, float(value)), calls + 1
            if best <= least + GAP or calls >= budget:
                raise Finished
            return float(value), gradient

        start = np.random.default_rng(seed).uniform(-reach, reach, 3 * atoms)
        local = {"method": "L-BFGS-B", "jac": True}
        try:
            scipy.optimize.basinhopping(function, start, budget, minimizer_kwargs=local, rng=seed)
        except Finished:
            return best, calls
        raise AssertionError("each hop takes a call")

    with jax.enable_x64(True):
        return [*map(run, range(runs))]


def clusters(options: Options) -> Iterator[str]:
    solvers = {
        AUTO: functools.partial(by_jaxde, False),
        "jaxde `basin_hopping`": functools.partial(by_jaxde, True),
        "SciPy": by_scipy,
    }

    def cell(name: str, *job: int) -> str:
        values, calls = np.transpose(saved(name, ("cluster", job), lambda: solvers[name](*job)))
        solved = values <= CLUSTERS[job[0]][1] + GAP
        middle = (
            f"{np.median(calls):,.0f}" if solved.mean() > 0.5 else f"at {np.median(values):.2f}"
        )
        return f"{solved.sum()} of {job[2]}, {middle}"

    jobs = [(13, 500, 1)] if options.quick else [(n, *own[2:]) for n, own in CLUSTERS.items()]
    rows = [
        [f"{job[0]} atoms, {job[1]:,}", *(cell(name, *job) for name in solvers)] for job in jobs
    ]
    yield table(["Solved, and median calls", *solvers], rows)

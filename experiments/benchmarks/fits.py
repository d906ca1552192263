"""`least_squares` with no option, beside SciPy and a Levenberg-Marquardt from several starts."""

import contextlib
import functools
import warnings
from collections.abc import Iterator

import jax
import numpy as np
import scipy.optimize

from experiments.benchmarks import peer_fits
from experiments.benchmarks.cache import saved
from experiments.benchmarks.curves import OSCILLATIONS, PEAKS_AND_WAVES
from experiments.benchmarks.nist import MODELS, Regression
from experiments.benchmarks.report import Options, table
from experiments.benchmarks.timing import time_in_turns

RUNS, SEED = 40, 1
FAMILIES = {
    "damped oscillations": (OSCILLATIONS, 2000, 2),
    "peaks on a wave": (PEAKS_AND_WAVES, 500, 4),
}


def by_jaxde(regression: Regression, bounded: bool, runs: int) -> float:
    """The share of runs that are solved."""
    fit = regression.fit(bounded, runs=runs, key=SEED)
    return float(np.mean([*map(regression.is_solved, fit.x, fit.x_error)]))


def by_scipy(regression: Regression, bounded: bool, runs: int, tight: bool) -> float:
    """Within bounds it starts at random. `tight` gives it derivatives and tiny tolerances."""
    random, reach, solved = np.random.default_rng(SEED), regression.reach, 0
    starts = random.uniform(-reach, reach, (runs, len(reach))) if bounded else regression.starts[:1]
    options: dict[str, object] = {"bounds": (-reach, reach)} if bounded else {}
    if tight:
        options |= dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15) | {"jac": "cs", "max_nfev": 2000}
    for start in starts:
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
            fit = scipy.optimize.least_squares(regression.residuals, start, args=(np,), **options)
            lengths, variance = (
                np.linalg.norm(fit.jac, axis=0),
                2 * fit.cost / (len(fit.fun) - len(start)),
            )
            errors = np.linalg.norm(np.linalg.pinv(fit.jac / lengths), axis=1) / lengths
            solved += regression.is_solved(fit.x, errors * variance**0.5)
    return solved / len(starts)


def nist(options: Options) -> Iterator[str]:
    if options.nist is None:
        raise SystemExit("this section needs --nist FOLDER")
    names, runs = (["Misra1a"], 2) if options.quick else ([*MODELS], RUNS)
    regressions = [Regression.read(options.nist, name) for name in names]
    solvers = {
        "jaxde": by_jaxde,
        "SciPy": functools.partial(by_scipy, tight=False),
        "SciPy, tightened": functools.partial(by_scipy, tight=True),
    }

    def cell(solver: str, bounded: bool) -> str:
        def share(own: Regression) -> float:
            job = "nist", solver, own.name, bounded, runs
            return saved(solver.split(",")[0], job, lambda: solvers[solver](own, bounded, runs))

        shares = np.array([*map(share, regressions)])
        return f"{shares.mean():.1%}; {(shares >= 0.95).sum()} of {len(names)}"

    ways = {"from the far start, without bounds": False, "within bounds, without a start": True}
    rows = [[way, *(cell(solver, bounded) for solver in solvers)] for way, bounded in ways.items()]
    yield table(["Runs solved; fits solved in 95% of runs", *solvers], rows)


def many_fits(options: Options) -> Iterator[str]:
    def row(name: str) -> list[str]:
        family, count, spread = FAMILIES[name]
        data, true = family.data(4 if options.quick else count, SEED)
        own = jax.jit(jax.vmap(lambda y, key: family.fit(y, key).fun, (0, None)))
        peer = jax.jit(jax.vmap(functools.partial(peer_fits.multistart, family, spread)))
        calls = [lambda seed: own(data, jax.random.key(seed)), lambda _: peer(data)]
        seconds, _ = time_in_turns(calls, 1 if options.quick else 3)
        fitted = (int((np.asarray(call(0)) <= true).sum()) for call in calls)
        cells = (f"{n:,}, {own:.1f} s" for n, own in zip(fitted, seconds, strict=True))
        return [f"{len(data):,} {name}", *cells, f"{seconds[0] / seconds[1]:.1f}"]

    header = ["Fitted, and time", "jaxde", f"{peer_fits.STARTS} starts", "Ratio of times"]
    yield table(header, map(row, [*FAMILIES][: 1 if options.quick else None]))

"""Sixteen workers on calls of very uneven length, which sleep."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import jaxde
from experiments.benchmarks.cache import saved
from experiments.benchmarks.report import Options, table
from experiments.benchmarks.sleeping import Sleeping
from experiments.benchmarks.solvers import AUTO
from experiments.benchmarks.suites import TARGETS

WORKERS, BUDGET, SPACE = 16, 640, jaxde.Real(-5, 5, 5)
# The median seconds of a call, for the share of time in use and for the results in equal time.
SLOW, QUICK, SECONDS, REPEATS = 0.25, 0.1, 6.0, 3


@contextlib.contextmanager
def processes(count: int) -> Iterator[int]:
    yield count


@contextlib.contextmanager
def dask(count: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=count, memory_limit=0, **local) as cluster, Client(cluster) as own:
        yield own


def calls_of(function: Sleeping, run: Callable[[], Any]) -> np.ndarray:
    """The start, the end and the value of each call that it makes, from the first start on."""
    function.file.write_text("")
    run()
    calls = np.loadtxt(function.file, ndmin=2)
    calls[:, :2] -= calls[:, 0].min()
    return calls


def busy_workers(options: Options) -> Iterator[str]:
    count, budget, repeats = (2, 8, 1) if options.quick else (WORKERS, BUDGET, REPEATS)

    def share(function: Sleeping, workers: Any, asynchronous: bool) -> str:
        objective = jaxde.host(function, workers=workers, asynchronous=asynchronous)

        def measured(seed: int, budget: int) -> float:
            job = {"max_evaluations": budget, "key": seed}
            starts, ends, _ = calls_of(function, lambda: jaxde.minimize(objective, SPACE, **job)).T
            return (ends - starts).sum() / (count * ends.max())

        measured(0, 3 * count)  # It compiles, and starts the workers.
        return (
            f"{np.median([measured(n, budget) for n in range(repeats if asynchronous else 1)]):.0%}"
        )

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        function = Sleeping(Path(folder) / "calls", 0.01 if options.quick else SLOW)
        for name, pool in [("processes", processes), ("Dask", dask)][: 1 if options.quick else 2]:
            with pool(count) as workers:
                rows.append([name, *(share(function, workers, mode) for mode in (False, True))])
    yield table(["Share of the workers' time in use", "in step", "asynchronous"], rows)


def by_jaxde(function: Sleeping, seed: int, seconds: float, asynchronous: bool) -> None:
    with ThreadPoolExecutor(WORKERS) as pool:
        objective = jaxde.host(function, workers=pool, asynchronous=asynchronous)
        jaxde.minimize(objective, SPACE, max_evaluations=2 * BUDGET, key=seed, time_limit=seconds)


def by_optuna(function: Sleeping, seed: int, seconds: float) -> None:
    import optuna

    from experiments.benchmarks.peer_optuna import suggested

    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, constant_liar=True))
    study.optimize(lambda trial: function(suggested(trial, SPACE)), timeout=seconds, n_jobs=WORKERS)


def equal_time(options: Options) -> Iterator[str]:
    numbers, seconds = ([1], 0.5) if options.quick else (range(1, 25), SECONDS)
    solvers: dict[str, Callable[..., None]] = {
        f"{AUTO}, asynchronous": lambda *job: by_jaxde(*job, asynchronous=True),
        f"{AUTO}, in step": lambda *job: by_jaxde(*job, asynchronous=False),
        "TPE": by_optuna,
    }

    def row(name: str, function: Sleeping) -> list[str]:
        def measure(number: int) -> list[float]:
            function.bbob = number
            calls = calls_of(function, lambda: solvers[name](function, number, seconds + 0.2))
            values = calls[calls[:, 1] <= seconds, 2]
            return [len(values), values.min(initial=np.inf)]

        solvers[name](function, 0, 0.0)  # It compiles.
        job = "equal time", seconds
        counts, errors = np.transpose(
            [saved(name, (*job, n), lambda n=n: measure(n)) for n in numbers]
        )
        return [name, f"{counts.mean():.0f}", f"{(errors[:, None] <= TARGETS).mean():.3f}"]

    with tempfile.TemporaryDirectory() as folder:
        function = Sleeping(Path(folder) / "calls", QUICK)
        yield table(
            [f"In {seconds:g} s", "Calls", "Share of targets"], [row(n, function) for n in solvers]
        )

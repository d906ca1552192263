"""The default device beside the CPU and beside evosax, in Markdown."""

import functools
import importlib.util
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

import jaxde
import jaxde_problems
from jaxde.arrays import default_float
from jaxde.storage.settings import versions
from jaxde_problems.errors import counted

_COMPARED_RUNS, _MEMBERS, _DIMENSIONS = 32, 100, 30


def heading() -> str:
    packages = ", ".join(f"{name} {version}" for name, version in versions().items())
    return f"{jax.devices()[0].device_kind}, {default_float().name}; {packages}"


def agreement(quick: bool) -> tuple[str, bool]:
    """Rounding may send a run another way, so runs must agree in distribution, not one by one."""
    rows = []
    for name, problem, algorithm in list(_cases())[: 2 if quick else None]:
        solve = functools.partial(
            jaxde.solve, problem, algorithm, max_evaluations=3000, runs=_COMPARED_RUNS
        )
        own, cpu = (jax.device_get(solve(devices=jax.devices(kind)[:1])) for kind in (None, "cpu"))
        with jax.default_device(jax.devices("cpu")[0]):
            again = jax.vmap(lambda x, p=problem: p.objective(x, *p.args))(own.x)
        true = np.allclose(again, own.fun, 1e-4, 1e-5)
        same = np.isclose(own.fun, cpu.fun, 1e-4, 1e-5)
        alike = same.all() or scipy.stats.mannwhitneyu(own.fun, cpu.fun).pvalue > 1e-4
        verdict = "ok" if true and alike else "WORSE OR BETTER" if true else "WRONG VALUES"
        medians = (f"{np.median(result.fun):.6g}" for result in (own, cpu))
        rows.append([name, *medians, f"{same.sum()} of {len(same)}", verdict])
    header = ["Job", "Median on the device", "On the CPU", "Equal runs", "Verdict"]
    return table(header, rows), all(row[-1] == "ok" for row in rows)


def speed(most_runs: int, quick: bool) -> str:
    generations, rows = _generations(quick), []
    for runs in sorted({1, most_runs}):
        own = jobs(runs, quick)
        peer = _evosax(runs, generations) if importlib.util.find_spec("evosax") else None
        millions, every = runs * _MEMBERS * generations / 1e6, (*own.values(), peer)
        rates = (f"{millions / seconds(job):,.2f}" if job else "not installed" for job in every)
        rows.append([counted(runs, "run"), *rates])
    return table([f"Million evaluations/s, {_DIMENSIONS} reals", *own, "evosax's DE"], rows)


def jobs(runs: int, quick: bool) -> dict[str, Callable[[], Any]]:
    """Those that are timed, by name."""
    problem = jaxde.Problem(_sphere, jaxde.Real(-5, 5, _DIMENSIONS))
    budget, devices = _MEMBERS * _generations(quick), jax.devices()[:1]
    solve = functools.partial(jaxde.solve, runs=runs, max_evaluations=budget, devices=devices)
    algorithms = {"`de`": jaxde.de(population_size=_MEMBERS)} | ({} if quick else {"`auto`": None})
    return {name: functools.partial(solve, problem, own) for name, own in algorithms.items()}


def _generations(quick: bool) -> int:
    return 20 if quick else 300


def _cases() -> Iterator[tuple[str, jaxde.Problem, jaxde.Algorithm | None]]:
    rng, load = np.random.default_rng(0), jaxde_problems.load
    data = rng.normal(size=(64, 8)), rng.normal(size=64)
    yield "least squares, de", jaxde.Problem(_misfit, jaxde.Real(-1, 1, 8), args=data), jaxde.de()
    points = rng.uniform(0, 1000, (30, 2))
    tour = jaxde_problems.tsp(np.hypot(*(points[:, None] - points[None]).T).round().astype(int))
    yield "30 cities, sde", tour, jaxde.sde()
    yield "30 cities, auto", tour, None
    yield "rastrigin, auto", load("rastrigin:10"), None
    yield "rastrigin, lshade", load("rastrigin:4"), jaxde.lshade()
    yield "welded-beam, auto", load("welded-beam"), None
    yield "kp2, bede", load("kp2"), jaxde.bede()


def _misfit(x: jax.Array, matrix: jax.Array, data: jax.Array) -> jax.Array:
    return ((matrix @ x - data) ** 2).sum()


def _sphere(x: jax.Array) -> jax.Array:
    return (x * x).sum(-1)


def _evosax(runs: int, generations: int) -> Callable[[], Any]:
    from evosax.algorithms import DifferentialEvolution

    peer = DifferentialEvolution(_MEMBERS, jnp.zeros(_DIMENSIONS))
    settings = peer.default_params.replace(elitism=False)

    def step(state: Any, key: jax.Array) -> tuple[Any, None]:
        x, state = peer.ask(key, state, settings)
        return peer.tell(key, x, _sphere(x), state, settings)[0], None

    def run(keys: jax.Array) -> jax.Array:
        x = jax.random.uniform(keys[0], (_MEMBERS, _DIMENSIONS), minval=-5, maxval=5)
        first = peer.init(keys[0], x, _sphere(x), settings)
        return jax.lax.scan(step, first, keys[1:])[0].fitness.min()

    keys = jax.random.split(jax.random.key(0), (runs, generations))
    return functools.partial(jax.jit(jax.vmap(run)), keys)


def seconds(job: Callable[[], Any]) -> float:
    """Of the second call, since the first compiles."""
    jax.block_until_ready(job())
    began = time.perf_counter()
    jax.block_until_ready(job())
    return time.perf_counter() - began


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)

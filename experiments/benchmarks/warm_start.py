"""A start near the optimum of 300 variables, beside evosax's Sep-CMA-ES from the same one."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxde
from experiments.benchmarks.report import Options, table

SIZE, BUDGET, RUNS, MEMBERS = 300, 20_000, 5, 20


def sphere(x: jax.Array, centre: jax.Array) -> jax.Array:
    return ((x - centre) ** 2).sum()


def by_evosax(centre: np.ndarray, guess: np.ndarray, scale: float, budget: int) -> jax.Array:
    from evosax.algorithms import Sep_CMA_ES

    es = Sep_CMA_ES(MEMBERS, guess)
    settings = es.default_params.replace(std_init=scale)

    def generation(state: Any, key: jax.Array) -> tuple[Any, jax.Array]:
        asking, telling = jax.random.split(key)
        x, state = es.ask(asking, state, settings)
        values = jax.vmap(sphere, (0, None))(x, centre)
        return es.tell(telling, x, values, state, settings)[0], values.min()

    def run(key: jax.Array) -> jax.Array:
        first, rest = jax.random.split(key)
        keys = jax.random.split(rest, budget // MEMBERS)
        return jax.lax.scan(generation, es.init(first, guess, settings), keys)[1].min()

    return jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), RUNS))


def warm_start(options: Options) -> Iterator[str]:
    size, budget = (10, 200) if options.quick else (SIZE, BUDGET)
    random = np.random.default_rng(1)
    centre, signs = random.uniform(-2, 2, size), random.choice([-1.0, 1.0], size)

    def row(off: float | None) -> list[str]:
        guess = None if off is None else centre + off * signs
        space = jaxde.Real(-3, 3, size, guess=guess, scale=off)
        given = {"args": (centre,), "max_evaluations": budget, "runs": RUNS}
        found = [jaxde.minimize(sphere, space, polish=on, **given).fun for on in (None, False)]
        found += [] if off is None else [by_evosax(centre, guess, off, budget)]
        cells = [f"{np.median(values):.0e}".replace("0e+00", "0") for values in found]
        return [f"off by {off}" if off else "none", *cells, *[""] * (off is None)]

    header = ["Guess", "jaxde `auto`", "without its gradient", "Sep-CMA-ES"]
    yield table(header, map(row, (0.1,) if options.quick else (None, 0.3, 0.1, 0.01)))

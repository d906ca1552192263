"""Telling when a population has nothing more to find.

Every test looks at differences of values, so a constant offset in the objective changes nothing
until it swamps them in rounding.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Population
from jaxde.operators.selection import Fitness, better
from jaxde.pytree import Numeric, default_float, take

_SETTLING_GENERATIONS = 10
_PATIENCE = 40
# A population whose spread is this share of its distance to the run's best will not catch up.
_HOPELESS = 0.2


class Watch(NamedTuple):
    """For how many generations on end each sign of stagnation has held."""

    within_tolerance: jax.Array
    within_rounding: jax.Array
    unimproved: jax.Array

    @classmethod
    def blank(cls) -> "Watch":
        return cls(jnp.int32(0), jnp.int32(0), jnp.int32(0))


def observe(
    watch: Watch,
    before: Population,
    after: Population,
    trial_fitness: Fitness,
    record: Fitness,
    tolerance: Numeric | None,
) -> tuple[Watch, jax.Array, jax.Array]:
    """The watch a generation later, whether the run has converged, and whether to restart."""
    best = take(after.fitness, after.best)
    alive = jnp.arange(after.rows, dtype=jnp.int32) < after.size
    dtype = default_float()

    def spread_of(parts: jax.Array, least: jax.Array) -> jax.Array:
        return jnp.where(alive, parts - least, 0).max().astype(dtype)

    spread, level = spread_of(after.fitness.value, best.value), best.value.astype(dtype)
    lag, feasible = (best.value - record.value).astype(dtype), jnp.bool(True)
    if best.violation is not None and after.fitness.violation is not None:
        # While members differ in violation, or are all infeasible, that is what the search lowers.
        disagreement = spread_of(after.fitness.violation, best.violation)
        feasible = (best.violation == 0) & (record.violation == 0)
        spread = jnp.where(
            best.violation > 0, disagreement, jnp.where(disagreement > 0, jnp.inf, spread)
        )
        level = jnp.where(best.violation > 0, best.violation * 1e3, level)
        lag = jnp.where(feasible, lag, 0)

    rounding = max(1e-13, 2 * float(jnp.finfo(dtype).eps)) * jnp.abs(level)
    signs = (
        feasible & (spread <= (-1 if tolerance is None else tolerance)),
        spread <= rounding,
        ~better(trial_fitness, before.fitness).any(),
    )
    watch = Watch(
        *(jnp.where(sign, count + 1, 0) for sign, count in zip(signs, watch, strict=True))
    )
    stalled = (
        (watch.within_rounding >= _SETTLING_GENERATIONS)
        | (watch.unimproved >= _PATIENCE)
        | ((after.restarts > 0) & (after.age >= _SETTLING_GENERATIONS) & (spread < _HOPELESS * lag))
    )
    return watch, watch.within_tolerance >= _SETTLING_GENERATIONS, stalled

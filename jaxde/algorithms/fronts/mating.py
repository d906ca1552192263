"""Choosing parents on a front. The members are in order, and the first `pool` are the best."""

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Population
from jaxde.operators.bits import below, coin
from jaxde.operators.fronts.dominance import scaled, usable
from jaxde.operators.fronts.pairs import columns, numbers
from jaxde.operators.kernels import stored
from jaxde.operators.lookups import lookup
from jaxde.operators.selection import Fitness, best_index

_AT_THE_ENDS = 0.35
_CANDIDATES = 8


def draw_targets(key: jax.Array, population: Population, pool: jax.Array, count: int) -> jax.Array:
    """Any of the `pool`, or its best in one objective, so that the front grows at its ends."""
    drawing, tossing, choosing = jax.random.split(key, 3)
    eligible = numbers(population.rows) < pool
    values = (jnp.where(eligible, c, jnp.inf) for c in columns(population.fitness.value))
    ends = jnp.stack([best_index(Fitness(column)) for column in values])
    end = lookup(ends, below(choosing, len(ends), (count,)))
    return stored(
        jnp.where(coin(tossing, _AT_THE_ENDS, (count,)), end, below(drawing, pool, (count,)))
    )


def draw_donors(
    key: jax.Array, population: Population, pool: jax.Array, front: jax.Array, nearby: jax.Array
) -> jax.Array:
    """For each target, one of the `pool` and two of all the members.

    Where they are to be `nearby`, each is that of several candidates whose values are most alike.
    """
    targets, known = population.target_rows[None, None], usable(population.fitness)
    limits = jnp.stack([pool, *[jnp.int32(population.rows)] * 2])[None, :, None]
    drawn = stored(below(key, limits, (_CANDIDATES, 3, targets.size)))
    points = stored(scaled(population.fitness.value, known & (numbers(len(known)) < front), known))
    gaps = sum((lookup(column, drawn) - lookup(column, targets)) ** 2 for column in columns(points))
    gaps = stored(jnp.where(drawn == targets, jnp.inf, jnp.where(nearby[None, None], gaps, 0)))
    best, least = drawn[0], gaps[0]
    for rival, gap in zip(drawn[1:], gaps[1:], strict=True):
        best, least = jnp.where(gap < least, rival, best), jnp.minimum(gap, least)
    return stored(best)

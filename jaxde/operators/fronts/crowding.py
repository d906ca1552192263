"""NSGA-II's choice of survivors, with the pruning that GDE3 adds to it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.arrays import take
from jaxde.operators.fronts.dominance import front_numbers, scaled, usable
from jaxde.operators.fronts.pairs import ascending, numbers, places
from jaxde.operators.kernels import read, scalar_kernel
from jaxde.operators.loops import repeat
from jaxde.operators.selection import Fitness, best_index


def by_crowding(fitness: Fitness, room: int, most_leaving: int) -> jax.Array:
    """Which rows stay: whole fronts, and of the first that does not fit, the least crowded.

    The most crowded leaves, one at a time, and its neighbours' distances are measured again.
    """
    fronts = front_numbers(fitness)
    last = jnp.sort(fronts)[room - 1]
    contested = (fronts == last) & (usable(fitness) | (jnp.cumsum(fronts <= last) <= room))
    points = scaled(fitness.value, contested, contested).T
    links = jax.vmap(_neighbours, (0, None))(points, contested)
    excess = ((fronts < last) | contested).sum(dtype=jnp.int32) - room

    def prune(links: Any, kept: jax.Array, excess: jax.Array) -> jax.Array:
        rows = numbers(len(kept))

        def leave(step: jax.Array, carry: Any) -> Any:
            kept, (below, above), (low, high) = carry
            row = best_index(
                Fitness(
                    functools.reduce(jnp.add, map(jnp.subtract, high, low)),
                    (~kept).astype(jnp.int32),
                )
            )
            row = jnp.where(step < excess, row, -2)

            def bridged(link: list[jax.Array], arrays: list[jax.Array]) -> list[jax.Array]:
                pairs = zip(link, arrays, strict=True)
                return [jnp.where(to == row, read(a, jnp.maximum(row, 0)), a) for to, a in pairs]

            links = bridged(below, below), bridged(above, above)
            return kept & (rows != row), links, (bridged(below, low), bridged(above, high))

        start: Any = kept, *(tuple(map(list, pair)) for pair in links)
        return repeat(0, most_leaving, leave, start)[0]

    data = links, contested, excess
    return (fronts < last) | lax.platform_dependent(*data, cpu=scalar_kernel(prune), default=prune)


def _neighbours(values: jax.Array, present: jax.Array) -> Any:
    """In one objective, the next rows below and above, and their values: infinite at the ends."""
    seats = places(jnp.where(present, values, jnp.inf))
    order = ascending(seats)
    below, above = (take(order, jnp.clip(seats + s, 0, len(seats) - 1)) for s in (-1, 1))
    first, last = seats == 0, seats >= present.sum(dtype=jnp.int32) - 1
    low = jnp.where(first, -jnp.inf, take(values, below))
    high = jnp.where(last, jnp.inf, take(values, above))
    return (jnp.where(first, -1, below), jnp.where(last, -1, above)), (low, high)

"""JADE's archive of beaten members, and the mutation that draws from it."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.algorithms.base import Population
from jaxde.arrays import put_rows, take
from jaxde.encodings.base import Genes
from jaxde.operators.bits import below
from jaxde.operators.donors import draw_other
from jaxde.operators.mutation import Difference
from jaxde.operators.sorting import running_count


class Archive(NamedTuple):
    """`count` beaten members, and at most `rate` for each living one.

    `pool` ends with room for the population, so that joining the two copies little.
    """

    pool: Genes
    count: jax.Array  # type: ignore[assignment]

    @classmethod
    def empty(cls, population: Population, rate: float) -> "Archive":
        rows = _first_member(population, rate) + population.rows
        return cls(take(population.genes, jnp.zeros(rows, jnp.int32)), jnp.int32(0))

    def current_to_pbest(
        self,
        keys: Any,
        population: Population,
        rate: float,
        to_pbest: tuple[jax.Array, jax.Array],
        f: jax.Array,
    ) -> tuple["Archive", jax.Array, list[Difference]]:
        """The pool, base and differences of `x + pull (x_pbest - x) + F (x_r1 - x_r2)`."""
        (pull, pbest), size, current = to_pbest, population.size, population.target_rows
        r1 = draw_other(keys[0], size, [current])
        archived = jnp.minimum(self.count, _capacity(population, rate))
        r2 = draw_other(keys[1], size + archived, [current, r1])
        first = _first_member(population, rate)
        pool = jax.tree.map(
            lambda room, genes: lax.dynamic_update_slice_in_dim(room, genes, first, 0),
            self.pool,
            population.genes,
        )
        differences = [
            Difference(pull, first + pbest, first + current),
            Difference(f, first + r1, jnp.where(r2 < size, first + r2, r2 - size)),
        ]
        return self._replace(pool=pool), first + current, differences

    def add(
        self, key: jax.Array, population: Population, rate: float, beaten: jax.Array
    ) -> "Archive":
        """Append the beaten parents. Once it is full they overwrite a stretch at a random place."""
        capacity = _capacity(population, rate)
        place = running_count(beaten) - 1
        first = jnp.where(self.count < capacity, self.count, below(key, capacity, ()))
        rows = jnp.where(first + place < capacity, first + place, first + place - capacity)
        # The others land in the room for the population, which is written over before its next use.
        spare = _first_member(population, rate) + jnp.arange(len(beaten), dtype=jnp.int32)
        rows = jnp.where(beaten & (place < capacity), rows, spare)
        pool = put_rows(self.pool, rows, population.parents[0])
        return Archive(pool, jnp.minimum(self.count + place[-1] + 1, capacity))


def _first_member(population: Population, rate: float) -> int:
    return math.ceil(rate * population.rows)


def _capacity(population: Population, rate: float) -> jax.Array:
    return jnp.round(rate * jnp.asarray(population.size).astype(jnp.float32)).astype(jnp.int32)

"""SHADE: success-history based adaptive DE (Tanabe and Fukunaga 2013)."""

from typing import Any

import jax

from jaxde.algorithms.adaptation import lehmer_mean, weighted_mean
from jaxde.algorithms.base import Algorithm, Population
from jaxde.algorithms.pbest import Memory, PBest, draw_pbest
from jaxde.arrays import Numeric


class SHADE(PBest):
    def to_pbest(
        self, key: jax.Array, population: Population, f: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        sharing, choosing = jax.random.split(key)
        least = 2 / population.rows
        share = least + jax.random.uniform(sharing, f.shape) * (self.p - least)
        return f, draw_pbest(choosing, share, population)

    def learn(self, memory: Memory, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        return lehmer_mean(memory.f, weights), weighted_mean(memory.cr, weights)


def shade(
    *,
    population_size: int = 100,
    p: Numeric = 0.2,
    memory_size: int = 100,
    archive_rate: float = 1.0,
    **options: Any,
) -> Algorithm:
    """SHADE: JADE with a history of means. Each trial draws its share of best members up to `p`."""
    return SHADE(
        population_size=population_size,
        p=p,
        memory_size=memory_size,
        archive_rate=archive_rate,
        **options,
    )

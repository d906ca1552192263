"""L-SHADE: SHADE with linear population reduction (Tanabe and Fukunaga 2014)."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxde.algorithms.adaptation import lehmer_mean
from jaxde.algorithms.base import Algorithm, Shrinking
from jaxde.algorithms.pbest import Memory, PBest
from jaxde.arrays import Numeric


class LSHADE(PBest, Shrinking):
    def default_size(self, dimensions: int) -> int:
        return 18 * dimensions

    def learn(self, memory: Memory, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        cr = lehmer_mean(memory.cr, weights)
        return lehmer_mean(memory.f, weights), jnp.where(cr > 0, cr, -1)


def lshade(
    *,
    population_size: int | None = None,
    p: Numeric = 0.11,
    memory_size: int = 6,
    archive_rate: float = 2.6,
    **options: Any,
) -> Algorithm:
    """L-SHADE: SHADE whose population falls from 18 members a dimension to four in all."""
    return LSHADE(
        population_size=population_size,
        p=p,
        memory_size=memory_size,
        archive_rate=archive_rate,
        **options,
    )

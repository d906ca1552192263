"""jSO (Brest, Maucec and Boskovic 2017)."""

import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxde.algorithms.adaptation import lehmer_mean
from jaxde.algorithms.base import Algorithm, Population, Shrinking
from jaxde.algorithms.pbest import Memory, PBest, count_best
from jaxde.operators.bits import below
from jaxde.operators.donors import draw_other


class JSO(PBest, Shrinking):
    def default_size(self, dimensions: int) -> int:
        # The formula gives 0 for one dimension, which takes the size for two.
        return round(25 * math.sqrt(max(dimensions, 2)) * math.log(max(dimensions, 2)))

    def draw_rates(
        self, key: jax.Array, population: Population, memory: Memory
    ) -> tuple[jax.Array, jax.Array]:
        means = {name: getattr(memory, name).at[-1].set(0.9) for name in ("mean_f", "mean_cr")}
        f, cr = super().draw_rates(key, population, memory._replace(**means))
        t = population.progress
        least_cr = jnp.where(t < 0.25, 0.7, jnp.where(t < 0.5, 0.6, 0))
        return jnp.minimum(f, jnp.where(t < 0.6, 0.7, 1)), jnp.maximum(cr, least_cr)

    def to_pbest(
        self, key: jax.Array, population: Population, f: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        t, current = population.progress, jnp.arange(population.rows, dtype=jnp.int32)
        among = count_best(self.p * (1 - t / 2), population)
        early = draw_other(jax.random.clone(key), among, [current])  # One draw or the other counts.
        pbest = jnp.where(t < 0.5, early, below(key, among, f.shape))
        return f * jnp.where(t < 0.2, 0.7, jnp.where(t < 0.4, 0.8, 1.2)), pbest

    def learn(self, memory: Memory, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        f, cr = lehmer_mean(memory.f, weights), lehmer_mean(memory.cr, weights)
        old_f, old_cr = memory.mean_f[memory.slot], jnp.maximum(memory.mean_cr[memory.slot], 0)
        return (old_f + f) / 2, jnp.where(cr > 0, (old_cr + cr) / 2, -1)


def jso(*, population_size: int | None = None, **options: Any) -> Algorithm:
    """jSO: L-SHADE that holds F down, CR up and the pull to the best back early in the run."""
    paper: dict[str, Any] = {"f": 0.3, "cr": 0.8, "p": 0.25, "memory_size": 5, "archive_rate": 1.0}
    return JSO(population_size=population_size, **paper | options)

"""JADE with archive (Zhang and Sanderson 2009)."""

from typing import Any

import jax

from jaxde.algorithms.adaptation import lehmer_mean, weighted_mean
from jaxde.algorithms.base import Algorithm
from jaxde.algorithms.pbest import Memory, PBest
from jaxde.arrays import Numeric
from jaxde.checks import require_range


class JADE(PBest, kw_only=True):
    c: Numeric

    def learn(self, memory: Memory, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        successes = (weights > 0).astype(weights.dtype)
        return (
            (1 - self.c) * memory.mean_f[0] + self.c * lehmer_mean(memory.f, successes),
            (1 - self.c) * memory.mean_cr[0] + self.c * weighted_mean(memory.cr, successes),
        )


def jade(
    *,
    population_size: int = 100,
    p: Numeric = 0.05,
    c: Numeric = 0.1,
    archive_rate: float = 1.0,
    **options: Any,
) -> Algorithm:
    """JADE: current-to-pbest/1, whose means of F and CR follow the successes at the rate `c`."""
    require_range("c", c, 0, 1)
    return JADE(
        population_size=population_size,
        p=p,
        c=c,
        archive_rate=archive_rate,
        memory_size=1,
        **options,
    )

"""Populations that shrink as the budget is spent, and their arrays with them."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.base import Algorithm, Stage
from jaxde.pytree import Numeric, static

_FINAL_SIZE = 4
# Each stage costs a compilation, so there are just enough to hold dead rows to this ratio.
_ROWS_PER_EVALUATION = 1.38


class Shrinking(Algorithm):
    """The population falls to four members in step with the budget."""

    def size_at(self, evaluations: jax.Array, budget: int) -> jax.Array:
        assert self.population_size is not None
        lost = (self.population_size - _FINAL_SIZE) / budget * evaluations.astype(jnp.float32)
        return jnp.round(self.population_size - lost).astype(jnp.int32)

    def stages(self, budget: int) -> tuple[Stage, ...]:
        assert self.population_size is not None
        first = self.population_size
        if first == _FINAL_SIZE:
            return (Stage(first, budget),)
        sizes = _stage_sizes(first)
        ends = [math.ceil(budget * (first - size) / (first - _FINAL_SIZE)) for size in sizes[1:]]
        return tuple(map(Stage, sizes[:-1], ends))


def _stage_sizes(first: int) -> list[int]:
    """Falling sizes from `first` to the final one, each a fixed share of the one before."""

    def ratio(sizes: list[int]) -> float:
        starts, ends = np.array(sizes[:-1]), np.array(sizes[1:])
        return float((starts * np.log(starts / ends)).sum()) / (first - _FINAL_SIZE)

    count = 1
    while True:
        plans = (
            sorted(
                {max(round(first * share**k), _FINAL_SIZE) for k in range(count)} | {_FINAL_SIZE}
            )
            for share in (0.45, 0.5, 0.55, 0.6, 0.65)
        )
        sizes = min((plan[::-1] for plan in plans), key=ratio)
        if ratio(sizes) <= _ROWS_PER_EVALUATION:
            return sizes
        count += 1


class Stepped(Algorithm, kw_only=True):
    """The population falls in a few steps, so that no row is ever dead.

    Each of `steps` is a size and the share of the budget at which the next takes over.
    """

    steps: tuple[tuple[int, float], ...] = static()

    def stages(self, budget: int) -> tuple[Stage, ...]:
        stages, spent = [], 0
        for size, share in self.steps:
            spent += (int(share * budget) - spent) // size * size
            stages.append(Stage(size, spent))
        return tuple(stages)

    def size_at(self, evaluations: jax.Array, budget: int) -> Numeric:
        *earlier, last = self.stages(budget)
        size: Numeric = last.rows
        for stage in reversed(earlier):
            size = jnp.where(evaluations < stage.until, stage.rows, size).astype(jnp.int32)
        return size

"""SaDE: self-adaptive DE (Qin, Huang and Suganthan 2009)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.adaptation import Window, blend, draw_strategies, strategy_shares, tally
from jaxde.algorithms.base import Algorithm, Population, Trials
from jaxde.arrays import Numeric, choose, default_float, take
from jaxde.checks import require_count
from jaxde.encodings.base import Genes
from jaxde.operators.donors import sample_donors
from jaxde.operators.mutation import cast_roles
from jaxde.operators.rates import normal
from jaxde.operators.selection import better
from jaxde.pytree import static

# The paper calls the second "rand-to-best/2". The last has no crossover.
_STRATEGIES = ("rand/1", "current-to-best/2", "rand/2", "current-to-rand/1")
# The median of successful CRs comes from a histogram, which spares a sort of thousands.
_BINS = 32
_MEAN_F = 0.5


class Memory(NamedTuple):
    outcomes: Window
    successful_cr: Window
    median_cr: jax.Array
    strategy: jax.Array
    cr: jax.Array


class SaDE(Algorithm, kw_only=True):
    learning_period: int = static()

    @property
    def smallest_size(self) -> int:
        return 6

    def init(self, population: Population) -> Memory:
        return Memory(
            outcomes=Window.empty(self.learning_period, 2, len(_STRATEGIES)),
            successful_cr=Window.empty(self.learning_period, len(_STRATEGIES), _BINS),
            median_cr=jnp.full(len(_STRATEGIES), 0.5, default_float()),
            strategy=jnp.zeros(population.rows, jnp.int32),
            cr=jnp.zeros(population.rows),
        )

    def propose(
        self, key: jax.Array, population: Population, memory: Memory
    ) -> tuple[Genes, Memory]:
        keys, rows = jax.random.split(key, 7), population.rows
        strategy = draw_strategies(keys[0], memory.outcomes, population.age, rows)
        f = normal(keys[1], _MEAN_F, 0.3, rows)
        mean = take(memory.median_cr, strategy).astype(jnp.float32)
        offset = jax.random.truncated_normal(keys[2], -10 * mean, 10 - 10 * mean, dtype=jnp.float32)
        cr = (mean + 0.1 * offset).astype(default_float())

        donors = sample_donors(keys[3], rows, 5)
        mutations = [cast_roles(name, donors, population.best, f) for name in _STRATEGIES]
        _, to_random = mutations[-1]
        to_random[0] = to_random[0]._replace(f=jax.random.uniform(keys[4], (rows,)))
        mask = choose(
            strategy == 3, jnp.ones(population.shape, bool), self.mask(keys[5], cr, population)
        )
        trials = population.breed(keys[6], *blend(strategy, mutations), mask)
        return trials, memory._replace(strategy=strategy, cr=cr)

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: Memory
    ) -> tuple[Population, Memory]:
        entered = trials.counted & ~better(population.fitness, trials.fitness)
        outcomes = tally(memory.strategy, len(_STRATEGIES), entered, trials.counted)
        bins = jnp.clip(memory.cr * _BINS, 0, _BINS - 1).astype(jnp.int32)
        cells = tally(_BINS * memory.strategy + bins, _BINS * len(_STRATEGIES), entered)
        histogram = cells.reshape(len(_STRATEGIES), _BINS)
        successful_cr = memory.successful_cr.add(population.age, histogram)
        known = successful_cr.total.any(1) & (population.age >= self.learning_period)
        memory = memory._replace(
            outcomes=memory.outcomes.add(population.age, outcomes),
            successful_cr=successful_cr,
            median_cr=jnp.where(known, _median(successful_cr.total), memory.median_cr),
        )
        return super().survive(key, population, trials, memory)

    def figures(self, population: Population, memory: Memory) -> dict[str, Numeric]:
        shares = strategy_shares(memory.outcomes, population.age)
        return {"f": _MEAN_F, "cr": (shares * memory.median_cr).sum(), "strategy_shares": shares}


def _median(histograms: jax.Array) -> jax.Array:
    counts = histograms.astype(default_float())
    before = jnp.cumsum(counts, axis=1) - counts
    missing = counts.sum(1, keepdims=True) / 2 - before
    return jnp.clip(missing / jnp.maximum(counts, 1e-9), 0, 1).mean(1)


def sade(*, population_size: int = 50, learning_period: int = 50, **options: Any) -> Algorithm:
    """SaDE: four strategies drawn by recent success, each with its own CR; F ~ N(0.5, 0.3)."""
    period = require_count("learning_period", learning_period, 1)
    return SaDE(population_size=population_size, learning_period=period, **options)

"""L-SRTDE: success-rate based DE with linear reduction (Stanovov and Semenkin 2024).

The population is the paper's *newest*, kept as a queue; the memory holds *top*, best first.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.adaptation import lehmer_mean, overwrite
from jaxde.algorithms.base import Algorithm, Population, Shrinking, Trials
from jaxde.arrays import Numeric, default_float, join_rows, take
from jaxde.encodings.base import Genes
from jaxde.operators.bits import below
from jaxde.operators.mutation import Difference
from jaxde.operators.rates import clipped_normal
from jaxde.operators.selection import Fitness, better, discard, improvement
from jaxde.operators.sorting import flagged_first, ranking

_SLOTS = 5


class Memory(NamedTuple):
    top: tuple[Genes, Fitness]
    success_rate: jax.Array
    mean_cr: jax.Array
    slot: jax.Array
    targets: jax.Array
    crossed: jax.Array


class LSRTDE(Shrinking):
    def default_size(self, dimensions: int) -> int:
        return 20 * dimensions

    def init(self, population: Population) -> Memory:
        return Memory(
            top=(population.genes, population.fitness),
            success_rate=jnp.asarray(0.5, default_float()),
            mean_cr=jnp.ones(_SLOTS),
            slot=jnp.int32(0),
            targets=jnp.arange(population.rows, dtype=jnp.int32),
            crossed=jnp.zeros(population.rows),
        )

    def propose(
        self, key: jax.Array, population: Population, memory: Memory
    ) -> tuple[Genes, Memory]:
        keys, rows, rate = jax.random.split(key, 9), population.rows, memory.success_rate
        size = population.size.astype(default_float())
        f = clipped_normal(keys[0], _mean_f(rate), 0.02, rows)
        mean_cr = take(memory.mean_cr, below(keys[1], _SLOTS, (rows,)))
        mask = self.mask(keys[2], clipped_normal(keys[3], mean_cr, 0.05, rows), population)

        targets = below(keys[4], population.size, (rows,))
        pbest = below(keys[5], jnp.maximum(2, 0.7 * size * jnp.exp(-7 * rate)), (rows,))
        # A rank has the weight exp(-3 rank / size); this inverts its distribution.
        rank = -size / 3 * jnp.log1p(jax.random.uniform(keys[6], (rows,)) * jnp.expm1(-3.0))
        r1 = take(ranking(population.fitness), jnp.minimum(rank, size - 1).astype(jnp.int32))
        r2 = below(keys[7], population.size, (rows,))
        differences = [Difference(f, rows + pbest, targets), Difference(f, r1, rows + r2)]
        trials = population.replace(genes=take(population.genes, targets)).breed(
            keys[8], targets, differences, mask, pool=join_rows(population.genes, memory.top[0])
        )
        return trials, memory._replace(targets=targets, crossed=mask.astype(size.dtype).mean(1))

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: Memory
    ) -> tuple[Population, Memory]:
        rows = population.rows
        target_fitness = take(population.fitness, memory.targets)
        succeeded = trials.counted & ~better(target_fitness, trials.fitness)

        joining = trials.genes, discard(trials.fitness, succeeded | (population.age == 0))
        candidates = join_rows(memory.top, joining)
        top = take(candidates, ranking(candidates[1])[:rows])

        # Successes enter at the front, and push the oldest members out.
        place = jnp.arange(rows, dtype=jnp.int32)
        count = succeeded.sum(dtype=jnp.int32)
        queue = jnp.where(place < count, flagged_first(succeeded), rows + place - count)
        genes, fitness = take(join_rows(trials[:2], (population.genes, population.fitness)), queue)

        weights = improvement(target_fitness, trials.fitness)
        learnt, attempts = (weights > 0).any(), trials.counted.sum(dtype=jnp.int32)
        mean_cr = (memory.mean_cr[memory.slot] + lehmer_mean(memory.crossed, weights)) / 2
        rate = count.astype(default_float()) / jnp.maximum(attempts, 1).astype(default_float())
        return population.replace(genes=genes, fitness=fitness), memory._replace(
            top=top,
            success_rate=jnp.where(attempts > 0, rate, memory.success_rate),
            mean_cr=overwrite(memory.mean_cr, memory.slot, mean_cr, learnt),
            slot=(memory.slot + learnt.astype(jnp.int32)) % _SLOTS,
        )

    def figures(self, population: Population, memory: Memory) -> dict[str, Numeric]:
        rate = memory.success_rate
        return {"f": _mean_f(rate), "cr": memory.mean_cr.mean(), "success_rate": rate}


def _mean_f(success_rate: jax.Array) -> jax.Array:
    return 0.4 + 0.25 * jnp.tanh(5 * success_rate)


def lsrtde(*, population_size: int | None = None, **options: Any) -> Algorithm:
    """L-SRTDE: F and the pull to the best follow the success rate; 20 members a dimension at first.

    The original updates its populations after each trial; this does so after each generation.
    """
    return LSRTDE(population_size=population_size, **options)

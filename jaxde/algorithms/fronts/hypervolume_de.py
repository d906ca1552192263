"""The default for several objectives: adaptive DE, whose survivors span the most hypervolume.

Each trial has a target x and a guide g among the best members, and one of four strategies:

0. `g + F (a - b)` in a few variables, for any members a and b. Good values spread by it.
1. A change to one variable, or one move in an order or a subset.
2. `x + F (g - x) + F (a - b)` in nearly all variables, where g, a and b have values like x's.
3. The same in a few variables.

A trial is rewarded by how far it reaches beyond the members. The strategies' shares follow their
rewards, and so do the means of F and CR of the last two, as in JADE.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.adaptation import lehmer_mean, weighted_mean
from jaxde.algorithms.base import Algorithm, Population, Trials
from jaxde.algorithms.fronts.base import ParetoAlgorithm, keep_by_hypervolume
from jaxde.algorithms.fronts.changes import made_new
from jaxde.algorithms.fronts.mating import draw_donors, draw_targets
from jaxde.algorithms.schedules import Linear, Schedule
from jaxde.arrays import Numeric, choose, default_float, join_rows, take
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.encodings.sets import SetBased
from jaxde.operators.bits import unit
from jaxde.operators.fronts.dominance import scaled
from jaxde.operators.fronts.pairs import columns, lead, numbers, over_rivals
from jaxde.operators.mutation import Difference
from jaxde.operators.rates import clipped_normal, positive_cauchy
from jaxde.pytree import static

_CHANGING, _NEARBY, _STRATEGIES = 1, 2, 4
# For a space of reals and integers, and for one of bits, categories and orders.
_SETTINGS = {"elite": (0.4, 1), "nearby": (0.6, 3), "delay": (1.3, 0), "fixed": (0.8, 0.5)}
# How quickly the rewards, and the means of F and CR, follow the latest generation.
_FADING, _LEARNING = 0.1, 0.2


class Memory(NamedTuple):
    """`front` counts the first members that are on it. The last three are those of the trials."""

    front: jax.Array
    rewards: jax.Array
    uses: jax.Array
    mean_f: jax.Array
    mean_cr: jax.Array
    strategy: jax.Array
    f: jax.Array
    cr: jax.Array


class HypervolumeDE(ParetoAlgorithm, kw_only=True):
    """`configure` sets all of these.

    Attributes:
        batch: The trials in a generation.
        elite: The share of the members that may be targets and guides, if the front has fewer.
        nearby: The weight of each of the last two strategies, beside 1 for each of the first two.
        delay: Those gain quickly but lose variety, so it grows as this power of the progress.
        fixed: The share of the trials that the weights alone deal out, whatever the rewards.
    """

    batch: int = static(default=0)
    elite: Numeric = None
    nearby: Numeric = None
    delay: Numeric = None
    fixed: Numeric = None

    def configure(self, layout: Layout, budget: int) -> Algorithm:
        if self.batch:
            return self
        size = self.population_size or self.default_size(layout.size)
        least = min(max(min(size / 2, budget / 200), 10), size)
        others = 1 - layout.box.size / layout.size if layout.has_box else 1
        sets = layout.size_of(SetBased)
        return self.replace(
            population_size=size,
            batch=next(n for n in range(1, size + 1) if n >= least and size % n == 0),
            redraw=min(0.1, 10 / sets) if self.redraw is None and sets else self.redraw,
            **{name: float(np.interp(others, (0, 1), ends)) for name, ends in _SETTINGS.items()},
        )

    def schedule(self, budget: int) -> Schedule:
        assert self.population_size is not None
        return Linear.in_turns(self.population_size, budget, self.batch)

    def init(self, population: Population) -> Memory:
        rates, little = jnp.zeros(self.batch, default_float()), _floats([1e-3] * _STRATEGIES)
        means = _floats([0.7, 0.5, 0.5, 0.6]), _floats([0.4, 0, 0.95, 0.35])
        strategy = jnp.zeros(self.batch, jnp.int32)
        return Memory(jnp.int32(population.rows), little, little, *means, strategy, rates, rates)

    def propose(
        self, key: jax.Array, population: Population, memory: Memory
    ) -> tuple[Genes, Memory]:
        keys = [*jax.random.split(key, 6)]
        memory = self._drawn(keys[0], population, memory)
        nearby, elite = memory.strategy >= _NEARBY, (self.elite * population.rows).astype(jnp.int32)
        pool = jnp.clip(elite, jnp.maximum(memory.front, 2), population.rows)
        population = population.replace(targets=draw_targets(keys[1], population, pool, self.batch))
        guide, plus, minus = draw_donors(keys[2], population, pool, memory.front, nearby)
        base = jnp.where(nearby, population.target_rows, guide)
        terms = [Difference(memory.f, guide, base), Difference(memory.f, plus, minus)]
        trials = population.breed(keys[3], base, terms, self.mask(keys[4], memory.cr, population))
        trials = choose(memory.strategy == _CHANGING, population.parents[0], trials)
        return made_new(keys[5], population, trials), memory

    def survive(
        self, key: jax.Array, population: Population, trials: Trials, memory: Memory
    ) -> tuple[Population, Memory]:
        survivors, rows, front = keep_by_hypervolume(population, trials)
        kept = (len(rows) + numbers(self.batch)[:, None] == rows[None]).any(1)
        reward = jnp.where(kept, _reach(population, trials, survivors, front), 0)
        used = (numbers(_STRATEGIES)[:, None] == memory.strategy[None]) & trials.counted[None]
        rewards = jnp.where(used, reward[None] / jnp.maximum(reward.sum(), 1e-30), 0)
        learns = (numbers(_STRATEGIES) >= _NEARBY) & (rewards.sum(1) > 0)

        def learnt(old: jax.Array, mean: Any, rates: jax.Array) -> jax.Array:
            new = jax.vmap(mean, (None, 0))(rates, rewards)
            return jnp.where(learns, old + _LEARNING * (new - old), old)

        return survivors, memory._replace(
            front=jnp.where(trials.counted.any(), front, memory.front),
            rewards=(1 - _FADING) * memory.rewards + _FADING * rewards.sum(1),
            uses=(1 - _FADING) * memory.uses + _FADING * used.sum(1).astype(reward.dtype),
            mean_f=learnt(memory.mean_f, lehmer_mean, memory.f),
            mean_cr=learnt(memory.mean_cr, weighted_mean, memory.cr),
        )

    def figures(self, population: Population, memory: Memory) -> dict[str, Numeric]:
        return {
            "f": memory.mean_f,
            "cr": memory.mean_cr,
            "strategy_shares": self._shares(population, memory),
        }

    def _shares(self, population: Population, memory: Memory) -> jax.Array:
        nearby = self.nearby * population.progress**self.delay
        weights = jnp.where(numbers(_STRATEGIES) >= _NEARBY, nearby, 1)
        earned = weights * (memory.rewards / (memory.uses + 1e-9) + 1e-9)
        return self.fixed * weights / weights.sum() + (1 - self.fixed) * earned / earned.sum()

    def _drawn(self, key: jax.Array, population: Population, memory: Memory) -> Memory:
        """With a strategy, an F and a CR for each trial."""
        keys, dtype = [*jax.random.split(key, 3)], default_float()
        ends = (np.tri(_STRATEGIES, dtype=dtype) * self._shares(population, memory)[None]).sum(1)
        strategy = (unit(keys[0], (self.batch, 1), dtype) >= ends[None, :-1]).sum(1, jnp.int32)
        cr = take(memory.mean_cr, strategy)
        cr = jnp.where(strategy >= _NEARBY, clipped_normal(keys[1], cr, 0.1, self.batch), cr)
        f = positive_cauchy(keys[2], memory.mean_f, strategy)
        return memory._replace(strategy=strategy, f=f, cr=cr)


def _floats(values: Any) -> jax.Array:
    return jnp.asarray(values, default_float())


def _reach(
    population: Population, trials: Trials, survivors: Population, front: jax.Array
) -> jax.Array:
    """The least by which each trial would have to be worse throughout, for a member to cover it."""
    values = join_rows(survivors.fitness.value, population.fitness.value, trials.fitness.value)
    known = values[:, 0] < jnp.inf
    points = scaled(values, known & (numbers(len(values)) < front), known)
    members, own = jnp.split(points[population.rows :], [population.rows])
    if (violation := population.fitness.violation) is not None:
        members = jnp.where((violation > 0)[:, None], 1e6, members)

    return _floats(jnp.clip(over_rivals("min", lead, columns(own), columns(members)), 0, 1))

"""Under noise, trials are evaluated repeatedly and their targets afresh, before any selection.

The number of repeats follows the share of contests that are too close to call. While the noise is
small beside the differences between designs, nothing is repeated.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Trials
from jaxde.arrays import PyTree, choose, default_float
from jaxde.encodings.base import Genes
from jaxde.operators.loops import rarely
from jaxde.operators.rows import put_stretch
from jaxde.operators.selection import Fitness, discard
from jaxde.search.generation import spent
from jaxde.search.parts.base import Part, Step
from jaxde.search.parts.noise.estimates import Draws, checked_values
from jaxde.search.search import Search
from jaxde.search.state import State

_CLOSE_SHARE = 0.2
_GENERATIONS_PER_REPEAT = 40


class Contest(NamedTuple):
    """The trials that wait for selection, and the sums of values for them and their targets.

    Attributes:
        effort: Evaluations of each trial. From 1 on, each target has as many.
        turn: Generations since the trials were bred.
        totals: For each row, the sum and the number of finite values of its trial and its target.
    """

    effort: jax.Array
    turn: jax.Array
    genes: Genes
    fitness: Fitness
    totals: jax.Array


class Repeats(Part):
    name = "repeats"

    def init(self, search: Search, state: State) -> State:
        fitness, totals = search.population(state).parents[1], jnp.zeros((state.trial_rows, 2, 2))
        return self.with_own(
            state,
            Contest(jnp.asarray(0.5, default_float()), jnp.int32(0), state.trials, fitness, totals),
        )

    def around(self, search: Search, inner: Step, state: State, trials: Trials) -> State:
        own, value = self.own(state), trials.fitness.value
        finite = jnp.isfinite(value)
        draws = jnp.stack([jnp.where(finite, value, 0), finite.astype(value.dtype)], 1)
        whose = jnp.arange(2, dtype=jnp.int32)[None, :, None] == own.turn % 2
        totals = jnp.where(own.turn == 0, 0, own.totals) + jnp.where(whose, draws[:, None], 0)
        genes, fitness = choose(own.turn == 0, trials[:2], (own.genes, own.fitness))
        own = Contest(own.effort, own.turn + 1, genes, fitness, totals)
        decided = search.is_new(state) | (own.turn >= 2 * own.effort.astype(jnp.int32))

        def repeat(state: State) -> State:
            asked = choose(own.turn % 2 == 0, own.genes, search.population(state).parents[0])
            state = spent(search, state.replace(trials=asked), trials)
            return search.stopping.judged(search, state)

        def decide(state: State) -> State:
            state, fitness = self._averaged(search, state)
            return inner(state, Trials(own.genes, discard(fitness, trials.counted), trials.counted))

        return rarely(decided, decide, rarely(~decided, repeat, self.with_own(state, own)))

    def _averaged(self, search: Search, state: State) -> tuple[State, Fitness]:
        """The state whose targets have their fresh values, and the trials' fitness."""
        own, population = self.own(state), search.population(state)
        means, target = own.totals[..., 0] / own.totals[..., 1], population.parents[1]
        trial = jnp.where(jnp.isfinite(own.fitness.value), means[:, 0], own.fitness.value)
        fresh = jnp.isfinite(means[:, 1]) & jnp.isfinite(target.value)
        value = jnp.where(fresh, target.value / 2 + means[:, 1] / 2, target.value)
        members = put_stretch(state.fitness, population.target_rows, target._replace(value=value))

        noise = Draws.of(checked_values(state)).variance / jnp.maximum(jnp.floor(own.effort), 1)
        close = (trial - value) ** 2 < 2 * noise
        if target.violation is not None:
            close &= own.fitness.violation == target.violation
        share = close.astype(own.effort.dtype).mean()
        # The search must still get through many generations.
        most = (
            1
            + (state.evaluations / population.size).astype(own.effort.dtype)
            / _GENERATIONS_PER_REPEAT
        )
        effort = jnp.clip(own.effort * jnp.exp(share - _CLOSE_SHARE), 0.5, most)
        own = own._replace(effort=effort, turn=jnp.int32(0))
        return self.with_own(state.replace(fitness=members), own), own.fitness._replace(value=trial)

    def resized(self, state: State, resize: Callable[[PyTree], PyTree]) -> State:
        own = self.own(state)
        return self.with_own(state, Contest(*own[:2], *resize(own[2:])))

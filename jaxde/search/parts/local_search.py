"""Trial tours are shortened by their distances before they are evaluated."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import PyTree
from jaxde.operators.loops import rarely
from jaxde.refine.tours import follows_length, refine_tours
from jaxde.search.outcome import Outcome
from jaxde.search.parts.base import Generation, Part
from jaxde.search.search import Search
from jaxde.search.state import State, first


class Moves(NamedTuple):
    """For each block, whether the objective follows its length; and the moves made.

    Those on each `pending` trial count once it is evaluated. `left` are the cities of each row
    that bounded search has yet to look at.
    """

    trusted: dict[int, jax.Array]
    total: jax.Array
    pending: jax.Array
    left: dict[int, jax.Array]

    def with_those_of(self, evaluated: jax.Array) -> jax.Array:
        return self.total + jnp.where(evaluated, self.pending, 0).sum(dtype=jnp.int32)


class LocalSearch(Part):
    name = "local_search"

    def init(self, search: Search, state: State) -> State:
        blocks, rows = search.layout.tours_with_distances, state.trial_rows
        trusted = dict.fromkeys(blocks, jnp.bool(False))
        left = {n: jnp.zeros((rows, block.size), bool) for n, block in blocks.items()}
        return self.with_own(state, Moves(trusted, jnp.int32(0), jnp.zeros(rows, jnp.int32), left))

    def before_selection(self, generation: Generation) -> Generation:
        state, (genes, fitness, evaluated) = generation.state, generation.trials
        own, blocks = self.own(state), generation.search.layout.tours_with_distances

        def learn(_: PyTree) -> dict[int, jax.Array]:
            return {n: follows_length(block, genes[n], fitness) for n, block in blocks.items()}

        trusted = rarely(state.age == 0, learn, own.trusted)
        own = own._replace(trusted=trusted, total=own.with_those_of(evaluated))
        return generation.replace(state=self.with_own(state, own))

    def after_breeding(self, generation: Generation) -> State:
        search, state = generation.search, generation.state
        own = self.own(state)
        trials = list(state.trials)
        parents = search.population(state).parents[0]
        unsearched = state.age <= 2 * search.turnover(state) - 1
        pending = jnp.zeros_like(own.pending)
        left = {}
        for n, block in search.layout.tours_with_distances.items():
            key = jax.random.fold_in(generation.keys[2], n)
            trials[n], made, left[n] = refine_tours(
                key, block, parents[n], trials[n], own.trusted[n], unsearched, own.left[n]
            )
            pending += jnp.where(search.is_new(state), 0, made)
        return self.with_own(
            state.replace(trials=tuple(trials)), own._replace(pending=pending, left=left)
        )

    def without_trials(self, state: State, replaced: jax.Array) -> State:
        """The moves on trials that are `replaced` by others do not count."""
        own = self.own(state)
        return self.with_own(state, own._replace(pending=jnp.where(replaced, 0, own.pending)))

    def resized(self, state: State, resize: Callable[[PyTree], PyTree]) -> State:
        own = self.own(state)
        return self.with_own(
            state, own._replace(pending=resize(own.pending), left=resize(own.left))
        )

    def restored(self, state: State, result: Outcome) -> State:
        return self.with_own(state, self.own(state)._replace(total=result.moves))

    def report(self, search: Search, state: State, result: Outcome) -> Outcome:
        count = 0 if state.unfinished is None else state.unfinished.count
        return result.replace(moves=self.own(state).with_those_of(first(count, state.trial_rows)))

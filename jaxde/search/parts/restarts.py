"""A run that has stalled begins again, and keeps its best design aside."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, choose, default_float
from jaxde.operators.bits import generation_keys
from jaxde.operators.loops import only_if, rarely
from jaxde.operators.selection import better
from jaxde.pytree import static
from jaxde.search.parts.base import Generation, Part
from jaxde.search.parts.spread import SETTLING_GENERATIONS, spread_of, streak
from jaxde.search.search import Search
from jaxde.search.state import State

_PATIENCE = 40
# A population whose spread is this share of its distance to the run's best will not catch up.
_HOPELESS = 0.2


class Stagnation(NamedTuple):
    """Two streaks, and whether a restart is due. That waits while a run is at its end."""

    within_rounding: jax.Array
    unimproved: jax.Array
    due: jax.Array


class Restarts(Part):
    """A population may be given up as hopeless once there have been `patience` restarts."""

    name = "restarts"
    patience: int = static()

    def init(self, search: Search, state: State) -> State:
        return self.restarted(state)

    def restarted(self, state: State) -> State:
        return self.with_own(state, Stagnation(jnp.int32(0), jnp.int32(0), jnp.bool(False)))

    def after_selection(self, generation: Generation) -> State:
        search, state, dtype = generation.search, generation.state, default_float()
        (spread, best), record = spread_of(search.population(state)), state.record.fitness
        level, lag = best.value.astype(dtype), (best.value - record.value).astype(dtype)
        if best.violation is not None:
            level = jnp.where(best.violation > 0, best.violation * 1e3, level)
            lag = jnp.where((best.violation == 0) & (record.violation == 0), lag, 0)
        rounding = max(1e-13, 2 * float(jnp.finfo(dtype).eps)) * jnp.abs(level)
        improved = better(generation.trials.fitness, generation.population.parents[1]).any()

        own, turnover = self.own(state), search.turnover(state)
        within_rounding = streak(own.within_rounding, spread <= rounding)
        unimproved, settling = streak(own.unimproved, ~improved), SETTLING_GENERATIONS * turnover
        hopeless = (
            (state.restarts >= self.patience) & (state.age > settling) & (spread < _HOPELESS * lag)
        )
        stalled = (within_rounding >= settling) | (unimproved >= _PATIENCE * turnover) | hopeless
        now = Stagnation(within_rounding, unimproved, stalled & generation.settled)
        return self.with_own(state, choose(generation.skipped, own, now))

    def after_breeding(self, generation: Generation) -> State:
        return self._restart_if_due(generation.search, generation.state, generation.keys[3])

    def resumed(self, search: Search, state: State, old_marks: Numeric) -> State:
        keys, _ = generation_keys(state.key_data, state.generations, None)
        return self._restart_if_due(search, state, keys[3])

    def _restart_if_due(self, search: Search, state: State, key: jax.Array) -> State:
        def restart(state: State) -> State:
            state = state.replace(restarts=state.restarts + 1)
            state = search.populate(state, search.sample(key, state.rows))
            for part in search.parts:
                state = part.restarted(state)
            return state

        # An accelerator may draw a spare population each generation, but not if that takes loops.
        when = rarely if search.algorithm.start == "uniform" else only_if
        return when(self.own(state).due & ~state.done, restart, state)

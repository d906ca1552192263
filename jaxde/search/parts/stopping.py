"""When a run ends: at its budget, at a target, or once its members agree to a tolerance."""

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric
from jaxde.search.outcome import Status
from jaxde.search.parts.base import Generation, Part
from jaxde.search.parts.resolution import Resolution
from jaxde.search.parts.spread import SETTLING_GENERATIONS, spread_of, streak
from jaxde.search.search import Search
from jaxde.search.state import State


class Stopping(Part):
    """`target` is signed for minimising. Its state is the streak within the tolerance."""

    name = "stopping"
    target: Numeric | None
    tolerance: Numeric | None

    @property
    def may_end_early(self) -> bool:
        return self.target is not None or self.tolerance is not None

    def init(self, search: Search, state: State) -> State:
        return self.restarted(state)

    def restarted(self, state: State) -> State:
        return self.with_own(state, jnp.int32(0))

    def after_selection(self, generation: Generation) -> State:
        search, state, converged = generation.search, generation.state, jnp.bool(False)
        if self.tolerance is not None:
            count = streak(self.own(state), self.within_tolerance(search, state))
            converged = generation.settled & (
                count >= SETTLING_GENERATIONS * search.turnover(state)
            )
            state = self.with_own(state, count)
        status = self._status(search, state, converged)
        return state.replace(status=jnp.where(state.done, state.status, status))

    def judged(self, search: Search, state: State) -> State:
        """The state with its status, after a change that was no whole generation."""
        limited = state.status == int(Status.PRECISION_LIMIT)
        status = self._status(search, state, limited | (state.status == int(Status.CONVERGED)))
        stays = (state.status == int(Status.STOPPED)) | limited & (status == int(Status.CONVERGED))
        return state.replace(status=jnp.where(stays, state.status, status))

    def within_tolerance(self, search: Search, state: State) -> jax.Array:
        if self.tolerance is None:
            return jnp.bool(False)
        spread, best = spread_of(search.population(state))
        feasible = best.violation is None or (best.violation == 0) & (state.record.violation == 0)
        seen = state.parts.get(Resolution.name) if search.x0 is None else None
        return feasible & (spread <= (seen.tolerance(self.tolerance) if seen else self.tolerance))

    def _status(self, search: Search, state: State, converged: jax.Array) -> jax.Array:
        spent = state.evaluations >= search.budget
        status = jnp.where(spent, jnp.int32(Status.BUDGET_SPENT), jnp.int32(Status.RUNNING))
        status = jnp.where(converged, int(Status.CONVERGED), status)
        if self.target is None:
            return status
        reached = (state.record.violation == 0) & (state.record.value <= self.target)
        return jnp.where(reached, int(Status.TARGET_REACHED), status)

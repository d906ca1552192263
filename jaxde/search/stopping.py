"""When a run ends: at its budget, at a target, or once its members agree to a tolerance."""

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, choose
from jaxde.pytree import Pytree, static
from jaxde.search.state import State
from jaxde.search.status import Status
from jaxde.strategies.context import Batch, Summary
from jaxde.strategies.spread import SETTLING_GENERATIONS, spread_of, streak, turnover_of


class Stopping(Pytree):
    """`target` is signed for minimising. With `scaled`, a tolerance adapts to tiny values.

    With `at_stall`, a run has converged once its strategy has stalled. With `when_certain`, it has
    once that says so.
    """

    target: Numeric | None
    tolerance: Numeric | None
    scaled: bool = static()
    at_stall: bool = static(default=False)
    when_certain: bool = static(default=False)

    @property
    def may_end_early(self) -> bool:
        by_itself = self.at_stall or self.when_certain
        return self.target is not None or self.tolerance is not None or by_itself

    def after_generation(
        self, state: State, summary: Summary, batch: Batch, budget: Numeric
    ) -> State:
        converged = jnp.bool(False)
        if state.streak is not None:
            count = streak(state.streak, self.within_tolerance(state, summary))
            converged = count >= SETTLING_GENERATIONS * turnover_of(summary)
            converged &= summary.settled & ~summary.paused
            state = state.replace(streak=jnp.where(summary.paused, state.streak, count))
        if self.at_stall and summary.stalled is not None:
            converged |= summary.stalled
        if self.when_certain and self.target is None:
            converged |= summary.certain
        # One lucky draw reaches no target.
        sure = summary.estimate is None or summary.estimate.known | (state.evaluations >= budget)
        status = jnp.where(state.done, state.status, self._status(state, budget, converged, sure))
        if state.seen is None:
            return state.replace(status=status)
        seen = state.seen.after(batch.fitness.value, spread_of(summary, state.latest)[0])
        flat = seen.is_flat(self.tolerance, batch.fitness.violation is not None)
        status = jnp.where(
            flat & (status == int(Status.CONVERGED)), int(Status.PRECISION_LIMIT), status
        )
        return state.replace(status=status, seen=choose(summary.paused, state.seen, seen))

    def judged(self, state: State, budget: Numeric) -> State:
        """The state with its status, after a change that was no whole generation."""
        limited = state.status == int(Status.PRECISION_LIMIT)
        status = self._status(
            state, budget, limited | (state.status == int(Status.CONVERGED)), True
        )
        stays = (state.status == int(Status.STOPPED)) | (state.status == int(Status.UNBOUNDED))
        stays |= limited & (status == int(Status.CONVERGED))
        return state.replace(status=jnp.where(stays, state.status, status))

    def within_tolerance(self, state: State, summary: Summary) -> jax.Array:
        if self.tolerance is None:
            return jnp.bool(False)
        spread, best = spread_of(summary, state.latest)
        feasible = best.violation is None or (best.violation == 0) & (state.record.violation == 0)
        seen = state.seen if self.scaled else None
        return feasible & (spread <= (seen.tolerance(self.tolerance) if seen else self.tolerance))

    def _status(
        self, state: State, budget: Numeric, converged: jax.Array, sure: Numeric
    ) -> jax.Array:
        spent = state.evaluations >= budget
        status = jnp.where(spent, jnp.int32(Status.BUDGET_SPENT), jnp.int32(Status.RUNNING))
        status = jnp.where(converged, int(Status.CONVERGED), status)
        if self.target is None:
            return status
        reached = sure & (state.record.violation == 0) & (state.record.value <= self.target)
        return jnp.where(reached, int(Status.TARGET_REACHED), status)

"""The one loop: an optimiser and a problem's functions, from the first generation to the result.

Each step takes the state of one run, or of a chunk of runs along a leading axis.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.engine.evaluator import Evaluator
from jaxde.engine.optimizer import Optimizer, State
from jaxde.engine.polishing import polish_record
from jaxde.engine.result import Result, Status
from jaxde.operators.loops import loop, only_if
from jaxde.pytree import Numeric, Pytree, PyTree, is_traced, static


class Job(Pytree):
    optimizer: Optimizer
    evaluator: Evaluator
    polisher: Any = static()

    def run(self, key: jax.Array) -> Result:
        """A whole run as one pure function."""
        state = self.optimizer.init(key)
        for stage in self.optimizer._stages:
            state = advance(self, narrow(self, state, stage.rows), stage.until)
        return finish(self, state)

    def step(self, state: State, rows: int | None = None) -> State:
        """One generation, of which only the first `rows` are evaluated if that is given."""
        x, count, keys = _question(self.optimizer, state, self.evaluator.noisy)
        asked, keys = jax.tree.map(lambda leaf: leaf[:rows], (x, keys)) if rows else (x, keys)
        repaired, values, violation = self.evaluator(asked, count, keys)
        if is_traced(values):  # Gradients come from the result, never through the search.
            repaired, values, violation = lax.stop_gradient((repaired, values, violation))
        if not self.evaluator.repairs:
            repaired = None
        elif rows:
            repaired = jax.tree.map(lambda new, old: old.at[:rows].set(new), repaired, x)
        return self.optimizer._tell(state, values, violation, repaired)

    def step_on_host(self, state: State, until: int) -> State:
        """`advance` for one run as a Python loop, so that plain functions are plainly called."""
        while int(state.status) == Status.RUNNING and int(state.evaluations) < until:
            state = self.step(state)
        return state


@jax.jit
def begin(optimizer: Optimizer, key: jax.Array, runs: Numeric | None) -> State:
    """The first state of each numbered run. A negative number pads a chunk, and never runs."""
    if runs is None:
        return optimizer.init(key)

    def one(run: jax.Array) -> State:
        state = optimizer.init(jax.random.fold_in(key, run))
        return state.replace(status=jnp.where(run < 0, int(Status.STOPPED), state.status))

    return jax.vmap(one)(runs) if runs.ndim else one(runs)


@jax.jit
def advance(job: Job, state: State, until: Numeric) -> State:
    """Generations until `until` evaluations are spent. Runs that have ended only idle along."""

    def going(state: State) -> jax.Array:
        return (~job.optimizer.done(state) & (state.evaluations < until)).any()

    return loop(going, lambda state: each_run(job.step, state), state)


def narrow(job: Job, state: State, rows: int) -> State:
    return state if rows == state.rows else _narrow(job.optimizer, state, rows)


@jax.jit
def finish(job: Job, state: State) -> Result:
    """The result, after a last short generation if the budget leaves one, and the polish."""
    optimizer = job.optimizer

    def one(state: State) -> Result:
        if rows := optimizer._budget - optimizer._stages[-1].until:
            state = only_if(~optimizer.done(state), lambda s: _ending(job.step(s, rows), s), state)
        if job.polisher is not None:
            state = polish_record(optimizer, job.evaluator, job.polisher, state)
        return optimizer.result(state)

    return each_run(one, state)


@jax.jit
def report(optimizer: Optimizer, state: State) -> Result:
    """The result as it stands."""
    return each_run(optimizer.result, state)


def each_run(function: Callable[[State], PyTree], state: State) -> PyTree:
    return jax.vmap(function)(state) if state.status.ndim else function(state)


def _ending(last: State, state: State) -> State:
    """Only what a result needs of the last generation, so that the rest is never compiled."""
    counts = {name: getattr(last, name) for name in ("evaluations", "generations", "status")}
    return state.replace(record=last.record, **counts)


@functools.partial(jax.jit, static_argnums=2)
def _narrow(optimizer: Optimizer, state: State, rows: int) -> State:
    return each_run(lambda one: optimizer._narrow(one, rows), state)


@functools.partial(jax.jit, static_argnums=2)
def _question(optimizer: Optimizer, state: State, noisy: bool) -> tuple[PyTree, jax.Array, Any]:
    keys = None
    if noisy:
        key = jax.random.wrap_key_data(state.words, impl="threefry2x32")
        keys = jax.random.split(jax.random.fold_in(key, state.generations), state.rows)
        keys = jax.random.key_data(keys)
    return optimizer.ask(state)[0], optimizer.pending(state), keys

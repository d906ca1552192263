"""The one loop: a search and a problem's functions, from the first generation to the result.

Each step takes the state of one run, or of a chunk of runs along a leading axis.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.engine.evaluator import Evaluator
from jaxde.engine.generation import tell
from jaxde.engine.keys import threefry_key
from jaxde.engine.polishing import polish_record
from jaxde.engine.result import Result, Status
from jaxde.engine.search import Search
from jaxde.engine.state import State
from jaxde.operators.loops import loop, only_if
from jaxde.pytree import Numeric, PyTree, Pytree, first_rows, is_traced, static


class Job(Pytree):
    search: Search
    evaluator: Evaluator
    polisher: Any = static()

    def run(self, key: jax.Array) -> Result:
        """A whole run as one pure function."""
        state = self.search.init(key)
        for stage in self.search.stages:
            state = advance(self, narrow(self, state, stage.rows), stage.until)
        return finish(self, state)

    def step(self, state: State, rows: int | None = None) -> State:
        """One generation, of which only the first `rows` are evaluated if that is given."""
        x, count, keys = _question(self.search, state, self.evaluator.noisy)
        asked, keys = first_rows((x, keys), rows) if rows else (x, keys)
        repaired, values, violation = self.evaluator(asked, count, keys)
        if is_traced(values):  # Gradients come from the result, never through the search.
            repaired, values, violation = lax.stop_gradient((repaired, values, violation))
        if not self.evaluator.repairs:
            repaired = None
        elif rows:
            repaired = jax.tree.map(lambda new, old: old.at[:rows].set(new), repaired, x)
        return tell(self.search, state, values, violation, repaired)


@jax.jit
def begin(search: Search, key: jax.Array, runs: Numeric | None) -> State:
    """The first state of each numbered run. A negative number pads a chunk, and never runs."""
    if runs is None:
        return search.init(key)

    def one(run: jax.Array) -> State:
        state = search.init(jax.random.fold_in(key, run))
        return state.replace(status=jnp.where(run < 0, int(Status.STOPPED), state.status))

    return jax.vmap(one)(runs) if runs.ndim else one(runs)


@jax.jit
def advance(job: Job, state: State, until: Numeric) -> State:
    """Generations until `until` evaluations are spent. Runs that have ended only idle along."""

    def going(state: State) -> jax.Array:
        return (~state.done & (state.evaluations < until)).any()

    return job.evaluator.gather(loop(going, lambda state: each_run(job.step, state), state))


def narrow(job: Job, state: State, rows: int) -> State:
    return state if rows == state.rows else _narrow(job.search, state, rows)


@jax.jit
def finish(job: Job, state: State) -> Result:
    """The result, after a last short generation if the budget leaves one, and the polish."""
    search = job.search

    def one(state: State) -> Result:
        if rows := search.budget - search.stages[-1].until:
            state = only_if(~state.done, lambda s: _ending(job.step(s, rows), s), state)
        if job.polisher is not None:
            state = polish_record(search, job.evaluator, job.polisher, state)
        return search.result(state)

    return each_run(one, state)


@jax.jit
def report(search: Search, state: State) -> Result:
    """The result as it stands."""
    return each_run(search.result, state)


def each_run(function: Callable[[State], PyTree], state: State) -> PyTree:
    return jax.vmap(function)(state) if state.status.ndim else function(state)


def _ending(last: State, state: State) -> State:
    """Only what a result needs of the last generation, so that the rest is never compiled."""
    counts = {name: getattr(last, name) for name in ("evaluations", "generations", "status")}
    return state.replace(record=last.record, **counts)


@functools.partial(jax.jit, static_argnums=2)
def _narrow(search: Search, state: State, rows: int) -> State:
    return each_run(lambda one: search.narrow(one, rows), state)


@functools.partial(jax.jit, static_argnums=2)
def _question(search: Search, state: State, noisy: bool) -> tuple[PyTree, jax.Array, Any]:
    keys = None
    if noisy:
        key = threefry_key(state.words)
        keys = jax.random.split(jax.random.fold_in(key, state.generations), state.rows)
        keys = jax.random.key_data(keys)
    return search.designs(state), search.pending(state), keys

"""A saved run goes on, within a budget that may be larger."""

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, choose, take
from jaxde.evaluation.evaluator import Evaluated
from jaxde.search.insertion import insert
from jaxde.search.outcome import Outcome, Status
from jaxde.search.parts.base import Part
from jaxde.search.record import Record, earlier_entries
from jaxde.search.result import Result
from jaxde.search.search import Search
from jaxde.search.state import State


def resumed(search: Search, state: State, old_marks: Numeric) -> State:
    """The state for `search`, whose history was kept at `old_marks`. A population never regrows."""
    entries = earlier_entries(old_marks, search.marks, state.evaluations)
    history = choose(entries >= 0, take(state.record.history, jnp.maximum(entries, 0)), jnp.inf)
    state = search.resized(state, search.schedule.rows[0])
    state = search.stopping.judged(
        search, state.replace(record=state.record._replace(history=history))
    )
    for part in search.parts:
        known = part.name in state.parts
        state = part.resumed(search, state, old_marks) if known else _joined(part, search, state)
    return state


def _joined(part: Part, search: Search, state: State) -> State:
    return part.inserted(part.init(search, state), state.genes, state.fitness)


def reconsidered(search: Search, state: State) -> State:
    """A run that had converged goes on, unless it also meets the tolerance of `search`."""
    stays = (state.status == int(Status.CONVERGED)) & search.stopping.within_tolerance(
        search, state
    )
    return state.replace(status=jnp.where(stays, state.status, int(Status.RUNNING)))


def restored(search: Search, key: jax.Array, result: Outcome) -> State:
    """A run of which only the result is left: a new population, which has its best designs."""
    state = search.replace(x0=None).init(key)
    if state.size is not None:
        state = state.replace(size=search.schedule.size_at(result.evaluations))
    x, fun, violation, aux = result._rows()
    state = insert(
        search, state, x, Evaluated(fun, violation if search.constrained else None, aux=aux)
    )
    record = state.record._replace(history=search.signed(result.history))
    if isinstance(result, Result):
        record = Record(
            result._design, result.aux, search.signed(result.fun), result.violation, record.history
        )
        state = state.replace(restarts=result.restarts)
    state = state.replace(
        record=record,
        evaluations=result.evaluations,
        generations=result.generations,
        status=result.status,
    )
    for part in search.parts:
        state = part.restored(state, result)
    return state

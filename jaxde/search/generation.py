"""One generation: note the best design, tell the strategy, judge the run, and ask for more."""

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, first
from jaxde.compiling import jit
from jaxde.encodings.stacks import spread
from jaxde.evaluation.evaluator import Evaluated
from jaxde.operators.bits import generation_keys
from jaxde.search.batches import batch_of
from jaxde.search.runaway import has_run_away, with_trial_beyond
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.search.status import Status
from jaxde.strategies import answers
from jaxde.strategies.context import Batch, Summary


@jit
def tell(search: Search, state: State, evaluated: Evaluated) -> State:
    """The next state, once a whole generation of trials is evaluated."""
    return next_generation(search, *record_best(search, state, evaluated, 0, search.pending(state)))


def next_generation(search: Search, state: State, batch: Batch) -> State:
    state, summary, keys = told(search, state, batch)
    state = judged(search, state, summary, batch)
    state = search.asked(keys[1], state, search.context(state, keys))
    if search.may_run_away:
        return state.replace(trials=with_trial_beyond(search.layout, state))
    return state


def judged(search: Search, state: State, summary: Summary, batch: Batch) -> State:
    """With its status after the batch, and what `observe` makes of it."""
    running, state = (
        ~state.done,
        search.stopping.after_generation(state, summary, batch, search.budget),
    )
    if search.may_run_away:
        stalled = (state.status == int(Status.CONVERGED)) & search.stopping.at_stall
        endless = running & has_run_away(search.layout, state, batch, stalled)
        endless &= state.status != int(Status.TARGET_REACHED)
        state = state.replace(status=jnp.where(endless, int(Status.UNBOUNDED), state.status))
    if state.observed is not None:
        wanted = (batch.count > 0) & ~summary.paused
        state = state.replace(observed=state.observed.after(search, state, wanted))
    return state


def told(
    search: Search, state: State, batch: Batch
) -> tuple[State, Summary, tuple[jax.Array, ...]]:
    """The state whose strategy has been told the batch, its summary, and the generation's keys."""
    generations = state.generations + jnp.minimum(batch.count, 1)
    keys, record = generation_keys(state.key_data, generations, state.record)
    state = state.replace(
        record=record,
        generations=generations,
        evaluations=state.evaluations + batch.count,
        latest=state.latest and batch.members._replace(turnover=None, restarts=None),
    )
    if state.derivatives is not None:
        more = (state.derivatives & (batch.count > 0)).astype(jnp.int32)
        state = state.replace(gradient_evaluations=state.gradient_evaluations + more)
    if state.linearised is not None:
        more = jnp.where(state.linearised, batch.count, 0)
        state = state.replace(gradient_evaluations=state.gradient_evaluations + more)
    own = answers.tell(search.strategy, keys[0], state.strategy, batch, search.context(state, keys))
    state = state.replace(strategy=own)
    summary = search.summary(state)
    return search.with_summary_noted(state, summary, batch), summary, keys


def record_best(
    search: Search, state: State, evaluated: Evaluated, start: Numeric, stop: jax.Array
) -> tuple[State, Batch]:
    """The state whose record has seen the trials from `start` to `stop`, and those trials."""
    x, genes = search.stacked_designs(state), state.trials
    if evaluated.repaired is not None:
        repaired = search.layout.stacked(evaluated.repaired)
        x = jax.tree.map(lambda old, new: new.astype(old.dtype), x, repaired)
        genes = search.layout.encode(x, genes)
    counted = first(stop, state.rows) & ~first(start, state.rows)
    batch, outputs = batch_of(search, genes, x, evaluated, counted)
    counts = state.evaluations + start, state.evaluations + stop
    state = search.noted(state, batch, outputs, counts)
    return state, batch.replace(count=stop - start, designs=spread(x))

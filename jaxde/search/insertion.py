"""Designs from outside, with their values, join a run."""

from jaxde.arrays import Numeric, PyTree
from jaxde.compiling import jit
from jaxde.evaluation.evaluator import Evaluated
from jaxde.search.batches import considered
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.strategies import answers


@jit
def insert(
    search: Search, state: State, x: PyTree, evaluated: Evaluated, standard_error: Numeric = None
) -> State:
    """They count as no evaluations."""
    state, batch = considered(search, state, x, evaluated, (-1, state.evaluations))
    batch = batch.replace(standard_error=standard_error)
    own = answers.insert(search.strategy, state.strategy, batch, search.context(state))
    state = state.replace(strategy=own)
    state = search.with_summary_noted(state, search.summary(state), batch)
    return search.stopping.judged(state, search.budget)

"""Designs from outside, with their values, join a run."""

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, PyTree, repeated
from jaxde.evaluation.evaluator import Evaluated
from jaxde.search.generation import batch_of
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.strategies import answers
from jaxde.strategies.context import Batch


@jax.jit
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


def considered(
    search: Search, state: State, x: PyTree, evaluated: Evaluated, counts: tuple[Numeric, Numeric]
) -> tuple[State, Batch]:
    """The state whose record has seen the designs, between two counts of evaluations."""
    count = len(evaluated.values)
    genes = search.layout.encode(x, repeated(state.best, count))
    batch, outputs = batch_of(search, genes, x, evaluated, jnp.ones(count, bool))
    batch = batch.replace(inserted=True)
    return search.noted(state, batch, outputs, counts), batch

"""Designs from outside, with their values, join a population."""

import jax
import jax.numpy as jnp

from jaxde.arrays import PyTree, choose, put_rows, take
from jaxde.evaluation.evaluator import Evaluated
from jaxde.search.generation import consider
from jaxde.search.search import Search
from jaxde.search.state import State


@jax.jit
def insert(search: Search, state: State, x: PyTree, evaluated: Evaluated) -> State:
    """They take the places of the worst members, and count as no evaluations."""
    count = len(evaluated.values)
    state, fitness = consider(search, state, x, evaluated, None, (-1, state.evaluations))
    # The best goes first, since a population that has shrunk may have no room for all.
    x, fitness = take((x, fitness), search.ranking(fitness, count))
    places = search.population(state).size - 1 - jnp.arange(count, dtype=jnp.int32)
    rows = take(search.ranking(state.fitness, state.rows - count), places % state.rows)
    old = take((state.genes, state.fitness), rows)
    new = choose(places >= 0, (search.layout.encode(x, old[0]), fitness), old)
    for part in search.parts:
        state = part.inserted(state, *new)
    genes, fitness = put_rows((state.genes, state.fitness), rows, new)
    state = search.with_members_noted(state.replace(genes=genes, fitness=fitness))
    return search.stopping.judged(search, state)

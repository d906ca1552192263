"""Designs to try in place of one that a run has already evaluated."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, PyTree, take
from jaxde.compiling import jit
from jaxde.operators.bits import hash_key
from jaxde.operators.crossover import binomial_mask
from jaxde.operators.mutation import Difference
from jaxde.operators.starts import uniform_start
from jaxde.search.search import Search
from jaxde.search.state import State

# How many more variables each variation of a design draws afresh, besides one.
_REACH = np.array([0] * 8 + [0.5] * 4 + [1, 1, 2, 4], np.float32)
_RANDOM_DESIGNS = 1024


@jit
def variations(search: Search, state: State, x: PyTree, attempt: Numeric) -> PyTree:
    """As many variations of each of the trials' designs in turn, the nearest first."""
    layout, (drawing, masking, mutating, crossing) = search.layout, _keys(state, attempt)
    rows = jnp.arange(state.rows * len(_REACH), dtype=jnp.int32) // len(_REACH)
    genes, shape = take(layout.encode(x, state.trials), rows), (len(rows), layout.size)
    fresh = layout.sample(uniform_start(drawing, shape))
    mutants = layout.combine(mutating, fresh, [Difference(jnp.zeros(len(rows)), fresh, fresh)])
    mask = binomial_mask(masking, np.tile(_REACH, state.rows) / layout.size, shape)
    return layout.decode(layout.cross(crossing, genes, mutants, mask))


@jit
def random_designs(search: Search, state: State, attempt: Numeric) -> PyTree:
    unit = uniform_start(_keys(state, attempt)[0], (_RANDOM_DESIGNS, search.layout.size))
    return search.layout.decode(search.layout.sample(unit))


def _keys(state: State, attempt: Numeric) -> jax.Array:
    key = jax.random.fold_in(hash_key(~state.key_data), state.generations)
    return jax.random.split(jax.random.fold_in(key, attempt), 4)

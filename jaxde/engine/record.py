"""The best design that a run has met, and the history of its value."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.operators.selection import Fitness, better, make_fitness, worst_value
from jaxde.pytree import Numeric, PyTree, choose, default_float


class Record(NamedTuple):
    """`value` is signed for minimising, but is otherwise the objective's own, even if NaN."""

    x: PyTree
    value: jax.Array
    violation: jax.Array
    history: jax.Array

    @classmethod
    def blank(cls, x: PyTree, dtype: np.dtype, marks: np.ndarray) -> "Record":
        history = jnp.full(marks.shape, jnp.inf, default_float())
        return cls(x, worst_value(dtype), worst_value(default_float()), history)

    @property
    def fitness(self) -> Fitness:
        return make_fitness(self.value, self.violation)

    def consider(
        self,
        x: PyTree,
        value: jax.Array,
        violation: Numeric,
        spent: tuple[jax.Array, jax.Array],
        marks: np.ndarray,
    ) -> "Record":
        """The record after a design that was met between the two counts of evaluations."""
        before, after = spent
        wins = (after > before) & (
            (before == 0) | better(make_fitness(value, violation), self.fitness)
        )
        x, value, violation = choose(wins, (x, value, violation), self[:3])
        best = make_fitness(value, violation)
        known = jnp.where(best.violation == 0, best.value.astype(self.history.dtype), jnp.inf)
        return Record(x, value, violation, jnp.where(marks >= after, known, self.history))


def history_marks(budget: int, first: int, size: int) -> np.ndarray:
    """At most `size` evenly spaced counts of evaluations, from the first generation's on."""
    marks = np.linspace(budget, min(first, budget), min(size, -(-budget // first)))
    return np.ceil(marks[::-1]).astype(np.int32)

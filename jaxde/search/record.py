"""The best design that a run has met, and the history of its value."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms.schedules import Schedule
from jaxde.arrays import Numeric, PyTree, choose, default_float
from jaxde.operators.selection import Fitness, better, make_fitness, worst_value

_MOST_ENTRIES = 4_000_000


class Record(NamedTuple):
    """`value` is signed for minimising, but is otherwise the objective's own, even if NaN.

    `x` is as the layout has stacked it.
    """

    x: PyTree
    aux: PyTree
    value: jax.Array
    violation: jax.Array
    history: jax.Array

    @classmethod
    def blank(cls, x: PyTree, aux: PyTree, dtype: np.dtype, marks: Numeric) -> "Record":
        history = jnp.full(marks.shape, jnp.inf, default_float())
        return cls(x, aux, worst_value(dtype), worst_value(default_float()), history)

    @property
    def fitness(self) -> Fitness:
        return make_fitness(self.value, self.violation)

    def best_values(self) -> np.ndarray:
        """For reports from Python: the value if it is feasible, and else NaN."""
        return np.where(np.asarray(self.violation) == 0, np.asarray(self.value, float), np.nan)

    def with_aux(self, blank: PyTree) -> "Record":
        return self._replace(aux=blank)

    def yields_to(self, design: tuple[PyTree, ...], spent: tuple[Numeric, Numeric]) -> jax.Array:
        """For a design that was met between the two counts of evaluations.

        `design` is its `x`, `aux`, `value` and `violation`.
        """
        (before, after), fitness = spent, make_fitness(*design[2:])
        first = (before == 0) & ~better(self.fitness, fitness)  # Even a NaN is better than nothing.
        return (after > before) & (first | better(fitness, self.fitness))

    def with_design(
        self, wins: Numeric, design: tuple[PyTree, ...], spent: Numeric, marks: Numeric
    ) -> "Record":
        x, aux, value, violation = choose(wins, design, self[:4])
        best = make_fitness(value, violation)
        known = jnp.where(best.violation == 0, best.value.astype(self.history.dtype), jnp.inf)
        return Record(x, aux, value, violation, jnp.where(marks >= spent, known, self.history))


def history_marks(schedule: Schedule, budget: int, size: int | None) -> np.ndarray:
    """At most `size` evenly spaced counts of evaluations, or with None each generation's end."""
    first = schedule.first_trials
    if size is not None:
        marks = np.linspace(budget, min(first, budget), min(size, -(-budget // first)))
        return np.ceil(marks[::-1]).astype(np.int32)
    points = np.linspace(0, budget, 16, endpoint=False, dtype=int).tolist()
    count = budget * np.mean([1 / (schedule.batch or int(schedule.size_at(n))) for n in points])
    if count > _MOST_ENTRIES:
        raise ValueError(
            f"history_size=None would keep about {count:,.0f} entries, one for each generation, "
            f"and {_MOST_ENTRIES:,} is the most; give history_size a number"
        )
    ends = [0]
    while ends[-1] < budget:
        ends.append(min(ends[-1] + (schedule.batch or int(schedule.size_at(ends[-1]))), budget))
    return np.array(ends[1:], np.int32)


def earlier_entries(old_marks: Numeric, marks: Numeric, evaluations: jax.Array) -> jax.Array:
    """For each of `marks`, the last entry of a history at `old_marks` that is no later."""
    latest = jnp.searchsorted(old_marks, marks, side="right") - 1
    return jnp.where(marks >= evaluations, len(old_marks) - 1, latest)

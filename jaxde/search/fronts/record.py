"""The designs of a front as they were evaluated, which genes alone would not give back."""

import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, PyTree, choose, default_float, join_rows, repeated, take
from jaxde.operators.fronts.dominance import fitness_of
from jaxde.operators.fronts.pairs import columns, numbers, over_rivals
from jaxde.operators.fronts.thinning import by_hypervolume
from jaxde.operators.selection import Fitness, discard


class FrontRecord(NamedTuple):
    """A row for each member, and then one for each of the latest trials.

    `value` is signed for minimising. `history` has the best feasible value of each objective.
    """

    x: PyTree
    aux: PyTree
    value: jax.Array
    violation: jax.Array
    history: jax.Array

    @classmethod
    def blank(cls, x: PyTree, aux: PyTree, shape: tuple[int, ...], marks: Numeric) -> "FrontRecord":
        value, history = (
            jnp.full((n, shape[1]), jnp.inf, default_float()) for n in (shape[0], len(marks))
        )
        return cls(repeated(x, shape[0]), repeated(aux, shape[0]), value, value[:, 0], history)

    @property
    def fitness(self) -> Fitness:
        return Fitness(self.value, self.violation)

    def best_values(self) -> np.ndarray:
        """For reports from Python: the best feasible value of each objective, or NaN."""
        return last_finite(self.history)

    def with_aux(self, blank: PyTree) -> "FrontRecord":
        return self._replace(aux=repeated(blank, len(self.value)))

    def consider(
        self, designs: tuple[PyTree, ...], counted: jax.Array | None, spent: Numeric, marks: Numeric
    ) -> "FrontRecord":
        """With the `counted` trials in their rows. Designs that are no trials get new rows."""
        value, violation, _ = fitness_of(*designs[2:])
        designs, feasible = (*designs[:2], value, violation), jnp.asarray(violation == 0)
        if counted is None:
            rows = join_rows(self[:4], designs)
        else:
            members, trials = self._split(len(self.value) - len(counted))
            rows = join_rows(members, choose(counted, designs, trials))
            feasible = feasible & counted
        best = jnp.minimum(self.history[-1], jnp.where(feasible[:, None], value, jnp.inf).min(0))
        history = jnp.where((marks >= spent)[:, None], best[None], self.history)
        return self._with(rows)._replace(history=history)

    def following(self, members: Fitness, trials: int) -> "FrontRecord":
        """With a row of the same values in each member's place, whatever the algorithm did."""
        count = len(self.value)

        def row_if_equal(own: Any, row: Any) -> jax.Array:
            equal = functools.reduce(operator.and_, map(operator.eq, own, row[0]))
            return jnp.where(equal, row[1], count - 1)

        wanted, known = columns(members.value), columns(self.value)
        if members.violation is not None:
            true = members.violation if members.true_violation is None else members.true_violation
            wanted, known = [*wanted, true], [*known, self.violation]
        rows = over_rivals("min", row_if_equal, wanted, (known, numbers(count)))
        return self._with_members(rows, trials)

    def thinned(self, members: int, trials: int, counted: jax.Array | None = None) -> "FrontRecord":
        """With the best of all its `counted` rows in the members' places."""
        fitness = self.fitness if counted is None else discard(self.fitness, counted)
        own = self._with((self.x, self.aux, *fitness[:2]))
        return own._with_members(by_hypervolume(fitness, members)[0][:members], trials)

    def _with_members(self, rows: jax.Array, trials: int) -> "FrontRecord":
        rows = jnp.concatenate([rows, len(rows) + numbers(trials)])
        return self._with(take(self[:4], rows))

    def _with(self, designs: Any) -> "FrontRecord":
        x, aux, value, violation = designs
        return FrontRecord(x, aux, value, violation, self.history)

    def _split(self, at: int) -> tuple[Any, Any]:
        return jax.tree.map(lambda a: a[:at], self[:4]), jax.tree.map(lambda a: a[at:], self[:4])


def last_finite(history: Any) -> np.ndarray:
    """The last entry of a front's history, with NaN for what is infinite."""
    last = np.asarray(history)[..., -1, :].astype(float)
    return np.where(np.isfinite(last), last, np.nan)

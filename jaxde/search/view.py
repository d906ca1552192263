"""A population as its user sees it."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxde.arrays import PyTree, take
from jaxde.choices import WithDesign
from jaxde.operators.selection import is_worst
from jaxde.operators.sorting import flagged_first
from jaxde.pytree import Pytree
from jaxde.search.search import Search
from jaxde.search.state import State, first


class View(WithDesign, Pytree):
    """The members of one run, after a generation's selection.

    The arrays keep one shape for the whole run. Rows that are not alive repeat living members, so
    a minimum or a maximum needs no mask, and `view.fun.mean(where=view.alive)` is the exact mean.

    Attributes:
        x: The designs, as the objective gets them, one in each row.
        fun: Their values, in the problem's own sense, with a column for each objective if there are
            several. A NaN shows as the worst infinity.
        violation: By how much each misses the constraints, whatever the epsilon level.
        alive: Which rows are members that have been evaluated.
        evaluations: Spent so far.
        generations: Evaluated so far.
        restarts: How often the run has begun again.
        figures: The algorithm's own, by name. Each is an attribute too, as in `view.cr`.
    """

    x: PyTree
    fun: jax.Array
    violation: jax.Array
    alive: jax.Array
    evaluations: jax.Array
    generations: jax.Array
    restarts: jax.Array
    figures: dict[str, PyTree]

    def __getattr__(self, name: str) -> Any:
        figures = vars(self).get("figures") or {}
        if name not in figures:
            raise AttributeError(
                f"a View has no {name!r}; its algorithm's figures are {[*figures]}"
            )
        return figures[name]


def view_of(search: Search, state: State) -> View:
    population, rows = search.population(state), search.schedule.rows[0]
    value, violation, true_violation = state.fitness
    evaluated = ~search.is_new(state) | first(state.age * state.trial_rows, state.rows)
    alive = first(population.size, state.rows) & (evaluated | ~is_worst(state.fitness))
    places, count = jnp.arange(rows, dtype=jnp.int32), alive.sum(dtype=jnp.int32)
    repeated = take(flagged_first(alive), places % jnp.maximum(count, 1))
    alive = jnp.pad(alive, (0, rows - state.rows))
    violation = violation if true_violation is None else true_violation
    members = state.genes, value, jnp.zeros(state.rows) if violation is None else violation
    genes, value, violation = take(members, jnp.where(alive, places, repeated))
    figures = jax.tree.map(jnp.asarray, search.algorithm.figures(population, state.memory))
    counts = state.evaluations, state.generations, state.restarts
    return View(
        search.layout.decode(genes), search.signed(value), violation, alive, *counts, figures
    )

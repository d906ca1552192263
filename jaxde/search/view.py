"""A population as its user sees it."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp

from jaxde.arrays import PyTree, take
from jaxde.choices import WithDesign
from jaxde.operators.sorting import flagged_first
from jaxde.pytree import Pytree
from jaxde.search.state import State

if TYPE_CHECKING:
    from jaxde.search.search import Search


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


def view_of(search: "Search", state: State) -> View:
    summary = search.summary(state)
    members = summary.members or state.latest
    assert members is not None
    (value, violation, _), alive, had = members.fitness.strict, members.alive, len(members.alive)
    rows = max(had, search.schedule.rows[0]) if search.schedule.rows[1:] else had
    places, count = jnp.arange(rows, dtype=jnp.int32), alive.sum(dtype=jnp.int32)
    repeated = take(flagged_first(alive), places % jnp.maximum(count, 1))
    alive = jnp.pad(alive, (0, rows - had))
    own = members.genes, value, jnp.zeros(had) if violation is None else violation
    genes, value, violation = take(own, jnp.where(alive, places, repeated))
    counts = state.evaluations, state.generations, state.restarts(summary)
    figures = jax.tree.map(jnp.asarray, summary.figures or {})
    return View(
        search.layout.decode(genes), search.signed(value), violation, alive, *counts, figures
    )

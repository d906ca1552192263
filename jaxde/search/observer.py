"""Recording what the user's `observe` makes of the population, beside the history."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.arrays import Numeric, PyTree, choose, put_rows, take
from jaxde.search.record import earlier_entries
from jaxde.search.state import State
from jaxde.search.view import View, view_of
from jaxde.tracing.structure import structure

if TYPE_CHECKING:
    from jaxde.search.search import Search


@dataclasses.dataclass(frozen=True)
class Observer:
    """It is compared by what the function computes. Views differ in size, so it is no `Program`."""

    function: Callable[[View], PyTree] = dataclasses.field(compare=False)
    trace: Any

    @classmethod
    def of(cls, function: Callable[[View], PyTree], view: View) -> "Observer":
        traced, shapes = jax.make_jaxpr(lambda view: _seen(function, view), return_shape=True)(view)
        return cls(function, (structure(traced), jax.tree.structure(shapes)))


class Observed(NamedTuple):
    """A generation writes one entry alone, however large. The gaps are filled when it is read."""

    entries: PyTree
    written: jax.Array

    @classmethod
    def blank(cls, search: "Search", state: State) -> "Observed":
        shapes = jax.eval_shape(lambda: _look(search, state))
        entries = jax.tree.map(lambda like: _blank(like, len(search.marks)), shapes)
        return cls(entries, jnp.zeros(len(search.marks), bool))

    def read(self) -> PyTree:
        places = jnp.arange(len(self.written), dtype=jnp.int32)
        return take(self.entries, lax.cummax(jnp.where(self.written, places, 0)))

    def after(self, search: "Search", state: State, wanted: jax.Array) -> "Observed":
        slot = jnp.searchsorted(search.marks, state.evaluations, method="scan_unrolled")
        entry = Observed(_look(search, state), jnp.bool(True))
        return put_rows(self, slot, choose(wanted, entry, take(self, slot)))

    def moved(self, old_marks: Numeric, marks: Numeric, evaluations: jax.Array) -> "Observed":
        """For a history that is kept at other counts of evaluations."""
        rows = earlier_entries(old_marks, marks, evaluations)
        entries, slot = (
            take(self.read(), jnp.maximum(rows, 0)),
            jnp.searchsorted(marks, evaluations),
        )
        return Observed(entries, jnp.arange(len(rows), dtype=slot.dtype) <= slot)


def _look(search: "Search", state: State) -> PyTree:
    assert search.observe is not None
    return _seen(search.observe.function, view_of(search, state))


def _seen(function: Callable[[View], PyTree], view: View) -> PyTree:
    try:
        return lax.stop_gradient(jax.tree.map(jnp.asarray, function(view)))
    except (TypeError, IndexError) as error:
        error.add_note(
            "jaxde traces observe: write it with jax.numpy, return arrays, and mask with "
            "where=view.alive rather than by indexing."
        )
        raise


def _blank(like: Any, count: int) -> jax.Array:
    missing = jnp.nan if jnp.issubdtype(like.dtype, jnp.inexact) else 0
    return jnp.full((count, *like.shape), missing, like.dtype)

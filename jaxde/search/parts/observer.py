"""Recording what the user's `observe` makes of the population, beside the history."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.arrays import Numeric, PyTree, choose, put_rows, take
from jaxde.evaluation.arguments import unwrap
from jaxde.pytree import static
from jaxde.search.outcome import Outcome
from jaxde.search.parts.base import Generation, Part
from jaxde.search.record import earlier_entries
from jaxde.search.search import Search
from jaxde.search.state import State
from jaxde.search.unfinished import with_survivors
from jaxde.search.view import View, view_of


class Log(NamedTuple):
    """A generation writes one entry alone, however large. The gaps are filled when it is read."""

    entries: PyTree
    written: jax.Array

    def read(self) -> PyTree:
        places = jnp.arange(len(self.written), dtype=jnp.int32)
        return take(self.entries, lax.cummax(jnp.where(self.written, places, 0)))


class Observer(Part):
    name = "observer"
    observe: Callable[[View], PyTree] = static()

    def init(self, search: Search, state: State) -> State:
        shapes = jax.eval_shape(lambda: self._look(search, search.populate(state, state.genes)))
        entries = jax.tree.map(lambda like: _blank(like, len(search.marks)), shapes)
        return self.with_own(state, Log(entries, jnp.zeros(len(search.marks), bool)))

    def after_selection(self, generation: Generation) -> State:
        state = generation.state
        return self.with_own(state, self._write(generation.search, state, generation.count > 0))

    def resumed(self, search: Search, state: State, old_marks: Numeric) -> State:
        rows = earlier_entries(old_marks, search.marks, state.evaluations)
        entries = take(self.own(state).read(), jnp.maximum(rows, 0))
        slot = jnp.searchsorted(search.marks, state.evaluations)
        return self.with_own(state, Log(entries, jnp.arange(len(rows), dtype=slot.dtype) <= slot))

    def restored(self, state: State, result: Outcome) -> State:
        return self.with_own(state, Log(result.observed, jnp.ones(len(result.history), bool)))

    def report(self, search: Search, state: State, result: Outcome) -> Outcome:
        log = self.own(state)
        if state.unfinished is not None:
            log = self._write(search, with_survivors(search, state), state.unfinished.count > 0)
        return result.replace(observed=log.read())

    def _write(self, search: Search, state: State, wanted: jax.Array) -> Log:
        slot = jnp.searchsorted(search.marks, state.evaluations, method="scan_unrolled")
        entry, log = Log(self._look(search, state), jnp.bool(True)), self.own(state)
        return put_rows(log, slot, choose(wanted, entry, take(log, slot)))

    def _look(self, search: Search, state: State) -> PyTree:
        try:
            seen = unwrap(self.observe)(view_of(search, state))
            return lax.stop_gradient(jax.tree.map(jnp.asarray, seen))
        except (TypeError, IndexError) as error:
            error.add_note(
                "jaxde traces observe: write it with jax.numpy, return arrays, and mask with "
                "where=view.alive rather than by indexing."
            )
            raise


def _blank(like: Any, count: int) -> jax.Array:
    missing = jnp.nan if jnp.issubdtype(like.dtype, jnp.inexact) else 0
    return jnp.full((count, *like.shape), missing, like.dtype)

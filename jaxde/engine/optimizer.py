"""The ask/tell interface. `solve` drives the same search through the same generations."""

from typing import Any

import jax
import numpy as np

from jaxde.algorithms.base import Algorithm
from jaxde.checks import require_within
from jaxde.engine.generation import tell
from jaxde.engine.keys import as_key
from jaxde.engine.options import make_search
from jaxde.engine.outputs import total_violation
from jaxde.engine.placement import put
from jaxde.engine.result import Result
from jaxde.engine.search import Search
from jaxde.engine.state import State
from jaxde.pytree import Numeric, PyTree, Pytree, as_array, is_traced


class Optimizer(Pytree):
    """Made by `jaxde.optimizer`. Its methods are pure, compiled, and work under `vmap`."""

    _search: Search

    def init(self, key: Any) -> State:
        """The state of a new run, from an int seed or a JAX key."""
        return self._search.init(as_key(key))

    def ask(self, state: State) -> tuple[PyTree, State]:
        """The designs to evaluate, one in each row. The first are the initial population."""
        return self._search.designs(state), state

    def pending(self, state: State) -> jax.Array:
        """How many rows of `ask` count: fewer as a population shrinks or the budget ends."""
        return self._search.pending(state)

    def tell(
        self,
        state: State,
        values: Numeric,
        constraints: PyTree = None,
        equalities: PyTree = None,
        *,
        equality_tolerance: Numeric = 1e-4,
        x: PyTree = None,
    ) -> State:
        """The state after the values of the designs from `ask`.

        Outside `jit`, the rows after the `pending` ones may be left out. If you repaired the
        designs, pass them as `x`, with all their rows.
        """
        values = as_array(values)
        if values.shape != (state.rows,):
            least = state.rows if is_traced(state) else int(self.pending(state))
            if values.ndim != 1 or not max(least, 1) <= len(values) <= state.rows:
                raise ValueError(
                    f"tell needs a value for each of {least} designs, not {values.shape}"
                )
        if self._search.dtype.kind == "i" and values.dtype.kind in "iu":
            require_within(values, np.iinfo(self._search.dtype).max, "a value")
        unequal = total_violation(equalities, len(values), equality_tolerance)
        violation = total_violation(constraints, len(values)) + unequal
        search = self._search.replace(equalities=equalities is not None)
        return tell(search, state, values, violation, x)

    def done(self, state: State) -> jax.Array:
        """Whether the run has ended. A later `tell` changes no result."""
        return state.done

    def result(self, state: State) -> Result:
        """The best design so far."""
        return self._search.result(state)


def optimizer(space: PyTree, algorithm: Algorithm | None = None, **options: Any) -> Optimizer:
    """An optimiser to drive step by step.

    It takes `max_evaluations`, `x0`, `target`, `tolerance`, `restarts`, `epsilon`, `local_search`
    and `history_size` as `solve` does, and `maximize`. With `dtype=int`, whole-number values stay
    exact where a float32 would round them.
    """
    search = make_search(space, algorithm, **options)
    return Optimizer(put(search, None))

"""Whether a `tell` has had an `ask` of its own, without which its values fit no design.

A loop may drop the state that `ask` returns. So a state is marked twice: as a Python object, by
every `ask`, and in an array that tells whether its loop keeps those states.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import choose, is_traced
from jaxde.compiling import jit
from jaxde.search.state import State
from jaxde.search.status import Status

_UNKNOWN, _ASKED, _TOLD = range(3)


def unasked(state: State) -> State:
    return state.replace(asked=jnp.full_like(state.status, _UNKNOWN))


def as_loaded(state: State, mark: np.ndarray | None) -> State:
    """Another process may have asked for its designs."""
    state = unasked(state) if mark is None else state.replace(asked=jnp.asarray(mark))
    vars(state)["_was_asked"] = True
    return state


def asked(state: State) -> State:
    vars(state)["_was_asked"] = True
    return state.replace(asked=_mark(state.status))


def told(before: State, after: State) -> State:
    """Under a trace nothing can be raised, so the values are dropped and the run has failed."""
    if before.asked is None:
        return after
    after = after.replace(asked=_unmark(before.asked))
    if "_was_asked" in vars(before):
        return after
    if is_traced(before.asked):
        failed = before.replace(status=jnp.full_like(before.status, Status.FAILED))
        return choose((before.asked == _TOLD) & ~before.done, failed, after)
    if np.asarray(before.asked) == _TOLD and np.asarray(before.status) == Status.RUNNING:
        raise ValueError(
            "this tell has no ask of its own, so its values belong to no designs. ask gives the "
            "same designs until they are told; to have several out at once, use jaxde.Campaign"
        )
    return after


@jit
def _mark(like: jax.Array) -> jax.Array:
    return jnp.full_like(like, _ASKED)


@jit
def _unmark(mark: jax.Array) -> jax.Array:
    return jnp.where(mark == _UNKNOWN, mark, _TOLD)

"""An ask/tell state through a file."""

import jax
import numpy as np

from jaxde.api.asking import as_loaded
from jaxde.api.optimizer import Optimizer
from jaxde.debugging import without_guards
from jaxde.search.job import resume
from jaxde.search.state import State
from jaxde.storage.files import FilePath, named_arrays
from jaxde.storage.identity import difference, foreign, state_identity
from jaxde.storage.names import state_arrays
from jaxde.storage.recipe import recipe_of
from jaxde.storage.saved import Saved


@without_guards()
def save_state(path: FilePath, optimizer: Optimizer, state: State) -> None:
    """Save an ask/tell state, to go on later or in another process."""
    search = optimizer._search
    if state.loaded is not None:
        search = jax.tree.map(lambda leaf: leaf[(0,) * state.status.ndim], state.loaded._search)
    arrays = state_arrays(search.strategy, state.replace(loaded=None, asked=None), "state")
    arrays |= named_arrays(search.marks, "marks") | named_arrays(state.asked, "asked")
    Saved.of(search, arrays, identity=state_identity(search)).write(path, "state")


@without_guards()
def load_state(path: FilePath, optimizer: Optimizer) -> State:
    """The state that `save_state` wrote for an optimiser made with the same arguments.

    Its `max_evaluations` may be larger, and then a run that had spent its budget goes on.
    """
    saved = Saved.read(path, "state")
    own = optimizer._following(saved)
    if what := difference(saved, own._search, state_identity(own._search)):
        raise foreign(path, what)
    try:
        state = resume(own._search, saved.states(own._search), saved.arrays["marks"], True)
    except KeyError as error:
        raise foreign(path, f"array {error}") from None
    state = as_loaded(state, saved.arrays.get("asked"))
    if recipe_of(own._search) == recipe_of(optimizer._search):
        return state
    # `auto()` would now choose otherwise, so the state brings its own optimiser.
    own = own.replace(_space=None)
    own = jax.tree.map(lambda a: np.broadcast_to(a, state.status.shape + np.shape(a)), own)
    return state.replace(loaded=jax.device_put(own))

"""An objective that is spared infeasible designs has no value for them."""

import jax.numpy as jnp

from jaxde.arrays import choose
from jaxde.search.outcome import Outcome
from jaxde.search.parts.base import Part
from jaxde.search.search import Search
from jaxde.search.state import State


class Spared(Part):
    """The search gets 0 for each, so that violations alone rank them. A result shows NaN."""

    name = "spared"

    def report(self, search: Search, state: State, result: Outcome) -> Outcome:
        return result.replace(fun=choose(result.feasible, result.fun, jnp.nan))

"""Restarts of `auto()` try each category in turn.

A category that is good with almost any values of the other variables takes over a population before
a better one has had them tuned. So two restarts in three are held to one value of one variable.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, take
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.encodings.sets import SetBased
from jaxde.pytree import static
from jaxde.search.parts.base import Generation, Part
from jaxde.search.state import State

# With more values in all, restarts are too few to get round.
_MOST_VALUES = 24
_FREE_PERIOD = 3


class Categories(Part):
    """Each row of `turns` has a column of the `block`, and a value for it."""

    name = "categories"
    block: int = static()
    turns: Numeric

    @classmethod
    def of(cls, layout: Layout) -> "Categories | None":
        """None unless there are a few categories, and other variables that may depend on them."""
        for number, block in enumerate(layout.blocks):
            if isinstance(block, SetBased) and block.size < layout.size and not any(block.ordered):
                counts = np.asarray(block.levels.count)
                if counts.sum() <= _MOST_VALUES:
                    turns = [(n, value) for n, count in enumerate(counts) for value in range(count)]
                    return cls(number, np.array(turns, np.int32))
        return None

    def after_breeding(self, generation: Generation) -> State:
        return generation.state.replace(
            trials=self._held(generation.state, generation.state.trials)
        )

    def restarted(self, state: State) -> State:
        return state.replace(
            genes=self._held(state, state.genes), trials=self._held(state, state.trials)
        )

    def _held(self, state: State, genes: Genes) -> Genes:
        sets, held = genes[self.block], state.restarts % _FREE_PERIOD > 0
        turn = state.restarts - 1 - state.restarts // _FREE_PERIOD
        column, value = take(self.turns, turn % len(self.turns))
        columns: jax.Array = jnp.arange(sets.shape[1], dtype=jnp.int32)[None]
        sets = jnp.where(held & (columns == column), value, sets)
        return (*genes[: self.block], sets, *genes[self.block + 1 :])

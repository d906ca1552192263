"""Restarts that try each category in turn.

A category that is good with almost any values of the other variables takes over a population before
a better one has had them tuned. So two restarts in three are held to one value of one variable.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import take
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.encodings.sets import SetBased
from jaxde.strategies.base import Method, configured
from jaxde.strategies.context import Context, Task
from jaxde.strategies.wrapper import Wrapped, Wrapper

# With more values in all, restarts are too few to get round.
_MOST_VALUES = 24
_FREE_PERIOD = 3


class EachCategory(Wrapper[None]):
    """It goes inside `Restarts`, for a few categories beside variables that may depend on them."""

    def configure(self, task: Task) -> Method:
        found = _categories(task.layout)
        if found is None or np.sum(found[1].levels.count) > _MOST_VALUES:
            return configured(self.inner, task)
        return super().configure(task)

    def ask(
        self, key: jax.Array, state: Wrapped[None], context: Context
    ) -> tuple[Genes, Wrapped[None]]:
        genes, state = super().ask(key, state, context)
        found, restarts = _categories(context.layout), context.restarts
        assert found is not None
        number, counts = found[0], jnp.asarray(found[1].levels.count, jnp.int32)
        ends = (np.tri(len(counts), dtype=np.int32) * counts[None]).sum(1, jnp.int32)
        turn = (restarts - 1 - restarts // _FREE_PERIOD) % ends[-1]
        column = (turn >= ends).sum(dtype=jnp.int32)
        held = (restarts % _FREE_PERIOD > 0) & (jnp.arange(len(counts), dtype=jnp.int32) == column)
        value = (turn - take(ends - counts, column)).astype(genes[number].dtype)
        sets = jnp.where(held[None], value, genes[number])
        return (*genes[:number], sets, *genes[number + 1 :]), state


def _categories(layout: Layout) -> tuple[int, SetBased] | None:
    for number, block in layout.blocks_of(SetBased).items():
        if block.size < layout.size and not any(block.ordered):
            return number, block
    return None

"""DE_MV's set-based encoding: each dimension is a set of one value, and values have no order."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxde.encodings.base import Encoding
from jaxde.encodings.levels import Levels
from jaxde.operators.bits import below, coin
from jaxde.operators.mapping import unit_to_index
from jaxde.operators.mutation import Difference
from jaxde.operators.sets import pick_element, set_mutation
from jaxde.pytree import Numeric, array_module


class SetBased(Encoding):
    """`redraw` is the chance that a mutant's value comes from the universal set instead.

    The paper has no such step, but without it a value that the population has lost can never
    return. None redraws a value in every other mutant, and no value more than one time in ten.
    """

    levels: Levels
    redraw: Numeric | None

    @property
    def size(self) -> int:
        return self.levels.count.shape[-1]

    def sample(self, unit: jax.Array) -> jax.Array:
        return unit_to_index(unit, self.levels.count)

    def mutate(
        self, key: jax.Array, base: jax.Array, differences: Sequence[Difference]
    ) -> jax.Array:
        scale, pick, toss, draw = jax.random.split(key, 4)
        singletons = [(f, (plus,), (minus,)) for f, plus, minus in differences]
        mutants = pick_element(pick, set_mutation(scale, (base,), singletons))
        redraw = min(0.1, 0.5 / self.size) if self.redraw is None else self.redraw
        fresh = below(draw, self.levels.count, base.shape)
        return jnp.where(coin(toss, redraw, base.shape), fresh, mutants)

    def decode(self, genes: jax.Array) -> jax.Array:
        return self.levels.values(genes)

    def encode(self, values: jax.Array, genes: jax.Array) -> jax.Array:
        return self.levels.index(values)

    def merge(self, other: Encoding) -> "SetBased | None":
        if not isinstance(other, SetBased):
            return None
        counts = [self.levels.count, other.levels.count]
        count = array_module(counts).concatenate(counts)
        return SetBased(Levels(count, count.shape), self.redraw)

"""DE_MV's set-based encoding: each dimension is a set of one value."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import Numeric, array_module, default_float
from jaxde.encodings.base import Encoding
from jaxde.encodings.levels import Levels
from jaxde.operators.bits import below, coin
from jaxde.operators.mapping import unit_to_index
from jaxde.operators.mutation import Difference, add_differences
from jaxde.operators.sets import pick_element, set_mutation
from jaxde.pytree import static

# Up to here sets do better than arithmetic on the paper's benchmark; beyond, they start to fail.
_LONGEST_SET = 200


class SetBased(Encoding):
    """The paper's algebra, and two ways to new values, which it lacks: both are 0 in print.

    `redraw` is the chance that a mutant's value comes from the universal set. None redraws a value
    in every other mutant, and no value more than one time in ten. `arithmetic` is the share of
    mutants that take `ordered` dimensions of many values by classic DE on the ranks.
    """

    levels: Levels
    redraw: Numeric | None
    arithmetic: Numeric | None
    ordered: tuple[bool, ...] = static()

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
        if self.arithmetic is not None and any(self.ordered):
            stepping, rounding = jax.random.split(jax.random.fold_in(key, 0))
            ranks = base.astype(default_float()) + jax.random.uniform(rounding, base.shape)
            terms = [
                Difference(f, plus.astype(ranks.dtype), minus.astype(ranks.dtype))
                for f, plus, minus in differences
            ]
            ranks = jnp.floor(add_differences(ranks, terms)).astype(jnp.int32)
            count = self.levels.count[None]
            long = np.array([self.ordered]) & (count > _LONGEST_SET)
            valid = long & (ranks >= 0) & (ranks < count)
            mutants = jnp.where(
                valid & coin(stepping, self.arithmetic, (len(base), 1)), ranks, mutants
            )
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
        return self.replace(levels=Levels(count, count.shape), ordered=self.ordered + other.ordered)

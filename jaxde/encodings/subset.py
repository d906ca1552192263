"""Subsets of a bounded size. A mutant gives each item a chance, and the likeliest are taken."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxde.arrays import default_int
from jaxde.encodings.moving import Moving, sum_in_floats
from jaxde.operators.bits import unit
from jaxde.operators.mutation import Difference
from jaxde.operators.orders import least_of, move_in_subset, ranks_of
from jaxde.pytree import static
from jaxde.space import Shape


class Masks(Moving):
    shape: Shape = static()
    least: int = static()
    most: int = static()
    move_worths = (1, 1)

    @property
    def size(self) -> int:
        return self.shape[0]

    @property
    def log_count(self) -> float:
        return math.log(math.comb(self.size, self._commonest))

    @property
    def neighbours(self) -> int:
        return self._commonest * (self.size - self._commonest)

    @property
    def _commonest(self) -> int:
        return min(max(self.size // 2, self.least), self.most)

    def sample(self, unit: jax.Array) -> jax.Array:
        """Every size is as likely."""
        extra = (unit.sum(1) % 1 * (self.most - self.least + 1)).astype(jnp.int32)
        return ranks_of(unit) < jnp.minimum(self.least + extra, self.most)[:, None]

    def mutate(
        self, key: jax.Array, base: jax.Array, differences: Sequence[Difference]
    ) -> jax.Array:
        return sum_in_floats(base, differences)

    def cross(
        self, key: jax.Array, targets: jax.Array, mutants: jax.Array, mask: jax.Array
    ) -> jax.Array:
        tossing, moving = jax.random.split(key)
        chances = jnp.where(mask, mutants, targets.astype(jnp.float32))
        margins = unit(tossing, mask.shape, jnp.float32) - chances
        counts = jnp.clip((margins < 0).sum(1, jnp.int32), self.least, self.most)
        return self.unsettled(moving, targets, least_of(margins, counts), 2)

    def decode(self, genes: jax.Array) -> jax.Array:
        return genes.astype(default_int())

    def move(self, key: jax.Array, items: jax.Array, kinds: jax.Array) -> jax.Array:
        return move_in_subset(key, items, kinds, self.least, self.most)

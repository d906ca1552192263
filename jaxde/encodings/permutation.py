"""Orders, bred by the places of their items.

A difference says how far each item stands from its place in another order. The items go that
share of the way, and are lined up again, which keeps every precedence that the parents agree on.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxde.encodings.moving import ORDER_MOVES, Moving
from jaxde.operators.bits import unit
from jaxde.operators.mutation import Difference, add_differences
from jaxde.operators.orders import INSERT, move_in_order, places_of, ranks_of
from jaxde.pytree import default_int, static
from jaxde.space import Shape


class Places(Moving):
    """Gene i is the place of item i."""

    shape: Shape = static()
    move_worths = ORDER_MOVES

    @property
    def size(self) -> int:
        return self.shape[0]

    @property
    def log_count(self) -> float:
        return math.lgamma(self.size + 1)

    @property
    def neighbours(self) -> int:
        return self.size**2 // 2

    def sample(self, unit: jax.Array) -> jax.Array:
        return ranks_of(unit)

    def mutate(
        self, key: jax.Array, base: jax.Array, differences: Sequence[Difference]
    ) -> jax.Array:
        terms = [Difference(f, *(a.astype(jnp.float32) for a in pair)) for f, *pair in differences]
        return add_differences(base.astype(jnp.float32), terms)

    def cross(
        self, key: jax.Array, targets: jax.Array, mutants: jax.Array, mask: jax.Array
    ) -> jax.Array:
        tying, moving = jax.random.split(key)
        wanted = jnp.where(mask, mutants, targets.astype(jnp.float32))
        places = ranks_of(wanted + unit(tying, mask.shape, jnp.float32) / 2)
        orders = self.unsettled(moving, self.items(targets), self.items(places), INSERT + 1)
        return self.from_items(orders)

    def decode(self, genes: jax.Array) -> jax.Array:
        return places_of(genes).astype(default_int())

    def encode(self, values: jax.Array, genes: jax.Array) -> jax.Array:
        return places_of(values.astype(jnp.int32))

    def items(self, genes: jax.Array) -> jax.Array:
        return places_of(genes)

    def from_items(self, items: jax.Array) -> jax.Array:
        return places_of(items)

    def move(self, key: jax.Array, items: jax.Array, kinds: jax.Array) -> jax.Array:
        return move_in_order(key, items, kinds)

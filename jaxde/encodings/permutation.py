"""Orders, bred by the places of their items.

A difference says how far each item stands from its place in another order. The items go that
share of the way, and are lined up again, which keeps every precedence that the parents agree on.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxde.arrays import default_int
from jaxde.encodings.moving import Ordering, sum_in_floats
from jaxde.operators.bits import unit
from jaxde.operators.mutation import Difference
from jaxde.operators.orders import INSERT, places_of, ranks_of
from jaxde.pytree import static
from jaxde.space import Shape


class Places(Ordering):
    """Gene i is the place of item i."""

    shape: Shape = static()

    @property
    def size(self) -> int:
        return self.shape[0]

    def sample(self, unit: jax.Array) -> jax.Array:
        return ranks_of(unit)

    def mutate(
        self, key: jax.Array, base: jax.Array, differences: Sequence[Difference]
    ) -> jax.Array:
        return sum_in_floats(base, differences)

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

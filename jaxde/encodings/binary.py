"""BeDE's encoding: plain bits under the semi-probability mutation."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxde.arrays import default_int
from jaxde.encodings.base import Encoding
from jaxde.operators.mutation import Difference, semi_probability_mutation
from jaxde.pytree import static
from jaxde.space import Shape


class Bits(Encoding):
    shape: Shape = static()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def sample(self, unit: jax.Array) -> jax.Array:
        return (unit >= 0.5).astype(jnp.int8)

    def mutate(
        self, key: jax.Array, base: jax.Array, differences: Sequence[Difference]
    ) -> jax.Array:
        return semi_probability_mutation(key, base, differences)

    def decode(self, genes: jax.Array) -> jax.Array:
        # Not int8, which would overflow in the objective's arithmetic.
        return genes.astype(default_int()).reshape(-1, *self.shape)

    def encode(self, values: jax.Array, genes: jax.Array) -> jax.Array:
        return values.astype(bool).astype(jnp.int8).reshape(genes.shape)

    def merge(self, other: Encoding) -> "Bits | None":
        return Bits((self.size + other.size,)) if isinstance(other, Bits) else None

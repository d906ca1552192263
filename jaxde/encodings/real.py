"""Reals in their own coordinates: the unit interval could not resolve 1e-36 near zero."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, array_module, default_float, is_traced
from jaxde.encodings.base import Encoding
from jaxde.encodings.rounding import floats_within
from jaxde.operators.boundary import enforce_bounds
from jaxde.operators.mutation import Difference, add_differences
from jaxde.pytree import static
from jaxde.space import Real, Shape


class Box(Encoding):
    """Vectors between two corners, with the arithmetic of classic DE."""

    low: Numeric
    high: Numeric
    boundary: str = static()

    @property
    def size(self) -> int:
        return self.low.shape[-1]

    @property
    def span(self) -> jax.Array:
        """The ranges, with 1 for a variable that is fixed, so that one can divide by them."""
        return jnp.where(self.high > self.low, self.high - self.low, 1)

    @property
    def merges(self) -> bool:
        """False if it breeds otherwise than any box."""
        return True

    def sample(self, unit: jax.Array) -> jax.Array:
        return self.clip(self.low[None] + unit * (self.high - self.low)[None])

    def mutate(
        self, key: jax.Array, base: jax.Array, differences: Sequence[Difference]
    ) -> jax.Array:
        return add_differences(base, differences)

    def cross(
        self, key: jax.Array, targets: jax.Array, mutants: jax.Array, mask: jax.Array
    ) -> jax.Array:
        inside = enforce_bounds(key, mutants, targets, self.low, self.high, self.boundary)
        return jnp.where(mask, inside, targets)

    def merge(self, other: Encoding) -> "Box | None":
        if not isinstance(other, Box) or other.boundary != self.boundary:
            return None
        if not (self.merges and other.merges):
            return None
        join = array_module(self, other).concatenate
        return Box(join([self.low, other.low]), join([self.high, other.high]), self.boundary)

    def distance(self, points: jax.Array, centre: jax.Array) -> jax.Array:
        """The root mean square of the offsets, as shares of the ranges. It is above 0."""
        offsets = (points - centre[None]) / self.span[None]
        return jnp.sqrt((offsets**2).mean()) + 1e-11

    def clip(self, genes: jax.Array) -> jax.Array:
        return jnp.clip(genes, self.low[None], self.high[None])


class Coordinates(Box):
    """A `Real`. On a log scale the genes are logarithms, and `limits` are the bounds as given."""

    shape: Shape = static()
    limits: tuple[Numeric, Numeric] | None = None

    def decode(self, genes: jax.Array) -> jax.Array:
        if self.limits is not None:
            genes = jnp.clip(jnp.exp(genes), self.limits[0][None], self.limits[1][None])
        return genes.reshape(-1, *self.shape)

    def encode(self, values: jax.Array, genes: jax.Array) -> jax.Array:
        flat = values.reshape(genes.shape).astype(genes.dtype)
        return self.clip(flat if self.limits is None else jnp.log(jnp.maximum(flat, 0)))

    def idle(self, genes: jax.Array) -> jax.Array:
        """Genes that an optimum leaves open, so that a derivative must hold them."""
        return jnp.zeros(genes.shape, bool)


def coordinates(variable: Real, boundary: str) -> Coordinates:
    xp, dtype = array_module(variable), default_float()
    low, high = (xp.broadcast_to(b, variable.shape).ravel() for b in (variable.low, variable.high))
    if is_traced(variable):
        low, high = low.astype(dtype), high.astype(dtype)
    else:
        low, high = floats_within(low, high, dtype)
    if variable.log:
        return Coordinates(xp.log(low), xp.log(high), boundary, variable.shape, (low, high))
    return Coordinates(low, high, boundary, variable.shape)

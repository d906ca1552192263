"""Whether agreeing to a tolerance means anything, at the scale of an objective's values."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, default_float

# Values that span fewer floats than this, and have moved by just a few, are ruled by rounding.
_NARROW, _FEW = 1e5, 16


class Seen(NamedTuple):
    """The least and the greatest finite value of a run, and its least spread above 0."""

    low: jax.Array
    high: jax.Array
    finest: jax.Array

    @property
    def width(self) -> jax.Array:
        return self.high - self.low

    @property
    def rounding(self) -> jax.Array:
        kind = jnp.finfo(self.low.dtype)
        return jnp.maximum(kind.eps * jnp.abs(self.low), kind.tiny)

    def tolerance(self, given: Numeric) -> jax.Array:
        """A small tolerance that every design meets is taken as a share of the values' range."""
        scaled = jnp.clip(given * self.width, _FEW * self.rounding, given)
        return jnp.where((self.width > 0) & (self.width <= given) & (given < 1), scaled, given)

    @classmethod
    def nothing(cls) -> "Seen":
        far = jnp.asarray(jnp.inf, default_float())
        return cls(far, -far, far)

    def after(self, values: jax.Array, spread: jax.Array) -> "Seen":
        return Seen(
            jnp.minimum(self.low, values.min()),
            jnp.maximum(self.high, jnp.where(values < jnp.inf, values, -jnp.inf).max()),
            jnp.minimum(self.finest, jnp.where(spread > 0, spread, jnp.inf)),
        )

    def is_flat(self, tolerance: Numeric, constrained: bool) -> jax.Array:
        """Whether members may agree only because their values are rounded."""
        flat = (self.rounding > tolerance) & (self.width < _NARROW * self.rounding)
        flat &= jnp.minimum(self.finest, self.width) <= _FEW * self.rounding
        if constrained:  # A constant objective asks only for a feasible design.
            flat &= (self.width > 0) | (jnp.abs(self.low) > 1)
        return flat

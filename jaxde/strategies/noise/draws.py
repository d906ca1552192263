"""The mean of repeated values of one design."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.arrays import choose


class Draws(NamedTuple):
    """How many finite values there were, their mean, and their variance about it."""

    count: jax.Array  # type: ignore[assignment]
    mean: jax.Array
    variance: jax.Array

    @classmethod
    def of(cls, values: jax.Array) -> "Draws":
        finite = jnp.isfinite(values)
        count, least = finite.sum().astype(values.dtype), values.min()
        rises = jnp.where(finite, values - least, 0)  # So that equal values have an exact mean.
        rise = rises.sum() / jnp.maximum(count, 1)
        squares = jnp.where(finite, (rises - rise) ** 2, 0).sum()
        return cls(count, least + rise, squares / jnp.maximum(count, 1))

    def joined(self, other: "Draws") -> "Draws":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / count
        variance = (1 - share) * (self.variance + share * gap**2) + share * other.variance
        both = Draws(count, self.mean + share * gap, variance)
        return choose(other.count == 0, self, choose(self.count == 0, other, both))

    @property
    def standard_error(self) -> jax.Array:
        return jnp.where(self.count > 1, jnp.sqrt(self.variance / (self.count - 1)), jnp.inf)

"""Shares that add up to 1. Genes from 0 to 1 are bred as reals, and divided by their sum."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.encodings.real import Coordinates
from jaxde.operators.orders import ranks_of
from jaxde.pytree import default_float, static
from jaxde.space import Simplex


class Shares(Coordinates, kw_only=True):
    """Only the `most` largest genes count."""

    most: int = static()

    def decode(self, genes: jax.Array) -> jax.Array:
        counted = self._counted(genes)
        weights = jnp.where(counted, genes, 0)
        nothing = weights.sum(1, keepdims=True) < np.finfo(genes.dtype).tiny ** 0.25
        weights = jnp.where(nothing, counted.astype(genes.dtype), weights)
        return weights / weights.sum(1, keepdims=True)

    def encode(self, values: jax.Array, genes: jax.Array) -> jax.Array:
        values = jnp.maximum(values.astype(genes.dtype), 0)
        # Genes that already give the shares stay: those that do not count keep DE moving.
        close = jnp.abs(self.decode(genes) - values) <= 4 * np.finfo(genes.dtype).eps * values
        same = close.all(1, keepdims=True) & (genes > 0).any(1, keepdims=True)
        largest = values.max(1, keepdims=True)
        return jnp.where(same, genes, values / jnp.where(largest > 0, largest, 1))

    def idle(self, genes: jax.Array) -> jax.Array:
        """The largest, as their scale is free, and those that do not count."""
        return (ranks_of(-genes) == 0) | ~self._counted(genes)

    def _counted(self, genes: jax.Array) -> jax.Array:
        if self.most >= self.size:
            return jnp.ones(genes.shape, bool)
        return ranks_of(lax.stop_gradient(-genes)) < self.most


def shares(variable: Simplex, boundary: str) -> Shares:
    zeros = np.zeros(variable.shape, default_float())
    return Shares(zeros, zeros + 1, boundary, variable.shape, most=variable.most)

"""SEDE's structure encoding: a real in [0, 1] is bred, and its image is the discrete value."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import default_float
from jaxde.encodings.levels import Levels
from jaxde.encodings.real import Box
from jaxde.operators.mapping import index_to_unit, unit_to_index


class UnitInterval(Box):
    levels: Levels

    def decode(self, genes: jax.Array) -> jax.Array:
        return self.levels.values(unit_to_index(genes, self.levels.count))

    def encode(self, values: jax.Array, genes: jax.Array) -> jax.Array:
        index, count = self.levels.index(values), self.levels.count
        # Genes that already map to the value stay: their spread within a part keeps DE moving.
        return jnp.where(unit_to_index(genes, count) == index, genes, index_to_unit(index, count))


def unit_interval(levels: Levels, boundary: str) -> UnitInterval:
    zeros = np.zeros(levels.count.shape, default_float())
    return UnitInterval(zeros, zeros + 1, boundary, levels)

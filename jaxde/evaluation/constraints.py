"""The values of all constraints in one vector, the inequalities first, and the way back."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxde.arrays import Numeric, PyTree, array_module, as_array, default_float
from jaxde.strategies.context import Limits


class Shapes(NamedTuple):
    """Of the pair of what `constraints` and `equalities` return for one design."""

    structure: Any
    leaves: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, pair: tuple[PyTree, PyTree]) -> "Shapes":
        """From a pair that has a row for each design."""
        leaves, structure = jax.tree.flatten(pair)
        return cls(structure, tuple(leaf.shape[1:] for leaf in leaves))

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.leaves))

    def split(self, vector: Numeric) -> tuple[PyTree, PyTree]:
        """The pair, from a vector, or from any array whose last axis is one."""
        ends = np.cumsum([*map(math.prod, self.leaves)], dtype=int).tolist()
        return self.structure.unflatten(
            vector[..., end - math.prod(shape) : end].reshape(vector.shape[:-1] + shape)
            for end, shape in zip(ends, self.leaves, strict=True)
        )

    def limits(self, tolerance: Numeric) -> Limits:
        xp, (inequalities, equalities) = array_module(tolerance), self.split(np.zeros(self.size))
        count = sum(leaf.size for leaf in jax.tree.leaves(inequalities))
        # A single number must be within each of several tolerances.
        widths = [
            leaf.ravel() + (xp.ravel(tolerance) if leaf.size > 1 else xp.min(tolerance))
            for leaf in jax.tree.leaves(equalities)
        ]
        low = xp.concatenate([np.full(count, -np.inf), *(-width for width in widths)])
        high = xp.concatenate([np.zeros(count), *widths])
        return Limits(low.astype(default_float()), high.astype(default_float()))


UNKNOWN = Shapes.of((None, None))
"""Until a host function has been called."""


def flattened(values: PyTree, rows: int) -> Numeric:
    """A row for each design."""
    leaves = [as_array(leaf).astype(default_float()) for leaf in jax.tree.leaves(values)]
    columns = [leaf.reshape(rows, math.prod(leaf.shape[1:])) for leaf in leaves]
    return array_module(values).concatenate([np.zeros((rows, 0), default_float()), *columns], 1)

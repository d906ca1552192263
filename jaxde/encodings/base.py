"""What an encoding must provide."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from jaxde.arrays import PyTree
from jaxde.operators.mutation import Difference
from jaxde.space import Variable

Genes = PyTree
"""Arrays with one row for each member."""


class Encoding(Variable):
    """The algebra of one kind of variable. An instance can stand in a space as it is.

    Every method works on a whole population, with members along the first axis.
    """

    @property
    def size(self) -> int:
        """How many places it takes in the crossover mask."""
        raise NotImplementedError

    def sample(self, unit: jax.Array) -> Genes:
        """Genes from `size` uniform numbers in [0, 1) for each member."""
        raise NotImplementedError

    def mutate(self, key: jax.Array, base: Genes, differences: Sequence[Difference]) -> PyTree:
        """What `base + f * (plus - minus) + ...` means here. Only `cross` sees the result."""
        raise NotImplementedError

    def cross(self, key: jax.Array, targets: Genes, mutants: PyTree, mask: jax.Array) -> Genes:
        """Valid trials that follow the mutants where `mask` is set, and the targets elsewhere."""
        return jnp.where(mask, mutants, targets)

    def decode(self, genes: Genes) -> jax.Array:
        """What the objective gets."""
        return genes

    def encode(self, values: jax.Array, genes: Genes) -> Genes:
        """Genes for `x0` or repaired values, to take the place of `genes`."""
        return values.astype(genes.dtype)

    def merge(self, other: "Encoding") -> "Encoding | None":
        """One encoding that breeds both side by side, if there is one.

        A space of a hundred scalars then compiles and runs like one vector.
        """
        return None

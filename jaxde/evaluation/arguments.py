"""Carrying any `args` and any callable in a pytree, whose leaves are then all numbers."""

from typing import Any

import jax
import numpy as np

from jaxde.arrays import default_int
from jaxde.checks import require_within
from jaxde.pytree import Pytree, static
from jaxde.tracing.structure import Same


class Opaque(Pytree):
    """What is no array, such as a string or a function."""

    held: Any = static()

    @classmethod
    def of(cls, value: Any) -> "Opaque":
        try:
            hash(value)
        except TypeError:
            return cls(Same(value))
        return cls(value)


def pack(args: tuple[Any, ...], exact: bool) -> tuple[Any, ...]:
    """With `exact`, integers that JAX would wrap round are refused."""

    def pack_leaf(leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "biufc":
            if exact and leaf.dtype.kind in "iu" and leaf.itemsize > default_int().itemsize:
                require_within(leaf, np.iinfo(default_int()).max, "a number in args")
            return leaf
        if isinstance(leaf, jax.Array | int | float | complex) and not isinstance(leaf, bool):
            return leaf
        return Opaque.of(leaf)

    return jax.tree.map(pack_leaf, args)


def unpack(args: Any) -> Any:
    def unpack_node(node: Any) -> Any:
        if not isinstance(node, Opaque):
            return node
        return node.held.value if isinstance(node.held, Same) else node.held

    return jax.tree.map(unpack_node, args, is_leaf=lambda node: isinstance(node, Opaque))

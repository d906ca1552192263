"""Carrying any `args` and any callable through `jit`, which takes arrays and hashable things."""

from typing import Any

import jax
import numpy as np

from jaxde.arrays import default_int
from jaxde.checks import require_within
from jaxde.pytree import Pytree, static


class _Opaque(Pytree):
    """An argument that is no array, such as a string or a function."""

    value: Any = static()


class _ByIdentity:
    """Equal to another for the same object, unless one of the `watched` things was replaced."""

    def __init__(self, wrapped: Any, *watched: Any):
        self.wrapped, self._held = wrapped, (wrapped, *watched)

    def __hash__(self) -> int:
        return id(self.wrapped)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and [*map(id, other._held)] == [*map(id, self._held)]


def hashable(value: Any) -> Any:
    try:
        hash(value)
    except TypeError:
        return _ByIdentity(value)
    return value


def unwrap(value: Any) -> Any:
    return value.wrapped if isinstance(value, _ByIdentity) else value


def pack(args: tuple[Any, ...], exact: bool) -> tuple[Any, ...]:
    """With `exact`, integers that JAX would wrap round are refused."""

    def pack_leaf(leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "biufc":
            if exact and leaf.dtype.kind in "iu" and leaf.itemsize > default_int().itemsize:
                require_within(leaf, np.iinfo(default_int()).max, "a number in args")
            return leaf
        if isinstance(leaf, jax.Array | int | float | complex) and not isinstance(leaf, bool):
            return leaf
        # An object's attributes are compiled in, so setting one must not find the old program.
        mutable = type(leaf).__hash__ in (None, object.__hash__) and hasattr(leaf, "__dict__")
        return _Opaque(_ByIdentity(leaf, *vars(leaf).values()) if mutable else hashable(leaf))

    return jax.tree.map(pack_leaf, args)


def unpack(args: Any) -> Any:
    return jax.tree.map(
        lambda node: unwrap(node.value) if isinstance(node, _Opaque) else node,
        args,
        is_leaf=lambda node: isinstance(node, _Opaque),
    )

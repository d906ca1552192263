"""A `Choice` whose options hold variables, in a space and in the engine's form of a design.

The engine keeps the variables of every branch, and users get those of the chosen one.
"""

from collections.abc import Iterator
from typing import Any, Self

import jax
import numpy as np

from jaxde.arrays import PyTree, array_module, choose

INDEX = "option"


@jax.tree_util.register_pytree_with_keys_class
class Branches:
    """`index` says which of the `options` is chosen. They go by their `labels` in paths."""

    def __init__(self, index: Any, options: tuple[PyTree, ...], labels: tuple[str, ...]):
        self.index, self.options, self.labels = index, options, labels

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, PyTree]], tuple[str, ...]]:
        keys = map(jax.tree_util.DictKey, (INDEX, *self.labels))
        return [*zip(keys, (self.index, *self.options), strict=True)], self.labels

    @classmethod
    def tree_unflatten(cls, labels: tuple[str, ...], children: Any) -> Self:
        index, *options = children
        return cls(index, tuple(options), labels)

    def with_option(self, number: int, option: PyTree) -> "Branches":
        """One design that has chosen it."""
        options = tuple(option if n == number else own for n, own in enumerate(self.options))
        return Branches(np.asarray(number, self.index.dtype), options, self.labels)

    def __repr__(self) -> str:
        return f"Branches({self.index!r}, {dict(zip(self.labels, self.options, strict=True))!r})"


def is_branches(node: Any) -> bool:
    return isinstance(node, Branches)


def has_branches(tree: PyTree) -> bool:
    return any(map(is_branches, jax.tree.leaves(tree, is_branches)))


def in_use(x: PyTree, where: Any = np.True_) -> Iterator[Any]:
    """For each array of these designs, which of them have chosen its branch."""
    for node in jax.tree.leaves(x, is_branches):
        yield where
        for number, option in enumerate(node.options if is_branches(node) else ()):
            yield from in_use(option, where & (node.index == number))


def with_unused(x: PyTree, others: PyTree) -> PyTree:
    """The designs, with the values of `others` in the branches that they have not chosen."""
    if not has_branches(x):
        return x

    def own_if(used: Any, own: Any, other: Any) -> Any:
        if array_module(used, own, other) is not np:
            return choose(used, own, other.astype(own.dtype))
        trailing = (1,) * (np.ndim(own) - np.ndim(used))
        return np.where(np.reshape(used, np.shape(used) + trailing), own, other).astype(own.dtype)

    leaves, structure = jax.tree.flatten(x)
    return jax.tree.unflatten(structure, map(own_if, in_use(x), leaves, jax.tree.leaves(others)))


def without_unused(x: PyTree) -> PyTree:
    """With zeros there, so that designs which a function cannot tell apart are equal."""
    if not has_branches(x):
        return x
    return with_unused(x, jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), x))

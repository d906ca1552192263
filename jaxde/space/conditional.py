"""A `Choice` that holds variables becomes `Branches`, with a `Categorical` to choose by."""

from collections.abc import Sequence
from typing import Any

import jax

from jaxde.arrays import PyTree
from jaxde.branches import INDEX, Branches
from jaxde.choices import Constant, Options
from jaxde.space.variables import Categorical, Choice, is_variable


def with_branches(space: PyTree) -> PyTree:
    if not any(map(_is_conditional, jax.tree.leaves(space, is_variable))):
        return space
    return jax.tree.map(_expanded, space, is_leaf=is_variable)


def _holds_variables(tree: PyTree) -> bool:
    return any(map(is_variable, jax.tree.leaves(tree, is_variable)))


def _is_conditional(node: Any) -> bool:
    return isinstance(node, Choice) and _holds_variables(node.options.values)


def _expanded(node: Any) -> Any:
    if not _is_conditional(node):
        return node
    if node.shape:
        raise ValueError("a Choice that holds variables cannot have a shape; make a list of them")
    labels = _labels(node.options.values)
    return Branches(Categorical(labels), tuple(map(_branch, node.options.values)), labels)


def _branch(option: PyTree) -> PyTree:
    """Whatever holds no variable stands in each design as it is."""

    def is_whole(node: Any) -> bool:
        return is_variable(node) or not _holds_variables(node)

    def part(node: Any) -> Any:
        return _expanded(node) if is_variable(node) else Constant(Options([node]))

    return jax.tree.map(part, option, is_leaf=is_whole)


def _labels(options: Sequence[Any]) -> tuple[str, ...]:
    """By a string that each has in the same place, if they differ in it; else by their numbers."""

    def strings(option: Any) -> dict[Any, str]:
        pairs = jax.tree.leaves_with_path(option, is_variable)
        return {path: leaf for path, leaf in pairs if isinstance(leaf, str)}

    every = [*map(strings, options)]
    for path in [*(path for own in every for path in own), None]:
        names = [own.get(path, next(iter(own.values()), "")) for own in every]
        names = [name or str(number) for number, name in enumerate(names)]
        if len({*names, INDEX}) > len(names):
            return tuple(names)
    return tuple(map(str, range(len(options))))

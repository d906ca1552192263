"""Designs of any structure, as dicts, lists and tuples."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxde.engine.settings import plain
from jaxde.pytree import PyTree
from jaxde.space import dotted


def simplified(
    tree: PyTree, convert: Callable[[Any, Any], Any] = lambda _, leaf: leaf, path: Any = ()
) -> Any:
    """The tree with `convert(path, leaf)` for each leaf, and a dict for each unusual node."""
    if tree is None:
        return None
    if jax.tree_util.all_leaves([tree]):
        return convert(path, tree)
    pairs = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree)
    children = {key: simplified(child, convert, (*path, key)) for (key,), child in pairs}
    if type(tree) in (list, tuple):
        return type(tree)(children.values())
    if type(tree) is dict:
        return {key.key: child for key, child in children.items()}
    return {dotted((key,)): child for key, child in children.items()}


def described(x: PyTree, labels: Mapping[str, list[Any]]) -> Any:
    """Like `Problem.describe`, from the labels that a result's settings keep."""
    return simplified(x, lambda path, leaf: _named(plain(leaf), labels.get(dotted(path))))


def variables(x: PyTree, labels: Mapping[str, list[Any]]) -> dict[str, Any]:
    """The described value of each variable, by its name."""
    pairs = ((dotted(path), leaf) for path, leaf in jax.tree.leaves_with_path(x))
    return {name: _named(plain(leaf), labels.get(name)) for name, leaf in pairs}


def columns(x: PyTree, labels: Mapping[str, list[Any]]) -> Iterator[tuple[str, list[Any]]]:
    """For a stack of designs, a heading and a column for each number in one design."""
    for path, leaf in jax.tree.leaves_with_path(x):
        name = dotted(path)
        for index in np.ndindex(leaf.shape[1:]):
            heading = "x" + f".{name}" * bool(path) + "".join(f"[{i}]" for i in index)
            yield heading, _named(leaf[:, *index].tolist(), labels.get(name))


def _named(value: Any, labels: list[Any] | None) -> Any:
    if labels is None:
        return value
    return [_named(item, labels) for item in value] if isinstance(value, list) else labels[value]


def written(value: Any) -> str:
    """A variable's value for people to read."""
    if isinstance(value, list):
        return ", ".join(f"[{written(v)}]" if isinstance(v, list) else written(v) for v in value)
    return f"{value:.10g}" if isinstance(value, float) else str(value)

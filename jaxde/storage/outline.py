"""The structure of a pytree in JSON, for trees that must open without their classes."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.space import dotted


def outline_of(tree: PyTree) -> Any:
    return to_json(simplified(tree, lambda path, _: jax.tree_util.keystr(path)))


def from_outline(outline: Any, leaf: Callable[[str], Any]) -> PyTree:
    """The `simplified` tree, with `leaf(name)` for each name that `named_arrays` gave."""
    return jax.tree.map(leaf, from_json(outline))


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


def to_json(node: Any) -> Any:
    """JSON alone would lose tuples, and keys that are not strings."""
    if isinstance(node, dict):
        return {"dict": [to_json(list(pair)) for pair in node.items()]}
    if isinstance(node, list):
        return [to_json(item) for item in node]
    if isinstance(node, tuple):
        return {"tuple": to_json(list(node))}
    if isinstance(node, np.generic):
        return to_json(node.item())
    return node if node is None or isinstance(node, int | float | str) else str(node)


def from_json(node: Any) -> Any:
    if isinstance(node, dict):
        return dict(from_json(node["dict"])) if "dict" in node else tuple(from_json(node["tuple"]))
    return [from_json(item) for item in node] if isinstance(node, list) else node

"""The structure of a pytree in JSON, for trees that must open without their classes."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.branches import INDEX, Branches
from jaxde.choices import Constant, Options
from jaxde.evaluation.simplifying import simplified
from jaxde.space import dotted
from jaxde.storage.plain import plain


def outline_of(tree: PyTree) -> Any:
    return to_json(simplified(tree, lambda path, _: jax.tree_util.keystr(path)))


def from_outline(outline: Any, leaf: Callable[[str], Any]) -> PyTree:
    """The `simplified` tree, with `leaf(name)` for each name that `named_arrays` gave."""
    return jax.tree.map(leaf, from_json(outline))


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


def branch_outline(x: PyTree, within: bool = False, start: Any = ()) -> dict[str, Any]:
    """By path, what the `simplified` designs lack of their `Branches`: labels and constants."""
    found: dict[str, Any] = {}
    for path, node in jax.tree.leaves_with_path(x, lambda n: isinstance(n, Branches | Constant)):
        name = dotted(path := (*start, *path))
        if isinstance(node, Constant) and within:
            found[name] = {"constant": to_json(jax.tree.map(plain, node.option.values[0]))}
        elif isinstance(node, Branches):
            found[name] = {"labels": node.labels}
            for label, option in zip(node.labels, node.options, strict=True):
                found |= branch_outline(option, True, (*path, jax.tree_util.DictKey(label)))
    return found


def with_branches(x: PyTree, outline: dict[str, Any], path: Any = ()) -> PyTree:
    """The `simplified` designs, with that put back."""
    own = outline.get(dotted(path), {})
    if "constant" in own:
        return Constant(Options([from_json(own["constant"])]))
    if not (outline and isinstance(x, dict | list | tuple)):
        return x
    x = jax.tree.map_with_path(
        lambda key, child: with_branches(child, outline, (*path, *key)),
        x,
        is_leaf=lambda node, whole=x: node is not whole,
    )
    labels = tuple(own.get("labels", ()))
    return Branches(x[INDEX], tuple(x[label] for label in labels), labels) if labels else x

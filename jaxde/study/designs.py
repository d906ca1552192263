"""Designs of any structure, as dicts, lists and tuples."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxde.pytree import PyTree
from jaxde.space import dotted
from jaxde.storage.outline import simplified
from jaxde.storage.settings import plain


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

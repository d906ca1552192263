"""Designs of any structure, as dicts, lists and tuples."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.choices import indices
from jaxde.evaluation.simplifying import simplified
from jaxde.search.labels import column_headings, labelled, named
from jaxde.space import dotted
from jaxde.storage.plain import plain


def described(x: PyTree, settings: Mapping[str, Any]) -> Any:
    """Like `Result.describe`, in data that JSON can hold."""
    values = {path: _plain(own) for path, own in labelled(x, settings)}
    return simplified(indices(x), lambda path, _: values[path])


def variables(x: PyTree, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The value of each variable as people read it, by the variable's name."""
    names = settings.get("names", {})
    return {
        dotted(path): named(path, values, settings) if dotted(path) in names else _plain(values)
        for path, values in labelled(x, settings, unused=False)
    }


def columns(x: PyTree, settings: Mapping[str, Any], prefix: str = "x") -> dict[str, list[Any]]:
    """For a stack of designs, a column for each number in one design, by its heading."""
    found = {}
    for path, values in labelled(x, settings):
        naming = settings.get("names", {}).get(dotted(path))
        for index, heading in column_headings(prefix, path, values.shape[1:], naming):
            column = np.moveaxis(values, 0, -1)[index]
            found[heading] = _plain(column) if column.dtype == object else column.tolist()
    return found


def _plain(values: np.ndarray) -> Any:
    return jax.tree.map(plain, values.tolist()) if values.dtype == object else plain(values)


def written(value: Any) -> str:
    """A variable's value for people to read."""
    if isinstance(value, dict):
        return ", ".join(f"{name} {written(own)}" for name, own in value.items())
    if isinstance(value, list):
        return ", ".join(f"[{written(v)}]" if isinstance(v, list) else written(v) for v in value)
    return f"{value:.10g}" if isinstance(value, float) else str(value)

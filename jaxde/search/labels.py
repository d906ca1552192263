"""Designs as people name them, from what a result's settings keep of the space."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.choices import Chosen, presented
from jaxde.space import as_listed, by_name, dotted, on_steps


def labelled(x: PyTree, settings: Mapping[str, Any]) -> Iterator[tuple[Any, np.ndarray]]:
    """Each variable's path and values: options, labels, or numbers as they were listed."""
    for path, node in jax.tree.leaves_with_path(x, _is_chosen):
        labels, listed = (settings.get(kind, {}).get(dotted(path)) for kind in ("labels", "listed"))
        if _is_chosen(node):
            labels, node = node.options.values, node.index
        values = np.asarray(node)
        if labels is not None:
            values = np.fromiter(labels, object)[values.ravel()].reshape(values.shape)
        if (steps := settings.get("steps", {}).get(dotted(path))) is not None:
            values = on_steps(values, *map(np.array, steps))
        yield path, values if listed is None else np.asarray(as_listed(values, np.array(listed)))


def described(x: PyTree, settings: Mapping[str, Any]) -> PyTree:
    """Like `Problem.describe`."""
    values = [named(path, values, settings) for path, values in labelled(x, settings)]
    return presented(jax.tree.unflatten(jax.tree.structure(x, _is_chosen), values))


def named(path: Any, values: np.ndarray, settings: Mapping[str, Any]) -> Any:
    """One variable of one design in plain Python, with its items by name if they have names."""
    naming = settings.get("names", {}).get(dotted(path))
    return values.tolist() if naming is None else by_name(values, **naming)


def _is_chosen(node: Any) -> bool:
    return isinstance(node, Chosen)

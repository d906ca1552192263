"""Designs as people name them, from what a result's settings keep of the space."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxde.arrays import PyTree
from jaxde.branches import in_use
from jaxde.choices import Chosen, presented
from jaxde.space import as_listed, by_name, dotted, on_steps


def labelled(
    x: PyTree, settings: Mapping[str, Any], unused: bool = True
) -> Iterator[tuple[Any, np.ndarray]]:
    """Each variable's path and values: options, labels, or numbers as they were listed.

    In a branch that is not chosen, they are None. Without `unused`, such variables are left out.
    """
    pairs = jax.tree.leaves_with_path(x, _is_chosen)
    for (path, node), used in zip(pairs, map(np.asarray, in_use(x)), strict=True):
        labels, listed = (settings.get(kind, {}).get(dotted(path)) for kind in ("labels", "listed"))
        if _is_chosen(node):
            labels, node = node.options.values, node.index
        values = np.asarray(node)
        if labels is not None:
            values = np.fromiter(labels, object)[values.ravel()].reshape(values.shape)
        if (steps := settings.get("steps", {}).get(dotted(path))) is not None:
            values = on_steps(values, *map(np.array, steps))
        values = values if listed is None else np.asarray(as_listed(values, np.array(listed)))
        if not used.all():
            values = values.astype(object)
            values[~used] = None
        if unused or used.any():
            yield path, values


def described(x: PyTree, settings: Mapping[str, Any]) -> PyTree:
    """Like `Problem.describe`."""
    values = [named(path, values, settings) for path, values in labelled(x, settings)]
    return presented(jax.tree.unflatten(jax.tree.structure(x, _is_chosen), values))


def named(path: Any, values: np.ndarray, settings: Mapping[str, Any]) -> Any:
    """One variable of one design in plain Python, with its items by name if they have names."""
    naming = settings.get("names", {}).get(dotted(path))
    return (
        values.tolist() if naming is None or values.dtype == object else by_name(values, **naming)
    )


def column_headings(
    prefix: str, path: Any, shape: tuple[int, ...], naming: Mapping[str, Any] | None
) -> Iterator[tuple[tuple[int, ...], str]]:
    """In a table, each number of a variable has a column: its index and its heading."""
    name = f"{prefix}.{dotted(path)}" if path else prefix
    for index in np.ndindex(shape):
        place = index if not naming or naming["kind"] == "order" else [naming["names"][index[0]]]
        yield index, name + "".join(f"[{i}]" for i in place)


def objective_headings(names: list[str]) -> list[str]:
    """Apart from the other columns of a table."""
    taken = ("problem", "algorithm", "run", "violation", "error", "x", "aux")
    return [name + " (objective)" * (re.split(r"[.\[]", name)[0] in taken) for name in names]


def _is_chosen(node: Any) -> bool:
    return isinstance(node, Chosen)

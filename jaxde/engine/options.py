"""From a user's options to a checked `Search`."""

import math
from typing import Any

import jax
import numpy as np

from jaxde.algorithms.auto import auto
from jaxde.algorithms.base import Algorithm
from jaxde.checks import require_count, require_range
from jaxde.encodings.layout import Layout, make_layout
from jaxde.encodings.tour import EdgeSets
from jaxde.engine.first_designs import starting_rows
from jaxde.engine.search import Search
from jaxde.pytree import Numeric, PyTree, array_module, default_float, default_int, is_traced


def make_search(
    space: PyTree,
    algorithm: Algorithm | None = None,
    *,
    max_evaluations: int | None = None,
    target: Numeric | None = None,
    tolerance: Numeric | None = None,
    x0: PyTree = None,
    maximize: bool = False,
    restarts: bool | None = None,
    epsilon: bool | None = None,
    local_search: bool | None = None,
    history_size: int = 100,
    dtype: Any = float,
) -> Search:
    algorithm = _checked_algorithm(algorithm)
    layout = make_layout(space, algorithm)
    budget = _default_budget(layout) if max_evaluations is None else max_evaluations
    budget = require_count("max_evaluations", budget, 1)
    algorithm = _with_float_leaves(algorithm.configure(layout, budget))
    layout = layout.redrawing(algorithm.redraw)
    dtype = default_int() if np.dtype(dtype).kind in "biu" else default_float()
    if tolerance is not None:
        tolerance = _scalar("tolerance", tolerance, low=0).astype(default_float())
    return Search(
        layout=layout,
        algorithm=algorithm,
        x0=None if x0 is None else starting_rows(x0, space, layout, algorithm.population_size or 1),
        target=None if target is None else signed_target(target, maximize, dtype),
        tolerance=tolerance,
        max_evaluations=budget,
        reserved=0,
        maximize=bool(maximize),
        constrained=True,
        equalities=False,
        restarts=_switch("restarts", restarts, algorithm.thorough),
        epsilon=_switch("epsilon", epsilon, algorithm.thorough),
        local_search=_switch("local_search", local_search, algorithm.thorough),
        history_size=require_count("history_size", history_size, 1),
        dtype=dtype,
    )


def _checked_algorithm(algorithm: Any) -> Algorithm:
    if algorithm is None:
        return auto()
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithm must be made by a call such as jaxde.de(), not {algorithm!r}")
    return algorithm


def _default_budget(layout: Layout) -> int:
    """10,000, and 2,000 for each dimension or 200 for each city; at most a million."""
    shares = ((200 if isinstance(b, EdgeSets) else 2_000) * b.size for b in layout.blocks)
    return min(10_000 + sum(shares), 1_000_000)


def _switch(name: str, value: Any, default: bool) -> bool:
    if value is not None and not isinstance(value, bool | np.bool):
        raise TypeError(f"{name} must be True, False or None, not {value!r}")
    return default if value is None else bool(value)


def _scalar(name: str, value: Numeric, low: float = -math.inf) -> Any:
    require_range(name, value, low)
    if np.ndim(value):
        raise ValueError(
            f"{name} must be one number, not of shape {np.shape(value)}; sweep by vmap"
        )
    return array_module(value).asarray(value)


def _with_float_leaves(algorithm: Algorithm) -> Algorithm:
    """So that `f=1`, `f=0.5` and an array all share one compiled program."""

    def as_float(path: Any, leaf: Numeric) -> Numeric:
        array = array_module(leaf).asarray(leaf)
        if array.ndim and path[0].name in ("f", "cr"):
            raise ValueError(f"{path[0].name} must be one number; to sweep it, use jax.vmap")
        return array if array.ndim else array.astype(default_float())

    return jax.tree.map_with_path(as_float, algorithm)


def signed_target(target: Numeric, maximize: bool, dtype: np.dtype) -> Numeric:
    target = _scalar("target", target)
    target = target.astype(float) if target.dtype.kind == "u" else target
    signed = -target if maximize else target
    if dtype.kind == "i" and not (is_traced(target) and target.dtype.kind == "i"):
        xp, limit = array_module(target), 0.99 * np.iinfo(dtype).max
        signed = xp.floor(xp.clip(signed, -limit, limit))
    return signed.astype(dtype)

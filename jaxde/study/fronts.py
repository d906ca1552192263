"""Fronts in a study: each run is judged by its hypervolume, and each point is a row."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxde.objectives import checked_reference
from jaxde.search.fronts.front import Front, reference_beyond
from jaxde.search.labels import objective_headings
from jaxde.search.result import Result
from jaxde.study import designs
from jaxde.study.table import as_records

_MOST_TARGETS = 1000
_SHARED = ("feasible", "violation", "evaluations", "generations", "moves", "status", "failures")


def common_reference(problem: str, fronts: Mapping[str, Front], given: Any) -> list[float]:
    """The one given, or the problem's own, or one a little beyond the best front of all."""
    first, *others = fronts.values()
    if any(front.maximize != first.maximize for front in others):
        raise ValueError(f"the fronts of {problem!r} differ in their objectives or their senses")
    own = ((front.settings or {}).get("reference") for front in fronts.values())
    given = next(filter(None, own), None) if given is None else given
    if given is None:
        return reference_beyond(best_points(fronts), first.maximize)
    return checked_reference(given, len(first.maximize)).tolist()


def best_points(fronts: Mapping[str, Front]) -> np.ndarray:
    """Those that no point of any front beats."""
    import moocore

    points = np.concatenate([front.points() for front in fronts.values()]).astype(float)
    points, senses = points[np.isfinite(points).all(1)], next(iter(fronts.values())).maximize
    return moocore.filter_dominated(points, maximise=senses) if len(points) else points


def scored(front: Front, reference: list[float]) -> Result:
    """A Result whose value is the hypervolume. It has no design, and a history of its end alone."""
    own = jax.device_get(front.replace(observed=None, population=None, state=None))
    volume: Any = np.where(np.isfinite(own.violation), own.hypervolume(reference), -np.inf)
    history: Any = np.where(own.feasible, volume, -np.inf)
    return Result(
        x=None,
        fun=volume,
        restarts=np.zeros_like(own.generations),
        history=history[..., None],
        history_evaluations=own.history_evaluations[..., -1:],
        maximize=True,
        settings=(front.settings or {}) | {"optimum": None},
        **{name: getattr(own, name) for name in _SHARED},
    )


def summary(fronts: Mapping[str, Front]) -> list[dict[str, Any]]:
    """For each algorithm on one problem, the size of its fronts and how far they fall short."""
    best = best_points(fronts)
    spans = np.ptp(best, axis=0) if len(best) else np.zeros(best.shape[1])
    spans = np.where(spans > 0, spans, 1)
    targets = spaced(best[np.argsort(best[:, 0])], _MOST_TARGETS) / spans

    def shortfall(front: Front) -> float | None:
        if not len(targets):
            return None
        median = np.median(front.replace(fun=np.asarray(front.fun) / spans).igd_plus(targets))
        return float(median) if np.isfinite(median) else None

    return [
        {
            "algorithm": algorithm,
            "points": float(np.median(np.sum(np.asarray(front.valid), -1))),
            "merged_points": len(front.points()),
            "igd_plus": shortfall(front),
        }
        for algorithm, front in fronts.items()
    ]


def spaced(rows: np.ndarray, most: int) -> np.ndarray:
    """At most so many rows, evenly spaced from the first to the last."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most), dtype=int)]


def point_records(front: Front) -> list[dict[str, Any]]:
    """A row for each point of each run: its values, its design and any extra data."""
    valid, axes = np.asarray(front.valid), np.ndim(front.valid)
    padded = front._design, front.fun, front.aux
    x, fun, aux = jax.tree.map(lambda a: np.asarray(a)[valid], padded)
    columns = {
        "run": np.nonzero(valid)[0].tolist() if axes > 1 else [0] * len(fun),
        **dict(zip(objective_headings(front.names), fun.T.tolist(), strict=True)),
        **designs.columns(x, front.settings or {}),
        **designs.columns(aux, {}, "aux"),
    }
    return as_records(columns)


def front_data(front: Front, reference: list[float]) -> dict[str, Any]:
    """What JSON has of a front: the points of all its runs merged, with their designs."""
    merged = jax.device_get(front.merged())
    rows = np.flatnonzero(merged.valid)
    each = (jax.tree.map(lambda leaf, n=n: leaf[n], merged._design) for n in rows)
    return {
        "objectives": front.names,
        "maximize": list(front.maximize),
        "reference": reference,
        "points": merged.fun[rows],
        "x": [designs.described(x, front.settings or {}) for x in each],
    }

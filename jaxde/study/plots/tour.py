"""A tour on its map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxde.search.result import Result
from jaxde.study.plots.canvas import Axes, axes, label
from jaxde.study.sample import Sample

_MOST_NAMES = 40


def plot_tour(
    tour: Any,
    coordinates: Any,
    *,
    names: Sequence[str] | None = None,
    closed: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A tour through places at `coordinates`, of shape (n, 2).

    `tour` is a permutation, or a Result whose best run is drawn. Up to 40 `names` are written.
    It is `closed` by default, unless it is a Result for an open route.
    """
    if isinstance(tour, Result):
        sample = Sample(tour)
        closed = not sample.settings.get("open") if closed is None else closed
        tour = sample.design(sample.best or 0)
    if coordinates is None or np.shape(coordinates)[1:] != (2,):
        raise ValueError("drawing a tour needs coordinates of shape (n, 2)")
    order, points = np.asarray(tour), np.asarray(coordinates, float)
    if order.shape != (len(points),) or not np.array_equal(np.sort(order), np.arange(len(points))):
        raise ValueError(f"the tour must list each place from 0 to {len(points) - 1} once")
    if names is not None and len(names) != len(points):
        raise ValueError(f"there are {len(names)} names for {len(points)} places")

    ax, size = axes(ax), float(np.clip(30 / len(points) ** 0.5, 0.5, 5))
    stops = order if closed is False else np.append(order, order[:1])
    route = points[stops.astype(int)]
    ax.plot(*route.T, "o-", linewidth=0.3 + size / 4, markersize=size, mfc="0.15", mew=0)
    if names is not None and len(names) <= _MOST_NAMES:
        backing = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.75, "linewidth": 0}
        for name, point in zip(names, points, strict=True):
            text = ax.annotate(label(name, 20), point, (0, 6), textcoords="offset points")
            text.set(ha="center", size=8, bbox=backing)
        ax.margins(0.1)
    ax.set_aspect("equal", adjustable="datalim")
    return ax

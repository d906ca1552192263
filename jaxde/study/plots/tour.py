"""A tour on its map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxde.problem import Problem
from jaxde.search.result import Result
from jaxde.study.plots.canvas import Axes, axes, label
from jaxde.study.sample import Sample

_MOST_NAMES = 40
_DEGREES = dict.fromkeys(("lat", "latitude"), "north")
_DEGREES |= dict.fromkeys(("lon", "lng", "long", "longitude"), "east")


def plot_tour(
    tour: Any,
    coordinates: Any = None,
    names: Sequence[str] | None = None,
    *,
    closed: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A tour through places at `coordinates`, of shape (n, 2): across, and then up.

    `tour` is a permutation, or a Result whose best run is drawn. A problem with places may stand
    for the coordinates, and its Result needs none. Up to 40 `names` are written. The tour is
    `closed` by default, unless it is of an open route.
    """
    known: dict[str, Any] = {}
    if isinstance(tour, Result):
        sample = Sample(tour)
        known, tour = sample.settings, sample.design(sample.best or 0)
    if isinstance(coordinates, Problem):
        known = coordinates._for_display() | {"open": not getattr(coordinates.space, "closed", 1)}
        coordinates = None
    places = known.get("places", {}) if coordinates is None else _given(coordinates)
    if names is None:
        names = places.get("names") or known.get("names", {}).get("", {}).get("names")
    order, points = _checked(tour, places.get("coordinates"), names)
    closed = not known.get("open") if closed is None else closed

    ax, size = axes(ax), float(np.clip(30 / len(points) ** 0.5, 0.5, 5))
    route = points[np.append(order, order[:1]) if closed else order]
    (line,) = ax.plot(*route.T, "o-", linewidth=0.3 + size / 4, markersize=size, mfc="0.15", mew=0)
    if len(route) > 1:
        from matplotlib.patches import FancyArrowPatch

        arrow: Any = {"arrowstyle": "-|>", "mutation_scale": 14, "color": line.get_color()}
        ax.add_artist(FancyArrowPatch(route[0], route[:2].mean(0), **arrow))
    ax.scatter(route[0, 0], route[0, 1], s=(size + 3) ** 2, marker="s", color="C3", zorder=5)
    if names is not None and len(names) <= _MOST_NAMES:
        _write_names(ax, names, points)
        ax.scatter(points[:, 0], points[:, 1], s=size**2, color="0.15", linewidths=0, zorder=4)
    aspect = 1.0
    if places.get("geographic"):
        aspect = 1 / np.cos(np.radians(np.clip(points[:, 1].mean(), -80, 80)))
        ax.set(xlabel="longitude", ylabel="latitude")
    ax.set_aspect(aspect, adjustable="datalim")
    return ax


def _given(coordinates: Any) -> dict[str, Any]:
    """A data frame's columns may say that they are degrees, and which comes first."""
    kinds = [_DEGREES.get(str(heading).lower()) for heading in getattr(coordinates, "columns", ())]
    if kinds == ["north", "east"]:
        coordinates = np.asarray(coordinates)[:, ::-1]
    return {"coordinates": coordinates, "geographic": {*kinds} == {"north", "east"}}


def _checked(tour: Any, coordinates: Any, names: Any) -> tuple[np.ndarray, np.ndarray]:
    if coordinates is None or np.shape(coordinates)[1:] != (2,):
        raise ValueError("drawing a tour needs coordinates of shape (n, 2)")
    order, points = np.asarray(tour), np.asarray(coordinates, float)
    if order.shape != (len(points),) or not np.array_equal(np.sort(order), np.arange(len(points))):
        raise ValueError(f"the tour must list each place from 0 to {len(points) - 1} once")
    if names is not None and len(names) != len(points):
        raise ValueError(f"there are {len(names)} names for {len(points)} places")
    return order.astype(int), points


def _write_names(ax: Axes, names: Sequence[str], points: np.ndarray) -> None:
    """Each on the side away from its nearest neighbour."""
    gaps = np.linalg.norm(points[:, None] - points[None], axis=-1)
    nearest = np.where(gaps > 0, gaps, np.inf).argmin(1)
    backing = {"boxstyle": "round,pad=0.1", "color": "white", "alpha": 0.75, "linewidth": 0}
    for name, point, other in zip(names, points, points[nearest], strict=True):
        rise, side = (-6, "top") if other[1] > point[1] else (6, "bottom")
        text = ax.annotate(label(name, 20), point, (0, rise), textcoords="offset points")
        text.set(ha="center", va=side, size=8, bbox=backing)
    ax.margins(0.1)

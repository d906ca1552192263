"""The travelling salesman problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Problem, Tour
from jaxde.pytree import annotation
from jaxde_problems.combinatorial.whole_numbers import (
    INT32_MAX,
    as_numbers,
    is_whole,
    needs_64_bits,
    require_64_bits,
)
from jaxde_problems.errors import InputError


@dataclass(frozen=True)
class Origin:
    """What it takes to write a tour in the form of the file that its problem came from.

    A table of places has its `header` and each place's `cells`. If it was text, `heading` and
    `rows` are its lines as they were saved. `geographic` coordinates are degrees.
    """

    tsplib: bool = False
    geographic: bool = False
    header: Sequence[str] = ()
    cells: Sequence[Sequence[str]] = ()
    heading: str = ""
    rows: Sequence[str] = ()
    encoding: str = "utf-8"
    newline: str = "\n"


class TourProblem(Problem, kw_only=True):
    """The shortest tour through some places.

    Attributes:
        coordinates: Where to draw each place, across and then up, or None.
        names: What each place is called, or None.
    """

    coordinates: np.ndarray | None = annotation()
    names: tuple[str, ...] | None = annotation()
    _origin: Origin | None = annotation()

    def _for_display(self) -> dict[str, Any]:
        shown = super()._for_display()
        if "places" in shown and self._origin and self._origin.geographic:
            shown["places"]["geographic"] = True
        return shown


def tour_length(tour: jax.Array, distances: jax.Array) -> jax.Array:
    return jnp.asarray(distances)[tour, jnp.roll(tour, -1)].sum()


def long_tour_length(tour: jax.Array, distances: jax.Array) -> jax.Array:
    require_64_bits("distances of a tour")
    return tour_length(tour, distances)


def path_length(tour: jax.Array, distances: jax.Array) -> jax.Array:
    return jnp.asarray(distances)[tour[:-1], tour[1:]].sum()


def long_path_length(tour: jax.Array, distances: jax.Array) -> jax.Array:
    require_64_bits("distances of a tour")
    return path_length(tour, distances)


def is_round_trip(problem: Problem) -> bool:
    """Whether a tour of the problem is as good from any start."""
    restricted = problem.constraints or problem.equalities or problem.repair
    plain_length = problem.objective in (tour_length, long_tour_length)
    return plain_length and not (restricted or problem.space.has_ends)


def from_first_city(tours: Any) -> np.ndarray:
    """Each tour along the last axis, turned to begin at city 0."""
    tours = np.asarray(tours)
    steps = tours.argmin(axis=-1, keepdims=True) + np.arange(tours.shape[-1])
    return np.take_along_axis(tours, steps % tours.shape[-1], axis=-1)


def tsp(
    distances: Any,
    *,
    start: int | str | None = None,
    end: int | str | None = None,
    closed: bool = True,
    coordinates: Any = None,
    names: Sequence[str] | None = None,
    name: str | None = None,
    optimum: float | None = None,
) -> TourProblem:
    """The shortest tour, where `distances[a, b]` is the cost of going from a to b.

    The matrix may be asymmetric, and its diagonal is not used. Infinity is a missing road. Whole
    distances give exact whole lengths. `coordinates`, of shape (n, 2), and `names` are for show.
    `start`, `end` and `closed` are as for `Tour`.
    """
    matrix = as_numbers(distances, "distances")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"the distances must be a square matrix, not of shape {matrix.shape}")
    if coordinates is not None:
        coordinates = as_numbers(coordinates, "coordinates").astype(float)
        if coordinates.shape != (len(matrix), 2):
            raise InputError(f"the coordinates must have the shape {(len(matrix), 2)}")
    if names is not None and len(names) != len(matrix):
        raise InputError(f"there are {len(names)} names for {len(matrix)} places")

    if matrix.diagonal().any():
        matrix = matrix.copy()
        np.fill_diagonal(matrix, 0)
    # A tour leaves each city once, so these add up to a bound on its length.
    shortest = matrix.min(axis=1).astype(float)
    longest = np.maximum(matrix.max(axis=1), -shortest)
    if not (known := np.isfinite(shortest)).all():
        message = f"row {np.argmin(known)} of the distances is not finite"
        raise InputError(f"{message}; only +inf is allowed, where there is no road")
    objective = tour_length if closed else path_length
    if np.isfinite(longest).all() and is_whole(matrix):
        if needs_64_bits(longest.sum(), "distances of a tour"):
            objective = long_tour_length if closed else long_path_length
        matrix = matrix.astype(np.int32 if longest.max() <= INT32_MAX else np.int64, copy=False)
    return TourProblem(
        objective,
        Tour(matrix, start=_row(start, names), end=_row(end, names), closed=closed),
        args=(matrix,),
        name=name,
        optimum=optimum,
        coordinates=coordinates,
        names=None if names is None else tuple(map(str, names)),
    )


def _row(place: int | str | None, names: Sequence[str] | None) -> int | None:
    if not isinstance(place, str):
        return place
    if names is None or place not in (listed := list(names)):
        raise InputError(f"there is no place called {place!r} among the names=")
    return listed.index(place)

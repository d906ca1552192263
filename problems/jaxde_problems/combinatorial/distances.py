"""Distance matrices from coordinates."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy  # Its parts are slow to import, and load on first use.

from jaxde_problems.errors import InputError

Metric = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""The distances from each of some points to each of some others."""

MEAN_EARTH_RADIUS_KM = 6371.0088
_CELLS_PER_BLOCK = 2**19


@contextlib.contextmanager
def room_for(places: int) -> Iterator[None]:
    """Say what took the memory, if it runs out while a matrix is built."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"there is not enough memory for {places:,} places, whose distances take up to "
            f"{8e-9 * places**2:.2g} GB; allow more memory, or use fewer places"
        ) from None


def distance_matrix(points: np.ndarray, metric: Metric, dtype: Any = float) -> np.ndarray:
    """Built a few rows at a time, so that the matrix is the only large array."""
    matrix = np.empty((len(points), len(points)), dtype)
    step = max(1, _CELLS_PER_BLOCK // len(points))
    for start in range(0, len(points), step):
        matrix[start : start + step] = metric(points[start : start + step], points)
    np.fill_diagonal(matrix, 0)
    return matrix


def euclidean(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return scipy.spatial.distance.cdist(starts, ends)


def great_circle(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Kilometres between points given as latitude and longitude in degrees."""
    return MEAN_EARTH_RADIUS_KM * _central_angle(np.radians(starts), np.radians(ends))


def _central_angle(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    chords = scipy.spatial.distance.cdist(_on_unit_sphere(starts), _on_unit_sphere(ends))
    return 2 * np.arcsin(np.minimum(chords / 2, 1))


def _on_unit_sphere(points: np.ndarray) -> np.ndarray:
    latitude, longitude = points.T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def tsplib_degrees(points: np.ndarray) -> np.ndarray:
    """TSPLIB writes 12 degrees 30 minutes as 12.30."""
    degrees = np.trunc(points)
    return degrees + 5 * (points - degrees) / 3


def _tsplib_geo(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    # The published optima depend on this short pi and this radius.
    starts, ends = (3.141592 * tsplib_degrees(points) / 180 for points in (starts, ends))
    return np.floor(6378.388 * _central_angle(starts, ends) + 1)


def _pseudo_euclidean(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return np.ceil(np.sqrt(scipy.spatial.distance.cdist(starts, ends, "sqeuclidean") / 10))


def _rounded(norm: Any) -> Metric:
    return lambda starts, ends: np.floor(scipy.spatial.distance.cdist(starts, ends, norm) + 0.5)


TSPLIB_METRICS: dict[str, Metric] = {
    "EUC_2D": _rounded("euclidean"),
    "EUC_3D": _rounded("euclidean"),
    "MAN_2D": _rounded("cityblock"),
    "MAN_3D": _rounded("cityblock"),
    "MAX_2D": _rounded("chebyshev"),
    "MAX_3D": _rounded("chebyshev"),
    "CEIL_2D": lambda starts, ends: np.ceil(euclidean(starts, ends)),
    "ATT": _pseudo_euclidean,
    "GEO": _tsplib_geo,
}

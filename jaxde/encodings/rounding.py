"""Bounds in the precision of a search."""

import numpy as np

from jaxde.checks import precision_remedy, warn

_FEW_FLOATS = 100


def floats_within(
    low: np.ndarray, high: np.ndarray, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest float between the bounds. XLA reads subnormal ones as 0.

    A variable whose bounds are equal is a constant, and is rounded to nearest like any other.
    """
    kind, pinned = np.finfo(dtype), low == high
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        nearest = low.astype(dtype)
        if not np.isfinite(high.astype(dtype) - nearest).all():
            raise ValueError(f"its range overflows {dtype}; {precision_remedy('narrow it')}")
        pinned &= (low == 0) | (np.abs(nearest) >= kind.tiny)
        least = np.where(pinned, nearest, _rounded_up(low, dtype))
        most = np.where(pinned, nearest, 0 - _rounded_up(-high.astype(np.longdouble), dtype))
        step = np.maximum(kind.eps * np.maximum(abs(least), abs(most)), kind.tiny)
    remedy = precision_remedy("shift or rescale the variable")
    if (empty := least > most).any():
        raise ValueError(f"no {dtype} lies in [{low[empty][0]}, {high[empty][0]}]; {remedy}")
    if (coarse := ~pinned & (most - least < _FEW_FLOATS * step)).any():
        bounds = f"[{low[coarse][0]}, {high[coarse][0]}]"
        warn(f"{dtype} can hardly tell the numbers in {bounds} apart; {remedy}")
    return least, most


def _rounded_up(exact: np.ndarray, dtype: np.dtype) -> np.ndarray:
    nearest, tiny = exact.astype(dtype), np.finfo(dtype).tiny
    below = nearest.astype(np.longdouble) < exact.astype(np.longdouble)
    rounded = np.where(below, np.nextafter(nearest, dtype.type(np.inf)), nearest)
    return np.where(abs(rounded) < tiny, tiny * (rounded > 0), rounded)

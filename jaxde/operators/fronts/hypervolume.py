"""The volume that each point alone dominates, up to a reference point.

The first two objectives are swept exactly, in each of many *cells* of the other objectives: the
points that reach a cell make a staircase there, and each owns the corner that sticks out. Three
objectives need a cell for each point. More have too many cells, of which some stand for all.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.arrays import put_rows, take
from jaxde.operators.fronts.pairs import ascending, places
from jaxde.operators.kernels import scalar_kernel

_SAMPLED_CELLS = 512
# Memory grows with the points times this.
_CELLS_AT_ONCE = 512


class Sweep:
    """Points between 0 and `reference`, in order, so that any subset of them can be measured."""

    def __init__(self, points: jax.Array, reference: float):
        points, self._reference = jnp.minimum(points, reference), reference
        self._places, self._points = _sorted(points[:, 0], points)
        self._order = ascending(self._places)
        self._widths = _gaps(self._points[:, 0], reference)
        self._corners, self._sizes = _cells(points[:, 2:], reference)

    def contributions(self, present: jax.Array) -> jax.Array:
        """Of the `present` points, none of which may dominate another. Others get 0."""
        heights = jnp.where(take(present, self._order), self._points[:, 1], self._reference)

        def within(cells: Any) -> jax.Array:
            tops, sizes = heights[:, None], cells[1]
            for number, corners in enumerate(cells[0], 2):
                reaches = self._points[:, number, None] <= corners[None]
                tops = jnp.where(reaches, tops, self._reference)
            data = tops, self._widths, sizes, jnp.full_like(sizes, self._reference)
            return lax.platform_dependent(*data, cpu=_corners_by_rows, default=_corners_at_once)

        cells = self._corners, self._sizes
        if len(self._sizes) <= _CELLS_AT_ONCE:
            return take(within(cells), self._places)
        missing = -len(self._sizes) % _CELLS_AT_ONCE
        blocks = jax.tree.map(lambda a: jnp.pad(a, (0, missing)).reshape(-1, _CELLS_AT_ONCE), cells)
        total, _ = lax.scan(lambda t, block: (t + within(block), None), 0 * heights, blocks)
        return take(total, self._places)


def _sorted(keys: jax.Array, rows: jax.Array) -> tuple[jax.Array, jax.Array]:
    own = places(keys)
    return own, put_rows(rows, own, rows)


def _gaps(ascending: jax.Array, end: float) -> jax.Array:
    return jnp.append(ascending[1:], np.float32(end)) - ascending


def _cells(points: jax.Array, reference: float) -> tuple[list[jax.Array], jax.Array]:
    """The lower corner of each cell, by objective, and its size."""
    if (dimensions := points.shape[1]) == 0:
        return [], jnp.ones(1, jnp.float32)
    if dimensions == 1:
        corners = _sorted(points[:, 0], points[:, 0])[1]
        return [corners], _gaps(corners, reference)
    # Steps by the powers of a generalised golden ratio fill a cube evenly.
    ratio = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)
    steps = np.outer(ratio ** -np.arange(1.0, dimensions + 1), np.arange(_SAMPLED_CELLS))
    corners = jnp.asarray(reference * ((0.5 + steps) % 1), jnp.float32)
    return list(corners), jnp.full(
        _SAMPLED_CELLS, reference**dimensions / _SAMPLED_CELLS, "float32"
    )


def _corners_at_once(
    tops: jax.Array, widths: jax.Array, sizes: jax.Array, ceiling: jax.Array
) -> jax.Array:
    """A row of `tops` owns a cell from where it is the lowest until the next that is lower."""
    lowest = lax.cummin(tops)
    before = jnp.concatenate([ceiling[None], lowest[:-1]])
    second = lax.cummin(jnp.maximum(tops, before))
    to_the_end = lax.cumsum(widths[:, None] * (second - lowest), reverse=True)
    owned = jnp.where(tops < before, to_the_end, 0)
    of_the_next = jnp.pad(lax.cummax(owned, reverse=True)[1:], ((0, 1), (0, 0)))
    return (jnp.maximum(owned - of_the_next, 0) * sizes[None]).sum(1)


@scalar_kernel
def _corners_by_rows(
    tops: jax.Array, widths: jax.Array, sizes: jax.Array, ceiling: jax.Array
) -> jax.Array:
    """The same, for a CPU, whose cumulative operations are slow."""

    def forward(before: Any, row: Any) -> Any:
        lowest = jnp.minimum(before[0], row[0])
        second = jnp.minimum(before[1], jnp.maximum(before[0], row[0]))
        volume = row[1] * (second - lowest) * sizes
        # The sign flags a new owner.
        return (lowest, second), jnp.where(row[0] < before[0], -volume, volume)

    def backward(since: jax.Array, volume: jax.Array) -> Any:
        since, owns = since + jnp.abs(volume), jnp.signbit(volume)
        return jnp.where(owns, 0, since), jnp.where(owns, since, 0).sum()

    volumes = lax.scan(forward, (ceiling, ceiling), (tops, widths))[1]
    return lax.scan(backward, 0 * ceiling, volumes, reverse=True)[1]

"""Bringing real vectors back inside their bounds."""

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric
from jaxde.operators.bits import unit

BOUNDARIES = ("redraw", "clip", "reflect", "midpoint")
# The share of a range that the smooth fold bends, and the share of that which is cut off flat, so
# that a bound is met exactly.
_MARGIN, _FLAT = 0.05, 1e-3


def enforce_bounds(
    key: jax.Array, x: jax.Array, parent: jax.Array, low: Numeric, high: Numeric, method: str
) -> jax.Array:
    """Replace each coordinate of `x` that is out of bounds, and leave the others untouched.

    "redraw" takes a uniform value, "clip" the bound, "reflect" the mirror image in the bound, and
    "midpoint" the point halfway from the parent to the bound.
    """
    low, high = (jnp.broadcast_to(jnp.asarray(bound, x.dtype), x.shape) for bound in (low, high))
    bound = jnp.where(x < low, low, high)
    if method == "redraw":
        inside = low + unit(key, x.shape, x.dtype) * (high - low)
    elif method == "clip":
        inside = bound
    elif method == "reflect":
        inside = bound - (x - bound)
    elif method == "midpoint":
        inside = parent + (bound - parent) / 2
    else:
        raise ValueError(f"unknown boundary {method!r}; choose from {', '.join(BOUNDARIES)}")
    # Rounding or a far reflection can land outside once more.
    inside = jnp.where(inside > low, jnp.where(inside < high, inside, high), low)
    return jnp.where((low <= x) & (x <= high), x, inside)


def fold_smoothly(points: jax.Array, low: jax.Array, high: jax.Array, span: jax.Array) -> jax.Array:
    """Any points, mirrored into the box. Near a bound the map is a parabola, so it has no kink."""
    low, high, margin = low[None], high[None], _MARGIN * span[None]
    start, end, width = low - margin, high + margin, high - low + 2 * margin
    # From the nearer bound, since the other may be too far to count from.
    edge, inwards = jnp.where(points < start, start, end), jnp.where(points < start, 2, -2) * width
    turns = (points - edge) / inwards
    mirrored = edge + inwards * jnp.abs(turns - jnp.round(turns))
    points = jnp.where((points < start) | (points > end), mirrored, points)
    above, below = (points - start) / (2 * margin), (end - points) / (2 * margin)
    depth = margin * ((1 + _FLAT) * jnp.minimum(above, below) ** 2 - _FLAT)
    points = jnp.where(above < 1, low + depth, jnp.where(below < 1, high - depth, points))
    return jnp.where(points > low, jnp.minimum(points, high), low)  # Unlike a clip, this stops NaN.


def orientation(point: jax.Array, low: jax.Array, high: jax.Array, span: jax.Array) -> jax.Array:
    """-1 for each coordinate that `fold_smoothly` mirrors, and 1 for the others."""
    start, end = low - _MARGIN * span, high + _MARGIN * span
    turns = jnp.maximum(start - point, point - end) / (2 * (end - start))
    return jnp.where(turns > jnp.round(turns), -1, 1).astype(point.dtype)


def unfold(point: jax.Array, low: jax.Array, high: jax.Array, span: jax.Array) -> jax.Array:
    """A point that `fold_smoothly` takes to this one."""
    margin = _MARGIN * span
    depth = jnp.minimum(point - low, high - point) / margin
    inset = margin * (2 * jnp.sqrt((depth + _FLAT) / (1 + _FLAT)) - 1)
    return jnp.where(
        depth < 1, jnp.where(point - low < high - point, low + inset, high - inset), point
    )

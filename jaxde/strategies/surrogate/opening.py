"""The first designs, which need no model."""

import jax
import jax.numpy as jnp

from jaxde.arrays import default_float, join_rows, repeated, row_count, take
from jaxde.encodings.base import Genes
from jaxde.operators.bits import unit
from jaxde.operators.starts import latin_hypercube_start
from jaxde.strategies.context import Context
from jaxde.strategies.surrogate.region import FIRST_RADIUS

_LEAST_OPENING = 8


def is_continuous(context: Context) -> bool:
    """Whether the region can search all of the space."""
    return context.layout.continuous.size == context.layout.size and not context.worst.value.ndim


def opening_designs(key: jax.Array, context: Context) -> Genes:
    """Any start, and then a point to each side of that or of the middle, or else an even spread."""
    layout, size, (placing, turning) = context.layout, context.layout.size, jax.random.split(key)
    if is_continuous(context):
        middle = 0.45 + 0.1 * unit(placing, (1, size), default_float())
        genes = layout.sample(middle)
    else:
        genes = layout.sample(latin_hypercube_start(placing, (max(size + 2, _LEAST_OPENING), size)))
    start = repeated(layout.at_guess(take(genes, jnp.int32(0))), 1)
    if context.x0 is not None:
        start = layout.encode(
            context.x0, repeated(take(genes, jnp.int32(0)), row_count(context.x0))
        )
    if not is_continuous(context):
        return join_rows(start, genes) if context.has_start else genes
    box, point = layout.continuous, layout.continuous_of(start)[:1]
    signs = jnp.where(unit(turning, (size,), point.dtype) < 0.5, -1, 1)
    steps = jnp.diag(signs * FIRST_RADIUS * box.span)
    steps = jnp.stack([steps, -steps], 1).reshape(2 * size, size)
    cramped = (jnp.abs(box.clip(point + steps) - point) < jnp.abs(steps) / 2).any(1, keepdims=True)
    points = box.clip(point + jnp.where(cramped, -2, 1) * steps)
    return join_rows(
        start, layout.with_continuous(repeated(take(start, jnp.int32(0)), 2 * size), points)
    )

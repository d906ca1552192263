"""The shape of a population's reals and unit-interval genes, for `EigenSHADE`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.encodings.layout import Layout
from jaxde.encodings.real import Box
from jaxde.encodings.unit import UnitInterval
from jaxde.operators.loops import only_if
from jaxde.operators.mapping import index_to_unit, unit_to_index

_MOST_DIMENSIONS = 64
_LONGEST_PERIOD = 10
_ELITE = 0.25
_COVARIANCE_RATE = 0.2


class Shape(NamedTuple):
    """A running covariance of trace 1, and its principal axes."""

    covariance: jax.Array
    axes: jax.Array


class Frame(NamedTuple):
    """A layout's box: its block, each column's range, and each column's count of values.

    A real's count is 0, and `counts` is None if all are real.
    """

    block: int
    span: jax.Array
    counts: jax.Array | None

    @classmethod
    def of(cls, layout: Layout) -> "Frame | None":
        """None unless there is a box whose eigenbasis is worth the cost."""
        for block, box in enumerate(layout.blocks):
            if isinstance(box, Box) and 1 < box.size <= _MOST_DIMENSIONS:
                parts = [
                    p for p, (at, _) in zip(layout.parts, layout.places, strict=True) if at == block
                ]
                counts = [
                    p.levels.count if isinstance(p, UnitInterval) else jnp.zeros(p.size, jnp.int32)
                    for p in parts
                ]
                discrete = any(isinstance(part, UnitInterval) for part in parts)
                span = jnp.where(box.high > box.low, box.high - box.low, 1)[None]
                return cls(block, span, jnp.concatenate(counts) if discrete else None)
        return None

    def first_shape(self) -> Shape:
        # With equal variances, rounding alone would decide the first axes.
        size = self.span.size
        return Shape(jnp.diag(jnp.linspace(0.5, 1.5, size)) / size, jnp.eye(size))

    def follow(
        self, genes: jax.Array, shape: Shape, generation: jax.Array
    ) -> tuple[jax.Array, Shape]:
        """The centre of the first and best members, and their shape a generation later."""
        elite = genes[: max(3, round(_ELITE * len(genes)))]
        centre, tiny = elite.mean(0, keepdims=True), jnp.finfo(genes.dtype).tiny
        offsets = (elite - centre) / self.span
        offsets /= jnp.abs(offsets).max() + tiny  # Or their squares would underflow.
        latest = offsets.T @ offsets
        latest /= jnp.trace(latest) + tiny
        covariance = shape.covariance + _COVARIANCE_RATE * (latest - shape.covariance)

        def decompose(_: jax.Array) -> jax.Array:
            return jnp.linalg.eigh(covariance, symmetrize_input=False)[1]

        # Beyond ten or so dimensions, that would cost far more than the rest of a generation.
        period = min(self.span.size**2 // 100, _LONGEST_PERIOD)
        if period <= 1:
            return centre, Shape(covariance, decompose(shape.axes))
        return centre, Shape(covariance, only_if(generation % period == 0, decompose, shape.axes))

    def along_axes(self, steps: jax.Array, mask: jax.Array, axes: jax.Array) -> jax.Array:
        """The part of each step that lies along the axes that its mask picks."""
        return jnp.where(mask, (steps / self.span) @ axes, 0) @ axes.T * self.span

    def snapped(self, genes: jax.Array) -> jax.Array:
        """Each discrete gene moved to the middle of its part of the unit interval."""
        assert self.counts is not None
        counts = jnp.maximum(self.counts, 1)
        middles = index_to_unit(unit_to_index(genes, counts), counts)
        return jnp.where(self.counts[None] > 0, middles, genes)

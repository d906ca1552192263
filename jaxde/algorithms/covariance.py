"""The covariance of the best members' reals and unit-interval genes, for `EigenSHADE`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxde.algorithms.base import Population
from jaxde.encodings.layout import Layout
from jaxde.encodings.real import Box
from jaxde.encodings.unit import UnitInterval
from jaxde.operators.loops import only_if
from jaxde.operators.mapping import index_to_unit, unit_to_index

_MOST_DIMENSIONS = 64
_LONGEST_PERIOD = 10
_ELITE = 0.25
_RATE = 0.2


class Covariance(NamedTuple):
    """A running covariance of trace 1, and its principal axes."""

    matrix: jax.Array
    axes: jax.Array


class Scales(NamedTuple):
    """A layout's box: its block, each column's range, and each column's count of values.

    A real's count is 0, and `counts` is None if all are real.
    """

    block: int
    span: jax.Array
    counts: jax.Array | None

    @classmethod
    def of(cls, layout: Layout) -> "Scales | None":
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

    def snapped(self, genes: jax.Array) -> jax.Array:
        """Each discrete gene moved to the middle of its part of the unit interval."""
        assert self.counts is not None
        counts = jnp.maximum(self.counts, 1)
        middles = index_to_unit(unit_to_index(genes, counts), counts)
        return jnp.where(self.counts[None] > 0, middles, genes)


def first_covariance(size: int) -> Covariance:
    # With equal variances, rounding alone would decide the first axes.
    return Covariance(jnp.diag(jnp.linspace(0.5, 1.5, size)) / size, jnp.eye(size))


def update_covariance(
    old: Covariance, population: Population, scales: Scales
) -> tuple[jax.Array, Covariance]:
    """The centre of the best quarter of a sorted population, and the covariance moved to theirs."""
    genes = population.genes[scales.block][: max(3, round(_ELITE * population.rows))]
    dtype, tiny = genes.dtype, jnp.finfo(genes.dtype).tiny
    size = jnp.asarray(population.size).astype(dtype)
    count = jnp.maximum(3, jnp.round(_ELITE * size))
    elite = jnp.arange(len(genes), dtype=dtype)[:, None] < count
    centre = jnp.where(elite, genes, 0).sum(0, keepdims=True) / count
    offsets = jnp.where(elite, genes - centre, 0) / scales.span
    offsets /= jnp.abs(offsets).max() + tiny  # Or their squares would underflow.
    latest = offsets.T @ offsets
    latest /= jnp.trace(latest) + tiny
    matrix = old.matrix + _RATE * population.shape[0] / size * (latest - old.matrix)

    def decompose(_: jax.Array) -> jax.Array:
        return jnp.linalg.eigh(matrix, symmetrize_input=False)[1]

    # That costs more than the rest of a generation, and far more beyond ten or so dimensions.
    period = min(max(len(matrix) ** 2 // 100, 1), _LONGEST_PERIOD)
    period *= min(population.rows // population.shape[0], 3)
    if period == 1:
        return centre, Covariance(matrix, decompose(old.axes))
    due = population.generation % period == 0
    return centre, Covariance(matrix, only_if(due, decompose, old.axes))

"""The real variables of one design as a single vector of genes, the others held."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.arrays import PyTree
from jaxde.encodings.layout import Layout
from jaxde.encodings.stacks import Stack, Stacked, columns_of, in_columns, spread


def real_bounds(layout: Layout) -> tuple[jax.Array, jax.Array]:
    box = layout.continuous
    return jnp.asarray(box.low), jnp.asarray(box.high)


def real_vector(layout: Layout, x: PyTree) -> jax.Array:
    pieces = [(genes[0], columns) for _, genes, columns in _encoded(layout, x)]
    return in_columns(*map(list, zip(*pieces, strict=True))) if pieces else jnp.zeros(0)


def idle_reals(layout: Layout, x: PyTree) -> jax.Array:
    pieces = [(own.encoding.idle(genes)[0], at) for own, genes, at in _encoded(layout, x)]
    return in_columns(*map(list, zip(*pieces, strict=True))) if pieces else jnp.zeros(0, bool)


def with_reals(layout: Layout, x: PyTree, vector: jax.Array) -> PyTree:
    """Stacked if `x` is."""
    values = layout.values_of(x)
    for number, stack, columns in _real_stacks(layout):
        values[number] = stack.decode(columns_of(vector, columns)[None])[0]
    moved = layout.with_values(values)
    return moved if isinstance(x, Stacked) else spread(moved)


def _encoded(layout: Layout, x: PyTree) -> Iterator[tuple[Stack, jax.Array, np.ndarray]]:
    values = layout.values_of(x)
    for number, stack, columns in _real_stacks(layout):
        lowest = jnp.reshape(stack.encoding.low, (1, -1))
        yield stack, stack.encode(jnp.asarray(values[number])[None], lowest), columns


def _real_stacks(layout: Layout) -> Iterator[tuple[int, Stack, np.ndarray]]:
    """Each with its number, and its columns in the vector."""
    sizes = layout.real_sizes
    starts = dict(zip(sizes, np.cumsum([0, *sizes.values()]), strict=False))
    for number, stack in enumerate(layout.stacks):
        if stack.numbers[0] in sizes:
            own = [starts[n] + np.arange(sizes[n]) for n in stack.numbers]
            yield number, stack, np.concatenate(own)

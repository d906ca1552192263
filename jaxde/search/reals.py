"""The real variables of one design as a single vector of genes, the others held."""

import jax
import jax.numpy as jnp

from jaxde.arrays import PyTree
from jaxde.encodings.layout import Layout
from jaxde.encodings.real import Coordinates


def real_parts(layout: Layout) -> dict[int, Coordinates]:
    return {at: part for at, part in enumerate(layout.parts) if isinstance(part, Coordinates)}


def real_bounds(layout: Layout) -> tuple[jax.Array, jax.Array]:
    parts = real_parts(layout).values()
    return _join([part.low for part in parts]), _join([part.high for part in parts])


def real_vector(layout: Layout, x: PyTree) -> jax.Array:
    leaves = layout.structure.flatten_up_to(x)
    parts = real_parts(layout).items()
    return _join([part.encode(leaves[at][None], part.low[None])[0] for at, part in parts])


def idle_reals(layout: Layout, x: PyTree) -> jax.Array:
    leaves, parts = layout.structure.flatten_up_to(x), real_parts(layout).items()
    masks = [part.idle(part.encode(leaves[at][None], part.low[None]))[0] for at, part in parts]
    return jnp.concatenate([jnp.zeros(0, bool), *masks])


def with_reals(layout: Layout, x: PyTree, vector: jax.Array) -> PyTree:
    leaves, first = layout.structure.flatten_up_to(x), 0
    for at, part in real_parts(layout).items():
        leaves[at] = part.decode(vector[None, first : first + part.size])[0]
        first += part.size
    return layout.structure.unflatten(leaves)


def _join(vectors: list[jax.Array]) -> jax.Array:
    return jnp.concatenate([jnp.zeros(0), *vectors])

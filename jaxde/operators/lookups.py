"""Indexing that an accelerator fuses into its neighbours.

Under `vmap`, JAX's own indices get a coordinate for each mapped axis, and XLA writes those to
memory and fuses no chain of them. These stay one number, into all lanes' tables laid end to end.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jaxde.arrays import Numeric, put_rows, take

_MOST_ELEMENTS = 2**31 - 1


def lookup(table: Numeric, *index: Numeric) -> jax.Array:
    """`table[index]`, which must exist. Small integers come back as int32."""
    table, at = jnp.asarray(table), [jnp.asarray(own, jnp.int32) for own in index]
    if table.size > _MOST_ELEMENTS:
        return table[*at]
    flat = functools.reduce(lambda s, n: s * table.shape[n] + at[n], range(1, len(at)), at[0])
    found = _lookup(table.ravel(), flat)
    return found.astype(jnp.int32) if found.dtype in (jnp.int8, jnp.int16) else found


@custom_vmap
def _lookup(table: jax.Array, index: jax.Array) -> jax.Array:
    return take(table, index)


@_lookup.def_vmap
def _in_each_lane(size: int, batched: Any, table: jax.Array, index: jax.Array) -> Any:
    if not batched[0]:
        return _lookup(table, index), True
    index = index if batched[1] else jnp.broadcast_to(index, (size, *index.shape))
    if table.size > _MOST_ELEMENTS:
        return jax.vmap(take)(table, index), True
    return _lookup(table.ravel(), index + _offsets(table, index.ndim)), True


def inverse(order: jax.Array) -> jax.Array:
    """The place of each item in one order."""
    return _placed(order.astype(jnp.int32), jnp.arange(len(order), dtype=order.dtype))


@custom_vmap
def _placed(index: jax.Array, values: jax.Array) -> jax.Array:
    return put_rows(jnp.zeros_like(values), index, values)


@_placed.def_vmap
def _placed_in_each_lane(size: int, batched: Any, *arrays: jax.Array) -> Any:
    index, values = (jnp.broadcast_to(own, (size, own.shape[-1])) for own in arrays)
    if values.size > _MOST_ELEMENTS:
        return jax.vmap(put_rows)(values, index, values), True
    return _placed((index + _offsets(values, 2)).ravel(), values.ravel()).reshape(size, -1), True


def _offsets(tables: jax.Array, axes: int) -> jax.Array:
    lanes, length = tables.shape
    return (length * jnp.arange(lanes, dtype=jnp.int32)).reshape(-1, *(1,) * (axes - 1))

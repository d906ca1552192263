"""Calling Python from inside a compiled program."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.arrays import PyTree


def call_back(function: Callable[..., PyTree], shapes: PyTree, *arguments: Any) -> PyTree:
    """`jax.pure_callback`, with 64-bit numbers sent in halves.

    Its thread knows nothing of a caller's `jax.enable_x64()`, and would round them.
    """
    arguments = jax.tree.map(jnp.asarray, arguments)
    likes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), arguments)

    def on_host(*halved: Any) -> PyTree:
        outputs = function(*jax.tree.map(_joined, likes, halved))
        return jax.tree.map(_halved, shapes, outputs)

    halves = jax.tree.map(_shape_in_halves, shapes)
    sent = jax.tree.map(_halved, likes, arguments)
    return jax.tree.map(
        _joined, shapes, jax.pure_callback(on_host, halves, *sent, vmap_method="sequential")
    )


def _is_wide(like: Any) -> bool:
    return like.dtype in (np.float64, np.int64, np.uint64)


def _shape_in_halves(like: Any) -> Any:
    return jax.ShapeDtypeStruct((*like.shape, 2), np.uint32) if _is_wide(like) else like


def _halved(like: Any, array: Any) -> Any:
    if not _is_wide(like):
        return array
    if isinstance(array, jax.core.Tracer):
        return lax.bitcast_convert_type(array, jnp.uint32)
    return np.array(array, like.dtype, order="C")[..., None].view(np.uint32)


def _joined(like: Any, array: Any) -> Any:
    if not _is_wide(like):
        return array
    if isinstance(array, jax.core.Tracer):
        return lax.bitcast_convert_type(array, like.dtype)
    return np.ascontiguousarray(array).view(like.dtype)[..., 0]

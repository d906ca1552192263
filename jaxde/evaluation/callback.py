"""Calling Python from inside a compiled program."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.arrays import PyTree
from jaxde.operators.words import floats_of, from_floats


def call_back(function: Callable[..., PyTree], shapes: PyTree, *arguments: Any) -> PyTree:
    """`jax.pure_callback`, with each 64-bit number sent as four words.

    Its thread knows nothing of a caller's `jax.enable_x64()`, and would round them. Two words have
    the bits, and two a pair of float32 that add up to a float, for a TPU.
    """
    arguments = jax.tree.map(jnp.asarray, arguments)
    likes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), arguments)

    def on_host(*words: Any) -> PyTree:
        outputs = function(*_if_wide(_joined_on_host, likes, words))
        return _if_wide(_split_on_host, shapes, outputs)

    in_words = _if_wide(lambda a, _: jax.ShapeDtypeStruct((*a.shape, 4), np.uint32), shapes, shapes)
    sent = _if_wide(_split, likes, arguments)
    answers = jax.pure_callback(on_host, in_words, *sent, vmap_method="sequential")
    return _if_wide(_joined, shapes, answers)


def _if_wide(change: Callable[[Any, Any], Any], likes: PyTree, arrays: PyTree) -> PyTree:
    wide = np.float64, np.int64, np.uint64
    return jax.tree.map(lambda like, a: change(like, a) if like.dtype in wide else a, likes, arrays)


def _split(like: Any, array: jax.Array) -> jax.Array:
    blank = jnp.zeros((*like.shape, 2), np.uint32)

    def as_bits() -> jax.Array:
        return jnp.concatenate([lax.bitcast_convert_type(array, np.uint32), blank], -1)

    if like.dtype != np.float64:
        return as_bits()
    return lax.platform_dependent(
        tpu=lambda: jnp.concatenate([blank, floats_of(array)], -1), default=as_bits
    )


def _joined(like: Any, words: jax.Array) -> jax.Array:
    def from_bits() -> jax.Array:
        return lax.bitcast_convert_type(words[..., :2], like.dtype)

    if like.dtype != np.float64:
        return from_bits()
    return lax.platform_dependent(tpu=lambda: from_floats(words[..., 2:]), default=from_bits)


def _split_on_host(like: Any, array: Any) -> np.ndarray:
    array = np.array(array, like.dtype, order="C")[..., None]
    with np.errstate(all="ignore"):
        high = array.astype(np.float32)
        low = np.where(np.isfinite(high), array - high, 0).astype(np.float32)
    return np.concatenate([own.view(np.uint32) for own in (array, high, low)], -1)


def _joined_on_host(like: Any, words: Any) -> np.ndarray:
    bits, pair = (np.ascontiguousarray(own) for own in np.split(np.asarray(words), 2, -1))
    exact = bits.view(like.dtype)[..., 0]
    return pair.view(np.float32).astype(float).sum(-1) if pair.any() else exact

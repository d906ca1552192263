"""Floats as 32-bit words. A TPU holds a float64 as two float32, and cannot give its bits."""

import jax
import jax.numpy as jnp
from jax import lax


def words_of(floats: jax.Array) -> jax.Array:
    """Equal floats give equal words. Those of a float64 lie along a new axis."""

    def bits() -> jax.Array:
        return lax.bitcast_convert_type(floats, jnp.uint32 if floats.itemsize > 2 else jnp.uint16)

    if floats.itemsize < 8:
        return bits()
    return lax.platform_dependent(tpu=lambda: floats_of(floats), default=bits)


def floats_of(doubles: jax.Array) -> jax.Array:
    """The bits of two float32 that add up to each."""
    high = doubles.astype(jnp.float32)
    low = jnp.where(jnp.isfinite(high), doubles - high.astype(doubles.dtype), 0)
    return lax.bitcast_convert_type(jnp.stack([high, low.astype(jnp.float32)], -1), jnp.uint32)


def from_floats(words: jax.Array) -> jax.Array:
    return lax.bitcast_convert_type(words, jnp.float32).astype(jnp.float64).sum(-1)

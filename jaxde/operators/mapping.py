"""SEDE's link between the unit interval and whole numbers."""

import jax
import jax.numpy as jnp

from jaxde.arrays import Numeric, default_float


def unit_to_index(unit: jax.Array, count: Numeric) -> jax.Array:
    """Which of `count` equal parts of [0, 1] holds `unit`, from 0 (the paper's equation 7)."""
    count = jnp.broadcast_to(jnp.asarray(count, jnp.int32), unit.shape)
    return jnp.minimum((unit * count.astype(unit.dtype)).astype(jnp.int32), count - 1)


def index_to_unit(index: jax.Array, count: Numeric) -> jax.Array:
    """The middle of the part that `unit_to_index` maps to `index`."""
    count = jnp.broadcast_to(jnp.asarray(count, default_float()), index.shape)
    return (index.astype(count.dtype) + 0.5) / count

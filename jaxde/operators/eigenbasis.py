"""Crossover along principal axes rather than coordinates (Guo and Yang 2015)."""

import jax
import jax.numpy as jnp

from jaxde.operators.kernels import stored


def along_axes(steps: jax.Array, mask: jax.Array, axes: jax.Array) -> jax.Array:
    """The part of each step that lies along the axes, one in each column, that its mask picks."""
    return jnp.where(mask, steps @ axes, 0) @ axes.T


def column(values: jax.Array) -> jax.Array:
    """A number for each row, to combine with all of that row's genes."""
    return stored(values)[:, None]

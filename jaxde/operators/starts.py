"""First populations, as points of the unit cube with the shape (members, dimensions)."""

import jax
import jax.numpy as jnp

from jaxde.operators.loops import repeat


def uniform_start(key: jax.Array, shape: tuple[int, int]) -> jax.Array:
    """Independent uniform points."""
    return jax.random.uniform(key, shape)


def latin_hypercube_start(key: jax.Array, shape: tuple[int, int]) -> jax.Array:
    """In each dimension, one member in each of as many equal parts as there are members."""
    shuffle, jitter = jax.random.split(key)
    parts = jnp.argsort(jax.random.bits(shuffle, shape, jnp.uint32), axis=0)
    return _within(jitter, parts, shape[0])


def diversified_start(key: jax.Array, shape: tuple[int, int], subranges: int = 10) -> jax.Array:
    """SSDE's start (section 3.1): a subrange grows less likely each time it is drawn."""
    members, dimensions = shape
    pick, jitter = jax.random.split(key)
    draws = jax.random.uniform(pick, shape)

    def add_member(i: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        odds, parts = carry
        cumulative = jnp.cumsum(jnp.maximum(odds, 0), axis=0)
        part = jnp.sum(cumulative[:-1] <= (draws[i] * cumulative[-1])[None], 0, jnp.int32)
        drawn = jnp.arange(subranges, dtype=jnp.int32)[:, None] == part[None]
        return odds + jnp.where(drawn, -1, 1 / (subranges - 1)) / members, parts.at[i].set(part)

    odds = jnp.full((subranges, dimensions), 1 / subranges, draws.dtype)
    _, parts = repeat(0, members, add_member, (odds, jnp.zeros(shape, jnp.int32)))
    return _within(jitter, parts, subranges)


STARTS = {"uniform": uniform_start, "latin": latin_hypercube_start, "diverse": diversified_start}


def _within(key: jax.Array, parts: jax.Array, count: int) -> jax.Array:
    jitter = jax.random.uniform(key, parts.shape)
    return (parts.astype(jitter.dtype) + jitter) / count

"""Crossover: which genes of a trial come from the mutant. Genes lie along the last axis."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.arrays import Numeric
from jaxde.operators.bits import below, coin
from jaxde.operators.kernels import stored


def binomial_mask(key: jax.Array, cr: Numeric, shape: tuple[int, ...]) -> jax.Array:
    """True with probability `cr`, which may differ by row, and at one random place in each row."""
    toss, pick = jax.random.split(key)
    forced = _places(shape) == _random_place(pick, shape)
    return coin(toss, jnp.asarray(cr)[..., None], shape) | forced


def exponential_mask(key: jax.Array, cr: Numeric, shape: tuple[int, ...]) -> jax.Array:
    """True along one cyclic stretch, which goes on from each place with probability `cr`."""
    toss, pick = jax.random.split(key)
    rate = jnp.broadcast_to(jnp.asarray(cr).astype(jnp.float32), shape[:-1])
    # The geometric length comes from inverting its distribution: one draw and no loop.
    extra = jnp.log1p(-jax.random.uniform(toss, shape[:-1], jnp.float32)) / jnp.log(rate)
    extra = jnp.where(rate >= 1, shape[-1], jnp.minimum(extra, shape[-1])).astype(jnp.int32)
    offset = _places(shape) - _random_place(pick, shape)
    return jnp.where(offset < 0, offset + shape[-1], offset) <= stored(extra)[..., None]


MASKS = {"bin": binomial_mask, "exp": exponential_mask}


def binomial_crossover(
    key: jax.Array, target: jax.Array, mutant: jax.Array, cr: Numeric
) -> jax.Array:
    """The mutant's genes where `binomial_mask` is set, else the target's."""
    return jnp.where(binomial_mask(key, cr, target.shape), mutant, target)


def exponential_crossover(
    key: jax.Array, target: jax.Array, mutant: jax.Array, cr: Numeric
) -> jax.Array:
    """The mutant's genes where `exponential_mask` is set, else the target's."""
    return jnp.where(exponential_mask(key, cr, target.shape), mutant, target)


def simulated_binary_crossover(
    key: jax.Array, first: jax.Array, second: jax.Array, index: Numeric
) -> tuple[jax.Array, jax.Array]:
    """The two children of SBX (Deb and Agrawal 1995), nearer their parents the larger `index`."""
    u = jax.random.uniform(key, first.shape, first.dtype)
    beta = jnp.where(u <= 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (1 + index))
    middle, half = (first + second) / 2, beta * (first - second) / 2
    return middle + half, middle - half


def _random_place(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return stored(below(key, shape[-1], shape[:-1]))[..., None]


def _places(shape: tuple[int, ...]) -> jax.Array:
    return lax.broadcasted_iota(jnp.int32, shape, len(shape) - 1)

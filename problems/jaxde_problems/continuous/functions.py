"""Test functions of one vector, of any length, whose least value is 0."""

import math

import jax
import jax.numpy as jnp
import numpy as np

_SCHWEFEL_PEAK = 418.98288727243369
SCHWEFEL_SOLUTION = 420.96874635998205


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    """In full precision, which accelerators do not use by default."""
    return jnp.matmul(left, right, precision="highest")


def counting(x: jax.Array) -> np.ndarray:
    """1, 2, ... for the entries of `x`."""
    return np.arange(1, len(x) + 1, dtype=x.dtype)


def sphere(x: jax.Array) -> jax.Array:
    return jnp.sum(x**2)


def ellipsoid(x: jax.Array) -> jax.Array:
    return jnp.sum(np.logspace(0, 6, len(x), dtype=x.dtype) * x**2)


def rosenbrock(x: jax.Array) -> jax.Array:
    return jnp.sum(_rosenbrock_terms(x[:-1], x[1:]))


def _rosenbrock_terms(first: jax.Array, second: jax.Array) -> jax.Array:
    return 100 * (first**2 - second) ** 2 + (first - 1) ** 2


def rastrigin(x: jax.Array) -> jax.Array:
    # XLA's cosine can exceed 1 by rounding, which would put values below the optimum.
    return jnp.sum(x**2 + 10 * jnp.maximum(1 - jnp.cos(2 * np.pi * x), 0))


def ackley(x: jax.Array) -> jax.Array:
    # With expm1, the constants 20 and e need not cancel.
    funnel = jnp.expm1(-0.2 * jnp.sqrt(jnp.mean(x**2)))
    ripples = jnp.expm1(jnp.mean(jnp.cos(2 * np.pi * x) - 1))
    return 0 - 20 * funnel - np.e * ripples


def griewank(x: jax.Array) -> jax.Array:
    return jnp.sum(x**2) / 4000 + (1 - jnp.prod(jnp.cos(x / np.sqrt(counting(x)))))


def schwefel(x: jax.Array) -> jax.Array:
    return len(x) * _SCHWEFEL_PEAK - jnp.sum(x * jnp.sin(jnp.sqrt(jnp.abs(x))))


def schwefel_1_2(x: jax.Array) -> jax.Array:
    if len(x) > 100:
        return sphere(jnp.cumsum(x))
    # For short vectors this is three times as fast as a cumulative sum.
    return sphere(matmul(x, jnp.asarray(np.tri(len(x), dtype=x.dtype).T)))


def schwefel_2_21(x: jax.Array) -> jax.Array:
    return jnp.max(jnp.abs(x))


def schwefel_2_22(x: jax.Array) -> jax.Array:
    return jnp.sum(jnp.abs(x)) + jnp.prod(jnp.abs(x))


def penalized(x: jax.Array) -> jax.Array:
    offset = (x + 1) / 4  # The usual y, less 1.
    ripples = 10 * jnp.sin(np.pi * offset) ** 2
    inside = ripples[0] + jnp.sum(offset[:-1] ** 2 * (1 + ripples[1:])) + offset[-1] ** 2
    return np.pi / len(x) * inside + 100 * jnp.sum(jnp.maximum(jnp.abs(x) - 10, 0) ** 4)


def step(x: jax.Array) -> jax.Array:
    return sphere(jnp.floor(x + 0.5))


def smooth_step(x: jax.Array) -> jax.Array:
    return sphere(x + 0.5)


def quartic(x: jax.Array) -> jax.Array:
    return jnp.sum(counting(x) * x**4)


def noisy_quartic(x: jax.Array, *, key: jax.Array) -> jax.Array:
    return quartic(x) + jax.random.uniform(key, dtype=x.dtype)


def weierstrass(x: jax.Array) -> jax.Array:
    """The usual sum of cosines, which equals that of 2 sin(3^k pi x)^2 / 2^k for k up to 20."""
    terms = (2 * 0.5**k * _sine_squared(3.0**k * x) for k in range(21))
    return jnp.sum(sum(terms, jnp.zeros_like(x)))


def _sine_squared(half_turns: jax.Array) -> jax.Array:
    """sin(pi t)^2 to full precision, by a series that XLA fuses into fast vector code."""
    angle = np.pi * (half_turns - jnp.round(half_turns))
    series = jnp.zeros_like(angle)
    for n in reversed(range(11)):
        series = series * angle**2 + (-1) ** n / math.factorial(2 * n + 1)
    return (angle * series) ** 2


def griewank_rosenbrock(x: jax.Array) -> jax.Array:
    terms = _rosenbrock_terms(x, jnp.roll(x, -1))
    return jnp.sum(terms**2 / 4000 + (1 - jnp.cos(terms)))


def schaffer(x: jax.Array) -> jax.Array:
    squares = x**2 + jnp.roll(x, -1) ** 2
    return jnp.sum(0.5 + (jnp.sin(jnp.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2)

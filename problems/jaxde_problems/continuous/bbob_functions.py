"""The 24 noiseless BBOB functions (Hansen, Finck, Ros and Auger 2009), without their bias."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde_problems.continuous.bbob_instances import Instance

Array = jax.Array


def sphere(x: Array, at: Instance) -> Array:
    return jnp.sum((x - at.solution) ** 2)


def separable_ellipsoid(x: Array, at: Instance) -> Array:
    return jnp.sum(_scales(1e6, x) * _oscillated(x - at.solution) ** 2)


def separable_rastrigin(x: Array, at: Instance) -> Array:
    return _rastrigin(_scales(10**0.5, x) * _skewed(_oscillated(x - at.solution), 0.2))


def bueche_rastrigin(x: Array, at: Instance) -> Array:
    z = _oscillated(x - at.solution)
    z *= _scales(10**0.5, x) * jnp.where((z > 0) & (np.arange(len(x)) % 2 == 0), 10, 1)
    return _rastrigin(z) + 100 * _penalty(x)


def linear_slope(x: Array, at: Instance) -> Array:
    return jnp.sum(_scales(10, x) * jnp.maximum(5 - jnp.sign(at.solution) * x, 0))


def attractive_sector(x: Array, at: Instance) -> Array:
    z = _stretched(x - at.solution, at, 10)
    return _oscillated(jnp.sum((jnp.where(z * at.solution > 0, 100, 1) * z) ** 2)) ** 0.9


def step_ellipsoid(x: Array, at: Instance) -> Array:
    z = _scales(10**0.5, x) * (at.q @ (x - at.solution))
    steps = jnp.where(jnp.abs(z) > 0.5, jnp.floor(z + 0.5), jnp.floor(10 * z + 0.5) / 10)
    ellipsoid = jnp.sum(_scales(100, x) * (at.r @ steps) ** 2)
    return 0.1 * jnp.maximum(jnp.abs(z[0]) / 1e4, ellipsoid) + _penalty(x)


def rosenbrock(x: Array, at: Instance) -> Array:
    return _rosenbrock_terms(x - at.solution).sum()


def rotated_rosenbrock(x: Array, at: Instance) -> Array:
    return _rosenbrock_terms(at.q @ (x - at.solution)).sum()


def ellipsoid(x: Array, at: Instance) -> Array:
    return jnp.sum(_scales(1e6, x) * _oscillated(at.r @ (x - at.solution)) ** 2)


def discus(x: Array, at: Instance) -> Array:
    z = _oscillated(at.r @ (x - at.solution))
    return 1e6 * z[0] ** 2 + jnp.sum(z[1:] ** 2)


def bent_cigar(x: Array, at: Instance) -> Array:
    z = at.r @ _skewed(at.r @ (x - at.solution), 0.5)
    return z[0] ** 2 + 1e6 * jnp.sum(z[1:] ** 2)


def sharp_ridge(x: Array, at: Instance) -> Array:
    z = _stretched(x - at.solution, at, 10)
    return z[0] ** 2 + 100 * jnp.linalg.norm(z[1:])


def different_powers(x: Array, at: Instance) -> Array:
    return jnp.sqrt(jnp.sum(jnp.abs(at.r @ (x - at.solution)) ** np.linspace(2, 6, len(x))))


def rastrigin(x: Array, at: Instance) -> Array:
    return _rastrigin(_stretched(_skewed(_oscillated(at.r @ (x - at.solution)), 0.2), at, 10))


def weierstrass(x: Array, at: Instance) -> Array:
    z, k = _stretched(_oscillated(at.r @ (x - at.solution)), at, 0.01), np.arange(12.0)[None]
    waves = 0.5**k * (1 - jnp.cos(2 * np.pi * 3**k * z[:, None]))
    return 10 * waves.sum(1).mean() ** 3 + 10 / len(x) * _penalty(x)


def schaffer(x: Array, at: Instance, condition: float = 10) -> Array:
    z = _scales(condition**0.5, x) * (at.q @ _skewed(at.r @ (x - at.solution), 0.5))
    s = z[:-1] ** 2 + z[1:] ** 2
    return jnp.mean(s**0.25 * (1 + jnp.sin(50 * s**0.1) ** 2)) ** 2 + 10 * _penalty(x)


def narrow_schaffer(x: Array, at: Instance) -> Array:
    return schaffer(x, at, 1000)


def griewank_rosenbrock(x: Array, at: Instance) -> Array:
    s = _rosenbrock_terms(at.q @ (x - at.solution))
    return 10 * jnp.mean(s / 4000 + 1 - jnp.cos(s))


def schwefel(x: Array, at: Instance) -> Array:
    best = 2 * jnp.abs(at.solution)
    z = 2 * jnp.sign(at.solution) * x - best
    z = 100 * (_scales(10**0.5, x) * z.at[1:].add(0.25 * z[:-1]) + best)
    waves = jnp.mean(z * jnp.sin(jnp.sqrt(jnp.abs(z))))
    return (418.9828872724339 - waves) / 100 + 100 * _penalty(z / 100)


def gallagher(x: Array, at: Instance) -> Array:
    assert at.peaks is not None
    centres, curvatures, heights = at.peaks
    distances = jnp.sum(curvatures * ((at.q @ x)[None] - centres) ** 2, axis=1)
    return _oscillated(10 - jnp.max(heights * jnp.exp(-distances / 2 / len(x)))) ** 2 + _penalty(x)


def katsuura(x: Array, at: Instance) -> Array:
    size, powers = len(x), 2 ** np.arange(1.0, 33)[None]
    z = powers * _stretched(x - at.solution, at, 100)[:, None]
    factors = 1 + np.arange(1.0, size + 1) * jnp.sum(jnp.abs(z - jnp.round(z)) / powers, axis=1)
    return 10 / size**2 * jnp.expm1(10 / size**1.2 * jnp.log(factors).sum()) + _penalty(x)


def lunacek(x: Array, at: Instance) -> Array:
    size, z = len(x), 2 * jnp.sign(at.solution) * x
    depth = 1 - 0.5 / ((size + 20) ** 0.5 - 4.1)
    other = size + depth * jnp.sum((z + (5.25 / depth) ** 0.5) ** 2)
    waves = 10 * jnp.sum(1 - jnp.cos(2 * np.pi * _stretched(z - 2.5, at, 100)))
    return jnp.minimum(jnp.sum((z - 2.5) ** 2), other) + waves + 1e4 * _penalty(x)


def _scales(last: float, like: Array) -> np.ndarray:
    """A factor for each entry, rising geometrically from 1 to `last`."""
    return last ** np.linspace(0, 1, len(like))


def _stretched(z: Array, at: Instance, condition: float) -> Array:
    return at.r @ (_scales(condition**0.5, z) * (at.q @ z))


def _oscillated(z: Array) -> Array:
    log = jnp.log(jnp.where(z == 0, 1, jnp.abs(z)))
    first, second = jnp.where(z > 0, 10, 5.5), jnp.where(z > 0, 7.9, 3.1)
    return z * jnp.exp(0.049 * (jnp.sin(first * log) + jnp.sin(second * log)))


def _skewed(z: Array, beta: float) -> Array:
    positive = jnp.where(z > 0, z, 1)
    return z * positive ** (np.linspace(0, beta, len(z)) * jnp.sqrt(positive))


def _penalty(x: Array) -> Array:
    return jnp.sum(jnp.maximum(jnp.abs(x) - 5, 0) ** 2)


def _rastrigin(z: Array) -> Array:
    return jnp.sum(z**2 + 10 * (1 - jnp.cos(2 * np.pi * z)))


def _rosenbrock_terms(offset: Array) -> Array:
    z = max(1, len(offset) ** 0.5 / 8) * offset + 1
    return 100 * (z[:-1] ** 2 - z[1:]) ** 2 + (z[:-1] - 1) ** 2

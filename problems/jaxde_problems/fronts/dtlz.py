"""The problems of Deb, Thiele, Laumanns and Zitzler (2005), for any number of objectives.

With M objectives, the first M - 1 variables say where on the front, and the others how far off it.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Problem, Real
from jaxde_problems.errors import InputError

_MOST_OBJECTIVES = 100


def _products(factors: jax.Array, last_factors: jax.Array) -> jax.Array:
    """The product of all factors, then of ever fewer, each ended by the next of `last_factors`."""
    so_far, values = jnp.ones_like(factors[0]), []
    for factor, last in zip(factors, last_factors, strict=True):
        values.append(so_far * last)
        so_far *= factor
    return jnp.stack([so_far, *values[::-1]])


def dtlz1(place: jax.Array, rest: jax.Array) -> jax.Array:
    g = 100 * ((rest - 0.5) ** 2 + 2 * jnp.sin(10 * jnp.pi * (rest - 0.5)) ** 2).sum()
    return 0.5 * (1 + g) * _products(place, 1 - place)


def dtlz2(place: jax.Array, rest: jax.Array) -> jax.Array:
    # As a sine, the cosine is exactly 0 at the bound.
    cosines, sines = (jnp.sin(jnp.pi / 2 * angle) for angle in (1 - place, place))
    return (1 + ((rest - 0.5) ** 2).sum()) * _products(cosines, sines)


def dtlz7(place: jax.Array, rest: jax.Array) -> jax.Array:
    ceiling = (2 + 9 * rest.mean()) * (len(place) + 1)
    waves = place * (1 + jnp.sin(3 * jnp.pi * place))
    return jnp.append(place, ceiling - waves.sum())


# The function, its usual number of other variables, and what it tests.
PROBLEMS = {
    "dtlz1": (dtlz1, 5, "a flat front behind many false ones"),
    "dtlz2": (dtlz2, 10, "a spherical front"),
    "dtlz7": (dtlz7, 20, "a front in pieces"),
}


@functools.cache
def _objective(name: str, objectives: int) -> Callable[[jax.Array], jax.Array]:
    """Made once, so that a problem loaded again compiles nothing."""

    def dtlz(x: jax.Array) -> jax.Array:
        return PROBLEMS[name][0](x[: objectives - 1], x[objectives - 1 :])

    return dtlz


def build(name: str, dimension: int | None, objectives: int) -> Problem:
    if not isinstance(objectives, int | np.integer) or not 2 <= objectives <= _MOST_OBJECTIVES:
        raise InputError(
            f"{name} takes from 2 to {_MOST_OBJECTIVES} objectives, not {objectives!r}"
        )
    size = dimension or objectives - 1 + PROBLEMS[name][1]
    if size < objectives:
        raise InputError(f"{name} with {objectives} objectives needs at least as many variables")
    worst = np.full(objectives, 0.5 if name == "dtlz1" else 1.0)
    if name == "dtlz7":
        worst[-1] = 2 * objectives
    return Problem(
        _objective(name, objectives), Real(0, 1, size), objectives=objectives, reference=1.1 * worst
    )

"""Layers of insulation between 4.2 K and 300 K, parted by intercepts that take power to cool."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Categorical, Problem, Real
from jaxde.pytree import PyTree
from jaxde_problems.engineering.conductivity import MATERIALS, integral_pieces

COLD, NITROGEN, HOT = 4.2, 71.0, 300.0
INFIMA = {7: 24.5368, 10: 23.5783, 20: 22.9491, 30: 22.8536, 50: 22.8089}


def power(
    temperatures: jax.Array,
    thicknesses: jax.Array,
    materials: jax.Array,
    starts: jax.Array,
    coefficients: jax.Array,
) -> jax.Array:
    """The cooling power for rising temperatures of the intercepts, and shares of the thickness."""
    faces = jnp.pad(temperatures, 1, constant_values=(COLD, HOT))
    inefficiency = jnp.where(faces <= COLD, 5, jnp.where(faces < NITROGEN, 4, 2.5))
    work = inefficiency * (HOT / faces - 1)
    piece = jnp.sum(faces[:, None] >= starts[None, 1:], axis=1, dtype=jnp.int32)
    offset = faces - jnp.asarray(starts)[piece]

    def integral(side: slice) -> jax.Array:
        quartic = jnp.asarray(coefficients)[materials, piece[side]]
        total = quartic[:, 4]
        for order in (3, 2, 1, 0):
            total = total * offset[side] + quartic[:, order]
        return total

    heat = integral(slice(1, None)) - integral(slice(-1))
    # Rounding may make either factor of a vanishing layer negative.
    return jnp.sum(jnp.abs((work[:-1] - work[1:]) * heat) / thicknesses)


def layers(x):
    return jnp.sort(x["temperatures"]), x["thicknesses"] / jnp.sum(x["thicknesses"])


def objective(x: dict[str, jax.Array], starts: jax.Array, coefficients: jax.Array) -> jax.Array:
    return power(*layers(x), x["materials"], starts, coefficients)


def build(dimension: int) -> Problem:
    space = {
        "temperatures": Real(COLD, HOT, dimension, log=True),
        "thicknesses": Real(1e-6, 1.0, dimension + 1),
        "materials": Categorical(MATERIALS, dimension + 1),
    }
    return Problem(objective, space, args=integral_pieces(), optimum=INFIMA.get(dimension))

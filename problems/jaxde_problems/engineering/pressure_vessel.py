"""A cylindrical tank with round heads, rolled from plates that come in steps of 1/16 inch."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde import Ordinal, Problem, Real

OPTIMUM = 6059.714335048
_VOLUME = 750 * 12**3


def cost(x: dict[str, jax.Array]) -> jax.Array:
    shell = x["shell_thickness"]
    head = x["head_thickness"]
    radius = x["radius"]
    length = x["length"]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    # The paper misprints 3.1661 as 3.1611, which explains its lower "record".
    welding = shell**2 * (3.1661 * length + 19.84 * radius)
    return material + welding


def constraints(x: dict[str, jax.Array]) -> jax.Array:
    radius, length = x["radius"], x["length"]
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return jnp.stack(
        [
            0.0193 * radius - x["shell_thickness"],
            0.00954 * radius - x["head_thickness"],
            1 - volume / _VOLUME,
            length / 240 - 1,
        ]
    )


def build() -> Problem:
    plates = Ordinal(np.arange(1601) / 16)
    space = {
        "shell_thickness": plates,
        "head_thickness": plates,
        "radius": Real(10.0, 200.0),
        "length": Real(10.0, 200.0),
    }
    return Problem(cost, space, constraints=constraints, optimum=OPTIMUM)

"""The most profit from an alkylation plant (Bracken and McCormick 1968), with seven equalities."""

import jax.numpy as jnp
from jax import Array

from jaxde import Problem, Real

# With the equalities met exactly. Their tolerance allows a little less.
OPTIMUM = -1161.3366
_BOUNDS = {
    "olefin": (10, 2000),
    "recycle": (0, 16000),
    "acid": (0, 120),
    "alkylate": (0, 5000),
    "makeup": (0, 2000),
    "strength": (85, 93),
    "octane": (90, 95),
    "ratio": (3, 12),
    "dilution": (1.2, 4),
    "performance": (145, 162),
}


def loss(x: dict[str, Array]) -> Array:
    feeds = 5.04 * x["olefin"] + 0.035 * x["recycle"] + 10 * x["acid"] + 3.36 * x["makeup"]
    return feeds - 0.063 * x["alkylate"] * x["octane"]


def balances(x: dict[str, Array]) -> Array:
    olefin, recycle, acid, alkylate, makeup, strength, octane, ratio, dilution, performance = (
        x[name] for name in _BOUNDS
    )
    return jnp.stack(
        [
            alkylate - olefin * (1.12 + 0.13167 * ratio - 0.00667 * ratio**2),
            alkylate - (olefin + makeup) / 1.22,
            acid - alkylate * dilution * strength / (1000 * (98 - strength)),
            octane - (86.35 + 1.098 * ratio - 0.038 * ratio**2 - 0.325 * (89 - strength)),
            ratio - (recycle + makeup) / olefin,
            dilution - (35.82 - 0.222 * performance),
            performance - (3 * octane - 133),
        ]
    )


def build() -> Problem:
    space = {name: Real(*bounds) for name, bounds in _BOUNDS.items()}
    return Problem(loss, space, equalities=balances, optimum=OPTIMUM)

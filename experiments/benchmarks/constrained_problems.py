"""Constrained problems that the catalogue lacks."""

import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxde


def hs71() -> jaxde.Problem:
    """Hock and Schittkowski's problem 71."""
    return jaxde.Problem(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        jaxde.Real(1, 5, 4),
        constraints=lambda x: 25 - x.prod(),
        equalities=lambda x: (x**2).sum() - 40,
        optimum=17.0140173,
    )


def bowl(seed: int = 0) -> jaxde.Problem:
    """30 weighted squares on 10 random linear equalities. Linear algebra gives the optimum."""
    random = np.random.default_rng(seed)
    weights, centre = np.logspace(0, 2, 30), random.uniform(-2, 2, 30)
    rows = random.normal(size=(10, 30))
    levels = rows @ random.uniform(-1, 1, 30)
    multipliers = np.linalg.solve(rows / weights @ rows.T, levels - rows @ centre)
    offset = multipliers @ rows / weights
    assert np.abs(centre + offset).max() < 5
    return jaxde.Problem(
        lambda x: weights @ (x - centre) ** 2,
        jaxde.Real(-5, 5, 30),
        equalities=lambda x: rows @ x - levels,
        optimum=float(weights @ offset**2),
    )


def control() -> jaxde.Problem:
    """Van der Pol's oscillator is steered to rest: 80 states at 40 times, and 20 forces.

    Each step of the trapezoidal rule gives two equalities. The optimum is SciPy's SLSQP's.
    """
    step = 5 / 40

    def parts(x: Array) -> tuple[Array, Array, Array]:
        start = jnp.array([[1.0, 0.0]], x.dtype)
        states = jnp.concatenate([start, x[:80].reshape(40, 2)])
        return states[:-1], states[1:], jnp.repeat(x[80:], 2)

    def change(states: Array, force: Array) -> Array:
        place, speed = states.T
        return jnp.stack([speed, (1 - place**2) * speed - place + force], axis=1)

    def cost(x: Array) -> Array:
        _, states, force = parts(x)
        return step * ((states**2).sum() + (force**2).sum())

    def defects(x: Array) -> Array:
        before, after, force = parts(x)
        return after - before - step / 2 * (change(before, force) + change(after, force))

    space = jaxde.Real(np.repeat([-2, -0.3], [80, 20]), np.repeat([2, 0.8], [80, 20]))
    return jaxde.Problem(cost, space, equalities=defects, optimum=2.9372000390)


def on_a_sphere(kind: str, seed: int = 0) -> jaxde.Problem:
    """A rugged or stepped objective of 10 variables, whose least value, 0, is on two equalities."""
    random = np.random.default_rng(seed)
    best, row = random.uniform(-2, 2, 10), random.normal(size=10)
    objectives = {
        "Rastrigin": lambda z: (z**2 + 10 - 10 * jnp.cos(2 * np.pi * z)).sum(),
        "steps": lambda z: jnp.floor(20 * jnp.abs(z)).sum(),
        "kinks": lambda z: jnp.abs(jnp.cumsum(z)).max(),
    }
    return jaxde.Problem(
        lambda x: objectives[kind](x - best),
        jaxde.Real(-5, 5, 10),
        equalities=lambda x: jnp.stack([(x**2).sum() - best @ best, row @ (x - best)]),
        optimum=0,
    )

"""Levenberg-Marquardt from a fixed number of starts, as a user would write it in JAX."""

import jax
import jax.numpy as jnp
import numpy as np

from experiments.benchmarks.curves import Curves

STARTS, STEPS = 16, 20


def multistart(curves: Curves, spread: int, y: jax.Array) -> jax.Array:
    """The least sum of squares, from central starts that are evenly `spread` in one variable."""
    low, high = np.array(curves.bounds).T
    starts = np.tile((low + high) / 2, (STARTS, 1))
    starts[:, spread] = low[spread] + (np.arange(STARTS) + 0.5) / STARTS * (high - low)[spread]

    def step(_: int, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        p, residuals, damping = carry
        jacobian = jax.jacfwd(curves.residuals)(p, y)
        normal = jacobian.T @ jacobian
        normal += jnp.diag(damping * jnp.diag(normal) + 1e-9)
        trial = jnp.clip(p - jnp.linalg.solve(normal, jacobian.T @ residuals), low, high)
        new = curves.residuals(trial, y)
        better = (new**2).sum() < (residuals**2).sum()
        damping *= jnp.where(better, 0.3, 4)
        return jnp.where(better, trial, p), jnp.where(better, new, residuals), damping

    def descend(p: jax.Array) -> jax.Array:
        first = p, curves.residuals(p, y), jnp.asarray(0.1, p.dtype)
        return (jax.lax.fori_loop(0, STEPS, step, first)[1] ** 2).sum()

    return jnp.nanmin(jax.vmap(descend)(jnp.asarray(starts)))

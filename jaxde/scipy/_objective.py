"""The objective's values for a generation. Infeasible designs never reach it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.compiling import jit
from jaxde.evaluation.host import Host, host
from jaxde.outcome import Outcome
from jaxde.scipy._function import Function
from jaxde.scipy._program import Batched

_NOT_SCALAR = "func(x, *args) must return a scalar value"
_NOT_A_ROW = "the vectorized function must return the shape (S,) for x of shape (N, S)"


def make_objective(func: Callable[..., Any], args: Any, vectorized: bool, workers: Any) -> Function:
    args = () if args is None else tuple(args)
    if callable(workers):
        return Function(func, args, mapper=workers)
    if int(workers) < 1 and int(workers) != -1:
        raise RuntimeError(f"workers must be -1, at least 1, or a map-like callable, not {workers}")
    if workers != 1:
        inner = func if isinstance(func, Host) else host(func)
        checked = host(inner.function, workers=int(workers))
        func = dataclasses.replace(inner, workers=checked.workers, executor=None)
    return Function(func, args, vectorized)


def calls_for(feasible: Any, vectorized: bool) -> Any:
    """What a generation adds to `nfev`. SciPy counts a vectorized call as one."""
    return feasible.any().astype(int) if vectorized else feasible.sum()


@jit
def compiled_values(program: Batched, x: jax.Array, feasible: jax.Array | None) -> jax.Array:
    """`feasible` is None without constraints. The values of other rows mean nothing."""

    def values(x: jax.Array) -> jax.Array:
        outputs = program(x)
        if outputs.shape[1] != 1:
            raise RuntimeError(_NOT_A_ROW if program.vectorized else _NOT_SCALAR)
        return outputs[:, 0]

    if feasible is None:
        return values(x)
    # Shapes are fixed, so a feasible design stands in for the others.
    safe = jnp.where(feasible[:, None], x, x[jnp.argmax(feasible)][None])
    return jax.lax.cond(feasible.any(), values, lambda x: jnp.zeros(len(x)), safe)


def plain_values(objective: Function, x: np.ndarray, wrap_errors: bool = False) -> np.ndarray:
    """With `wrap_errors`, two kinds of exception become the RuntimeError that SciPy raises."""
    try:
        outputs = objective.outputs(x)
    except (TypeError, ValueError) as error:
        if not wrap_errors:
            raise
        message = f"func, or the map-like callable that calls it, raised {error!r}"
        raise RuntimeError(message) from error
    if isinstance(outputs if objective.vectorized else next(iter(outputs), None), Outcome):
        raise TypeError("SciPy's interface has no place for an Outcome; use jaxde.minimize")
    try:
        values = np.asarray(outputs)
    except ValueError:  # Numbers mixed with arrays, which may yet hold one number each.
        values = np.concatenate([np.ravel(output) for output in outputs])
    if values.size != len(x) or (values.dtype.hasobject and None in values):
        raise RuntimeError(_NOT_A_ROW if objective.vectorized else _NOT_SCALAR)
    return values.astype(float, copy=False).ravel()

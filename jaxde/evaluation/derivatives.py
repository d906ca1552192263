"""The derivatives of JAX functions, in a design's continuous variables."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxde.arrays import default_float, repeated
from jaxde.encodings.base import Genes
from jaxde.encodings.layout import Layout
from jaxde.evaluation.constraints import flattened
from jaxde.evaluation.evaluator import Evaluator

Function = Callable[[jax.Array], jax.Array]


@jax.jit
def jacobian(layout: Layout, evaluator: Evaluator, genes: Genes) -> jax.Array | None:
    """A row for the objective, of zeros if there are several, and one for each constraint.

    It is None if JAX cannot differentiate the functions.
    """
    point = layout.continuous_of(genes)

    def outputs(constraints: bool, point: jax.Array) -> jax.Array:
        x = layout.decode(repeated(layout.with_continuous(genes, point), 1))
        # Apart, so that a NaN in the slope of one spoils no other.
        only = evaluator.replace(sharding=None)
        x, _ = only.repaired(x, None)
        if constraints:
            return flattened(only.constraint_values(x, None)[1], 1)[0]
        if evaluator.form.objectives is not None:
            return jnp.zeros(1)
        only = only.replace(constraints=None, equalities=None)
        return only.measured(x, None, None)[0].values.astype(default_float())

    parts = [_of(functools.partial(outputs, constraints), point) for constraints in (False, True)]
    return None if any(part is None for part in parts) else jnp.concatenate(parts)  # type: ignore[arg-type]


def _of(function: Function, point: jax.Array) -> jax.Array | None:
    """By the cheaper mode, or else by the other."""
    if not (count := jax.eval_shape(function, point).size):
        return jnp.zeros((0, len(point)))
    modes = (jax.jacrev, jax.jacfwd) if count < len(point) else (jax.jacfwd, jax.jacrev)
    for mode in modes:
        try:
            return _checked(mode(function), point)
        except Exception:  # A rule may be missing, and a user's may raise anything.
            continue
    return None


def _checked(function: Function, point: jax.Array) -> jax.Array:
    """Forward mode meets a lone reverse rule without complaint, until the program is compiled."""
    jitted = jax.jit(function)
    if "custom_lin" in str(jitted.trace(point).jaxpr):
        raise TypeError("the function has only a reverse rule")
    return jitted(point)

"""Functions with what they close over made explicit, as JAX's custom rules need them."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core

from jaxde.arrays import PyTree, is_traced


def hoisted(
    function: Callable[..., PyTree], *examples: PyTree
) -> tuple[Callable[..., Any], list[Any]]:
    """A function of those constants and then of the same arguments; and the constants."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
    # Newer JAX keeps their values in the program, and a rule must not hold on to tracers.
    old, structure = traced.jaxpr, jax.tree.structure(shapes)
    parts = old.constvars, old.invars, old.outvars, old.eqns, old.effects
    program = core.Jaxpr(*parts, old.debug_info)

    def call(constants: list[Any], *arguments: PyTree) -> PyTree:
        outputs = jax.core.eval_jaxpr(program, constants, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(structure, outputs)

    # JAX 0.10 fails on a NumPy array that `vmap` has wrapped inside `jit`, but not on its copy.
    return call, [own.copy() if is_traced(own) else own for own in traced.consts]

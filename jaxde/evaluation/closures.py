"""A function may close over arrays that were made under `jax.set_mesh`.

Their types keep that mesh, which no program for other devices accepts. So the function is traced,
and its steps are taken again on arrays without it.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxde.arrays import PyTree, is_traced
from jaxde.keys import is_key, without_key_type


def off_mesh(leaf: Any) -> Any:
    """The same value, without an explicit mesh in its type."""
    if not isinstance(leaf, jax.Array) or not jax.typeof(leaf).sharding.mesh.explicit_axes:
        return leaf
    if is_traced(leaf):
        return jax.sharding.reshard(
            leaf, jax.NamedSharding(jax.sharding.get_abstract_mesh(), jax.P())
        )
    data: Any = np.asarray(without_key_type(leaf))
    return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf)) if is_key(leaf) else data


def call_off_mesh(function: Callable[..., PyTree], *arguments: Any) -> PyTree:
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(
            *jax.tree.map(_plain, arguments)
        )
    outputs = _replay(traced, *jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _replay(traced: core.ClosedJaxpr, *inputs: Any) -> list[Any]:
    jaxpr, given = traced.jaxpr, [*map(off_mesh, traced.consts), *inputs]
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(atom: Any) -> Any:
        return (
            np.asarray(atom.val, _plain(atom.aval).dtype)
            if isinstance(atom, core.Literal)
            else values[atom]
        )

    for step in jaxpr.eqns:
        operands, name = [*map(read, step.invars)], step.primitive.name
        if name in ("jit", "custom_jvp_call", "custom_vjp_call"):
            outputs = _replay(step.params["jaxpr" if name == "jit" else "call_jaxpr"], *operands)
        elif name == "reshard":
            outputs = operands
        else:
            outputs = step.primitive.bind(
                *operands, **{k: _parameter(k, v) for k, v in step.params.items()}
            )
            outputs = outputs if step.primitive.multiple_results else [outputs]
        values.update(zip(step.outvars, outputs, strict=True))
    return [*map(read, jaxpr.outvars)]


def _parameter(name: str, value: Any) -> Any:
    if name == "branches":
        return tuple(_parameter("jaxpr", branch) for branch in value)
    if name in ("jaxpr", "cond_jaxpr", "body_jaxpr") and hasattr(value, "consts"):
        return jax.make_jaxpr(functools.partial(_replay, value))(*map(_plain, value.in_avals))
    return None if name in ("sharding", "out_sharding") else value


def _plain(array: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(array.shape, array.dtype)

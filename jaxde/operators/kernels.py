"""Steering XLA's CPU compiler. None of this changes a result, or the program for an accelerator."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap

from jaxde.arrays import Numeric
from jaxde.checks import require_choice
from jaxde.operators.hints import barrier, separate_call

FORMS = ("masked", "scalar", "bounded")


def stored(tree: Any) -> Any:
    """The same arrays, computed once and kept in memory.

    On the CPU, XLA would otherwise fuse their making into each consumer, and so work out a row's
    index again for every gene, or draw random bits in loops too short to vectorise. JAX 0.10 drops
    an `optimization_barrier` before it fuses.
    """
    leaves, structure = jax.tree.flatten(tree)
    return jax.tree.unflatten(structure, leaves and barrier(*map(jnp.asarray, leaves)))


def scalar_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have XLA compile scalar loops as one CPU function, and `vmap` call it lane by lane.

    Left alone, XLA interprets all but the smallest loops operation by operation, 40 times slower.
    The function may not sort, scatter or call out, and JAX 0.10 aborts if it ignores an argument.
    """
    call = separate_call(function, xla_cpu_small_call="true")
    # Without the barrier, XLA would copy a constant argument inside, and so come to ignore it.
    kernel = custom_vmap(lambda *arguments: call(*lax.optimization_barrier(arguments)))

    @kernel.def_vmap
    def lane_by_lane(size: int, batched: Any, *arguments: Any) -> tuple[Any, Any]:
        def all_lanes(*arguments: Any) -> Any:
            def one(lane: jax.Array) -> Any:
                def pick(mapped: bool, array: jax.Array) -> jax.Array:
                    return (
                        lax.dynamic_index_in_dim(array, lane, keepdims=False) if mapped else array
                    )

                return function(*jax.tree.map(pick, tuple(batched), arguments))

            return lax.map(one, jnp.arange(size, dtype=jnp.int32))

        outputs = scalar_kernel(all_lanes)(*arguments)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return kernel


def in_form(
    form: str | None, scalar: Callable[..., Any], masked: Callable[..., Any], *arguments: Any
) -> Any:
    """Call one of two forms of a function: by default scalar on the CPU and masked elsewhere."""
    if form is None:
        return lax.platform_dependent(*arguments, cpu=scalar, default=masked)
    require_choice("form", form, FORMS)
    return (scalar if form == "scalar" else masked)(*arguments)


def read(array: jax.Array, *index: Numeric) -> jax.Array:
    """One element, without the wrapping of negative indices that would slow a scalar loop."""
    at = [jnp.asarray(i, jnp.int32) for i in index]
    return lax.dynamic_slice(array, at, (1,) * len(at), allow_negative_indices=False).reshape(())


def write(array: jax.Array, index: Numeric, value: Numeric) -> jax.Array:
    """`array.at[index].set(value)` as a plain store rather than a scatter."""
    update = jnp.asarray(value, array.dtype).reshape(1)
    return lax.dynamic_update_slice(array, update, (index,), allow_negative_indices=False)

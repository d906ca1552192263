"""Control flow that stays cheap under `vmap` and well typed under `shard_map`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata

from jaxde.pytree import Numeric, choose

Carry = TypeVar("Carry")


def loop(going: Callable[[Carry], Any], body: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """`lax.while_loop`, whose carry may start as constants inside `shard_map`."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return lax.while_loop(going, body, carry)
    axes = _varying(carry)
    while True:
        carry = _vary(carry, axes)
        reached = _varying(jax.eval_shape(lambda c: (going(c), body(c)), carry))
        if reached <= axes:
            return lax.while_loop(going, lambda c: _vary(body(c), axes), carry)
        axes |= reached


def repeat(
    start: Numeric, stop: Numeric, body: Callable[[Any, Carry], Carry], carry: Carry
) -> Carry:
    """`lax.fori_loop`, built on `loop`."""
    first = jnp.asarray(start, jnp.int32), carry
    return loop(lambda c: c[0] < stop, lambda c: (c[0] + 1, body(*c)), first)[1]


def only_if(flag: jax.Array, body: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """Apply `body` if `flag` is set. Under `vmap`, `cond` would run it even if no lane's is."""
    return loop(lambda c: c[0], lambda c: (jnp.zeros_like(c[0]), body(c[1])), (flag, carry))[1]


def rarely(flag: jax.Array, body: Callable[[Carry], Carry], carry: Carry) -> Carry:
    """`only_if` on the CPU. An accelerator does spare work sooner than it reports a flag."""
    if jax.sharding.get_abstract_mesh().manual_axes:
        return only_if(flag, body, carry)
    return lax.platform_dependent(
        cpu=lambda: only_if(flag, body, carry), default=lambda: choose(flag, body(carry), carry)
    )


def scalar_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have XLA compile scalar loops as one CPU function, and `vmap` call it lane by lane.

    Left alone, XLA interprets all but the smallest loops operation by operation, 40 times slower.
    The function may not sort, scatter or call out.
    """
    compiled = jax.jit(function)

    def tagged(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(compiled(*arguments))
        first = set_xla_metadata(leaves[0], xla_cpu_small_call="true", inlineable="false")
        return structure.unflatten([first, *leaves[1:]])

    return sequential_vmap(tagged)


def read(array: jax.Array, *index: Numeric) -> jax.Array:
    """One element, without the wrapping of negative indices that would slow a scalar loop."""
    at = [jnp.asarray(i, jnp.int32) for i in index]
    return lax.dynamic_slice(array, at, (1,) * len(at), allow_negative_indices=False).reshape(())


def write(array: jax.Array, index: Numeric, value: Numeric) -> jax.Array:
    """`array.at[index].set(value)` as a plain store rather than a scatter."""
    update = jnp.asarray(value, array.dtype).reshape(1)
    return lax.dynamic_update_slice(array, update, (index,), allow_negative_indices=False)


def _varying(tree: Any) -> frozenset[Any]:
    types = (jax.typeof(leaf).manual_axis_type for leaf in jax.tree.leaves(tree))
    return frozenset().union(*(kind.varying for kind in types))


def _vary(tree: Carry, axes: frozenset[Any]) -> Carry:
    return jax.tree.map(lambda x: lax.pcast(x, tuple(axes - _varying(x)), to="varying"), tree)

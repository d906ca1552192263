"""The ways in which a user may give a seed."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.pytree import Pytree, static


class Seed(Pytree):
    """A key as plain data, which belongs to no device."""

    data: Any
    kind: Any = static()

    @classmethod
    def of(cls, key: jax.Array) -> "Seed":
        return cls(np.asarray(jax.random.key_data(key)), jax.random.key_impl(key))

    @property
    def key(self) -> jax.Array:
        return jax.random.wrap_key_data(self.data, impl=self.kind)


def as_key(key: Any) -> jax.Array:
    """A JAX key from a seed, a key, or a key of the old raw kind."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        # Both words are set here because, without x64, JAX would drop the high one.
        return threefry_key(np.array(divmod(int(key) % 2**64, 2**32), np.uint32))
    if isinstance(key, jax.Array | np.ndarray):
        if key.shape == () and is_key(key):
            return jnp.asarray(key)
        if key.shape == () and jnp.issubdtype(key.dtype, jnp.integer):
            return jax.random.key(key, impl="threefry2x32")
        if key.shape == (2,) and key.dtype == np.uint32:
            return threefry_key(key)
        if key.shape == (4,) and key.dtype == np.uint32:
            kind = jax.config.values["jax_default_prng_impl"]
            return jax.random.wrap_key_data(jnp.asarray(key), impl=kind if "rbg" in kind else "rbg")
    raise TypeError(f"key must be an int or one JAX key (for many, use runs= or vmap), not {key!r}")


def threefry_key(data: Any) -> jax.Array:
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def per_key(function: Callable[..., jax.Array], key: jax.Array, *arguments: Any) -> jax.Array:
    """`function(key, ...)`, also under `vmap`, where JAX would use only the first rbg key."""
    if "rbg" in str(jax.random.key_impl(key)):
        function = jax.custom_batching.sequential_vmap(function)
    return function(key, *arguments)


def unkeyed(tree: Any) -> Any:
    """With a `Seed` for each key, since NumPy can hold that."""
    return jax.tree.map(
        lambda a: Seed(jax.random.key_data(a), jax.random.key_impl(a)) if is_key(a) else a, tree
    )


def keyed(tree: Any) -> Any:
    """The inverse of `unkeyed`."""
    return jax.tree.map(lambda a: a.key if _is_seed(a) else a, tree, is_leaf=_is_seed)


def _is_seed(node: Any) -> bool:
    return isinstance(node, Seed)


def is_key(value: Any) -> bool:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def without_key_type(value: Any) -> Any:
    """The data of a JAX key, which NumPy can read. Anything else is returned as it is."""
    return jax.random.key_data(value) if is_key(value) else value

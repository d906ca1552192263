"""Comparing each row with every other, in memory that grows only with the number of rows."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxde.arrays import PyTree, row_count
from jaxde.operators.kernels import read, scalar_kernel
from jaxde.operators.lookups import inverse
from jaxde.operators.loops import repeat

_COMBINED: dict[str, tuple[Any, Any]] = {"sum": (jnp.add, jnp.sum), "min": (jnp.minimum, jnp.min)}
# Rivals compared in one pass over the rows.
_RIVALS = 2
_INDEX_BITS = 16
MOST_ROWS = 2**_INDEX_BITS


def over_rivals(
    kind: str, measure: Callable[[Any, Any], jax.Array], own: PyTree, rivals: PyTree
) -> jax.Array:
    """For each row of `own`, the "sum" or the "min" of `measure(row, rival)` over all rivals.

    Both are pytrees of vectors, all of which `measure` must use, element by element.
    """
    combine, reduce = _COMBINED[kind]

    @scalar_kernel
    def looped(own: PyTree, rivals: PyTree) -> jax.Array:
        def against(rival: Any) -> jax.Array:
            return measure(own, jax.tree.map(lambda column: read(column, rival), rivals))

        def extended(first: Any, count: int, so_far: jax.Array) -> jax.Array:
            for offset in range(count):
                so_far = combine(so_far, against(first + offset))
            return so_far

        groups, odd = divmod(row_count(rivals) - 1, _RIVALS)
        start = extended(1, odd, against(0))
        return repeat(0, groups, lambda n, s: extended(1 + odd + _RIVALS * n, _RIVALS, s), start)

    def fused(own: PyTree, rivals: PyTree) -> jax.Array:
        pairs = measure(
            jax.tree.map(lambda a: a[:, None], own), jax.tree.map(lambda a: a[None], rivals)
        )
        return reduce(pairs, axis=1).astype(pairs.dtype)

    return lax.platform_dependent(own, rivals, cpu=looped, default=fused)


def nearest(distance: Callable[[Any, Any], jax.Array], own: PyTree, rivals: PyTree) -> jax.Array:
    """For each row of `own`, the rival at the least `distance`, to two digits.

    A distance is a float32 of at least 0. The rival's number replaces its low bits, so that one
    minimum finds both.
    """

    def packed(row: Any, rival: Any) -> jax.Array:
        return lax.bitcast_convert_type(distance(row, rival[0]), jnp.int32) & -MOST_ROWS | rival[1]

    least = over_rivals("min", packed, own, (rivals, numbers(row_count(rivals))))
    return least & (MOST_ROWS - 1)


def lead(own: list[jax.Array], rival: list[jax.Array]) -> jax.Array:
    """By how much a point beats a rival in the objective where it does so most."""
    return functools.reduce(jnp.maximum, map(jnp.subtract, rival, own))


def places(keys: jax.Array) -> jax.Array:
    """Each row's place in ascending order. Ties keep their order."""

    def ahead(own: Any, rival: Any) -> jax.Array:
        return jnp.where(rival[1] < own[1], rival[0] <= own[0], rival[0] < own[0]).astype(jnp.int32)

    rows = keys, numbers(len(keys))
    return over_rivals("sum", ahead, rows, rows)


def ascending(keys: jax.Array) -> jax.Array:
    """The rows in the order of their keys. Ties keep their order."""
    return lax.platform_dependent(
        keys,
        cpu=lambda keys: inverse(places(keys)),
        default=lambda keys: lax.sort((keys, numbers(len(keys))), num_keys=1)[1],
    )


def numbers(count: int) -> jax.Array:
    return jnp.arange(count, dtype=jnp.int32)


def columns(values: jax.Array) -> list[jax.Array]:
    return [values[:, number] for number in range(values.shape[1])]
